"""The widgets in a laptop's window: tabs, the pinned row, the offer after a drop, and the progress line."""

import sys
import threading

import numba.extending
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_reconstruct.algorithms import inpaint
from napari_reconstruct.algorithms.core import is_compiling, make_warning
from napari_reconstruct.widgets._runner import TimeLeft
from napari_reconstruct.widgets._smooth import Smooth
from tests.helpers import photograph
from tests.widgets.qt_helpers import buttons, press


def test_four_widgets_are_tabs_and_run_stays_in_sight(viewer, dock, qtbot):
    viewer.window.resize(1366, 768)
    widgets = [dock(name) for name in ("Smooth", "Compare", "Sampling Design", "CT Reconstruction")]
    docks = [widget.native.parent() for widget in widgets]
    qtbot.waitUntil(lambda: set(docks[0].parent().tabifiedDockWidgets(docks[0])) == set(docks[1:]))
    last, done = widgets[-1], threading.Event()
    last.folded.button.setChecked(True)
    last.runner.start(lambda _: done.wait(), lambda _: None)
    last.show_report("A headline.", *[make_warning("long", "A long warning. " * 20)] * 5)
    qtbot.wait(50)
    done.set()
    assert docks[0].parent().height() == 768
    for part in (last.run_button.native, last.cancel_button.native, last.rays.field.native):
        assert part.visibleRegion().boundingRect() == part.rect()


def test_a_dropped_image_is_denoised_with_one_click(drop, dock, finish, viewer, qtbot, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", photograph(48))
    drop(tmp_path / "a.tif")
    qtbot.waitUntil(lambda: "Next step" in viewer.window.dock_widgets)
    QTest.mouseClick(*buttons(viewer.window.dock_widgets["Next step"], "Denoise"), Qt.MouseButton.LeftButton)
    assert finish(dock("Denoise")).name == "a denoised"
    assert "Next step" not in viewer.window.dock_widgets


def test_enter_opens_a_typed_path_and_its_columns_are_offered(dock, finish, tmp_path):
    x, y = np.random.default_rng(0).random((2, 30))
    np.savetxt(tmp_path / "a.csv", np.c_[x, y, x, y], delimiter=",", header="x,y,tin,lead", comments="")
    widget = dock("Open Measurements")
    QTest.keyClicks(widget.file.line_edit.native, f'"{tmp_path / "a.csv"}"')
    QTest.keyClick(widget.file.line_edit.native, Qt.Key.Key_Return)
    finish(widget)
    press(widget, "lead")
    assert finish(dock("Grid Points")).name == "a lead gridded"


def test_a_closed_widget_goes_quietly_whenever_it_is_collected(viewer, monkeypatch):
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: raised.append(error))
    widget = Smooth(viewer)
    viewer.window.add_dock_widget(widget)
    native = widget.native
    viewer.window.remove_dock_widget(native)
    vars(widget.runner).clear()  # as the collector may, before Qt deletes its part
    vars(widget).pop("_runners")
    native.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    assert raised == []


def test_the_time_left_goes_by_the_recent_pace_and_not_by_compiling():
    left = TimeLeft()
    assert [left.at(now, 0.0, True) for now in range(30)] == [None] * 30
    estimates = [left.at(29 + second, second / 100, False) for second in range(1, 41)]
    assert estimates[-1] == pytest.approx(60)
    assert [left.at(69 + second, 0.4 + second / 1000, False) for second in range(1, 101)][
        -1
    ] == pytest.approx(500)


@pytest.mark.parametrize("module", ["napari.utils", "napari_reconstruct.kernels"])
def test_compiling_is_told_only_while_one_of_our_kernels_compiles(module):
    inpaint([1.0, np.nan, 2.0])  # which starts the listening
    seen = []

    def probe():
        pass

    @numba.extending.overload(probe)
    def _():
        seen.append(is_compiling())
        return lambda: None

    def kernel():
        probe()

    kernel.__module__ = module
    numba.njit(kernel)()
    assert (seen, is_compiling()) == ([module != "napari.utils"], False)
