"""The exercises of a plain notebook: their statements, solutions, self-checks and points."""

import ast
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from nbformat import NotebookNode

from vrdp_support.common.validate import suggestion
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.course.names import bound_names, free_names
from vrdp_support.publishing.notebooks.blocks import parse_cells, walk
from vrdp_support.publishing.notebooks.live import PROSE, SETUP, has_tag
from vrdp_support.publishing.notebooks.plain import to_plain

SOLUTION = "solution"
SELF_CHECK = "self-check"


@dataclass(frozen=True)
class Task:
    """A self-check, with the code of the solution that comes just before it."""

    solution: str
    check: str

    @property
    def is_function(self) -> bool:
        """Whether the check is a function under ``chapter.self_check``, and not bare code."""
        return self._function is not None

    @property
    def names(self) -> list[str]:
        """The variables and functions that make up the answer."""
        defined = bound_names(self.solution)
        if self._function is None:
            read = free_names(self.check)
            return [name for name in defined if name in read]
        return [argument.arg for argument in self._function.args.args]

    @property
    def _function(self) -> ast.FunctionDef | None:
        for statement in ast.parse(self.check).body:
            if isinstance(statement, ast.FunctionDef):
                decorators = [ast.unparse(decorator) for decorator in statement.decorator_list]
                if any(decorator.endswith("self_check") for decorator in decorators):
                    return statement
        return None


@dataclass(frozen=True)
class Exercise:
    """The cells of one exercise. Its statement may include code that gives the data."""

    label: str
    statement: list[NotebookNode]
    solution: list[NotebookNode]

    @property
    def title(self) -> str:
        """Its heading, such as "Exercise 1.2: A simple rule"."""
        return self._stated("title") or self.label

    @property
    def tasks(self) -> list[Task]:
        return list(tasks_of(self.solution))

    @property
    def automatic_points(self) -> float:
        """The points for its self-checks, which share them equally."""
        points = self._stated("points") or {}
        return points.get("automatic", len(self.tasks))

    @property
    def written_points(self) -> float:
        """The points for its written answer. With none, it has no written answer."""
        points = self._stated("points")
        return 1 if points is None else points.get("written", 0)

    def _stated(self, key: str) -> Any:
        return self.statement[0].metadata.get(key) if self.statement else None


def is_chapter_code(cell: NotebookNode) -> bool:
    """Whether a cell of a plain notebook is code that the chapter's author wrote."""
    return cell.cell_type == "code" and not has_tag(cell, PROSE, SETUP)


def exercises_of(notebook: NotebookNode) -> dict[str, Exercise]:
    """The exercises of a plain notebook that still has its solutions, by their labels."""
    found: dict[str, Exercise] = {}
    for cell in notebook.cells:
        label = cell.metadata.get("exercise")
        if not label:
            continue
        exercise = found.setdefault(label, Exercise(label, [], []))
        if has_tag(cell, SOLUTION):
            exercise.solution.append(cell)
        else:
            exercise.statement.append(cell)
    return found


def tasks_of(solution: Sequence[NotebookNode]) -> Iterator[Task]:
    """The tasks in the cells of one solution."""
    code: list[str] = []
    for cell in filter(is_chapter_code, solution):
        if has_tag(cell, SELF_CHECK):
            yield Task("\n".join(code), cell.source)
            code = []
        else:
            code.append(cell.source)


def chapter_exercises(chapter: Chapter) -> dict[str, Exercise]:
    """A chapter's exercises, read from its source. Those that cannot be handed out are refused."""
    require_removable_solutions(chapter)
    source = chapter.notebook()
    found = exercises_of(to_plain(source, chapter.path))
    try:
        _require_valid_points(source.metadata.get("points", {}), found)
    except ValueError as error:
        raise ValueError(f"points in {chapter.path}: {error}") from None
    return found


def require_removable_solutions(chapter: Chapter) -> None:
    """Refuse, before anything runs, a chapter whose solutions would reach the students."""
    notebook = chapter.notebook()
    blocks = [block for cell in parse_cells(notebook, "") for block in cell]
    gates = [block.kind for block in blocks if block.kind.startswith("solution-")]
    nested = any(b.kind.startswith("solution") for top in blocks for b in walk(top.children))
    if nested or gates != ["solution-start", "solution-end"] * (len(gates) // 2):
        raise ValueError(
            f"The solutions of {chapter.path} cannot be told from its text. Close each "
            "solution-start with a solution-end, and put none inside another directive."
        )


def _require_valid_points(block: object, exercises: dict[str, Exercise]) -> None:
    form = "write lines like 'LABEL: {automatic: 3, written: 1}', with numbers above 0."
    if not isinstance(block, dict):
        raise ValueError(f"it is {block!r}; {form}")
    for label, points in block.items():
        if label not in exercises:
            raise ValueError(f"there is no exercise {label!r}; {suggestion(label, exercises)}")
        valid = isinstance(points, dict) and points and set(points) <= {"automatic", "written"}
        if not valid or not all(map(_is_positive, points.values())):
            raise ValueError(f"{label} has {points!r}; {form}")
        if "automatic" in points and not exercises[label].tasks:
            raise ValueError(f"{label} has no self-check, so it can have only written points.")


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < math.inf
