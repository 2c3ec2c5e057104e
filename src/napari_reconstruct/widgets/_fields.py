"""Input fields: those generated from a function's options, the choice of a layer, and those that are folded away."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QWidget

from ..algorithms.core import InputError, Keyword, keywords_of
from ..layers import TEMPORARY
from ._report import fold_button
from ._report_text import shown_as

_MARK = "color: #2f8fd8; font-weight: bold"  # a blue that shows on dark and on light
_WIDEST_LABEL = 140


def combo_box(**settings: Any) -> ComboBox:
    """Return a combo box that long entries do not widen."""
    box = ComboBox(**settings)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def wrapped(text: str) -> str:
    """Return a tooltip that Qt breaks into lines."""
    return f"<p>{text}</p>"


class Form:
    """A field for each option of a function. Those that do not apply are hidden, and not passed on."""

    def __init__(self, function: Callable[..., Any], without: Collection[str] = ()) -> None:
        self.keywords = {
            name: keyword for name, keyword in keywords_of(function).items() if name not in without
        }
        self.fields = {name: _field(keyword) for name, keyword in self.keywords.items()}
        self._is_shown = True
        for name in {other for keyword in self.keywords.values() for other in keyword.option.only} & set(
            self.fields
        ):
            self.fields[name].changed.connect(self.refresh)

    def values(self) -> dict[str, Any]:
        """Return the options that apply and are not left open."""
        values = {}
        for name in self._applying():
            keyword, value = self.keywords[name], self.fields[name].value
            value = keyword.parse(value) if isinstance(value, str) else value
            if value not in (None, "auto") or keyword.default not in (None, "auto"):
                values[name] = value
        return values

    def set(self, values: Mapping[str, Any]) -> None:
        """Show `values`, and the default of every other option."""
        for field, value in self.shown(values).items():
            field.value = value
        self.hint({})

    def shown(self, values: Mapping[str, Any]) -> dict[Any, Any]:
        """Return what each field holds for `values`."""
        shown = {}
        for name, keyword in self.keywords.items():
            value, field = values.get(name, keyword.default), self.fields[name]
            is_plain = isinstance(field, CheckBox | SpinBox) or (keyword.kind is int and keyword.option.shown)
            shown[field] = (
                value if is_plain else keyword.format(value) or "auto" * isinstance(field, ComboBox)
            )
        return shown

    def hint(self, chosen: Mapping[str, Any]) -> None:
        """Show in the empty fields what the last run chose."""
        for name, field in self.fields.items():
            if isinstance(field, LineEdit):
                keyword = self.keywords[name]
                was = (
                    f" ({keyword.format(chosen[name], digits=4)})"
                    if chosen.get(name) is not None and keyword.option.unset == "auto"
                    else ""
                )
                field.native.setPlaceholderText(keyword.option.unset + was)

    def show(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self.refresh()

    def refresh(self) -> None:
        applying = self._applying()
        for name, field in self.fields.items():
            field.visible = name in applying

    def _applying(self) -> list[str]:
        choices = {name: field.value for name, field in self.fields.items()}
        return [
            name for name, keyword in self.keywords.items() if self._is_shown and keyword.applies(choices)
        ]


def _field(keyword: Keyword) -> Any:
    option = keyword.option
    shared = {"name": keyword.name, "label": keyword.label, "tooltip": wrapped(option.help)}
    if keyword.choices or option.shown:
        values: Any = keyword.choices or [v for v in option.shown if v >= (option.minimum or 0)]
        return combo_box(choices=[(shown_as(keyword, v), v) for v in values], value=keyword.default, **shared)
    if keyword.kind is bool:
        return (
            combo_box(choices=("auto", "yes", "no"), **shared)
            if keyword.optional
            else CheckBox(value=keyword.default, **shared)
        )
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
    """A combo box of the layers that `accepts` admits. It holds on to no layer that has left the viewer."""

    def __init__(
        self,
        label: str,
        tooltip: str,
        accepts: Callable[[Any], bool],
        *,
        empty: str | None = None,
        name: str = "",
    ) -> None:
        self.accepts, self._empty = accepts, empty
        self._layers: dict[int, Any] = {}
        self._entries: list[tuple[str, int]] = [(empty, 0)] if empty else []
        self.field = combo_box(
            name=name or label.lower().replace(" ", "_"),
            label=label,
            tooltip=wrapped(tooltip),
            choices=lambda _: self._entries,
        )

    @property
    def layer(self) -> Any:
        return self._layers.get(self.field.value)

    @layer.setter
    def layer(self, layer: Any) -> None:
        if (key := 0 if layer is None else id(unwrapped(layer))) in self.field.choices:
            self.field.value = key

    @property
    def layers(self) -> list[Any]:
        return list(self._layers.values())

    def required(self, remedy: str) -> Any:
        if self.layer is None:
            raise InputError(f"No layer is chosen under {self.field.label}; {remedy}.")
        return self.layer

    def refresh(self, layers: Any) -> None:
        before = self.layer
        self._layers = {
            id(layer): layer for layer in layers if TEMPORARY not in layer.metadata and self.accepts(layer)
        }
        self._entries = ([(self._empty, 0)] if self._empty else []) + [
            (layer.name, key) for key, layer in self._layers.items()
        ]
        with self.field.changed.blocked():
            self.field.reset_choices()
            self.layer = before
        if self.layer is not before:
            self.field.changed.emit(self.field.value)


def unwrapped(thing: Any) -> Any:
    """Return the viewer or layer behind the proxy that napari hands to plugins. Proxies are never identical."""
    return getattr(thing, "__wrapped__", thing)


class InputSettings:
    """Knows each field's usual value, and keeps for each layer those that were set for it."""

    def __init__(self) -> None:
        self.usual: dict[Any, Any] = {}
        self._kept: dict[Any, dict[Any, Any]] = {}
        self._key: Any = None

    def switch(self, key: Any, bound: list[Any], stated: Mapping[Any, Any]) -> dict[Any, Any]:
        """Go to the input with this key, or to none, for which the usual values are `stated`.

        Return the values of the `bound` fields that stay behind with the last input.
        """
        is_set = {field: field.value for field, usual in self.usual.items() if field.value != usual}
        left = {}
        if self._key is not None:
            left = self._kept[self._key] = {field: is_set.pop(field) for field in bound if field in is_set}
        self._key = key
        self.usual |= stated
        own = self._kept.get(key, {})
        put(self.usual | is_set | own)
        return {field: value for field, value in left.items() if field not in own and field.value != value}


