"""The background beneath objects: which side they lie on, how large they are, and the smooth field through the rest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, subprogress
from ..inverse import rms, round_significant
from ._spline_field import Field, SubsampledGrid, Term, dilated, opened

_COUNTS = {1: (8, 64), 2: (14, 22), 3: (6, 8)}  # the fewest and most splines an axis, by the number of axes
_CLEAR = 40.0  # the image's range over its noise, from which on no blur is needed
_MOST_RINGS, _LEAST_FREE = 6, 0.12  # of a rim; and the share of the image that rims leave at least
_ROUNDS = 8
_STANDS_OUT = 3.0  # an object, over the noise
_CLEARLY = 10.0  # the same, for one that no tail of the noise reaches
_FAINTEST = 0.001  # of the usual object's height: the least noise that is reckoned with
_RIM = 0.15  # of the usual object's height, at which it ends
_MOST_SUNKEN = 0.15  # the share that may lie beneath the background
_SUNKEN = 3.0  # and by how many of its spreads
_OTHER_WIDTHS = 0.6, 1.7  # of the softer and the stiffer field that the fit is compared with
_UNRESOLVED = 2.5  # times the pixels' noise: what differs more between the points is objects, not noise
_LEAST_NOISE = 1e-6
_QUARTILE = 0.3186  # the lower one of the size of normal noise, in standard deviations

_COARSE, _FINE = 70_000, 300_000  # points of a lattice; the second is for small objects and gaps
_RESOLVED = 6  # steps of the lattice in a radius
_SURELY_DARK = -0.05  # a sample's brightness; in doubt, objects are bright
_PLAIN = 0.15  # the size of a brightness that a closer look would not overturn
_WIDEST = 0.3  # of the image, that an object's radius is taken to be at first
_SLIGHT_DOUBT = 0.03  # from which on a narrower radius is tried


class BackgroundFit(NamedTuple):
    """`finer` is what splines are too coarse for. `marks` are the objects, and `cover` their share of the image.

    `doubt` is a share of the objects' height, and infinite if more lies beneath the background than on it. It
    `is_cramped` if the gaps are too narrow to leave the objects' rims out. `off_trend` is its distance from the trend.
    It `is_empty` if nothing stands clear of the noise.
    """

    field: Field
    coefficients: np.ndarray
    finer: np.ndarray | None
    marks: np.ndarray
    cover: float
    doubt: float
    is_cramped: bool
    width: float
    off_trend: float
    is_empty: bool


class Trend(NamedTuple):
    """The field that fits the image's slopes, in the image's units, and the width that it is smoothed over."""

    counts: tuple[int, ...]
    coefficients: np.ndarray
    width: float


class Sample:
    """The image at a lattice, averaged over three pixels each way, about zero and of size one."""

    def __init__(
        self, values: np.ndarray, known: np.ndarray, lattice: SubsampledGrid, trend: Trend | None
    ) -> None:
        self.lattice, spacing = lattice, lattice.spacing
        widths = [
            3 if step < 2 * min(spacing) and n > 8 else 1
            for step, n in zip(spacing, values.shape, strict=True)
        ]
        means, share = self.lattice.means(values, known, widths)
        self.known = share > 0 if share.any() else share == 0
        self.level = float(np.median(means[self.known])) if share.any() else float(np.median(values[known]))
        self.unit = float(np.abs(means[share > 0] - self.level).max(initial=0)) or 1.0
        self.values = (means - self.level) / self.unit * (share > 0)
        self._overlap = np.maximum(np.divide(widths, self.lattice.strides), 1)
        apart = max(-(-w // s) for w, s in zip(widths, lattice.strides, strict=True))
        self._noise = _noise_in(self.values, self.known, int(np.argmax(means.shape)), apart)
        at_pixels = _noise_between_pixels(values, known, lattice, widths) / self.unit
        if self._noise > _UNRESOLVED * at_pixels:
            self._noise = max(at_pixels, _LEAST_NOISE)
        field = self._field(math.inf) if trend is None else Field(lattice, trend.counts)
        if trend is None:
            coefficients, width = field.fit_to_slopes(self.values, self.known)
            trend = Trend(field.counts, coefficients * self.unit, width)
        self.trend, self._rough = trend, field.at_points(trend.coefficients / self.unit)
        self._blur = self._blur_for_noise()

    def brightness(self) -> float:
        """Return from -1 for dark objects to 1 for bright. They have convex outlines, and mostly the rarer level."""
        left = self._blurred(self.values - self._rough, max(self._blur, 1.0))
        inner = left[self.known] - left[self.known].mean()
        inner = np.tanh(inner / (20 * self._noise))  # so that hot pixels count for no more than objects
        skew = np.mean(inner**3) / (np.mean(inner**2) ** 1.5 + 1e-30)
        if len(axes := [axis for axis, n in enumerate(left.shape) if n >= 8]) < 2:
            return -1.0 if skew < -0.5 else 1.0
        slopes = np.array(np.gradient(left, axis=axes))
        steepness = np.linalg.norm(slopes, axis=0)
        bending = sum(
            np.gradient(slope / (steepness + 1e-12), axis=axis)
            for axis, slope in zip(axes, slopes, strict=True)
        )
        weights = np.minimum(steepness, max(5 * self._noise, float(np.quantile(steepness, 0.9)))) ** 2
        convexity = -np.sum(weights * np.sign(bending)) / (np.sum(weights) + 1e-30)
        return float(convexity + 0.2 * np.tanh(skew))

    def beneath(
        self, radius: float, are_dark: bool, progress: Progress, is_widest: bool = False
    ) -> BackgroundFit:
        """Return the fit, with dark objects made bright.

        What an opening by the radius leaves standing is an object, and so is its rim. The rest is fitted, again and
        again, since each fit levels the ground for the next opening. If it `is_widest`, the opening stays inside the
        image, so that an object which the border cuts is not taken to go on beyond it.
        """
        values, trend = (-self.values, -self._rough) if are_dark else (self.values, self._rough)
        field, steps, width = self._field(radius), self.lattice.steps, self.trend.width
        window = [2 * math.ceil(radius / step) + 1 for step in steps]
        is_coarse = any(
            extent / count > 2 * radius
            for extent, count in zip(self.lattice.extents, field.counts, strict=True)
        )
        noise = self._noise_after(self._blur)
        fit, is_free = trend, self.known
        for done in range(_ROUNDS):
            left = self._blurred(values - fit, self._blur)
            usable = self.known & ~self._sunken(left, is_free if done else None, noise)
            ground = opened(np.where(usable, left, left.max()), window, is_widest)
            is_object = self._standing(left, left - ground, noise, done)
            is_free, is_cramped = self._apart_from(is_object & self.known, usable, left, noise)
            free = Term(field.bases, values, is_free)
            if done in (1, _ROUNDS - 3):
                width = field.predicting_width([free], min(radius, self.lattice.extents.max() / 8) / steps)
            coefficients = field.fit([free], width)
            fit, finer = field.at_points(coefficients), None
            if is_coarse:
                fit = fit + (finer := _local_mean(values - fit, is_free, radius / steps))
            progress((done + 1) / _ROUNDS)
        heights = self._blurred(values - fit, self._blur) * (is_object := is_object & self.known)
        if (
            np.mean(self.known & ~usable) > 0.02
            and -left[self.known & ~usable].clip(max=0).sum() > heights.sum()
        ):
            doubt = math.inf
        elif is_object.mean() < 0.01 or rms(heights[is_object]) < 0.01:
            doubt = 0.0
        else:
            doubt = _doubt(field, free, coefficients, trend, is_object, width) / rms(heights[is_object])
        least = _RIM * np.median(heights[heights > 0]) if heights.max() > 0 else math.inf
        # A blur spreads small objects over the gaps.
        cover = float(np.mean(((heights > least) & (values - fit > least))[self.known]))
        off_trend = float(np.std((fit - trend)[self.known]))
        is_empty = bool(heights.max() < _CLEARLY * noise)
        return BackgroundFit(
            field, coefficients, finer, heights > least, cover, doubt, is_cramped, width, off_trend, is_empty
        )

    def _standing(self, left: np.ndarray, above: np.ndarray, noise: float, done: int) -> np.ndarray:
        """Mark what stands `above` the opening, after so many rounds are `done`."""
        heights = above[self.known & (above > _CLEARLY * noise)]
        least = _STANDS_OUT * max(noise, _FAINTEST * (np.quantile(heights, 0.75) if heights.size else 0))
        # An opening lies at the noise's lowest values, and the first fits are rough.
        is_object = above > (3 if done < 2 else 1.5) * least
        return is_object if done < _ROUNDS - 3 else is_object & (left > least)

    def _sunken(self, left: np.ndarray, is_free: np.ndarray | None, noise: float) -> np.ndarray:
        """Mark the little that lies far beneath the background, such as a black label or padding."""
        low, high = np.quantile(
            left[self.known if is_free is None else is_free], [_MOST_SUNKEN, 0.35 if is_free is None else 0.6]
        )
        return dilated(dilated(left < low - _SUNKEN * (high - low + noise)))

    def _apart_from(
        self, is_object: np.ndarray, usable: np.ndarray, left: np.ndarray, noise: float
    ) -> tuple[np.ndarray, bool]:
        """Leave out the objects' rims too, ring by ring, while they stand above the rest and enough of that remains."""
        is_free = usable & ~is_object
        for _ in range(_MOST_RINGS):
            is_object = dilated(is_object)
            rest = usable & ~is_object
            ring = is_free & is_object
            if rest.sum() < _LEAST_FREE * self.known.sum():
                return (is_free if is_free.any() else self.known), True
            if not ring.any() or left[ring].mean() < left[rest].mean() + 0.2 * noise:
                break
            is_free = rest
        return is_free, False

    def _field(self, radius: float) -> Field:
        extents = self.lattice.extents
        fewest, most = _COUNTS.get(len(extents), (3, 4))
        counts = np.ceil(np.maximum(2 * extents / radius, fewest * extents / extents.max()))
        return Field(self.lattice, np.clip(counts, min(fewest, 4), most).astype(int).tolist())

    def _blurred(self, values: np.ndarray, width: float) -> np.ndarray:
        if not width:
            return values
        widths = width * self.lattice.steps.min() / self.lattice.steps
        return ndimage.gaussian_filter(values * self.known, widths) / (
            ndimage.gaussian_filter(self.known * 1.0, widths) + 1e-6
        )

    def _noise_after(self, width: float) -> float:
        """The points are means of boxes that may overlap."""
        widths = width * self.lattice.steps.min() / self.lattice.steps
        return self._noise / math.prod((1 + 4 * np.pi * (widths / self._overlap) ** 2) ** 0.25)

    def _blur_for_noise(self) -> float:
        """Return the width in points of the blur that lifts faint objects clear of the noise."""
        for width in (0.0, 1.0, 1.5):
            low, high = np.quantile(self._blurred(self.values - self._rough, width)[self.known], [0.02, 0.98])
            if high - low > _CLEAR * self._noise_after(width):
                return width
        return 2.0


