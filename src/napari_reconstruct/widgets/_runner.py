"""Background execution for all widgets, and the progress bar with the current stage and the time left.

The worker thread never touches Qt. It puts calls into a queue, which a timer of the widget empties, so nothing can
arrive after a run is cancelled or its widget is closed. napari's own workers are not used: they lose some errors,
and cannot stop a plain function.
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

_MIN_SECONDS = 1.5  # of work, before the time left is estimated
_MIN_PROGRESS = 0.02  # the fraction of the run over which a rate of progress is measured, at least
_UPDATE_SECONDS = 1.5  # between updates of the time left, so that it does not flicker
_RATE_WINDOW = 0.6  # the rate is taken from this latest fraction of the time, since stages differ in speed


class _CancelledError(Exception):
    """Raised in the worker thread at its next report of progress, to end a cancelled run."""


class Task:
    """The worker thread's handle on its run. Calling it reports progress, and raises once the run is cancelled."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self.stage = "Working"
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
    """Runs one function at a time on a worker thread. `on_change` gets its task, or None when there is no run."""

    _task: Task | None = None  # `abandon` may be called after Python has cleared the instance

    def __init__(
        self,
        parent: QObject,
        on_change: Callable[[Task | None], None],
        on_error: Callable[[Diagnostic], None],
    ) -> None:
        self._on_change = on_change
        self._on_error = on_error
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
                    task.post(finish, self._on_error, _log_and_describe(error))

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
            self._task.is_cancelled = True
            self._task = None

    def call_guarded(self, action: Callable[[], None]) -> None:
        """Call `action` on the GUI thread, and report its failure as that of a run."""
        try:
            action()
        except Exception as error:
            self._on_error(_log_and_describe(error))

    def _poll(self) -> None:
        if (task := self._task) is None:
            return self._timer.stop()
        self._on_change(task)
        while task is self._task and not task.calls.empty():
            self.call_guarded(task.calls.get())
        return None


def _log_and_describe(error: Exception) -> Diagnostic:
    if not isinstance(error, InputError | MemoryError):
        logging.getLogger(__package__).error("A run failed.", exc_info=error)
    return describe_error(error)


class TimeLeft:
    """Estimates the time left from the recent rate of progress. Time spent compiling does not count."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, float]] = []  # (seconds worked, fraction done)
        self._worked = 0.0
        self._last: float | None = None

    def at(self, now: float, fraction: float, is_compiling: bool) -> float | None:
        """Record the progress at time `now`, and return the seconds left, or None if it is too early to tell."""
        if not is_compiling and self._last is not None:
            self._worked += now - self._last
        self._last = now
        if not self._samples or self._worked - self._samples[-1][0] > max(0.1, self._worked / 200):
            self._samples.append((self._worked, fraction))
        if self._worked < _MIN_SECONDS:
            return None
        since = (1 - _RATE_WINDOW) * self._worked
        for then, before in reversed(self._samples):
            if then <= since and fraction - before >= _MIN_PROGRESS:
                return (1 - fraction) * (self._worked - then) / (fraction - before)
        return None


class ProgressLine(QWidget):
    """The progress bar, with the stage and the time left."""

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
        self._left = TimeLeft()
        self._time_text = ""
        self._updated_at = 0.0
        self.hide()

    def follow(self, task: Task | None) -> None:
        self.setVisible(task is not None)
        if task is None:
            self._left = TimeLeft()
            self._time_text = ""
            return
        now = time.monotonic()
        compiles = is_compiling()
        left = self._left.at(now, task.fraction, compiles)
        if left is not None and now - self._updated_at > _UPDATE_SECONDS:
            self._time_text = f": {duration_in_words(left)} left"
            self._updated_at = now
        self.label.setText(
            "Compiling (first use only)…" if compiles else task.stage + (self._time_text or "…")
        )
        self._bar.setValue(round(1000 * task.fraction))
