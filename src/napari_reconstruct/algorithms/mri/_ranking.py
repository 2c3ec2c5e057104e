"""Ranking MRI's methods by cross-validation, without a ground truth."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Progress, Result, fill_defaults, subprogress
from ..inverse import draw_holdout, rank_methods, relative_error
from ._constants import RANKING_HOLDOUT_FRACTION, RANKING_MIN_RADIUS, RANKING_PERIPHERY_RADIUS
from ._options import METHODS, MriOptions
from ._reconstruct import reconstruct_mri


def rank_mri(
    samples: np.ndarray, trajectory: np.ndarray | None, progress: Progress | None = None, **shared: Any
) -> list[Result]:
    """Return the image by each method that takes these samples, ranked on held-out samples of the middle frame.

    A sample amid its readout is too easy to predict, so small blocks are held out. So is the periphery, because
    much of an image's error lies beyond the trajectory. Each sample is weighted by its area of k-space.
    """
    from ._data import KSpaceData
    from ._one_frame import solve_coil_images
    from .encoding._encoding import Fourier
    from .encoding._sampling import GridSampling
    from .preparation._coils import calibrate_coils
    from .preparation._whitening_and_compression import mix_coils

    data = KSpaceData.of(samples, trajectory, None, MriOptions(**fill_defaults(reconstruct_mri, shared)))
    sampling, values, _ = data.frame(data.middle, data.options.overscan)
    _, block = np.unique(np.floor(sampling.coords / 2), axis=0, return_inverse=True)
    radius = sampling.radius / sampling.radius.max()
    is_drawn = draw_holdout(block.max() + 1, fraction=RANKING_HOLDOUT_FRACTION)[block]
    is_held_out = (is_drawn & (radius > RANKING_MIN_RADIUS)) | (radius > RANKING_PERIPHERY_RADIUS)
    training = sampling.subset(~is_held_out)
    training_samples = np.ascontiguousarray(values[:, ~is_held_out])
    predict = Fourier(sampling.subset(is_held_out)).forward
    root_areas = np.sqrt(sampling.compute_areas("auto")[is_held_out])

    def validate(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        options = data.options.for_method(method)
        coils = calibrate_coils(training, training_samples, None, options, subprogress(report, 0, 0.1))
        virtual = mix_coils(coils.mixing, training_samples)
        solution = solve_coil_images(training, virtual, coils, options, subprogress(report, 0.1, 1))
        measured = mix_coils(coils.mixing, values[:, is_held_out])
        error = relative_error(root_areas * predict(solution.image), root_areas * measured)
        weight = solution.options.regularization
        return error, vars(replace(solution.options, regularization=weight and weight * data.scale))

    return rank_methods(
        METHODS.list_ranked("grid" if isinstance(sampling, GridSampling) else f"{len(sampling.shape)}D"),
        validate,
        lambda chosen, report: reconstruct_mri(samples, trajectory, progress=report, **chosen),
        progress,
    )
