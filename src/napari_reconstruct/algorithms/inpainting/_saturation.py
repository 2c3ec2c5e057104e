"""Clipped peaks: telling them from other damage, and carrying their flanks on to their tops.

Peaks and paint are both flat at the image's highest value. The known pixels climb to a peak, while paint has a step at
its edge, or one soft pixel.

Some power of a peak's height is nearly a paraboloid: the logarithm for a Gaussian, a negative power for a star's
wide wings, a positive one for a dome. Each power is kriged about a paraboloid with several kernels. The estimate is
their mean by likelihood, and its error holds both their own doubt and their disagreement.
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
from ._masked_image import in_type

_AROUND = 12  # pixels about a hole that give its background
_FLAT_TOP = 4  # pixels; fewer at one value are chance in an image whose known pixels have that value too
_WIDEST_MARGIN = 4  # pixels; a mask that goes further beyond the clipped pixels is there to remove the object
_LEAST_RIM = 0.05  # of the way from the background to the clip level; a lower rim is no flank of a peak
_SOFT_EDGE = 0.12  # of the step next to a hole: a smaller one beyond it is the smoothed edge of paint
_ALL_SIDES = 0.85  # of the steps towards a hole go up, if it is a peak beyond doubt
_SURE = 4.0  # standard errors, by which the steps towards all holes go up in an image that was clipped
_NEAR = 4.0  # usual steps: in such an image, a rim no further below the clip level belongs to a clipped hole

_POWERS = (-1.0, -0.5, -0.25, 0.0, 0.5, 1.0)
_LENGTHS = (1.0, 3.0)  # of the kernel, in depths of the hole
_DEPARTURES = np.geomspace(1e-1, 1e6, 6)  # variances of the departure from a paraboloid, over the noise's
_FOOT = 0.08  # of the clip level; lower pixels say more of the background than of the peak
_MOST_POINTS = 120  # they bound the work for a peak
_TALLEST = 30.0  # times the clip level; negative powers have no bound of their own
_INDEPENDENT = 20  # no real peak is of these families, so its flanks count as no more observations than this
_VAGUE = 0.5  # a top whose logarithm is in this much doubt is given half its rise, for it may well be flat
_UNSEEN = 0.03  # of the height above the clip level: the error for a top whose shape the flanks do not show
_NEGLIGIBLE = 1e-3  # the weight of a fit that is not worth drawing from
_QUANTILES = (np.arange(12) + 0.5) / 12
_BATCH = 20_000  # pixels of a hole at a time


class Top(NamedTuple):
    """A hole in a box, and those of its pixels that are flat at `level`. The background lies at `floor`."""

    box: Box
    hole: np.ndarray
    is_clipped: np.ndarray
    level: float
    floor: float
    has_flanks: bool = False


class _Rim(NamedTuple):
    """The steps up from the second ring of known pixels to the first, and from the third to the second."""

    inner: np.ndarray
    outer: np.ndarray
    arrives: bool
    is_near: bool

    @property
    def has_flanks(self) -> bool:
        """They may be a narrow peak's, or the soft edge of paint."""
        return bool(self.arrives and np.mean(self.inner > 0) >= _ALL_SIDES)

    @property
    def is_peak(self) -> bool:
        is_rising = min(np.mean(self.inner > 0), np.mean(self.outer > 0)) >= _ALL_SIDES
        return bool(self.arrives and is_rising and np.median(self.outer) > _SOFT_EDGE * np.median(self.inner))


def clipped_tops(values: np.ndarray, holes: np.ndarray, progress: Progress) -> tuple[list[Top], list[Top]]:
    """Return the holes of one channel that are clipped peaks, and the others that hold its highest value."""
    tops, rims = [], []
    for top in _flat_tops(values, holes, progress):
        tops.append(top)
        rims.append(_rim(top, values[top.box], ~holes[top.box]))
    # Small or rough peaks prove nothing one by one, but together they show that the image was clipped.
    was_clipped = _rise_together([rim for rim in rims if rim is not None])
    verdicts = [rim is not None and (rim.is_peak or (was_clipped and rim.is_near)) for rim in rims]
    tops = [
        top._replace(has_flanks=bool(rim and rim.has_flanks)) for top, rim in zip(tops, rims, strict=True)
    ]
    return list(itertools.compress(tops, verdicts)), [t for t, v in zip(tops, verdicts, strict=True) if not v]


