"""Which values an inpainting job fills."""

import numpy as np
import pytest

from napari_reconstruct.algorithms import find_mask
from napari_reconstruct.io import NamedImage, Recipe
from napari_reconstruct.jobs import image_job, run
from tests.helpers import command


@pytest.mark.parametrize("is_tiled", [False, True])
@pytest.mark.parametrize("preparation", [{}, {"margin": 1}, {"saturated": True}])
def test_a_nan_in_one_channel_spares_the_others(preparation, is_tiled, monkeypatch):
    if is_tiled:
        monkeypatch.setattr("napari_reconstruct.algorithms.core._partition.MAX_TILE_VALUES", 60_000)
        monkeypatch.setattr("napari_reconstruct.algorithms.inpainting._tiled._MAX_UNTILED_VALUES", 60_000)
    image, mask = np.random.default_rng(0).random((40, 900, 3), np.float32), np.zeros((40, 900), bool)
    image[10:13, 20:23, 0] = image[30, 30, 0] = np.nan
    mask[30, 30] = True
    recipe = Recipe("inpaint", {"method": "steered", "channel_axis": 2}, preparation)
    result = run(image_job(NamedImage(image), recipe, mask)).result
    assert any(note.code == "tiled" for note in result.notes) == is_tiled
    assert np.isfinite(result.image).all() and (result.image[30, 30] != image[30, 30]).all()
    np.testing.assert_array_equal(result.image[9:14, 19:24, 1:], image[9:14, 19:24, 1:])


def test_several_missing_values_are_each_a_whole_pixel():
    colours = np.array([[0, 0, 0], [0, 255, 0], [255, 255, 255], [9, 9, 9]], np.uint8)
    assert find_mask(colours, missing_value=[0, 255, -1], channel_axis=1).tolist() == [
        True,
        False,
        True,
        False,
    ]


def test_the_command_and_its_recipe_take_several_missing_values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ramp = np.add.outer(np.arange(20.0), np.arange(20.0)) + 1
    holed = ramp.copy()
    holed[5, 5], holed[12, 9] = -9999, 0
    np.save("in.npy", holed)
    assert command("inpaint in.npy --missing-value -9999,0 -o out.npy --save-recipe recipe.json") == 0
    assert command("inpaint in.npy --recipe recipe.json -o again.npy") == 0
    for name in ("out.npy", "again.npy"):
        np.testing.assert_allclose(np.load(name), ramp, atol=1e-3)
