"""One parameter of a chapter, and the conversion of a value to its type."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vrdp_support.common.validate import show

_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number, with a point for decimals",
    str: "text (in a file, put it in quotes)",
}


@dataclass(frozen=True)
class Parameter:
    """One line of a chapter's ``parameters`` cell. The default fixes the type."""

    name: str
    default: Any
    meaning: str = ""

    def __post_init__(self) -> None:
        if self._kind not in _WANTED:
            raise ValueError(
                f"The default of {self.name} is {show(self.default)}; "
                "give a number, text, True or False, or a list of one of these."
            )

    @property
    def is_file(self) -> bool:
        return self.name.endswith(("_file", "_files"))

    @property
    def _kind(self) -> type:
        if isinstance(self.default, list | tuple):
            kinds = {type(entry) for entry in self.default} or {str}
            return float if float in kinds else kinds.pop()
        return type(self.default)

    def convert(self, value: Any) -> Any:
        """Return a value, or command-line text, in this parameter's type; paths become absolute."""
        if not isinstance(self.default, list | tuple):
            return self._convert_one(value)
        if isinstance(value, str) and not (self.is_file and Path(value).is_file()):
            entries = (entry.strip(" '\"") for entry in value.strip("[]()").split(","))
            value = [entry for entry in entries if entry]
        return [
            self._convert_one(v) for v in (value if isinstance(value, list | tuple) else [value])
        ]

    def _convert_one(self, value: Any) -> Any:
        if self.is_file and value and isinstance(value, str | Path):
            path = Path(value).expanduser().absolute()
            if not path.is_file():
                raise ValueError(f"{self.name} is {str(value)!r}, but there is no file {path}.")
            return str(path)
        kind = self._kind
        read = _from_text(value) if isinstance(value, str) and kind is not str else value
        if kind in (int, float) and isinstance(read, int | float) and not isinstance(read, bool):
            if abs(read) < 1e300 and (kind is float or read == math.floor(read)):
                return kind(read)
        elif type(read) is kind:
            return read
        raise ValueError(
            f"{self.name} is {show(value)}; give {_WANTED[kind]}. Its default is {self.default!r}."
        )


def _from_text(text: str) -> Any:
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.strip().lower(), text)
