"""Ranking MRI's methods without a ground truth."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..core import Progress, Result, resolve, span
from ..inverse import hold_back, ranked, relative_error
from ._options import METHODS, Options
from ._reconstruct import reconstruct_mri


def rank_mri(
    samples: np.ndarray, trajectory: np.ndarray | None, progress: Progress | None = None, **shared: Any
) -> list[Result]:
    """Return the image by each method that takes these samples, the best first."""
    held = _HeldBack(samples, trajectory, shared)
    methods = METHODS.list_ranked(held.kind)
    return ranked(
        methods,
        held.trial,
        lambda chosen, report: reconstruct_mri(samples, trajectory, progress=report, **chosen),
        progress,
    )


class _HeldBack:
    """The middle frame's samples, split into those to fit and those to predict.

    A sample amid its readout is too easy to predict, so small patches are held back. So is the rim, because
    much of an image's error lies beyond the trajectory. Each sample counts by its area.
    """

    def __init__(self, samples: np.ndarray, trajectory: np.ndarray | None, shared: dict[str, Any]) -> None:
        from ._series import Series

        series = Series.of(samples, trajectory, None, Options(**resolve(reconstruct_mri, shared)))
        self._options, self._unit = series.options, series.frames.unit
        planned, values, _ = series.placed.frame(series.placed.middle, self._options.overscan)
        sampling = planned.sampling
        _, patch = np.unique(np.floor(sampling.steps / 2), axis=0, return_inverse=True)
        held = hold_back(patch.max() + 1, fraction=0.03)[patch] & (
            sampling.radius > 0.2 * sampling.radius.max()
        )
        held |= sampling.radius > 0.93 * sampling.radius.max()
        self._root = np.sqrt(sampling.areas("auto")[held])
        self._kept, self._judge = planned.subset(~held), planned.subset(held).sampling
        self._fitted, self._held = np.ascontiguousarray(values[:, ~held]), values[:, held]

    @property
    def kind(self) -> str:
        from .encoding._grid import GridSampling

        return "grid" if isinstance(self._judge, GridSampling) else f"{len(self._judge.shape)}D"

    def trial(self, method: Any, progress: Progress) -> tuple[float, dict[str, Any]]:
        """Return the method's relative error on the held-back samples, and the options that it chose."""
        from ._one_frame import solved
        from .encoding._encoding import Fourier
        from .preparation._coils import calibrated
        from .preparation._mixing import mixed

        options = self._options.for_method(method)
        coils = calibrated(self._kept.sampling, self._fitted, None, options, span(progress, 0, 0.1))
        seen = solved(self._kept, mixed(coils.mixing, self._fitted), coils, options, span(progress, 0.1, 1))
        predicted = Fourier(self._judge).forward(seen.images)
        error = relative_error(self._root * predicted, self._root * mixed(coils.mixing, self._held))
        weight = seen.options.regularization
        return error, asdict(replace(seen.options, regularization=weight and weight * self._unit))
