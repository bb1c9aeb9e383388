"""The student's copy of a notebook: no solutions, answer cells, and no output but prose."""

import ast
import copy
from collections.abc import Iterator, Sequence

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from vrdp_support.common.prose import quoted
from vrdp_support.publishing.course.exercises import (
    SELF_CHECK,
    SOLUTION,
    Exercise,
    Task,
    exercises_of,
    is_chapter_code,
)
from vrdp_support.publishing.course.names import bound_names
from vrdp_support.publishing.notebooks.live import (
    PROSE,
    SELF_CHECK_HEADING,
    SETUP,
    fold,
    has_tag,
    prose_cell,
    template,
)

#: The tags of the cells in which a student answers: with code for a self-check, and in words.
STUB = "stub"
WRITTEN = "written-answer"

WRITTEN_PROMPT = "*Your written answer. Double-click here, and replace this text.*"
CODE_PROMPT = "# Your code"

#: The key in a notebook's metadata that says whose it is, and what it holds.
IDENTITY = "vrdp_course"

#: The tag of the cell that tells a student how to work with the notebook.
INSTRUCTIONS = "instructions"

_RUN_THE_CHECK = "# Self-check: run this cell when you have solved the exercise."
_KEPT_TAGS = ("parameters", "raises-exception", "hide-input", INSTRUCTIONS)


def for_students(solved: NotebookNode) -> NotebookNode:
    """Build the copy from the sources and the prose of a plain notebook, so nothing else leaks."""
    secrets = {name for cell in solved.cells for name in cell.metadata.get("records", ())}
    exercises = exercises_of(solved)
    cells: list[NotebookNode] = []
    for part in _parts(solved.cells):
        cell = part[0]
        if has_tag(cell, SOLUTION):
            label = cell.metadata.get("exercise", "")
            cells += _answer_cells(exercises.get(label) or Exercise(label, [], part))
        elif has_tag(cell, PROSE) and secrets & quoted(template(cell)):
            cells.append(prose_cell(template(cell), {}))
        elif has_tag(cell, PROSE):
            cells.append(copy.deepcopy(cell))
        else:
            cells.append(_without_outputs(cell))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kept = {key: value for key, value in solved.metadata.items() if key in ("kernelspec", IDENTITY)}
    return new_notebook(cells=cells, metadata=kept)


def stub(task: Task) -> str:
    """The code that stands in place of a solution: a definition to complete for each name."""
    imports: list[str] = []
    stubs: dict[str, str] = {}
    for statement in ast.parse(task.solution).body:
        asked = [name for name in bound_names(ast.unparse(statement)) if name in task.names]
        if asked and isinstance(statement, ast.Import | ast.ImportFrom):
            imports.append(ast.unparse(statement))
        elif asked and isinstance(statement, ast.FunctionDef):
            stubs[statement.name] = _function_stub(statement)
        else:
            stubs |= {name: _variable_stub(name) for name in asked}
    if not stubs:
        raise ValueError(
            f"The self-check {task.check.splitlines()[0]!r} uses nothing that its solution "
            "defines, so it cannot fail; let it test a function or a variable from the cell "
            "before it."
        )
    return "\n\n".join([*imports, *stubs.values()])


def points_text(points: float) -> str:
    return "1 point" if points == 1 else f"{points:g} points"


def _parts(cells: Sequence[NotebookNode]) -> list[list[NotebookNode]]:
    """Each solution's cells together, and every other cell alone."""
    parts: list[list[NotebookNode]] = []
    for cell in cells:
        if parts and _in_same_solution(cell, parts[-1][0]):
            parts[-1].append(cell)
        else:
            parts.append([cell])
    return parts


def _in_same_solution(cell: NotebookNode, other: NotebookNode) -> bool:
    same_exercise = cell.metadata.get("exercise") == other.metadata.get("exercise")
    return same_exercise and has_tag(cell, SOLUTION) and has_tag(other, SOLUTION)


def _without_outputs(cell: NotebookNode) -> NotebookNode:
    new = new_code_cell if cell.cell_type == "code" else new_markdown_cell
    if has_tag(cell, SETUP):
        return new(cell.source, metadata=copy.deepcopy(cell.metadata))
    bare = new(cell.source, metadata={"tags": [tag for tag in _KEPT_TAGS if has_tag(cell, tag)]})
    if has_tag(cell, "hide-input"):
        fold(bare)
    return bare


def _answer_cells(exercise: Exercise) -> Iterator[NotebookNode]:
    """What stands in place of one solution."""
    yield new_markdown_cell(_points_line(exercise))
    owner = {"exercise": exercise.label, "deletable": False}
    for part, task in enumerate(exercise.tasks):
        yield new_code_cell(stub(task), metadata={**owner, "tags": [STUB], "part": part})
        locked = {**owner, "tags": [SELF_CHECK], "part": part, "editable": False}
        check = new_code_cell(check_source(task), metadata=locked)
        fold(check)
        yield check
    if exercise.written_points:
        yield new_markdown_cell(WRITTEN_PROMPT, metadata={**owner, "tags": [WRITTEN]})
        shown = [cell for cell in exercise.solution if not has_tag(cell, "hide-input")]
        if not exercise.tasks and any(map(is_chapter_code, shown)):
            yield new_code_cell(CODE_PROMPT, metadata={**owner, "tags": [WRITTEN]})


def _points_line(exercise: Exercise) -> str:
    shares = []
    if exercise.tasks:
        checks = "the self-check" if len(exercise.tasks) == 1 else "the self-checks"
        shares.append(f"{points_text(exercise.automatic_points)} for passing {checks}")
    if exercise.written_points:
        shares.append(f"{points_text(exercise.written_points)} for the written answer")
    return f"*{', and '.join(shares)}.*"


def check_source(task: Task) -> str:
    code = task.check.removeprefix(SELF_CHECK_HEADING).lstrip("\n")
    if task.is_function:
        return f"{_RUN_THE_CHECK}\n{code}"
    # Python takes `...` for true, and its errors about an "ellipsis" would puzzle a student.
    lines = stub(task).splitlines()
    variables = [name for name in task.names if _variable_stub(name) in lines]
    guards = [f'assert {name} is not ..., "Set {name} in the cell above."' for name in variables]
    return "\n".join([_RUN_THE_CHECK, *guards, code, 'print("The self-check passes.")'])


def _variable_stub(name: str) -> str:
    return f"{name} = ...  # your answer"


def _function_stub(function: ast.FunctionDef) -> str:
    lines = [f"def {function.name}({ast.unparse(function.args)}):"]
    if ast.get_docstring(function):
        described = ast.FunctionDef(**{**vars(function), "body": function.body[:1]})
        described.decorator_list = []
        lines = [ast.unparse(described)]
    return "\n".join([*lines, f'    raise NotImplementedError("Write {function.name}.")'])
