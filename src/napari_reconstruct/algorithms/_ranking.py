"""Which method to believe where there is no ground truth: the one that predicts the same held-back data best."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .core._checks import channels_first, missing, missing_pixels
from .core._errors import InputError
from .core._holdout import hold_back, relative_error
from .core._progress import Progress, span
from .core._result import Result
from .ct import Lines, project, reconstruct_ct
from .inpainting import hidden_like, inpaint
from .mri import HeldBack, reconstruct_mri


def rank_ct(values: np.ndarray, lines: Lines, progress: Progress | None = None, **grid: Any) -> list[Result]:
    """Return one slice by each method that takes these lines, the best first. `grid` is shape and pixel_size."""
    known = ~missing(values)
    held = np.zeros(values.shape, bool)
    is_scan = values.ndim == 2 and len(values) >= 10
    # In a scan, a ray's neighbours in its view would give it away.
    held[:] = (
        hold_back(len(values), seed=2)[:, np.newaxis]
        if is_scan
        else hold_back(values.size, seed=2).reshape(values.shape)
    )

    def trial(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        result = reconstruct_ct(values, lines, mask=held, method=method, progress=report, **grid)
        chosen = result.parameters
        predicted = (
            project(result.image, lines[held & known], pixel_size=chosen["pixel_size"]) + chosen["background"]
        )
        return relative_error(predicted, values[held & known]), chosen

    methods = ("tv", "kernel", "art", "fbp") if is_scan else ("tv", "kernel", "art")
    return _ranked(
        methods,
        trial,
        lambda chosen, report: reconstruct_ct(values, lines, progress=report, **chosen),
        progress,
    )


def rank_mri(
    samples: np.ndarray,
    trajectory: np.ndarray,
    progress: Progress | None = None,
    shape: Any = None,
    units: Any = "auto",
) -> list[Result]:
    """Return the image by each method that takes this trajectory, the best first."""
    held = HeldBack(samples, trajectory, shape, units)
    methods = ("tv", "iterative", "gridding", *(("kernel", "rburs") if len(held.shape) == 2 else ()))
    return _ranked(
        methods,
        held.trial,
        lambda chosen, report: reconstruct_mri(
            samples, trajectory, progress=report, **chosen | {"units": units}
        ),
        progress,
    )


def rank_inpainting(
    image: np.ndarray,
    mask: np.ndarray | None,
    progress: Progress | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
) -> list[Result]:
    """Return the fill by each method, the best first."""
    channels = channels_first(image, channel_axis)
    holes = np.asarray(missing_pixels(channels, mask, channel_axis).any(axis=0))
    hidden = hidden_like(holes) if holes.any() else holes
    if not hidden.any():
        raise InputError("The image has no holes, or nothing but holes; choose its mask.")

    def trial(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        result = inpaint(
            image, holes | hidden, method=method, channel_axis=channel_axis, spacing=spacing, progress=report
        )
        predicted = channels_first(result.image, channel_axis)[:, hidden]
        return relative_error(predicted.astype(float), channels[:, hidden].astype(float)), result.parameters

    return _ranked(
        ("patch", "steered", "window"),
        trial,
        lambda chosen, report: inpaint(image, mask, progress=report, **chosen),
        progress,
    )


def _ranked(
    methods: Sequence[str],
    trial: Callable[[str, Progress], tuple[float, dict[str, Any]]],
    final: Callable[[dict[str, Any], Progress], Result],
    progress: Progress | None,
) -> list[Result]:
    """Judge each method without the held-back data, then run it on all with the options that it chose."""
    results = []
    for done, method in enumerate(methods):
        report = span(progress, done / len(methods), (done + 1) / len(methods))
        error, chosen = trial(method, span(report, 0, 0.7))
        result = final(chosen, span(report, 0.7, 1))
        results.append(replace(result, scores=result.scores | {"held_back_error": error}))
    return sorted(results, key=lambda result: result.scores["held_back_error"])
