"""The public function that grids scattered values."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Caution,
    InputError,
    Option,
    Progress,
    Result,
    as_numbers,
    countable,
    float_type,
    operation,
    per_axis,
    require_memory,
    span,
)

_Numbers = float | tuple[float, ...] | None

_PROBES = 1000  # pixels at which the likely error is looked at
_UNINFORMED = 0.5  # of the values' standard deviation, as a likely error


@operation
def grid_points(
    points: ArrayLike,
    values: ArrayLike,
    *,
    shape: Annotated[
        int | tuple[int, ...] | None, Option("The image's size in pixels, as in 256,256.", minimum=1)
    ] = None,
    origin: Annotated[
        _Numbers, Option("Where the first pixel lies. By default the image spans the points.", advanced=True)
    ] = None,
    spacing: Annotated[_Numbers, Option("The distance between pixels.", above=0, advanced=True)] = None,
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
        Option("auto tries the Matern kernels (rough to smooth), the Gaussian and the thin plate."),
    ] = "auto",
    length: Annotated[
        float | None,
        Option("How far a point's influence reaches, in the points' unit.", above=0, advanced=True),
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
        _Numbers,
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
    uncertainty: Annotated[bool, Option("Also map the standard error.", label="Uncertainty map")] = False,
    progress: Progress | None = None,
) -> Result:
    """Interpolate values at scattered points onto a grid of two or three axes.

    Parameters
    ----------
    points : array_like, shape (n, ndim)
        Column i belongs to image axis i. Pixel `index` lies at ``origin + index * spacing``.
    values : array_like, shape (n,)
        Points with NaN in them or in their value are left out.

    Returns
    -------
    Result
        ``scores["held_back_error"]`` is the root mean square error of predicting a point from the others.

    Examples
    --------
    >>> grid_points([[0, 0], [0, 2], [2, 0]], [0.0, 2.0, 4.0], shape=(2, 3)).image.round(3) + 0
    array([[0., 1., 2.],
           [4., 5., 6.]])
    """
    from ._patches import interpolate, variance_map
    from ._tuning import tune

    measured = as_numbers(values, "the values")
    places, heights, notes = _distinct(as_numbers(points, "the points"), measured)
    shape, origin, spacing = _grid(places, shape, origin, spacing)
    require_memory(
        32.0 * math.prod(shape), f"A grid of {' x '.join(f'{n:,}' for n in shape)}", "choose a smaller shape"
    )
    places, steps = places - origin, np.array(spacing)
    level, unit = float(heights.mean()), float(heights.std()) or 1.0
    given = {"kernel": kernel, "length": length, "nugget": nugget, "angle": angle}
    fit = tune(
        places,
        (heights - level) / unit,
        given | {"stretch": stretch and per_axis(stretch, len(shape), "stretch")},
        span(progress, 0, 0.4),
    )
    if len(places) < 8:
        notes.append(
            Caution(f"{len(places)} points are too few to tune a kernel on, so the error is a rough guess.")
        )
    elif fit.error > 0.9:
        notes.append(
            Caution(
                "Neighbouring points say almost nothing about each other, so the image is little more than their mean."
            )
        )
    else:
        coarse = tuple(min(n, round(_PROBES ** (1 / len(shape)))) for n in shape)
        strides = (np.array(shape) - 1) / np.maximum(np.array(coarse) - 1, 1)
        spread = np.sqrt(
            fit.sill * variance_map(fit.model, places, coarse, steps * strides, span(progress, 0.4, 0.4))
        )
        if (far := float(np.mean(spread > max(_UNINFORMED, 2 * fit.error)))) > 0.05:
            notes.append(
                Caution(
                    f"{far:.0%} of the image lies too far from every point for the values to tell much; "
                    "the uncertainty map shows where."
                )
            )
    end, dtype = 0.7 if uncertainty else 1.0, float_type(measured.dtype)
    image = interpolate(fit.model, places, (heights - level) / unit, shape, steps, span(progress, 0.4, end))
    maps = {}
    if uncertainty:
        variance = variance_map(fit.model, places, shape, steps, span(progress, end, 1))
        maps["uncertainty"] = (unit * np.sqrt(fit.sill * variance)).astype(dtype)
    chosen = {"shape": shape, "origin": origin, "spacing": spacing, **fit.model._asdict()}
    scores = {"held_back_error": fit.error * unit}
    return Result((image * unit + level).astype(dtype, copy=False), chosen, scores, maps, tuple(notes))


def _distinct(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the usable points, with those in one place merged into their mean."""
    if points.ndim != 2 or points.shape[1] > 3:
        raise InputError(
            f"The points have shape {points.shape}; give one row of 2 or 3 coordinates for each."
        )
    if values.size != len(points) or values.size not in (*values.shape, 1):
        raise InputError(
            f"There are {len(points):,} points but values of shape {values.shape}; give one for each."
        )
    usable, notes = np.isfinite(points).all(axis=1) & np.isfinite(values.ravel()), []
    if not usable.any():
        raise InputError("No point has both coordinates and a value; check the columns.")
    if not usable.all():
        notes.append(f"{np.sum(~usable):,} points lack a coordinate or a value and were left out.")
    points, values = points[usable].astype(float), values.ravel()[usable].astype(float)
    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[order]
    first = np.flatnonzero(np.concatenate([[True], np.diff(points, axis=0).any(axis=1)]))
    if first.size < len(points):
        notes.append(
            f"{len(points) - first.size:,} points repeat another's position; their values were averaged."
        )
    return points[first], np.add.reduceat(values, first) / np.diff(first, append=len(points)), notes


def _grid(
    points: np.ndarray, shape: int | tuple[int, ...] | None, origin: _Numbers, spacing: _Numbers
) -> tuple[tuple[int, ...], tuple[float, ...], tuple[float, ...]]:
    """Complete the grid so that its outer pixel centres lie on the outermost points."""
    ndim = points.shape[1]
    start = points.min(axis=0) if origin is None else np.array(per_axis(origin, ndim, "origin"), float)
    extent = np.maximum(points.max(axis=0) - start, 0)
    if spacing is not None:
        steps = np.array(per_axis(spacing, ndim, "spacing"), float)
    elif shape is not None:
        steps = extent / np.maximum(np.array(per_axis(shape, ndim, "shape")) - 1, 1)
        steps[steps == 0] = steps.max() or 1.0
    else:
        steps = np.full(ndim, extent.max() / (255 if ndim < 3 else 63) or 1.0)
    if shape is None:
        shape = tuple(
            math.ceil(countable(length / step, "choose a wider spacing") - 1e-9) + 1
            for length, step in zip(extent.tolist(), steps.tolist(), strict=True)
        )
    return per_axis(shape, ndim, "shape"), tuple(start.tolist()), tuple(steps.tolist())
