"""``study.json``: what a study was made from, so that it can be made again."""

import json
import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vrdp_support.common.files import sha256
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.execute import package_digest, versions
from vrdp_support.publishing.own.notebook import OwnNotebook
from vrdp_support.publishing.parameters import defaults, input_files
from vrdp_support.publishing.study.grid import Trial

FORMAT = 1


def origin(
    arguments: Sequence[str], chapter: Chapter, trials: Sequence[Trial], grid: Sequence[str]
) -> dict[str, Any]:
    """What is known before the runs. It is taken then, because files may change meanwhile."""
    command = ["vrdp", *arguments]
    source = {"name": chapter.name, "path": str(chapter.path), "sha256": sha256(chapter.path)}
    if isinstance(chapter, OwnNotebook):
        source["cells_sha256"] = sha256(chapter.text.encode())
        paths = set()  # only its runs can tell which files it reads
    else:
        paths = {path for trial in trials for path in input_files(chapter, trial.values)}
    used = defaults(chapter) | trials[0].values
    return {
        "format": FORMAT,
        "command": subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command),
        "arguments": command,
        "working_folder": str(Path.cwd()),
        "chapter": source,
        "package": {"version": versions()["vrdp"], "sha256": package_digest()},
        "inputs": {path: sha256(Path(path)) for path in sorted(paths)},
        "grid": {name: _distinct([trial.values[name] for trial in trials]) for name in grid},
        "fixed": {name: value for name, value in used.items() if name not in grid},
        "versions": versions(),
    }


def as_json(start: Mapping[str, Any], read: Mapping[str, str], shown: Sequence[str]) -> str:
    """The file's text, given the ``origin``, the files that the runs read and the results shown."""
    study = {**start, "inputs": start["inputs"] or dict(read), "shown": list(shown)}
    return json.dumps(study, indent=2) + "\n"


def _distinct(values: Sequence[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
