"""Operations act on space, and loop over time and positions."""

import json
import shlex
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile

from napari_reconstruct.algorithms import InputError, inpaint, resample, smooth
from napari_reconstruct.io import (
    Axis,
    NamedImage,
    Recipe,
    read_image,
    read_recipe,
    read_scan,
    track_files_read,
    write_image,
)
from napari_reconstruct.jobs import as_command, ct_job, image_job, run, run_to_file
from tests.helpers import command

pytestmark = pytest.mark.usefixtures("here")

MOVIE = np.random.default_rng(0).random((3, 5, 12, 16), np.float32)
TZYX = (Axis("t", 30, "s"), Axis("z", 1, "um"), Axis("y", 250, "nm"), Axis("x", 250, "nm"))


def result_of(text):
    assert command(f"{text} -o out.zarr --overwrite") == 0
    return read_image("out.zarr")


@pytest.mark.parametrize("name", ["in.tif", "in.ome.tif", "in.zarr", "in.nii.gz"])
def test_isotropic_voxels_keep_the_frames_and_compare_lengths_in_one_unit(name):
    write_image(name, NamedImage(MOVIE, TZYX))
    result = result_of(f"resample {name} --isotropic")
    np.testing.assert_array_equal(result.data, [resample(volume, (20, 12, 16)).image for volume in MOVIE])
    assert result.axes == (TZYX[0], Axis("z", 0.25, "um", -0.375), *TZYX[2:])


@pytest.mark.parametrize("layout", ["TYX", "PYX", "YTX", "XYT"])
@pytest.mark.parametrize("by_flag", [False, True])
def test_frames_and_positions_are_smoothed_one_by_one(layout, by_flag):
    place = layout.index("P" if "P" in layout else "T")
    np.save("in.npy", data := np.moveaxis(MOVIE[0], 0, place))
    write_image("in.tif", NamedImage(data, layout))
    result = result_of(f"smooth {f'in.npy --layout {layout}' if by_flag else 'in.tif'} --penalty 3")
    assert result.layout == layout
    np.testing.assert_array_equal(
        np.moveaxis(result.data, place, 0), [smooth(frame, penalty=3).image for frame in MOVIE[0]]
    )


@pytest.mark.parametrize("flags", ["--along TYX", "--stack-axes 0", "--axes 0,1,2", "--n-basis 5,12,16"])
def test_time_is_acted_on_where_the_options_say_so_whatever_the_unit_of_length(flags):
    for size, unit in ((0.65, "um"), (650, "nm")):
        write_image(
            "in.tif",
            NamedImage(MOVIE[0], (TZYX[0], Axis("y", size, unit), Axis("x", size, unit))),
            overwrite=True,
        )
        np.testing.assert_allclose(
            result_of(f"smooth in.tif --penalty 3 {flags}").data, smooth(MOVIE[0], penalty=3).image, atol=1e-5
        )


def test_a_large_nifti_goes_by_volumes_or_by_planes_of_x_and_y(monkeypatch):
    nibabel.Nifti1Image(MOVIE.T, np.eye(4)).to_filename("in.nii.gz")
    for limit, expected in ((MOVIE[0].nbytes, (8, 6, 2, 3)), (0, (8, 6, 5, 3))):
        monkeypatch.setattr("napari_reconstruct.io._lazy.LOADED_WHOLE", limit)
        assert command("resample in.nii.gz --factor 0.5 -o out.nii --overwrite") == 0
        assert nibabel.load("out.nii").shape == expected
    np.testing.assert_allclose(
        nibabel.load("out.nii").dataobj[:, :, 1, 2], resample(MOVIE[2, 1].T, (8, 6)).image, atol=1e-6
    )


def test_a_single_slice_that_is_stored_as_a_volume_stays_single():
    write_image("in.zarr", NamedImage(MOVIE[:, :1], TZYX))
    assert result_of("resample in.zarr --factor 2").data.shape == (3, 1, 24, 32)


