"""The figures and numbers of the chapters' runs, kept until a chapter or the package changes."""

import html
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from vrdp_support.common.files import write_text
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.run import run_chapter
from vrdp_support.publishing.processes import side_by_side
from vrdp_support.publishing.study.grid import run_keys


@dataclass(frozen=True)
class Results:
    """What a slide can show of a chapter that ran with its default parameters."""

    key: str  # changes with anything that could change the results
    numbers: dict[str, Any]  # the parameters and the records, by name
    figures: dict[str, str]  # HTML, by label


def chapter_results(
    chapters: Sequence[Chapter], store: Path, jobs: int | None
) -> dict[Chapter, Results]:
    """Each chapter's results. Only those that the folder ``store`` lacks are computed."""
    keys = {chapter: run_keys(chapter, [{}])[0] for chapter in chapters}
    paths = {chapter: store / f"{chapter.name}.json" for chapter in chapters}
    results = {}
    for chapter in chapters:
        stored = _read(paths[chapter])
        if stored and stored.key == keys[chapter]:
            results[chapter] = stored

    def work(chapter: Chapter) -> Results:
        computed = _compute(chapter, keys[chapter])
        write_text(paths[chapter], json.dumps(asdict(computed)))
        return computed

    missing = [chapter for chapter in chapters if chapter not in results]
    results.update(side_by_side(work, missing, "Chapters for the slides", jobs))
    return results


def _read(path: Path) -> Results | None:
    """The stored results, or None if the file is missing or damaged."""
    try:
        return Results(**json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def _compute(chapter: Chapter, key: str) -> Results:
    try:
        run = run_chapter(chapter, {})
    except OSError as error:
        raise OSError(f"{chapter.path}: {error}") from None
    if run.error:
        raise ValueError(f"The slides need {chapter.path}, and a cell of it failed: {run.error}")
    numbers = run.results["parameters"] | run.results["results"]
    return Results(key, numbers, _figures(run.notebook))


def _figures(notebook: NotebookNode) -> dict[str, str]:
    """Each labelled figure as HTML: a slider with all its frames, or one image."""
    figures = {}
    for cell in notebook.cells:
        options = cell.metadata.get("mystnb", {})
        label = options.get("figure", {}).get("name", "").lower()
        alt = html.escape(options.get("image", {}).get("alt", ""))
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if not label or "image/png" not in data:
                continue
            image = f'<img src="data:image/png;base64,{data["image/png"].strip()}" alt="{alt}">'
            figures[label] = data.get("text/html", image)
    return figures
