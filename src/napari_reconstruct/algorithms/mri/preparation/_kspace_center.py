"""Cheap low-resolution fits to the center of k-space, where samples are dense and strong; and the noise level.

They test whether the samples are consistent with the trajectory, and whether the object lies within the inscribed
disc. Spirals and spokes are spaced for that disc, and cannot tell the corners from their aliases inside it. There a
support constraint makes the image several times more accurate. It is never imposed against the data.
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
from .._constants import (
    CALIBRATION_RADIUS,
    CENTER_FIT_ITERATIONS,
    CENTER_FIT_MAX_SAMPLES,
    CENTER_FIT_RADIUS,
    CENTER_PEAK_RADIUS,
    CORNER_MIN_CONTRAST,
    CORNER_MIN_LEVEL,
    WIDER_FOV_MAX_RESIDUAL_RATIO,
    WIDER_FOV_PENALTY,
)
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


def make_center_problem(
    sampling: Sampling, samples: np.ndarray, radius: float, density_weights: np.ndarray | None = None
) -> MriProblem:
    """Return the single-coil problem of the samples within `radius` grid steps, with a row of data for each coil."""
    is_central, coarse = sampling.select_center(radius)
    if density_weights is None:
        density_weights = sampling.density_weights
    return MriProblem.of(encode(coarse), samples[:, is_central], density_weights[is_central])


def estimate_kspace_noise(sampling: Sampling, samples: np.ndarray) -> float:
    """Return the standard deviation of the samples' noise, as the lower of two estimates.

    The periphery of k-space holds little but noise, and so do differences along a finely sampled readout.
    """
    is_outer = sampling.radius >= np.quantile(sampling.radius, 0.8)
    return min(
        estimate_white_noise(samples[:, is_outer], order=0), estimate_white_noise(samples[:, :100_000])
    )


class KSpaceCenterFit:
    """A least-squares fit to the central samples. Each coil is fitted alone, so no sensitivity maps are needed.

    Attributes
    ----------
    samples : ndarray, shape (at most 2, n)
        All samples of the strongest virtual coils.
    is_central : ndarray, shape (n,)
        Which of them are fitted.
    coarse : Sampling
        Those on a low-resolution matrix.
    statistics : ResidualStatistics
        The fit's residual, the noise and the signal, all density-weighted.
    """

    def __init__(self, sampling: Sampling, samples: np.ndarray) -> None:
        self.samples = compress_to_strongest(samples, 2)
        self.is_central, self.coarse = sampling.select_center(
            CENTER_FIT_RADIUS[len(sampling.shape)], CENTER_FIT_MAX_SAMPLES
        )
        self.density_weights = self.coarse.density_weights
        weighted = np.sqrt(self.density_weights) * self.samples[:, self.is_central]
        noise = estimate_kspace_noise(sampling, self.samples) * float(np.sqrt(self.density_weights.mean()))
        signal = max(rms(weighted * (self.coarse.radius > CENTER_PEAK_RADIUS)), 0.2 * rms(weighted))
        self.statistics = ResidualStatistics(0.0, noise, signal)
        self.statistics = self.statistics._replace(residual=self.measure_residual())

    def measure_residual(self, samples: np.ndarray | None = None, coarse: Sampling | None = None) -> float:
        """Return the RMS residual of the fit, if need be with other samples or at other coordinates."""
        encoding = encode(self.coarse if coarse is None else coarse)
        values = (self.samples if samples is None else samples)[:, self.is_central]
        problems = (Problem(encoding, coil, self.density_weights) for coil in values[:, np.newaxis])
        with single_threaded():
            residuals = [
                least_squares_residual(problem, CENTER_FIT_ITERATIONS, self.statistics)
                for problem in problems
            ]
            return rms(np.array(residuals))

    def double_fov(self) -> Sampling | None:
        """Return the central sampling for twice the field of view, or None if it would be undersampled there."""
        wider = Sampling(
            2 * self.coarse.coords, tuple(2 * n for n in self.coarse.shape), is_single_coil=False
        )
        return wider if wider.fully_sampled_radius > CENTER_FIT_RADIUS[len(wider.shape)] / 3 else None

    def needs_wider_fov(self) -> bool:
        """Tell whether the fit is poor, and far better in twice the field of view."""
        if self.statistics.unexplained_fraction < SUSPICIOUS_FIT or (wider := self.double_fov()) is None:
            return False
        penalized = WIDER_FOV_PENALTY * self.measure_residual(coarse=wider)
        return penalized < WIDER_FOV_MAX_RESIDUAL_RATIO * self.statistics.residual


def choose_support(sampling: Sampling, samples: np.ndarray, requested: str, progress: Progress) -> str:
    """Return "disc" or "square", by cross-validation at low resolution.

    With "auto", samples that are dense enough to determine the corners get the square at once.
    """
    ndim = len(sampling.shape)
    if requested == "auto" and (isinstance(sampling, GridSampling) or sampling.widest_gap < 0.5 / ndim**0.5):
        return "square"
    strongest = compress_to_strongest(samples, 3, sampling.density_weights)
    problem = make_center_problem(sampling, strongest, CALIBRATION_RADIUS[ndim])
    split = replace(problem, splitter=lambda: group_single_samples(problem.operator.sampling)).split()

    def validate(support: str, report: Progress) -> float:
        squared_errors = []
        for coil in range(len(problem.data)):
            training, validation = (
                restrict_to_support(replace(part, data=part.data[coil : coil + 1]), support)
                for part in (split.training, split.validation)
            )
            energy = np.sum(validation.data_weights * np.abs(validation.data.astype(complex)) ** 2)
            image = solve_least_squares(training, 12, subprogress(report, 0, 0))
            squared_errors.append(validation.error(image) ** 2 * energy)
        return math.sqrt(sum(squared_errors))

    return choose(["disc", "square"], validate, gain=0.05, progress=progress).candidate


def has_signal_in_corners(problem: Problem[Encoding], image: np.ndarray) -> bool:
    """Tell whether the residual of an image that was confined to the disc comes from something outside it."""
    encoding = problem.operator
    is_corner = ~np.concatenate([make_disc_mask(encoding.sampling.shape)] * encoding.coils.sets)
    residual_image = encoding.adjoint(problem.data_weights * (problem.data - encoding.forward(image)))
    corners = np.abs(ndimage.gaussian_filter(residual_image, 0.7))[is_corner]
    if not corners.size:
        return False
    peak = np.quantile(np.abs(image), 0.995)
    threshold = max(CORNER_MIN_LEVEL * peak, min(CORNER_MIN_CONTRAST * np.median(corners), 0.4 * peak))
    return bool(corners.max() > threshold)
