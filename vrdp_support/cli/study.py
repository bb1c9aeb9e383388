"""``vrdp sweep``: a chapter over a grid of parameters."""

import argparse
import csv
import sys
from collections.abc import Sequence
from typing import Any

from vrdp_support.cli import options
from vrdp_support.common.files import require_writable


def register(commands: argparse._SubParsersAction) -> None:
    kept = f"Finished runs are kept: {options.RESUME}"
    sweep = options.add_command(commands, "sweep", _sweep, kept)
    options.add_chapter(sweep)
    sweep.add_argument(
        "--grid",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME=A,B,C",
        help="a parameter and its values; with several parameters, every combination is run",
    )
    options.add_out(sweep, "folder for the tables, the plot, study.json and the runs")
    sweep.add_argument(
        "--plot",
        nargs="+",
        action="extend",
        default=[],
        metavar="RESULT",
        help=(
            "the recorded results for the plot and results.tex, named as in results.csv (default: "
            "the main results, or else the first six that vary)"
        ),
    )
    where = sweep.add_mutually_exclusive_group()
    options.add_jobs(where)
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster whose scheduler has this address (not for .ipynb files)",
    )


def _sweep(args: argparse.Namespace) -> int:
    """Run a chapter, or your own notebook, over a grid of parameters.

    The results are collected in a table (CSV and LaTeX) and a plot (PNG and PDF). study.json
    records how they were made. Run the same command again to resume. (This command is not related
    to the solver method named sweep.)
    """
    from vrdp_support.publishing.parameters import parameters
    from vrdp_support.publishing.study.cluster import require_portable, run_on_cluster
    from vrdp_support.publishing.study.grid import plan_trials, run_locally
    from vrdp_support.publishing.study.provenance import origin
    from vrdp_support.publishing.study.report import gather, write_report

    options.require_jobs(args.jobs)
    axes = [_axis(entry) for entry in args.grid]
    chapter, fixed = options.read_chapter(args, [name for name, _ in axes])
    if args.scheduler is not None:
        require_portable(chapter)
    grid = dict(axes)
    trials = plan_trials(chapter, grid, fixed, args.out)
    require_writable(args.out)
    swept = [parameters(chapter)[name] for name in grid]
    start = origin(args.typed, chapter, trials, list(grid))

    waiting = [trial for trial in trials if trial.results() is None]
    print(f"{len(trials)} runs: {len(trials) - len(waiting)} already finished.", flush=True)
    if waiting and args.scheduler is not None:
        errors = run_on_cluster(chapter, waiting, args.scheduler)
    else:
        errors = run_locally(chapter, waiting, args.jobs)

    findings = gather(trials, errors)
    shown = findings.headline(args.plot)
    files = write_report(args.out, findings, swept, shown, start)
    _print_rows(findings.rows, list(grid), shown)
    print(f"Written to {args.out}: {', '.join(files)}")
    failures = sum(findings.failed)
    if not shown and failures < len(trials):
        print(
            "There is no plot, because no number was recorded. To record one, write: "
            'from vrdp_support import chapter; chapter.record("name", value)'
        )
    findings.require_recorded(args.plot)
    if failures:
        raise ValueError(f"{failures} of {len(trials)} runs failed; the same command retries them.")
    return 0


def _print_rows(rows: Sequence[dict[str, Any]], grid: Sequence[str], shown: Sequence[str]) -> None:
    import pandas as pd

    from vrdp_support.publishing.study.report import as_text

    lines = [{name: as_text(row[name]) for name in (*grid, *shown, "status")} for row in rows]
    print(pd.DataFrame(lines).to_string(index=False, max_rows=60))
    for row in rows:
        if row["error"]:
            point = " ".join(f"{name}={as_text(row[name])}" for name in grid)
            print(f"Failed: {point}: {row['error']}", file=sys.stderr)


def _axis(entry: str) -> tuple[str, Sequence[str]]:
    name, _, text = entry.partition("=")
    values = [value.strip() for value in next(csv.reader([" ".join(text.splitlines())]), [])]
    if not values or not all(values):
        raise ValueError(f"--grid {entry!r} lacks a value; write NAME=A,B,C with no spaces.")
    return name.strip(), values
