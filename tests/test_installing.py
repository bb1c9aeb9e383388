"""What the project imports is declared, and what it declares installs with no compiler."""

import ast
import importlib.metadata
import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import yaml
from IPython.core.inputtransformer2 import TransformerManager
from packaging.requirements import Requirement

from vrdp_support.publishing.chapters import notebook_pages

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
# The only modules that may need an extra. Each says how to install it, if it is missing.
EXTRA_OF = {"cluster.py": "dask", "jupyterlite.py": "browser"}


def library(requirement: str) -> str:
    """The name at the start of a requirement, in its standard spelling."""
    name = re.split(r"[^\w.-]", requirement)[0]
    return re.sub(r"[-_.]+", "-", name).lower()


def imported_modules(source: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def undeclared(sources: dict[Path, str]) -> list[tuple[str, str]]:
    """Each file's name with each third-party module that it imports and nothing declares."""
    providers = importlib.metadata.packages_distributions()
    found = []
    for path, source in sources.items():
        requirements = PROJECT["dependencies"] + EXTRAS.get(EXTRA_OF.get(path.name), [])
        declared = set(map(library, requirements))
        modules = set(imported_modules(source)) - sys.stdlib_module_names - {"vrdp_support"}
        for module in sorted(modules):
            if declared.isdisjoint(map(library, providers.get(module, [module]))):
                found.append((path.name, module))
    return found


def test_a_library_that_only_comes_with_another_is_noticed():
    source = (
        "import os, yaml\ndef f():\n    from zmq.asyncio import Context\n    import distributed"
    )
    assert undeclared({Path("new.py"): source}) == [("new.py", "distributed"), ("new.py", "zmq")]


def test_the_package_imports_only_what_is_declared():
    paths = (ROOT / "vrdp_support").rglob("*.py")
    sources = {path: path.read_text(encoding="utf-8") for path in paths}
    assert sources
    assert undeclared(sources) == []


def test_the_chapters_import_only_what_is_declared():
    as_python = TransformerManager().transform_cell
    sources = {}
    for page in notebook_pages(ROOT):
        cells = [cell.source for cell in page.notebook().cells if cell.cell_type == "code"]
        sources[page.path] = "\n".join(map(as_python, cells))
    assert sources
    assert undeclared(sources) == []


def test_every_requirement_is_pinned_and_none_may_be_compiled():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    assert "--only-binary :all:" in lines
    pinned = {library(line) for line in lines if "==" in line}
    for requirements in (PROJECT["dependencies"], *EXTRAS.values()):
        assert set(map(library, requirements)) <= pinned


def test_the_requirements_admit_the_versions_that_colab_has():
    lines = (ROOT / ".ci" / "colab.txt").read_text(encoding="utf-8").splitlines()
    installed = dict(line.split("==") for line in lines if "==" in line)
    shared = [Requirement(text) for text in PROJECT["dependencies"] if library(text) in installed]
    assert {"ipykernel", "ipython", "jupyter-client"} <= {needed.name for needed in shared}
    assert [needed for needed in shared if installed[needed.name] not in needed.specifier] == []


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == PROJECT["version"]
