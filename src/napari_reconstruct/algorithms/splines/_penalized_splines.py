"""Penalized least squares on a separable basis, with the penalty weight chosen by cross-validation.

The fit follows K. Van Leemput, "Smoothing and Interpolation".
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..core import Progress, pair_sums, run_chunks, subprogress, upsample
from ..inverse import (
    BestCandidate,
    StoppingRule,
    choose_scale,
    conjugate_gradients,
    draw_holdout,
    inner_product,
    round_significant,
    run_to_convergence,
)
from ._bases import AxisBasis
from ._constants import (
    BACKGROUND_PENALTY,
    MALLOWS_BELOW_PENALTY,
    MAX_DAMPING,
    MIN_KNOWN_FOR_GCV,
    MIN_OUTLIER_SCALE,
    MIN_PENALTY,
)

_BISQUARE = 4.685  # Tukey's constant: weights reach zero at this many standard deviations
_MAD_TO_SIGMA = 1.4826  # the standard deviation of Gaussian noise, over its median absolute deviation

# The spectrum is binned by the logarithm of roughness. The constant has none, and goes into the lowest bin.
_BINS = 1280
_BINS_PER_E_FOLD = 16
_LOWEST_LOG = -70
_NO_ROUGHNESS = np.float32(1e-30)


@dataclass(frozen=True, eq=False)
class Smoother:
    """Minimizes ``sum(weights * (values - fit)^2) + penalty * sum(laplacian(fit)^2)``.

    `bases` and `spacing` are keyed by the axes that are smoothed. `heartbeat` is called between axes, so that work
    on a large image can be cancelled.
    """

    bases: dict[int, AxisBasis]
    spacing: dict[int, float]
    ndim: int
    heartbeat: Progress

    @functools.cached_property
    def roughness(self) -> np.ndarray:
        """The penalty of each coefficient: the eigenvalues of the squared Laplacian."""
        shaped = (
            (basis.roughness / self.spacing[axis] ** 2).reshape(
                [-1 if a == axis else 1 for a in range(self.ndim)]
            )
            for axis, basis in self.bases.items()
        )
        return np.square(functools.reduce(np.add, (part.astype(np.float32) for part in shaped)))

    @property
    def is_complete(self) -> bool:
        """Whether there is a basis function for every pixel."""
        return all(basis.roughness.size == basis.size for basis in self.bases.values())

    def analyse(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients of the orthogonal projection onto the basis."""
        for axis, basis in self.bases.items():
            values = basis.reduce(values, axis)
            self.heartbeat(0.0)
        for axis, basis in self.bases.items():
            values = basis.mix(values, axis)
        return values

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the image of these coefficients."""
        for axis, basis in self.bases.items():
            coefficients = basis.mix(coefficients, axis, back=True)
        for axis, basis in reversed(self.bases.items()):
            coefficients = basis.expand(coefficients, axis)
            self.heartbeat(0.0)
        return coefficients

    def fit(
        self,
        values: np.ndarray,
        weights: np.ndarray | None,
        penalty: float,
        progress: Progress,
        start: np.ndarray | None = None,
        approximate: bool = False,
    ) -> np.ndarray:
        """Return the fit. With weights it takes conjugate gradients from `start`, stopped early if `approximate`."""
        damping = penalty * self.roughness.astype(values.dtype, copy=False) if penalty else 0.0
        if weights is None:
            coefficients = self.analyse(values)
            progress(0.5)
            return self.synthesise(coefficients / (1 + damping) if penalty else coefficients)
        if start is None:
            start = fill_from_pyramid(values, weights > 0, list(self.bases))
        inverse = 1 / (float(weights.mean()) + damping)
        precision = float(np.finfo(values.dtype).eps)
        if approximate:
            steps = 30
            tolerance = 1e-3
        else:
            steps = 300
            tolerance = 3e-5 if self.is_complete else 10 * precision**0.9
        iterates = conjugate_gradients(
            lambda c: self.analyse(weights * self.synthesise(c)) + damping * c,
            self.analyse(weights * values),
            steps=steps,
            start=self.analyse(start) / (1 + damping),
            precondition=lambda c: inverse * c,
            tolerance=4 * precision,
        )
        return self.synthesise(run_to_convergence(iterates, StoppingRule(steps, tolerance), progress))

    def fit_robustly(
        self, values: np.ndarray, known: np.ndarray, penalty: float, progress: Progress
    ) -> np.ndarray:
        """Return the fit by iteratively reweighted least squares, with Tukey's bisquare."""
        weights = self.find_inliers(values, known).astype(values.dtype)
        fit = fill_from_pyramid(values, weights > 0, list(self.bases))
        # A flexible fit is for noise, and keeps detail; a stiff one is for a background, and ignores objects.
        locally = self.is_complete and penalty < BACKGROUND_PENALTY
        iterations = 3 if locally else 8
        for done in range(iterations):
            report = subprogress(progress, done / iterations, (done + 1) / iterations)
            fit = self.fit(values, weights, penalty, report, fit, approximate=done < iterations - 1)
            weights = known * np.maximum(1 - self._scale_residuals(values - fit, known, locally) ** 2, 0) ** 2
        return fit

    def find_inliers(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the known pixels that are no spikes. A flexible fit would follow those, and so miss them."""
        median = self._median_filter(fill_from_pyramid(values, known, list(self.bases)))
        return known & (self._scale_residuals(values - median, known, locally=True) < 1)

    def _median_filter(self, values: np.ndarray) -> np.ndarray:
        for axis in self.bases:
            values = ndimage.median_filter(values, 5, mode="reflect", axes=[axis])
            self.heartbeat(0.0)
        return values

    def _scale_residuals(self, residuals: np.ndarray, known: np.ndarray, locally: bool) -> np.ndarray:
        """Return each residual's magnitude over the outlier threshold, which `locally` is higher amid detail."""
        size = np.abs(residuals) * known
        known_sizes = size[known]
        typical = 1.0
        if known_sizes.any():
            typical = max(float(np.median(known_sizes[known_sizes > 0])), MIN_OUTLIER_SCALE)
        scale = np.maximum(self._median_filter(size), typical) if locally else typical
        limit = _BISQUARE * _MAD_TO_SIGMA * scale
        return np.minimum(size / limit, 2)

    def choose_penalty(
        self, values: np.ndarray, known: np.ndarray, progress: Progress
    ) -> BestCandidate[float]:
        """Return the penalty, and the root mean square error with which it predicts a pixel from the others."""
        smoothest = float(self.roughness[self.roughness > 1e-20].min(initial=1.0))
        max_penalty = max(1.0, MAX_DAMPING / smoothest)
        if known.mean() > MIN_KNOWN_FOR_GCV:
            return self._choose_by_gcv(fill_from_pyramid(values, known, list(self.bases)), max_penalty)
        # Generalized cross-validation would take the filled-in pixels for noise-free data.
        return self._choose_by_holdout(values, known, max_penalty, progress)

    def _choose_by_holdout(
        self, values: np.ndarray, known: np.ndarray, max_penalty: float, progress: Progress
    ) -> BestCandidate[float]:
        held_out = np.zeros(known.shape, bool)
        held_out[known] = draw_holdout(int(known.sum()))
        weights = (known & ~held_out).astype(values.dtype)
        fit = fill_from_pyramid(values, known & ~held_out, list(self.bases))

        def validation_error(penalty: float, report: Progress) -> float:
            nonlocal fit
            fit = self.fit(values, weights, penalty, report, fit, approximate=True)
            residual = (fit - values)[held_out]
            return math.sqrt(inner_product(residual, residual) / max(1, residual.size))

        return choose_scale(
            1.0, 5.0, (MIN_PENALTY, max_penalty), validation_error, gain=0.0003, progress=progress
        )

    def _choose_by_gcv(self, values: np.ndarray, max_penalty: float) -> BestCandidate[float]:
        """Minimize the generalized cross-validation (GCV) score over the spectrum, binned by roughness."""
        coefficients = self.analyse(values)
        power, counts = self._bin_spectrum(coefficients)
        roughness = np.exp((np.arange(counts.size) + 0.5) / _BINS_PER_E_FOLD + _LOWEST_LOG)
        power_outside_basis = (
            0.0 if self.is_complete else max(inner_product(values, values) - power.sum(), 0.0)
        )
        penalties = np.geomspace(MIN_PENALTY, max_penalty, 400)
        removed = 1 - 1 / (1 + np.outer(penalties, roughness))
        residual_dof = values.size - coefficients.size + (removed * counts).sum(axis=1)
        residual_power = (removed**2 * power).sum(axis=1)
        scores = (residual_power + power_outside_basis) * values.size / np.maximum(residual_dof, 1e-9) ** 2
        best = np.argmin(scores)
        if self.is_complete and penalties[best] < MALLOWS_BELOW_PENALTY:
            # Under weak noise the score takes fine detail for proof that there is none. Mallows's estimate
            # of the risk, with the noise measured between the edges, does not.
            risks = residual_power - 2 * self._estimate_noise(values) ** 2 * residual_dof
            best = max(best, np.argmin(risks))
        return BestCandidate(round_significant(penalties[best]), math.sqrt(scores[best]))

    def _bin_spectrum(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients' power and number in each bin of roughness."""
        others = tuple(axis for axis in range(self.ndim) if axis not in self.bases)
        power = np.square(coefficients)
        roughness = self.roughness.ravel()
        power = (power.sum(axis=others) if len(power) > 1 or others != (0,) else power).ravel()

        def bin_chunk(start: int, stop: int) -> np.ndarray:
            logs = np.log(roughness[start:stop] + _NO_ROUGHNESS)
            bins = ((logs - _LOWEST_LOG) * _BINS_PER_E_FOLD).astype(np.intp)
            return np.array([np.bincount(bins, power[start:stop], _BINS), np.bincount(bins, minlength=_BINS)])

        totals = np.sum(
            run_chunks(bin_chunk, power.size, chunk=2**17, progress=subprogress(self.heartbeat, 0, 0)), axis=0
        )
        return totals[0], totals[1] * (coefficients.size / power.size)

    def _estimate_noise(self, values: np.ndarray) -> float:
        """Return the noise's standard deviation from the median size of second differences."""
        for axis, basis in self.bases.items():
            if basis.size > 2:
                lines = np.moveaxis(values, axis, 0)
                values = np.moveaxis((lines[:-2:2] - 2 * lines[1:-1:2] + lines[2::2]) / math.sqrt(6), 0, axis)
        return 0.9 * _MAD_TO_SIGMA * float(np.median(np.abs(values)))  # detail adds about a tenth


def fill_from_pyramid(values: np.ndarray, known: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return `values` with each unknown pixel taken from ever coarser means along `axes`."""
    if known.all():
        return values
    halved = [axis for axis in axes if values.shape[axis] > 1]
    sums = np.where(known, values, 0)
    if not halved:
        return sums
    counts = pair_sums(known.astype(values.dtype), halved)
    coarse = fill_from_pyramid(pair_sums(sums, halved) / np.maximum(counts, 1), counts > 0, halved)
    return np.where(known, values, upsample(coarse, values.shape))
