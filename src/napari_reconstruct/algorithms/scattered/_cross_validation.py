"""Spatial cross-validation: it chooses the kernels, lengths, nuggets and anisotropy, and scales the kriging variance.

Leaving one point out leaves its near-duplicate in, or the rest of its track. So each is held out with all others
within a radius, and the radii are the pixels' distances from the points: nearest neighbour distance matching (Mila
et al., 2022).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree

from ..core import InputError, Progress, subprogress
from ..inverse import round_significant
from ._constants import (
    ACROSS_GAP_RADIUS_FACTOR,
    ACROSS_GAP_SKEW,
    ANISOTROPY_PRIOR_WEIGHT,
    COMPARISON_BLOCKS,
    CROSSOVER_PENALTY,
    CROSSOVER_POINTS,
    CROSSOVER_TOLERANCE,
    CROSSOVER_WORST_ONE_IN,
    DENSE_POINTS,
    ERROR_BLOCKS,
    ERROR_SKEW,
    GLOBAL_SILL_WEIGHT,
    LOCAL_SILL_NEIGHBOURS,
    MAX_BLOCK_FRACTION,
    MAX_BLOCK_POINTS,
    MAX_ISOTROPIC_RATIO,
    MAX_POINTS_FOR_EXACT_LIKELIHOOD,
    MIN_KERNEL_WEIGHT,
    MIN_POINTS_TO_TUNE,
    MIN_UNCERTAINTY_RATIO,
    NOISE_NUGGET_RATIO,
    OVERSHOOT_MARGIN,
    PREDICTION_NEIGHBOURS,
    SEARCH_BLOCKS,
    STUDENT_DEGREES_OF_FREEDOM,
    TWO_SIGMA_COVERAGE,
    VARIANCE_NEIGHBOURS,
    VARIANCE_NEIGHBOURS_WITH_SUBSETS,
)
from ._kriging import CovarianceModel, predict, restricted_deviance
from ._neighbours import NeighbourSearch, is_on_tracks

_CANDIDATES = ("matern12", "matern32", "thin_plate", "matern52", "gaussian")  # from rough to smooth
_SCALE_FREE = ("thin_plate", "cubic", "linear")

Blend = list[tuple[float, CovarianceModel]]  # models with weights that sum to 1, the largest first


class HoldOutBlocks(NamedTuple):
    """Indices of the points to predict, and the radius that is held out around each."""

    targets: np.ndarray
    radii: np.ndarray

    @classmethod
    def from_pixel_distances(
        cls, pixels: np.ndarray, tree: cKDTree, max_blocks: int, radius_factor: float = 1.0, skew: float = 1.0
    ) -> "HoldOutBlocks":
        """Return blocks all over the map, as far from the training points as `pixels` are, times `radius_factor`.

        A `skew` below 1 favours the pixels that lie farthest.
        """
        random = np.random.default_rng(0)
        distances, nearest = tree.query(pixels)
        # The points nearest to pixels come first, so that a dense cluster counts for no more than its area.
        drawn = np.concatenate([nearest, random.choice(tree.n, min(tree.n, max_blocks), replace=False)])
        targets = drawn[np.sort(np.unique(drawn, return_index=True)[1])][:max_blocks]
        nearest_distances = tree.query(tree.data[targets], [2])[0][:, 0]
        # The most isolated points stand for the farthest pixels, so even points are left out one at a time.
        ranks = np.argsort(np.argsort(nearest_distances * random.lognormal(0, 0.1, nearest_distances.size)))
        radii = radius_factor * np.quantile(distances, ((ranks + 0.5) / ranks.size) ** skew)
        largest = min(max(int(MAX_BLOCK_FRACTION * tree.n), 1), MAX_BLOCK_POINTS)
        radii = np.where(radii > 1.5 * nearest_distances, radii, 0.0)
        crowded = tree.query_ball_point(tree.data[targets], radii, return_length=True) > largest
        radii[crowded] = tree.query(tree.data[targets[crowded]], [largest])[0][:, 0]
        return cls(targets, radii)


class Neighbourhoods(NamedTuple):
    """The neighbours of positions to predict.

    `offsets` is (positions, neighbours, ndim) and `values` (positions, neighbours). The first `counts` of each row
    are valid.
    """

    offsets: np.ndarray
    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def from_positions(
        cls, positions: np.ndarray, search: NeighbourSearch, values: np.ndarray, count: int
    ) -> "Neighbourhoods":
        return cls._from_indices(positions, search.query(positions, count), search.points, values)

    @classmethod
    def from_blocks(
        cls, blocks: HoldOutBlocks, search: NeighbourSearch, values: np.ndarray, count: int
    ) -> "Neighbourhoods":
        points = search.points
        return cls._from_indices(
            points[blocks.targets], search.query_held_out(*blocks, count), points, values
        )

    @classmethod
    def _from_indices(
        cls, positions: np.ndarray, near: np.ndarray, points: np.ndarray, values: np.ndarray
    ) -> "Neighbourhoods":
        return cls(points[near] - positions[:, np.newaxis], values[near], np.sum(near >= 0, axis=1))

    def predict(self, model: CovarianceModel) -> tuple[np.ndarray, np.ndarray]:
        """Return the predictions, and their variances without the nugget, up to a factor."""
        mean, variance = predict(model, *self)
        return mean, np.maximum(variance, 1e-14)


class PointDataset(NamedTuple):
    """Points with standardized values, their thinned subsets, and a sample of the map's pixels.

    There are `subsets` only for tracks and clusters. `inner_pixels` are those within the points' convex hull.
    """

    tree: cKDTree
    values: np.ndarray
    subsets: list[np.ndarray]
    pixels: np.ndarray
    inner_pixels: np.ndarray

    @property
    def is_dense(self) -> bool:
        """Whether the points are many and evenly spread. Their errors are alike, so fewer blocks measure them."""
        return self.tree.n > DENSE_POINTS and not self.subsets

    def block_count(self, count: int) -> int:
        return count // 2 if self.is_dense else count

    def make_search(self, model: CovarianceModel) -> NeighbourSearch:
        return NeighbourSearch(model, self.tree.data, self.subsets)


def fit_models(dataset: PointDataset, given: dict[str, Any], progress: Progress) -> Blend:
    """Fit the parameters that `given` leaves open by maximum likelihood, and weigh the kernels by hold-out error."""
    tree = dataset.tree
    values = dataset.values
    spacing = float(np.median(tree.query(tree.data[:: max(1, tree.n // 200)], [min(4, tree.n)])[0])) or 1.0
    start = CovarianceModel("thin_plate", round_significant(spacing), 0.0, (1.0,) * tree.m, 0.0)
    fixed = {name: value for name, value in given.items() if value not in (None, "auto")}
    if tree.n < MIN_POINTS_TO_TUNE or np.ptp(values) == 0 or len(fixed) == len(CovarianceModel._fields):
        return [(1.0, start._replace(**fixed))]

    blocks = _draw_validation_blocks(dataset)
    kernels = [fixed["kernel"]] if "kernel" in fixed else _CANDIDATES
    start = start._replace(kernel=fixed.get("kernel", "matern32"), length=4 * spacing, nugget=0.003)
    start = start._replace(**fixed)
    search = dataset.make_search(start)
    objective = _make_objective(dataset, blocks, search)
    first = _maximize_likelihood(start, objective, set(fixed), spacing, subprogress(progress, 0, 0.3))
    if max(first.stretch) > MAX_ISOTROPIC_RATIO * min(first.stretch):
        # Neighbours should be near in the kernel's own metric.
        search = dataset.make_search(first)
        objective = _make_objective(dataset, blocks, search)
        first = _maximize_likelihood(first, objective, set(fixed), spacing, subprogress(progress, 0.3, 0.4))
    fixed_per_kernel = {*fixed, "stretch", "angle"}
    steps = np.linspace(0.4, 1, len(kernels) + 1)
    models = [
        _maximize_likelihood(
            first._replace(kernel=kernel),
            objective,
            fixed_per_kernel,
            spacing,
            subprogress(progress, *steps[i : i + 2]),
        )
        for i, kernel in enumerate(kernels)
    ]
    return _weigh_models(models, dataset, blocks, search)


def encode_blend(blend: Blend) -> tuple[float, ...] | None:
    """Return the value of the option `blend`, which holds all models but the first."""
    others = {model.kernel: (weight, model.length, model.nugget) for weight, model in blend[1:]}
    if not others:
        return None
    return tuple(x for name in _CANDIDATES for x in others.get(name, (0.0, 0.0, 0.0)))


def decode_blend(first: CovarianceModel, numbers: tuple[float, ...] | None) -> Blend:
    """Return the first model and those of the option `blend`, with their weights."""
    if numbers is None:
        return [(1.0, first)]
    weights = numbers[::3]
    lengths = numbers[1::3]
    nuggets = numbers[2::3]
    if (
        len(numbers) != 3 * len(_CANDIDATES)
        or sum(weights) >= 1
        or np.any(np.greater(weights, 0) > np.greater(lengths, 0))
    ):
        kernels = ", ".join(_CANDIDATES)
        raise InputError(
            f"`blend` does not hold a weight, a length and a nugget for each of the kernels {kernels}, with "
            "weights that sum to less than 1; copy it from a result, or leave it out."
        )
    others = [
        (weight, first._replace(kernel=kernel, length=length, nugget=nugget))
        for kernel, weight, length, nugget in zip(_CANDIDATES, weights, lengths, nuggets, strict=True)
        if weight
    ]
    return [(1 - sum(weights), first), *others]


def _draw_validation_blocks(dataset: PointDataset) -> HoldOutBlocks:
    """Return the blocks to hold out. On tracks and clusters, two in three reach across the gaps."""
    if not dataset.subsets:
        return HoldOutBlocks.from_pixel_distances(
            dataset.inner_pixels, dataset.tree, dataset.block_count(COMPARISON_BLOCKS)
        )
    near = HoldOutBlocks.from_pixel_distances(dataset.inner_pixels, dataset.tree, 2 * COMPARISON_BLOCKS)
    wide = HoldOutBlocks.from_pixel_distances(
        dataset.inner_pixels, dataset.tree, 2 * COMPARISON_BLOCKS, ACROSS_GAP_RADIUS_FACTOR, ACROSS_GAP_SKEW
    )
    return HoldOutBlocks(near.targets, np.where(np.arange(wide.radii.size) % 3, wide.radii, near.radii))


def _make_objective(
    dataset: PointDataset, blocks: HoldOutBlocks, search: NeighbourSearch
) -> Callable[[CovarianceModel], float]:
    """Return the function that gives a model's deviance: of all values if few and even, else of those held out."""
    tree = dataset.tree
    values = dataset.values
    if tree.n <= MAX_POINTS_FOR_EXACT_LIKELIHOOD and not dataset.subsets:
        return lambda model: restricted_deviance(model, tree.data, values)
    # Errors across gaps scatter more, so they take more blocks.
    max_blocks = 3 * SEARCH_BLOCKS if dataset.subsets else dataset.block_count(SEARCH_BLOCKS)
    blocks = HoldOutBlocks(blocks.targets[:max_blocks], blocks.radii[:max_blocks])
    count = PREDICTION_NEIGHBOURS if tree.n <= DENSE_POINTS and not dataset.subsets else 8 * tree.m
    neighbourhoods = Neighbourhoods.from_blocks(blocks, search, values, count)

    singles = np.arange(0, tree.n, tree.n // CROSSOVER_POINTS + 1)
    on_tracks = is_on_tracks(tree, singles)
    singles = singles if on_tracks else singles[:1]
    single_neighbourhoods = Neighbourhoods.from_blocks(
        HoldOutBlocks(singles, np.zeros(singles.size)), search, values, 8
    )

    def crossover_penalty(model: CovarianceModel, sill: float) -> float:
        """Tracks that disagree where they cross must not be taken for steep slopes, however rare that is."""
        mean, variances = single_neighbourhoods.predict(model)
        squares = np.sort((mean - values[singles]) ** 2 / (sill * (variances + model.nugget)))
        worst = squares[-max(len(squares) // CROSSOVER_WORST_ONE_IN, 1) :]
        return CROSSOVER_PENALTY * np.log(max(float(worst.mean()) / CROSSOVER_TOLERANCE, 1.0))

    def holdout_deviance(model: CovarianceModel) -> float:
        mean, variances = neighbourhoods.predict(model)
        variances = variances + model.nugget
        squares = ((mean - values[blocks.targets]) ** 2 + 1e-18) / variances
        # The maximum-likelihood scale of Student's errors, by fixed-point iteration.
        dof = STUDENT_DEGREES_OF_FREEDOM
        sill = np.median(squares)
        for _ in range(8):
            sill = np.mean(squares * (dof + 1) / (dof + squares / sill))
        deviance = float(np.sum(np.log(sill * variances) + (dof + 1) * np.log1p(squares / (dof * sill))))
        return deviance + (crossover_penalty(model, float(sill)) if on_tracks else 0.0)

    return holdout_deviance


def _weigh_models(
    models: list[CovarianceModel], dataset: PointDataset, blocks: HoldOutBlocks, search: NeighbourSearch
) -> Blend:
    """Weigh the models by their squared hold-out errors, plus their squared overshoot at the map's pixels."""
    values = dataset.values
    held_out = Neighbourhoods.from_blocks(blocks, search, values, PREDICTION_NEIGHBOURS)
    at_pixels = Neighbourhoods.from_positions(
        dataset.pixels[: dataset.block_count(COMPARISON_BLOCKS)], search, values, PREDICTION_NEIGHBOURS
    )
    mid_range = (values.max() + values.min()) / 2
    allowed = (0.5 + OVERSHOOT_MARGIN) * np.ptp(values)
    squares = np.array([held_out.predict(model)[0] - values[blocks.targets] for model in models]) ** 2 + 1e-30
    excess = np.abs(np.array([at_pixels.predict(model)[0] for model in models]) - mid_range) - allowed
    losses = squares.mean(axis=1) + np.mean(np.maximum(excess, 0) ** 2, axis=1)
    best = int(np.argmin(losses))
    # A loss that is higher by the standard error of the best one gets about a quarter of its weight.
    relative_error = max(squares[best].std() / squares[best].mean(), 1.0) / math.sqrt(blocks.targets.size)
    weights = (losses[best] / losses) ** (math.sqrt(2) / relative_error)
    weights[weights < MIN_KERNEL_WEIGHT * weights.sum()] = 0
    if dataset.is_dense:
        return [(1.0, models[best])]
    weights = np.round(weights / weights.sum(), 2)
    others = [(float(weights[i]), model) for i, model in enumerate(models) if i != best and weights[i]]
    return [(1 - sum(weight for weight, _ in others), models[best]), *others]


class _SearchPoint(NamedTuple):
    """A model as the search sees it: in logarithms, with the anisotropy as a vector that is zero for none."""

    length: float  # in spacings of the points
    nugget: float
    along_axes: float = 0.0  # the ratio of the last two stretches, times the cosine of twice the angle
    along_diagonals: float = 0.0  # and times the sine
    depth: float = 0.0  # the first stretch of three, over the mean of the others

    @classmethod
    def from_model(cls, model: CovarianceModel, spacing: float) -> "_SearchPoint":
        length = math.log(model.length / spacing)
        nugget = math.log(max(model.nugget, 1e-10))
        stretch = np.log(model.stretch)
        if len(stretch) == 1:
            return cls(length, nugget)
        ratio = stretch[-2] - stretch[-1]
        depth = 1.5 * stretch[0] if len(stretch) == 3 else 0.0
        return cls(
            length, nugget, ratio * math.cos(2 * model.angle), ratio * math.sin(2 * model.angle), depth
        )

    def to_model(self, start: CovarianceModel, fixed: set[str], spacing: float) -> CovarianceModel:
        """Return the model here, with the `fixed` settings of `start`."""
        angle = start.angle if "angle" in fixed else math.atan2(self.along_diagonals, self.along_axes) / 2
        ratio = self.along_axes * math.cos(2 * angle) + self.along_diagonals * math.sin(2 * angle)
        logs = np.array([2 * self.depth / 3, ratio / 2 - self.depth / 3, -ratio / 2 - self.depth / 3])
        found: dict[str, Any] = {
            "length": round_significant(spacing * math.exp(self.length)),
            "nugget": round_significant(math.exp(self.nugget)),
            "stretch": tuple(map(round_significant, np.exp(logs[-len(start.stretch) :]))),
            "angle": math.radians(round(math.degrees(angle), 1)),
        }
        return start._replace(**{name: value for name, value in found.items() if name not in fixed})


class _SearchRange(NamedTuple):
    low: float
    high: float
    first_step: float


def _search_ranges(start: CovarianceModel, fixed: set[str]) -> dict[str, _SearchRange]:
    """Return the fields of `_SearchPoint` that are to be searched."""
    ranges = {}
    ndim = len(start.stretch)
    if "length" not in fixed:
        ranges["length"] = _SearchRange(-1.5, 6.0, first_step=0.8)
    if "nugget" not in fixed:
        ranges["nugget"] = _SearchRange(-23.0, 9.0 if start.kernel in _SCALE_FREE else 4.0, first_step=-3.0)
    if "stretch" not in fixed and ndim > 1:
        ranges["along_axes"] = ranges["along_diagonals"] = _SearchRange(-5.0, 5.0, first_step=0.5)
    if "stretch" not in fixed and ndim == 3:
        ranges["depth"] = _SearchRange(-7.0, 7.0, first_step=0.5)
    return ranges


def _maximize_likelihood(
    start: CovarianceModel,
    objective: Callable[[CovarianceModel], float],
    fixed: set[str],
    spacing: float,
    progress: Progress,
) -> CovarianceModel:
    """Minimize `objective` over the parameters that are not `fixed`, by Nelder-Mead."""
    if start.kernel in _SCALE_FREE and "length" not in fixed:
        start = start._replace(length=round_significant(spacing))
        fixed = {*fixed, "length"}
    ranges = _search_ranges(start, fixed)
    if not ranges:
        return start
    origin = _SearchPoint.from_model(start, spacing)
    low, high, first_steps = np.array(list(ranges.values())).T

    def model_at(x: np.ndarray) -> CovarianceModel:
        moved = dict(zip(ranges, np.clip(x, low, high), strict=True))
        return origin._replace(**moved).to_model(start, fixed, spacing)

    def penalized(x: np.ndarray) -> float:
        progress(0.5)
        model = model_at(x)
        # The last terms keep the model isotropic, and within its bounds, where the data do not ask otherwise.
        elongation = np.sum(np.log(model.stretch) ** 2)
        outside = np.abs(x - np.clip(x, low, high)).sum()
        return float(objective(model) + ANISOTROPY_PRIOR_WEIGHT * elongation + outside)

    first = np.array([getattr(origin, name) for name in ranges])
    simplex = first + np.vstack([np.zeros(first.size), np.diag(first_steps)])
    settings = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.2, "maxfev": 50 * first.size}
    return model_at(optimize.minimize(penalized, first, method="Nelder-Mead", options=settings).x)


class ErrorModel:
    """The map's error: `holdout_error` is the RMS error of the held-out points, in standardized values.

    `standard_errors` is the kriging standard deviation, with a local sill that is calibrated on those errors.
    """

    def __init__(self, dataset: PointDataset, blend: Blend) -> None:
        self._dataset = dataset
        self._search = dataset.make_search(blend[0][1])
        self.holdout_error = 0.0
        self._count = VARIANCE_NEIGHBOURS_WITH_SUBSETS if dataset.subsets else VARIANCE_NEIGHBOURS
        if dataset.tree.n < 2:
            return
        blocks = HoldOutBlocks.from_pixel_distances(
            dataset.inner_pixels,
            dataset.tree,
            ERROR_BLOCKS // 3 if dataset.is_dense else ERROR_BLOCKS,
            skew=ERROR_SKEW if dataset.subsets else 1.0,
        )
        neighbourhoods = Neighbourhoods.from_blocks(
            blocks, self._search, dataset.values, PREDICTION_NEIGHBOURS
        )
        predictions = sum(fraction * neighbourhoods.predict(model)[0] for fraction, model in blend)
        squares = (predictions - dataset.values[blocks.targets]) ** 2
        self.holdout_error = math.sqrt(np.mean(squares))

        neighbourhoods = Neighbourhoods.from_blocks(blocks, self._search, dataset.values, self._count)
        variances = np.array([neighbourhoods.predict(model)[1] + model.nugget for _, model in blend])
        weights = np.array([fraction for fraction, _ in blend]) / variances.mean(axis=1)
        self._weighted = [(weight, model) for weight, (_, model) in zip(weights, blend, strict=True)]
        self._sills = squares / (weights @ variances)
        self._tree = cKDTree(dataset.tree.data[blocks.targets])
        # Errors have heavier tails than normal ones, so the scale is set by the fraction within two sigma.
        expected = np.maximum(self._sill_at(self._tree.data, blocks.radii), 1e-300)
        self._factor = float(np.quantile(self._sills / expected, TWO_SIGMA_COVERAGE)) / 4
        if dataset.subsets or dataset.tree.n < MIN_POINTS_TO_TUNE:
            # A model may be overconfident where no block could test it.
            mean_variance = float(np.mean(self.standard_errors(dataset.inner_pixels[:ERROR_BLOCKS]) ** 2))
            if mean_variance:
                self._factor *= max((MIN_UNCERTAINTY_RATIO * self.holdout_error) ** 2 / mean_variance, 1.0)

    def standard_errors(self, pixels: np.ndarray) -> np.ndarray:
        """Return the standard error at some pixels."""
        total = np.zeros(len(pixels))
        if not self.holdout_error:
            return total
        neighbourhoods = Neighbourhoods.from_positions(
            pixels, self._search, self._dataset.values, self._count
        )
        for weight, model in self._weighted:
            variances = neighbourhoods.predict(model)[1]
            # A nugget is noise, which the map is rid of, or fine detail, which it misses. One that was tuned
            # across gaps holds all such detail; another counts unless it is far above the map's own variance.
            detail_fraction = (
                1.0 if self._dataset.subsets else _nugget_detail_fraction(model.nugget, variances)
            )
            total += weight * (variances + detail_fraction * model.nugget)
        return np.sqrt(self._factor * self._sill_at(pixels) * total)

    def _sill_at(self, positions: np.ndarray, excluded_radii: np.ndarray | None = None) -> np.ndarray:
        """Return the local sill: a mean over the held-out points nearby, but for those within `excluded_radii`."""
        distances, near = self._tree.query(
            positions, list(range(1, min(LOCAL_SILL_NEIGHBOURS, self._tree.n) + 1))
        )
        weights = 1 - distances / np.maximum(distances[:, -1:], 1e-300)
        if excluded_radii is not None:
            weights *= distances > excluded_radii[:, np.newaxis]
        sizes = np.sqrt(self._sills)  # a mean of squares would spread one outlier over its whole region
        total = np.sum(weights * sizes[near], axis=1) + GLOBAL_SILL_WEIGHT * sizes.mean()
        return (total / (weights.sum(axis=1) + GLOBAL_SILL_WEIGHT)) ** 2


def _nugget_detail_fraction(nugget: float, variances: np.ndarray) -> np.ndarray:
    """Return the fraction of a nugget that counts as detail. It falls steeply, but leaves no edge in the map."""
    return np.minimum(NOISE_NUGGET_RATIO * variances / (nugget or 1.0), 1) ** 6
