"""The chapters' outputs, kept until their code, the package or a library changes."""

import errno
import os
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn, JupyterCacheAbstract
from nbformat import NotebookNode

from vrdp_support.common.interrupts import postponed_interrupt
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.execute import execute, failure, fingerprint
from vrdp_support.publishing.processes import side_by_side
from vrdp_support.publishing.site.solutions import code_outside_solutions


def fill_cache(pages: list[Chapter], out: Path) -> Path:
    """Execute the pages whose outputs are not cached under ``out``, and return the cache's folder.

    Sphinx would execute them too, but one at a time, and would not notice a changed package.
    """
    folder = out / ".jupyter_cache" / fingerprint()
    for old in folder.parent.glob("*"):
        if old != folder and old.is_dir():
            with postponed_interrupt():
                shutil.rmtree(old)
    with dropped_if_disk_full(folder):
        _fill(folder, pages)
    return folder


def cache_without_solutions(folder: Path, page: Chapter, copy: Chapter) -> None:
    """Give a page's outputs to its copy without solutions, so that the copy need not run."""
    cache = get_cache(folder)
    if _is_cached(cache, copy):
        return
    _, executed = cache.merge_match_into_notebook(page.notebook())
    notebook = copy.notebook()
    notebook.metadata.language_info = executed.metadata.language_info
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell, done in zip(code, code_outside_solutions(page, executed), strict=True):
        cell.outputs = done.outputs
        cell.execution_count = done.execution_count
    with dropped_if_disk_full(folder), postponed_interrupt():
        cache.cache_notebook_bundle(CacheBundleIn(notebook, str(copy.path)), check_validity=False)


@contextmanager
def dropped_if_disk_full(*folders: Path) -> Iterator[None]:
    """Remove folders that a full disk has left half-written, since a retry would trust them."""
    try:
        yield
    except Exception as error:
        # Sphinx and SQLite tell of it only in words.
        if not re.search("No space left|not enough space|quota exceeded|disk is full", str(error)):
            raise
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None


def _fill(folder: Path, pages: list[Chapter]) -> None:
    cache = get_cache(folder)
    stale = [page for page in pages if not _is_cached(cache, page)]
    writing = threading.Lock()

    def work(page: Chapter) -> str | None:
        try:
            executed = execute(page.notebook(), timeout=page.timeout)
        except OSError as error:
            raise OSError(f"{page.path}: {error}") from None
        if cause := failure(executed, traceback=True):
            return f"a cell of {page.path} failed:\n{cause}"
        with writing:
            _store(cache, page, executed)
        return None

    failures = [error for _, error in side_by_side(work, stale, "Executing") if error]
    if failures:
        raise ValueError("\n\n".join(failures))


def _is_cached(cache: JupyterCacheAbstract, page: Chapter) -> bool:
    with postponed_interrupt():  # the first question creates the database
        try:
            cache.match_cache_notebook(page.notebook())
        except KeyError:
            return False
    return True


def _store(cache: JupyterCacheAbstract, page: Chapter, executed: NotebookNode) -> None:
    # The cache's key covers the cells' metadata, to which papermill has added.
    notebook = page.notebook()
    notebook.metadata.language_info = executed.metadata.language_info
    for cell, done in zip(notebook.cells, executed.cells, strict=True):
        cell.update({**done, "metadata": cell.metadata})
    bundle = CacheBundleIn(notebook, str(page.path))
    cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
