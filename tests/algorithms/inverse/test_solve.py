"""`solve` and the public operators, against closed forms, SciPy's solvers and scikit-image."""

import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import LinearOperator as ScipyOperator, aslinearoperator
from skimage import restoration

from benchmarks.objects import Pair
from napari_reconstruct.algorithms import (
    ConeBeam,
    InputError,
    Lines,
    backproject,
    mri_encoding,
    project,
    ray_transform,
    solve,
)
from tests.helpers import assert_cancels, codes_of, dft, photograph, rmse

PHOTO = photograph(64) / 255
KERNEL = np.outer(*[np.exp(-(np.arange(-4, 5) ** 2) / 4.5)] * 2)
KERNEL /= KERNEL.sum()
STEP = np.repeat([0.0, 1.0, 0.3], 10)


def blur(kernel=KERNEL, mode="wrap"):
    return Pair(
        lambda x: ndimage.convolve(x, kernel, mode=mode), lambda y: ndimage.correlate(y, kernel, mode=mode)
    )


def noisy(values, level, seed=0):
    return values + level * np.random.default_rng(seed).standard_normal(np.shape(values))


def matrix(rows, columns, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, columns))


def smoothing(image, sigma):
    return restoration.denoise_tv_chambolle(image, weight=sigma)


BLURRED = noisy(blur() @ PHOTO, 0.01)


@pytest.fixture(scope="module")
def deblurred():
    return solve(blur(), BLURRED, uncertainty=True)


def test_deblurring_with_no_option_beats_the_best_wiener_filter(deblurred):
    wiener = min(
        rmse(restoration.wiener(BLURRED, KERNEL, b, clip=False), PHOTO) for b in np.geomspace(1e-4, 1, 25)
    )
    assert 20 * np.log10(wiener / rmse(deblurred.image, PHOTO)) > 0.5
    assert not deblurred.warnings
    assert deblurred.image.dtype == np.float64


def test_the_parameters_are_json_and_give_the_image_again(deblurred):
    parameters = json.loads(json.dumps(deblurred.parameters)) | {"uncertainty": False}
    np.testing.assert_array_equal(solve(blur(), BLURRED, **parameters).image, deblurred.image)


def test_the_uncertainty_has_the_size_and_the_place_of_the_errors(deblurred):
    errors, expected = np.abs(deblurred.image - PHOTO), deblurred.maps["uncertainty"]
    assert 0.8 < rmse(expected, 0) / rmse(errors, 0) < 2.5
    assert errors[expected > np.median(expected)].mean() > 1.3 * errors[expected < np.median(expected)].mean()


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("rows", [20, 50])
def test_tikhonov_is_ridge_regression_for_every_kind_of_matrix(kind, rows):
    a = matrix(rows, 30)
    data = noisy(a @ STEP, 0.1)
    expected = np.linalg.solve(a.T @ a + 2 * np.eye(30), a.T @ data)
    result = solve(kind(a), data, shape=(5, 6), prior="tikhonov", regularization=2)
    np.testing.assert_allclose(result.image, expected.reshape(5, 6), atol=1e-4)


def test_weights_and_gaps_give_weighted_least_squares_of_complex_data():
    a, weights = matrix(60, 30) + 1j * matrix(60, 30, 1), np.linspace(0, 4, 60)
    data = noisy(a @ (STEP * np.exp(1j * np.arange(30) / 9)), 0.2)
    used = weights * (np.arange(60) != 7)
    expected = np.linalg.solve(a.conj().T * used @ a + np.eye(30), a.conj().T @ (used * data))
    data[7] = np.nan
    result = solve(a, data, prior="tikhonov", regularization=1, weights=weights)
    np.testing.assert_allclose(result.image, expected, atol=1e-4)
    assert "measurements-left-out" in codes_of(result.notes)


@pytest.mark.parametrize("bounds", [(0, None), (None, 0.8), (0.1, 0.8), (-np.inf, np.inf)])
def test_tikhonov_within_bounds_and_a_support_is_scipys_bounded_least_squares(bounds):
    a, support = matrix(40, 30), np.arange(30) > 4
    data, limits = (
        noisy(a @ STEP, 0.5),
        [sign * np.inf if b is None else b for sign, b in zip((-1, 1), bounds, strict=True)],
    )
    stacked = np.vstack([a[:, support], np.eye(25)]), np.r_[data, np.zeros(25)]
    result = solve(a, data, prior="tikhonov", regularization=1, bounds=bounds, support=support)
    np.testing.assert_allclose(
        result.image[support], optimize.lsq_linear(*stacked, limits, tol=1e-12).x, atol=1e-3
    )
    assert not result.image[~support].any()


