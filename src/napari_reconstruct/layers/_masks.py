"""Masks from Labels, Shapes and Image layers, matched to an image's grid; and rectangular regions of interest."""

import itertools
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes

from ..algorithms.core import Box, InputError, require_memory
from ..io import RECORD_KEY, binarize_mask
from ._pictures import Picture, make_blank_mask
from ._placement import Placement
from ._results import MAP, match_blending
from ._visibility import raise_to_top, show_alone

# Keys of layer metadata, which hold the unique id of the image that the layer was made for.
MASK_OF = "napari_reconstruct_mask_of"
REGION_OF = "napari_reconstruct_region_of"


def mask_reader(layer: Any, target: Picture) -> Callable[[], Any]:
    """Copy what is needed of `layer` now, and return the function that makes the target's mask from it.

    That may run on any thread. A mask of fewer axes than the target serves all its slices.
    """
    if layer is None:
        return lambda: None
    if layer.ndim > len(target.shape):
        raise InputError(
            f"The mask {layer.name} has more axes than {target.name}; choose a mask of its shape."
        )
    if isinstance(layer, Shapes):
        return _shapes_reader(layer, target)
    picture = Picture.of(layer)
    if not picture.placement.is_oriented and not picture.shares_grid(target):
        target = target.on_screen()  # it was painted over what was shown

    def read() -> Any:
        marks = picture
        if isinstance(layer, Image):
            marks = replace(
                picture, data=binarize_mask(picture.load(), -1 if picture.rgb else None), rgb=False
            )
        matched = marks.resample_to(target, labels=True)
        if matched is not marks.data and not matched.any() and np.any(marks.data):
            raise InputError(
                f"The mask {marks.name} does not overlap {target.name}; check their scale and offset."
            )
        return matched

    return read


def shape_outlines(layer: Shapes, target: Picture) -> list[tuple[np.ndarray, list[int]]]:
    """Return each shape's vertices as indices into the target's last axes, and the two axes that it was drawn along."""
    count = layer.ndim
    own = Placement.of(layer)
    outlines = []
    for vertices in layer.data:
        # A horizontal or vertical line is flat along one more axis; then it was most likely drawn in the plane in view.
        is_flat = np.ptp(vertices, axis=0) == 0
        by_likelihood = sorted(
            range(count), key=lambda axis: (is_flat[axis], axis - count not in own.displayed)
        )
        plane = sorted(by_likelihood[:2])
        displayed = [axis - count for axis in plane]
        to_index = np.linalg.solve(
            target.placement.on_screen(displayed).to_world[-1 - count :, -1 - count :],
            own.on_screen(displayed).to_world_in(target.placement.units),
        )
        outlines.append((vertices @ to_index[:-1, :-1].T + to_index[:-1, -1], plane))
    return outlines


def _shapes_reader(layer: Shapes, target: Picture) -> Callable[[], Any]:
    outlines = shape_outlines(layer, target)
    kinds = list(layer.shape_type)
    shape = target.shape[-layer.ndim :]
    own = Placement.of(layer).to_world_in(target.placement.units)
    theirs = target.placement.to_world
    ratio = np.linalg.norm(own[:, :-1], axis=0) / np.linalg.norm(theirs[:, :-1], axis=0)[-layer.ndim :]
    widths = list(layer.edge_width)

    def read() -> Any:
        mask = make_blank_mask(shape)
        for (vertices, plane), kind, width in zip(outlines, kinds, widths, strict=True):
            index = np.rint(vertices[0]).astype(int).tolist()
            if not all(0 <= index[axis] < n for axis, n in enumerate(shape) if axis not in plane):
                continue
            require_memory(2.0 * shape[plane[0]] * shape[plane[1]], "The mask", "draw it on a smaller image")
            key = tuple(slice(None) if axis in plane else i for axis, i in enumerate(index))
            marks = mask[key]
            _draw(marks, vertices[:, plane], kind, width * np.prod(ratio[plane]) ** 0.5)
            mask[key] = marks
        return mask.view(bool) if isinstance(mask, np.ndarray) else mask

    return read


def _draw(plane: np.ndarray, vertices: np.ndarray, kind: str, width: float) -> None:
    """Rasterize one shape into a 2D mask, in place. `vertices` and `width` are in pixels."""
    from skimage.draw import disk, polygon

    if kind in ("line", "path"):  # as wide as they are drawn
        for start, end in itertools.pairwise(vertices):
            for point in np.linspace(start, end, int(np.linalg.norm(end - start)) + 2):
                plane[disk(point, max(width / 2, 0.75), shape=plane.shape)] = True
        return
    if kind == "ellipse":  # given by the corners of its box
        turn = np.linspace(0, 2 * np.pi, 200)[:, np.newaxis]
        vertices = (
            vertices.mean(axis=0)
            + (np.cos(turn) * (vertices[1] - vertices[0]) + np.sin(turn) * (vertices[3] - vertices[0])) / 2
        )
    plane[polygon(*vertices.T, plane.shape)] = True


