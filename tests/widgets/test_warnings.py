import numpy as np

from benchmarks.objects import fine, integrals, turn
from napari_reconstruct.algorithms import Lines


def test_a_warning_comes_first_and_stays_with_the_layer(viewer, dock, run):
    viewer.add_image(integrals(fine("camera", 48), Lines.parallel(turn(96, 360), 48)), name="sinogram")
    widget = dock("CT Reconstruction")
    widget.angles.value = "0:180"
    layer = run(widget)
    assert widget.status.startswith("Warning: ")
    assert widget.status.index("Warning: Poor fit") < widget.status.index("Done in")
    assert "span 360" in layer.metadata["napari_reconstruct"]["warnings"][-1]


def test_mri_adds_its_uncertainty_as_a_hidden_layer(viewer, sample, dock, run):
    sample("spiral")
    image = run(dock("MRI Gridding"), method="gridding", uncertainty=True)
    spread = viewer.layers[f"{image.name} uncertainty"]
    assert not spread.visible
    assert spread.data.shape == image.data.shape
    assert 0 < np.median(spread.data) < 0.2 * image.data.max()
