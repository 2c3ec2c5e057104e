"""Scalar fallback for the SIMD operations of `_intrinsics`, with only numba's documented features.

A vector is a named tuple, which needs no allocation. Like the originals, these check no index.
"""

import operator
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import typeof
from numba.extending import overload, register_jitable

from ._sizes import HALF_WIDTH, VECTOR_WIDTH

# Named, since numba concatenates plain tuples with +.
Vector = namedtuple("Vector", "a b c d e f g h i j k l m n o p")
_VECTOR_TYPE = typeof(Vector(*np.zeros(VECTOR_WIDTH, np.float32)))

_jitable = register_jitable(fastmath={"contract"})


def _elementwise(element: Callable[..., Any]) -> Any:
    """Turn a function that gives element i of a vector into one that takes its other arguments and gives all."""
    at = _jitable(element)

    def build(*args: Any) -> Vector:
        # numba cannot build a tuple in a loop.
        return Vector(
            at(0, *args), at(1, *args), at(2, *args), at(3, *args),
            at(4, *args), at(5, *args), at(6, *args), at(7, *args),
            at(8, *args), at(9, *args), at(10, *args), at(11, *args),
            at(12, *args), at(13, *args), at(14, *args), at(15, *args),
        )  # fmt: skip

    # Machine code is linked by name, so operations that take the same types must not share one.
    build.__qualname__ = f"{element.__name__}_vector"
    return _jitable(build)


@_elementwise
def load(i: int, array: np.ndarray, index: int) -> np.float32:
    return array.flat[np.intp(index) + i]


@_jitable
def store(array: np.ndarray, index: int, vector: Vector) -> None:
    for i in range(VECTOR_WIDTH):
        array.flat[np.intp(index) + i] = vector[i]


@_elementwise
def load_half(i: int, array: np.ndarray, index: int) -> np.float32:
    return array.flat[np.intp(index) + i % HALF_WIDTH]


@_jitable
def store_half(array: np.ndarray, index: int, vector: Vector) -> None:
    for i in range(HALF_WIDTH):
        array.flat[np.intp(index) + i] = vector[i]


@_elementwise
def repeat(i: int, value: float) -> np.float32:
    return np.float32(value)


@_jitable
def repeat_at(array: np.ndarray, index: int) -> Vector:
    return repeat(array.flat[np.intp(index)])


@_elementwise
def add_product(i: int, total: Vector, a: Vector, b: Vector) -> np.float32:
    return total[i] + a[i] * b[i]


@_elementwise
def counting(i: int, start: float, step: float) -> np.float32:
    return np.float32(start) + np.float32(step) * np.float32(i)


@_elementwise
def whole_part(i: int, vector: Vector) -> np.float32:
    return np.float32(np.int32(vector[i]))


@_elementwise
def larger(i: int, a: Vector, b: Vector) -> np.float32:
    return a[i] if a[i] > b[i] else b[i]


@_elementwise
def picked(i: int, low: Vector, high: Vector, positions: Vector) -> np.float32:
    index = int(positions[i]) % (2 * VECTOR_WIDTH)
    return low[index] if index < VECTOR_WIDTH else high[index - VECTOR_WIDTH]


@_jitable
def summed(v: Vector) -> np.float32:
    """Add halves to each other, in the order of the original."""
    even = ((v[0] + v[8]) + (v[4] + v[12])) + ((v[2] + v[10]) + (v[6] + v[14]))
    odd = ((v[1] + v[9]) + (v[5] + v[13])) + ((v[3] + v[11]) + (v[7] + v[15]))
    return even + odd


@_jitable
def at_most(a: Vector, b: Vector) -> int:
    bits = 0
    for i in range(VECTOR_WIDTH):
        bits |= int(a[i] <= b[i]) << i
    return bits


@_jitable
def count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@_jitable
def trailing_zeros(bits: int) -> int:
    return count_bits(~bits & (bits - 1))


@_jitable
def transpose(source: np.ndarray, rows: int, target: np.ndarray, columns: int) -> None:
    for row in range(rows):
        for column in range(columns):
            target.flat[column * rows + row] = source.flat[row * columns + column]


@_elementwise
def _add(i: int, a: Vector, b: Vector) -> np.float32:
    return a[i] + b[i]


@_elementwise
def _subtract(i: int, a: Vector, b: Vector) -> np.float32:
    return a[i] - b[i]


@_elementwise
def _multiply(i: int, a: Vector, b: Vector) -> np.float32:
    return a[i] * b[i]


def _overload_operator(operation: Callable[..., Any], apply: Any) -> None:
    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares the two signatures)
        return (lambda a, b: apply(a, b)) if a == b == _VECTOR_TYPE else None


_overload_operator(operator.add, _add)
_overload_operator(operator.sub, _subtract)
_overload_operator(operator.mul, _multiply)
