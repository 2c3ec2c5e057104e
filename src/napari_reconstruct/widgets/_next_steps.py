"""Suggested next steps for a newly opened layer, as buttons that open the right widget and run it."""

import weakref
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSizePolicy, QWidget

from ..algorithms.core import InputError
from ..io import RECORD_KEY, KSpace, NamedImage, Rays, Scan, Scattered
from ..layers import add_layer, griddable_columns, has_channels, rays, split_channels, stored_measurements
from ._docks import open_widget
from ._report import Action, action_button

_WIDGET_BY_KIND = {
    Scan: "CT Reconstruction",
    Rays: "CT Reconstruction",
    KSpace: "MRI Gridding",
    Scattered: "Grid Points",
}
_IMAGE_WIDGETS = ("Inpaint", "Remove Background", "Smooth", "Resample")
_BAR_NAME = "Next step"


def suggest_next_steps(viewer: Any, layer: Any, name: str | None = None) -> list[Action]:
    """Return the buttons for the usual next steps on this layer, or those for the widget `name` if it is given."""
    layer_ref = weakref.ref(layer)
    stored = stored_measurements(layer)
    name = name or _WIDGET_BY_KIND.get(type(stored))

    def require_layer() -> Any:
        if layer_ref() is None or layer_ref() not in viewer.layers:
            raise InputError("That layer was deleted; open the file again.")
        return layer_ref()

    def open_with_layer(name: str, runs: bool, column: str | None = None) -> None:
        viewer.layers.selection.active = require_layer()
        widget = open_widget(viewer, name)
        widget.input.layer = layer_ref()
        if column is not None:
            widget.feature.value = column
        if runs:
            widget.guard(widget.run)()

    def split() -> None:
        split_channels(viewer, require_layer())

    if name == "Grid Points":
        choices = [
            Action(column, partial(open_with_layer, name, True, column))
            for column in griddable_columns(layer)
        ]
        return [Action("Grid", choices[0].call, choices if len(choices) > 1 else ())]
    if name is not None:
        verb = "Fill" if name == "Inpaint" else "Reconstruct"
        return [
            Action(verb, partial(open_with_layer, name, True)),
            Action(f"{name}…", partial(open_with_layer, name, False)),
        ]
    channels = [Action("Split channels", split)] if has_channels(layer) else []
    if not isinstance(layer, Image) or RECORD_KEY in layer.metadata:
        return channels
    others = [Action(f"{other}…", partial(open_with_layer, other, False)) for other in _IMAGE_WIDGETS]
    return [*channels, Action("Denoise", partial(open_with_layer, "Denoise", True)), *others]


class NextStepBar(QWidget):
    """A strip of buttons above the canvas, since napari's notifications vanish within seconds. It closes on use."""

    def __init__(self, viewer: Any, layer: Any, text: str, actions: list[Action]) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer = weakref.ref(layer)
        label = QLabel(
            text,
            textFormat=Qt.TextFormat.PlainText,
            alignment=Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter,
        )
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(8, 4, 8, 4)
        layout.addWidget(label, 3)
        for action in actions:
            layout.addWidget(action_button(action.wrap_callbacks(lambda call: partial(self._use, call))))
        layout.addStretch(2)
        layout.addWidget(action_button(Action("Close", self.leave)))
        if (old := viewer.window.dock_widgets.get(_BAR_NAME)) is not None:
            old.leave()
        dock = viewer.window.add_dock_widget(self, name=_BAR_NAME, area="top")
        dock.setTitleBarWidget(QWidget(dock))
        dock.setMinimumHeight(0)
        self.setFixedHeight(self.sizeHint().height())
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self._on_layers)

    def leave(self) -> None:
        for event in (self._viewer.layers.events.inserted, self._viewer.layers.events.removed):
            event.disconnect(self._on_layers)
        if self.parent() is not None:
            self._viewer.window.remove_dock_widget(self)

    def _use(self, call: Any) -> None:
        self.leave()
        call()

    def _on_layers(self, event: Any) -> None:
        if event.value is self._layer() or RECORD_KEY in event.value.metadata:
            self.leave()


def describe_contents(found: Any) -> str:
    """Return a phrase with the kind and size of what was opened."""
    if isinstance(found, list):
        return _describe_images(found)
    if isinstance(found, Scan):
        detector = " x ".join(map(str, found.projections.shape[1:]))
        return f"{len(found.projections):,} projections of {detector} detector pixels"
    if isinstance(found, KSpace):
        return _describe_kspace(found)
    return f"{len(found.lines):,} rays" if isinstance(found, Rays) else f"{len(found.points):,} points"


def _describe_kspace(kspace: KSpace) -> str:
    coils, *sizes = kspace.samples.shape[len(kspace.stack_shape) :]
    text = " x ".join(f"{n:,}" for n in sizes) + " samples of k-space"
    if coils > 1:
        text += f" from {coils} coils"
    if kspace.stack_shape:
        text += f", in {' x '.join(map(str, kspace.stack_shape))} frames"
    return text


def _describe_images(scenes: list[NamedImage]) -> str:
    if len(scenes) > 1:
        return f"{len(scenes)} scenes, of which the first is shown"
    sizes = " x ".join(map(str, scenes[0].data.shape))
    layout = scenes[0].layout
    return f"an image of {sizes}" if "?" in layout else f"an image of {sizes} ({layout})"


def show_demo(viewer: Any) -> Any:
    """Add the scattered rays, open the CT widget and start it. Return the widget."""
    add_layer(viewer, rays()[0], alone=True)
    widget = open_widget(viewer, "CT Reconstruction")
    widget.run()
    return widget
