import numpy as np
import pytest
from scipy import ndimage

from napari_reconstruct.io import Scattered
from napari_reconstruct.layers import add_layer
from napari_reconstruct.layers._measurements import as_layer

NORTH, EAST = np.random.default_rng(0).uniform(-2, 2, (2, 40))


def test_degrees_show_as_a_map(viewer, dock, run):
    degrees = np.c_[60 + NORTH, (2 * EAST) % 360 - 180]
    points = add_layer(
        viewer, as_layer(Scattered(degrees, {"height": NORTH + EAST}, ("lat", "lon")), "survey")
    )
    result = run(dock("Grid Points"), kernel="thin_plate")
    index = np.transpose([result.world_to_data(points.data_to_world(place)) for place in points.data])
    read = ndimage.map_coordinates(result.data, index, order=1, mode="nearest")
    np.testing.assert_allclose(read, NORTH + EAST, atol=1e-3)
    assert np.ptp(points.extent.world, axis=0) == pytest.approx([np.ptp(NORTH), np.ptp(EAST)], rel=0.02)
    assert viewer.scene.camera.orientation2d[0] == "up"
    assert result.colorbar.visible
    assert points.face_contrast_limits == pytest.approx(result.contrast_limits)


def test_a_picture_under_the_points_is_not_turned_over(viewer, dock, run):
    viewer.add_image(np.eye(4))
    add_layer(viewer, as_layer(Scattered(np.c_[NORTH, EAST], {"size": NORTH}, ("y", "x")), "cells"))
    run(dock("Grid Points"), kernel="thin_plate")
    assert viewer.scene.camera.orientation2d[0] == "down"
