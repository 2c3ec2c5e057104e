"""Solvers for the many small systems of local fits, where a call into LAPACK would cost more than the work.

They work in place on the leading `n` rows and columns of scratch arrays.
"""

import math

import numpy as np

from ._compiled import compiled


@compiled
def cholesky(matrix: np.ndarray, n: int) -> bool:
    """Replace the lower triangle by its Cholesky factor. Return False unless it is positive definite."""
    for j in range(n):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        if not pivot > 0.0:
            return False
        matrix[j, j] = math.sqrt(pivot)
        for i in range(j + 1, n):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j]
    return True


@compiled
def cholesky_solve(factor: np.ndarray, vector: np.ndarray, n: int) -> None:
    """Replace `vector` by the solution of the system that `cholesky` factored."""
    for i in range(n):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]
    for i in range(n - 1, -1, -1):
        solved = vector[i] / factor[i, i]
        vector[i] = solved
        for k in range(i):
            vector[k] -= factor[i, k] * solved
