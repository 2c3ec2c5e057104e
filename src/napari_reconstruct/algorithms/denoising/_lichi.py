"""Denoising one tile, whose noise model is known, by Herbreteau and Kervrann's LIChI.

The noise is first made white and of unit variance. Each iteration then filters a partly denoised image with the last
estimate as its pilot, and mixes some of that image back in.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, subprogress
from ..patches import PatchGroups, PatchSearch
from ..splines import fill_from_pyramid
from ._constants import (
    GROUP_SIZE,
    GUIDE_NOISE_FRACTION,
    INITIAL_NOISE_FRACTION,
    ITERATIONS,
    LOCAL_MEAN_WIDTH,
    MAX_COMPONENT_NOISE_RATIO,
    MIN_CHANNEL_CORRELATION,
    MIN_PLANE_CORRELATION,
    MIN_RELATIVE_NOISE,
    OUTLIER_FACTOR,
    PILOT_GROUP_SIZE,
    PILOT_RIDGE,
    PILOT_VARIANCE,
    REMAINING_NOISE_WINDOW,
    SPOT_THRESHOLD,
    SPOT_WIDTHS,
    VARIANCE_MARGIN,
)
from ._measure_noise import find_constant_regions, measure_white_noise
from ._noise_model import NoiseModel
from ._options import DenoisingAxes


def denoise_tile(
    channels: np.ndarray,
    unknown: np.ndarray,
    noises: list[NoiseModel],
    strength: float,
    axes: DenoisingAxes,
    progress: Progress,
) -> np.ndarray:
    """Return the denoised channels, with `unknown` values filled. Constant regions and outliers stay as they are.

    All arrays have their channels first, and then the order of `axes`.
    """
    given = channels.astype(float)
    is_constant = np.stack([find_constant_regions(channel) for channel in np.where(unknown, np.nan, given)])
    excluded = unknown | is_constant
    is_outlier = np.stack([_find_outliers(given[c], excluded[c], noise) for c, noise in enumerate(noises)])
    is_outlier &= ~unknown
    holes = unknown | is_outlier
    values = [
        fill_from_pyramid(channel, ~own, range(own.ndim)) for channel, own in zip(given, holes, strict=True)
    ]
    noisy = [
        c
        for c, noise in enumerate(noises)
        if strength * noise.unit > MIN_RELATIVE_NOISE * np.ptp(values[c]) > 0
    ]
    if noisy:
        white = np.stack([_normalise_noise(values[c], noises[c]) / np.float32(strength) for c in noisy])
        residuals = white - _filter_channels(white, holes[noisy], strength, axes, progress)
        for c, residual in zip(noisy, residuals, strict=True):
            noise = noises[c]
            white_noise = residual - _detect_spots(residual * ~holes[c])
            estimate = noise.invert_stabilisation(
                noise.stabilise(values[c]) - strength * noise.unwhiten(white_noise)
            )
            values[c] = estimate + _local_mean(values[c] - estimate, ~(holes[c] | is_constant[c]))
    return np.where(is_constant | is_outlier, given, values)


def _find_outliers(values: np.ndarray, excluded: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Mark values such as a code for no data, which stay as they are and play no part."""
    if excluded.all() or noise.unit == 0:
        return np.zeros_like(excluded)
    median = np.median(values[~excluded][:: 1 + values.size // 100_000])
    return np.abs(values - median) > OUTLIER_FACTOR * math.hypot(noise.unit, noise.variance(median) ** 0.5)


def _normalise_noise(values: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Return the values transformed to zero mean, with white noise of unit variance."""
    stable = noise.stabilise(values)
    return noise.whiten((stable - stable.mean()).astype(np.float32))


def _filter_channels(
    white: np.ndarray, unknown: np.ndarray, strength: float, axes: DenoisingAxes, progress: Progress
) -> np.ndarray:
    """Filter channels that show the same detail jointly, on their principal axes, and others one by one."""
    rotation = _principal_axes(white, strength**-2)
    if rotation is None:
        results = []
        for c in range(len(white)):
            own_holes = unknown[[c]] if unknown[c].any() else None
            report = subprogress(progress, c / len(white), (c + 1) / len(white))
            results.append(_run_lichi(white[[c]], own_holes, axes, report))
        return np.concatenate(results)
    components = np.einsum("ck,c...->k...", rotation, white)
    # The channels' noise may be correlated too, as in a grey image that was stored in colour.
    scales = np.array([measure_white_noise(component) for component in components], np.float32)
    is_unequal = scales.max() > MAX_COMPONENT_NOISE_RATIO * scales.min()
    scales = scales / np.sqrt(np.mean(scales**2)) if is_unequal else np.ones_like(scales)
    scales = np.maximum(scales, 1e-3).reshape(-1, *[1] * (white.ndim - 1))
    holes = np.broadcast_to(unknown.all(axis=0), white.shape)
    result = scales * _run_lichi(components / scales, holes if holes.any() else None, axes, progress)
    return np.einsum("ck,k...->c...", rotation, result)


def _principal_axes(white: np.ndarray, variance: float) -> np.ndarray | None:
    """Return the channels' principal axes as columns, the strongest first, or None if their detail differs."""
    if len(white) == 1:
        return None
    detail, noise_fraction = _band_pass(white)
    detail = detail.reshape(len(white), -1)[:, :: 1 + white[0].size // 200_000].astype(float)
    noise_variance = variance * noise_fraction
    covariance = np.einsum("an,bn->ab", detail, detail) / detail.shape[1]
    deviations = np.sqrt(np.maximum(np.diag(covariance) - noise_variance, 0.3 * noise_variance))
    correlations = covariance / np.outer(deviations, deviations)
    if np.mean(correlations[np.triu_indices(len(white), 1)]) < MIN_CHANNEL_CORRELATION:
        return None
    return np.linalg.eigh(covariance)[1][:, ::-1].astype(np.float32)


def _detect_spots(residual: np.ndarray) -> np.ndarray:
    """Return the blobs in the residual that chance cannot explain. An isolated spot has no similar patches."""
    spots = np.zeros_like(residual)
    for width in SPOT_WIDTHS:
        unexplained = residual - spots
        response = ndimage.gaussian_filter(unexplained, width, mode="constant", axes=(-2, -1))
        deviations = np.abs(response) * (2 * width * np.pi**0.5)  # over that of unit white noise
        confidence = np.clip(deviations - SPOT_THRESHOLD, 0, 1)
        if confidence.any():
            confidence = ndimage.maximum_filter(confidence, int(3 * width) | 1, axes=(-2, -1))
            spots += ndimage.gaussian_filter(confidence * unexplained, 0.6 * width, axes=(-2, -1))
    return spots


def _local_mean(removed: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the local mean of what was removed. Giving it back keeps each region's brightness, in each frame."""

    def blur(array: np.ndarray) -> np.ndarray:
        for _ in range(2):
            array = ndimage.uniform_filter(array, int(2.4 * LOCAL_MEAN_WIDTH), axes=(-2, -1))
        return array

    if known.all():
        return blur(removed)
    return blur(removed * known) / np.maximum(blur(known.astype(float)), 0.05)


class _PatchSchedule(NamedTuple):
    """The patch shapes of the pilot pass and of each iteration, their lattice's steps, and the search window.

    A shape of None keeps the groups of the pass before.
    """

    patches: Sequence[tuple[int, ...] | None]
    steps: tuple[int, ...]
    window: tuple[int, ...]


def _run_lichi(
    noisy: np.ndarray, holes: np.ndarray | None, axes: DenoisingAxes, progress: Progress
) -> np.ndarray:
    """Remove white noise of unit variance. `noisy` has its channels first, and all use the groups of the first.

    Holes hold a smooth guess. They get synthetic noise, so that they are like the other pixels.
    """
    schedule = _choose_schedule(noisy[0], axes)
    shape = noisy.shape[1:]
    if holes is not None:
        synthetic_noise = np.random.default_rng(0).standard_normal(int(holes.sum()), np.float32)
        noisy = noisy.copy()
        noisy[holes] += synthetic_noise

    def match_groups(
        guide: np.ndarray, patch: tuple[int, ...], matchings: int, count: int, report: Progress
    ) -> PatchGroups:
        search = PatchSearch.within(shape, patch, schedule.window)
        shifts = [matchings * (1 + axis % 2) for axis in range(len(shape))]
        if len(shape) == 2:
            shifts = [2 * matchings + matchings // 2] * 2
        return PatchGroups.of(guide[:1], search, count, schedule.steps, shifts, report)

    estimate = noisy
    partly_denoised = noisy
    matchings = 0
    remaining: np.ndarray | float = 1.0  # the standard deviation of the noise in `partly_denoised`
    for iteration, patch in enumerate(schedule.patches):
        report = subprogress(
            progress, iteration / len(schedule.patches), (iteration + 1) / len(schedule.patches)
        )
        if patch is not None:
            guide = estimate[:1] + np.float32(GUIDE_NOISE_FRACTION) * (partly_denoised[:1] - estimate[:1])
            group_size = GROUP_SIZE if iteration else PILOT_GROUP_SIZE
            groups = match_groups(guide, patch, matchings, group_size, subprogress(report, 0, 0.2))
            matchings += 1
        if iteration == 0:
            estimate = groups.filtered(noisy, None, PILOT_VARIANCE, PILOT_RIDGE, subprogress(report, 0.2, 1))
            continue
        estimate = groups.filtered(
            partly_denoised, estimate, VARIANCE_MARGIN * remaining**2, progress=subprogress(report, 0.2, 1)
        )
        if target := INITIAL_NOISE_FRACTION * (1 - iteration / ITERATIONS):
            partly_denoised = estimate + target / remaining * (partly_denoised - estimate)
            if holes is not None:
                noisy[holes] = estimate[holes] + synthetic_noise
                partly_denoised[holes] = estimate[holes] + target * synthetic_noise
            removed_power = ndimage.uniform_filter(
                np.square(noisy - partly_denoised), REMAINING_NOISE_WINDOW, axes=(-2, -1)
            )
            remaining = np.maximum(1 - np.sqrt(np.maximum(removed_power, 0)), np.float32(target))
    return estimate


def _choose_schedule(image: np.ndarray, axes: DenoisingAxes) -> _PatchSchedule:
    """Choose the patch shapes for one channel. Patches span only the axes along which planes are correlated."""
    if image.ndim == 2:
        return _PatchSchedule([(8, 8), (6, 6), None, (8, 8), None, (8, 8), None], (4, 4), (31, 32))
    correlated = [_plane_correlation(image, axis) > MIN_PLANE_CORRELATION for axis in range(image.ndim - 2)]
    if not any(correlated):  # flat patches, which are still sought in the neighbouring planes
        flat = _choose_schedule(image[(0,) * len(correlated)], axes)
        ones = (1,) * len(correlated)
        return _PatchSchedule(
            [patch and ones + patch for patch in flat.patches], ones + flat.steps, (*ones[1:], 3, 25, 32)
        )
    if all(correlated) and image.ndim == 4:
        return _PatchSchedule(
            [(2, 2, 4, 4), (2, 2, 4, 4), None] + [(2, 2, 4, 4), None] * 2, (2, 2, 3, 3), (5, 3, 7, 16)
        )
    if axes.has_time and correlated[0]:
        depth = 9
        rows = 9
    elif axes.is_thick:
        depth = 5
        rows = 15
    else:
        depth = 7
        rows = 11

    def extend(length: int, *plane: int) -> tuple[int, ...]:
        """Put `length` before the plane's sizes for each correlated axis, and 1 for each other."""
        return (*(length if is_correlated else 1 for is_correlated in correlated), *plane)

    shapes = [extend(3, 5, 5), *[extend(3, 4, 4), extend(2, 5, 5), extend(4, 4, 4)] * 2]
    return _PatchSchedule(shapes, extend(2, 3, 3), extend(depth, rows, 16))


def _band_pass(image: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each plane's features of 3 to 9 pixels, and the fraction of white noise's variance in them."""
    fine, coarse = (ndimage.uniform_filter(image, width, axes=(-2, -1)) for width in (3, 9))
    return fine - coarse, 1 / 3**2 - 1 / 9**2


def _plane_correlation(image: np.ndarray, axis: int) -> float:
    """Return the correlation of adjacent planes' detail, without their noise. Pure noise counts as correlated."""
    detail, noise = _band_pass(np.moveaxis(image, axis, 0))
    # Medians, since a flash in one frame does not make the others unlike.
    uncorrelated, total = (
        float(np.median(np.square(each).reshape(len(each), -1).mean(axis=1, dtype=float))) - noise
        for each in (np.diff(detail, axis=0) * 0.5**0.5, detail)
    )
    return 1 - uncorrelated / max(total, 0.5 * noise)
