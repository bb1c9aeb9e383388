"""What a study's runs gave: its rows, the results to show, and the files that hold them."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vrdp_support.common.files import spreadsheet_safe, write_together
from vrdp_support.common.interrupts import postponed_interrupt
from vrdp_support.common.parameter import Parameter
from vrdp_support.common.validate import suggestion
from vrdp_support.publishing.study.grid import Trial
from vrdp_support.publishing.study.plot import plot_files
from vrdp_support.publishing.study.provenance import as_json
from vrdp_support.publishing.study.quantities import Quantity, parameter_quantity
from vrdp_support.publishing.study.tex_table import as_tex

Row = dict[str, Any]

_PANELS = 6
_BOOKKEEPING = ("status", "error", "folder")
_PLOTS = ("comparison.png", "comparison.pdf")
_OUT_OF_DATE = "a file that this run read has changed since"


@dataclass(frozen=True)
class Findings:
    """The runs of a study, read from what was saved."""

    #: A row of ``results.csv`` per run, in the grid's order.
    rows: list[Row]
    #: Every recorded result, by the name of its column.
    results: dict[str, Quantity]
    main: list[str]
    #: The digest of each file that the runs read.
    inputs: dict[str, str]

    @property
    def failed(self) -> list[bool]:
        return [row["status"] == "failed" for row in self.rows]

    def headline(self, wanted: Sequence[str] = ()) -> list[str]:
        """The results to show: those wanted, or the main ones, or the first few that vary."""
        numbers = [name for name, result in self.results.items() if result.numbers]
        varying = [name for name in numbers if len(set(self.results[name].numbers)) > 1]
        chosen = [name for name in dict.fromkeys(wanted) if name in numbers]
        return chosen or self.main or (varying or numbers)[:_PANELS]

    def require_recorded(self, wanted: Sequence[str]) -> None:
        """Refuse a name under which no run recorded a number, if any number was recorded."""
        numbers = [name for name, result in self.results.items() if result.numbers]
        for name in wanted:
            if numbers and name not in numbers:
                raise ValueError(
                    f"--plot {name}: the chapter records no such number; "
                    f"{suggestion(name, numbers)} The runs and the table are kept."
                )


def recorded(results: Mapping[str, Any], part: str = "results") -> Row:
    """A run's recorded values, or their descriptions, by the name of their column.

    Timings are left out, since no second run would repeat them.
    """
    taken = {*results["parameters"], *_BOOKKEEPING}
    return {
        f"{name} (result)" if name in taken else name: value
        for name, value in results.get(part, {}).items()
        if "seconds" not in name and "speedup" not in name
    }


def gather(trials: Sequence[Trial], errors: Mapping[Path, str]) -> Findings:
    """Read the runs. ``errors`` says why some have failed."""
    saved = [trial.results() for trial in trials]
    finished = [run for run in saved if run]
    names = dict.fromkeys(name for run in finished for name in recorded(run))
    rows = []
    for trial, run in zip(trials, saved, strict=True):
        error = "" if run else errors.get(trial.folder, _OUT_OF_DATE)
        rows.append(
            {
                **trial.values,
                **names,
                **(recorded(run) if run else {}),
                "status": "ok" if run else "failed",
                "error": " ".join(error.split()),
                "folder": f"runs/{trial.folder.name}",
            }
        )

    described = [recorded(run, "descriptions") for run in finished]
    results = {}
    main = []
    for name in names:
        descriptions = [run[name] for run in described if name in run]
        results[name] = _result(name, descriptions, [row[name] for row in rows])
        if any(description["main"] for description in descriptions):
            main.append(name)
    inputs = {path: digest for run in finished for path, digest in run["sha256"].items()}
    return Findings(rows, results, main, inputs)


def _result(name: str, descriptions: Sequence[Mapping[str, Any]], values: list[Any]) -> Quantity:
    """A label or a unit may depend on the parameters. No run's own may then stand for all."""
    labels = {description["label"].strip() for description in descriptions}
    units = dict.fromkeys(description["unit"].strip() for description in descriptions)
    label = labels.pop() if len(labels) == 1 else ""
    return Quantity(name, label or name, " or ".join(filter(None, units)), values)


def write_report(
    out: Path,
    findings: Findings,
    grid: Sequence[Parameter],
    shown: Sequence[str],
    origin: Mapping[str, Any],
) -> list[str]:
    """Write the study's files together, so that they never disagree. Return their names."""
    axes = [parameter_quantity(p, [row[p.name] for row in findings.rows]) for p in grid]
    results = [findings.results[name] for name in shown]
    files: dict[str, str | bytes] = {
        "results.csv": as_csv(findings.rows),
        "results.tex": as_tex(axes, results, findings.failed),
    }
    if results:
        files |= {f"comparison.{kind}": plot for kind, plot in plot_files(axes, results).items()}
    files["study.json"] = as_json(origin, findings.inputs, shown)
    with postponed_interrupt():
        write_together(out, files)
        for name in _PLOTS:
            if name not in files:
                (out / name).unlink(missing_ok=True)  # an earlier plot would not match this table
    return list(files)


def as_csv(rows: Sequence[Row]) -> str:
    """The rows with every digit, and with no text that a spreadsheet would take for a formula."""
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_safe, line) for line in lines)
    return text.getvalue()


def as_text(value: Any) -> str:
    """A value as short text for the terminal."""
    if isinstance(value, list):
        return " ".join(map(as_text, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else str(value)
