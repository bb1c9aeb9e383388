"""Follows the runs of a notebook in its kernel, so that a failed run shows no earlier result."""

import re
import sys
from collections.abc import Collection
from types import ModuleType
from typing import Any

from vrdp_support.common.answers import NOT_PASSED, AnswerError

#: Each of the notebook's own hidden cells has this line.
_HIDDEN_CELL = re.compile(r"(?m)^\s*from vrdp_support\.chapter import ")


class ParameterError(ValueError):
    """A notebook's parameters have a wrong type or value."""

    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows in place of a traceback."""
        return [str(self)]


class RunWatcher:
    """Knows the state of the present run. A run starts at the check of the parameters."""

    def __init__(self, shell: Any) -> None:
        self.parameters: Collection[str] = ()
        #: The error that the parameters cell raised the last time that it ran.
        self.parameters_cell_error: str | None = None
        #: Why the parameters were refused. Until the run ends, no cell of the chapter runs.
        self.refusal: str | None = None
        self.check_failed = False
        self._shell = shell
        self._started = False
        self._in_parameters_cell = False
        self._errors: dict[str, BaseException] = {}  # by the cell that raised them
        self._names_before_run: set[str] | None = None
        self._results: set[str] = set()
        shell.input_transformers_post.append(self._skip_if_refused)
        shell.events.register("pre_run_cell", self._before_cell)
        shell.events.register("post_run_cell", self._after_cell)
        if sys.platform == "emscripten":
            shell.set_custom_exc((Exception,), self._show_in_browser)

    def start(self) -> None:
        """Delete the variables of earlier runs. Modules and the reader's own variables stay."""
        self._note_results()
        namespace = self._shell.user_ns
        for name in self._results - set(self.parameters):
            if not isinstance(namespace.get(name), ModuleType):
                namespace.pop(name, None)
        self._names_before_run = set(namespace)
        self._started = True
        self._errors = {}
        self.refusal = None
        self.check_failed = False

    def finish(self) -> tuple[bool, str]:
        """End the run. Return whether it completed, and a sentence with the details."""
        self._note_results()
        self.refusal = None
        if not self._started:
            return False, "The cells above have not all been run."
        errors = [error for error in self._errors.values() if not isinstance(error, AnswerError)]
        if errors:
            return False, describe(errors[0])
        if len(self._errors) == 1:
            return True, "One self-check does not pass yet."
        if self._errors:
            return True, f"{len(self._errors)} self-checks do not pass yet."
        return True, "No cell failed."

    def _note_results(self) -> None:
        if self._names_before_run is not None:
            new = set(self._shell.user_ns) - self._names_before_run
            self._results |= {name for name in new if not name.startswith("_")}
            self._names_before_run = None

    def _skip_if_refused(self, lines: list[str]) -> list[str]:
        """Jupyter does not always stop after an error, so the later cells must stop themselves."""
        if self.refusal is None:
            return lines
        code = "".join(lines)
        is_magic = code.startswith("get_ipython()")
        if is_magic or _HIDDEN_CELL.search(code) or self._is_parameters_cell(code):
            return lines
        return [f"print({'Not run, because of a parameter: ' + self.refusal!r})\n"]

    def _is_parameters_cell(self, code: str) -> bool:
        """Whether the cell's first statement sets a parameter."""
        statements = re.sub(r"(?m)^\s*#.*$", "", code).strip()
        return any(re.match(rf"{name}\s*[:=]", statements) for name in self.parameters)

    def _before_cell(self, cell: Any) -> None:
        self._in_parameters_cell = self._is_parameters_cell(cell.raw_cell)

    def _after_cell(self, result: Any) -> None:
        if result is None or result.info is None:
            return
        error = result.error_before_exec or result.error_in_exec
        if self._in_parameters_cell:
            self.parameters_cell_error = describe(error) if error else None

        cell = getattr(result.info, "cell_id", None) or result.info.raw_cell
        if error is None:
            self._errors.pop(cell, None)
            return
        self._errors[cell] = error
        if self._should_go_on(error) and self._has_reader():
            result.error_before_exec = None  # The error stays on the screen.
            result.error_in_exec = None

    def _show_in_browser(
        self, shell: Any, kind: type, error: BaseException, traceback: Any, **_: Any
    ) -> None:
        """JupyterLite stops at every error that it shows itself."""
        if self._should_go_on(error):
            print(describe(error), file=sys.stderr)
        else:
            shell.showtraceback((kind, error, traceback))

    def _should_go_on(self, error: BaseException) -> bool:
        """Whether to hide an error from Jupyter, after showing it to the reader.

        Jupyter would drop the remaining cells, and with them the paragraphs and the last line.
        """
        if isinstance(error, KeyboardInterrupt):
            return False
        is_own = isinstance(error, AnswerError | ParameterError)
        return is_own or self._in_parameters_cell or self.check_failed

    def _has_reader(self) -> bool:
        """Whether a person runs the notebook. Programs such as papermill must see each error."""
        get_parent = getattr(getattr(self._shell, "kernel", None), "get_parent", None)
        request = get_parent() if get_parent else None
        return isinstance(request, dict) and bool(request.get("content", {}).get("allow_stdin"))


def describe(error: BaseException) -> str:
    """An error in one line."""
    message = " ".join(str(error).split())
    if isinstance(error, ParameterError):
        return message
    if isinstance(error, AnswerError):
        return f"{NOT_PASSED} {message}"
    return f"{type(error).__name__}: {message}" if message else type(error).__name__
