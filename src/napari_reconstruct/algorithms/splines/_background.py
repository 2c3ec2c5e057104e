"""The background beneath objects: a smooth field through the pixels that no object covers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, span
from ..inverse import rms, rounded
from ._boxes import dilated, opened
from ._field import Field, Lattice, Term

_MOST_POINTS = {False: 70_000, True: 300_000}  # to find the radius on, and to fit the background on
_COUNTS = {1: (8, 64), 2: (14, 22), 3: (6, 8)}  # the fewest and most splines an axis, by the number of axes
_SURELY_DARK = -0.05  # the outlines' convexity, from -1 to 1; in doubt, objects are bright
_CLEAR = 40.0  # the image's range over its noise, from which on no blur is needed
_MOST_RINGS, _LEAST_FREE = 6, 0.12  # of a rim; and the share of the image that rims leave at least
_ROUNDS = 8
_STANDS_OUT = 3.0  # an object, over the noise
_FAINTEST = 0.001  # of the usual object's height: the least noise that is reckoned with
_MOST_SUNKEN = 0.15  # the share that may lie beneath the background
_SUNKEN = 3.0  # and by how many of its spreads
_OTHER_WIDTHS = 0.6, 1.7  # of the softer and the stiffer field that the fit is compared with
_QUARTILE = 0.3186  # the lower one of the size of normal noise, in standard deviations
_WIDEST = 0.3  # of the image, that an object's radius is taken to be at first


class _Fit(NamedTuple):
    """`finer` is what splines are too coarse for. `doubt` is a share of the objects' height, and infinite if more
    lies beneath the background than on it.
    """

    field: Field
    coefficients: np.ndarray
    finer: np.ndarray | None
    heights: np.ndarray
    doubt: float


class Objects(NamedTuple):
    """`radius` is in the unit of the spacing, and `cover` the share of the image that they take up."""

    radius: float
    are_dark: bool
    cover: float


def objects_in(
    values: np.ndarray, known: np.ndarray, spacing: Sequence[float], are_dark: bool | None, measures: bool
) -> Objects:
    """Unless it `measures` them, it only tells whether they are dark."""
    sample = _Sample(values, known, spacing, is_final=False)
    are_dark = sample.has_dark_objects() if are_dark is None else are_dark
    if not measures:
        return Objects(0.0, are_dark, 0.0)
    heights = sample.beneath(_WIDEST * sample.lattice.extents.max(), are_dark, span(None)).heights
    marks, steps = sample.known & (heights > 0), sample.lattice.steps
    if marks.any():
        marks &= heights > 0.15 * np.median(heights[marks])
    depth = ndimage.distance_transform_edt(marks, steps).max() if marks.any() and not marks.all() else 0.0
    return Objects(rounded(1.2 * depth + 3 * steps.min()), are_dark, float(marks.sum() / sample.known.sum()))


def background_of(
    values: np.ndarray,
    known: np.ndarray,
    spacing: Sequence[float],
    radius: float,
    are_dark: bool,
    progress: Progress,
) -> tuple[np.ndarray, float]:
    """Return the background, and how far that beneath the objects is in doubt, as a share of their height."""
    sample = _Sample(values, known, spacing, is_final=True)
    field, coefficients, finer, _, doubt = sample.beneath(radius, are_dark, progress)
    whole = field.at_pixels(coefficients, values.dtype.type)
    if finer is not None:
        whole += sample.lattice.at_pixels(finer.astype(values.dtype, copy=False))
    return whole * ((-1 if are_dark else 1) * sample.unit) + sample.level, doubt


def _local_mean(values: np.ndarray, is_free: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the mean of the free points nearby, which fades to zero where there are none."""
    near, share = (
        ndimage.gaussian_filter(part, widths, truncate=3) for part in (values * is_free, is_free * 1.0)
    )
    return near / (share + 0.02)


