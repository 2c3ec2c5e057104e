import itertools

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from napari_reconstruct.io import Axis, KSpace, read_image, write_image
from napari_reconstruct.io._patient_space import image_from_mri, with_slice_axis
from napari_reconstruct.layers import Placement

CENTRE = np.array([10.0, -20, 30])
UPRIGHT = [np.eye(3)[list(order)] for order in itertools.permutations(range(3))]
OBLIQUE = [Rotation.from_rotvec(turn).as_matrix() for turn in ([0.3, 0.2, 0.1], [0.2, 1.9, -0.4])]


def result(frames, kinds, shape, directions=None, slice_step=6.0):
    """Return an image of distinct values, with pixels of 2, 3 and perhaps 4 mm."""
    kspace = KSpace(
        np.zeros((*frames[: len(kinds)], 1, 1)),
        np.zeros((1, 2)),
        unit="mm",
        frame_axes=kinds,
        slice_step=slice_step,
        in_patient=None if directions is None else np.r_[directions, [CENTRE]],
    )
    data = np.arange(np.prod(frames + shape), dtype="f4").reshape(frames + shape)
    return image_from_mri(kspace, data, shape, tuple(np.multiply(shape, (2, 3, 4)[: len(shape)])))


def position_of(value, path):
    """Return where nibabel finds the value, towards left, back and head."""
    file = nibabel.load(path)
    assert (file.header["qform_code"], file.header["sform_code"]) == (1, 1)
    assert_allclose(file.get_qform(), file.get_sform(), atol=1e-3)
    index = [*np.argwhere(file.get_fdata() == value)[0], 0][:3]
    return nibabel.affines.apply_affine(file.affine, index) * [-1, -1, 1]


def test_frames_of_which_nothing_is_known_have_no_meaning():
    image = result((2, 3), (), (4, 5))
    assert image.axes == (Axis("q"), Axis("q"), Axis("?", 2, "mm"), Axis("?", 3, "mm"))
    assert image.direction is None


@pytest.mark.parametrize(
    ("kinds", "shape", "step", "layout"),
    [
        (("echo", "slice"), (4, 5), 6, "QZ??"),
        (("time", "time"), (4, 5), 6, "QT??"),
        (("slice",), (4, 5), 6, "ZT??"),
        (("time", "slice"), (4, 5), None, "TQ??"),
        (("time", "slice"), (4, 5, 2), 6, "TQ???"),
    ],
)
def test_frames_get_their_names(kinds, shape, step, layout):
    image = result((2, 3), kinds, shape, slice_step=step)
    assert image.layout == layout
    assert all(axis == Axis("z", 6, "mm") for axis in image.axes if axis.name == "z")


@pytest.mark.parametrize("directions", UPRIGHT + OBLIQUE)
@pytest.mark.parametrize(
    ("frames", "kinds", "shape", "index", "across"),
    [
        ((), (), (4, 5), (3, 0), 0),
        ((2,), ("time",), (4, 5), (1, 3, 0), 0),
        ((3,), ("slice",), (4, 5), (2, 3, 0), 12),
        ((2, 2, 3), ("echo", "time", "slice"), (4, 5), (1, 1, 2, 3, 0), 12),
        ((3, 2), ("slice",), (4, 5), (2, 1, 3, 0), 12),
        ((), (), (4, 5, 6), (3, 0, 1), -8),
        ((2,), ("echo",), (4, 5, 6), (1, 3, 0, 1), -8),
    ],
    ids=["slice", "series", "stack", "stacks", "cut", "volume", "volumes"],
)
def test_a_voxel_lies_where_it_was_measured(tmp_path, directions, frames, kinds, shape, index, across):
    image = result(frames, kinds, shape, directions)
    write_image(tmp_path / "first.nii.gz", with_slice_axis(image))
    write_image(tmp_path / "again.nii", read_image(tmp_path / "first.nii.gz"))
    for name in ("first.nii.gz", "again.nii"):
        expected = CENTRE + np.array([2, -6, across]) @ directions
        assert_allclose(position_of(image.data[index], tmp_path / name), expected, atol=1e-3)


def test_a_single_slice_has_its_thickness(tmp_path):
    write_image(tmp_path / "slice.nii", result((), (), (4, 5), OBLIQUE[1]))
    assert_allclose(
        nibabel.affines.voxel_sizes(nibabel.load(tmp_path / "slice.nii").affine), (2, 3, 6), rtol=1e-5
    )


@pytest.mark.parametrize("directions", UPRIGHT)
def test_other_formats_keep_the_order_of_axes(tmp_path, directions):
    image = result((2, 3), ("time", "slice"), (4, 5), directions)
    for name in ("a.tif", "a.zarr", "a.npy"):
        write_image(tmp_path / name, image)
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), image.data)
    assert_array_equal(zarr.open_array(tmp_path / "a.zarr/0")[:], image.data)
    assert_array_equal(np.load(tmp_path / "a.npy"), image.data)
    assert_allclose(read_image(tmp_path / "a.tif").affine, image.affine, atol=1e-4)


@pytest.mark.parametrize("directions", UPRIGHT)
def test_the_viewer_steps_through_the_slices_face_on(directions):
    image, viewer = result((3,), ("slice",), (4, 5), directions), ViewerModel()
    layer, shown = viewer.add_image(image.data, **Placement.at(image).keywords()), []
    for step in range(viewer.dims.nsteps[0]):
        viewer.dims.set_current_step(0, step)
        shown.append(layer.thumbnail.tobytes())
    assert len(shown) == len(set(shown)) == 3
    assert_array_equal(layer.affine.linear_matrix[0, 1:], 0)
