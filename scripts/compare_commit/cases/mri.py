"""MRI in Python: trajectories, grids, coils, series and plans."""

import numpy as np

from napari_reconstruct import algorithms

from . import _inputs as inputs
from ._inputs import draw_balls, make_coil_maps, make_spokes, scan_grid, scan_trajectory, undersample
from ._registry import case, variants

SHAPE = (32, 32)


@variants(
    "reconstruct_mri",
    {"method": "gridding", "density": "voronoi", "oversampling": 2, "kernel_width": 4, "kspace": True},
    {"method": "gridding", "uncertainty": True},
    {"method": "burs", "block": "square", "window": "tikhonov", "grid_radius": 2},
    {"method": "iterative", "support": "disc", "iterations": 8, "uncertainty": True},
    method=("auto", "gridding", "burs", "rburs", "kernel", "iterative", "tv", "patch"),
)
def reconstruct_spiral(**options):
    trajectory = inputs.make_spiral()
    return algorithms.reconstruct_mri(
        scan_trajectory(draw_balls(), trajectory), trajectory, shape=SHAPE, **options
    )


@variants(
    "reconstruct_mri radial coils",
    {},
    {"effort": "fast"},
    {"method": "iterative", "calibration": "espirit"},
    {"method": "tv", "calibration": "smooth", "uncertainty": True},
    {"method": "iterative", "virtual_coils": 2},
    {"method": "iterative", "true_delay": 0.7},
)
def reconstruct_spokes(true_delay=0.0, **options):
    samples = scan_trajectory(make_coil_maps() * draw_balls(), make_spokes(21, delay=true_delay))
    return algorithms.reconstruct_mri(samples, make_spokes(21), shape=SHAPE, **options)


@case("reconstruct_mri units found from radians", scale=2 * np.pi)
@case("reconstruct_mri units found from 1/fov", scale=32)
@case("reconstruct_mri units=1/m", scale=160, units="1/m", fov=200, shape=SHAPE)
def reconstruct_in_units(scale, **options):
    trajectory = inputs.make_spiral()
    samples = scan_trajectory(draw_balls(), trajectory)
    return algorithms.reconstruct_mri(samples, scale * trajectory, method="gridding", **options)


@case("reconstruct_mri given weights")
def reconstruct_with_weights():
    trajectory = make_spokes()
    weights = np.maximum(np.hypot(*trajectory.T), 1 / 256)
    samples = scan_trajectory(draw_balls(), trajectory)
    return algorithms.reconstruct_mri(samples, trajectory, weights=weights, shape=SHAPE, method="gridding")


@variants("reconstruct_mri", method=("fft",))
@variants("reconstruct_mri full grid", {}, {"overscan": (2, 1)}, {"uncertainty": True})
def reconstruct_full_grid(**options):
    return algorithms.reconstruct_mri(
        scan_grid(make_coil_maps(4, (40, 31)) * draw_balls((40, 31))), **options
    )


@variants("reconstruct_mri accelerated grid", {}, {"method": "tv", "sets": 2}, method=("iterative",))
@variants("reconstruct_mri wrong accelerated grid", expects="warning", method=("fft",))
def reconstruct_accelerated_grid(**options):
    return algorithms.reconstruct_mri(undersample(scan_grid(make_coil_maps() * draw_balls())), **options)


@variants("reconstruct_mri noise scan", {}, {"whiten": False}, {"with_maps": True}, {"coils": 16})
def reconstruct_with_noise_scan(coils=4, with_maps=False, **options):
    maps = make_coil_maps(coils)
    mixing = np.eye(coils) + inputs.add_noise(np.zeros((coils, coils), complex), 0.4, seed=1)
    noise = mixing @ inputs.add_noise(np.zeros((coils, 2048), complex), 0.3, seed=2)
    grid = undersample(scan_grid(maps * draw_balls(), sigma=0) + noise[:, :1024].reshape(-1, *SHAPE))
    sensitivities = maps if with_maps else None
    return algorithms.reconstruct_mri(
        grid, noise=noise[:, 1024:], sensitivities=sensitivities, method="iterative", **options
    )


