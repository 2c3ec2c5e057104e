import numpy as np

from napari_reconstruct.algorithms import denoise
from napari_reconstruct.io import Recipe
from tests.helpers import photograph, rmse
from tests.widgets.qt_helpers import assert_overlays

NOISY = photograph(200) + np.random.default_rng(0).normal(0, 20, (200, 200))


def test_run_gives_the_functions_image_and_what_was_removed_and_ignores_a_segmentation(viewer, dock, run):
    image = viewer.add_image(np.dstack([NOISY, NOISY.T, NOISY[::-1]])[:96, :96], rgb=True, scale=(2, 2))
    viewer.add_labels((photograph() > 99).astype(int), scale=(2, 2))
    widget = dock("Denoise")
    widget.use(Recipe("denoise", {"strength": 0.8}))
    result = run(widget, removed=True)
    np.testing.assert_array_equal(result.data, denoise(image.data, strength=0.8, channel_axis=-1).image)
    removed = viewer.layers[f"{result.name} removed"]
    np.testing.assert_allclose(removed.data, (image.data - result.data).mean(axis=-1))
    assert_overlays(removed, image)
    assert "noise" in widget.status


def test_the_slider_previews_the_region_in_view_and_follows_the_camera(viewer, dock, qtbot):
    stack = np.stack([NOISY, NOISY.T])
    image = viewer.add_image(
        stack, rgb=False, scale=(1, 2, 2), translate=(0, 30, -50), axis_labels=("p", "y", "x")
    )
    widget = dock("Denoise")
    widget.layout_field.value = "PYX"
    viewer.scene.camera.zoom = 6
    widget.strength.value = 1.5
    for plane, middle in ((0, (60, 70)), (1, (140, 120))):
        viewer.dims.set_current_step(0, plane)
        viewer.scene.camera.center = image.data_to_world((plane, *middle))[1:]

        def is_there(middle=middle, plane=plane):
            preview = viewer.layers[-1]
            center = image.world_to_data(preview.data_to_world((np.array(preview.data.shape) - 1) / 2))
            return preview is not image and np.allclose(center, (plane, *middle), atol=1)

        qtbot.waitUntil(is_there, timeout=100_000)
        preview = viewer.layers[-1]
        first = np.rint(image.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
        box = tuple(map(slice, first[1:], first[1:] + preview.data.shape[1:]))
        assert preview.data.size < NOISY.size / 2
        assert rmse(preview.data[0], denoise(stack[plane], strength=1.5).image[box]) < 2
    viewer.window.remove_dock_widget(widget.native)
    assert len(viewer.layers) == 1
