"""One Ctrl-C stops a command, leaves no process and no half-written file, and keeps its work.

What is interrupted would otherwise run for an hour, so the time limits can be generous.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from background import local_cluster, wait_for
from little_book import TOC, little_book

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals"),
]

PATIENCE = 120  # seconds

# While the file `hold` exists, this waits in compiled code and ignores polite signals.
STALL = """\
import ctypes, os, pathlib, signal
desk = pathlib.Path(DESK)
if (desk / "hold").exists():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    (desk / f"stalled-{os.getpid()}").touch()
    ctypes.PyDLL(None).sleep(3600)
"""

# It logs each start, and stalls at every price but 1.
CHAPTER = """\
---
file_format: mystnb
kernelspec: {{name: python3, display_name: Python 3}}
vary:
  price: [2, 3, 4]
---

# Price {price}

```{{code-cell}} ipython3
:tags: [parameters]

price = {price}  # €
```

```{{code-cell}} ipython3
from vrdp_support import chapter

with open({log!r}, "a") as log:
    print(price, file=log)
if price != 1:
    exec({stall!r})
chapter.record("value_gap", 0.0)
```
"""

# The command, as on a machine with one core, and with two cases to verify.
VRDP = """\
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
from vrdp_support.cli import main
from vrdp_support.publishing import processes
from vrdp_support.publishing.notebooks import verify
processes._cores = lambda: 1
verify.CASES = {"quick": {"price": 1}, "stalling": {"price": 2}}
"""
SWEEP = ["sweep", "equivalence", "--grid", "price=1,2,3", "--out", "out"]


def to_group(process):
    """As a terminal sends it."""
    os.killpg(process.pid, signal.SIGINT)


def to_process(process):
    """As a notebook sends it."""
    process.send_signal(signal.SIGINT)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Desk:
    """A folder with a book of two chapters, in which commands are run and interrupted."""

    def __init__(self, root):
        self.root = root
        self.environment = {**os.environ, "TMPDIR": str(root / "tmp")}
        self.stall = STALL.replace("DESK", repr(str(root)))
        (root / "tmp").mkdir()
        (root / "hold").touch()
        (root / "log").touch()
        little_book(root).unlink()
        for name, price in [("quick", 1), ("equivalence", 2)]:
            text = CHAPTER.format(price=price, log=str(root / "log"), stall=self.stall)
            (root / "book" / f"{name}.md").write_text(text, encoding="utf-8")
        toc = TOC.replace("selling", "quick\n      - file: equivalence")
        (root / "book" / "_toc.yml").write_text(toc)

    def stalled(self):
        return [int(path.name.removeprefix("stalled-")) for path in self.root.glob("stalled-*")]

    def starts(self):
        return (self.root / "log").read_text().split()

    def files(self, folder):
        paths = filter(Path.is_file, (self.root / folder).rglob("*"))
        return {path: path.read_bytes() for path in paths}

    @contextlib.contextmanager
    def started(self, arguments, code="sys.exit(main())"):
        with subprocess.Popen(
            [sys.executable, "-c", VRDP + code, *arguments],
            cwd=self.root,
            env=self.environment,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            start_new_session=True,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def interrupt(self, arguments, *, when=None, send=to_group, code="sys.exit(main())"):
        """Interrupt a command once, check how it ends, and return its last line."""
        with self.started(arguments, code) as process:
            wait_for(when or self.stalled, process)
            children = psutil.Process(process.pid).children(recursive=True)
            send(process)
            _, printed = process.communicate(timeout=PATIENCE)
        assert process.returncode == 130, printed
        *progress, message = filter(str.strip, printed.splitlines())
        assert all("%|" in line or "[00:" in line for line in progress), printed
        assert not [child for child in children if is_running(child.pid)]
        assert not list(self.root.rglob(".draft-*"))
        assert not list(self.root.glob("tmp/*"))
        return message

    def finish(self, arguments):
        """Run a command to its end, and return the prices at which it started a chapter."""
        (self.root / "hold").unlink(missing_ok=True)
        (self.root / "log").write_text("")
        with self.started(arguments) as process:
            _, printed = process.communicate()
        assert process.returncode == 0, printed
        return sorted(self.starts())

    def stall_in_program(self, path):
        """Write a program whose child stalls, as TeX might under latexmk."""
        path.parent.mkdir(parents=True, exist_ok=True)
        child = [sys.executable, "-c", self.stall]
        lines = [
            "#!/usr/bin/env python3",
            "import subprocess, tempfile",
            "tempfile.mkstemp()",
            f"subprocess.run({child!r})",
        ]
        path.write_text("\n".join(lines))
        path.chmod(0o755)


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    yield desk
    for pid in filter(is_running, desk.stalled()):  # only after a failure
        os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize(("jobs", "send"), [(1, to_group), (2, to_process)])
def test_sweep(desk, jobs, send):
    command = [*SWEEP, "--jobs", str(jobs)]
    message = desk.interrupt(command, when=lambda: len(desk.stalled()) == jobs, send=send)
    assert message == "vrdp: interrupted. Finished runs are kept: give the same command to resume."
    assert len(list(desk.root.glob("out/runs/*"))) == 1
    assert desk.finish(command) == ["2", "3"]


def test_sweep_on_a_cluster_frees_its_workers(desk, tmp_path_factory):
    def one_kept_and_two_stalled():
        return list(desk.root.glob("out/runs/*/results.json")) and len(desk.stalled()) == 2

    with local_cluster(tmp_path_factory.mktemp("cluster")) as (address, _):
        command = [*SWEEP, "--scheduler", address]
        assert "Finished runs are kept" in desk.interrupt(command, when=one_kept_and_two_stalled)
        deadline = time.monotonic() + PATIENCE
        while any(map(is_running, desk.stalled())):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert desk.finish(command) == ["2", "3"]


def test_course_with_a_variant_for_each_student(desk):
    command = ["course", "--chapters", "quick", "--students", "2", "--out", "out"]
    assert "Finished notebooks are kept" in desk.interrupt(command)
    kept = desk.files("out/instructor")
    assert all(map(json.loads, desk.files("out").values()))
    restarted = desk.finish(command)
    assert len(restarted) == 2 and "1" not in restarted
    assert kept and kept.items() <= desk.files("out/instructor").items()


def test_verify_resumes_once_and_then_starts_afresh(desk):
    assert "Finished cases are kept" in desk.interrupt(["verify"], send=to_process)
    assert desk.finish(["verify"]) == ["2"]
    assert desk.finish(["verify"]) == ["1", "2"]


def test_run_leaves_earlier_results_alone(desk):
    desk.finish(["run", "equivalence", "-p", "price", "1", "--out", "out"])
    earlier = desk.files("out")
    (desk.root / "hold").touch()
    assert "changes no file" in desk.interrupt(["run", "equivalence", "--out", "out"])
    assert desk.files("out") == earlier


def test_a_kernel_that_is_still_starting(desk):
    # Python looks in PYTHONPATH first, so the kernel runs this file and never answers.
    (desk.root / "first").mkdir()
    (desk.root / "first" / "ipykernel_launcher.py").write_text(desk.stall)
    desk.environment["PYTHONPATH"] = str(desk.root / "first")
    assert "Finished runs are kept" in desk.interrupt(SWEEP)
    assert desk.starts() == []


def test_a_function_called_in_a_notebook_raises_and_can_be_called_again(desk):
    # Like a notebook's cell, this runs inside an event loop.
    code = """
