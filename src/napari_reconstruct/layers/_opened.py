"""The contents of a file as layers, with their transforms and units; and the splitting of channels."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from ..algorithms.core import InputError
from ..io import (
    RECORD_KEY,
    Measurements,
    NamedImage,
    header_of,
    is_large,
    names_of,
    pyramid_levels,
    reorder_axes,
    usual_order,
    with_header,
)
from ..jobs import Origin
from ._display import as_sliceable, estimate_contrast, lazily
from ._measurements import LayerData, as_layer
from ._pictures import HEADER, Picture
from ._placement import Placement
from ._results import COMPLEX, ORIGIN

_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")


def opened_layers(
    found: Measurements | list[NamedImage], name: str, origin: Origin | None, as_napari: bool = False
) -> list[LayerData]:
    """Return a layer for the measurements, or for each scene. Only the first scene is visible.

    `as_napari` takes wide integers for labels, as napari's reader does: its writer marks labels in no other way.
    """
    if isinstance(found, Measurements):
        layer = as_layer(found, name)
        layer[1]["metadata"][ORIGIN] = origin
        return [layer]
    if as_napari:
        found = [with_header(image, is_labels=True) if _may_be_labels(image) else image for image in found]
    layers = [
        _image_layer(image, name if len(found) == 1 else f"{name} scene {i}") for i, image in enumerate(found)
    ]
    for i, (_, keywords, _) in enumerate(layers):
        if origin is not None:
            keywords["metadata"][ORIGIN] = Origin(origin.path, {"scene": i} if len(found) > 1 else {})
    return [(data, keywords | {"visible": i == 0}, kind) for i, (data, keywords, kind) in enumerate(layers)]


def _may_be_labels(image: NamedImage) -> bool:
    return image.data.dtype.kind in "iu" and image.data.dtype.itemsize >= 4 and image.recipe is None


def _image_layer(image: NamedImage, name: str) -> LayerData:
    image = _to_viewing_order(image)
    rgb = _is_colour(image)
    if len(image.axes) - rgb < 2:
        raise InputError(f"{name} has one axis, and the viewer shows two or more; choose an image.")
    metadata: dict[str, Any] = {HEADER: header_of(image)}
    if image.recipe is not None:
        metadata[RECORD_KEY] = image.recipe.to_record()
    levels = pyramid_levels(image)
    plane = np.prod(image.data.shape[-2 - rgb :], dtype=float) * image.data.dtype.itemsize
    if not is_large(4 * plane):  # a pyramid only where a whole plane would be slow to show
        levels = levels[:1]
    if image.data.dtype.kind == "c":
        metadata[COMPLEX] = image.data
        levels = [lazily(np.abs, level) for level in levels]
    keywords = {
        "name": name,
        "multiscale": len(levels) > 1,
        **Placement.at(image, rgb).keywords(metadata),
    }
    data = levels if len(levels) > 1 else levels[0]
    if header_of(image).is_labels and image.data.dtype.kind in "biu" and not rgb:
        return data, keywords, "labels"
    look = {} if image.data.dtype == np.uint8 and rgb else estimate_contrast(levels[-1], rgb)
    return data, keywords | look | {"rgb": rgb}, "image"


def _is_colour(image: NamedImage) -> bool:
    return image.axes[-1].name == "s" and image.data.shape[-1] in (3, 4)


def _to_viewing_order(image: NamedImage) -> NamedImage:
    """Return the image with its planes last, since napari shows the last two axes."""
    names = names_of(image.axes)
    grey = image.axes[: len(names) - _is_colour(image)]
    if all(axis.kind == "space" for axis in grey[-2:]) and "x" not in names[: len(grey) - 1]:
        return image
    order = usual_order(image.axes)
    if "s" in names and image.data.shape[names.index("s")] not in (3, 4):
        order.insert(0, order.pop())
    return reorder_axes(image, order)


def has_channels(layer: Any) -> bool:
    return isinstance(layer, Image) and _channel_axis(Picture.of(layer)) is not None


def split_channels(viewer: Any, layer: Any) -> list[Any]:
    """Replace the layer by one additively blended layer for each channel, and select them all."""
    picture = Picture.of(layer)
    axis = _channel_axis(picture)
    assert axis is not None
    count = picture.data.shape[axis]
    names = picture.header.channel_names
    placement = picture.placement.along([i for i in range(len(picture.shape)) if i != axis])
    metadata = {HEADER: replace(picture.header, channel_names=())}
    if RECORD_KEY in layer.metadata:
        metadata[RECORD_KEY] = layer.metadata[RECORD_KEY]
    colours = ("red", "green", "blue") if picture.rgb or count == 3 else _COLOURS
    levels = [as_sliceable(level) for level in (layer.data if layer.multiscale else [layer.data])]
    viewer.layers.remove(layer)
    added = []
    for channel in range(count):
        own = [level[(slice(None),) * axis + (channel,)] for level in levels]
        label = names[channel] if len(names) == count else f"channel {channel}"
        added.append(
            viewer.add_image(
                own if len(own) > 1 else own[0],
                name=f"{picture.name} {label}",
                rgb=False,
                colormap=colours[channel % len(colours)],
                blending="additive",
                **estimate_contrast(own[-1]),
                **placement.keywords(metadata),
            )
        )
    viewer.layers.selection = set(added)
    return added


def _channel_axis(picture: Picture) -> int | None:
    """Return the axis of channels, or None. RGB of over 8 bits is more likely from a microscope than a camera."""
    if picture.rgb:
        return len(picture.shape) if picture.data.dtype.itemsize > 1 and picture.data.shape[-1] == 3 else None
    names = picture.placement.names.replace("s", "c")
    axis = names.find("c")
    return axis if axis >= 0 and picture.shape[axis] > 1 and len(names) > 2 else None
