"""Maps are shown with north up, and pictures with their first row on top. The camera can do only one at a time."""

import weakref
from typing import Any

from napari.layers import Image

from ..io import RECORD_KEY
from ..layers import MAP, TEMPORARY

_keepers: "weakref.WeakKeyDictionary[Any, _NorthUp]" = weakref.WeakKeyDictionary()


def is_map(layer: Any) -> bool:
    """Tell whether the layer was gridded from points, or made from one that was."""
    record = layer.metadata.get(RECORD_KEY, {})
    return bool((record.get("history") or [record])[0].get("operation") == "grid_points")


def show_north_up(viewer: Any, layer: Any) -> None:
    """Turn the camera for as long as this map is in the viewer, and no picture is shown over it."""
    if viewer not in _keepers:
        _keepers[viewer] = _NorthUp(viewer)
    _keepers[viewer].maps.add(layer)
    _keepers[viewer].update()


class _NorthUp:
    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self.maps: weakref.WeakSet[Any] = weakref.WeakSet()
        self._before: Any = None  # the camera's vertical sense, while it is turned
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered):
            event.connect(self.update)
        events.connect(self._on_any_event)

    def update(self, _: Any = None) -> None:
        viewer: Any = self._viewer()
        camera = viewer.scene.camera
        if self._is_wanted(viewer.layers) == (self._before is not None):
            return
        vertical, horizontal = camera.orientation2d
        if self._before is None:
            self._before = vertical
            camera.orientation2d = ("up", horizontal)
        else:
            camera.orientation2d = (self._before, horizontal)
            self._before = None

    def _is_wanted(self, layers: Any) -> bool:
        if not any(layer in self.maps for layer in layers):
            return False
        images = [layer for layer in layers if isinstance(layer, Image) and layer.visible]
        shown = [layer for layer in images if not {MAP, TEMPORARY} & layer.metadata.keys()]
        return is_map(shown[-1]) if shown else self._before is not None

    def _on_any_event(self, event: Any) -> None:
        if event.type == "visible":
            self.update()
