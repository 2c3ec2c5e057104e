"""The public function that grids scattered values."""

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
from ._diagnostics import distinct, doubts_of_fit, doubts_of_layout, doubts_of_range, usable
from ._map_grid import MapGrid, Numbers, check_degrees, east_scale, lattice_for, on_globe

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

    from ._cross_validation import Blend, Errors, Survey

_FARTHEST = 1e150  # whose square double precision still holds
_PIXELS = 4000  # that stand for the map in tuning and in warnings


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
            "Where the first pixel lies. By default the image spans the points.", advanced=True, unit="length"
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
        Option("auto weighs the Matern kernels (rough to smooth), the Gaussian and the thin plate."),
    ] = "auto",
    length: Annotated[
        float | None,
        Option(
            "How far a point's influence reaches, in the points' unit.", above=0, advanced=True, unit="length"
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
            "How far the anisotropy is turned, from the last but one axis to the last.",
            angle=True,
            advanced=True,
        ),
    ] = None,
    blend: Annotated[
        tuple[float, ...] | None,
        Option(
            "Further kernels to average with: a share, a length and a nugget for each of matern12, matern32, "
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
        ``scores["held_back_error"]`` is the root mean square error of predicting points that are held back
        as far from the others as the pixels among them lie.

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
    from ._cross_validation import Errors, Survey, blend_option, blended, tune
    from ._neighbours import among, gap_width, thinned

    measured = as_numbers(values, "the values")
    places, heights, notes = usable(as_numbers(points, "the points"), measured)
    floor = _floor_of(heights) if positive else None
    notes += check_degrees(places) if geographic else []
    places, grid = _Grid.about(places, shape, origin, spacing, bool(geographic))
    _check_distances(places, grid.lattice, length)
    stations, tree, heights, merge = _without_twins(places, heights, grid, merge, notes)
    gap = gap_width(tree) if gap is None else gap
    shown = _within_reach(grid, stations, max_distance, subprogress(progress, 0, 0.05))
    places, pixels = tree.data, grid.lattice.sample(shown, _PIXELS) * grid.scales
    level, unit = float(heights.mean()), float(heights.std()) or 1.0
    survey = Survey(tree, (heights - level) / unit, thinned(places, gap), pixels, among(places, pixels))

    stretch = stretch and per_axis(stretch, tree.m, "stretch")
    given = {"kernel": kernel, "length": length, "nugget": nugget, "angle": angle, "stretch": stretch}
    models = tune(survey, given, stage("Tuning on held-back points", progress, 0.05, 0.4))
    blend = blend or blend_option(models)
    models = blended(models[0][1], blend)
    errors = Errors(survey, models)

    image = (
        _gridded(survey, models, grid, stage("Gridding", progress, 0.4, 0.7 if uncertainty else 1)) * unit
        + level
    )
    if floor is not None:
        image = np.maximum(image, floor)
    image[~shown] = np.nan
    notes += _doubts(survey, errors, image, heights)

    maps, dtype = {}, float_type(measured.dtype)
    if uncertainty:
        spread = unit * grid.at_every_pixel(errors.at, stage("Mapping the uncertainty", progress, 0.7, 1))
        maps["uncertainty"] = np.where(shown, spread, np.nan).astype(dtype)
    chosen = grid.lattice._asdict() | models[0][1]._asdict()
    chosen |= {"blend": blend, "merge": merge, "gap": gap, "geographic": bool(geographic)}
    scores = {"held_back_error": errors.held_back * unit}
    return Result(image.astype(dtype, copy=False), chosen, scores, maps, tuple(notes))


class _Grid(NamedTuple):
    """The map's pixels, and for each axis the factor from its coordinate to a distance."""

    lattice: MapGrid
    scales: np.ndarray

    @classmethod
    def about(
        cls,
        places: np.ndarray,
        shape: int | tuple[int, ...] | None,
        origin: Numbers,
        spacing: Numbers,
        geographic: bool,
    ) -> tuple[np.ndarray, "_Grid"]:
        """Return the places, with any longitudes unwrapped, and the grid that the options leave for them."""
        scales = np.ones(places.shape[1])
        if geographic:
            scales[-1] = east_scale(places[:, -2])
            places, lattice = on_globe(places, shape, origin, spacing, scales)
        else:
            lattice = lattice_for(places, shape, origin, spacing, scales)
        sizes = " x ".join(f"{n:,}" for n in lattice.shape)
        require_memory(48.0 * math.prod(lattice.shape), f"A grid of {sizes}", "choose a smaller shape")
        return places, cls(lattice, scales)

    @property
    def steps(self) -> np.ndarray:
        return self.scales * self.lattice.spacing

    def at_every_pixel(self, function: Callable[[np.ndarray], np.ndarray], progress: Progress) -> np.ndarray:
        """Return the image of a function of places, which are distances from the first pixel."""
        parts = run_chunks(
            lambda a, b: function(self.lattice.offsets(np.arange(a, b)) * self.scales),
            math.prod(self.lattice.shape),
            chunk=4096,
            progress=progress,
        )
        return np.concatenate(parts).reshape(self.lattice.shape)


def _check_distances(places: np.ndarray, lattice: MapGrid, length: float | None) -> None:
    """Searches for neighbours square distances, in the points' unit and in that of the kernel's length."""
    extents = [size * step for size, step in zip(lattice.shape, lattice.spacing, strict=True)]
    reach = max(float(np.abs(places - lattice.origin).max()), *extents)
    if not reach / min(length or 1.0, 1.0) < _FARTHEST:
        raise InputError(
            f"The points and the grid span {reach:.3g}, too far to compute distances; "
            "check the coordinates, origin, spacing and length."
        )


def _floor_of(heights: np.ndarray) -> float:
    """Return the least value of a positive map. The truth is not below zero, so it only brings a pixel nearer."""
    if heights.min() < 0:
        raise InputError(
            f"{np.sum(heights < 0):,} values are negative, down to {heights.min():g}; "
            "correct them, or turn `positive` off."
        )
    return float(heights.min()) / 2


def _without_twins(
    places: np.ndarray, heights: np.ndarray, grid: _Grid, merge: float | None, notes: Notes
) -> "tuple[cKDTree, cKDTree, np.ndarray, float]":
    """Average points that nearly coincide, and measure all places from the first pixel.

    Return the places before and after that, the values after it, and the distance that counted as near.
    """
    from scipy.spatial import cKDTree

    from ._neighbours import merged, twin_distance

    count = len(places)
    places, heights = distinct(places, heights)
    places = (places - grid.lattice.origin) * grid.scales
    tree = stations = cKDTree(places, balanced_tree=False)
    if merge is None:
        merge = twin_distance(tree, float(grid.steps.min()))
    if merge:
        places, heights = merged(places, heights, merge)
        tree = cKDTree(places, balanced_tree=False)
    if len(places) < count:
        where = f"lie within about {merge:g} of another" if merge else "repeat another's position"
        notes.note(
            "duplicates-averaged", f"{count - len(places):,} points {where}; their values were averaged."
        )
    return stations, tree, heights, merge


def _within_reach(grid: _Grid, stations: "cKDTree", reach: float | None, progress: Progress) -> np.ndarray:
    """Return which pixels lie near enough to a point to be shown."""
    if reach is None:
        return np.broadcast_to(True, grid.lattice.shape)
    shown = grid.at_every_pixel(lambda pixels: stations.query(pixels)[0] <= reach, progress)
    if not shown.any():
        raise InputError(f"No pixel lies within {reach:g} of a point; give a larger `max_distance`.")
    return shown


def _gridded(survey: "Survey", models: "Blend", grid: _Grid, progress: Progress) -> np.ndarray:
    """Return the average of the models' maps of the standardised values."""
    from ._partition_of_unity import interpolate

    image, places = np.zeros(grid.lattice.shape), survey.tree.data
    for (share, model), report in with_progress(models, progress):
        image += share * interpolate(
            model, places, survey.values, survey.subsets, image.shape, grid.steps, report
        )
    return image


def _doubts(survey: "Survey", errors: "Errors", image: np.ndarray, heights: np.ndarray) -> list[Diagnostic]:
    """Return the warnings. Beside one about the fit, only those about the layout stay that name a likely cause."""
    tree, pixels = survey.tree, survey.pixels
    of_fit = doubts_of_fit(tree.n, errors.held_back, errors.at(pixels))
    of_layout = doubts_of_layout(tree.data, tree.query(pixels)[0]) if np.ptp(heights) else []
    return [
        *of_fit,
        *(note for note in of_layout if not of_fit or note.code == "stray-points"),
        *doubts_of_range(image, heights),
    ]