def test_total_variation_of_a_denoising_problem_is_chambolles():
    image = noisy(PHOTO[:32, :32], 0.1)
    expected = restoration.denoise_tv_chambolle(image, 0.1, eps=0, max_num_iter=5000)
    result = solve(sparse.eye_array(image.size), image, shape=image.shape, prior="tv", regularization=0.1)
    np.testing.assert_allclose(result.image, expected, atol=3e-3)


def test_total_variation_within_bounds_is_the_minimum_of_the_quadratic_programme():
    a, differences = matrix(20, 30), np.diff(np.eye(30), axis=0)
    data = noisy(a @ STEP, 0.1)
    # The unknowns are the image, and a bound on the size of each of its steps.
    steps = np.block([[differences, np.eye(29)], [-differences, np.eye(29)]])
    expected = optimize.minimize(
        lambda z: np.sum((a @ z[:30] - data) ** 2) / 2 + 0.5 * z[30:].sum(),
        np.zeros(59),
        bounds=[(0, 0)] * 3 + [(0.05, 0.9)] * 27 + [(0, None)] * 29,
        constraints={"type": "ineq", "fun": lambda z: steps @ z, "jac": lambda _: steps},
        options={"maxiter": 1000, "ftol": 1e-12},
    ).x[:30]
    result = solve(a, data, prior="tv", regularization=0.5, bounds=(0.05, 0.9), support=np.arange(30) >= 3)
    np.testing.assert_allclose(result.image, expected, atol=5e-3)


@pytest.mark.parametrize("prior", ["auto", "tv", "tikhonov", "patch", smoothing])
def test_true_constraints_hold_for_every_prior_and_lower_its_error(prior):
    support = np.hypot(*np.indices((40, 40)) - 19.5) < 14
    truth = np.clip(3 * PHOTO[:40, 12:52] - 0.6, 0, 1) * support
    data = noisy(blur() @ truth, 0.02)
    free, result = (
        solve(blur(), data, prior=prior, **known) for known in ({}, {"support": support, "bounds": (0, 1)})
    )
    assert 0 <= result.image.min() <= result.image.max() <= 1
    assert not result.image[~support].any()
    assert rmse(result.image, truth) < 0.95 * rmse(free.image, truth)
    assert not result.warnings


@pytest.mark.parametrize("wrong", [{"bounds": (0, 0.4)}, {"support": np.indices((64, 64))[0] > 6}])
def test_constraints_that_the_data_contradict_warn(wrong):
    assert "poor-fit-constraints" in codes_of(solve(blur(), BLURRED, prior="tv", **wrong).warnings)


def test_a_users_denoiser_is_the_prior_and_its_parameters_can_be_passed_back():
    calls = []

    def denoiser(image, sigma):
        calls.append((image.shape, float(np.abs(image).max()), sigma))
        return smoothing(image, sigma)

    result = solve(blur(), 1000 * BLURRED, prior=denoiser)
    assert rmse(result.image / 1000, PHOTO) < 0.8 * rmse(BLURRED, PHOTO)
    assert all(shape == PHOTO.shape and 0.5 < peak < 2 and 0 < sigma < 0.1 for shape, peak, sigma in calls)
    np.testing.assert_array_equal(solve(blur(), 1000 * BLURRED, **result.parameters).image, result.image)
    with pytest.raises(InputError, match="as a function"):
        solve(blur(), BLURRED, **json.loads(json.dumps(result.parameters)))


@settings(max_examples=10, deadline=None)
@given(st.integers(-25, 25), st.integers(-25, 25), st.sampled_from(["tv", "tikhonov"]))
def test_the_units_of_the_operator_and_of_the_image_do_not_matter(gain, unit, prior):
    a = matrix(25, 30)
    data = noisy(a @ STEP, 0.1)
    scaled = solve(10.0**gain * a, 10.0 ** (gain + unit) * data, prior=prior).image
    np.testing.assert_allclose(scaled / 10.0**unit, solve(a, data, prior=prior).image, atol=0.01)


def test_data_that_are_not_the_operators_warn():
    shuffled = np.random.default_rng(0).permutation(BLURRED.ravel()).reshape(BLURRED.shape)
    assert codes_of(solve(blur(), shuffled, prior="tv").warnings) == ["poor-fit-prediction"]
    lines = Lines.parallel(np.arange(40) * np.pi / 40, 92)
    shifted = np.roll(project(PHOTO, lines), 9, axis=1) * np.where(np.arange(40) % 2, 1.0, 0.6)[:, None]
    assert codes_of(solve(ray_transform(lines, 64), shifted, prior="tv").warnings) == ["poor-fit"]
    assert codes_of(solve(blur(), BLURRED, regularization=100).warnings) == ["poor-fit-prediction"]


