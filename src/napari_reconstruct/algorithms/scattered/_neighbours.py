"""How the points lie: their spacing, twins and gaps, and the neighbours that a local fit is made from.

Beside a track, the nearest points all lie on that track, and a fit to them alone runs wild across the gap. So
more are taken from ever thinner subsets, which reach the tracks on the other side.
"""

import math

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree

from ..inverse import round_significant
from ._kriging import Model

_SAMPLE = 2000  # points or places, which give a quantile to a few percent
_HULL_POINTS = 20_000
_FEWEST_INSIDE = 30  # places, below which the hull says too little about the map
_TWIN = 0.04  # of the usual distance to a point; by chance one point in a thousand has another so near
_TWINNED = 0.02  # the share of points with a twin that is no chance
_FEWEST_STATIONS = 20  # that merging leaves; with fewer, a stray point has made the survey seem one place
_UNEVEN = 3.0  # wide gaps over the points' spacing, which is 1.8 for random points

_THINNING = 4.0  # from one subset's spacing to the next; finer steps cost more than they gain
_MOST_SUBSETS = 3
_PER_SUBSET = 0.4  # of the count of nearest points: enough for both sides of a gap


def nearest_distances(tree: cKDTree) -> np.ndarray:
    """Return how far a sample of the points lie from their nearest neighbours."""
    chosen = np.random.default_rng(0).choice(tree.n, min(tree.n, _SAMPLE), replace=False)
    return tree.query(tree.data[chosen], [2])[0][:, 0]


def among(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the places within the points' convex hull, or all of them where that holds next to none."""
    if points.shape[1] < 2:
        return places
    try:
        faces = ConvexHull(points[:: -(-len(points) // _HULL_POINTS)]).equations
    except QhullError:  # the points span no area
        return places
    inside = (np.einsum("pi,fi->pf", places, faces[:, :-1]) + faces[:, -1] <= 0).all(axis=1)
    return places[inside] if inside.sum() >= _FEWEST_INSIDE else places


def twin_distance(tree: cKDTree, pixel: float) -> float:
    """Return the distance within which points are one station, or 0 if they have no twins."""
    distance = min(_TWIN * float(np.median(_gaps(tree))), pixel / 2)
    if np.mean(nearest_distances(tree) < distance) <= _TWINNED:
        return 0.0
    return (
        round_significant(distance)
        if cells_of(tree.data, distance).max() >= min(_FEWEST_STATIONS, tree.n // 4)
        else 0.0
    )


def gap_width(tree: cKDTree) -> float:
    """Return how far the wider gaps reach from the points, or 0 if the points lie about evenly."""
    gap = float(np.quantile(_gaps(tree), 0.9))
    return round_significant(gap) if gap > _UNEVEN * np.median(nearest_distances(tree)) else 0.0


def lie_on_tracks(tree: cKDTree, chosen: np.ndarray) -> bool:
    """Tell whether most of these points lie in a line with their two nearest neighbours."""
    distances, near = tree.query(tree.data[chosen], [2, 3])
    first, second = np.moveaxis(tree.data[near] - tree.data[chosen, np.newaxis], 1, 0)
    return bool(np.mean(np.abs(np.sum(first * second, axis=1)) > 0.95 * distances.prod(axis=1)) > 0.6)


def merged(points: np.ndarray, values: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Average the points in cells of this width, and again in shifted cells for twins that an edge parted."""
    for shift in (1 / 3, 2 / 3, 0.0) if distance else ():
        cells = cells_of(points, distance, shift)
        counts = np.bincount(cells)
        points = np.stack([np.bincount(cells, column) / counts for column in points.T], axis=1)
        values = np.bincount(cells, values) / counts
    return points, values


def cells_of(points: np.ndarray, width: float, shift: float = 0.0) -> np.ndarray:
    """Number the occupied cells of a lattice, and return each point's number."""
    corners = np.floor((points - points.min(axis=0)) / width + shift)
    order = np.lexsort(corners.T[::-1])
    cells = np.zeros(len(points), int)
    cells[order[1:]] = np.cumsum(np.diff(corners[order], axis=0).any(axis=1))
    return cells


def _gaps(tree: cKDTree) -> np.ndarray:
    places = np.random.default_rng(0).uniform(tree.mins, tree.maxes, (_SAMPLE, tree.m))
    return tree.query(among(tree.data, places))[0]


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
