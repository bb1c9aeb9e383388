"""`help()` explains every public name, and every example in the package runs."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import vrdp_support as vr
from vrdp_support import chapter, paper
from vrdp_support.market.calibrate import Calibration
from vrdp_support.market.result import Backtest
from vrdp_support.market.retailer.result import RetailerBacktest

PACKAGE = Path(vr.__file__).parent
#: Classes that the package returns. Users read their attributes, and never call them.
RESULTS = (
    vr.AssumptionReport,
    vr.CappedSolution,
    vr.ContinuousSolution,
    vr.FittedChain,
    vr.Law,
    vr.Simulation,
    vr.Solution,
    Backtest,
    Calibration,
    RetailerBacktest,
)


def own_names(module):
    """Return the public functions and classes that a module defines, by their dotted names."""
    prefix = module.__name__.rpartition(".")[2]
    return {
        f"{prefix}.{name}": member
        for name, member in inspect.getmembers(module, callable)
        if not name.startswith("_") and inspect.getmodule(member) is module
    }


def members(kind):
    """Return the public methods and properties of a class, the inherited ones included."""
    found = {}
    for name, member in inspect.getmembers(kind):
        is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if is_code and not name.startswith("_"):
            found[name] = member
    return found


PUBLIC = {name: getattr(vr, name) for name in vr.__all__}
PUBLIC |= {"Backtest": Backtest, "Calibration": Calibration}
PUBLIC |= {"RetailerBacktest": RetailerBacktest}
PUBLIC |= own_names(chapter) | own_names(paper)
PUBLIC |= {
    f"{name}.{member_name}": member
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member_name, member in members(kind).items()
}


def arguments(documented):
    """Return the arguments that a user may pass, by name."""
    is_class = inspect.isclass(documented)
    if is_class and (documented in RESULTS or issubclass(documented, Warning)):
        return {}
    parameters = inspect.signature(documented).parameters
    return {name: given for name, given in parameters.items() if name != "self" and name[0] != "_"}


def entries(section):
    """Return a section's entries by name. One entry may serve several names, as in `a, b : int`."""
    return {name.strip(" *\\"): entry for entry in section for name in entry.name.split(",")}


def argument_faults(name, argument, entry):
    if entry is None or not entry.desc:
        yield f"{name} is not described"
        return
    if not entry.type:
        yield f"{name} has no type"
    states_default = bool(re.search(r"\b(default|optional)\b", entry.type))
    if argument.default is argument.empty:
        if states_default:
            yield f"{name} has no default, but one is stated"
    elif argument.default is None:
        if not states_default:
            yield f"{name} is not marked as optional"
    elif isinstance(argument.default, bool | int | float | str):
        stated = entry.type.partition("default ")[2]
        if not stated or ast.literal_eval(stated) != argument.default:
            yield f"{name} does not state its default, {argument.default!r}"


def faults(documented):
    """Yield what a docstring lacks."""
    text = inspect.getdoc(documented)
    if not text:
        yield "there is no docstring"
        return
    if isinstance(documented, property | cached_property):
        return
    docstring = NumpyDocString(text)
    described = entries(docstring["Parameters"])
    taken = arguments(documented)
    for name, argument in taken.items():
        yield from argument_faults(name, argument, described.get(name))
    for name in described.keys() - taken.keys():
        yield f"{name} is described, but is no argument"
    if documented in RESULTS:
        attributes = entries(docstring["Attributes"])
        for name in inspect.signature(documented).parameters:
            if not name.startswith("_") and name not in attributes:
                yield f"the attribute {name} is not described"
    if inspect.isfunction(documented):
        returns = inspect.signature(documented).return_annotation not in (None, "None")
        if returns and not docstring["Returns"]:
            yield "Returns is missing"
    if not any(">>>" in line for line in docstring["Examples"]):
        yield "there is no example"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert list(faults(PUBLIC[name])) == []


def test_each_kind_of_omission_is_noticed():
    def charge(power, hours=1.0, loss=None, *, price) -> float:
        """Charge a battery.

        Parameters
        ----------
        hours : float, default 2.0
            How long.
        loss : float
            The share that is lost.
        price
            Per MWh.
        voltage : float
            In volts.
        """

    assert list(faults(charge)) == [
        "power is not described",
        "hours does not state its default, 1.0",
        "loss is not marked as optional",
        "price has no type",
        "voltage is described, but is no argument",
        "Returns is missing",
        "there is no example",
    ]


@pytest.mark.parametrize("name", [name for name in PUBLIC if callable(PUBLIC[name])])
def test_a_signature_shows_real_and_readable_types(name):
    for argument in arguments(PUBLIC[name]).values():
        shown = str(argument)
        # `from __future__ import annotations` keeps help() from spelling out NumPy's aliases.
        assert "numpy." not in shown
        assert not re.search(r"\bAny\b", shown)


@pytest.mark.parametrize("name", PUBLIC)
def test_see_also_names_what_exists(name):
    prefix = name.rpartition(".")[0]
    for references, _ in NumpyDocString(inspect.getdoc(PUBLIC[name]))["See Also"]:
        for reference, _ in references:
            assert reference in PUBLIC or f"{prefix}.{reference}" in PUBLIC


def test_the_package_works_without_docstrings():
    code = "import vrdp_support as vr; assert vr.example_retailer().__doc__ is None"
    subprocess.run([sys.executable, "-B", "-OO", "-c", code], check=True)


def examples():
    """Yield every docstring in the package that has an example, as a doctest."""
    holders = ast.Module | ast.ClassDef | ast.FunctionDef
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            text = ast.get_docstring(node) if isinstance(node, holders) else None
            if text and ">>>" in text:
                name = f"{path.relative_to(PACKAGE).as_posix()}:{getattr(node, 'name', '')}"
                line = node.body[0].lineno - 1
                yield doctest.DocTestParser().get_doctest(text, {}, name, str(path), line)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_an_example_runs_by_itself(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, fresh in {"_live": False, "_recorded": {}, "_texts": {}}.items():
        monkeypatch.setattr(chapter, name, fresh)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    with plt.rc_context():
        result = runner.run(example, out=report.append)
    plt.close("all")
    assert not result.failed, "".join(report)
