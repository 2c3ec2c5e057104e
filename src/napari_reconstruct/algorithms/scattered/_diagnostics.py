"""Which points can be gridded, and the warnings about their map."""

import numpy as np

from ..core import Diagnostic, InputError, Notes, Remedy, make_warning

_CODES = (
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
_CODES_ABOVE = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535)
_FILL = 1e30  # netCDF, Surfer and GDAL fill with numbers beyond this
_APART = 1.0  # of the other values' range, by which a code lies outside them
_APART_IF_REPEATED = 0.1  # since a true extreme seldom comes twice
_FEWEST_OTHERS = 5  # that have a range to speak of

TOO_FEW = 8  # points to tune on

_FEW = 16  # points, below which the stated error is often off by a factor of two
_UNTESTED = 0.2  # of the image, that may lie farther from the points than any that were held back
_UNRELATED = 0.9  # of the values' standard deviation, as a held-back error: their mean does about as well
_UNINFORMED = 0.5  # of the same, as a pixel's likely error
_WIDEST_GAP, _STRAY = 0.2, 30.0  # that distance, over the survey's width; a stray point's, over most points'
_NOTABLE = 0.05  # of the image
_OVERSHOOT = 0.5  # of the values' range, which no peak between points is likely to add
_BELOW_ZERO = 0.01  # of the largest value and of the image, so that rounding about zero passes


def usable(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, Notes]:
    """Return the points that have all their numbers, and notes on the others."""
    if points.ndim != 2 or points.shape[1] > 3:
        raise InputError(
            f"The points have shape {points.shape}; give one row of 2 or 3 coordinates for each."
        )
    if values.size != len(points) or values.size not in (*values.shape, 1):
        raise InputError(
            f"There are {len(points):,} points but values of shape {values.shape}; give one for each."
        )
    whole, notes = np.isfinite(points).all(axis=1) & np.isfinite(values.ravel()), Notes()
    if not whole.any():
        raise InputError("No point has both coordinates and a value; check the columns.")
    if not whole.all():
        notes.note(
            "points-left-out", f"{np.sum(~whole):,} points lack a coordinate or a value and were left out."
        )
    points, values = points[whole].astype(float), values.ravel()[whole].astype(float)
    if (coded := _no_data(values)).any():
        codes = " or ".join(f"{code:g}" for code in np.unique(values[coded])[:4])
        notes.warn(
            "no-data-left-out",
            f"{coded.sum():,} points have the value {codes}, far from all others, and were left out as "
            "having no data; if that is a measurement, change it slightly.",
        )
    else:
        notes += _about_codes_among(values)
    return points[~coded], values[~coded], notes


def _about_codes_among(values: np.ndarray) -> list[Diagnostic]:
    """A code within the values' range shows by coming far more often than chance gives."""
    levels, counts = np.unique(np.clip(values, -_FILL, _FILL).astype(np.float32), return_counts=True)
    is_code = np.isin(levels, np.array([code for code in _CODES if code <= -999], np.float32))
    if is_code.all():
        raise InputError(f"Every value is {values[0]:g}, a code for no data; choose another column.")
    if not (is_odd := is_code & (counts >= 2) & (counts > np.quantile(counts, 0.98, method="lower"))).any():
        return []
    return [
        make_warning(
            "no-data-gridded",
            f"{counts[is_odd][0]:,} points have the value {levels[is_odd][0]:g}, and were gridded; "
            "if it means no data, leave them out.",
        )
    ]


def distinct(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points in order, with those in one place merged into their mean."""
    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[order]
    first = np.flatnonzero(np.concatenate([[True], np.diff(points, axis=0).any(axis=1)]))
    return points[first], np.add.reduceat(values, first) / np.diff(first, append=len(points))


def _no_data(values: np.ndarray) -> np.ndarray:
    """Tell which values are customary codes for no data, and stand apart from the others."""
    single = np.clip(values, -_FILL, _FILL).astype(np.float32)
    suspect = np.isin(single, np.array([*_CODES, *_CODES_ABOVE, -_FILL, _FILL], np.float32))
    others, coded = values[~suspect], np.zeros(values.size, bool)
    if others.size >= _FEWEST_OTHERS:
        for code in np.unique(single[suspect]).tolist():
            same = single == code
            apart = _APART_IF_REPEATED if same.sum() > 1 else _APART
            if max(others.min() - code, code - others.max()) > apart * np.ptp(others):
                coded |= same
    return coded


def doubts_of_fit(count: int, error: float, spread: np.ndarray) -> list[Diagnostic]:
    """Judge the held-back error and the likely errors of some pixels, for values of standard deviation 1."""
    if count < _FEW:
        return [
            make_warning(
                "few-points",
                f"{count} points are too few to tune a kernel on, so the error is a rough guess.",
            )
        ]
    if error > _UNRELATED:
        return [
            make_warning(
                "points-uncorrelated",
                "Neighbouring points say almost nothing about each other, or a given `kernel`, `length` or `nugget` "
                "does not suit these values.",
            )
        ]
    if (far := float(np.mean(spread > max(_UNINFORMED, 2 * error)))) > _NOTABLE:
        return [
            make_warning(
                "map-uncertain",
                f"{far:.0%} of the image lies too far from every point for the values to tell much; "
                "the uncertainty map shows where, and `max_distance` blanks it.",
                Remedy("Map the uncertainty", {"uncertainty": True}),
            )
        ]
    return []


def doubts_of_layout(points: np.ndarray, distances: np.ndarray) -> list[Diagnostic]:
    """Judge how far some pixels lie from the points. Half of those at most can be held back to test that."""
    middle = np.median(points, axis=0)
    outwards = np.linalg.norm(points - middle, axis=1)
    if (strays := outwards > _STRAY * np.quantile(outwards, 0.9)).any() and len(points) >= _FEW:
        return [
            make_warning(
                "stray-points",
                f"Points far from all others ({strays.sum():,}) stretch the map; check their coordinates.",
            )
        ]
    if (far := float(np.mean(distances > _WIDEST_GAP * np.ptp(points, axis=0).max()))) > _UNTESTED:
        return [
            make_warning(
                "extrapolation",
                f"{far:.0%} of the image lies farther from the points than the stated error was tested for; "
                "`max_distance` blanks it.",
            )
        ]
    return []


def doubts_of_range(image: np.ndarray, values: np.ndarray) -> list[Diagnostic]:
    """Judge how far the image leaves the range of the values."""
    low, high, least, most = np.nanmin(image), np.nanmax(image), values.min(), values.max()
    if least < most and max(least - low, high - most) > _OVERSHOOT * (most - least):
        return [
            make_warning(
                "overshoot",
                f"The image runs from {low:.4g} to {high:.4g}, far beyond the values ({least:.4g} to {most:.4g}); "
                "choose a rougher kernel such as matern12, or blank what is far from the points with `max_distance`.",
            )
        ]
    if least >= 0 and (below := float(np.mean(image < -_BELOW_ZERO * most))) > _BELOW_ZERO:
        return [
            make_warning(
                "negative-values",
                f"No value is negative, but {below:.0%} of the image is, down to {low:.3g}; "
                "if the quantity cannot be, turn `positive` on.",
                Remedy("Keep positive", {"positive": True}),
            )
        ]
    return []
