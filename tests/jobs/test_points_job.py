import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from napari_reconstruct.io import Recipe, Scattered, read_points
from napari_reconstruct.jobs import points_job, run
from tests.helpers import read_back

Y, X = np.random.default_rng(0).uniform(0, 10, (2, 30))
Z = 10 + 2 * Y


def gridded(tmp_path, header, columns, **reading):
    np.savetxt(tmp_path / "a.csv", np.transpose(columns), "%.6f", ",", header=header, comments="")
    recipe = Recipe("grid_points", {"kernel": "thin_plate", "shape": 8}, reading=reading)
    return run(points_job(read_points(tmp_path / "a.csv"), recipe)).result


@pytest.mark.parametrize(
    ("header", "first", "reading"),
    [
        ("point,x,y,z", np.arange(30) * 7 + 1000, {}),
        ("Station No.,X,Y,Z", np.arange(30), {}),
        ("quality,x,y,z", X / 10, {"value": "z"}),
    ],
)
def test_heights_over_a_plane(tmp_path, header, first, reading):
    image = gridded(tmp_path, header, [first, X, Y, Z], **reading).image
    np.testing.assert_allclose(image.T, np.tile(np.linspace(Z.min(), Z.max(), 8), (8, 1)), atol=1e-3)


def test_a_measured_column_beside_z_makes_a_volume_and_says_so(tmp_path):
    result = gridded(tmp_path, "sample,x,y,z", [X / 10, X, Y, Z])
    assert result.image.ndim == 3
    assert result.notes[0].code == "points-in-volume"


def test_a_value_is_named_as_its_header_was_written(tmp_path):
    image = gridded(tmp_path, "x,y,Speed_East,speed_up", [X, Y, Z, -Z], value="Speed_East").image
    assert image.mean() == pytest.approx((Z.min() + Z.max()) / 2)


def test_headers_say_that_points_lie_on_the_globe(tmp_path):
    chosen = gridded(tmp_path, "long,lat,value", [(X + 355) % 360 - 180, Y, Z]).parameters
    assert chosen["geographic"]
    assert 7 * chosen["spacing"][1] == pytest.approx(np.ptp(X))


def test_a_recipe_of_format_1_keeps_twins_and_takes_degrees_as_a_plane():
    points = np.r_[np.c_[Y, X], np.c_[Y, X] + 1e-4] + (60, 0)
    values = np.sin(points).sum(axis=1)
    grid = {"shape": [5, 5], "origin": [60, 0], "spacing": [2, 2]}
    model = {"kernel": "thin_plate", "length": 1, "nugget": 0.5, "stretch": [1, 1], "angle": 0}
    found = Scattered(points, {"value": values}, ("lat", "lon"))
    outcome = run(points_job(found, read_back(Recipe("grid_points", grid | model, format=1))))
    expected = RBFInterpolator(points, values, smoothing=0.5)(
        2 * np.indices((5, 5)).reshape(2, -1).T + (60, 0)
    )
    for result in (outcome.result, run(points_job(found, outcome.recipe)).result):
        np.testing.assert_allclose(result.image.ravel(), expected, atol=1e-6)
