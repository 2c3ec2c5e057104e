"""Ranking CT's methods without a ground truth."""

from typing import Any

import numpy as np

from ..core import Progress, Result, missing
from ..inverse import hold_back, ranked, relative_error
from ._options import METHODS
from ._reconstruct import reconstruct_ct
from ._transform import project
from .geometry._lines import Lines


def rank_ct(values: np.ndarray, lines: Lines, progress: Progress | None = None, **grid: Any) -> list[Result]:
    """Return one slice by each method that takes these lines, the best first. `grid` is shape and pixel_size."""
    if np.ndim(grid.get("shape") or 0):  # of a volume, one slice is ranked
        grid["shape"] = grid["shape"][-2:]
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

    methods = METHODS.list_ranked("scan" if is_scan else "lines")
    return ranked(
        methods,
        trial,
        lambda chosen, report: reconstruct_ct(values, lines, progress=report, **chosen),
        progress,
    )
