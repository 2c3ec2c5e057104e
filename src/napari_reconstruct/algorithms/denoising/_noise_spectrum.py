"""Measuring one channel's noise and its spectrum in the image itself, apart from padding and other filler.

Texture only adds power, and most at the coarse end. So the noise's spectrum is taken as the highest one beneath
that of the flattest blocks whose logarithm is concave, as that of any blur is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ._noise_model import WEAKEST, Noise, Places, Readings, by_level, flattest, spectrum_terms

_TOO_FEW, _FEW_VALUES = 0.002, 3  # the share of pixels, and the values, beside a drawing's flat regions
_FEWEST_FOR_A_SPECTRUM = 150  # blocks
_NOTICEABLE = 0.13  # correlation of neighbours, and about the slope of the logarithm that it gives
_ALIKE = 0.8  # the least ratio of the power in the flattest blocks to that in the next, for noise
_WIDEST = 0.85  # correlation of neighbours; a smoother random field is taken for texture
_EDGES = 8.0  # the most active blocks' power over the median, which a random field keeps below
_FINE, _FINEST = 0.58, 0.85  # the share of the cosines from which on noise is read; the second beside texture
_CELLS = 4  # along each side of an image, whose noise is compared
_UNEVEN, _MANY = (
    2.0,
    0.12,
)  # a cell's variance over the model's; and the share of such cells that is warned of

_FLATTEST, _NEXT = (0, 0.15), (0.15, 0.4)
_EXCESS = 0.15  # of the logarithm; power that lies further above the curve counts as texture

_PLANE = (-2, -1)
_SPRINKLED = 0.002  # lone pixels for each constant one, from which those are pixels without a photon
_MUCH = 0.02  # of the image
FAR = 1e5  # times the noise; values further from the usual ones would drown it in single precision


class Finding(NamedTuple):
    """The noise, and what casts doubt on it.

    Attributes
    ----------
    uneven : (float, float), optional
        The least and the largest deviation in parts of the image, over that of `noise`, if they differ much.
    texture : Noise, optional
        A smooth random field that was taken for texture, and might be noise.
    is_doubtful : bool
        Whether that field is alike everywhere, as noise is, and lies over something else.
    """

    noise: Noise
    uneven: tuple[float, float] | None = None
    texture: Noise | None = None
    is_doubtful: bool = False


def measure(parts: np.ndarray) -> Finding | None:
    """Measure in equally large parts of an image, with NaN where it is unknown. None if they hold no whole block."""
    if math.prod(np.minimum(parts.shape[-2:], 8)) < 4 or Places.of(parts).whole == 0:
        return None
    given = np.isfinite(parts).sum()
    parts = np.where(widened(filler(parts)), np.nan, parts)  # and the softened edges beside it
    known = parts[np.isfinite(parts)].astype(float)
    if known.size < _TOO_FEW * given:
        return Finding(Noise(0.0))
    distance = np.abs(known - (usual := np.median(known)))
    reach = FAR * np.quantile(distance, 0.75) or np.inf
    parts, known = np.where(np.abs(parts - usual) <= reach, parts, np.nan), known[distance <= reach]
    # Squares of the values themselves might leave single precision's range.
    low, unit, places = float(known.min()), float(np.ptp(known)), Places.of(parts)
    is_drawing = known.size < 0.9 * given and len(np.unique(known)) <= _FEW_VALUES
    if unit == 0 or not places.usable.any() or is_drawing:
        return Finding(Noise(0.0))
    found = _in_unit_range(((parts - np.float64(low)) / unit).astype(np.float32), places)

    def scaled(noise: Noise) -> Noise:
        level = low + unit * noise.level if noise.gain else 0.0
        return Noise(float(unit * noise.deviation), float(level), float(unit * noise.gain), noise.spectrum)

    return found._replace(noise=scaled(found.noise), texture=found.texture and scaled(found.texture))


def _in_unit_range(parts: np.ndarray, places: Places) -> Finding:
    is_saturated = (places.pixels(parts) == 1).sum(axis=1) > 1
    if is_saturated.mean() < 0.9:
        places = places.without(is_saturated)
    blocks = _Blocks(parts, places)
    noise, readings, powers = blocks.under(())
    if noise.deviation == 0:
        return Finding(noise)
    texture, coarse = None, readings.coarse
    is_large = places.size[-2:] == (8, 8) and len(powers) >= _FEWEST_FOR_A_SPECTRUM
    if found := _shared(blocks, powers) if is_large else None:
        if found.is_alike and max(found.noise.correlations()) <= _WIDEST:
            noise, readings = found.noise, found.readings
        else:
            texture, noise = found.noise, blocks.under((), _FINEST)[0]
    has_edges = bool(np.quantile(coarse, 0.98) > _EDGES * np.median(coarse))
    is_doubtful = texture is not None and found is not None and found.is_alike and has_edges
    uneven = None if texture else _unevenness(readings, noise, places)
    if uneven is None and parts.ndim > 3 and not noise.spectrum:
        planes = parts.reshape(-1, *parts.shape[-2:])
        if (each := Places.of(planes)).usable.any() and math.prod(each.size) >= 16:
            uneven = _unevenness(_Blocks(planes, each).read(noise)[0], noise, each, by_part=True)
    return Finding(noise, uneven, texture, is_doubtful)


class _Blocks:
    def __init__(self, parts: np.ndarray, places: Places) -> None:
        self.places, pixels = places, places.pixels(parts)
        self._parts = np.nan_to_num(parts, nan=float(np.nanmean(parts)))
        self._levels, self._is_at_bottom = pixels.mean(axis=1, dtype=float), (pixels == 0).any(axis=1)

    def under(self, spectrum: tuple[float, ...], fine: float = _FINE) -> tuple[Noise, Readings, np.ndarray]:
        """Return the noise if it has this spectrum, and the readings and powers of the whitened blocks."""
        readings, powers = self.read(Noise(1.0, spectrum=spectrum), fine)
        return by_level(readings, self._is_at_bottom)._replace(spectrum=spectrum), readings, powers

    def read(self, shape: Noise, start: float = _FINE) -> tuple[Readings, np.ndarray]:
        places, end = self.places, 1.0
        powers = places.powers(np.stack([shape.whitened(part) for part in self._parts]))
        if shape.spectrum:
            end = max(0.2, float(np.mean(_is_strong(shape.power(places.size)))))
        coarse = places.band(0, 0.45 * end)
        fine = places.band(start * end, end) & ~coarse
        freedom = end**2 * fine.sum() / places.overlap  # and coarse cosines hold more of the image
        readings = Readings(
            self._levels, powers[:, coarse].mean(axis=1), powers[:, fine].mean(axis=1), freedom
        )
        return readings, powers


class _Shared(NamedTuple):
    noise: Noise
    readings: Readings
    is_alike: bool


def _shared(blocks: _Blocks, powers: np.ndarray) -> _Shared | None:
    """Return the noise if neighbours share it. A steep spectrum leaks across a block, until it is whitened."""
    places, assumed = blocks.places, np.ones(powers.shape[1])
    error = math.sqrt(2 * places.overlap / (0.15 * len(powers)))
    power, _ = measured_spectrum(powers, places)
    if _is_plainly_white(np.log(power), places):
        return None
    for _ in range(3):
        spectrum = curve_beneath(power * assumed, places, error)
        if max(np.abs(Noise(1.0, spectrum=spectrum).correlations())) < _NOTICEABLE + error / 4:
            return None
        noise, readings, powers = blocks.under(spectrum)
        assumed = noise.power(places.size).ravel()
        power, alike = measured_spectrum(powers / noise.variance(readings.level)[:, np.newaxis], places)
    middle = places.band(0.1, 0.2) | places.band(0.1, 0.8) & _is_strong(assumed)
    return _Shared(noise, readings, bool(np.log(alike[middle]).mean() > math.log(_ALIKE)))


def _is_plainly_white(logarithm: np.ndarray, places: Places) -> bool:
    coarse, middle, fine = (
        logarithm[places.band(*ends)].mean() for ends in ((0.05, 0.3), (0.4, 0.75), (0.75, 1))
    )
    slopes = [middle - fine, min(coarse - fine, 0)]
    for frequency in places.frequencies[:-2]:
        slow, fast = (
            logarithm[places.band(0.4, 1) & (frequency == f)].mean()
            for f in np.unique(frequency)[[1 % len(np.unique(frequency)), -1]]
        )
        slopes.append((slow - fast) / 2)
    return bool(np.abs(slopes).max() < _NOTICEABLE)


def _is_strong(power: np.ndarray) -> np.ndarray:
    return power > 3 * WEAKEST * power.max()


def _unevenness(
    readings: Readings, noise: Noise, places: Places, by_part: bool = False
) -> tuple[float, float] | None:
    """Compare cells of the image with the model. More power than that counts only where it is white."""
    variance = noise.variance(readings.level)
    readings = readings._replace(coarse=readings.coarse / variance, fine=readings.fine / variance)
    part, *_, row, column = np.nonzero(places.usable)
    count, *_, rows, columns = places.usable.shape
    cells = (
        part if by_part or count >= _CELLS**2 else row * _CELLS // rows * _CELLS + column * _CELLS // columns
    )
    found = [readings.where(cells == cell).of_flattest() for cell in np.flatnonzero(np.bincount(cells) >= 20)]
    ratios = np.array([cell.fine if cell.coarse < 1.5 * cell.fine else min(cell.fine, 1.0) for cell in found])
    limits = _UNEVEN * np.exp([2 * cell.chance for cell in found])
    if not found or np.mean((ratios > limits) | (ratios < 1 / limits)) < (
        0.5 / len(found) if by_part else _MANY
    ):
        return None
    return math.sqrt(ratios.min()), math.sqrt(ratios.max())


def white_deviation(image: np.ndarray) -> float:
    """Return the deviation of noise that is known to be white and even."""
    places = Places.of(image[np.newaxis])
    if not places.usable.any() or math.prod(places.size) < 4:
        return 0.0
    return _Blocks(image[np.newaxis], places).read(Noise(1.0))[0].of_flattest().fine ** 0.5


def measured_spectrum(powers: np.ndarray, places: Places) -> tuple[np.ndarray, np.ndarray]:
    """Return each cosine's power in the flattest blocks, and that over its power in the next ones.

    The ratio is 1 for noise, which is alike everywhere, and less for texture. Half of the cosines choose the
    blocks in which the other half are measured.
    """
    is_even = np.indices(places.size).sum(axis=0).ravel() % 2 == 0
    usual = np.median(powers, axis=0) + 1e-6 * powers[:, 1:].mean()
    found = np.empty((2, len(usual)))
    for half in (is_even, ~is_even):
        judges = half & places.band(0, 0.6)
        activity = np.einsum("bc,c->b", powers[:, judges], 1 / usual[judges])
        found[:, ~half] = [
            powers[flattest(activity, shares)][:, ~half].mean(axis=0) for shares in (_FLATTEST, _NEXT)
        ]
    found += 1e-6 * found[:, 1:].mean()
    return found[0], found[0] / found[1]


def curve_beneath(power: np.ndarray, places: Places, error: float) -> tuple[float, ...]:
    """Return the factors of `spectrum_terms`. `error` is that of each power by chance, as a share."""
    used = places.band(0.05, 1)
    terms = np.transpose([np.ones_like(power), *spectrum_terms(places.frequencies)])
    for axis in np.flatnonzero(np.array(places.size) < 4):  # too short to tell noise from still texture
        terms[:, 1 + 2 * axis : 3 + 2 * axis] = 0
    floor = np.log(0.5 * WEAKEST * np.quantile(power[used], 0.9))  # beneath it, the shape does not matter
    logarithm, width = np.maximum(np.log(power[used]), floor), _EXCESS + error

    def misses(factors: np.ndarray) -> np.ndarray:
        excess = logarithm - np.maximum(terms[used] @ factors, floor)
        above = np.sign(excess) * width * np.sqrt(np.log1p((excess / width) ** 2))
        return np.append(np.where(excess > 0, above, excess), 0.3 * error * factors[1:])

    highest = np.array([np.inf, *[np.inf, 0.0] * len(places.size), 0.0])
    strong = used & (np.log(power) > floor + 1.5)
    starts = (
        optimize.lsq_linear(terms[part], np.log(power[part]), (-np.inf, highest)).x
        for part in (strong, places.band(0.3, 1))
    )
    fits = (optimize.least_squares(misses, start, bounds=(-np.inf, highest), max_nfev=25) for start in starts)
    return tuple((min(fits, key=lambda fit: fit.cost).x * terms.any(axis=0))[1:].tolist())


def filler(values: np.ndarray) -> np.ndarray:
    """Mark the pixels of constant 3 x 3 squares, unless noise of less than a count is what makes them constant."""
    is_constant = np.zeros(values.shape, bool)
    across, down = values[..., :, 1:] == values[..., :, :-1], values[..., 1:, :] == values[..., :-1, :]
    if min(values.shape[-2:]) < 3 or not across.any():
        return is_constant
    triples = across[..., 1:] & across[..., :-1]
    middles = triples[..., :-2, :] & triples[..., 1:-1, :] & triples[..., 2:, :]
    is_constant[..., 1:-1, 1:-1] = middles & down[..., :-1, 1:-1] & down[..., 1:, 1:-1]
    above, below, middle = values[..., :-2, 1:-1], values[..., 2:, 1:-1], values[..., 1:-1, 1:-1]
    is_lone = (above == below) & (above == values[..., 1:-1, :-2]) & (above == values[..., 1:-1, 2:])
    is_lone &= (middle != above) & np.isfinite(middle)
    if _has_few_steps(middle[is_lone] - above[is_lone]) and is_lone.sum() > _SPRINKLED * is_constant.sum():
        return np.zeros_like(is_constant)
    marks, constants = widened(is_constant), values[is_constant]
    for value in {0.0, float(np.nanmin(values)), float(np.nanmax(values))} if constants.size else ():
        if np.count_nonzero(constants == value) > _MUCH * values.size:  # then also where no square fits
            marks |= values == value
    return marks


def widened(marks: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(marks, 3, axes=_PLANE)


def _has_few_steps(steps: np.ndarray) -> bool:
    """Single counts are all of one size."""
    return (
        steps.size > 0
        and np.unique(np.abs(steps).astype(np.float32), return_counts=True)[1].max() > 0.3 * steps.size
    )
