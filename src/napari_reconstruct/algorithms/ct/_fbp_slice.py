"""A slice by filtered backprojection: whether the scan suits it, its filter, and how well it fits."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..core import Cache, InputError, Notes, Progress, stage
from ..inverse import (
    Diagonal,
    LeastSquares,
    Problem,
    ReferenceImage,
    Solution,
    StoppingRule,
    draw_holdout,
    estimate_uncertainty,
    relative_error,
    rms,
    run_solver,
)
from ._constants import (
    EXTERIOR_GRID_SIZE,
    FBP_MAX_ANGULAR_GAP,
    FBP_MAX_HOLE_DEPTH,
    FBP_MIN_KNOWN,
    FBP_MIN_KNOWN_IF_FILLED,
    HANN_NOISE,
    INTERIOR_NOISE_RATIO,
    SHEPP_LOGAN_NOISE,
)
from ._options import METHODS, CtOptions
from ._ray_statistics import estimate_margin, estimate_sinogram_noise
from ._slice import SliceProblem
from .geometry._angles import AngularCoverage
from .geometry._grid import Grid
from .geometry._lines import get_cache
from .geometry._projector import Projector
from .geometry._ray_operator import RayOperator
from .geometry._regular_scan import rebin
from .methods._fbp import filtered_backprojection


def has_only_small_holes(data: SliceProblem) -> bool:
    """Tell whether interpolation can stand in for the rays that a scan's views lack."""
    known = data.known[data.known.any(axis=1)]
    return bool(
        known.all()
        or (
            known.mean() >= FBP_MIN_KNOWN_IF_FILLED
            and ndimage.distance_transform_cdt(~known).max() <= FBP_MAX_HOLE_DEPTH
        )
    )


def is_complete(data: SliceProblem) -> bool:
    """Tell whether the scan is regular, has most of its rays, and has the views that its width needs."""
    if data.layout is None:
        return False
    present = data.known.any(axis=1)
    layout = data.layout._replace(views=data.layout.views[present])
    known = data.known[present]
    if known.mean() < FBP_MIN_KNOWN:
        return False
    if not layout.is_parallel:
        is_far_off = layout.axis_gap > layout.offsets.size  # rebinning would be large, and only say so too
        if is_far_off or not rebin(layout, np.zeros(known.shape)).is_whole:
            return False
    coverage = AngularCoverage.of(layout.views, np.pi)
    n = min(layout.offsets.size, max(data.grid.shape))
    needed = min(0.7 * n, max(150, n / 4))
    return (
        max(coverage.angles.size, present.sum() / 2) >= needed
        and coverage.gaps.max() <= FBP_MAX_ANGULAR_GAP * np.pi / needed
        and not coverage.is_wedge.any()
    )


def reconstruct_fbp(
    data: SliceProblem, options: CtOptions, is_automatic_choice: bool, is_truncated: bool, progress: Progress
) -> Solution:
    """Return the slice by filtered backprojection. If auto has chosen it, it is scored on held-out views too."""
    layout = data.layout
    grid = data.grid
    if layout is None:
        raise InputError(
            "Filtered backprojection needs a parallel or fan-beam scan; "
            f"for scattered lines use the method {METHODS.name_those_taking('lines')}."
        )
    window = options.filter if options.filter != "auto" else choose_window(_estimate_relative_noise(data))
    image = filtered_backprojection(layout, data.values, grid, window, get_cache(data.lines))
    scores = {"residual": _compute_residual(data, image, is_truncated)}
    notes = Notes()
    progress(0.5)
    if is_automatic_choice:
        is_held_out = draw_holdout(len(data.values))[:, np.newaxis]
        trial = filtered_backprojection(
            layout, np.where(is_held_out, np.nan, data.values), grid, window, Cache()
        )
        scores["held_back_error"] = _compute_residual(
            SliceProblem(np.where(is_held_out, data.values, np.nan), data.lines, layout, grid),
            trial,
            is_truncated,
        )
    elif data.wedge:
        notes.note(
            "fbp-missing-wedge",
            "A missing wedge leaves streaks in filtered backprojection; the method tv does better.",
        )
    solution = Solution(image, replace(options, filter=window), scores, notes)
    if options.uncertainty:
        solution.maps["uncertainty"] = _estimate_fbp_uncertainty(
            data, image, window, stage("Mapping the uncertainty", progress, 0.5, 1)
        )
    return solution


