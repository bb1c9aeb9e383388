"""The full and the reduced recursion, compared over a matrix of parameters."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from vrdp_support.common.files import write_text
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.run import run_chapter
from vrdp_support.publishing.processes import side_by_side
from vrdp_support.publishing.study.grid import run_keys

UNFINISHED = Path("_build", "verify.json")

# The largest gap between the value functions that counts as equal, as a share of their spread.
TOLERANCE = 1e-7

# Each set leaves the defaults in a way that has its own means of breaking a solver.
CASES: dict[str, dict[str, Any]] = {
    "defaults": {},
    "small battery": {"capacity": 5.0},
    "large battery": {"capacity": 400.0},
    "one period, one state": {"periods": 1, "states": 1},
    "longer horizon": {"periods": 16, "states": 5, "points": 31},
    "coarse grid": {"points": 7},
    "accurate forecast": {"elasticity": 2.0, "error_sd": 1.0},
    "price taker": {"elasticity": 0.0},
    "bounded error": {"error_distribution": "uniform"},
    "fat tails": {"error_distribution": "laplace", "error_sd": 12.0},
    "price spike": {"spike": 10.0},
    "spike with tied actions": {"spike": 100.0},
    "negative prices": {"price_shift": -60.0},
    "losses": {"efficiency": 0.85},
    "power limit": {"power": 8.0},
    "all at once": {
        "error_distribution": "logistic",
        "spike": 4.0,
        "efficiency": 0.9,
        "power": 15.0,
    },
}


#: A case's gap, the number of checks that held, and its fault or None.
Verdict = tuple[float | None, int, str | None]


def verify(chapter: Chapter, unfinished: Path = UNFINISHED) -> dict[str, Verdict]:
    """Run each case, and return its verdict.

    After Ctrl-C, the verdicts so far wait in the file ``unfinished`` for the next call.
    """
    keys = dict(zip(CASES, run_keys(chapter, CASES.values()), strict=True))
    verdicts = _read_verdicts(unfinished)
    waiting = [case for case in CASES if keys[case] not in verdicts]
    if len(waiting) < len(CASES):
        print(f"{len(CASES)} cases: {len(CASES) - len(waiting)} already finished.", flush=True)

    def work(case: str) -> None:
        verdicts[keys[case]] = _verdict(run_chapter(chapter, CASES[case]).results)

    try:
        side_by_side(work, waiting, "Verifying")
    except KeyboardInterrupt:
        _keep_verdicts(verdicts, unfinished)
        raise
    with suppress(OSError):
        unfinished.unlink()
    return {case: verdicts[keys[case]] for case in CASES}


def _verdict(results: dict[str, Any]) -> Verdict:
    gap = results["results"].get("value_gap")
    fault = results["error"]
    if not fault and (gap is None or abs(gap) > TOLERANCE):
        fault = f"value_gap is {gap}, and must be at most {TOLERANCE:g}"
    return gap, sum(check["passed"] for check in results["checks"]), fault


def _read_verdicts(path: Path) -> dict[str, Verdict]:
    """The verdicts by the key of their run. A missing or damaged file holds none."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return {key: (gap, held, fault) for key, (gap, held, fault) in stored.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _keep_verdicts(verdicts: dict[str, Verdict], path: Path) -> None:
    if not verdicts:
        return
    try:
        write_text(path, json.dumps(verdicts))
    except OSError as error:
        warning = f"Warning: {path} cannot be written ({error.strerror}), so no case is kept."
        print(warning, file=sys.stderr)
