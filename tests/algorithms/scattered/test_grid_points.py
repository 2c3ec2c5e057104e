import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from napari_reconstruct.algorithms import InputError, grid_points
from tests.helpers import assert_cancels, assert_repeats, rmse

UNIT = {"shape": 41, "origin": 0, "spacing": 1 / 40}
PIXELS = np.moveaxis(np.indices((41, 41)), 0, -1) / 40


def places(count, ndim=2):
    return np.random.default_rng(0).random((count, ndim))


def hills(points):
    return np.sin(5 * points[..., 0]) * np.cos(3 * points[..., -1])


@pytest.mark.parametrize(
    ("ours", "theirs", "degree"),
    [
        ("thin_plate", "thin_plate_spline", 1),
        ("cubic", "cubic", 1),
        ("gaussian", "gaussian", 0),
        ("multiquadric", "multiquadric", 0),
    ],
)
def test_a_fixed_kernel_is_scipys(ours, theirs, degree):
    points = places(40)
    expected = RBFInterpolator(
        points, hills(points), kernel=theirs, epsilon=4, smoothing=0.01, degree=degree
    )(PIXELS.reshape(-1, 2))
    image = grid_points(points, hills(points), kernel=ours, length=0.25, nugget=0.01, stretch=1, **UNIT).image
    np.testing.assert_allclose(image.ravel(), expected, atol=1e-6)


def test_many_points_are_solved_locally_without_seams():
    points = places(5000)
    result = grid_points(points, hills(points), shape=200, origin=0, spacing=1 / 199)
    error = result.image - hills(np.moveaxis(np.indices((200, 200)), 0, -1) / 199)
    assert np.abs(np.diff(error[5:-5, 5:-5])).max() < 1e-4
    assert_repeats(grid_points, result, points, hills(points))


def test_noise_is_smoothed_and_measured():
    points = places(400)
    result = grid_points(
        points, hills(points) + np.random.default_rng(1).normal(0, 0.1, 400), uncertainty=True, **UNIT
    )
    assert result.scores["held_back_error"] == pytest.approx(0.1, rel=0.2)
    assert rmse(result.image, hills(PIXELS)) < 0.05
    assert rmse(result.maps["uncertainty"], 0) == pytest.approx(rmse(result.image, hills(PIXELS)), rel=0.6)


def test_anisotropy_is_found():
    points = places(150)
    chosen = grid_points(points, np.sin(14 * (points @ [np.sin(0.5), -np.cos(0.5)])), **UNIT).parameters
    assert chosen["stretch"][0] > 4 * chosen["stretch"][1]
    assert chosen["angle"] == pytest.approx(0.5, abs=0.05)


def test_a_volume_far_from_the_origin():
    points = places(800, 3)
    result = grid_points(
        points + 1e6, hills(points), shape=(5, 6, 7), origin=1e6, spacing=(1 / 4, 1 / 5, 1 / 6)
    )
    assert rmse(result.image, hills(np.moveaxis(np.indices((5, 6, 7)), 0, -1) / (4, 5, 6))) < 0.01
    assert_cancels(grid_points, points[:50], hills(points[:50]), shape=8)


@pytest.mark.parametrize(
    ("points", "values", "middle"),
    [
        ([[0.3, 0.3]], [4.0], 4),
        ([[0, 0], [1, 1]], [0.0, 2.0], 1),
        ([[0.5, 0.5], [0.5, 0.5], [0, 0], [1, 0], [np.nan, 1]], [1.0, 3.0, 0.0, 0.0, 9.0], 2),
        (np.linspace([0, 0], [1, 1], 30), np.linspace(0, 2, 30), 1),
        (places(30), np.full(30, 7.0), 7),
    ],
    ids=["one", "two", "duplicates", "collinear", "constant"],
)
def test_degenerate_points(points, values, middle):
    result = grid_points(points, values, uncertainty=True, **UNIT)
    assert result.image[20, 20] == pytest.approx(middle, abs=1e-3)
    assert np.abs(result.image).max() < 10
    assert np.isfinite(result.maps["uncertainty"]).all()


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.ones(4), {}, "one for each"),
        (np.full(5, np.nan), {}, "No point"),
        (np.ones(5), {"shape": 100_000}, "memory"),
    ],
)
def test_bad_input_names_its_cause(values, options, words):
    with pytest.raises(InputError, match=words):
        grid_points(places(5), values, **options)


@pytest.mark.outside_data
def test_swiss_rainfall_is_predicted_better_than_by_the_best_peer(data):
    table = np.genfromtxt(data / "points/sic97_rainfall.csv", delimiter=",", names=True, dtype=None)
    points, train = np.c_[table["y"], table["x"]], table["split"] == "train"
    image = grid_points(
        points[train], table["rainfall"][train], origin=points.min(axis=0), spacing=1000, shape=(220, 340)
    ).image
    predicted = ndimage.map_coordinates(image, ((points[~train] - points.min(axis=0)) / 1000).T, order=1)
    assert rmse(predicted, table["rainfall"][~train]) <= 54
