"""Matching non-Cartesian samples to their trajectory: which axes follow it, and which are coils and frames.

MATLAB's arrays are flattened in column-major order, and others in row-major order.
"""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...algorithms.core import Diagnostic
from ._constants import CENTER_RADIUS, MAX_PEAK_RADIUS
from ._kspace_axes import FRAME_ROLES, find_coil_axis, make_axes_notes, make_layout_error, match_layout
from ._kspace_sources import Order, order_slowest_first


class Pairing(NamedTuple):
    """How the axes of an array of samples go with those of the positions.

    `sample_axes` are the array's axes that follow the trajectory, the slowest first. `trajectory_frames` maps each of
    its axes along which the trajectory changes from frame to frame to that axis of the positions.
    """

    sample_axes: list[int]
    trajectory_frames: dict[int, int]


class PairedSamples(NamedTuple):
    """Samples (frames..., coils, n), with the pairing and the order of their frame axes in the file's array."""

    samples: np.ndarray
    pairing: Pairing
    frames: list[int]
    frame_axes: tuple[str, ...]
    notes: tuple[Diagnostic, ...]

    def arrange_like_trajectory(self, values: np.ndarray, order: Order) -> np.ndarray:
        """Return values that are laid out as the positions are, as (n, d) or (frames..., n, d)."""
        trajectory_frames = self.pairing.trajectory_frames
        flat = _flatten_positions(
            values, [trajectory_frames[axis] for axis in self.frames if axis in trajectory_frames], order
        )
        if not trajectory_frames:
            return flat
        stack = self.samples.shape[:-2]
        sizes = [n if axis in trajectory_frames else 1 for axis, n in zip(self.frames, stack, strict=True)]
        return np.broadcast_to(flat.reshape(*sizes, *flat.shape[-2:]), (*stack, *flat.shape[-2:])).copy()


def as_positions(array: np.ndarray) -> np.ndarray | None:
    """Return the array with its coordinates last, or None if it cannot be a trajectory.

    A trajectory is complex, as kx + i ky, or has an axis of 2 or 3. A third coordinate of all zeros is dropped.
    """
    if array.dtype.kind == "c":
        if 3 in (array.shape[0], array.shape[-1]) and not array.imag.any():
            return as_positions(array.real)
        return np.stack([array.real, array.imag], axis=-1)
    if array.ndim < 2:
        return None
    for axis in (-1, 0, 1) if array.ndim > 2 else (-1, 0):
        if array.shape[axis] in (2, 3):
            positions = np.moveaxis(array, axis, -1).astype(float)
            return positions if positions[..., 2:].any() else positions[..., :2]
    return None


def is_readout_first(positions: np.ndarray) -> bool:
    """Tell whether the distance from k = 0 changes more along the first axis than along the last."""
    radius = np.linalg.norm(positions, axis=-1)
    return bool(np.nanmean(np.nanstd(radius, axis=0)) > np.nanmean(np.nanstd(radius, axis=-1)))


def find_pairings(shape: tuple[int, ...], positions: np.ndarray, order: Order) -> list[Pairing]:
    """Return the pairings of an array's axes with the positions (..., ndim), the likeliest first.

    Those in which the trajectory has frames of its own are tried before those in which all of it belongs to one image.
    """
    axes = list(range(len(shape)))
    for position_frames in (_find_frame_axes(positions), []):
        sizes = tuple(n for axis, n in enumerate(positions.shape[:-1]) if axis not in position_frames)
        sample_axes = _match_adjacent_axes(shape, axes, sizes, order)
        sample_axes = sample_axes or _match_separated_axes(shape, sizes, order)
        if sample_axes:
            rest = order_slowest_first([axis for axis in axes if axis not in sample_axes], order)
            found = list(_match_frame_axes(shape, positions, sample_axes, rest, position_frames))
            # The shots of a rosette and the interleaves of a 3D scan cross the center often, as frames do.
            may_be_parts = positions.ndim == 3 or positions.shape[-1] == 3
            if found and not (
                may_be_parts and all(_can_be_one_image(pairing, positions) for pairing in found)
            ):
                return found
    return []


