"""Each vector operation, by LLVM's intrinsics and by the reference, against NumPy."""

import functools

import numba
import numpy as np
import pytest

from napari_reconstruct.algorithms.simd import _intrinsics, _reference

AT = 5  # an index that is not aligned
ROWS = [
    "load",
    "load_half",
    "store_half",
    "repeat",
    "repeat_at",
    "add_product",
    "counting",
    "whole_part",
    "larger",
    "picked",
    "+",
    "-",
    "*",
]


@functools.cache
def kernel_of(simd):
    @numba.njit
    def apply(data, rows, matrix, transposed):
        a = simd.load(data, 0)
        b = simd.load(data, 16)
        c = simd.load(data, 32)
        simd.store(rows, 0, simd.load(data, np.uint32(AT)))
        simd.store(rows, 16, simd.load_half(data, AT))
        simd.store_half(rows, 32 + AT, a)
        simd.store(rows, 48, simd.repeat(0.1))
        simd.store(rows, 64, simd.repeat_at(data, 16 + AT))
        simd.store(rows, 80, simd.add_product(a, b, c))
        simd.store(rows, 96, simd.counting(data[0, 0], data[0, 1]))
        simd.store(rows, 112, simd.whole_part(c))
        simd.store(rows, 128, simd.larger(a, b))
        simd.store(rows, 144, simd.picked(a, b, c))
        simd.store(rows, 160, a + b)
        simd.store(rows, 176, a - b)
        simd.store(rows, 192, a * b)
        simd.transpose(matrix, matrix.shape[0], transposed, matrix.shape[1])
        bits = simd.at_most(a, b)
        return simd.summed(c), bits, simd.count_bits(bits), simd.trailing_zeros(bits)

    return apply


def inputs(seed):
    """Eighths, whose sums and products are exact, with ties, infinities and NaN in the first two rows."""
    random = np.random.default_rng(seed)
    data = (random.integers(-600, 600, (3, 16)) / 8).astype(np.float32)
    data[1, 3] = data[0, 3]
    data[0, 9] = np.nan
    data[1, 10] = np.nan
    data[0, 11] = np.inf
    data[1, 12] = -np.inf
    if seed == 0:
        data[1] = np.nan  # so that no bit is set
    return data, random.random((32, 48), np.float32)


def by_intrinsics_or_reference(simd, data, matrix):
    rows = np.zeros((len(ROWS), 16), np.float32)
    transposed = np.zeros(matrix.shape[::-1], np.float32)
    scalars = kernel_of(simd)(data, rows, matrix, transposed)
    found = dict(zip(ROWS, rows, strict=True))
    found |= zip(("summed", "at_most", "count_bits", "trailing_zeros"), scalars, strict=True)
    return found | {"transpose": transposed}


def by_numpy(data, matrix):
    a, b, c = data
    (is_at_most,) = np.nonzero(a <= b)
    return {
        "load": data.ravel()[AT : AT + 16],
        "load_half": np.tile(a[AT : AT + 8], 2),
        "store_half": np.pad(a[:8], (AT, 8 - AT)),
        "repeat": np.full(16, 0.1, np.float32),
        "repeat_at": np.full(16, b[AT]),
        "add_product": a + b * c,
        "counting": a[0] + a[1] * np.arange(16),
        "whole_part": np.trunc(c),
        "larger": np.where(a > b, a, b),
        "picked": np.concatenate([a, b]).take(c.astype(int), mode="wrap"),
        "+": a + b,
        "-": a - b,
        "*": a * b,
        "summed": c.sum(),
        "at_most": np.sum(2**is_at_most),
        "count_bits": len(is_at_most),
        "trailing_zeros": is_at_most.min(initial=64),
        "transpose": matrix.T,
    }


@pytest.mark.parametrize("simd", [_intrinsics, _reference], ids=["intrinsics", "reference"])
def test_every_operation_agrees_with_numpy(simd):
    for seed in range(50):
        found = by_intrinsics_or_reference(simd, *inputs(seed))
        with np.errstate(invalid="ignore"):
            expected = by_numpy(*inputs(seed))
        assert found.keys() == expected.keys()
        for name in expected:
            np.testing.assert_array_equal(found[name], expected[name], err_msg=name)


def test_both_round_alike():
    random = np.random.default_rng(0)
    data = random.normal(0, 20, (3, 16)).astype(np.float32)
    matrix = random.random((16, 16), np.float32)
    fast, plain = (by_intrinsics_or_reference(simd, data, matrix) for simd in (_intrinsics, _reference))
    for name in fast:
        # Whether a product and a sum are fused is the compiler's choice.
        tolerance = 1e-4 if name in ("add_product", "counting") else 0
        np.testing.assert_allclose(plain[name], fast[name], rtol=0, atol=tolerance, err_msg=name)
