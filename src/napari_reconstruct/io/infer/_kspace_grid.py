"""Cartesian k-space from an array: its grid, its coils and its frames."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes, make_note, require_memory
from .._measurements import KSpace
from ._kspace_axes import (
    FRAME_ROLES,
    find_coil_axis,
    make_axes_notes,
    make_layout_error,
    match_layout,
    parse_layout,
)
from ._kspace_sources import KSpacePeak, Order, find_grid_axes, find_peaks

_BOX = 24  # samples across the box round the peak, which is enough to judge the coils by
_ALIKE_AT_CENTRE = 0.02  # the spread of the entries' peaks over their mean; spokes all measure the same k = 0
_FAINT_PEAK, _CLEAR_PEAK = 1.5, 10  # heights between which an axis may belong to the grid or not


def make_no_trajectory_error(name: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name} {shape} lacks the central peak of Cartesian k-space along two adjacent axes; name the "
        "trajectory of radial or spiral samples, or give a layout such as coil,y,x if it is a grid all the same."
    )


def infer_cartesian_kspace(
    name: str, array: np.ndarray, order: Order, layout: str | None, counts: Collection[int] = ()
) -> KSpace:
    """Return the array as a grid, with its axes as `layout` or else its content tells."""
    require_memory(32 * array.size, f"Reading {name}", "split it into frames")
    squeezed = array.squeeze()
    peaks = find_peaks(squeezed)
    if layout:
        roles, notes = _assign_roles_from_layout(name, array.shape, layout, find_grid_axes(peaks)), []
    else:
        roles, doubt = _infer_roles(name, squeezed, order, peaks, counts)
        notes = list(make_axes_notes(name, roles, squeezed.shape, doubt))
    kspace = arrange_grid(name, squeezed, roles, order, peaks)
    samples, moved = _correct_half_fov_shift(
        kspace.samples, roles.count("sample"), _is_in_corners(roles, peaks)
    )
    return replace(kspace, samples=samples, notes=(*notes, *kspace.notes, *moved))


def arrange_grid(
    name: str, array: np.ndarray, roles: Sequence[str], order: Order, peaks: dict[int, KSpacePeak]
) -> KSpace:
    """Return the array as (frames..., coils, grid...) with k = 0 in the middle."""
    grid = [axis for axis, role in enumerate(roles) if role == "sample"]
    notes = Notes()
    if flat := [str(array.shape[axis]) for axis in grid if axis not in peaks]:
        notes.warn(
            "no-central-peak",
            f"{name} has no central peak along its axis of {' or '.join(flat)}, so it may be no Cartesian "
            "k-space there; check its layout, or name its trajectory.",
        )
    if _is_in_corners(roles, peaks):
        array = np.fft.fftshift(array, grid)
        notes.note("peak-centred", f"The peak of {name} lay in the corners, and was moved to the centre.")
    else:
        array, padded = _pad_partial_fourier(array, {axis: peaks[axis] for axis in grid if axis in peaks})
        notes += padded
    frames = [axis for axis, role in enumerate(roles) if role in FRAME_ROLES][:: -1 if order == "F" else 1]
    coils = [axis for axis, role in enumerate(roles) if role == "coil"]
    samples = np.ascontiguousarray(array.transpose(frames + coils + grid), np.complex64)
    return KSpace(
        samples if coils else np.expand_dims(samples, len(frames)),
        None,
        frame_axes=tuple(roles[axis] for axis in frames),
        options={"shape": [array.shape[axis] for axis in grid]},
        notes=tuple(notes),
    )


def _assign_roles_from_layout(name: str, shape: tuple[int, ...], layout: str, peaked: list[int]) -> list[str]:
    words = set(parse_layout(layout))
    if words & {"spoke", "arm"}:
        raise InputError(
            f"The layout of {name} has spokes or arms, whose places are unknown; name the trajectory."
        )
    ways = [way for way in match_layout(layout, shape) if way.count("sample") in (2, 3)]
    if not ways:
        raise make_layout_error(
            layout, name, shape, "name each axis, with two or three for the grid, or name the trajectory"
        )
    if not peaked and not words & {"x", "y", "z", "kx", "ky", "kz"}:
        raise make_no_trajectory_error(name, shape)
    return max(ways, key=lambda way: [axis for axis, role in enumerate(way) if role == "sample"] == peaked)


def _infer_roles(
    name: str, array: np.ndarray, order: Order, peaks: dict[int, KSpacePeak], counts: Collection[int]
) -> tuple[list[str], str]:
    """Return the role of each axis, and what remains in doubt."""
    grid = find_grid_axes(peaks)
    spare = [axis for axis in range(array.ndim) if axis not in grid][:: -1 if order == "F" else 1]
    if not grid or any(_is_spoke_axis(array, axis, grid) for axis in spare):
        raise make_no_trajectory_error(name, array.shape)
    places = [np.arange(n) - n // 2 for n in (min(array.shape[axis], _BOX) for axis in grid)]
    index = np.ix_(
        *((peaks[axis].place + p) % array.shape[axis] for axis, p in zip(grid, places, strict=True))
    )
    middle = array.transpose(spare + grid)[(..., *index)]
    k = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, len(grid))
    choice = find_coil_axis(middle.reshape(*middle.shape[: len(spare)], -1), k, counts)
    roles = ["sample" if axis in grid else "frame" for axis in range(array.ndim)]
    if choice.axis is not None:
        roles[spare[choice.axis]] = "coil"
    for axis in (axis for axis in spare if grid[0] < axis < grid[-1]):
        # Only coils may lie between a grid's axes. Spokes do too, but they agree at k = 0.
        tops = np.abs(np.moveaxis(middle, spare.index(axis), 0))
        tops = np.nanmax(tops.reshape(len(tops), -1), axis=1)
        if roles[axis] != "coil" or not choice.is_sure or tops.std() < _ALIKE_AT_CENTRE * tops.mean():
            raise make_no_trajectory_error(name, array.shape)
    if not choice.is_sure:
        return roles, "the data do not settle which are coils"
    return roles, _describe_grid_ambiguity(array, roles, peaks, grid)


def _describe_grid_ambiguity(
    array: np.ndarray, roles: list[str], peaks: dict[int, KSpacePeak], grid: list[int]
) -> str:
    """Return a doubt if a plane may be a volume, or a volume a plane with coils."""
    if len(grid) == 2 and array.ndim > 2:
        for axis, peak in find_peaks(array, least=_FAINT_PEAK).items():
            if roles[axis] == "frame" and peak.place == array.shape[axis] // 2:
                return f"the axis of {array.shape[axis]} has a low peak, and may belong to the grid"
    if len(grid) == 3:
        axis = min(grid, key=lambda axis: peaks[axis].height)
        peak = peaks[axis]
        if peak.height < _CLEAR_PEAK and (peak.is_at_end or peak.place != array.shape[axis] // 2):
            return f"the axis of {array.shape[axis]} has a low peak, and may hold coils"
    return ""


def _is_spoke_axis(array: np.ndarray, axis: int, grid: list[int]) -> bool:
    """Tell a stack of stars, which peaks along two axes too: its spokes agree at k = 0 and soon part."""
    if len(grid) == 3 or array.shape[axis] < 8:
        return False
    top = np.unravel_index(np.nanargmax(np.abs(array)), array.shape)
    planes = array[tuple(slice(None) if i in (axis, *grid) else at for i, at in enumerate(top))]
    planes = np.moveaxis(planes, sorted([axis, *grid]).index(axis), 0)
    lines = planes[:, top[grid[0]]], planes[:, :, top[grid[1]]]
    # All spokes share the whole line through k = 0 across the stack, but not the line along them.
    spreads = [
        np.linalg.norm(np.abs(line).std(axis=0)) / np.linalg.norm(np.abs(line).mean(axis=0)) for line in lines
    ]
    return bool(max(spreads) > 0.05 and min(spreads) < 0.2 * max(spreads))


def _is_in_corners(roles: Sequence[str], peaks: dict[int, KSpacePeak]) -> bool:
    ends = [peak.is_at_end for axis, peak in peaks.items() if roles[axis] == "sample"]
    return len(ends) > 1 and all(ends)


def _pad_partial_fourier(
    array: np.ndarray, peaks: dict[int, KSpacePeak]
) -> tuple[np.ndarray, list[Diagnostic]]:
    """Add the zeros that a partial Fourier scan was stored without. A phase ramp shifts the peak far less."""
    widths, notes = [(0, 0)] * array.ndim, Notes()
    for axis, peak in peaks.items():
        n = array.shape[axis]
        if abs(peak.place - n // 2) > max(2, n / 16) and not peak.is_at_end:
            half = max(peak.place, n - peak.place)
            widths[axis] = (half - peak.place, half + peak.place - n)
            notes.note(
                "partial-fourier-padded",
                f"The peak lies at {peak.place} of {n} samples, as in a partial Fourier scan, "
                f"so that axis was filled up to {2 * half} with zeros.",
            )
    return np.pad(array, widths) if notes else array, notes


def _correct_half_fov_shift(
    samples: np.ndarray, ndim: int, was_in_corners: bool
) -> tuple[np.ndarray, list[Diagnostic]]:
    """Undo the shift by half the field that an FFT leaves when it counts the pixels from the first."""
    axes = range(-ndim, 0)
    known = np.nan_to_num(samples, posinf=0, neginf=0)
    known /= np.abs(known).max() or 1
    power = np.vdot(known, known).real or 1
    # The product of neighbours is the mean of cos(2 pi x / field) over the object, so it is negative at the edges.
    middling = [np.vdot(known, np.roll(known, 1, axis)).real / power for axis in axes]
    # Whoever did not shift the result of the FFT has seldom shifted its input.
    if not (np.mean(middling) < 0.05 if was_in_corners else max(middling) < -0.1):
        return samples, []
    for axis in axes:
        n = samples.shape[axis]
        ramp = np.exp(2j * math.pi * (np.arange(n) - n // 2) * (n // 2) / n).astype(np.complex64)
        samples = samples * ramp.reshape(-1, *(1,) * (-axis - 1))
    return samples, [
        make_note(
            "half-field-shift-corrected",
            "The object lay in the image's corners, and was moved by half the field of view.",
        )
    ]
