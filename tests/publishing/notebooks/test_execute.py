"""Running notebooks side by side leaves nothing open in the process that asked for it."""

import asyncio
import contextlib

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from vrdp_support.publishing.notebooks.execute import execute
from vrdp_support.publishing.processes import side_by_side


@pytest.mark.parametrize("code", ["1 + 1", "1 / 0", "import os; os._exit(1)"])
def test_a_workers_event_loop_is_closed_however_its_notebook_ends(code):
    loops = []

    def work(_):
        try:
            execute(new_notebook(cells=[new_code_cell(code)]))
        finally:
            loops.append(asyncio.get_event_loop())

    dies = "_exit" in code
    with pytest.raises(OSError, match="kernel stopped") if dies else contextlib.nullcontext():
        list(side_by_side(work, ["first", "second"], "Running", workers=1))
    assert len(loops) >= (1 if dies else 2)
    assert all(loop.is_closed() for loop in loops)