@variants("reconstruct_mri", partial_fourier=(True, False))
def reconstruct_partial_fourier(**options):
    grid = scan_grid(make_coil_maps() * draw_balls())
    grid[:, :10] = 0
    return algorithms.reconstruct_mri(grid, **options)


@variants("reconstruct_mri volume", {"step": 1}, {"step": 2, "method": "tv", "regularization": 0.01})
def reconstruct_volume(step, **options):
    shape = (12, 20, 20)
    grid = scan_grid(make_coil_maps(3, shape) * draw_balls(shape), ndim=3)
    return algorithms.reconstruct_mri(undersample(grid, step, centre=10), **options)


@variants(
    "reconstruct_mri frames",
    {"series": "together", "method": "tv"},
    {"series": "apart", "method": "iterative"},
    {"series": "auto", "method": "iterative"},
)
def reconstruct_frames(**options):
    images = np.stack([make_coil_maps() * draw_balls(height=0.04 * frame) for frame in range(4)])
    grids = [undersample(grid, first=frame % 2) for frame, grid in enumerate(scan_grid(images))]
    return algorithms.reconstruct_mri(np.stack(grids), shape=SHAPE, **options)


@case("reconstruct_mri slices with their own coils")
def reconstruct_slices():
    images = np.stack([make_coil_maps(turn=turn) * draw_balls(height=0.1 * turn) for turn in range(3)])
    return algorithms.reconstruct_mri(undersample(scan_grid(images)), shape=SHAPE, method="iterative")


@variants("reconstruct_mri continuous scan", {"spokes_per_frame": 13, "method": "tv", "regularization": 0.01})
def reconstruct_continuous_scan(**options):
    trajectory = make_spokes(39)
    samples = scan_trajectory(make_coil_maps(3) * draw_balls(), trajectory)
    return algorithms.reconstruct_mri(samples, trajectory, shape=SHAPE, **options)


@variants(
    "plan_mri", method=("auto", "gridding", "burs", "rburs", "kernel", "iterative", "tv", "patch", "fft")
)
def apply_plan(method):
    trajectory = np.argwhere(np.ones(SHAPE)) / SHAPE - 0.5 if method == "fft" else inputs.make_spiral()
    plan = algorithms.plan_mri(trajectory, shape=SHAPE, method=method)
    first, second = (scan_trajectory(draw_balls(height=height), trajectory) for height in (0, 0.2))
    return {"shape": plan.shape, "applied": plan.apply(first), "result": plan.reconstruct(second)}


@variants(
    "reconstruct_mri wrong",
    expects="warning",
    damage=("transposed", "spike", "centre", "delay", "weights"),
)
def reconstruct_wrong_spokes(damage):
    trajectory = make_spokes()
    samples = scan_trajectory(draw_balls(), make_spokes(delay=1.5 if damage == "delay" else 0))
    options = {}
    if damage == "transposed":
        samples = samples.reshape(52, 64).T.ravel()
    elif damage == "spike":
        samples[700] = 3000
    elif damage == "centre":
        samples[np.hypot(*trajectory.T) < 0.12] = np.nan
    elif damage == "delay":
        options["delay"] = 0
    elif damage == "weights":
        options["weights"] = np.ones(len(trajectory))
    return algorithms.reconstruct_mri(samples, trajectory, shape=SHAPE, method="gridding", **options)


@case("reconstruct_mri wrong regular gaps with one coil", expects="warning")
def reconstruct_one_accelerated_coil():
    return algorithms.reconstruct_mri(undersample(scan_grid(draw_balls()), 3, centre=4), method="iterative")


@case("reconstruct_mri wrong count of samples", expects="refusal")
def reconstruct_too_few_samples():
    return algorithms.reconstruct_mri(scan_trajectory(draw_balls(), make_spokes())[:-7], make_spokes())


@case("solve with mri_encoding", expects="new")
def solve_spokes():
    operator = algorithms.mri_encoding(make_spokes(), SHAPE)
    return algorithms.solve(operator, scan_trajectory(draw_balls(), make_spokes()), prior="tv")
