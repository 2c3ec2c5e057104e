"""Background estimation: the objects' polarity and radius, and a smooth field fitted to the pixels between them.

Segmentation by a top-hat transform alternates with a spline fit, on a subsampled image. See "Smoothing and
resampling" in docs/methods.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, subprogress
from ..inverse import rms, round_significant
from ._constants import (
    ACCEPTED_UNCERTAINTY,
    BACKGROUND_ITERATIONS,
    BACKGROUND_SPLINES,
    CERTAIN_OBJECT_SNR,
    COARSE_GRID_POINTS,
    DARK_POLARITY,
    DECISIVE_POLARITY,
    FINE_GRID_POINTS,
    INITIAL_RADIUS,
    LOW_OUTLIER_SPREADS,
    MAX_GRID_NOISE_RATIO,
    MAX_LOW_OUTLIER_FRACTION,
    MAX_RIM_DILATIONS,
    MIN_BACKGROUND_FRACTION,
    MIN_CONTRAST_TO_NOISE,
    MIN_NOISE,
    MIN_STEPS_PER_RADIUS,
    NOISE_FLOOR,
    OBJECT_EDGE_LEVEL,
    OBJECT_SNR,
    SENSITIVITY_WIDTH_FACTORS,
)
from ._spline_field import DataTerm, SplineField, SubsampledGrid, dilate, open_by_box

_LOWER_QUARTILE = 0.3186  # of the magnitude of Gaussian noise, in standard deviations


class BackgroundFit(NamedTuple):
    """A background on the subsampled grid, in the normalized image's units.

    `local_correction` is the detail that the splines are too coarse for. `coverage` is the objects' fraction of the
    image. `uncertainty` is a fraction of the objects' height, and infinite if more signal lies below the background
    than above it. It `has_narrow_gaps` if the objects lie too close to leave their rims out. `width` is the
    smoothing width, and `trend_distance` the standard deviation of the difference from the trend. It `is_empty` if
    nothing stands clear of the noise.
    """

    field: SplineField
    coefficients: np.ndarray
    local_correction: np.ndarray | None
    object_mask: np.ndarray
    coverage: float
    uncertainty: float
    has_narrow_gaps: bool
    width: float
    trend_distance: float
    is_empty: bool


class BackgroundTrend(NamedTuple):
    """A first background, fitted to the image's gradients: in the image's units, with its smoothing width."""

    counts: tuple[int, ...]
    coefficients: np.ndarray
    width: float


class SubsampledImage:
    """The image on a grid, averaged over three pixels each way, and normalized as ``(image - level) / scale``."""

    def __init__(
        self, values: np.ndarray, known: np.ndarray, grid: SubsampledGrid, trend: BackgroundTrend | None
    ) -> None:
        self.grid = grid
        spacing = grid.spacing
        widths = [
            3 if step < 2 * min(spacing) and n > 8 else 1
            for step, n in zip(spacing, values.shape, strict=True)
        ]
        means, known_fraction = self.grid.box_means(values, known, widths)
        if known_fraction.any():
            self.known = known_fraction > 0
            self.level = float(np.median(means[self.known]))
        else:  # the grid misses every known pixel
            self.known = np.ones(means.shape, bool)
            self.level = float(np.median(values[known]))
        self.scale = float(np.abs(means[known_fraction > 0] - self.level).max(initial=0)) or 1.0
        self.values = (means - self.level) / self.scale * (known_fraction > 0)
        self._overlap = np.maximum(np.divide(widths, self.grid.strides), 1)
        stride = max(-(-w // s) for w, s in zip(widths, grid.strides, strict=True))
        self._noise = _estimate_noise(self.values, self.known, int(np.argmax(means.shape)), stride)
        pixel_noise = _estimate_pixel_noise(values, known, grid, widths) / self.scale
        if self._noise > MAX_GRID_NOISE_RATIO * pixel_noise:
            self._noise = max(pixel_noise, MIN_NOISE)
        if trend is None:
            field = self._make_field(math.inf)
            coefficients, width = field.fit_gradients(self.values, self.known)
            trend = BackgroundTrend(field.counts, coefficients * self.scale, width)
        else:
            field = SplineField(grid, trend.counts)
        self.trend = trend
        self._trend_values = field.at_points(trend.coefficients / self.scale)
        self._blur = self._choose_blur()

    def polarity(self) -> float:
        """Return a score from -1 for dark objects to 1 for bright ones.

        Objects have convex outlines, and are mostly the rarer intensity, which skews the histogram.
        """
        residual = self._smooth(self.values - self._trend_values, max(self._blur, 1.0))
        inner = residual[self.known] - residual[self.known].mean()
        inner = np.tanh(inner / (20 * self._noise))  # so that hot pixels count for no more than objects
        skew = np.mean(inner**3) / (np.mean(inner**2) ** 1.5 + 1e-30)
        axes = [axis for axis, n in enumerate(residual.shape) if n >= 8]
        if len(axes) < 2:
            return -1.0 if skew < -0.5 else 1.0
        gradients = np.array(np.gradient(residual, axis=axes))
        magnitude = np.linalg.norm(gradients, axis=0)
        curvature = sum(
            np.gradient(gradient / (magnitude + 1e-12), axis=axis)
            for axis, gradient in zip(axes, gradients, strict=True)
        )
        weights = np.minimum(magnitude, max(5 * self._noise, float(np.quantile(magnitude, 0.9)))) ** 2
        convexity = -np.sum(weights * np.sign(curvature)) / (np.sum(weights) + 1e-30)
        return float(convexity + 0.2 * np.tanh(skew))

    def fit_background(
        self, radius: float, are_dark: bool, progress: Progress, is_widest: bool = False
    ) -> BackgroundFit:
        """Return the background fit, for the negated image if the objects `are_dark`.

        Objects are what a top-hat transform of this radius keeps, with their rims. The field is fitted to the other
        points. That is iterated, since each fit flattens the image for the next opening. If it `is_widest`, the
        opening stays inside the image, so that an object which the border cuts is not taken to go on beyond it.
        """
        values = -self.values if are_dark else self.values
        trend = -self._trend_values if are_dark else self._trend_values
        field = self._make_field(radius)
        steps = self.grid.steps
        window = [2 * math.ceil(radius / step) + 1 for step in steps]
        is_too_coarse = any(
            extent / count > 2 * radius for extent, count in zip(self.grid.extents, field.counts, strict=True)
        )
        noise = self._noise_after_blur(self._blur)

        width = self.trend.width
        fit = trend
        is_background = self.known
        local_correction = None
        for iteration in range(BACKGROUND_ITERATIONS):
            residual = self._smooth(values - fit, self._blur)
            usable = self.known & ~self._find_low_outliers(
                residual, is_background if iteration else None, noise
            )
            opening = open_by_box(np.where(usable, residual, residual.max()), window, is_widest)
            is_object = self._segment_objects(residual, residual - opening, noise, iteration) & self.known
            is_background, has_narrow_gaps = self._exclude_rims(is_object, usable, residual, noise)
            data = DataTerm(field.bases, values, is_background)
            if iteration in (1, BACKGROUND_ITERATIONS - 3):
                width = field.choose_width([data], min(radius, self.grid.extents.max() / 8) / steps)
            coefficients = field.fit([data], width)
            fit = field.at_points(coefficients)
            if is_too_coarse:
                local_correction = _local_mean(values - fit, is_background, radius / steps)
                fit = fit + local_correction
            progress((iteration + 1) / BACKGROUND_ITERATIONS)

        heights = self._smooth(values - fit, self._blur) * is_object
        is_low = self.known & ~usable
        if np.mean(is_low) > 0.02 and -residual[is_low].clip(max=0).sum() > heights.sum():
            uncertainty = math.inf
        elif is_object.mean() < 0.01 or rms(heights[is_object]) < 0.01:
            uncertainty = 0.0
        else:
            error = _estimate_uncertainty(field, data, coefficients, trend, is_object, width)
            uncertainty = error / rms(heights[is_object])
        threshold = OBJECT_EDGE_LEVEL * np.median(heights[heights > 0]) if heights.max() > 0 else math.inf
        object_mask = heights > threshold
        # The blur spreads small objects over the gaps, so the coverage asks the unblurred values too.
        coverage = float(np.mean((object_mask & (values - fit > threshold))[self.known]))
        return BackgroundFit(
            field,
            coefficients,
            local_correction,
            object_mask,
            coverage,
            uncertainty,
            has_narrow_gaps,
            width,
            trend_distance=float(np.std((fit - trend)[self.known])),
            is_empty=bool(heights.max() < CERTAIN_OBJECT_SNR * noise),
        )

    def _segment_objects(
        self, residual: np.ndarray, top_hat: np.ndarray, noise: float, iteration: int
    ) -> np.ndarray:
        """Return the mask of objects, by thresholding the top-hat transform of the residual."""
        heights = top_hat[self.known & (top_hat > CERTAIN_OBJECT_SNR * noise)]
        threshold = OBJECT_SNR * max(noise, NOISE_FLOOR * (np.quantile(heights, 0.75) if heights.size else 0))
        # An opening lies at the noise's lowest values, and the first fits are rough.
        is_object = top_hat > (3 if iteration < 2 else 1.5) * threshold
        return is_object if iteration < BACKGROUND_ITERATIONS - 3 else is_object & (residual > threshold)

    def _find_low_outliers(
        self, residual: np.ndarray, is_background: np.ndarray | None, noise: float
    ) -> np.ndarray:
        """Return the mask of the few points far below the background, such as a black label or padding."""
        if is_background is None:
            low, high = np.quantile(residual[self.known], [MAX_LOW_OUTLIER_FRACTION, 0.35])
        else:
            low, high = np.quantile(residual[is_background], [MAX_LOW_OUTLIER_FRACTION, 0.6])
        return dilate(dilate(residual < low - LOW_OUTLIER_SPREADS * (high - low + noise)))

    def _exclude_rims(
        self, is_object: np.ndarray, usable: np.ndarray, residual: np.ndarray, noise: float
    ) -> tuple[np.ndarray, bool]:
        """Return the mask of background points, and whether the gaps were too narrow to exclude the objects' rims.

        The objects are dilated while the new ring is brighter than the rest, and enough of the rest remains.
        """
        is_background = usable & ~is_object
        for _ in range(MAX_RIM_DILATIONS):
            is_object = dilate(is_object)
            rest = usable & ~is_object
            ring = is_background & is_object
            if rest.sum() < MIN_BACKGROUND_FRACTION * self.known.sum():
                return (is_background if is_background.any() else self.known), True
            if not ring.any() or residual[ring].mean() < residual[rest].mean() + 0.2 * noise:
                break
            is_background = rest
        return is_background, False

    def _make_field(self, radius: float) -> SplineField:
        extents = self.grid.extents
        fewest, most = BACKGROUND_SPLINES.get(len(extents), (3, 4))
        counts = np.ceil(np.maximum(2 * extents / radius, fewest * extents / extents.max()))
        return SplineField(self.grid, np.clip(counts, min(fewest, 4), most).astype(int).tolist())

    def _smooth(self, values: np.ndarray, width: float) -> np.ndarray:
        """Return the Gaussian blur of the known points. `width` is in the grid's smallest steps."""
        if not width:
            return values
        widths = width * self.grid.steps.min() / self.grid.steps
        return ndimage.gaussian_filter(values * self.known, widths) / (
            ndimage.gaussian_filter(self.known * 1.0, widths) + 1e-6
        )

    def _noise_after_blur(self, width: float) -> float:
        """Return the noise's standard deviation after `_smooth`. The points are means of boxes that may overlap."""
        widths = width * self.grid.steps.min() / self.grid.steps
        return self._noise / math.prod((1 + 4 * np.pi * (widths / self._overlap) ** 2) ** 0.25)

    def _choose_blur(self) -> float:
        """Return the width in points of the blur that lifts faint objects clear of the noise."""
        for width in (0.0, 1.0, 1.5):
            low, high = np.quantile(
                self._smooth(self.values - self._trend_values, width)[self.known], [0.02, 0.98]
            )
            if high - low > MIN_CONTRAST_TO_NOISE * self._noise_after_blur(width):
                return width
        return 2.0


