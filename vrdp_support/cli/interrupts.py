"""Making sure that one Ctrl-C ends a command, whatever library is running when it arrives."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_REPEAT_SECONDS = 0.5


@contextmanager
def ended_by_interrupt() -> Iterator[None]:
    """After a Ctrl-C, end the block with KeyboardInterrupt and with no other error.

    The interrupt can get lost: Python ignores it inside a destructor, and Sphinx reports it as a
    warning if it arrives during an import. So it is repeated until the block ends. It can also
    turn into another error, such as the ImportError of a compiled module.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # the caller has its own way to handle Ctrl-C
        return
    interrupt = _RepeatedInterrupt()
    try:
        interrupt.install()
        yield
    except Exception:
        if not interrupt.arrived:
            raise
    finally:
        interrupt.active = False
        interrupt.remove()
    if interrupt.arrived:
        raise KeyboardInterrupt


class _RepeatedInterrupt:
    """A handler of Ctrl-C, with a thread that triggers it again and again once it has run."""

    def __init__(self) -> None:
        self.arrived = False
        self.active = True
        self._removed = threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)
        self._usual_report = sys.unraisablehook

    def install(self) -> None:
        self._repeater.start()
        sys.unraisablehook = self._report_unless_interrupted
        signal.signal(signal.SIGINT, self._handle)

    def remove(self) -> None:
        self._removed.set()
        if self._repeater.is_alive():
            self._repeater.join()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = self._usual_report

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.arrived = True
        if self.active and not _cleaning_up():
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        while not self._removed.wait(_REPEAT_SECONDS):
            if self.arrived:
                _thread.interrupt_main()

    def _report_unless_interrupted(self, ignored: Any) -> None:
        """Python prints a traceback for an error in a destructor, as of a half-made object."""
        if not self.arrived:
            self._usual_report(ignored)


def _cleaning_up() -> bool:
    """Whether an earlier interrupt is being handled. A second one would cut that short."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
