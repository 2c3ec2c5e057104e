"""The layout of the points (spacing, near-duplicates, gaps), and the search for the neighbours of a local fit.

Beside a track, the nearest points all lie on that track, and a fit to them alone extrapolates wildly across the
gap. So more are taken from ever thinner subsets, which reach the tracks on the other side.
"""

import math

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree

from ..inverse import round_significant
from ._constants import (
    DUPLICATE_DISTANCE,
    MAX_DUPLICATES_BY_CHANCE,
    MAX_HULL_POINTS,
    MAX_SUBSETS,
    MIN_POINTS_AFTER_MERGING,
    MIN_POSITIONS_IN_HULL,
    QUANTILE_SAMPLES,
    SUBSET_NEIGHBOUR_FRACTION,
    THINNING_FACTOR,
    UNEVEN_GAP_RATIO,
)
from ._kriging import CovarianceModel


def nearest_distances(tree: cKDTree) -> np.ndarray:
    """Return how far a sample of the points lie from their nearest neighbours."""
    chosen = np.random.default_rng(0).choice(tree.n, min(tree.n, QUANTILE_SAMPLES), replace=False)
    return tree.query(tree.data[chosen], [2])[0][:, 0]


def select_inside_hull(points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the positions within the points' convex hull, or all of them if that holds next to none."""
    if points.shape[1] < 2:
        return positions
    try:
        faces = ConvexHull(points[:: -(-len(points) // MAX_HULL_POINTS)]).equations
    except QhullError:  # the points span no area
        return positions
    inside = (np.einsum("pi,fi->pf", positions, faces[:, :-1]) + faces[:, -1] <= 0).all(axis=1)
    return positions[inside] if inside.sum() >= MIN_POSITIONS_IN_HULL else positions


def choose_merge_distance(tree: cKDTree, pixel: float) -> float:
    """Return the distance within which points count as one, or 0 if there are no more such pairs than by chance."""
    distance = min(DUPLICATE_DISTANCE * float(np.median(_sample_gap_distances(tree))), pixel / 2)
    if np.mean(nearest_distances(tree) < distance) <= MAX_DUPLICATES_BY_CHANCE:
        return 0.0
    if bin_points(tree.data, distance).max() < min(MIN_POINTS_AFTER_MERGING, tree.n // 4):
        return 0.0
    return round_significant(distance)


def estimate_gap(tree: cKDTree) -> float:
    """Return how far the wider gaps reach from the points, or 0 if the points lie about evenly."""
    gap = float(np.quantile(_sample_gap_distances(tree), 0.9))
    return round_significant(gap) if gap > UNEVEN_GAP_RATIO * np.median(nearest_distances(tree)) else 0.0


def is_on_tracks(tree: cKDTree, chosen: np.ndarray) -> bool:
    """Tell whether most of these points lie in a line with their two nearest neighbours."""
    distances, near = tree.query(tree.data[chosen], [2, 3])
    first, second = np.moveaxis(tree.data[near] - tree.data[chosen, np.newaxis], 1, 0)
    return bool(np.mean(np.abs(np.sum(first * second, axis=1)) > 0.95 * distances.prod(axis=1)) > 0.6)


def merge_points(points: np.ndarray, values: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Average the points in bins of this width, and again in shifted bins for pairs that a bin's edge parted."""
    if not distance:
        return points, values
    for shift in (1 / 3, 2 / 3, 0.0):
        bins = bin_points(points, distance, shift)
        counts = np.bincount(bins)
        points = np.stack([np.bincount(bins, column) / counts for column in points.T], axis=1)
        values = np.bincount(bins, values) / counts
    return points, values


def bin_points(points: np.ndarray, width: float, shift: float = 0.0) -> np.ndarray:
    """Number the occupied bins of a regular grid, and return each point's number."""
    corners = np.floor((points - points.min(axis=0)) / width + shift)
    order = np.lexsort(corners.T[::-1])
    bins = np.zeros(len(points), int)
    bins[order[1:]] = np.cumsum(np.diff(corners[order], axis=0).any(axis=1))
    return bins


def _sample_gap_distances(tree: cKDTree) -> np.ndarray:
    """Return the distances to the nearest point from random positions within the points' hull."""
    positions = np.random.default_rng(0).uniform(tree.mins, tree.maxes, (QUANTILE_SAMPLES, tree.m))
    return tree.query(select_inside_hull(tree.data, positions))[0]


def thin_points(points: np.ndarray, gap: float) -> list[np.ndarray]:
    """Return the indices of subsets whose spacing grows from the points' own to `gap`. At 0 there are none."""
    if not gap or len(points) < 2:
        return []
    spacing = float(np.median(nearest_distances(cKDTree(points, balanced_tree=False))))
    ratio = max(gap / spacing, 1.0) if spacing else 1.0  # seen from a far origin, points may coincide
    count = max(math.ceil(min(math.log(ratio, THINNING_FACTOR), MAX_SUBSETS)), 1)
    widths = gap / ratio ** (np.arange(count)[::-1] / count)
    return [np.unique(bin_points(points, width), return_index=True)[1] for width in widths]


class NeighbourSearch:
    """Finds points that are near in the sense of a model's anisotropy."""

    def __init__(self, model: CovarianceModel, points: np.ndarray, subsets: list[np.ndarray]) -> None:
        self.model = model
        self.points = points
        self._subsets = subsets
        self.tree = cKDTree(model.to_kernel_units(points), balanced_tree=False)
        self._subset_trees = [cKDTree(self.tree.data[subset], balanced_tree=False) for subset in subsets]

    def query(self, positions: np.ndarray, count: int) -> np.ndarray:
        """Return a row of indices for each position: its `count` nearest points, and more from the subsets."""
        scaled = self.model.to_kernel_units(positions)
        count = min(count, len(self.points))
        return self.add_subset_neighbours(scaled, self.tree.query(scaled, list(range(1, count + 1)))[1])

    def add_subset_neighbours(self, scaled: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Add to each row of `near` the nearest points of each subset that it lacks."""
        per_subset = round(SUBSET_NEIGHBOUR_FRACTION * near.shape[1])
        for subset, tree in zip(self._subsets, self._subset_trees, strict=True):
            found = subset[tree.query(scaled, list(range(1, min(2 * per_subset, len(subset)) + 1)))[1]]
            is_repeated = (found[:, :, np.newaxis] == near[:, np.newaxis]).any(axis=2)
            order = np.argsort(is_repeated, axis=1, kind="stable")[:, :per_subset]
            near = np.hstack([near, np.take_along_axis(np.where(is_repeated, -1, found), order, axis=1)])
        return _move_padding_last(near)

    def query_held_out(self, targets: np.ndarray, radii: np.ndarray, count: int) -> np.ndarray:
        """Like `query`, at the points `targets`, each without itself and all others within its radius."""
        per_subset = round(SUBSET_NEIGHBOUR_FRACTION * count)
        sources = [(np.arange(len(self.points)), self.tree, count)]
        sources += [
            (subset, tree, per_subset) for subset, tree in zip(self._subsets, self._subset_trees, strict=True)
        ]
        near = np.full((len(targets), 0), -1)
        for subset, tree, wanted in sources:
            new = np.full((len(targets), wanted), -1)
            pending = np.arange(len(targets))
            requested = 2 * wanted
            while pending.size:
                requested = min(requested, len(subset))
                pending_targets = targets[pending]
                found = subset[tree.query(self.tree.data[pending_targets], list(range(1, requested + 1)))[1]]
                distances = np.linalg.norm(
                    self.points[found] - self.points[pending_targets, np.newaxis], axis=2
                )
                excluded = distances <= radii[pending, np.newaxis]
                for column in near[pending].T:
                    excluded |= found == column[:, np.newaxis]
                order = np.argsort(excluded, axis=1, kind="stable")[:, :wanted]
                new[pending, : order.shape[1]] = np.take_along_axis(
                    np.where(excluded, -1, found), order, axis=1
                )
                pending = pending[(new[pending, -1] < 0) & (requested < len(subset))]
                requested *= 4
            near = np.hstack([near, new])
        return _move_padding_last(near)


def _move_padding_last(near: np.ndarray) -> np.ndarray:
    """Return the rows of indices with their -1 at the end. Rows differ in how many points they found."""
    return np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)
