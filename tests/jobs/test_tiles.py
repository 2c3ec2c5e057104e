"""Slices that are cut into tiles, and denoising as a job."""

import dask.array
import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from hypothesis import given, strategies as st
from scipy import ndimage
from skimage import data

from napari_reconstruct.algorithms import denoise, find_mask, inpaint
from napari_reconstruct.algorithms.core import _partition
from napari_reconstruct.io import Mosaic, NamedImage, Recipe, read_image
from napari_reconstruct.jobs import connect_to_cluster, image_job, run, run_to_file
from tests.helpers import command, photograph, rmse
from tests.jobs.test_stacks import LOCAL

CLEAN = data.camera()[:, :480].astype(np.float32)
NOISY = (CLEAN + np.random.default_rng(0).normal(0, 15, CLEAN.shape)).astype(np.float32)[:288, :300]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(_partition, "MAX_TILE_VALUES", 60_000)
    monkeypatch.setattr("napari_reconstruct.algorithms.inpainting._tiled._MAX_UNTILED_VALUES", 60_000)
    monkeypatch.setattr("napari_reconstruct.io._stream._BLOCK_BYTES", 50_000)


def filled(image, mask=None, **recipe):
    return run(image_job(NamedImage(image), Recipe("inpaint", **recipe), mask))


@given(
    st.tuples(
        *[st.integers(-5, 4) | st.builds(slice, st.integers(0, 2), st.integers(3, 9), st.integers(1, 2))] * 2
    )
)
def test_a_mosaic_reads_as_the_array_that_was_put_in(key):
    array, mosaic = np.arange(35.0).reshape(5, 7), Mosaic((5, 7), float)
    for rows in (slice(0, 2), slice(2, 5)):
        for columns in (slice(0, 4), slice(4, 7)):
            mosaic[rows, columns] = array[rows, columns]
    np.testing.assert_array_equal(mosaic[key], array[key])


@pytest.mark.parametrize("ending", [".tif", ".zarr", ".npy", ".nii.gz"])
def test_the_command_gives_the_functions_image_from_tiles_on_disk(ending, here, monkeypatch, capsys):
    monkeypatch.setattr("napari_reconstruct.io._lazy.LOADED_WHOLE", 0)
    image = np.stack([NOISY, NOISY[::-1]])[:, :200]
    tifffile.imwrite("in.tif", image, imagej=True, metadata={"axes": "CYX"})
    assert command(f"denoise in.tif -o out{ending} --removed") == 0
    assert "tiles" in capsys.readouterr().out
    result, removed = (np.asarray(read_image(f"{name}{ending}").data) for name in ("out", "out_removed"))
    np.testing.assert_allclose(result + removed, image, atol=1e-3)
    if ending == ".tif":
        np.testing.assert_array_equal(result, denoise(image, channel_axis=0).image)
    assert len(list(here.iterdir())) == 3


def test_no_read_is_larger_than_a_tile():
    reads = []
    lazy = dask.array.from_array(CLEAN, 32)

    class Watched:
        shape, dtype, ndim = lazy.shape, lazy.dtype, 2

        def __getitem__(self, key):
            reads.append((part := lazy[key].compute()).size)
            return part

    mask = np.zeros(CLEAN.shape, bool)
    mask[100:103] = True
    filled(Watched(), mask)
    assert 0 < max(reads) < 0.7 * CLEAN.size


def test_a_cluster_gives_the_same_tiles(tmp_path):
    job = image_job(NamedImage(NOISY), Recipe("denoise"))
    with (
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        connect_to_cluster(cluster.scheduler_address) as client,
    ):
        run_to_file(job, tmp_path / "out.npy", [], client=client)
        assert len(cluster.scheduler.task_prefixes) > 1
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), denoise(NOISY).image)


