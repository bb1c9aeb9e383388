"""Every series of energy in a meter's files, with its total."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from .arguments import Hints, Question
from .choose import Pick
from .energy import Energy
from .join import Piece
from .pieces import read_pieces
from .registers import (
    energy_columns,
    holds_energy,
    registers_of,
    series_keys,
    stated_unit,
    widen,
)
from .roles import role_of
from .table import Table

#: More meters than this are not measured one by one.
MAX_METERS = 8
_ABOUT_THE_CLOCK = {"timezone", "dayfirst", "stamps", "time"}
ColumnFilter = Callable[[Table, str], bool]


@dataclass(frozen=True, eq=False)
class Series:
    """A column or a register. It may run on through several tables, such as one for each year."""

    name: str  # what to pass for it
    column: str  # its name without a file's
    tables: list[Table]
    role: str | None  # what its name says that it is
    meter: dict[str, str]  # the rows that hold it, where a file has several meters
    source: str | None = None  # for a register, the column with its amounts
    pieces: list[Piece] = field(default_factory=list)
    energy: Energy | None = None
    fault: str = ""  # why it has no `energy`

    @property
    def has_unit(self) -> bool:
        return bool(stated_unit(self.tables[0], self.column))

    def describe(self) -> str:
        """Its name and its total, for a message."""
        rows = "".join(f" where {key} is {value!r}" for key, value in self.meter.items())
        if self.energy is None:
            total = f"total unknown ({self.fault})"
        elif self.has_unit:
            total = f"{self.energy.total:z,.3f} kWh"
        else:
            total = f"{self.energy.total:z,.3f} in no stated unit"
        return f"{self.name!r}{rows}: {total}"


def take_inventory(tables: list[Table], hints: Hints, wanted: ColumnFilter) -> list[Series]:
    """The series that hold any values, of those columns and registers that are `wanted`."""
    found: list[Series] = []
    for meter, table in _meters(tables, hints.time):
        mine = _series_of(table, meter, hints.time)
        names = [one.column for one in mine if wanted(one.tables[0], one.column)]
        # All are read, for a register that stands still is known only by its neighbours.
        if names:
            found += [one for one in _measured(mine, hints) if one.column in names]
    found = [one for one in found if one.energy is None or len(one.energy.kwh)]
    groups: dict[tuple, list[Series]] = {}
    for one in found:
        groups.setdefault((one.column, *one.meter.items()), []).append(one)
    return _with_roles_of_files([one for group in groups.values() for one in _joined(group)])


def _meters(tables: list[Table], time: str | None) -> Iterable[tuple[dict[str, str], Table]]:
    """A table for each meter, with the values that pick its rows."""
    nmis = {table.cells["NMI"].iloc[0] for table in tables if not table.local_clock}
    for table in tables:
        keys = series_keys(table, time).meter
        if not table.local_clock and len(nmis) > 1:
            keys = ["NMI"]
        if not keys:
            yield {}, table
            continue
        groups = list(table.cells.groupby(keys, sort=False))
        for values, cells in groups[:MAX_METERS]:
            yield dict(zip(keys, values, strict=True)), replace(table, cells=cells)


def _series_of(table: Table, meter: dict[str, str], time: str | None) -> list[Series]:
    key = series_keys(table, time).register
    if key is None:
        columns = [name for name in energy_columns(table, time) if name not in meter]
        return [Series(name, name, [table], role_of(name), meter) for name in columns]
    registers = registers_of(table, key, time)
    wide = widen(table, key, list(registers), time)
    return [
        Series(name, name, [wide], role_of(register.label), meter, source=register.column)
        for name, register in registers.items()
        if holds_energy(wide, name)
    ]


def _measured(series: list[Series], hints: Hints) -> list[Series]:
    """The series of one table, with their energy. Reading them together saves time."""
    results: dict[Series, Series] = {}
    # Without a unit, the total is that of the numbers as they stand.
    for stated, units in ((True, {}), (False, {"imported": "kWh"})):
        batch = [one for one in series if one.has_unit == stated]
        results |= zip(batch, _read_together(batch, replace(hints, units=units)), strict=True)
    return [results[one] for one in series]


def _read_together(batch: list[Series], hints: Hints) -> list[Series]:
    """Read series with a trial answer to each question that does not change their totals."""
    if not batch:
        return []
    picks = [Pick(0, "imported", term, one.column) for term, one in enumerate(batch)]
    try:
        pieces = read_pieces(batch[0].tables[0], picks, hints, [])
    except ValueError as error:
        if isinstance(error, Question) and _is_harmless(error, alone=len(batch) == 1):
            trial = replace(hints, **error.trial)
            if trial != hints:
                return _read_together(batch, trial)
        if len(batch) > 1:
            return [_read_together([one], hints)[0] for one in batch]
        return [replace(batch[0], fault=str(error).partition("; ")[0])]
    return [
        replace(one, pieces=[piece], energy=Energy.of([piece]))
        for one, piece in zip(batch, pieces, strict=True)
    ]


def _is_harmless(question: Question, alone: bool) -> bool:
    """Whether it is about the clock, or asks if a column is the running total that it seems."""
    if "units" in question.trial:
        return alone and question.trial == question.answer
    return bool(question.trial) and question.trial.keys() <= _ABOUT_THE_CLOCK


def _joined(namesakes: list[Series]) -> list[Series]:
    """Columns of one name, as the parts of one series or else each under its table's name."""
    if len(namesakes) == 1 or any(one.energy is None for one in namesakes):
        return [min(namesakes, key=lambda one: one.energy is not None)]
    energies = [one.energy for one in namesakes if one.energy]
    if any(_conflict(one, other) for one, other in combinations(energies, 2)):
        return [replace(one, name=_full_name(one, namesakes), role=None) for one in namesakes]
    pieces = [piece for one in namesakes for piece in one.pieces]
    tables = [table for one in namesakes for table in one.tables]
    return [replace(namesakes[0], tables=tables, pieces=pieces, energy=Energy.of(pieces))]


def _conflict(one: Energy, other: Energy) -> bool:
    """Whether two series cover some time together, and differ in it."""
    first = max(one.start[0], other.start[0])
    last = min(one.end[-1], other.end[-1])
    if first >= last:
        return False
    _, mine, theirs = np.intersect1d(one.start, other.start, return_indices=True)
    return len(mine) == 0 or not np.allclose(one.kwh[mine], other.kwh[theirs])


def _full_name(series: Series, namesakes: list[Series]) -> str:
    """FILE:COLUMN, with the file's folder if its name alone is not enough."""
    table = series.tables[0]
    names = [one.tables[0].name for one in namesakes]
    if names.count(table.name) > 1:
        return f"{table.path}:{series.column}"
    return f"{table.name}:{series.column}"


def _with_roles_of_files(series: list[Series]) -> list[Series]:
    """Where each series has a file or a sheet of its own, their names may tell them apart.

    One file's name says nothing: "export.csv" can hold anything.
    """
    tables = [one.tables[0] for one in series]
    roles = [role_of(_short_name(table)) for table in tables]
    own_tables = len({(table.path, table.name) for table in tables}) == len(series)
    if not own_tables or None in roles or len(set(roles)) < 2:
        return series
    return [replace(one, role=one.role or role) for one, role in zip(series, roles, strict=True)]


def _short_name(table: Table) -> str:
    """The name of the sheet, of the file in an archive, or of the file."""
    inner = re.search(r"\[([^\[\]]*)\]+$", table.name)
    return Path(inner[1] if inner else table.name).stem
