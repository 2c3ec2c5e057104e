"""Finding the rotation axis in one sinogram."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError, as_numbers
from ..geometry._angles import check_angles
from ..geometry._lines import Lines, values_on

if TYPE_CHECKING:
    from ..geometry._regular_scan import Layout
    from ._opposing_rays import Estimate

LinesAbout = Callable[[float], Lines]  # the scan's lines, with the axis on this cell

_OF_THE_LEVEL = 0.03  # cells
_SHARPNESS_CELLS = 160
_SHARPNESS_VIEWS = 90
_PROMINENT = 1.25


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> float:
    """Return the detector cell on which the rotation axis of a parallel scan falls.

    Opposite views are matched as mirror images, which needs only a small overlap and bears with an object wider
    than the detector. Without opposite views, the axis follows from the views' centroids.

    Parameters
    ----------
    sinogram : array_like, shape (..., views, cells)
        Attenuation. Of a stack, the slice nearest the middle that shows the object is used.
    angles : array_like
        The angle of each view, in radians.

    Returns
    -------
    float
        The cell, counted from 0: the `center` of `Lines.parallel`.

    References
    ----------
    Described under "Raw scans" in docs/methods.md.

    Examples
    --------
    >>> from napari_reconstruct.algorithms import Lines
    >>> angles = np.arange(90) * np.pi / 90
    >>> lines = Lines.parallel(angles, 64, center=27.25)
    >>> round(find_center(np.exp(-((lines.offset - 9 * np.cos(lines.angle)) ** 2) / 20), angles), 2)
    27.25
    """
    from ..geometry._projections import some_views, strengths_of, typical
    from ._flat_field import drift_of

    rows = as_numbers(sinogram, "the sinogram")
    if rows.ndim < 2 or min(rows.shape[-2:]) < 3:
        raise InputError(f"The sinogram has shape {rows.shape}; give at least 3 views of 3 detector cells.")
    views = Lines.parallel(angles, 1).angle[:, 0]
    check_angles(views)
    width = rows.shape[-2] if rows.shape[-1] == views.size != rows.shape[-2] else rows.shape[-1]
    stack = values_on(Lines.parallel(views, width), rows).reshape(-1, views.size, width)
    rows = stack[
        typical(strengths_of(stack[:, some_views(views.size)].swapaxes(0, 1)), len(stack) // 2)
    ].astype(float)
    rows[~np.isfinite(rows)] = np.nan
    if np.isnan(rows).all() or np.nanmax(rows) == np.nanmin(rows):
        raise InputError("The sinogram shows no object, so it has no centre to find; give `center`.")
    rows -= drift_of(rows[:, np.newaxis], from_counts=False)[:, np.newaxis]
    if (found := axis_in(rows, lambda cell: Lines.parallel(views, width, center=cell))) is None:
        raise InputError(
            "No two views mirror each other, and the scan cuts the object off; give `center` yourself."
        )
    return found.cell


def axis_in(sinogram: np.ndarray, lines_about: LinesAbout) -> "Estimate | None":
    """Return the axis of a parallel or a fan-beam scan, if its rays reveal one on the detector."""
    from ..geometry._regular_scan import Layout, fill_gaps
    from ._opposing_rays import Estimate, by_mirroring

    middle = (sinogram.shape[1] - 1) / 2
    if (layout := Layout.of(lines_about(middle))) is None or np.isfinite(sinogram).any(axis=1).sum() < 2:
        return None
    layout, rows = fill_gaps(layout, sinogram)
    mirrored = by_mirroring(layout, rows)
    if not layout.is_parallel and mirrored is not None:
        if abs(mirrored.cell - middle) < 0.02 * middle:
            return mirrored
        tilts = lines_about(mirrored.cell).angle[0]  # a constant in them only turns the object
        return by_mirroring(layout._replace(tilts=tilts - tilts[len(tilts) // 2]), rows)
    centroids = axis_from_centroids(rows, layout.views) if layout.is_parallel else _of_a_fan(layout, rows)
    if centroids is None or not centroids.is_whole or abs(centroids.cell - middle) > middle:
        return mirrored
    # Centroids draw on every view, but any error of the level pulls at them.
    found = Estimate(
        centroids.cell, float(np.hypot(centroids.standard_error, _OF_THE_LEVEL)), centroids.scatter**0.5
    )
    if mirrored is None:
        return found if found.error < middle / 10 else None
    if abs(found.cell - mirrored.cell) > 1.5 + 4 * mirrored.error:
        return mirrored
    weights = np.array([found.error, mirrored.error]) ** -2.0
    cell = float(np.average([found.cell, mirrored.cell], weights=weights))
    return mirrored._replace(cell=cell, error=float(weights.sum() ** -0.5))


def _of_a_fan(layout: "Layout", rows: np.ndarray) -> "Centroids | None":
    """Return the axis from the parallel views that a fan's rays make up."""
    from ..geometry._angles import Turn
    from ..geometry._regular_scan import resampled_views
    from ._opposing_rays import is_measured

    turn = Turn.of(layout.views, 2 * np.pi)
    offsets = layout.offsets
    angles = turn.angles[is_measured(turn, turn.angles[:, np.newaxis] - layout.tilts[[0, -1]]).all(axis=1)]
    even = np.linspace(offsets[0], offsets[-1], len(offsets))
    views = resampled_views(turn, turn.merged(rows), angles[:, np.newaxis] - layout.tilts)
    found = (
        axis_from_centroids(np.array([np.interp(even, offsets, view) for view in views]), angles)
        if angles.size
        else None
    )
    cells = np.arange(len(offsets))
    return found and found._replace(cell=float(np.interp(np.interp(found.cell, cells, even), offsets, cells)))


