"""What all widgets have in common, and how users misuse them."""

import gc
import threading
import tracemalloc
import warnings

import npe2
import numpy as np
import pytest
from napari._app_model.constants import MenuId
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QScrollArea

from tests.helpers import photograph
from tests.widgets.qt_helpers import press

SAMPLES = {
    "CT Reconstruction": "sinogram",
    "MRI Gridding": "spiral",
    "Inpaint": "scratches",
    "Denoise": "noisy",
    "Smooth": "noisy",
    "Remove Background": "cells",
    "Correct Bias Field": "shaded",
    "Resample": "coarse",
    "Grid Points": "points",
    "Sampling Design": "phantom",
    "Simulate Scan": "phantom",
    "Compare": "rivals",
}
SLOW = {
    "CT Reconstruction": ("rays", {"shape": "512"}),
    "MRI Gridding": ("spiral", {"method": "tv", "iterations": "100000"}),
    "Inpaint": ("noisy", {}),
    "Denoise": ("noisy", {}),
    "Smooth": ("noisy", {"robust": True}),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_runs_with_one_click_without_warnings_in_a_narrow_dock(name, sample, dock, run, viewer):
    with warnings.catch_warnings(action="error"):
        inputs = sample(SAMPLES[name])
        inputs[0].name = "<b>" + "w" * 150
        before, widget = [np.array(layer.data) for layer in inputs], dock(name)
        run(widget)
    assert len(viewer.layers) > len(inputs) or len(widget.table.rows) == 2
    for layer, data in zip(inputs, before, strict=True):
        np.testing.assert_array_equal(layer.data, data)
    widget.more.native.show()
    assert widget.native.findChild(QScrollArea).widget().minimumSizeHint().width() <= 330
    assert widget.native.minimumSizeHint().height() < 300
    assert all(field.tooltip for container in (widget.main, widget.more) for field in container)


@pytest.mark.parametrize(
    "name", [name for name in (*SAMPLES, "Open Measurements") if name != "Simulate Scan"]
)
def test_the_wrong_kind_of_layer_gets_one_sentence(name, dock, run, viewer):
    viewer.add_vectors(np.ones((2, 2, 2)))
    widget = dock(name)
    run(widget)
    assert widget.status.count(". ") == widget.status.count("\n") == 0
    assert ";" in widget.status
    assert widget.run_button.native.isEnabled()


@pytest.fixture
def slow(sample, dock, qtbot):
    """Start a run that lasts, and return its widget once the work is under way."""

    def start(name):
        key, options = SLOW[name]
        layer = sample(key)[0]
        if key == "noisy":
            layer.data = np.where(
                np.random.default_rng(0).random((1024, 1024)) < 0.5, np.nan, np.tile(layer.data, (2, 2))
            )
        widget = dock(name)
        for option, value in options.items():
            widget.form.fields[option].value = value
        press(widget, "Run")
        qtbot.waitUntil(lambda: widget.runner._task.fraction > 0.02, timeout=200_000)
        return widget

    return start


@pytest.mark.parametrize("name", SLOW)
def test_a_run_leaves_the_window_alive_and_can_be_cancelled(name, slow, viewer, qtbot):
    widget, ticks = slow(name), []
    QTimer.singleShot(20, lambda: ticks.append(widget.runner.is_busy))
    qtbot.waitUntil(lambda: ticks == [True])
    assert not widget.run_button.native.isEnabled()
    press(widget, "Cancel")
    assert widget.run_button.native.isEnabled()
    qtbot.waitUntil(has_no_worker, timeout=100_000)
    assert [layer for layer in viewer.layers[1:] if layer is not widget.preview.layer] == []
    assert widget.status.startswith("Cancelled.")


def has_no_worker():
    return all(thread.name != "napari-reconstruct" for thread in threading.enumerate())


@pytest.mark.parametrize("closed", ["widget", "viewer"])
def test_closing_in_a_run_ends_it(closed, slow, viewer, qtbot):
    widget = slow("MRI Gridding")
    viewer.window.remove_dock_widget(widget.native) if closed == "widget" else viewer.close()
    qtbot.waitUntil(has_no_worker, timeout=100_000)
    assert len(viewer.layers) <= 1


def test_running_twice_cancelling_and_rerunning_give_one_layer(viewer, dock, finish, run):
    viewer.add_image(photograph())
    widget = dock("Smooth")
    press(widget, "Run")
    press(widget, "Cancel")
    press(widget, "Run")
    widget.guard(widget.run)()
    assert "under way" in widget.status
    finish(widget)
    assert len(viewer.layers) == 2


def test_two_widgets_run_at_once_while_their_input_is_renamed_and_deleted(viewer, dock, finish):
    layer = viewer.add_image(photograph(), name="a preview", scale=(2, 3))
    widgets = [dock("Smooth"), dock("Resample")]
    for widget in widgets:
        press(widget, "Run")
    layer.name = "other"
    viewer.layers.remove(layer)
    for widget in widgets:
        finish(widget)
    assert {layer.name: layer.scale.tolist() for layer in viewer.layers} == {
        "a preview smoothed": [2, 3],
        "a preview resampled": [1, 1.5],
    }


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("CT Reconstruction", "rays"),
        ("MRI Gridding", "spiral"),
        ("Grid Points", "points"),
        ("Resample", "coarse"),
    ],
)
def test_a_giant_output_is_refused_and_the_widget_works_again(name, key, sample, dock, run):
    sample(key)
    widget = dock(name)
    if name == "Resample":
        widget.way.value = "shape"
    run(widget, shape="100000,100000")
    assert "GB of memory" in widget.status
    run(widget, shape="wide")
    assert "'wide'" in widget.status
    assert run(widget, shape="16,16").data.shape == (16, 16)


def test_80_runs_do_not_grow_memory(viewer, dock, finish, monkeypatch):
    viewer.add_image(np.zeros((256, 256)))
    widget = dock("Resample")
    # Each result is 2 MB. Drawing them all would be slow, so only every twentieth reaches the viewer.
    add_image = type(viewer).add_image
    tracemalloc.start()
    for turn in range(80):
        monkeypatch.setattr(
            type(viewer), "add_image", add_image if turn % 20 == 0 else lambda self, *_, **__: self.layers[0]
        )
        press(widget, "Run")
        finish(widget)
        del viewer.layers[1:]
        if turn == 21:
            gc.collect()
            early = tracemalloc.get_traced_memory()[0]
    gc.collect()
    late = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert late - early < 6e6


def test_the_layers_menus_are_ones_that_napari_opens_to_plugins(plugin):
    menus = npe2.PluginManager.instance().get_manifest("napari-reconstruct").contributions.menus
    assert set(menus) <= MenuId.contributables()
    assert sum(map(len, menus.values())) == len(SAMPLES) + 1


def test_options_of_other_methods_are_hidden_and_not_passed_on(sample, dock, run):
    sample("spiral")
    widget = dock("MRI Gridding")
    fields = widget.form.fields
    fields["method"].value, fields["rho"].value = "rburs", "nonsense"
    assert (fields["rho"].native.isHidden(), fields["iterations"].native.isHidden()) == (False, True)
    assert run(widget, method="gridding").name == "spiral gridding"
