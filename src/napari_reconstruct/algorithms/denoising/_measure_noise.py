"""Blind estimation of one channel's noise level and power spectrum, outside padding and other constant regions.

Texture only adds power, and most at low frequencies. So the noise spectrum is taken as the highest log-concave
spectrum (as that of any blur is) below the spectrum of the flattest blocks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ._constants import (
    EDGE_POWER_RATIO,
    FINE_BAND_START,
    FINE_BAND_START_WITH_TEXTURE,
    FLATTEST_QUANTILES,
    MAX_CORRELATION,
    MAX_DRAWING_VALUES,
    MIN_BLOCKS_FOR_SPECTRUM,
    MIN_CORRELATION,
    MIN_NOISY_FRACTION,
    MIN_PADDING_FRACTION,
    MIN_SINGLE_COUNT_RATIO,
    MIN_STATIONARITY,
    NEXT_FLATTEST_QUANTILES,
    NONSTATIONARY_FRACTION,
    NONSTATIONARY_RATIO,
    OUTLIER_FACTOR,
    POWER_FLOOR,
    REGIONS_PER_SIDE,
    TEXTURE_EXCESS,
)
from ._noise_model import (
    BlockGrid,
    BlockPowers,
    NoiseModel,
    fit_noise_level,
    select_flattest,
    spectrum_terms,
)

_PLANE_AXES = (-2, -1)


class NoiseEstimate(NamedTuple):
    """A measured noise model, and the reasons to distrust it.

    Attributes
    ----------
    deviation_range : (float, float), optional
        The lowest and highest regional standard deviation, relative to that of `noise`, if they differ much.
    texture : NoiseModel, optional
        A smooth random field that was taken for texture, and might be noise.
    is_ambiguous : bool
        Whether that field is stationary, as noise is, and lies over something else.
    """

    noise: NoiseModel
    deviation_range: tuple[float, float] | None = None
    texture: NoiseModel | None = None
    is_ambiguous: bool = False


def measure_noise(samples: np.ndarray) -> NoiseEstimate | None:
    """Estimate the noise, or return None if the samples hold no complete block.

    `samples` are equally large boxes of one channel along the first axis, with NaN where it is unknown.
    """
    if (
        math.prod(np.minimum(samples.shape[-2:], 8)) < 4
        or BlockGrid.from_samples(samples).complete_count == 0
    ):
        return None
    finite_count = np.isfinite(samples).sum()
    # Dilated, since the edges beside a constant region are softened.
    samples = np.where(_dilate(find_constant_regions(samples)), np.nan, samples)
    known = samples[np.isfinite(samples)].astype(float)
    if known.size < MIN_NOISY_FRACTION * finite_count:
        return NoiseEstimate(NoiseModel(0.0))
    median = np.median(known)
    distance = np.abs(known - median)
    limit = OUTLIER_FACTOR * np.quantile(distance, 0.75) or np.inf
    samples = np.where(np.abs(samples - median) <= limit, samples, np.nan)
    known = known[distance <= limit]
    # Squares of the values themselves might leave single precision's range.
    low = float(known.min())
    value_range = float(np.ptp(known))
    blocks = BlockGrid.from_samples(samples)
    is_drawing = known.size < 0.9 * finite_count and len(np.unique(known)) <= MAX_DRAWING_VALUES
    if value_range == 0 or not blocks.usable.any() or is_drawing:
        return NoiseEstimate(NoiseModel(0.0))
    estimate = _measure_normalised(((samples - np.float64(low)) / value_range).astype(np.float32), blocks)

    def rescale(noise: NoiseModel) -> NoiseModel:
        level = low + value_range * noise.level if noise.gain else 0.0
        return NoiseModel(
            float(value_range * noise.deviation),
            float(level),
            float(value_range * noise.gain),
            noise.spectrum,
        )

    return estimate._replace(
        noise=rescale(estimate.noise), texture=estimate.texture and rescale(estimate.texture)
    )


def _measure_normalised(samples: np.ndarray, blocks: BlockGrid) -> NoiseEstimate:
    """Estimate the noise in samples that are scaled to the range 0 to 1."""
    is_saturated = (blocks.pixels(samples) == 1).sum(axis=1) > 1
    if is_saturated.mean() < 0.9:
        blocks = blocks.exclude(is_saturated)
    analyzer = _BlockAnalyzer(samples, blocks)
    noise, block_powers, powers = analyzer.fit_noise(())
    if noise.deviation == 0:
        return NoiseEstimate(noise)
    coarse = block_powers.coarse
    has_edges = bool(np.quantile(coarse, 0.98) > EDGE_POWER_RATIO * np.median(coarse))
    can_fit_spectrum = blocks.size[-2:] == (8, 8) and len(powers) >= MIN_BLOCKS_FOR_SPECTRUM
    correlated = _fit_correlated_noise(analyzer, powers) if can_fit_spectrum else None
    texture = None
    is_ambiguous = False
    if correlated is not None:
        if correlated.is_stationary and max(correlated.noise.correlations()) <= MAX_CORRELATION:
            noise = correlated.noise
            block_powers = correlated.block_powers
        else:
            texture = correlated.noise
            noise = analyzer.fit_noise((), FINE_BAND_START_WITH_TEXTURE)[0]
            is_ambiguous = correlated.is_stationary and has_edges
    deviation_range = None if texture else _find_nonstationarity(block_powers, noise, blocks)
    if deviation_range is None and samples.ndim > 3 and not noise.spectrum:
        deviation_range = _compare_planes(samples, noise)
    return NoiseEstimate(noise, deviation_range, texture, is_ambiguous)


def _compare_planes(samples: np.ndarray, noise: NoiseModel) -> tuple[float, float] | None:
    """Return the result of `_find_nonstationarity` with each plane of a volume as a region."""
    planes = samples.reshape(-1, *samples.shape[-2:])
    blocks = BlockGrid.from_samples(planes)
    if not blocks.usable.any() or math.prod(blocks.size) < 16:
        return None
    block_powers, _ = _BlockAnalyzer(planes, blocks).measure_powers(noise)
    return _find_nonstationarity(block_powers, noise, blocks, by_sample=True)


class _BlockAnalyzer:
    """Measures the DCT power of the usable blocks, after whitening by a trial spectrum."""

    def __init__(self, samples: np.ndarray, blocks: BlockGrid) -> None:
        self.blocks = blocks
        pixels = blocks.pixels(samples)
        self._samples = np.nan_to_num(samples, nan=float(np.nanmean(samples)))
        self._levels = pixels.mean(axis=1, dtype=float)
        self._has_minimum = (pixels == 0).any(axis=1)

    def fit_noise(
        self, spectrum: tuple[float, ...], fine_start: float = FINE_BAND_START
    ) -> tuple[NoiseModel, BlockPowers, np.ndarray]:
        """Return the noise model if it has this spectrum, and the results of `measure_powers`."""
        block_powers, powers = self.measure_powers(NoiseModel(1.0, spectrum=spectrum), fine_start)
        noise = fit_noise_level(block_powers, self._has_minimum)
        return noise._replace(spectrum=spectrum), block_powers, powers

    def measure_powers(
        self, model: NoiseModel, start: float = FINE_BAND_START
    ) -> tuple[BlockPowers, np.ndarray]:
        """Whiten by `model`, and return the blocks' band powers and their powers of shape (blocks, coefficients)."""
        blocks = self.blocks
        end = 1.0
        powers = blocks.powers(np.stack([model.whiten(sample) for sample in self._samples]))
        if model.spectrum:
            end = max(0.2, float(np.mean(_is_strong(model.power(blocks.size)))))
        coarse = blocks.band(0, 0.45 * end)
        fine = blocks.band(start * end, end) & ~coarse
        # `end` is squared, since low frequencies also hold more of the image.
        degrees_of_freedom = end**2 * fine.sum() / blocks.overlap
        block_powers = BlockPowers(
            self._levels, powers[:, coarse].mean(axis=1), powers[:, fine].mean(axis=1), degrees_of_freedom
        )
        return block_powers, powers


