"""Assembly of a scanner's readouts into frames of k-space, for both ISMRMRD and twix files.

Calibration lines fill in the lines that undersampling left out. If they are a separate reference scan, whose contrast
may differ, they give the sensitivity maps and nothing else. Noise readouts become the noise scan, and all other
readouts, such as navigators, are left out.
"""

import math
from dataclasses import replace

import numpy as np

from ...algorithms.core import Diagnostic, InputError, Notes, require_memory
from .._acquisitions import EncodingHeader, Readouts, Role, Space
from .._measurements import KSpace
from ..infer._kspace_readouts import find_central_step, find_echo_centers
from ._constants import MAX_REFERENCE_POWER_RATIO, REFERENCE_PROBES, REFERENCE_TOLERANCE
from ._frames import FrameIndex, index_frames
from ._sampling import (
    assemble_non_cartesian,
    choose_grid_size,
    count_image_axes,
    fill_grid,
    is_cartesian,
    resolve_output_space,
)

_IMAGING = (Role.IMAGE, Role.IMAGE_AND_CALIBRATION)


def assemble_kspace(readouts: Readouts, encoding: EncodingHeader, name: str) -> KSpace:
    """Return the k-space of the file `name`: a grid if the scan is Cartesian, or else along its trajectory."""
    notes = Notes()
    total = len(readouts)
    heads = readouts.heads
    readouts = readouts.where((heads["count"] > heads["discard"].sum(axis=1)) & (heads["coils"] > 0))
    imaging = readouts.with_role(*_IMAGING)
    coils = _count_coils(imaging, name)
    is_grid = encoding.kind == "cartesian" and is_cartesian(imaging)
    if readouts.positions is None:
        if encoding.kind not in ("cartesian", "epi"):
            raise InputError(f"{name} stores no trajectory; convert it again with the trajectory attached.")
        is_grid = True
    is_volume = (
        bool(np.ptp(imaging.heads["step"][:, 1])) if is_grid else count_image_axes(imaging, encoding)[0] == 3
    )
    space = encoding.output or encoding.encoded
    thickness = None if space is None or space.field is None else float(space.field[2] / space.matrix[2])
    frames = index_frames(imaging.heads, thickness, is_volume, notes)

    lines = imaging
    if is_grid:
        lines = readouts.where(readouts.heads["coils"] == coils).with_role(*_IMAGING, Role.CALIBRATION)
        kspace = _assemble_cartesian(lines, frames, encoding, 3 if is_volume else 2, name, notes)
    else:
        kspace = assemble_non_cartesian(imaging, frames, encoding, name, notes)
    noise_readouts = readouts.with_role(Role.NOISE)
    if unused := total - len(lines) - len(noise_readouts):
        notes.note(
            "readouts-left-out",
            f"{unused:,} readouts that are no part of the image, such as navigators, were left out.",
        )
    noise = _collect_noise(noise_readouts, coils, notes)
    notes += _warn_of_missing_corrections(readouts, frames, encoding)

    in_patient = frames.slices.in_patient
    if in_patient is not None and encoding.is_mirrored:
        in_patient = in_patient * np.array([[-1], [-1], [-1 if is_volume else 1], [1]])
    return replace(
        kspace,
        noise=noise,
        frame_axes=frames.axes,
        slice_step=frames.slices.step,
        in_patient=in_patient,
        unit="mm" if kspace.field_of_view else "",
        notes=tuple(dict.fromkeys(notes)),
    )


def _count_coils(imaging: Readouts, name: str) -> int:
    counts = np.unique(imaging.heads["coils"])
    if not len(counts):
        raise InputError(f"{name} has no imaging readouts; choose the file of the scan itself.")
    if len(counts) > 1:
        raise InputError(
            f"The imaging readouts of {name} have from {counts[0]} to {counts[-1]} coils; "
            "export each set of coils as a file of its own."
        )
    return int(counts[0])


def _assemble_cartesian(
    lines: Readouts, frames: FrameIndex, encoding: EncodingHeader, ndim: int, name: str, notes: Notes
) -> KSpace:
    """Return the lines on a grid (frames..., coils, grid...), with the options that crop it to the output space."""
    encoded = encoding.encoded or encoding.output
    output = encoding.output or encoding.encoded
    if encoded is None or output is None or encoded.matrix[:ndim].min() < 2:
        raise InputError(
            f"The header of {name} states no matrix for its {ndim} encoded axes; export it again."
        )
    lines = _center_counters(lines, encoding, encoded, ndim, name, notes)
    imaging = lines.with_role(*_IMAGING)
    calibration = lines.with_role(Role.CALIBRATION)
    output, overscan = resolve_output_space(
        imaging, encoded, output if output.matrix[:ndim].min() > 1 else encoded, ndim, notes
    )
    options = {"shape": output.matrix[:ndim].tolist(), "overscan": overscan[:ndim].tolist()}

    maps = None
    if len(calibration) and (
        encoding.has_separate_reference or _is_separate_reference(calibration, imaging, frames)
    ):
        maps = _estimate_reference_maps(lines, frames, options["shape"], options["overscan"], name, notes)
    elif len(calibration):
        taken = set(_list_line_keys(imaging))
        is_new = np.array([key not in taken for key in _list_line_keys(calibration)])
        imaging = replace(imaging, heads=np.r_[imaging.heads, calibration.heads[is_new]])
    sizes = choose_grid_size(imaging, np.r_[encoded.matrix[:ndim], 1][:3])
    grid = fill_grid(imaging, frames.index_of(imaging.heads), sizes, name)
    return KSpace(
        grid.reshape(*frames.shape, -1, *sizes[:ndim]),
        None,
        field_of_view=None if output.field is None else tuple(output.field[:ndim].tolist()),
        sensitivities=maps,
        options=options,
    )


