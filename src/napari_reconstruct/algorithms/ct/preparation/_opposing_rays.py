"""Center finding from opposing rays: those measured from both sides are mirror images about the center of rotation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..geometry._angles import AngularCoverage
from ..geometry._regular_scan import ScanLayout, interpolate_views
from ._constants import (
    FINE_MATCH_SIGMA,
    MAX_AVERAGED_VIEWS,
    MAX_INDEPENDENT_SAMPLES,
    MAX_SEAM,
    MAX_VIEW_PAIRS,
    MIN_MATCH_SIGNIFICANCE,
)


class CenterEstimate(NamedTuple):
    """A center of rotation and its standard error, in detector pixels.

    `mismatch` is the relative squared difference of opposing rays, and rests on so many independent `samples`.
    """

    center: float
    error: float
    mismatch: float
    samples: float = 8.0


def match_opposing_rays(layout: ScanLayout, sinogram: np.ndarray) -> CenterEstimate | None:
    """Return the center about which opposite views match best, or None. The sinogram must have no NaN.

    Derivatives along the detector are matched, so that a support film or a fading beam has no effect. A coarse
    match finds the center, and a fine one refines it.
    """
    coverage = AngularCoverage.of(layout.views, 2 * np.pi)
    estimates = []
    coarse_sigma = max(2.0, sinogram.shape[1] / 100)
    for views, opposites in _pair_opposite_views(
        coverage, coverage.average_repeats(sinogram), layout.fan_angles
    ):
        rough = _match_mirrored(views, opposites, coarse_sigma)
        if rough is None:
            rough = _match_mirrored(views, opposites, 2.5 * coarse_sigma)
        if rough is None:
            continue
        within = (rough.center - coarse_sigma, rough.center + coarse_sigma)
        fine = _match_mirrored(views, opposites, FINE_MATCH_SIGMA, within)
        best = fine if fine is not None and fine.error < rough.error else rough
        estimates.append(rough._replace(center=best.center, error=best.error))
    return min(estimates, key=lambda each: each.error, default=None)


def _pair_opposite_views(
    coverage: AngularCoverage, rows: np.ndarray, fan_angles: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield parallel views and those 180 degrees on, each (pairs, columns), with NaN where they were not measured."""
    last = int(np.argmax(coverage.gaps))
    angles = coverage.angles
    if np.ptp(fan_angles) > 0 and coverage.is_wedge.any():  # the pairs of a short fan lie about its two ends
        angles = angles[last] - np.pi + np.arange(-np.pi, np.pi, max(np.median(coverage.gaps), np.pi / 2000))
    wanted = angles[:, np.newaxis] - fan_angles[:: max(1, len(fan_angles) // 32)]
    angles = angles[
        is_measured(coverage, wanted).any(axis=1) & is_measured(coverage, wanted + np.pi).any(axis=1)
    ]
    if not coverage.is_wedge.any():
        angles = angles[angles < angles[:1] + np.pi]
    if angles.size:
        # Neighboring views are averaged, against noise.
        n_averaged = min(-(-angles.size // MAX_VIEW_PAIRS), MAX_AVERAGED_VIEWS)
        starts = np.arange(0, angles.size - n_averaged + 1, max(n_averaged, angles.size // MAX_VIEW_PAIRS))
        wanted = angles[starts[:, np.newaxis] + np.arange(n_averaged)].reshape(-1, 1) - fan_angles
        near, far = (
            np.where(is_measured(coverage, each), interpolate_views(coverage, rows, each), np.nan)
            .reshape(len(starts), n_averaged, -1)
            .mean(axis=1)
            for each in (wanted, wanted + np.pi)
        )
        yield near, far
    seam = coverage.gaps[last] - np.pi
    if np.ptp(fan_angles) > 0 or len(rows) < 4 or not -1e-3 < seam < MAX_SEAM:
        return
    # The two ends of a half turn are extrapolated to their seam: sharply from two views, with less noise from more.
    counts = (2, 8) if len(rows) > 60 else (2,)
    for count in counts:
        ends = []
        for views in ((last + 1 + np.arange(count)) % len(rows), last - np.arange(count)):
            distance = np.abs(
                (coverage.angles[views] - coverage.angles[views[0]] + np.pi) % (2 * np.pi) - np.pi
            )
            slope, value = np.polyfit(distance, rows[views], 1)
            ends.append((value - slope * min(seam / 2, distance[-1]))[np.newaxis])
        yield ends[0], ends[1]


def is_measured(coverage: AngularCoverage, angles: np.ndarray) -> np.ndarray:
    """Mark the angles that lie on a view, or between two that are close."""
    before, past = coverage.locate(angles + 1e-4)
    return (past < 2e-4) | (~coverage.is_wedge & (coverage.gaps < np.pi / 4))[before]


def _match_mirrored(
    views: np.ndarray, opposites: np.ndarray, sigma: float, within: tuple[float, float] | None = None
) -> CenterEstimate | None:
    """Return the center that best mirrors `views` onto `opposites`, or None if no match is significant.

    All centers are tried at once by FFT, in steps of half a pixel. `sigma` is the width of the
    derivative-of-Gaussian filter and `within` the range to search, both in detector pixels.
    """
    n_columns = views.shape[1]
    length = fft.next_fast_len(2 * n_columns, real=True)

    def transform(rows: np.ndarray) -> list[np.ndarray]:
        slopes = ndimage.gaussian_filter1d(rows, sigma, order=1, mode="constant", cval=np.nan, truncate=2.5)
        known = ~np.isnan(slopes)
        slopes[~known] = 0
        return [fft.rfft(each, length) for each in (known.astype(float), slopes, slopes**2)]

    def sum_mirrored(product: np.ndarray) -> np.ndarray:
        """Entry s sums over the pixels j and s - j, which mirror each other about s / 2."""
        return fft.irfft(product.sum(axis=0), length)[: 2 * n_columns - 1]

    # Mirroring reverses the slopes a and b, so the mismatch is sum((a + b)^2) / sum(a^2 + b^2) over known pairs.
    has_a, a, a2 = transform(views)
    has_b, b, b2 = transform(opposites)
    count = np.maximum(sum_mirrored(has_a * has_b), 0)
    energy = np.maximum(sum_mirrored(a2 * has_b + has_a * b2), 0)
    if energy.max() <= 1e-20 * np.nanmax(np.abs(views)) ** 2:
        return None
    floor = 1e-5 * energy.max()
    mismatch = np.maximum(energy + 2 * sum_mirrored(a * b) + floor, floor) / (energy + floor)
    candidates = np.arange(2 * n_columns - 1) / 2
    is_allowed = (count > 0.5) & (np.minimum(candidates, n_columns - 1 - candidates) >= 3 * sigma + 1)
    if within is not None:
        is_allowed &= (candidates >= within[0]) & (candidates <= within[1])
    # A few rays can match by chance, so more of them count for more.
    best = int(np.argmax(np.where(is_allowed, -np.log(mismatch + 0.01) * np.sqrt(count), -np.inf)))
    if not is_allowed[best]:
        return None

    # Refine the minimum with a parabola.
    best += int(np.argmin(mismatch[best - 1 : best + 2])) - 1
    before, lowest, after = mismatch[best - 1 : best + 2]
    curvature = before + after - 2 * lowest
    n_independent = min(count[best] / (3.5 * sigma), MAX_INDEPENDENT_SAMPLES)
    if curvature <= 0:
        return None
    fisher_z = np.arctanh(np.clip(1 - lowest, 0, 1 - 1e-6))
    if fisher_z * max(n_independent - 2, 0) ** 0.5 < MIN_MATCH_SIGNIFICANCE:
        return None
    shift = float(np.clip((before - after) / (2 * curvature), -1, 1))
    least_mismatch = max(lowest - curvature * shift**2 / 2, 1e-5)
    return CenterEstimate(
        (best + shift) / 2,
        float(np.sqrt(least_mismatch / (2 * curvature * n_independent))),
        float(least_mismatch),
        n_independent,
    )
