"""Cholesky's method for matrices with zeros far from the diagonal.

On hundreds of small systems BLAS's threads cost more than they give, and a hundred times more on a busy machine.
"""

import math

import numpy as np

from ..core import compiled


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("ij,j->i", matrix, vector)


@compiled
def factored(matrix: np.ndarray, price: np.ndarray, weight: float, factor: np.ndarray) -> np.ndarray:
    """Write the lower factor of ``matrix + weight * price`` into the lower half of `factor`, and return that.

    What a singular sum leaves open is kept small. No array is made, since fresh memory costs more than the sums.
    """
    n = len(matrix)
    ridge = max(1e-12 * (np.trace(matrix) + weight * np.trace(price)) / n, 1e-100)
    for i in range(n):
        for j in range(np.uint64(i + 1)):
            factor[i, j] = matrix[i, j] + weight * price[i, j]
        first = 0
        while first < i and factor[i, first] == 0:
            first += 1
        for j in range(first, i + 1):
            total = factor[i, j]
            for k in range(np.uint64(first), np.uint64(j)):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else math.sqrt(max(total, 0.0) + ridge)
    return factor
