"""A parameter of a reader's own notebook, whose default may be any Python expression."""

import ast
import contextlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vrdp_support.common.parameter import Parameter
from vrdp_support.common.validate import show


@dataclass(frozen=True)
class Expression:
    """A default that only the notebook can evaluate, or that ``results.json`` cannot hold."""

    code: str

    def __repr__(self) -> str:
        return self.code


def default_of(node: ast.expr) -> Any:
    """The value on the right of an assignment."""
    with contextlib.suppress(ValueError, TypeError):
        value = ast.literal_eval(node)
        if _fits_json(list(value) if isinstance(value, tuple) else value):
            return value
    return Expression(ast.unparse(node))


class OwnParameter(Parameter):
    """Its default is only a guide to its type: an author may write 20 and mean any number."""

    def __post_init__(self) -> None:
        """Every default is allowed."""

    def convert(self, value: Any) -> Any:
        """Return a value, or command-line text, as the notebook will get it."""
        read = self._read(value) if isinstance(value, str) else value
        if isinstance(self.default, list | tuple) and read is not None:
            entries = list(read) if isinstance(read, list | tuple) else [read]
            self._require_storable(entries)
            return type(self.default)(map(self._located, entries))
        if isinstance(read, tuple):
            read = list(read)
        self._require_storable(read)
        if read is None:
            return None
        if isinstance(self.default, bool | int | float):
            is_fraction = isinstance(read, float) and not read.is_integer()
            if is_fraction and type(self.default) is int:
                return read
            return super().convert(value if isinstance(read, str) else read)
        if isinstance(self.default, dict) and not isinstance(read, dict):
            raise ValueError(
                f"{self.name} is {show(value)}; give a dict. Its default is {self.default!r}."
            )
        return self._located(read)

    def _read(self, text: str) -> Any:
        if isinstance(self.default, str):
            return text
        if not isinstance(self.default, list | tuple):
            return _literal(text)
        if self.is_file and Path(text).is_file():
            return text
        whole = _literal(text)
        if whole is None or (text.startswith(("[", "(")) and not isinstance(whole, str)):
            return whole
        entries = [entry.strip(" '\"") for entry in text.strip("[]()").split(",")]
        holds_text = self.is_file or any(isinstance(entry, str) for entry in self.default)
        return [entry if holds_text else _literal(entry) for entry in entries if entry]

    def _located(self, value: Any) -> Any:
        """Find a file from the current folder. Any other path is left to the notebook."""
        if self.is_file and isinstance(value, str) and Path(value).expanduser().is_file():
            return str(Path(value).expanduser().absolute())
        return value

    def _require_storable(self, value: Any) -> None:
        if not _fits_json(value):
            raise ValueError(
                f"{self.name} is {show(value)}; give a finite number, text, True, False or None, "
                "or lists and dicts of these. The keys of a dict must be text."
            )


def _literal(text: str) -> Any:
    """The value that text spells in JSON or in Python, or else the text itself."""
    for read in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, TypeError, SyntaxError):
            return read(text.strip())
    return text


def _fits_json(value: Any) -> bool:
    try:
        return json.loads(json.dumps(value, allow_nan=False)) == value
    except (ValueError, TypeError):
        return False