def test_small_holes_are_filled_as_in_the_whole_image():
    mask = ndimage.binary_dilation(np.random.default_rng(0).random(CLEAN.shape) < 2e-4, iterations=3)
    mask[190:194, 185:200] = True  # across two borders
    outcome = filled(CLEAN, mask)
    assert outcome.result.notes[-1].code == "tiled"
    whole = inpaint(CLEAN, mask, **outcome.result.parameters).image
    np.testing.assert_array_equal(outcome.result.image[~mask], CLEAN[~mask])
    assert rmse(outcome.result.image[mask], CLEAN[mask]) < 1.05 * rmse(whole[mask], CLEAN[mask])


def test_a_hole_wider_than_a_tile_has_no_seam_and_warns():
    image = ndimage.gaussian_filter(CLEAN, 8)
    image[40:470, 40:440] = np.nan
    result = filled(image, parameters={"method": "steered", "uncertainty": True}).result
    for axis in (0, 1):
        steps = np.abs(np.diff(result.image, axis=axis)).mean(axis=1 - axis)
        assert (steps[[191, 383]] < 1.2 * np.maximum(steps[[190, 382]], steps[[192, 384]])).all()
    assert result.warnings[0].code == "deep-holes" and len(result.warnings) == 1
    assert (result.maps["uncertainty"][np.isnan(image)] > 0).all()


def test_saturation_is_that_of_the_whole_image():
    image = np.minimum(CLEAN, 250)
    result = filled(image, parameters={"method": "steered"}, preparation={"saturated": True}).result.image
    holes = find_mask(image, saturated=True)
    assert (result == image)[~holes].all() and (result != image)[holes].mean() > 0.5


def test_a_recipe_of_format_1_takes_the_slice_whole_and_so_does_the_recipe_that_it_gives():
    mask = np.random.default_rng(0).random(CLEAN.shape) < 0.1
    first = filled(CLEAN, mask, parameters={"method": "steered"}, format=1)
    again = run(image_job(NamedImage(CLEAN), Recipe.from_record(first.recipe.to_record()), mask))
    for outcome in (first, again):
        np.testing.assert_array_equal(outcome.result.image, inpaint(CLEAN, mask, method="steered").image)


def test_frames_are_denoised_together_and_positions_each_with_their_own_noise(here):
    clean = np.stack([photograph(48)] * 6).astype(np.float32)
    image = clean + np.random.default_rng(0).normal(0, 10, clean.shape).astype(np.float32)
    tifffile.imwrite("movie.tif", image, imagej=True, metadata={"axes": "TYX"})
    assert command("denoise movie.tif -o a.tif") == command("denoise movie.tif -o b.tif --recipe a.tif") == 0
    for name in ("a.tif", "b.tif"):
        np.testing.assert_array_equal(tifffile.imread(name), denoise(image, time_axis=0).image)
    image[0] = clean[0] + 4 * (image[0] - clean[0])
    np.save("fields.npy", image)
    assert command("denoise fields.npy -o c.npy --layout PYX") == 0
    np.testing.assert_array_equal(np.load("c.npy"), [denoise(field).image for field in image])


def test_holes_beyond_a_tiles_reach_stay_nan_as_in_the_function():
    image = NOISY.copy()
    image[:200, :250] = np.nan
    result, expected = run(image_job(NamedImage(image), Recipe("denoise"))).result, denoise(image)
    np.testing.assert_array_equal(result.image, expected.image)
    assert np.isnan(result.image[:170, :220]).all() and np.isfinite(result.image[180:]).all()
    assert result.warnings[0].code == "holes-left" and expected.warnings[0].code == "holes-left"


def test_an_empty_slice_stays_nan_and_is_named():
    stack = np.stack([np.nan * NOISY[:48, :48], NOISY[:48, :48], NOISY[48:96, :48]])
    result = run(image_job(NamedImage(stack), Recipe("denoise", stack_axes=1))).result
    assert np.isnan(result.image[0]).all() and np.isfinite(result.image[1:]).all()
    assert result.warnings[0].startswith("In slice 0")
