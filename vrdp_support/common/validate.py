"""Checks on user input. Every error names the key, the value and the remedy."""

import copy
import difflib
import enum
import numbers
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]

# Wide enough for any choice of units, while products of several such numbers still fit float64.
LARGEST = 1e60


class Required(enum.Enum):
    """The default of an argument that is usually required. It is treated like None.

    With None as the default, ``help()`` would suggest that the argument can always be left out.
    """

    UNLESS_REPEAT = "unless repeat=True"

    def __repr__(self) -> str:
        return f"<required {self.value}>"


def show(value: object) -> str:
    """Return a value as short text for a message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def number(
    key: str, value: Any, least: float = -LARGEST, most: float = LARGEST, *, positive: bool = False
) -> float:
    """Return `value` as a float in [least, most], and above zero if `positive`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise ValueError(f"{key} is {show(value)}; give a number.")
    result: Any = value
    if positive and result <= 0:
        raise ValueError(f"{key} is {show(value)}; give a number above 0.")
    if result < least:
        raise ValueError(f"{key} is {show(value)}; give a number of at least {least:g}.")
    if result > most:
        raise ValueError(f"{key} is {show(value)}; give a number of at most {most:g}.")
    return float(result)


def limit(key: str, value: Any) -> float | None:
    """Return `value` as a float of at least 0, or None if it is None or infinite."""
    if value is None or (isinstance(value, numbers.Real) and value == np.inf):
        return None
    return number(key, value, 0)


def whole(key: str, value: Any, least: int, most: int) -> int:
    """Return `value` as an integer in [least, most]."""
    integral = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not integral or not least <= int(value) <= most:
        raise ValueError(
            f"{key} is {show(value)}; give a whole number from {least:,} to the limit of {most:,}."
        )
    return int(value)


def indices(key: str, value: Any, count: int) -> Index:
    """Return `value` as an array of whole numbers from 0 to `count` − 1."""
    given = array(key, value)
    wrong = (given != np.floor(given)) | (given < 0) | (given >= count)
    if wrong.any():
        first = float(given[wrong][0])
        whole(key + _place(wrong), int(first) if first.is_integer() else first, 0, count - 1)
    return given.astype(np.intp)


def _place(mask: NDArray[np.bool_]) -> str:
    """Return the subscripts of the first true entry, such as "[2][0]"."""
    return "".join(f"[{i}]" for i in np.argwhere(mask)[0])


def array(key: str, value: Any, *, infinite: float | None = None) -> Array:
    """Return a read-only copy of `value` as floats, all finite or equal to `infinite`."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{key} has rows of different lengths; make them all equal.") from None
    if _holds_masked(value):
        raise ValueError(f"{key} holds a masked value, which is missing; fill it in with a number.")
    if given.dtype.kind not in "iuf" or _holds_bool(value):
        entries = np.asarray(value, dtype=object).ravel()
        for entry in entries:
            if isinstance(entry, bool | np.bool_) or not isinstance(entry, numbers.Real):
                raise ValueError(f"{key} holds {show(entry)}; give numbers only.")
            if isinstance(entry, int):
                number(key, entry)
    result = np.array(given, dtype=float)
    bad = ~(np.abs(result) <= LARGEST) & (infinite is None or result != infinite)
    if bad.any():
        raise ValueError(
            f"{key}{_place(bad)} is {result[bad][0]}; give a finite number, at most {LARGEST:g} "
            "in size."
        )
    result.flags.writeable = False
    return result


def _holds_masked(value: Any) -> bool:
    # NumPy would quietly use whatever number lies under the mask.
    if isinstance(value, list | tuple):
        return any(_holds_masked(entry) for entry in value if not isinstance(entry, int | float))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def floats(value: Any) -> Array:
    """Return what a user's function returned as floats, with NaN for a masked value."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value, dtype=float)


def _holds_bool(value: Any) -> bool:
    # NumPy would quietly read a stray `true` among numbers as 1.
    if isinstance(value, list | tuple):
        return any(map(_holds_bool, value))
    return isinstance(value, bool)