SLANT = np.triu(np.ones((5, 5))) * np.arange(5) / 40


@pytest.mark.parametrize(
    ("operator", "options", "words"),
    [
        (Pair(blur(SLANT).forward, blur(SLANT).forward), {}, "adjoint does not match"),
        (Pair(blur().forward, lambda y: 3 * y), {}, "adjoint does not match"),
        (Pair(lambda x: x + 1, lambda y: y), {}, "not linear"),
        (Pair(np.abs, lambda y: y), {}, "not linear"),
        (Pair(lambda x: x[1:], lambda y: y), {}, "gives the shape"),
        (Pair(lambda x: x * np.nan, lambda y: y), {}, "NaN"),
        (Pair(lambda x: 0 * x, lambda y: 0 * y), {}, "zero for every image"),
        (ScipyOperator((64**2, 64**2), lambda x: x), {}, "no adjoint"),
        (sparse.eye_array(100), {}, "row for each measurement"),
        (np.cumsum, {}, "no matrix"),
        (blur(), {"shape": (8, 8)}, "`shape` is"),
        (blur(), {"bounds": (1, 0)}, "`bounds` is"),
        (blur(), {"bounds": 1}, "a lowest and a highest"),
        (blur(), {"support": np.zeros((64, 64))}, "support is empty"),
        (blur(), {"support": np.ones((3, 3))}, "shape of the support"),
        (blur(), {"weights": -BLURRED}, "negative weight"),
        (blur(), {"groups": np.zeros((64, 64))}, "fewer than two groups"),
        (blur(), {"prior": lambda image, sigma: image[1:]}, "denoiser gave"),
        (sparse.eye_array(64**2), {"prior": "patch"}, "takes no image of shape"),
    ],
)
def test_bad_input_is_refused_with_its_cause(operator, options, words):
    with pytest.raises(InputError, match=words):
        solve(operator, BLURRED, **options)


def test_an_adjoint_that_is_nearly_right_warns():
    nearly = Pair(blur().forward, lambda y: 1.05 * blur().adjoint(y))
    assert codes_of(solve(nearly, BLURRED, prior="tv").warnings) == ["adjoint-inexact"]


def test_no_input_is_changed_by_an_operator_that_works_in_place():
    def double(values):
        values *= 2
        return values

    data = noisy(2 * PHOTO, 0.01)
    data.flags.writeable = False
    assert rmse(solve(Pair(double, double), data, prior="tv").image, PHOTO) < 0.02


def test_it_can_be_cancelled():
    assert_cancels(solve, blur(), BLURRED)


@pytest.mark.parametrize(
    ("geometry", "shape"),
    [
        (Lines.parallel(np.arange(5.0), 9), (6, 7)),
        (Lines([0.3, -1.0], [0.4, 2.0]), (6, 7)),
        (ConeBeam(np.arange(5.0), (4, 9), source_to_axis=20, source_to_detector=30, tilt=0.1), (3, 6, 7)),
    ],
)
def test_the_ray_transform_is_project_and_backproject(geometry, shape):
    operator, image = ray_transform(geometry, shape, pixel_size=0.7), noisy(np.zeros(shape), 1)
    values = project(image, geometry, pixel_size=0.7)
    np.testing.assert_allclose(operator @ (image * (1 + 2j)), values * (1 + 2j), atol=1e-5)
    np.testing.assert_allclose(
        operator.H @ values, backproject(values, geometry, shape, pixel_size=0.7), atol=1e-4
    )
    assert (operator.shape, operator.H.shape) == (shape, geometry.shape)


@pytest.mark.parametrize("on_grid", [False, True])
def test_the_mri_encoding_is_the_sum_of_its_definition(on_grid):
    random, shape = np.random.default_rng(0), (10, 13)
    k = random.integers(-5, 5, (80, 2)) / shape if on_grid else random.uniform(-0.5, 0.5, (80, 2))
    image, maps = (
        random.normal(size=shape),
        random.normal(size=(3, *shape)) + 1j * random.normal(size=(3, *shape)),
    )
    operator = mri_encoding(k * shape, shape, sensitivities=maps, units="1/fov")
    samples = np.stack([dft(coil * image, k) for coil in maps])
    np.testing.assert_allclose(operator @ image, samples, atol=3e-4 * np.abs(samples).max())
    assert np.vdot(operator.H @ samples, image) == pytest.approx(np.vdot(samples, samples), rel=1e-3)
    np.testing.assert_allclose(mri_encoding(k, shape) @ image, dft(image, k), atol=0.02)
    with pytest.raises(InputError, match="check `units`"):
        mri_encoding(k * shape, shape)


