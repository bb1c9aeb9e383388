"""What a chapter needs besides the mathematics: a style, recorded numbers, checks and sliders."""

from __future__ import annotations

import ast
import inspect
import itertools
import math
import os
import re
import sys
import textwrap
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from IPython import get_ipython
from IPython.display import display, update_display
from matplotlib.figure import Figure
from matplotlib_inline.backend_inline import set_matplotlib_formats
from numpy.typing import ArrayLike

from vrdp_support.common.answers import AnswerError, fault
from vrdp_support.common.description import description_entry
from vrdp_support.common.parameter import Parameter
from vrdp_support.common.prose import filled, literal, quoted, unsigned_zeros
from vrdp_support.common.ranges import read_ranges, require_all
from vrdp_support.common.run_watcher import ParameterError, RunWatcher
from vrdp_support.common.slider import frame, slider_html

__all__ = [
    "check",
    "check_parameters",
    "clock",
    "compare",
    "finish_run",
    "prepare_notebook",
    "record",
    "require",
    "self_check",
    "setup",
    "show_code",
    "show_text",
    "slider",
    "start_run",
]

Value = TypeVar("Value")

#: The characters in a line of code that fit on the page.
_PAGE_WIDTH = 80

# Okabe and Ito's colours, without their yellow, which is faint on white.
_PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": plt.cycler(color=_PALETTE),
    # A narrow figure with large type can still be read when a phone halves it.
    "figure.figsize": (6.4, 3.8),
    "font.size": 11,
    "axes.titlesize": 11,
    "legend.fontsize": 10,
    "figure.dpi": 100,
    "figure.constrained_layout.use": True,
    # An opaque ground keeps black labels legible on a dark page.
    "figure.facecolor": "white",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.edgecolor": "none",
    "lines.linewidth": 2,
    "image.cmap": "viridis",
}

# MyST-NB's mark for an output that is kept for the prose and not shown.
_GLUE = "application/papermill.record/"

_check_numbers = itertools.count(1)

# This run's records; and the texts that a live notebook shows, by the name of their display.
_recorded: dict[str, float | str] = {}
_texts: dict[str, str] = {}
_live = False
_watcher: RunWatcher | None = None

_RUN_AGAIN = "Change the parameters above, and run again."

# JupyterLab draws a grey bar for each hidden cell. Those of paragraphs would cut through the text.
_HIDE_BARS = """<style>
.jp-CodeCell:has(.jp-OutputArea .jp-RenderedMarkdown) .jp-InputPlaceholder { display: none }
</style>"""


def setup() -> None:
    """Apply the book's style to plots, tables and warnings. Call it at the start of a chapter.

    It changes Matplotlib's global settings, such as the figure size, the fonts and the colours. The
    colours ``"C0"`` to ``"C7"`` become blue, vermilion, green, pink, orange, sky blue, black and
    grey, which colour-blind readers can tell apart.

    In a notebook it also draws figures at high resolution, removes the minus sign from a rounded
    zero in pandas tables, and shows each warning as one line with no file path.

    Examples
    --------
    Here ``rc_context`` restores the old settings afterwards. A chapter just calls
    ``chapter.setup()``.

    >>> import matplotlib.pyplot as plt
    >>> from vrdp_support import chapter
    >>> with plt.rc_context():
    ...     chapter.setup()
    ...     print(plt.rcParams["figure.figsize"])
    [6.4, 3.8]
    """
    plt.rcParams.update(_STYLE)
    if (shell := get_ipython()) is None:
        return
    for module in ("pandas", "pandas.core.frame"):  # its home from version 3, and before
        shell.display_formatter.formatters["text/html"].for_type_by_name(
            module, "DataFrame", lambda table: unsigned_zeros(table._repr_html_() or "") or None
        )
    # The first figure starts the inline backend, which would undo formats chosen before it.
    plt.close(plt.figure())
    # JupyterLab prefers a PDF to a PNG, so PDFs are made only when the build asks for them.
    set_matplotlib_formats(*os.environ.get("VRDP_FIGURE_FORMATS", "retina").split())
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")


