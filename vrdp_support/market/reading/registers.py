"""Which columns of a table hold energy, and which tell its meters and registers apart."""

import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from .columns import listing
from .dates import plain_name, plain_text
from .layout import find_layout
from .numbers import is_number
from .roles import is_reactive, role_of
from .table import Table
from .units import has_unit, says_price

MAX_REGISTERS = 50
_NO_ENERGY = re.compile(
    r"status|qualit|flag|duration|length|temp|volt|spannung|freq|factor|percent|\bco2|humid"
    r"|\b(id|nr|no|number|serial|code|soc|current|weekday|week|kva|kvah)\b"
)
_OTHER_UNIT = re.compile(r"(^|[(\[])(°?[CF]|V|A|Hz|%|m3|m³|ft3|therms?|ccf|k?VAh?)([)\]]|$)")
# One site may have a meter number for each direction, so those name registers.
_SITE_KEY = re.compile(r"\b(nmi|customer|account|site|address|household|premises?)\b")


class Keys(NamedTuple):
    """The columns whose values tell the series of one table apart."""

    register: str | None
    meter: list[str]


class Register(NamedTuple):
    """The amounts in one column, of the rows with one label."""

    label: str
    column: str


def value_columns(table: Table, time: str | None = None) -> list[str]:
    """The columns of numbers that do not tell the time."""
    times = find_layout(table, time).columns
    return [name for name in table.cells if name not in times and table.holds(name, is_number)]


def stated_unit(table: Table, name: str) -> str:
    """The text that gives a column a unit of power or energy: its name, its units or a title."""
    units = " ".join(table.units(name).unique())
    return next(filter(has_unit, (name, units, table.title)), "")


def holds_energy(table: Table, name: str) -> bool:
    """Whether a column of numbers may hold active energy or power."""
    said = plain_name(name)
    if re.search(r"\bmax(imum)?\b", said):
        return False
    if f"unit of {name}" in table.cells:  # a register, whose own unit says more than its label
        own = " ".join(table.units(name).unique())
        if has_unit(own):
            return not (says_price(own) or is_reactive(name))
    # "Tariff 1" and "Usage at night rate" are registers, and "Tariff (p/kWh)" is not.
    register = has_unit(name) or role_of(name) == "load" or re.search(r"tariff? ?\d\b", said)
    if says_price(re.sub(r"(?i)tariff?|rate", "", name) if register else name):
        return False
    if has_unit(name):
        return True
    if _NO_ENERGY.search(said):
        return False
    units = table.units(name)[table.cells[name] != ""].unique()
    if any(map(has_unit, units)) and not is_reactive(name):
        return not all(map(says_price, units))
    return not any(is_reactive(label) or _OTHER_UNIT.search(label) for label in (name, *units))


def energy_columns(table: Table, time: str | None = None) -> list[str]:
    """The columns that may hold energy, without those that number a meter or a register."""
    names = [name for name in value_columns(table, time) if holds_energy(table, name)]
    return [name for name in names if not _is_code(table, name)] or names


def _is_code(table: Table, name: str) -> bool:
    """Whether a column holds whole numbers that name something and do not measure it."""
    if has_unit(name) or role_of(name) or not table.holds(name, str.isdigit):
        return False
    if table.cells[name].nunique() > MAX_REGISTERS:
        return False
    named = re.search(r"register|channel|meter|mpan|tari|type|direction", plain_name(name))
    return bool(named or _SITE_KEY.search(plain_name(name))) or len(table.sample(name)[0]) >= 8


def _register_amounts(table: Table, time: str | None) -> list[str]:
    """The columns that may hold the amounts, in a table with a row for each register."""
    names = energy_columns(table, time)
    return list(filter(has_unit, names)) or names


