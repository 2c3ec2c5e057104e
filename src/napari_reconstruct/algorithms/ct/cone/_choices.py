"""Choosing a cone beam's options, and the verdict on it.

Seen from above, a detector row is a fan, and in the plane of the source it is exactly one. So the judges of single
slices serve here too, and a search needs only a thin band of rows.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core import Diagnostic, InputError, Progress, has_code, make_warning, span
from ...inverse import Constraints, Solution, cross_validate, rounded
from .._direct import by_fbp, true_noise_share, window_for
from .._fitting import with_margin
from .._judging import judged
from .._one_slice import without_background
from .._options import METHODS, Options, chosen_slices
from .._slice import Slice
from .._way import Cost, choose_way
from ..geometry._angles import check_angles
from ..geometry._cone_beam import ConeBeam, check_values
from ..geometry._layout import Layout
from ..geometry._plausibility import off_axis_warnings, refuse_far_off
from ..geometry._projections import FAINT, Given, Projections, holds_object, typical
from ._judging import about_the_cone
from ._volume import Volume, default_size

_BYTES_A_VOXEL = 12  # of a direct slab and its copy in the result
_SEARCHED = 12  # slices
_HEAVIER = 1.5  # times the weight that predicts best, since rays average away the grain of single voxels
# A step of tv on two cores, for each ray in each plane and for each voxel; the steps of a search and of a fit.
_RAY_SECONDS, _VOXEL_SECONDS, _SEARCH_STEPS, _FIT_STEPS = 1.1e-9, 3e-8, 300, 70
_PATCH_PIXELS = 2.0  # what a voxel costs the patch prior, in pixels


class Settled(NamedTuple):
    volume: Volume
    scores: dict[str, float]
    notes: list[Diagnostic]


def volume_of(values: Any, beam: ConeBeam, mask: Any, support: Any, options: Options) -> Volume:
    """Return the volume with its size fixed, without a look at the values."""
    scan = values if isinstance(values, Projections) else Given.of(values, mask, "the values")
    check_values(beam, scan.shape)
    if len(scan.shape) > 3:
        raise InputError(f"The values have shape {scan.shape}; give a cone beam one scan at a time.")
    if beam.detector_shape[1] < 3:
        raise InputError("The detector has fewer than 3 cells; give the views, rows and cells in that order.")
    if "cone" not in options.algorithm.takes:
        raise InputError(
            f"The method {options.method} takes single slices; for a cone beam use {METHODS.name_those_taking('cone')}."
        )
    shape, voxel = default_size(beam, options.shape, options.pixel_size)
    taken = None if options.slices is None else chosen_slices(options.slices, shape[0])
    slices = None if taken is None else (taken.start, taken.stop)
    volume = Volume(
        scan,
        beam,
        replace(options, shape=shape, pixel_size=voxel, slices=slices),
        Constraints.of(options.bounds, support, shape),
    )
    cone, n_bytes = volume.cone, _BYTES_A_VOXEL * len(volume.wanted) * math.prod(shape[1:])
    if options.shape is None:
        refuse_far_off(
            cone.axis_gap, cone.cells, n_bytes, "The rotation axis", "check `center`, or give a shape"
        )
    if np.size(options.shape or 1) < 3:
        remedy = "check `center_row`, or give a shape with its slices"
        refuse_far_off(cone.plane_gap, max(cone.rows, cone.cells), n_bytes, "The central ray", remedy)
    return volume


def _geometry_warnings(volume: Volume) -> list[Diagnostic]:
    cone = volume.cone
    warnings = off_axis_warnings(cone.axis_gap) + volume.voxel_size_warnings()
    if cone.plane_gap > max(cone.rows, cone.cells):
        warnings.append(
            make_warning(
                "center-row-off-detector",
                f"The central ray lies {cone.plane_gap:,.6g} rows off the detector, so no ray passes through the "
                "slices about the plane of the source; check `center_row`.",
            )
        )
    return warnings


def settled(volume: Volume, progress: Progress) -> Settled:
    """Choose the options that are left open."""
    options, cone, notes = volume.options, volume.cone, check_angles(volume.beam.angles)
    replace(volume, options=replace(options, method="fbp", uncertainty=False)).require_room()
    notes += _geometry_warnings(volume)
    strengths = volume.scan.strengths()
    seen = volume.rows_for(volume.whole.part(volume.wanted.start, volume.wanted.stop))
    if not seen:
        raise InputError("No ray passes through these slices; check `center_row`, the pixel size and slices.")
    row = seen.start + typical(strengths[seen.start : seen.stop], cone.center_row - seen.start)
    plane = volume.plane
    is_in_plane = abs(plane - cone.center_row) <= 1 and bool(holds_object(strengths, FAINT)[round(plane)])
    as_given = replace(volume, options=replace(options, background=0.0))
    data = fan_at(as_given, plane if abs(row - plane) <= 1 else row)
    if data.known.sum() < 3:
        raise InputError(
            "Fewer than 3 rays of a row are usable; give more, or check the mask and the NaN values."
        )
    data, options, rim = without_background(data, options, notes)
    volume = replace(volume, options=options)

    half = math.ceil(_SEARCHED / 2 * cone.rows_a_slice(data.grid))
    band = range(max(min(row - half, cone.rows - 2 * half), 0), min(max(row + half, 2 * half), cone.rows))
    is_chosen = options.algorithm.is_automatic
    options, candidates = choose_way(data, options, "cone", _cost(volume, band, rim.is_cut_off), notes)
    middle = fan_at(volume, plane) if is_in_plane and abs(row - plane) > 1 else data
    if options.algorithm.is_iterative:
        options = with_margin(data, options, rim.is_cut_off, span(progress, 0, 0.1))
        solution = _search(replace(volume, options=options), band, candidates, span(progress, 0.1, 1))
    else:
        window = window_for(true_noise_share(data)) if options.filter == "auto" else options.filter
        options = replace(options, filter=window)
        solution = by_fbp(middle, replace(options, uncertainty=False), is_chosen, rim.is_cut_off, progress)
        # No single slice gives the rays of a row outside the plane of the source.
        solution = replace(solution, options=options, scores=solution.scores if is_in_plane else {})
    volume = replace(volume, options=solution.options)
    volume.require_room()
    warnings = judged(middle, rim, solution, is_in_plane)[1]
    is_explained = has_code(warnings, "poor-fit")
    notes += [*solution.notes, *warnings, *about_the_cone(volume, strengths, seen, is_explained)]
    return Settled(volume, solution.scores, notes)


def fan_at(volume: Volume, row: float) -> Slice:
    """Return a row of the detector, which may lie between two, as a slice."""
    lines, (first, share) = volume.cone.fan(), divmod(row, 1)
    rows = volume.rows(int(first), int(first) + 2)
    values = rows[:, 0] + np.float32(share) * (rows[:, 1] - rows[:, 0])
    values = np.where(np.isnan(values), np.fmax(rows[:, 0], rows[:, 1]), values)
    constraints = volume.constraints
    if constraints.support is not None:
        constraints = replace(constraints, support=constraints.support[volume.slice_at(round(row))])
    return Slice(values, lines, Layout.of(lines), volume.whole.grid, constraints)


def _search(volume: Volume, band: range, candidates: list[str], progress: Progress) -> Solution:
    volume.require_room()
    solution = cross_validate(volume.problem(band), volume.options, candidates, progress)
    if volume.options.regularization is None and (weight := solution.options.regularization) is not None:
        solution.options = replace(solution.options, regularization=rounded(_HEAVIER * weight))
    return solution


def _cost(volume: Volume, band: range, is_cut_off: bool) -> Cost:
    cone, grid, widening = volume.cone, volume.whole.grid, 1.5 if is_cut_off else 1

    def work(rows: range) -> np.ndarray:
        voxels = widening**2 * math.prod(grid.shape) * volume.around(rows).depth if rows else 0
        crossings = len(cone.views) * cone.cells * len(rows) * widening * max(grid.shape)
        return np.array([_RAY_SECONDS * crossings + _VOXEL_SECONDS * voxels, _PATCH_PIXELS * voxels])

    search = work(band)
    fit = sum(
        work(volume.rows_for(volume.whole.part(part.start, part.stop))) for part in volume.parts(fits=True)
    )
    return Cost(_SEARCH_STEPS * search[0], _FIT_STEPS * fit[0], (search[1], fit[1]))  # type: ignore[index]
