"""A slice's likely errors."""

import numpy as np

from ..core import Cache, Progress
from ..inverse import Problem, uncertainty_map
from ._slice import Slice, Solved
from ._survey import noise_in
from .methods._fbp import filtered_backprojection
from .methods._registry import DIRECT, METHODS


def slice_uncertainty(data: Slice, solved: Solved, progress: Progress) -> np.ndarray:
    options, unit = solved.options, data.grid.half_width
    problem = data.problem(0.0 if options.method == DIRECT else options.margin or 0.0)

    def refit(values: np.ndarray, kept: np.ndarray | None, report: Progress) -> np.ndarray:
        if options.method != DIRECT:
            whole = Problem(problem.operator, values)
            part = whole if kept is None else whole.subset(kept)
            return METHODS[options.method].load().fit(part, options, report).astype(np.float32)
        assert data.layout is not None
        report(0.0)
        sinogram = np.full(data.values.shape, np.nan)
        sinogram[data.known] = values if kept is None else np.where(kept, values, np.nan)
        image = filtered_backprojection(data.layout, sinogram, data.grid, options.filter, Cache())
        return (unit * image).astype(np.float32)

    held = None if options.method == DIRECT else data.groups(problem.operator).parts()[1]
    noise = np.nan if data.layout is None else noise_in(data.values)
    errors = uncertainty_map(problem, solved.whole.astype(np.float32), refit, noise, held, progress)
    return data.grid.crop(errors) / unit
