"""The samples of a scan with their positions, frame by frame, however the user has laid them out."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core import Diagnostic, InputError, as_numbers, make_note
from .encoding._grid import centred_transform, middle_of
from .preparation._readouts import readout_length, spokes_in

Index = tuple[int, ...]

_FAINT = 0.2  # of the stronger frames' largest sample


@dataclass(frozen=True, eq=False)
class Frames:
    """Samples (frames..., coils, n) at positions `k`, which are (n, ndim) or (frames..., n, ndim).

    A Cartesian `grid` is flattened too. Its positions are in grid steps, and its zeros were not measured.
    """

    samples: np.ndarray
    k: np.ndarray
    weights: np.ndarray | None = None
    grid: tuple[int, ...] | None = None
    notes: tuple[Diagnostic, ...] = field(default=())

    @classmethod
    def on_trajectory(cls, samples: ArrayLike, k: np.ndarray, weights: np.ndarray | None) -> "Frames":
        values, count = as_numbers(samples, "the samples", allow_complex=True), k.shape[-2]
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
        if k.ndim > 2:
            try:
                k = np.broadcast_to(k, values.shape[:-2] + k.shape[-2:])
                weights = None if weights is None else np.broadcast_to(weights, k.shape[:-1])
            except ValueError:
                raise InputError(
                    f"The trajectory has shape {k.shape} but the samples {values.shape}; give (n, ndim), or "
                    "(frames..., n, ndim) for samples (frames..., coils, n)."
                ) from None
        return cls(values, k, weights)

    @classmethod
    def on_grid(cls, samples: ArrayLike, ndim: int | None) -> "Frames":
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
        k = np.indices(grid, np.float32).reshape(ndim, -1).T - (np.array(grid) // 2).astype(np.float32)
        return cls(values.reshape(*values.shape[:-ndim] or (1,), -1), k, grid=grid)

    @property
    def stack(self) -> tuple[int, ...]:
        return self.samples.shape[:-2]

    @property
    def coils(self) -> int:
        return self.samples.shape[-2]

    @cached_property
    def peaks(self) -> np.ndarray:
        """Each frame's largest sample."""
        sizes = (np.abs(self.samples[index]) for index in np.ndindex(self.stack))
        return np.reshape([float(size.max(where=np.isfinite(size), initial=0)) for size in sizes], self.stack)

    @cached_property
    def unit(self) -> float:
        """A power of two to divide by, where squares of the samples would leave single precision's range."""
        peak = float(self.peaks.max())
        return 1.0 if peak == 0 or 1e-6 < peak < 1e9 else 2.0 ** round(math.log2(peak))

    @cached_property
    def middle(self) -> Index:
        """The middle frame, or the nearest that is not faint, as a blank one or the null of an inversion is."""
        middle = np.array(self.stack, int) // 2
        strong = np.argwhere(self.peaks >= _FAINT * np.quantile(self.peaks, 0.8))
        return tuple(strong[np.argmin(np.abs(strong - middle).sum(axis=1))].tolist())

    def positions(self, index: Index) -> np.ndarray:
        return self.k if self.k.ndim == 2 else self.k[index]

    def values(self, index: Index) -> tuple[np.ndarray, np.ndarray, int]:
        """Return a frame's samples in single precision, where they are known, and how many are NaN or infinite.

        A coil that has no value at all gives zeros, and costs the others nothing.
        """
        samples = self.samples[index]
        samples = np.ascontiguousarray(samples if self.unit == 1 else samples / self.unit, np.complex64)
        placed, is_finite = np.isfinite(self.positions(index)).all(axis=1), np.isfinite(samples)
        known, lost = placed, 0
        if not is_finite.all():
            working = is_finite.any(axis=1)
            known = placed & is_finite[working].all(axis=0) & working.any()
            samples, lost = (
                np.where(is_finite, samples, 0),
                int(self.coils * placed.sum() - working.sum() * known.sum()),
            )
        if self.grid and (is_measured := samples.any(axis=0) & known).sum() >= 4:
            known = is_measured
        if known.sum() < 4:
            raise InputError(
                "Fewer than 4 samples are finite in every coil; check that this is the right array."
            )
        return samples, known, lost

    def cut(self, readouts: int) -> "Frames":
        """Return frames of so many readouts each, along a further axis."""
        k = self.positions(tuple(n // 2 for n in self.stack))
        spokes = None if self.grid else spokes_in(k)
        if spokes is None and not self.grid and (length := readout_length(k)):
            spokes = np.arange(len(k)).reshape(-1, length)
        if spokes is None:
            raise InputError(
                "The samples are not made of spokes or arms of one length; leave out `spokes_per_frame`."
            )
        parts = _partitions(k, spokes)
        count = parts.shape[1] // readouts
        if count < 2:
            raise InputError(
                f"The scan has {parts.shape[1]:,} spokes; give at most half as many as `spokes_per_frame`."
            )
        chosen = parts[:, : count * readouts].reshape(len(parts), count, -1).swapaxes(0, 1).reshape(count, -1)
        left = parts.shape[1] % readouts
        note = make_note(
            "frames-binned",
            f"The scan was cut into {count:,} frames"
            + f", and its last {left} spokes were left out" * bool(left)
            + ".",
        )
        k = np.broadcast_to(self.k[..., chosen, :], (*self.stack, *chosen.shape, k.shape[1]))
        return Frames(np.moveaxis(self.samples[..., chosen], -2, -3), k, notes=(*self.notes, note))

    def cropped(self, axis: int, size: int) -> "Frames":
        """Return a grid with a narrower field along an axis, if every line along that is whole or missing."""
        assert self.grid is not None
        grid = self.samples.reshape(*self.stack, self.coils, *self.grid)
        along = axis - len(self.grid)
        for index in np.ndindex(self.stack):
            counts = np.count_nonzero(grid[index].any(axis=0), axis=along)
            if np.any((counts > 0) & (counts < self.grid[axis])) or not np.isfinite(grid[index]).all():
                return self
        shape = (*self.grid[:axis], size, *self.grid[axis + 1 :])
        narrow = np.empty((*self.stack, self.coils, *shape), np.result_type(grid.dtype, np.complex64))
        for index in np.ndindex(grid.shape[: -len(shape)]):
            lines = middle_of(
                centred_transform(np.moveaxis(grid[index], along, -1), 1, inverse=True), (size,)
            )
            narrow[index] = np.moveaxis(centred_transform(lines, 1), -1, along)
        return replace(Frames.on_grid(narrow, len(shape)), notes=self.notes)


def as_trajectory(trajectory: ArrayLike, shape: int | tuple[int, ...] | None) -> np.ndarray:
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
    known = k[np.isfinite(k).all(axis=-1)]
    if len(known) < 4 or not np.any(known != known[0]):
        raise InputError(
            "The trajectory has fewer than 4 positions, or stays in one place; check that it is the right array."
        )
    return np.where(np.isinf(k), np.nan, k).astype(np.float64)


def as_weights(weights: ArrayLike | None, positions: tuple[int, ...]) -> np.ndarray | None:
    """Return (n,), or that for each frame's trajectory."""
    if weights is None:
        return None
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
            "The weights must be finite, not negative and not all zero; mend them or leave them out."
        )
    return values


def _partitions(k: np.ndarray, readouts: np.ndarray) -> np.ndarray:
    """Return indices (partitions, readouts, length): in a stack of stars, a frame takes spokes from each partition."""
    if k.shape[1] == 3 and not np.ptp(k[readouts, 2], axis=1).any():
        _, counts = np.unique(k[readouts[:, 0], 2], return_counts=True)
        if not np.ptp(counts):
            return readouts[np.argsort(k[readouts[:, 0], 2], kind="stable")].reshape(
                len(counts), counts[0], -1
            )
    return readouts[np.newaxis]
