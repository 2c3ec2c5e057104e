"""Naming the axes of an MRI reconstruction, and placing it in patient coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._axes import UNNAMED, Axis, deduplicate_axis_names, make_valid_axis, space_axes
from ._image import NamedImage, header_of, reorder_axes, with_affine, with_header
from ._measurements import KSpace

_TO_RAS = np.array([-1, -1, 1])  # from LPS (left, posterior, superior) to NIfTI's RAS
_SCANNER_CODES = (1, 1)  # NIfTI's qform and sform codes for scanner coordinates

# The viewer steps through the world's coordinate that belongs to the first space axis, and NIfTI takes the
# coordinates of its slots x, y and z for right, front and head. Each of these names keeps the array's order in TIFF
# and Zarr, and gives the axes other slots in NIfTI, so one of them suits the first axis whichever way it runs.
_SLOTS = {"zyx": [2, 1, 0], "z??": [2, 0, 1], "??x": [1, 2, 0], "???": [0, 1, 2]}


def image_from_mri(
    kspace: KSpace, data: Any, shape: Sequence[int], field_of_view: Sequence[float] | None
) -> NamedImage:
    """Return a result of shape (frames..., *shape). A frame axis beyond those of `kspace` is time."""
    steps = np.divide(shape if field_of_view is None else field_of_view, shape)
    space = [make_valid_axis(UNNAMED, step, kspace.unit, 0) for step in steps]
    frame_ndim = len(data.shape) - len(shape)
    if not kspace.frame_axes and kspace.in_patient is None:
        # Neither the directions of the trajectory's columns nor the meaning of the frames is known.
        return NamedImage(data, (*[Axis("q")] * frame_ndim, *space))
    kinds = [*(kspace.frame_axes or ["frame"] * len(kspace.stack_shape)), "time"][:frame_ndim]
    # Slices form a z axis unless their step is unknown while the pixel size is known. 3D slabs never do.
    is_stack = len(shape) == 2 and (field_of_view is None or kspace.slice_step is not None)
    names = deduplicate_axis_names(
        [{"time": "t", "slice": "z" if is_stack else "q"}.get(kind, "q") for kind in kinds]
    )
    slice_axis = (
        Axis("z") if field_of_view is None else make_valid_axis("z", kspace.slice_step or 1, kspace.unit, 0)
    )
    image = NamedImage(data, (*(slice_axis if name == "z" else Axis(name) for name in names), *space))
    if kspace.in_patient is None or field_of_view is None or kinds.count("slice") > names.count("z"):
        return image

    directions = (kspace.in_patient[:3] * _TO_RAS).T
    center = kspace.in_patient[3] * _TO_RAS
    corner = center - directions[:, : len(shape)] @ (steps * (np.array(shape) // 2))
    if len(shape) == 3:
        return _place_in_scanner(image, directions * steps, corner)
    if "z" in names:
        return _place_in_scanner(image, directions[:, [2, 0, 1]] * [slice_axis.step, *steps], corner)
    from_plane = np.eye(4)
    from_plane[:3] = np.c_[directions * [1, 1, slice_axis.step], corner]
    return with_header(
        image, from_plane=from_plane.tolist(), nifti_codes=None if frame_ndim else _SCANNER_CODES
    )


def with_slice_axis(image: NamedImage) -> NamedImage:
    """Return frames of a single slice from `image_from_mri` with a third space axis, and any other image as it is.

    NIfTI stores frames behind three space axes, and so can place them in the patient only in this form.
    """
    header = header_of(image)
    ndim = len(image.axes)
    if header.from_plane is None or ndim < 3 or space_axes(image.axes) != [ndim - 2, ndim - 1]:
        return image
    plane_affine = image.affine[-3:-1, -3:]
    in_plane = np.array([[0, *plane_affine[0]], [0, *plane_affine[1]], [1, 0, 0, 0], [0, 0, 0, 1]])
    matrix = (np.array(header.from_plane) @ in_plane)[:3]
    image = reorder_axes(image, [*range(ndim - 2), None, ndim - 2, ndim - 1])
    axes = (*image.axes[:-3], Axis("z", unit=image.axes[-1].unit), *image.axes[-2:])
    return _place_in_scanner(
        with_header(replace(image, axes=axes), from_plane=None), matrix[:, :3], matrix[:, 3]
    )


def _place_in_scanner(image: NamedImage, columns: np.ndarray, corner: np.ndarray) -> NamedImage:
    """Return the image in RAS coordinates. `columns` has the step vector of each space axis; `corner` is voxel 0."""
    space = space_axes(image.axes)
    alignment = np.abs(columns)
    names = max(_SLOTS, key=lambda names: tuple(alignment[_SLOTS[names], range(3)]))
    axes = list(image.axes)
    affine = image.affine
    for i, name in zip(space, names, strict=True):
        axes[i] = replace(axes[i], name=name)
    affine[np.ix_(space, [*space, -1])] = np.c_[columns, corner][_SLOTS[names]]
    return with_header(with_affine(replace(image, axes=tuple(axes)), affine), nifti_codes=_SCANNER_CODES)
