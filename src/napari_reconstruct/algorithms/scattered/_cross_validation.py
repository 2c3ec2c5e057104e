"""Cross-validation of a map: it chooses the kernels, lengths, nuggets and anisotropy, and scales kriging's variance.

Leaving one point out leaves its twin in, or the rest of its track. So each goes with all others within a radius,
and the radii are the pixels' distances from the points: nearest neighbour distance matching (Mila et al., 2022).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree

from ..core import InputError, Progress, subprogress
from ..inverse import round_significant
from ._diagnostics import TOO_FEW
from ._kriging import Model, deviance, predict
from ._neighbours import Neighbours, lie_on_tracks

NEIGHBOURS = 30  # that predict a point about as well as all would

_MOST_HELD = 0.5  # of the points, in one group
_LARGEST_GROUP = 2000  # points, which bounds the memory of a search

_CANDIDATES = ("matern12", "matern32", "thin_plate", "matern52", "gaussian")  # from rough to smooth
_SCALE_FREE = ("thin_plate", "cubic", "linear")
_SOLVED_WHOLE = 200  # points, up to which their exact likelihood is cheap
_FEW = 300  # groups in a search, which tries hundreds of models
_JUDGES = 800  # groups that compare the kernels
_MANY = 3000  # even points, from which on averaging gains too little for its time
_LEAST_SHARE = 0.1  # of a kernel that is worth solving for
_TAILS = 4.0  # degrees of freedom of Student's errors, so that a few anomalies do not tune the whole map
_MARGIN = 0.15  # of the values' range, by which a true peak between points may pass them
_CROSSINGS = 800  # points that are left out alone, to find tracks that disagree
_WORST = 50  # one in so many of them counts
_TOLERATED = 25.0  # their squared error, in variances
_SURPRISE = 300.0  # the price of each e-fold beyond that
_ELONGATED = 1.5  # the ratio of a kernel's lengths from which its neighbours are sought anew
_ROUNDNESS = 12.0  # the weight of a prior that keeps a few points from making up an anisotropy
# A track is best predicted from its own two ends, which says nothing of the way across a gap. So two groups in
# three reach to the next track: twice as far as the farther pixels lie.
_ACROSS_GAPS = (2.0, 0.3)

Blend = list[tuple[float, Model]]  # models with shares that sum to 1, the largest first

_GROUPS = 2000
_NEAREST = 24  # points that give a pixel's variance; more lower it by little
_NEAREST_WITH_SUBSETS = 12  # which add their own
_LOCAL = 48  # held-back errors that give the size of the errors about a pixel
_POOLED = 2.0  # how many of them the size over the whole map counts for
_WITHIN_TWO = 0.96  # a little over the normal 0.954, since the model was tuned on these same points
_LEAST_OF_HELD_BACK = 0.65  # the map's size over that error; a model that is right gives 0.7 or more
_NOISE = 2.0  # times the map's variance, above which a nugget is more and more surely noise
_SKEW = 0.4  # towards far pixels: a gap in a track is easier to bridge than one as wide between tracks


class HoldOutBlocks(NamedTuple):
    """Indices of points to predict, and the radius that is held back about each."""

    targets: np.ndarray
    radii: np.ndarray

    @classmethod
    def like(
        cls, pixels: np.ndarray, tree: cKDTree, most: int, farther: float = 1.0, skew: float = 1.0
    ) -> "HoldOutBlocks":
        """Return groups that lie as far from the rest as `pixels` do, times `farther`, and all over the map.

        A `skew` below 1 favours the pixels that lie farthest.
        """
        random = np.random.default_rng(0)
        distances, nearest = tree.query(pixels)
        # The points nearest to pixels come first, so that a dense cluster counts for no more than its area.
        drawn = np.concatenate([nearest, random.choice(tree.n, min(tree.n, most), replace=False)])
        targets = drawn[np.sort(np.unique(drawn, return_index=True)[1])][:most]
        alone = tree.query(tree.data[targets], [2])[0][:, 0]
        # The loneliest points stand for the farthest pixels, so even points are left out one at a time.
        ranks = np.argsort(np.argsort(alone * random.lognormal(0, 0.1, alone.size)))
        radii = farther * np.quantile(distances, ((ranks + 0.5) / ranks.size) ** skew)
        largest = min(max(int(_MOST_HELD * tree.n), 1), _LARGEST_GROUP)
        radii = np.where(radii > 1.5 * alone, radii, 0.0)
        crowded = tree.query_ball_point(tree.data[targets], radii, return_length=True) > largest
        radii[crowded] = tree.query(tree.data[targets[crowded]], [largest])[0][:, 0]
        return cls(targets, radii)


class Probes(NamedTuple):
    """Places to predict, each with the offsets and values of its neighbours, of which it has `counts`."""

    offsets: np.ndarray
    neighbours: np.ndarray
    counts: np.ndarray

    @classmethod
    def at(cls, places: np.ndarray, neighbours: Neighbours, values: np.ndarray, count: int) -> "Probes":
        return cls._from(places, neighbours.of(places, count), neighbours.points, values)

    @classmethod
    def held_back(
        cls, groups: HoldOutBlocks, neighbours: Neighbours, values: np.ndarray, count: int
    ) -> "Probes":
        points = neighbours.points
        return cls._from(points[groups.targets], neighbours.beyond(*groups, count), points, values)

    @classmethod
    def _from(cls, places: np.ndarray, near: np.ndarray, points: np.ndarray, values: np.ndarray) -> "Probes":
        return cls(points[near] - places[:, np.newaxis], values[near], np.sum(near >= 0, axis=1))

    def predicted(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the predictions, and their variances without the nugget, up to a factor."""
        mean, variance = predict(model, *self)
        return mean, np.maximum(variance, 1e-14)


