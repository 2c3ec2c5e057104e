import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from skimage.metrics import structural_similarity

from tests.widgets.qt_helpers import drag, on_screen

NOISE = np.random.default_rng(0).normal(size=(8, 10, 12))


def test_the_table_counts_pixels_and_few_are_a_warning(viewer, dock, run):
    viewer.add_image(NOISE[0], name="truth")
    viewer.add_image(np.where(np.eye(10, 12), NOISE[0], np.nan), name="failed")
    run(widget := dock("Compare"))
    assert widget.table.rows[0][widget.table.header.index("Pixels")] == 10
    assert "Only 10 pixels of failed counted" in widget.status


def test_an_axis_of_channels_is_not_mixed(viewer, dock, run):
    truth = NOISE + 9 * np.arange(8)[:, None, None]
    for data in (truth, truth + NOISE[::-1]):
        viewer.add_image(data, axis_labels=("c", "y", "x"))
    run(widget := dock("Compare"), data_range="5")
    expected = structural_similarity(truth + NOISE[::-1], truth, data_range=5, channel_axis=0)
    assert widget.table.rows[0][widget.table.header.index("SSIM")] == pytest.approx(expected)


@pytest.fixture
def three(viewer, dock, qtbot):
    ramp = np.indices((60, 80))[0] * 1.0
    for i, name in enumerate(("truth", "near", "far")):
        viewer.add_image(ramp + i, name=name)
    widget = dock("Compare")
    qtbot.wait(50)
    return widget


def test_the_divider_is_dragged_and_the_view_stays(three, viewer, qtbot):
    three.view.value = "wipe"
    qtbot.wait(50)
    center = viewer.scene.camera.center
    drag(viewer, on_screen(viewer, (20, 39.5)), on_screen(viewer, (25, 19.5)))
    left = viewer.layers["far (wipe)"]
    assert (left.data.shape, three.wipe.value, viewer.scene.camera.center) == ((60, 20), 25, center)
    assert (left.name_overlay.position, viewer.layers["near"].name_overlay.position) == (
        "top_left",
        "top_right",
    )


@pytest.mark.parametrize("column", [0, 1])
def test_the_first_drag_moves_the_profile_line(column, three, viewer, qtbot):
    three.view.value = "profile"
    qtbot.waitUntil(lambda: bool(three._views._plot._curves))
    qtbot.wait(100)
    start = viewer.layers["profile line"].data[0]
    place = start[0] if column == 0 else start.mean(axis=0)
    drag(viewer, on_screen(viewer, place), on_screen(viewer, place - (20, 0)))
    qtbot.waitUntil(lambda: three._views._plot._curves[0].y[0] == pytest.approx(9.5, abs=0.5))


def test_a_change_of_layers_counts_while_side_by_side(three, viewer):
    three.view.value = "side by side"
    three.chosen.value = [id(viewer.layers["far"])]
    assert [layer.name for layer in viewer.layers if layer.visible] == ["truth", "far"]


def test_the_table_is_at_the_bottom_and_a_click_shows_a_rows_layer(three, viewer, run, qtbot):
    run(three)
    table = three.table.native
    window = table.window()
    assert window.dockWidgetArea(three._wide.parent()) == Qt.DockWidgetArea.BottomDockWidgetArea
    table.sortItems(1, Qt.SortOrder.DescendingOrder)
    qtbot.wait(50)
    QTest.mouseClick(
        table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualItemRect(table.item(1, 1)).center()
    )
    assert (
        [layer.name for layer in viewer.layers if layer.visible][-1]
        == viewer.layers.selection.active.name
        == "near"
    )
    viewer.window.remove_dock_widget(three.native)
    assert not viewer.window.dock_widgets


@pytest.mark.parametrize(
    ("place", "side"), [({"scale": (-1, -1)}, "top_right"), ({"rotate": 90}, "bottom_left")]
)
def test_the_wipes_names_follow_a_flip_or_a_turn(place, side, viewer, dock):
    for name in "ab":
        viewer.add_image(NOISE[0], name=name, **place)
    dock("Compare").view.value = "wipe"
    assert viewer.layers["b (wipe)"].name_overlay.position == side


def test_the_reference_is_the_last_results_input(viewer, dock, run):
    _, source = (viewer.add_image(plane) for plane in NOISE[:2])
    run(dock("Smooth"))
    assert dock("Compare").reference.layer is source


def test_an_open_widget_takes_the_first_two_images(viewer, dock, run):
    widget = dock("Compare")
    viewer.add_image(NOISE[0], name="truth")
    viewer.add_image(NOISE[0] + 2, name="other")
    run(widget)
    assert widget.table.rows[0][:2] == ["other", pytest.approx(2)]
