"""Which layers a widget takes, and which settings pass from one input to the next."""

import dask.array
import numpy as np
import pytest

from napari_reconstruct.algorithms import Lines, denoise, resample, smooth
from napari_reconstruct.io import Recipe
from napari_reconstruct.widgets._fields import label_of
from tests.helpers import disc, photograph, turn
from tests.widgets.qt_helpers import press

NOISE = np.random.default_rng(0).normal(100, 20, (3, 40, 48))


def test_only_a_mask_that_is_meant_as_one_is_preselected(viewer, dock):
    image = viewer.add_image(photograph(), name="photo")
    viewer.add_labels((photograph() > 99).astype(int), name="nuclei", visible=False)
    widgets = [dock(name) for name in ("Smooth", "Denoise", "Inpaint")]
    assert [widget.mask.layer for widget in widgets] == [None] * 3
    named = viewer.add_labels(np.eye(96, dtype=int), name="cell masks")
    assert [widget.mask.layer for widget in widgets] == [None, None, named]
    press(widgets[0], "Paint mask")
    own = viewer.layers["photo mask"]
    assert [widget.mask.layer for widget in widgets[:2]] == [own, own]
    viewer.add_image(photograph().T)
    assert [widget.mask.layer for widget in widgets] == [None, None, named]
    viewer.layers.selection.active = image
    assert widgets[0].mask.layer is own


def test_an_empty_mask_adds_nothing_and_other_labels_are_offered(viewer, dock, run, finish):
    viewer.add_image(NOISE[0])
    viewer.add_labels(np.eye(40, 48, dtype=int), name="dust")
    run(widget := dock("Inpaint"), method="steered")
    assert (len(viewer.layers), "nothing to fill" in widget.status) == (2, True)
    press(widget, "Fill dust")
    np.testing.assert_array_equal(finish(widget).data != NOISE[0], np.eye(40, 48))


def test_the_input_follows_the_selection_but_not_the_widgets_own_result(viewer, dock, run):
    first, second = (viewer.add_image(plane) for plane in NOISE[:2])
    widget, other = dock("Smooth"), dock("Resample")
    assert widget.image.layer is second
    viewer.layers.selection.active = first
    result = run(widget, give="difference", radius="5")
    assert (widget.image.layer, other.image.layer) == (first, result)


def test_a_recipes_values_stay_with_its_scan_and_are_counted(viewer, dock, run):
    lines = Lines.parallel(turn(60), 48)
    first = viewer.add_image(disc(lines, 12))
    widget = dock("CT Reconstruction")
    widget.use(
        Recipe(
            "reconstruct_ct",
            {"method": "fbp", "pixel_size": 0.2},
            {"pitch": 0.2},
            reading={"angles": "0:180"},
        )
    )
    assert widget.folded.button.text() == "More options (2 set)"
    assert "bold" in label_of(widget.form.fields["pixel_size"]).styleSheet()
    viewer.add_image(disc(lines, 15))
    assert widget.folded.button.text() == "More options"
    assert widget.form.fields["method"].value == "fbp"
    assert "Pixel size, Pitch" in widget.status
    widget.angles.value = "0:180"
    np.testing.assert_allclose(run(widget).data[20:28, 20:28], 1, atol=0.03)
    viewer.layers.selection.active = first
    assert (widget.form.fields["pixel_size"].value, widget.angles.value) == ("0.2", "0:180")
    viewer.add_image(disc(lines, 9))
    press(widget, "Keep them")
    assert widget.preparation.fields["pitch"].value == "0.2"


def test_the_noise_of_a_recipe_does_not_reach_the_next_image_but_a_typed_radius_does(viewer, dock):
    viewer.add_image(NOISE[0])
    denoising, smoothing = dock("Denoise"), dock("Smooth")
    denoising.use(Recipe("denoise", {"noise": 3.0, "gain": 0.5, "strength": 0.8}))
    smoothing.put_options({"give": "difference", "radius": 7})
    viewer.add_image(NOISE[1])
    assert denoising.recipe().parameters == {"removed": False, "strength": 0.8}
    assert smoothing.recipe().parameters["radius"] == 7


def test_selected_channels_run_together_and_still_show_through_each_other(viewer, dock, run, qtbot):
    channels = viewer.add_image(NOISE, channel_axis=0, name="cells")
    widget = dock("Denoise")
    qtbot.wait(100)
    before = viewer.screenshot(flash=False)[..., :3].mean(axis=(0, 1))
    viewer.layers.select_all()
    assert widget.run_button.text == "Run on 3"
    run(widget)
    for source, result in zip(channels, viewer.layers[3:], strict=True):
        np.testing.assert_array_equal(result.data, denoise(source.data).image)
        assert (result.blending, result.colormap, source.visible) == ("additive", source.colormap, False)
    np.testing.assert_allclose(viewer.screenshot(flash=False)[..., :3].mean(axis=(0, 1)), before, rtol=0.1)
    press(widget, "Paint mask")
    painted, viewer.layers.selection = widget.mask.layer, set(channels[:2])
    assert widget.mask.layer is painted
    run(widget)
    assert [layer.visible for layer in viewer.layers[3:6]] == [False, False, True]


@pytest.mark.parametrize("labels", [("z", "y", "x"), None])
def test_a_lazy_stack_is_made_isotropic_and_one_that_is_so_already_is_refused(labels, viewer, dock, run):
    layer = viewer.add_image(dask.array.from_array(NOISE, (1, 40, 48)), scale=(3, 1, 1), axis_labels=labels)
    widget = dock("Resample")
    widget.way.value = "isotropic"
    np.testing.assert_array_equal(run(widget).data, resample(NOISE, isotropic=True, spacing=(3, 1, 1)).image)
    layer.scale = (1, 1, 1)
    run(widget)
    assert (len(viewer.layers), "isotropic already" in widget.status) == (2, True)


def test_the_width_is_the_penaltys_fourth_root_and_lists_have_plain_words(viewer, dock, run):
    viewer.add_image(NOISE[0])
    widget = dock("Smooth")
    widget.width_field.value = "2"
    np.testing.assert_array_equal(run(widget).data, smooth(NOISE[0], penalty=16).image)
    assert [widget.form.fields[name].current_choice for name in ("give", "order")] == ["smoothed", "Cubic"]


def test_a_tick_of_slice_by_slice_stays_for_the_next_stack(viewer, dock):
    viewer.add_image(NOISE)
    (widget := dock("Smooth")).by_slice.value = True
    viewer.add_image(NOISE[0])
    viewer.add_image(2 * NOISE)
    assert widget.by_slice.value


def test_reset_leaves_a_widget_that_runs(viewer, dock, run):
    viewer.add_image(NOISE[0])
    press(widget := dock("Resample"), "Reset options")
    assert run(widget).data.shape == (80, 96)
