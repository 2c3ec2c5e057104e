"""A chain of results in the viewer: its history, saving it, and applying it to files."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_reconstruct.algorithms import inpaint, resample
from napari_reconstruct.io import read_image, read_recipe
from tests.helpers import command, photograph
from tests.widgets.qt_helpers import press

IMAGE = photograph(48).astype("f4")
HOLE = np.pad(np.ones((24, 24), "u1"), 12)


@pytest.fixture
def chain(viewer, dock, run):
    """The Resample widget, after it halved an image whose deep hole was filled with a warning."""
    viewer.add_image(IMAGE, name="a", scale=(2, 2), translate=(5, 7), units="um")
    viewer.add_labels(HOLE, name="mask", scale=(2, 2), translate=(5, 7), units="um")
    assert run(dock("Inpaint"), method="steered").metadata["napari_reconstruct"]["warnings"]
    widget = dock("Resample")
    run(widget, factor="0.5")
    return widget


def by_hand(image):
    return resample(inpaint(image, HOLE, method="steered").image, factor=0.5).image


@pytest.fixture
def answer(monkeypatch):
    """Answer the file dialogs in turn, and press the question's button with this text."""

    def with_these(button, *paths):
        left, asked = iter(map(str, paths)), []
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (next(left), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(left))

        def choose(box):
            asked.append(box.text())
            next(each for each in box.buttons() if each.text().startswith(button)).click()

        monkeypatch.setattr(QMessageBox, "exec", choose)
        return asked

    return with_these


def test_the_earlier_warning_is_shown_and_saved_with_scale_and_position(chain, finish, pick_file, here):
    assert chain.status.startswith("Check this result: 1 warning")
    assert "Warning: From step 1 (inpaint)" in chain.status
    press(chain, "Show history")
    assert ("Step 1, inpaint" in chain.status, "Step 2, resample" in chain.status) == (True, True)
    pick_file(here / "out")
    press(chain, "Save result…")
    finish(chain)
    saved = read_image("out.tif")
    assert [(axis.step, axis.origin, axis.unit) for axis in saved.axes] == [(4, 6, "um"), (4, 8, "um")]
    assert [(step.operation, len(step.warnings)) for step in saved.recipe.steps] == [
        ("inpaint", 1),
        ("resample", 0),
    ]
    np.save("a.npy", IMAGE)
    np.save("mask.npy", HOLE)
    assert command("replay out.tif a.npy --mask mask.npy -o again.npy") == 0
    np.testing.assert_array_equal(np.load("again.npy"), saved.data)


def test_the_chain_is_applied_to_a_file_and_asks_for_its_mask(chain, finish, answer, here):
    tifffile.imwrite("b.tif", IMAGE.T)
    tifffile.imwrite("mask.tif", HOLE)
    asked = answer("Choose a file", here / "b.tif", here / "mask.tif")
    press(chain, "Apply to a file…")
    layer = finish(chain)
    assert (asked, layer.name) == (["Step 1 (inpaint) needs a mask."], "b resampled")
    np.testing.assert_array_equal(layer.data, by_hand(IMAGE.T))


def test_the_chain_is_applied_to_a_folder_with_one_bad_file(chain, finish, answer, here):
    for folder in ("in", "masks", "out"):
        (here / folder).mkdir()
    for name, image in (("p", IMAGE), ("q", IMAGE.T)):
        tifffile.imwrite(f"in/{name}.tif", image)
        tifffile.imwrite(f"masks/{name}.tif", HOLE)
    (here / "in/r.tif").write_bytes(b"broken")
    answer("A folder", here / "in", here / "masks", here / "out")
    press(chain, "Apply to a folder…")
    finish(chain)
    assert ("2 of 3 files" in chain.status, "Warning: r.tif gave no result" in chain.status) == (True, True)
    np.testing.assert_array_equal(tifffile.imread("out/q.tif"), by_hand(IMAGE.T))
    assert len(read_recipe("out/p.tif").steps) == 2


def test_saving_during_a_sweep_keeps_its_slider(dock, sample, run, finish, pick_file, here):
    sample("sinogram")
    widget = dock("CT Reconstruction")
    result = run(widget, method="fbp", shape="32")
    press(widget, "Sweep centers")
    finish(widget)
    pick_file(here / "out.tif")
    press(widget, "Save result…")
    finish(widget)
    assert widget.sweeper.isVisible()
    np.testing.assert_array_equal(tifffile.imread("out.tif"), result.data)
