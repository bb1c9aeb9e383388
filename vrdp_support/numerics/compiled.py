"""Loops that Numba compiles. Where there is no Numba, as in a browser, they run as Python."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar

from ..common.interrupts import postponed_interrupt
from ..common.machine import tell_watcher

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0] + "."
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "nnan", "nsz"}}
#: For each module with compiled code, a digest of all that this code can depend on.
_DIGESTS: dict[str, str] = {}
#: Functions that Numba has yet to be told of. It is slow to import, and posing needs none of it.
_WAITING: list[tuple[Callable[..., Any], bool]] = []


def compiled(function: Function) -> Function:
    """Compile a function on its first call, and keep the result on disk if that can be done.

    The function must not return an array or a named tuple: the caller passes arrays for it to
    fill. Numba runs Python code to hand those back, and crashes if Ctrl-C interrupts that code.
    """
    try:
        with postponed_interrupt():
            from numba import extending, njit
    except ImportError:
        return function
    _announce_compiling()
    while _WAITING:
        helper, allocates = _WAITING.pop()
        extending.register_jitable(**_OPTIONS, _nrt=allocates)(helper)
    # Numba names its cache after the function, and watches no file but the function's own.
    function.__qualname__ += "_" + _digest(function.__module__)
    options = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        dispatcher = njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        dispatcher = njit(**options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as plain Python
        dispatcher._cache = _OptionalCache(dispatcher._cache)
        # LLVM calls back into Python, where an interrupt would be lost or would spoil the result.
        dispatcher.compile = postponed_interrupt()(dispatcher.compile)
    return dispatcher


class _OptionalCache:
    """Numba's cache on disk, such that a failure to read or write it only costs a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._cache.load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise any error
            self._empty()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._cache.save_overload(signature, result)
        except Exception:  # the index may now name a file that was not written
            self._empty()

    def _empty(self) -> None:
        with suppress(OSError):
            self._cache.flush()


def inner(function: Function, allocates: bool = True) -> Function:
    """Let compiled code further on call a function. Called from Python, it stays plain Python."""
    _digest(function.__module__)
    _WAITING.append((function, allocates))
    return function


def in_place(function: Function) -> Function:
    """As `inner`, for a function that makes no array. It is spared the counting of references."""
    return inner(function, allocates=False)


def _digest(name: str) -> str:
    """Cover a module's text and this one's, and the code, tuples and numbers that it imports."""
    if name not in _DIGESTS:
        module = sys.modules[name]
        parts: list[Any] = [Path(str(file)).read_bytes() for file in (module.__file__, __file__)]
        for key, value in vars(module).items():
            home = value.__name__ if isinstance(value, ModuleType) else None
            if isinstance(value, FunctionType) or hasattr(value, "py_func"):
                home = value.__module__
            parts.append(_DIGESTS.get(str(home)) or getattr(value, "_fields", None))
            if isinstance(value, int | float | tuple):
                parts.append((key, value))
        _DIGESTS[name] = hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
    return _DIGESTS[name]


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, start: Any) -> None:
            if not self.given and start.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
                self.given = True
                tell_watcher("Compiling the solver: about ten seconds, the first time only.")

        def on_end(self, end: Any) -> None:
            pass

    event.register("numba:compile", Notice())
