"""``vrdp backtest``: from market exports to a table of what a battery would have earned."""

from __future__ import annotations

import argparse
import io
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..market.result import Backtest
    from ..models.battery.battery import Battery

OUTPUTS = ("schedule.csv", "summary.csv", "backtest.png")
EXAMPLES = {
    "ENERGY": "an energy such as 13.5kWh, or a bare number of MWh",
    "POWER": "a power such as 5kW, or a bare number of MW",
    "PRICE": "a price such as 2p/kWh or 0.02EUR/kWh, or a bare number per MWh",
    "SHARE": "a number from 0 to 1",
}
BATTERY = {
    "capacity": ("ENERGY", "energy that the battery holds (default 20 MWh)"),
    "power": ("POWER", "limit on both flows (default: half the capacity)"),
    "charge_power": ("POWER", "limit on charging alone"),
    "discharge_power": ("POWER", "limit on discharging alone"),
    "efficiency": ("SHARE", "efficiency each way (default 0.95)"),
    "charge_efficiency": ("SHARE", "efficiency of charging alone"),
    "discharge_efficiency": ("SHARE", "efficiency of discharging alone"),
    "wear_cost": ("PRICE", "cost of the energy delivered (default 0)"),
    "min_charge": ("SHARE", "bottom of the charge window (default 0)"),
    "max_charge": ("SHARE", "top of the charge window (default 1)"),
    "final_charge": ("SHARE", "least charge at the end"),
    "self_discharge": ("SHARE", "of the charge, lost in an hour (default 0)"),
}
METER = {
    "import_limit": ("POWER", "the most that the connection can bring in"),
    "export_limit": ("POWER", "the most that it can send out; 0 forbids exports"),
    "import_fee": ("PRICE", "added to the import price"),
    "export_fee": ("PRICE", "taken off the export price"),
}
TARIFFS = {
    "import_tariff": ("RATES", "0.25EUR/kWh, or '9p/kWh from 00:30, 27p/kWh from 05:30'"),
    "export_tariff": ("RATES", "likewise; each stands in for a column of prices"),
}
SITE = {
    "export_price": ("COLUMN", "what an export earns (default: the import price)"),
}
AMOUNTS = {
    "imported": "what the meter counted in: a column or a register; repeat to add several up",
    "exported": "what it counted out",
    "load": "in place of those two: all that the site uses",
    "generation": "and what its panels or turbines could make",
}
READER = {
    "forward_price": ("COLUMN", "the price that the battery trades at, or that an import costs"),
    "surplus_price": ("COLUMN", "the balancing price for a surplus"),
    "shortage_price": ("COLUMN", "the balancing price for a shortage"),
    "demand_forecast": ("COLUMN", "the forecast of demand"),
    "demand_actual": ("COLUMN", "the demand that came true"),
    "time": ("COLUMN", "the time of delivery, where several columns could be"),
    "timezone": ("ZONE", "the market's local time, such as Europe/Berlin"),
    "stamps": ("start|end", "which end of its interval a stamp marks; FILE:end for one file"),
    "decimal": ("MARK", "the decimal mark, . or ,"),
}


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "backtest",
        help="what a battery would have earned on market files",
        description="Read market exports, and compare five ways to run a battery on them. "
        "Sizes and prices may carry units, as in 13.5kWh, 5kW and 2p/kWh; bare numbers are MWh, "
        "MW and per MWh.",
    )
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="CSV or xlsx")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("backtest"),
        metavar="DIR",
        help="folder for schedule.csv, summary.csv and backtest.png (default: backtest)",
    )
    group = parser.add_argument_group("battery")
    for name, (metavar, text) in BATTERY.items():
        group.add_argument(_flag(name), metavar=metavar, help=text)
    group.add_argument("--initial-charge", type=float, metavar="SHARE", help="default: empty")
    group.add_argument("--battery-cost", metavar="MONEY", help="its price, for years to pay back")
    group = parser.add_argument_group("behind a meter")
    for name, text in AMOUNTS.items():
        group.add_argument(_flag(name), action="append", metavar="NAME", help=text)
    for name, (metavar, text) in (SITE | TARIFFS | METER).items():
        group.add_argument(_flag(name), metavar=metavar, help=text)
    group = parser.add_argument_group("backtest")
    group.add_argument(
        "--start", metavar="DATE", help="such as 2021-01-01; UTC unless it has an offset"
    )
    group.add_argument("--end", metavar="DATE", help="the first moment left out")
    group.add_argument(
        "--timing",
        choices=["current", "day-ahead", "tariff"],
        help="a policy knows the current price (the default for a file's prices), tomorrow's "
        "from 13:00, or every price",
    )
    group.add_argument(
        "--replan-hours", type=float, default=0.25, metavar="H", help="between plans (default 0.25)"
    )
    group.add_argument(
        "--states", type=int, default=5, metavar="N", help="states of the chain (default 5)"
    )
    group = parser.add_argument_group("reading (needed only where a file is ambiguous)")
    for name, (metavar, text) in READER.items():
        group.add_argument(_flag(name), metavar=metavar, help=text)
    group.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2024 is in February"
    )
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; may be repeated",
    )
    group.add_argument(
        "--units",
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="such as load=kW, 'imported=kWh total' or forward_price=p/kWh; may be repeated",
    )
    parser.set_defaults(handler=partial(_run, parser))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _run(parser: argparse.ArgumentParser, args: argparse.Namespace) -> int:
    from ..common.files import require_writable
    from ..market.backtest.notes import yearly
    from ..market.backtest.replay import backtest
    from ..market.reading.arguments import as_flags
    from ..models.battery.battery import Battery
    from ..models.site import Meter
    from .questions import read_or_ask

    sizes, unit, currencies = _sizes(args)
    price = re.fullmatch(r"[^\d.-]*(\d+(\.\d\d?)?) ?[^\d.,k]*", args.battery_cost or "0")
    if not price:
        raise ValueError(f"--battery-cost is {args.battery_cost!r}; give a sum such as 6000.")
    limits = {name: sizes.pop(name) for name in METER if name in sizes}
    capacity = sizes.setdefault("capacity", 20.0)
    for name, default in (("power", capacity / 2), ("efficiency", 0.95)):
        both = sizes.pop(name, default)
        sizes = {f"charge_{name}": both, f"discharge_{name}": both} | sizes
    battery, meter = Battery(**sizes), Meter(**limits) if limits else None
    require_writable(args.out)
    for name in OUTPUTS:
        if any((args.out / name).resolve() == file.resolve() for file in args.files):
            raise ValueError(f"{args.out / name} is an input file; choose another --out.")
    defaults = vars(parser.parse_args(["FILE"]))
    with as_flags():
        given = {
            name: value for name, value in vars(args).items() if value != defaults.get(name, value)
        }
        names = [*TARIFFS, "start", "end", "timing", "initial_charge", "replan_hours", "states"]
        options = {name: getattr(args, name) for name in names}
        reading = [*READER, *SITE, *AMOUNTS, "dayfirst"]
        market = read_or_ask(args.files, given, reading, options, battery, unit)
        result = backtest(market, battery, meter=meter, unit=unit, progress=True, **options)
    print(f"{result}\n\nBattery: {_describe(battery, unit)}")
    for role, sources in market.attrs["sources"].items():
        print(f"{role}: {', '.join(sources)}")
    for note in market.attrs["notes"]:
        print(f"Note: {note}")
    if result.currency and result.currency.isupper() and currencies - {result.currency}:
        print(f"Note: A fee or the wear cost is not in {result.currency}, and was not converted.")
    print(yearly(result, float(price[1])), end="")
    _save(result, args.out)
    print(f"\nWrote {', '.join(OUTPUTS)} in {args.out}; the tables are in MWh and per MWh.")
    return 0


