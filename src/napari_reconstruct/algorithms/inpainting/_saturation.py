"""Saturated (clipped) peaks: telling them from other damage, and extrapolating their tops from their flanks.

Peaks and paint are both plateaus at the image's highest value. The known pixels rise towards a peak, while paint has a
step at its edge, or one soft pixel.

Some Box-Cox transform of a peak's height is nearly a paraboloid: the logarithm for a Gaussian, a negative power for a
star's wide wings, a positive one for a dome. Each is kriged about a paraboloid with several kernels. The estimate is
the likelihood-weighted mean of these models, and its error holds both their kriging variance and their disagreement.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..core import (
    Box,
    Diagnostic,
    Notes,
    Progress,
    cholesky,
    compiled,
    forward_substitute,
    grow_box,
    make_note,
    make_warning,
    radial_basis_values,
    subprogress,
)
from ._constants import (
    BACKGROUND_MARGIN,
    BOX_COX_POWERS,
    DEPARTURE_VARIANCES,
    MAX_FLANK_POINTS,
    MAX_INDEPENDENT_POINTS,
    MAX_MASK_MARGIN,
    MAX_PEAK_HEIGHT,
    MAX_RIM_GAP,
    MIN_FLANK_HEIGHT,
    MIN_MODEL_WEIGHT,
    MIN_PLATEAU_PIXELS,
    MIN_RIM_HEIGHT,
    MIN_RISE_SIGNIFICANCE,
    MIN_RISING_FRACTION,
    PEAK_KERNEL_LENGTHS,
    SHAPE_ERROR,
    SHRINKAGE_DEVIATION,
    SOFT_EDGE_RATIO,
)
from ._masked_image import cast_clipped

_QUANTILES = (np.arange(12) + 0.5) / 12
_PIXELS_PER_BATCH = 20_000  # bounds the memory


class Plateau(NamedTuple):
    """A hole in a box, and those of its pixels that are flat at the clip `level`."""

    box: Box
    hole: np.ndarray
    is_clipped: np.ndarray
    level: float
    background: float
    has_flanks: bool = False


class _PlateauRim(NamedTuple):
    """How the three rings of known pixels around a plateau approach it.

    `inner` are the steps up from the second ring to the first, and `outer` from the third to the second.
    `reaches_level` says that the flank, continued, reaches the clip level; `is_near` that it at least comes close.
    """

    inner: np.ndarray
    outer: np.ndarray
    reaches_level: bool
    is_near: bool

    @property
    def has_flanks(self) -> bool:
        """Whether the innermost ring rises on all sides, as at a narrow peak or at the soft edge of paint."""
        return bool(self.reaches_level and np.mean(self.inner > 0) >= MIN_RISING_FRACTION)

    @property
    def is_peak(self) -> bool:
        is_rising = min(np.mean(self.inner > 0), np.mean(self.outer > 0)) >= MIN_RISING_FRACTION
        return bool(
            self.reaches_level
            and is_rising
            and np.median(self.outer) > SOFT_EDGE_RATIO * np.median(self.inner)
        )


def _classify_plateaus(
    values: np.ndarray, holes: np.ndarray, progress: Progress
) -> tuple[list[Plateau], list[Plateau]]:
    """Return the holes of one channel that are clipped peaks, and the others that hold its highest value."""
    plateaus = []
    rims = []
    for plateau in _find_plateaus(values, holes, progress):
        plateaus.append(plateau)
        rims.append(_measure_rim(plateau, values[plateau.box], ~holes[plateau.box]))
    # Small or rough peaks prove nothing one by one, but together they show that the image was clipped.
    was_clipped = _is_jointly_rising([rim for rim in rims if rim is not None])
    peaks = []
    others = []
    for plateau, rim in zip(plateaus, rims, strict=True):
        if rim is None:
            others.append(plateau)
        elif rim.is_peak or (was_clipped and rim.is_near):
            peaks.append(plateau._replace(has_flanks=rim.has_flanks))
        else:
            others.append(plateau._replace(has_flanks=rim.has_flanks))
    return peaks, others


def _find_plateaus(values: np.ndarray, holes: np.ndarray, progress: Progress) -> Iterator[Plateau]:
    """Yield the holes that are little more than a flat top, at a value that no known pixel exceeds."""
    if not holes.any():
        return
    highest_known = values.max(where=~holes, initial=values.flat[np.argmin(holes)])
    masked_values = values[holes]
    # Hot pixels or a code for no data may lie above the clip level, so each repeated value up there is tried.
    levels, counts = np.unique(
        masked_values[(masked_values >= highest_known) & np.isfinite(masked_values)], return_counts=True
    )
    if not (counts > 1).any():
        return
    bounds = grow_box(ndimage.find_objects(holes.view(np.uint8))[0], BACKGROUND_MARGIN, holes.shape)
    labels, _ = ndimage.label(holes[bounds], np.ones((3, 3, 3)))
    is_candidate = holes[bounds] & np.isin(values[bounds], levels[counts > 1])
    boxes = ndimage.find_objects(labels)
    candidates = np.unique(labels[is_candidate])
    for done, label in enumerate(candidates):
        progress(done / len(candidates))
        within = grow_box(boxes[label - 1], BACKGROUND_MARGIN, labels.shape)
        box = tuple(slice(f.start + s.start, f.start + s.stop) for f, s in zip(bounds, within, strict=True))
        hole = labels[within] == label
        part = values[box]
        own_levels, counts = np.unique(part[hole & is_candidate[within]], return_counts=True)
        level = own_levels[np.argmax(counts)]
        count = counts.max()
        is_ceiling = np.count_nonzero(part[hole] > level) <= count // MIN_PLATEAU_PIXELS
        is_mostly_clipped = (
            count * (2 * MAX_MASK_MARGIN + 1) ** np.count_nonzero(np.array(hole.shape) > 1) >= hole.sum()
        )
        if (
            is_ceiling
            and is_mostly_clipped
            and (level > highest_known or count >= MIN_PLATEAU_PIXELS)
            and not holes[box].all()
        ):
            background = np.quantile(part[~holes[box]].astype(float), 0.1)
            yield Plateau(box, hole, hole & (part == level), float(level), float(background))


def _measure_rim(plateau: Plateau, values: np.ndarray, known: np.ndarray) -> _PlateauRim | None:
    """Return how the known pixels approach a plateau, or None unless three rings of them lie close around it."""
    distance = np.rint(ndimage.distance_transform_edt(~plateau.hole))
    distance_to_clipped = (
        distance
        if (plateau.hole == plateau.is_clipped).all()
        else ndimage.distance_transform_edt(~plateau.is_clipped)
    )
    rings = [known & (distance == ring) for ring in (1, 2, 3)]
    height = plateau.level - plateau.background
    if (
        height <= 0
        or distance_to_clipped[plateau.hole].max() > MAX_MASK_MARGIN
        or not all(ring.any() for ring in rings)
    ):
        return None
    values = np.where(known, values, plateau.background).astype(float) - plateau.background
    # Each pixel is set against the nearest of the ring within, which takes out what differs from side to side.
    steps = []
    for inner, outer in itertools.pairwise(rings):
        nearest = ndimage.distance_transform_edt(~inner, return_distances=False, return_indices=True)
        steps.append(values[*nearest[:, outer]] - values[outer])
    first, second = (np.median(values[ring]) / height for ring in rings[:2])
    gap = np.median(distance_to_clipped[rings[0]])
    is_flank = first >= MIN_RIM_HEIGHT
    # A flank that goes on growing by the same factor must arrive at the level by the first clipped pixel.
    reaches_level = is_flank and (second <= 0 or np.log(first) + gap * np.log(first / second) >= 0)
    is_near = is_flank and (1 - first) * height <= MAX_RIM_GAP * gap * np.sqrt(np.mean(steps[0] ** 2))
    return _PlateauRim(steps[0], steps[1], bool(reaches_level), bool(reaches_level or is_near))


def _is_jointly_rising(rims: list[_PlateauRim]) -> bool:
    """Tell whether the rims, pooled, rise significantly towards their plateaus."""
    if not rims:
        return False
    inner = np.concatenate([rim.inner for rim in rims])
    outer = np.concatenate([rim.outer for rim in rims])
    is_significant = all(
        steps.mean() > MIN_RISE_SIGNIFICANCE * steps.std() / np.sqrt(steps.size) for steps in (inner, outer)
    )
    is_mostly_near = np.mean([rim.is_near for rim in rims]) > 0.5
    return bool(is_significant and is_mostly_near and outer.mean() > SOFT_EDGE_RATIO * inner.mean())


def _extrapolate_peak(
    heights: np.ndarray, known: np.ndarray, hole: np.ndarray, is_clipped: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights in the hole and their errors. Heights are 0 at the background and 1 at the clip level."""
    depth = float(ndimage.distance_transform_edt(hole, sampling=spacing).max())
    flank = _select_flank(heights, known, hole, depth)
    axes = np.array(hole.shape) > 1
    points, targets = ((np.argwhere(at) * spacing)[:, axes] / (depth + 1) for at in (flank, hole))
    center = targets.mean(axis=0)
    points = points - center
    targets = targets - center
    observed = np.maximum(heights[flank], MIN_FLANK_HEIGHT / 8)
    models = [
        _PeakModel(points, observed, power, length)
        for power in BOX_COX_POWERS
        for length in PEAK_KERNEL_LENGTHS
    ]
    weights = special.softmax(
        np.array([model.log_likelihood for model in models]) * min(1, MAX_INDEPENDENT_POINTS / len(observed))
    )
    moments = np.zeros((2, len(targets)))
    is_above = is_clipped[hole]
    for model, weight in zip(models, weights, strict=True):
        if weight > MIN_MODEL_WEIGHT:
            for start in range(0, len(targets), _PIXELS_PER_BATCH):
                part = slice(start, start + _PIXELS_PER_BATCH)
                logs = np.log(model.predict_quantiles(targets[part], is_above[part]))
                moments[:, part] += weight * np.stack([logs.mean(axis=0), np.square(logs).mean(axis=0)])
    mean, square = moments / weights[weights > MIN_MODEL_WEIGHT].sum()
    variance = np.maximum(square - mean**2, 0)
    shrunk = np.where(is_above, mean / (1 + variance / SHRINKAGE_DEVIATION**2), mean)
    estimate = np.exp(shrunk)
    errors = np.hypot(
        estimate * np.sqrt(variance + (mean - shrunk) ** 2), SHAPE_ERROR * np.maximum(estimate - 1, 0)
    )
    return np.where(is_above, np.maximum(estimate, 1), estimate), errors


