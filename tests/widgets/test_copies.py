"""Copy as Python and Copy as command, run as they are pasted."""

import gc
import shlex
import tempfile
import weakref

import h5py
import nibabel
import numpy as np
import pytest
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_reconstruct.algorithms import Lines
from napari_reconstruct.cli._main import run as command
from napari_reconstruct.io import Axis, NamedImage, read_image, write_image
from tests.algorithms.mri.scans import grid_of, head
from tests.helpers import disc, photograph, scattered, turn
from tests.widgets.qt_helpers import press

MOVIE = np.random.default_rng(0).normal(100, 20, (2, 3, 20, 24)).astype(np.float32)
LINES = Lines.parallel(turn(40), 32)


@pytest.fixture
def folder(here, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(here))
    (here / "Jo's scans").mkdir()
    return here / "Jo's scans"


@pytest.fixture
def pasted(finish, here):
    """Check that both copies give the selected result. Return the command."""

    def check(widget, order=None):
        expected = widget.viewer.layers.selection.active.data
        expected = expected.transpose(order) if order else expected
        texts = []
        for entry in ("Copy as Python", "Copy as command"):
            QApplication.clipboard().clear()
            press(widget, entry)
            finish(widget)
            assert widget.status.startswith("Copied"), widget.status
            texts.append(QApplication.clipboard().text())
        exec(texts[0], scope := {})
        name, *words = shlex.split(texts[1])
        assert (name, command(words)) == ("napari-reconstruct", 0)
        written = here / words[words.index("-o") + 1]
        stored = read_image(written)
        for image in (scope["image"], np.asarray(stored.data)):
            image = np.abs(image) if image.dtype.kind == "c" else image
            np.testing.assert_allclose(image, expected, atol=1e-5 * np.abs(expected).max())
        written.unlink()
        return texts[1]

    return check


def test_a_scan_with_typed_angles_a_painted_mask_and_named_arrays(folder, dock, run, pasted):
    counts = 1000 * np.exp(-0.05 * np.stack([disc(LINES, 8, x=3), disc(LINES, 6)], axis=1))
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(one=counts, two=counts[::-1], flat=np.full((2, 32), 1000))
    opener = dock("Open Measurements")
    opener.file.line_edit.value, opener.names["projections"].value = str(folder / "a.h5"), "one"
    run(opener)
    widget = dock("CT Reconstruction")
    widget.angles.value = "-90:90"
    press(widget, "Paint mask")
    widget.mask.layer.data[1, 5, 3:20] = 1
    run(widget, method="fbp")
    assert shlex.quote(str(folder / "a.h5")) in pasted(widget)


def test_rays_of_a_table(folder, open_file, dock, run, pasted):
    lines = scattered(200)
    table = np.c_[lines.offset, np.degrees(lines.angle), disc(lines, 0.4)]
    np.savetxt(folder / "a.csv", table, delimiter=",", header="offset,angle (deg),value", comments="")
    open_file(folder / "a.csv")
    run(widget := dock("CT Reconstruction"), method="art", shape="16")
    assert "a.csv" in pasted(widget)


def test_kspace_with_frames_noise_and_a_painted_spike(folder, open_file, dock, run, pasted):
    noise = np.random.default_rng(0).normal(size=(3, 400, 2)) @ [1, 1j] * [[1], [2], [3]]
    np.savez(folder / "a.npz", kspace=grid_of(np.stack([head(), head().T]), 3), noise=noise)
    open_file(folder / "a.npz")
    press(widget := dock("MRI Gridding"), "Paint mask")
    widget.mask.layer.data[0, 9, 37] = 1
    run(widget)
    assert "a.npz" in pasted(widget)


def test_a_photograph_and_its_mask_file_that_napari_has_opened(folder, viewer, dock, run, pasted):
    Image.fromarray(np.dstack([photograph(32)] * 3)).save(folder / "photo.png")
    Image.fromarray(255 * np.eye(32, dtype=np.uint8)).save(folder / "mask.png")
    viewer.open([folder / "photo.png", folder / "mask.png"])
    (widget := dock("Inpaint")).put_options({"margin": 1})
    run(widget, method="steered")
    assert "mask.png" in pasted(widget)
    assert "Warning" not in widget.status


