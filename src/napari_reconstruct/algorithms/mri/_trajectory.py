"""The k-space trajectory, its scaling to the image matrix, and the layout of the samples along it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Cache,
    Diagnostic,
    Index,
    InputError,
    Notes,
    as_numbers,
    check_pixel_count,
    per_axis,
    require_memory,
)
from .encoding._sampling import Sampling, centered_fft, crop_or_pad, sampling_at
from .preparation._geometry import MriGeometry
from .preparation._gradient_delays import apply_gradient_delay
from .preparation._readouts import find_readout_length, find_spokes


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Positions `k` of the shape (n, ndim), or (frames..., n, ndim) for the last axes of a stack of frames.

    `weights` are the user's density weights. A Cartesian `grid` is flattened too, with its positions in grid steps.
    Once it has a `geometry`, it keeps the samplings of the last few frames, with all that was planned for them.
    """

    k: np.ndarray
    weights: np.ndarray | None = None
    grid: tuple[int, ...] | None = None
    geometry: MriGeometry | None = None
    may_be_grid: bool = True
    _cache: Cache = field(init=False, default_factory=Cache)

    @classmethod
    def of(
        cls, trajectory: ArrayLike, weights: ArrayLike | None, shape: int | tuple[int, ...] | None
    ) -> Self:
        k = _check_positions(trajectory, shape)
        return cls(k, None if weights is None else _check_weights(weights, k.shape[:-1]))

    @classmethod
    def from_grid(cls, grid: tuple[int, ...]) -> Self:
        k = np.indices(grid, np.float32).reshape(len(grid), -1).T - (np.array(grid) // 2).astype(np.float32)
        return cls(k, grid=grid)

    @property
    def ndim(self) -> int:
        return self.k.shape[-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's matrix."""
        assert self.geometry is not None
        return self.geometry.shape

    def positions(self, index: Index) -> np.ndarray:
        return self.k[self._broadcast_index(index)]

    def working_shape(self, overscan: Any) -> tuple[int, ...]:
        """Return the matrix that is reconstructed, from whose center the image is cropped."""
        factors = per_axis(overscan or 1, self.ndim, "overscan")
        remedy = "check `units`, `shape` and `overscan`"
        return tuple(
            round(check_pixel_count(n * factor, remedy))
            for n, factor in zip(self.shape, factors, strict=True)
        )

    def get_sampling(
        self, index: Index, is_valid: np.ndarray, is_single_coil: bool, overscan: Any, delay: Any
    ) -> tuple[Sampling, np.ndarray, tuple[Diagnostic, ...]]:
        """Return the sampling of a frame's valid positions, a mask (n,) of the positions that it uses, and notes."""
        index = self._broadcast_index(index)
        shape = self.working_shape(overscan)
        if not np.any(delay):
            delay = None
        elif isinstance(delay, list):
            delay = tuple(delay)
        key = ("sampling", index, np.packbits(is_valid).tobytes(), is_single_coil, shape, delay)
        return self._cache.get(
            key, lambda: self._make_sampling(index, is_valid, is_single_coil, shape, delay), most=4
        )

    def _broadcast_index(self, index: Index) -> Index:
        """Return the index into `k` of a frame of the stack."""
        stack = self.k.shape[:-2]
        return tuple(min(i, n - 1) for i, n in zip(index[len(index) - len(stack) :], stack, strict=True))

    def _make_sampling(
        self, index: Index, is_valid: np.ndarray, is_single_coil: bool, shape: tuple[int, ...], delay: Any
    ) -> tuple[Sampling, np.ndarray, tuple[Diagnostic, ...]]:
        assert self.geometry is not None
        k = self.k[index]
        if delay is not None:
            k = k.copy()
            has_position = np.isfinite(k).all(axis=1)
            k[has_position] = apply_gradient_delay(k[has_position], find_spokes(k[has_position]), delay)
        cycles = k / self.geometry.kspace_width.astype(k.dtype)

        # Beyond the matrix's edge, samples would wrap around to the other side.
        half_step = 0.5 / np.array(shape)
        is_used = is_valid & np.all((cycles >= -0.5 - half_step) & (cycles <= 0.5 + half_step), axis=1)
        if self.grid:  # a cropped grid has both edges, which would fall on the same grid points
            is_used &= np.all(cycles < 0.5 - half_step / 2, axis=1)
        if is_used.sum() < 4:
            raise InputError(
                f"Hardly a sample lies within the matrix; check `units`, which is {self.geometry.units}, and `shape`."
            )
        sampling = sampling_at(cycles[is_used] * np.array(shape, k.dtype), shape, self.may_be_grid)
        weights = (
            None if self.weights is None else np.broadcast_to(self.weights, self.k.shape[:-1])[index][is_used]
        )
        notes = Notes()
        beyond = int(np.sum(is_valid & ~is_used))
        if beyond > (0 if delay is None else 0.02 * len(k)):  # a delay moves the spokes' ends out
            text = f"{beyond:,} samples lie beyond the edge of k-space for this matrix and were left out."
            notes.note("samples-beyond-matrix", text)
        return replace(sampling, is_single_coil=is_single_coil, user_weights=weights), is_used, tuple(notes)


def require_matrix_memory(shape: tuple[int, ...], coils: int, frames: int) -> None:
    require_memory(
        math.prod(shape) * (200 + 40 * coils + 16 * frames),
        f"A matrix of {' x '.join(f'{n:,}' for n in shape)}",
        "choose a smaller shape",
    )


def _check_positions(trajectory: ArrayLike, shape: int | tuple[int, ...] | None) -> np.ndarray:
    """Return (n, 2) or (n, 3), or that for each frame. Complex numbers stand for two columns."""
    k = as_numbers(trajectory, "the trajectory", allow_complex=True)
    if k.squeeze().ndim <= 2:
        k = k.squeeze()
    if k.dtype.kind == "c" and k.ndim == 1:
        k = np.stack([k.real, k.imag], axis=1)
    if k.ndim == 2 and k.shape[1] > 3 >= k.shape[0]:
        k = k.T
    if k.dtype.kind == "c" or k.ndim < 2 or k.shape[-1] not in (2, 3):
        raise InputError(
            f"The trajectory has shape {np.shape(trajectory)}; give real numbers of shape (n, 2) or (n, 3)."
        )
    is_flat = k.shape[-1] == 3 and not np.any(np.nan_to_num(k[..., 2]))
    if is_flat and not (isinstance(shape, tuple | list) and len(shape) == 3):
        k = k[..., :2]
    finite = k[np.isfinite(k).all(axis=-1)]
    if len(finite) < 4 or not np.any(finite != finite[0]):
        raise InputError(
            "The trajectory has fewer than 4 positions, or stays in one place; check that it is the right array."
        )
    return np.where(np.isinf(k), np.nan, k).astype(np.float64)


def _check_weights(weights: ArrayLike, positions: tuple[int, ...]) -> np.ndarray:
    """Return (n,), or that for each frame's trajectory."""
    values = as_numbers(weights, "the weights").astype(np.float64).squeeze()
    count = positions[-1]
    if values.size == math.prod(positions) and values.shape[-1:] == (count,):
        values = values.reshape(positions)
    elif values.shape != (count,):
        raise InputError(
            f"The weights have shape {np.shape(weights)}; give one for each of the {count:,} positions."
        )
    if not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
        raise InputError(
            "The weights must be finite, not negative and not all zero; correct them or leave them out."
        )
    return values


def arrange_on_trajectory(samples: ArrayLike, k: np.ndarray) -> np.ndarray:
    """Return the samples as (frames..., coils, n), to match the positions `k`."""
    values = as_numbers(samples, "the samples", allow_complex=True)
    count = k.shape[-2]
    if values.ndim == 2 and values.shape[1] != count:
        values = values.T  # the coil axis last
    if k.ndim > 2 and values.shape[:-1] == k.shape[:-2]:
        values = values[..., np.newaxis, :]
    if values.shape[-1:] != (count,):
        raise InputError(
            f"The samples have shape {np.shape(samples)} but the trajectory has {count:,} positions; "
            "give one sample for each, along the last axis."
        )
    values = np.atleast_2d(values)
    try:
        np.broadcast_to(k, values.shape[:-2] + k.shape[-2:])
    except ValueError:
        raise InputError(
            f"The trajectory has shape {k.shape} but the samples {values.shape}; give (n, ndim), or "
            "(frames..., n, ndim) for samples (frames..., coils, n)."
        ) from None
    return values


def arrange_on_grid(samples: ArrayLike, ndim: int | None) -> tuple[np.ndarray, Trajectory]:
    """Return Cartesian k-space as (frames..., coils, n), and the trajectory of its grid."""
    values = as_numbers(samples, "the samples", allow_complex=True)
    if ndim is None:
        while values.ndim > 3 and 1 in values.shape[1:]:
            values = values.squeeze(values.shape.index(1, 1))
        ndim = max(values.ndim - 1, 2)
    grid = values.shape[-ndim:]
    if ndim not in (2, 3) or values.ndim < ndim or min(grid) < 2:
        raise InputError(
            f"The samples have shape {np.shape(samples)} and no trajectory; give their trajectory, or a grid "
            "(coils, rows, columns) or (coils, slices, rows, columns), with shape if frames come first."
        )
    return values.reshape(*values.shape[:-ndim] or (1,), -1), Trajectory.from_grid(grid)


def bin_frames(
    samples: np.ndarray, trajectory: Trajectory, readouts: int, notes: Notes
) -> tuple[np.ndarray, Trajectory]:
    """Bin a continuous scan into frames of so many readouts each, along a new last axis of frames."""
    k = trajectory.positions(tuple(n // 2 for n in samples.shape[:-2]))
    spokes = None if trajectory.grid else find_spokes(k)
    if spokes is None and not trajectory.grid and (length := find_readout_length(k)):
        spokes = np.arange(len(k)).reshape(-1, length)
    if spokes is None:
        raise InputError(
            "The samples are not made of spokes or arms of one length; leave out `spokes_per_frame`."
        )
    partitions = _group_by_partition(k, spokes)
    count, leftover = divmod(partitions.shape[1], readouts)
    if count < 2:
        raise InputError(
            f"The scan has {partitions.shape[1]:,} spokes; give at most half as many as `spokes_per_frame`."
        )
    indices = (
        partitions[:, : count * readouts]
        .reshape(len(partitions), count, -1)
        .swapaxes(0, 1)
        .reshape(count, -1)
    )
    rest = f", and its last {leftover} spokes were left out" if leftover else ""
    notes.note("frames-binned", f"The scan was cut into {count:,} frames{rest}.")
    return np.moveaxis(samples[..., indices], -2, -3), Trajectory(trajectory.k[..., indices, :])


def remove_oversampling(
    samples: np.ndarray, grid: tuple[int, ...], axis: int, size: int
) -> np.ndarray | None:
    """Crop the field of view to `size` pixels along an axis, and return k-space as (frames..., coils, *grid).

    Return None unless every line along that axis is either complete or missing, since only then is it exact.
    """
    grids = samples.reshape(*samples.shape[:-1], *grid)
    grid_axis = axis - len(grid)
    for index in np.ndindex(samples.shape[:-2]):
        counts = np.count_nonzero(grids[index].any(axis=0), axis=grid_axis)
        if np.any((counts > 0) & (counts < grid[axis])) or not np.isfinite(grids[index]).all():
            return None
    shape = (*samples.shape[:-1], *grid[:axis], size, *grid[axis + 1 :])
    cropped = np.empty(shape, np.result_type(samples.dtype, np.complex64))
    for index in np.ndindex(samples.shape[:-1]):
        lines = crop_or_pad(centered_fft(np.moveaxis(grids[index], grid_axis, -1), 1, inverse=True), (size,))
        cropped[index] = np.moveaxis(centered_fft(lines, 1), -1, grid_axis)
    return cropped


def _group_by_partition(k: np.ndarray, readouts: np.ndarray) -> np.ndarray:
    """Return indices (partitions, readouts, length): in a stack of stars, a frame takes spokes from each partition."""
    if k.shape[1] == 3 and not np.ptp(k[readouts, 2], axis=1).any():
        _, counts = np.unique(k[readouts[:, 0], 2], return_counts=True)
        if not np.ptp(counts):
            return readouts[np.argsort(k[readouts[:, 0], 2], kind="stable")].reshape(
                len(counts), counts[0], -1
            )
    return readouts[np.newaxis]
