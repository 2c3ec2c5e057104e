"""Checks of scattered points (missing numbers, no-data codes, duplicates), and the warnings about their map."""

import numpy as np

from ..core import Diagnostic, InputError, Notes, Remedy, make_warning
from ._constants import (
    CODE_DISTANCE,
    MAX_OVERSHOOT,
    MAX_TESTED_DISTANCE,
    MAX_UNCERTAIN_FRACTION,
    MAX_UNTESTED_FRACTION,
    MIN_POINTS_FOR_ERROR,
    MIN_VALUES_FOR_RANGE,
    NEGATIVE_TOLERANCE,
    REPEATED_CODE_DISTANCE,
    STRAY_DISTANCE_RATIO,
    UNCERTAIN_PIXEL_ERROR,
    UNCORRELATED_ERROR,
)

_NEGATIVE_CODES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.25,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
    -32767,
    -32768,
)
_POSITIVE_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535)
_FILL = 1e30  # netCDF, Surfer and GDAL fill with numbers beyond this


def select_valid_points(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, Notes]:
    """Return the points and values that are finite and no code for missing data, with notes on the others."""
    if points.ndim != 2 or points.shape[1] > 3:
        raise InputError(
            f"The points have shape {points.shape}; give one row of 2 or 3 coordinates for each."
        )
    if values.size != len(points) or values.size not in (*values.shape, 1):
        raise InputError(
            f"There are {len(points):,} points but values of shape {values.shape}; give one for each."
        )
    is_complete = np.isfinite(points).all(axis=1) & np.isfinite(values.ravel())
    notes = Notes()
    if not is_complete.any():
        raise InputError("No point has both coordinates and a value; check the columns.")
    if not is_complete.all():
        notes.note(
            "points-left-out",
            f"{np.sum(~is_complete):,} points lack a coordinate or a value and were left out.",
        )
    points = points[is_complete].astype(float)
    values = values.ravel()[is_complete].astype(float)
    coded = _find_no_data(values)
    if coded.any():
        codes = " or ".join(f"{code:g}" for code in np.unique(values[coded])[:4])
        notes.warn(
            "no-data-left-out",
            f"{coded.sum():,} points have the value {codes}, a usual no-data code that lies far from all other "
            "values, and were left out; if it is a measurement, change it slightly.",
        )
    else:
        notes += _check_codes_in_range(values)
    return points[~coded], values[~coded], notes


def _check_codes_in_range(values: np.ndarray) -> list[Diagnostic]:
    """Warn of a no-data code within the values' range, which shows by coming far more often than chance gives."""
    levels, counts = np.unique(np.clip(values, -_FILL, _FILL).astype(np.float32), return_counts=True)
    is_code = np.isin(levels, np.array([code for code in _NEGATIVE_CODES if code <= -999], np.float32))
    if is_code.all():
        raise InputError(f"Every value is {values[0]:g}, a code for no data; choose another column.")
    is_odd = is_code & (counts >= 2) & (counts > np.quantile(counts, 0.98, method="lower"))
    if not is_odd.any():
        return []
    return [
        make_warning(
            "no-data-gridded",
            f"{counts[is_odd][0]:,} points have the value {levels[is_odd][0]:g}, a usual no-data code, and were "
            "gridded as measurements; if it means no data, remove them, since they distort the map nearby.",
        )
    ]


