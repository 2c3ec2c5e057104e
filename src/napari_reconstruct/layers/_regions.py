"""A rectangle that limits a run to a part of an image, for a quick trial."""

from typing import Any

import numpy as np
from napari.layers import Shapes

from ..algorithms.core import Box, InputError
from ._masks import follow_the_screen, outlines_on
from ._pictures import Picture
from ._visibility import raise_to_top

REGION_OF = "napari_reconstruct_region_of"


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
    follow_the_screen(region)
    region.data = []
    image.visible = region.visible = True
    raise_to_top(viewer, region)
    viewer.layers.selection.active = region
    region.mode = "add_rectangle"
    return region


def box_of(region: Shapes, picture: Picture) -> tuple[Box, dict[int, int]]:
    """Return the box around the last shape, which spans all slices; and the slice that it was drawn in, by axis."""
    if region.ndim > len(picture.shape):
        raise InputError(f"The region {region.name} has more axes than {picture.name}; press Draw region.")
    if not len(region.data):
        raise InputError(f"The region {region.name} is empty; drag a rectangle, or set Region to the whole.")
    vertices, plane = outlines_on(region, picture)[-1]
    first = len(picture.shape) - region.ndim
    box = [slice(0, n) for n in picture.shape]
    for axis in plane:
        size = picture.shape[first + axis]
        # The pixels whose centers it holds.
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
