"""The writers that the manifest names."""

from pathlib import Path
from typing import Any

from ..algorithms.core import InputError


def write_measurements(path: str, layers: list[Any]) -> list[str]:
    """Save all the measurements of a layer of rays, k-space or projections, not just those that it shows."""
    from ._saving import make_measurements_saver

    make_measurements_saver(_one_layer(layers))(Path(path))
    return [path]


def write_result(path: str, layers: list[Any]) -> list[str]:
    """Save an image or labels with their axes, and their recipe if they are a result."""
    from napari import current_viewer
    from napari.utils.notifications import show_info

    from ._saving import make_image_saver

    viewer = current_viewer()
    for note in make_image_saver(_one_layer(layers), viewer.layers if viewer else ())(Path(path)):
        show_info(note)
    return [path]


def _one_layer(layers: list[Any]) -> Any:
    """Return the single layer that napari hands to a writer as a list of layer data.

    The manifest offers each writer for two kinds of layer, so that napari's own writers stay the default.
    """
    from napari.layers import Layer

    from ._placement import PLACE

    if len(layers) != 1:
        raise InputError("A file of this kind holds one layer; select one, and save it.")
    ((data, attributes, kind),) = layers
    wanted = [*PLACE, "name", "metadata", "rgb", "multiscale", "contrast_limits"]
    if kind == "points":
        wanted.append("features")
    return Layer.create(data, {name: attributes[name] for name in wanted if name in attributes}, kind)
