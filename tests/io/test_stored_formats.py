"""One file of each version of each stored format lies in formats/. They are never rewritten."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from napari_reconstruct.io import (
    KSpace,
    Recipe,
    Scan,
    open_measurements,
    read_design,
    read_image,
    read_recipe,
    save_measurements,
)
from napari_reconstruct.jobs import OPERATIONS

FORMATS = Path(__file__).parent / "formats"
RECIPE = Recipe("smooth", {"n_basis": [2, 3], "basis": "cosine"}, stack_axes=0)


def test_recipe_1():
    assert OPERATIONS["smooth"].check(read_recipe(FORMATS / "recipe-1.json")) == RECIPE


@pytest.mark.parametrize("ending", ["tif", "png", "nii.gz", "zarr"])
def test_image_1(ending):
    image = read_image(FORMATS / f"image-1.{ending}")
    np.testing.assert_array_equal(image.data, np.arange(12).reshape(3, 4))
    assert [(axis.step, axis.origin, axis.unit) for axis in image.axes] == [(0.5, 1, "mm"), (2, -3, "mm")]
    assert image.recipe == RECIPE


def test_rays_1():
    rays = open_measurements(FORMATS / "rays-1.recon")
    np.testing.assert_allclose(
        rays.values, 16 * PHANTOMS["crescent"].line_integrals(rays.lines.offset / 16, rays.lines.angle)
    )
    np.testing.assert_array_equal(rays.truth, PHANTOMS["crescent"].image((32, 32)))
    assert (len(rays.lines), rays.options, rays.unit) == (600, {"shape": [32, 32], "pixel_size": 1}, "mm")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "kspace-1",
            KSpace(np.array([[1j, 2, 3]]), np.eye(3, 2), np.ones(3), (20.0, 30.0), notes=("A note.",)),
        ),
        ("scan-1", Scan(np.eye(2, 3), np.array([0.0, 1.0]), np.ones(3), None, {"pitch": 0.2})),
    ],
)
def test_other_measurements_1_and_a_round_trip(name, expected, tmp_path):
    save_measurements(tmp_path / "again.recon", expected, overwrite=False)
    for path in (FORMATS / f"{name}.recon", tmp_path / "again.recon"):
        np.testing.assert_equal(dataclasses.asdict(open_measurements(path)), dataclasses.asdict(expected))


def test_design_1():
    design, values = read_design(FORMATS / "design-1.csv")
    assert (design.n, design.level, np.isnan(values).sum()) == (2, 1, 12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 3}, "upgrade"),
        ({"parameters": []}, "damaged"),
        ({"parameters": {"new": 1}}, "lacks"),
        ({"operation": "inpaint"}, "not smooth"),
    ],
)
def test_a_recipe_that_cannot_be_followed_is_refused(change, words, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(RECIPE.to_record() | change))
    with pytest.raises(InputError, match=words):
        OPERATIONS["smooth"].check(read_recipe(tmp_path / "r.json"))
