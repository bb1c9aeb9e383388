"""Parameter studies: a chapter run over a grid, with each finished run kept on disk."""

import functools
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vrdp_support.common.files import sha256
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.execute import fingerprint
from vrdp_support.publishing.notebooks.run import run_chapter, save_run
from vrdp_support.publishing.own.inputs import unchanged
from vrdp_support.publishing.own.notebook import OwnNotebook
from vrdp_support.publishing.parameters import checked, defaults, with_paths
from vrdp_support.publishing.processes import side_by_side

MAX_RUNS = 10_000


@dataclass(frozen=True)
class Trial:
    """One point of the grid: the parameters that it sets, and the folder for its run."""

    values: dict[str, Any]
    folder: Path
    #: The folder of a reader's own notebook. The files that it reads are known only after a run,
    #: so they are no part of the run's name.
    notebook_folder: Path | None = None

    def results(self) -> dict[str, Any] | None:
        """The run's ``results.json``, which is written last and whole; None until then.

        It is also None if a file that a reader's notebook read has changed since.
        """
        try:
            results = json.loads((self.folder / "results.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        if not isinstance(results, dict) or results.get("format") != 1:
            return None
        if self.notebook_folder and not unchanged(results["sha256"], self.notebook_folder):
            return None
        return results


def plan_trials(
    chapter: Chapter, grid: Mapping[str, Sequence[Any]], fixed: Mapping[str, Any], out: Path
) -> list[Trial]:
    """Every combination in the grid, last name fastest, with each value checked.

    A combination outside a joint range is left to fail by itself, so that the others still run.
    """
    count = math.prod(map(len, grid.values()))
    if count > MAX_RUNS:
        raise ValueError(f"The grid has {count:,} runs; the limit is {MAX_RUNS:,}. Split it.")
    axes = []
    for name, given in grid.items():
        axis = [checked(chapter, {name: value}, jointly=False)[name] for value in given]
        if not axis:
            raise ValueError(f"The grid has no values for {name}; write {name}=A,B,C.")
        if twice := [value for index, value in enumerate(axis) if value in axis[:index]]:
            raise ValueError(f"The grid has {name}={twice[0]!r} twice; keep one.")
        axes.append(axis)
    shared = checked(chapter, {n: v for n, v in fixed.items() if n not in grid}, jointly=False)
    points = [shared | dict(zip(grid, point, strict=True)) for point in itertools.product(*axes)]
    keys = run_keys(chapter, points)
    notebook_folder = chapter.folder if isinstance(chapter, OwnNotebook) else None
    return [
        Trial(point, out / "runs" / key, notebook_folder)
        for point, key in zip(points, keys, strict=True)
    ]


def run_keys(chapter: Chapter, points: Iterable[Mapping[str, Any]]) -> list[str]:
    """A name for each run, which changes with anything that could change its results."""
    code, usual = fingerprint() + chapter.text, defaults(chapter)
    content = functools.cache(lambda path: (Path(path).name, sha256(Path(path))))
    if isinstance(chapter, OwnNotebook):
        code += chapter.name  # which names the run's files
    else:
        points = (with_paths(chapter, point, content) for point in points)
    used = (usual | dict(point) for point in points)
    return [sha256((code + json.dumps(values)).encode())[:12] for values in used]


def run_locally(chapter: Chapter, trials: Sequence[Trial], jobs: int | None) -> dict[Path, str]:
    """Run the trials, each in a process of its own; return why those that failed did."""

    def work(trial: Trial) -> str | None:
        try:
            run = run_chapter(chapter, trial.values)
        except (OSError, ValueError) as error:  # a dead kernel, a joint range, a lost file
            return str(error)
        # Saved here and not by the caller, so that Ctrl-C loses no finished run.
        save_run(chapter, run, trial.folder, html=False)
        return run.error

    ended = side_by_side(work, trials, chapter.name, jobs)
    return {trial.folder: error for trial, error in ended if error}
