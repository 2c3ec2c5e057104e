"""Matrices applied along one axis of an array. The Kronecker product is never formed."""

import math

import numpy as np
from scipy import sparse

from ..core import Progress, compiled, run_chunks


def along(
    matrix: np.ndarray | sparse.csr_array, array: np.ndarray, axis: int, progress: Progress | None = None
) -> np.ndarray:
    """Return the product of `matrix` with every line of `array` along `axis`, in the array's precision."""
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    lines = np.ascontiguousarray(array).reshape(math.prod(before), array.shape[axis], math.prod(after))
    count = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        dense = matrix.astype(array.dtype, copy=False)
        product = dense @ lines if lines.shape[2] > 1 else lines[..., 0] @ dense.T
        return product.reshape(*before, count, *after)
    product = np.empty((len(lines), count, lines.shape[2]), array.dtype)
    entries = (
        matrix.indptr.astype(np.uint64),
        matrix.indices.astype(np.uint64),
        matrix.data.astype(array.dtype),
    )
    work_a_row = lines.shape[2] * max(1, matrix.nnz // count)
    run_chunks(
        lambda start, stop: _multiply(start, stop, *entries, lines, product),
        len(lines) * count,
        chunk=max(1, 1_000_000 // work_a_row),
        progress=progress,
    )
    return product.reshape(*before, count, *after)


@compiled
def _multiply(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    count, width = out.shape[1:]
    for line in range(start // count, (stop - 1) // count + 1):
        for row in range(np.uint64(max(start - line * count, 0)), np.uint64(min(stop - line * count, count))):
            first, end = starts[row], starts[row + np.uint64(1)]
            if width == 1:
                total = weights.dtype.type(0)
                for e in range(first, end):
                    total += weights[e] * lines[line, columns[e], 0]
                out[line, row, 0] = total
                continue
            target = out[line, row]
            for i in range(width):
                target[i] = 0
            for e in range(first, end):
                source, weight = lines[line, columns[e]], weights[e]
                for i in range(width):
                    target[i] += weight * source[i]