def test_operators_compose_into_a_problem_that_no_method_knows():
    """Projections by a detector that blurs them."""
    lines, truth = Lines.parallel(np.arange(48) * np.pi / 48, 92), PHOTO
    sharp = ray_transform(lines, 64)
    blurred = blur(KERNEL[4:5] / KERNEL[4].sum()) @ sharp
    data = noisy(blurred @ truth, 0.05)
    right, unaware = (rmse(solve(operator, data, prior="tv").image, truth) for operator in (blurred, sharp))
    assert right < 0.8 * unaware


def test_bounds_make_the_image_of_complex_data_real():
    k = np.random.default_rng(0).normal(0, 0.13, (1500, 2)).clip(-0.5, 0.5)
    operator = mri_encoding(k, 64)
    free, real = (
        solve(operator, operator @ PHOTO, prior="tv", **known).image for known in ({}, {"bounds": (0, None)})
    )
    assert (free.dtype.kind, real.dtype.kind) == ("c", "f")
    assert rmse(real, PHOTO) < rmse(np.abs(free), PHOTO)


@pytest.mark.parametrize(
    ("mode", "noise"),
    [("reflect", ndimage.gaussian_filter(noisy(0 * PHOTO, 0.1), 0.9)), ("constant", noisy(0 * PHOTO, 0.003))],
    ids=["correlated noise", "another rule at the edges"],
)
def test_amplified_errors_are_warned_of_and_the_remedy_helps(mode, noise):
    data = blur(mode="reflect") @ PHOTO + noise
    result = solve(blur(mode=mode), data, prior="tv")
    (warning,) = result.warnings
    assert warning.code == "unstable-solution"
    remedied = solve(blur(mode=mode), data, **warning.remedy.options)
    assert rmse(remedied.image, PHOTO) < rmse(result.image, PHOTO) / 2


def test_data_out_of_step_with_patterns_of_zeros_and_ones_are_a_poor_fit():
    patterns = matrix(400, 1024) > 0
    data = noisy(patterns @ (photograph(32).ravel() / 255), 0.1)
    assert not solve(patterns, data, shape=32, prior="tv").warnings
    assert "poor-fit-prediction" in codes_of(solve(patterns, np.roll(data, 1), shape=32, prior="tv").warnings)


def test_an_operator_that_does_not_see_the_mean_is_warned_of():
    differences = np.diff(np.eye(len(STEP)), axis=0)
    assert "mean-not-measured" in codes_of(solve(differences, differences @ STEP).warnings)


def test_an_operator_for_flat_vectors_takes_a_shape_as_its_matrix_does():
    rows = matrix(100, 64)
    data, options = rows @ PHOTO[:8, :8].ravel(), {"shape": (8, 8), "prior": "tv", "regularization": 0.01}
    flat = solve(Pair(lambda x: rows @ x, lambda y: rows.T @ y), data, **options)
    np.testing.assert_allclose(flat.image, solve(rows, data, **options).image, atol=1e-4)


def test_a_subclass_may_call_its_transfer_function_h():
    operator = blur()
    operator.H = KERNEL
    assert rmse(solve(operator, BLURRED, prior="tv").image, PHOTO) < rmse(BLURRED, PHOTO)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: matrix(3, 4) @ blur(), "compose"),
        (lambda: sparse.eye_array(4) @ blur(), "compose"),
        (lambda: blur() @ sparse.eye_array(4), "compose"),
        (lambda: solve(blur(), BLURRED, bounds=(0, PHOTO)), "finite number"),
        (lambda: solve(blur(), BLURRED, prior=lambda image: image), "denoiser.image, sigma"),
        (lambda: solve(blur(), BLURRED, support=np.ones((3, 3))), "that of the image"),
    ],
)
def test_likely_mistakes_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize("shape", [(3, 3, 3, 3), (2, 2, 3, 3, 2)])
@pytest.mark.parametrize("options", [{}, {"bounds": (0, 1)}, {"uncertainty": True}])
def test_an_image_of_over_three_axes_is_solved_and_checked(shape, options):
    truth = np.random.default_rng(1).random(shape)
    rows = matrix(200, truth.size)
    result = solve(rows, rows @ truth.ravel(), shape=shape, **options)
    np.testing.assert_allclose(result.image, truth, atol=0.02)
    assert not result.warnings