def _sizes(args: argparse.Namespace) -> tuple[dict[str, Any], str, set[str]]:
    """Return the numbers given, in MWh and MW; the capacity's unit; and any currencies named."""
    from ..market.reading.units import parse_unit
    from ..market.result import ENERGY_UNITS

    sizes, shown, currencies = {}, "MWh", set()
    for name, (kind, _) in (BATTERY | METER).items():
        if (text := getattr(args, name)) is None:
            continue
        try:
            sizes[name] = float(text)
            continue
        except ValueError:
            parts = re.fullmatch(r"([^\d.-]*)(-?\d*\.?\d+)(\D*)", text.strip())
        try:
            if not parts or kind == "SHARE":
                raise ValueError
            unit = parse_unit((parts[1] + parts[3]).strip(), price=kind == "PRICE")
            if unit.energy == (kind == "POWER"):
                raise ValueError
        except ValueError:
            raise ValueError(f"{_flag(name)} is {text!r}; give {EXAMPLES[kind]}.") from None
        sizes[name] = float(parts[2]) * unit.factor
        currencies |= {unit.currency} if unit.currency and unit.currency.isupper() else set()
        if name == "capacity":
            shown = min(ENERGY_UNITS, key=lambda known: abs(ENERGY_UNITS[known] * unit.factor - 1))
    return sizes, shown, currencies


def _describe(battery: Battery, unit: str) -> str:
    from ..market.result import ENERGY_UNITS

    size = ENERGY_UNITS[unit]
    into, out = (
        f"{'no limit' if power is None else f'{power * size:g} {unit[:-1]}'} at {100 * share:g}%"
        for power, share in (
            (battery.charge_power, battery.charge_efficiency),
            (battery.discharge_power, battery.discharge_efficiency),
        )
    )
    leak = f"; loses {100 * battery.self_discharge:g}% an hour" if battery.self_discharge else ""
    wear = f"wear cost {battery.wear_cost / size:g} per {unit}"
    return f"{battery.capacity * size:g} {unit}; in {into}; out {out}; {wear}{leak}"


def _save(result: Backtest, out: Path) -> None:
    import pandas as pd
    from matplotlib.figure import Figure

    from ..common.files import write_together
    from ..market.backtest.notes import NET_METERING, net_metered

    schedule, index = result.schedule, result.schedule.index
    heights = {"profit": 2, **({"energy": 1.5, "day": 2} if result.meter else {})}
    figure = Figure(figsize=(9, 13 if result.meter else 9), layout="constrained")
    *axes, price, stored = figure.subplots(
        len(heights) + 2, height_ratios=[*heights.values(), 1, 1]
    )
    for part, ax in zip(heights, axes, strict=True):
        result.plot(part, ax).set_title("The stochastic policy's average day" * (part == "day"))
    if net_metered(result):
        axes[0].set_title(f"{NET_METERING}, for want of an export price")
    # The last week with prices, when the models have learnt the most.
    end = schedule["forward_price"].last_valid_index() + pd.Timedelta(hours=result.period_hours)
    week = {"start": max(index[0], end - pd.Timedelta(days=7)), "end": end.round("s")}
    stored.sharex(price)
    result.plot("forward_price", price, **week).set_title("The stochastic policy's last week")
    result.plot("stored", stored, **week)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=120)
    tables = schedule.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ"), result.summary.to_csv()
    write_together(out, dict(zip(OUTPUTS, (*tables, picture.getvalue()), strict=True)))
