import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from scipy.io import loadmat

from napari_reconstruct.algorithms import Lines, reconstruct_mri
from napari_reconstruct.cli._main import run as command
from napari_reconstruct.io._images import read_image
from napari_reconstruct.io._open import open_measurements
from napari_reconstruct.widgets._next_steps import show_demo
from tests.algorithms.mri.scans import error, grid_of, head
from tests.helpers import disc, holes_in, rmse, scattered, turn
from tests.widgets.qt_helpers import press

LINES = Lines.parallel(turn(90), 64)


def test_the_demo_shows_the_phantom_alone(plugin, finish):
    result = finish(show_demo(plugin))
    assert rmse(result.data, result.metadata["napari_reconstruct_truth"].data) < 0.06
    assert [layer.visible for layer in plugin.layers] == [False, True]


@pytest.mark.outside_data
def test_4000_rays_of_the_htc_scan_as_csv_give_eight_holes(data, tmp_path, open_file, dock, run):
    scan = open_measurements(data / "ct/htc2022_ta_full.mat")
    fan = Lines.fan(scan.angles, 560, source_to_axis=410.66, source_to_detector=553.74, pitch=0.2)
    rays = np.random.default_rng(0).choice(fan.offset.size, 4000, replace=False)
    table = np.c_[fan.offset.flat[rays], np.degrees(fan.angle.flat[rays]), scan.projections.flat[rays]]
    np.savetxt(
        tmp_path / "rays.csv", table, delimiter=",", header="offset (mm),angle (deg),value", comments=""
    )
    open_file(tmp_path / "rays.csv")
    result = run(dock("CT Reconstruction"))
    assert holes_in(result.data) == 8
    assert str(result.units[0]) == "millimeter"


@pytest.mark.outside_data
def test_the_htc_file_brings_its_geometry(data, plugin, dock, run):
    plugin.open(data / "ct/htc2022_ta_full.mat", plugin=None)
    widget = dock("CT Reconstruction")
    assert widget.preparation.fields["source_to_axis"].value == "410.66"
    assert holes_in(run(widget).data) == 8


@pytest.mark.outside_data
def test_a_projection_stack_shows_one_slice_first_and_then_the_volume(
    data, viewer, open_file, dock, run, finish
):
    open_file(data / "ct/tooth.h5")
    widget, added = dock("CT Reconstruction"), []
    viewer.layers.events.inserted.connect(lambda event: added.append(event.value.data.shape))
    volume = run(widget)
    assert (added, len(viewer.layers)) == ([(640, 640), (2, 640, 640)], 2)
    widget.row.value = 1
    press(widget, "Preview slice")
    finish(widget)
    assert rmse(widget.preview.layer.data, volume.data[1]) < 1e-4


def test_the_cone_beam_sample_gives_its_volume_and_one_slice_of_it(sample, dock, run, finish, viewer):
    sample("cone")
    widget, scan = dock("CT Reconstruction"), viewer.layers[-1]
    volume = run(widget)
    assert rmse(volume.data, volume.metadata["napari_reconstruct_truth"].data) < 0.07
    scan.visible = True
    viewer.dims.set_point(0, 2 * 40)
    press(widget, "Preview slice")
    number = round(40 - (len(scan.data) - 96) / 2)
    finish(widget)
    assert rmse(widget.preview.layer.data, volume.data[number]) < 1e-4
    np.testing.assert_allclose(run(widget, slices="10:14").translate, [10, 0, 0])


def test_another_shape_still_spans_a_simulated_object(sample, dock, run):
    sample("sinogram")
    np.testing.assert_allclose(run(dock("CT Reconstruction"), shape="64").scale, 4)


def test_painted_rays_are_left_out(viewer, dock, run):
    sinogram = disc(LINES, 15, x=5)
    sinogram[30:33, 20:30] = 500
    viewer.add_image(sinogram)
    widget = dock("CT Reconstruction")
    run(widget)
    assert "no angles" in widget.status
    widget.angles.value = "0:180"
    press(widget, "Paint mask")
    widget.mask.layer.data[30:33, 20:30] = 1
    np.testing.assert_allclose(run(widget).data[25:38, 30:43], 1, atol=0.03)
    assert "30 rays" in widget.status


@pytest.mark.parametrize("kind", ["points", "shapes"])
def test_lines_come_from_points_or_shapes_and_are_drawn_over_the_result(kind, viewer, dock, run):
    lines = scattered(300)
    features = {"value": disc(lines, 0.3, x=0.4, y=0.2)}
    if kind == "points":
        viewer.add_points(np.c_[np.degrees(lines.angle), lines.offset], features=features)
    else:
        ends = (lines.offset + 1j * np.array([[-1], [1]])) * np.exp(1j * lines.angle)
        viewer.add_shapes(
            list(np.stack([-ends.imag.T, ends.real.T], axis=-1)),
            shape_type="line",
            features=features,
            edge_width=0.01,
        )
    widget = dock("CT Reconstruction")
    widget.show_rays.value = True
    result = run(widget, shape="48")
    np.testing.assert_allclose(
        result.data_to_world(ndimage.center_of_mass(result.data)), (-0.2, 0.4), atol=0.02
    )
    rows, columns = np.transpose(
        [viewer.layers[-1].data_to_world(start) for start in viewer.layers[-1].data[:, 0]]
    )
    through = (
        np.abs(np.outer(columns, np.cos(lines.angle)) - np.outer(rows, np.sin(lines.angle)) - lines.offset)
        < 1e-6
    )
    assert through.any(axis=0).all()


