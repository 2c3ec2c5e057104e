"""The kernel method: which form solves it, and how its parameters are chosen."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..core._errors import InputError
from ..core._holdout import Choice, choose_scale, relative_error, rounded
from ..core._progress import Progress, span
from . import _dense
from ._mixture import Mixture
from ._on_grid import GridKernel
from ._rays import Rays, Settings, Split

TUNED = ("regularization", "epsilon", "nu")

_DENSE_BY_DEFAULT = 2500
_DENSE_AT_MOST = 8000
# The epsilon to start from, over the square root of the number of lines.
_SHARPNESS = {"multiscale": 1.0, "gaussian": 0.45, "inverse_multiquadric": 0.8, "compact": 0.12}


def solver_for(count: int, settings: Settings) -> str:
    """Return "dense" or "grid"."""
    one_sided = settings["weighting"] == "one-sided"
    solver = settings["solver"]
    if solver == "auto":
        solver = "dense" if one_sided or count <= _DENSE_BY_DEFAULT else "grid"
    if one_sided and solver == "grid":
        raise InputError(
            "One-sided weighting has no form on the grid; use solver 'dense', or weight symmetrically."
        )
    if solver == "dense" and count > _DENSE_AT_MOST:
        raise InputError(
            f"The dense solver takes {_DENSE_AT_MOST:,} lines and there are {count:,}; "
            "use symmetric weighting with solver 'grid'."
        )
    return solver


def fit(rays: Rays, values: np.ndarray, settings: Settings, progress: Progress) -> np.ndarray:
    kernel = Mixture.of(settings["kernel"], settings["epsilon"], settings["nu"])
    ridge, symmetric = settings["regularization"], settings["weighting"] == "symmetric"
    if settings["solver"] == "grid":
        return GridKernel(rays, kernel).fit(values, ridge, 2e-4, progress)
    solve = rays.shelf.get(
        ("factor", kernel, ridge, symmetric),
        lambda: _dense.factorise(
            _dense.matrix(rays, rays, kernel, symmetric, span(progress, 0, 0.3)), ridge, symmetric
        ),
    )
    return _dense.image(rays, solve(values), kernel, symmetric, span(progress, 0.4, 1))


def tune(split: Split, settings: Settings, progress: Progress, rival: float = math.inf) -> Choice[Settings]:
    """Choose the ridge, nu, epsilon and the ridge again. Give up early when far behind `rival`'s error."""
    finest = 0.4 * max(split.rays.grid.shape) if settings["solver"] == "grid" else 200.0
    start = {
        "regularization": 1e-2,
        "nu": 1.0,
        "epsilon": rounded(min(max(_SHARPNESS[settings["kernel"]] * len(split.rays) ** 0.5, 2.0), finest)),
    }
    ladders = {
        "regularization": (1 / 5, (1e-8, 10.0)),
        "nu": (1.5, (0.25, 3.5)),
        "epsilon": (1 / 1.5, (1.0, finest)),
    }
    chosen = {name: start[name] if settings[name] is None else settings[name] for name in TUNED}

    @functools.lru_cache(maxsize=1)
    def trial_for(epsilon: float, nu: float) -> Callable[[float, Progress], float]:
        kernel = Mixture.of(settings["kernel"], epsilon, nu)
        if settings["solver"] == "dense":
            return _dense_trial(split, kernel, settings["weighting"] == "symmetric", span(progress, 0, 0))
        solver = GridKernel(split.rays, kernel)
        return lambda ridge, report: split.error(solver.fit(split.values, ridge, 1e-3, report))

    def error_with(name: str, value: float, report: Progress) -> float:
        if value == chosen[name] and error < math.inf:
            return error
        tried = chosen | {name: value}
        return trial_for(tried["epsilon"], tried["nu"])(tried["regularization"], report)

    error = math.inf
    order = [name for name in ("regularization", "nu", "epsilon", "regularization") if settings[name] is None]
    for done, name in enumerate(order):
        report = span(progress, done / len(order), (done + 1) / len(order))
        # A few held-back rays favour some epsilon or nu by chance, so these move only for a clear gain.
        gain = 0.01 if name == "regularization" else 0.02
        chosen[name], error = choose_scale(
            chosen[name], *ladders[name], functools.partial(error_with, name), gain=gain, progress=report
        )
        if error > 1.1 * rival:
            break
    return Choice(chosen, error_with("nu", chosen["nu"], progress))


def _dense_trial(
    split: Split, kernel: Mixture, symmetric: bool, progress: Progress
) -> Callable[[float, Progress], float]:
    entries = _dense.matrix(split.rays, split.rays, kernel, symmetric, progress)
    to_held = _dense.matrix(split.held_rays, split.rays, kernel, symmetric, progress)
    return lambda ridge, _: relative_error(
        to_held @ _dense.factorise(entries, ridge, symmetric)(split.values), split.held_values
    )
