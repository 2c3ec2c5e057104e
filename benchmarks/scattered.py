"""Gridding of points against scipy and Verde."""

import warnings
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from napari_reconstruct.algorithms import grid_points

from .harness import DATA, Table, benchmark, seconds
from .races import Heat, race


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


def read_off(points, values, places, spacing):
    """Return our map and its uncertainty at `places`, and the stated error."""
    both = np.vstack([points, places])
    origin, shape = both.min(axis=0), (np.ptp(both, axis=0) / spacing + 2).astype(int)
    result = grid_points(points, values, origin=origin, spacing=spacing, shape=shape, uncertainty=True)
    index = ((places - origin) / spacing).T
    read = [ndimage.map_coordinates(a, index, order=1) for a in (result.image, result.maps["uncertainty"])]
    return *read, result.scores["held_back_error"]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def table_of(name):
    return np.genfromtxt(DATA / "points" / name, delimiter=",", names=True, dtype=None)


def kilometres(table):
    return 111.2 * np.c_[table["latitude"], table["longitude"] * np.cos(np.radians(table["latitude"].mean()))]


def surveys():
    """Yield a name, points, values, the splits as masks of what is held out, and a pixel's size."""
    rio = table_of("rio-magnetic.csv")
    rio = rio[(rio["longitude"] < -42.3) & (rio["latitude"] < -22.25)]
    lines = np.unique(rio["line_number"], return_inverse=True)[1]
    splits = [lines % 4 == first for first in (1, 3)]
    yield "rio-magnetic (nT)", kilometres(rio), rio["total_field_anomaly_nt"], splits, 0.2
    gps = table_of("california-gps.csv")
    blocks = np.unique(kilometres(gps) // 50, axis=0, return_inverse=True)[1].ravel()
    folds = np.random.default_rng(0).permutation(blocks.max() + 1)[blocks] % 4
    for fold, part in enumerate(("east", "north")):
        splits = [folds == fold, folds == 3]
        yield f"california-gps, {part} (mm/yr)", kilometres(gps), 1000 * gps[f"velocity_{part}"], splits, 8
    rain = table_of("sic97_rainfall.csv")
    splits = [np.random.default_rng(seed).permutation(len(rain)) >= 100 for seed in range(4)]
    points = np.c_[rain["y"], rain["x"]] / 1000
    yield "SIC97 (0.1 mm)", points, rain["rainfall"] * 1.0, [rain["split"] != "train", *splits], 2


def by_verde(points, values, places):
    """Return the cross-validated spline at `places`, and then that of each damping."""
    import verde
    from sklearn.model_selection import KFold

    coordinates = tuple(points.T)
    if len(points) > 3000:
        coordinates, values = verde.BlockReduce(np.mean, spacing=0.5).filter(coordinates, values)
    with warnings.catch_warnings(action="ignore"):
        splines = [
            verde.SplineCV(dampings=(1e-8, 1e-5, 1e-3), cv=KFold(2, shuffle=True, random_state=0)),
            *(verde.Spline(damping=10.0**power) for power in range(-9, 2)),
        ]
        return np.array([spline.fit(coordinates, values).predict(tuple(places.T)) for spline in splines])


@benchmark("Tracks and clusters")
def held_out():
    """RMSE at what was held out, pooled over the splits: every fourth line of the south-west quarter of
    rio-magnetic (2 splits), a quarter of california-gps in blocks of 50 km (2), and all but 100 stations of SIC97
    (5). Verde's SplineCV chooses among three dampings, and the best is that of 1e-9 to 10 in hindsight. Both take the
    flight lines as means over 500 m. The targets are an RMSE no higher than SplineCV's,
    a stated error within a factor of 1.5, and 90 to 98% within two maps."""
    rows = []
    for name, points, values, splits, spacing in surveys():
        ours, spread, stated, theirs = [], [], [], []
        for out in splits:
            image, uncertainty, error = read_off(points[~out], values[~out], points[out], spacing)
            ours.extend(image - values[out])
            spread.extend(uncertainty)
            stated.append(error)
            theirs.append(by_verde(points[~out], values[~out], points[out]) - values[out])
        ratio, within = rms(stated) / rms(ours), 100 * float(np.mean(np.abs(ours) < 2 * np.array(spread)))
        chosen, *each = map(rms, np.hstack(theirs))
        holds = rms(ours) <= chosen, 1 / 1.5 <= ratio <= 1.5 and 90 <= within <= 98
        rows.append([name, chosen, min(chosen, *each), rms(ours), holds[0], ratio, within, holds[1]])
    return Table(
        [
            "Data",
            "Verde, cross-validated",
            "At its best",
            "Ours",
            "Holds",
            "Stated / true",
            "Within two maps (%)",
            "Holds",
        ],
        rows,
    )


def terrains():
    """Yield names, and functions from a random generator to a field of 64 x 64 pixels."""
    from matplotlib.cbook import get_sample_data

    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)

    def window(random, zoom):
        first = random.uniform(0, 270, (2, 1, 1))
        return ndimage.map_coordinates(heights, first + np.indices((64, 64)) / zoom)

    def smooth(random, widths):
        noise = random.standard_normal((len(widths), 128, 128))
        return sum(w**2 * ndimage.gaussian_filter(n, w) for w, n in zip(widths, noise, strict=True))[
            32:96, 32:96
        ]

    def hills(random):
        middles, widths = random.uniform(0, 64, (5, 2, 1, 1)), random.uniform(7, 20, (5, 1, 1))
        return np.exp(-np.sum((np.indices((64, 64)) - middles) ** 2, axis=1) / widths**2).sum(axis=0)

    yield "Real terrain, 1.5 km", lambda random: window(random, 4)
    yield "Real terrain, 3 km", lambda random: window(random, 2)
    yield "Five hills", hills
    yield "Smooth field", lambda random: smooth(random, [7])
    yield "Field of three scales", lambda random: smooth(random, [3, 6, 12])
    yield "Five hills with noise", lambda random: hills(random) + random.normal(0, 0.05, (64, 64))


