"""What a new user meets first: backgrounds, bias fields, regions, channels and the CT widget's fields."""

import numpy as np
import pytest
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit

from napari_reconstruct.algorithms import smooth
from napari_reconstruct.io import Axis, NamedImage, write_image
from tests.helpers import photograph
from tests.widgets.qt_helpers import drag, on_screen, press


def pixels_in(region, axis):
    """Return the first pixel inside the drawn rectangle, and the first beyond. napari drops some moves of a drag."""
    vertices = region.data[-1][:, axis]
    return int(np.ceil(vertices.min())), int(vertices.max()) + 1


def test_a_removed_background_is_black_and_its_map_one_click_away(viewer, dock, sample, run):
    (cells,) = sample("cells")
    widget = dock("Remove Background")
    result = run(widget)
    np.testing.assert_array_equal(result.data, smooth(cells.data, give="difference").image)
    assert (result.name, result.contrast_limits[0]) == ("cells without background", 0)
    assert widget.status.startswith("Good result")
    press(widget, "Show background")
    assert (viewer.layers[-1].name, viewer.layers[-1].visible) == (
        "cells background",
        True,
    )


def test_a_bias_field_is_named_as_such(viewer, dock, sample, run):
    sample("shaded")
    widget = dock("Correct Bias Field")
    assert run(widget).name == "shaded tissue bias corrected"
    assert widget.status.startswith("Good result")
    field = viewer.layers["shaded tissue bias field"].data
    assert field[128, 200] / field[128, 56] == pytest.approx(np.exp(0.5 * 144 / 128), rel=0.1)


def test_a_rectangle_limits_the_run_until_its_layer_is_deleted(viewer, dock, run, qtbot):
    stack = np.stack([photograph(96), photograph(96).T]).astype("f4")
    image = viewer.add_image(stack, name="a", scale=(1, 2, 2), axis_labels=tuple("tyx"))
    widget = dock("Smooth")
    press(widget, "Draw region")
    qtbot.wait(50)
    viewer.reset_view()
    drag(viewer, on_screen(viewer, (2 * 9.5, 2 * 19.5)), on_screen(viewer, (2 * 49.5, 2 * 79.5)))
    rows, columns = (slice(*pixels_in(viewer.layers["a region"], axis)) for axis in (1, 2))
    assert (rows.start, columns.start) == pytest.approx((10, 20), abs=1)
    part = run(widget, penalty="2")
    expected = smooth(stack[:, rows, columns], penalty=2, axes=(1, 2)).image
    np.testing.assert_allclose(part.data, expected, atol=1e-3)
    np.testing.assert_allclose(
        part.data_to_world((0, 0, 0)), image.data_to_world((0, rows.start, columns.start))
    )
    assert "only the region" in widget.status
    viewer.layers.remove("a region")
    assert run(widget).data.shape == stack.shape


@pytest.mark.parametrize("rolled", [False, True])
def test_a_rectangle_on_a_scan_limits_its_slices(rolled, viewer, dock, sample, run):
    (scan,) = sample("cone")
    widget = dock("CT Reconstruction")
    whole = run(widget, method="fbp")
    viewer.layers.remove(whole)
    viewer.dims.order = (1, 0, 2) if rolled else (0, 1, 2)
    viewer.reset_view()
    row = viewer.dims.current_step[0]
    press(widget, "Draw region")
    pitch = scan.scale[0]
    drag(viewer, on_screen(viewer, (39.5 * pitch, 20 * pitch)), on_screen(viewer, (49.5 * pitch, 70 * pitch)))
    start, stop = pixels_in(viewer.layers[-1], 0) if rolled else (row, row + 1)
    part = run(widget)
    first = round(whole.world_to_data(part.data_to_world((0, 0, 0)))[0])
    assert len(part.data) == pytest.approx(stop - start, abs=int(rolled))
    beyond = (len(scan.data) - len(whole.data)) / 2  # a row is one slice high, and the detector taller
    assert first == pytest.approx(start - beyond, abs=1)
    np.testing.assert_allclose(part.data, whole.data[first : first + len(part.data)], atol=1e-4)


def test_ct_shows_few_controls_for_projections(dock, sample, qtbot):
    sample("cone")
    widget = dock("CT Reconstruction")
    qtbot.wait(20)
    kinds = (QComboBox, QLineEdit, QAbstractSpinBox, QAbstractButton)
    assert len([part for part in widget.native.findChildren(kinds) if part.isVisible()]) <= 12
    method = widget.form.fields["method"]
    method.value = "fbp"
    assert method.native.currentText() == "Filtered backprojection (fbp)"


def test_channels_are_split_in_one_click(viewer, drop, qtbot, tmp_path):
    data = np.random.default_rng(0).integers(0, 999, (4, 2, 16, 16), "u2")
    axes = [Axis("z", 3, "um"), Axis("c"), Axis("y", 0.5, "um"), Axis("x", 0.5, "um")]
    write_image(tmp_path / "a.ome.tif", NamedImage(data, axes))
    drop(tmp_path / "a.ome.tif")
    qtbot.waitUntil(lambda: "Next step" in viewer.window.dock_widgets)
    press(viewer.window.dock_widgets["Next step"], "Split channels")
    assert [layer.name for layer in viewer.layers] == ["a channel 0", "a channel 1"]
    for channel, layer in enumerate(viewer.layers):
        np.testing.assert_array_equal(layer.data, data[:, channel])
        assert (tuple(layer.scale), layer.blending) == ((3, 0.5, 0.5), "additive")