def series_keys(table: Table, time: str | None = None) -> Keys:
    """The columns that tell apart rows of one time, or that mark each row's direction."""
    layout = find_layout(table, time)
    amounts = _register_amounts(table, time)
    if not (amounts and layout.columns):
        return Keys(None, [])
    candidates = _label_columns(table, time)
    # Of columns that do the same work, the one that names roles says the most.
    candidates.sort(key=lambda name: not _names_roles(table, name))
    keys = _separating_columns(table, [*layout.columns, *layout.zones, *layout.flags], candidates)
    if len(amounts) > 1 and (not keys or any(map(role_of, amounts))):
        return Keys(None, keys)
    registers = [
        name
        for name in candidates
        if name in keys
        and not _SITE_KEY.search(plain_name(name))
        and table.cells[name].nunique() <= MAX_REGISTERS
    ]
    if not keys:
        registers = [
            name
            for name in candidates
            if _names_roles(table, name)
            and (table.cells[name].nunique() > 1 or not role_of(amounts[0]))
        ]
    register = next(iter(registers), None)
    return Keys(register, [name for name in keys if name != register])


def _separating_columns(table: Table, when: list[str], candidates: list[str]) -> list[str]:
    """A few of the candidates, which together tell apart the rows that have one time."""
    cells = table.cells
    few = len(cells) / 10  # such as the hour that repeats in autumn
    keys: list[str] = []
    repeats = cells.duplicated(when).sum()
    while candidates and repeats > few:
        left = {name: cells.duplicated([*when, *keys, name]).sum() for name in candidates}
        best = min(candidates, key=left.__getitem__)
        if repeats - left[best] <= few:
            break
        keys.append(best)
        repeats = left[best]
    return keys


def _names_roles(table: Table, name: str) -> bool:
    values = [value for value in table.cells[name].unique() if value]
    return 0 < len(values) <= MAX_REGISTERS and all(map(role_of, values))


def _label_columns(table: Table, time: str | None = None) -> list[str]:
    """The columns of text, or of whole numbers that are no amounts."""
    times = find_layout(table, time).columns
    amounts = _register_amounts(table, time)
    return [
        name
        for name in table.cells
        if name not in times + amounts
        and (not table.holds(name, is_number) or table.holds(name, str.isdigit))
    ]


def labels(table: Table) -> dict[str, str]:
    """The texts that could name a register, each with the column that holds it."""
    found: dict[str, str] = {}
    for name in _label_columns(table):
        texts = table.cells[name].unique()
        if len(texts) <= MAX_REGISTERS and not table.holds(name, is_number):
            found |= {plain_text(text): name for text in texts if text}
    if key := series_keys(table).register:
        found = {text: name for text, name in found.items() if name != key}
        found |= dict.fromkeys(registers_of(table, key), key)
    return found


def registers_of(table: Table, key: str, time: str | None = None) -> dict[str, Register]:
    """The registers that the column `key` tells apart, by name.

    Where a row has several amounts, a name is the label followed by the amount's column.
    """
    amounts = _register_amounts(table, time)
    registers = {}
    for label in map(plain_text, table.cells[key].unique()):
        name = label or f"rows without {key}"
        for column in amounts:
            suffix = f" {column}" if len(amounts) > 1 else ""
            registers[name + suffix] = Register(label, column)
    return registers


def widen(table: Table, key: str, wanted: list[str], time: str | None) -> Table:
    """The table with a column for each `wanted` register of the column `key`."""
    amounts = _register_amounts(table, time)
    registers = registers_of(table, key, time)
    if not registers.keys() >= set(wanted):
        raise ValueError(
            f"{table.name}: the registers need one column of amounts, and there are "
            f"{listing(amounts) or 'none'}; keep one"
        )
    layout = find_layout(table, time)
    cells = table.cells.assign(**{key: table.cells[key].map(plain_text)})
    cells = cells[cells[key].isin([registers[name].label for name in wanted])]
    stated = replace(table, cells=cells).units()
    # The second row of a register at one time is of the autumn's second hour, or another meter's.
    when = [cells[name] for name in (*layout.columns, *layout.zones, *layout.flags)]
    row = cells.groupby([*when, cells.groupby([*when, key]).cumcount()], sort=False).ngroup()
    rest = cells.drop(columns=[key, *amounts]).groupby(row)
    wide = rest.first().loc[:, rest.nunique().max() == 1]
    for name in wanted:
        label, source = registers[name]
        mine = cells[key] == label
        units = source if has_unit(source) else stated
        for heading, column in ((name, cells[source]), (f"unit of {name}", units)):
            part = pd.Series(column, cells.index, dtype=object)[mine].set_axis(row[mine])
            wide[heading] = part.reindex(wide.index, fill_value="")
    return replace(table, cells=wide.set_axis(cells.index[~row.duplicated()]))