class _Sample:
    """The image at a lattice, averaged over three pixels each way, about zero and of size one."""

    def __init__(
        self, values: np.ndarray, known: np.ndarray, spacing: Sequence[float], is_final: bool
    ) -> None:
        self.lattice = Lattice.of(values.shape, spacing, _MOST_POINTS[is_final])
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
        self._noise = self._noise_in(
            max(-(-w // s) for w, s in zip(widths, self.lattice.strides, strict=True))
        )
        field = self._field(math.inf)
        coefficients, self._width = field.fit_to_slopes(self.values, self.known)
        self._trend = field.at_points(coefficients)
        self._blur = self._blur_for_noise()

    def has_dark_objects(self) -> bool:
        """Objects have convex outlines, and mostly the rarer level."""
        left = self._blurred(self.values - self._trend, max(self._blur, 1.0))
        inner = left[self.known] - left[self.known].mean()
        inner = np.tanh(inner / (20 * self._noise))  # so that hot pixels count for no more than objects
        skew = np.mean(inner**3) / (np.mean(inner**2) ** 1.5 + 1e-30)
        if left.ndim == 1 or min(left.shape) < 8:
            return bool(skew < -0.5)
        slopes = np.array(np.gradient(left))
        steepness = np.linalg.norm(slopes, axis=0)
        bending = sum(
            np.gradient(slope / (steepness + 1e-12), axis=axis) for axis, slope in enumerate(slopes)
        )
        weights = np.minimum(steepness, max(5 * self._noise, float(np.quantile(steepness, 0.9)))) ** 2
        convexity = -np.sum(weights * np.sign(bending)) / (np.sum(weights) + 1e-30)
        return bool(convexity + 0.2 * np.tanh(skew) < _SURELY_DARK)

    def beneath(self, radius: float, are_dark: bool, progress: Progress) -> _Fit:
        """Return the fit, with dark objects made bright.

        What an opening by the radius leaves standing is an object, and so is its rim. The rest is fitted, again and
        again, since each fit levels the ground for the next opening.
        """
        values, fit = (-self.values, -self._trend) if are_dark else (self.values, self._trend)
        field, steps, width = self._field(radius), self.lattice.steps, self._width
        window = [2 * math.ceil(radius / step) + 1 for step in steps]
        is_coarse = any(
            extent / count > 2 * radius
            for extent, count in zip(self.lattice.extents, field.counts, strict=True)
        )
        noise = self._noise_after(self._blur)
        is_free = None
        for done in range(_ROUNDS):
            left = self._blurred(values - fit, self._blur)
            usable = self.known & ~self._sunken(left, is_free, noise)
            is_object = self._standing(left, usable, window, noise, done)
            is_free = self._apart_from(is_object & self.known, usable, left, noise)
            if done in (1, _ROUNDS - 3):
                width = field.predicting_width(
                    [Term(field.bases, values, is_free)], min(radius, self.lattice.extents.max() / 8) / steps
                )
            coefficients = field.fit([Term(field.bases, values, is_free)], width)
            fit, finer = field.at_points(coefficients), None
            if is_coarse:
                fit = fit + (finer := _local_mean(values - fit, is_free, radius / steps))
            progress((done + 1) / _ROUNDS)
        heights = self._blurred(values - fit, self._blur) * (is_object := is_object & self.known)
        beneath = -left[self.known & ~usable].clip(max=0).sum()
        if np.mean(self.known & ~usable) > 0.02 and beneath > heights.sum():
            return _Fit(field, coefficients, finer, heights, math.inf)
        if is_free is None or is_object.mean() < 0.01 or rms(heights[is_object]) < 0.01:
            return _Fit(field, coefficients, finer, heights, 0.0)
        others = (field.fit([Term(field.bases, values, is_free)], width * factor) for factor in _OTHER_WIDTHS)
        doubt = max(rms(field.at_points(other - coefficients)[is_object]) for other in others)
        return _Fit(field, coefficients, finer, heights, doubt / (rms(heights[is_object]) or 1))

    def _standing(
        self, left: np.ndarray, usable: np.ndarray, window: list[int], noise: float, done: int
    ) -> np.ndarray:
        """Mark what an opening leaves standing, after so many rounds are `done`."""
        above = left - opened(np.where(usable, left, left.max()), window)
        heights = above[self.known & (above > 10 * noise)]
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
    ) -> np.ndarray:
        """Leave out the objects' rims too, ring by ring, while they stand above the rest and enough of that remains."""
        is_free = usable & ~is_object
        for _ in range(_MOST_RINGS):
            is_object = dilated(is_object)
            rest = usable & ~is_object
            ring = is_free & is_object
            if (
                rest.sum() < _LEAST_FREE * self.known.sum()
                or not ring.any()
                or left[ring].mean() < left[rest].mean() + 0.2 * noise
            ):
                break
            is_free = rest
        return is_free if is_free.any() else self.known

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
            low, high = np.quantile(self._blurred(self.values - self._trend, width)[self.known], [0.02, 0.98])
            if high - low > _CLEAR * self._noise_after(width):
                return width
        return 2.0

    def _noise_in(self, apart: int) -> float:
        """From second differences of boxes that do not overlap. Their lower quartile passes over the objects."""
        axis = int(np.argmax(self.values.shape))
        lines, known = (np.moveaxis(array, axis, 0)[::apart] for array in (self.values, self.known))
        sizes = np.abs(np.diff(lines, 2, axis=0))[known[2:] & known[1:-1] & known[:-2]]
        return max(float(np.quantile(sizes, 0.25)) / (_QUARTILE * 6**0.5) if sizes.size else 0.0, 1e-6)
