"""The Poisson-Gaussian noise model of one channel, and its fit to the flattest small blocks of an image.

The generalised Anscombe transform stabilises the variance, and a filter in the DCT domain whitens correlated noise.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import dct_frequencies, forward_dct, inverse_dct
from ._constants import (
    BIAS_ONSET_BY_READ_NOISE,
    BIAS_ONSET_BY_SIGNAL,
    BIN_ERROR_FLOOR,
    BIN_ERROR_PER_TEXTURE,
    FLAT_FRACTION,
    INTENSITY_BINS,
    MAX_BLOCK_PIXELS,
    MIN_BLOCKS,
    MIN_CHI_SQUARED_DROP,
    MIN_FLAT_BLOCKS,
    MIN_VARIANCE_FRACTION,
    MIN_VARIANCE_RATIO,
    POWER_FLOOR,
)


class NoiseModel(NamedTuple):
    """Noise whose variance at a pixel of value v is ``deviation**2 + max(gain * (v - level), 0)``.

    With a gain, `level` is the intensity of the darkest parts, and `deviation` their noise. `spectrum` has a
    coefficient for each of `spectrum_terms`, whose weighted sum is the log power. White noise has none.
    """

    deviation: float
    level: float = 0.0
    gain: float = 0.0
    spectrum: tuple[float, ...] = ()

    @property
    def unit(self) -> float:
        """The intensity step that a step of 1 in the stabilised image stands for, at `level`."""
        return math.hypot(self.deviation, (3 / 8) ** 0.5 * self.gain)

    def variance(self, values: np.ndarray) -> np.ndarray:
        return self.deviation**2 + np.maximum(self.gain * (values - self.level), 0)

    def stabilise(self, values: np.ndarray) -> np.ndarray:
        """Apply the generalised Anscombe transform. Below `level` it is linear, or read noise would grow a tail."""
        x = (values - self.level) / self.unit
        slope = self.gain / self.unit
        return 2 * x / (1 + np.sqrt(1 + np.maximum(slope * x, 0))) if slope else x

    def invert_stabilisation(self, stable: np.ndarray) -> np.ndarray:
        """Apply the nearly unbiased inverse: return the mean of noisy values whose transform has this mean."""
        slope = self.gain / self.unit
        x = stable * (1 + np.maximum(slope / 4 * stable, 0))
        if slope:
            # The square root lowers the mean by a quarter of a photon, and by less near the linear part.
            onset = (
                math.copysign(BIAS_ONSET_BY_SIGNAL, slope) * x
                + BIAS_ONSET_BY_READ_NOISE * self.deviation / self.unit
            )
            x -= slope / 4 * np.expm1(-np.maximum(onset, 0))
        return self.level + self.unit * x

    def power(self, shape: Sequence[int]) -> np.ndarray:
        """Return each DCT coefficient's variance, floored as whitening assumes. Unfloored, its mean is 1."""
        peak, mean = _peak_and_mean(self.spectrum)
        return (
            np.maximum(np.exp(_log_power(self.spectrum, dct_frequencies(shape)) - peak), POWER_FLOOR) / mean
        )

    def whiten(self, image: np.ndarray, exponent: float = -0.5) -> np.ndarray:
        """Filter the image by the noise's power spectrum raised to `exponent`."""
        if not any(self.spectrum):
            return image
        return inverse_dct(forward_dct(image) * (self.power(image.shape) ** exponent).astype(np.float32))

    def unwhiten(self, image: np.ndarray) -> np.ndarray:
        return self.whiten(image, 0.5)

    def correlations(self) -> list[float]:
        """Return the correlation of neighbours along each axis."""
        grid = _frequency_grid(len(self.spectrum) // 2)
        log = _log_power(self.spectrum, grid)
        power = np.exp(log - log.max())
        return [float(np.mean(power * np.cos(frequency)) / power.mean()) for frequency in grid]


def spectrum_terms(grid: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return two terms for each axis, with q = sin(frequency / 2)**2, and the product of the last two axes' q.

    The first is q. The second is what ``-log(1 - q)``, of a shift by half a pixel, has beyond that.
    """
    q = [0.98 * np.sin(frequency / 2) ** 2 for frequency in grid]
    terms = []
    for along_axis in q:
        terms += [along_axis, -np.log1p(-along_axis) - along_axis]
    return [*terms, q[-2] * q[-1]]


def _log_power(spectrum: Sequence[float], grid: Sequence[np.ndarray]) -> np.ndarray:
    """Return the unnormalised log power on a grid of frequencies, in radians per pixel."""
    return functools.reduce(
        np.add, (a * term for a, term in zip(spectrum, spectrum_terms(grid), strict=True))
    )


def _frequency_grid(ndim: int) -> tuple[np.ndarray, ...]:
    count = 32 if ndim <= 3 else 12
    return np.ix_(*[math.pi * (np.arange(count) + 0.5) / count] * ndim)


@functools.lru_cache(16)
def _peak_and_mean(spectrum: tuple[float, ...]) -> tuple[float, float]:
    """Return the peak of the log power, and the mean power as a fraction of the peak."""
    log = _log_power(spectrum, _frequency_grid(len(spectrum) // 2))
    return float(log.max()), float(np.exp(log - log.max()).mean())


class BlockGrid(NamedTuple):
    """A regular grid of small blocks in each of some equally large samples of an image.

    `usable`, of shape (samples, *grid), marks the blocks that can show noise: not constant, and free of NaN.
    """

    size: tuple[int, ...]
    step: tuple[int, ...]
    usable: np.ndarray
    complete_count: int  # blocks without NaN

    @classmethod
    def from_samples(cls, samples: np.ndarray) -> "BlockGrid":
        """Return the largest blocks of which enough are free of NaN. `samples` lie along the first axis."""
        for edge in (8, 4, 2):
            depth = max(2, edge // 2) if samples.ndim == 4 else 2
            size = tuple(np.minimum((*[depth] * (samples.ndim - 3), edge, edge), samples.shape[1:]).tolist())
            is_small = samples.size * 2 ** len(size) <= 2 * MAX_BLOCK_PIXELS
            step = tuple(max(1, n // 2) for n in size) if is_small else size
            blocks = cls(size, step, np.ones(0, bool), 0)
            spread = np.ptp(blocks.windows(samples), axis=tuple(range(-len(size), 0)))
            if np.isfinite(spread).sum() >= min(MIN_BLOCKS, spread.size):
                break
        is_constant = (spread == 0) & (math.prod(size) > 4)
        return blocks._replace(
            complete_count=int(np.isfinite(spread).sum()), usable=np.isfinite(spread) & ~is_constant
        )

    def exclude(self, marked: np.ndarray) -> "BlockGrid":
        """Return the grid without the `marked` blocks. `marked` has an entry for each usable block."""
        usable = self.usable.copy()
        usable[self.usable] = ~marked
        return self._replace(usable=usable)

    def windows(self, samples: np.ndarray) -> np.ndarray:
        """Return a view of all blocks, of shape (samples, *grid, *size)."""
        every = sliding_window_view(samples, self.size, tuple(range(1, samples.ndim)))
        return every[:, *(slice(None, None, step) for step in self.step)]

    def pixels(self, samples: np.ndarray) -> np.ndarray:
        """Return the usable blocks, one to a row."""
        return self.windows(samples)[self.usable].reshape(-1, math.prod(self.size))

    def powers(self, samples: np.ndarray) -> np.ndarray:
        """Return the squared DCT coefficients of the usable blocks, one block to a row."""
        blocks = self.pixels(samples).reshape(-1, *self.size)
        return np.square(forward_dct(blocks, range(1, blocks.ndim)), dtype=float).reshape(len(blocks), -1)

    @property
    def overlap(self) -> float:
        """The number of overlapping blocks that are worth one independent block."""
        return math.sqrt(math.prod(self.size) / math.prod(self.step))

    @property
    def frequencies(self) -> list[np.ndarray]:
        return [np.broadcast_to(frequency, self.size).ravel() for frequency in dct_frequencies(self.size)]

    def band(self, low: float, high: float) -> np.ndarray:
        """Mark the coefficients between two quantiles of frequency, but never the DC term."""
        *across, down, right = self.frequencies
        # Planes may have nothing in common, so those axes count little.
        rank = np.argsort(np.argsort(down**2 + right**2 + 0.03 * sum(f**2 for f in across), kind="stable"))
        return (rank >= max(1, int(low * len(rank)))) & (rank < max(2, int(high * len(rank))))


def select_flattest(activity: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
    """Return the indices of the blocks between two quantiles of activity, the least active first."""
    first, last = (math.ceil(quantile * len(activity)) for quantile in quantiles)
    return np.argsort(activity, kind="stable")[first : max(last, first + 1)]


class FlatBlockMeans(NamedTuple):
    """The means of `BlockPowers` over the flattest blocks, and the relative sampling error of `fine`."""

    level: float
    coarse: float
    fine: float
    relative_error: float


class BlockPowers(NamedTuple):
    """Each block's mean intensity, and its mean power in the low (coarse) and high (fine) DCT frequencies.

    The two are independent, so choosing blocks by the coarse power does not bias the fine.
    `degrees_of_freedom` is that of one block's fine power.
    """

    level: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray
    degrees_of_freedom: float

    def select(self, chosen: np.ndarray) -> "BlockPowers":
        return BlockPowers(
            self.level[chosen], self.coarse[chosen], self.fine[chosen], self.degrees_of_freedom
        )

    def average_flattest(self) -> FlatBlockMeans:
        fraction = min(max(FLAT_FRACTION, MIN_FLAT_BLOCKS / len(self.level)), 0.7)
        flat = self.select(select_flattest(self.coarse, (0, fraction)))
        relative_error = (2 / (self.degrees_of_freedom * len(flat.level))) ** 0.5
        return FlatBlockMeans(flat.level.mean(), flat.coarse.mean(), flat.fine.mean(), relative_error)


def fit_noise_level(block_powers: BlockPowers, has_minimum: np.ndarray) -> NoiseModel:
    """Fit the variance as a function of intensity.

    `has_minimum` marks the blocks that hold the image's lowest value, which is either no photon or a clipped value.
    Clipping lowers the variance there, and so mimics a gain.
    """
    noise, chi_squared = _fit_variance_line(block_powers)
    if noise.gain and 0.1 < np.mean(~has_minimum) < 0.99:
        unclipped, unclipped_chi_squared = _fit_variance_line(block_powers.select(~has_minimum))
        if not unclipped.gain and chi_squared > 2 + unclipped_chi_squared:
            return unclipped
    return noise


def _fit_variance_line(block_powers: BlockPowers) -> tuple[NoiseModel, float]:
    """Return the better of a constant variance and one linear in intensity, and its chi squared per bin."""
    white = NoiseModel(block_powers.average_flattest().fine ** 0.5)
    fractions = np.arange(1, INTENSITY_BINS) / INTENSITY_BINS
    edges = np.union1d(
        np.quantile(block_powers.level, fractions),
        block_powers.level.min() + fractions * np.ptp(block_powers.level),
    )
    bins = np.searchsorted(edges, block_powers.level)
    bin_means = [
        block_powers.select(bins == b).average_flattest() for b in np.flatnonzero(np.bincount(bins) >= 8)
    ]
    bin_means = [means for means in bin_means if means.fine > 0]
    if len(bin_means) < 3:
        return white, 0.0
    level, coarse, fine, relative_error = np.transpose(bin_means)
    texture = coarse / fine / max((coarse / fine).min(), 1) - 1
    errors = np.sqrt(
        relative_error**2 + BIN_ERROR_FLOOR**2 + (BIN_ERROR_PER_TEXTURE * np.maximum(texture, 0)) ** 2
    )
    middle = float(block_powers.level.mean())
    spread = float(np.ptp(level))
    position = (level - middle) / spread
    _, constant_loss = _fit_robustly(np.vander(position, 1, increasing=True), fine, errors)
    (at_middle, slope), line_loss = _fit_robustly(np.vander(position, 2, increasing=True), fine, errors)
    ends = at_middle + slope * (level[[0, -1]] - middle) / spread
    if (
        constant_loss - line_loss < MIN_CHI_SQUARED_DROP
        or not 0 < MIN_VARIANCE_RATIO * ends.min() < ends.max()
    ):
        return white, constant_loss / len(level)
    gain = slope / spread
    darkest = float(np.quantile(block_powers.level, 0.01 if gain > 0 else 0.99))
    dark_variance = at_middle + gain * (darkest - middle)
    floor = MIN_VARIANCE_FRACTION * ends.min()
    if dark_variance < floor:
        darkest = darkest + (floor - dark_variance) / gain
        dark_variance = floor
    return NoiseModel(dark_variance**0.5, darkest, gain), line_loss / len(level)


def _fit_robustly(design: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit with these relative errors and Cauchy's loss, and return the coefficients and the loss."""
    residuals = np.zeros_like(values)
    for _ in range(8):
        root_weights = 1 / (values * errors * np.sqrt(1 + residuals**2 / 9))
        coefficients = np.linalg.lstsq(design * root_weights[:, np.newaxis], values * root_weights)[0]
        residuals = np.log(np.maximum(design @ coefficients / values, 1e-3)) / errors
    return coefficients, float(9 * np.log1p(residuals**2 / 9).sum())
