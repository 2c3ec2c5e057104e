"""Whether a stack with source distances is one cone beam, or a fan beam for each row.

Away from the source's plane, a cone's rays climb through the slices, so a point moves from row to row as it turns.
In a stack of fans it keeps to its row. Both models are fitted by least squares to a blurred copy of the scan, with
slices of Gaussian blobs, whose line integrals are known exactly.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import linalg as sparse_linalg

from ...core import Notes, Progress
from ..geometry._regular_scan import interpolate_nans
from ._constants import (
    BLOBS_ACROSS,
    CONE_RESIDUAL_RATIO,
    FANS_RESIDUAL_RATIO,
    LIKELY_FANS_RESIDUAL_RATIO,
    MAX_MODEL_DIFFERENCE,
    MIN_CONE_ROWS,
    MODEL_DEPTHS,
    MODEL_ERROR,
    MODEL_MAX_ROWS,
    MODEL_MAX_VIEWS,
    MODEL_RIDGE,
    MODEL_ROUNDS,
    MODEL_STEPS_PER_ROUND,
    PRECONDITIONER_RIDGE,
)
from ._corrected import CorrectedScan


class ModelFit(NamedTuple):
    """The residual of each model, and the difference between their projections of the same slices.

    All are root mean squares, as fractions of that of the projections.
    """

    fans: float
    cone: float
    difference: float

    @property
    def ratio(self) -> float:
        return float(np.hypot(self.cone, MODEL_ERROR) / np.hypot(self.fans, MODEL_ERROR))


def choose_fans_or_cone(scan: CorrectedScan, notes: Notes, progress: Progress) -> CorrectedScan:
    """Return the scan, whose axis is known, with `separate_fans` chosen."""
    as_cone = replace(scan, options=replace(scan.options, separate_fans=False))
    as_fans = replace(scan, options=replace(scan.options, separate_fans=True))
    if scan.options.center_row is not None or scan.options.tilt:  # which only one detector of many rows has
        return as_cone
    fit = fit_both_models(scan, progress)
    if fit.ratio > FANS_RESIDUAL_RATIO:
        notes.note(
            "separate-fans-inferred",
            f"The rows fit separate fan beams (residual {fit.fans:.1%}) better than one cone beam "
            f"({fit.cone:.1%}), "
            "so each gives a slice of its own; `separate_fans` overrides this.",
        )
        return as_fans
    if fit.ratio < CONE_RESIDUAL_RATIO:
        return as_cone
    leans_to_fans = fit.ratio > LIKELY_FANS_RESIDUAL_RATIO
    takes_fans = leans_to_fans or scan.shape[1] < MIN_CONE_ROWS
    if max(fit.difference, _pixel_size_change(scan)) < MAX_MODEL_DIFFERENCE and not leans_to_fans:
        return as_fans if takes_fans else replace(as_cone, may_be_fans=True)
    notes.warn(
        "cone-or-fans",
        "The data do not tell for sure whether the rows are one cone beam or separate fan beams, and the two give "
        f"different slices. They were taken as {'fans' if takes_fans else 'a cone'}; set `separate_fans`, or turn "
        "it off, to say which they are.",
    )
    return as_fans if takes_fans else as_cone


def _pixel_size_change(scan: CorrectedScan) -> float:
    """Return the fraction by which default pixels differ: a fan's span its rays, and a cone's the flat detector."""
    options = scan.options
    half_width = options.pitch * scan.raw.given.shape[2] / 2
    return 1 - math.cos(math.atan2(half_width, options.source_to_detector or math.inf))


def fit_both_models(scan: CorrectedScan, progress: Progress) -> ModelFit:
    offset, angle, view, heights, values = _downsample_scan(scan)
    size = float(np.linalg.norm(values))
    if not size:
        return ModelFit(0.0, 0.0, 0.0)
    x, y, width = _place_blobs(float(np.abs(offset).max()))
    system = np.exp(-((x * np.cos(angle) + y * np.sin(angle) - offset) ** 2) / (2 * width**2))
    normal = system.T @ system
    diagonal = np.trace(normal) / len(normal) * np.eye(len(normal))
    slices = linalg.solve(normal + MODEL_RIDGE * diagonal, system.T @ values, assume_a="pos")
    as_fans = (system @ slices).ravel()
    values = values.ravel() / size
    as_fans /= size

    # The fans' normal matrix is near the cone's, and so preconditions it.
    factor = linalg.cholesky(normal + PRECONDITIONER_RIDGE * diagonal)
    climb = 1 + (y * np.cos(view) - x * np.sin(view)) / (scan.options.source_to_axis or np.inf)
    # In a thin stack, two more slices would let the cone fit anything better.
    beyond = int(scan.shape[1] >= MIN_CONE_ROWS)
    cone = _ConeModel(system, linalg.inv(factor), climb, heights, beyond)
    unknowns = np.pad(factor @ slices / size, ((0, 0), (beyond, beyond)), mode="edge").ravel()
    as_cone = cone @ unknowns
    fit = ModelFit(_distance(values, as_fans), _distance(values, as_cone), _distance(as_cone, as_fans))
    for done in range(MODEL_ROUNDS):
        if fit.ratio < CONE_RESIDUAL_RATIO:
            break
        progress(done / MODEL_ROUNDS)
        unknowns = sparse_linalg.lsqr(cone, values, x0=unknowns, iter_lim=MODEL_STEPS_PER_ROUND)[0]
        fit = fit._replace(cone=_distance(values, cone @ unknowns))
    return fit


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first - second))


def _downsample_scan(scan: CorrectedScan) -> tuple[np.ndarray, ...]:
    """Return each coarse ray's offset, angle and view as columns; the rows' heights; and the values by ray and row."""
    views, rows, projections = scan.read_overview()
    some = slice(None, None, -(-len(projections) // MODEL_MAX_VIEWS))
    projections = projections[some]
    count = projections.shape[2]
    pixels = np.unique(np.linspace(0, count - 1, 3 * BLOBS_ACROSS // 2).round().astype(int))
    blur = np.exp(-(((np.arange(count)[:, np.newaxis] - pixels) * BLOBS_ACROSS / count) ** 2) / 2)
    blurred = interpolate_nans(projections.reshape(-1, count)) @ (blur / blur.sum(axis=0))

    # An odd count, so that slices which alternate do not average out.
    joined = -(-len(rows) // MODEL_MAX_ROWS) | 1
    kept = len(rows) - len(rows) % joined
    heights = np.reshape(rows[:kept], (-1, joined)).mean(axis=1) - scan.axis.center_row
    blurred = blurred.reshape(len(projections), len(rows), -1)[:, :kept]
    values = blurred.reshape(len(projections), -1, joined, len(pixels)).mean(axis=2).swapaxes(1, 2)

    lines = scan.lines_about(scan.axis.center)
    is_present = ~np.isnan(projections).all(axis=(1, 2))
    view = np.broadcast_to(scan.views[:, np.newaxis], lines.shape)
    columns = [
        each[views][some][is_present][:, pixels].reshape(-1, 1) for each in (lines.offset, lines.angle, view)
    ]
    return *columns, heights, values[is_present].reshape(-1, len(heights))


def _place_blobs(radius: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the centers and the width of Gaussians that cover the field of view, and a rim for truncated objects."""
    step = 2 * radius / BLOBS_ACROSS
    along = step * np.arange(-BLOBS_ACROSS // 2 - 2, BLOBS_ACROSS // 2 + 3)
    x, y = np.meshgrid(along, along)
    is_inside = np.hypot(x, y) <= along[-1]
    return x[is_inside], y[is_inside], 0.7 * step


class _ConeModel(sparse_linalg.LinearOperator):
    """From slices to rays, each of which meets a blob at `climb` times the height of its row.

    There is a slice for each row, and so many more at either end for all that lies `beyond`.
    """

    def __init__(
        self, system: np.ndarray, basis: np.ndarray, climb: np.ndarray, heights: np.ndarray, beyond: int
    ) -> None:
        depths = np.linspace(climb.min(), climb.max(), MODEL_DEPTHS)
        step = heights[1] - heights[0]
        levels = heights[0] + step * np.arange(-beyond, len(heights) + beyond)
        self._basis = basis
        self._systems = [
            (system * _hat(climb - depth, depths[1] - depths[0])).astype(np.float32) for depth in depths
        ]
        self._mixings = [
            _hat(np.clip(depth * heights, levels[0], levels[-1]) - levels[:, np.newaxis], step)
            for depth in depths
        ]
        super().__init__(float, (len(system) * len(heights), len(basis) * len(levels)))

    def _matvec(self, slices: np.ndarray) -> np.ndarray:
        blobs = self._basis @ slices.reshape(len(self._basis), -1)
        parts = zip(self._systems, self._mixings, strict=True)
        return np.ravel(sum(system @ (blobs @ mixing).astype(np.float32) for system, mixing in parts)).astype(
            float
        )

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        rays = values.reshape(len(self._systems[0]), -1).astype(np.float32)
        parts = zip(self._systems, self._mixings, strict=True)
        return np.ravel(self._basis.T @ sum(system.T @ rays @ mixing.T for system, mixing in parts))


def _hat(distance: np.ndarray, step: float) -> np.ndarray:
    """Return the weight of linear interpolation for a node at this distance."""
    return np.maximum(1 - np.abs(distance) / step, 0)
