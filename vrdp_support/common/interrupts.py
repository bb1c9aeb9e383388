"""Postponing Ctrl-C, for work that would be left broken if it stopped halfway."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def postponed_interrupt() -> Iterator[None]:
    """Let the block finish, and only then act on a Ctrl-C that arrived during it."""
    handler = signal.getsignal(signal.SIGINT)
    # Python acts on signals in the main thread only, and only if they have a Python handler.
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    arrived = []
    signal.signal(signal.SIGINT, lambda number, frame: arrived.append((number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if arrived:
            handler(*arrived[0])
