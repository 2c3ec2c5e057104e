"""The noise model of one channel, and its fit to the flattest small blocks of an image."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import dct_frequencies, forward_dct, inverse_dct

WEAKEST = 0.01  # of the spectrum's peak; whitening below that would lift rounding errors and ring
_SOON, _SPREAD = 0.8, 0.6  # how the root's bias sets in, with the photons and with the read noise

_MOST_PIXELS = 1_500_000  # of all blocks together
_ENOUGH = 40  # blocks, or else smaller ones are taken

_FLAT, _FEWEST = 0.15, 24  # the share of a bin's blocks that count, and their least number
_BINS = 8
_LEAST = 0.1  # of the darkest bin's variance, beneath which the line is not followed
# Errors of a bin's variance beside chance: in any case, and for each time that its coarse power exceeds its fine.
_ALWAYS, _BY_TEXTURE = 0.03, 0.04
_CONVINCING = 20.0  # the fall of chi squared that a gain must bring
_WORTH_IT = 1.3  # the least ratio of the variances in the brightest and the darkest bin


class Noise(NamedTuple):
    """Its variance at a pixel of value v is ``deviation**2 + max(gain * (v - level), 0)``.

    With a gain, `level` is that of the darkest parts, and `deviation` their noise. `spectrum` has a factor for
    each of `spectrum_terms`, whose sum is the logarithm of the power. White noise has none.
    """

    deviation: float
    level: float = 0.0
    gain: float = 0.0
    spectrum: tuple[float, ...] = ()

    @property
    def unit(self) -> float:
        """What a step of 1 in the stabilised image is, at `level`."""
        return math.hypot(self.deviation, (3 / 8) ** 0.5 * self.gain)

    def variance(self, values: np.ndarray) -> np.ndarray:
        return self.deviation**2 + np.maximum(self.gain * (values - self.level), 0)

    def stabilised(self, values: np.ndarray) -> np.ndarray:
        """Return the generalised Anscombe transform. Beneath `level` it is a line, or read noise would grow a tail."""
        x, slope = (values - self.level) / self.unit, self.gain / self.unit
        return 2 * x / (1 + np.sqrt(1 + np.maximum(slope * x, 0))) if slope else x

    def restored(self, stable: np.ndarray) -> np.ndarray:
        """Return about the mean of noisy values whose transform has this mean."""
        slope = self.gain / self.unit
        x = stable * (1 + np.maximum(slope / 4 * stable, 0))
        if slope:  # a root lowers the mean by a quarter of a photon, and by less near the line
            x -= (
                slope
                / 4
                * np.expm1(
                    -np.maximum(math.copysign(_SOON, slope) * x + _SPREAD * self.deviation / self.unit, 0)
                )
            )
        return self.level + self.unit * x

    def power(self, shape: Sequence[int]) -> np.ndarray:
        """Return the variance of each cosine, raised to what whitening assumes. The true one has a mean of 1."""
        peak, mean = _extent(self.spectrum)
        return np.maximum(np.exp(_logarithm(self.spectrum, dct_frequencies(shape)) - peak), WEAKEST) / mean

    def whitened(self, image: np.ndarray, power: float = -0.5) -> np.ndarray:
        if not any(self.spectrum):
            return image
        return inverse_dct(forward_dct(image) * (self.power(image.shape) ** power).astype(np.float32))

    def coloured(self, image: np.ndarray) -> np.ndarray:
        return self.whitened(image, 0.5)

    def correlations(self) -> list[float]:
        """Return the correlation of neighbours along each axis."""
        grid = _grid(len(self.spectrum) // 2)
        power = np.exp((log := _logarithm(self.spectrum, grid)) - log.max())
        return [float(np.mean(power * np.cos(frequency)) / power.mean()) for frequency in grid]


def spectrum_terms(grid: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return two terms for each axis, with q = sin(frequency / 2)**2, and the product of the last two axes' q.

    The first is q. The second is what ``-log(1 - q)``, of a shift by half a pixel, has beyond that.
    """
    q = [0.98 * np.sin(frequency / 2) ** 2 for frequency in grid]
    return [*(term for each in q for term in (each, -np.log1p(-each) - each)), q[-2] * q[-1]]