def test_a_movie_of_channels_under_one_mask(folder, drop, dock, run, pasted):
    write_image(folder / "a.tif", NamedImage(MOVIE, "TCYX"))
    drop(folder / "a.tif")
    press(widget := dock("Smooth"), "Paint mask")
    widget.mask.layer.data[1, :, 4:9, 5:7] = 1
    run(widget, penalty="2")
    assert "a.tif" in pasted(widget)


def test_a_volume_that_the_viewer_turns(folder, drop, dock, run, pasted):
    nibabel.Nifti1Image(MOVIE[0, :, :8, :8].T, np.diag([1, 2, 3, 1])).to_filename(folder / "a.nii")
    drop(folder / "a.nii")
    press(widget := dock("Inpaint"), "Paint mask")
    widget.mask.layer.data[1, 2, 3:7] = 1
    run(widget, method="steered")
    assert "a.nii" in pasted(widget, order=(2, 1, 0))


def test_a_layer_whose_scale_or_values_are_not_its_files(folder, viewer, dock, run, pasted):
    write_image(
        folder / "a.tif", NamedImage(MOVIE[0], [Axis("z", 5, "um"), Axis("y", 1, "um"), Axis("x", 1, "um")])
    )
    (layer,) = viewer.open(folder / "a.tif", plugin="napari")
    layer.scale = (1, 1, 1)
    run(widget := dock("Smooth"), penalty="2")
    assert "a.tif" in pasted(widget)
    layer.data = MOVIE[1]
    run(widget)
    pasted(widget)
    assert "differs from a.tif, so it was saved" in widget.status


def test_a_column_of_a_table(folder, drop, dock, run, pasted):
    x, y = np.random.default_rng(0).random((2, 30))
    np.savetxt(
        folder / "a.csv", np.c_[x, y, x, y**2], delimiter=",", header="x,y,tin,Lead (ppm)", comments=""
    )
    drop(folder / "a.csv")
    widget = dock("Grid Points")
    widget.feature.value = widget.feature.choices[1]
    run(widget, shape="20")
    assert "a.csv" in pasted(widget)


def test_heights_that_differ_from_their_file(folder, drop, dock, run, pasted):
    x, y = np.random.default_rng(0).random((2, 40))
    np.savetxt(folder / "a.csv", np.c_[x, y, x * y], delimiter=",", header="x,y,z", comments="")
    drop(folder / "a.csv")
    widget = dock("Grid Points")
    widget.points.layer.remove([0])
    widget.feature.value = "z"
    run(widget, shape="20")
    pasted(widget)
    assert "differs from a.csv" in widget.status


@pytest.mark.parametrize(
    ("key", "name", "options"),
    [
        ("points", "Grid Points", {"shape": "20"}),
        ("coarse", "Resample", {}),
        ("sinogram", "CT Reconstruction", {"method": "fbp", "shape": "32"}),
        ("spiral", "MRI Gridding", {"method": "gridding"}),
    ],
)
def test_an_input_in_no_file_is_saved_for_it(key, name, options, folder, sample, dock, run, pasted):
    sample(key)
    run(widget := dock(name), **options)
    pasted(widget)
    assert "is in no file, so it was saved" in widget.status


def test_an_input_that_was_edited_or_has_gone_is_refused_and_let_go(viewer, dock, run, finish):
    viewer.add_image(MOVIE[0, 0].copy())
    run(widget := dock("Resample"))
    held = weakref.ref(viewer.layers[0].data)
    viewer.layers[0].data[3, 4] = 0
    press(widget, "Copy as Python")
    finish(widget)
    assert "edited after the run" in widget.status
    del viewer.layers[0]
    press(widget, "Copy as command")
    finish(widget)
    assert "has left the viewer" in widget.status
    gc.collect()
    assert held() is None
