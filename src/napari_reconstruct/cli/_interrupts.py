"""Ctrl-C, and a cluster's time limit, as a request to stop.

An exception raised at an arbitrary moment can be swallowed by a compiler's callback, or break a library's
locks. So the signal only sets a flag, and the work stops at its next report of progress. Work that makes
no report in time is cut off, after its unfinished files have been removed.
"""

import os
import queue
import signal
import sys
import threading
import time

from ..io import abandon_writes

STATUS = 130
MESSAGE = (
    "Interrupted. No unfinished file was left under its name; a stack into .zarr resumes when run again."
)

_PATIENCE = 2.0  # seconds
_SHOW_CURSOR = "\x1b[?25h\n"  # which a progress bar hides

_is_requested = False
_last_word = threading.Lock()


def listen() -> None:
    """Take over the signals. For a process of its own, on its main thread."""
    requests: queue.SimpleQueue[None] = queue.SimpleQueue()

    def request(*_: object) -> None:
        global _is_requested
        _is_requested = True
        requests.put(None)

    def cut_off() -> None:
        requests.get()
        time.sleep(_PATIENCE)
        abandon_writes()
        if _last_word.acquire(blocking=False):
            print(_SHOW_CURSOR * sys.stderr.isatty() + MESSAGE, file=sys.stderr, flush=True)
        os._exit(STATUS)

    threading.Thread(target=cut_off, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as a shell sets it for a job in the background
            signal.signal(number, request)


def check() -> None:
    """Stop here if the user has asked for it."""
    if _is_requested:
        raise KeyboardInterrupt


def announce() -> None:
    if not _is_requested or _last_word.acquire(blocking=False):
        print(MESSAGE, file=sys.stderr, flush=True)