def is_peak_at_center(array: np.ndarray, positions: np.ndarray, pairing: Pairing, order: Order) -> bool:
    """Tell whether the largest samples lie near k = 0, as they do along their own trajectory."""
    followed = [*pairing.trajectory_frames, *pairing.sample_axes]
    rest = [axis for axis in range(array.ndim) if axis not in followed]
    magnitude = np.nan_to_num(np.abs(array)).transpose([*rest, *followed])
    k = _flatten_positions(positions, list(pairing.trajectory_frames.values()), order)
    radius = np.linalg.norm(k, axis=-1).ravel()
    magnitude = magnitude.max(axis=tuple(range(len(rest)))).ravel()
    top = np.argsort(magnitude)[-max(3, len(magnitude) // 1000) :]
    return bool(np.nanmedian(radius[top]) < MAX_PEAK_RADIUS * np.nanmedian(radius))


def pair_samples(
    name: str,
    array: np.ndarray,
    positions: np.ndarray,
    order: Order,
    layout: str | None,
    map_coil_counts: Collection[int],
) -> PairedSamples:
    """Arrange the samples, with their axes as `layout` or else their content tells."""
    squeezed = array.squeeze()
    if layout:
        return _arrange_samples(
            squeezed, *_pair_by_layout(name, array.shape, positions, order, layout), order, ()
        )
    pairings = find_pairings(squeezed.shape, positions, order)
    # (frames, 1, n) says that there is one coil.
    is_one_coil = order == "C" and array.shape[1:] == (1, math.prod(positions.shape[:-1]))
    candidates = []
    for pairing in pairings:
        roles, ambiguity = _infer_roles(squeezed, positions, pairing, order, map_coil_counts, is_one_coil)
        candidates.append((pairing, roles, ambiguity))
    # Prefer a pairing that finds coils, and then one that leaves nothing ambiguous.
    pairing, roles, ambiguity = min(candidates, key=lambda found: ("coil" not in found[1], bool(found[2])))
    if len(candidates) > 1 and sum("coil" in found[1] for found in candidates) != 1:
        ambiguity = "several axes are as long as the trajectory's frames"
    return _arrange_samples(
        squeezed, pairing, roles, order, make_axes_notes(name, roles, squeezed.shape, ambiguity)
    )


def _pair_by_layout(
    name: str, shape: tuple[int, ...], positions: np.ndarray, order: Order, layout: str
) -> tuple[Pairing, list[str]]:
    """Return the first pairing that agrees with `layout`, and the role of each axis longer than 1."""
    squeezed_shape = tuple(n for n in shape if n > 1)
    count = positions.ndim - 1
    for roles in match_layout(layout, shape):
        named = [axis for axis, role in enumerate(roles) if role == "sample"]
        frames = [axis for axis, role in enumerate(roles) if role in FRAME_ROLES]
        for position_frames in (c for n in range(count) for c in itertools.combinations(range(count), n)):
            sizes = tuple(n for axis, n in enumerate(positions.shape[:-1]) if axis not in position_frames)
            sample_axes = _match_adjacent_axes(squeezed_shape, named, sizes, order)
            if sorted(sample_axes) != named:
                continue
            for found in _match_frame_axes(squeezed_shape, positions, sample_axes, frames, position_frames):
                return found, roles
    sizes_text = " x ".join(map(str, positions.shape[:-1]))
    raise make_layout_error(
        layout, name, shape, f"name each axis, with sample for the trajectory's {sizes_text}"
    )


def _infer_roles(
    array: np.ndarray,
    positions: np.ndarray,
    pairing: Pairing,
    order: Order,
    map_coil_counts: Collection[int],
    is_one_coil: bool,
) -> tuple[list[str], str]:
    """Return the role of each axis, and a clause on what remains ambiguous, or ""."""
    roles = ["sample" if axis in pairing.sample_axes else "frame" for axis in range(array.ndim)]
    other_axes = [
        axis
        for axis in _order_leading_axes(array.ndim, pairing.sample_axes, order)
        if axis not in pairing.trajectory_frames
    ]
    if other_axes and not is_one_coil:
        first = (0,) * len(pairing.trajectory_frames)
        samples = array.transpose([*pairing.trajectory_frames, *other_axes, *pairing.sample_axes])[first]
        k = _flatten_positions(positions, list(pairing.trajectory_frames.values()), order)[first]
        choice = find_coil_axis(samples.reshape(*samples.shape[: len(other_axes)], -1), k, map_coil_counts)
        if choice.axis is not None:
            roles[other_axes[choice.axis]] = "coil"
        if not choice.is_certain:
            return roles, "the data do not show clearly which are coils"
    if _can_be_one_image(pairing, positions):
        return roles, "the frames, whose trajectories differ, may be parts of one image"
    if not pairing.trajectory_frames and len(pairing.sample_axes) > 1 and _find_frame_axes(positions):
        return roles, "parts of the trajectory that were joined may be frames"
    return roles, ""


def _can_be_one_image(pairing: Pairing, positions: np.ndarray) -> bool:
    """Tell whether the frames have trajectories of their own, and no other axis separates them from the samples."""
    followed = sorted([*pairing.trajectory_frames, *pairing.sample_axes])
    is_one_block = bool(pairing.trajectory_frames) and followed[-1] - followed[0] < len(followed)
    return is_one_block and all(
        np.diff(positions, axis=axis).any() for axis in pairing.trajectory_frames.values()
    )


def _arrange_samples(
    array: np.ndarray, pairing: Pairing, roles: list[str], order: Order, notes: tuple[Diagnostic, ...]
) -> PairedSamples:
    frames = [
        axis for axis in _order_leading_axes(array.ndim, pairing.sample_axes, order) if roles[axis] != "coil"
    ]
    coils = [axis for axis, role in enumerate(roles) if role == "coil"]
    sizes = [array.shape[axis] for axis in frames]
    samples = array.transpose(frames + coils + pairing.sample_axes).reshape(
        *sizes, array.shape[coils[0]] if coils else 1, -1
    )
    return PairedSamples(samples, pairing, frames, tuple(roles[axis] for axis in frames), notes)


def _order_leading_axes(ndim: int, sample_axes: list[int], order: Order) -> list[int]:
    """Return the other axes. The last is next to the samples: after them in MATLAB, before them in NumPy."""
    rest = [axis for axis in range(ndim) if axis not in sample_axes]
    before = [axis for axis in rest if axis < max(sample_axes)]
    after = [axis for axis in rest if axis > max(sample_axes)]
    return before + after[::-1] if order == "F" or not before else after + before


def _flatten_positions(positions: np.ndarray, position_frames: list[int], order: Order) -> np.ndarray:
    """Return the positions as (frames..., n, ndim), with the axes `position_frames` as the frames."""
    inner = [axis for axis in range(positions.ndim - 1) if axis not in position_frames]
    inner = order_slowest_first(inner, order)
    moved = positions.transpose([*position_frames, *inner, positions.ndim - 1])
    return moved.reshape(*moved.shape[: len(position_frames)], -1, positions.shape[-1])


def _match_adjacent_axes(
    shape: tuple[int, ...], axes: list[int], sizes: tuple[int, ...], order: Order
) -> list[int]:
    """Return neighbours among `axes` that have the sizes, in either order, or their product if one side is flat."""
    runs = [axes[i:j] for i in range(len(axes)) for j in range(i + 1, len(axes) + 1)]
    lengths = {tuple(run): tuple(shape[axis] for axis in run) for run in runs}
    fitting = [
        run
        for run, own in lengths.items()
        if own in (sizes, sizes[::-1]) or (1 in (len(own), len(sizes)) and math.prod(own) == math.prod(sizes))
    ]
    if not fitting:
        return []
    best = max(fitting if order == "F" else fitting[::-1], key=lambda run: lengths[run] == sizes)
    is_reversed = lengths[best] == sizes[::-1] != sizes
    return list(best[::-1] if is_reversed != (order == "F") else best)


def _match_separated_axes(shape: tuple[int, ...], sizes: tuple[int, ...], order: Order) -> list[int]:
    """Return axes that have the sizes with others between them, as in (spokes, coils, readout)."""
    subsets = itertools.combinations(range(len(shape)), len(sizes))
    return next(filter(None, (_match_adjacent_axes(shape, list(axes), sizes, order) for axes in subsets)), [])


def _match_frame_axes(
    shape: tuple[int, ...],
    positions: np.ndarray,
    sample_axes: list[int],
    rest: list[int],
    position_frames: Collection[int],
) -> Iterator[Pairing]:
    """Yield a pairing for each choice of axes among `rest` that are as long as the positions' frame axes."""
    if not sample_axes:
        return
    for axes in itertools.permutations(rest, len(position_frames)):
        if [shape[axis] for axis in axes] == [positions.shape[axis] for axis in position_frames]:
            yield Pairing(sample_axes, dict(zip(axes, position_frames, strict=True)))


def _find_frame_axes(positions: np.ndarray) -> list[int]:
    """Return the positions' outer axes that are frames: each index has several readouts through k = 0."""
    count = positions.ndim - 1
    if count < 2:
        return []
    is_reversed = is_readout_first(positions)
    moved = positions.transpose(*range(count)[::-1], count) if is_reversed else positions
    radius = np.linalg.norm(moved, axis=-1)
    is_near = radius < CENTER_RADIUS * np.nanmax(radius)
    for n in range(count - 1, 0, -1):
        near = is_near.reshape(math.prod(is_near.shape[:n]), -1)
        visits = np.sum(near[:, 1:] & ~near[:, :-1], axis=1) + near[:, 0]
        readouts = moved.shape[n] if n == count - 2 else 3
        # A plane of a 3D scan is no frame, and neither is a blade, of whose lines few meet the center.
        if visits.min() >= readouts and np.ptp(moved[(0,) * n].reshape(-1, moved.shape[-1]), axis=0).all():
            return list(range(count - n, count) if is_reversed else range(n))
    return []
