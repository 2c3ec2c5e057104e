"""A damaged record or header gives the right result, or one line that names the cause."""

import json

import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from napari_reconstruct.algorithms import InputError, Lines
from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.io import (
    KSpace,
    NamedImage,
    Rays,
    Recipe,
    Scan,
    open_measurements,
    read_image,
    read_recipe,
    read_scan,
    save_measurements,
    write_image,
)
from tests.fuzz.fuzzing import peak_below
from tests.helpers import command
from tests.io.test_scanner_folders import NIKON, SKYSCAN

RECORD = "napari_reconstruct"
RESAMPLE = Recipe("resample", {"factor": 2}).to_record()
SCAN = Scan(np.ones((9, 8)), np.arange(9) / 3)
RAYS = Rays(np.ones(5), Lines(np.arange(5), np.arange(5)))
SPOKES = KSpace(np.ones((1, 6), complex), np.eye(6, 2))
GRID = KSpace(np.ones((2, 1, 4, 4), complex), None, options={"shape": [4, 4]})


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"reading": {"like": "in.npy"}}, "like"),
        ({"reading": {"stack_axes": "1"}}, "stack_axes"),
        ({"reading": {"source": "other.npy"}}, "source"),
        ({"reading": {"endpoint": "yes"}}, "endpoint"),
        ({"reading": {"layout": 3}}, "layout"),
        ({"stack_axes": True}, "stack_axes"),
        ({"format": 0}, "format"),
    ],
)
def test_a_damaged_recipe_is_refused_where_it_is_read(change, named, here):
    (here / "recipe.json").write_text(json.dumps(RESAMPLE | change))
    with pytest.raises(InputError, match=named):
        read_recipe("recipe.json")


def test_a_recipe_keeps_all_that_describes_reading():
    names = (
        "angles angle_unit projections keys flat dark value samples weights trajectory sensitivities noise"
    )
    reading = dict.fromkeys(names.split(), "text") | {"endpoint": False, "layout": "ZYX", "scene": "1"}
    assert Recipe.from_record(RESAMPLE | {"reading": reading}).reading == reading


@pytest.mark.parametrize(
    "change", [{"parameters": {"pixel_size": 10**400}}, {"reading": {"flat": "x" * 5000}}]
)
def test_values_beyond_what_the_system_takes_give_one_line(change, here, capsys):
    np.savez("in.npz", sinogram=SCAN.projections, angles=SCAN.angles)
    (here / "recipe.json").write_text(json.dumps(Recipe("reconstruct_ct").to_record() | change))
    assert command("ct in.npz --recipe recipe.json -o out.npy") == 2
    assert capsys.readouterr().err.count("\n") == 1


def resaved(measurements, folder, **changes):
    save_measurements(path := folder / "in.recon", measurements, overwrite=False)
    with np.load(path) as file:
        entries = dict(file)
    entries |= json.loads(str(entries.pop(RECORD))) | changes
    arrays = {name: value for name, value in entries.items() if isinstance(value, np.ndarray)}
    record = {name: value for name, value in entries.items() if name not in arrays}
    with path.open("wb") as file:
        np.savez(file, **arrays, **{RECORD: json.dumps(record)})
    return path


@pytest.mark.parametrize(
    ("measurements", "change", "named"),
    [
        (SCAN, {"options": None}, "options"),
        (SCAN, {"options": {"mask": 1}}, "mask"),
        (SCAN, {"preparation": {"pitch": "1"}}, "pitch"),
        (SCAN, {"dark": "x"}, "dark"),
        (SCAN, {"projections": np.ones(9)}, "projections"),
        (SCAN, {"kind": "cone"}, "kind"),
        (SCAN, {"notes": [1]}, "notes"),
        (RAYS, {"values": np.ones(4)}, "values"),
        (SPOKES, {"trajectory": np.eye(5, 2)}, "trajectory"),
        (SPOKES, {"field_of_view": [1.0]}, "field_of_view"),
        (GRID, {"options": {}}, "shape"),
        (GRID, {"frame_axes": ["slice", "time"]}, "frame_axes"),
        (GRID, {"in_patient": np.eye(3)}, "in_patient"),
    ],
)
def test_damaged_measurements_are_refused_by_the_entry(measurements, change, named, tmp_path):
    with pytest.raises(InputError, match=f"in.recon has .*'{named}'"):
        open_measurements(resaved(measurements, tmp_path, **change))


