"""Reconstructing a cone beam: choosing its options, checking it, and its volume in memory.

Seen from above, a detector row is a fan, and in the plane of the source it is exactly one. So the checks of single
slices serve here too, and a search needs only a thin band of rows.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...core import (
    Diagnostic,
    Index,
    InputError,
    Notes,
    Progress,
    Result,
    assemble,
    execute,
    has_code,
    make_warning,
    require_memory,
    subprogress,
)
from ...inverse import Constraints, Solution, cross_validate, round_significant
from .._constants import (
    CONE_FIT_ITERATIONS,
    CONE_RAY_SECONDS,
    CONE_SEARCH_ITERATIONS,
    CONE_SEARCH_SLICES,
    CONE_VOXEL_SECONDS,
    CONE_WEIGHT_FACTOR,
    MAX_CONE_ANGLE,
    MAX_MISSING_IN_ROW,
    MIN_MISSING_ROWS,
    PATCH_PIXELS_PER_VOXEL,
    REVERSED_MISMATCH_RATIO,
    SHORT_SCAN_TOLERANCE,
)
from .._diagnostics import check_slice
from .._fbp_slice import choose_window, estimate_fbp_noise, reconstruct_fbp
from .._geometry_checks import FIND_CENTER, REVERSE_ROTATION
from .._method_choice import CostEstimate, choose_ct_method
from .._options import METHODS, CtOptions, resolve_slice_range
from .._slice import SliceProblem
from .._stack import choose_margin, remove_background_offset
from ..geometry._angles import AngularCoverage, check_angles
from ..geometry._grid import check_axis_on_detector, refuse_if_off_detector
from ..geometry._lines import ConeBeam, Lines, check_values
from ..geometry._projections import (
    FAINT_ROW_LEVEL,
    ProjectionArray,
    Projections,
    average_over_rows,
    choose_reference_row,
    find_object_rows,
)
from ..geometry._regular_scan import ScanLayout
from ..preparation._center_of_rotation import estimate_center
from ._volume import ConeVolume, resolve_volume_size

_BYTES_PER_VOXEL = 12  # of a direct slab and its copy in the result


def reconstruct_volume(
    values: Any, beam: ConeBeam, mask: Any, support: Any, options: CtOptions, progress: Progress
) -> Result:
    volume = make_cone_volume(values, beam, mask, support, options)
    shape = (len(volume.wanted), *volume.whole.grid.shape)
    require_memory(
        (1 + options.uncertainty) * np.dtype(volume.scan.dtype).itemsize * math.prod(shape),
        f"A volume of {' x '.join(f'{n:,}' for n in shape)} voxels",
        "choose a smaller shape or some slices, or let the command write it to a file",
    )
    search_fraction = 0.4 if options.algorithm.is_iterative else 0.02
    volume, scores, notes = resolve_cone_options(volume, subprogress(progress, 0, search_fraction))
    slabs = volume.partition()

    def solve(index: Index, report: Progress) -> Result:
        result = volume.solve_slab(slabs, index, report)
        if index == (shape[0] // 2 // slabs.size[0],):
            scores.update(result.scores)
        return result

    results = execute(slabs, solve, subprogress(progress, search_fraction, 1))
    arrays = assemble(
        results, lambda _: np.empty(shape, volume.scan.dtype), lambda index, _: slabs.tile(index).inner
    )
    return Result(arrays.pop(""), vars(volume.options), scores, arrays, tuple(notes))


class ResolvedVolume(NamedTuple):
    volume: ConeVolume
    scores: dict[str, float]
    notes: Notes


def make_cone_volume(values: Any, beam: ConeBeam, mask: Any, support: Any, options: CtOptions) -> ConeVolume:
    """Return the volume with its size fixed, without a look at the values."""
    scan = values if isinstance(values, Projections) else ProjectionArray.of(values, mask, "the values")
    check_values(beam, scan.shape)
    if len(scan.shape) > 3:
        raise InputError(f"The values have shape {scan.shape}; give a cone beam one scan at a time.")
    if beam.detector_shape[1] < 3:
        raise InputError(
            "The detector has fewer than 3 columns; give the views, rows and columns in that order."
        )
    if "cone" not in options.algorithm.takes:
        raise InputError(
            f"The method {options.method} takes single slices; for a cone beam use {METHODS.name_those_taking('cone')}."
        )
    shape, voxel = resolve_volume_size(beam, options.shape, options.pixel_size)
    taken = None if options.slices is None else resolve_slice_range(options.slices, shape[0])
    slices = None if taken is None else (taken.start, taken.stop)
    volume = ConeVolume(
        scan,
        beam,
        replace(options, shape=shape, pixel_size=voxel, slices=slices),
        Constraints.of(options.bounds, support, shape),
    )
    cone = volume.cone
    n_bytes = _BYTES_PER_VOXEL * len(volume.wanted) * math.prod(shape[1:])
    if options.shape is None:
        refuse_if_off_detector(
            cone.axis_gap, cone.n_columns, n_bytes, "The rotation axis", "check `center`, or give a shape"
        )
    if np.size(options.shape or 1) < 3:
        remedy = "check `center_row`, or give a shape with its slices"
        refuse_if_off_detector(
            cone.plane_gap, max(cone.rows, cone.n_columns), n_bytes, "The central ray", remedy
        )
    return volume


def _check_geometry(volume: ConeVolume) -> list[Diagnostic]:
    cone = volume.cone
    warnings = Notes(check_axis_on_detector(cone.axis_gap) + volume.check_voxel_size())
    if cone.plane_gap > max(cone.rows, cone.n_columns):
        warnings.warn(
            "center-row-off-detector",
            f"The central ray lies {cone.plane_gap:,.6g} rows off the detector, so no ray passes through the "
            "slices about the plane of the source; check `center_row`.",
        )
    return warnings


def resolve_cone_options(volume: ConeVolume, progress: Progress) -> ResolvedVolume:
    """Choose the options that are left open."""
    options = volume.options
    cone = volume.cone
    notes = Notes(check_angles(volume.beam.angles))
    replace(volume, options=replace(options, method="fbp", uncertainty=False)).require_working_memory()
    notes += _check_geometry(volume)

    # Take the background, truncation and noise from one detector row that shows the object.
    strengths = volume.scan.strengths()
    seen = volume.rows_for(volume.whole.part(volume.wanted.start, volume.wanted.stop))
    if not seen:
        raise InputError("No ray passes through these slices; check `center_row`, the pixel size and slices.")
    row = seen.start + choose_reference_row(strengths[seen.start : seen.stop], cone.center_row - seen.start)
    plane = volume.plane
    is_in_plane = abs(plane - cone.center_row) <= 1 and bool(
        find_object_rows(strengths, FAINT_ROW_LEVEL)[round(plane)]
    )
    as_given = replace(volume, options=replace(options, background=0.0))
    data = extract_fan_slice(as_given, plane if abs(row - plane) <= 1 else row)
    if data.known.sum() < 3:
        raise InputError(
            "Fewer than 3 rays of a row are usable; give more, or check the mask and the NaN values."
        )
    data, options, edges = remove_background_offset(data, options, notes)
    volume = replace(volume, options=options)

    # Choose the method and its parameters, on a band of rows around that one.
    half = math.ceil(CONE_SEARCH_SLICES / 2 * cone.rows_per_slice(data.grid))
    band = range(max(min(row - half, cone.rows - 2 * half), 0), min(max(row + half, 2 * half), cone.rows))
    is_automatic_choice = options.algorithm.is_automatic
    options, candidates = choose_ct_method(
        data, options, "cone", _estimate_cost(volume, band, edges.is_truncated), notes
    )
    middle = extract_fan_slice(volume, plane) if is_in_plane and abs(row - plane) > 1 else data
    if options.algorithm.is_iterative:
        options = choose_margin(data, options, edges.is_truncated, subprogress(progress, 0, 0.1))
        solution = _cross_validate_band(
            replace(volume, options=options), band, candidates, subprogress(progress, 0.1, 1)
        )
    else:
        window = choose_window(estimate_fbp_noise(data)) if options.filter == "auto" else options.filter
        options = replace(options, filter=window)
        solution = reconstruct_fbp(
            middle, replace(options, uncertainty=False), is_automatic_choice, edges.is_truncated, progress
        )
        # No single slice gives the rays of a row outside the plane of the source.
        solution = replace(solution, options=options, scores=solution.scores if is_in_plane else {})
    volume = replace(volume, options=solution.options)
    volume.require_working_memory()

    warnings = check_slice(middle, edges, solution, is_in_plane)[1]
    has_poor_fit = has_code(warnings, "poor-fit")
    notes += [*solution.notes, *warnings, *_check_cone_beam(volume, strengths, seen, has_poor_fit)]
    return ResolvedVolume(volume, solution.scores, notes)


def extract_fan_slice(volume: ConeVolume, row: float) -> SliceProblem:
    """Return a row of the detector, which may lie between two, as a slice."""
    lines = volume.cone.fan()
    first, fraction = divmod(row, 1)
    rows = volume.rows(int(first), int(first) + 2)
    values = rows[:, 0] + np.float32(fraction) * (rows[:, 1] - rows[:, 0])
    values = np.where(np.isnan(values), np.fmax(rows[:, 0], rows[:, 1]), values)
    constraints = volume.constraints
    if constraints.support is not None:
        constraints = replace(constraints, support=constraints.support[volume.slice_at(round(row))])
    return SliceProblem(values, lines, ScanLayout.of(lines), volume.whole.grid, constraints)


def _cross_validate_band(
    volume: ConeVolume, band: range, candidates: list[str], progress: Progress
) -> Solution:
    volume.require_working_memory()
    solution = cross_validate(volume.problem(band), volume.options, candidates, progress)
    if volume.options.regularization is None and (weight := solution.options.regularization) is not None:
        solution.options = replace(
            solution.options, regularization=round_significant(CONE_WEIGHT_FACTOR * weight)
        )
    return solution


def _estimate_cost(volume: ConeVolume, band: range, is_truncated: bool) -> CostEstimate:
    cone = volume.cone
    grid = volume.whole.grid
    widening = 1.5 if is_truncated else 1

    def work(rows: range) -> np.ndarray:
        voxels = widening**2 * math.prod(grid.shape) * volume.around(rows).depth if rows else 0
        crossings = len(cone.views) * cone.n_columns * len(rows) * widening * max(grid.shape)
        return np.array(
            [CONE_RAY_SECONDS * crossings + CONE_VOXEL_SECONDS * voxels, PATCH_PIXELS_PER_VOXEL * voxels]
        )

    search = work(band)
    fit = sum(
        work(volume.rows_for(volume.whole.part(part.start, part.stop))) for part in volume.parts(fits=True)
    )
    return CostEstimate(CONE_SEARCH_ITERATIONS * search[0], CONE_FIT_ITERATIONS * fit[0], (search[1], fit[1]))  # type: ignore[index]


def _check_cone_beam(
    volume: ConeVolume, strengths: np.ndarray, seen: range, has_poor_fit: bool
) -> list[Diagnostic]:
    """Return the diagnostics that are specific to cone beams.

    `seen` are the rows that the volume draws on. With `has_poor_fit`, a geometry error has been named already, and
    no other is looked for.
    """
    cone = volume.cone
    notes = Notes()
    rows = np.flatnonzero(find_object_rows(strengths) & (strengths > 0))
    rows = rows[(rows >= seen.start) & (rows < seen.stop)]
    if rows.size and (rows[0] == 0 or rows[-1] == cone.rows - 1):
        notes.note(
            "axial-truncation",
            "The object extends beyond the detector's rows, so the first and last slices are less certain.",
        )
    if (coarseness := cone.rows_per_slice(volume.whole.grid)) > 1.9:
        notes.note(
            "coarse-voxels",
            f"A voxel spans {coarseness:.2g} detector pixels; leave `shape` and `pixel_size` open for all detail.",
        )
    if volume.beam._may_be_fans and abs(coarseness - 1) * cone.rows > 1:
        notes.warn(
            "cone-or-fans",
            f"The {cone.rows} rows were taken as one cone beam, whose slices lie {coarseness:.2g} rows apart, but "
            "they fit separate fan beams as well. Set `separate_fans` for a slice from each row, or turn it off.",
        )
    angle = math.atan(
        np.abs(rows - cone.center_row).max(initial=0) * cone.row_pitch / cone.source_to_detector
    )
    if angle > MAX_CONE_ANGLE:
        notes.warn(
            "wide-cone-angle",
            f"The object reaches {np.degrees(angle):.0f} degrees from the plane of the source. A circular scan "
            "does not measure all that lies there, so horizontal edges blur and small features read too low; "
            f"trust the slices within {np.degrees(MAX_CONE_ANGLE):.0f} degrees, or scan from farther away.",
        )
    views, some, frames = volume.scan.read_overview()
    sinogram = average_over_rows(frames)
    notes += [*_check_missing_rows(volume, some, frames, seen), *_check_short_scan(volume, sinogram)]
    return notes if has_poor_fit else [*notes, *_check_opposing_views(volume, views, sinogram)]


def _check_short_scan(volume: ConeVolume, sinogram: np.ndarray) -> list[Diagnostic]:
    """Warn if FDK lacks part of 180 degrees plus the fan angle. A missing wedge has its own warning."""
    cone = volume.cone
    size = np.nan_to_num(np.abs(sinogram)).max(axis=0)
    reach = np.abs(np.flatnonzero(size > 0.1 * size.max()) - cone.center).max(initial=0) * cone.pitch
    covered, needed = np.degrees(
        [
            AngularCoverage.of(cone.views, 2 * np.pi).angular_range,
            np.pi + 2 * math.atan(reach / cone.source_to_detector),
        ]
    )
    if volume.options.algorithm.is_iterative or not 160 < covered < needed - SHORT_SCAN_TOLERANCE:
        return []
    return [
        make_warning(
            "short-scan-incomplete",
            f"The scan turns by {covered:.0f} degrees, but FDK needs {needed:.0f} (180 plus the fan angle), so "
            "the object's outer parts are shaded; the method tv does better.",
        )
    ]


def _check_missing_rows(volume: ConeVolume, rows: range, frames: np.ndarray, seen: range) -> list[Diagnostic]:
    """Warn of the widest band of detector rows that lack many of their rays."""
    unknown = np.isnan(frames)
    unknown = unknown[~unknown.all(axis=(1, 2))][..., ~unknown.all(axis=(0, 1))]
    is_lacking = (
        (unknown.mean(axis=(0, 2)) > MAX_MISSING_IN_ROW) & np.isin(rows, seen)
        if unknown.size
        else np.zeros(1, bool)
    )
    bands = (rows[run] for (run,) in ndimage.find_objects(ndimage.label(is_lacking)[0]))
    if (band := max(bands, key=len, default=None)) is None or len(band) * rows.step < MIN_MISSING_ROWS:
        return []
    first, last = (volume.slice_at(row) for row in (band[0], band[-1]))
    return [
        make_warning(
            "rows-missing",
            f"Detector rows {band[0]} to {band[-1]} lack many of their rays, so slices {first} to {last} and those "
            "beside them are unreliable; check the mask and the NaN values.",
        )
    ]


def _check_opposing_views(volume: ConeVolume, views: slice, sinogram: np.ndarray) -> list[Diagnostic]:
    """Warn if opposite views show a wrong direction of rotation or a wrong center.

    The mean of all rows is about a fan's sinogram, even where the plane of the source shows nothing.
    """
    cone = volume.cone

    def fan(direction: int, center: float) -> Lines:
        return cone._replace(views=direction * cone.views[views], center=center).fan()

    given, reverse = (estimate_center(sinogram, partial(fan, direction)) for direction in (1, -1))
    if given is None:
        return []
    if reverse is not None and reverse.mismatch + 1e-4 < REVERSED_MISMATCH_RATIO * given.mismatch:
        return [
            make_warning(
                "rotation-sense",
                "Opposite views match much better with the direction of rotation reversed; check `clockwise`.",
                REVERSE_ROTATION,
            )
        ]
    tolerance = 1.5 + 5 * given.error + abs(math.tan(volume.beam.tilt)) * cone.rows / 2
    if abs(given.center - cone.center) > tolerance:
        return [
            make_warning(
                "center-mismatch",
                f"Opposite views put the rotation axis near pixel {given.center:.1f}, not {cone.center:.1f}; "
                "check `center`.",
                FIND_CENTER,
            )
        ]
    return []
