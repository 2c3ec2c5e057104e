"""The base class of all widgets: scrolling fields, with the report, the progress bar and Run pinned below them."""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, PushButton
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QFileDialog, QFrame, QHBoxLayout, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from ..algorithms.core import Diagnostic, InputError
from ..io import RECORD_KEY
from ..layers import MAP, TEMPORARY, is_named_as_mask, is_on_layer_grid, is_own_mask, is_shared_mask
from ._docks import DockWatcher, WideDock, docked_instance, guard_removals
from ._fields import Form, LayerChoice, MoreOptions, align_labels, unwrap_proxy, wrap_tooltip
from ._report import Action, Report, ReportLine
from ._report_text import substitute_labels
from ._runner import ProgressLine, Runner, Task

_MAX_REPORT_FRACTION = 0.5  # of the widget's height, at most


class _Scroll(QScrollArea):
    def sizeHint(self) -> QSize:
        return QSize(320, 80)  # it expands into the height that the report leaves


class _SingletonPerViewer(type(Container)):  # type: ignore[misc]
    """Returns a viewer's open widget when napari, which knows it under two names, asks for a second one."""

    def __call__(cls, napari_viewer: Any, *arguments: Any) -> Any:
        viewer = unwrap_proxy(napari_viewer)
        if (panel := docked_instance(viewer, cls)) is None:
            return super().__call__(napari_viewer, *arguments)
        panel.docked.leave_dock(viewer)
        return panel