def record(
    name: str,
    value: float | str | np.generic,
    *,
    label: str = "",
    unit: str = "",
    main: bool = False,
) -> None:
    """Store a computed number or word, so that the chapter's text can quote it.

    The text quotes it with the role ``glue:text``, and so stays correct when the parameters change.
    ``vrdp run`` also writes it to ``results.json``. In a notebook that has no text to fill in, the
    value is printed. In a plain Python script nothing is shown.

    Parameters
    ----------
    name : str
        The name by which the text quotes the value. Use each name once in a chapter. Put
        ``seconds`` or ``speedup`` in the name of a timing, so that tables of studies and answer
        keys leave it out.
    value : int, float or str
        One number or one string. A NumPy scalar is converted to the Python type.
    label : str, default ""
        What the plot and the table of ``vrdp sweep`` call the value, in plain text. If it is empty,
        they use the name.
    unit : str, default ""
        Its unit, in plain text, such as ``"€/MWh"``.
    main : bool, default False
        Whether the number is a main result. ``vrdp sweep`` plots the main results.

    Raises
    ------
    ValueError
        If `value` is anything else, such as an array with several entries; if `label` or `unit` is
        not text; or if a main result is not a number.

    See Also
    --------
    check : Test a claim, and record the result.

    Examples
    --------
    After this call, the text can quote the number as ``best_sale:.1f``, which shows 50.0.

    >>> from vrdp_support import chapter
    >>> price = 50.0
    >>> elasticity = 0.5
    >>> chapter.record("best_sale", price / (2 * elasticity))

    A main result is plotted by ``vrdp sweep``, here on an axis that reads "best sale (MWh)".

    >>> chapter.record("sale", 50.0, label="best sale", unit="MWh", main=True)

    Record the entries of a list or an array one at a time.

    >>> chapter.record("sales", [50.0, 40.0])
    Traceback (most recent call last):
        ...
    ValueError: record 'sales' got [50.0, 40.0]: pass a single number or a string
    """
    plain = np.asarray(value).item() if np.ndim(value) == 0 else value
    if not isinstance(plain, int | float | str):
        raise ValueError(f"record {name!r} got {value!r}: pass a single number or a string")
    entry = {"record": name} | description_entry(name, plain, label, unit, main)
    plain = plain + 0.0 if isinstance(plain, float) else plain  # -0.0 becomes 0.0
    _recorded[name] = plain
    _refresh({name})
    if get_ipython() is not None and not _live and "VRDP_PUBLISHING" not in os.environ:
        # Nothing will put it into the prose.
        print(f"{name}: {plain:.6g}" if isinstance(plain, float) else f"{name}: {plain}")
    _keep(name, repr(plain), entry | {"value": _for_json(plain)})


def start_run(ranges: list[str | dict[str, str]], parameters: Mapping[str, object]) -> None:
    """Forget the values that were recorded so far, and check the parameters against their ranges.

    This is a part of `check_parameters`, which also checks types and files. After this call,
    `record` no longer prints its values, because `show_text` shows them.

    Parameters
    ----------
    ranges : list of str or dict
        The ``ranges`` of the chapter's front matter. Each entry is a Python condition on the
        parameters, such as ``"price > 0"``, or a dict from a condition to the reason for it. A
        condition may call ``abs``, ``len``, ``min`` and ``max``. It is run as code.
    parameters : mapping of str to object
        The value of each parameter, by name.

    Raises
    ------
    ValueError
        If a condition is false, is not valid Python, or uses a name that is not a parameter.

    See Also
    --------
    show_text : Show text that quotes recorded values.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> chapter.start_run(["price > 0"], {"price": 50.0})
    >>> try:
    ...     chapter.start_run(["price > 0"], {"price": -1.0})
    ... except ValueError as error:
    ...     print(error)
    price is -1.0; the chapter needs price > 0. Change the parameters above, and run again.
    """
    global _live
    _live, forgotten = True, set(_recorded)
    _recorded.clear()
    _refresh(forgotten)
    try:
        require_all(read_ranges(ranges, parameters), parameters)
    except ValueError as error:
        raise ParameterError(f"{error} {_RUN_AGAIN}") from None


