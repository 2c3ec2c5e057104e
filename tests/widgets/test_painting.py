"""Strokes of the real mouse land on the pixels that the screen shows, whatever the layer's transform."""

import dask.array
import nibabel
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.layers import Picture, make_image_saver, mask_reader
from tests.helpers import photograph
from tests.widgets.qt_helpers import drag, press

pytestmark = pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")

SHAPE = (30, 40, 36)  # z, y, x
INDEX = np.arange(np.prod(SHAPE), dtype="f4").reshape(SHAPE)


def turned(angle, first, second):
    matrix = np.eye(4)
    cos, sin = np.cos(angle), np.sin(angle)
    matrix[np.ix_([first, second], [first, second])] = [[cos, -sin], [sin, cos]]
    return matrix


OBLIQUE = turned(0.2, 1, 2) @ turned(-0.15, 0, 2) @ turned(0.3, 0, 1) @ np.diag([-0.86, 0.86, 2.4, 1])
OBLIQUE[:3, 3] = 11.7, -10.3, -22.9
SAGITTAL = np.eye(4)[[2, 0, 1, 3]] @ OBLIQUE


def open_nifti(viewer, path, data, affine):
    nibabel.save(nibabel.Nifti1Image(data.T, affine), path)
    return viewer.open(path, plugin="napari-reconstruct")[0]


def drawn_at_the_middle(viewer, layer):
    """Return the value that is drawn in the middle of the canvas, by the transform that OpenGL gets."""
    node = viewer.window._qt_viewer.layer_to_visual[layer].node
    column, row = node.transform.imap([*viewer.scene.camera.center[-2:][::-1], 0, 1])[:2]
    return layer._slice.image.raw[int(row), int(column)]


def click_the_middle(viewer):
    canvas = viewer.window._qt_viewer.canvas.native
    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
@pytest.mark.parametrize("kind", ["oblique file", "sagittal file", "turned layer"])
def test_a_stroke_is_seen_and_filled_where_it_was_made(kind, order, viewer, dock, run, tmp_path):
    if kind == "turned layer":
        image = viewer.add_image(INDEX, affine=OBLIQUE)
    else:
        image = open_nifti(viewer, tmp_path / "a.nii", INDEX, OBLIQUE if kind == "oblique file" else SAGITTAL)
        assert viewer.dims.nsteps == SHAPE
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    mask = viewer.layers[-1]
    mask.brush_size = 3
    viewer.dims.order = order
    viewer.reset_view()
    viewer.scene.camera.center = np.add(viewer.scene.camera.center, (0, 4.3, -3.2))
    target = np.unravel_index(int(drawn_at_the_middle(viewer, image)), SHAPE)
    click_the_middle(viewer)
    painted = np.argwhere(mask.data)
    assert set(painted[:, order[0]]) == {target[order[0]]}
    np.testing.assert_allclose(painted.mean(axis=0), target, atol=1)
    assert drawn_at_the_middle(viewer, mask) == 1

    image.data = np.where(mask.data, -1000, INDEX)
    result = run(widget, method="steered")
    np.testing.assert_allclose(result.data, INDEX, atol=2)
    assert drawn_at_the_middle(viewer, result) == result.data[target]


def test_an_oblique_volume_keeps_its_true_place_for_saving_and_matching(
    viewer, dock, run, pick_file, tmp_path
):
    height = nibabel.affines.apply_affine(OBLIQUE, np.moveaxis(np.indices(SHAPE[::-1]), 0, -1)) @ [1, 2, 3]
    upright = np.eye(4)
    upright[:3, 3] = nibabel.affines.apply_affine(OBLIQUE, (18, 20, 15)) - 3
    level = nibabel.affines.apply_affine(upright, np.moveaxis(np.indices((6, 6, 6)), 0, -1)) @ [1, 2, 3]
    small = open_nifti(viewer, tmp_path / "small.nii", level.T, upright)
    image = open_nifti(viewer, tmp_path / "a.nii", height.T, OBLIQUE)
    np.testing.assert_allclose(Picture.of(image).resample_to(Picture.of(small), False), level.T, atol=0.02)

    widget = dock("Resample")
    widget.image.layer = image
    run(widget, factor="2", order=1)
    pick_file(tmp_path / "fine.nii")
    press(widget, "Save result…")
    while widget.runner.is_busy:
        QTest.qWait(10)
    fine = nibabel.load(tmp_path / "fine.nii")
    place = nibabel.affines.apply_affine(fine.affine, (21, 30, 17))
    assert fine.get_fdata()[21, 30, 17] == pytest.approx(place @ [1, 2, 3], abs=1e-3)