def merge_duplicates(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points in order, with those in one place merged into their mean."""
    order = np.lexsort(points.T[::-1])
    points = points[order]
    values = values[order]
    first = np.flatnonzero(np.concatenate([[True], np.diff(points, axis=0).any(axis=1)]))
    return points[first], np.add.reduceat(values, first) / np.diff(first, append=len(points))


def _find_no_data(values: np.ndarray) -> np.ndarray:
    """Return the mask of values that are customary no-data codes and lie far from the others."""
    single = np.clip(values, -_FILL, _FILL).astype(np.float32)
    is_candidate = np.isin(single, np.array([*_NEGATIVE_CODES, *_POSITIVE_CODES, -_FILL, _FILL], np.float32))
    others = values[~is_candidate]
    coded = np.zeros(values.size, bool)
    if others.size >= MIN_VALUES_FOR_RANGE:
        for code in np.unique(single[is_candidate]).tolist():
            same = single == code
            min_distance = REPEATED_CODE_DISTANCE if same.sum() > 1 else CODE_DISTANCE
            if max(others.min() - code, code - others.max()) > min_distance * np.ptp(others):
                coded |= same
    return coded


def fit_warnings(count: int, error: float, standard_errors: np.ndarray) -> list[Diagnostic]:
    """Check the hold-out error of `count` points and some pixels' standard errors, for values of unit variance."""
    if count < MIN_POINTS_FOR_ERROR:
        return [
            make_warning(
                "few-points",
                f"{count} points are too few to fit a kernel reliably, so the stated error and the uncertainty map "
                "are rough estimates.",
            )
        ]
    if error > UNCORRELATED_ERROR:
        return [
            make_warning(
                "points-uncorrelated",
                "Cross-validation predicts the points hardly better than their mean does, so the map's detail is "
                "unreliable. Neighbouring points are nearly uncorrelated, or a given `kernel`, `length` or "
                "`nugget` does not suit these values.",
            )
        ]
    far = float(np.mean(standard_errors > max(UNCERTAIN_PIXEL_ERROR, 2 * error)))
    if far > MAX_UNCERTAIN_FRACTION:
        return [
            make_warning(
                "map-uncertain",
                f"{far:.0%} of the image lies too far from every point to be interpolated reliably; the uncertainty "
                "map shows where, and `max_distance` blanks it.",
                Remedy("Map the uncertainty", {"uncertainty": True}),
            )
        ]
    return []


def layout_warnings(points: np.ndarray, distances: np.ndarray) -> list[Diagnostic]:
    """Check the `distances` of some pixels from the points.

    At most half of the points can be held out, which limits the distance that cross-validation tests.
    """
    center = np.median(points, axis=0)
    radii = np.linalg.norm(points - center, axis=1)
    strays = radii > STRAY_DISTANCE_RATIO * np.quantile(radii, 0.9)
    if strays.any() and len(points) >= MIN_POINTS_FOR_ERROR:
        return [
            make_warning(
                "stray-points",
                f"Points far from all others ({strays.sum():,}) stretch the map, which leaves few pixels for the "
                "rest; check their coordinates.",
            )
        ]
    far = float(np.mean(distances > MAX_TESTED_DISTANCE * np.ptp(points, axis=0).max()))
    if far > MAX_UNTESTED_FRACTION:
        return [
            make_warning(
                "extrapolation",
                f"{far:.0%} of the image lies farther from the points than cross-validation could test, so its "
                "error may exceed the stated one; `max_distance` blanks it.",
            )
        ]
    return []


def range_warnings(image: np.ndarray, values: np.ndarray) -> list[Diagnostic]:
    """Check how far the image leaves the range of the values."""
    image_min = np.nanmin(image)
    image_max = np.nanmax(image)
    value_min = values.min()
    value_max = values.max()
    if value_min < value_max and max(value_min - image_min, image_max - value_max) > MAX_OVERSHOOT * (
        value_max - value_min
    ):
        return [
            make_warning(
                "overshoot",
                f"The interpolation overshoots: the image runs from {image_min:.4g} to {image_max:.4g}, far beyond "
                f"the measured values ({value_min:.4g} to {value_max:.4g}); choose a rougher kernel such as "
                "matern12, or blank what is far from the points with `max_distance`.",
            )
        ]
    if value_min < 0:
        return []
    below = float(np.mean(image < -NEGATIVE_TOLERANCE * value_max))
    if below > NEGATIVE_TOLERANCE:
        return [
            make_warning(
                "negative-values",
                f"No measured value is negative, but {below:.0%} of the image is, down to {image_min:.3g}; if the "
                "quantity cannot be negative, turn `positive` on.",
                Remedy("Keep positive", {"positive": True}),
            )
        ]
    return []
