"""Text that several docstrings share, so that it is written once."""

import inspect
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented")


def with_shared_text(**texts: str) -> Callable[[Documented], Documented]:
    """Return a decorator that puts each text in place of its ``{name}`` in a docstring.

    The marker stands on a line of its own, level with the names of the parameters.
    """

    def fill_in(documented: Documented) -> Documented:
        if documented.__doc__ is None:  # python -OO removes docstrings
            return documented
        docstring = inspect.cleandoc(documented.__doc__)
        for name, text in texts.items():
            docstring = docstring.replace("{" + name + "}", text.strip())
        documented.__doc__ = docstring
        return documented

    return fill_in
