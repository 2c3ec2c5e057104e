"""What a widget changes in the viewer ends with the layer that needed it; and napari's own files open as ever."""

import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels, Points, Shapes
from PIL import Image as Pillow
from qtpy.QtWidgets import QMenu, QTabBar

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.widgets._docks import open_widget
from tests.helpers import photograph
from tests.widgets.qt_helpers import press

OURS = "napari-reconstruct"


def choose(viewer, name, qtbot):
    actions = (a for menu in viewer.window.plugins_menu.findChildren(QMenu) for a in menu.actions())
    next(action for action in actions if action.text().startswith(name)).trigger()
    qtbot.wait(30)


def test_north_is_up_only_while_the_map_is_what_is_shown(viewer, open_file, dock, run, tmp_path):
    def vertical():
        return str(viewer.scene.camera.orientation2d[0])

    x, y = np.random.default_rng(0).random((2, 1100)) * 100
    np.savetxt(tmp_path / "a.csv", np.c_[x, y, x + y], delimiter=",", header="x,y,value", comments="")
    points = open_file(tmp_path / "a.csv")
    gridded = run(dock("Grid Points"), shape="16")
    assert (vertical(), points.visible) == ("up", False)
    picture = viewer.add_image(np.eye(8))
    assert vertical() == "down"
    picture.visible = False
    assert vertical() == "up"
    viewer.layers.remove(gridded)
    assert (vertical(), points.visible) == ("down", True)


def test_layers_that_a_result_hid_come_back_and_its_report_goes(viewer, dock, sample, run):
    other = viewer.add_image(np.eye(8))
    (sinogram,) = sample("sinogram")
    widget = dock("CT Reconstruction")
    first, second = (run(widget, method="fbp", shape="32") for _ in range(2))
    viewer.layers.remove(first)
    assert (other.visible, sinogram.visible, widget.status[:11]) == (False, False, "Good result")
    viewer.layers.remove(second)
    assert (other.visible, sinogram.visible, widget.status) == (True, True, "")


def test_a_refusal_goes_when_its_cause_does(viewer, dock, run):
    widget = dock("Inpaint")
    run(widget)
    assert widget.report.is_error
    image = viewer.add_image(photograph(32))
    assert widget.status == ""
    run(widget)
    assert widget.report.is_error
    viewer.layers.remove(image)
    assert widget.status == ""


@pytest.mark.parametrize("change", ["clear", "add"])
def test_a_view_of_compare_ends_with_its_layers(change, viewer, dock, sample, run, qtbot):
    sample("rivals")
    widget = dock("Compare")
    run(widget)
    widget.view.value = "side by side"
    assert viewer.canvas.grid.enabled
    new = viewer.layers.clear() if change == "clear" else viewer.add_image(np.eye(8))
    qtbot.waitUntil(lambda: widget.view.value == "layers")
    assert (viewer.canvas.grid.enabled, viewer.layers.selection.active) == (False, new)
    assert (bool(widget.table.rows), bool(widget.status)) == (change == "add",) * 2


def test_a_widget_has_one_dock_whoever_opens_it_and_the_menu_raises_it(plugin, dock, qtbot):
    denoise = open_widget(plugin, "Denoise")
    for name in ("Smooth", "Denoise", "Smooth", "Smooth", "Denoise"):
        choose(plugin, name, qtbot)
        (chosen,) = (w for key, w in plugin.window.dock_widgets.items() if key.startswith(name))
        qtbot.waitUntil(lambda chosen=chosen: not chosen.native.visibleRegion().isEmpty())
    assert dock("Denoise") is open_widget(plugin, "Denoise") is denoise
    assert len(plugin.window.dock_widgets) == 2
    layer = plugin.add_image(np.eye(8))
    assert denoise.image.layer is layer


def test_every_tab_shows_its_whole_name(viewer, dock, qtbot):
    viewer.window.resize(1366, 768)
    names = ["CT Reconstruction", "MRI Gridding", "Denoise", "Remove Background", "Resample", "Compare"]
    for name in names:
        window = dock(name).native.window()
        qtbot.wait(20)
    (bar,) = (bar for bar in window.findChildren(QTabBar) if bar.count() == len(names))
    assert [bar.tabText(i) for i in range(bar.count())] == names
    assert all(
        bar.tabRect(i).width() > bar.fontMetrics().horizontalAdvance(name) for i, name in enumerate(names)
    )


def test_what_napari_saved_or_can_open_opens_as_in_napari(plugin, tmp_path):
    saved = {
        "points.csv": Points([[1, 2], [3, 4]], features={"kind": ["a", "b"], "size": [1.0, 2.0]}),
        "shapes.csv": Shapes([np.array([[0, 0], [0, 5], [5, 5], [5, 0]])], shape_type="polygon"),
        "labels.tif": Labels(np.eye(16, dtype="u1")),
        "line.tif": Image(np.eye(16, dtype="u1")),
    }
    for name, layer in saved.items():
        layer.save(str(tmp_path / name))
    (tmp_path / "unnumbered").mkdir()
    for name in ("left", "right"):
        Pillow.fromarray(photograph(8)).save(tmp_path / f"unnumbered/{name}.png")
    cases = [*((str(tmp_path / name), False) for name in [*saved, "unnumbered"])]
    cases.append(([str(tmp_path / "line.tif")] * 2, True))
    for path, stack in cases:
        ours, theirs = (plugin.open(path, plugin=name, stack=stack)[0] for name in (OURS, "napari"))
        assert type(ours) is type(theirs)
        np.testing.assert_array_equal(np.asarray(ours.data), np.asarray(theirs.data))
        if isinstance(ours, Points):
            assert ours.features.equals(theirs.features)


def test_a_file_that_neither_reader_opens_is_refused_with_our_cause(plugin, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", photograph(64))
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:500])
    with pytest.raises(InputError, match=r"a\.tif"):
        plugin.open(tmp_path / "a.tif", plugin=OURS)


def test_a_colour_bar_shows_only_while_its_map_is_uncovered(viewer, dock, run):
    places = np.random.default_rng(0).random((30, 2))
    viewer.add_points(places, features={"value": places[:, 0]})
    gridded = run(dock("Grid Points"), shape="16")
    cover = viewer.add_image(photograph(32))
    assert not gridded.colorbar.visible
    cover.visible = False
    assert gridded.colorbar.visible


def test_a_preview_and_its_report_go_with_the_scan(viewer, dock, sample, finish, qtbot):
    sample("sinogram")
    widget = dock("CT Reconstruction")
    press(widget, "Sweep centers")
    finish(widget)
    viewer.layers.remove(widget.rays.layer)
    qtbot.waitUntil(lambda: widget.preview.layer is None)
    assert widget.status == ""


def test_saving_one_of_several_results_says_so_until_it_goes(viewer, dock, run, finish, pick_file, tmp_path):
    viewer.layers.selection = {viewer.add_image(photograph(32), name=name) for name in "ab"}
    run(widget := dock("Resample"), factor="2")
    pick_file(tmp_path / "out.tif")
    press(widget, "Save result…")
    finish(widget)
    assert widget.status.startswith("Saved b resampled as out.tif.\nWarning: The file holds only one")
    viewer.layers.remove("b resampled")
    assert widget.status == ""
