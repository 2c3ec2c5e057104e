"""A time series in one fit: total variation along time lets each frame borrow the samples of its neighbours."""

from dataclasses import replace

import numpy as np

from ..core import Diagnostic, Progress, announce, make_note, span
from ..inverse import (
    Likeness,
    PrimalDual,
    Problem,
    Split,
    Stop,
    affordable,
    choose_scale,
    rounded,
    run_solver,
    uncertainty_map,
)
from ._choice import step_seconds
from ._options import Options
from ._placed import Frame, Placed
from .encoding._encoding import SeriesEncoding, encode
from .encoding._problem import MriProblem, group_blocks
from .preparation._centre import noise_of
from .preparation._coils import Coils
from .preparation._maps import root_sum_of_squares
from .preparation._mixing import mixed

_IN_TIME, _IN_SPACE = 0.06, 0.003  # the weights to start from, as shares of the image's level
_FIRST, _TRIAL, _FINAL, _FAST = Stop(40), Stop(25, 1e-3), Stop(120, 4e-4), Stop(40)
_MOST_SEARCHED = 12  # frames


def is_one_series(placed: Placed, axis: int) -> bool:
    """Frames gain from each other if they have gaps, and in different places."""
    options, count = placed.options, placed.frames.stack[axis]
    if "series" not in options.algorithm.takes or options.series == "apart":
        return False
    if options.series == "together" or options.time_weight is not None:
        return True
    middle = placed.middle
    others = [
        (*middle[:axis], t % count, *middle[axis + 1 :])
        for t in range(middle[axis], middle[axis] + min(count, 3))
    ]
    return (
        count > 2
        and placed.differ(others)
        and placed.frame(middle, options.overscan).sampling.is_undersampled
    )


def solved_together(
    frames: list[Frame],
    coils: Coils,
    options: Options,
    notes: list[Diagnostic],
    progress: Progress,
    judge: bool,
) -> tuple[np.ndarray, Options, dict[str, float], dict[str, np.ndarray]]:
    """Return the images, the options with the weights, scores and maps."""
    problem, scores = _problem(frames, coils), {}
    first = np.abs(problem.operator.adjoint(problem.density * problem.data).mean(axis=0))
    level, start = float(np.quantile(first, 0.95)) or 1.0, 0.0
    step, searched = step_seconds(frames[0].sampling, len(problem.data)), min(len(frames), _MOST_SEARCHED)
    if options.time_weight is None or options.regularization is None:
        if affordable(options.effort, 250 * step * searched, 100 * step * len(frames), notes):
            announce("Tuning on held-back samples")
            middle, start = frames[(len(frames) - searched) // 2 :][:searched], 0.65
            split = _split(_problem(middle, coils), middle)
            options, scores["held_back_error"] = _tuned(split, level, options, span(progress, 0, start))
        else:
            options = replace(
                _with_usual_weights(options, level), iterations=options.iterations or _FAST.steps
            )
    notes.append(
        make_note(
            "frames-joint",
            f"The {len(frames):,} frames were reconstructed together, with total variation along time.",
        )
    )
    announce("Reconstructing the frames together")
    end = 0.5 if options.uncertainty and judge else 1.0
    image = _fit(problem, level, options, span(span(progress, 0, end), start, 1))
    scores["residual"], maps, encoding = problem.residual(image), {}, problem.operator.frames[0]
    if end < 1:
        errors = _uncertainty(problem, frames, image, level, options, span(progress, end, 1))
        maps["uncertainty"] = np.stack(
            [coils.on_scale_of_image(root_sum_of_squares(encoding.coils.by_sets(e))) for e in errors]
        )
    seen = (encoding.coils.forward(part) for part in image)
    return np.stack([coils.combined(each, options.algorithm) for each in seen]), options, scores, maps


def _problem(frames: list[Frame], coils: Coils) -> Problem[SeriesEncoding]:
    assert coils.maps is not None
    parts = [
        MriProblem.of(
            encode(replace(frame.sampling, alone=False), coils.maps),
            mixed(coils.mixing, frame.samples),
            frame.sampling.density,
        )
        for frame in frames
    ]
    return Problem(
        SeriesEncoding(tuple(part.operator for part in parts)),
        np.concatenate([part.data for part in parts], axis=-1),
        np.concatenate([part.density for part in parts]),
    )


def _held(frames: list[Frame]) -> np.ndarray:
    return np.concatenate(
        [group_blocks(frame.sampling, 1).parts(seed)[1] for seed, frame in enumerate(frames)]
    )


def _split(problem: Problem[SeriesEncoding], frames: list[Frame]) -> Split[SeriesEncoding]:
    held = _held(frames)
    return Split(problem.subset(~held), problem.subset(held), float(1 - held.mean()))


def _with_usual_weights(options: Options, level: float) -> Options:
    return replace(
        options,
        time_weight=rounded(_IN_TIME * level) if options.time_weight is None else options.time_weight,
        regularization=rounded(_IN_SPACE * level)
        if options.regularization is None
        else options.regularization,
    )


def _tuned(
    split: Split[SeriesEncoding], level: float, asked: Options, progress: Progress
) -> tuple[Options, float]:
    """Walk along one weight and then the other, each fit going on from the last."""
    options, kept, error = _with_usual_weights(asked, level), split.kept, 0.0
    solver = PrimalDual(kept, kept.estimate_bound(progress), level, has_time=True)

    def error_of(options: Options, stop: Stop, report: Progress) -> float:
        solver.time_weight = options.time_weight or 0.0
        return split.judge(run_solver(solver, options.regularization or 0.0, stop, report))

    error_of(options, _FIRST, span(progress, 0, 0.2))
    for name, report in (
        ("time_weight", span(progress, 0.2, 0.6)),
        ("regularization", span(progress, 0.6, 1)),
    ):
        if getattr(asked, name) is None:
            weight, error = choose_scale(
                getattr(options, name),
                1 / 2.5,
                (1e-4 * level, level),
                lambda weight, report, name=name, options=options: error_of(
                    replace(options, **{name: weight}), _TRIAL, report
                ),  # type: ignore[misc]
                progress=report,
            )
            options = replace(options, **{name: weight})  # type: ignore[arg-type]
    return options, error


def _fit(problem: Problem[SeriesEncoding], level: float, options: Options, progress: Progress) -> np.ndarray:
    solver = PrimalDual(problem, problem.estimate_bound(progress), level, has_time=True)
    solver.time_weight = options.time_weight or 0.0
    return run_solver(
        solver,
        options.regularization or 0.0,
        Stop(options.iterations) if options.iterations else _FINAL,
        progress,
    )


def _uncertainty(
    problem: Problem[SeriesEncoding],
    frames: list[Frame],
    image: np.ndarray,
    level: float,
    options: Options,
    progress: Progress,
) -> np.ndarray:
    def again(data: np.ndarray, kept: np.ndarray | None, report: Progress) -> np.ndarray:
        other = replace(problem, data=data)
        return _fit(other if kept is None else other.subset(kept), level, options, report)

    noise = noise_of(frames[0].sampling, problem.data[:, : len(frames[0].sampling)])
    return uncertainty_map(problem, Likeness(image, again, _held(frames)), again, noise, progress)
