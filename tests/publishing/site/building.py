"""Helpers for the tests that build a little book."""

import subprocess
import sys


def vrdp(root, *arguments):
    """Run the command in a process of its own, since Sphinx leaves global state behind."""
    code = "import sys; from vrdp_support.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8")


def append(path, text):
    with path.open("a", encoding="utf-8") as stream:
        stream.write(text)


def count_runs(chapter, tally):
    append(chapter, f"\n```{{code-cell}} ipython3\nopen({str(tally)!r}, 'a').write('x');\n```\n")
