"""Ranking the ways to fill holes without a ground truth."""

from typing import Any

import numpy as np

from ..core import InputError, Progress, Result, channels_first, missing_pixels
from ..inverse import ranked, relative_error
from ._hiding import hidden_like
from ._inpaint import inpaint
from ._options import METHODS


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

    return ranked(
        METHODS.list_ranked(),
        trial,
        lambda chosen, report: inpaint(image, mask, progress=report, **chosen),
        progress,
    )
