"""Rerunning a chapter with other parameters, and saving what it made."""

import base64
import json
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from vrdp_support.common.files import sha256, write_text, write_together
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.execute import execute, failure, versions
from vrdp_support.publishing.notebooks.standalone import standalone_html, standalone_notebook
from vrdp_support.publishing.own.inputs import InputLog
from vrdp_support.publishing.own.notebook import OwnNotebook
from vrdp_support.publishing.parameters import checked, defaults, input_files, set_parameters


@dataclass(frozen=True)
class Run:
    """An executed chapter. ``results`` is the content of ``results.json``."""

    notebook: NotebookNode
    results: dict[str, Any]

    @property
    def error(self) -> str | None:
        """Why the chapter stopped early, a failed check included; None if it ran through."""
        return self.results["error"]


def run_chapter(
    chapter: Chapter,
    values: Mapping[str, Any],
    *,
    progress: bool = False,
    timeout: int | None = None,
    source: NotebookNode | None = None,
) -> Run:
    """Execute a chapter through papermill. Bad parameters raise; a failing cell does not.

    ``source`` is a changed copy of the chapter's notebook, to run in its place.
    """
    given = checked(chapter, values)
    start = time.perf_counter()
    title = chapter.name if progress else None
    if isinstance(chapter, OwnNotebook):
        notebook, digests = _execute_own(chapter, given, title)
    else:
        digests = {path: sha256(Path(path)) for path in input_files(chapter, given)}
        notebook = execute(
            source or chapter.notebook(), given, timeout=timeout or chapter.timeout, progress=title
        )
        set_parameters(notebook, given)
    kept = [output.get("metadata", {}).get("vrdp", {}) for _, output in _outputs(notebook)]
    printed = "".join(output.get("text", "") for _, output in _outputs(notebook))
    results = {
        "format": 1,
        "chapter": chapter.name,
        "parameters": defaults(chapter) | given,
        "results": {entry["record"]: entry["value"] for entry in kept if "record" in entry},
        "descriptions": {
            entry["record"]: dict(entry["description"]) for entry in kept if "description" in entry
        },
        "checks": [dict(entry["check"]) for entry in kept if "check" in entry],
        "warnings": list(dict.fromkeys(re.findall(r"(?m)^Warning: (.*)", printed))),
        "error": failure(notebook),
        "sha256": digests,
        "versions": versions(),
        "seconds": round(time.perf_counter() - start, 2),
    }
    return Run(notebook, results)


def _execute_own(
    own: OwnNotebook, values: Mapping[str, Any], progress: str | None
) -> tuple[NotebookNode, dict[str, str]]:
    """Execute a reader's notebook in its folder. Also return the digests of the files it read."""
    notebook = own.notebook()
    set_parameters(notebook, values)  # beforehand, so that later lines of that cell use them
    with tempfile.TemporaryDirectory(prefix="vrdp-", ignore_cleanup_errors=True) as scratch:
        log = InputLog(Path(scratch, "inputs"), own.folder, defaults(own) | dict(values))
        executed = execute(
            notebook,
            timeout=own.timeout,
            progress=progress,
            folder=own.folder,
            startup=log.kernel_code,
        )
        return executed, log.digests()


def saved_name(chapter: Chapter, out: Path) -> str:
    """The stem of a run's notebook and page in ``out``. They never replace the notebook run."""
    usual = out / f"{chapter.name}.ipynb"
    if usual.exists() and chapter.path.exists() and usual.samefile(chapter.path):
        return f"{chapter.name}.executed"
    return chapter.name


def save_run(chapter: Chapter, run: Run, out: Path, *, html: bool = True) -> None:
    """Write the notebook, its HTML, the figures and, last of all, ``results.json`` into ``out``.

    A failed run writes only ``NAME.failed.ipynb``, so that it destroys no earlier result.
    """
    failed = out / f"{chapter.name}.failed.ipynb"
    if run.error:
        write_text(failed, nbformat.writes(run.notebook))
        return
    name = saved_name(chapter, out)
    notebook = standalone_notebook(run.notebook, chapter)
    figures = dict(_figures(run.notebook))
    contents = {f"{name}.ipynb": nbformat.writes(notebook), **figures}
    if html:
        contents[f"{name}.html"] = standalone_html(notebook, chapter.title)
    results = {**run.results, "figures": list(figures)}
    contents["results.json"] = json.dumps(results, indent=2) + "\n"
    write_together(out, contents)
    failed.unlink(missing_ok=True)


def _outputs(notebook: NotebookNode) -> Iterator[tuple[NotebookNode, NotebookNode]]:
    return ((cell, output) for cell in notebook.cells for output in cell.get("outputs", ()))


def _figures(notebook: NotebookNode) -> Iterator[tuple[str, bytes]]:
    """Each figure as PNG and PDF, under its label or else its place in the chapter."""
    drawn = [pair for pair in _outputs(notebook) if "image/png" in pair[1].get("data", {})]
    for number, (cell, output) in enumerate(drawn, start=1):
        label = cell.metadata.get("mystnb", {}).get("figure", {}).get("name", f"figure-{number}")
        name = re.sub(r"[^\w-]", "-", label)
        for kind, suffix in (("image/png", "png"), ("application/pdf", "pdf")):
            if kind in output.data:
                yield f"figures/{name}.{suffix}", base64.b64decode(output.data[kind])
