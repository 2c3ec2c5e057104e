"""The points that a local fit is made from.

Beside a track, the nearest points all lie on that track, and a fit to them alone runs wild across the gap. So
more are taken from ever thinner subsets, which reach the tracks on the other side.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from ._kriging import Model
from ._places import cells_of, nearest_distances

_THINNING = 4.0  # from one subset's spacing to the next; finer steps cost more than they gain
_MOST_SUBSETS = 3
_PER_SUBSET = 0.4  # of the count of nearest points: enough for both sides of a gap


def thinned(points: np.ndarray, gap: float) -> list[np.ndarray]:
    """Return the indices of subsets whose spacing grows from the points' own to `gap`. At 0 there are none."""
    if not gap or len(points) < 2:
        return []
    spacing = float(np.median(nearest_distances(cKDTree(points, balanced_tree=False))))
    ratio = max(gap / spacing, 1.0) if spacing else 1.0  # seen from a far origin, points may coincide
    count = max(math.ceil(min(math.log(ratio, _THINNING), _MOST_SUBSETS)), 1)
    widths = gap / ratio ** (np.arange(count)[::-1] / count)
    return [np.unique(cells_of(points, width), return_index=True)[1] for width in widths]


class Neighbours:
    """Finds points that are near in the sense of a model's anisotropy."""

    def __init__(self, model: Model, points: np.ndarray, subsets: list[np.ndarray]) -> None:
        self.model, self.points, self._subsets = model, points, subsets
        self.tree = cKDTree(model.scaled(points), balanced_tree=False)
        self._thinner = [cKDTree(self.tree.data[subset], balanced_tree=False) for subset in subsets]

    def of(self, places: np.ndarray, count: int) -> np.ndarray:
        """Return a row of indices for each place: its `count` nearest points, and those from farther off."""
        scaled, count = self.model.scaled(places), min(count, len(self.points))
        return self.widened(scaled, self.tree.query(scaled, list(range(1, count + 1)))[1])

    def widened(self, scaled: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Add to each row of `near` the nearest points of each subset that it lacks."""
        more = round(_PER_SUBSET * near.shape[1])
        for subset, tree in zip(self._subsets, self._thinner, strict=True):
            found = subset[tree.query(scaled, list(range(1, min(2 * more, len(subset)) + 1)))[1]]
            known = (found[:, :, np.newaxis] == near[:, np.newaxis]).any(axis=2)
            order = np.argsort(known, axis=1, kind="stable")[:, :more]
            near = np.hstack([near, np.take_along_axis(np.where(known, -1, found), order, axis=1)])
        return _gaps_last(near)

    def beyond(self, targets: np.ndarray, radii: np.ndarray, count: int) -> np.ndarray:
        """As `of` for some of the points, each without itself and all others within its radius."""
        more = round(_PER_SUBSET * count)
        sources = [(np.arange(len(self.points)), self.tree, count)]
        sources += [(subset, tree, more) for subset, tree in zip(self._subsets, self._thinner, strict=True)]
        near = np.full((len(targets), 0), -1)
        for subset, tree, wanted in sources:
            new, pending, asked = np.full((len(targets), wanted), -1), np.arange(len(targets)), 2 * wanted
            while pending.size:
                asked, own = min(asked, len(subset)), targets[pending]
                found = subset[tree.query(self.tree.data[own], list(range(1, asked + 1)))[1]]
                apart = np.linalg.norm(self.points[found] - self.points[own, np.newaxis], axis=2)
                barred = apart <= radii[pending, np.newaxis]
                for column in near[pending].T:
                    barred |= found == column[:, np.newaxis]
                order = np.argsort(barred, axis=1, kind="stable")[:, :wanted]
                new[pending, : order.shape[1]] = np.take_along_axis(
                    np.where(barred, -1, found), order, axis=1
                )
                pending, asked = pending[(new[pending, -1] < 0) & (asked < len(subset))], 4 * asked
            near = np.hstack([near, new])
        return _gaps_last(near)


def _gaps_last(near: np.ndarray) -> np.ndarray:
    """Rows differ in how many points they found; -1 fills their ends."""
    return np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)