class Survey(NamedTuple):
    """Points with standardised values, their thinner subsets, and samples of the map's pixels."""

    tree: cKDTree
    values: np.ndarray
    subsets: list[np.ndarray]
    pixels: np.ndarray
    inner_pixels: np.ndarray

    @property
    def is_dense(self) -> bool:
        """Whether the points are many and even. Their errors are alike, so fewer groups tell them."""
        return self.tree.n > _MANY and not self.subsets

    def fewer(self, count: int) -> int:
        return count // 2 if self.is_dense else count

    def neighbours(self, model: Model) -> Neighbours:
        return Neighbours(model, self.tree.data, self.subsets)


def tune(survey: Survey, given: dict[str, Any], progress: Progress) -> Blend:
    """Fit what `given` leaves open by likelihood, and share the map among the kernels by their held-back errors."""
    tree, values = survey.tree, survey.values
    spacing = float(np.median(tree.query(tree.data[:: max(1, tree.n // 200)], [min(4, tree.n)])[0])) or 1.0
    start = Model("thin_plate", round_significant(spacing), 0.0, (1.0,) * tree.m, 0.0)
    fixed = {name: value for name, value in given.items() if value not in (None, "auto")}
    if tree.n < TOO_FEW or np.ptp(values) == 0 or len(fixed) == len(Model._fields):
        return [(1.0, start._replace(**fixed))]

    groups = _judges(survey)
    kernels = [fixed["kernel"]] if "kernel" in fixed else _CANDIDATES
    start = start._replace(kernel=fixed.get("kernel", "matern32"), length=4 * spacing, nugget=0.003)
    start = start._replace(**fixed)
    neighbours = survey.neighbours(start)
    misfit = _misfit(survey, groups, neighbours)
    first = _most_likely(start, misfit, set(fixed), spacing, subprogress(progress, 0, 0.3))
    if max(first.stretch) > _ELONGATED * min(
        first.stretch
    ):  # neighbours should be near in the kernel's sense
        neighbours = survey.neighbours(first)
        misfit = _misfit(survey, groups, neighbours)
        first = _most_likely(first, misfit, set(fixed), spacing, subprogress(progress, 0.3, 0.4))
    held = {*fixed, "stretch", "angle"}
    steps = np.linspace(0.4, 1, len(kernels) + 1)
    models = [
        _most_likely(
            first._replace(kernel=kernel), misfit, held, spacing, subprogress(progress, *steps[i : i + 2])
        )
        for i, kernel in enumerate(kernels)
    ]
    return _shared(models, survey, groups, neighbours)


def blend_option(blend: Blend) -> tuple[float, ...] | None:
    """Return the option `blend`, which holds all models but the first."""
    others = {model.kernel: (share, model.length, model.nugget) for share, model in blend[1:]}
    return tuple(x for name in _CANDIDATES for x in others.get(name, (0.0, 0.0, 0.0))) if others else None


def blended(first: Model, numbers: tuple[float, ...] | None) -> Blend:
    """Return the models that the option `blend` adds to the first."""
    if numbers is None:
        return [(1.0, first)]
    shares, lengths, nuggets = numbers[::3], numbers[1::3], numbers[2::3]
    if (
        len(numbers) != 3 * len(_CANDIDATES)
        or sum(shares) >= 1
        or np.any(np.greater(shares, 0) > np.greater(lengths, 0))
    ):
        raise InputError(
            f"blend does not hold a share, a length and a nugget for each of {', '.join(_CANDIDATES)}, "
            "with shares that sum to less than 1; copy it from a result, or leave it out."
        )
    others = [
        (share, first._replace(kernel=kernel, length=length, nugget=nugget))
        for kernel, share, length, nugget in zip(_CANDIDATES, shares, lengths, nuggets, strict=True)
        if share
    ]
    return [(1 - sum(shares), first), *others]


def _judges(survey: Survey) -> HoldOutBlocks:
    """Return the groups to hold back."""
    if not survey.subsets:
        return HoldOutBlocks.like(survey.inner_pixels, survey.tree, survey.fewer(_JUDGES))
    near = HoldOutBlocks.like(survey.inner_pixels, survey.tree, 2 * _JUDGES)
    wide = HoldOutBlocks.like(survey.inner_pixels, survey.tree, 2 * _JUDGES, *_ACROSS_GAPS)
    return HoldOutBlocks(near.targets, np.where(np.arange(wide.radii.size) % 3, wide.radii, near.radii))


def _misfit(survey: Survey, groups: HoldOutBlocks, neighbours: Neighbours) -> Callable[[Model], float]:
    """Return a model's deviance: of all values if they are few and even, or else of those held back."""
    tree, values = survey.tree, survey.values
    if tree.n <= _SOLVED_WHOLE and not survey.subsets:
        return lambda model: deviance(model, tree.data, values)
    most = 3 * _FEW if survey.subsets else survey.fewer(_FEW)  # errors across gaps scatter more
    groups = HoldOutBlocks(groups.targets[:most], groups.radii[:most])
    count = NEIGHBOURS if tree.n <= _MANY and not survey.subsets else 8 * tree.m
    probes = Probes.held_back(groups, neighbours, values, count)

    alone = np.arange(0, tree.n, tree.n // _CROSSINGS + 1)
    on_tracks = lie_on_tracks(tree, alone)
    alone = alone if on_tracks else alone[:1]
    near = Probes.held_back(HoldOutBlocks(alone, np.zeros(alone.size)), neighbours, values, 8)

    def of_crossings(model: Model, sill: float) -> float:
        """Tracks that disagree where they cross must not be taken for steep slopes, however rare that is."""
        mean, variances = near.predicted(model)
        squares = np.sort((mean - values[alone]) ** 2 / (sill * (variances + model.nugget)))
        return _SURPRISE * np.log(
            max(float(squares[-max(len(squares) // _WORST, 1) :].mean()) / _TOLERATED, 1.0)
        )

    def of_groups(model: Model) -> float:
        mean, variances = probes.predicted(model)
        variances = variances + model.nugget
        squares = ((mean - values[groups.targets]) ** 2 + 1e-18) / variances
        sill = np.median(squares)
        for _ in range(8):
            sill = np.mean(squares * (_TAILS + 1) / (_TAILS + squares / sill))
        own = float(np.sum(np.log(sill * variances) + (_TAILS + 1) * np.log1p(squares / (_TAILS * sill))))
        return own + (of_crossings(model, float(sill)) if on_tracks else 0.0)

    return of_groups


def _shared(models: list[Model], survey: Survey, groups: HoldOutBlocks, neighbours: Neighbours) -> Blend:
    """Weigh the models by their squared errors, to which is added how far they overshoot at the map's pixels."""
    values = survey.values
    held = Probes.held_back(groups, neighbours, values, NEIGHBOURS)
    pixels = Probes.at(survey.pixels[: survey.fewer(_JUDGES)], neighbours, values, NEIGHBOURS)
    middle, reach = (values.max() + values.min()) / 2, (0.5 + _MARGIN) * np.ptp(values)
    squares = np.array([held.predicted(model)[0] - values[groups.targets] for model in models]) ** 2 + 1e-30
    excess = np.abs(np.array([pixels.predicted(model)[0] for model in models]) - middle) - reach
    losses = squares.mean(axis=1) + np.mean(np.maximum(excess, 0) ** 2, axis=1)
    best = int(np.argmin(losses))
    # A loss that is higher by the standard error of the best one gets about a quarter of its share.
    chance = max(squares[best].std() / squares[best].mean(), 1.0) / math.sqrt(groups.targets.size)
    shares = (losses[best] / losses) ** (math.sqrt(2) / chance)
    shares[shares < _LEAST_SHARE * shares.sum()] = 0
    if survey.is_dense:
        return [(1.0, models[best])]
    shares = np.round(shares / shares.sum(), 2)
    others = [(float(shares[i]), model) for i, model in enumerate(models) if i != best and shares[i]]
    return [(1 - sum(share for share, _ in others), models[best]), *others]


class _Position(NamedTuple):
    """A model as the search sees it: in logarithms, with the anisotropy as a vector that is zero for none."""

    length: float  # in spacings of the points
    nugget: float
    along_axes: float = 0.0  # the ratio of the last two stretches, times the cosine of twice the angle
    along_diagonals: float = 0.0  # and times the sine
    depth: float = 0.0  # the first stretch of three, over the mean of the others

    @classmethod
    def of(cls, model: Model, spacing: float) -> "_Position":
        length, nugget = math.log(model.length / spacing), math.log(max(model.nugget, 1e-10))
        if len(stretch := np.log(model.stretch)) == 1:
            return cls(length, nugget)
        ratio, depth = stretch[-2] - stretch[-1], 1.5 * stretch[0] if len(stretch) == 3 else 0.0
        return cls(
            length, nugget, ratio * math.cos(2 * model.angle), ratio * math.sin(2 * model.angle), depth
        )

    def model(self, start: Model, fixed: set[str], spacing: float) -> Model:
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


class _Range(NamedTuple):
    low: float
    high: float
    first_step: float


def _ranges(start: Model, fixed: set[str]) -> dict[str, _Range]:
    """Return the fields of `_Position` that are to be searched."""
    ranges, ndim = {}, len(start.stretch)
    if "length" not in fixed:
        ranges["length"] = _Range(-1.5, 6.0, first_step=0.8)
    if "nugget" not in fixed:
        ranges["nugget"] = _Range(-23.0, 9.0 if start.kernel in _SCALE_FREE else 4.0, first_step=-3.0)
    if "stretch" not in fixed and ndim > 1:
        ranges["along_axes"] = ranges["along_diagonals"] = _Range(-5.0, 5.0, first_step=0.5)
    if "stretch" not in fixed and ndim == 3:
        ranges["depth"] = _Range(-7.0, 7.0, first_step=0.5)
    return ranges


def _most_likely(
    start: Model, misfit: Callable[[Model], float], fixed: set[str], spacing: float, progress: Progress
) -> Model:
    """Search the settings that are not `fixed` by Nelder and Mead's simplex."""
    if start.kernel in _SCALE_FREE and "length" not in fixed:
        start, fixed = start._replace(length=round_significant(spacing)), {*fixed, "length"}
    if not (ranges := _ranges(start, fixed)):
        return start
    origin = _Position.of(start, spacing)
    low, high, first_steps = np.array(list(ranges.values())).T

    def model_at(x: np.ndarray) -> Model:
        moved = dict(zip(ranges, np.clip(x, low, high), strict=True))
        return origin._replace(**moved).model(start, fixed, spacing)

    def penalised(x: np.ndarray) -> float:
        progress(0.5)
        model = model_at(x)
        # The last terms keep the model round, and within its bounds, where the data do not ask otherwise.
        elongation, outside = np.sum(np.log(model.stretch) ** 2), np.abs(x - np.clip(x, low, high)).sum()
        return float(misfit(model) + _ROUNDNESS * elongation + outside)

    first = np.array([getattr(origin, name) for name in ranges])
    simplex = first + np.vstack([np.zeros(first.size), np.diag(first_steps)])
    settings = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.2, "maxfev": 50 * first.size}
    return model_at(optimize.minimize(penalised, first, method="Nelder-Mead", options=settings).x)


class Errors:
    """`held_back` is the root mean square error of the groups held back, and `at` gives that of pixels."""

    def __init__(self, survey: Survey, blend: Blend) -> None:
        self._survey, self._neighbours = survey, survey.neighbours(blend[0][1])
        self.held_back, self._count = 0.0, _NEAREST_WITH_SUBSETS if survey.subsets else _NEAREST
        if survey.tree.n < 2:
            return
        groups = HoldOutBlocks.like(
            survey.inner_pixels,
            survey.tree,
            _GROUPS // (1 + 2 * survey.is_dense),
            skew=_SKEW if survey.subsets else 1.0,
        )
        probes = Probes.held_back(groups, self._neighbours, survey.values, NEIGHBOURS)
        predicted = sum(share * probes.predicted(model)[0] for share, model in blend)
        squares = (predicted - survey.values[groups.targets]) ** 2
        self.held_back = math.sqrt(np.mean(squares))

        probes = Probes.held_back(groups, self._neighbours, survey.values, self._count)
        variances = np.array([probes.predicted(model)[1] + model.nugget for _, model in blend])
        weights = np.array([share for share, _ in blend]) / variances.mean(axis=1)
        self._weighted = [(weight, model) for weight, (_, model) in zip(weights, blend, strict=True)]
        self._sills = squares / (weights @ variances)
        self._tree = cKDTree(survey.tree.data[groups.targets])
        # Errors have heavier tails than normal ones, so the size is set by the share within two deviations.
        expected = np.maximum(self._sill_at(self._tree.data, groups.radii), 1e-300)
        self._factor = float(np.quantile(self._sills / expected, _WITHIN_TWO)) / 4
        if survey.subsets or survey.tree.n < TOO_FEW:  # a model may be sure of what no group could test
            size = float(np.mean(self.at(survey.inner_pixels[:_GROUPS]) ** 2))
            self._factor *= max((_LEAST_OF_HELD_BACK * self.held_back) ** 2 / size, 1.0) if size else 1.0

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Return the standard error at some pixels."""
        total = np.zeros(len(pixels))
        if not self.held_back:
            return total
        probes = Probes.at(pixels, self._neighbours, self._survey.values, self._count)
        for weight, model in self._weighted:
            variances = probes.predicted(model)[1]
            # A nugget is noise, which the map is rid of, or fine detail, which it misses. One that was tuned
            # across gaps holds all such detail; another counts unless it is far above the map's own variance.
            fading = 1.0 if self._survey.subsets else _counted(model.nugget, variances)
            total += weight * (variances + fading * model.nugget)
        return np.sqrt(self._factor * self._sill_at(pixels) * total)

    def _sill_at(self, places: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
        """Return the mean of the nearby sills, perhaps `without` those within a radius of each place."""
        distances, near = self._tree.query(places, list(range(1, min(_LOCAL, self._tree.n) + 1)))
        weights = 1 - distances / np.maximum(distances[:, -1:], 1e-300)
        if without is not None:
            weights *= distances > without[:, np.newaxis]
        sizes = np.sqrt(self._sills)  # a mean of squares would spread one outlier over its whole region
        total = np.sum(weights * sizes[near], axis=1) + _POOLED * sizes.mean()
        return (total / (weights.sum(axis=1) + _POOLED)) ** 2


def _counted(nugget: float, variances: np.ndarray) -> np.ndarray:
    """Return the share of a nugget that counts as detail. It falls steeply, but leaves no edge in the map."""
    return np.minimum(_NOISE * variances / (nugget or 1.0), 1) ** 6
