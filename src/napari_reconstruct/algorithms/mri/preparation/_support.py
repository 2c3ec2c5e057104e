"""Whether the object keeps to the inscribed disc.

Spirals and spokes are spaced for the disc, and cannot tell the corners from their ghosts inside it. There the
support makes the image several times more exact. It is never taken against the data.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core import Progress, span
from ...inverse import Problem, choose
from ..encoding._encoding import Encoding, disc
from ..encoding._grid import GridSampling
from ..encoding._problem import group_single_samples, least_squares, within
from ..encoding._sampling import REACH, Sampling
from ._centre import centre_of, strongest_mixtures

_ABOVE_NOISE = 5.0  # a spot in a corner, over the usual level there
_VISIBLE = 0.02  # and as a share of the image's peak; an object's own blur leaves up to 0.015


def likely_support(sampling: Sampling, samples: np.ndarray, asked: str, progress: Progress) -> str:
    """Return "disc" if the samples cannot determine the corners, unless their coarse image needs those."""
    if asked == "auto" and (
        isinstance(sampling, GridSampling) or sampling.widest_gap < 0.5 / len(sampling.shape) ** 0.5
    ):
        return "square"
    centre = centre_of(sampling, strongest_mixtures(samples, 3, sampling.density), REACH[len(sampling.shape)])
    split = replace(centre, splitter=lambda: group_single_samples(centre.operator.sampling)).split()

    def error_of(support: str, report: Progress) -> float:
        misfits = []
        for c in range(len(centre.data)):
            fit, judge = (
                within(replace(part, data=part.data[c : c + 1]), support) for part in (split.kept, split.held)
            )
            size = np.sum(judge.density * np.abs(judge.data.astype(complex)) ** 2)
            misfits.append(judge.error(least_squares(fit, 12, span(report, 0, 0))) ** 2 * size)
        return math.sqrt(sum(misfits))

    return choose(["disc", "square"], error_of, gain=0.05, progress=progress).candidate


def shows_corners(problem: Problem[Encoding], image: np.ndarray) -> bool:
    """Tell whether what an image inside the disc leaves of the samples comes from something outside it."""
    encoding = problem.operator
    corners = ~np.concatenate([disc(encoding.sampling.shape)] * encoding.coils.sets)
    left = encoding.adjoint(problem.density * (problem.data - encoding.forward(image)))
    size, peak = np.abs(ndimage.gaussian_filter(left, 0.7))[corners], np.quantile(np.abs(image), 0.995)
    return bool(
        size.size and size.max() > max(_VISIBLE * peak, min(_ABOVE_NOISE * np.median(size), 0.4 * peak))
    )
