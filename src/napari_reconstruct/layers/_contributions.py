"""The reader and the writers that the manifest names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..algorithms.core._errors import InputError


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Claim a file of measurements. The manifest lists only endings that napari's own reader leaves alone."""
    return _read if isinstance(path, str) or len(path) == 1 else None


def _read(path: str | list[str]) -> list[Any]:
    from ..io._files import stem
    from ..io._open import open_measurements
    from ._measurements import as_layer

    file = Path(path if isinstance(path, str) else path[0])
    return [as_layer(open_measurements(file), stem(file))]


def write_measurements(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer of rays or k-space whole, and not just the points that it shows."""
    from napari.layers import Points

    from ._saving import save_measurements_of

    layer = Points(
        data, features=attributes["features"], metadata=attributes["metadata"], name=attributes["name"]
    )
    save_measurements_of(layer)(Path(path))
    return [path]


def write_result(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an image layer with its geometry, and its recipe if it is a result."""
    from napari.layers import Image

    from ._saving import save_image_of

    if not path.lower().endswith(".zarr"):
        raise InputError("This writer makes OME-Zarr; end the name with .zarr.")
    wanted = (
        "rgb",
        "multiscale",
        "scale",
        "translate",
        "rotate",
        "shear",
        "affine",
        "units",
        "metadata",
        "contrast_limits",
    )
    save_image_of(Image(data, **{name: attributes[name] for name in wanted}))(Path(path))
    return [path]
