"""A time series in one fit: total variation along time lets each frame borrow the samples of its neighbours."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core import Progress, announce_stage, stage, subprogress
from ..inverse import (
    ALWAYS_HELD_OUT,
    NEVER_HELD_OUT,
    BestCandidate,
    HoldOutGroups,
    PrimalDual,
    Problem,
    ReferenceImage,
    Solution,
    Split,
    StoppingRule,
    choose_scale,
    estimate_uncertainty,
    is_affordable,
    round_significant,
    run_solver,
)
from ._data import Frame
from ._method_choice import estimate_iteration_seconds
from ._options import MriOptions
from .encoding._encoding import SeriesEncoding, encode, group_blocks
from .preparation._coils import Coils
from .preparation._kspace_center import estimate_kspace_noise
from .preparation._sensitivity_maps import root_sum_of_squares
from .preparation._whitening_and_compression import mix_coils

_FIRST_WEIGHTS = {"time_weight": 0.06, "regularization": 0.003}  # as shares of the image's level
_FIRST, _TRIAL, _FINAL, _FAST = (
    StoppingRule(40),
    StoppingRule(25, 1e-3),
    StoppingRule(120, 4e-4),
    StoppingRule(40),
)
_MOST_SEARCHED = 12  # frames


def reconstruct_series(
    frames: list[Frame], coils: Coils, options: MriOptions, progress: Progress, check: bool
) -> Solution:
    """Return the frames' images, with the coils combined."""
    problem, solution = _pose(frames, coils), Solution(np.empty(0), options)
    level = float(np.quantile(np.abs(problem.backproject().mean(axis=0)), 0.95)) or 1.0
    start, end = 0.0, 0.5 if options.uncertainty and check else 1.0
    if open_weights := [name for name in _FIRST_WEIGHTS if getattr(options, name) is None]:
        usual: dict[str, Any] = {
            name: round_significant(_FIRST_WEIGHTS[name] * level) for name in open_weights
        }
        options, searched = replace(options, **usual), min(len(frames), _MOST_SEARCHED)
        step = estimate_iteration_seconds(frames[0].sampling, len(problem.data))
        if is_affordable(options.effort, 250 * step * searched, 100 * step * len(frames), solution.notes):
            announce_stage("Tuning on held-back samples")
            split, start = (
                _pose(frames[(len(frames) - searched) // 2 :][:searched], coils).split(),
                0.65 * end,
            )
            options, solution.scores["held_back_error"] = _tune(
                split, level, options, open_weights, subprogress(progress, 0, start)
            )
        else:
            options = replace(options, iterations=options.iterations or _FAST.steps)
    text = f"The {len(frames):,} frames were reconstructed together, with total variation along time."
    solution.notes.note("frames-joint", text)

    rerun, seen = partial(_fit, problem, level, options), problem.operator.frames[0].coils
    image = rerun(problem.data, None, stage("Reconstructing the frames together", progress, start, end))
    solution.scores["residual"] = problem.residual(image)
    if end < 1:
        noise = estimate_kspace_noise(frames[0].sampling, problem.data[:, : len(frames[0].sampling)])
        like = ReferenceImage(image, rerun, problem.groups().draw_split()[1])
        errors = estimate_uncertainty(problem, like, rerun, noise, subprogress(progress, end, 1))
        solution.maps["uncertainty"] = np.stack(
            [coils.to_image_scale(root_sum_of_squares(seen.split_sets(e))) for e in errors]
        )
    image = np.stack([coils.combine(seen.forward(part), options.algorithm) for part in image])
    if options.kspace:
        solution.maps["kspace"] = image[np.newaxis]
    return replace(solution, image=image, options=options)


def _pose(frames: list[Frame], coils: Coils) -> Problem[SeriesEncoding]:
    """Each frame holds back other blocks of k-space."""

    def split_frames() -> HoldOutGroups:
        held = [group_blocks(frame.sampling, 1).draw_split(seed)[1] for seed, frame in enumerate(frames)]
        return HoldOutGroups(np.where(np.concatenate(held), ALWAYS_HELD_OUT, NEVER_HELD_OUT), 0.0)

    encodings = tuple(encode(replace(frame.sampling, is_single_coil=False), coils.maps) for frame in frames)
    return Problem(
        SeriesEncoding(encodings),
        np.concatenate([mix_coils(coils.mixing, frame.samples) for frame in frames], axis=-1)
        * encodings[0].scale,
        np.concatenate([frame.sampling.density_weights for frame in frames]),
        splitter=split_frames,
    )


def _tune(
    split: Split[SeriesEncoding], level: float, options: MriOptions, names: list[str], progress: Progress
) -> BestCandidate[MriOptions]:
    """Walk along one weight and then the other, each fit going on from the last."""
    solver = PrimalDual(split.training, split.training.estimate_bound(progress), level, has_time=True)

    def error_with(name: str, weight: Any, report: Progress) -> float:
        return split.validate(_run(solver, replace(options, **{name: weight}), _TRIAL, report))

    error = split.validate(_run(solver, options, _FIRST, subprogress(progress, 0, 0.2)))
    for name, report in zip(
        names, (subprogress(progress, 0.2, 0.6), subprogress(progress, 0.6, 1)), strict=False
    ):
        best: BestCandidate[Any] = choose_scale(
            getattr(options, name), 1 / 2.5, (1e-4 * level, level), partial(error_with, name), progress=report
        )
        options, error = replace(options, **{name: best.candidate}), best.error
    return BestCandidate(options, error)


def _fit(
    problem: Problem[SeriesEncoding],
    level: float,
    options: MriOptions,
    data: np.ndarray,
    kept: np.ndarray | None,
    progress: Progress,
) -> np.ndarray:
    problem = replace(problem, data=data) if kept is None else replace(problem, data=data).subset(kept)
    solver = PrimalDual(problem, problem.estimate_bound(progress), level, has_time=True)
    return _run(solver, options, StoppingRule(options.iterations) if options.iterations else _FINAL, progress)


def _run(solver: PrimalDual, options: MriOptions, stop: StoppingRule, progress: Progress) -> np.ndarray:
    solver.time_weight = options.time_weight or 0.0
    return run_solver(solver, options.regularization or 0.0, stop, progress)