def prepare_notebook(parameters: Iterable[str]) -> None:
    """Start to follow the runs of this notebook. Outside a notebook, do nothing.

    Notebooks that are made from a chapter call this in their first cell. A chapter itself need not.

    Parameters
    ----------
    parameters : iterable of str
        The names of the chapter's parameters, by which the cell that sets them is recognised.

    See Also
    --------
    check_parameters : Start a run.
    finish_run : End a run.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> chapter.prepare_notebook(["price"])
    """
    if _watch(parameters) is not None:
        display({"text/html": _HIDE_BARS, "text/plain": ""}, raw=True)


def check_parameters(
    namespace: dict[str, object],
    defaults: Mapping[str, object],
    ranges: list[str | dict[str, str]],
) -> None:
    """Start a run of a notebook, and check its parameters as ``vrdp run`` does.

    Notebooks that are made from a chapter call this after their parameters. A chapter itself need
    not. The variables and the recorded values of the previous run are deleted. If a parameter is
    refused, the chapter's later cells do nothing but say so.

    Parameters
    ----------
    namespace : dict
        The notebook's variables, ``globals()``. Each parameter in it is converted to the type of
        its default, so that 6.0 becomes 6 where a whole number is needed.
    defaults : mapping of str to object
        The default of each parameter, by name. A name that ends in ``_file`` or ``_files`` stands
        for files, which must exist.
    ranges : list of str or dict
        The ``ranges`` of the chapter's front matter, as in `start_run`.

    Raises
    ------
    ValueError
        If a parameter is missing, has the wrong type, is out of range, or names no file.

    See Also
    --------
    finish_run : Say whether the run completed.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> variables = {"days": 6.0}
    >>> chapter.check_parameters(variables, defaults={"days": 500}, ranges=["days >= 1"])
    >>> variables
    {'days': 6}
    """
    watcher = _watch(defaults)
    if watcher is not None:
        watcher.start()
    start_run([], {})
    try:
        if watcher is not None and watcher.parameters_cell_error:
            raise ValueError(
                f"The parameters cell has an error ({watcher.parameters_cell_error}). Write "
                "numbers with a point for decimals, and put text in quotes."
            )
        values = {name: _converted(namespace, name, usual) for name, usual in defaults.items()}
        # A message shows a number as it was typed: 100, and not 100.0.
        typed = {name: namespace[name] for name in values if type(namespace[name]) is int}
        require_all(read_ranges(ranges, values), values | typed)
    except ValueError as error:
        if watcher is not None:
            watcher.refusal = str(error)
        raise ParameterError(f"{error} {_RUN_AGAIN}") from None
    namespace.update(values)


def finish_run() -> None:
    """Say whether the run of a notebook completed, and if not, why. Outside a notebook, do nothing.

    Notebooks that are made from a chapter call this in their last cell. A chapter itself need not.

    See Also
    --------
    check_parameters : Start a run.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> chapter.finish_run()
    """
    watcher = _watcher or _watch([])
    if watcher is None:
        return
    completed, details = watcher.finish()
    verdict = "The run completed." if completed else "The run did not complete."
    shown = {"text/markdown": f"**{verdict}** {literal(details)}", "text/plain": verdict}
    display(shown, raw=True)


def show_text(text: str) -> None:
    """Show Markdown text in a notebook, with recorded values filled in.

    Notebooks that are made from a chapter call this where the chapter has ``glue:text``. A chapter
    itself need not. The text is updated whenever one of its values is recorded again.

    Parameters
    ----------
    text : str
        Markdown in which ``⟦name⟧`` or ``⟦name:format⟧`` stands for the value that was last
        recorded under that name. The format is a Python format, such as ``.1f``. A name with no
        recorded value is shown as ``[…]``.

    See Also
    --------
    record : Store a value under a name.

    Examples
    --------
    Outside a notebook, the Markdown is printed inside a dict.

    >>> from vrdp_support import chapter
    >>> chapter.record("mean_sale", 100 / 3)
    >>> chapter.show_text("We sell ⟦mean_sale:.1f⟧ MWh.")
    {'text/markdown': 'We sell 33.3 MWh.'}

    A new run forgets the value, and updates the text.

    >>> chapter.start_run([], {})
    {'text/markdown': 'We sell […] MWh.'}
    """
    text = text.strip("\n")
    key = f"vrdp-text-{hash(text)}"
    _texts[key] = text
    display({"text/markdown": filled(text, _recorded)}, raw=True, display_id=key)


