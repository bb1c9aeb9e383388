"""A chapter's parameters, and the checks that papermill leaves out: names, types, ranges, files."""

import ast
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from vrdp_support.common.mappings import read_mapping, require_format
from vrdp_support.common.parameter import Parameter
from vrdp_support.common.ranges import Range, read_ranges, require_all
from vrdp_support.common.validate import suggestion
from vrdp_support.publishing.chapters import Chapter, parameters_cell
from vrdp_support.publishing.own.notebook import OwnNotebook
from vrdp_support.publishing.own.parameter import Expression, OwnParameter, default_of


def parameters(chapter: Chapter) -> dict[str, Parameter]:
    """The chapter's parameters by name, read from its source without running it."""
    cell = parameters_cell(chapter.notebook())
    if cell is None:
        raise ValueError(f"{chapter.path} has no code cell tagged 'parameters'; add one.")
    if isinstance(chapter, OwnNotebook):
        return _own_parameters(chapter, cell.source)
    found = {}
    try:
        for statement in ast.parse(cell.source).body:
            if (assigned := _assignment(statement)) is None:
                raise ValueError(f"It has {ast.unparse(statement)!r}.")
            name, value = assigned
            found[name] = Parameter(name, ast.literal_eval(value), _comment(cell.source, statement))
    except (SyntaxError, ValueError) as error:
        raise ValueError(
            f"The parameters cell of {chapter.path} may hold only lines 'name = literal'. {error}"
        ) from None
    return found


def _own_parameters(notebook: OwnNotebook, source: str) -> dict[str, Parameter]:
    """Each name that the cell assigns. It may hold any other code, too."""
    try:
        statements = _statements(source)
    except SyntaxError as error:
        raise ValueError(
            f"Line {error.lineno} of the parameters cell of {notebook.path} is not valid Python "
            f"({error.msg}); correct it."
        ) from None
    found: dict[str, Parameter] = {}
    for statement in statements:
        if assigned := _assignment(statement):
            name, value = assigned
            earlier = found[name].meaning if name in found else ""
            meaning = _comment(source, statement) or earlier
            found[name] = OwnParameter(name, default_of(value), meaning)
    return found


def _statements(source: str) -> list[ast.stmt]:
    """The statements of a cell, without IPython's lines that start with % or !."""
    try:
        return ast.parse(source).body
    except SyntaxError:
        return ast.parse(re.sub(r"(?m)^([ \t]*)[%!].*", r"\1pass", source)).body


def _assignment(statement: ast.stmt) -> tuple[str, ast.expr] | None:
    """The two sides of ``name = value`` or ``name: type = value``."""
    match statement:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
            return name, value
    return None


def _comment(source: str, statement: ast.stmt) -> str:
    """The comment that follows a statement on its last line."""
    last = source.encode().splitlines()[(statement.end_lineno or 1) - 1]
    rest = last[statement.end_col_offset :].decode().strip()
    return rest.strip(" #") if rest.startswith("#") else ""


def ranges(chapter: Chapter) -> list[Range]:
    """The ranges that the chapter states, if any."""
    block, names = chapter.notebook().metadata.get("ranges") or [], parameters(chapter)
    try:
        return read_ranges(block, names)
    except ValueError as error:
        raise ValueError(f"ranges in {chapter.path}: {error}") from None


def checked(chapter: Chapter, values: Mapping[str, Any], *, jointly: bool = True) -> dict[str, Any]:
    """Return the given values converted, having refused wrong names, types, ranges and files.

    ``jointly=False`` skips the ranges of several parameters, for values that are not yet all there.
    """
    known = parameters(chapter)
    for name in values:
        if name not in known:
            remedy = f"add a line '{name} = ...' to its parameters cell."
            raise ValueError(
                f"The {chapter.kind} {chapter.name} has no parameter {name!r}; "
                f"{suggestion(name, known) if known else remedy}"
            )
    given = {name: known[name].convert(value) for name, value in values.items()}
    alone = {(name,) for name in given}
    tested = [stated for stated in ranges(chapter) if jointly or stated.names in alone]
    require_all(tested, defaults(chapter) | given)
    return given


def set_parameters(notebook: NotebookNode, values: Mapping[str, Any]) -> None:
    """Write checked values into the parameters cell, and drop the cell that papermill added.

    With two such cells, a reader would edit the first to no effect.
    """
    cells = notebook.cells
    cells[:] = [c for c in cells if "injected-parameters" not in c.metadata.get("tags", ())]
    if values and (cell := parameters_cell(notebook)) is not None:
        cell.source = _with_values(cell.source, values)


def _with_values(source: str, values: Mapping[str, Any]) -> str:
    """A parameters cell with other literals, and its comments as they were."""
    lines = source.encode().splitlines(keepends=True)
    for statement in reversed(_statements(source)):
        assigned = _assignment(statement)
        if assigned and assigned[0] in values:
            name, old = assigned
            first = old.lineno - 1
            last = (old.end_lineno or old.lineno) - 1
            before = lines[first][: old.col_offset]
            after = lines[last][old.end_col_offset :]
            lines[first : last + 1] = [before + repr(values[name]).encode() + after]
    return b"".join(lines).decode()


def defaults(chapter: Chapter) -> dict[str, Any]:
    """The defaults that are known without running anything, as all of a chapter's are."""
    stated = {name: parameter.default for name, parameter in parameters(chapter).items()}
    return {name: value for name, value in stated.items() if not isinstance(value, Expression)}


def input_files(chapter: Chapter, values: Mapping[str, Any]) -> list[str]:
    """The paths among the values."""
    paths: list[str] = []
    with_paths(chapter, values, paths.append)
    return paths


def with_paths(
    chapter: Chapter, values: Mapping[str, Any], change: Callable[[str], Any]
) -> dict[str, Any]:
    """The values, with ``change`` applied to each path among them."""

    def changed(value: Any) -> Any:
        if isinstance(value, list):
            return [changed(entry) for entry in value]
        return change(value) if value and isinstance(value, str) else value

    files = {name for name, parameter in parameters(chapter).items() if parameter.is_file}
    return {name: changed(value) if name in files else value for name, value in values.items()}


def read_parameters(chapter: Chapter, file: Path) -> dict[str, Any]:
    """The unchecked values in a YAML or JSON file, or in an earlier run's ``results.json``.

    A relative path in it is looked for beside the file, and then in the current folder.
    """
    values = read_mapping(file)
    if "format" in values and isinstance(values.get("parameters"), dict):
        require_format(values["format"])
        values = values["parameters"]

    def beside(path: str) -> str:
        return str(file.parent / path) if (file.parent / path).is_file() else path

    return with_paths(chapter, values, beside)