def _flat_tops(values: np.ndarray, holes: np.ndarray, progress: Progress) -> Iterator[Top]:
    """Yield the holes that are little more than a flat top, at a value that no known pixel exceeds."""
    if not holes.any():
        return
    highest_known = values.max(where=~holes, initial=values.flat[np.argmin(holes)])
    under = values[holes]
    # Hot pixels or a code for no data may lie above the clip level, so each repeated value up there is tried.
    levels, counts = np.unique(under[(under >= highest_known) & np.isfinite(under)], return_counts=True)
    if not (counts > 1).any():
        return
    frame = grow_box(ndimage.find_objects(holes.view(np.uint8))[0], _AROUND, holes.shape)
    labels, _ = ndimage.label(holes[frame], np.ones((3, 3, 3)))
    is_top = holes[frame] & np.isin(values[frame], levels[counts > 1])
    boxes, candidates = ndimage.find_objects(labels), np.unique(labels[is_top])
    for done, label in enumerate(candidates):
        progress(done / len(candidates))
        within = grow_box(boxes[label - 1], _AROUND, labels.shape)
        box = tuple(slice(f.start + s.start, f.start + s.stop) for f, s in zip(frame, within, strict=True))
        hole, part = labels[within] == label, values[box]
        own, counts = np.unique(part[hole & is_top[within]], return_counts=True)
        level, count = own[np.argmax(counts)], counts.max()
        is_ceiling = np.count_nonzero(part[hole] > level) <= count // _FLAT_TOP
        is_much = count * (2 * _WIDEST_MARGIN + 1) ** np.count_nonzero(np.array(hole.shape) > 1) >= hole.sum()
        if is_ceiling and is_much and (level > highest_known or count >= _FLAT_TOP) and not holes[box].all():
            floor = np.quantile(part[~holes[box]].astype(float), 0.1)
            yield Top(box, hole, hole & (part == level), float(level), float(floor))


def _rim(top: Top, values: np.ndarray, known: np.ndarray) -> _Rim | None:
    """Return how the known pixels approach a top, if three rings of them lie close about it."""
    distance = np.rint(ndimage.distance_transform_edt(~top.hole))
    beyond = (
        distance if (top.hole == top.is_clipped).all() else ndimage.distance_transform_edt(~top.is_clipped)
    )
    rings = [known & (distance == ring) for ring in (1, 2, 3)]
    height = top.level - top.floor
    if height <= 0 or beyond[top.hole].max() > _WIDEST_MARGIN or not all(ring.any() for ring in rings):
        return None
    values = np.where(known, values, top.floor).astype(float) - top.floor
    # Each pixel is set against the nearest of the ring within, which takes out what differs from side to side.
    steps = []
    for inner, outer in itertools.pairwise(rings):
        nearest = ndimage.distance_transform_edt(~inner, return_distances=False, return_indices=True)
        steps.append(values[*nearest[:, outer]] - values[outer])
    first, second = (np.median(values[ring]) / height for ring in rings[:2])
    gap, is_flank = np.median(beyond[rings[0]]), first >= _LEAST_RIM
    # A flank that goes on growing by the same factor must arrive at the level by the first clipped pixel.
    arrives = is_flank and (second <= 0 or np.log(first) + gap * np.log(first / second) >= 0)
    is_near = is_flank and (1 - first) * height <= _NEAR * gap * np.sqrt(np.mean(steps[0] ** 2))
    return _Rim(steps[0], steps[1], bool(arrives), bool(arrives or is_near))


def _rise_together(rims: list[_Rim]) -> bool:
    if not rims:
        return False
    inner, outer = np.concatenate([rim.inner for rim in rims]), np.concatenate([rim.outer for rim in rims])
    is_sure = all(steps.mean() > _SURE * steps.std() / np.sqrt(steps.size) for steps in (inner, outer))
    is_usual = np.mean([rim.is_near for rim in rims]) > 0.5
    return bool(is_sure and is_usual and outer.mean() > _SOFT_EDGE * inner.mean())


