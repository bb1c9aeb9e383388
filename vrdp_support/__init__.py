"""Variables reduction in sequential resource allocation, after Hinz and Vargiolu (2020)."""

import ast
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .common.interrupts import postponed_interrupt

# __init__.pyi lists the names. Each is imported on first use, so that commands start at once.
_MODULES = {
    name.name: line.module
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, ast.ImportFrom)
    for name in line.names
}

__all__ = sorted(_MODULES)
__version__ = version("vrdp")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with postponed_interrupt():  # a library that is half imported cannot be imported again
        module = import_module(f".{_MODULES[name]}", __name__)
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
