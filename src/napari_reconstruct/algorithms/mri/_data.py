"""The k-space data of a scan with its resolved geometry, and its single frames on the image matrix."""

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import Cache, Diagnostic, Index, InputError, Notes, make_note, per_axis
from ._constants import FAINT_FRAME_LEVEL, MIN_POOLED_READOUTS
from ._options import MriOptions
from ._trajectory import (
    Trajectory,
    arrange_on_grid,
    arrange_on_trajectory,
    bin_frames,
    remove_oversampling,
    require_matrix_memory,
)
from .encoding._sampling import Sampling, crop_or_pad, sampling_at
from .preparation._geometry import MriGeometry, convert_fov_to_mm, find_k_max, resolve_geometry
from .preparation._gradient_delays import compute_unit_delay_shifts, estimate_gradient_delay
from .preparation._kspace_center import KSpaceCenterFit
from .preparation._object_width import estimate_object_width
from .preparation._readouts import find_readout_length, find_spokes
from .preparation._sensitivity_maps import check_user_maps
from .preparation._whitening_and_compression import estimate_noise_covariance


class Frame(NamedTuple):
    """The samples (coils, n) of one image, and their k-space coordinates on its matrix."""

    sampling: Sampling
    samples: np.ndarray
    notes: tuple[Diagnostic, ...] = ()


def pool_frames(frames: list[Frame], may_be_grid: bool) -> Frame:
    """Return several frames' samples as one frame."""
    if len(frames) == 1:
        return frames[0]
    coords = np.concatenate([frame.sampling.coords for frame in frames])
    sampling = replace(sampling_at(coords, frames[0].sampling.shape, may_be_grid), is_single_coil=False)
    return Frame(sampling, np.concatenate([frame.samples for frame in frames], axis=1))


