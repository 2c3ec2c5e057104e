"""Matrices and pairs of functions as operators, and the tests that a user's operator must pass."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Diagnostic, InputError, as_numbers, make_warning
from ._conjugate_gradients import inner_product
from ._constants import INEXACT_OPERATOR, WRONG_ADJOINT
from ._noise import rms
from ._operators import LinearOperator


@dataclass(frozen=True, eq=False)
class FunctionOperator(LinearOperator):
    """An operator from its two functions, which get arrays of the right shape, and real ones if it `is_real`.

    `list_groups` gives the default `groups` of `solve`.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    apply_adjoint: Callable[[np.ndarray], np.ndarray]
    image_shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    is_real: bool
    list_groups: Callable[[], np.ndarray | None] = lambda: None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image_shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._call(self.apply, image, "the image", self.image_shape).reshape(self.data_shape)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._call(self.apply_adjoint, data, "the data", self.data_shape).reshape(self.image_shape)

    def _call(
        self, function: Callable[[np.ndarray], Any], given: Any, name: str, shape: tuple[int, ...]
    ) -> np.ndarray:
        values = as_numbers(given, name, allow_complex=True)
        if values.shape != shape:
            raise InputError(
                f"The shape of {name} is {values.shape} but the operator's is {shape}; give them one shape."
            )
        if self.is_real and np.iscomplexobj(values):
            return np.asarray(function(values.real.copy()) + 1j * function(values.imag.copy()))
        return np.asarray(function(values.astype(np.result_type(values.dtype, np.float32), copy=False)))


def as_operator(
    operator: Any, shape: int | tuple[int, ...] | None, data_shape: tuple[int, ...]
) -> LinearOperator:
    """Return ours as it is, and a matrix or another library's operator as one on images of this shape."""
    from scipy import sparse
    from scipy.sparse.linalg import aslinearoperator

    if isinstance(operator, LinearOperator):
        return _reshape_flat_operator(operator, shape, data_shape)
    shape = shape or getattr(operator, "dims", None)  # as PyLops calls it
    if isinstance(operator, np.ndarray | list):
        operator = as_numbers(operator, "the matrix", allow_complex=True)
    is_matrix = isinstance(operator, np.ndarray) or sparse.issparse(operator) or hasattr(operator, "matvec")
    if not is_matrix or len(getattr(operator, "shape", ())) != 2:
        raise InputError(
            f"The operator is a {type(operator).__name__} and no matrix; give a matrix with a row for each measurement "
            "and a column for each pixel, a SciPy LinearOperator, or an instance of a subclass of our LinearOperator."
        )
    matrix = aslinearoperator(operator.tocsr() if sparse.issparse(operator) else operator)
    rows, columns = matrix.shape
    if isinstance(shape, int):
        shape = (shape, shape) if shape**2 == columns else (shape,)
    shape = shape or (columns,)
    if (math.prod(data_shape), math.prod(shape)) != (rows, columns):
        raise InputError(
            f"The matrix is {rows:,} x {columns:,}, but there are {math.prod(data_shape):,} measurements and "
            f"{math.prod(shape):,} pixels; give it a row for each measurement, and check `shape`."
        )

    def apply_adjoint(data: np.ndarray) -> np.ndarray:
        try:
            return matrix.rmatvec(data.ravel())
        except NotImplementedError:
            raise InputError("The operator has no adjoint; give it an rmatvec.") from None

    return FunctionOperator(
        lambda image: matrix.matvec(image.ravel()), apply_adjoint, shape, data_shape, matrix.dtype.kind != "c"
    )


def _reshape_flat_operator(
    operator: LinearOperator, shape: Any, data_shape: tuple[int, ...]
) -> LinearOperator:
    """Let an operator that was written for flat vectors act on images of this shape."""
    if np.size(shape) < 2 or np.shape(operator.adjoint(np.zeros(data_shape, np.float32))) != (
        math.prod(shape),
    ):
        return operator
    return FunctionOperator(
        lambda image: operator.forward(image.ravel()), operator.adjoint, shape, data_shape, False
    )


def check_operator(operator: LinearOperator, image: np.ndarray, other: np.ndarray) -> list[Diagnostic]:
    """Test on two random images that the operator is linear, and that its adjoint is the right one."""
    first = operator.forward(image)
    second = operator.forward(other)
    if not rms(first):
        raise InputError(
            "The operator gives zero for every image, or is left out wherever it does not; check it."
        )
    if rms(operator.forward(image - 2 * other) - first + 2 * second) > INEXACT_OPERATOR * rms(first):
        raise InputError(
            "The operator is not linear: it adds a constant, clips, rounds or is random; subtract any constant from "
            "the data, and leave the rest out."
        )
    # The dot-product test. Alone, random data are nearly orthogonal to everything, and would hide an error.
    data = first + second
    factors = [
        inner_product(x, operator.adjoint(data)) / inner_product(y, data)
        for x, y in ((image, first), (other, second))
    ]
    factor = max(factors, key=lambda each: abs(each - 1))
    finding = f"The adjoint does not match the operator: vdot(x, adjoint(y)) is {factor:.3g} times vdot(forward(x), y)"
    remedy = "check its scale, its complex conjugates, the flip of any kernel, and the edges"
    if not abs(factor - 1) < WRONG_ADJOINT:
        raise InputError(f"{finding}; {remedy}.")
    if abs(factor - 1) > INEXACT_OPERATOR:
        return [make_warning("adjoint-inexact", f"{finding}, so the image may be biased; {remedy}.")]
    return []
