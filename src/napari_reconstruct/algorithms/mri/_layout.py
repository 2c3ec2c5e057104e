"""Samples as users lay them out, brought to (frames..., coils, n); and scans cut into frames or cropped."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import Diagnostic, InputError, as_numbers, make_note
from ._trajectory import Trajectory
from .encoding._grid import centred_transform, middle_of
from .preparation._readouts import readout_length, spokes_in


def arrange_on_trajectory(samples: ArrayLike, k: np.ndarray) -> np.ndarray:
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
    try:
        np.broadcast_to(k, values.shape[:-2] + k.shape[-2:])
    except ValueError:
        raise InputError(
            f"The trajectory has shape {k.shape} but the samples {values.shape}; give (n, ndim), or "
            "(frames..., n, ndim) for samples (frames..., coils, n)."
        ) from None
    return values


def arrange_on_grid(samples: ArrayLike, ndim: int | None) -> tuple[np.ndarray, Trajectory]:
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
    return values.reshape(*values.shape[:-ndim] or (1,), -1), Trajectory.of_grid(grid)


def bin_frames(
    samples: np.ndarray, trajectory: Trajectory, readouts: int, notes: list[Diagnostic]
) -> tuple[np.ndarray, Trajectory]:
    """Return frames of so many readouts each, along a further axis."""
    k = trajectory.positions(tuple(n // 2 for n in samples.shape[:-2]))
    spokes = None if trajectory.grid else spokes_in(k)
    if spokes is None and not trajectory.grid and (length := readout_length(k)):
        spokes = np.arange(len(k)).reshape(-1, length)
    if spokes is None:
        raise InputError(
            "The samples are not made of spokes or arms of one length; leave out `spokes_per_frame`."
        )
    parts = _partitions(k, spokes)
    count, left = divmod(parts.shape[1], readouts)
    if count < 2:
        raise InputError(
            f"The scan has {parts.shape[1]:,} spokes; give at most half as many as `spokes_per_frame`."
        )
    chosen = parts[:, : count * readouts].reshape(len(parts), count, -1).swapaxes(0, 1).reshape(count, -1)
    rest = f", and its last {left} spokes were left out" if left else ""
    notes.append(make_note("frames-binned", f"The scan was cut into {count:,} frames{rest}."))
    return np.moveaxis(samples[..., chosen], -2, -3), Trajectory(trajectory.k[..., chosen, :])


def crop_field(samples: np.ndarray, grid: tuple[int, ...], axis: int, size: int) -> np.ndarray | None:
    """Return the grids with a narrower field along an axis, if every line along that is whole or missing."""
    grids, along = samples.reshape(*samples.shape[:-1], *grid), axis - len(grid)
    for index in np.ndindex(samples.shape[:-2]):
        counts = np.count_nonzero(grids[index].any(axis=0), axis=along)
        if np.any((counts > 0) & (counts < grid[axis])) or not np.isfinite(grids[index]).all():
            return None
    shape = (*samples.shape[:-1], *grid[:axis], size, *grid[axis + 1 :])
    narrow = np.empty(shape, np.result_type(samples.dtype, np.complex64))
    for index in np.ndindex(samples.shape[:-1]):
        lines = middle_of(centred_transform(np.moveaxis(grids[index], along, -1), 1, inverse=True), (size,))
        narrow[index] = np.moveaxis(centred_transform(lines, 1), -1, along)
    return narrow


def _partitions(k: np.ndarray, readouts: np.ndarray) -> np.ndarray:
    """Return indices (partitions, readouts, length): in a stack of stars, a frame takes spokes from each partition."""
    if k.shape[1] == 3 and not np.ptp(k[readouts, 2], axis=1).any():
        _, counts = np.unique(k[readouts[:, 0], 2], return_counts=True)
        if not np.ptp(counts):
            return readouts[np.argsort(k[readouts[:, 0], 2], kind="stable")].reshape(
                len(counts), counts[0], -1
            )
    return readouts[np.newaxis]