def show_code(*functions: Callable[..., object]) -> None:
    """Show the source code of some functions, so that a chapter need not hold a copy of it.

    Each docstring is cut off before its first section, such as Parameters. Outside a notebook the
    code is printed.

    Parameters
    ----------
    *functions : callable
        Functions that are defined in a Python file, such as those of `vrdp_support.paper`.

    Examples
    --------
    >>> from vrdp_support import chapter, paper
    >>> chapter.show_code(paper.forward_cost)
    def forward_cost(period: Period, margin: Array) -> Array:
        \"""Return the cost of buying the forecast demand plus a margin in advance,
        equation (31).\"""
        bought = period.demand + margin
        return bought * (period.forward_price + period.elasticity * bought)
    """
    code = "\n\n\n".join(_source_with_short_docstring(function) for function in functions)
    if get_ipython() is None:
        print(code)
    else:
        display({"text/markdown": f"````python\n{code}\n````", "text/plain": code}, raw=True)


def check(claim: str, worst_violation: ArrayLike, tolerance: float) -> None:
    """Test a numerical claim and print the result. A false claim stops the chapter.

    Parameters
    ----------
    claim : str
        The claim, in words.
    worst_violation : float or array_like
        The amount by which the claim fails, not a Boolean. An array may have any shape, and its
        largest entry counts. To test a ≤ b, give ``a - b``. To test a = b, give ``abs(a - b)``.
        NaN counts as a failure.
    tolerance : float
        The largest violation that is accepted, in the same unit as `worst_violation`. It should
        scale with the chapter's parameters, since a reader may change them.

    Raises
    ------
    AssertionError
        If the violation is larger than `tolerance`, or is NaN.
    ValueError
        If `worst_violation` is Boolean or empty.

    See Also
    --------
    record : Store a number for the chapter's text.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> chapter.check("22/7 is close to pi", abs(22 / 7 - 3.14159), tolerance=0.01)
    Holds: 22/7 is close to pi
           worst violation 0.0013, tolerance 0.01
    """
    violations = np.asarray(worst_violation)
    if violations.dtype == bool or violations.size == 0:
        raise ValueError(
            f"check {claim!r} got {worst_violation!r}: pass the amount by which the claim fails"
        )
    worst, tolerance = float(violations.max()), float(tolerance)
    passed = worst <= tolerance
    line = (
        f"{'Holds' if passed else 'FAILS'}: {claim}\n"
        f"       worst violation {worst + 0.0:.2g}, tolerance {tolerance:.2g}"
    )
    print(line)
    entry = {
        "claim": claim,
        "worst_violation": _for_json(worst),
        "tolerance": _for_json(tolerance),
        "passed": passed,
    }
    _keep(f"check-{next(_check_numbers)}", repr(worst), {"check": entry})
    if not passed:
        if _watcher is not None:
            _watcher.check_failed = True
        raise AssertionError(" ".join(line.split()))


