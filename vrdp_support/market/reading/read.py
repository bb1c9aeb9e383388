"""`read_market`: from market exports to one table on a regular UTC index."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from . import audit
from .arguments import (
    Blank,
    Hints,
    Purpose,
    Question,
    Unassigned,
    answered,
    argument,
    blanks_in,
    parse_choice,
    parse_pairs,
    together,
)
from .choose import COLUMNS, Pick, choose_columns, passed_over, with_registers
from .columns import AMOUNTS, not_found, pick_rows
from .files import blame, read_sheets
from .join import Piece, describe_gaps, join
from .nem12 import is_nem12, nem12_tables
from .pieces import read_pieces, split_kind
from .proposal import propose
from .sums import fill_nights
from .table import Table, find_tables, unfold
from .units import parse_unit
from .zones import find_zone

Names = str | Sequence[str] | None


def read_market(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    forward_price: str | None = None,
    surplus_price: str | None = None,
    shortage_price: str | None = None,
    demand_forecast: str | None = None,
    demand_actual: str | None = None,
    export_price: str | None = None,
    load: Names = None,
    generation: Names = None,
    imported: Names = None,
    exported: Names = None,
    units: Mapping[str, str] | Sequence[str] | None = None,
    timezone: str | None = None,
    dayfirst: bool | str | None = None,
    stamps: str | None = None,
    where: Mapping[str, object] | Sequence[str] | None = None,
    time: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read one market export, or join several, as CSV or workbooks.

    Every option may be given as text, such as ``dayfirst="true"``, ``where="Area=DK1;Kind=Spot"``
    or ``units="load=kW"``. Empty text leaves it out.

    Parameters
    ----------
    path
        A file, or a sequence of files.
    forward_price
        The column that holds it, and likewise for `surplus_price`, `shortage_price`,
        `demand_forecast` and `demand_actual`. Give its name or a unique prefix, in any letter case.
        Write ``"FILE:COLUMN"`` to take it from the files whose names contain ``FILE``. Columns
        that bear these names, and a file's only price column, need no naming.
    export_price
        Likewise for a site behind a meter, whose `forward_price` is that of an import. This and
        the site's amounts are read only when named.
    load
        What the site used. Likewise `generation`, and what its meter counted as `imported` and
        `exported`. A list of names is added up, and a name may be a register's label.
    units
        The unit of any column argument, which overrules the file's: ``{"forward_price": "p/kWh",
        "load": "kW", "generation": "kWh"}``. An energy is that of one interval, and
        ``"kWh total"`` is a running total.
    timezone
        The zone of stamps that state none, such as ``"Europe/Berlin"`` or ``"UTC+10:00"``.
    dayfirst
        Whether 01/02/2024 is in February, where the dates do not show it.
    stamps
        ``"end"`` if a stamp marks the end of its interval, ``"start"`` if the start.
        ``"FILE:end"`` says so of one file.
    where
        The rows to keep, such as ``{"PriceArea": "DK1"}``.
    time
        The column with the time of delivery, where several could be or its name does not say so.
    decimal
        The decimal mark, ``"."`` or ``","``, where the numbers do not show it.

    Returns
    -------
    pandas.DataFrame
        A row per interval, indexed by its start in UTC. Prices are per MWh, the rest is in MW,
        and a missing value is NaN. ``attrs`` holds ``timezone`` (the local zone's name, or
        None), ``currency`` (such as "GBP", or None), ``units`` and ``sources`` (each column's
        unit in the file, and where it came from), ``gaps`` (the number of missing values in each
        column that has any) and ``notes`` (what the user should know, also issued as warnings).

    Raises
    ------
    ValueError
        If a file is faulty or ambiguous. The message names the cause and the remedy, for every
        argument that is needed.
    """
    prices = (forward_price, surplus_price, shortage_price)
    given = (*prices, demand_forecast, demand_actual, export_price, load, generation)
    options: dict[str, Any] = dict(zip(COLUMNS, (*given, imported, exported), strict=True))
    options |= {
        "time": time,
        "where": where,
        "timezone": timezone,
        "dayfirst": dayfirst,
        "stamps": stamps,
        "decimal": decimal,
        "units": units,
    }
    market = read_files(path, options, Purpose())
    for note in market.attrs["notes"]:
        warnings.warn(note, stacklevel=2)
    return market


