"""The edge-preserving method: least squares with a total-variation penalty."""

import numpy as np

from ..core._conjugate_gradients import settled
from ..core._holdout import Choice, choose, choose_scale
from ..core._progress import Progress, span
from ..core._total_variation import Measurement, TotalVariation
from ._rays import Rays, Settings, Split

TUNED = ("regularization", "nonnegative")


def fit(rays: Rays, values: np.ndarray, settings: Settings, progress: Progress) -> np.ndarray:
    steps = settings["iterations"] or 400
    iterates = _solver(rays, values, progress).iterates(
        settings["regularization"] * rays.grid.pixel_size, steps=steps, nonnegative=settings["nonnegative"]
    )
    return settled(iterates, 0 if settings["iterations"] else 2e-4, steps, progress)


def tune(split: Split, settings: Settings, progress: Progress) -> Choice[Settings]:
    """Walk the weight down with warm starts, then see whether the data ask for negative values."""
    solver = _solver(split.rays, split.values, progress)

    def error_of(regularization: float, nonnegative: bool, report: Progress) -> float:
        weight = regularization * split.rays.grid.pixel_size * split.share**0.5
        return split.error(
            settled(solver.iterates(weight, steps=40, nonnegative=nonnegative), 1e-3, 40, report)
        )

    def walk(nonnegative: bool, report: Progress) -> Choice[float]:
        if (given := settings["regularization"]) is not None:
            return Choice(given, error_of(given, nonnegative, report))
        return choose_scale(
            0.1 * unit,
            1 / 3,
            (1e-4 * unit, 10 * unit),
            lambda r, p: error_of(r, nonnegative, p),
            progress=report,
        )

    unit = weight_unit(split)
    nonnegative = settings["nonnegative"] is not False
    regularization, error = walk(nonnegative, span(progress, 0, 0.85))
    if settings["nonnegative"] is None:
        rest = span(progress, 0.85, 1)
        signs = choose(
            [True, False],
            lambda n, p: error if n else error_of(regularization, n, p),
            gain=0.1,
            progress=rest,
        )
        if not signs.candidate:
            nonnegative = False
            regularization, error = walk(False, rest)
    return Choice({"regularization": regularization, "nonnegative": nonnegative}, error)


def weight_unit(split: Split) -> float:
    """Return the weight that would suit noise as strong as the signal. It grows as the root of the rays."""
    size = float(np.sqrt(np.mean(np.square(split.values, dtype=np.float64)))) or 1.0
    return size * np.sqrt(len(split.rays) / split.share / max(split.rays.grid.shape))


def _solver(rays: Rays, values: np.ndarray, progress: Progress) -> TotalVariation:
    size = np.abs(values)
    peak = float(np.quantile(size, 0.99))
    width = 2 * np.abs(rays.offset[size >= 0.2 * peak]).max() + rays.grid.pixel_size
    projector = rays.projector
    measurement = Measurement(projector.forward, projector.adjoint, rays.bound(progress))
    return TotalVariation(measurement, values, level=peak / float(width))
