"""The warnings about a map."""

import numpy as np

from ..core import Diagnostic, Remedy, make_warning

TOO_FEW = 8  # points to tune on

_FEW = 16  # points, below which the stated error is often off by a factor of two
_UNTESTED = 0.2  # of the image, that may lie farther from the points than any that were held back
_UNRELATED = 0.9  # of the values' standard deviation, as a held-back error: their mean does about as well
_UNINFORMED = 0.5  # of the same, as a pixel's likely error
_WIDEST_GAP, _STRAY = 0.2, 30.0  # that distance, over the survey's width; a stray point's, over most points'
_NOTABLE = 0.05  # of the image
_OVERSHOOT = 0.5  # of the values' range, which no peak between points is likely to add
_BELOW_ZERO = 0.01  # of the largest value and of the image, so that rounding about zero passes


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
