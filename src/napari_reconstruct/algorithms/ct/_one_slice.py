"""One slice: choosing the way, fitting, and saying how well it went."""

from dataclasses import asdict, replace

from ..core import Progress, Result, span
from ._direct import by_fbp, suits_fbp
from ._fitting import by_fitting
from ._options import Options
from ._slice import Slice
from ._survey import Rim
from ._uncertainty import uncertainty_map
from .preparation._center import axis_from_centroids


def reconstruct_slice(data: Slice, options: Options, progress: Progress) -> Result:
    """Reconstruct with `options`, choosing those that are left open."""
    notes = []
    offset, _, values = data.sample(20_000)
    rim = Rim.of(offset, values)
    if options.background is None:
        options = replace(options, background=rim.background)
        if rim.background:
            notes.append(
                f"Rays that miss the object read {rim.background:.3g}, which was subtracted as a constant "
                "offset; set background to 0 to keep it."
            )
    if rim.looks_like_counts:
        notes.append("The values fall inside the object, as counts do; convert counts to attenuation first.")
    if rim.is_cut_off:
        notes.append("The object reaches beyond the outermost rays, so values near the rim are less certain.")
    if options.background:
        data = Slice(data.values - options.background, data.lines, data.layout, data.grid)

    is_complete = options.method == "auto" and options.regularization is None and suits_fbp(data)
    work = span(progress, 0, 0.6 if options.uncertainty else 1)
    if options.method == "fbp" or is_complete:
        result = by_fbp(data, options, work)
    else:
        result = by_fitting(data, options, rim.is_cut_off, work)
    error = max(result.scores.values())
    maps = {}
    if options.uncertainty:
        rays = data.problem(0.0).operator
        maps["uncertainty"] = uncertainty_map(rays, result.image, min(error, 0.5), span(progress, 0.6, 1))
    notes += [*result.notes, *_misfit_notes(data, error, rim.is_cut_off)]
    return Result(result.image, asdict(result.options), result.scores, maps, tuple(notes))


def _misfit_notes(data: Slice, error: float, is_cut_off: bool) -> list[str]:
    notes, layout = [], data.layout
    if error > 0.15:
        notes.append(
            f"Poor fit: the image misses the rays by {error:.0%}. They are too few or too noisy, or do not fit "
            "the geometry; check the angles, the centre, the sense of rotation and the calibration."
        )
    if layout is None or is_cut_off or error < 0.01 or len(layout.views) < 4:
        return notes
    if layout.is_parallel and not layout.doubles_the_field:
        axis = axis_from_centroids(data.values, layout.views)
        assumed = -layout.offsets[0] / (layout.offsets[1] - layout.offsets[0])
        if axis is not None and abs(axis.cell - assumed) > max(
            1.0, 0.01 * layout.offsets.size, 5 * axis.standard_error
        ):
            notes.append(
                f"The data do not fit the geometry: they put the rotation axis near cell {axis.cell:.1f}, "
                f"not {assumed:.1f}; check center."
            )
    return notes