def _logarithm(spectrum: Sequence[float], grid: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(
        np.add, (a * term for a, term in zip(spectrum, spectrum_terms(grid), strict=True))
    )


def _grid(axes: int) -> tuple[np.ndarray, ...]:
    count = 32 if axes <= 3 else 12
    return np.ix_(*[math.pi * (np.arange(count) + 0.5) / count] * axes)


@functools.lru_cache(16)
def _extent(spectrum: tuple[float, ...]) -> tuple[float, float]:
    """Return the logarithm's peak, and the mean power as a share of the peak."""
    log = _logarithm(spectrum, _grid(len(spectrum) // 2))
    return float(log.max()), float(np.exp(log - log.max()).mean())


class Places(NamedTuple):
    """The blocks that can show noise, in each of some equally large parts of an image."""

    size: tuple[int, ...]
    step: tuple[int, ...]
    usable: np.ndarray
    whole: int  # how many have no NaN

    @classmethod
    def of(cls, parts: np.ndarray) -> "Places":
        """Return the largest blocks of which enough are free of NaN. `parts` lie along the first axis."""
        for edge in (8, 4, 2):
            depth = max(2, edge // 2) if parts.ndim == 4 else 2
            size = tuple(np.minimum((*[depth] * (parts.ndim - 3), edge, edge), parts.shape[1:]).tolist())
            is_small = parts.size * 2 ** len(size) <= 2 * _MOST_PIXELS
            places = cls(size, tuple(max(1, n // 2) if is_small else n for n in size), np.ones(0, bool), 0)
            spread = np.ptp(places.windows(parts), axis=tuple(range(-len(size), 0)))
            if np.isfinite(spread).sum() >= min(_ENOUGH, spread.size):
                break
        is_constant = (spread == 0) & (math.prod(size) > 4)
        return places._replace(
            whole=int(np.isfinite(spread).sum()), usable=np.isfinite(spread) & ~is_constant
        )

    def without(self, marked: np.ndarray) -> "Places":
        usable = self.usable.copy()
        usable[self.usable] = ~marked
        return self._replace(usable=usable)

    def windows(self, parts: np.ndarray) -> np.ndarray:
        every = sliding_window_view(parts, self.size, tuple(range(1, parts.ndim)))
        return every[:, *(slice(None, None, step) for step in self.step)]

    def pixels(self, parts: np.ndarray) -> np.ndarray:
        """Return the usable blocks, one to a row."""
        return self.windows(parts)[self.usable].reshape(-1, math.prod(self.size))

    def powers(self, parts: np.ndarray) -> np.ndarray:
        """Return the squares of their cosine coefficients."""
        blocks = self.pixels(parts).reshape(-1, *self.size)
        return np.square(forward_dct(blocks, range(1, blocks.ndim)), dtype=float).reshape(len(blocks), -1)

    @property
    def overlap(self) -> float:
        """How many blocks tell as much as one that shares no pixel would."""
        return math.sqrt(math.prod(self.size) / math.prod(self.step))

    @property
    def frequencies(self) -> list[np.ndarray]:
        return [np.broadcast_to(frequency, self.size).ravel() for frequency in dct_frequencies(self.size)]

    def band(self, low: float, high: float) -> np.ndarray:
        """Mark the coefficients between two shares of all, from the coarsest to the finest, but never the mean."""
        *across, down, right = self.frequencies
        # Planes may have nothing in common, so those axes count little.
        rank = np.argsort(np.argsort(down**2 + right**2 + 0.03 * sum(f**2 for f in across), kind="stable"))
        return (rank >= max(1, int(low * len(rank)))) & (rank < max(2, int(high * len(rank))))


def flattest(activity: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Return the indices of the blocks between two shares of all, from the least active on."""
    first, last = (math.ceil(share * len(activity)) for share in shares)
    return np.argsort(activity, kind="stable")[first : max(last, first + 1)]


class Flattest(NamedTuple):
    """The means of the flattest blocks' readings, and the relative error by chance of `fine`."""

    level: float
    coarse: float
    fine: float
    chance: float


class Readings(NamedTuple):
    """For each block its mean, and the power in its coarse and in its fine cosines, which are independent.

    So choosing blocks by the coarse power does not bias the fine. One block is worth `freedom` values of that.
    """

    level: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray
    freedom: float

    def where(self, chosen: np.ndarray) -> "Readings":
        return Readings(self.level[chosen], self.coarse[chosen], self.fine[chosen], self.freedom)

    def of_flattest(self) -> Flattest:
        flat = self.where(flattest(self.coarse, (0, min(max(_FLAT, _FEWEST / len(self.level)), 0.7))))
        chance = (2 / (self.freedom * len(flat.level))) ** 0.5
        return Flattest(flat.level.mean(), flat.coarse.mean(), flat.fine.mean(), chance)


def by_level(readings: Readings, is_at_bottom: np.ndarray) -> Noise:
    """`is_at_bottom` marks blocks with the image's least value, which is no photon or else a clipped value."""
    noise, misfit = _fitted(readings)
    if noise.gain and 0.1 < np.mean(~is_at_bottom) < 0.99:
        unclipped, its_misfit = _fitted(readings.where(~is_at_bottom))
        if not unclipped.gain and misfit > 2 + its_misfit:
            return unclipped
    return noise


def _fitted(readings: Readings) -> tuple[Noise, float]:
    """Return the noise, and its chi squared for each bin."""
    white = Noise(readings.of_flattest().fine ** 0.5)
    shares = np.arange(1, _BINS) / _BINS
    edges = np.union1d(
        np.quantile(readings.level, shares), readings.level.min() + shares * np.ptp(readings.level)
    )
    bins = np.searchsorted(edges, readings.level)
    found = [readings.where(bins == b).of_flattest() for b in np.flatnonzero(np.bincount(bins) >= 8)]
    if len(found := [each for each in found if each.fine > 0]) < 3:
        return white, 0.0
    level, coarse, fine, chance = np.transpose(found)
    texture = coarse / fine / max((coarse / fine).min(), 1) - 1
    errors = np.sqrt(chance**2 + _ALWAYS**2 + (_BY_TEXTURE * np.maximum(texture, 0)) ** 2)
    middle, spread = float(readings.level.mean()), float(np.ptp(level))
    (_, flat_misfit), ((at_middle, slope), misfit) = (
        _robust_line(np.vander((level - middle) / spread, terms, increasing=True), fine, errors)
        for terms in (1, 2)
    )
    ends = at_middle + slope * (level[[0, -1]] - middle) / spread
    if flat_misfit - misfit < _CONVINCING or not 0 < _WORTH_IT * ends.min() < ends.max():
        return white, flat_misfit / len(level)
    gain = slope / spread
    darkest = float(np.quantile(readings.level, 0.01 if gain > 0 else 0.99))
    if (least := at_middle + gain * (darkest - middle)) < (floor := _LEAST * ends.min()):
        darkest, least = darkest + (floor - least) / gain, floor
    return Noise(least**0.5, darkest, gain), misfit / len(level)


def _robust_line(design: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit with these relative errors and Cauchy's loss, and return the coefficients and the loss."""
    misses = np.zeros_like(values)
    for _ in range(8):
        root = 1 / (values * errors * np.sqrt(1 + misses**2 / 9))
        coefficients = np.linalg.lstsq(design * root[:, np.newaxis], values * root)[0]
        misses = np.log(np.maximum(design @ coefficients / values, 1e-3)) / errors
    return coefficients, float(9 * np.log1p(misses**2 / 9).sum())
