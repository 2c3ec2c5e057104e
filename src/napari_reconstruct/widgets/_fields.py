"""Input fields: forms generated from a function's options, layer selectors, and the More options section."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QWidget

from ..algorithms.core import InputError, Keyword, keywords_of
from ..layers import TEMPORARY
from ._report import fold_button
from ._report_text import choice_label

_CHANGED_STYLE = "color: #2f8fd8; font-weight: bold"  # a blue that shows on dark and on light
_MAX_LABEL_WIDTH = 140  # screen pixels; longer labels wrap


def combo_box(**settings: Any) -> ComboBox:
    """Return a combo box that long entries do not widen."""
    box = ComboBox(**settings)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def wrap_tooltip(text: str) -> str:
    """Return the text as rich text, so that Qt wraps the tooltip into lines."""
    return f"<p>{text}</p>"


class Form:
    """A field for each option of a function. Those that do not apply are hidden, and not passed on."""

    def __init__(self, function: Callable[..., Any], without: Collection[str] = ()) -> None:
        self.keywords = {
            name: keyword for name, keyword in keywords_of(function).items() if name not in without
        }
        self.fields = {name: _make_field(keyword) for name, keyword in self.keywords.items()}
        self._is_shown = True
        controlling = {name for keyword in self.keywords.values() for name in keyword.option.only}
        for name in controlling & set(self.fields):
            self.fields[name].changed.connect(self.refresh)

    def values(self) -> dict[str, Any]:
        """Return the parsed options that apply, without those that are left automatic."""
        values = {}
        for name in self._applicable_options():
            keyword = self.keywords[name]
            value = self.fields[name].value
            value = keyword.parse(value) if isinstance(value, str) else value
            if value not in (None, "auto") or keyword.default not in (None, "auto"):
                values[name] = value
        return values

    def set(self, values: Mapping[str, Any]) -> None:
        """Show `values`, and the default of every other option."""
        for field, value in self.shown(values).items():
            field.value = value
        self.show_placeholders({})

    def shown(self, values: Mapping[str, Any]) -> dict[Any, Any]:
        """Return the value that each field would display for these options, keyed by field."""
        shown = {}
        for name, keyword in self.keywords.items():
            value = values.get(name, keyword.default)
            field = self.fields[name]
            if isinstance(field, CheckBox | SpinBox) or (keyword.kind is int and keyword.option.shown):
                shown[field] = value
            elif isinstance(field, ComboBox):
                shown[field] = keyword.format(value) or "auto"
            else:
                shown[field] = keyword.format(value)
        return shown

    def show_placeholders(self, chosen: Mapping[str, Any]) -> None:
        """Show the values that the last run chose automatically as placeholders of the empty fields."""
        for name, field in self.fields.items():
            if isinstance(field, LineEdit):
                keyword = self.keywords[name]
                placeholder = keyword.option.unset
                if placeholder == "auto" and chosen.get(name) is not None:
                    placeholder += f" ({keyword.format(chosen[name], digits=4)})"
                field.native.setPlaceholderText(placeholder)

    def show(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self.refresh()

    def refresh(self) -> None:
        applicable = self._applicable_options()
        for name, field in self.fields.items():
            field.visible = name in applicable

    def _applicable_options(self) -> list[str]:
        """Return the names of the options that apply to the current choices, such as the method."""
        choices = {name: field.value for name, field in self.fields.items()}
        return [
            name for name, keyword in self.keywords.items() if self._is_shown and keyword.applies(choices)
        ]


def _make_field(keyword: Keyword) -> Any:
    """Return the magicgui field that suits an option's type."""
    option = keyword.option
    shared = {"name": keyword.name, "label": keyword.label, "tooltip": wrap_tooltip(option.help)}
    if keyword.choices or option.shown:
        values: Any = keyword.choices or [v for v in option.shown if v >= (option.minimum or 0)]
        return combo_box(
            choices=[(choice_label(keyword, v), v) for v in values], value=keyword.default, **shared
        )
    if keyword.kind is bool and keyword.optional:
        return combo_box(choices=("auto", "yes", "no"), **shared)
    if keyword.kind is bool:
        return CheckBox(value=keyword.default, **shared)
    if keyword.kind is int and not keyword.optional and not keyword.takes_many:
        return SpinBox(
            value=keyword.default if isinstance(keyword.default, int) else option.minimum,
            min=option.minimum or 0,
            max=option.maximum or 10**8,
            **shared,
        )
    field = LineEdit(value=keyword.format(keyword.default), **shared)
    field.native.setPlaceholderText(option.unset)
    return field


