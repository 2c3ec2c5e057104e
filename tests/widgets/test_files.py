"""Files into the viewer and out of it."""

from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import yaml
from napari.layers import Labels

from napari_reconstruct.algorithms import resample, smooth
from napari_reconstruct.io import Axis, NamedImage, read_image, write_image
from napari_reconstruct.io._formats import FORMATS
from napari_reconstruct.io.images._formats import endings_of
from napari_reconstruct.widgets._reader import get_reader
from tests.helpers import command, photograph
from tests.widgets.qt_helpers import assert_overlays, buttons, press

MOVIE = np.random.default_rng(0).random((3, 5, 12, 16), np.float32)
TZYX = (Axis("t", 30, "s"), Axis("z", 1, "um", 2), Axis("y", 250, "nm"), Axis("x", 250, "nm", -500))


def test_the_manifest_lists_the_endings_of_the_formats_that_are_dropped():
    (reader,) = yaml.safe_load((Path(__file__).parents[2] / "napari.yaml").read_text())["contributions"][
        "readers"
    ]
    dropped = endings_of(entry for entry in FORMATS if entry.is_dropped)
    assert sorted(reader["filename_patterns"]) == sorted("*" + ending for ending in dropped)


def test_other_plugins_files_are_not_claimed(here, plugin):
    scipy.io.savemat("photo.mat", {"image": np.ones((8, 8, 3)), "mask": np.ones((8, 8))})
    for name in ("powder.nxs", "cells.h5"):
        with h5py.File(name, "w") as file:
            file["entry/data/data"] = np.ones((8, 8))
    Path("sales.csv").write_text("year,total\n2020,5\n2021,6\n")
    for name in ("notes.txt", "city.map", "broken.nii", "broken.xlsx"):
        Path(name).write_text("nothing of ours")
    Path("documents").mkdir()
    assert [path.name for path in here.iterdir() if get_reader(str(path))] == []


def test_scans_tables_and_volumes_are_opened_by_a_drop(drop, tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"] = MOVIE[0]
    (tmp_path / "survey.csv").write_text("x;y;depth\n1;2;3,5\n4;5;6\n")
    with mrcfile.new(tmp_path / "map.mrc", MOVIE[0]) as file:
        file.voxel_size = 2
    scan, survey, volume = (drop(tmp_path / name)[0] for name in ("scan.h5", "survey.csv", "map.mrc"))
    assert scan.axis_labels == ("row", "view", "cell")
    assert survey.features["depth"].tolist() == [3.5, 6]
    assert (volume.scale.tolist(), str(volume.units[0])) == ([2, 2, 2], "angstrom")


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".zarr", ".nii.gz"])
def test_a_result_is_saved_and_dropped_back_in_place_with_its_recipe(ending, drop, dock, run, tmp_path):
    write_image(tmp_path / "in.ome.tif", NamedImage(MOVIE, TZYX))
    (source,), widget = drop(tmp_path / "in.ome.tif"), dock("Resample")
    widget.way.value = "isotropic"
    result = run(widget)
    assert result.data.shape == (3, 20, 12, 16)
    result.save(str(tmp_path / f"out{ending}"), plugin="napari-reconstruct")
    (back,) = drop(tmp_path / f"out{ending}")
    assert_overlays(back, source)
    assert (
        back.metadata["napari_reconstruct"]["parameters"]
        == result.metadata["napari_reconstruct"]["parameters"]
    )
    run(compare := dock("Compare"))
    assert len(compare.table.rows) == 2


def test_a_nifti_shows_its_planes_and_the_viewers_recipe_fits_the_file(drop, dock, run, tmp_path, viewer):
    nibabel.Nifti1Image(MOVIE.T, np.diag([1, 2, 3, 1])).to_filename(tmp_path / "a.nii")
    (layer,) = drop(tmp_path / "a.nii")
    assert (layer.axis_labels, layer.scale.tolist()) == (tuple("tzyx"), [1, 3, 2, 1])
    result = run(dock("Resample"), factor="1,2,3")
    result.save(str(tmp_path / "b.nii"))
    assert command(f"resample {tmp_path}/a.nii --recipe {tmp_path}/b.nii -o {tmp_path}/c.nii") == 0
    saved, repeated = (nibabel.load(tmp_path / name) for name in ("b.nii", "c.nii"))
    assert saved.shape == (48, 24, 5, 3)
    np.testing.assert_array_equal(saved.dataobj, repeated.dataobj)
    np.testing.assert_allclose(saved.affine, repeated.affine)


@pytest.mark.parametrize("way", ["napari's reader", "labels", "units", "the field"])
def test_time_is_known_from_the_file_the_layer_or_the_user(way, viewer, drop, dock, run, tmp_path):
    if way == "napari's reader":
        tifffile.imwrite(tmp_path / "a.tif", MOVIE[0], imagej=True, metadata={"axes": "TYX"})
        drop(tmp_path / "a.tif", "napari builtins")
    else:
        named = {"labels": {"axis_labels": ("Time", "y", "x")}, "units": {"units": ("s", "um", "um")}}
        viewer.add_image(MOVIE[0], **named.get(way, {}))
    widget = dock("Smooth")
    widget.layout_field.value = "TYX" * (way == "the field")
    np.testing.assert_array_equal(
        run(widget, penalty="3").data, [smooth(frame, penalty=3).image for frame in MOVIE[0]]
    )


