"""What MRI adds to the shared iterative methods: CG-SENSE (Pruessmann and others), and the patch prior's tuning."""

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
from .._constants import (
    CG_CHECKPOINTS,
    PATCH_PRIOR_ALLOWANCE,
    PATCH_PRIOR_ROUGH_PHASE_ALLOWANCE,
    PATCH_PRIOR_UNFOLDING_FACTOR,
)
from .._options import MriOptions
from ..encoding._encoding import Encoding, make_cg_sense, restrict_to_support, solve_least_squares
from ..encoding._sampling import GridSampling


class CgSense(Prior):
    """Density-weighted least squares, stopped early by cross-validation."""

    def fit(self, problem: Problem[Encoding], options: MriOptions, progress: Progress) -> np.ndarray:
        assert options.iterations
        return solve_least_squares(
            restrict_to_support(problem, options.support), options.iterations, progress
        )

    def tune(
        self, split: Split[Encoding], options: MriOptions, progress: Progress
    ) -> BestCandidate[MriOptions]:
        training = restrict_to_support(split.training, options.support)
        validation = restrict_to_support(split.validation, options.support)
        iterates = make_cg_sense(training).iterates(0.0, CG_CHECKPOINTS[-1])
        steps, error = choose_stop(
            iterates, CG_CHECKPOINTS, validation.error, patience=2, gain=0.01, progress=progress
        )
        return BestCandidate(replace(options, iterations=steps), error)


def limit_to_sampled(image: np.ndarray, encoding: Encoding) -> np.ndarray:
    """Zero k-space beyond the sampled region, where what a linear solver puts is only noise."""
    axes = range(-image.ndim, 0)
    spectrum = fft.fftn(encoding.coils.split_sets(image), axes=axes) * encoding.sampling.covered
    return fft.ifftn(spectrum, axes=axes).reshape(image.shape)


class MriPlugAndPlay(PlugAndPlay):
    """The patch prior, with corrections for the biases of cross-validation in k-space."""

    def tune(
        self, split: Split[Encoding], options: MriOptions, progress: Progress
    ) -> BestCandidate[MriOptions]:
        options, error = super().tune(split, options, progress)
        if isinstance(split.training.operator.sampling, GridSampling) and len(split.training.data) > 1:
            options = replace(
                options,
                regularization=round_significant(
                    PATCH_PRIOR_UNFOLDING_FACTOR * (options.regularization or 0)
                ),
            )
        return BestCandidate(options, error)

    def is_beaten(self, split: Split[Encoding]) -> bool:
        return False

    def is_preferred(self, split: Split[Encoding], error: float, best_error: float, notes: Notes) -> bool:
        assert split.baseline is not None
        return is_patch_prior_suitable(
            split,
            PATCH_PRIOR_ROUGH_PHASE_ALLOWANCE
            if _has_rough_phase(split.baseline.best.image)
            else PATCH_PRIOR_ALLOWANCE,
            notes,
        )


def _has_rough_phase(image: np.ndarray) -> bool:
    """Tell whether blurring by three pixels cancels half of the image in a twentieth of the object."""
    magnitude = ndimage.gaussian_filter(np.abs(image), 3.0)
    cancels = np.abs(ndimage.gaussian_filter(image, 3.0)) < 0.5 * magnitude
    return bool(np.square(magnitude[cancels]).sum() > 0.05 * np.square(magnitude).sum())
