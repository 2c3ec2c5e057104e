import numpy as np
import pytest
import tifffile
from hypothesis import given, strategies as st
from scipy import ndimage
from scipy.interpolate import make_lsq_spline

from napari_reconstruct.algorithms import InputError, smooth
from tests.helpers import assert_cancels, assert_repeats, photograph, rmse

BASES = ["bspline", "cosine", "polynomial"]
RANDOM = np.random.default_rng(0).normal(size=(20, 30))
NOISY = photograph() + np.random.default_rng(0).normal(0, 20, (96, 96))


def test_the_slides_examples():
    np.testing.assert_allclose(smooth([2.0, 1.0, 3.0], n_basis=1).image, [2, 2, 2])
    np.testing.assert_allclose(smooth([2.0, 1.0, 3.0], n_basis=3, basis="polynomial").image, [2, 1, 3])


@pytest.mark.parametrize("basis", ["cosine", "polynomial"])
@pytest.mark.parametrize("masked", [False, True])
def test_the_fit_is_least_squares_on_the_kronecker_product(basis, masked):
    def functions(n, m):
        x = (np.arange(n) + 0.5) / n
        return np.cos(np.pi * np.outer(x, np.arange(m))) if basis == "cosine" else np.vander(x, m)

    phi, mask = np.kron(functions(20, 4), functions(30, 5)), (RANDOM[::-1] > 0.5) & masked
    expected = phi @ np.linalg.lstsq(phi[~mask.ravel()], RANDOM[~mask])[0]
    np.testing.assert_allclose(
        smooth(RANDOM, basis=basis, n_basis=(4, 5), mask=mask).image.ravel(), expected, atol=1e-8
    )


def test_cubic_splines_match_scipy():
    x, knots = np.arange(30.0), np.r_[[0] * 4, np.arange(2, 6) * 29 / 7, [29] * 4]
    np.testing.assert_allclose(smooth(RANDOM[0], n_basis=8).image, make_lsq_spline(x, RANDOM[0], knots)(x))


@given(st.sampled_from(BASES), st.integers(0, 5), st.integers(1, 30))
def test_a_fixed_basis_is_an_orthogonal_projection(basis, order, count):
    options = {"basis": basis, "order": order, "n_basis": count, "axes": 1}
    matrix = smooth(np.eye(30), **options).image
    np.testing.assert_allclose(matrix @ matrix, matrix.T, atol=1e-9)
    assert np.trace(matrix) == pytest.approx(count)


def test_the_penalty_is_the_squared_laplacian_with_spacing():
    def second(n):
        return np.diff(np.eye(n), axis=0).T @ np.diff(np.eye(n), axis=0)

    level = RANDOM + RANDOM[::-1, ::-1]  # symmetric, so it has no slope to take off
    laplacian = np.kron(second(20) / 4, np.eye(30)) + np.kron(np.eye(20), second(30))
    expected = np.linalg.solve(np.eye(600) + 3 * laplacian @ laplacian, level.ravel())
    np.testing.assert_allclose(
        smooth(level, penalty=3, spacing=(1.0, 0.5)).image.ravel(), expected, atol=1e-6
    )


@pytest.mark.parametrize("options", [{}, {"mask": photograph() % 3 == 0}, {"robust": True}])
def test_the_chosen_penalty_matches_the_best_gaussian_filter(options):
    known = ~options.get("mask", np.zeros((96, 96), bool))
    filters = (
        ndimage.gaussian_filter(NOISY * known, s) / ndimage.gaussian_filter(1.0 * known, s)
        for s in np.arange(0.6, 2, 0.05)
    )
    result = smooth(NOISY, **options)
    assert rmse(result.image, photograph()) < (1.15 if "robust" in options else 1.04) * min(
        rmse(f, photograph()) for f in filters
    )
    assert_repeats(smooth, result, np.where(known, NOISY, np.nan))
    assert_cancels(smooth, NOISY, **options)


@pytest.mark.parametrize(
    "options", [{}, {"n_basis": 5}, {"penalty": 1e4}, {"robust": True}, {"n_basis": 6, "penalty": 9}]
)
@pytest.mark.parametrize("slope", [0, 1])
def test_a_constant_and_a_ramp_come_back_through_nan(options, slope):
    truth = 1e6 + slope * np.indices((12, 14, 9)).sum(axis=0).astype(float)
    holed = np.where(np.random.default_rng(0).random(truth.shape) < 0.1, np.nan, truth)
    np.testing.assert_allclose(
        [smooth(truth, **options).image, smooth(holed, **options).image], [truth] * 2, atol=1e-5, rtol=0
    )


def test_a_robust_fit_ignores_outliers():
    truth = 100 * np.sin(np.indices((64, 64)).sum(axis=0) / 15)
    random = np.random.default_rng(0)
    spoiled = truth + random.normal(0, 3, truth.shape) + 1000 * (random.random(truth.shape) < 0.05)
    assert rmse(smooth(spoiled, robust=True).image, truth) < 1.5
    assert rmse(smooth(spoiled, robust=True, n_basis=10).image, truth) < 1.5


def test_axes_and_channels_are_left_alone():
    movie = np.stack([NOISY, 0 * NOISY, 2 * NOISY]).astype(np.float32)
    result = smooth(movie, axes=(1, 2), penalty=2).image
    assert result.dtype == np.float32
    np.testing.assert_allclose(
        result, np.multiply.outer([1, 0, 2], smooth(NOISY, penalty=2).image), atol=1e-3
    )
    np.testing.assert_allclose(smooth(movie.T, channel_axis=-1, penalty=2).image.T, result, atol=1e-3)


def test_a_background_and_a_bias_field_come_off():
    y, x = np.indices((80, 90)) / 80
    field, spots = np.exp(y - (x - 0.5) ** 2), 1.0 * (np.hypot(y % 0.25 - 0.12, x % 0.25 - 0.12) < 0.04)
    assert rmse(smooth(field + spots, give="difference").image, spots) < 0.01
    assert rmse(smooth(field * (1 + spots), give="ratio").image, 1 + spots) < 0.01


@pytest.mark.outside_data
def test_the_well_comes_out_flat(data):
    image = tifffile.imread(data / "images/worms_well.tif")
    well = ndimage.binary_erosion(ndimage.binary_fill_holes(image > 0.2 * image.max()), iterations=10)
    assert np.ptp(np.quantile(smooth(image, give="ratio").image[well], [0.15, 0.95])) < 0.04


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (np.full((4, 4), np.nan), {}),
        (RANDOM, {"axes": 2}),
        (RANDOM, {"n_basis": (2, 2, 2)}),
        (RANDOM + 1j, {}),
        ([], {}),
    ],
)
def test_bad_input_is_refused(image, options):
    with pytest.raises(InputError):
        smooth(image, **options)
