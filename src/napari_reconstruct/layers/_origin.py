"""What the file of a layer says about its axes, where napari's own reader has dropped that."""

import functools
from pathlib import Path
from typing import Any

from ..algorithms.core import InputError
from ..io import ending, names_of, open_scenes


def names_in_file(layer: Any) -> str | None:
    """Return the names that the layer's TIFF file or Zarr store gives its axes, if it still has that shape."""
    path = Path(layer.source.path or "")
    if layer.ndim < 3 or not hasattr(layer, "level_shapes") or ending(path) not in (".tif", ".tiff", ".zarr"):
        return None
    try:
        names, shape = _described(path, path.stat().st_mtime_ns)
    except (InputError, OSError):
        return None
    data = layer.data[0] if layer.multiscale else layer.data
    # A stack of positions is one scene to us, and napari opens only its first.
    extra = len(shape) - len(data.shape)
    if extra < 0 or shape[extra:] != tuple(data.shape) or set(names[:extra]) - {"p"}:
        return None
    return names[extra:][: layer.ndim].replace("s", "c")


@functools.lru_cache(maxsize=32)
def _described(path: Path, changed: int) -> tuple[str, tuple[int, ...]]:
    image = open_scenes(path)[0]
    return names_of(image.axes), tuple(image.data.shape)