def test_a_results_recipe_gives_it_again_in_the_widget_and_on_the_command_line(
    viewer, dock, run, finish, pick_file, tmp_path
):
    tifffile.imwrite(tmp_path / "scan.tif", disc(LINES, 15, x=5))
    viewer.open(tmp_path / "scan.tif")
    widget = dock("CT Reconstruction")
    widget.angles.value = "0:180"
    first = run(widget, method="art", shape="32")
    for name, entry in (("recipe.json", "Save recipe…"), ("saved.tif", "Save image with recipe…")):
        pick_file(tmp_path / name)
        press(widget, entry)
        finish(widget)
    press(widget, "Reset options")
    press(widget, "Load recipe…")
    np.testing.assert_array_equal(run(widget).data, first.data)
    assert (
        json.loads((tmp_path / "recipe.json").read_text())["parameters"]
        == first.metadata["napari_reconstruct"]["parameters"]
    )
    command(
        [
            "ct",
            str(tmp_path / "scan.tif"),
            "--recipe",
            str(tmp_path / "recipe.json"),
            "-o",
            str(tmp_path / "again.tif"),
        ]
    )
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "again.tif"), first.data)
    np.testing.assert_allclose(
        read_image(tmp_path / "saved.tif").affine, read_image(tmp_path / "again.tif").affine
    )


@pytest.mark.outside_data
def test_the_spiral_gives_its_phantom_by_rburs(data, open_file, dock, run):
    open_file(data / "mri/rt_spiral.mat")
    result = run(dock("MRI Gridding"), method="rburs", sample_radius="1.5", grid_radius="3", rho="0.01")
    file = loadmat(data / "mri/rt_spiral_03.mat")
    reference = reconstruct_mri(
        file["d"].ravel(), file["k"].ravel(), weights=file["w"].ravel(), method="gridding"
    ).image
    inside = np.hypot(*(np.indices((128, 128)) - 64)) <= 64
    assert np.corrcoef(result.data[inside], np.abs(reference)[inside])[0, 1] >= 0.98


def test_cartesian_kspace_is_an_image_on_which_a_spike_is_painted_out(tmp_path, open_file, dock, run):
    truth = head()
    samples = grid_of(np.stack([truth, 0.5 * truth]), 3)
    samples[0, :, 9, 37] += 300
    np.savez(tmp_path / "scan.npz", kspace=samples)
    layer = open_file(tmp_path / "scan.npz")
    np.testing.assert_allclose(layer.data, np.log10(np.linalg.norm(samples, axis=1)), atol=1e-4)
    assert dock("CT Reconstruction").rays.layer is None
    widget = dock("MRI Gridding")
    striped = run(widget).data[0]
    assert "spike at (0, 9, 37)" in widget.status
    press(widget, "Paint mask")
    widget.mask.layer.paint((0, 9, 37), 1)
    assert error(run(widget).data[0], truth) < 0.03 < 0.2 * error(striped, truth)
    assert "Warning" not in widget.status


def test_phase_kspace_and_noise_amplification_come_on_request(sample, dock, run, viewer):
    sample("spiral")
    widget = dock("MRI Gridding")
    widget.phase.value = widget.amplification.value = True
    result = run(widget, method="rburs", kspace=True)
    np.testing.assert_allclose(
        result.data * np.exp(1j * viewer.layers["spiral rburs phase"].data),
        result.metadata["complex_image"],
        atol=1e-6,
    )
    assert viewer.layers["spiral rburs log k-space"].data[64, 64] == pytest.approx(
        np.log10(abs(result.metadata["complex_image"].sum()))
    )
    assert 0.5 < viewer.layers["spiral rburs noise amplification"].data.max() < 2


@pytest.mark.parametrize("key", ["rays", "spiral"])
def test_measurements_are_saved_and_opened_whole(key, sample, viewer, tmp_path):
    (layer,) = sample(key)
    layer.save(str(tmp_path / "kept.recon"))
    (again,) = viewer.open(tmp_path / "kept.recon", plugin=None)
    before, after = (vars(item.metadata["napari_reconstruct_measurements"]) for item in (layer, again))
    np.testing.assert_equal({**after, "lines": 0}, {**before, "lines": 0})
    np.testing.assert_array_equal(again.data, layer.data)
