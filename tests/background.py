"""Processes that run beside a test, a Dask cluster among them."""

import contextlib
import json
import os
import subprocess
import sys
import time

import pytest


def wait_for(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.1)


@contextlib.contextmanager
def running(command, folder):
    """A process with a working folder and a temporary folder of its own."""
    folder.mkdir(exist_ok=True)
    process = subprocess.Popen(command, cwd=folder, env={**os.environ, "TMPDIR": str(folder)})
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def local_cluster(home):
    """The address of a scheduler with two workers on loopback, and the workers' folders."""
    distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")
    card, dask = home / "scheduler.json", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        command = [*dask, "scheduler", *local, "--port", "0", "--scheduler-file", card]
        scheduler = stack.enter_context(running(command, home / "scheduler"))
        wait_for(lambda: card.exists() and card.read_text().endswith("}"), scheduler)
        address, folders = json.loads(card.read_text())["address"], [home / "one", home / "two"]
        for folder in folders:
            command = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
            stack.enter_context(running(command, folder))
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, folders
