"""One file of each version of each stored format lies in formats/. They are never rewritten."""

import dataclasses
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import zarr

from napari_reconstruct.algorithms import InputError, resample, smooth
from napari_reconstruct.algorithms.core import make_note, make_warning
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from napari_reconstruct.io import (
    Axis,
    KSpace,
    NamedImage,
    Recipe,
    Scan,
    open_measurements,
    read_design,
    read_image,
    read_recipe,
    save_measurements,
    write_image,
)
from napari_reconstruct.io.scans._angles import with_angles
from napari_reconstruct.jobs import OPERATIONS
from tests.helpers import command

FORMATS = Path(__file__).parent / "formats"
RECIPE = Recipe("smooth", {"n_basis": [2, 3], "basis": "cosine"}, stack_axes=0)
GRID = KSpace(
    1j * np.arange(48, dtype=np.complex64).reshape(2, 2, 4, 3),
    None,
    field_of_view=(20.0, 30.0),
    sensitivities=np.full((2, 2, 3), 0.5j),
    noise=np.eye(2, 5) + 1j,
    frame_axes=("slice",),
    slice_step=2.5,
    in_patient=np.eye(4, 3),
    options={"shape": [2, 3], "overscan": [2.0, 1.0]},
    unit="mm",
    notes=(make_note("a", "A note.", subject="b"), make_warning("c", "A warning.")),
)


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
            KSpace(np.array([[1j, 2, 3]]), np.eye(3, 2), np.ones(3), (20.0, 30.0), notes=GRID.notes[:1]),
        ),
        ("scan-1", Scan(np.eye(2, 3), np.array([0.0, 1.0]), np.ones(3), None, {"pitch": 0.2})),
    ],
)
def test_other_measurements_1_and_a_round_trip(name, expected, tmp_path):
    save_measurements(tmp_path / "again.recon", expected, overwrite=False)
    for path in (FORMATS / f"{name}.recon", tmp_path / "again.recon"):
        np.testing.assert_equal(dataclasses.asdict(open_measurements(path)), dataclasses.asdict(expected))


@pytest.mark.parametrize(("version", "codes"), [(2, ["stored", "stored"]), (3, ["a", "c"])])
def test_kspace_with_a_warning_and_a_round_trip(version, codes, tmp_path):
    stored = open_measurements(FORMATS / f"kspace-{version}.recon")
    save_measurements(tmp_path / "again.recon", stored, overwrite=False)
    for found in (stored, open_measurements(tmp_path / "again.recon")):
        np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(GRID))
        assert [note.code for note in found.notes] == codes
        assert [note.severity for note in found.notes] == ["note", "warning"]


def test_a_scan_of_format_1_still_knows_its_notes_on_angles(tmp_path):
    with np.load(FORMATS / "scan-1.recon") as old:
        record = json.loads(str(old["napari_reconstruct"]))
        record["notes"] = ["The angles are those of theta.", "Another note."]
        np.savez(tmp_path / "a.npz", **dict(old) | {"napari_reconstruct": json.dumps(record)})
    scan = open_measurements((tmp_path / "a.npz").rename(tmp_path / "a.recon"))
    assert with_angles(scan, "theta", endpoint=False) is scan
    assert with_angles(scan, "0:180", endpoint=False).notes == ("Another note.",)


@pytest.mark.parametrize("name", ["scan-1", "rays-1"])
def test_measurements_that_need_nothing_newer_are_saved_as_format_1(name, tmp_path):
    save_measurements(tmp_path / "again.recon", open_measurements(FORMATS / f"{name}.recon"), overwrite=False)
    with np.load(FORMATS / f"{name}.recon") as old, np.load(tmp_path / "again.recon") as new:
        assert sorted(new) == sorted(old)
        assert json.loads(str(new["napari_reconstruct"])) == json.loads(str(old["napari_reconstruct"]))


def test_design_1():
    design, values = read_design(FORMATS / "design-1.csv")
    assert (design.n, design.level, np.isnan(values).sum()) == (2, 1, 12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 4}, "upgrade"),
        ({"parameters": []}, "damaged"),
        ({"parameters": {"new": 1}}, "lacks"),
        ({"operation": "inpaint"}, "not smooth"),
    ],
)
def test_a_recipe_that_cannot_be_followed_is_refused(change, words, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(RECIPE.to_record() | change))
    with pytest.raises(InputError, match=words):
        OPERATIONS["smooth"].check(read_recipe(tmp_path / "r.json"))


@pytest.mark.parametrize("ending", ["tif", "nii.gz", "zarr"])
def test_image_1_with_channels_last_and_turned(ending):
    image = read_image(FORMATS / f"channels-1.{ending}")
    np.testing.assert_array_equal(image.data, np.arange(120).reshape(3, 4, 5, 2))
    assert [(axis.kind, axis.unit) for axis in image.axes] == [("space", "nm")] * 3 + [("channel", "")]
    np.testing.assert_allclose(
        image.affine[:3][:, [0, 1, 2, 4]], [[2.5, 0, 0, 1], [0, 0, -0.25, -2], [0, 0.5, 0, 3]]
    )
    assert image.recipe == RECIPE