@pytest.mark.parametrize("kind", ["oblique file", "turned layer"])
def test_a_rectangle_that_is_drawn_with_rolled_axes_masks_that_plane(kind, viewer, tmp_path):
    if kind == "turned layer":
        image = viewer.add_image(INDEX, affine=OBLIQUE)
    else:
        image = open_nifti(viewer, tmp_path / "a.nii", INDEX, OBLIQUE)
    shapes = viewer.add_shapes(
        ndim=3, units=image.units, scale=image.extent.step, translate=image.extent.world[0]
    )
    viewer.dims.order = (2, 0, 1)
    viewer.reset_view()
    shapes.mode = "add_rectangle"
    target = np.unravel_index(int(drawn_at_the_middle(viewer, image)), SHAPE)
    drag(viewer, (-30, -30), (30, 30))
    marked = np.argwhere(mask_reader(shapes, Picture.of(image))())
    assert set(marked[:, 2]) == {target[2]}
    np.testing.assert_allclose(marked.mean(axis=0), target, atol=1)


def test_a_huge_stack_gets_a_mask_for_each_slice_that_is_filled_live(viewer, dock, qtbot):
    plane = np.tile(photograph(64), (32, 32)).astype("u2")
    viewer.add_image(dask.array.broadcast_to(plane, (2000, 2048, 2048), chunks=(1, 2048, 2048)), name="big")
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    mask, z = viewer.layers[-1], viewer.dims.current_step[0]
    widget.live.value = True
    qtbot.waitUntil(lambda: widget.preview.layer is not None, timeout=120_000)
    before = mask_reader(mask, Picture.of(viewer.layers["big"]))
    drag(viewer, (-10, 0), (10, 0))
    assert mask.data.shape == (2000, 2048, 2048)
    painted = mask.data[z] > 0
    assert (painted.any(), mask.data[z + 1].any(), before()[z].any()) == (True, False, False)
    qtbot.waitUntil(lambda: (widget.preview.layer.data[0] != plane)[painted].any(), timeout=60_000)
    np.testing.assert_array_equal(widget.preview.layer.data[0][~painted], plane[~painted])
    viewer.dims.set_current_step(0, z + 1)
    qtbot.waitUntil(lambda: widget.preview.layer is not None and widget.preview.layer.translate[0] == z + 1)
    mask.undo()
    assert not mask.data[z].any()


def test_a_run_reads_a_lazy_mask_slice_by_slice(viewer, dock, run, monkeypatch):
    monkeypatch.setattr("napari_reconstruct.io._lazy.LOADED_WHOLE", 1000)
    stack = np.stack([photograph(48)] * 5).astype("f4")
    stack[1, 20:23, 20:23] = -500
    viewer.add_image(dask.array.from_array(stack, chunks=(1, -1, -1)))
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    mask = viewer.layers[-1]
    mask.brush_size = 7
    mask.paint((1, 21, 21), 1)
    assert not isinstance(mask.data, np.ndarray)
    filled = np.asarray(run(widget).data)
    assert filled.min() >= 0
    np.testing.assert_array_equal(filled[[0, 2, 3, 4]], stack[[0, 2, 3, 4]])


