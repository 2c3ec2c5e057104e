"""Finding the center of rotation (COR) in one sinogram, as a position on the detector in pixels.

There are three estimators. `estimate_center` combines the first two, and the third is a last resort:

1. `match_opposing_rays`: projections 180 degrees apart are mirror images about the center.
2. `fit_centroids`: the centers of mass of the projections follow a sinusoid about it.
3. `find_center_by_sharpness`: the backprojection is sharpest with it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError, as_numbers
from ..geometry._angles import check_angles
from ..geometry._lines import Lines, check_values_on_lines
from ._constants import CENTROID_BIAS, SHARPNESS_MAX_COLUMNS, SHARPNESS_MAX_VIEWS, SHARPNESS_MIN_PEAK

if TYPE_CHECKING:
    from ..geometry._regular_scan import ScanLayout
    from ._opposing_rays import CenterEstimate

LinesForCenter = Callable[[float], Lines]  # from a center of rotation to the scan's lines


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> float:
    """Return the center of rotation of a parallel scan: the detector pixel on which its axis falls.

    Opposite views are matched as mirror images, which needs only a small overlap and tolerates an object wider
    than the detector. For untruncated projections a sinusoid through the views' centroids gives a second estimate,
    and the two are averaged where they agree.

    Parameters
    ----------
    sinogram : array_like, shape (..., views, columns)
        Attenuation. Of a stack, the slice nearest the middle that shows the object is used.
    angles : array_like
        The angle of each view, in radians.

    Returns
    -------
    float
        The position in detector pixels, counted from 0: the `center` of `Lines.parallel`.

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
    from ..geometry._projections import choose_reference_row, measure_row_strengths, select_sample_views
    from ._open_beam import estimate_drift

    rows = as_numbers(sinogram, "the sinogram")
    if rows.ndim < 2 or min(rows.shape[-2:]) < 3:
        raise InputError(f"The sinogram has shape {rows.shape}; give at least 3 views of 3 detector pixels.")
    views = Lines.parallel(angles, 1).angle[:, 0]
    check_angles(views)
    width = rows.shape[-2] if rows.shape[-1] == views.size != rows.shape[-2] else rows.shape[-1]
    stack = check_values_on_lines(Lines.parallel(views, width), rows).reshape(-1, views.size, width)
    strengths = measure_row_strengths(stack[:, select_sample_views(views.size)].swapaxes(0, 1))
    rows = stack[choose_reference_row(strengths, len(stack) // 2)].astype(float)
    rows[~np.isfinite(rows)] = np.nan
    if np.isnan(rows).all() or np.nanmax(rows) == np.nanmin(rows):
        raise InputError("The sinogram shows no object, so it has no center to find; give `center`.")
    rows -= estimate_drift(rows[:, np.newaxis], from_counts=False)[:, np.newaxis]
    if (found := estimate_center(rows, lambda center: Lines.parallel(views, width, center=center))) is None:
        raise InputError(
            "No two views mirror each other, and the projections are truncated; give `center` yourself."
        )
    return found.center


def estimate_center(sinogram: np.ndarray, lines_about: LinesForCenter) -> "CenterEstimate | None":
    """Return the center of rotation of a parallel or fan-beam sinogram, or None if it shows none on the detector."""
    from ..geometry._regular_scan import ScanLayout, fill_missing_rays
    from ._opposing_rays import CenterEstimate, match_opposing_rays

    middle = (sinogram.shape[1] - 1) / 2
    if (layout := ScanLayout.of(lines_about(middle))) is None or np.isfinite(sinogram).any(axis=1).sum() < 2:
        return None
    layout, rows = fill_missing_rays(layout, sinogram)
    by_opposites = match_opposing_rays(layout, rows)
    if not layout.is_parallel and by_opposites is not None:
        # The fan angles depend on the center, so match again if it is far from the one that was assumed.
        if abs(by_opposites.center - middle) < 0.02 * middle:
            return by_opposites
        fan_angles = lines_about(by_opposites.center).angle[0]  # a constant in them only turns the object
        return match_opposing_rays(
            layout._replace(fan_angles=fan_angles - fan_angles[len(fan_angles) // 2]), rows
        )

    centroids = fit_centroids(rows, layout.views) if layout.is_parallel else _fit_fan_centroids(layout, rows)
    if centroids is None or not centroids.is_untruncated or abs(centroids.center - middle) > middle:
        return by_opposites
    # Centroids draw on every view, but any error of the air's level biases them.
    by_centroids = CenterEstimate(
        centroids.center,
        error=float(np.hypot(centroids.standard_error, CENTROID_BIAS)),
        mismatch=centroids.scatter
        ** 0.5,  # no opposing rays were compared, so the centroids' scatter stands in
    )
    if by_opposites is None:
        return by_centroids if by_centroids.error < middle / 10 else None
    if abs(by_centroids.center - by_opposites.center) > 1.5 + 4 * by_opposites.error:
        return by_opposites
    # The two agree, so take their inverse-variance weighted mean.
    weights = np.array([by_centroids.error, by_opposites.error]) ** -2.0
    center = float(np.average([by_centroids.center, by_opposites.center], weights=weights))
    return by_opposites._replace(center=center, error=float(weights.sum() ** -0.5))


def _fit_fan_centroids(layout: "ScanLayout", rows: np.ndarray) -> "CentroidFit | None":
    """Return the centroid fit of a fan-beam scan, after rebinning it to parallel views."""
    from ..geometry._angles import AngularCoverage
    from ..geometry._regular_scan import interpolate_views
    from ._opposing_rays import is_measured

    coverage = AngularCoverage.of(layout.views, 2 * np.pi)
    offsets = layout.offsets
    angles = coverage.angles[
        is_measured(coverage, coverage.angles[:, np.newaxis] - layout.fan_angles[[0, -1]]).all(axis=1)
    ]
    even_offsets = np.linspace(offsets[0], offsets[-1], len(offsets))
    views = interpolate_views(
        coverage, coverage.average_repeats(rows), angles[:, np.newaxis] - layout.fan_angles
    )
    if not angles.size:
        return None
    fit = fit_centroids(np.array([np.interp(even_offsets, offsets, view) for view in views]), angles)
    if fit is None:
        return None
    columns = np.arange(len(offsets))
    return fit._replace(
        center=float(np.interp(np.interp(fit.center, columns, even_offsets), offsets, columns))
    )


class CentroidFit(NamedTuple):
    """The center that the views' centroids circle, its standard error, and their scatter, in detector pixels."""

    center: float
    standard_error: float
    scatter: float
    is_untruncated: bool


def fit_centroids(sinogram: np.ndarray, views: np.ndarray) -> CentroidFit | None:
    """Fit ``centroid = center + x cos + y sin``, which holds while the projections are not truncated.

    The air is subtracted first: as a constant, or as a parabola if the beam fades towards the detector's ends.
    """
    step = max(1, len(views) // 200)
    is_complete = ~np.isnan(sinogram[::step]).any(axis=1)
    rows = sinogram[::step][is_complete].astype(float)
    views = views[::step][is_complete]
    basis = np.stack([np.ones(views.size), np.cos(views), np.sin(views)], axis=1)
    if len(views) < 4 or np.linalg.matrix_rank(basis) < 3:
        return None
    edge_width = max(1, rows.shape[1] // 50)
    inverse = np.linalg.pinv(basis)

    def fit_sinusoid(rows: np.ndarray) -> CentroidFit | None:
        if (mass := rows.sum(axis=1)).min() <= 0:
            return None
        centroids = (rows * np.arange(rows.shape[1])).sum(axis=1) / mass
        residuals = centroids - basis @ (inverse @ centroids)
        scatter = float(np.std(residuals))
        edges = max(
            np.quantile(rows[:, :edge_width].mean(axis=1), 0.9),
            np.quantile(rows[:, -edge_width:].mean(axis=1), 0.9),
        )
        # What is uneven in the air is so under the object too, and biases every centroid alike.
        air_unevenness = min(
            np.std(end.mean(axis=0))
            for end in (rows[:, : 2 * edge_width + 1], rows[:, -2 * edge_width - 1 :])
        )
        air_error = air_unevenness * rows.shape[1] ** 1.5 / mass.mean() / 2
        # Slow errors do not average out, and a mass that changes, as in a hardened beam, reveals more of them.
        slow_error = np.hypot(
            _estimate_correlated_error(residuals),
            _estimate_correlated_error(mass / mass.mean() - 1) * rows.shape[1] / 8,
        )
        error = float(
            np.hypot(
                np.hypot(scatter, slow_error * len(views) ** 0.5) * np.linalg.norm(inverse[0]), air_error
            )
        )
        return CentroidFit(float(inverse[0] @ centroids), error, scatter, bool(edges < 0.1 * rows.max()))

    with_constant = fit_sinusoid(
        rows - min(np.median(rows[:, :edge_width]), np.median(rows[:, -edge_width:]))
    )
    if (beam := _fit_beam_profile(rows)) is None or (with_parabola := fit_sinusoid(rows - beam)) is None:
        return with_constant
    model_error = 1.0 if with_constant is None else 0.1 * abs(with_constant.center - with_parabola.center)
    return with_parabola._replace(standard_error=with_parabola.standard_error + model_error)


def _estimate_correlated_error(values: np.ndarray) -> float:
    """Return the root mean square of the part of a series that is correlated between neighbors, beyond chance."""
    covariance = np.mean(values[1:] * values[:-1]) - 2 * np.mean(values**2) / len(values) ** 0.5
    return float(max(covariance, 0) ** 0.5)


def _fit_beam_profile(rows: np.ndarray) -> np.ndarray | None:
    """Return the parabola through both ends of the detector, if they show nothing else and are not level."""
    from scipy import ndimage

    from ...inverse import estimate_white_noise

    positions = np.linspace(-1, 1, rows.shape[1])
    noise = estimate_white_noise(rows, 2)
    smooth = ndimage.uniform_filter1d(rows, 4)
    shows_object = smooth.std(axis=0) > 0.75 * noise + 1e-6 * np.ptp(rows)
    left, right = (
        min(int(np.argmax(each)) - 2, len(positions) // 6) for each in (shows_object, shows_object[::-1])
    )
    if min(left, right) < max(3, len(positions) // 40):
        return None
    outer = np.r_[:left, -right:0]
    profile = rows[:, outer].mean(axis=0)
    beam = np.polyval(np.polyfit(positions[outer], profile, 2), positions)
    chance_level = max(noise / len(rows) ** 0.5, estimate_white_noise(profile, 2))
    is_smooth = np.std(profile - beam[outer]) <= 1.5 * chance_level + 0.01 * np.ptp(profile)
    return beam if is_smooth and np.std(beam[outer]) > 2 * chance_level else None


def find_center_by_sharpness(sinogram: np.ndarray, lines_about: LinesForCenter) -> float | None:
    """Return the center that gives the sharpest backprojection of the band-passed views, or None without a peak.

    This last resort is good to a detector pixel or two.
    """
    from scipy import ndimage

    from ..geometry._grid import Grid
    from ..geometry._projector import Projector
    from ..geometry._regular_scan import interpolate_nans

    n_columns = sinogram.shape[1]
    step = -(-n_columns // SHARPNESS_MAX_COLUMNS)
    views = np.flatnonzero(np.isfinite(sinogram).any(axis=1))
    if n_columns < 16 or len(views) < 8:
        return None
    views = views[:: -(-len(views) // SHARPNESS_MAX_VIEWS)]
    rows = interpolate_nans(sinogram)
    fine, coarse = (ndimage.gaussian_filter1d(rows[views], width * step)[:, ::step] for width in (0.8, 4))
    details = (fine - coarse) / (np.abs(fine - coarse).max() or 1)
    lines = lines_about((n_columns - 1) / 2)
    grid = Grid((3 * details.shape[1] // 2,) * 2, step * float(np.ptp(lines.offset[0])) / (n_columns - 1))

    def sharpness(center: float) -> float:
        subsampled = lines_about(center)[views][:, ::step]
        return float(
            np.sum(Projector(subsampled.offset.ravel(), subsampled.angle.ravel(), grid).adjoint(details) ** 4)
        )

    candidates = np.arange(0.3 * n_columns, 0.7 * n_columns, step)
    scores = np.array([sharpness(center) for center in candidates])
    best = int(np.argmax(scores))
    if best in (0, len(candidates) - 1) or scores[best] <= SHARPNESS_MIN_PEAK * np.median(scores):
        return None
    # The vertex of the parabola through the peak and its neighbors.
    before, peak, after = scores[best - 1 : best + 2]
    return float(candidates[best] + step * (before - after) / (2 * (before + after - 2 * peak)))