def self_check(test: Callable[..., object]) -> None:
    """Test the answer to an exercise at once. Use it as a decorator, in a `self-check` cell.

    The test is a function, so nothing that it computes is left in a variable of the notebook.

    Parameters
    ----------
    test : callable
        A function whose arguments are named after the variables and functions that make up the
        answer. It receives the notebook's objects with those names, and tests them with `compare`
        and `require`. A student's notebook has a stub for each of them.

    Raises
    ------
    AssertionError
        If a part of the answer is missing, or fails the test.

    See Also
    --------
    compare : Compare a number or an array with its right value.
    require : Test any other property of an answer.

    Examples
    --------
    >>> import numpy as np
    >>> from vrdp_support import chapter
    >>> best_sale = 50.0
    >>> @chapter.self_check
    ... def check_answer(best_sale):
    ...     sales = np.linspace(0, 100, 10_001)
    ...     searched = sales[np.argmax(50 * sales - sales**2 / 2)]
    ...     chapter.compare("best_sale", best_sale, searched, tolerance=0.01)
    The self-check passes.
    """
    answer = []
    for name in inspect.signature(test).parameters:
        value = test.__globals__.get(name, ...)
        require(value is not ..., f"Set {name} in the cell above, and run that cell.")
        answer.append(value)
    try:
        test(*answer)
    except NotImplementedError as error:  # from the stub of a function
        raise AnswerError(str(error)) from None
    print("The self-check passes.")


def compare(name: str, given: object, expected: ArrayLike, tolerance: ArrayLike) -> None:
    """Compare an answer with its right value, in a self-check.

    The message for a wrong answer says whether its type, its shape, its sign or its accuracy is at
    fault, and how many entries are wrong. It never shows the right value.

    Parameters
    ----------
    name : str
        What the message calls the answer, such as ``"new_price"`` or ``"best_sale(20)"``.
    given : object
        The student's answer.
    expected : float or array_like
        The right value. The answer must have the same shape. Infinite entries are allowed.
    tolerance : float or array_like
        The largest absolute error that is accepted in each entry. The message rounds it down to a
        power of ten.

    Raises
    ------
    AssertionError
        If the answer is wrong.

    See Also
    --------
    self_check : Run the test of an answer.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> try:
    ...     chapter.compare("sales", [10, 25, 30], [10, 20, 30], tolerance=0.01)
    ... except AssertionError as error:
    ...     print(error)
    sales is wrong in 1 of its 3 entries. An error of up to 0.01 is accepted.
    """
    if found := fault(given, expected, tolerance):
        raise AnswerError(f"{name} {found}")


def require(condition: bool | np.bool_, message: str) -> None:
    """Test a property of an answer, in a self-check.

    Parameters
    ----------
    condition : bool
        Whether the answer has the property.
    message : str
        What the student reads if it has not. Say what is wrong, but do not give the answer.

    Raises
    ------
    AssertionError
        If `condition` is false.

    See Also
    --------
    compare : Compare a number or an array with its right value.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> probabilities = [0.5, 0.25]
    >>> try:
    ...     chapter.require(sum(probabilities) == 1, "The probabilities must add up to 1.")
    ... except AssertionError as error:
    ...     print(error)
    The probabilities must add up to 1.
    """
    if not condition:
        raise AnswerError(message)


def clock() -> float:
    """Return the reading of a clock, for timing a computation.

    Returns
    -------
    float
        The processor time that this process has used, in seconds. A browser does not measure
        processor time, so there it is the elapsed time. Only the difference between two readings
        has a meaning.

    Examples
    --------
    >>> from vrdp_support import chapter
    >>> start = chapter.clock()
    >>> total = sum(range(100_000))
    >>> seconds = chapter.clock() - start
    >>> seconds >= 0
    True
    """
    return time.perf_counter() if sys.platform == "emscripten" else time.process_time()


