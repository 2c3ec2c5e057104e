"""The one way in which widgets work off the GUI thread.

The thread touches nothing of Qt. It leaves calls in a queue, which a timer of the widget empties; so once a
run is cancelled or its widget is gone, nothing of it can arrive. napari's own workers lose some errors, and
cannot stop a plain function.
"""

import logging
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..algorithms.core import Diagnostic, InputError, sentence, watched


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
                with watched(task.on_stage):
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
    return sentence(error)
