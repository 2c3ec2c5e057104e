"""`grid_points`: kriging of values at scattered points onto a regular grid."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Diagnostic,
    InputError,
    Notes,
    Option,
    Progress,
    Result,
    as_numbers,
    float_type,
    operation,
    per_axis,
    require_memory,
    run_chunks,
    stage,
    subprogress,
    with_progress,
)
from ._constants import SAMPLE_PIXELS
from ._diagnostics import fit_warnings, layout_warnings, merge_duplicates, range_warnings, select_valid_points
from ._map_grid import MapGrid, Numbers, check_degrees, east_scale, resolve_geographic_grid, resolve_grid

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

    from ._cross_validation import Blend, ErrorModel, PointDataset

_MAX_DISTANCE = 1e150  # whose square double precision still holds


@operation
def grid_points(
    points: ArrayLike,
    values: ArrayLike,
    *,
    shape: Annotated[
        int | tuple[int, ...] | None,
        Option("The image's size in pixels, as in 256,256.", minimum=1, unit="pixels"),
    ] = None,
    origin: Annotated[
        Numbers,
        Option(
            "Where the first pixel lies. By default the image spans the points.",
            advanced=True,
            unit="length",
        ),
    ] = None,
    spacing: Annotated[
        Numbers, Option("The distance between pixels.", above=0, advanced=True, unit="length")
    ] = None,
    kernel: Annotated[
        Literal[
            "auto",
            "matern12",
            "matern32",
            "matern52",
            "gaussian",
            "thin_plate",
            "cubic",
            "linear",
            "multiquadric",
            "inverse_multiquadric",
            "wendland",
            "compact",
        ],
        Option(
            "The covariance kernel. auto averages the Matern kernels (rough to smooth), the Gaussian and the "
            "thin plate, weighted by cross-validation."
        ),
    ] = "auto",
    length: Annotated[
        float | None,
        Option(
            "The kernel's length scale: how far a point's influence reaches, in the points' unit.",
            above=0,
            advanced=True,
            unit="length",
        ),
    ] = None,
    nugget: Annotated[
        float | None,
        Option(
            "The noise's variance over the signal's. At 0 the image passes through every point.",
            minimum=0,
            advanced=True,
        ),
    ] = None,
    stretch: Annotated[
        Numbers,
        Option("The anisotropy: a factor on the length along each axis. 1 is none.", above=0, advanced=True),
    ] = None,
    angle: Annotated[
        float | None,
        Option(
            "The rotation of the anisotropy, from the last but one axis to the last.",
            angle=True,
            advanced=True,
        ),
    ] = None,
    blend: Annotated[
        tuple[float, ...] | None,
        Option(
            "Further kernels to average with: a weight, a length and a nugget for each of matern12, matern32, "
            "thin_plate, matern52 and gaussian. Chosen where the kernel is auto.",
            minimum=0,
            advanced=True,
        ),
    ] = None,
    merge: Annotated[
        float | None,
        Option(
            "Points about this near each other are averaged. At 0, only those in one place.",
            minimum=0,
            advanced=True,
            unit="length",
        ),
    ] = None,
    gap: Annotated[
        float | None,
        Option(
            "How far the gaps between tracks or clusters reach. At 0, a pixel is made from its nearest points alone.",
            minimum=0,
            advanced=True,
            unit="length",
        ),
    ] = None,
    geographic: Annotated[
        bool | None,
        Option(
            "The last two coordinates are latitude and longitude, and distances are in degrees of latitude. "
            "A table says so by its headers.",
            advanced=True,
        ),
    ] = None,
    max_distance: Annotated[
        float | None,
        Option(
            "Pixels farther than this from every point are left blank (NaN), in the points' unit.",
            above=0,
            label="Blank beyond",
            unset="never",
            unit="length",
        ),
    ] = None,
    positive: Annotated[
        bool, Option("Keep the image above zero, as for a concentration.", label="Keep positive")
    ] = False,
    uncertainty: Annotated[bool, Option("Also map the standard error.", label="Uncertainty map")] = False,
    progress: Progress | None = None,
) -> Result:
    """Interpolate values at scattered points onto a grid of two or three axes.

    Parameters
    ----------
    points : array_like, shape (n, ndim)
        Column i belongs to image axis i. Pixel `index` lies at ``origin + index * spacing``.
    values : array_like, shape (n,)
        Points with NaN in them or in their value are left out, as are those with a code such as -9999.

    Returns
    -------
    Result
        ``scores["held_back_error"]`` is the root mean square error of predicting held-out points, which lie
        as far from the training points as the pixels among them do.

    References
    ----------
    This is kriging [1]_ with an unknown mean, as described under "Scattered points" in docs/methods.md.

    .. [1] M. L. Stein, "Interpolation of Spatial Data: Some Theory for Kriging", Springer, 1999.
       :doi:`10.1007/978-1-4612-1494-6`

    Examples
    --------
    >>> grid_points([[0, 0], [0, 2], [2, 0]], [0.0, 2.0, 4.0], shape=(2, 3)).image.round(3) + 0
    array([[0., 1., 2.],
           [4., 5., 6.]])
    """
    from ._cross_validation import ErrorModel, PointDataset, decode_blend, encode_blend, fit_models
    from ._neighbours import estimate_gap, select_inside_hull, thin_points

    measured = as_numbers(values, "the values")
    positions, point_values, notes = select_valid_points(as_numbers(points, "the points"), measured)
    floor = _positive_floor(point_values) if positive else None
    if geographic:
        notes += check_degrees(positions)
    positions, grid = _MetricGrid.from_options(positions, shape, origin, spacing, bool(geographic))
    _check_distances(positions, grid.map_grid, length)
    unmerged_tree, tree, point_values, merge = _merge_near_duplicates(
        positions, point_values, grid, merge, notes
    )
    gap = estimate_gap(tree) if gap is None else gap
    shown = _find_shown_pixels(grid, unmerged_tree, max_distance, subprogress(progress, 0, 0.05))
    positions = tree.data
    pixels = grid.map_grid.sample(shown, SAMPLE_PIXELS) * grid.scales
    level = float(point_values.mean())
    scale = float(point_values.std()) or 1.0
    dataset = PointDataset(
        tree,
        (point_values - level) / scale,
        thin_points(positions, gap),
        pixels,
        select_inside_hull(positions, pixels),
    )

    stretch = stretch and per_axis(stretch, tree.m, "stretch")
    given = {"kernel": kernel, "length": length, "nugget": nugget, "angle": angle, "stretch": stretch}
    models = fit_models(dataset, given, stage("Tuning by cross-validation", progress, 0.05, 0.4))
    blend = blend or encode_blend(models)
    models = decode_blend(models[0][1], blend)
    errors = ErrorModel(dataset, models)

    gridding = stage("Gridding", progress, 0.4, 0.7 if uncertainty else 1)
    image = _interpolate_blend(dataset, models, grid, gridding) * scale + level
    if floor is not None:
        image = np.maximum(image, floor)
    image[~shown] = np.nan
    notes += _collect_warnings(dataset, errors, image, point_values)

    maps = {}
    dtype = float_type(measured.dtype)
    if uncertainty:
        standard_errors = scale * grid.evaluate(
            errors.standard_errors, stage("Mapping the uncertainty", progress, 0.7, 1)
        )
        maps["uncertainty"] = np.where(shown, standard_errors, np.nan).astype(dtype)
    chosen = grid.map_grid._asdict() | models[0][1]._asdict()
    chosen |= {"blend": blend, "merge": merge, "gap": gap, "geographic": bool(geographic)}
    scores = {"held_back_error": errors.holdout_error * scale}
    return Result(image.astype(dtype, copy=False), chosen, scores, maps, tuple(notes))


class _MetricGrid(NamedTuple):
    """The map's pixels, and for each axis the factor from its coordinate to a distance."""

    map_grid: MapGrid
    scales: np.ndarray

    @classmethod
    def from_options(
        cls,
        positions: np.ndarray,
        shape: int | tuple[int, ...] | None,
        origin: Numbers,
        spacing: Numbers,
        geographic: bool,
    ) -> tuple[np.ndarray, "_MetricGrid"]:
        """Return the positions, with any longitudes unwrapped, and the grid that the options give for them."""
        scales = np.ones(positions.shape[1])
        if geographic:
            scales[-1] = east_scale(positions[:, -2])
            positions, map_grid = resolve_geographic_grid(positions, shape, origin, spacing, scales)
        else:
            map_grid = resolve_grid(positions, shape, origin, spacing, scales)
        sizes = " x ".join(f"{n:,}" for n in map_grid.shape)
        require_memory(48.0 * math.prod(map_grid.shape), f"A grid of {sizes}", "choose a smaller shape")
        return positions, cls(map_grid, scales)

    @property
    def steps(self) -> np.ndarray:
        return self.scales * self.map_grid.spacing

    def evaluate(self, function: Callable[[np.ndarray], np.ndarray], progress: Progress) -> np.ndarray:
        """Return the image of a function of positions, which are measured from the first pixel."""
        parts = run_chunks(
            lambda a, b: function(self.map_grid.offsets(np.arange(a, b)) * self.scales),
            math.prod(self.map_grid.shape),
            chunk=4096,
            progress=progress,
        )
        return np.concatenate(parts).reshape(self.map_grid.shape)


