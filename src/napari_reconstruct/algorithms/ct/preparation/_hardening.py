"""Beam hardening: its quadratic correction, and its detection by cupping or by projection sums that vary."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Cache, Diagnostic, Remedy, make_warning
from ..geometry._angles import AngularCoverage
from ..geometry._grid import Grid
from ..geometry._lines import Lines
from ..geometry._regular_scan import ScanLayout, interpolate_nans, rebin
from ..methods._fbp import filtered_backprojection
from ._constants import (
    CUPPING_SHELLS,
    HARDENING_COLUMNS,
    HARDENING_VIEWS,
    MAX_HARDENING_RESIDUAL,
    MIN_CUPPING,
    MIN_SUM_VARIATION,
)


class _Symptom(NamedTuple):
    """The end of a sentence that begins "The object", and the correction that takes that away."""

    description: str
    hardening: float


def correct_hardening(values: np.ndarray, hardening: float) -> np.ndarray:
    return values + hardening * values**2


def check_hardening(sinogram: np.ndarray, lines: Lines) -> list[Diagnostic]:
    """Warn if untruncated projections show a symptom that one value of `hardening` would remove."""
    step = max(1, sinogram.shape[1] // HARDENING_COLUMNS)
    present = np.flatnonzero(np.isnan(sinogram).mean(axis=1) < 0.5)
    if sinogram.shape[1] < 48 or len(present) < HARDENING_VIEWS // 4:
        return []
    views = present[:: max(1, len(present) // HARDENING_VIEWS)]
    rows = interpolate_nans(sinogram[views])
    layout = ScanLayout.of(lines[views][:, ::step])
    if layout is None or AngularCoverage.of(layout.views, np.pi).is_wedge.any():
        return []
    ends = rows[:, [np.argmax(np.abs(lines.offset[0]))] if layout.is_offset_scan else [0, -1]]
    if (peak := float(np.quantile(rows, 0.99))) <= 0 or np.quantile(ends, 0.9, axis=0).max() > 0.1 * peak:
        return []
    rows = rows - np.median(ends)
    linear, squared = (ndimage.uniform_filter1d(each, step)[:, ::step] for each in (rows, rows**2))
    if found := _detect_cupping(layout, linear, squared, peak) or _detect_varying_sums(
        layout, linear, squared, peak
    ):
        sign = found.description
        value = float(f"{found.hardening:.2g}")
        advice = f"If it is of one material, set `hardening` to {value}."
        text = f"The object {sign}, as beam hardening makes it. {advice}"
        return [make_warning("beam-hardening", text, Remedy("Correct hardening", {"hardening": value}))]
    return []


def _detect_cupping(
    layout: ScanLayout, linear: np.ndarray, squared: np.ndarray, peak: float
) -> _Symptom | None:
    """Return the symptom if the image falls towards the object's middle, and a correction flattens it.

    FBP is linear, so the images of the sinogram and of its square give the image for any correction.
    """
    size = round(2 * np.abs(layout.offsets).max() / layout.pitch)
    image, squared_image = (
        filtered_backprojection(layout, each, Grid((size, size), layout.pitch), "shepp-logan", Cache())
        for each in (linear, squared)
    )
    if image.max() <= 0:
        return None
    is_solid = image > 0.4 * np.median(image[image > 0.2 * image.max()])
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(is_solid)) - 2
    inside = ndimage.binary_erosion(is_solid, iterations=2)
    if inside.sum() < 50 * CUPPING_SHELLS or depth.max() < 10:
        return None
    shell = np.minimum(
        np.sqrt(np.maximum(depth, 0) / depth.max()) * CUPPING_SHELLS, CUPPING_SHELLS - 1
    ).astype(int)
    shells = [each for number in range(CUPPING_SHELLS) if (each := inside & (shell == number)).sum() >= 20]

    def levels(hardening: float) -> np.ndarray:
        medians = np.array([np.median(image[each] + hardening * squared_image[each]) for each in shells])
        return medians / medians[0]

    if len(shells) < CUPPING_SHELLS - 1 or (cupping := 1 - levels(0)[-1]) < MIN_CUPPING:
        return None
    best = min(np.geomspace(0.05, 5, 60) / peak, key=lambda each: np.ptp(levels(each)))
    is_explained = np.ptp(levels(best)) <= MAX_HARDENING_RESIDUAL * cupping
    if not is_explained:
        return None
    return _Symptom(f"reads {cupping:.0%} lower in its middle than near its surface", best)


def _detect_varying_sums(
    layout: ScanLayout, linear: np.ndarray, squared: np.ndarray, peak: float
) -> _Symptom | None:
    """Return the symptom if the parallel projections' sums, which should be equal, become so by a correction."""
    if layout.needs_rebinning:
        if not (rebinned := rebin(layout, linear)).is_whole:
            return None
        linear = rebinned.sinogram
        squared = rebin(layout, squared).sinogram
    sums = linear.sum(axis=1, dtype=float)
    squared_sums = squared.sum(axis=1, dtype=float)
    if sums.std() < MIN_SUM_VARIATION * sums.mean() or not squared_sums.std():
        return None
    best = -float(np.polyfit(squared_sums, sums, 1)[0])
    is_explained = (
        best * peak > 0.1 and np.std(sums + best * squared_sums) < MAX_HARDENING_RESIDUAL * sums.std()
    )
    return _Symptom("absorbs less when it is seen along its length", best) if is_explained else None
