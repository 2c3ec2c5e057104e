"""A layer with an axis of channels as a layer for each channel."""

from dataclasses import replace
from typing import Any

from napari.layers import Image

from ..io import RECORD_KEY
from ._looks import as_sliceable, contrast_of
from ._pictures import HEADER, Picture

_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")


def has_channels(layer: Any) -> bool:
    return isinstance(layer, Image) and _channel_axis(Picture.of(layer)) is not None


def split_channels(viewer: Any, layer: Any) -> list[Any]:
    """Put a layer for each channel in the place of this one, blended, and select them all."""
    picture = Picture.of(layer)
    axis = _channel_axis(picture)
    assert axis is not None
    count, names = picture.data.shape[axis], picture.header.channel_names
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
        added.append(
            viewer.add_image(
                own if len(own) > 1 else own[0],
                name=f"{picture.name} {names[channel] if len(names) == count else f'channel {channel}'}",
                rgb=False,
                colormap=colours[channel % len(colours)],
                blending="additive",
                **contrast_of(own[-1]),
                **placement.keywords(metadata),
            )
        )
    viewer.layers.selection = set(added)
    return added


def _channel_axis(picture: Picture) -> int | None:
    """Three colours of over 8 bits are more likely the channels of a microscope than a photograph."""
    if picture.rgb:
        return len(picture.shape) if picture.data.dtype.itemsize > 1 and picture.data.shape[-1] == 3 else None
    names = picture.placement.names.replace("s", "c")
    axis = names.find("c")
    return axis if axis >= 0 and picture.shape[axis] > 1 and len(names) > 2 else None
