"""One slice: choosing the way, fitting, and saying how well it went."""

from dataclasses import replace

import numpy as np

from ..core import Diagnostic, Progress, Result, announce, make_note, span
from ..inverse import rms
from ._fitting import fit_slice
from ._judging import judged
from ._options import Options
from ._slice import Slice
from ._survey import Rim
from ._way import Cost, choose_way
from .preparation._signal import more_consistent, whole_views

_CUPPING = 0.035, 0.06  # of the outermost rays' value over their offset, as on textured objects


def reconstruct_slice(data: Slice, options: Options, progress: Progress) -> Result:
    """Reconstruct with `options`, choosing those that are left open."""
    notes: list[Diagnostic] = []
    data, options, rim = without_background(data, options, notes)
    kind, is_chosen = "lines" if data.layout is None else "scan", options.algorithm.is_automatic
    options, candidates = choose_way(data, options, kind, Cost.of(data, rim.is_cut_off), notes)
    if options.algorithm.is_iterative:
        solution = fit_slice(data, options, candidates, rim.is_cut_off, span(progress, 0, 0.98))
    else:
        solution = options.algorithm.load()(data, options, is_chosen, rim.is_cut_off, span(progress, 0, 0.98))
    announce("Checking the fit")
    fit, warnings = judged(data, rim, solution)
    if options.uncertainty and rim.is_cut_off:
        errors = solution.maps["uncertainty"]
        solution.maps["uncertainty"] = np.hypot(errors, _truncation_error(data), dtype=np.float32)
    notes += [*solution.notes, *warnings]
    return Result(solution.image, vars(solution.options), solution.scores, solution.maps, tuple(notes), fit)


def _truncation_error(data: Slice) -> np.ndarray:
    """Return the error of guessing what lies beyond the outermost rays: a level, and a rise towards the rim."""
    offset, _, values = data.sample()
    reach, (x, y) = np.abs(offset).max(), data.grid.coordinates()
    height = rms(values[np.abs(offset) > 0.95 * reach]) / reach
    return height * (_CUPPING[0] + _CUPPING[1] * np.minimum(np.hypot(x, y) / reach, 1) ** 4)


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