def slider(
    draw: Callable[[Value], Figure],
    values: Iterable[Value],
    *,
    label: str,
    alt: str | Callable[[Value], str],
    start: int | None = None,
) -> None:
    """Show a slider that moves through a series of figures.

    All the figures are drawn at once and stored in the page, so the slider needs no running Python.
    Outside a notebook the figures are drawn, but nothing is shown.

    Parameters
    ----------
    draw : callable
        A function ``draw(value)`` that returns a new Matplotlib figure. The figure is closed
        afterwards. Fix the limits of its axes, so that they do not move with the slider.
    values : iterable
        The values to pass to `draw`, one for each position of the slider. Give at least two. About
        a dozen keep the page small.
    label : str
        The text beside the slider: the name of the value, with its unit.
    alt : str or callable
        A description of the figures, for readers who cannot see them. Give a function
        ``alt(value)`` to describe each figure separately.
    start : int, optional
        The index in `values` of the figure that is shown first, and that is printed in the PDF. If
        it is left out, the middle one is used.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from vrdp_support import chapter
    >>> def draw(price):
    ...     figure, axes = plt.subplots()
    ...     axes.plot([0, 10], [0, 10 * price])
    ...     axes.set(xlabel="sale (MWh)", ylabel="income (€)", ylim=(0, 600))
    ...     return figure
    >>> chapter.slider(
    ...     draw, [20, 40, 60], label="Price (€/MWh)", alt="A line that steepens with the price."
    ... )
    """
    values = list(values)
    if len(values) < 2:
        raise ValueError(f"slider {label!r} got {len(values)} values: give it at least two")
    start = range(len(values))[len(values) // 2 if start is None else start]
    shell = get_ipython()
    captions = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values]
    descriptions = [alt(value) if callable(alt) else alt for value in values]
    frames, still, metadata = [], {}, {}
    for index, value in enumerate(values):
        figure = draw(value)
        frames.append(frame(figure))
        if index == start and shell is not None:
            figure.text(0.5, -0.01, f"{label}: {captions[index]}", ha="center", va="top")
            still, metadata = shell.display_formatter.format(figure)
        plt.close(figure)
    if shell is not None:
        page = slider_html(frames, captions, label, descriptions, start)
        outputs = {**still, "text/html": page, "text/plain": descriptions[start]}
        display(outputs, raw=True, metadata=metadata)


def _source_with_short_docstring(function: Callable[..., object]) -> str:
    """Return a function's source, with only the opening of its docstring, at the page's width."""
    source = textwrap.dedent(inspect.getsource(function))
    lines = source.splitlines()
    definition = ast.parse(source).body[0]
    if not isinstance(definition, ast.FunctionDef):
        return source.rstrip()
    docstring = ast.get_docstring(definition)
    if docstring is None:
        return source.rstrip()

    opening = re.split(r"\n\n.+\n-{3,}\n", docstring)[0]  # a section has an underlined heading
    paragraphs = f'"""{opening}"""'.split("\n\n")
    wrapped = "\n\n".join(textwrap.fill(text, _PAGE_WIDTH - 4) for text in paragraphs)
    statement = definition.body[0]
    lines[statement.lineno - 1 : statement.end_lineno] = [textwrap.indent(wrapped, "    ")]
    return "\n".join(lines)


def _watch(parameters: Iterable[str]) -> RunWatcher | None:
    """Return the one watcher of this kernel, or None outside a notebook."""
    global _watcher
    shell = get_ipython()
    if shell is None:
        return None
    if _watcher is None:
        _watcher = RunWatcher(shell)
    _watcher.parameters = list(parameters)
    return _watcher


def _converted(namespace: Mapping[str, Any], name: str, default: object) -> object:
    """A notebook's parameter in the type of its default."""
    if name not in namespace:
        raise ValueError(f"{name} is not set. Its default is {default!r}.")
    value = namespace[name]
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    parameter = Parameter(name, default)
    try:
        return parameter.convert(value)
    except ValueError as error:
        if parameter.is_file and sys.platform == "emscripten":
            raise ValueError(f"{error} Upload the file to this notebook's folder first.") from None
        raise


def _refresh(names: set[str]) -> None:
    """Rewrite the texts already shown that quote these records, as when one cell is rerun."""
    for key, text in _texts.items():
        if names & quoted(text):
            update_display({"text/markdown": filled(text, _recorded)}, raw=True, display_id=key)


def _for_json(value: float | str) -> float | str | None:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _keep(key: str, text: str, entry: dict[str, Any]) -> None:
    """Store a hidden output in the notebook, where the build and ``vrdp run`` find it."""
    if get_ipython() is not None:
        metadata = {"scrapbook": {"name": key, "mime_prefix": _GLUE}, "vrdp": entry}
        contents = {_GLUE + "text/plain": text}
        if "VRDP_PUBLISHING" not in os.environ:
            contents["text/plain"] = ""  # or VS Code reports that it cannot show this output
        display(contents, raw=True, metadata=metadata)