class _CorrelatedNoise(NamedTuple):
    noise: NoiseModel
    block_powers: BlockPowers
    is_stationary: bool


def _fit_correlated_noise(analyzer: _BlockAnalyzer, powers: np.ndarray) -> _CorrelatedNoise | None:
    """Fit a noise spectrum, or return None if the noise is white.

    The fit is iterated, since a steep spectrum leaks across a block's coefficients until it is whitened.
    """
    blocks = analyzer.blocks
    assumed = np.ones(powers.shape[1])
    error = math.sqrt(2 * blocks.overlap / (0.15 * len(powers)))
    power, _ = _measure_spectrum(powers, blocks)
    if _is_plainly_white(np.log(power), blocks):
        return None
    for _ in range(3):
        spectrum = _fit_lower_envelope(power * assumed, blocks, error)
        if max(np.abs(NoiseModel(1.0, spectrum=spectrum).correlations())) < MIN_CORRELATION + error / 4:
            return None
        noise, block_powers, powers = analyzer.fit_noise(spectrum)
        assumed = noise.power(blocks.size).ravel()
        power, stationarity = _measure_spectrum(
            powers / noise.variance(block_powers.level)[:, np.newaxis], blocks
        )
    middle = blocks.band(0.1, 0.2) | blocks.band(0.1, 0.8) & _is_strong(assumed)
    return _CorrelatedNoise(
        noise, block_powers, bool(np.log(stationarity[middle]).mean() > math.log(MIN_STATIONARITY))
    )


