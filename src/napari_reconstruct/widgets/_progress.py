"""The progress bar, with the stage and the time left."""

import time

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QProgressBar, QSizePolicy, QVBoxLayout, QWidget

from ..algorithms.core import duration_in_words, is_compiling
from ._runner import Task

_LEAST_SECONDS, _LEAST_GAIN = 1.5, 0.02  # of work seen, before its pace means anything
_CALM = 1.5  # seconds for which an estimate stands
_MEMORY = 0.6  # the latest share of the run that the pace is taken from, since stages differ in theirs


class TimeLeft:
    """Goes by the recent pace. Compiling is a wait of its own, which says nothing about the rest."""

    def __init__(self) -> None:
        self._seen: list[tuple[float, float]] = []
        self._worked = 0.0
        self._last: float | None = None

    def at(self, now: float, fraction: float, is_compiling: bool) -> float | None:
        self._worked += 0.0 if is_compiling or self._last is None else now - self._last
        self._last = now
        if not self._seen or self._worked - self._seen[-1][0] > max(0.1, self._worked / 200):
            self._seen.append((self._worked, fraction))
        if self._worked < _LEAST_SECONDS:
            return None
        since = (1 - _MEMORY) * self._worked
        for then, before in reversed(self._seen):
            if then <= since and fraction - before >= _LEAST_GAIN:
                return (1 - fraction) * (self._worked - then) / (fraction - before)
        return None


class ProgressLine(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.label = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._bar = QProgressBar(maximum=1000, textVisible=False, maximumHeight=8)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.label)
        layout.addWidget(self._bar)
        self._left, self._words, self._since = TimeLeft(), "", 0.0
        self.hide()

    def follow(self, task: Task | None) -> None:
        self.setVisible(task is not None)
        if task is None:
            self._left, self._words = TimeLeft(), ""
            return
        now, compiles = time.monotonic(), is_compiling()
        if (left := self._left.at(now, task.fraction, compiles)) is not None and now - self._since > _CALM:
            self._words, self._since = f": {duration_in_words(left)} left", now
        self.label.setText(
            "Compiling, for the first use only…" if compiles else task.stage + (self._words or "…")
        )
        self._bar.setValue(round(1000 * task.fraction))