def read_files(path: object, options: Mapping[str, Any], purpose: Purpose) -> pd.DataFrame:
    """`read_market` without its warnings, for a caller that knows the `purpose`."""
    options = _parsed(options)
    notes: list[str] = []
    tables = [table for one in _paths(path) for table in _tables(one, options["timezone"], notes)]
    # Each question gets a trial answer, so that one refusal can ask them all.
    questions: list[Question] = []
    guessed: set[str] = set()
    market = None
    while market is None:
        try:
            market = _read_or_propose(tables, options, purpose, list(notes), guessed)
        except ValueError as error:
            if not isinstance(error, Question) or not error.answer:
                if not questions:
                    raise ValueError(str(error)) from None
                if all(question.trial == question.answer for question in questions):
                    questions.append(Question(str(error)))  # no guess of ours has caused it
                break
            if any(error.answer == old.answer for old in questions):
                break  # a blank can be no trial
            questions.append(_with_open_units(error, questions))
            options = answered(options, error.trial)
            guessed |= error.trial.keys()
    if questions or market is None:
        refusal = together(questions)
        refusal.market = market
        raise refusal
    return market


def _parsed(options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, checked, with those that came as text converted."""
    timezone = str(options["timezone"]) if options["timezone"] else None
    find_zone(timezone or "UTC")
    return {
        **options,
        "where": parse_pairs("where", options["where"], {"Area": "DK1"}),
        "timezone": timezone,
        "dayfirst": parse_choice("dayfirst", options["dayfirst"], (True, False)),
        "decimal": parse_choice("decimal", options["decimal"], (".", ",")),
        "units": _units(parse_pairs("units", options["units"], {"load": "kW"})),
    }


def _with_open_units(question: Question, earlier: list[Question]) -> Question:
    """Leave a unit blank while its column is: the one that was tried need not be the user's."""
    open_roles = {role for old in earlier for role in AMOUNTS if blanks_in(old.answer.get(role))}
    units = question.answer.get("units", {})
    if not units.keys() & open_roles or blanks_in(units):
        return question
    return Question(str(question), question.trial, units=dict.fromkeys(units, Blank("UNIT total")))


def _read_or_propose(
    found: list[Table],
    options: dict[str, Any],
    purpose: Purpose,
    notes: list[str],
    guessed: set[str],
) -> pd.DataFrame:
    """The market, under options of which some may have been `guessed`."""
    names = _names({key: options[key] for key in (*COLUMNS, "time")})
    time = names.pop("time", [None])[0]
    hints = Hints(
        options["timezone"], options["dayfirst"], None, time, options["decimal"], options["units"]
    )
    if names.keys() & set(AMOUNTS):
        purpose = replace(purpose, home=True)
    long = [part for table in pick_rows(found, options["where"]) for part in unfold(table)]
    try:
        tables = with_registers(long, names, time)
        chosen = choose_columns(tables, names, time, purpose, wary=bool(guessed))
        pieces = _read_chosen(tables, chosen, hints, options["stamps"], notes)
        market, pieces = join(pieces, notes, clock_known="timezone" not in guessed)
        audit.check_directions(pieces, time)
        audit.check_sums(pieces)
    except Unassigned as doubt:
        if guessed & set(AMOUNTS):
            raise  # our own proposal has failed
        raise propose(doubt, long, names, hints) from None
    if purpose.home:
        unread = audit.unread_series(long, pieces, hints)
        files = [table.path.name for table in tables]
        for piece in pieces:
            own = _for_file(hints, options["stamps"], piece.table.path.name, files)
            audit.check_stamps(piece, unread, own)
        notes += audit.describe_unread(unread, pieces)
        notes += audit.describe_dropped_rows(found, options["where"], pieces, hints)
    notes += passed_over(long, chosen)
    _complete(market, pieces, hints.timezone, notes)
    return market


def _read_chosen(
    tables: list[Table], chosen: list[Pick], hints: Hints, stamps: object, notes: list[str]
) -> list[Piece]:
    if idle := [role for role in hints.units if all(role != choice.role for choice in chosen)]:
        raise ValueError(f"{idle[0]} has a unit but no column; name it with {argument(idle[0])}")
    pieces: list[Piece] = []
    files = [table.path.name for table in tables]
    for place, table in enumerate(tables):
        if mine := [choice for choice in chosen if choice.place == place]:
            remarks: list[str] = []
            own = _for_file(hints, stamps, table.path.name, files)
            with blame(table.name):
                pieces += read_pieces(table, mine, own, remarks)
            notes += [f"{table.name}: {remark}" for remark in remarks]
    return sorted(pieces, key=lambda piece: (COLUMNS.index(piece.role), piece.term))


def _complete(
    market: pd.DataFrame, pieces: list[Piece], timezone: str | None, notes: list[str]
) -> None:
    """Fill the market's nights, and set its `attrs`."""
    currencies = sorted({piece.unit.currency for piece in pieces if piece.unit.currency})
    if currencies[1:]:
        notes.append(f"prices in different currencies ({', '.join(currencies)}) were not converted")
    notes += fill_nights(market) + describe_gaps(market)
    zones = [str(find_zone(zone)) for zone in (timezone, *(p.zone for p in pieces)) if zone]
    stated = sorted(reversed(pieces), key=lambda piece: not piece.unit.name)  # None prevails
    market.attrs = {
        "timezone": min(zones, key=lambda zone: zone == "UTC", default=None),
        "currency": currencies[0] if len(currencies) == 1 else None,
        "units": {piece.role: piece.unit.name or None for piece in stated},
        "sources": {role: [p.source for p in pieces if p.role == role] for role in market},
        "gaps": {role: int(count) for role, count in market.isna().sum().items() if count},
        "notes": list(dict.fromkeys(notes)),
    }


def _for_file(hints: Hints, stamps: object, file: str, files: list[str]) -> Hints:
    """The hints, with what `stamps`, such as 'end' or 'a.csv:end;b.csv:start', says of a file."""
    for part in str(stamps or "").split(";"):
        label, _, which = part.strip().rpartition(":")
        fits = [label] if label in files else [f for f in files if label.casefold() in f.casefold()]
        if not fits:
            raise not_found(f"{argument('stamps', part)} names no file", label, files)
        if file in fits:
            hints = replace(hints, stamps=parse_choice("stamps", which, ("start", "end")))
    return replace(hints, scope=f"{stamps or ''};{file}:".lstrip(";") * (len(set(files)) > 1))


def _paths(path: object) -> list[Path]:
    paths: list[Any] = (
        list(path) if isinstance(path, Iterable) and not isinstance(path, str) else [path]
    )
    if (
        not paths
        or not all(isinstance(one, str | os.PathLike) for one in paths)
        or hasattr(path, "read")
        or isinstance(path, pd.DataFrame)
    ):
        raise ValueError(f"path={path!r:.80}: pass the path of a file, or a list of paths")
    return list(dict.fromkeys(Path(one).expanduser() for one in paths))


def _names(given: dict[str, Any]) -> dict[str, list[Any]]:
    names = {}
    for key, value in given.items():
        several = isinstance(value, list | tuple) and key in AMOUNTS
        names[key] = list(value) if several else [] if value in (None, "") else [value]
        if not all(isinstance(name, str) and name.strip() for name in names[key]):
            raise ValueError(f"{argument(key, value)}: pass the name of a column")
    return {key: some for key, some in names.items() if some}


def _units(given: dict[str, Any]) -> dict[str, str]:
    units = {role.replace("-", "_"): str(unit) for role, unit in given.items()}
    for role, unit in units.items():
        with blame(argument("units", {role: unit})):
            if role not in COLUMNS:
                raise not_found(f"{role!r} is no column argument", role, COLUMNS)
            parse_unit(split_kind(role, unit)[0], role.endswith("price"))
    return units


def _tables(path: Path, timezone: str | None, notes: list[str]) -> list[Table]:
    """The file's tables. A workbook may have other sheets, such as a cover or a legend."""
    tables, errors = [], []
    for sheet in read_sheets(path, notes):
        try:
            tables += (
                nem12_tables(sheet, timezone) if is_nem12(sheet) else find_tables(sheet, notes)
            )
        except ValueError as error:
            if sheet.name.lower().endswith(".csv]") and str(error).startswith("line"):
                raise ValueError(f"{sheet.name}: {error}") from None  # a faulty part of an archive
            errors.append((len(sheet.rows), f"{sheet.name}: {error}"))
    if not tables:
        raise ValueError(max(errors, default=(0, f"{path}: is empty; export it again"))[1])
    notes += [f"left out {error}" for rows, error in errors if rows >= 24]
    return tables
