"""What MRI adds to the shared priors: CG-SENSE, and the patch prior's allowances."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ...core import Notes, Progress
from ...inverse import (
    BestCandidate,
    PlugAndPlay,
    Prior,
    Problem,
    Split,
    choose_stop,
    is_patch_prior_suitable,
    round_significant,
)
from .._options import MriOptions
from ..encoding._encoding import Encoding, make_cg_sense, restrict_to_support, solve_least_squares
from ..encoding._sampling import GridSampling

_STOPS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)
# Held-back samples leave holes near the centre, which a scan has not, and which total variation fills faster.
_ALLOWANCE = 0.15
_WITH_ROUGH_PHASE = -0.03  # the filter cannot take that off, and draws dark lines along it
# On a grid they lie on measured lines, which hardly see the noise that unfolding adds, and so ask for too little.
_UNFOLDING = 1.25


class CgSense(Prior):
    """Weighted least squares, for as many steps as held-back samples gain by."""

    def fit(self, problem: Problem[Encoding], options: MriOptions, progress: Progress) -> np.ndarray:
        assert options.iterations
        return solve_least_squares(
            restrict_to_support(problem, options.support), options.iterations, progress
        )

    def tune(
        self, split: Split[Encoding], options: MriOptions, progress: Progress
    ) -> BestCandidate[MriOptions]:
        kept, held = (
            restrict_to_support(split.training, options.support),
            restrict_to_support(split.validation, options.support),
        )
        iterates = make_cg_sense(kept).iterates(0.0, _STOPS[-1])
        steps, error = choose_stop(iterates, _STOPS, held.error, patience=2, gain=0.01, progress=progress)
        return BestCandidate(replace(options, iterations=steps), error)


def limit_to_sampled(image: np.ndarray, encoding: Encoding) -> np.ndarray:
    """Beyond the trajectory's rim the data say nothing, and what a linear solver puts there is noise."""
    axes = range(-image.ndim, 0)
    spectrum = fft.fftn(encoding.coils.split_sets(image), axes=axes) * encoding.sampling.covered
    return fft.ifftn(spectrum, axes=axes).reshape(image.shape)


class MriPlugAndPlay(PlugAndPlay):
    def tune(
        self, split: Split[Encoding], options: MriOptions, progress: Progress
    ) -> BestCandidate[MriOptions]:
        options, error = super().tune(split, options, progress)
        if isinstance(split.training.operator.sampling, GridSampling) and len(split.training.data) > 1:
            options = replace(
                options, regularization=round_significant(_UNFOLDING * (options.regularization or 0))
            )
        return BestCandidate(options, error)

    def is_beaten(self, split: Split[Encoding]) -> bool:
        return False

    def is_preferred(self, split: Split[Encoding], error: float, best_error: float, notes: Notes) -> bool:
        assert split.baseline is not None
        return is_patch_prior_suitable(
            split, _WITH_ROUGH_PHASE if _has_rough_phase(split.baseline.best.image) else _ALLOWANCE, notes
        )


def _has_rough_phase(image: np.ndarray) -> bool:
    """Tell whether blurring by three pixels cancels half of the image in a twentieth of the object."""
    size = ndimage.gaussian_filter(np.abs(image), 3.0)
    cancels = np.abs(ndimage.gaussian_filter(image, 3.0)) < 0.5 * size
    return bool(np.square(size[cancels]).sum() > 0.05 * np.square(size).sum())
