import dask.array
import numpy as np
import pytest
from scipy import ndimage
from skimage import data as photographs

from napari_reconstruct.algorithms import inpaint, smooth
from napari_reconstruct.io._images import read_image
from tests.helpers import photograph, rmse
from tests.widgets.qt_helpers import assert_overlays, drag, press

PLACE = {
    "scale": (0.5, 0.25),
    "translate": (30, -7),
    "rotate": 20,
    "units": ("um", "um"),
    "axis_labels": ("y", "x"),
}
NOISE = np.random.default_rng(0).normal(100, 20, (96, 96))


def test_a_mask_painted_with_the_mouse_is_filled_and_overlays_its_image(viewer, dock, run):
    image = viewer.add_image(NOISE, colormap="magma", **PLACE)
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    drag(viewer, (-40, -30), (30, 40))
    painted = widget.mask.layer.data > 0
    result = run(widget)
    assert painted.sum() > 100
    np.testing.assert_array_equal(result.data != NOISE, painted)
    assert_overlays(result, image)
    assert result.colormap.name == "magma"


@pytest.mark.outside_data
def test_the_text_of_new_orleans_is_removed(data, viewer, dock, run):
    image, mask = (viewer.open(data / f"images/new_orleans{name}.png")[0] for name in ("", "_mask"))
    widget = dock("Inpaint")
    assert (widget.image.layer, widget.mask.layer) == (image, mask)

    def red(picture):
        return np.sum(picture[..., 0].astype(int) - picture[..., 1:3].max(axis=-1) > 120)

    assert red(run(widget).data) < 0.02 * red(image.data)


@pytest.mark.parametrize("kind", ["labels on another grid", "shapes", "black on white"])
def test_masks_are_matched_in_world_coordinates(kind, viewer, dock, run):
    viewer.add_image(NOISE, scale=(2, 2), translate=(100, 0))
    widget, expected = dock("Inpaint"), np.zeros((96, 96), bool)
    expected[10:20, 30:50] = True
    if kind == "shapes":
        widget.mask.layer = viewer.add_shapes([[[119, 59], [139, 99]]], shape_type="rectangle")
    elif kind == "black on white":
        widget.mask.layer = viewer.add_image(
            255 * (~expected).astype(np.uint8), scale=(2, 2), translate=(100, 0)
        )
        widget.preparation.fields["invert"].value = True
    else:
        widget.mask.layer = viewer.add_labels(np.ones((5, 10), int), scale=(4, 4), translate=(121, 61))
    np.testing.assert_array_equal(run(widget, method="steered").data != NOISE, expected)


def test_a_multiscale_layer_is_filled_at_full_resolution(viewer, dock, run):
    holed = np.where(np.eye(96), np.nan, NOISE)
    image = viewer.add_image([holed, holed[::2, ::2]], multiscale=True, contrast_limits=(0, 200))
    result = run(dock("Inpaint"), method="steered")
    np.testing.assert_array_equal(result.data, inpaint(holed, method="steered").image)
    assert_overlays(result, image)


@pytest.mark.parametrize("lazy", [False, True])
def test_one_mask_serves_a_volume_or_each_slice_of_a_lazy_stack(lazy, viewer, dock, run):
    stack, mask = np.stack([NOISE, NOISE.T, -NOISE]), np.eye(96, dtype=np.uint8)
    viewer.add_image(
        dask.array.from_array(stack, chunks=(1, 96, 96)) if lazy else stack, rgb=False, scale=(5, 1, 1)
    )
    viewer.add_labels(mask, name="Mask")
    expected = (
        [inpaint(plane, mask, method="steered").image for plane in stack]
        if lazy
        else inpaint(stack, mask, method="steered", spacing=(5, 1, 1)).image
    )
    np.testing.assert_array_equal(run(dock("Inpaint"), method="steered").data, expected)


def test_the_live_fill_follows_painting_erasing_undo_and_redo(viewer, dock, run, qtbot):
    original = photographs.astronaut()[:160, 150:310].copy()
    image = viewer.add_image(original.copy(), name="photo")
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    mask, widget.live.value = widget.mask.layer, True
    qtbot.waitUntil(lambda: "photo preview" in viewer.layers, timeout=200_000)
    preview = viewer.layers["photo preview"]

    def assert_follows():
        qtbot.wait(40)
        qtbot.waitUntil(
            lambda: not widget._fill._unrefined and not widget._live_runner.is_busy, timeout=100_000
        )
        changed = (preview.data != original).any(axis=-1)
        assert not changed[mask.data == 0].any()
        assert changed.sum() >= 0.8 * mask.data.sum()

    drag(viewer, (-60, -30), (50, 40))
    assert mask.data.sum() > 100
    assert_follows()
    for action in (
        mask.undo,
        mask.redo,
        lambda: mask.paint((80, 80), 0),
        lambda: (mask.paint((20, 20), 1), qtbot.wait(15), mask.undo()),
    ):
        action()
        assert_follows()
    assert [layer.name for layer in viewer.layers] == ["photo", "photo preview", "photo mask"]
    shown = preview.data.copy()
    assert rmse(run(widget).data, shown) < 2
    assert "photo preview" not in viewer.layers
    np.testing.assert_array_equal(image.data, original)


