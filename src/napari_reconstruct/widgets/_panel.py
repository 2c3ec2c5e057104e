"""What every widget is made of: inputs, options, Run and Cancel, and a place for what the user should read."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, PushButton
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.core import InputError
from ..io import RECORD_KEY
from ..layers import fits, is_meant_as_mask
from ._fields import Form, LayerChoice, unwrapped, wrapped
from ._runner import Runner, Task


class _Scroll(QScrollArea):
    def sizeHint(self) -> QSize:
        return QSize(320, 560)


class _Farewell(QObject):
    """Calls back when a widget is taken out of its dock, which is how napari closes one."""

    def __init__(self, widget: QWidget, callback: Callable[[], None]) -> None:
        super().__init__(widget)
        self._callback = callback
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            self._callback()
        return False


class Panel(Container):
    """A dock widget. A subclass adds its fields in ``__init__``, and starts its work in `run`."""

    def __init__(self, viewer: Any, run_text: str = "Run") -> None:
        super().__init__(labels=False)
        self.viewer = unwrapped(viewer)
        self.runner = Runner(self.native, self._show_progress, self.complain)
        self._runners = [self.runner]
        self._choices: list[LayerChoice] = []
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self._masks: list[tuple[LayerChoice, LayerChoice]] = []
        self._is_open = True

        self.main, self.more = Container(), Container()
        self._unfold = QToolButton(text="More options", checkable=True, visible=False)
        self._unfold.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self._unfold.toggled.connect(self._show_more)
        self.run_button = self.button(
            run_text, lambda: self.run(), "Start the work. The window stays usable."
        )
        self.cancel_button = self.button("Cancel", self.cancel, "Stop the work. Nothing is added.")
        self._bar = QProgressBar(maximum=1000, textVisible=False, maximumHeight=8)
        self._status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText, objectName="status")
        self._status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._status.setMinimumWidth(100)

        body = QWidget()
        self._body = QVBoxLayout(body)
        self._body.setContentsMargins(4, 4, 4, 4)
        for container in (self.main, self.more):
            container.margins = (0, 0, 0, 0)
        for part in (
            self.main.native,
            self._unfold,
            self.more.native,
            row(self.run_button, self.cancel_button),
            self._bar,
            self._status,
        ):
            self._body.addWidget(part)
        self._body.addStretch(1)
        self._scroll = _Scroll(widgetResizable=True, minimumWidth=300)
        self._scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        self._scroll.setWidget(body)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self._scroll, 1)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self._show_more(False)
        self._show_progress(None)

        events = self.viewer.layers.events
        self.listen(events.inserted, self._on_inserted)
        for event in (events.removed, events.renamed, events.reordered):
            self.listen(event, self.refresh)
        _Farewell(self.native, self._close)
        self.native.destroyed.connect(lambda: self._let_go())

    def run(self) -> None:
        """Read the fields and the layers, and `start` the work."""
        raise NotImplementedError

    def on_close(self) -> None:
        """Undo what the widget does to the viewer while it is open."""

    # Building

    def add(self, field: Any, advanced: bool = False) -> Any:
        if field.label == field.name.replace("_", " ") and not isinstance(field, PushButton):
            field.label = field.label.capitalize()
        (self.more if advanced else self.main).append(field)
        self._unfold.setVisible(len(self.more) > 0)
        return field

    def add_below(self, widget: QWidget) -> None:
        """Put a Qt widget under the status text."""
        self._body.insertWidget(self._body.count() - 1, widget)

    def add_form(self, function: Callable[..., Any], without: Collection[str] = ()) -> Form:
        form = Form(function, without)
        for name, field in form.fields.items():
            self.add(field, form.keywords[name].option.advanced)
        form.refresh()
        return form

    def add_layers(
        self,
        label: str,
        tooltip: str,
        accepts: Callable[[Any], bool],
        *,
        empty: str | None = None,
        advanced: bool = False,
    ) -> LayerChoice:
        """Add a choice of layers. Unless it may be `empty`, the selected or the newest input is preselected."""
        choice = LayerChoice(label, tooltip, accepts, empty=empty)
        self._choices.append(choice)
        choice.refresh(self.viewer.layers)
        if empty is None:
            selected = self.viewer.layers.selection.active
            choice.layer = max(
                reversed(choice.layers),
                key=lambda layer: (self.preference(layer), layer is selected),
                default=None,
            )
        self.add(choice.field, advanced)
        return choice

    def add_mask(
        self, image: LayerChoice, tooltip: str, accepts: Callable[[Any], bool], label: str = "Mask"
    ) -> LayerChoice:
        """Add the choice of a mask, which follows the image to a layer that fits it."""
        mask = self.add_layers(label, tooltip, accepts, empty="none")

        def follow() -> None:
            mask.layer = next((layer for layer in reversed(mask.layers) if fits(layer, image.layer)), None)

        image.field.changed.connect(follow)
        self._masks.append((image, mask))
        follow()
        return mask

    def preference(self, layer: Any) -> int:
        """Rank the layers for preselection. One of 2 or more is taken as soon as it is added."""
        return int(RECORD_KEY not in layer.metadata and layer.visible and not is_meant_as_mask(layer))

    def button(self, text: str, action: Callable[[], None], tooltip: str) -> PushButton:
        button = PushButton(
            text=text, name=text.lower().strip("…").replace(" ", "_"), tooltip=wrapped(tooltip)
        )
        button.changed.connect(self.guard(action))
        return button

    def guard(self, action: Callable[[], None]) -> Callable[..., None]:
        """Return a slot that calls `action` without arguments, and shows its failure as one sentence."""
        return lambda *_: self.runner.guarded(action)

    def side_runner(self) -> Runner:
        """Return another runner, for previews that leave Run and the progress bar alone."""
        self._runners.append(Runner(self.native, lambda _: None, self.complain))
        return self._runners[-1]

    def listen(self, event: Any, callback: Callable[..., None]) -> None:
        """Connect to a napari event for as long as the widget is open."""
        event.connect(callback)
        self._connections.append((event, callback))

    # Running

    def start(self, work: Callable[[Task], Any], done: Callable[[Any], None]) -> None:
        if self.runner.is_busy:
            raise InputError("A run is under way; wait for it, or press Cancel.")
        self.tell("Working… The first run of a method also compiles it, which takes some seconds.")
        self.runner.start(work, done)

    def cancel(self) -> None:
        self.runner.cancel()
        self.tell("Cancelled.")

    @property
    def status(self) -> str:
        return self._status.text().replace("\u200b", "")

    def tell(self, *sentences: str) -> None:
        # Qt breaks lines between words only, and a name can be one very long word.
        self._status.setText(re.sub(r"(\S{30})", "\\1\u200b", "\n".join(sentences)))
        self._status.setStyleSheet("")

    def complain(self, *sentences: str) -> None:
        self.tell(*sentences)
        self._status.setStyleSheet("border-left: 3px solid #e69f00; padding-left: 4px")
        self._scroll.ensureWidgetVisible(self._status)

    def ask_for_file(self, title: str, kinds: str, save_as: str | None = None) -> Path | None:
        if save_as is None:
            name, _ = QFileDialog.getOpenFileName(self.native, title, "", kinds)
        else:
            name, _ = QFileDialog.getSaveFileName(
                self.native, title, re.sub(r"[^\w. -]", "_", save_as)[-100:], kinds
            )
        return Path(name) if name else None

    def refresh(self, *_: Any) -> None:
        """Bring the choices of layers up to date."""
        for choice in self._choices:
            choice.refresh(self.viewer.layers)

    def _on_inserted(self, event: Any) -> None:
        self.refresh()
        for image, mask in self._masks:
            if mask.layer is None and mask.accepts(event.value) and fits(event.value, image.layer):
                mask.layer = event.value
        if self._choices and self.preference(event.value) >= 2:
            self._choices[0].layer = event.value

    def _show_more(self, is_open: bool) -> None:
        self.more.native.setVisible(is_open)
        self._unfold.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)

    def _show_progress(self, fraction: float | None) -> None:
        self.run_button.native.setEnabled(fraction is None)
        self.cancel_button.native.setEnabled(fraction is not None)
        self._bar.setVisible(fraction is not None)
        self._bar.setValue(round(1000 * (fraction or 0)))

    def _close(self) -> None:
        if self._is_open:
            self._let_go()
            self.on_close()

    def _let_go(self) -> None:
        self._is_open = False
        for runner in self._runners:
            runner.abandon()
        while self._connections:
            event, callback = self._connections.pop()
            event.disconnect(callback)


def row(*parts: Any) -> QWidget:
    """Return magicgui or Qt widgets side by side."""
    widget = QWidget()
    layout = QHBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(getattr(part, "native", part))
    return widget
