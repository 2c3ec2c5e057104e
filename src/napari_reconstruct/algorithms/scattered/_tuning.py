"""Choosing the kernel, its length, the nugget and the anisotropy from the points alone."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree

from ..core import Progress, span
from ..inverse import choose, rounded
from ._kriging import Model, predict

_CANDIDATES = ("matern12", "matern32", "thin_plate", "matern52", "gaussian")  # from rough to smooth
_SCALE_FREE = ("thin_plate", "cubic", "linear")
_FEW = 300
_TOO_FEW = 8


class Probes(NamedTuple):
    """Points to predict, each from neighbours that do not include it."""

    offsets: np.ndarray
    neighbours: np.ndarray
    values: np.ndarray

    @classmethod
    def leaving_one_out(
        cls, points: np.ndarray, values: np.ndarray, tree: cKDTree, most: int, count: int
    ) -> "Probes":
        chosen = np.random.default_rng(0).choice(len(points), min(most, len(points)), replace=False)
        count = min(count, len(points) - 1)
        near = tree.query(tree.data[chosen], list(range(2, count + 2)))[1]
        return cls(points[near] - points[chosen, np.newaxis], values[near], values[chosen])

    def misfits(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return each prediction's error, and the variance that the model expects of it, up to a factor."""
        mean, variance = predict(model, self.offsets, self.neighbours)
        return mean - self.values, np.maximum(variance, 1e-14) + model.nugget


class Fit(NamedTuple):
    """A model, its leave-one-out error, and the factor that turns its variances into those of the values."""

    model: Model
    error: float
    sill: float


def tune(points: np.ndarray, values: np.ndarray, given: dict[str, Any], progress: Progress) -> Fit:
    """Fit what `given` leaves open by the likelihood of points left out, and choose among kernels by their error."""
    ndim, tree = points.shape[1], cKDTree(points, balanced_tree=False)
    gap = float(np.median(tree.query(points[:: max(1, len(points) // 200)], [min(4, len(points))])[0])) or 1.0
    start = Model("thin_plate", rounded(gap), 0.0, (1.0,) * ndim, 0.0)
    fixed = {name: value for name, value in given.items() if value not in (None, "auto")}
    if len(points) < _TOO_FEW or np.ptp(values) == 0:
        return _judged(start._replace(**fixed), points, values, tree)

    def probes_for(tree: cKDTree) -> Probes:
        return Probes.leaving_one_out(
            points, values, tree, _FEW, 30 if len(points) <= 10 * _FEW else 8 * ndim
        )

    kernels = [fixed["kernel"]] if "kernel" in fixed else _CANDIDATES
    start = start._replace(kernel=kernels[0], length=4 * gap, nugget=0.003)._replace(**fixed)
    first = _most_likely(start, probes_for(tree), set(fixed), gap, span(progress, 0, 0.3))
    if max(first.stretch) > 1.5 * min(first.stretch):  # neighbours should be near in the kernel's sense
        tree = cKDTree(first.scaled(points), balanced_tree=False)
    probes, fits = probes_for(tree), {}

    def error_of(kernel: str, report: Progress) -> float:
        held = set(fixed) if len(points) <= _FEW else {*fixed, "stretch", "angle"}
        fits[kernel] = _judged(
            _most_likely(first._replace(kernel=kernel), probes, held, gap, report), points, values, tree
        )
        return fits[kernel].error

    # A rough kernel errs less where it is wrong, so a smoother one must win by more than chance would.
    chance = 1.5 / math.sqrt(len(points)) if len(points) <= _FEW else 0.01
    return fits[choose(kernels, error_of, gain=chance, progress=span(progress, 0.3, 1)).candidate]


def _judged(model: Model, points: np.ndarray, values: np.ndarray, tree: cKDTree) -> Fit:
    if len(points) < 2:
        return Fit(model, 0.0, 0.0)
    errors, variances = Probes.leaving_one_out(points, values, tree, 600, 30).misfits(model)
    return Fit(model, math.sqrt(np.mean(errors**2)), float(np.mean(errors**2 / variances)))


def _most_likely(start: Model, probes: Probes, fixed: set[str], gap: float, progress: Progress) -> Model:
    """Search the logarithms of length and nugget, and the anisotropy as a vector that is zero for none."""
    ndim, stretch = len(start.stretch), np.log(start.stretch)
    if start.kernel in _SCALE_FREE and "length" not in fixed:
        start, fixed = start._replace(length=gap), {*fixed, "length"}
    ratio = (stretch[-2] - stretch[-1]) if ndim > 1 else 0.0
    entries = [  # the setting that each belongs to, its start, and its bounds
        ("length", math.log(start.length / gap), -1.5, 6.0),
        ("nugget", math.log(max(start.nugget, 1e-10)), -23.0, 9.0 if start.kernel in _SCALE_FREE else 4.0),
        ("stretch", ratio * math.cos(2 * start.angle), -5.0, 5.0),
        ("stretch", ratio * math.sin(2 * start.angle), -5.0, 5.0),
        ("stretch", 1.5 * stretch[0] if ndim == 3 else 0.0, -7.0, 7.0),
    ][: (2, 4, 5)[ndim - 1]]
    free = [i for i, entry in enumerate(entries) if entry[0] not in fixed]
    if not free:
        return start
    origin, low, high = np.array([entry[1:] for entry in entries]).T

    def model_at(x: np.ndarray) -> Model:
        p = np.zeros(5)
        p[: origin.size] = origin
        p[free] = np.clip(x, low[free], high[free])
        angle = start.angle if "angle" in fixed else math.atan2(p[3], p[2]) / 2
        ratio = p[2] * math.cos(2 * angle) + p[3] * math.sin(2 * angle)
        logs = np.array([2 * p[4] / 3, ratio / 2 - p[4] / 3, -ratio / 2 - p[4] / 3])[3 - ndim :]
        found: dict[str, Any] = {
            "length": rounded(gap * math.exp(p[0])),
            "nugget": rounded(math.exp(p[1])),
            "stretch": tuple(map(rounded, np.exp(logs))),
            "angle": math.radians(round(math.degrees(angle), 1)),
        }
        return start._replace(**{name: value for name, value in found.items() if name not in fixed})

    def deviance(x: np.ndarray) -> float:
        progress(0.5)
        model = model_at(x)
        errors, variances = probes.misfits(model)
        # The last terms keep the model round, and within its bounds, where the data do not ask otherwise.
        return float(
            np.log(variances).sum()
            + errors.size * np.log(np.mean(errors**2 / variances) + 1e-18 / variances.mean())
            + 2 * np.sum(np.log(model.stretch) ** 2)
            + np.abs(x - np.clip(x, low[free], high[free])).sum()
        )

    simplex = origin[free] + np.vstack(
        [np.zeros(len(free)), np.diag(np.array([0.8, -3.0, 0.5, 0.5, 0.5])[free])]
    )
    settings = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.2, "maxfev": 50 * len(free)}
    return model_at(optimize.minimize(deviance, origin[free], method="Nelder-Mead", options=settings).x)