def table(
    key: str, value: Any, periods: int, states: int, *, infinite: float | None = None
) -> Array:
    """Spread a number, a list per period or a list of periods × states to (periods, states)."""
    given = array(key, value, infinite=infinite)
    if given.shape not in ((), (periods,), (periods, states)):
        raise ValueError(
            f"{key} has shape {given.shape}; give a number, a list of {periods} (one per period) "
            f"or {periods} lists of {states} (periods × states)."
        )
    return np.broadcast_to(given[:, None] if given.ndim == 1 else given, (periods, states))


def per_period(
    key: str,
    value: Any,
    periods: int,
    least: float = -LARGEST,
    most: float = LARGEST,
    *,
    positive: bool = False,
) -> Array:
    """Spread a number or a list per period to (periods,), with the limits of `number`."""
    given = array(key, value)
    if given.shape not in ((), (periods,)):
        raise ValueError(
            f"{key} has shape {given.shape}; give a number or a list of {periods} (one per period)."
        )
    for t in {given.argmin(), given.argmax()}:
        number(f"{key}[{t}]" if given.ndim else key, given.flat[t], least, most, positive=positive)
    return np.broadcast_to(given, (periods,))


def flag(key: str, value: Any) -> bool:
    """Return `value` if it is true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{key} is {show(value)}; give true or false.")
    return bool(value)


def final_price(value: Any, states: int, *, needed: bool) -> Array:
    """Return the price per state of what is left at the end, if the problem has an end."""
    if value is Required.UNLESS_REPEAT:
        value = None
    if value is None and needed:
        raise ValueError("final_price is missing; add it.")
    return per_state("final_price", 0.0 if value is None else value, states)


def per_state(key: str, value: Any, states: int) -> Array:
    """Spread a number or a list per state to (states,)."""
    given = array(key, value)
    if given.shape not in ((), (states,)):
        raise ValueError(
            f"{key} has shape {given.shape}; give a number or a list of {states} (one per state)."
        )
    return np.broadcast_to(given, (states,))


def suggestion(name: object, choices: Collection[str]) -> str:
    """Return a remedy for a name that is not among `choices`."""
    nearest = difflib.get_close_matches(str(name), list(map(str, choices)), n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of {_listed(choices)}."


def _listed(choices: Collection[str]) -> str:
    return ", ".join(map(str, list(choices)[:20])) + (", …" if len(choices) > 20 else "")


def keys(
    block: str, value: Any, allowed: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    """Return a block of keys and values, having refused unknown and missing keys."""
    prefix = f"{block}." if block else ""
    if not isinstance(value, Mapping):
        raise ValueError(f"{block} is {show(value)}; give keys and values: {_listed(allowed)}.")
    for name in value:
        if name not in allowed:
            raise ValueError(f"Unknown key {prefix}{name}; {suggestion(name, allowed)}")
    for name in required:
        if value.get(name) is None:
            raise ValueError(f"{prefix}{name} is missing; add it.")
    return dict(value)


def by_text(block: str, value: Any) -> Any:
    """Return a mapping with its names as text, having refused two that would then be one."""
    if not isinstance(value, Mapping):
        return value
    first: dict[str, Any] = {}
    for name in value:
        if first.setdefault(str(name), name) is not name:
            raise ValueError(
                f"{block} has both {first[str(name)]!r} and {name!r}, which a table or a file "
                "cannot tell apart; rename one."
            )
    return {text: value[name] for text, name in first.items()}


def first_place(mask: NDArray[np.bool_]) -> tuple[tuple[int, int], str]:
    """Return the first (period, state) at which `mask` holds, and the same in words."""
    t, z = (int(i) for i in np.argwhere(mask)[0])
    return (t, z), f"period {t}, state {z}"


def copied(value: Any) -> Any:
    """Return a copy of an argument, of the same type, that later edits of the original miss."""
    own = copy.deepcopy(dict(value) if isinstance(value, Mapping) else value)
    if isinstance(own, np.ndarray):
        own.flags.writeable = False
    return own


def keep_copies(instance: object, *names: str) -> None:
    """Replace checked arguments of a frozen dataclass by copies."""
    assign(instance, **{name: copied(getattr(instance, name)) for name in names})


def assign(instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass while it is being made."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
