"""A bias field: the smooth factor without which the histogram of the object's tissues is sharpest."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize

from ..core import Caution, Progress, backwards, forwards
from ._banded import factored, times
from ._field import Field, Lattice, Term

_MOST_POINTS = 60_000
_COUNTS = {1: 16, 2: 10, 3: 6}  # splines along the longest axis, by the number of axes
_WIDTH, _PRICE = 0.1, 10.0  # of bending: a share of the image, and a weight against the entropy
_BLURS = 0.03, 0.01  # of the histogram of logarithms; the second is for one that the first leaves mostly blur
_NOISY = 0.4  # the mean jump of the logarithm, which is 0.7 for the magnitude of noise
_BROAD = 0.09  # of the image: the width of a field beyond doubt
_BUMP = 0.08  # the logarithm by which a field may stand above that
_DOUBTFUL, _CLEAR = 0.008, 0.02  # the gain in entropy that anatomy alone gives, and that only a field does


def field_of(
    logarithms: np.ndarray,
    usable: np.ndarray,
    spacing: Sequence[float],
    keeps_scale: bool,
    notes: list[str],
    progress: Progress,
) -> np.ndarray:
    """Return the field's logarithm. Dividing by the field keeps the object's median, or else makes that 1."""
    lattice = Lattice.of(logarithms.shape, spacing, _MOST_POINTS)
    values, extents = logarithms[lattice.key].astype(float), lattice.extents
    known = _in_object(logarithms, usable, lattice)
    if known.sum() < 16:
        return np.full_like(logarithms, 0 if keeps_scale else np.median(logarithms[usable]))
    counts = np.maximum(np.ceil(_COUNTS.get(values.ndim, 3) * extents / extents.max()), 4)
    field = Field(lattice, counts.astype(int).tolist())
    # A strong field smears all tissues into one; the slopes show it all the same.
    coefficients = field.fit_to_slopes(values, known, _WIDTH)[0]
    for blur in _BLURS:
        coefficients = _sharpest(field, values, known, coefficients, blur, progress)
        corrected = (values - field.at_points(coefficients))[known]
        if np.mean(np.abs(corrected - np.median(corrected)) < blur) < 0.5:
            break
    gain = _entropy(values[known], _BLURS[0])[0] - _entropy(corrected, _BLURS[0])[0]
    coefficients = coefficients * np.clip((gain - _DOUBTFUL) / (_CLEAR - _DOUBTFUL), 0, 1)
    notes += _doubts(field, field.at_points(coefficients), known)
    level = np.median((values - field.at_points(coefficients))[known]) - keeps_scale * np.median(
        values[known]
    )
    return field.at_pixels(coefficients + level, logarithms.dtype.type)


def _doubts(field: Field, found: np.ndarray, known: np.ndarray) -> list[Caution]:
    if np.ptp(found[known]) < _BUMP:
        return []
    pieces = np.bincount(ndimage.label(known)[0].ravel())[1:]
    if pieces.max() < 0.3 * pieces.sum():
        return [
            Caution(
                "The field rests on separate objects, and may hold their own differences in brightness; divide by an "
                "image of an even sample if you have one."
            )
        ]
    broad = field.at_points(field.fit([Term(field.bases, found, known)], _BROAD))
    inner = ndimage.binary_erosion(known, iterations=2)
    if inner.any() and np.quantile((found - broad)[inner], 0.998) > _BUMP:
        return [
            Caution(
                "The field has a bump, which may be a soft-edged part of the object; look at the map fit, or mask it."
            )
        ]
    return []


def _in_object(logarithms: np.ndarray, usable: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Air that is not dark enough to be left out is mere noise, whose logarithm jumps from pixel to pixel."""
    axis, known = int(np.argmin(lattice.spacing)), usable[lattice.key]
    key = tuple(slice(None) if i == axis else part for i, part in enumerate(lattice.key))
    places = np.arange(lattice.sizes[axis])[lattice.key[axis]]
    beside, is_usable = (array[key].take(places + 1, axis, mode="clip") for array in (logarithms, usable))
    jumps = np.where(known & is_usable, np.minimum(np.abs(beside - logarithms[lattice.key]), 1), 1)
    is_calm = known & (ndimage.uniform_filter(jumps, 3) < _NOISY)
    return is_calm if is_calm.sum() > 0.15 * known.sum() else known


def _sharpest(
    field: Field, values: np.ndarray, known: np.ndarray, start: np.ndarray, blur: float, progress: Progress
) -> np.ndarray:
    """Minimise the entropy and the price of bending, in coordinates in which both curve about alike."""
    measured, price = values[known], _PRICE * field.penalty(_WIDTH)
    curvature = 0.1 / blur**2 * field.bases.normal(known) / known.sum() + price
    root, slopes = factored(curvature + 1e-4 * np.eye(len(start))), np.zeros(values.shape)

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        progress(0.5)
        coefficients = start + backwards(root, z)
        entropy, slopes[known] = _entropy(measured - field.at_points(coefficients)[known], blur)
        pull = times(price, coefficients)
        return entropy + coefficients @ pull, forwards(root, 2 * pull - field.bases.gathered(slopes))

    settings = {"maxiter": 40, "ftol": 1e-5}
    best = optimize.minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=settings)
    return start + backwards(root, best.x)


def _entropy(values: np.ndarray, blur: float) -> tuple[float, np.ndarray]:
    """Return the entropy of the blurred histogram, and its derivative by each value."""
    step = blur / 3
    places = (values - values.min()) / step + 16
    low, share = places.astype(np.intp), places % 1
    size = low.max() + 18
    counts = np.bincount(low, 1 - share, size) + np.bincount(low + 1, share, size)
    density = ndimage.gaussian_filter1d(counts / len(values), 3.0)
    logarithms = np.log(density + 1e-12)
    return -float(density @ logarithms), -np.diff(ndimage.gaussian_filter1d(logarithms, 3.0))[low] / (
        step * len(values)
    )
