import numpy as np
import pytest

from benchmarks.objects import fine, integrals, turn
from napari_reconstruct.algorithms import Lines, inpaint
from napari_reconstruct.widgets._report_text import substitute_labels
from tests.helpers import photograph
from tests.widgets.qt_helpers import press


def test_a_warning_follows_the_headline_stays_with_the_layer_and_its_button_fixes_it(
    viewer, dock, run, finish
):
    truth = fine("camera", 48)
    viewer.add_image(integrals(truth, Lines.parallel(turn(96, 360), 48)), name="sinogram")
    widget = dock("CT Reconstruction")
    run(widget)
    press(widget, "Use 180 degrees")
    layer = finish(widget)
    headline, second, *_ = widget.status.splitlines()
    assert headline.startswith("Check this result: 2 warnings.")
    assert second.startswith("Warning: ")
    assert "span 360" in layer.metadata["napari_reconstruct"]["warnings"][-1]
    assert layer.metadata["napari_reconstruct"]["warning_codes"][-1] == "poor-fit-explained"
    press(widget, "Use 360 degrees")
    finish(widget)
    assert (widget.angles.value, widget.status.startswith("Good result")) == ("0:360", True)
    assert "Center 23.5 pixels" in widget.status


def test_a_mask_of_the_wrong_polarity_is_inverted_by_its_button(viewer, dock, run, finish):
    image, holes = photograph(48), np.eye(48, dtype=bool)
    viewer.add_image(image)
    widget = dock("Inpaint")
    widget.mask.layer = viewer.add_image(255 * (~holes).astype(np.uint8), name="scratches")
    run(widget, method="steered")
    viewer.add_image(image.T)  # the button goes back to its own input and mask
    press(widget, "Invert mask")
    np.testing.assert_array_equal(finish(widget).data, inpaint(image, holes, method="steered").image)
    assert widget.folded.button.text() == "More options (1 set)"


def test_refine_takes_the_best_method_and_shows_the_fast_image_meanwhile(
    viewer, dock, run, finish, monkeypatch
):
    monkeypatch.setattr("napari_reconstruct.algorithms.ct._method_choice.TIME_BUDGET", 0)
    monkeypatch.setattr("napari_reconstruct.jobs._job._DRAFT_AFTER_SECONDS", 0)
    viewer.add_image(integrals(fine("camera", 32), Lines.parallel(turn(12), 32)), name="few")
    widget, drafts = dock("CT Reconstruction"), []
    widget.angles.value = "0:180"
    fast = run(widget)
    viewer.layers.events.inserted.connect(lambda event: drafts.append((event.value.name, event.value.data)))
    press(widget, "Refine")
    best = finish(widget)
    assert best.metadata["napari_reconstruct"]["parameters"]["method"] != "fbp"
    assert [name for name, _ in drafts] == ["few preview", best.name]
    np.testing.assert_array_equal(drafts[0][1], fast.data)
    assert widget.preview.layer is None


@pytest.mark.parametrize(
    ("note", "worded"),
    [
        (
            "Uneven; give a flat field, or `open_beam` if it is even.",
            "Uneven; give a flat field, or Open beam if it is even.",
        ),
        ("Wide; check `shape` and `units`.", "Wide; check Matrix and Units."),
        (
            "The mask has shape (3, 4); turn `stripes` off.",
            "The mask has shape (3, 4); turn Remove stripes off.",
        ),
        ("The stripes of /data/open_beam.tif stay (--value).", "The stripes of /data/open_beam.tif stay."),
    ],
)
def test_options_are_called_as_their_fields_are_and_plain_words_stay(note, worded):
    labels = {"open_beam": "Open beam", "shape": "Matrix", "units": "Units", "stripes": "Remove stripes"}
    assert substitute_labels(note, labels) == worded


def test_mri_adds_its_uncertainty_as_a_hidden_layer(viewer, sample, dock, run):
    sample("spiral")
    image = run(dock("MRI Gridding"), method="gridding", uncertainty=True)
    spread = viewer.layers[f"{image.name} uncertainty"]
    assert not spread.visible
    assert spread.data.shape == image.data.shape
    assert 0 < np.median(spread.data) < 0.2 * image.data.max()
