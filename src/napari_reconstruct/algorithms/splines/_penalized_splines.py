"""Penalised least squares on a separable basis: the fit, and the choice of the penalty."""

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
    has_converged,
    inner_product,
    round_significant,
)
from ._bases import AxisBasis

LEAST_PENALTY = 0.001
_FINEST = 1e-3  # of the image's range: smaller residuals are no outliers, however clean the rest
_BISQUARE = 4.685  # Tukey's constant: weights reach zero at this many standard deviations
_DEVIATION = 1.4826  # of normal noise, over its median size
_STIFF = 100  # the penalty from which a robust fit is taken for a background
_NEARLY_ALL = 0.98  # of the pixels: with more of them known, the guesses for the rest hardly sway the score
_FLATTENED = 1e3  # the search for a penalty ends where it divides even the smoothest wave by this
_SUSPECT = 0.02  # a penalty under which cross-validation gets a second opinion
# The spectrum is binned by the logarithm of roughness. The constant has none, and goes into the lowest bin.
_BINS, _BINS_AN_E_FOLD, _LOWEST_LOG, _NO_ROUGHNESS = 1280, 16, -70, np.float32(1e-30)


@dataclass(frozen=True, eq=False)
class Smoother:
    """Minimises ``sum(weights * (values - fit)^2) + penalty * sum(laplacian(fit)^2)``.

    `bases` and `spacing` are by axis, for the axes that are smoothed. `pulse` is called between
    axes, so that work on a large image can be cancelled.
    """

    bases: dict[int, AxisBasis]
    spacing: dict[int, float]
    ndim: int
    pulse: Progress

    @functools.cached_property
    def roughness(self) -> np.ndarray:
        """Each coefficient's share of the penalty."""
        shaped = (
            (basis.roughness / self.spacing[axis] ** 2).reshape(
                [-1 if a == axis else 1 for a in range(self.ndim)]
            )
            for axis, basis in self.bases.items()
        )
        return np.square(functools.reduce(np.add, (part.astype(np.float32) for part in shaped)))

    @property
    def is_complete(self) -> bool:
        return all(basis.roughness.size == basis.size for basis in self.bases.values())

    def analyse(self, values: np.ndarray) -> np.ndarray:
        for axis, basis in self.bases.items():
            values = basis.reduce(values, axis)
            self.pulse(0.0)
        for axis, basis in self.bases.items():
            values = basis.mix(values, axis)
        return values

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        for axis, basis in self.bases.items():
            coefficients = basis.mix(coefficients, axis, back=True)
        for axis, basis in reversed(self.bases.items()):
            coefficients = basis.expand(coefficients, axis)
            self.pulse(0.0)
        return coefficients

    def fit(
        self,
        values: np.ndarray,
        weights: np.ndarray | None,
        penalty: float,
        progress: Progress,
        start: np.ndarray | None = None,
        rough: bool = False,
    ) -> np.ndarray:
        """Return the fit. With weights it is found by iteration from `start`, `rough`ly in a search."""
        stiffness = penalty * self.roughness.astype(values.dtype, copy=False) if penalty else 0.0
        if weights is None:
            coefficients = self.analyse(values)
            progress(0.5)
            return self.synthesise(coefficients / (1 + stiffness) if penalty else coefficients)
        if start is None:
            start = fill_from_pyramid(values, weights > 0, list(self.bases))
        inverse = 1 / (float(weights.mean()) + stiffness)
        precision = float(np.finfo(values.dtype).eps)
        if rough:
            steps, tolerance = 30, 1e-3
        else:
            steps, tolerance = 300, 3e-5 if self.is_complete else 10 * precision**0.9
        iterates = conjugate_gradients(
            lambda c: self.analyse(weights * self.synthesise(c)) + stiffness * c,
            self.analyse(weights * values),
            steps=steps,
            start=self.analyse(start) / (1 + stiffness),
            precondition=lambda c: inverse * c,
            tolerance=4 * precision,
        )
        return self.synthesise(has_converged(iterates, StoppingRule(steps, tolerance), progress))

    def fit_robustly(
        self, values: np.ndarray, known: np.ndarray, penalty: float, progress: Progress
    ) -> np.ndarray:
        """Fit again and again, each time with less weight on the pixels that the last fit missed by far."""
        weights = self.inliers(values, known).astype(values.dtype)
        fit = fill_from_pyramid(values, weights > 0, list(self.bases))
        # A flexible fit is for noise, and keeps detail; a stiff one is for a background, and ignores objects.
        locally = self.is_complete and penalty < _STIFF
        rounds = 3 if locally else 8
        for done in range(rounds):
            report = subprogress(progress, done / rounds, (done + 1) / rounds)
            fit = self.fit(values, weights, penalty, report, fit, rough=done < rounds - 1)
            weights = known * np.maximum(1 - self._in_limits(values - fit, known, locally) ** 2, 0) ** 2
        return fit

    def inliers(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the known pixels that are no spikes. A flexible fit would follow those, and so miss them."""
        median = self._median(fill_from_pyramid(values, known, list(self.bases)))
        return known & (self._in_limits(values - median, known, locally=True) < 1)

    def _median(self, values: np.ndarray) -> np.ndarray:
        for axis in self.bases:
            values = ndimage.median_filter(values, 5, mode="reflect", axes=[axis])
            self.pulse(0.0)
        return values

    def _in_limits(self, residuals: np.ndarray, known: np.ndarray, locally: bool) -> np.ndarray:
        """Return each residual over the limit for outliers, which `locally` is wider amid detail."""
        size = np.abs(residuals) * known
        usual = size[known]
        typical = max(float(np.median(usual[usual > 0])), _FINEST) if usual.any() else 1.0
        limit = _BISQUARE * _DEVIATION * (np.maximum(self._median(size), typical) if locally else typical)
        return np.minimum(size / limit, 2)

    def choose_penalty(
        self, values: np.ndarray, known: np.ndarray, progress: Progress
    ) -> BestCandidate[float]:
        """Return the penalty, and the root mean square error with which it predicts a pixel from the others."""
        smoothest = float(self.roughness[self.roughness > 1e-20].min(initial=1.0))
        most = max(1.0, _FLATTENED / smoothest)
        if known.mean() > _NEARLY_ALL:
            return self._by_gcv(fill_from_pyramid(values, known, list(self.bases)), most)
        # Generalised cross-validation would take the guesses for missing pixels as noise-free data.
        return self._by_holding_back(values, known, most, progress)

    def _by_holding_back(
        self, values: np.ndarray, known: np.ndarray, most: float, progress: Progress
    ) -> BestCandidate[float]:
        held = np.zeros(known.shape, bool)
        held[known] = draw_holdout(int(known.sum()))
        weights, fit = (
            (known & ~held).astype(values.dtype),
            fill_from_pyramid(values, known & ~held, list(self.bases)),
        )

        def error_of(penalty: float, report: Progress) -> float:
            nonlocal fit
            fit = self.fit(values, weights, penalty, report, fit, rough=True)
            misfit = (fit - values)[held]
            return math.sqrt(inner_product(misfit, misfit) / max(1, misfit.size))

        return choose_scale(1.0, 5.0, (LEAST_PENALTY, most), error_of, gain=0.0003, progress=progress)

    def _by_gcv(self, values: np.ndarray, most: float) -> BestCandidate[float]:
        """Minimise the generalised cross-validation score over the spectrum, binned by roughness."""
        coefficients = self.analyse(values)
        power, counts = self._binned(coefficients)
        roughness = np.exp((np.arange(counts.size) + 0.5) / _BINS_AN_E_FOLD + _LOWEST_LOG)
        beyond = 0.0 if self.is_complete else max(inner_product(values, values) - power.sum(), 0.0)
        penalties = np.geomspace(LEAST_PENALTY, most, 400)
        removed = 1 - 1 / (1 + np.outer(penalties, roughness))
        freedom = values.size - coefficients.size + (removed * counts).sum(axis=1)
        scores = ((removed**2 * power).sum(axis=1) + beyond) * values.size / np.maximum(freedom, 1e-9) ** 2
        best = np.argmin(scores)
        if self.is_complete and penalties[best] < _SUSPECT:
            # Under weak noise the score takes fine detail for proof that there is none. Mallows's estimate
            # of the risk, with the noise measured between the edges, does not.
            risks = (removed**2 * power).sum(axis=1) - 2 * self._noise(values) ** 2 * freedom
            best = max(best, np.argmin(risks))
        return BestCandidate(round_significant(penalties[best]), math.sqrt(scores[best]))

    def _binned(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients' power and number in each bin of roughness."""
        others = tuple(axis for axis in range(self.ndim) if axis not in self.bases)
        power, roughness = np.square(coefficients), self.roughness.ravel()
        power = (power.sum(axis=others) if len(power) > 1 or others != (0,) else power).ravel()

        def of_part(start: int, stop: int) -> np.ndarray:
            logs = np.log(roughness[start:stop] + _NO_ROUGHNESS)
            bins = ((logs - _LOWEST_LOG) * _BINS_AN_E_FOLD).astype(np.intp)
            return np.array([np.bincount(bins, power[start:stop], _BINS), np.bincount(bins, minlength=_BINS)])

        totals = np.sum(
            run_chunks(of_part, power.size, chunk=2**17, progress=subprogress(self.pulse, 0, 0)), axis=0
        )
        return totals[0], totals[1] * (coefficients.size / power.size)

    def _noise(self, values: np.ndarray) -> float:
        """Return the noise's standard deviation from the median size of second differences."""
        for axis, basis in self.bases.items():
            if basis.size > 2:
                lines = np.moveaxis(values, axis, 0)
                values = np.moveaxis((lines[:-2:2] - 2 * lines[1:-1:2] + lines[2::2]) / math.sqrt(6), 0, axis)
        return 0.9 * _DEVIATION * float(np.median(np.abs(values)))  # detail adds about a tenth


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