def _select_flank(heights: np.ndarray, known: np.ndarray, hole: np.ndarray, depth: float) -> np.ndarray:
    """Return the known pixels to fit: two rings, and those further out that are still well above the background."""
    distance = np.rint(ndimage.distance_transform_edt(~hole))
    flank = known & ((distance <= 2) | ((distance <= max(3, depth)) & (heights > MIN_FLANK_HEIGHT)))
    flank.flat[np.random.default_rng(0).permutation(np.flatnonzero(flank))[MAX_FLANK_POINTS:]] = False
    return flank


def _paraboloid_terms(points: np.ndarray) -> np.ndarray:
    """Return the monomials up to degree 2, of shape (points, terms)."""
    pairs = itertools.combinations_with_replacement([np.ones(len(points)), *points.T], 2)
    return np.stack([a * b for a, b in pairs], axis=1)


class _PeakKriging(NamedTuple):
    """A solved universal kriging system.

    `factor` is the Cholesky factor that whitens the flank. `terms` are the paraboloid's whitened terms there,
    `trend` their coefficients, and `residual` what the trend leaves.
    """

    departure: float
    factor: np.ndarray
    terms: np.ndarray
    inverse: np.ndarray  # of the terms' normal matrix
    trend: np.ndarray
    residual: np.ndarray
    noise_variance: float


