"""What was kept from one input must not serve another.

Each pair of inputs differs in one part of a cache's key, and must give what each gives when it is solved alone.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage

from napari_reconstruct.algorithms import (
    Lines,
    denoise,
    plan_mri,
    prepare_scan,
    reconstruct_ct,
    reconstruct_mri,
    smooth,
)
from napari_reconstruct.cli._main import run
from napari_reconstruct.io import Axis, NamedImage, Recipe, read_image
from napari_reconstruct.jobs import Preview, image_job
from napari_reconstruct.layers._placement import names_in_file

SHAPE = (24, 24)
Y, X = np.indices(SHAPE) / 24 - 0.5
DISC = 1.0 * (np.hypot(Y, X) < 0.35) + (np.hypot(Y - 0.1, X + 0.12) < 0.1)
SQUARE = 1.0 * (np.maximum(np.abs(Y), np.abs(X)) < 0.47) + DISC


def assert_same(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))


def make_lines(views=20):
    return Lines.parallel(np.pi * np.arange(views) / views, 24)


def integrate_disc(lines):
    return 0.1 * np.sqrt(np.maximum(6**2 - (lines.offset - 3 * np.cos(lines.angle - 1)) ** 2, 0))


def mask_views(*views):
    mask = np.zeros((20, 24), bool)
    mask[list(views)] = True
    return mask


TV = {"method": "tv", "regularization": 0.003, "iterations": 10, "shape": 24, "pixel_size": 1, "margin": 0}
FBP = {"method": "fbp", "filter": "ramp", "shape": 24, "pixel_size": 1}
KERNEL = {
    "method": "kernel",
    "solver": "dense",
    "kernel": "gaussian",
    "epsilon": 4,
    "nu": 1,
    "regularization": 0.01,
}
CT_PAIRS = {
    "rays: the mask's pattern": (TV | {"mask": mask_views(3)}, {"mask": mask_views(11)}),
    "rays: shape": (TV, {"shape": (24, 20)}),
    "rays: pixel size": (TV, {"pixel_size": 1.2}),
    "rays: margin": (TV, {"margin": 0.25}),
    "rays: another method": ({"method": "art", "iterations": 2}, TV),
    "factorisation: kernel": (KERNEL, {"kernel": "inverse_multiquadric"}),
    "factorisation: epsilon": (KERNEL, {"epsilon": 6}),
    "factorisation: nu": (KERNEL, {"nu": 2}),
    "factorisation: ridge": (KERNEL, {"regularization": 0.1}),
    "factorisation: weighting": (KERNEL, {"weighting": "one-sided"}),
    "factorisation: the mask's pattern": (KERNEL | {"mask": mask_views(3)}, {"mask": mask_views(11)}),
    "fbp: the views that are left": (FBP | {"mask": mask_views(3)}, {"mask": mask_views(11)}),
    "fbp: shape": (FBP, {"shape": (24, 20)}),
    "fbp: pixel size": (FBP, {"pixel_size": 1.2}),
    "fbp: filter": (FBP, {"filter": "hann"}),
}


@pytest.mark.parametrize(("first", "change"), CT_PAIRS.values(), ids=CT_PAIRS)
def test_ct_on_lines_that_were_used_before(first, change):
    lines = make_lines()
    values = integrate_disc(lines)
    alone = reconstruct_ct(values, make_lines(), **first | change).image
    earlier = reconstruct_ct(values, lines, **first).image
    assert not np.array_equal(earlier, alone)
    assert_same(reconstruct_ct(values, lines, **first | change).image, alone)


def test_ct_of_two_images_that_are_padded_to_one_grid():
    lines = make_lines()
    values, smaller = integrate_disc(lines), TV | {"shape": 16, "margin": 0.25}
    reconstruct_ct(values, lines, **TV)
    assert_same(
        reconstruct_ct(values, lines, **smaller).image, reconstruct_ct(values, make_lines(), **smaller).image
    )


def make_spokes(count=40, first=0, delay=0.0):
    angles = (first + np.arange(count)) * np.pi * (5**0.5 - 1) / 2
    k = np.outer(np.exp(1j * angles), (np.arange(48) + delay) / 48 - 0.5).ravel()
    return np.stack([k.real, k.imag], axis=1)


def sample(images, k):
    rows, columns = (
        np.exp(-2j * np.pi * np.outer(k[:, axis], np.arange(n) - n // 2))
        for axis, n in enumerate(images.shape[-2:])
    )
    return ((rows @ images) * columns).sum(axis=-1)


def make_coil_maps(turn=0.0):
    places = 0.6 * np.exp(1j * (turn + np.pi * np.arange(4) / 2))[:, None, None]
    return np.exp(-2 * np.abs(X + 1j * Y - places) ** 2 + 3j * (X * places.real + Y * places.imag))


def drop_samples(samples, first):
    return np.where(np.arange(samples.shape[-1]) % 5 == first, np.nan, samples)


SPOKES = make_spokes()
SAMPLES = sample(DISC, SPOKES)
PLAN_PAIRS = {
    "the missing samples' pattern": ("gridding", drop_samples(SAMPLES, 0), drop_samples(SAMPLES, 1)),
    "one coil, then several": ("iterative", SAMPLES, sample(make_coil_maps() * DISC, SPOKES)),
    "several coils, then one": ("iterative", sample(make_coil_maps() * DISC, SPOKES), SAMPLES),
    "support": ("kernel", SAMPLES, sample(SQUARE, SPOKES)),
    "coil maps": ("iterative", *(sample(make_coil_maps(turn) * DISC, SPOKES) for turn in (0, 2))),
}


@pytest.mark.parametrize(("method", "first", "second"), PLAN_PAIRS.values(), ids=PLAN_PAIRS)
def test_a_plan_that_was_used_before(method, first, second):
    plan = plan_mri(SPOKES, shape=SHAPE, method=method)
    plan.reconstruct(first)
    alone = reconstruct_mri(second, SPOKES, shape=SHAPE, method=method, delay=0)
    found = plan.reconstruct(second)
    assert_same(found.image, alone.image)
    # With every option stated, nothing is built for another choice first.
    assert_same(found.image, reconstruct_mri(second, SPOKES, **found.parameters).image)


def test_frames_with_their_own_trajectories():
    trajectories = np.stack([make_spokes(first=40 * frame) for frame in range(2)])
    samples = np.stack([sample(DISC, k)[np.newaxis] for k in trajectories])
    options = {"shape": SHAPE, "method": "gridding", "delay": 0, "overscan": 1}
    frames = reconstruct_mri(samples, trajectories, **options).image
    for frame, own, k in zip(frames, samples, trajectories, strict=True):
        assert_same(frame, reconstruct_mri(own, k, **options).image)


WIDE = np.pad(SQUARE, 4, mode="maximum") * (np.hypot(*np.indices((32, 32)) - 16) < 16)


@pytest.mark.parametrize(
    ("samples", "option"),
    [(sample(DISC, make_spokes(delay=1.0)), "delay"), (sample(WIDE, SPOKES), "overscan")],
    ids=["delay", "overscan"],
)
def test_a_geometry_that_was_found_gives_the_image_of_one_that_was_stated(samples, option):
    """The search plans for the nominal geometry first."""
    found = reconstruct_mri(samples, SPOKES, shape=SHAPE, method="iterative")
    nominal = {"delay": 0, "overscan": 1}[option]
    assert not np.allclose(found.parameters[option], nominal, atol=0.1)
    assert_same(found.image, reconstruct_mri(samples, SPOKES, **found.parameters).image)
    assert np.abs(found.image - (DISC if option == "delay" else WIDE[4:-4, 4:-4])).mean() < 0.1


def reconstruct_grid(name, grid, layout, *flags):
    np.save(f"{name}.npy", grid.astype(np.complex64))
    assert run(["mri", f"{name}.npy", "-o", f"{name}_image.npy", "--layout", layout, *flags]) == 0
    return np.load(f"{name}_image.npy")


def test_each_slice_of_a_series_has_its_own_coil_maps(here):
    # One coil is the strongest in both slices, since the image takes its phase.
    gains = np.reshape([2, 1, 1, 1], (4, 1, 1))
    slices = np.stack([gains * make_coil_maps(turn) * DISC for turn in (0, 2)])
    grid = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift([slices, 0.7 * slices], (-2, -1))), (-2, -1))
    grid[..., 1:6:2, :] = grid[..., 19::2, :] = 0
    grid[1, ..., 1::2, :] = 0  # the second frame cannot calibrate itself
    flags = "--method", "iterative", "--iterations", "10", "--calibration", "espirit", "--sets", "1"
    both = reconstruct_grid("both", grid, "time,slice,coil,y,x", *flags)
    for index in range(2):
        alone = reconstruct_grid(f"slice{index}", grid[:, index], "time,coil,y,x", *flags)
        assert_same(both[:, index], alone, 1e-4)


def test_coil_maps_of_a_search_do_not_serve_other_options():
    """A series is tried with several methods and calibrations, on maps that its frames share."""
    samples = np.stack([sample(make_coil_maps() * DISC * decay, SPOKES) for decay in (1, 0.7)])
    found = reconstruct_mri(samples, SPOKES, shape=SHAPE)
    assert_same(found.image, reconstruct_mri(samples, SPOKES, **found.parameters).image)


def test_planes_that_are_read_together_from_a_lazy_store(here, laziness):
    stack = np.random.default_rng(0).random((2, 4, 8, 8), np.float32)
    for name, chunks in (("one_slab", (1, 4, 8, 8)), ("two_slabs", (1, 2, 8, 8))):
        zarr.create_array(f"{name}.zarr", data=stack, chunks=chunks)
        assert (
            run(["smooth", f"{name}.zarr", "-o", f"{name}.npy", "--stack-axes", "2", "--penalty", "1"]) == 0
        )
        alone = [[smooth(plane, penalty=1).image for plane in volume] for volume in stack]
        assert_same(np.load(f"{name}.npy"), np.array(alone))


@pytest.mark.parametrize(
    "change",
    [{"source": 3}, {"position": 1}, {"noise": 0.3}, {"strength": 0.5}],
    ids=lambda change: next(iter(change)),
)
def test_a_preview_that_follows_another(change):
    noisy = DISC + np.random.default_rng(0).normal(0, [[[0.1]], [[0.3]]], (2, *SHAPE))

    def look(preview, source=1, position=0, **options):
        image = NamedImage(source * noisy, [Axis("p"), Axis("y"), Axis("x")])
        job = image_job(image, Recipe("denoise", {"strength": 1.0} | options))
        box = slice(position, position + 1), slice(0, 24), slice(0, 24)
        return preview.of(job, box, source, lambda done: None)[1].image

    preview = Preview(("strength",))
    look(preview)
    assert_same(look(preview, **change), look(Preview(("strength",)), **change))


def test_the_axes_of_a_file_that_was_written_again_and_of_its_neighbour(tmp_path):
    data = np.zeros((2, 5, 6), np.uint8)
    for name, axes, second in (("a.tif", "TYX", 1), ("b.tif", "ZYX", 1), ("a.tif", "CYX", 2)):
        path = tmp_path / name
        tifffile.imwrite(path, data, imagej=True, metadata={"axes": axes})
        os.utime(path, (second, second))
        source = SimpleNamespace(path=str(path))
        layer = SimpleNamespace(source=source, data=data, ndim=3, level_shapes=[data.shape], multiscale=False)
        assert names_in_file(layer) == axes.lower()
        assert read_image(path).layout == axes


def solve_with_tables(order):
    """Each pair needs two of a table that is kept for the whole process. Return the images by their numbers."""

    def grid_kernel(kernel):
        lines = make_lines()
        return reconstruct_ct(
            integrate_disc(lines), lines, **KERNEL | {"kernel": kernel, "solver": "grid"}
        ).image

    def remove_stripes(views):
        lines = make_lines(views)
        values = integrate_disc(lines) + 0.05 * (np.arange(24) == 15)
        return prepare_scan(values, lines.angle[:, 0], center=11.5, signal="attenuation", stripes=True).values

    def remove_grain(width):
        grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.3, (96, 96)), width)
        return denoise(np.kron(DISC, np.ones((4, 4))) + grain).image

    def invert(size):
        return reconstruct_mri(SAMPLES, SPOKES, shape=(size, size), method="iterative", iterations=3).image

    pairs = {
        grid_kernel: ("compact", "inverse_multiquadric"),
        remove_stripes: (40, 56),
        remove_grain: (0.7, 1.0),
        invert: (24, 28),
    }
    return {
        (solve.__name__, argument): solve(argument)
        for solve, pair in pairs.items()
        for argument in pair[::order]
    }


def test_tables_of_the_whole_process_give_the_same_in_either_order(tmp_path):
    code = (
        "import pickle, sys; from tests.test_cache_keys import solve_with_tables;"
        "open(sys.argv[1], 'wb').write(pickle.dumps(solve_with_tables(-1)))"
    )
    subprocess.run(
        [sys.executable, "-c", code, tmp_path / "images"], cwd=Path(__file__).parents[1], check=True
    )
    backwards = pickle.loads((tmp_path / "images").read_bytes())
    for name, image in solve_with_tables(1).items():
        assert_same(image, backwards[name])
