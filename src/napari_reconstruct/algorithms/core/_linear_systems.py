"""Solvers for the many small systems of local fits, where a call of LAPACK and its threads would cost more.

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


@compiled
def pivoted_solve(matrix: np.ndarray, vector: np.ndarray, n: int) -> bool:
    """Replace `vector` by the solution, by elimination with row pivoting. Return False if there is none."""
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            if abs(matrix[i, j]) > abs(matrix[best, j]):
                best = i
        if matrix[best, j] == 0.0:
            return False
        vector[j], vector[best] = vector[best], vector[j]
        for k in range(np.uint64(j), np.uint64(n)):
            matrix[j, k], matrix[best, k] = matrix[best, k], matrix[j, k]
        for i in range(j + 1, n):
            multiplier = matrix[i, j] / matrix[j, j]
            vector[i] -= multiplier * vector[j]
            for k in range(np.uint64(j + 1), np.uint64(n)):
                matrix[i, k] -= multiplier * matrix[j, k]
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for k in range(np.uint64(i + 1), np.uint64(n)):
            total -= matrix[i, k] * vector[k]
        vector[i] = total / matrix[i, i]
    return True


@compiled
def forward_substitute(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with the factor."""
    solution = right.copy()
    for i in range(len(factor)):
        total = right[i]
        for k in range(i):
            total -= factor[i, k] * solution[k]
        solution[i] = total / factor[i, i]
    return solution


@compiled
def back_substitute(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with its transpose."""
    solution = right.copy()
    for i in range(len(factor) - 1, -1, -1):
        solution[i] = value = solution[i] / factor[i, i]
        for k in range(i):
            solution[k] -= factor[i, k] * value
    return solution
