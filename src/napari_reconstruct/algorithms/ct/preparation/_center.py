"""Finding the rotation axis on the detector."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError, as_numbers
from ..geometry._angles import Turn, check_angles
from ..geometry._lines import Lines, values_on


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> float:
    """Return the detector cell on which the rotation axis of a parallel scan falls.

    `sinogram` holds attenuation, one row for each of `angles` (radians); of a stack, the middle slice is
    used. Opposite views are matched as mirror images, which needs only a small overlap and bears with an
    object wider than the detector. Without opposite views, the axis follows from the views' centroids.

    Examples
    --------
    >>> angles = np.arange(90) * np.pi / 90
    >>> lines = Lines.parallel(angles, 64, center=27.25)
    >>> round(find_center(np.exp(-((lines.offset - 9 * np.cos(lines.angle)) ** 2) / 20), angles), 2)
    27.25
    """
    from ..geometry._gaps import fill_gaps
    from ..geometry._layout import Layout

    rows = as_numbers(sinogram, "the sinogram")
    if rows.ndim < 2 or min(rows.shape[-2:]) < 3:
        raise InputError(f"The sinogram has shape {rows.shape}; give at least 3 views of 3 detector cells.")
    views = Lines.parallel(angles, 1).angle[:, 0]
    check_angles(views)
    width = rows.shape[-2] if rows.shape[-1] == views.size != rows.shape[-2] else rows.shape[-1]
    rows = values_on(Lines.parallel(views, width), rows)
    rows = rows[tuple(n // 2 for n in rows.shape[:-2])].astype(float)
    rows[~np.isfinite(rows)] = np.nan
    if np.isnan(rows).all() or np.nanmax(rows) == np.nanmin(rows):
        raise InputError("The sinogram shows no object, so it has no centre to find; give center.")
    layout, rows = fill_gaps(Layout(views, np.arange(width), np.zeros(width)), rows)

    pairs = _opposite_views(rows, layout.views)
    mirrored = None if pairs is None else mirror_axis(*pairs)
    centroids = axis_from_centroids(rows, layout.views)
    # Centroids draw on every view, so they are the more exact where they follow their sinusoid closely.
    if (
        centroids is not None
        and centroids.is_whole
        and (mirrored is None or (centroids.scatter < 0.1 and abs(centroids.cell - mirrored) < 1.5))
    ):
        return centroids.cell
    if mirrored is None:
        raise InputError("The scan has no opposite views and cuts the object off, so give center yourself.")
    return mirrored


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
    rows, views = sinogram[::step][whole], views[::step][whole]
    if len(views) < 4:
        return None
    rim = max(1, rows.shape[1] // 50)
    rows = rows - min(np.median(rows[:, :rim]), np.median(rows[:, -rim:]))
    mass = rows.sum(axis=1)
    basis = np.stack([np.ones(views.size), np.cos(views), np.sin(views)], axis=1)
    if mass.min() <= 0 or np.linalg.matrix_rank(basis) < 3:
        return None
    centroids = (rows * np.arange(rows.shape[1])).sum(axis=1) / mass
    inverse = np.linalg.pinv(basis)
    scatter = float(np.std(centroids - basis @ (inverse @ centroids)))
    edges = max(np.quantile(rows[:, :rim].mean(axis=1), 0.9), np.quantile(rows[:, -rim:].mean(axis=1), 0.9))
    is_whole = bool(edges < 0.1 * rows.max())
    return Centroids(
        float(inverse[0] @ centroids), scatter * float(np.linalg.norm(inverse[0])), scatter, is_whole
    )


def mirror_axis(near: np.ndarray, far: np.ndarray) -> float:
    """Return the cell about which the rows of `far` mirror those of `near` best, where the two overlap."""
    from scipy import ndimage, signal

    near, far = (ndimage.gaussian_filter1d(rows, 1.0, axis=1, mode="nearest") for rows in (near, far))
    n, ones = near.shape[1], np.ones(near.shape[1])
    # Entry s sums over the cells j and s - j, which mirror each other about s / 2.
    cross = signal.fftconvolve(near, far, axes=1).sum(axis=0)
    energy = np.convolve((near**2 + far**2).sum(axis=0), ones)
    overlap = np.convolve(ones, ones)
    variance = energy - np.convolve((near + far).sum(axis=0), ones) ** 2 / (2 * len(near) * overlap)
    floor = 1e-4 * variance.max()
    cost = (energy - 2 * cross + floor) / (variance + floor)
    least = min(max(4, n // 25), n - 1)
    best = least + int(np.argmin(cost[least:-least] if n > least + 1 else cost[least : least + 1]))
    before, at, after = (energy - 2 * cross)[best - 1 : best + 2] / overlap[best - 1 : best + 2]
    bend = before + after - 2 * at
    return float(best + (np.clip((before - after) / (2 * bend), -1, 1) if bend > 0 else 0)) / 2


def _opposite_views(sinogram: np.ndarray, views: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return rows seen half a turn apart: measured, or continued to the seam of a half turn."""
    turn = Turn.of(views, 2 * np.pi)
    rows = turn.merged(sinogram)
    along = (turn.angles + np.pi - turn.angles[0]) % (2 * np.pi)
    before = np.searchsorted(turn.angles - turn.angles[0], along + 1e-6, side="right") - 1
    past = along - (turn.angles - turn.angles[0])[before]
    paired = np.flatnonzero((past < 1e-5) | (turn.gaps[before] < np.radians(6)))
    if paired.size:
        paired = paired[:: max(1, paired.size // 200)]
        share = (past / turn.gaps[before])[paired, np.newaxis]
        return rows[paired], (1 - share) * rows[before[paired]] + share * rows[
            (before[paired] + 1) % len(rows)
        ]
    last = int(np.argmax(turn.gaps))
    seam = turn.gaps[last] - np.pi
    if not 0 < seam < np.radians(4.1):
        return None
    first = (last + 1) % len(rows)
    start = rows[first] + (rows[first] - rows[(first + 1) % len(rows)]) * min(seam / 2 / turn.gaps[first], 1)
    end = rows[last] + (rows[last] - rows[last - 1]) * min(seam / 2 / turn.gaps[last - 1], 1)
    return start[np.newaxis], end[np.newaxis]
