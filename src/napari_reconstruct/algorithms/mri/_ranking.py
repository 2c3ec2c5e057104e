"""Ranking MRI's methods without a ground truth."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Progress, Result, fill_defaults, subprogress
from ..inverse import draw_holdout, rank_methods, relative_error
from ._options import METHODS, MriOptions
from ._reconstruct import reconstruct_mri


def rank_mri(
    samples: np.ndarray, trajectory: np.ndarray | None, progress: Progress | None = None, **shared: Any
) -> list[Result]:
    """Return the image by each method that takes these samples, the best first on some of the middle frame's.

    A sample amid its readout is too easy to predict, so small blocks are held back. So is the rim, because
    much of an image's error lies beyond the trajectory. Each sample counts by its area.
    """
    from ._data import KSpaceData
    from ._one_frame import solve_coil_images
    from .encoding._encoding import Fourier
    from .encoding._sampling import GridSampling
    from .preparation._coils import calibrate_coils, mix_coils

    data = KSpaceData.of(samples, trajectory, None, MriOptions(**fill_defaults(reconstruct_mri, shared)))
    sampling, values, _ = data.frame(data.middle, data.options.overscan)
    _, block = np.unique(np.floor(sampling.coords / 2), axis=0, return_inverse=True)
    radius = sampling.radius / sampling.radius.max()
    held = (draw_holdout(block.max() + 1, fraction=0.03)[block] & (radius > 0.2)) | (radius > 0.93)
    kept, fitted = sampling.subset(~held), np.ascontiguousarray(values[:, ~held])
    predict, root = Fourier(sampling.subset(held)).forward, np.sqrt(sampling.compute_areas("auto")[held])

    def trial(method: Any, report: Progress) -> tuple[float, dict[str, Any]]:
        options = data.options.for_method(method)
        coils = calibrate_coils(kept, fitted, None, options, subprogress(report, 0, 0.1))
        solution = solve_coil_images(
            kept, mix_coils(coils.mixing, fitted), coils, options, subprogress(report, 0.1, 1)
        )
        error = relative_error(
            root * predict(solution.image), root * mix_coils(coils.mixing, values[:, held])
        )
        weight = solution.options.regularization
        return error, vars(replace(solution.options, regularization=weight and weight * data.scale))

    return rank_methods(
        METHODS.list_ranked("grid" if isinstance(sampling, GridSampling) else f"{len(sampling.shape)}D"),
        trial,
        lambda chosen, report: reconstruct_mri(samples, trajectory, progress=report, **chosen),
        progress,
    )
