"""One slice: choosing the way, fitting, and saying how well it went."""

from dataclasses import asdict, replace

from ..core import Diagnostic, Progress, Result, announce, make_note, span
from ._fitting import by_fitting
from ._judging import judged
from ._options import METHODS, Options
from ._slice import Slice
from ._survey import Rim
from ._uncertainty import slice_uncertainty
from ._way import Cost, way_for
from .preparation._signal import more_consistent, whole_views


def reconstruct_slice(data: Slice, options: Options, progress: Progress) -> Result:
    """Reconstruct with `options`, choosing those that are left open."""
    notes: list[Diagnostic] = []
    data, options, rim = without_background(data, options, notes)
    work = span(progress, 0, 0.5 if options.uncertainty else 0.98)
    cost = Cost.of(data, rim.is_cut_off)
    way = way_for(data, options, cost, notes)
    announce("Reconstructing", cost.of_way(way))
    if not METHODS[way.method].is_iterative:
        solved = METHODS[way.method].load()(data, options, rim.is_cut_off, work)
    else:
        solved = by_fitting(
            data, replace(options, method=way.method), rim.is_cut_off, way.tries_patches, work
        )
    announce("Checking the fit")
    fit, warnings = judged(data, rim, solved)
    maps = {}
    if options.uncertainty:
        announce("Mapping the uncertainty")
        maps["uncertainty"] = slice_uncertainty(data, solved, rim.is_cut_off, span(progress, 0.5, 1))
    return Result(
        solved.image, asdict(solved.options), solved.scores, maps, (*notes, *solved.notes, *warnings), fit
    )


def without_background(data: Slice, options: Options, notes: list[Diagnostic]) -> tuple[Slice, Options, Rim]:
    """Look at the outermost rays, and take off a constant that they show."""
    offset, _, values = data.sample()
    rim, layout = Rim.of(offset, values), data.layout
    if rim.looks_like_counts and layout is not None:
        agreed = more_consistent(*whole_views(data.values, layout.views), not layout.is_parallel)
        rim = Rim(0.0, True, False) if agreed == "attenuation" else rim  # as of a specimen in a wide tube
    if options.background is None:
        options = replace(options, background=rim.background)
        if rim.background:
            notes.append(
                make_note(
                    "offset-subtracted",
                    f"Rays that miss the object read {rim.background:.3g}, which was subtracted as a constant "
                    "offset; set `background` to 0 to keep it.",
                )
            )
    if rim.is_cut_off:
        notes.append(
            make_note(
                "truncated-projections",
                "The object reaches beyond the outermost rays, so values near the rim are less certain.",
            )
        )
    return data.less(options.background), options, rim
