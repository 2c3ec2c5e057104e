"""The one way in which widgets work off the GUI thread, and its progress bar with the stage and the time left.

The thread touches nothing of Qt. It leaves calls in a queue, which a timer of the widget empties; so once a
run is cancelled or its widget is gone, nothing of it can arrive. napari's own workers lose some errors, and
cannot stop a plain function.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtWidgets import QLabel, QProgressBar, QSizePolicy, QVBoxLayout, QWidget

from ..algorithms.core import (
    Diagnostic,
    InputError,
    describe_error,
    duration_in_words,
    is_compiling,
    watch_stages,
)

_LEAST_SECONDS, _LEAST_GAIN = 1.5, 0.02  # of work seen, before its pace means anything
_CALM = 1.5  # seconds for which an estimate stands
_MEMORY = 0.6  # the latest share of the run that the pace is taken from, since stages differ in theirs


class _CancelledError(Exception):
    pass


class Task:
    """What the work sees of its run. It is the progress callback."""

    def __init__(self) -> None:
        self.fraction, self.stage = 0.0, "Working"
        self.is_cancelled = False
        self.calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def __call__(self, fraction: float) -> None:
        if self.is_cancelled or not threading.main_thread().is_alive():
            raise _CancelledError
        self.fraction = fraction

    def on_stage(self, stage: str, _: float) -> None:
        self.stage = stage

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        """Have the GUI thread call `function`, unless the run is cancelled first."""
        self.calls.put(partial(function, *arguments))


class Runner:
    """Runs one piece of work at a time. `on_change` gets its task, or None when there is no run."""

    _task: Task | None = None  # `abandon` may be called after Python has cleared the instance

    def __init__(
        self,
        parent: QObject,
        on_change: Callable[[Task | None], None],
        on_error: Callable[[Diagnostic], None],
    ) -> None:
        self._on_change, self._on_error = on_change, on_error
        self._timer = QTimer(parent)
        self._timer.setInterval(5)
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        return self._task is not None

    def start(self, work: Callable[[Task], Any], done: Callable[[Any], None]) -> None:
        """Cancel any run, call `work` on a new thread, and give its value to `done` on the GUI thread."""
        self.abandon()
        task = self._task = Task()

        def finish(then: Callable[[Any], None], value: Any) -> None:
            self.cancel()
            then(value)

        def run() -> None:
            try:
                with watch_stages(task.on_stage):
                    task.post(finish, done, work(task))
            except Exception as error:
                if not task.is_cancelled and not isinstance(error, _CancelledError):
                    task.post(finish, self._on_error, _explained(error))

        threading.Thread(target=run, name="napari-reconstruct").start()
        self._on_change(task)
        self._timer.start()

    def cancel(self) -> None:
        """Free the widget at once. The thread ends at its next report of progress."""
        self.abandon()
        self._timer.stop()
        self._on_change(None)

    def abandon(self) -> None:
        """Cancel without touching Qt, which may be gone."""
        if self._task is not None:
            self._task.is_cancelled, self._task = True, None

    def guarded(self, action: Callable[[], None]) -> None:
        """Call `action` on the GUI thread, and report its failure as that of a run."""
        try:
            action()
        except Exception as error:
            self._on_error(_explained(error))

    def _poll(self) -> None:
        if (task := self._task) is None:
            return self._timer.stop()
        self._on_change(task)
        while task is self._task and not task.calls.empty():
            self.guarded(task.calls.get())
        return None


def _explained(error: Exception) -> Diagnostic:
    if not isinstance(error, InputError | MemoryError):
        logging.getLogger(__package__).error("A run failed.", exc_info=error)
    return describe_error(error)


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
        self.label.setText("Compiling (first use only)…" if compiles else task.stage + (self._words or "…"))
        self._bar.setValue(round(1000 * task.fraction))
