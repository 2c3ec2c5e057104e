"""Scattered points and designs in Python."""

import numpy as np

from napari_reconstruct import algorithms

from ._inputs import add_noise, scatter_points
from ._registry import case, variants


@variants(
    "grid_points",
    {"uncertainty": True},
    {"kernel": "matern32", "length": 4, "nugget": 0.01, "stretch": (1, 2), "angle": 0.4},
    {"origin": (1, 2), "spacing": 0.3, "max_distance": 0.8, "positive": True, "merge": 0.3},
    kernel=(
        *("auto", "matern12", "matern32", "matern52", "gaussian", "thin_plate", "cubic", "linear"),
        *("multiquadric", "inverse_multiquadric", "wendland", "compact"),
    ),
)
def grid_plane(**options):
    return algorithms.grid_points(*scatter_points(), shape=(20, 24), **options)


@case("grid_points volume")
def grid_volume():
    return algorithms.grid_points(*scatter_points(150, 3), shape=(8, 10, 12))


@case("grid_points geographic")
def grid_degrees():
    points, values = scatter_points()
    return algorithms.grid_points(np.add(points, [52, 8]), values, shape=(20, 24), geographic=True)


@case("grid_points many on tracks")
def grid_tracks():
    y, x = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 10, 12), np.linspace(0, 10, 350)))
    points = add_noise(np.stack([y, x], axis=1), 0.02)
    return algorithms.grid_points(points, add_noise(np.sin(y / 2) * np.cos(x), 0.02, seed=1), shape=(24, 24))


@variants("grid_points wrong", expects="warning", damage=("few", "codes", "unrelated", "stray"))
def grid_wrong_points(damage):
    points, values = scatter_points(8 if damage == "few" else 80)
    if damage == "codes":
        values[::13] = -9999
    elif damage == "unrelated":
        values = add_noise(np.zeros(80), 1, seed=3)
    elif damage == "stray":
        points[0] = 900
    return algorithms.grid_points(points, values, shape=(20, 24))


@variants("BlendingDesign", {"n": 4, "level": 0}, {"n": 4, "level": 1}, {"n": 2, "level": 3})
def interpolate_design(n, level):
    design = algorithms.BlendingDesign(n, level)
    values = np.sin(3 * design.points[:, 0]) * np.exp(design.points[:, 1])
    return {
        "points": design.points,
        "error_bound": design.error_bound,
        "image": design.interpolate(values, (20, 24)),
        "values": design.evaluate(values, scatter_points()[0] / 10),
    }
