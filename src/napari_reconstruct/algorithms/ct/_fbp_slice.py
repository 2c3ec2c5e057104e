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
from ._options import METHODS, CtOptions
from ._ray_statistics import margin_for, noise_in
from ._slice import SliceProblem
from .geometry._angles import Turn
from .geometry._grid import Grid
from .geometry._lines import cache_of
from .geometry._projector import Projector
from .geometry._ray_operator import RayOperator
from .geometry._regular_scan import rebin
from .methods._fbp import filtered_backprojection

_INSIDE = 4.0  # how much noisier rays through the object may be, for their fewer photons
_AROUND = 24  # coarse pixels across twice the field of view
# the share of the rays that specks leave, and how many rays deep they may be
_SPECKLED = 0.95
_SPECK_DEPTH = 3
_MOST_RAYS = 0.8  # of those in the views that are present
_WIDEST_GAP = 6  # between views, in steps of a scan that has just enough of them
# the image's noise over its level, from which each window is taken
_FOR_SHEPP_LOGAN = 0.05
_FOR_HANN = 0.2


def has_only_specks(data: SliceProblem) -> bool:
    """Tell whether interpolation can stand in for the rays that a scan's views lack."""
    known = data.known[data.known.any(axis=1)]
    return bool(
        known.all()
        or (known.mean() >= _SPECKLED and ndimage.distance_transform_cdt(~known).max() <= _SPECK_DEPTH)
    )


def is_complete(data: SliceProblem) -> bool:
    """Tell whether the scan is regular, has most of its rays, and has the views that its width needs."""
    if data.layout is None:
        return False
    present = data.known.any(axis=1)
    layout = data.layout._replace(views=data.layout.views[present])
    known = data.known[present]
    if known.mean() < _MOST_RAYS:
        return False
    if not layout.is_parallel:
        is_far_off = layout.axis_gap > layout.offsets.size  # rebinning would be large, and only say so too
        if is_far_off or not rebin(layout, np.zeros(known.shape)).is_whole:
            return False
    turn = Turn.of(layout.views, np.pi)
    n = min(layout.offsets.size, max(data.grid.shape))
    needed = min(0.7 * n, max(150, n / 4))
    return (
        max(turn.angles.size, present.sum() / 2) >= needed
        and turn.gaps.max() <= _WIDEST_GAP * np.pi / needed
        and not turn.is_wedge.any()
    )


def by_fbp(
    data: SliceProblem, options: CtOptions, is_chosen: bool, is_cut_off: bool, progress: Progress
) -> Solution:
    """If auto has chosen it, held-back views score it too."""
    layout = data.layout
    grid = data.grid
    if layout is None:
        raise InputError(
            "Filtered backprojection needs a parallel or fan-beam scan; "
            f"for scattered lines use the method {METHODS.name_those_taking('lines')}."
        )
    window = options.filter if options.filter != "auto" else window_for(noise_share(data))
    image = filtered_backprojection(layout, data.values, grid, window, cache_of(data.lines))
    scores = {"residual": _misfit(data, image, is_cut_off)}
    notes = Notes()
    progress(0.5)
    if is_chosen:
        held = draw_holdout(len(data.values))[:, np.newaxis]
        trial = filtered_backprojection(layout, np.where(held, np.nan, data.values), grid, window, Cache())
        scores["held_back_error"] = _misfit(
            SliceProblem(np.where(held, data.values, np.nan), data.lines, layout, grid), trial, is_cut_off
        )
    elif data.wedge:
        notes.note("fbp-missing-wedge", "A missing wedge streaks FBP; the method tv does better.")
    solution = Solution(image, replace(options, filter=window), scores, notes)
    if options.uncertainty:
        solution.maps["uncertainty"] = _map_errors(
            data, image, window, stage("Mapping the uncertainty", progress, 0.5, 1)
        )
    return solution


def _map_errors(data: SliceProblem, image: np.ndarray, window: str, progress: Progress) -> np.ndarray:
    unit = data.grid.half_width

    def rerun(values: np.ndarray, _: np.ndarray | None, report: Progress) -> np.ndarray:
        assert data.layout is not None
        report(0.0)
        sinogram = np.full(data.values.shape, np.nan)
        sinogram[data.known] = values
        return (
            unit * filtered_backprojection(data.layout, sinogram, data.grid, window, cache_of(data.lines))
        ).astype(np.float32)

    like = ReferenceImage((unit * image).astype(np.float32))
    return estimate_uncertainty(data.problem(0.0), like, rerun, data.noise, progress) / unit


def noise_share(data: SliceProblem) -> float:
    """Return about how strong the noise of a regular scan's FBP is, as a share of the image's level."""
    sinogram = data.values
    level = np.nanmax(np.abs(sinogram[:: max(1, len(sinogram) // 8)]), initial=0) / sinogram.shape[1]
    return float(noise_in(sinogram) * 0.6 / np.sqrt(len(sinogram)) / level) if level else 0.0


def true_noise_share(data: SliceProblem) -> float:
    """Return `noise_share`, less fine texture: noise is also in the outermost rays, which mostly miss the object."""
    count = max(2, data.values.shape[1] // 50)
    outermost = np.abs(np.diff(data.values[:, np.r_[:count, -count:0]], axis=0))
    outermost = outermost[~np.isnan(outermost)]
    everywhere = noise_in(data.values)
    if not outermost.size or not everywhere:
        return noise_share(data)
    return noise_share(data) * min(1.0, _INSIDE * float(np.median(outermost)) / everywhere)


def window_for(noise: float) -> str:
    """Return the sharpest window that keeps the image's noise well below its level."""
    return "hann" if noise > _FOR_HANN else "shepp-logan" if noise > _FOR_SHEPP_LOGAN else "ramp"


def _misfit(data: SliceProblem, image: np.ndarray, is_cut_off: bool) -> float:
    """Return how far the image misses the rays, apart from what a smooth object outside it adds to them."""
    offset, angle, values = data.sample(1200)
    predicted = Projector(offset, angle, data.grid).forward(image)
    reach = np.abs(data.lines.offset[0]).max()
    half_width = min(data.grid.shape) * data.grid.pixel_size / 2
    if is_cut_off or margin_for(data.grid, offset, angle, values):
        around = Grid((_AROUND, _AROUND), 4 / _AROUND)
        x, y = around.coordinates()
        is_outside = (np.hypot(x, y) > min(1, half_width / reach) - around.pixel_size).astype(np.float32)
        unit = rms(values) or 1.0
        rest = Problem(
            RayOperator(offset / reach, angle, around) @ Diagonal(is_outside),
            ((values - predicted) / unit).astype(np.float32),
        )
        predicted = predicted + unit * rest.operator.forward(
            run_solver(LeastSquares(rest), 0.0, StoppingRule(20))
        )
    return relative_error(predicted, values)
