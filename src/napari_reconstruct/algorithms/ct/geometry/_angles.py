"""The projection angles: a check of their unit, their coverage of the circle, and each view's weight."""

from typing import NamedTuple

import numpy as np

from ...core import Diagnostic, InputError, make_warning

_GOLDEN = (1 + 5**0.5) / 2
# The golden angle, its tiny forms and their complements, over a half and a full turn.
_GOLDEN_STEPS = np.outer([np.pi, 2 * np.pi], [*(1 / (_GOLDEN + np.arange(20))), _GOLDEN]).ravel()


def check_angles(angles: np.ndarray) -> list[Diagnostic]:
    """Refuse angles that are all alike or plainly degrees. Return a note where they may be degrees."""
    width = float(np.ptp(angles))
    if angles.size > 1 and width == 0:
        raise InputError("All angles are equal, so no image follows; give the angle of each view.")
    if width < 4 * np.pi or np.abs(angles).max() > 1080:
        return []
    distinct = np.unique(angles)
    steps = np.diff(distinct[:200])
    multiples = steps / _GOLDEN_STEPS[:, np.newaxis]
    if np.any(np.all((np.abs(multiples - np.round(multiples)) < 1e-3) & (multiples > 0.5), axis=1)):
        return []
    are_whole = distinct.size > 2 and np.allclose(2 * steps, np.round(2 * steps), atol=1e-4)
    spans = np.array([width, width + width / (distinct.size - 1)])
    is_usual_range = np.any(np.abs(spans[:, np.newaxis] / [90, 180, 360] - 1) < 0.02)
    views_per_turn = 2 * np.pi / steps
    divides_a_turn = np.all(np.abs(views_per_turn - np.round(views_per_turn)) < 1e-3) and steps.max() < 4
    if (are_whole or is_usual_range) and not divides_a_turn:
        raise InputError(
            f"The angles span {width:.4g}, so they look like degrees; convert them with numpy.radians "
            "or, if they are radians, reduce them modulo 2 pi."
        )
    warning = (
        f"The angles span {width / (2 * np.pi):.1f} turns as radians; if they are degrees, convert them."
    )
    return [make_warning("angles-many-turns", warning)] if width > 40 and not divides_a_turn else []


class AngularCoverage(NamedTuple):
    """How view angles cover a circle: the distinct ones in order, and the gap that follows each, in radians.

    `is_wedge` marks the gaps that are missing wedges, and not just steps between views.
    """

    angles: np.ndarray
    gaps: np.ndarray
    is_wedge: np.ndarray
    group: np.ndarray  # for each view, its place in `angles`

    @classmethod
    def of(cls, views: np.ndarray, period: float) -> "AngularCoverage":
        ticks = 2**18  # views closer than one of these are the same view
        _, first, group = np.unique(
            np.round(views / period * ticks).astype(np.int64) % ticks, return_index=True, return_inverse=True
        )
        angles = (views[first] + period / ticks / 2) % period - period / ticks / 2
        gaps = np.diff(angles, append=angles[0] + period)
        usual = np.quantile(gaps, 0.7, method="lower")
        return cls(angles, gaps, gaps > max(np.radians(20), 5 * usual), group)

    def weights(self) -> np.ndarray:
        """Return each view's fraction of the circle. Repeats split one fraction, and wedges count for nothing."""
        gaps = np.where(self.is_wedge, np.median(self.gaps), self.gaps)
        fractions = (gaps + np.roll(gaps, 1)) / (2 * gaps.sum())
        return (fractions / np.bincount(self.group))[self.group]

    @property
    def angular_range(self) -> float:
        """The angle that the views cover together, in radians."""
        return float(np.where(self.is_wedge, np.median(self.gaps), self.gaps).sum())

    def taper(self, angles: np.ndarray, width: float) -> np.ndarray:
        """Return 1 at angles among the views, and 0 in wedges, with a fade of this `width` between."""
        weights = np.ones(angles.shape)
        step = np.median(self.gaps)
        for start, gap in zip(self.angles[self.is_wedge], self.gaps[self.is_wedge], strict=True):
            from_middle = np.abs((angles - start - gap / 2 + np.pi) % (2 * np.pi) - np.pi)
            weights *= smooth_step((from_middle - gap / 2 + step) / width)
        return weights

    def locate(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the last of `self.angles` that each angle has passed, and by how much."""
        along = (angles - self.angles[0]) % (2 * np.pi)
        own = self.angles - self.angles[0]
        before = np.searchsorted(own, along, side="right") - 1
        return before, along - own[before]

    def average_repeats(self, sinogram: np.ndarray) -> np.ndarray:
        """Return one row for each distinct angle: the mean of its repeats."""
        rows = np.zeros((self.angles.size, sinogram.shape[1]))
        if self.angles.size == len(sinogram):
            rows[self.group] = sinogram
            return rows
        np.add.at(rows, self.group, sinogram)
        return rows / np.bincount(self.group)[:, np.newaxis]


def smooth_step(x: np.ndarray) -> np.ndarray:
    """Return a smooth step from 0 to 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2
