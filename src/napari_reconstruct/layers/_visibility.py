"""Changes to visibility, camera and colour bars that a layer needs, and that are undone when it is deleted."""

import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image

from ._placement import Placement, ViewPoint

_hidden_for: "weakref.WeakKeyDictionary[Any, weakref.WeakSet[Any]]" = weakref.WeakKeyDictionary()
_shown_alone: "weakref.WeakSet[Any]" = weakref.WeakSet()
_watched: "weakref.WeakSet[Any]" = weakref.WeakSet()
_with_colorbars: "weakref.WeakKeyDictionary[Any, weakref.WeakSet[Any]]" = weakref.WeakKeyDictionary()
_STACKING_EVENTS = ("inserted", "removed", "reordered", "visible")


def hide_for(viewer: Any, layer: Any, others: Iterable[Any]) -> None:
    """Hide the other layers for as long as `layer` is in the viewer."""
    for other in others:
        if other is not layer and other.visible:
            other.visible = False
            _hidden_for.setdefault(layer, weakref.WeakSet()).add(other)
    if viewer not in _watched:
        _watched.add(viewer)
        viewer_ref = weakref.ref(viewer)
        viewer.layers.events.removed.connect(lambda event: _show_again(viewer_ref(), event.value))


def show_alone(viewer: Any, layer: Any, others: Iterable[Any] | None = None) -> None:
    """Fit the camera to a layer in other coordinates than the rest, and hide those while it is in the viewer."""
    hide_for(viewer, layer, viewer.layers if others is None else others)
    _shown_alone.add(layer)
    bring_into_view(viewer, layer)


def _show_again(viewer: Any, removed: Any) -> None:
    hidden = [layer for layer in viewer.layers if layer in _hidden_for.get(removed, ())]
    _hidden_for.pop(removed, None)
    successors = [layer for layer in viewer.layers if removed in _hidden_for.get(layer, ())]
    if successors and not removed.visible:  # a later layer hid this one, and takes over hiding the others
        _hidden_for[successors[-1]].update(hidden)
        return
    for layer in hidden:
        layer.visible = True
    if hidden and removed.visible and removed in _shown_alone:
        bring_into_view(viewer, hidden[0])


def show_colorbar(viewer: Any, layer: Any) -> None:
    """Show the layer's colour bar whenever no other image is shown over it."""
    if viewer not in _with_colorbars:
        viewer_ref = weakref.ref(viewer)
        viewer.layers.events.connect(
            lambda event: _update_colorbars(viewer_ref()) if event.type in _STACKING_EVENTS else None
        )
    _with_colorbars.setdefault(viewer, weakref.WeakSet()).add(layer)
    _update_colorbars(viewer)


def _update_colorbars(viewer: Any) -> None:
    shown = [layer for layer in viewer.layers if isinstance(layer, Image) and layer.visible]
    for layer in viewer.layers:
        if layer in _with_colorbars[viewer]:
            layer.colorbar.visible = layer in shown[-1:]


def raise_to_top(viewer: Any, layer: Any) -> None:
    if layer in viewer.layers:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def bring_into_view(viewer: Any, layer: Any) -> None:
    """Fit the camera to one layer. napari's own fit counts the hidden layers too."""
    if not {axis - viewer.dims.ndim for axis in viewer.dims.displayed[-2:]} <= set(range(-layer.ndim, 0)):
        # With the present axes displayed, the layer would show as a line.
        viewer.dims.order = tuple(range(viewer.dims.ndim))
    low, high = layer.extent.world
    middle = low + np.ceil((high - low) / layer.extent.step / 2) * layer.extent.step
    factors = Placement.of(layer).factors_to(viewer.layers.extent.units)
    low, high, middle, step = (values * factors for values in (low, high, middle, layer.extent.step))
    shown = list(ViewPoint.in_view(viewer).shown)
    for axis in set(range(-layer.ndim, 0)) - set(shown):
        viewer.dims.set_point(viewer.dims.ndim + axis, middle[axis])
    if viewer.dims.ndisplay == 3 or viewer.canvas.grid.enabled or np.isnan(low).any():
        return viewer.reset_view()
    viewer.scene.camera.center = tuple((low + high)[shown] / 2)
    size = (high - low)[shown]
    if isinstance(layer, Image):  # its extent runs between pixel centers
        size = size + step[shown]
    size = np.maximum(size, 1e-12)
    viewer.scene.camera.zoom = 0.92 * float(np.min(np.array(viewer.canvas.size) / size))
    return None
