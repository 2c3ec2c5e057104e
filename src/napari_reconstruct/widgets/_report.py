"""A widget's report: a headline, warnings with buttons for their remedies, and collapsible details."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.core import is_warning
from ..jobs import label_values

# A tint, so that the theme's text colour stays readable on dark and on light.
_TINTED = (
    "#tinted {{ border-left: 3px solid rgb({0}); background: rgba({0}, 60) }} QLabel {{ background: none }}"
)
_AMBER = "230, 159, 0"
_RED = "213, 60, 40"
_MAX_LABEL_LENGTH = 32  # characters on a button


class Action(NamedTuple):
    """A button. With `choices` it opens a menu of them."""

    label: str
    call: Callable[[], None]
    choices: Sequence["Action"] = ()

    def wrap_callbacks(self, wrap: Callable[[Callable[[], None]], Callable[[], None]]) -> "Action":
        """Return a copy in which `wrap` has been applied to every callback."""
        return Action(self.label, wrap(self.call), [choice.wrap_callbacks(wrap) for choice in self.choices])


class ReportLine(NamedTuple):
    """A line of the report. A warning is shown in amber; other text goes under Details, unless it has `actions`."""

    text: str
    actions: Sequence[Action] = ()


def fold_button(text: str) -> QToolButton:
    button = QToolButton(text=text, checkable=True, arrowType=Qt.ArrowType.RightArrow)
    button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.setStyleSheet("QToolButton { background: none }")
    button.toggled.connect(
        lambda is_open: button.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
    )
    return button


def action_button(action: Action) -> QPushButton:
    """Return an action's button. Its label may hold a layer's name, so & is escaped, which Qt takes for a shortcut."""
    label = (
        action.label
        if len(action.label) <= _MAX_LABEL_LENGTH
        else f"{action.label[: _MAX_LABEL_LENGTH - 1]}…"
    )
    button = QPushButton(label.replace("&", "&&"))
    if action.choices:
        button.setMenu(menu := QMenu(button))
        for choice in action.choices:
            menu.addAction(choice.label.replace("&", "&&")).triggered.connect(
                lambda _=False, of=choice: of.call()
            )
    else:
        button.clicked.connect(lambda *_: action.call())
    return button


class Report(QScrollArea):
    """As tall as its text, up to `max_height`; beyond that it scrolls."""

    def __init__(self) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Maximum)
        self.max_height = 300
        self.text = ""
        self.is_error = False
        self._is_unfolded = False
        self.hide()

    def set_content(
        self, headline: ReportLine, lines: Sequence[ReportLine] = (), is_error: bool = False
    ) -> None:
        warnings = [line for line in lines if is_warning(line.text)]
        offers = [line for line in lines if line.actions and line not in warnings]
        details = [line.text for line in lines if line not in warnings and line not in offers]
        self.text = "\n".join(
            [headline.text, *(label_values(line.text) for line in warnings + offers), *details]
        )
        self.is_error = is_error
        body = QWidget()
        layout = QVBoxLayout(body)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(_block(headline, _RED if is_error else None, is_bold=not is_error))
        for line in warnings + offers:
            layout.addWidget(_block(line, _AMBER if line in warnings else None))
        if details:
            button = fold_button("Details")
            label = _label("\n".join(details))
            layout.addWidget(button)
            layout.addWidget(label)
            label.setVisible(self._is_unfolded)
            button.setChecked(self._is_unfolded)
            button.toggled.connect(lambda is_open: self._unfold(label, is_open))
        layout.addStretch(1)
        if (old := self.takeWidget()) is not None:
            old.deleteLater()  # not at once: one of its buttons may have brought us here
        self.setWidget(body)
        self.setVisible(bool(headline.text))
        self.updateGeometry()

    def unfold(self) -> None:
        for button in self.widget().findChildren(QToolButton):
            button.setChecked(True)

    def sizeHint(self) -> QSize:
        body = self.widget()
        height = 0 if body is None else body.heightForWidth(self.viewport().width())
        return QSize(100, min(height + 2, self.max_height))

    def minimumSizeHint(self) -> QSize:
        return QSize(100, min(self.sizeHint().height(), 60))

    def resizeEvent(self, event: object) -> None:
        super().resizeEvent(event)
        self.updateGeometry()

    def _unfold(self, label: QLabel, is_open: bool) -> None:
        self._is_unfolded = is_open
        label.setVisible(is_open)
        self.widget().layout().invalidate()
        self.updateGeometry()


def _label(text: str) -> QLabel:
    # Qt breaks lines between words only, and a name can be one very long word.
    label = QLabel(re.sub(r"(\S{24})", "\\1\u200b", text), wordWrap=True, textFormat=Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(100)
    return label


def _block(line: ReportLine, colour: str | None, is_bold: bool = False) -> QFrame:
    block = QFrame(objectName="tinted")
    label = _label(line.text)
    layout = QVBoxLayout(block)
    layout.setContentsMargins(*((7, 3, 3, 3) if colour else (0, 0, 0, 0)))
    layout.setSpacing(3)
    block.setStyleSheet(_TINTED.format(colour) if colour else "")
    label.setStyleSheet("font-weight: bold" if is_bold else "")
    layout.addWidget(label)
    for start in range(0, len(line.actions), 2):
        buttons = QHBoxLayout()
        for action in line.actions[start : start + 2]:
            buttons.addWidget(action_button(action))
        buttons.addStretch(1)
        layout.addLayout(buttons)
    return block
