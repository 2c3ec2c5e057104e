import functools

import numpy as np
from hypothesis import given, strategies as st
from scipy import ndimage

from napari_reconstruct.algorithms.splines._spline_field import (
    SplineField,
    SubsampledGrid,
    box_maximum,
    dilate,
    open_by_box,
)

AXES = st.lists(st.tuples(st.integers(1, 12), st.integers(0, 8)), min_size=1, max_size=3)


@given(AXES, st.integers(0, 99))
def test_boxes_and_dilation_are_scipys(axes, seed):
    shape = [size for size, _ in axes]
    window = [2 * reach + 1 for _, reach in axes]
    values = np.random.default_rng(seed).standard_normal(shape)
    np.testing.assert_array_equal(
        box_maximum(values, window), ndimage.maximum_filter(values, window, mode="nearest")
    )
    np.testing.assert_array_equal(
        open_by_box(values, window), ndimage.grey_opening(values, window, mode="nearest")
    )
    np.testing.assert_array_equal(dilate(values > 1), ndimage.binary_dilation(values > 1))


@given(AXES, st.integers(0, 99))
def test_separable_splines_act_as_their_kronecker_product(axes, seed):
    shape = [size for size, _ in axes]
    random = np.random.default_rng(seed)
    bases = SplineField(
        SubsampledGrid.from_shape(shape, [1] * len(shape), 10**4), [count + 1 for _, count in axes]
    ).bases
    whole = functools.reduce(np.kron, bases.matrices)
    weights = random.random(shape)
    coefficients = random.random(whole.shape[1])
    np.testing.assert_allclose(bases.at_points(coefficients).ravel(), whole @ coefficients, atol=1e-12)
    np.testing.assert_allclose(bases.adjoint(weights), weights.ravel() @ whole, atol=1e-12)
    np.testing.assert_allclose(bases.normal_matrix(weights), whole.T * weights.ravel() @ whole, atol=1e-12)


@given(st.integers(1, 30), st.integers(0, 8), st.integers(0, 99))
def test_an_opening_that_stays_inside_takes_only_whole_boxes(half, reach, seed):
    values = np.random.default_rng(seed).standard_normal(2 * half + 1)
    side = min(2 * reach + 1, len(values))
    expected = np.full(len(values), -np.inf)
    for first in range(len(values) - side + 1):
        box = slice(first, first + side)
        expected[box] = np.maximum(expected[box], values[box].min())
    np.testing.assert_array_equal(open_by_box(values, [2 * reach + 1], stays_inside=True), expected)
