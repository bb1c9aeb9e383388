"""A notebook runs from the top down, so its text can quote only what a cell above has recorded."""

import ast
import re
from fnmatch import fnmatchcase

import pytest
from little_book import little_book

from vrdp_support.publishing.chapters import Chapter, chapters, installed_root
from vrdp_support.publishing.notebooks.blocks import parse_cells


def pattern(name):
    """A record's name, with a * for each part that is computed."""
    match name:
        case ast.Constant(text):
            return text
        case ast.JoinedStr(parts):
            return "".join(map(pattern, parts))
        case ast.BinOp(left, ast.Add(), right):
            return pattern(left) + pattern(right)
    return "*"


def recorded(code):
    calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
    return [pattern(call.args[0]) for call in calls if ast.unparse(call.func) == "chapter.record"]


def out_of_reach(chapter):
    """The names quoted above their record, or outside the solutions and recorded inside one."""
    notebook, public, secret, in_solution = chapter.notebook(), [], [], False
    for cell, blocks in zip(notebook.cells, parse_cells(notebook, ""), strict=True):
        if cell.cell_type == "code":
            (secret if in_solution else public).extend(recorded(cell.source))
        for block in blocks:
            in_solution = (in_solution or block.kind == "solution-start") and (
                block.kind != "solution-end"
            )
            known = public + secret if in_solution or block.kind == "solution" else public
            for name in re.findall(r"\{glue[:\w]*\}`([^`:]+)", f"{block.argument} {block.body}"):
                if not any(fnmatchcase(name, each) for each in known):
                    yield name


@pytest.mark.parametrize("chapter", chapters(installed_root()), ids=lambda chapter: chapter.name)
def test_a_chapter_records_each_number_above_the_text_that_quotes_it(chapter):
    assert list(out_of_reach(chapter)) == []


def test_a_quote_above_its_record_or_out_of_a_solution_is_found(tmp_path):
    path = little_book(tmp_path)
    text = path.read_text("utf-8").replace("How much", "{glue:text}`best_sale` How much")
    text = text.replace("def best_sale(", 'chapter.record(f"n_{1}", 1)\ndef best_sale(')
    path.write_text(text + "\n{glue:text}`n_1:.0f` {glue:text}`best_sale`\n", "utf-8")
    assert list(out_of_reach(Chapter("selling", path))) == ["best_sale", "n_1"]