def _is_plainly_white(log_power: np.ndarray, blocks: BlockGrid) -> bool:
    """Tell whether the log power of a block's coefficients is level, within planes and across them."""
    coarse, middle, fine = (
        log_power[blocks.band(*ends)].mean() for ends in ((0.05, 0.3), (0.4, 0.75), (0.75, 1))
    )
    slopes = [middle - fine, min(coarse - fine, 0)]
    for frequency in blocks.frequencies[:-2]:
        distinct = np.unique(frequency)
        slow = log_power[blocks.band(0.4, 1) & (frequency == distinct[1 % len(distinct)])].mean()
        fast = log_power[blocks.band(0.4, 1) & (frequency == distinct[-1])].mean()
        slopes.append((slow - fast) / 2)
    return bool(np.abs(slopes).max() < MIN_CORRELATION)


def _is_strong(power: np.ndarray) -> np.ndarray:
    """Mark the coefficients that lie well above the floor of whitening."""
    return power > 3 * POWER_FLOOR * power.max()


def _find_nonstationarity(
    block_powers: BlockPowers, noise: NoiseModel, blocks: BlockGrid, by_sample: bool = False
) -> tuple[float, float] | None:
    """Return the range of the regions' standard deviations relative to the model, or None if they agree with it.

    Power above the model's counts only where it is white, since it may be texture.
    """
    variance = noise.variance(block_powers.level)
    block_powers = block_powers._replace(
        coarse=block_powers.coarse / variance, fine=block_powers.fine / variance
    )
    sample, *_, row, column = np.nonzero(blocks.usable)
    count, *_, rows, columns = blocks.usable.shape
    if by_sample or count >= REGIONS_PER_SIDE**2:
        labels = sample
    else:
        labels = row * REGIONS_PER_SIDE // rows * REGIONS_PER_SIDE + column * REGIONS_PER_SIDE // columns
    regions = [
        block_powers.select(labels == label).average_flattest()
        for label in np.flatnonzero(np.bincount(labels) >= 20)
    ]
    if not regions:
        return None
    ratios = np.array([r.fine if r.coarse < 1.5 * r.fine else min(r.fine, 1.0) for r in regions])
    limits = NONSTATIONARY_RATIO * np.exp([2 * region.relative_error for region in regions])
    # Among planes, one that deviates is enough.
    min_fraction = 0.5 / len(regions) if by_sample else NONSTATIONARY_FRACTION
    if np.mean((ratios > limits) | (ratios < 1 / limits)) < min_fraction:
        return None
    return math.sqrt(ratios.min()), math.sqrt(ratios.max())


def measure_white_noise(image: np.ndarray) -> float:
    """Return the standard deviation of noise that is known to be white and stationary."""
    blocks = BlockGrid.from_samples(image[np.newaxis])
    if not blocks.usable.any() or math.prod(blocks.size) < 4:
        return 0.0
    block_powers, _ = _BlockAnalyzer(image[np.newaxis], blocks).measure_powers(NoiseModel(1.0))
    return block_powers.average_flattest().fine ** 0.5


