"""The parameters and results that a study shows: their labels, units and values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any, TypeGuard

from vrdp_support.common.parameter import Parameter

# A comment that starts with one of these words continues the name: `efficiency  # of charging`.
_CONTINUES_NAME = re.compile(r"(of|per|for|between|if|in) ")
# These comments list other values, or are meant for a tool.
_NO_DESCRIPTION = re.compile(r"""or |["'@]|(True|False|type|noqa|fmt|TODO)\b""")
# After the last comma, these words start a remark and not a unit.
_REMARK = re.compile(r"(an?|and|as|at|below|but|e\.g\.|from|if|not|or|see|the|which|with)\s")
_MOST_WORDS_IN_UNIT = 4

# Results share a scale only if each then fills this part of it. A daily saving and a daily bill
# have one unit, but on one scale both would look flat.
_LEAST_SHARE_OF_SCALE = 0.1


@dataclass(frozen=True)
class Quantity:
    """A parameter or a result, with its value in each run of the study."""

    name: str
    label: str
    unit: str
    values: Sequence[Any]

    @property
    def title(self) -> str:
        """The label and the unit, as on an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def numbers(self) -> list[float]:
        """The values that are finite numbers."""
        return [value for value in self.values if is_number(value)]

    @property
    def is_numeric(self) -> bool:
        return len(self.numbers) == len(self.values)

    @property
    def texts(self) -> list[str]:
        """A parameter's values as text, in which different values stay different."""
        return [_exact_text(value) for value in self.values]


def parameter_quantity(parameter: Parameter, values: Sequence[Any]) -> Quantity:
    """A parameter of the grid, described by its comment. Files go by name, if that is enough."""
    if parameter.is_file:
        names = [_file_names(value) for value in values]
        if len(set(map(repr, names))) == len(set(map(repr, values))):
            values = names
    label, unit = _read_comment(parameter.name, parameter.meaning)
    return Quantity(parameter.name, label, unit, values)


def _read_comment(name: str, comment: str) -> tuple[str, str]:
    """The label and the unit in a comment of the form ``meaning, unit; remark``."""
    label = comment.partition(";")[0].strip()
    if not label or _NO_DESCRIPTION.match(label):
        return name, ""
    if " " not in label:
        return name, label  # a single word, as in `width = 1.0  # m`
    unit = ""
    start, comma, end = label.rpartition(", ")
    if comma and len(end.split()) <= _MOST_WORDS_IN_UNIT and not _REMARK.match(end):
        label = start
        unit = end.removeprefix("in ")
    if _CONTINUES_NAME.match(label):
        label = f"{name.replace('_', ' ')} {label}"
    return label, unit


def comparable_groups(results: Sequence[Quantity]) -> list[list[Quantity]]:
    """The results in groups that have one unit and fit on one scale."""
    groups: list[list[Quantity]] = []
    for result in results:
        for group in groups:
            if result.unit and result.unit == group[0].unit and _fit_one_scale([*group, result]):
                group.append(result)
                break
        else:
            groups.append([result])
    return groups


def _fit_one_scale(results: Sequence[Quantity]) -> bool:
    if not all(result.numbers for result in results):
        return False
    whole = spread([number for result in results for number in result.numbers])
    varying = [spread(result.numbers) for result in results if spread(result.numbers) > 0]
    return all(own >= _LEAST_SHARE_OF_SCALE * whole for own in varying)


def spread(numbers: Sequence[float]) -> float:
    """The largest number less the smallest."""
    return max(numbers) - min(numbers)


def is_number(value: Any) -> TypeGuard[float]:
    """Whether a value is a finite number. True and False are not."""
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _file_names(value: Any) -> Any:
    if isinstance(value, list):
        return [_file_names(entry) for entry in value]
    return PureWindowsPath(value).name if isinstance(value, str) else value  # reads / and \ alike


def _exact_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_exact_text, value))
    if is_number(value):
        return repr(value).removesuffix(".0").replace("-", "\N{MINUS SIGN}")
    return str(value)