import asyncio
from vrdp_support.publishing.chapters import find_chapter
from vrdp_support.publishing.notebooks.run import run_chapter

async def cell():
    try:
        run_chapter(find_chapter("equivalence"), {})
    except KeyboardInterrupt:
        print("error:", run_chapter(find_chapter("quick"), {}).error, file=sys.stderr)

asyncio.new_event_loop().run_until_complete(cell())
sys.exit(130)
"""
    assert desk.interrupt([], send=to_process, code=code) == "error: None"
    assert desk.starts() == ["2", "1"]


def test_build_while_it_executes(desk):
    assert "Executed chapters are kept" in desk.interrupt(["build"])
    assert not (desk.root / "_build" / "html").exists()
    assert desk.finish(["build"]) == ["2"]


def test_build_while_it_writes_leaves_the_earlier_site(desk):
    stall_after_one_page = """
import pathlib, time
from sphinx.builders.html import StandaloneHTMLBuilder as Builder
write_page = Builder.handle_page

def write_and_stall(*arguments, **options):
    write_page(*arguments, **options)
    pathlib.Path("writing").touch()
    time.sleep(3600)

Builder.handle_page = write_and_stall
sys.exit(main())
"""
    desk.finish(["build"])
    earlier = desk.files("_build/html")
    (desk.root / "book" / "index.md").write_text("# A new title\n")
    desk.interrupt(["build"], when=(desk.root / "writing").exists, code=stall_after_one_page)
    assert desk.files("_build/html") == earlier
    assert desk.finish(["build"]) == []
    assert "A new title" in (desk.root / "_build/html/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("send", [to_group, to_process])
def test_build_while_tex_runs(desk, send):
    (desk.root / "book" / "equivalence.md").write_text("# No code\n")
    for name in ("latexmk", "xelatex"):
        desk.stall_in_program(desk.root / "bin" / name)
    folders = [desk.root / "bin", Path(sys.executable).parent]
    desk.environment["PATH"] = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    desk.interrupt(["build", "--pdf"], send=send)
    assert (desk.root / "_build" / "html" / "index.html").is_file()
    assert not (desk.root / "_build" / "latex").exists()


def test_build_while_jupyterlite_runs(desk):
    pytest.importorskip("jupyterlite_pyodide_kernel", reason="needs the extra 'browser'")
    (desk.root / "book" / "equivalence.md").write_text("# No code\n")
    desk.stall_in_program(desk.root / "first" / "jupyterlite_core.py")
    desk.environment["PYTHONPATH"] = str(desk.root / "first")
    desk.interrupt(["build", "--browser"], send=to_process)
    assert not (desk.root / "_build" / "html").exists()
    assert desk.finish(["build"]) == []
