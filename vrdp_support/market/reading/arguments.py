"""What the user says about the files, and how a message names it.

A message writes an argument as the user would: in a call, as a flag, or as a chapter's parameter.
"""

import json
import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

#: A function that writes an argument from its name and its value. The value ``...`` is left out.
Spelling = Callable[[str, object], str]

_SPELLING: ContextVar[Spelling | None] = ContextVar("spelling", default=None)


@dataclass(frozen=True)
class Hints:
    """The arguments of `read_market` that say how to read a table."""

    timezone: str | None
    dayfirst: bool | None
    stamps: str | None
    time: str | None
    decimal: str | None
    units: Mapping[str, str]
    scope: str = ""  # what to put before a value of `stamps`, so that it is for this file alone
    meter: bool = False  # whether a site's amounts are read from the table


@dataclass(frozen=True)
class Purpose:
    """What the caller knows beyond the files and the arguments."""

    home: bool = False  # whether something shows that the battery is a home's
    tariff: bool = False  # whether a tariff stands in for the column of prices


class Blank(str):
    """A value that only the user knows. Its last word in capitals is to be filled in."""


class Question(ValueError):
    """A refusal that arguments settle. `answer` has them, with a `Blank` for what is unknown.

    `trial` stands in for the answer, so that reading can go on and find what else is needed.
    """

    #: What the trials read, if they got so far. It is good for nothing but further questions.
    market: Any = None
    parts: Sequence[str] = ()

    def __init__(self, text: str, trial: Mapping[str, Any] | None = None, **answer: Any) -> None:
        super().__init__(text)
        self.answer, self.trial = answer, trial or answer


class Unassigned(Question):
    """A refusal that the right choice of a site's amounts settles. `role` has the wrong ones."""

    def __init__(self, text: str, role: str | None = None) -> None:
        super().__init__(text)
        self.role = role


def blanks_in(value: object) -> list[str]:
    """The words to fill in, anywhere in an argument or a mapping of arguments."""
    if isinstance(value, Blank):
        return re.findall("[A-Z]+", value)[-1:]
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list):
        return sorted({word for part in value for word in blanks_in(part)})
    return []


def answered(options: Mapping[str, Any], answer: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments with an answer put in. A column that it takes away loses its unit."""
    merged = {**options, **answer}
    for key in ("units", "where"):
        pairs = {**options.get(key, {}), **answer.get(key, {})}
        merged[key] = {name: value for name, value in pairs.items() if answer.get(name, True)}
    return merged


def together(questions: list[Question]) -> Question:
    """One refusal that asks them all."""
    texts = [text for question in questions for text in question.parts or [str(question)]]
    listed = "\n- ".join([f"{len(texts)} things are needed:", *texts])
    answer = reduce(answered, (question.answer for question in questions))
    refusal = Question(listed if texts[1:] else texts[0], **answer)
    refusal.parts = texts
    return refusal


def as_flags() -> AbstractContextManager[None]:
    """Within this block, errors and notes name arguments as the command line does."""
    return _spelling(_as_flag)


@contextmanager
def as_parameters(options: Iterable[str], renamed: Mapping[str, str]) -> Iterator[None]:
    """Within this block, errors and notes name arguments as a chapter's text parameters.

    `options` names the arguments of `read_market` that parameters set. Such a parameter has the
    name of its argument, unless `renamed` gives another.

    Notebooks that users have stored import this function from this module, so it must stay here.
    """
    parameters = {name: renamed.get(name, name) for name in options}
    try:
        with _spelling(partial(_as_parameter, parameters)):
            yield
    except Question as question:
        raise ValueError(f"Change the chapter's parameters, and run again.\n{question}") from None


def argument(name: str, value: object = ...) -> str:
    """An argument, with or without a value, as the user would type it."""
    spell = _SPELLING.get() or _as_keyword
    return spell(name, value)


@contextmanager
def _spelling(spell: Spelling) -> Iterator[None]:
    token = _SPELLING.set(spell)
    try:
        yield
    finally:
        _SPELLING.reset(token)


def _as_keyword(name: str, value: object) -> str:
    return f"{name}=" if value is ... else f"{name}={value!r}"


def _as_parameter(parameters: Mapping[str, str], name: str, value: object) -> str:
    if name not in parameters:
        return f"{_as_keyword(name, value)} (in the call of vr.read_market)"
    if value is ...:
        return parameters[name]
    if isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, Mapping):
        text = ";".join(f"{key}={entry}" for key, entry in value.items())
    elif isinstance(value, list):
        text = ";".join(map(str, value))
    else:
        text = str(value)
    return f"{parameters[name]} = {json.dumps(text, ensure_ascii=False)}"


def _as_flag(name: str, value: object) -> str:
    flag = name.replace("_", "-")
    if value is ... or isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    values = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else value
    texts = map(str, values if isinstance(values, list) else [values])
    return " ".join(f"--{flag}{'=' if one[:1] == '-' else ' '}{quote(one)}" for one in texts)


def quote(text: str) -> str:
    """Text as one word of a command. Windows knows only double quotes."""
    if os.name != "nt":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w./:\\-]+", text) else '"' + text.replace('"', '""') + '"'


def parse_choice(name: str, value: object, choices: tuple[Any, Any]) -> Any:
    """One of two choices, given as itself or as text. None if it is left out or empty."""
    if value is None or value == "":
        return None
    for choice in choices:
        if value == choice or str(value).strip().lower() == str(choice).lower():
            return choice
    options = " or ".join(argument(name, choice) for choice in choices)
    raise ValueError(f"{argument(name, value)}: pass {options}")


def parse_pairs(name: str, value: Any, example: Mapping[str, str]) -> dict[str, Any]:
    """A mapping, given as itself, as the text 'a=1;b=2', or as a list of texts such as 'a=1'."""
    parts = value.split(";") if isinstance(value, str) else [] if value is None else value
    if isinstance(parts, Mapping) and all(isinstance(key, str) and key for key in parts):
        return dict(parts)
    if isinstance(parts, list | tuple):
        texts = [str(part) for part in parts if str(part).strip()]
        pairs = {k.strip(): v.strip() for k, sign, v in (t.partition("=") for t in texts) if sign}
        if len(pairs) == len(texts) and "" not in pairs:
            return pairs
    raise ValueError(
        f"{name} is {value!r}; give each name once, with its value, as in {argument(name, example)}"
    )