def _check_distances(positions: np.ndarray, map_grid: MapGrid, length: float | None) -> None:
    """Refuse distances whose squares overflow, in the points' unit or in that of the kernel's length."""
    extents = [size * step for size, step in zip(map_grid.shape, map_grid.spacing, strict=True)]
    reach = max(float(np.abs(positions - map_grid.origin).max()), *extents)
    if not reach / min(length or 1.0, 1.0) < _MAX_DISTANCE:
        raise InputError(
            f"The points and the grid span {reach:.3g}, too far to compute distances; "
            "check the coordinates, origin, spacing and length."
        )


def _positive_floor(point_values: np.ndarray) -> float:
    """Return the lower limit of a positive map. The truth is not negative, so clipping brings a pixel nearer."""
    if point_values.min() < 0:
        raise InputError(
            f"{np.sum(point_values < 0):,} values are negative, down to {point_values.min():g}; "
            "correct them, or turn `positive` off."
        )
    return float(point_values.min()) / 2


def _merge_near_duplicates(
    positions: np.ndarray, point_values: np.ndarray, grid: _MetricGrid, merge: float | None, notes: Notes
) -> "tuple[cKDTree, cKDTree, np.ndarray, float]":
    """Average points that nearly coincide, and measure all positions from the first pixel.

    Return the trees of the positions before and after merging, the merged values, and the merge distance.
    """
    from scipy.spatial import cKDTree

    from ._neighbours import choose_merge_distance, merge_points

    count = len(positions)
    positions, point_values = merge_duplicates(positions, point_values)
    positions = (positions - grid.map_grid.origin) * grid.scales
    tree = unmerged_tree = cKDTree(positions, balanced_tree=False)
    if merge is None:
        merge = choose_merge_distance(tree, float(grid.steps.min()))
    if merge:
        positions, point_values = merge_points(positions, point_values, merge)
        tree = cKDTree(positions, balanced_tree=False)
    if len(positions) < count:
        where = f"lie within about {merge:g} of another" if merge else "repeat another's position"
        notes.note(
            "duplicates-averaged", f"{count - len(positions):,} points {where}; their values were averaged."
        )
    return unmerged_tree, tree, point_values, merge


