"""One small kernel that uses every operation of `_intrinsics`, to find a failure before any real work does.

It is cached like other kernels, so it compiles once for each numba, llvmlite and processor.
"""

import numpy as np

from ..core import compiled
from . import _intrinsics as simd
from ._sizes import HALF_WIDTH, VECTOR_WIDTH


def check_operations() -> None:
    """Raise an exception unless the operations compile and give the right numbers."""
    table = np.arange(VECTOR_WIDTH * VECTOR_WIDTH, dtype=np.float32).reshape(VECTOR_WIDTH, VECTOR_WIDTH)
    transposed = np.zeros_like(table)
    rows = np.zeros((4, VECTOR_WIDTH), np.float32)
    scalars = _use_operations(table, transposed, rows)
    i = np.arange(VECTOR_WIDTH)
    expected = [
        31 - 2 * i,
        np.maximum(i, 5) + 3 * (VECTOR_WIDTH + i % HALF_WIDTH),
        2 * (i // 2) - i,
        np.where(i < HALF_WIDTH, i + 1, 0),
    ]
    if (
        scalars != (120, 6, 4)
        or not np.array_equal(rows, expected)
        or not np.array_equal(transposed, table.T)
    ):
        raise ArithmeticError("the vector operations give wrong numbers")


@compiled
def _use_operations(table: np.ndarray, transposed: np.ndarray, rows: np.ndarray) -> tuple[float, int, int]:
    low = simd.load(table, 0)
    high = simd.load(table, VECTOR_WIDTH)
    five = simd.repeat(5)
    simd.store(rows, 0, simd.picked(low, high, simd.counting(31.5, -2)))
    half = simd.load_half(table, VECTOR_WIDTH)
    simd.store(rows, VECTOR_WIDTH, simd.add_product(simd.larger(low, five), simd.repeat_at(table, 3), half))
    simd.store(rows, 2 * VECTOR_WIDTH, simd.whole_part(simd.counting(0, 0.5)) * simd.repeat(2) - low)
    simd.store_half(rows, 3 * VECTOR_WIDTH, low + simd.repeat(1))
    simd.transpose(table, VECTOR_WIDTH, transposed, VECTOR_WIDTH)
    bits = simd.at_most(low, five)
    return simd.summed(low), simd.count_bits(bits), simd.trailing_zeros(bits << 4)