def start_painting(viewer: Any, image: Any, mask: Any, alone: bool = False) -> Labels:
    """Select the brush on `mask`, or on a new Labels layer that lies on `image` if that is no such layer."""
    picture = Picture.of(image)
    if not isinstance(mask, Labels) or mask.multiscale or not is_on_layer_grid(mask, image):
        place = picture.placement.keywords({MASK_OF: str(image.unique_id)})
        mask = viewer.add_labels(make_blank_mask(picture.shape), name=f"{image.name} mask", **place)
    align_mouse_with_screen(mask)
    image.visible = mask.visible = True
    if alone:
        show_alone(viewer, mask, [layer for layer in viewer.layers if layer is not image])
    raise_to_top(viewer, mask)
    viewer.layers.selection.active = mask
    mask.mode = "paint"
    return mask


def align_mouse_with_screen(drawing: Labels | Shapes) -> None:
    """Make the mouse hit the pixel that is displayed under it.

    napari draws a layer without its out-of-plane rotation, but applies that rotation to the mouse position.
    """
    if not Placement.of(drawing).is_oriented or "world_to_data" in vars(drawing):
        return
    layer_ref = weakref.ref(drawing)
    in_world = type(drawing).world_to_data

    def world_to_data(position: Any) -> np.ndarray:
        layer = layer_ref()
        placement = Placement.of(layer)
        in_plane = np.linalg.solve(placement.on_screen().to_world, placement.to_world)
        return (in_plane @ [*in_world(layer, position), 1])[:-1]

    drawing.world_to_data = world_to_data


def is_named_as_mask(layer: Any) -> bool:
    """Tell whether the layer is a mask by origin or name, and not a result. Labels may also be a segmentation."""
    is_named = "mask" in layer.name.lower().replace("masked", "")
    return MASK_OF in layer.metadata or (is_named and not {RECORD_KEY, MAP} & layer.metadata.keys())


def is_own_mask(viewer: Any, mask: Any, image: Any) -> bool:
    """Tell whether Paint mask made the layer for this image, or for another of its channels."""
    owner = next(
        (layer for layer in viewer.layers if str(layer.unique_id) == mask.metadata.get(MASK_OF)), None
    )
    if owner is None or image is None:
        return False
    are_channels = all("blending" in match_blending(viewer, each) for each in (owner, image))
    return owner is image or (are_channels and RECORD_KEY not in image.metadata)


def is_shared_mask(layer: Any) -> bool:
    """Tell whether the layer is named as a mask, and was not painted for one image."""
    return is_named_as_mask(layer) and MASK_OF not in layer.metadata


def is_on_layer_grid(mask: Any, image: Any) -> bool:
    """Tell whether `mask` has a pixel for each of the Image layer's, or of its slices'."""
    return (
        isinstance(mask, Image | Labels)
        and isinstance(image, Image)
        and mask is not image
        and is_on_grid(mask, Picture.of(image))
    )


def is_on_grid(mask: Any, picture: Picture) -> bool:
    """Tell whether an Image or Labels layer lies pixel on pixel on the picture, without reading its data."""
    data = mask.data[0] if mask.multiscale else mask.data
    marks = Picture(mask.name, data, getattr(mask, "rgb", False), Placement.of(mask), {})
    return mask.ndim <= len(picture.shape) and marks.shares_grid(picture)


def start_drawing(viewer: Any, image: Any, region: Any) -> Shapes:
    """Select the rectangle tool on `region`, emptied if it is ours, or on a new Shapes layer that lies on `image`."""
    if region is None or region.metadata.get(REGION_OF) != str(image.unique_id):
        picture = Picture.of(image)
        region = viewer.add_shapes(
            name=f"{image.name} region",
            ndim=image.ndim,
            edge_color="orange",
            face_color="transparent",
            edge_width=max(picture.shape[-2:]) / 200,
            **picture.placement.keywords({REGION_OF: str(image.unique_id)}),
        )
    align_mouse_with_screen(region)
    region.data = []
    image.visible = region.visible = True
    raise_to_top(viewer, region)
    viewer.layers.selection.active = region
    region.mode = "add_rectangle"
    return region


def box_of_last_shape(region: Shapes, picture: Picture) -> tuple[Box, dict[int, int]]:
    """Return the box around the last shape, which spans all slices; and the slice that it was drawn in, by axis."""
    if region.ndim > len(picture.shape):
        raise InputError(f"The region {region.name} has more axes than {picture.name}; press Draw region.")
    if not len(region.data):
        raise InputError(f"The region {region.name} is empty; drag a rectangle, or set Region to everything.")
    vertices, plane = shape_outlines(region, picture)[-1]
    first = len(picture.shape) - region.ndim
    box = [slice(0, n) for n in picture.shape]
    for axis in plane:
        size = picture.shape[first + axis]
        # The pixels whose centers lie inside the shape's bounds.
        start = max(int(np.ceil(vertices[:, axis].min())), 0)
        stop = min(int(np.floor(vertices[:, axis].max())) + 1, size)
        if stop <= start:
            raise InputError(
                f"The region {region.name} holds no pixel of {picture.name}; draw it on that image."
            )
        box[first + axis] = slice(start, stop)
    drawn_in = {
        first + axis: int(np.clip(round(vertices[0, axis]), 0, picture.shape[first + axis] - 1))
        for axis in range(region.ndim)
        if axis not in plane
    }
    return tuple(box), drawn_in