def _measure_spectrum(powers: np.ndarray, blocks: BlockGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return each DCT coefficient's power in the flattest blocks, and its ratio to that in the next flattest.

    The ratio is 1 for noise, which is stationary, and less for texture. Half of the coefficients select the
    blocks in which the other half are measured, so that the selection does not bias them.
    """
    is_even = np.indices(blocks.size).sum(axis=0).ravel() % 2 == 0
    median = np.median(powers, axis=0) + 1e-6 * powers[:, 1:].mean()
    means = np.empty((2, len(median)))
    for half in (is_even, ~is_even):
        selectors = half & blocks.band(0, 0.6)
        activity = np.einsum("bc,c->b", powers[:, selectors], 1 / median[selectors])
        means[:, ~half] = [
            powers[select_flattest(activity, quantiles)][:, ~half].mean(axis=0)
            for quantiles in (FLATTEST_QUANTILES, NEXT_FLATTEST_QUANTILES)
        ]
    means += 1e-6 * means[:, 1:].mean()
    return means[0], means[0] / means[1]


def _fit_lower_envelope(power: np.ndarray, blocks: BlockGrid, error: float) -> tuple[float, ...]:
    """Return the coefficients of `spectrum_terms` below `power`, whose relative sampling error is `error`."""
    used = blocks.band(0.05, 1)
    terms = np.transpose([np.ones_like(power), *spectrum_terms(blocks.frequencies)])
    for axis in np.flatnonzero(np.array(blocks.size) < 4):  # too short to tell noise from still texture
        terms[:, 1 + 2 * axis : 3 + 2 * axis] = 0
    floor = np.log(0.5 * POWER_FLOOR * np.quantile(power[used], 0.9))  # beneath it, the shape does not matter
    log_power = np.maximum(np.log(power[used]), floor)
    width = TEXTURE_EXCESS + error

    def residuals(coefficients: np.ndarray) -> np.ndarray:
        excess = log_power - np.maximum(terms[used] @ coefficients, floor)
        above = np.sign(excess) * width * np.sqrt(np.log1p((excess / width) ** 2))
        return np.append(np.where(excess > 0, above, excess), 0.3 * error * coefficients[1:])

    upper_bounds = np.array([np.inf, *[np.inf, 0.0] * len(blocks.size), 0.0])
    strong = used & (np.log(power) > floor + 1.5)
    starts = (
        optimize.lsq_linear(terms[part], np.log(power[part]), (-np.inf, upper_bounds)).x
        for part in (strong, blocks.band(0.3, 1))
    )
    fits = (
        optimize.least_squares(residuals, start, bounds=(-np.inf, upper_bounds), max_nfev=25)
        for start in starts
    )
    return tuple((min(fits, key=lambda fit: fit.cost).x * terms.any(axis=0))[1:].tolist())


def find_constant_regions(values: np.ndarray) -> np.ndarray:
    """Mark the pixels of constant 3 x 3 squares, unless noise of less than a count is what makes them constant."""
    is_constant = np.zeros(values.shape, bool)
    across = values[..., :, 1:] == values[..., :, :-1]
    down = values[..., 1:, :] == values[..., :-1, :]
    if min(values.shape[-2:]) < 3 or not across.any():
        return is_constant
    triples = across[..., 1:] & across[..., :-1]
    middles = triples[..., :-2, :] & triples[..., 1:-1, :] & triples[..., 2:, :]
    is_constant[..., 1:-1, 1:-1] = middles & down[..., :-1, 1:-1] & down[..., 1:, 1:-1]
    above = values[..., :-2, 1:-1]
    below = values[..., 2:, 1:-1]
    middle = values[..., 1:-1, 1:-1]
    is_isolated = (above == below) & (above == values[..., 1:-1, :-2]) & (above == values[..., 1:-1, 2:])
    is_isolated &= (middle != above) & np.isfinite(middle)
    if (
        _has_common_step(middle[is_isolated] - above[is_isolated])
        and is_isolated.sum() > MIN_SINGLE_COUNT_RATIO * is_constant.sum()
    ):
        return np.zeros_like(is_constant)
    marks = _dilate(is_constant)
    constants = values[is_constant]
    if not constants.size:
        return marks
    for value in {0.0, float(np.nanmin(values)), float(np.nanmax(values))}:
        # Padding this common is marked also where no square fits.
        if np.count_nonzero(constants == value) > MIN_PADDING_FRACTION * values.size:
            marks |= values == value
    return marks


def _dilate(marks: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(marks, 3, axes=_PLANE_AXES)


def _has_common_step(steps: np.ndarray) -> bool:
    """Tell whether many of the steps are of one size, as single counts are."""
    if steps.size == 0:
        return False
    _, counts = np.unique(np.abs(steps).astype(np.float32), return_counts=True)
    return bool(counts.max() > 0.3 * steps.size)