def _noise_in(means: np.ndarray, known: np.ndarray, axis: int, apart: int) -> float:
    """From second differences of boxes that do not overlap. Their lower quartile passes over the objects."""
    lines, known = (np.moveaxis(array, axis, 0)[::apart] for array in (means, known))
    sizes = np.abs(np.diff(lines, 2, axis=0))[known[2:] & known[1:-1] & known[:-2]]
    return max(float(np.quantile(sizes, 0.25)) / (_QUARTILE * 6**0.5) if sizes.size else 0.0, _LEAST_NOISE)


def _noise_between_pixels(
    values: np.ndarray, known: np.ndarray, lattice: SubsampledGrid, widths: list[int]
) -> float:
    """Return the boxes' noise from a few lines of them that touch, or infinity if the lattice's are as close."""
    longest = int(np.argmax(values.shape))
    if lattice.strides[longest] <= widths[longest]:
        return math.inf
    strides = [widths[axis] if axis == longest else max(n // 32, 1) for axis, n in enumerate(values.shape)]
    means, share = replace(lattice, strides=tuple(strides)).means(values, known, widths)
    return _noise_in(means, share > 0, longest, 1)


def _doubt(
    field: Field, free: Term, own: np.ndarray, trend: np.ndarray, is_object: np.ndarray, width: float
) -> float:
    """Return how far the fit `own` depends on its stiffness beneath the objects, or fails to bridge them.

    The trend serves as a background of the same shape that is known beneath the objects too. Its own error, which
    shows on the free points, is taken off.
    """
    others = [field.fit([free], width * factor) for factor in _OTHER_WIDTHS]
    missed = (field.at_points(field.fit([free._replace(values=trend)], width)) - trend) ** 2
    unbridged = math.sqrt(
        max(missed[is_object].mean() - np.var((field.at_points(own) - trend)[free.weights]), 0)
    )
    return max(unbridged, *(rms(field.at_points(other - own)[is_object]) for other in others))


def _local_mean(values: np.ndarray, is_free: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the mean of the free points nearby, which fades to zero where there are none."""
    near, share = (
        ndimage.gaussian_filter(part, widths, truncate=3) for part in (values * is_free, is_free * 1.0)
    )
    return near / (share + 0.02)


class Objects(NamedTuple):
    """`radius` is in the unit of the spacing."""

    radius: float
    are_dark: bool


class Quality(NamedTuple):
    """`uncertainty` is a fraction of the objects' height, `cover` of the image's area, and `radius` of its width."""

    uncertainty: float
    cover: float
    radius: float
    is_empty: bool


class Scene:
    """One frame of one channel. Between calls it keeps only its trend, so that a long stack takes little memory."""

    def __init__(self, values: np.ndarray, known: np.ndarray, spacing: Sequence[float]) -> None:
        self._values, self._known = values, known
        self._coarse, self._fine = (
            SubsampledGrid.of(values.shape, spacing, most) for most in (_COARSE, _FINE)
        )
        self._trend: Trend | None = None

    def objects(self, are_dark: bool | None, measures: bool) -> Objects:
        """Unless it `measures` them, it only tells whether they are dark."""
        sample = self._sample(self._coarse)
        are_dark = self._has_dark_objects(sample) if are_dark is None else are_dark
        if not measures:
            return Objects(0.0, are_dark)
        (marks, most), steps = _narrowest(sample, are_dark), sample.lattice.steps
        depth = ndimage.distance_transform_edt(marks, steps).max() if marks.any() and not marks.all() else 0.0
        return Objects(round_significant(min(1.2 * depth + 3 * steps.min(), most)), are_dark)

    def background(self, radius: float, are_dark: bool, progress: Progress) -> tuple[np.ndarray, Quality]:
        """Return the background at every pixel, and how well the image shows it."""
        sample, dtype = self._sample(self._coarse), self._values.dtype
        fit = None
        if self._fine == self._coarse or radius >= _RESOLVED * self._coarse.steps.max():
            fit = sample.beneath(radius, are_dark, subprogress(progress, 0, 0.5))
        if fit is None or (fit.is_cramped and self._fine != self._coarse):
            sample = self._sample(self._fine)
            fit = sample.beneath(radius, are_dark, subprogress(progress, 0.5, 1))
        unit = -sample.unit if are_dark else sample.unit
        whole = fit.field.at_pixels(fit.coefficients * unit, dtype.type)
        if fit.finer is not None:
            whole += sample.lattice.at_pixels((fit.finer * unit).astype(dtype, copy=False))
        whole += sample.level
        extent = float(sample.lattice.extents.max())
        return whole, Quality(fit.doubt, fit.cover, radius / extent, fit.is_empty)

    def _has_dark_objects(self, sample: Sample) -> bool:
        """The outlines of small objects show only at every pixel, so a part from the middle has a say too."""
        lattice = sample.lattice
        if abs(brightness := sample.brightness()) < _PLAIN and max(lattice.strides) > 1:
            sizes = [max(n // stride, 1) for n, stride in zip(lattice.sizes, lattice.strides, strict=True)]
            part = tuple(
                slice((n - size) // 2, (n + size) // 2) for n, size in zip(lattice.sizes, sizes, strict=True)
            )
            if (known := self._known[part]).any():
                close = Sample(
                    self._values[part],
                    known,
                    SubsampledGrid.of(known.shape, lattice.spacing, known.size),
                    None,
                )
                brightness = max(brightness, close.brightness(), key=abs)
        return brightness < _SURELY_DARK

    def _sample(self, lattice: SubsampledGrid) -> Sample:
        sample = Sample(self._values, self._known, lattice, self._trend)
        self._trend = sample.trend
        return sample


def _narrowest(sample: Sample, are_dark: bool) -> tuple[np.ndarray, float]:
    """Return the objects under the widest opening, and a limit to their radius.

    Under a wide opening, a hump of the background may pass for an object. The trend tells them apart, as it follows
    the hump and stops at an object's edge. So a doubtful fit gives way to a narrower one that is nearer the trend.
    """
    radius, most = _WIDEST * sample.lattice.extents.max(), math.inf
    fit = widest = sample.beneath(radius, are_dark, subprogress(None), is_widest=True)
    for narrower in (radius / 2, radius / 4):
        if fit.doubt < _SLIGHT_DOUBT:
            break
        other = sample.beneath(narrower, are_dark, subprogress(None))
        if not _is_better(other, fit):
            break
        fit, most = other, narrower
    return widest.marks, most


def _is_better(narrow: BackgroundFit, wide: BackgroundFit) -> bool:
    """A field that has swallowed an object is softer, in more doubt, or far from the trend."""
    strains = [fit.off_trend**2 * max(fit.doubt, _SLIGHT_DOUBT) for fit in (narrow, wide)]
    return (
        narrow.doubt < 1.1 * wide.doubt
        and strains[0] * (1 if narrow.width >= wide.width else 10) < strains[1]
    )