def test_masks_and_previews_convert_between_units(viewer, dock, run, qtbot):
    viewer.add_image(MOVIE[0], scale=(1, 250, 250), units=("um", "nm", "nm"))
    viewer.dims.set_current_step(0, 3)
    widget = dock("Smooth")
    widget.strength.value = 10
    qtbot.waitUntil(lambda: widget.preview.layer is not None, timeout=100_000)
    np.testing.assert_array_equal(
        widget.preview.layer.data, smooth(MOVIE[0], penalty=10, spacing=(1, 0.25, 0.25)).image
    )
    widget.live.value = False
    holes = np.eye(12, 16, dtype=np.uint8)
    viewer.add_labels(holes, name="mask", scale=(0.25, 0.25), units="um")
    changed = run(dock("Inpaint"), method="steered").data != MOVIE[0]
    np.testing.assert_array_equal(changed, np.broadcast_to(holes, changed.shape))


def test_a_plain_mask_or_reference_of_the_same_shape_lies_pixel_on_pixel(viewer, dock, run):
    viewer.add_image(MOVIE[0, 0], scale=(0.5, 0.5), units="um")
    viewer.add_image(np.eye(12, 16), name="mask")
    np.testing.assert_array_equal(run(dock("Inpaint"), method="steered").data != MOVIE[0, 0], np.eye(12, 16))


def test_layers_with_and_without_units_stand_side_by_side_and_keep_their_own(viewer, dock, run):
    viewer.add_image(photograph(), units="mm")
    result = run(dock("Simulate Scan"))
    assert [str(layer.units[-1]) for layer in viewer.layers] == ["millimeter", "pixel"]
    assert result.visible
    assert viewer.screenshot(flash=False)[..., :3].std() > 10


def test_labels_and_scenes_come_back_as_what_they_are(drop, tmp_path):
    Labels(np.eye(8, dtype=np.uint8), scale=(2, 3)).save(str(tmp_path / "labels.zarr"))
    (labels,) = drop(tmp_path / "labels.zarr")
    assert (type(labels), labels.scale.tolist()) == (Labels, [2, 3])
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for size in (8, 12):
            file.write(MOVIE[0, 0, :size])
    assert [(layer.data.shape, layer.visible) for layer in drop(tmp_path / "a.ome.tif")] == [
        ((8, 16), True),
        ((12, 16), False),
    ]


def test_naparis_own_writers_stay_the_default(plugin, tmp_path):
    assert Path(plugin.add_points([[1, 2]]).save(str(tmp_path / "a"))[0]).suffix == ".csv"
    plugin.add_image(MOVIE[0, 0], scale=(2, 2)).save(str(tmp_path / "a.tif"))
    assert read_image(tmp_path / "a.tif").axes[0].step == 1


def test_a_stack_that_could_be_a_scan_offers_the_choice(open_file, dock, finish, viewer, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", MOVIE[0])
    open_file(tmp_path / "a.tif")
    widget = dock("Open Measurements")
    assert "an image of 5 x 12 x 16" in widget.status
    press(widget, "Open as a scan instead")
    finish(widget)
    assert ("5 projections" in widget.status, len(viewer.layers)) == (True, 1)
    write_image(tmp_path / "head.nii", NamedImage(MOVIE[0], "XYZ"))
    open_file(tmp_path / "head.nii")
    assert ("an image" in widget.status, buttons(widget, "Open as a scan instead")) == (True, [])


@pytest.mark.outside_data
def test_the_real_folder_and_the_real_positions_run_from_a_drop(data, drop, dock, run):
    drop(data / "ct/tiff_folder")
    volume = run(dock("CT Reconstruction"), method="fbp")
    assert volume.data.shape == (135, 160, 160)
    assert volume.metadata["napari_reconstruct"]["preparation"]["center"] == pytest.approx(85.7, abs=0.5)
    (source,), widget = drop(data / "images/two_positions.ome.tif"), dock("Resample")
    widget.image.layer = source
    halved = run(widget, factor="0.5")
    np.testing.assert_array_equal(halved.data[7, 1], resample(source.data[7, 1], factor=0.5).image)
    assert_overlays(halved, source)


@pytest.mark.outside_data
@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_the_real_head_is_made_isotropic_saved_and_dropped_back_in_place(data, drop, dock, run, tmp_path):
    (head,), widget = drop(data / "images/chris_PD.nii.gz"), dock("Resample")
    widget.way.value = "isotropic"
    run(widget).save(str(tmp_path / "fine.nii.gz"))
    assert_overlays(drop(tmp_path / "fine.nii.gz")[0], head)
    assert nibabel.load(tmp_path / "fine.nii.gz").shape == (191, 256, 151)


def test_the_arrays_of_an_ambiguous_scan_can_be_named(dock, finish, viewer, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(one=MOVIE[0], two=MOVIE[1], theta=np.arange(5) * 36.0)
    widget = dock("Open Measurements")
    widget.file.line_edit.value = str(tmp_path / "a.h5")
    widget.names["projections"].value = "two"
    widget.run()
    finish(widget)
    np.testing.assert_array_equal(np.swapaxes(viewer.layers[0].data, 0, 1), MOVIE[1])
