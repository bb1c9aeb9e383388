"""What a chapter says about a recorded value: its label, its unit, and whether it is a main one."""

from typing import Any


def description_entry(
    name: str, value: object, label: object, unit: object, main: object
) -> dict[str, Any]:
    """Check the arguments of ``chapter.record``, and return what is stored beside the value."""
    for argument, text in (("label", label), ("unit", unit)):
        if not isinstance(text, str):
            raise ValueError(f"record {name!r} got {argument}={text!r}: pass a string")
    if main not in (True, False):
        raise ValueError(f"record {name!r} got main={main!r}: pass True or False")
    if main and isinstance(value, str | bool):
        raise ValueError(f"record {name!r} got {value!r}: a main result must be a number")
    if not (label or unit or main):
        return {}
    return {"description": {"label": label, "unit": unit, "main": bool(main)}}
