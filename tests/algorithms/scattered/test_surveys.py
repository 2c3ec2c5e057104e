"""Points as surveys deliver them: along tracks, twice over, with codes, and on the globe."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import RBFInterpolator, griddata
from scipy.spatial.distance import cdist

from napari_reconstruct.algorithms import InputError, grid_points
from tests.helpers import assert_repeats, rmse

GRID = {"shape": 41, "origin": 0, "spacing": 2.5}
PIXELS = np.moveaxis(np.indices((41, 41)), 0, -1) * 2.5
POINTS = np.random.default_rng(0).uniform(0, 100, (60, 2))


def slope(points):
    return 10 + 0.2 * points[..., 0] + np.sin(points[..., 1] / 20)


def terrain(points):
    noise = np.random.default_rng(0).standard_normal((3, 101, 101))
    field = sum(w**1.5 * ndimage.gaussian_filter(n, w) for w, n in zip((3, 8, 20), noise, strict=True))
    return ndimage.map_coordinates(field, np.moveaxis(points, -1, 0), mode="nearest")


def test_dense_tracks_are_bridged_and_the_error_between_them_is_stated():
    along = np.arange(0, 100, 0.1)
    points = np.concatenate([np.c_[along, x + 0.5 * np.sin(along / 9 + x)] for x in np.linspace(1, 99, 8)])
    values = terrain(points) + np.random.default_rng(1).normal(0, 0.002, len(points))
    result = grid_points(points, values, kernel="matern52", stretch=1, uncertainty=True, **GRID)
    error = result.image - terrain(PIXELS)
    assert rmse(error, 0) < np.sqrt(np.nanmean((griddata(points, values, PIXELS) - terrain(PIXELS)) ** 2))
    assert 1 / 1.5 < result.scores["held_back_error"] / rmse(error, 0) < 1.5
    assert 0.9 < np.mean(np.abs(error) < 2 * result.maps["uncertainty"]) < 0.99
    assert_repeats(grid_points, result, points, values)


def test_near_duplicate_stations_count_once():
    values = slope(POINTS) + np.random.default_rng(1).normal(0, 1, 60)
    once = grid_points(POINTS, values, **GRID)
    twice = grid_points(np.r_[POINTS, POINTS + 1e-6], np.r_[values, values], **GRID)
    np.testing.assert_allclose(twice.image, once.image, atol=0.05)
    assert twice.scores["held_back_error"] == pytest.approx(once.scores["held_back_error"], rel=0.02)
    assert "60 points lie within" in twice.notes[0]


def test_a_blend_is_the_weighted_mean_of_scipys_kernels():
    values, blend = terrain(POINTS), [0] * 12 + [0.25, 20, 0.01]
    image = grid_points(POINTS, values, kernel="thin_plate", nugget=0, stretch=1, blend=blend, **GRID).image
    plate = RBFInterpolator(POINTS, values)
    bell = RBFInterpolator(POINTS, values, kernel="gaussian", epsilon=1 / 20, smoothing=0.01, degree=0)
    pixels = PIXELS.reshape(-1, 2)
    np.testing.assert_allclose(image.ravel(), 0.75 * plate(pixels) + 0.25 * bell(pixels), atol=1e-5)


def test_few_points_average_kernels_and_repeat():
    result = grid_points(POINTS, terrain(POINTS), **GRID)
    assert 0 < sum(result.parameters["blend"][::3]) < 1
    assert_repeats(grid_points, result, POINTS, terrain(POINTS))


def test_a_kernel_that_overshoots_loses_or_warns():
    points = np.r_[POINTS, POINTS[:10] + 0.5]
    values = np.r_[np.zeros(60), np.ones(10)] - 5
    assert np.abs(grid_points(points, values, **GRID).image + 4.5).max() < 0.7
    forced = grid_points(points, values, kernel="cubic", nugget=0, **GRID)
    assert any(warning.code == "overshoot" for warning in forced.warnings)


def test_pixels_far_from_the_points_are_blanked():
    result = grid_points(POINTS, slope(POINTS), max_distance=8, uncertainty=True, **GRID)
    far = cdist(PIXELS.reshape(-1, 2), POINTS).min(axis=1).reshape(41, 41) > 8
    np.testing.assert_array_equal(np.isnan(result.image), far)
    np.testing.assert_array_equal(np.isnan(result.maps["uncertainty"]), far)


def test_a_plume_warns_or_stays_positive():
    values = 1 + 500 * np.exp(-np.sum((POINTS - 50) ** 2, axis=1) / 150)
    free, kept = (grid_points(POINTS, values, kernel="cubic", positive=p, **GRID) for p in (False, True))
    assert any(warning.code == "negative-values" for warning in free.warnings)
    assert kept.image.min() > 0
    np.testing.assert_array_equal(kept.image[free.image > 1], free.image[free.image > 1])


@pytest.mark.parametrize("code", [-9999, np.float32(-999.9), 9.96921e36])
def test_codes_for_no_data_are_left_out_with_a_warning(code):
    result = grid_points(POINTS, np.r_[code, code, slope(POINTS[2:])], kernel="thin_plate", **GRID)
    assert rmse(result.image, slope(PIXELS)) < 0.1
    assert "2 points have the value" in result.warnings[0]


def test_a_depth_that_looks_like_a_code_is_kept():
    depths = -50 * slope(POINTS)
    depths[np.argmin(np.abs(depths + 999))] = -999
    assert grid_points(POINTS, depths, kernel="thin_plate", **GRID).notes == ()


def test_degrees_across_the_date_line_are_gridded_in_true_distances():
    plane = (POINTS - POINTS.min(axis=0)) / np.ptp(POINTS, axis=0) * 4
    degrees = np.c_[58 + plane[:, 0], (177 + 2 * plane[:, 1] + 180) % 360 - 180]  # cos(60 degrees) is a half
    fixed = {"kernel": "linear", "nugget": 0, "stretch": 1}
    result = grid_points(degrees, slope(POINTS), geographic=True, **fixed)
    assert result.parameters["origin"] == pytest.approx([58, 177])
    np.testing.assert_allclose(result.image, grid_points(plane, slope(POINTS), **fixed).image, atol=1e-6)
    west = grid_points(degrees, slope(POINTS), **result.parameters | {"origin": (58, -183)})
    np.testing.assert_allclose(west.image, result.image, atol=1e-6)
    world = {"origin": (60, -180), "spacing": 1, "shape": (1, 360), "max_distance": 1}
    seen = np.isfinite(grid_points(degrees, slope(POINTS), geographic=True, **world, **fixed).image[0])
    assert seen[[0, 2, 180, 358]].tolist() == [True, True, False, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"positive": True}, "negative"),
        ({"geographic": True}, "not latitude"),
        ({"max_distance": 1e-9}, "larger `max_distance`"),
        ({"blend": (0.5, 1), "kernel": "linear"}, "a weight, a length"),
    ],
)
def test_options_that_do_not_suit_the_points_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        grid_points(POINTS, slope(POINTS) - 15, **options, **GRID)
