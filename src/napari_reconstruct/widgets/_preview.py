"""The single preview layer of a widget."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer

from ..layers import TEMPORARY, LayerData, add_layer, show_alone

_CONTRAST_TOLERANCE = 0.3  # the contrast is reset when a limit moves by more than this fraction of its range


class PreviewLayer:
    """Each preview replaces the last in the same layer, which keeps the zoom, the contrast and the selection."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layer: Any = None
        self._source: Any = None
        self._limits = (0.0, 0.0)
        self._hidden: weakref.WeakSet[Any] = weakref.WeakSet()

    @property
    def layer(self) -> Any:
        return self._layer if self._layer is not None and self._layer in self._viewer.layers else None

    def show(
        self, layer: LayerData, name: str, source: Any, alone: bool = False, hides: Sequence[Any] = ()
    ) -> Any:
        """Show the preview, which is removed with its `source`. The layers in `hides` are hidden meanwhile."""
        self._source = source and source.unique_id
        data, keywords, kind = layer
        name = f"{name} preview"
        shown = self.layer
        if shown is not None and (shown.name, shown.data.ndim) == (name, data.ndim):
            self._update(shown, data, keywords)
        else:
            self.drop()
            selected = list(self._viewer.layers.selection)
            settings = keywords | {"name": name, "metadata": {TEMPORARY: True}}
            self._layer = add_layer(self._viewer, (data, settings, kind), alone)
            self._viewer.layers.selection = set(selected)
            self._limits = keywords.get("contrast_limits", (0.0, 0.0))
        if alone and not self._layer.visible:  # as after painting on the sinogram
            self._layer.visible = True
            show_alone(self._viewer, self._layer)
        self._restore(keep_hidden=hides)
        for other in hides:
            if other.visible:
                self._hidden.add(other)
                other.visible = False
        return self._layer

    def drop(self) -> None:
        if (layer := self.layer) is not None:
            self._viewer.layers.remove(layer)
            self._clean_up_after(layer)

    def on_removed(self, event: Any) -> None:
        self._clean_up_after(event.value)
        if (source := event.value.unique_id) == self._source:
            # Deferred: napari does not allow one removal within another.
            QTimer.singleShot(0, lambda: self.drop() if source == self._source else None)

    def _clean_up_after(self, removed: Any) -> None:
        """Show the layers that the preview hid, whether we or the user removed it."""
        if removed is self._layer:
            self._layer = None
            self._restore()

    def _restore(self, keep_hidden: Sequence[Any] = ()) -> None:
        for layer in [layer for layer in self._hidden if layer not in keep_hidden]:
            layer.visible = True
            self._hidden.remove(layer)

    def _update(self, shown: Any, data: Any, keywords: dict[str, Any]) -> None:
        shown.data = data
        for place in ("scale", "translate"):
            if place in keywords and not np.array_equal(getattr(shown, place), keywords[place]):
                setattr(shown, place, keywords[place])
        if "affine" in keywords and not np.array_equal(shown.affine.affine_matrix, keywords["affine"]):
            shown.affine = keywords["affine"]
        # Keep the contrast, unless the new settings have moved the values to a quite different range.
        low, high = keywords.get("contrast_limits", (0, 0))
        old_low, old_high = self._limits
        shift = max(abs(low - old_low), abs(high - old_high))
        if high > low and shift > _CONTRAST_TOLERANCE * (old_high - old_low):
            shown.contrast_limits = self._limits = low, high