def _center_counters(
    lines: Readouts, encoding: EncodingHeader, encoded: Space, ndim: int, name: str, notes: Notes
) -> Readouts:
    """Return the readouts with their lines, partitions and samples counted from k = 0."""
    imaging = lines.with_role(*_IMAGING)
    if not np.ptp(imaging.heads["step"][:, 0]):
        raise InputError(
            f"All imaging readouts of {name} count as the same line, so their positions in k-space are unknown; "
            "export them with their line counters or their trajectory."
        )
    heads = lines.heads.copy()
    heads["step"] -= [
        find_central_step(imaging, i, encoding.centre[i], encoded.matrix[i + 1], notes) for i in (0, 1)
    ]
    return find_echo_centers(Readouts(heads[(heads["step"][:, 1] == 0) | (ndim == 3)], lines.values), notes)


def _collect_noise(noise_readouts: Readouts, coils: int, notes: Notes) -> np.ndarray | None:
    """Return the noise readouts that have the scan's coils, as (coils, n), or None."""
    fitting = noise_readouts.where(noise_readouts.heads["coils"] == coils)
    if others := len(noise_readouts) - len(fitting):
        notes.note(
            "noise-scan-mismatch",
            f"{others:,} noise readouts were left out, since they do not have the scan's {coils} coils.",
        )
    return np.concatenate([fitting.samples(i) for i in range(len(fitting))], axis=1) if len(fitting) else None


def _warn_of_missing_corrections(
    readouts: Readouts, frames: FrameIndex, encoding: EncodingHeader
) -> list[Diagnostic]:
    """Return warnings of what the scanner's own reconstruction would have corrected."""
    heads = readouts.with_role(*_IMAGING).heads
    notes = Notes()
    frame_of = frames.index_of(heads)
    alternates = np.intersect1d(frame_of[heads["is_reversed"]], frame_of[~heads["is_reversed"]]).size
    if encoding.kind == "epi" and readouts.positions is None:
        notes.warn(
            "epi-uncorrected",
            "This is an echo-planar scan, whose ghosts and ramp sampling are not corrected; "
            "expect a copy of the object half a field of view away, and distortion along the readout.",
        )
    elif alternates and len(readouts.with_role(Role.PHASE_CORRECTION)):
        notes.warn(
            "phase-correction-unused",
            "The lines alternate in direction and the file's phase-correction readouts are not used; "
            "expect ghosts along the phase axis.",
        )
    if encoding.slices_at_once > 1:
        notes.warn(
            "simultaneous-slices",
            f"{encoding.slices_at_once} slices were excited at once and are not separated, so each image "
            "shows them on top of each other.",
        )
    return notes


def _list_line_keys(lines: Readouts) -> list[tuple[int, ...]]:
    """Return a key for each readout, which is equal for those that measure the same line of the same frame."""
    return list(map(tuple, np.c_[lines.heads["frame"], lines.heads["step"]].tolist()))


def _is_separate_reference(calibration: Readouts, imaging: Readouts, frames: FrameIndex) -> bool:
    """Tell whether calibration lines show signs of being another scan than the imaging lines.

    The signs are frames or readout lengths of their own, or other values than the imaging lines have at the same
    positions.
    """
    lengths = calibration.heads["count"]
    if (frames.index_of(calibration.heads) < 0).any() or not np.isin(lengths, imaging.heads["count"]).all():
        return True
    known = {key: i for i, key in enumerate(_list_line_keys(imaging))}
    pairs = [(i, known[key]) for i, key in enumerate(_list_line_keys(calibration)) if key in known]
    pairs.sort(key=lambda pair: np.abs(calibration.heads["step"][pair[0]]).sum())
    start, stop = calibration.spans()
    other_start, other_stop = imaging.spans()
    parts = []
    for i, j in pairs[:REFERENCE_PROBES]:
        k = np.arange(max(start[i], other_start[j]), min(stop[i], other_stop[j]))
        one = calibration.line(i)[:, k - start[i]].astype(complex)
        other = imaging.line(j)[:, k - other_start[j]].astype(complex)
        parts.append([np.abs(k), *(np.sum(np.abs(z) ** 2, axis=0) for z in (one, other, one - other))])
    if not parts:
        return False
    radius, one, other, difference = np.concatenate(parts, axis=1)
    # Noise is as strong at the ends of a readout as at the echo, and a change of contrast is not.
    noise = difference[radius >= np.quantile(radius, 0.75)].mean()
    differs = difference.mean() - noise > max(noise, REFERENCE_TOLERANCE**2 * other.mean())
    return bool(
        differs or max(one.sum(), other.sum()) > MAX_REFERENCE_POWER_RATIO * min(one.sum(), other.sum())
    )