def summit(
    heights: np.ndarray, known: np.ndarray, hole: np.ndarray, is_clipped: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights in the hole and their errors. Heights are 0 at the background and 1 at the clip level."""
    depth = float(ndimage.distance_transform_edt(hole, sampling=spacing).max())
    flank = _flank(heights, known, hole, depth)
    axes = np.array(hole.shape) > 1
    points, targets = ((np.argwhere(at) * spacing)[:, axes] / (depth + 1) for at in (flank, hole))
    points, targets = points - targets.mean(axis=0), targets - targets.mean(axis=0)
    seen = np.maximum(heights[flank], _FOOT / 8)
    fits = [_Fit(points, seen, power, length) for power in _POWERS for length in _LENGTHS]
    weights = special.softmax(np.array([fit.likelihood for fit in fits]) * min(1, _INDEPENDENT / len(seen)))
    moments, above = np.zeros((2, len(targets))), is_clipped[hole]
    for fit, weight in zip(fits, weights, strict=True):
        for start in range(0, len(targets) if weight > _NEGLIGIBLE else 0, _BATCH):
            part = slice(start, start + _BATCH)
            logs = np.log(fit.draws(targets[part], above[part]))
            moments[:, part] += weight * np.stack([logs.mean(axis=0), np.square(logs).mean(axis=0)])
    mean, square = moments / weights[weights > _NEGLIGIBLE].sum()
    variance = np.maximum(square - mean**2, 0)
    cautious = np.where(above, mean / (1 + variance / _VAGUE**2), mean)
    guess = np.exp(cautious)
    errors = np.hypot(guess * np.sqrt(variance + (mean - cautious) ** 2), _UNSEEN * np.maximum(guess - 1, 0))
    return np.where(above, np.maximum(guess, 1), guess), errors


def _flank(heights: np.ndarray, known: np.ndarray, hole: np.ndarray, depth: float) -> np.ndarray:
    """Return the known pixels to fit: two rings, and those further out that are still well above the background."""
    distance = np.rint(ndimage.distance_transform_edt(~hole))
    flank = known & ((distance <= 2) | ((distance <= max(3, depth)) & (heights > _FOOT)))
    flank.flat[np.random.default_rng(0).permutation(np.flatnonzero(flank))[_MOST_POINTS:]] = False
    return flank


def _paraboloid(points: np.ndarray) -> np.ndarray:
    pairs = itertools.combinations_with_replacement([np.ones(len(points)), *points.T], 2)
    return np.stack([a * b for a, b in pairs], axis=1)


class _Kriging(NamedTuple):
    """`factor` whitens the flank. `terms` are the paraboloid's there, and `rest` is what its `trend` leaves."""

    departure: float
    factor: np.ndarray
    terms: np.ndarray
    inverse: np.ndarray  # of the terms' normal matrix
    trend: np.ndarray
    rest: np.ndarray
    noise: float


class _Fit:
    """Kriging of one power of the heights, with the likeliest departure from a paraboloid and level of noise."""

    def __init__(self, points: np.ndarray, heights: np.ndarray, power: float, length: float) -> None:
        self._points, self._power, self._length = points, power, length
        # Noise is that of counts over a floor; dividing by it after the transform makes it even.
        spread = np.sqrt((heights + _FOOT) / (1 + _FOOT))
        self._scale = 1 / (spread * heights ** (power - 1))
        gram = self._kernel(points) * np.outer(self._scale, self._scale)
        rows = np.vstack([special.boxcox(heights, power), _paraboloid(points).T]) * self._scale
        free = max(len(points) - len(rows) + 1, 1)
        self.likelihood = -np.inf
        for departure in _DEPARTURES:
            factor = departure * gram + np.eye(len(gram))
            cholesky(factor, len(factor))
            white = _whitened(factor, rows)
            values, terms = white[0], white[1:]
            normal = terms @ terms.T
            inverse = np.linalg.inv(normal + 1e-9 * np.trace(normal) * np.eye(len(normal)))
            trend = inverse @ (terms @ values)
            rest = values - trend @ terms
            noise = max(rest @ rest / free, 1e-12)
            volume = 2 * np.log(factor.diagonal()).sum() - np.linalg.slogdet(inverse)[1]
            if (likelihood := -(free * np.log(noise) + volume) / 2) > self.likelihood:
                self.likelihood = likelihood
                self._best = _Kriging(departure, factor, terms, inverse, trend, rest, noise)

    def _kernel(self, places: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(places[:, np.newaxis] - self._points, axis=2)
        return radial_basis_values("matern52", distances / self._length)

    def draws(self, targets: np.ndarray, is_clipped: np.ndarray) -> np.ndarray:
        """Return equally likely heights, of shape (quantiles, targets): over 1 where clipped, and else under it."""
        best, terms = self._best, _paraboloid(targets)
        links = _whitened(best.factor, best.departure * self._kernel(targets) * self._scale)
        mean = terms @ best.trend + links @ best.rest
        left = terms - links @ best.terms.T
        doubt = best.departure - np.sum(links**2, axis=1) + np.sum(left @ best.inverse * left, axis=1)
        spread = np.sqrt(best.noise * (1 + np.maximum(doubt, 0))) * np.where(is_clipped, 1, -1)
        beyond = special.ndtri_exp(np.log(_QUANTILES)[:, np.newaxis] + special.log_ndtr(mean / spread))
        limits = special.boxcox([_FOOT / 8, _TALLEST], self._power)
        return special.inv_boxcox(np.clip(mean - spread * beyond, *limits), self._power)


@compiled
def _whitened(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    solved = np.empty(rows.shape)
    for r in range(len(rows)):
        solved[r] = forward_substitute(factor, rows[r])
    return solved


@dataclass
class Peaks:
    """An image of the axes (channel, z, y, x) with its peaks filled, and what is still unknown in it.

    `places` are flat indices of the filled pixels without the channel, and `variances` their shares in the mean
    square error over the channels. A pixel comes once for each channel that was clipped.
    """

    image: np.ndarray
    unknown: np.ndarray
    places: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    variances: np.ndarray = field(default_factory=lambda: np.zeros(0))
    notes: Notes = field(default_factory=Notes)


def with_peaks(image: np.ndarray, unknown: np.ndarray, spacing: np.ndarray, progress: Progress) -> Peaks:
    """Return the image with each clipped peak carried on above the clip level."""
    tops: list[tuple[int, Top]] = []
    others: list[Top] = []
    for c, (values, holes) in enumerate(zip(image, unknown, strict=True)):
        found, rest = clipped_tops(
            values, holes, subprogress(progress, 0.1 * c / len(image), 0.1 * (c + 1) / len(image))
        )
        tops += [(c, top) for top in found]
        others += rest
    peaks = Peaks(image, unknown, notes=Notes(_about_others(others)))
    if not tops:
        return peaks

    peaks.image, peaks.unknown = image.copy(), unknown.copy()
    for _, top in tops:  # where one channel is clipped, the others were measured
        peaks.unknown[:, *top.box] &= ~(top.is_clipped & np.isfinite(image[:, *top.box]))
    places, variances, is_cut = [], [], False
    for done, (c, top) in enumerate(tops):
        progress(0.1 + 0.9 * done / len(tops))
        known, height = ~unknown[c][top.box], top.level - top.floor
        heights = (np.where(known, image[c][top.box], top.floor).astype(float) - top.floor) / height
        guess, errors = summit(heights, known, top.hole, top.is_clipped, spacing)
        values = top.level + height * (guess - 1)
        stored = in_type(values, image.dtype)
        peaks.image[c][top.box][top.hole], peaks.unknown[c][top.box][top.hole] = stored, False
        is_cut |= image.dtype.kind != "f" and bool(np.any(values - stored > 1))
        pixels = np.argwhere(top.hole) + [part.start for part in top.box]
        places.append(np.ravel_multi_index(tuple(pixels.T), image.shape[1:]))
        variances.append(((height * errors) ** 2 + (values - stored) ** 2) / len(image))
    peaks.places, peaks.variances = np.concatenate(places), np.concatenate(variances)
    remedy = f"{image.dtype.name} cannot hold them; convert the image to floating point"
    peaks.notes.warn(
        "peaks-extrapolated",
        f"Peaks that were clipped at {tops[0][1].level:g} are filled at or above that, whatever the method. "
        "Their heights are extrapolated from their flanks, as if their tops were smooth, "
        + (f"and {remedy}." if is_cut else "so see the uncertainty map before you measure them."),
    )
    return peaks


def _about_others(tops: list[Top]) -> list[Diagnostic]:
    if not tops:
        return []
    if 2 * sum(top.has_flanks for top in tops) > len(tops):
        return [
            make_warning(
                "peaks-too-short",
                f"Masked pixels at {tops[0].level:g} were filled as damage, since their flanks are too short to carry "
                "on. If they are narrow clipped peaks, the fill and its error are far too low.",
            )
        ]
    return [
        make_note(
            "saturation-as-damage",
            f"Masked pixels at {tops[0].level:g} whose surroundings do not rise to that value were filled as damage, "
            "and not as clipped peaks.",
        )
    ]
