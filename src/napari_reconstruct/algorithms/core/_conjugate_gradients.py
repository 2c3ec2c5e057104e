"""The one conjugate-gradient solver."""

from collections.abc import Callable, Iterator

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    normal: Operator,
    right_side: np.ndarray,
    *,
    steps: int,
    start: np.ndarray | None = None,
    precondition: Operator | None = None,
    tolerance: float = 1e-6,
) -> Iterator[np.ndarray]:
    """Yield the iterates for ``normal(x) = right_side``, with `normal` Hermitian and positive semidefinite.

    The caller reports progress between steps, and may stop early. At least one iterate comes, each a new
    array. They end when the residual has fallen to `tolerance` times the right side.
    """
    x = np.zeros_like(right_side) if start is None else start
    residual = right_side if start is None else right_side - normal(start)
    small = tolerance**2 * inner(right_side, right_side)
    direction, size = np.zeros_like(right_side), 1.0
    for step in range(max(steps, 1)):
        scaled = residual if precondition is None else precondition(residual)
        size, size_before = inner(residual, scaled), size
        direction = scaled + (size / size_before) * direction
        response = normal(direction)
        curvature = inner(direction, response)
        if steps == 0 or size <= 0 or curvature <= 0:
            if step == 0:
                yield x.copy()
            return
        x = x + (size / curvature) * direction
        residual = residual - (size / curvature) * response
        yield x
        if inner(residual, residual) <= small:
            return


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Return the real part of the inner product of two arrays, summed in double precision.

    BLAS would leave its threads spinning on the cores that the operator needs next.
    """
    a, b = (np.ravel(v).view(v.real.dtype) for v in (a, b))
    return float(np.einsum("i,i->", a, b, dtype=np.float64))
