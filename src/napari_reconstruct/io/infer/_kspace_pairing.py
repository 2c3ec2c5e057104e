"""Samples along a trajectory: which of their axes follow it, and which are coils and frames."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...algorithms.core import Diagnostic
from ._kspace_axes import FRAME_ROLES, find_coil_axis, make_axes_notes, make_layout_error, match_layout
from ._kspace_sources import Order


class Pairing(NamedTuple):
    """How the axes of an array go with those of the positions.

    `along` are the array's axes that follow the trajectory, the slowest first. `tied` gives, for each of its axes
    along which the trajectory changes from frame to frame, that axis of the positions.
    """

    along: list[int]
    tied: dict[int, int]


class PairedSamples(NamedTuple):
    """Samples (frames..., coils, n), with the pairing and the order of their frame axes in the file's array."""

    samples: np.ndarray
    pairing: Pairing
    frames: list[int]
    frame_axes: tuple[str, ...]
    notes: tuple[Diagnostic, ...]

    def like_trajectory(self, values: np.ndarray, order: Order) -> np.ndarray:
        """Return values that are laid out as the positions are, as (n, d) or (frames..., n, d)."""
        tied = self.pairing.tied
        flat = _flatten_positions(values, [tied[axis] for axis in self.frames if axis in tied], order)
        if not tied:
            return flat
        stack = self.samples.shape[:-2]
        sizes = [n if axis in tied else 1 for axis, n in zip(self.frames, stack, strict=True)]
        return np.broadcast_to(flat.reshape(*sizes, *flat.shape[-2:]), (*stack, *flat.shape[-2:])).copy()


def as_positions(array: np.ndarray) -> np.ndarray | None:
    """Return the array with its coordinates last, or None if it cannot be a trajectory."""
    if array.dtype.kind == "c":
        if 3 in (array.shape[0], array.shape[-1]) and not array.imag.any():
            return as_positions(array.real)
        return np.stack([array.real, array.imag], axis=-1)
    for axis in (-1, 0, 1)[: 2 + (array.ndim > 2)] if array.ndim > 1 else ():
        if array.shape[axis] in (2, 3):
            positions = np.moveaxis(array, axis, -1).astype(float)
            return positions if positions[..., 2:].any() else positions[..., :2]
    return None


def is_readout_first(positions: np.ndarray) -> bool:
    """Tell whether the distance from k = 0 changes more along the first axis than along the last."""
    radius = np.linalg.norm(positions, axis=-1)
    return bool(np.nanmean(np.nanstd(radius, axis=0)) > np.nanmean(np.nanstd(radius, axis=-1)))


def find_pairings(shape: tuple[int, ...], positions: np.ndarray, order: Order) -> list[Pairing]:
    """Return the ways in which an array's axes fit the positions, the likeliest first."""
    axes = list(range(len(shape)))
    for outer in (_find_frame_axes(positions), []):
        sizes = tuple(n for axis, n in enumerate(positions.shape[:-1]) if axis not in outer)
        if along := _match_adjacent_axes(shape, axes, sizes, order) or _match_separated_axes(
            shape, sizes, order
        ):
            rest = [axis for axis in axes if axis not in along][:: -1 if order == "F" else 1]
            found = list(_match_frame_axes(shape, positions, along, rest, outer))
            # The shots of a rosette and the interleaves of a 3D scan cross the centre often, as frames do.
            may_be_parts = positions.ndim == 3 or positions.shape[-1] == 3
            if found and not (may_be_parts and all(_can_be_one_image(way, positions) for way in found)):
                return found
    return []


