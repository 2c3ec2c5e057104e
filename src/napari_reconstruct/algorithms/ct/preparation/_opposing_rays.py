"""The rotation axis from rays that were measured from both sides, and so mirror each other about it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..geometry._angles import Turn
from ..geometry._regular_scan import Layout, resampled_views

_MOST_PAIRS = 48
_MOST_JOINED = 4
_WIDEST_SEAM = np.radians(10.1)
_MOST_SAMPLES = 2000  # beyond which errors no longer average out
_FINE = 1.2  # cells
_BY_CHANCE = 5.0  # standard errors of Fisher's z


class Estimate(NamedTuple):
    """The axis's cell and its standard error.

    `mismatch` compares readings of the same rays, and rests on so many independent `samples`.
    """

    cell: float
    error: float
    mismatch: float
    samples: float = 8.0


def by_mirroring(layout: Layout, sinogram: np.ndarray) -> Estimate | None:
    """The slopes of the rays are matched, so that a film or a fading beam has no part. There may be no NaN."""
    turn = Turn.of(layout.views, 2 * np.pi)
    found = []
    coarse = max(2.0, sinogram.shape[1] / 100)
    for near, far in _opposites(turn, turn.merged(sinogram), layout.tilts):
        if (first := _matched(near, far, coarse) or _matched(near, far, 2.5 * coarse)) is not None:
            second = _matched(near, far, _FINE, (first.cell - coarse, first.cell + coarse))
            best = second if second is not None and second.error < first.error else first
            found.append(first._replace(cell=best.cell, error=best.error))
    return min(found, key=lambda each: each.error, default=None)


def _opposites(turn: Turn, rows: np.ndarray, tilts: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield sets of parallel views and those half a turn on, NaN where they were not measured."""
    last = int(np.argmax(turn.gaps))
    angles = turn.angles
    if np.ptp(tilts) > 0 and turn.is_wedge.any():  # the pairs of a short fan lie about its two ends
        angles = angles[last] - np.pi + np.arange(-np.pi, np.pi, max(np.median(turn.gaps), np.pi / 2000))
    wanted = angles[:, np.newaxis] - tilts[:: max(1, len(tilts) // 32)]
    angles = angles[is_measured(turn, wanted).any(axis=1) & is_measured(turn, wanted + np.pi).any(axis=1)]
    if not turn.is_wedge.any():
        angles = angles[angles < angles[:1] + np.pi]
    if angles.size:
        # Against noise, neighbours are joined.
        joined = min(-(-angles.size // _MOST_PAIRS), _MOST_JOINED)
        starts = np.arange(0, angles.size - joined + 1, max(joined, angles.size // _MOST_PAIRS))
        wanted = angles[starts[:, np.newaxis] + np.arange(joined)].reshape(-1, 1) - tilts
        near, far = (
            np.where(is_measured(turn, each), resampled_views(turn, rows, each), np.nan)
            .reshape(len(starts), joined, -1)
            .mean(axis=1)
            for each in (wanted, wanted + np.pi)
        )
        yield near, far
    seam = turn.gaps[last] - np.pi
    if np.ptp(tilts) > 0 or len(rows) < 4 or not -1e-3 < seam < _WIDEST_SEAM:
        return
    # The two ends of a half turn are continued to their seam: sharply from two views, and calmly from more.
    for count in (2, 8)[: 1 + (len(rows) > 60)]:
        ends = []
        for views in ((last + 1 + np.arange(count)) % len(rows), last - np.arange(count)):
            apart = np.abs((turn.angles[views] - turn.angles[views[0]] + np.pi) % (2 * np.pi) - np.pi)
            slope, value = np.polyfit(apart, rows[views], 1)
            ends.append((value - slope * min(seam / 2, apart[-1]))[np.newaxis])
        yield ends[0], ends[1]


def is_measured(turn: Turn, angles: np.ndarray) -> np.ndarray:
    """Mark the angles that lie on a view, or between two that are close."""
    before, past = turn.place_of(angles + 1e-4)
    return (past < 2e-4) | (~turn.is_wedge & (turn.gaps < np.pi / 4))[before]


def _matched(
    near: np.ndarray, far: np.ndarray, width: float, within: tuple[float, float] | None = None
) -> Estimate | None:
    cells = near.shape[1]
    length = fft.next_fast_len(2 * cells, real=True)

    def spectra(rows: np.ndarray) -> list[np.ndarray]:
        slopes = ndimage.gaussian_filter1d(rows, width, order=1, mode="constant", cval=np.nan, truncate=2.5)
        known = ~np.isnan(slopes)
        slopes[~known] = 0
        return [fft.rfft(each, length) for each in (known.astype(float), slopes, slopes**2)]

    def summed(product: np.ndarray) -> np.ndarray:
        """Entry s sums over the cells j and s - j, which mirror each other about s / 2."""
        return fft.irfft(product.sum(axis=0), length)[: 2 * cells - 1]

    has_a, a, a2 = spectra(near)
    has_b, b, b2 = spectra(far)
    count = np.maximum(summed(has_a * has_b), 0)
    energy = np.maximum(summed(a2 * has_b + has_a * b2), 0)
    if energy.max() <= 1e-20 * np.nanmax(np.abs(near)) ** 2:
        return None
    floor = 1e-5 * energy.max()
    mismatch = np.maximum(energy + 2 * summed(a * b) + floor, floor) / (energy + floor)
    places = np.arange(2 * cells - 1) / 2
    is_open = (count > 0.5) & (np.minimum(places, cells - 1 - places) >= 3 * width + 1)
    if within is not None:
        is_open &= (places >= within[0]) & (places <= within[1])
    # A few rays can match by chance, so more of them count for more.
    best = int(np.argmax(np.where(is_open, -np.log(mismatch + 0.01) * np.sqrt(count), -np.inf)))
    if not is_open[best]:
        return None
    best += int(np.argmin(mismatch[best - 1 : best + 2])) - 1
    before, at, after = mismatch[best - 1 : best + 2]
    bend = before + after - 2 * at
    independent = min(count[best] / (3.5 * width), _MOST_SAMPLES)
    if bend <= 0 or np.arctanh(np.clip(1 - at, 0, 1 - 1e-6)) * max(independent - 2, 0) ** 0.5 < _BY_CHANCE:
        return None
    shift = float(np.clip((before - after) / (2 * bend), -1, 1))
    least = max(at - bend * shift**2 / 2, 1e-5)
    return Estimate(
        (best + shift) / 2, float(np.sqrt(least / (2 * bend * independent))), float(least), independent
    )