def _estimate_reference_maps(
    lines: Readouts,
    frames: FrameIndex,
    shape: list[int],
    overscan: list[float],
    name: str,
    notes: Notes,
) -> np.ndarray | None:
    """Return `KSpace.sensitivities` from the earliest reference scan of each slice."""
    counters = frames.slices.counters
    coils = int(lines.heads["coils"][0])
    count = len(frames) if "frame" in frames.axes else len(counters)
    require_memory(
        8 * (2 * count + 4) * coils * math.prod(shape), f"The coil maps of {name}", "split it by slice"
    )
    maps = []
    for counter in counters:
        block = _grid_reference(lines.where(lines.heads["frame"][:, -1] == counter), len(shape), name)
        if block is None:
            notes.warn(
                "reference-scan-incomplete",
                "The separate reference scan lacks a fully sampled center for some slice, so it gives no sensitivity "
                "maps, and undersampled data may alias.",
            )
            return None
        maps.append(_compute_sensitivities(*block, shape, overscan))
    notes.note(
        "reference-scan-used",
        "The calibration lines are a separate reference scan; they gave the coil maps and nothing else.",
    )
    stack = np.stack(maps)
    if "frame" in frames.axes:
        return stack[frames.slice_of]
    sizes = [n if kind == "slice" else 1 for n, kind in zip(frames.shape, frames.axes, strict=True)]
    return stack.reshape(*sizes, coils, *shape) if len(maps) > 1 else stack[0]


def _grid_reference(lines: Readouts, ndim: int, name: str) -> tuple[np.ndarray, list[int]] | None:
    """Return one slice's reference scan as (coils, grid...), and the half widths of its fully sampled center.

    Return None if there is no such center.
    """
    own = lines.with_role(Role.CALIBRATION)
    if not len(own):
        return None
    earliest = np.unique(own.heads["frame"], axis=0)[0]
    own, shared = (
        part.where((part.heads["frame"] == earliest).all(axis=1))
        for part in (own, lines.with_role(Role.IMAGE_AND_CALIBRATION))
    )
    taken = set(_list_line_keys(own))
    heads = np.r_[
        own.heads, shared.heads[np.array([key not in taken for key in _list_line_keys(shared)], bool)]
    ]
    low = heads["step"].min(axis=0)
    high = heads["step"].max(axis=0)
    # Some reference scans count their lines from 0.
    heads["step"] -= np.where((low < 0) & (high > 0), 0, (low + high + 1) // 2)
    lines = Readouts(heads, lines.values)
    measured = set(map(tuple, heads["step"].tolist()))
    start, stop = lines.spans()
    half_widths = [int(min(-start.max(), stop.min() - 1))]
    for step in ((1, 0), (0, 1))[: ndim - 1]:  # along the lines, and in 3D along the partitions
        n = 0
        while {(n * step[0], n * step[1]), (-n * step[0], -n * step[1])} <= measured:
            n += 1
        half_widths.append(n - 1)
    if min(half_widths) < 1:
        return None
    grid = fill_grid(lines, np.zeros(len(lines), int), choose_grid_size(lines, np.ones(3, int)), name)[0]
    return grid if ndim == 3 else grid[..., 0], half_widths


def _compute_sensitivities(
    grid: np.ndarray, half_widths: list[int], shape: list[int], overscan: list[float]
) -> np.ndarray:
    """Return the Hann-tapered center's coil images on the output's pixels, over their root sum of squares."""
    periods = np.rint(np.multiply(shape, overscan))
    half_widths = [min(half_widths[0], math.ceil(half_widths[1] * periods[0] / periods[1])), *half_widths[1:]]
    center = [slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(grid.shape[1:], half_widths, strict=True)]
    images = grid[(slice(None), *center)]
    for half, size, period in zip(half_widths, shape, periods, strict=True):
        k = np.arange(-half, half + 1)
        x = np.arange(size) - size // 2
        fourier_matrix = np.cos(np.pi / 2 * k / (half + 1))[:, None] ** 2 * np.exp(
            2j * np.pi * np.outer(k, x) / period
        )
        images = np.tensordot(images, fourier_matrix.astype(np.complex64), (1, 0))
    images /= np.abs(images).max() or 1  # the squares of raw values may leave single precision
    total = np.linalg.norm(images, axis=0)
    return images / np.where(total > 0, total, 1)