def _estimate_fbp_uncertainty(
    data: SliceProblem, image: np.ndarray, window: str, progress: Progress
) -> np.ndarray:
    unit = data.grid.half_width

    def rerun(values: np.ndarray, _: np.ndarray | None, report: Progress) -> np.ndarray:
        assert data.layout is not None
        report(0.0)
        sinogram = np.full(data.values.shape, np.nan)
        sinogram[data.known] = values
        return (
            unit * filtered_backprojection(data.layout, sinogram, data.grid, window, get_cache(data.lines))
        ).astype(np.float32)

    reference = ReferenceImage((unit * image).astype(np.float32))
    return estimate_uncertainty(data.problem(0.0), reference, rerun, data.noise, progress) / unit


def _estimate_relative_noise(data: SliceProblem) -> float:
    """Return about how strong the noise of a regular scan's FBP is, as a fraction of the image's level."""
    sinogram = data.values
    level = np.nanmax(np.abs(sinogram[:: max(1, len(sinogram) // 8)]), initial=0) / sinogram.shape[1]
    return float(estimate_sinogram_noise(sinogram) * 0.6 / np.sqrt(len(sinogram)) / level) if level else 0.0


def estimate_fbp_noise(data: SliceProblem) -> float:
    """Return FBP's noise over the image's level, without the fine texture that passes for noise.

    True noise is also in the outermost rays, which mostly miss the object.
    """
    count = max(2, data.values.shape[1] // 50)
    outermost = np.abs(np.diff(data.values[:, np.r_[:count, -count:0]], axis=0))
    outermost = outermost[~np.isnan(outermost)]
    everywhere = estimate_sinogram_noise(data.values)
    if not outermost.size or not everywhere:
        return _estimate_relative_noise(data)
    return _estimate_relative_noise(data) * min(
        1.0, INTERIOR_NOISE_RATIO * float(np.median(outermost)) / everywhere
    )


def choose_window(noise: float) -> str:
    """Return the sharpest window that keeps the image's noise well below its level."""
    if noise > HANN_NOISE:
        return "hann"
    return "shepp-logan" if noise > SHEPP_LOGAN_NOISE else "ramp"


def _compute_residual(data: SliceProblem, image: np.ndarray, is_truncated: bool) -> float:
    """Return the image's relative residual, apart from what a smooth object outside it adds to the rays."""
    offset, angle, values = data.sample(1200)
    predicted = Projector(offset, angle, data.grid).forward(image)
    reach = np.abs(data.lines.offset[0]).max()
    half_width = min(data.grid.shape) * data.grid.pixel_size / 2
    if is_truncated or estimate_margin(data.grid, offset, angle, values):
        exterior = Grid((EXTERIOR_GRID_SIZE, EXTERIOR_GRID_SIZE), 4 / EXTERIOR_GRID_SIZE)
        x, y = exterior.coordinates()
        is_outside = (np.hypot(x, y) > min(1, half_width / reach) - exterior.pixel_size).astype(np.float32)
        unit = rms(values) or 1.0
        remainder = Problem(
            RayOperator(offset / reach, angle, exterior) @ Diagonal(is_outside),
            ((values - predicted) / unit).astype(np.float32),
        )
        predicted = predicted + unit * remainder.operator.forward(
            run_solver(LeastSquares(remainder), 0.0, StoppingRule(20))
        )
    return relative_error(predicted, values)