def test_ticking_live_after_a_run_leaves_the_user_painting(viewer, dock, run, qtbot):
    viewer.add_image(photograph(64))
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    mask = viewer.layers[-1]
    drag(viewer, (-20, -60), (20, -60))
    run(widget, method="steered")
    count = np.count_nonzero(mask.data)
    widget.live.value = True
    qtbot.waitUntil(lambda: widget.preview.layer is not None, timeout=120_000)
    drag(viewer, (-20, 90), (20, 90))
    assert np.count_nonzero(mask.data) > count
    assert (viewer.layers[-1], mask.visible) == (mask, True)


@pytest.mark.parametrize("affine", [OBLIQUE, SAGITTAL])
def test_labels_from_naparis_own_button_are_saved_in_the_scanners_place(affine, viewer, tmp_path):
    image = open_nifti(viewer, tmp_path / "a.nii", INDEX, affine)
    viewer._new_labels()
    labels, voxel = viewer.layers[-1], (7, 12, 25)
    labels.data[tuple(np.rint(labels.world_to_data(image.data_to_world(voxel))).astype(int))] = 1
    viewer.layers.save(str(tmp_path / "b.nii"), selected=True, plugin="napari-reconstruct")
    saved = nibabel.load(tmp_path / "b.nii")
    (marked,) = np.argwhere(saved.get_fdata())
    np.testing.assert_allclose(saved.affine @ [*marked, 1], affine @ [*voxel[::-1], 1], atol=1e-3)


def test_labels_over_volumes_of_two_tilts_are_saved_once_only_one_is_shown(viewer, tmp_path):
    open_nifti(viewer, tmp_path / "a.nii", INDEX, OBLIQUE)
    other = open_nifti(viewer, tmp_path / "b.nii", INDEX, turned(0.1, 0, 2) @ OBLIQUE)
    viewer._new_labels()
    with pytest.raises(InputError, match="different orientation"):
        make_image_saver(viewer.layers[-1], viewer.layers)
    other.visible = False
    assert "orientation of a," in make_image_saver(viewer.layers[-1], viewer.layers)(tmp_path / "c.nii")[0]


def test_the_profiles_of_two_tilts_are_of_the_same_anatomy(viewer, dock, tmp_path, qtbot):
    for name, affine in (("a.nii", OBLIQUE), ("b.nii", OBLIQUE @ turned(0.1, 0, 1))):
        voxels = np.stack([*np.indices(SHAPE)[::-1], np.ones(SHAPE)], axis=-1)
        open_nifti(viewer, tmp_path / name, (voxels @ affine[0]).astype("f4"), affine)  # the scanner's x
    widget, step = dock("Compare"), viewer.dims.range[0].step
    widget.view.value = "profile"
    qtbot.waitUntil(lambda: bool(widget._views._plot._curves), timeout=60_000)
    first, second = (curve.y[200:400] for curve in widget._views._plot._curves)
    np.testing.assert_allclose(second, first, atol=0.05)
    assert viewer.dims.range[0].step == pytest.approx(step)
    widget.view.value = "layers"
    assert len(viewer.layers) == 2


def test_the_live_fill_of_a_large_stack_agrees_with_run_on_rolled_axes(viewer, dock, run, qtbot, monkeypatch):
    monkeypatch.setattr("napari_reconstruct.io._lazy.LOADED_WHOLE", 1000)
    stack = np.stack([photograph(48)] * 9).astype("f4")
    viewer.add_image(dask.array.from_array(stack, chunks=(1, -1, -1)))
    widget = dock("Inpaint")
    press(widget, "Paint mask")
    viewer.layers[-1].data[3:6, 20, 10:35] = 1
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 20)
    filled = np.asarray(run(widget, method="steered").data)[:, 20]
    widget.live.value = True

    def agrees():
        preview = widget.preview.layer
        assert preview is not None
        np.testing.assert_allclose(preview.data[:, 6], filled, atol=0.02 * np.ptp(stack))
        assert not np.array_equal(preview.data[:, 6], stack[:, 20])

    qtbot.waitUntil(agrees, timeout=30_000)
