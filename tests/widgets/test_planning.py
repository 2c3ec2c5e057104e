import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_reconstruct.algorithms.phantoms import PHANTOMS
from tests.helpers import photograph, rmse
from tests.widgets.qt_helpers import assert_overlays, press


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("fan", "CT Reconstruction"),
        ("design", "CT Reconstruction"),
        ("golden-angle", "MRI Gridding"),
        ("scratches", "Inpaint"),
    ],
)
def test_a_simulation_is_ready_for_its_widget_and_remembers_its_truth(pattern, name, viewer, dock, run):
    source = viewer.add_image(PHANTOMS["crescent"].image((48, 40)), scale=(2, 2), translate=(9, 4))
    run(dock("Simulate Scan"), pattern=pattern)
    result = run(dock(name))
    assert_overlays(result, source)
    viewer.layers.remove(source)
    compare = dock("Compare")
    run(compare)
    assert compare.table.rows[0][:2] == [result.name, pytest.approx(rmse(result.data, source.data))]
    assert compare.table.rows[0][1] < 0.08


def test_a_filled_sinogram_goes_on_to_ct(dock, run, viewer):
    run(dock("Simulate Scan"), pattern="fan", phantom="bulls_eye", size=64)
    run(dock("Sampling Design"))
    assert len(viewer.layers[-1].data) == 2 * 16**3 - 16**2
    result = run(dock("CT Reconstruction"))
    assert result.name.endswith("filled fbp")
    assert rmse(result.data, PHANTOMS["bulls_eye"].image((64, 64))) < 0.1


def test_a_design_is_saved_measured_and_read_back(viewer, dock, finish, pick_file, tmp_path):
    viewer.add_image(np.zeros((20, 30)))
    widget = dock("Sampling Design")
    pick_file(tmp_path / "design.csv")
    press(widget, "Save design…")
    finish(widget)
    table = np.genfromtxt(tmp_path / "design.csv", delimiter=",", skip_header=2)
    table[:, 4] = table[:, 2] * table[:, 3]
    np.savetxt(tmp_path / "design.csv", table, delimiter=";", header="U;V;Row;Column;Value", comments="")
    press(widget, "Read values…")
    np.testing.assert_allclose(finish(widget).data, np.outer(range(20), range(30)), atol=1e-8)


def test_the_dose_study_also_shows_where_a_design_loses(viewer, dock, finish):
    viewer.add_image(PHANTOMS["shepp_logan"].image((48, 48)))
    widget = dock("Sampling Design")
    widget.study.fields["most_rays"].value = 2000
    press(widget, "Dose study")
    finish(widget)
    fewest, *_, most = sorted(widget.table.rows, key=lambda dose: dose.rays)
    assert most.random_direct < 0.5 * fewest.random_direct
    assert most.design_fbp > most.grid_fbp
    assert len(widget._plot.item.listDataItems()) == 7


@pytest.fixture
def comparison(viewer, dock):
    truth = photograph() // 2 + 20
    viewer.add_image(truth, name="truth")
    viewer.add_image(truth - 10, name="=darker", contrast_limits=(5, 99), visible=False)
    viewer.add_image(
        np.kron(truth + 2.0, np.ones((3, 3))),
        name="<i>finer",
        scale=(1 / 3, 1 / 3),
        translate=(-1 / 3, -1 / 3),
    )
    return dock("Compare")


def test_the_table_matches_grids_sorts_by_number_and_exports_names_as_text(
    comparison, viewer, run, pick_file, tmp_path
):
    comparison.region.layer = viewer.add_labels(np.pad(np.ones((10, 10), int), (0, 86)))
    run(comparison)
    assert [row[:2] for row in comparison.table.rows] == [
        ["<i>finer", pytest.approx(2, abs=0.3)],
        ["=darker", 10],
    ]
    comparison.table.native.sortItems(1, Qt.SortOrder.DescendingOrder)
    assert comparison.table.native.item(0, 0).text() == "=darker"
    pick_file(tmp_path / "table.csv")
    press(comparison, "Export table…")
    assert [row[0] for row in csv.reader((tmp_path / "table.csv").read_text().splitlines())] == [
        "Layer",
        "<i>finer",
        "'=darker",
    ]


def test_each_view_shows_its_thing_and_leaving_restores_the_layers(comparison, viewer, qtbot):
    def state():
        return [
            (layer.name, layer.visible, layer.contrast_limits, layer.data.shape) for layer in viewer.layers
        ], viewer.canvas.grid.enabled

    before = state()
    comparison.view.value = "difference"
    qtbot.waitUntil(lambda: len(viewer.layers) == 5, timeout=100_000)
    assert (viewer.layers["=darker - truth"].data == -10).all()
    assert sum(viewer.layers[-1].contrast_limits) == 0
    comparison.view.value = "side by side"
    viewer.layers[0].contrast_limits = (30, 60)
    assert viewer.layers[2].contrast_limits == [30, 60]
    comparison.view.value, comparison.wipe.value = "wipe", 25
    assert viewer.layers[-2].data.shape == (288, 72)
    comparison.view.value = "profile"
    viewer.layers["profile line"].data = [np.array([[10, 0], [10, 95]])]
    qtbot.waitUntil(
        lambda: (
            [curve.y[0] for curve in comparison._views._plot._curves[:2]]
            == [viewer.layers[0].data[10, 0], viewer.layers[1].data[10, 0]]
        )
    )
    for theme in ("light", "dark"):
        viewer.theme = theme
        assert (
            abs(
                comparison._views._plot.native.backgroundBrush().color().lightness()
                - comparison._views._plot.item.getAxis("left").textPen().color().lightness()
            )
            > 120
        )
    comparison.view.value = "layers"
    assert state() == before
    viewer.layers[0].contrast_limits = (1, 2)
    assert viewer.layers[1].contrast_limits == [5, 99]


@pytest.mark.parametrize(("pattern", "count"), [("parallel", 5), ("spiral", 6), ("missing pixels", 3)])
def test_without_a_truth_the_methods_are_ranked_and_added(pattern, count, dock, run, viewer):
    run(dock("Simulate Scan"), pattern=pattern, size=32, views=20)
    before, widget = len(viewer.layers), dock("Compare")
    widget.judge.value = "held-back data"
    run(widget)
    errors = [row[1] for row in widget.table.rows]
    assert (len(viewer.layers) - before, errors) == (count, sorted(errors))
    assert viewer.layers[-1].name == widget.table.rows[0][0]