class LayerChoice:
    """A combo box of the layers that pass `accepts`. It keeps no reference to a deleted layer.

    `empty` is the label of the entry for no layer. Without it there is no such entry.
    """

    def __init__(
        self,
        label: str,
        tooltip: str,
        accepts: Callable[[Any], bool],
        *,
        empty: str | None = None,
        name: str = "",
    ) -> None:
        self.accepts = accepts
        self._empty = empty
        self._layers: dict[int, Any] = {}
        self._entries: list[tuple[str, int]] = [(empty, 0)] if empty else []
        self.field = combo_box(
            name=name or label.lower().replace(" ", "_"),
            label=label,
            tooltip=wrap_tooltip(tooltip),
            choices=lambda _: self._entries,
        )

    @property
    def layer(self) -> Any:
        return self._layers.get(self.field.value)

    @layer.setter
    def layer(self, layer: Any) -> None:
        if (key := 0 if layer is None else id(unwrap_proxy(layer))) in self.field.choices:
            self.field.value = key

    @property
    def layers(self) -> list[Any]:
        return list(self._layers.values())

    def required(self, remedy: str) -> Any:
        """Return the chosen layer, or raise an InputError that ends with `remedy`."""
        if self.layer is None:
            raise InputError(f"No layer is chosen under {self.field.label}; {remedy}.")
        return self.layer

    def refresh(self, layers: Any) -> None:
        before = self.layer
        self._layers = {
            id(layer): layer for layer in layers if TEMPORARY not in layer.metadata and self.accepts(layer)
        }
        self._entries = [(layer.name, key) for key, layer in self._layers.items()]
        if self._empty:
            self._entries.insert(0, (self._empty, 0))
        with self.field.changed.blocked():
            self.field.reset_choices()
            self.layer = before
        if self.layer is not before:
            self.field.changed.emit(self.field.value)


def unwrap_proxy(thing: Any) -> Any:
    """Return the viewer or layer behind the proxy that napari hands to plugins. Proxies are never identical."""
    return getattr(thing, "__wrapped__", thing)


class InputSettings:
    """Holds each field's default, and remembers for each input layer the values that were set for it."""

    def __init__(self) -> None:
        self.defaults: dict[Any, Any] = {}
        self._saved_by_input: dict[Any, dict[Any, Any]] = {}
        self._key: Any = None

    def switch(self, key: Any, input_specific: list[Any], from_file: Mapping[Any, Any]) -> dict[Any, Any]:
        """Switch to the input with this key (None for no input), whose file gives the defaults `from_file`.

        The `input_specific` fields keep their values with the previous input. Return those that were thereby reset.
        """
        changed = {field: field.value for field, default in self.defaults.items() if field.value != default}
        left_behind = {}
        if self._key is not None:
            left_behind = {field: changed.pop(field) for field in input_specific if field in changed}
            self._saved_by_input[self._key] = left_behind
        self._key = key
        self.defaults |= from_file
        restored = self._saved_by_input.get(key, {})
        set_values(self.defaults | changed | restored)
        return {
            field: value
            for field, value in left_behind.items()
            if field not in restored and field.value != value
        }


def set_values(values: Mapping[Any, Any]) -> None:
    """Set each field to its value. A value that a combo box no longer has, such as a deleted layer, is skipped."""
    for field, value in values.items():
        if field.value != value and value in getattr(field, "choices", (value,)):
            field.value = value


def label_of(field: Any) -> QWidget:
    """Return the label beside a field, or the field itself if it carries its text."""
    row = field.native.parent()
    is_alone = row is not None and row.layout() is not None and row.layout().count() == 2
    found = row.findChildren(QLabel, options=Qt.FindChildOption.FindDirectChildrenOnly) if is_alone else []
    return found[0] if found else field.native


def align_labels(*containers: Container) -> None:
    """Give the labels one width. magicgui measures them in Qt's default font, but napari's font is larger."""
    pairs = [(field, label_of(field)) for container in containers for field in container]
    labels = [label for field, label in pairs if label is not field.native and not field.native.isHidden()]
    labels = [label for label in labels if label.isVisibleTo(label.window())] or labels
    width = max((label.fontMetrics().horizontalAdvance(label.text()) + 6 for label in labels), default=0)
    for label in labels:
        label.setFixedWidth(min(width, _MAX_LABEL_WIDTH))
        label.setWordWrap(label.fontMetrics().horizontalAdvance(label.text()) + 6 > _MAX_LABEL_WIDTH)


class MoreOptions:
    """The collapsible More options section.

    It counts and highlights the fields that differ from their defaults, which may come from the input's file.
    """

    def __init__(self) -> None:
        self.container = Container()
        self.button = fold_button("More options")
        self.button.hide()
        self.container.native.hide()
        self.button.toggled.connect(self.container.native.setVisible)
        self.defaults: dict[Any, Any] = {}

    def add(self, field: Any) -> None:
        self.container.append(field)
        self.defaults[field] = field.value
        self.button.show()

    @property
    def changed_fields(self) -> list[Any]:
        return [
            field
            for field, default in self.defaults.items()
            if field.value != default and not field.native.isHidden()
        ]

    def refresh(self) -> None:
        marked = self.changed_fields
        for field in self.defaults:
            label = label_of(field)
            style = _CHANGED_STYLE if field in marked else ""
            if label.styleSheet() != style:
                label.setStyleSheet(style)
        self.button.setText(f"More options ({len(marked)} set)" if marked else "More options")
        self.button.setToolTip(", ".join(field.label for field in marked))
        self.button.setStyleSheet(f"QToolButton {{ background: none; {_CHANGED_STYLE if marked else ''} }}")