def _find_shown_pixels(
    grid: _MetricGrid, unmerged_tree: "cKDTree", max_distance: float | None, progress: Progress
) -> np.ndarray:
    """Return which pixels lie near enough to a point to be shown."""
    if max_distance is None:
        return np.broadcast_to(True, grid.map_grid.shape)
    shown = grid.evaluate(lambda pixels: unmerged_tree.query(pixels)[0] <= max_distance, progress)
    if not shown.any():
        raise InputError(f"No pixel lies within {max_distance:g} of a point; give a larger `max_distance`.")
    return shown


def _interpolate_blend(
    dataset: "PointDataset", models: "Blend", grid: _MetricGrid, progress: Progress
) -> np.ndarray:
    """Return the average of the models' maps of the standardized values."""
    from ._partition_of_unity import interpolate

    image = np.zeros(grid.map_grid.shape)
    positions = dataset.tree.data
    for (weight, model), report in with_progress(models, progress):
        image += weight * interpolate(
            model, positions, dataset.values, dataset.subsets, image.shape, grid.steps, report
        )
    return image


def _collect_warnings(
    dataset: "PointDataset", errors: "ErrorModel", image: np.ndarray, point_values: np.ndarray
) -> list[Diagnostic]:
    """Return the warnings. One about the fit displaces those about the layout, unless they name a likely cause."""
    tree = dataset.tree
    pixels = dataset.pixels
    about_fit = fit_warnings(tree.n, errors.holdout_error, errors.standard_errors(pixels))
    about_layout = layout_warnings(tree.data, tree.query(pixels)[0]) if np.ptp(point_values) else []
    if about_fit:
        about_layout = [warning for warning in about_layout if warning.code == "stray-points"]
    return [*about_fit, *about_layout, *range_warnings(image, point_values)]