def put(values: Mapping[Any, Any]) -> None:
    """A value that a list no longer has, such as a layer that was deleted, is passed over."""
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
    """magicgui measures the labels in Qt's default font, and napari then draws them in a larger one."""
    pairs = [(field, label_of(field)) for container in containers for field in container]
    labels = [label for field, label in pairs if label is not field.native and not field.native.isHidden()]
    labels = [label for label in labels if label.isVisibleTo(label.window())] or labels
    width = max((label.fontMetrics().horizontalAdvance(label.text()) + 6 for label in labels), default=0)
    for label in labels:
        label.setFixedWidth(min(width, _WIDEST_LABEL))
        label.setWordWrap(label.fontMetrics().horizontalAdvance(label.text()) + 6 > _WIDEST_LABEL)


class Folded:
    """Counts and marks the fields that differ from their `usual` values: the defaults, or what the file states."""

    def __init__(self) -> None:
        self.container = Container()
        self.button = fold_button("More options")
        self.button.hide()
        self.container.native.hide()
        self.button.toggled.connect(self.container.native.setVisible)
        self.usual: dict[Any, Any] = {}

    def add(self, field: Any) -> None:
        self.container.append(field)
        self.usual[field] = field.value
        self.button.show()

    @property
    def set_fields(self) -> list[Any]:
        return [
            field
            for field, usual in self.usual.items()
            if field.value != usual and not field.native.isHidden()
        ]

    def refresh(self) -> None:
        marked = self.set_fields
        for field in self.usual:
            if (label := label_of(field)).styleSheet() != (style := _MARK * (field in marked)):
                label.setStyleSheet(style)
        self.button.setText("More options" + f" ({len(marked)} set)" * bool(marked))
        self.button.setToolTip(", ".join(field.label for field in marked))
        self.button.setStyleSheet(f"QToolButton {{ background: none; {_MARK * bool(marked)} }}")