def test_recipe_1_gives_its_image_even_across_time(tmp_path, capsys):
    movie = np.random.default_rng(0).random((5, 8, 8), np.float32)
    write_image(
        tmp_path / "in.tif",
        NamedImage(movie, (Axis("t", 3, "s"), Axis("y", 0.5, "um"), Axis("x", 0.5, "um"))),
    )
    assert command(f"smooth {tmp_path}/in.tif --recipe {FORMATS}/movie-1.tif -o {tmp_path}/out.tif") == 0
    assert "T is not space" in capsys.readouterr().out
    assert command(f"smooth {tmp_path}/in.tif --recipe {tmp_path}/out.tif -o {tmp_path}/again.tif") == 0
    for name in ("out.tif", "again.tif"):
        np.testing.assert_allclose(
            read_image(tmp_path / name).data, read_image(FORMATS / "movie-1.tif").data, atol=1e-6
        )


def test_recipe_1_no_longer_blends_wells(tmp_path):
    wells = np.repeat([0.0, 100, 0, 100, 0], 64).reshape(5, 8, 8)
    write_image(tmp_path / "in.ome.tif", NamedImage(wells, "PYX"))
    assert command(f"smooth {tmp_path}/in.ome.tif --recipe {FORMATS}/movie-1.tif -o {tmp_path}/out.npy") == 0
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), wells, atol=1e-9)


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "nii.gz", "zarr", "png"])
def test_image_2_and_recipe_2(ending):
    image = read_image(FORMATS / f"image-2.{ending}")
    axes = (Axis("t", 30, "ms", 5), Axis("y", 0.5, "um", 1), Axis("p"), Axis("x", 250, "nm", -3))
    expected = np.arange(12).reshape(3, 4) if ending == "png" else np.arange(48).reshape(2, 3, 2, 4)
    np.testing.assert_array_equal(image.data, expected)
    assert image.axes == (axes[1::2] if ending == "png" else axes)
    assert (
        image.recipe
        == read_recipe(FORMATS / "recipe-2.json")
        == Recipe("smooth", {"penalty": 2.0}, stack_axes=2, along="yx")
    )


def test_unfinished_run_1_is_resumed(tmp_path, monkeypatch, capsys):
    """Its digest holds the input's time of change, so it is made here, as that release made it."""
    monkeypatch.chdir(tmp_path)
    stack = np.random.default_rng(0).random((6, 8, 8))
    np.save("in.npy", stack)
    status = Path("in.npy").stat()
    store = zarr.open_array(
        "out.zarr.partial/store/0", mode="a", shape=stack.shape, dtype="f8", chunks=(1, 8, 8), zarr_format=2
    )
    store[:4] = 7
    asked = {"penalty": 1.0, "channel_axis": None, "spacing": None}
    record = {
        "format": 1,
        "recipe": {
            "format": 1,
            "operation": "smooth",
            "parameters": asked,
            "preparation": {},
            "stack_axes": 1,
            "reading": {},
        },
        "input": hashlib.sha256(f"in.npy {status.st_size} {status.st_mtime_ns}".encode()).hexdigest(),
        "chosen": smooth(stack[3], penalty=1).parameters,
        "done": 4,
    }
    Path("out.zarr.partial/progress.json").write_text(json.dumps(record))
    assert command("smooth in.npy --stack-axes 1 --penalty 2 -o out.zarr") == 2
    assert command("smooth in.npy --stack-axes 1 --penalty 1 -o out.zarr") == 0
    assert "Resumed after 4" in capsys.readouterr().out
    expected = [*np.full((4, 8, 8), 7), *(smooth(image, penalty=1).image for image in stack[4:])]
    np.testing.assert_array_equal(read_image("out.zarr").data, expected)
    assert sorted(path.name for path in Path().iterdir()) == ["in.npy", "out.zarr"]


def test_a_layers_record_of_format_2_opens_with_its_warnings():
    record = json.loads((FORMATS / "recipe-2.json").read_text()) | {"warnings": ["A warning."]}
    (warning,) = Recipe.from_record(record).warnings
    assert (warning, warning.code, warning.severity) == ("A warning.", "stored", "warning")


def test_the_options_of_a_recipe_1_give_its_image_in_python_too(tmp_path):
    """That release shrank by least squares, which for order 0 is the mean of each block."""
    stored = {"format": 1, "operation": "resample", "parameters": {"shape": [2, 3], "order": 0}}
    (tmp_path / "old.json").write_text(json.dumps(stored))
    image = np.random.default_rng(0).random((4, 6))
    result = resample(image, **read_recipe(tmp_path / "old.json").parameters)
    np.testing.assert_allclose(result.image, image.reshape(2, 2, 3, 2).mean(axis=(1, 3)))