class KSpaceData:
    """Samples (frames..., coils, n) along a trajectory. The zeros of a Cartesian grid count as not measured.

    Attributes
    ----------
    options : MriOptions
        With the matrix, the trajectory's unit and the gradient delay resolved.
    axes : tuple of str
        What the frames' axes count, where that is known: "slice", "time", or anything else. Slices share nothing.
    time_axis : int, optional
        The axis along which frames are reconstructed together. Such a series is one item; otherwise each frame is.
    middle : tuple of int
        The middle frame, or the nearest that is not faint, as a blank one or the null point of an inversion is.
    """

    def __init__(
        self,
        samples: np.ndarray,
        trajectory: Trajectory,
        options: MriOptions,
        sensitivities: Any = None,
        noise: Any = None,
        axes: tuple[str, ...] = (),
    ) -> None:
        self.notes = Notes()
        self.axes = axes or ("frame",) * (samples.ndim - 2)
        if options.spokes_per_frame:
            samples, trajectory = bin_frames(samples, trajectory, options.spokes_per_frame, self.notes)
            self.axes += ("time",)
        self.samples = samples
        self.trajectory = trajectory
        self.cache = Cache()
        self.is_real = samples.dtype.kind != "c"
        self.sensitivities = None
        if sensitivities is not None:
            self.sensitivities = check_user_maps(sensitivities, self.coils, self.stack, trajectory.ndim)
            if options.shape is None and not trajectory.grid:
                options = replace(options, shape=self.sensitivities.shape[-trajectory.ndim :])
        strong = np.argwhere(self.peaks >= FAINT_FRAME_LEVEL * np.quantile(self.peaks, 0.8))
        self.middle = tuple(
            strong[np.argmin(np.abs(strong - np.array(self.stack) // 2).sum(axis=1))].tolist()
        )
        self._overscan: list[float] | None = (
            None  # the oversampling that remains once a grid has been cropped
        )
        self._resolve_geometry(options)
        self.covariance = (
            estimate_noise_covariance(noise, self.coils) if noise is not None and options.whiten else None
        )
        self.time_axis = self._find_time_axis()

    @classmethod
    def of(
        cls,
        samples: ArrayLike,
        trajectory: ArrayLike | None,
        weights: ArrayLike | None,
        options: MriOptions,
        **more: Any,
    ) -> Self:
        """Return the data from the arguments of `reconstruct_mri`."""
        if trajectory is None:
            ndim = len(options.shape) if isinstance(options.shape, tuple | list) else None
            return cls(*arrange_on_grid(samples, ndim), options, **more)
        positions = Trajectory.of(trajectory, weights, options.shape)
        return cls(arrange_on_trajectory(samples, positions.k), positions, options, **more)

    @property
    def stack(self) -> tuple[int, ...]:
        return self.samples.shape[:-2]

    @property
    def coils(self) -> int:
        return self.samples.shape[-2]

    @cached_property
    def peaks(self) -> np.ndarray:
        """Each frame's largest sample."""
        magnitudes = (np.abs(self.samples[index]) for index in np.ndindex(self.stack))
        return np.reshape(
            [float(magnitude.max(where=np.isfinite(magnitude), initial=0)) for magnitude in magnitudes],
            self.stack,
        )

    @cached_property
    def scale(self) -> float:
        """A power of two to divide by, where squares of the samples would leave single precision's range."""
        peak = float(self.peaks.max())
        return 1.0 if peak == 0 or 1e-6 < peak < 1e9 else 2.0 ** round(math.log2(peak))

    def read_samples(self, index: Index) -> tuple[np.ndarray, np.ndarray, int]:
        """Return a frame's samples (coils, n) over `scale`, a mask (n,) of the valid ones, and how many are not finite.

        The samples are in single precision. A coil without any finite value gives zeros, and costs the others nothing.
        """
        samples = self.samples[index]
        samples = np.ascontiguousarray(samples if self.scale == 1 else samples / self.scale, np.complex64)
        has_position = np.isfinite(self.trajectory.positions(index)).all(axis=1)
        is_finite = np.isfinite(samples)
        is_valid = has_position
        dropped = 0
        if not is_finite.all():
            is_live_coil = is_finite.any(axis=1)
            is_valid = has_position & is_finite[is_live_coil].all(axis=0) & is_live_coil.any()
            samples = np.where(is_finite, samples, 0)
            dropped = int(self.coils * has_position.sum() - is_live_coil.sum() * is_valid.sum())
        if self.trajectory.grid and (is_measured := samples.any(axis=0) & is_valid).sum() >= 4:
            is_valid = is_measured
        if is_valid.sum() < 4:
            raise InputError(
                "Fewer than 4 samples are finite in every coil; check that this is the right array."
            )
        return samples, is_valid, dropped

    def frame(self, index: Index, overscan: Any = None) -> Frame:
        """Return a frame's valid samples, on a matrix whose field of view is `overscan` times the image's."""
        samples, is_valid, dropped = self.read_samples(index)
        sampling, is_used, notes = self._get_sampling(index, is_valid, self._overscan or overscan)
        if dropped:
            notes += (
                make_note(
                    "samples-not-finite", f"{dropped:,} samples were NaN or infinite and were left out."
                ),
            )
        return Frame(sampling, samples if is_used.all() else np.ascontiguousarray(samples[:, is_used]), notes)

    def pool(self, indices: list[Index], overscan: Any = None) -> Frame:
        return pool_frames([self.frame(index, overscan) for index in indices], self.options.cartesian)

    def crop(self, images: np.ndarray) -> np.ndarray:
        return crop_or_pad(images, self.trajectory.shape)

    def get_slice_index(self, index: Index) -> Index:
        """Return the first frame of the slice that this one shows."""
        return tuple(i if axis == "slice" else 0 for i, axis in zip(index, self.axes, strict=True))

    def list_same_slice(self, index: Index) -> list[Index]:
        """Return the frames that may show the same slice as this one, the nearest first."""
        same_slice = (
            other
            for other in np.ndindex(self.stack)
            if self.get_slice_index(other) == self.get_slice_index(index)
        )
        return sorted(same_slice, key=lambda other: [abs(a - b) for a, b in zip(other, index, strict=True)])

    def list_neighbors(self, index: Index) -> list[Index]:
        """Return the frame, and as many others with different positions as it takes to fill the center of k-space."""
        if self.trajectory.k.ndim == 2:
            return [index]
        k = self.trajectory.positions(index)
        k = k[np.isfinite(k).all(axis=1)]
        count = -(-MIN_POOLED_READOUTS * (find_readout_length(k) or len(k)) // len(k))
        others = (other for other in self.list_same_slice(index) if self.has_varying_sampling([index, other]))
        return [index, *itertools.islice(others, count - 1)]

    def has_varying_sampling(self, indices: list[Index]) -> bool:
        """Tell whether these frames were sampled at different positions. Blank ones do not count."""
        first = indices[0]
        others = [other for other in indices[1:] if self.peaks[other]]
        if self.trajectory.grid:
            mask = self.read_samples(first)[1]
            return any(np.sum(self.read_samples(other)[1] != mask) > 0.1 * mask.sum() for other in others)
        if self.trajectory.k.ndim == 2:
            return False
        k = self.trajectory.positions(first)
        return any(
            not np.array_equal(self.trajectory.positions(other), k, equal_nan=True) for other in others
        )

    def without_time(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the stack of items from that of the frames, or an item's index from a frame's."""
        return tuple(n for axis, n in enumerate(sizes) if axis != self.time_axis)

    def arrange(self, stacked: np.ndarray) -> np.ndarray:
        """Return an array of items with the frames' axes in their own order."""
        return (
            stacked if self.time_axis is None else np.moveaxis(stacked, len(self.stack) - 1, self.time_axis)
        )

    def _get_sampling(
        self, index: Index, is_valid: np.ndarray, overscan: Any
    ) -> tuple[Sampling, np.ndarray, tuple[Diagnostic, ...]]:
        is_single_coil = self.coils == 1 or not self.options.algorithm.is_iterative
        return self.trajectory.get_sampling(index, is_valid, is_single_coil, overscan, self.options.delay)

    def _resolve_geometry(self, options: MriOptions) -> None:
        """Set `options` with the matrix, the unit, the field of view and the gradient delay."""
        geometry = self.trajectory.geometry
        if geometry is None:
            geometry = self._crop_grid(options) if self.trajectory.grid else self._estimate_geometry(options)
            self.trajectory = replace(self.trajectory, geometry=geometry, may_be_grid=options.cartesian)
        require_matrix_memory(
            self.trajectory.working_shape(self._overscan or options.overscan), self.coils, 1
        )
        self.notes += geometry.notes
        self.options = replace(options, shape=geometry.shape, units=geometry.units, fov=geometry.fov)
        if options.delay is None:
            delay = 0.0 if self.trajectory.grid else self._estimate_delay(geometry)
            self.options = replace(self.options, delay=delay)

    def _estimate_geometry(self, options: MriOptions) -> MriGeometry:
        parts = [
            (self.trajectory.positions(i), *self.read_samples(i)[:2])
            for i in self.list_neighbors(self.middle)
        ]

        def estimate_width() -> float | None:
            return estimate_object_width(
                np.concatenate([k[is_valid] for k, _, is_valid in parts]),
                np.concatenate([samples[:, is_valid] for _, samples, is_valid in parts], axis=1),
            )

        positions = np.concatenate([k[np.isfinite(k).all(axis=1)] for k, _, _ in parts])
        return resolve_geometry(positions, find_k_max(self.trajectory.k), options, estimate_width)

    def _crop_grid(self, options: MriOptions) -> MriGeometry:
        """Return a Cartesian grid's geometry, after removing readout oversampling wherever that is exact."""
        grid = self.trajectory.grid or ()
        factors = np.array(per_axis(options.overscan or 1, len(grid), "overscan"), float)
        sizes = np.divide(grid, factors)
        shape = per_axis(
            options.shape or np.maximum(np.rint(sizes), 2).astype(int).tolist(), len(grid), "shape"
        )
        for axis in np.flatnonzero((factors > 1) & (sizes % 1 == 0)).tolist():
            cropped = remove_oversampling(self.samples, self.trajectory.grid or (), axis, int(sizes[axis]))
            if cropped is not None:
                self.samples, self.trajectory = arrange_on_grid(cropped, len(grid))
                vars(self).pop("peaks", None)  # cached for the old samples
                factors[axis] = 1
        self._overscan = factors.tolist()
        notes = Notes()
        fov = convert_fov_to_mm(options.fov, len(grid), notes)
        return MriGeometry(np.rint(shape * factors), shape, options.units, fov, tuple(notes))

    def _estimate_delay(self, geometry: MriGeometry) -> float | tuple[float, ...]:
        """Return one gradient delay for all frames, from those around the middle. It is 0 unless they are radial."""
        indices = self.list_neighbors(self.middle)
        shifts = []
        for index in indices:
            k = self.trajectory.positions(index)
            has_position = np.isfinite(k).all(axis=1)
            if (spokes := find_spokes(k[has_position])) is None:
                return 0.0
            is_used = self._get_sampling(index, self.read_samples(index)[1], None)[1]
            shifts.append(compute_unit_delay_shifts(k[has_position], spokes)[:, is_used[has_position]])
        frame = self.pool(indices)
        shifts_in_grid_steps = np.concatenate(shifts, axis=1) * (geometry.shape / geometry.kspace_width)
        delay = estimate_gradient_delay(KSpaceCenterFit(frame.sampling, frame.samples), shifts_in_grid_steps)
        if delay is None:
            return 0.0
        sizes = " and ".join(f"{entry:.2f}" for entry in delay[: self.trajectory.ndim])
        text = f"The spokes were corrected for gradient delays of {sizes} samples; `delay` overrides this."
        self.notes.note("delay-corrected", text)
        return delay

    def _find_time_axis(self) -> int | None:
        """Return the axis along which frames are reconstructed together, if any."""
        options = self.options
        is_requested = options.series == "together"
        axis = None
        # The last kind that is present wins.
        for kind in ("other", "echo", "frame", "time") if is_requested else ("frame", "time"):
            for i, name in enumerate(self.axes):
                if name == kind and self.stack[i] > 1:
                    axis = i
        if axis is None or "series" not in options.algorithm.takes or options.series == "apart":
            if is_requested:
                raise InputError(
                    "There are no frames in time to reconstruct together; "
                    "set `series` to auto, or give `spokes_per_frame`."
                )
            return None
        if is_requested or options.time_weight is not None or self._has_complementary_frames(axis):
            return axis
        return None

    def _has_complementary_frames(self, axis: int) -> bool:
        """Tell whether frames along the axis gain from each other: they are undersampled, in different places."""
        middle = self.middle
        following = [
            (*middle[:axis], (middle[axis] + t) % self.stack[axis], *middle[axis + 1 :]) for t in range(3)
        ]
        return (
            self.stack[axis] > 2
            and self.has_varying_sampling(following)
            and self.frame(middle, self.options.overscan).sampling.is_undersampled
        )
