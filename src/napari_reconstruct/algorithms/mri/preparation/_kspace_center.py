"""The centre of k-space, where samples crowd and are strong. On a coarse matrix it tells much at little cost, such as
whether the object keeps to the inscribed disc.

Spirals and spokes are spaced for the disc, and cannot tell the corners from their ghosts inside it. There the
support makes the image several times more exact. It is never taken against the data.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core import Progress, single_threaded, subprogress
from ...inverse import (
    SUSPICIOUS_FIT,
    Problem,
    ResidualStatistics,
    choose,
    estimate_white_noise,
    least_squares_residual,
    rms,
)
from .._constants import CALIBRATION_RADIUS, CENTER_FIT_RADIUS
from ..encoding._encoding import (
    Encoding,
    MriProblem,
    encode,
    group_single_samples,
    make_disc_mask,
    restrict_to_support,
    solve_least_squares,
)
from ..encoding._sampling import GridSampling, Sampling
from ._whitening_and_compression import compress_to_strongest

_STEPS = 20
WIDER_FOV_PENALTY = (
    2  # on the misfit: a wider field fits anything somewhat better, so it has to fit far better
)
_MOST_SAMPLES = 20_000
_PEAK = 1.5  # grid steps: nearer to k = 0, every trajectory sees much the same

_ABOVE_NOISE = 5.0  # a spot in a corner, over the usual level there
_VISIBLE = 0.02  # and as a share of the image's peak; an object's own blur leaves up to 0.015


def make_center_problem(
    sampling: Sampling, samples: np.ndarray, reach: float, density: np.ndarray | None = None
) -> MriProblem:
    """Return the problem of one coil's coarse image, with the data of all."""
    chosen, coarse = sampling.select_center(reach)
    return MriProblem.of(
        encode(coarse), samples[:, chosen], (sampling.density_weights if density is None else density)[chosen]
    )


def estimate_kspace_noise(sampling: Sampling, samples: np.ndarray) -> float:
    """Far out there is little but noise; and along a finely sampled readout, differences leave little else."""
    outer = estimate_white_noise(samples[:, sampling.radius >= np.quantile(sampling.radius, 0.8)], order=0)
    return min(outer, estimate_white_noise(samples[:, :100_000]))


class KSpaceCenterFit:
    """Least squares on the central samples. Each coil is fitted alone, so no sensitivities are needed."""

    def __init__(self, sampling: Sampling, samples: np.ndarray) -> None:
        self.samples = compress_to_strongest(samples, 2)
        self.chosen, self.coarse = sampling.select_center(
            CENTER_FIT_RADIUS[len(sampling.shape)], _MOST_SAMPLES
        )
        self.density = self.coarse.density_weights
        weighted = np.sqrt(self.density) * self.samples[:, self.chosen]
        noise = estimate_kspace_noise(sampling, self.samples) * float(np.sqrt(self.density.mean()))
        signal = max(rms(weighted * (self.coarse.radius > _PEAK)), 0.2 * rms(weighted))
        self.fit = ResidualStatistics(0.0, noise, signal)
        self.fit = self.fit._replace(residual=self.misfit())

    def misfit(self, samples: np.ndarray | None = None, coarse: Sampling | None = None) -> float:
        """Return what is left of other samples, or of these at other positions."""
        encoding = encode(self.coarse if coarse is None else coarse)
        values = (self.samples if samples is None else samples)[:, self.chosen]
        problems = (Problem(encoding, coil, self.density) for coil in values[:, np.newaxis])
        with single_threaded():
            return rms(np.array([least_squares_residual(problem, _STEPS, self.fit) for problem in problems]))

    def wider(self) -> Sampling | None:
        """Return the positions in a field twice as wide, unless they would no longer overlap there."""
        wider = Sampling(
            2 * self.coarse.coords, tuple(2 * n for n in self.coarse.shape), is_single_coil=False
        )
        return wider if wider.fully_sampled_radius > CENTER_FIT_RADIUS[len(wider.shape)] / 3 else None

    def needs_wider_field(self) -> bool:
        if self.fit.unexplained_fraction < SUSPICIOUS_FIT or (wider := self.wider()) is None:
            return False
        return WIDER_FOV_PENALTY * self.misfit(coarse=wider) < 0.8 * self.fit.residual


def choose_support(sampling: Sampling, samples: np.ndarray, asked: str, progress: Progress) -> str:
    """Return "disc" if the samples cannot determine the corners, unless their coarse image needs those."""
    if asked == "auto" and (
        isinstance(sampling, GridSampling) or sampling.widest_gap < 0.5 / len(sampling.shape) ** 0.5
    ):
        return "square"
    centre = make_center_problem(
        sampling,
        compress_to_strongest(samples, 3, sampling.density_weights),
        CALIBRATION_RADIUS[len(sampling.shape)],
    )
    split = replace(centre, splitter=lambda: group_single_samples(centre.operator.sampling)).split()

    def error_of(support: str, report: Progress) -> float:
        misfits = []
        for c in range(len(centre.data)):
            fit, judge = (
                restrict_to_support(replace(part, data=part.data[c : c + 1]), support)
                for part in (split.training, split.validation)
            )
            size = np.sum(judge.data_weights * np.abs(judge.data.astype(complex)) ** 2)
            misfits.append(judge.error(solve_least_squares(fit, 12, subprogress(report, 0, 0))) ** 2 * size)
        return math.sqrt(sum(misfits))

    return choose(["disc", "square"], error_of, gain=0.05, progress=progress).candidate


def has_signal_in_corners(problem: Problem[Encoding], image: np.ndarray) -> bool:
    """Tell whether what an image inside the disc leaves of the samples comes from something outside it."""
    encoding = problem.operator
    corners = ~np.concatenate([make_disc_mask(encoding.sampling.shape)] * encoding.coils.sets)
    left = encoding.adjoint(problem.data_weights * (problem.data - encoding.forward(image)))
    size, peak = np.abs(ndimage.gaussian_filter(left, 0.7))[corners], np.quantile(np.abs(image), 0.995)
    return bool(
        size.size and size.max() > max(_VISIBLE * peak, min(_ABOVE_NOISE * np.median(size), 0.4 * peak))
    )