def test_texture_follows_the_brush(viewer, dock, qtbot):
    original = photographs.gravel()[:128, :128]
    viewer.add_image(original, name="photo")
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    widget.form.fields["method"].value, widget.live.value = "texture", True
    qtbot.waitUntil(lambda: "photo preview" in viewer.layers, timeout=200_000)
    mask = widget.mask.layer
    mask.data_setitem(tuple(np.mgrid[50:80, 50:80].reshape(2, -1)), 1)
    expected = inpaint(original, mask.data, method="texture").image
    qtbot.waitUntil(lambda: np.array_equal(viewer.layers["photo preview"].data, expected), timeout=20_000)


@pytest.mark.outside_data
def test_the_well_is_smoothed_on_its_own_scale(data, viewer, dock, run):
    (image,) = viewer.open(data / "images/worms_well.tif")
    result = run(dock("Smooth"))
    assert result.data.mean() == pytest.approx(image.data.mean(), rel=1e-4)
    assert np.abs(np.diff(result.data)).mean() < np.abs(np.diff(image.data.astype(float))).mean()
    assert result.contrast_limits == image.contrast_limits


def test_the_slider_previews_the_current_slice(viewer, dock, qtbot):
    viewer.add_image(
        np.stack([NOISE, 2 * NOISE, 3 * NOISE]), rgb=False, name="stack", axis_labels=("t", "y", "x")
    )
    widget = dock("Smooth")
    assert len(viewer.layers) == 1
    widget.strength.value, widget.plots.value = 10, True
    for plane in (1, 2):
        viewer.dims.set_current_step(0, plane)
        expected = smooth((plane + 1) * NOISE, penalty=10).image
        qtbot.waitUntil(
            lambda expected=expected: np.array_equal(viewer.layers[-1].data[0], expected), timeout=100_000
        )
    assert widget.width_field.value == "1.78"
    assert widget._plot.item.listDataItems()[-1].yData.sum() == pytest.approx(1, abs=0.02)
    viewer.window.remove_dock_widget(widget.native)
    assert len(viewer.layers) == 1


def test_resampled_images_and_labels_overlay_their_input_and_save_with_their_place(
    viewer, dock, run, tmp_path
):
    image = viewer.add_image(photograph(), affine=[[0, 1, 3], [1, 0, 4], [0, 0, 1]], **PLACE)
    labels = viewer.add_labels(7 * (photograph() > 99).astype(np.uint8), **PLACE)
    widget = dock("Resample")
    widget.image.layer, widget.way.value = image, "isotropic"
    result = run(widget)
    assert result.data.shape == (192, 96)
    assert_overlays(result, image)
    result.save(str(tmp_path / "r.zarr"))
    saved = read_image(tmp_path / "r.zarr")
    np.testing.assert_allclose(saved.affine @ (5, 9, 1), [*result.data_to_world((5, 9)), 1])
    assert saved.recipe.operation == "resample"
    widget.image.layer = labels
    result = run(widget)
    assert (type(result), np.unique(result.data).tolist()) == (type(labels), [0, 7])
    assert_overlays(result, labels)


def test_resampling_onto_another_layers_grid(viewer, dock, run):
    image = viewer.add_image(np.indices((60, 60)).sum(axis=0) * 1.0, translate=(5, -10))
    target = viewer.add_image(np.zeros((12, 14)), scale=(0.7, 0.9), rotate=30, translate=(30, 10))
    widget = dock("Resample")
    widget.image.layer, widget.way.value, widget.target.layer = image, "affine", target
    result = run(widget)
    assert_overlays(result, target)
    assert result.data[3, 4] == pytest.approx(sum(target.data_to_world((3, 4))) + 5)


def test_gridded_points_lie_under_their_points(viewer, dock, run):
    places = np.random.default_rng(0).random((60, 2))
    points = viewer.add_points(
        places,
        features={"name": ["a"] * 60, "height": np.sin(3 * places).sum(axis=1)},
        size=0.01,
        scale=(10, 20),
        translate=(5, 5),
    )
    result = run(dock("Grid Points"), uncertainty=True)
    index = np.transpose([result.world_to_data(points.data_to_world(place)) for place in places])
    np.testing.assert_allclose(
        ndimage.map_coordinates(result.data, index, order=1, mode="nearest"),
        points.features["height"],
        atol=0.01,
    )
    assert viewer.layers[-1] is points
