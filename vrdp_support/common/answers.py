"""Comparing a student's answer with the right one, in words that do not reveal the right one."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

NOT_PASSED = "The self-check does not pass."

#: A wrong answer within this share of the right one is called inaccurate.
_CLOSE = 0.01


class AnswerError(AssertionError):
    """An answer does not pass its self-check."""

    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows in place of a traceback, which would show the check's code."""
        return [f"{NOT_PASSED} {self}"]


def fault(given: Any, expected: ArrayLike, tolerance: ArrayLike) -> str | None:
    """Say what is wrong with an answer, as the rest of a sentence that starts with its name."""
    right = np.asarray(expected, dtype=float)
    allowed = np.asarray(tolerance, dtype=float)
    if np.isnan(right).any() or not np.all((allowed >= 0) & np.isfinite(allowed)):
        raise ValueError("compare needs expected values with no NaN, and a finite tolerance >= 0")

    answer = _as_numbers(given)
    if answer is None:
        return f"must be {_form(right)}, but it is {_kind(given)}."
    if right.ndim == 0 and answer.size == 1:
        answer = answer.reshape(())
    if answer.shape != right.shape:
        return _wrong_shape(answer, right)
    if np.isnan(answer).any():
        return "is or contains NaN (not a number). Look for 0/0, or the root of a negative number."

    wrong = _differs(answer, right, allowed)
    if not wrong.any():
        return None
    if not _differs(-answer, right, allowed).any():
        return "has the wrong sign."
    if answer.T.shape == right.shape and not _differs(answer.T, right, allowed).any():
        return "has its rows and columns exchanged."
    # Among entries that are only true or false, a reversal is a coincidence.
    has_order = right.ndim == 1 and len(np.unique(right)) > 2
    if has_order and not _differs(answer[::-1], right, allowed).any():
        return "is in reverse order."

    size = np.where(np.isfinite(right), abs(right), 0.0)
    close = not _differs(answer, right, allowed + _CLOSE * size).any()
    verdict = "is close, but not accurate enough" if close else "is wrong"
    if right.size > 1:
        verdict += f" in {wrong.sum()} of its {right.size} entries"
    return f"{verdict}.{_accuracy(allowed)}"


def _as_numbers(given: Any) -> Array | None:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):  # such as rows of different lengths
        return None
    if array.dtype.kind in "biuf":
        return array.astype(float)
    if array.dtype.kind == "O" and all(hasattr(entry, "__float__") for entry in array.flat):
        try:
            return array.astype(float)  # fractions, or a row of a table with mixed types
        except (TypeError, ValueError):
            return None
    return None


def _differs(answer: Array, right: Array, allowed: Array) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):  # the difference of two infinities
        return ~((answer == right) | (abs(answer - right) <= allowed))


def _form(array: Array) -> str:
    return "a single number" if array.ndim == 0 else f"an array of numbers with shape {array.shape}"


def _kind(given: Any) -> str:
    if given is None:
        return "None (a function with no `return` gives None)"
    if isinstance(given, str):
        return "text"
    if isinstance(given, list | tuple | np.ndarray):
        return "a sequence with other contents"
    return f"of the type {type(given).__name__}"


def _wrong_shape(answer: Array, right: Array) -> str:
    message = f"must be {_form(right)}, but it is {_form(answer)}."
    if answer.shape[::-1] == right.shape:
        message += " Are its rows and columns exchanged?"
    return message


def _accuracy(allowed: Array) -> str:
    """State the tolerance as a power of ten. Its digits could be those of the answer."""
    least = allowed.min()
    if least == 0:
        return ""
    power = 10.0 ** math.floor(math.log10(least) + 1e-9)
    return f" An error of up to {power:g} is accepted."
