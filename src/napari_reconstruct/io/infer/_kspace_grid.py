"""Cartesian k-space from a bare array: which axes are the grid, the coils and the frames, and where k = 0 lies.

Three common ways of storing it are undone, each with a note: a peak in the corners (no fftshift), partial Fourier
without its zeros, and an object in the image's corners (no ifftshift before the FFT).
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes, make_note, require_memory
from .._measurements import KSpace
from ._constants import (
    CENTRAL_BLOCK_SIZE,
    CLEAR_PEAK_HEIGHT,
    FAINT_PEAK_HEIGHT,
    MAX_SHIFTED_CORRELATION,
    MAX_SPOKE_VARIATION_RATIO,
    MAX_UNCENTERED_CORRELATION,
    MIN_COIL_PEAK_VARIATION,
    MIN_SPOKE_VARIATION,
    MIN_SPOKES,
    PARTIAL_FOURIER_OFFSET,
)
from ._kspace_axes import (
    FRAME_ROLES,
    find_coil_axis,
    make_axes_notes,
    make_layout_error,
    match_layout,
    parse_layout,
)
from ._kspace_sources import KSpacePeak, Order, find_grid_axes, find_peaks, order_slowest_first


def make_no_trajectory_error(name: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name} {shape} lacks the central peak of Cartesian k-space along two adjacent axes; name the "
        "trajectory of radial or spiral samples, or give a layout such as coil,y,x if it is a grid all the same."
    )


def infer_cartesian_kspace(
    name: str, array: np.ndarray, order: Order, layout: str | None, map_coil_counts: Collection[int] = ()
) -> KSpace:
    """Return the array as a grid, with its axes as `layout` or else its content tells."""
    require_memory(32 * array.size, f"Reading {name}", "split it into frames")
    squeezed = array.squeeze()
    peaks = find_peaks(squeezed)
    if layout:
        roles = _assign_roles_from_layout(name, array.shape, layout, find_grid_axes(peaks))
        notes = []
    else:
        roles, ambiguity = _infer_roles(name, squeezed, order, peaks, map_coil_counts)
        notes = list(make_axes_notes(name, roles, squeezed.shape, ambiguity))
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
    if peakless := [str(array.shape[axis]) for axis in grid if axis not in peaks]:
        notes.warn(
            "no-central-peak",
            f"{name} has no central peak along its axis of {' or '.join(peakless)}, so it may not be "
            "Cartesian k-space along that axis, and its FFT no image; check `layout`, or name its trajectory.",
        )
    if _is_in_corners(roles, peaks):
        array = np.fft.fftshift(array, grid)
        notes.note(
            "peak-centred", f"The peak of {name} lay in the corners, and was moved to the center (fftshift)."
        )
    else:
        array, padded = _pad_partial_fourier(array, {axis: peaks[axis] for axis in grid if axis in peaks})
        notes += padded
    frames = order_slowest_first([axis for axis, role in enumerate(roles) if role in FRAME_ROLES], order)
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
    """Return the roles that `layout` gives, preferring the match whose grid is the `peaked` axes.

    Without a peak, only a layout that names x, y or z makes the array a grid, since "sample" may mean spokes too.
    """
    words = set(parse_layout(layout))
    if words & {"spoke", "arm"}:
        raise InputError(
            f"The layout of {name} has spokes or arms, whose positions in k-space are unknown; name the trajectory."
        )
    matches = [match for match in match_layout(layout, shape) if match.count("sample") in (2, 3)]
    if not matches:
        raise make_layout_error(
            layout, name, shape, "name each axis, with two or three for the grid, or name the trajectory"
        )
    if not peaked and not words & {"x", "y", "z", "kx", "ky", "kz"}:
        raise make_no_trajectory_error(name, shape)
    return max(
        matches, key=lambda match: [axis for axis, role in enumerate(match) if role == "sample"] == peaked
    )


def _infer_roles(
    name: str, array: np.ndarray, order: Order, peaks: dict[int, KSpacePeak], map_coil_counts: Collection[int]
) -> tuple[list[str], str]:
    """Return the role of each axis, and a clause on what remains ambiguous, or "".

    The axes with a peak are the grid. Among the others, the block round the peak tells the coils from the frames.
    """
    grid = find_grid_axes(peaks)
    other_axes = order_slowest_first([axis for axis in range(array.ndim) if axis not in grid], order)
    if not grid or any(_is_spoke_axis(array, axis, grid) for axis in other_axes):
        raise make_no_trajectory_error(name, array.shape)
    offsets = [np.arange(n) - n // 2 for n in (min(array.shape[axis], CENTRAL_BLOCK_SIZE) for axis in grid)]
    index = np.ix_(
        *((peaks[axis].position + p) % array.shape[axis] for axis, p in zip(grid, offsets, strict=True))
    )
    block = array.transpose(other_axes + grid)[(..., *index)]
    k = np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1).reshape(-1, len(grid))
    choice = find_coil_axis(block.reshape(*block.shape[: len(other_axes)], -1), k, map_coil_counts)
    roles = ["sample" if axis in grid else "frame" for axis in range(array.ndim)]
    if choice.axis is not None:
        roles[other_axes[choice.axis]] = "coil"
    for axis in (axis for axis in other_axes if grid[0] < axis < grid[-1]):
        # Only coils may lie between a grid's axes. Spokes do too, but they agree at k = 0.
        maxima = np.abs(np.moveaxis(block, other_axes.index(axis), 0))
        maxima = np.nanmax(maxima.reshape(len(maxima), -1), axis=1)
        if (
            roles[axis] != "coil"
            or not choice.is_certain
            or maxima.std() < MIN_COIL_PEAK_VARIATION * maxima.mean()
        ):
            raise make_no_trajectory_error(name, array.shape)
    if not choice.is_certain:
        return roles, "the data do not show clearly which are coils"
    return roles, _describe_grid_ambiguity(array, roles, peaks, grid)


def _describe_grid_ambiguity(
    array: np.ndarray, roles: list[str], peaks: dict[int, KSpacePeak], grid: list[int]
) -> str:
    """Return a clause if a 2D grid with frames may be 3D, or a 3D grid may be 2D with coils; else ""."""
    if len(grid) == 2 and array.ndim > 2:
        for axis, peak in find_peaks(array, min_height=FAINT_PEAK_HEIGHT).items():
            if roles[axis] == "frame" and peak.position == array.shape[axis] // 2:
                return f"the axis of {array.shape[axis]} has a low peak, and may belong to the grid"
    if len(grid) == 3:
        axis = min(grid, key=lambda axis: peaks[axis].height)
        peak = peaks[axis]
        if peak.height < CLEAR_PEAK_HEIGHT and (peak.is_at_end or peak.position != array.shape[axis] // 2):
            return f"the axis of {array.shape[axis]} has a low peak, and may hold coils"
    return ""


def _is_spoke_axis(array: np.ndarray, axis: int, grid: list[int]) -> bool:
    """Tell a stack of stars, which peaks along two axes too: its spokes agree at k = 0 and differ further out."""
    if len(grid) == 3 or array.shape[axis] < MIN_SPOKES:
        return False
    top = np.unravel_index(np.nanargmax(np.abs(array)), array.shape)
    planes = array[tuple(slice(None) if i in (axis, *grid) else at for i, at in enumerate(top))]
    planes = np.moveaxis(planes, sorted([axis, *grid]).index(axis), 0)
    lines = planes[:, top[grid[0]]], planes[:, :, top[grid[1]]]
    # All spokes have in common the whole line through k = 0 across the stack, but not the line along them.
    variations = [
        np.linalg.norm(np.abs(line).std(axis=0)) / np.linalg.norm(np.abs(line).mean(axis=0)) for line in lines
    ]
    return bool(
        max(variations) > MIN_SPOKE_VARIATION
        and min(variations) < MAX_SPOKE_VARIATION_RATIO * max(variations)
    )


def _is_in_corners(roles: Sequence[str], peaks: dict[int, KSpacePeak]) -> bool:
    ends = [peak.is_at_end for axis, peak in peaks.items() if roles[axis] == "sample"]
    return len(ends) > 1 and all(ends)


def _pad_partial_fourier(
    array: np.ndarray, peaks: dict[int, KSpacePeak]
) -> tuple[np.ndarray, list[Diagnostic]]:
    """Add the zeros that a partial Fourier scan was stored without. A phase ramp shifts the peak far less."""
    widths = [(0, 0)] * array.ndim
    notes = Notes()
    for axis, peak in peaks.items():
        n = array.shape[axis]
        if abs(peak.position - n // 2) > max(2, n * PARTIAL_FOURIER_OFFSET) and not peak.is_at_end:
            half = max(peak.position, n - peak.position)
            widths[axis] = (half - peak.position, half + peak.position - n)
            notes.note(
                "partial-fourier-padded",
                f"The peak lies at {peak.position} of {n} samples, as in a partial Fourier scan, "
                f"so that axis was zero-filled to {2 * half}.",
            )
    return np.pad(array, widths) if notes else array, notes


def _correct_half_fov_shift(
    samples: np.ndarray, ndim: int, was_in_corners: bool
) -> tuple[np.ndarray, list[Diagnostic]]:
    """Undo the shift by half the field of view that an FFT leaves when it takes the first pixel as the origin."""
    axes = range(-ndim, 0)
    finite = np.nan_to_num(samples, posinf=0, neginf=0)
    finite /= np.abs(finite).max() or 1
    power = np.vdot(finite, finite).real or 1
    # The product of neighbours is the mean of cos(2 pi x / field) over the object, so it is negative at the edges.
    correlations = [np.vdot(finite, np.roll(finite, 1, axis)).real / power for axis in axes]
    if was_in_corners:  # whoever did not shift the result of the FFT has seldom shifted its input
        is_shifted = np.mean(correlations) < MAX_UNCENTERED_CORRELATION
    else:
        is_shifted = max(correlations) < MAX_SHIFTED_CORRELATION
    if not is_shifted:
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