def _estimate_noise(means: np.ndarray, known: np.ndarray, axis: int, stride: int) -> float:
    """Return the noise's standard deviation, from second differences of boxes that do not overlap.

    Their lower quartile is insensitive to the objects.
    """
    lines, known = (np.moveaxis(array, axis, 0)[::stride] for array in (means, known))
    sizes = np.abs(np.diff(lines, 2, axis=0))[known[2:] & known[1:-1] & known[:-2]]
    return max(float(np.quantile(sizes, 0.25)) / (_LOWER_QUARTILE * 6**0.5) if sizes.size else 0.0, MIN_NOISE)


def _estimate_pixel_noise(
    values: np.ndarray, known: np.ndarray, grid: SubsampledGrid, widths: list[int]
) -> float:
    """Return the box means' noise from a few lines of adjacent boxes, or infinity if the grid's are as close."""
    longest = int(np.argmax(values.shape))
    if grid.strides[longest] <= widths[longest]:
        return math.inf
    strides = [widths[axis] if axis == longest else max(n // 32, 1) for axis, n in enumerate(values.shape)]
    means, known_fraction = replace(grid, strides=tuple(strides)).box_means(values, known, widths)
    return _estimate_noise(means, known_fraction > 0, longest, 1)


def _estimate_uncertainty(
    field: SplineField,
    data: DataTerm,
    coefficients: np.ndarray,
    trend: np.ndarray,
    is_object: np.ndarray,
    width: float,
) -> float:
    """Return the background's likely RMS error beneath the objects.

    That is the larger of its sensitivity to the smoothing width, and its error in bridging the objects. For the
    latter, the trend serves as a background of the same shape that is known beneath the objects too. The trend's
    own error, which shows on the background points, is subtracted.
    """
    others = [field.fit([data], width * factor) for factor in SENSITIVITY_WIDTH_FACTORS]
    squared_errors = (field.at_points(field.fit([data._replace(values=trend)], width)) - trend) ** 2
    trend_variance = np.var((field.at_points(coefficients) - trend)[data.weights])
    bridging_error = math.sqrt(max(squared_errors[is_object].mean() - trend_variance, 0))
    return max(bridging_error, *(rms(field.at_points(other - coefficients)[is_object]) for other in others))


def _local_mean(values: np.ndarray, is_background: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the Gaussian-weighted mean of the background points nearby, which fades to zero where there are none."""
    sums, weight_sums = (
        ndimage.gaussian_filter(part, widths, truncate=3)
        for part in (values * is_background, is_background * 1.0)
    )
    return sums / (weight_sums + 0.02)


class ObjectProperties(NamedTuple):
    """The largest object's radius, in the unit of the spacing, and the objects' polarity."""

    radius: float
    are_dark: bool


class BackgroundQuality(NamedTuple):
    """`uncertainty` is a fraction of the objects' height, `coverage` of the image, and `radius` of its width."""

    uncertainty: float
    coverage: float
    radius: float
    is_empty: bool


class BackgroundEstimator:
    """For one frame of one channel. It keeps only the trend between calls, so a long stack takes little memory."""

    def __init__(self, values: np.ndarray, known: np.ndarray, spacing: Sequence[float]) -> None:
        self._values = values
        self._known = known
        self._coarse = SubsampledGrid.from_shape(values.shape, spacing, COARSE_GRID_POINTS)
        self._fine = SubsampledGrid.from_shape(values.shape, spacing, FINE_GRID_POINTS)
        self._trend: BackgroundTrend | None = None

    def describe_objects(self, are_dark: bool | None, measure_radius: bool) -> ObjectProperties:
        """Return the polarity, inferred unless given, and the radius, which is 0 without `measure_radius`."""
        image = self._subsample(self._coarse)
        if are_dark is None:
            are_dark = self._has_dark_objects(image)
        if not measure_radius:
            return ObjectProperties(0.0, are_dark)
        object_mask, max_radius = _segment_for_radius(image, are_dark)
        steps = image.grid.steps
        depth = 0.0
        if object_mask.any() and not object_mask.all():
            depth = ndimage.distance_transform_edt(object_mask, steps).max()
        return ObjectProperties(round_significant(min(1.2 * depth + 3 * steps.min(), max_radius)), are_dark)

    def estimate(
        self, radius: float, are_dark: bool, progress: Progress
    ) -> tuple[np.ndarray, BackgroundQuality]:
        """Return the background at every pixel, and how well the image determines it."""
        image = self._subsample(self._coarse)
        dtype = self._values.dtype
        fit = None
        if self._fine == self._coarse or radius >= MIN_STEPS_PER_RADIUS * self._coarse.steps.max():
            fit = image.fit_background(radius, are_dark, subprogress(progress, 0, 0.5))
        if fit is None or (fit.has_narrow_gaps and self._fine != self._coarse):
            image = self._subsample(self._fine)
            fit = image.fit_background(radius, are_dark, subprogress(progress, 0.5, 1))
        scale = -image.scale if are_dark else image.scale
        background = fit.field.at_pixels(fit.coefficients * scale, dtype.type)
        if fit.local_correction is not None:
            background += image.grid.at_pixels((fit.local_correction * scale).astype(dtype, copy=False))
        background += image.level
        extent = float(image.grid.extents.max())
        return background, BackgroundQuality(fit.uncertainty, fit.coverage, radius / extent, fit.is_empty)

    def _has_dark_objects(self, image: SubsampledImage) -> bool:
        """The outlines of small objects show only at full resolution, so a central crop is consulted too."""
        grid = image.grid
        polarity = image.polarity()
        if abs(polarity) < DECISIVE_POLARITY and max(grid.strides) > 1:
            sizes = [max(n // stride, 1) for n, stride in zip(grid.sizes, grid.strides, strict=True)]
            crop = tuple(
                slice((n - size) // 2, (n + size) // 2) for n, size in zip(grid.sizes, sizes, strict=True)
            )
            known = self._known[crop]
            if known.any():
                center = SubsampledImage(
                    self._values[crop],
                    known,
                    SubsampledGrid.from_shape(known.shape, grid.spacing, known.size),
                    None,
                )
                polarity = max(polarity, center.polarity(), key=abs)
        return polarity < DARK_POLARITY

    def _subsample(self, grid: SubsampledGrid) -> SubsampledImage:
        image = SubsampledImage(self._values, self._known, grid, self._trend)
        self._trend = image.trend
        return image


def _segment_for_radius(image: SubsampledImage, are_dark: bool) -> tuple[np.ndarray, float]:
    """Return the mask of objects under the widest opening, and an upper limit to their radius.

    Under a wide opening, a hump of the background may pass for an object. The trend tells them apart, as it follows
    the hump and stops at an object's edge. So an uncertain fit yields to a narrower one nearer the trend.
    """
    radius = INITIAL_RADIUS * image.grid.extents.max()
    max_radius = math.inf
    fit = widest = image.fit_background(radius, are_dark, subprogress(None), is_widest=True)
    for narrower in (radius / 2, radius / 4):
        if fit.uncertainty < ACCEPTED_UNCERTAINTY:
            break
        other = image.fit_background(narrower, are_dark, subprogress(None))
        if not _is_better(other, fit):
            break
        fit = other
        max_radius = narrower
    return widest.object_mask, max_radius


def _is_better(narrow: BackgroundFit, wide: BackgroundFit) -> bool:
    """Tell whether to prefer `narrow`. A field that absorbed an object is softer, less certain, or off the trend."""
    costs = [fit.trend_distance**2 * max(fit.uncertainty, ACCEPTED_UNCERTAINTY) for fit in (narrow, wide)]
    return (
        narrow.uncertainty < 1.1 * wide.uncertainty
        and costs[0] * (1 if narrow.width >= wide.width else 10) < costs[1]
    )