@benchmark("Fifty points")
def small_sets():
    """RMSE over that of scipy's RBFInterpolator, as a geometric mean of 8 fields with 50 random points each.
    Its kernels that need a length get the points' mean spacing. Its best kernel for each row is picked with
    hindsight. The real terrain is matplotlib's sample of the Jacksboro fault."""
    kernels = (
        "linear",
        "thin_plate_spline",
        "cubic",
        "quintic",
        "multiquadric",
        "inverse_multiquadric",
        "gaussian",
    )
    pixels, rows = np.indices((64, 64)).reshape(2, -1).T, []
    for name, make in terrains():
        ratios = []
        for seed in range(8):
            random = np.random.default_rng(seed)
            truth, chosen = make(random).ravel(), random.choice(len(pixels), 50, replace=False)
            known = pixels[chosen], truth[chosen]
            ours = rms(grid_points(*known, shape=64, origin=0, spacing=1).image.ravel() - truth)
            peers = (RBFInterpolator(*known, kernel=kernel, epsilon=1 / 9)(pixels) for kernel in kernels)
            ratios.append([ours / rms(peer - truth) for peer in peers])
        means = np.exp(np.log(ratios).mean(axis=0))
        rows.append([name, float(means[1]), kernels[np.argmax(means)], float(means.max())])
    return Table(["Field", "Against the thin plate", "scipy's best", "Against that"], rows)


def many_points(count):
    random = np.random.default_rng(0)
    points = random.random((count, 2))
    return points, np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1]) + random.normal(0, 0.01, count)


@race("Many points into 256 x 256")
def speed():
    """A smooth function with noise of 0.01, our tuning included. scipy's RBFInterpolator has 30 neighbours."""
    (points, values), pixels = many_points(100_000), np.indices((256, 256)).reshape(2, -1).T / 255
    peers = {"scipy": lambda: RBFInterpolator(points, values, neighbors=30)(pixels)}
    yield Heat("100,000 points", lambda: grid_points(points, values, shape=256), peers, 3)


@benchmark("Ten times the points", timed=True)
def scaling():
    """The same, on all cores. The target is at most 13 times the time."""
    table = Table(["Points", "Seconds", "Ratio", "Holds"])
    for count in (10**4, 10**5, 10**6):
        time = seconds(partial(grid_points, *many_points(count), shape=256))
        ratio = time / table.rows[-1][1] if table.rows else None
        table.rows.append([count, time, ratio, ratio and ratio <= 13])
    return table
