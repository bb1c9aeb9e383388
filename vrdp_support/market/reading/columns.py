"""Matching the names that a user gives to columns and rows."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import replace

from .arguments import Blank, Question, Unassigned, argument
from .dates import plain_name, plain_text
from .table import Table

#: The columns of a site that may be sums, registers or running totals.
AMOUNTS = ("load", "generation", "imported", "exported")


def listing(names: Iterable[object], most: int = 25) -> str:
    """The distinct names, quoted, for a message."""
    quoted = [repr(str(name)[:80]) for name in dict.fromkeys(names)]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if quoted[most:] else "")


def _fold(name: str) -> str:
    return plain_text(name).casefold()


def match_name(wanted: str, names: Iterable[str], key: str) -> str | None:
    """The name that equals `wanted`, or else the only one that starts with it, in any case."""
    names = list(dict.fromkeys(names))
    if wanted in names:
        return wanted
    found = [name for name in names if _fold(name) == _fold(wanted)]
    found = found or [name for name in names if _fold(name).startswith(_fold(wanted))]
    if not found and (
        letters := plain_name(wanted).replace(" ", "")
    ):  # other accents or punctuation
        found = [name for name in names if plain_name(name).replace(" ", "") == letters]
        found = found or [name for name in names if plain_name(name).startswith(plain_name(wanted))]
    if len(found) > 1:
        fits = f"{argument(key, wanted)} fits {listing(found)}"
        if key in AMOUNTS:
            raise Unassigned(fits, key)
        fits += "; pass one of them"
        if key == "where":
            raise ValueError(fits)
        raise Question(fits, {key: found[0]}, **{key: Blank("COLUMN")})
    return found[0] if found else None


def not_found(what: str, wanted: str, names: Iterable[str]) -> ValueError:
    """The error for a name that matches nothing: the nearest, and the choices."""
    names = list(dict.fromkeys(names))
    near = difflib.get_close_matches(wanted, names[:5000], 1)
    hint = f"did you mean {near[0]!r}? The" if near else "the"
    return ValueError(f"{what}; {hint} choices are {listing(names)}")


def pick_rows(tables: list[Table], where: Mapping[str, object]) -> list[Table]:
    """Keep the rows that `where` asks for, in the tables that have its columns."""
    for key, value in where.items():
        wanted, kept, seen = str(value), [], []
        columns = [match_name(key, table.cells, "where") for table in tables]
        if not any(columns):
            names = (name for table in tables for name in table.cells)
            raise not_found(f"where: there is no column {key!r}", key, names)
        for table, column in zip(tables, columns, strict=True):
            if column is None:
                kept.append(table)
                continue
            cells = list(table.cells[column].unique())
            same = [wanted] if wanted in cells else [c for c in cells if _fold(c) == _fold(wanted)]
            if same:
                kept.append(replace(table, cells=table.cells[table.cells[column].isin(same)]))
            seen += cells
        if _fold(wanted) not in map(_fold, seen):
            raise not_found(f"where: no row has {key!r} equal to {wanted!r}", wanted, seen)
        tables = kept
    return tables
