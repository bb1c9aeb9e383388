"""Compiled code follows its source, and says that it is being compiled to whoever watches."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import run_kernel

import vrdp_support
from vrdp_support.solvers.linear import lattice

PROBE = """
import numpy as np
from ..numerics.compiled import compiled
from ..core.store import CLOSE
from .expectation import expect, moves

@compiled
def probe(chain, values):
    out = np.empty_like(values)
    expect(chain, 0, 0.5, values, out)
    return out[0, 0] + 1e9 * CLOSE

print(probe(moves(np.eye(1)), np.full((1, 1), 8.0)), len(probe.stats.cache_hits))
"""
# It is compiled anew in every process, having no file, but counts as the package's.
FRESH = """
import numba, vrdp_support.solvers.expectation as module
exec("def twice(x): return 2 * x", vars(module))
numba.njit(module.twice)(1), numba.njit(module.twice)(1.0)
"""


def test_the_answer_follows_an_edit_to_a_called_function_or_a_constant(tmp_path):
    copy = tmp_path / "vrdp_support"
    shutil.copytree(
        Path(vrdp_support.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "solvers" / "probe.py").write_text(PROBE)

    def answer(file="", old="", new=""):
        if file:
            text = (copy / file).read_text("utf-8")
            assert old in text
            (copy / file).write_text(text.replace(old, new), "utf-8")
        command = [sys.executable, "-B", "-c", "import vrdp_support.solvers.probe"]
        value, cached = subprocess.check_output(command, cwd=tmp_path).split()
        return round(float(value), 9), int(cached)

    assert answer() == (5, 0)
    assert answer() == (5, 1)
    assert answer("solvers/expectation.py", "out *= discount", "out *= 3 * discount") == (13, 0)
    assert answer("core/store.py", "CLOSE = 1e-9", "CLOSE = 3e-9") == (15, 0)


def run_with_cache(folder, before=""):
    """Return the answer of a small compiled function, and whether it came from the cache."""
    code = f"""{before}
import numpy as np
from vrdp_support.solvers.expectation import expect, moves
out = np.empty((1, 1))
expect(moves(np.eye(1)), 0, 0.5, np.full((1, 1), 8.0), out)
print(out.item(), len(expect.stats.cache_hits))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()


@pytest.mark.parametrize(("files", "content"), [("*.nbi", b""), ("*.nbc", b"no pickle")])
def test_a_damaged_cache_is_rebuilt(tmp_path, files, content):
    assert run_with_cache(tmp_path) == ["4.0", "0"]
    for file in tmp_path.rglob(files):
        file.write_bytes(content)
    assert run_with_cache(tmp_path) == ["4.0", "0"]
    assert run_with_cache(tmp_path) == ["4.0", "1"]


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_cache_that_cannot_be_written_is_skipped(tmp_path):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    assert run_with_cache(tmp_path, full_disk) == ["4.0", "0"]
    assert not list(tmp_path.rglob("*.nbc"))
    assert run_with_cache(tmp_path) == ["4.0", "0"]


def test_ctrl_c_waits_for_a_compilation_to_be_kept(tmp_path):
    interrupted = """
import signal, numpy as np
from numba.core import event
from vrdp_support.solvers.expectation import expect, moves

class CtrlC(event.Listener):
    def on_start(self, start): signal.raise_signal(signal.SIGINT)
    def on_end(self, end): pass

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with event.install_listener("numba:compile", CtrlC()):
        expect(moves(np.eye(1)), 0, 0.5, np.ones((1, 1)), np.empty((1, 1)))
except KeyboardInterrupt:
    print("interrupted", len(expect.signatures))
"""
    assert run_with_cache(tmp_path, interrupted) == ["interrupted", "1", "4.0", "0"]


def test_no_compiled_function_returns_an_array():
    """Numba crashes if Ctrl-C arrives while it hands one back."""
    numbers = r"None|int|float|bool|(list|tuple)\[(int|float|bool|, )+\]"
    returned = {}
    for file in Path(vrdp_support.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if "compiled" in map(ast.unparse, getattr(node, "decorator_list", [])):
                returned[file.name, node.name] = ast.unparse(node.returns)
    assert len(returned) > 10
    assert not {name: kind for name, kind in returned.items() if not re.fullmatch(numbers, kind)}


def test_a_private_loop_can_be_called_from_python():
    out = np.full(2, 9.0)
    lattice._window(np.array([3.0, 1.0, 2.0]), 0, 1, 0.5, 0.0, np.empty((2, 3)), out)
    assert out.tolist() == [1.5, 1.5]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_once_and_a_pipe_never():
    command = [sys.executable, "-c", FRESH]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    ours, theirs = os.openpty()
    subprocess.run(command, stderr=theirs, check=True)
    os.write(theirs, b".")
    assert os.read(ours, 1000).count(b"Compiling") == 1


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_the_terminal_of_a_run_is_told_and_its_notebook_is_not():
    script = """
from nbformat.v4 import new_code_cell, new_notebook
from vrdp_support.publishing.notebooks.execute import execute
code = "from vrdp_support.common.machine import tell_watcher; tell_watcher('Compiling')"
assert not execute(new_notebook(cells=[new_code_cell(code)]), progress="run").cells[0].outputs
"""
    ours, theirs = os.openpty()
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True)
    os.write(theirs, b".")  # or silence would block the read
    assert os.read(ours, 4000).count(b"Compiling") == 1


def test_a_notebook_is_told_only_if_a_person_runs_it():
    code = "from vrdp_support.common.machine import tell_watcher; tell_watcher('Compiling')"
    with run_kernel() as client:
        for person in (False, True):  # the book and papermill allow no input
            seen = []
            client.execute_interactive(code, allow_stdin=person, output_hook=seen.append)
            streams = [m["content"]["text"] for m in seen if m["msg_type"] == "stream"]
            assert streams == ["Compiling\n"] * person
