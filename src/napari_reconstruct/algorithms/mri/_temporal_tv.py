"""Reconstruction of a time series in one fit, with total variation along time as well as in space.

Each frame thereby borrows the samples of its neighbors.
"""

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
from ._constants import (
    SERIES_FAST_ITERATIONS,
    SERIES_FINAL_STOPPING,
    SERIES_INITIAL_WEIGHTS,
    SERIES_MAX_SEARCH_FRAMES,
    SERIES_TRIAL_STOPPING,
    SERIES_WARMUP_ITERATIONS,
)
from ._data import Frame
from ._method_choice import estimate_iteration_seconds
from ._options import MriOptions
from .encoding._encoding import SeriesEncoding, encode, group_blocks
from .preparation._coils import Coils
from .preparation._kspace_center import estimate_kspace_noise
from .preparation._sensitivity_maps import root_sum_of_squares
from .preparation._whitening_and_compression import mix_coils


def reconstruct_series(
    frames: list[Frame], coils: Coils, options: MriOptions, progress: Progress, check: bool
) -> Solution:
    """Return the frames' images, with the coils combined."""
    problem = _make_problem(frames, coils)
    solution = Solution(np.empty(0), options)
    level = float(np.quantile(np.abs(problem.backproject().mean(axis=0)), 0.95)) or 1.0
    fit_start = 0.0  # of the progress
    fit_end = 0.5 if options.uncertainty and check else 1.0

    if unset := [name for name in SERIES_INITIAL_WEIGHTS if getattr(options, name) is None]:
        initial: dict[str, Any] = {
            name: round_significant(SERIES_INITIAL_WEIGHTS[name] * level) for name in unset
        }
        options = replace(options, **initial)
        count = min(len(frames), SERIES_MAX_SEARCH_FRAMES)
        seconds = estimate_iteration_seconds(frames[0].sampling, len(problem.data))
        if is_affordable(options.effort, 250 * seconds * count, 100 * seconds * len(frames), solution.notes):
            announce_stage("Cross-validating the weights")
            first = (len(frames) - count) // 2
            split = _make_problem(frames[first : first + count], coils).split()
            fit_start = 0.65 * fit_end
            options, error = _tune_weights(split, level, options, unset, subprogress(progress, 0, fit_start))
            solution.scores["held_back_error"] = error
        else:
            options = replace(options, iterations=options.iterations or SERIES_FAST_ITERATIONS)
    text = f"The {len(frames):,} frames were reconstructed together, with total variation along time."
    solution.notes.note("frames-joint", text)

    fit = partial(_fit, problem, level, options)
    image = fit(problem.data, None, stage("Reconstructing the frames together", progress, fit_start, fit_end))
    solution.scores["residual"] = problem.residual(image)

    sensitivities = problem.operator.frames[0].coils
    if fit_end < 1:
        noise = estimate_kspace_noise(frames[0].sampling, problem.data[:, : len(frames[0].sampling)])
        reference = ReferenceImage(image, fit, problem.groups().draw_split()[1])
        errors = estimate_uncertainty(problem, reference, fit, noise, subprogress(progress, fit_end, 1))
        solution.maps["uncertainty"] = np.stack(
            [coils.to_image_scale(root_sum_of_squares(sensitivities.split_sets(each))) for each in errors]
        )
    image = np.stack([coils.combine(sensitivities.forward(each), options.algorithm) for each in image])
    if options.kspace:
        solution.maps["kspace"] = image[np.newaxis]
    return replace(solution, image=image, options=options)


def _make_problem(frames: list[Frame], coils: Coils) -> Problem[SeriesEncoding]:
    """Return the joint problem of all frames. Each frame holds out different blocks of k-space."""

    def split_frames() -> HoldOutGroups:
        is_held_out = [
            group_blocks(frame.sampling, 1).draw_split(seed)[1] for seed, frame in enumerate(frames)
        ]
        return HoldOutGroups(np.where(np.concatenate(is_held_out), ALWAYS_HELD_OUT, NEVER_HELD_OUT), 0.0)

    encodings = tuple(encode(replace(frame.sampling, is_single_coil=False), coils.maps) for frame in frames)
    return Problem(
        SeriesEncoding(encodings),
        np.concatenate([mix_coils(coils.mixing, frame.samples) for frame in frames], axis=-1)
        * encodings[0].scale,
        np.concatenate([frame.sampling.density_weights for frame in frames]),
        splitter=split_frames,
    )


def _tune_weights(
    split: Split[SeriesEncoding], level: float, options: MriOptions, names: list[str], progress: Progress
) -> BestCandidate[MriOptions]:
    """Cross-validate the named weights one after the other, each fit warm-started from the last."""
    solver = PrimalDual(split.training, split.training.estimate_bound(progress), level, has_time=True)

    def validate(name: str, weight: Any, report: Progress) -> float:
        return split.validate(
            _run_primal_dual(
                solver, replace(options, **{name: weight}), StoppingRule(*SERIES_TRIAL_STOPPING), report
            )
        )

    error = split.validate(
        _run_primal_dual(
            solver, options, StoppingRule(SERIES_WARMUP_ITERATIONS), subprogress(progress, 0, 0.2)
        )
    )
    for name, report in zip(
        names, (subprogress(progress, 0.2, 0.6), subprogress(progress, 0.6, 1)), strict=False
    ):
        best: BestCandidate[Any] = choose_scale(
            getattr(options, name), 1 / 2.5, (1e-4 * level, level), partial(validate, name), progress=report
        )
        options = replace(options, **{name: best.candidate})
        error = best.error
    return BestCandidate(options, error)


def _fit(
    problem: Problem[SeriesEncoding],
    level: float,
    options: MriOptions,
    data: np.ndarray,
    kept: np.ndarray | None,
    progress: Progress,
) -> np.ndarray:
    """Return the images (frames, *shape) from a cold start, fitted to `data` or to its `kept` samples."""
    problem = replace(problem, data=data) if kept is None else replace(problem, data=data).subset(kept)
    solver = PrimalDual(problem, problem.estimate_bound(progress), level, has_time=True)
    return _run_primal_dual(
        solver,
        options,
        StoppingRule(options.iterations) if options.iterations else StoppingRule(*SERIES_FINAL_STOPPING),
        progress,
    )


def _run_primal_dual(
    solver: PrimalDual, options: MriOptions, stop: StoppingRule, progress: Progress
) -> np.ndarray:
    solver.time_weight = options.time_weight or 0.0
    return run_solver(solver, options.regularization or 0.0, stop, progress)
