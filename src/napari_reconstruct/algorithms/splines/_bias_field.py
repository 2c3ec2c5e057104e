"""A bias field: the smooth factor without which the histogram of the object's tissues is sharpest."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize

from ..core import Diagnostic, Notes, Progress, back_substitute, forward_substitute, make_warning
from ._spline_field import Field, SubsampledGrid, Term, factored, times

_MOST_POINTS = 60_000
_COUNTS = {1: 16, 2: 10, 3: 7}  # splines along the longest axis, by the number of axes
_WIDTH = 0.1  # of the image, that the first fit is smooth over
_SLOPING, _BENDING = 0.015, 5e-4  # their prices against the entropy; the first is divided by the field's size
_RIPPLING, _RIPPLING_IN_VOLUMES = 2e-5, 3e-6  # of third differences; a lesion takes up more of a plane
_LUMP = 0.03  # of the image: the width of the neighbourhoods in which pulls may cancel
_HEADS_PULL = 3.0  # what remains of it in an MRI of a head, for which the prices were set
_TOO_LUMPY = 0.11  # the share that remains; heads have up to 0.09
_LEAST_SIZE, _MILD = 0.02, 0.1  # standard deviations of a field's logarithm
_BLURS = 0.03, 0.02, 0.01  # of the histogram of logarithms; the last only if it is still mostly blur
_NOISY = 0.4  # the mean jump of the logarithm, which is 0.7 for the magnitude of noise
_BROAD = 0.11  # of the image: the width of a field beyond doubt
_BUMP = 0.08  # the logarithm by which a field may stand above that
_DOUBTFUL, _CLEAR = 0.008, 0.02  # the gain in entropy that anatomy alone gives, and that only a field does


def field_of(
    logarithms: np.ndarray,
    usable: np.ndarray,
    spacing: Sequence[float],
    keeps_scale: bool,
    notes: Notes,
    progress: Progress,
) -> np.ndarray:
    """Return the field's logarithm. Dividing by the field keeps the object's median, or else makes that 1."""
    lattice = SubsampledGrid.of(logarithms.shape, spacing, _MOST_POINTS)
    values, extents = logarithms[lattice.key].astype(float), lattice.extents
    known = _in_object(logarithms, usable, lattice)
    if known.sum() < 16:
        return np.full_like(logarithms, 0 if keeps_scale else np.median(logarithms[usable]))
    counts = np.maximum(np.ceil(_COUNTS.get(values.ndim, 3) * extents / extents.max()), 4)
    field = Field(lattice, counts.astype(int).tolist())
    # A strong field smears all tissues into one; the slopes show it all the same.
    coefficients = field.fit_to_slopes(values, known, _WIDTH)[0]
    coefficients, lumpy_share = _against_anatomy(field, lattice, values, known, coefficients, progress)
    corrected = (values - field.at_points(coefficients))[known]
    gain = _entropy(values[known], _BLURS[0])[0] - _entropy(corrected, _BLURS[0])[0]
    coefficients = coefficients * np.clip((gain - _DOUBTFUL) / (_CLEAR - _DOUBTFUL), 0, 1)
    notes += _doubts(field, field.at_points(coefficients), known, lumpy_share)
    level = np.median((values - field.at_points(coefficients))[known]) - keeps_scale * np.median(
        values[known]
    )
    return field.at_pixels(coefficients + level, logarithms.dtype.type)


def _against_anatomy(
    field: Field,
    lattice: SubsampledGrid,
    values: np.ndarray,
    known: np.ndarray,
    start: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, float]:
    """Return the coefficients, and the share of the points' pull on them that does not cancel among neighbours.

    The pull of noise and fine texture cancels. What remains is that of anatomy, and sets the price of roughness.
    It pulls as hard on a weak field as on a strong one, so slopes cost more where there is less to find.
    """
    sloping, bending = _SLOPING * field.roughness(1), _BENDING * field.roughness(2)
    rippling = (_RIPPLING if values.ndim < 3 else _RIPPLING_IN_VOLUMES) * field.roughness(3)

    def sharpest(start: np.ndarray, blur: float, weight: float | None) -> tuple[np.ndarray, np.ndarray]:
        size = max(float(field.at_points(start)[known].std()), _LEAST_SIZE)
        price = rippling * min(_MILD / size, 1) + (
            bending if weight is None else weight * (sloping / size + bending)
        )
        found = _sharpest(field, values, known, start, price, blur, progress)
        return found, (values - field.at_points(found))[known]

    coefficients, corrected = sharpest(start, _BLURS[0], None)
    pulls = np.zeros(known.shape)
    pulls[known] = _entropy(corrected, _BLURS[0])[1]
    lumps = ndimage.gaussian_filter(pulls, _LUMP * lattice.extents.max() / lattice.steps, truncate=2.5)
    weight = min(float(np.sum(lumps**2)) * known.sum() / _HEADS_PULL, 1)
    for blur in _BLURS[1:]:
        coefficients, corrected = sharpest(sharpest(coefficients, blur, weight)[0], blur, weight)
        if np.mean(np.abs(corrected - np.median(corrected)) < blur) < 0.5:
            break
    is_even = corrected.std() < _BLURS[-1]
    return coefficients, 0.0 if is_even else float(np.sum(lumps**2) / (np.sum(pulls**2) + 1e-30))


def _doubts(field: Field, found: np.ndarray, known: np.ndarray, lumpy_share: float) -> list[Diagnostic]:
    if np.ptp(found[known]) < _BUMP:
        return []
    pieces = np.bincount(ndimage.label(known)[0].ravel())[1:]
    if pieces.max() < 0.3 * pieces.sum():
        return [
            make_warning(
                "bias-separate-objects",
                "The field rests on separate objects, and may hold their own differences in brightness; divide by an "
                "image of an even sample if you have one.",
            )
        ]
    broad = field.at_points(field.fit([Term(field.bases, found, known)], _BROAD))
    inner = ndimage.binary_erosion(known, iterations=2)
    if inner.any() and np.quantile((found - broad)[inner], 0.998) > _BUMP:
        return [
            make_warning(
                "bias-bump",
                "The field has a bump, which may be a soft-edged part of the object; "
                "look at the fitted field, or mask it.",
            )
        ]
    if lumpy_share > _TOO_LUMPY:
        return [
            make_warning(
                "bias-or-object",
                "The object's own light and dark parts are nearly as wide as a field, which may hold some of them; "
                "look at the fitted field, or divide by an image of an even sample.",
            )
        ]
    return []


def _in_object(logarithms: np.ndarray, usable: np.ndarray, lattice: SubsampledGrid) -> np.ndarray:
    """Air that is not dark enough to be left out is mere noise, whose logarithm jumps from pixel to pixel."""
    axis, known = int(np.argmin(lattice.spacing)), usable[lattice.key]
    key = tuple(slice(None) if i == axis else part for i, part in enumerate(lattice.key))
    places = np.arange(lattice.sizes[axis])[lattice.key[axis]]
    beside, is_usable = (array[key].take(places + 1, axis, mode="clip") for array in (logarithms, usable))
    jumps = np.where(known & is_usable, np.minimum(np.abs(beside - logarithms[lattice.key]), 1), 1)
    is_calm = known & (ndimage.uniform_filter(jumps, 3) < _NOISY)
    return is_calm if is_calm.sum() > 0.15 * known.sum() else known


def _sharpest(
    field: Field,
    values: np.ndarray,
    known: np.ndarray,
    start: np.ndarray,
    price: np.ndarray,
    blur: float,
    progress: Progress,
) -> np.ndarray:
    """Minimise the entropy and the price of roughness, in coordinates in which both curve about alike."""
    measured = values[known]
    curvature = 0.1 / blur**2 * field.bases.normal(known) / known.sum() + 1e-4 * np.eye(len(start))
    root, slopes = factored(curvature, price, 1.0, np.zeros_like(price)), np.zeros(values.shape)

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        progress(0.5)
        coefficients = start + back_substitute(root, z)
        entropy, slopes[known] = _entropy(measured - field.at_points(coefficients)[known], blur)
        pull = times(price, coefficients)
        return entropy + coefficients @ pull, forward_substitute(
            root, 2 * pull - field.bases.gathered(slopes)
        )

    settings = {"maxiter": 40, "ftol": 1e-5}
    best = optimize.minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=settings)
    return start + back_substitute(root, best.x)


def _entropy(values: np.ndarray, blur: float) -> tuple[float, np.ndarray]:
    """Return the entropy of the blurred histogram, and its derivative by each value."""
    step = blur / 3
    places = (values - values.min()) / step + 16
    low = places.astype(np.intp)
    size = low.max() + 18
    above = np.bincount(low, places - low, size)
    counts = np.bincount(low, minlength=size) - above + np.roll(above, 1)
    density = ndimage.gaussian_filter1d(counts / len(values), 3.0)
    logarithms = np.log(density + 1e-12)
    return -float(density @ logarithms), -np.diff(ndimage.gaussian_filter1d(logarithms, 3.0))[low] / (
        step * len(values)
    )