def is_peak_at_center(array: np.ndarray, positions: np.ndarray, pairing: Pairing, order: Order) -> bool:
    """Tell whether the largest samples lie near k = 0, as they do along their own trajectory."""
    rest = [axis for axis in range(array.ndim) if axis not in (*pairing.tied, *pairing.along)]
    size = np.nan_to_num(np.abs(array)).transpose([*rest, *pairing.tied, *pairing.along])
    radius = np.linalg.norm(
        _flatten_positions(positions, list(pairing.tied.values()), order), axis=-1
    ).ravel()
    size = size.max(axis=tuple(range(len(rest)))).ravel()
    top = np.argsort(size)[-max(3, len(size) // 1000) :]
    return bool(np.nanmedian(radius[top]) < 0.4 * np.nanmedian(radius))


def pair_samples(
    name: str,
    array: np.ndarray,
    positions: np.ndarray,
    order: Order,
    layout: str | None,
    counts: Collection[int],
) -> PairedSamples:
    """Arrange the samples, with their axes as `layout` or else their content tells."""
    squeezed = array.squeeze()
    if layout:
        return _arrange_samples(
            squeezed, *_pair_by_layout(name, array.shape, positions, order, layout), order, ()
        )
    ways = find_pairings(squeezed.shape, positions, order)
    # (frames, 1, n) says that there is one coil.
    is_one_coil = order == "C" and array.shape[1:] == (1, math.prod(positions.shape[:-1]))
    judged = [(way, *_infer_roles(squeezed, positions, way, order, counts, is_one_coil)) for way in ways]
    pairing, roles, doubt = min(judged, key=lambda way: ("coil" not in way[1], bool(way[2])))
    if len(judged) > 1 and sum("coil" in way[1] for way in judged) != 1:
        doubt = "several axes are as long as the trajectory's frames"
    return _arrange_samples(
        squeezed, pairing, roles, order, make_axes_notes(name, roles, squeezed.shape, doubt)
    )


def _pair_by_layout(
    name: str, shape: tuple[int, ...], positions: np.ndarray, order: Order, layout: str
) -> tuple[Pairing, list[str]]:
    long, count = tuple(n for n in shape if n > 1), positions.ndim - 1
    for roles in match_layout(layout, shape):
        named = [axis for axis, role in enumerate(roles) if role == "sample"]
        frames = [axis for axis, role in enumerate(roles) if role in FRAME_ROLES]
        for outer in (c for n in range(count) for c in itertools.combinations(range(count), n)):
            sizes = tuple(n for axis, n in enumerate(positions.shape[:-1]) if axis not in outer)
            along = _match_adjacent_axes(long, named, sizes, order)
            if sorted(along) == named and (
                found := next(_match_frame_axes(long, positions, along, frames, outer), None)
            ):
                return found, roles
    sizes_text = " x ".join(map(str, positions.shape[:-1]))
    raise make_layout_error(
        layout, name, shape, f"name each axis, with sample for the trajectory's {sizes_text}"
    )


def _infer_roles(
    array: np.ndarray,
    positions: np.ndarray,
    way: Pairing,
    order: Order,
    counts: Collection[int],
    is_one_coil: bool,
) -> tuple[list[str], str]:
    """Return the role of each axis, and what remains in doubt."""
    roles = ["sample" if axis in way.along else "frame" for axis in range(array.ndim)]
    spare = [axis for axis in _order_leading_axes(array.ndim, way.along, order) if axis not in way.tied]
    if spare and not is_one_coil:
        first = (0,) * len(way.tied)
        samples = array.transpose([*way.tied, *spare, *way.along])[first]
        k = _flatten_positions(positions, list(way.tied.values()), order)[first]
        choice = find_coil_axis(samples.reshape(*samples.shape[: len(spare)], -1), k, counts)
        if choice.axis is not None:
            roles[spare[choice.axis]] = "coil"
        if not choice.is_sure:
            return roles, "the data do not settle which are coils"
    if _can_be_one_image(way, positions):
        return roles, "the frames, whose trajectories differ, may be parts of one image"
    if not way.tied and len(way.along) > 1 and _find_frame_axes(positions):
        return roles, "parts of the trajectory that were joined may be frames"
    return roles, ""


def _can_be_one_image(way: Pairing, positions: np.ndarray) -> bool:
    """Tell whether the frames have trajectories of their own, and no other axis parts them from the samples."""
    followed = sorted([*way.tied, *way.along])
    is_one_block = bool(way.tied) and followed[-1] - followed[0] < len(followed)
    return is_one_block and all(np.diff(positions, axis=axis).any() for axis in way.tied.values())


def _arrange_samples(
    array: np.ndarray, way: Pairing, roles: list[str], order: Order, notes: tuple[Diagnostic, ...]
) -> PairedSamples:
    frames = [axis for axis in _order_leading_axes(array.ndim, way.along, order) if roles[axis] != "coil"]
    coils = [axis for axis, role in enumerate(roles) if role == "coil"]
    sizes = [array.shape[axis] for axis in frames]
    samples = array.transpose(frames + coils + way.along).reshape(
        *sizes, array.shape[coils[0]] if coils else 1, -1
    )
    return PairedSamples(samples, way, frames, tuple(roles[axis] for axis in frames), notes)


def _order_leading_axes(ndim: int, along: list[int], order: Order) -> list[int]:
    """Return the other axes. The last is next to the samples: after them in MATLAB, before them in NumPy."""
    rest = [axis for axis in range(ndim) if axis not in along]
    before, after = [axis for axis in rest if axis < max(along)], [axis for axis in rest if axis > max(along)]
    return before + after[::-1] if order == "F" or not before else after + before


def _flatten_positions(positions: np.ndarray, outer: list[int], order: Order) -> np.ndarray:
    inner = [axis for axis in range(positions.ndim - 1) if axis not in outer][:: -1 if order == "F" else 1]
    moved = positions.transpose([*outer, *inner, positions.ndim - 1])
    return moved.reshape(*moved.shape[: len(outer)], -1, positions.shape[-1])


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
    shape: tuple[int, ...], positions: np.ndarray, along: list[int], rest: list[int], outer: Collection[int]
) -> Iterator[Pairing]:
    for axes in itertools.permutations(rest, len(outer)) if along else ():
        if [shape[axis] for axis in axes] == [positions.shape[axis] for axis in outer]:
            yield Pairing(along, dict(zip(axes, outer, strict=True)))


def _find_frame_axes(positions: np.ndarray) -> list[int]:
    """Return the outer axes of which one index alone has several readouts through the centre of k-space."""
    count = positions.ndim - 1
    if count < 2:
        return []
    is_reversed = is_readout_first(positions)
    moved = positions.transpose(*range(count)[::-1], count) if is_reversed else positions
    radius = np.linalg.norm(moved, axis=-1)
    is_near = radius < 0.1 * np.nanmax(radius)
    for n in range(count - 1, 0, -1):
        near = is_near.reshape(math.prod(is_near.shape[:n]), -1)
        visits = np.sum(near[:, 1:] & ~near[:, :-1], axis=1) + near[:, 0]
        readouts = moved.shape[n] if n == count - 2 else 3
        # A plane of a 3D scan is no frame, and neither is a blade, of whose lines few meet the centre.
        if visits.min() >= readouts and np.ptp(moved[(0,) * n].reshape(-1, moved.shape[-1]), axis=0).all():
            return list(range(count - n, count) if is_reversed else range(n))
    return []