def test_an_unknown_depth_is_not_taken_for_a_length(capsys):
    tifffile.imwrite("in.ome.tif", MOVIE[0], metadata={"axes": "ZYX", "PhysicalSizeX": 9, "PhysicalSizeY": 9})
    assert command("resample in.ome.tif --isotropic -o out.tif") == 2
    np.testing.assert_array_equal(
        result_of("smooth in.ome.tif --penalty 3").data, smooth(MOVIE[0], penalty=3).image
    )
    assert all("no step along its axis 0" in text for text in capsys.readouterr())
    assert result_of("resample in.ome.tif --isotropic --spacing 18,9,9").data.shape == (10, 12, 16)


def test_like_converts_units_matches_axes_by_name_and_keeps_time():
    t, z, y, x = np.indices(MOVIE.shape)
    write_image("in.tif", NamedImage(100.0 * t + z + 2 * y / 4 + 3 * x / 4, TZYX))
    affine = nibabel.affines.from_matvec(np.diag([5e-4, 4e-4, 7e-4]), [1e-3] * 3)
    target = nibabel.Nifti1Image(np.zeros((4, 3, 2), "f4"), affine)
    target.header.set_xyzt_units("mm")
    target.to_filename("like.nii")
    t, z, y, x = np.indices((3, 2, 3, 4))
    result = result_of("resample in.tif --like like.nii --order 1")
    np.testing.assert_allclose(
        result.data, 100 * t + (1 + 0.7 * z) + 2 * (1 + 0.4 * y) + 3 * (1 + 0.5 * x), atol=0.02
    )
    np.testing.assert_allclose(np.diag(result.affine), [30, 0.7, 400, 500, 1], rtol=1e-6)


def test_a_grid_that_lies_beside_the_image_is_noted_or_refused(capsys):
    for name, origin in (("in", 0), ("half", 8), ("far", 500)):
        write_image(f"{name}.tif", NamedImage(MOVIE[0, 0], (Axis("y"), Axis("x", origin=origin))))
    assert command("resample in.tif --like half.tif -o a.tif") == 0
    assert "% of the new grid lies outside" in "".join(capsys.readouterr())
    assert command("resample in.tif --like far.tif -o b.tif") == 2


def test_niftis_are_matched_by_their_place_in_the_scanner(capsys):
    holes, mirrored = MOVIE[1].T < 0.1, nibabel.affines.from_matvec(np.diag([-1, 1, 1]), [15, 0, 0])
    nibabel.Nifti1Image(MOVIE[0].T, np.eye(4)).to_filename("in.nii")
    nibabel.Nifti1Image(MOVIE[0].T[::-1], mirrored).to_filename("same.nii")
    nibabel.Nifti1Image(holes[::-1].astype("u1"), mirrored).to_filename("mask.nii")
    np.testing.assert_array_equal(
        result_of("inpaint in.nii mask.nii --method steered").data != MOVIE[0].T, holes
    )
    command("compare same.nii in.nii")
    assert float(capsys.readouterr().out.split("rmse ")[1].split(",")[0]) < 1e-4


@pytest.mark.parametrize("mask_layout", ["YX", "ZYX", "TYX", "XYZ", "TZYX"])
def test_a_mask_serves_the_axes_that_it_lacks(mask_layout):
    holes = np.random.default_rng(1).random(MOVIE.shape) < 0.1
    holes = holes[tuple(slice(None) if name in mask_layout else slice(1) for name in "TZYX")]
    own = holes.squeeze().T if mask_layout == "XYZ" else holes.squeeze()
    write_image("mask.zarr", NamedImage(own, mask_layout))
    write_image("in.tif", NamedImage(MOVIE, "TZYX"))
    holes = np.broadcast_to(holes, MOVIE.shape)
    expected = [inpaint(*pair, method="steered").image for pair in zip(MOVIE, holes, strict=True)]
    np.testing.assert_array_equal(result_of("inpaint in.tif mask.zarr --method steered").data, expected)


def test_the_maps_of_a_stack_have_the_images_order_of_axes():
    image = NamedImage(np.where(MOVIE[0] < 0.1, np.nan, MOVIE), "CTYX")
    result = run(image_job(image, Recipe("inpaint", {"method": "steered", "uncertainty": True}))).result
    np.testing.assert_array_equal(result.image[:, MOVIE[0] >= 0.1], MOVIE[:, MOVIE[0] >= 0.1])
    np.testing.assert_array_equal(result.maps["uncertainty"] > 0, MOVIE[0] < 0.1)


