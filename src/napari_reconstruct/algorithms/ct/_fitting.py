"""A slice by a method that fits the rays: choosing the method and its parameters by held-back ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core import Diagnostic, Progress, announce, make_note, span
from ..inverse import Choice, Split, choose, prefers_patches
from ._options import Options
from ._slice import Slice, Solved
from ._survey import margin_for
from .geometry._rays import Rays
from .methods import _kernel, _patch, _tv

_BY_NOISE = (
    0.006  # of the held-back error; in strong noise patch gains this much even where its image is worse
)


def by_fitting(
    data: Slice, options: Options, is_cut_off: bool, tries_patches: bool, progress: Progress
) -> Solved:
    scores: dict[str, float] = {}
    notes: list[Diagnostic] = []
    margin = options.margin
    if margin is None:
        margin = choose_margin(data, options, is_cut_off, span(progress, 0, 0.1))
    problem, options = data.problem(margin), replace(options, margin=margin)
    if options.method in ("auto", "kernel"):
        options = replace(options, solver=_kernel.solver_for(len(problem), options))

    options = tuned(
        lambda: data.split(margin), options, tries_patches, scores, notes, span(progress, 0.1, 0.7)
    )
    announce(f"Reconstructing by {options.method}")
    start = 0.7 if scores else 0.0
    image = options.algorithm.load().fit(problem, options, span(progress, start, 1))
    scores["residual"] = problem.residual(image.astype(np.float32))
    return Solved(data.grid.crop(image) / data.grid.half_width, image, options, scores, notes)


def tuned(
    split: Callable[[], Split[Rays]],
    options: Options,
    tries_patches: bool,
    scores: dict[str, float],
    notes: list[Diagnostic],
    progress: Progress,
) -> Options:
    """Return the options with the open ones chosen, and add to the scores and notes if there were any."""
    if options.method != "auto" and all(
        getattr(options, name) is not None for name in options.algorithm.tuned
    ):
        return options
    options, scores["held_back_error"] = _tune(split(), options, tries_patches, notes, progress)
    if options.algorithm.obeys("nonnegative") and options.nonnegative is False:
        notes.append(make_note("negative-values-allowed", "Negative values are allowed in the image."))
    return options


def _tune(
    split: Split[Rays], options: Options, tries_patches: bool, notes: list[Diagnostic], progress: Progress
) -> Choice[Options]:
    if options.method != "auto":
        announce(f"Tuning {options.method} on held-back rays")
        best = options.algorithm.load().tune(split, options, progress)
        notes += _patch.about_texture(split) if options.method == "patch" else []
        return best
    first = span(progress, 0, 0.5 if tries_patches else 1)
    announce("Trying tv on held-back rays")
    tv = _tv.tune(split, replace(options, method="tv"), span(first, 0, 0.6))
    if options.regularization is not None:
        notes.append(
            make_note(
                "method-chosen", "Chose total variation (tv), because a regularization weight was given."
            )
        )
        return tv
    tried = [tv]
    if len(split.kept.operator.shape) == 2:
        announce("Trying kernel on held-back rays")
        tried.append(
            _kernel.tune(split, replace(options, method="kernel"), span(first, 0.6, 1), rival=tv.error)
        )
    # Few held-back rays can favour any by chance, and then tv is the safer guess.
    by_chance, eligible = min(0.5, 2 / len(split.held)), tried.copy()
    if tries_patches:
        announce("Trying patch on held-back rays")
        own, asked = replace(split), replace(options, method="patch", nonnegative=tv.candidate.nonnegative)
        tried.append(_patch.tune(own, asked, span(progress, 0.5, 1), rival=split))
        eligible += tried[-1:] * prefers_patches(split, own, -_BY_NOISE, notes)
    best = choose(eligible, lambda each, _: each.error, gain=by_chance).candidate
    errors = ", ".join(f"{each.error:.2%} with {each.candidate.method}" for each in tried)
    notes.append(
        make_note("method-chosen", f"Chose {best.candidate.method}. Held-back rays are missed by {errors}.")
    )
    notes += _patch.about_texture(own) if best.candidate.method == "patch" else []
    return best


def choose_margin(data: Slice, options: Options, is_cut_off: bool, progress: Progress) -> float:
    """Widen the grid to what the rays show, and further where held-back rays say that the object goes on."""
    least = margin_for(data.grid, *data.sample())
    if not is_cut_off:
        return least

    def error_of(margin: float, report: Progress) -> float:
        split = data.split(margin)
        trial = replace(options, regularization=_tv.usual_weight(split), nonnegative=False)
        return _tv.tune(split, trial, report).error

    return choose([least, 1.5 * least + 0.25], error_of, gain=0.05, progress=progress).candidate