class Panel(Container, metaclass=_SingletonPerViewer):
    """A dock widget. A subclass adds its fields in ``__init__``, and starts its work in `run`.

    Its `input` is the choice of layers that follows the selection in the layer list.
    """

    def __init__(self, viewer: Any, run_text: str = "Run") -> None:
        super().__init__(labels=False)
        self.viewer = unwrap_proxy(viewer)
        guard_removals(self.viewer)
        self.runner = Runner(self.native, self._show_progress, self.show_error)
        self.input: LayerChoice | None = None
        self.labels_by_keyword: dict[str, str] = {}
        self._runners = [self.runner]
        self._choices: list[LayerChoice] = []
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self._masks: list[tuple[LayerChoice, Callable[[Any], bool]]] = []
        self._wide: WideDock | None = None
        self._subjects: set[Any] = set()  # the unique ids of the layers that the report is about
        self._is_open = True
        self._is_following = True
        self._selected = _ids(self.viewer.layers.selection)
        self._former_input = 0

        self.main = Container()
        self.folded = MoreOptions()
        self.more = self.folded.container
        self.run_button = self.button(
            run_text, lambda: self.run(), "Run in the background. The viewer stays usable."
        )
        self.cancel_button = self.button("Cancel", self.cancel, "Stop the run without adding a result.")
        self.report = Report()
        self.progress = ProgressLine()
        self._lay_out()
        self._show_progress(None)

        for container in (self.main, self.more):
            container.changed.connect(self.update_layout)
        self.folded.button.toggled.connect(lambda: self.update_layout())
        events = self.viewer.layers.events
        self.listen(events.inserted, self._on_inserted)
        self.listen(events.removed, self._on_removed)
        for event in (events.removed, events.renamed, events.reordered):
            self.listen(event, self.refresh)
        self.listen(self.viewer.layers.selection.events.changed, self._on_selection)
        self.docked = DockWatcher(self.native, self._close, self.update_layout)
        # By then Python may have cleared this instance, so the slot holds what it needs itself.
        self.native.destroyed.connect(functools.partial(_release, self._runners, self._connections))

    def run(self) -> None:
        """Read the fields and the layers, and `start` the work."""
        raise NotImplementedError

    def on_close(self) -> None:
        """Undo what the widget does to the viewer while it is open."""

    def on_layers_deleted(self) -> None:
        """Clear anything besides the report that refers to deleted layers, such as a table."""

    # Building

    def add(self, field: Any, advanced: bool = False) -> Any:
        if field.label == field.name.replace("_", " ") and not isinstance(field, PushButton):
            field.label = field.label.capitalize()
        if advanced:
            self.folded.add(field)
        else:
            self.main.append(field)
        return field

    def add_row(self, *buttons: PushButton) -> Container:
        """Add buttons side by side."""
        container = Container(widgets=buttons, layout="horizontal", labels=False, label="")
        container.margins = (0, 0, 0, 0)
        container.tooltip = buttons[0].tooltip
        self.main.append(container)
        return container

    def add_below(self, widget: QWidget) -> None:
        """Put a Qt widget under the fields."""
        self._body.insertWidget(self._body.count() - 1, widget)

    def pin(self, widget: QWidget) -> None:
        """Put a Qt widget above Run, where it never scrolls away."""
        self._pinned.insertWidget(self._pinned.indexOf(self._running), widget)

    def wide_dock(self, title: str) -> WideDock:
        self._wide = self._wide or WideDock(self.viewer, title)
        return self._wide

    def add_form(
        self, function: Callable[..., Any], without: Collection[str] = (), folded: Collection[str] = ()
    ) -> Form:
        form = Form(function, without)
        for name, field in form.fields.items():
            self.add(field, form.keywords[name].option.advanced or name in folded)
            self.labels_by_keyword[name] = form.keywords[name].label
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
        name: str = "",
    ) -> LayerChoice:
        choice = LayerChoice(label, tooltip, accepts, empty=empty, name=name)
        self._choices.append(choice)
        choice.refresh(self.viewer.layers)
        self.add(choice.field, advanced)
        return choice

    def add_input(
        self,
        label: str,
        tooltip: str,
        accepts: Callable[[Any], bool],
        empty: str | None = None,
        name: str = "",
    ) -> LayerChoice:
        """Add the input selector. It starts with the selected layer, or else with the most likely one."""
        choice = self.input = self.add_layers(label, tooltip, accepts, empty=empty, name=name)
        selected = self.selected_inputs()
        candidates = selected if selected or empty else choice.layers
        choice.layer = max(reversed(candidates), key=self.input_priority, default=None)
        choice.field.changed.connect(self._clear_error)
        return choice

    def add_mask(self, tooltip: str, accepts: Callable[[Any], bool], takes_named: bool = True) -> LayerChoice:
        """Add the mask selector.

        It preselects a layer that Paint mask made for the input or, with `takes_named`, one with "mask" in its name.
        """
        mask = self.add_layers("Mask", tooltip, accepts, empty="none")
        image = self.input
        assert image is not None

        def is_suitable(layer: Any) -> bool:
            is_meant = is_own_mask(self.viewer, layer, image.layer) or (takes_named and is_shared_mask(layer))
            return is_meant and is_on_layer_grid(layer, image.layer)

        def follow() -> None:
            suitable = reversed([layer for layer in mask.layers if is_suitable(layer)])
            mask.layer = max(
                suitable, key=lambda layer: is_own_mask(self.viewer, layer, image.layer), default=None
            )

        def restore_input() -> None:
            """An image that is opened as a mask gets selected, and so becomes the input for a moment."""
            if (chosen := mask.layer) is not None and chosen is image.layer:
                image.layer = next(
                    (layer for layer in image.layers if id(layer) == self._former_input), chosen
                )
                mask.layer = chosen

        image.field.changed.connect(follow)
        mask.field.changed.connect(restore_input)
        self._masks.append((mask, is_suitable))
        follow()
        return mask

    def can_follow(self, layer: Any) -> bool:
        """Tell whether a layer that the input accepts becomes the input when it is selected."""
        return MAP not in layer.metadata and not is_named_as_mask(layer)

    def input_priority(self, layer: Any) -> int:
        """Score a layer as a candidate for the initial input. The highest score wins."""
        if not self.can_follow(layer):
            return 0
        return 2 if RECORD_KEY not in layer.metadata and layer.visible else 1

    def selected_inputs(self) -> list[Any]:
        selection = self.viewer.layers.selection
        layers = self.input.layers if self.input else []
        return [layer for layer in layers if layer in selection and self.can_follow(layer)]

    @contextlib.contextmanager
    def keep_input(self) -> Iterator[None]:
        """Stop the input from following the selection, so that a new result does not become the next input."""
        before = self._is_following
        self._is_following = False
        try:
            yield
        finally:
            self._is_following = before

    def button(self, text: str, action: Callable[[], None], tooltip: str) -> PushButton:
        button = PushButton(
            text=text, name=text.lower().strip("…").replace(" ", "_"), tooltip=wrap_tooltip(tooltip)
        )
        button.changed.connect(self.guard(action))
        return button

    def guard(self, action: Callable[[], None]) -> Callable[..., None]:
        """Return a slot that calls `action` without arguments, and shows its failure as one sentence."""
        return lambda *_: self.runner.call_guarded(action)

    def add_side_runner(self) -> Runner:
        """Return another runner, for previews that leave Run and the progress bar alone."""
        self._runners.append(Runner(self.native, lambda _: None, self.show_error))
        return self._runners[-1]

    def listen(self, event: Any, callback: Callable[..., None]) -> None:
        """Connect to a napari event for as long as the widget is open."""
        event.connect(callback)
        self._connections.append((event, callback))

    # Running

    def start(self, work: Callable[[Task], Any], done: Callable[[Any], None]) -> None:
        """Call `work` on a worker thread, and then `done` with its value on the GUI thread."""
        if self.runner.is_busy:
            raise InputError("A run is under way; wait for it, or press Cancel.")

        def finish(value: Any) -> None:
            with self.keep_input():
                done(value)

        self.show_report("")
        self.runner.start(work, finish)

    def cancel(self) -> None:
        self.runner.cancel()
        self.show_report("Cancelled.")

    @property
    def status(self) -> str:
        """The whole text of the report, including its details."""
        return self.report.text

    def show_report(
        self,
        headline: str,
        *notes: str | ReportLine,
        actions: Sequence[Action] = (),
        about: Sequence[Any] = (),
    ) -> None:
        """Show a report. It is cleared once all layers that it is `about` are deleted; by default that is the input."""
        lines = [
            self._prepare_line(note if isinstance(note, ReportLine) else ReportLine(note)) for note in notes
        ]
        self.report.set_content(self._prepare_line(ReportLine(headline, actions)), lines)
        self._remember_subjects(about)

    def show_error(self, message: Diagnostic, actions: Sequence[Action] = ()) -> None:
        """Show an error in place of the report."""
        self.report.set_content(self._prepare_line(ReportLine(message, actions)), is_error=True)
        self._remember_subjects(())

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

    def update_layout(self, *_: Any) -> None:
        """Update the highlights of changed options, the labels' widths and the report's height."""
        self.folded.refresh()
        align_labels(self.main, self.more)
        self.report.max_height = max(120, round(_MAX_REPORT_FRACTION * self.native.height()))
        self.report.updateGeometry()

    def on_selection(self) -> None:
        selected = self.selected_inputs()
        if self.input is not None and self._is_following and selected and self.input.layer not in selected:
            self._former_input = id(self.input.layer)
            self.input.layer = selected[-1]

    def _remember_subjects(self, layers: Sequence[Any]) -> None:
        layers = layers or [self.input and self.input.layer]
        self._subjects = {layer.unique_id for layer in layers if layer is not None}

    def _clear_error(self, *_: Any) -> None:
        """Clear an error and its buttons, which applied to the layers as they were."""
        if self.report.is_error:
            self.show_report("")

    def _on_removed(self, event: Any) -> None:
        if self._subjects == {event.value.unique_id}:
            self.show_report("")
            self.on_layers_deleted()
        self._subjects.discard(event.value.unique_id)

    def _prepare_line(self, line: ReportLine) -> ReportLine:
        actions = [action.wrap_callbacks(self.guard) for action in line.actions]
        return ReportLine(substitute_labels(line.text, self.labels_by_keyword), actions)

    def _lay_out(self) -> None:
        body = QWidget()
        pinned = QWidget()
        self._body = QVBoxLayout(body)
        self._pinned = QVBoxLayout(pinned)
        for container in (self, self.main, self.more):
            container.margins = (0, 0, 0, 0)
        for part in (self.main.native, self.folded.button, self.more.native):
            self._body.addWidget(part)
        self._body.addStretch(1)
        self.buttons = row(self.run_button)
        self._running = row(self.progress, self.cancel_button)
        self._running.layout().setStretch(0, 1)
        for part in (self.report, self._running, self.buttons):
            self._pinned.addWidget(part)
        for layout in (self._body, self._pinned):
            layout.setContentsMargins(4, 4, 4, 4)
        scroll = _Scroll(widgetResizable=True, minimumWidth=300, frameShape=QFrame.Shape.NoFrame)
        scroll.setWidget(body)
        self.native.layout().addWidget(scroll, 1)
        self.native.layout().addWidget(pinned)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _on_inserted(self, event: Any) -> None:
        self.refresh()
        if not self._subjects:
            self._clear_error()
        for mask, is_suitable in self._masks:
            if mask.layer is None and mask.accepts(event.value) and is_suitable(event.value):
                mask.layer = event.value

    def _on_selection(self, _: Any) -> None:
        """Follow a new selection. A preview is selected for a moment when it is added, which does not count."""
        selected = _ids(self.viewer.layers.selection)
        if selected and selected != self._selected:
            self._selected = selected
            self.refresh()  # napari selects a layer before it says that it was added
            self.on_selection()

    def _show_progress(self, task: Task | None) -> None:
        self.run_button.native.setEnabled(task is None)
        self.cancel_button.native.setEnabled(task is not None)
        self._running.setVisible(task is not None)
        self.progress.follow(task)

    def _close(self) -> None:
        if self._is_open:
            self._is_open = False
            _release(self._runners, self._connections)
            self.on_close()
            if self._wide is not None:
                self._wide.leave()


def _ids(layers: Any) -> set[int]:
    return {id(layer) for layer in layers if TEMPORARY not in layer.metadata}


def _release(runners: list[Runner], connections: list[tuple[Any, Callable[..., None]]], *_: Any) -> None:
    """Cancel a closed widget's runs and disconnect its events, without touching Qt."""
    for runner in runners:
        runner.abandon()
    while connections:
        event, callback = connections.pop()
        with contextlib.suppress(AttributeError):  # the viewer is being collected too
            event.disconnect(callback)


def row(*parts: Any) -> QWidget:
    """Return magicgui or Qt widgets side by side."""
    widget = QWidget()
    layout = QHBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(getattr(part, "native", part))
    return widget
