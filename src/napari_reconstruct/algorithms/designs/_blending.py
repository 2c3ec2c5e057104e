"""Blending designs (sparse unions of grids) and their spline interpolant, after G. Wahba (1978)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    DEGREES,
    InputError,
    Option,
    as_numbers,
    check_options,
    complete_docstring,
    float_type,
    per_axis,
    require_memory,
)

if TYPE_CHECKING:
    from scipy.interpolate import NdBSpline

Base = Annotated[
    int,
    Option(
        "The coarsest grid has n points along each side; each finer one has n times as many.",
        minimum=1,
        label="Coarsest grid",
    ),
]
Level = Annotated[
    int,
    Option("0 is a full grid. Each level more needs fewer points for a smooth image.", minimum=0, maximum=20),
]
_Order = Annotated[
    int,
    Option(
        "The splines' degree: 1 is linear and 3 cubic.",
        minimum=1,
        maximum=5,
        label="Interpolation",
        shown=DEGREES,
    ),
]
_Boundary = Literal["free", "periodic", "zero"]


def design_size(n: int, level: int) -> int:
    """Return the number of points of a design."""
    return (level + 1) * n ** (level + 2) - level * n ** (level + 1)


@complete_docstring
class BlendingDesign:
    """The union of the grids of ``n^j`` by ``n^(level + 2 - j)`` points, for j from 1 to level + 1.

    A grid of M points has its nodes at i / M, for i from 1 to M.

    Attributes
    ----------
    points : ndarray, shape (N, 2)
        In the unit square. Column i belongs to image axis i.

    References
    ----------
    .. [1] G. Wahba, "Interpolating Surfaces: High Order Convergence Rates and Their Associated Designs,
       with Application to X-Ray Image Reconstruction", Technical Report 523, Department of Statistics,
       University of Wisconsin, 1978.

    Examples
    --------
    >>> design = BlendingDesign(5, 1)
    >>> len(design.points)
    225
    >>> design.interpolate(design.points @ [4, 8], (2, 2)).round(6)
    array([[3., 7.],
           [5., 9.]])
    """

    @check_options
    def __init__(self, n: Base, level: Level) -> None:
        require_memory(80 * min(design_size(n, level), 10**30), "This design", "choose a smaller n or level")
        self.n = n
        self.level = level
        self._finest = n ** (level + 1)
        self._keys = np.unique(np.concatenate([self._grid_keys(sizes).ravel() for _, sizes in self._terms()]))
        self.points = (np.stack(np.divmod(self._keys, self._finest), axis=1) + 1) / self._finest
        self.points.flags.writeable = False

    @property
    def error_bound(self) -> float:
        """The report's bound on the largest error of linear blending, up to a constant of the function."""
        return (2 + self.level + (self.level + 1) / self.n) / self.n ** ((self.level + 1) / 2)

    @check_options
    def interpolate(
        self,
        values: ArrayLike,
        shape: Annotated[int | tuple[int, ...], Option("The image's rows and columns.", minimum=1)],
        *,
        order: _Order = 1,
        boundary: _Boundary | tuple[_Boundary, _Boundary] = "free",
    ) -> np.ndarray:
        """Return the blending interpolant as an image.

        Parameters
        ----------
        values : array_like, shape (N,)
            One for each of the design's `points`. A NaN value is taken from the nearest points.
        boundary : {'free', 'periodic', 'zero'} or a pair of them, default 'free'
            No node lies at 0. There the interpolant, for both axes or for each, extrapolates the last segment
            (free), repeats the value at 1 (periodic), or is zero.

        Returns
        -------
        ndarray
            The interpolant at ``(index + 0.5) / shape``.

        References
        ----------
        Equation (2.6a) of [1]_.

        .. [1] G. Wahba, "Interpolating Surfaces: High Order Convergence Rates and Their Associated Designs,
           with Application to X-Ray Image Reconstruction", Technical Report 523, Department of Statistics,
           University of Wisconsin, 1978.

        Examples
        --------
        >>> design = BlendingDesign(3, 1)
        >>> design.interpolate(design.points[:, 1], (1, 4)).round(6)
        array([[0.125, 0.375, 0.625, 0.875]])
        """
        from scipy.interpolate import BSpline

        shape = per_axis(shape, 2, "shape")
        require_memory(24.0 * shape[0] * shape[1], "This image", "choose a smaller shape")
        image = np.zeros(shape)
        for spline in self._fit_splines(values, order, boundary):
            down, across = (
                BSpline.design_matrix((np.arange(n) + 0.5) / n, t, k, extrapolate=True)
                for n, t, k in zip(shape, spline.t, spline.k, strict=True)
            )
            # Multiply in the order with the smaller intermediate.
            if shape[0] * spline.c.shape[1] < shape[1] * len(spline.c):
                image += down @ spline.c @ across.T
            else:
                image += down @ (spline.c @ across.T)
        return image.astype(float_type(np.asarray(values).dtype), copy=False)

    @check_options
    def evaluate(
        self,
        values: ArrayLike,
        points: ArrayLike,
        *,
        order: _Order = 1,
        boundary: _Boundary | tuple[_Boundary, _Boundary] = "free",
    ) -> np.ndarray:
        """Return the interpolant of `interpolate` at any points.

        Parameters
        ----------
        values : array_like, shape (N,)
            One for each of the design's `points`. A NaN value is taken from the nearest points.
        points : array_like, shape (m, 2)
            Positions in the unit square.
        boundary : {'free', 'periodic', 'zero'} or a pair of them, default 'free'
            As for `interpolate`.

        Returns
        -------
        ndarray, shape (m,)
            The interpolant at each.

        References
        ----------
        Equation (2.6a) of [1]_.

        .. [1] G. Wahba, "Interpolating Surfaces: High Order Convergence Rates and Their Associated Designs,
           with Application to X-Ray Image Reconstruction", Technical Report 523, Department of Statistics,
           University of Wisconsin, 1978.

        Examples
        --------
        >>> design = BlendingDesign(3, 1)
        >>> design.evaluate(design.points.prod(axis=1), [[0.5, 0.3]]).round(6)
        array([0.15])
        """
        places = as_numbers(points, "the points").astype(float)
        if places.shape[-1:] != (2,):
            raise InputError(f"The points have shape {places.shape}; give two coordinates for each.")
        return np.sum([spline(places) for spline in self._fit_splines(values, order, boundary)], axis=0)

    def _terms(self) -> Iterator[tuple[int, tuple[int, int]]]:
        """Yield the sign and the size of each grid in equation (2.6a), whose first sum runs to level + 1."""
        for sign, total in ((1, self.level + 2), (-1, self.level + 1)):
            for j in range(1, total):
                yield sign, (self.n**j, self.n ** (total - j))

    def _grid_keys(self, sizes: tuple[int, int]) -> np.ndarray:
        """Return the flat indices, in the finest full grid, of the nodes of the grid of these sizes."""
        down, across = (np.arange(1, m + 1) * (self._finest // m) - 1 for m in sizes)
        return down[:, np.newaxis] * self._finest + across

    def _fit_splines(
        self, values: ArrayLike, order: int, boundary: str | tuple[str, str]
    ) -> Iterator["NdBSpline"]:
        """Yield the signed tensor-product spline of each grid. Their sum is the interpolant."""
        from scipy.interpolate import NdBSpline

        measured = self._fill_missing(values)
        ends = (boundary, boundary) if isinstance(boundary, str) else per_axis(boundary, 2, "boundary")
        if not set(ends) <= {"free", "periodic", "zero"}:
            raise InputError(f"`boundary` is {boundary!r}; choose free, periodic or zero.")
        for sign, sizes in self._terms():
            coefficients = sign * measured[np.searchsorted(self._keys, self._grid_keys(sizes))]
            row_knots, coefficients, row_degree = _fit_columns(coefficients, order, ends[0])
            column_knots, coefficients, column_degree = _fit_columns(coefficients.T, order, ends[1])
            yield NdBSpline((row_knots, column_knots), coefficients.T, (row_degree, column_degree))

    def _fill_missing(self, values: ArrayLike) -> np.ndarray:
        """Return the values as floats, with each NaN replaced by the mean of the two nearest points."""
        from scipy.spatial import cKDTree

        measured = as_numbers(values, "the values").astype(float)
        if measured.shape != (len(self.points),):
            raise InputError(
                f"The values have shape {measured.shape}; "
                f"give one for each of the design's {len(self.points):,} points."
            )
        known = np.isfinite(measured)
        if not known.any():
            raise InputError("No point of the design has a value; fill in the measurements first.")
        if not known.all():
            near = cKDTree(self.points[known]).query(self.points[~known], [1, min(2, known.sum())])[1]
            measured[~known] = measured[known][near].mean(axis=1)
        return measured


def _fit_columns(columns: np.ndarray, order: int, boundary: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the knots, coefficients and degree of the splines through each column."""
    from scipy.interpolate import make_interp_spline

    nodes = np.arange(len(columns) + 1) / len(columns)
    if boundary == "free" and len(columns) > 1:
        nodes = nodes[1:]
    else:
        columns = np.vstack([columns[-1] * (boundary != "zero"), columns])
    degree = min(order, len(nodes) - 1)
    spline = make_interp_spline(
        nodes, columns, degree, bc_type="periodic" if boundary == "periodic" and degree > 1 else None
    )
    return spline.t, spline.c, degree