class _PeakModel:
    """Kriging of one Box-Cox transform of the heights, with its variances chosen by restricted maximum likelihood."""

    def __init__(self, points: np.ndarray, heights: np.ndarray, power: float, length: float) -> None:
        self._points = points
        self._power = power
        self._length = length
        # The noise is that of counts over a background. Dividing by it after the transform makes it uniform.
        spread = np.sqrt((heights + MIN_FLANK_HEIGHT) / (1 + MIN_FLANK_HEIGHT))
        self._scale = 1 / (spread * heights ** (power - 1))
        gram = self._kernel(points) * np.outer(self._scale, self._scale)
        rows = np.vstack([special.boxcox(heights, power), _paraboloid_terms(points).T]) * self._scale
        degrees_of_freedom = max(len(points) - len(rows) + 1, 1)
        self.log_likelihood = -np.inf
        for departure in DEPARTURE_VARIANCES:
            factor = departure * gram + np.eye(len(gram))
            cholesky(factor, len(factor))
            white = _whiten_rows(factor, rows)
            values = white[0]
            terms = white[1:]
            normal = terms @ terms.T
            inverse = np.linalg.inv(normal + 1e-9 * np.trace(normal) * np.eye(len(normal)))
            trend = inverse @ (terms @ values)
            residual = values - trend @ terms
            noise_variance = max(residual @ residual / degrees_of_freedom, 1e-12)
            log_determinant = 2 * np.log(factor.diagonal()).sum() - np.linalg.slogdet(inverse)[1]
            log_likelihood = -(degrees_of_freedom * np.log(noise_variance) + log_determinant) / 2
            if log_likelihood > self.log_likelihood:
                self.log_likelihood = log_likelihood
                self._best = _PeakKriging(departure, factor, terms, inverse, trend, residual, noise_variance)

    def _kernel(self, positions: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(positions[:, np.newaxis] - self._points, axis=2)
        return radial_basis_values("matern52", distances / self._length)

    def predict_quantiles(self, targets: np.ndarray, is_clipped: np.ndarray) -> np.ndarray:
        """Return equally likely heights, of shape (quantiles, targets): over 1 where clipped, and else under it."""
        best = self._best
        terms = _paraboloid_terms(targets)
        covariances = _whiten_rows(best.factor, best.departure * self._kernel(targets) * self._scale)
        mean = terms @ best.trend + covariances @ best.residual
        term_residuals = terms - covariances @ best.terms.T
        kriging_variance = (
            best.departure
            - np.sum(covariances**2, axis=1)
            + np.sum(term_residuals @ best.inverse * term_residuals, axis=1)
        )
        side = np.where(is_clipped, 1, -1)  # of the clip level, at which the normal distribution is truncated
        spread = np.sqrt(best.noise_variance * (1 + np.maximum(kriging_variance, 0))) * side
        normal_quantiles = special.ndtri_exp(
            np.log(_QUANTILES)[:, np.newaxis] + special.log_ndtr(mean / spread)
        )
        limits = special.boxcox([MIN_FLANK_HEIGHT / 8, MAX_PEAK_HEIGHT], self._power)
        return special.inv_boxcox(np.clip(mean - spread * normal_quantiles, *limits), self._power)


@compiled
def _whiten_rows(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return each row multiplied by the inverse of the lower Cholesky `factor`."""
    solved = np.empty(rows.shape)
    for r in range(len(rows)):
        solved[r] = forward_substitute(factor, rows[r])
    return solved


@dataclass
class ExtrapolatedPeaks:
    """An image of the axes (channel, z, y, x) with its peaks filled, and what is still unknown in it.

    `indices` are flat indices of the filled pixels without the channel, and `variances` their contributions to the
    mean square error over the channels. A pixel comes once for each channel that was clipped.
    """

    image: np.ndarray
    unknown: np.ndarray
    indices: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    variances: np.ndarray = field(default_factory=lambda: np.zeros(0))
    notes: Notes = field(default_factory=Notes)


def extrapolate_peaks(
    image: np.ndarray, unknown: np.ndarray, spacing: np.ndarray, progress: Progress
) -> ExtrapolatedPeaks:
    """Return the image, of the axes (channel, z, y, x), with each clipped peak extrapolated above the clip level."""
    plateaus: list[tuple[int, Plateau]] = []
    others: list[Plateau] = []
    for c, (values, holes) in enumerate(zip(image, unknown, strict=True)):
        peak_plateaus, other_plateaus = _classify_plateaus(
            values, holes, subprogress(progress, 0.1 * c / len(image), 0.1 * (c + 1) / len(image))
        )
        plateaus += [(c, plateau) for plateau in peak_plateaus]
        others += other_plateaus
    peaks = ExtrapolatedPeaks(image, unknown, notes=Notes(_describe_other_plateaus(others)))
    if not plateaus:
        return peaks

    peaks.image = image.copy()
    peaks.unknown = unknown.copy()
    for _, plateau in plateaus:  # where one channel is clipped, the others were measured
        peaks.unknown[:, *plateau.box] &= ~(plateau.is_clipped & np.isfinite(image[:, *plateau.box]))
    indices = []
    variances = []
    exceeds_dtype = False
    for done, (c, plateau) in enumerate(plateaus):
        progress(0.1 + 0.9 * done / len(plateaus))
        known = ~unknown[c][plateau.box]
        height = plateau.level - plateau.background
        heights = (
            np.where(known, image[c][plateau.box], plateau.background).astype(float) - plateau.background
        ) / height
        estimate, errors = _extrapolate_peak(heights, known, plateau.hole, plateau.is_clipped, spacing)
        values = plateau.level + height * (estimate - 1)
        stored = cast_clipped(values, image.dtype)
        peaks.image[c][plateau.box][plateau.hole] = stored
        peaks.unknown[c][plateau.box][plateau.hole] = False
        exceeds_dtype |= image.dtype.kind != "f" and bool(np.any(values - stored > 1))
        pixels = np.argwhere(plateau.hole) + [part.start for part in plateau.box]
        indices.append(np.ravel_multi_index(tuple(pixels.T), image.shape[1:]))
        variances.append(((height * errors) ** 2 + (values - stored) ** 2) / len(image))
    peaks.indices = np.concatenate(indices)
    peaks.variances = np.concatenate(variances)
    if exceeds_dtype:
        advice = f"and {image.dtype.name} cannot hold them; convert the image to floating point"
    else:
        advice = "so see the uncertainty map before you measure them"
    peaks.notes.warn(
        "peaks-extrapolated",
        f"Peaks that were clipped at {plateaus[0][1].level:g} are filled at or above that value, whatever the method. "
        f"Their heights are extrapolated from their flanks, assuming smooth tops, {advice}.",
    )
    return peaks


def _describe_other_plateaus(plateaus: list[Plateau]) -> list[Diagnostic]:
    """Return the diagnostic on plateaus that were not taken for peaks."""
    if not plateaus:
        return []
    level = plateaus[0].level
    if 2 * sum(plateau.has_flanks for plateau in plateaus) > len(plateaus):
        return [
            make_warning(
                "peaks-too-short",
                f"Masked pixels of value {level:g} were filled as ordinary holes, since their flanks are too short "
                "to extrapolate. If they are narrow clipped peaks, the fill and its error estimate are far too low; "
                "do not measure them.",
            )
        ]
    return [
        make_note(
            "saturation-as-damage",
            f"Masked pixels of value {level:g} were filled as ordinary holes and not as clipped peaks, since "
            "their surroundings do not rise to that value.",
        )
    ]