class Centroids(NamedTuple):
    """The axis that the views' centroids circle, its standard error, and their scatter about the circle."""

    cell: float
    standard_error: float
    scatter: float
    is_whole: bool


def axis_from_centroids(sinogram: np.ndarray, views: np.ndarray) -> Centroids | None:
    """Fit ``centroid = axis + x cos + y sin``, which holds while the object stays on the detector."""
    step = max(1, len(views) // 200)
    whole = ~np.isnan(sinogram[::step]).any(axis=1)
    rows = sinogram[::step][whole].astype(float)
    views = views[::step][whole]
    basis = np.stack([np.ones(views.size), np.cos(views), np.sin(views)], axis=1)
    if len(views) < 4 or np.linalg.matrix_rank(basis) < 3:
        return None
    rim = max(1, rows.shape[1] // 50)
    inverse = np.linalg.pinv(basis)

    def fitted(rows: np.ndarray) -> Centroids | None:
        if (mass := rows.sum(axis=1)).min() <= 0:
            return None
        centroids = (rows * np.arange(rows.shape[1])).sum(axis=1) / mass
        scatter = float(np.std(centroids - basis @ (inverse @ centroids)))
        edges = max(
            np.quantile(rows[:, :rim].mean(axis=1), 0.9), np.quantile(rows[:, -rim:].mean(axis=1), 0.9)
        )
        # What is uneven in the air is so under the object too, and pulls at every centroid alike.
        uneven = min(np.std(end.mean(axis=0)) for end in (rows[:, : 2 * rim + 1], rows[:, -2 * rim - 1 :]))
        of_air = uneven * rows.shape[1] ** 1.5 / mass.mean() / 2
        # Slow errors do not average out, and a mass that changes, as in a hardened beam, betrays more of them.
        misses = centroids - basis @ (inverse @ centroids)
        slow = np.hypot(_slow_part(misses), _slow_part(mass / mass.mean() - 1) * rows.shape[1] / 8)
        error = float(
            np.hypot(np.hypot(scatter, slow * len(views) ** 0.5) * np.linalg.norm(inverse[0]), of_air)
        )
        return Centroids(float(inverse[0] @ centroids), error, scatter, bool(edges < 0.1 * rows.max()))

    level = fitted(rows - min(np.median(rows[:, :rim]), np.median(rows[:, -rim:])))
    if (beam := _fading_beam(rows)) is None or (curved := fitted(rows - beam)) is None:
        return level
    doubt = 1.0 if level is None else 0.1 * abs(level.cell - curved.cell)
    return curved._replace(standard_error=curved.standard_error + doubt)


def _slow_part(values: np.ndarray) -> float:
    """Return the root mean square of what neighbours share beyond chance."""
    shared = np.mean(values[1:] * values[:-1]) - 2 * np.mean(values**2) / len(values) ** 0.5
    return float(max(shared, 0) ** 0.5)


def _fading_beam(rows: np.ndarray) -> np.ndarray | None:
    """Return the parabola through both ends of the detector, if they show nothing else and are not level."""
    from scipy import ndimage

    from ...inverse import estimate_white_noise

    cells = np.linspace(-1, 1, rows.shape[1])
    noise = estimate_white_noise(rows, 2)
    smooth = ndimage.uniform_filter1d(rows, 4)
    moves = smooth.std(axis=0) > 0.75 * noise + 1e-6 * np.ptp(rows)
    left, right = (min(int(np.argmax(each)) - 2, len(cells) // 6) for each in (moves, moves[::-1]))
    if min(left, right) < max(3, len(cells) // 40):
        return None
    outer = np.r_[:left, -right:0]
    profile = rows[:, outer].mean(axis=0)
    beam = np.polyval(np.polyfit(cells[outer], profile, 2), cells)
    by_chance = max(noise / len(rows) ** 0.5, estimate_white_noise(profile, 2))
    is_smooth = np.std(profile - beam[outer]) <= 1.5 * by_chance + 0.01 * np.ptp(profile)
    return beam if is_smooth and np.std(beam[outer]) > 2 * by_chance else None


def sharpest_axis(sinogram: np.ndarray, lines_about: LinesAbout) -> float | None:
    """Return the cell about which the views' details meet best. This last resort is good to a cell or two."""
    from scipy import ndimage

    from ..geometry._grid import Grid
    from ..geometry._projector import Projector
    from ..geometry._regular_scan import bridged

    cells = sinogram.shape[1]
    step = -(-cells // _SHARPNESS_CELLS)
    views = np.flatnonzero(np.isfinite(sinogram).any(axis=1))
    if cells < 16 or len(views) < 8:
        return None
    views = views[:: -(-len(views) // _SHARPNESS_VIEWS)]
    rows = bridged(sinogram)
    near, wide = (ndimage.gaussian_filter1d(rows[views], width * step)[:, ::step] for width in (0.8, 4))
    details = (near - wide) / (np.abs(near - wide).max() or 1)
    lines = lines_about((cells - 1) / 2)
    grid = Grid((3 * details.shape[1] // 2,) * 2, step * float(np.ptp(lines.offset[0])) / (cells - 1))

    def sharpness(cell: float) -> float:
        some = lines_about(cell)[views][:, ::step]
        return float(np.sum(Projector(some.offset.ravel(), some.angle.ravel(), grid).adjoint(details) ** 4))

    places = np.arange(0.3 * cells, 0.7 * cells, step)
    scores = np.array([sharpness(cell) for cell in places])
    best = int(np.argmax(scores))
    if best in (0, len(places) - 1) or scores[best] <= _PROMINENT * np.median(scores):
        return None
    before, at, after = scores[best - 1 : best + 2]
    return float(places[best] + step * (before - after) / (2 * (before + after - 2 * at)))