def test_a_stated_option_out_of_range_can_still_be_overridden(here):
    resaved(SCAN, here, preparation={"pitch": 0.0})
    assert command("ct in.recon --method fbp -o out.npy") == 2
    assert command("ct in.recon --method fbp --pitch 1 -o out.npy") == 0


def with_damaged_record(path, part, change):
    write_image(path, NamedImage(np.eye(4, dtype="u1"), "YX", recipe=Recipe.from_record(RESAMPLE)))
    with Image.open(path) as picture:
        record = json.loads(picture.text[RECORD])
    record[part] |= change
    texts = PngImagePlugin.PngInfo()
    texts.add_text(RECORD, json.dumps(record))
    Image.fromarray(np.eye(4, dtype="u1")).save(path, pnginfo=texts)
    return path


def test_a_damaged_recipe_costs_an_image_only_the_recipe(tmp_path):
    path = with_damaged_record(tmp_path / "in.png", "recipe", {"reading": {"like": "in.png"}})
    image = read_image(path)
    np.testing.assert_array_equal(image.data, np.eye(4))
    assert image.recipe is None
    assert [is_warning(note) and "'like'" in note for note in image.notes] == [True]
    with pytest.raises(InputError):
        read_recipe(path)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("geometry", {"direction": [[1.0]]}),
        ("header", {"to_qform": [[1.0]]}),
        ("header", {"whole_numbers": 8}),
        ("header", {"nifti_codes": [1, -1]}),
        ("geometry", {"direction": [[10**30, 0], [0, 1]]}),
        ("geometry", {"spacing": [1e-320, 1]}),
    ],
)
def test_a_damaged_image_record_is_refused_by_the_entry(part, change, tmp_path):
    with pytest.raises(InputError, match=f"damaged entry '{next(iter(change))}'"):
        read_image(with_damaged_record(tmp_path / "in.png", part, change))


def test_a_placement_that_is_singular_is_dropped(here):
    with_damaged_record(here / "in.png", "header", {"to_qform": np.zeros((4, 4)).tolist()})
    assert command("resample in.png --factor 2 -o out.nii") == 0


@pytest.mark.parametrize("claim", [2**30, -8])
def test_an_extended_header_that_the_file_cannot_hold_takes_no_memory(claim, tmp_path):
    mrcfile.write(path := tmp_path / "in.mrc", np.zeros((3, 4, 5), "i2"))
    with path.open("r+b") as file:
        file.seek(92)
        file.write(claim.to_bytes(4, "little", signed=True))
    for read in (read_image, read_scan):
        with peak_below(2**26), pytest.raises(InputError, match="extended header"):
            read(path)


@pytest.mark.parametrize("stamp", [b"\x11\x11", b"DD", b"\0\0"])
def test_an_mrc_files_byte_order_is_found_whatever_its_stamp(stamp, tmp_path):
    mrcfile.write(path := tmp_path / "in.mrc", values := np.arange(60, dtype=">i2").reshape(3, 4, 5))
    with path.open("r+b") as file:
        file.seek(212)
        file.write(stamp)
    np.testing.assert_array_equal(read_image(path).data, values)


@pytest.mark.parametrize(
    ("name", "header", "frames"),
    [
        ("nut 2.xtekct", NIKON.replace("OffsetY=0.1", "OffsetY=2000"), "nut 2_{:04}.tif"),
        ("bone_.log", SKYSCAN.replace("(line)= 1", "(line)= 100000"), "bone_{:08}.tif"),
    ],
    ids=["Nikon", "SkyScan"],
)
def test_a_central_ray_far_off_the_detector_is_passed_over_with_a_warning(name, header, frames, here):
    for i in range(6):
        tifffile.imwrite(frames.format(i), np.full((4, 5), 1000, "u2"))
    (here / name).write_text(header)
    scan = read_scan(name)
    assert "center_row" not in scan.preparation
    assert any(is_warning(note) and note.code == "center-row-ignored" for note in scan.notes)
