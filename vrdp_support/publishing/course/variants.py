"""Each student's parameters, drawn from the ``vary`` block of a chapter's front matter."""

import itertools
import math
from typing import Any

from vrdp_support.common.files import sha256
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.parameters import checked, defaults

MAX_COMBINATIONS = 100_000


def varied_values(chapter: Chapter) -> dict[str, list[Any]]:
    """The values that each parameter may take in a course."""
    block = chapter.notebook().metadata.get("vary", {})
    if not isinstance(block, dict) or not all(isinstance(v, list) and v for v in block.values()):
        raise ValueError(f"it is {block!r}; write lines 'name: [A, B, C]'.")
    if math.prod(map(len, block.values())) > MAX_COMBINATIONS:
        raise ValueError(f"it has over {MAX_COMBINATIONS:,} combinations; list fewer values.")
    return {
        name: [checked(chapter, {name: value}, jointly=False)[name] for value in values]
        for name, values in block.items()
    }


def student_parameters(chapter: Chapter, students: int, seed: int) -> list[dict[str, Any]]:
    """A combination per student, none twice until all are used.

    It depends neither on the size of the class nor on the other chapters, so a late arrival
    changes nobody's. Sorting by a hash shuffles alike in every version of every library.
    """
    try:
        varied = varied_values(chapter)
        combinations = {
            sha256(repr((seed, chapter.name, values)).encode()): zip(varied, values, strict=True)
            for values in itertools.product(*varied.values())
        }
        first = sorted(combinations)[:students]
        chosen = [checked(chapter, dict(combinations[key])) for key in first]
    except ValueError as error:
        raise ValueError(f"vary in {chapter.path}: {error}") from None
    return list(itertools.islice(itertools.cycle(chosen), students))


def assigned_parameters(chapter: Chapter, students: int, seed: int) -> list[dict[str, Any]]:
    """Each student's combination, and their number if the chapter has a parameter ``student``."""
    combinations = student_parameters(chapter, students, seed)
    if type(defaults(chapter).get("student")) is not int:
        return combinations
    return [values | {"student": number} for number, values in enumerate(combinations, start=1)]
