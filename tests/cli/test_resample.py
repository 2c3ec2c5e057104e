import json
from dataclasses import replace

import numpy as np
import pytest

from napari_reconstruct.io import Axis, NamedImage, Recipe, read_image, write_image
from napari_reconstruct.jobs import image_job, run
from tests.helpers import command, read_back

pytestmark = pytest.mark.usefixtures("here")
IMAGE = np.random.default_rng(0).normal(size=(8, 12)).astype(np.float32)


def test_a_recipe_of_format_1_still_shrinks_by_least_squares_and_its_successor_says_so(here):
    np.save("in.npy", IMAGE)
    stored = {"format": 1, "operation": "resample", "parameters": {"shape": [4, 6], "order": 0}}
    (here / "old.json").write_text(json.dumps(stored))
    assert command("resample in.npy --recipe old.json -o first.tif") == 0
    assert command("resample in.npy --recipe first.tif -o second.tif") == 0
    for result in map(read_image, ("first.tif", "second.tif")):
        np.testing.assert_allclose(result.data, IMAGE.reshape(4, 2, 6, 2).mean(axis=(1, 3)), atol=1e-6)
        assert (result.recipe.format, result.recipe.parameters["shrink"]) == (3, "least-squares")


def test_a_coarser_grid_of_another_file_gets_no_ring():
    bead = np.pad(np.full((2, 2), 30000, np.uint16), 15, constant_values=100)
    write_image("in.tif", NamedImage(bead, [Axis(name, 100, "nm") for name in "yx"]))
    write_image("like.tif", NamedImage(bead[:12, :12], [Axis(name, 0.25, "um") for name in "yx"]))
    assert command("resample in.tif --like like.tif -o out.tif") == 0
    assert read_image("out.tif").data.min() == 100


def test_a_voxel_size_that_was_missed_is_a_warning(capsys):
    write_image("in.tif", NamedImage(IMAGE, [Axis(name, 1, "um") for name in "yx"]))
    assert command("resample in.tif --voxel-size 3 -o out.tif") == 0
    assert "Warning: The voxel size is 2.66667 x 3, not 3 x 3" in capsys.readouterr().err


def test_a_job_of_format_1_shrinks_by_least_squares_also_when_it_is_resumed():
    recipe = read_back(Recipe("resample", {"shape": [4, 6], "order": 0}, format=1))
    fresh = image_job(NamedImage(IMAGE), Recipe("resample", {"shape": [4, 6], "order": 0}))
    resumed = fresh.resume_with(
        replace(fresh.recipe, parameters=fresh.recipe.parameters | recipe.parameters, format=1)
    )
    for job in (image_job(NamedImage(IMAGE), recipe), resumed):
        result = run(job).output
        np.testing.assert_allclose(result.data, IMAGE.reshape(4, 2, 6, 2).mean(axis=(1, 3)), atol=1e-6)
        assert (result.recipe.format, result.recipe.parameters["shrink"]) == (3, "least-squares")
