"""The reader and the writers that the manifest names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..algorithms.core import InputError

_PLACE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Claim a file or a folder, if a look at its content shows that it is for us."""
    from ..io import is_for_viewer

    paths = [path] if isinstance(path, str | Path) else path
    return _read if len(paths) == 1 and is_for_viewer(Path(paths[0])) else None


def _read(path: str | list[str]) -> list[Any]:
    from napari.utils.notifications import show_info

    from ..io import could_be_scan, open_any, stem
    from ._opened import opened_layers

    file = Path(path if isinstance(path, str | Path) else path[0])
    found = open_any(file)
    if isinstance(found, list):  # the notes of measurements come with their result
        notes = list(found[0].notes)
        if len(found) == 1 and found[0].data.ndim == 3 and could_be_scan(found[0]):
            notes.append("It was opened as an image. If it is a CT scan, choose it in CT Reconstruction.")
        if notes:
            show_info(f"{file.name}: {' '.join(notes)}")
    return opened_layers(found, stem(file).removesuffix(".ome"))


def write_measurements(path: str, layers: list[Any]) -> list[str]:
    """Save a layer of rays, k-space or projections whole, and not just what it shows."""
    from ._saving import save_measurements_of

    save_measurements_of(_one_layer(layers))(Path(path))
    return [path]


def write_result(path: str, layers: list[Any]) -> list[str]:
    """Save an image or labels with their axes, and their recipe if they are a result."""
    from napari.utils.notifications import show_info

    from ._saving import save_image_of

    for note in save_image_of(_one_layer(layers))(Path(path)):
        show_info(note)
    return [path]


def _one_layer(layers: list[Any]) -> Any:
    """The manifest offers each writer for two kinds of layer, so that napari's own writers stay the default."""
    from napari.layers import Layer

    if len(layers) != 1:
        raise InputError("A file of this kind holds one layer; select one, and save it.")
    ((data, attributes, kind),) = layers
    wanted = (
        *_PLACE,
        "name",
        "metadata",
        "rgb",
        "multiscale",
        "contrast_limits",
        *["features"] * (kind == "points"),
    )
    return Layer.create(data, {name: attributes[name] for name in wanted if name in attributes}, kind)
