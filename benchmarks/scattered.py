"""Gridding of points against scipy."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from napari_reconstruct.algorithms import grid_points

from .harness import DATA, Table, benchmark, seconds


@benchmark("Swiss rainfall (SIC97)")
def rainfall():
    """RMSE at the 367 validation stations, in 0.1 mm, fitted and tuned on the 100 training stations alone. Our
    image has pixels of 500 m and is read by linear interpolation."""
    stations = np.genfromtxt(DATA / "points/sic97_rainfall.csv", delimiter=",", names=True, dtype=None)
    points, rain, train = (
        np.c_[stations["y"], stations["x"]],
        stations["rainfall"],
        stations["split"] == "train",
    )
    origin = points.min(axis=0)
    image = grid_points(points[train], rain[train], origin=origin, spacing=500, shape=(440, 680)).image

    def rmse(predicted):
        return float(np.sqrt(np.mean((predicted - rain[~train]) ** 2)))

    ours = rmse(ndimage.map_coordinates(image, ((points[~train] - origin) / 500).T, order=1))
    peers = [
        [
            f"scipy, {kernel}",
            rmse(RBFInterpolator(points[train], rain[train], kernel=kernel)(points[~train])),
            None,
            None,
        ]
        for kernel in ("thin_plate_spline", "linear")
    ]
    return Table(
        ["Method", "RMSE", "Target", "Holds"], [*peers, ["`grid_points`", ours, "at most 54", ours <= 54]]
    )


@benchmark("Many points into 256 x 256", timed=True)
def speed():
    """A smooth function with noise of 0.01, tuning included. The peer is RBFInterpolator with 30 neighbours."""
    random = np.random.default_rng(0)
    points = random.random((1_000_000, 2))
    values = np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1]) + random.normal(0, 0.01, len(points))
    pixels = np.indices((256, 256)).reshape(2, -1).T / 255
    peer = seconds(
        lambda: RBFInterpolator(points[:100_000], values[:100_000], neighbors=30)(pixels), 2, warm_up=False
    )
    few, some, many = (
        seconds(lambda n=n: grid_points(points[:n], values[:n], shape=256), 2) for n in (10**4, 10**5, 10**6)
    )
    return Table(
        ["Measure", "Seconds", "Against (s)", "Ratio", "Target", "Holds"],
        [
            ["scipy against ours, 100,000 points", peer, some, peer / some, "at least 3", peer >= 3 * some],
            ["100,000 against 10,000 points", some, few, some / few, "at most 13", some <= 13 * few],
            ["1,000,000 against 100,000 points", many, some, many / some, "at most 13", many <= 13 * some],
        ],
    )
