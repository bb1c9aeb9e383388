"""Sphinx transforms that make a printed book of pages written for the web."""

from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, Tag
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape

from vrdp_support.publishing.chapters import contents


def shorten_handout(app: Sphinx, config: Config) -> None:
    """The PDF of chosen chapters names them on its title page, and has no index.

    A single chapter needs no table of contents either.
    """
    if not config.vrdp_chapters:
        return
    in_book = contents(Path(app.srcdir))
    numbers = [str(in_book[name]) for name in config.vrdp_chapters if in_book[name]]
    elements = {"printindex": "", "makeindex": ""}
    if len(numbers) > 1:
        config.today = f"Chapters {', '.join(numbers[:-1])} and {numbers[-1]}"
    elif numbers:
        config.today = f"Chapter {numbers[0]}"
        elements["tableofcontents"] = r"\pagenumbering{arabic}"
    config.latex_elements = config.latex_elements | elements


class Cells(SphinxPostTransform):
    """Leave out the code that the site folds away, and typeset DataFrames as tables."""

    default_priority = 3  # MyST-NB chooses among an output's formats at 4.
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        for entry in list(self.document.findall(nodes.entry)):
            if not entry.astext():  # An empty paragraph would make its row two lines high.
                entry[:] = [nodes.paragraph(text="\u00a0")]
        for node in list(self.document.findall(nodes.container)):
            element = node.get("nb_element")
            if element == "cell_code_source" and node.parent.get("hide_mode") == "input":
                node.parent.remove(node)
            elif element == "mime_bundle":
                pages = [
                    c for c in node.findall(nodes.container) if c.get("mime_type") == "text/html"
                ]
                page = BeautifulSoup("".join(page.astext() for page in pages), "html.parser")
                if tables := page.select("table"):
                    node.replace_self([_table(table) for table in tables])
                for image in node.findall(nodes.image):
                    image["scale"] = 75  # The type in a figure then matches its caption's.


class Boxes(SphinxPostTransform):
    """Turn exercises, solutions and theorems into plain admonitions with the site's numbers.

    Their own LaTeX writers give labels that references miss, which TeX prints as "??".
    """

    default_priority = 100  # After sphinx-exercise has made its titles.
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        exercises = getattr(self.env, "sphinx_exercise_registry", {})
        theorems = getattr(self.env, "proof_list", {})
        for node in list(self.document.findall(nodes.reference)):
            label = node.get("refid") or node.get("refuri", "").partition("#")[2]
            if label in exercises:
                uri = f"%{exercises[label]['docname']}#{label}"
                node.replace_self(nodes.reference("", "", *node.children, refuri=uri))
        for box in list(self.document.findall(nodes.Element)):
            label = box.get("label")
            if isinstance(box, nodes.admonition) and "proof" in box["classes"] and not label:
                box.parent.replace(box, [*box.children, _latex(r"\nopagebreak\hfill$\square$\par")])
            if not isinstance(box, nodes.Admonition) or label not in {*exercises, *theorems}:
                continue
            if label in theorems:
                box[0].insert(0, nodes.Text(self._name(label, theorems[label])))
            plain: list[nodes.Node] = [nodes.admonition("", *box.children)]
            if exercises.get(label, {}).get("type", "").startswith("solution"):
                # TeX cannot break code that stands in a box, and long code would run off the page.
                heading = nodes.paragraph("", "", nodes.strong("", box[0].astext()))
                plain = [heading, *plain[0].children[1:]]
            room = _latex(r"\par\needspace{5\baselineskip}")  # or a title may end a page alone
            box.parent.replace(box, [room, nodes.target(ids=[label]), *plain])

    def _name(self, label: str, theorem: dict[str, Any]) -> str:
        numbers = self.env.toc_fignumbers.get(theorem["docname"], {})
        number = numbers.get(theorem["countertype"], {}).get(label, ())
        return f"{theorem['realtype'].title()} {'.'.join(map(str, number))}".rstrip()


class Parts(SphinxPostTransform):
    """Give the PDF the site's parts and chapter numbers; the front page becomes a preface.

    The PDF of chosen chapters has no preface and no parts.
    """

    default_priority = 760  # After Sphinx has gathered the cited works at the very end.
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        front = self.document.next_node(nodes.section)
        parts = _outermost_tables_of_contents(front)
        for part in parts:
            part.parent.remove(part)
        if self.config.vrdp_chapters:
            front[1:] = parts
        else:
            self._add_preface_and_parts(front, parts)
        for page in list(front.findall(addnodes.start_of_file)):
            if page["docname"] in ("bibliography", "genindex"):  # LaTeX puts these at the end.
                page[:] = [nodes.target(ids=page.next_node(nodes.section)["ids"])]

    def _add_preface_and_parts(self, front: nodes.section, parts: list[nodes.compound]) -> None:
        for section in reversed(list(front.findall(nodes.section, include_self=False))):
            heading = nodes.rubric("", "", *section[0].children)
            target = nodes.target(ids=section["ids"])
            section.parent.replace(section, [target, heading, *section.children[1:]])
        front.insert(1, _latex(r"\chapter*{Preface}\markboth{Preface}{Preface}"))
        in_appendix = False
        entries = self.env.external_site_map.root.subtrees  # type: ignore[attr-defined]
        for part, entry in zip(parts, entries, strict=True):
            if not entry.numbered and not in_appendix:
                front += _latex(r"\appendix")
                in_appendix = True
            front += [_latex(rf"\part{{{escape(entry.caption)}}}"), part]


def _outermost_tables_of_contents(node: nodes.Element) -> list[nodes.compound]:
    """The lists of chapters, without the lists of further pages that a chapter may hold."""
    if isinstance(node, nodes.compound) and "toctree-wrapper" in node["classes"]:
        return [node]
    children = [child for child in node.children if isinstance(child, nodes.Element)]
    return [found for child in children for found in _outermost_tables_of_contents(child)]


def _latex(text: str) -> nodes.raw:
    return nodes.raw("", text, format="latex")


def _table(table: Tag) -> nodes.table:
    """A docutils table with the cells of an HTML one. Spanned cells are left empty."""
    rows = table.select("tr")
    grid: dict[tuple[int, int], str] = {}
    for row, cells in enumerate(rows):
        column = 0
        for cell in cells.select("th, td"):
            while (row, column) in grid:
                column += 1
            for down in range(int(str(cell.get("rowspan", "1")))):
                for across in range(int(str(cell.get("colspan", "1")))):
                    grid[row + down, column + across] = "" if down or across else cell.get_text()
    columns = 1 + max((column for _, column in grid), default=0)
    group = nodes.tgroup("", *(nodes.colspec(colwidth=1) for _ in range(columns)), cols=columns)
    head, body = nodes.thead(), nodes.tbody()
    for row, cells in enumerate(rows):
        texts = (grid.get((row, column), "") for column in range(columns))
        # An empty paragraph would make its row two lines high.
        entries = (nodes.entry("", nodes.paragraph(text=text or "\u00a0")) for text in texts)
        (head if cells.find_parent("thead") else body).append(nodes.row("", *entries))
    group += [head, body] if head.children else [body]
    return nodes.table("", group)