@pytest.mark.parametrize(
    ("made_on", "used_on", "shape"),
    [
        ("YX", "TZYX", (3, 5, 6, 7)),
        ("YXS", "ZYX", (5, 6, 7)),
        ("YXS", "CYX", (5, 6, 7)),
        ("YX", "XYZ", (7, 6, 16)),
    ],
)
def test_a_recipe_finds_its_axes_in_another_image(made_on, used_on, shape):
    write_image("a.tif", NamedImage(MOVIE[0, :3].T if made_on == "YXS" else MOVIE[0, 0], made_on))
    write_image("b.tif", NamedImage(MOVIE if len(used_on) == 4 else MOVIE[0], used_on))
    command("resample a.tif --shape 6,7 -o first.tif")
    assert result_of("resample b.tif --recipe first.tif").data.shape == shape


@pytest.mark.parametrize(
    "flags", ["", "--along YX", "--layout ZTYX", "--stack-axes 0", "--channel-axis 1", "--channel-axis -1"]
)
def test_a_recipe_and_its_command_repeat_the_choice_of_axes(flags):
    write_image("in.tif", NamedImage(MOVIE, "TZYX"))
    first = result_of(f"smooth in.tif --n-basis 4 {flags} --save-recipe recipe.json").data
    np.testing.assert_array_equal(result_of("smooth in.tif --recipe recipe.json").data, first)
    words = shlex.split(as_command(read_recipe("recipe.json")))
    np.testing.assert_array_equal(result_of(shlex.join(["smooth", "in.tif", *words[5:]])).data, first)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--layout TYX", "each axis"),
        ("--layout TTYX", "twice"),
        ("--layout ABYX", "letters"),
        ("--along P", "has TZYX"),
        ("--layout TPQC", "none of them space"),
    ],
)
def test_axes_that_do_not_fit_are_refused(flags, words, capsys):
    write_image("in.tif", NamedImage(MOVIE, "TZYX"))
    assert command(f"smooth in.tif -o out.tif {flags}") == 2
    assert words in capsys.readouterr().err


def interrupted(job, sources):
    def stop(_):
        record = Path("out.zarr.partial/progress.json")
        if record.exists() and json.loads(record.read_text())["done"] >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_to_file(job, Path("out.zarr"), sources, progress=stop)


@pytest.mark.parametrize("layout", ["XYZT", "TPCYX"])
def test_a_store_in_another_order_than_the_image_resumes(layout):
    data = MOVIE.T if layout == "XYZT" else np.stack([MOVIE, -MOVIE], axis=2)
    job = image_job(NamedImage(data, layout), Recipe("smooth", {"penalty": 1}))
    interrupted(job, [])
    assert "Resumed after 2" in run_to_file(job, Path("out.zarr"), []).result.notes[-1]
    np.testing.assert_array_equal(read_image("out.zarr").data, run(job).result.image)


def test_resuming_notices_a_changed_linked_file():
    def attempt(frames):
        with h5py.File("raw.h5", "w") as file:
            file["d"] = frames
        with track_files_read() as sources:
            recipe = Recipe("reconstruct_ct", {"method": "fbp"}, {"center": 7.5, "signal": "attenuation"})
            return ct_job(read_scan("scan.h5"), recipe), sources

    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = h5py.ExternalLink("raw.h5", "d")
    interrupted(*attempt(MOVIE[0]))
    job, sources = attempt(MOVIE[1].astype(float))
    with pytest.raises(InputError, match="another input"):
        run_to_file(job, Path("out.zarr"), sources)


@pytest.mark.outside_data
def test_real_files_keep_their_axes(data):
    halved = result_of(f"resample {data}/images/two_positions.ome.tif --factor 0.5")
    assert (halved.layout, halved.data.shape) == ("TPYX", (10, 2, 128, 128))
    assert (halved.axes[0], halved.axes[3].step) == (Axis("t", 5000, "ms"), 2 * 5.2304)
    for name in ("hela-cells.tif", "flybrain_lzw.tiff"):
        source, result = read_image(data / "images" / name), result_of(f"smooth {data}/images/{name}")
        assert result.axes == source.axes
        np.testing.assert_allclose(
            result.data.mean(axis=(0, 1), dtype=float), source.data.mean(axis=(0, 1)), rtol=1e-3
        )
