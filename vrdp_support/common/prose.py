"""Markdown with gaps for recorded numbers, each written ⟦name⟧ or ⟦name:format⟧."""

import contextlib
import html
import re
from collections.abc import Mapping
from typing import Any

_GAP = re.compile(r"⟦([^:⟧]+):?([^⟧]*)⟧")
_MINUS_OF_ZERO = re.compile(r"(?<![^\s>])-(?=0(\.0+)?(%|e\+00)?(?![^\s<]))")


def gap(quote: str) -> str:
    """The gap for ``name`` or ``name:format``."""
    return f"⟦{quote}⟧"


def quoted(text: str) -> set[str]:
    """The names that the text has gaps for."""
    return {match[1] for match in _GAP.finditer(text)}


def filled(text: str, values: Mapping[str, Any]) -> str:
    """The text with the values in its gaps, and […] where there is none."""

    def fill(match: re.Match[str]) -> str:
        currency, name, style = match.groups()
        if name not in values:
            return f"{currency}[…]"
        return literal(with_currency(currency, _formatted(values[name], style)))

    return re.sub(f"(€?){_GAP.pattern}", fill, text)


def with_currency(currency: str, amount: str) -> str:
    """An amount after its currency's sign, if it has one. A minus sign goes before both."""
    if currency and amount.startswith("-"):
        return f"−{currency}{amount[1:]}"
    return currency + amount


def literal(text: str) -> str:
    """Text that stays text in a Markdown cell: no markup, HTML or mathematics comes of it."""
    safe = re.sub(r"[\\`*_\[\]|~#⟦]", lambda m: f"&#{ord(m[0])};", html.escape(text, quote=False))
    return " ".join(safe.split()).replace("$", "<span>&#36;</span>")


def unsigned_zeros(text: str) -> str:
    """Text or HTML in which no number reads -0.0, as a tiny negative one does when rounded."""
    return _MINUS_OF_ZERO.sub("", text)


def _formatted(value: Any, style: str) -> str:
    """As ``glue:text`` has it on the site, where the format's last letter gives the type."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return unsigned_zeros(format(int(value) if style.endswith("d") else value, style))
    return str(value)
