"""The book's Sphinx extension: what the theme and the other extensions leave undone."""

import os
from pathlib import Path
from typing import Any

import matplotlib
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from vrdp_support.common.prose import unsigned_zeros, with_currency
from vrdp_support.publishing.site.downloads import InstallPackage, offer_notebook, offer_package
from vrdp_support.publishing.site.finding import ChapterLinks, NumbersForSearch, SubjectIndex
from vrdp_support.publishing.site.left_out import LeftOutReferences
from vrdp_support.publishing.site.markup import improved_body
from vrdp_support.publishing.site.numbering import TexCounters, renumber
from vrdp_support.publishing.site.search_index import SearchIndexRepair
from vrdp_support.publishing.site.typeset import Boxes, Cells, Parts, shorten_handout


def setup(app: Sphinx) -> dict[str, Any]:
    os.environ["VRDP_PUBLISHING"] = "1"  # for the kernels that Jupyter Book itself may start
    # The theme makes its download buttons at priority 501.
    app.connect("html-page-context", offer_notebook, priority=400)
    app.connect("html-page-context", _improve_page)
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("config-inited", _add_fonts)
    app.connect("doctree-resolved", _place_minus_signs)
    app.add_config_value("vrdp_buttons", False, "html")
    app.connect("build-finished", offer_package)
    SearchIndexRepair().connect(app)
    app.add_directive("install-package", InstallPackage)
    app.add_transform(SubjectIndex)
    for transform in (Boxes, Cells, Parts, ChapterLinks, NumbersForSearch):
        app.add_post_transform(transform)
    _support_excerpts(app)
    return {"parallel_read_safe": True}


def _support_excerpts(app: Sphinx) -> None:
    """The defaults of these settings describe the whole book."""
    app.add_config_value("vrdp_whole_book", "", "env")  # the folder that an excerpt is copied from
    app.add_config_value("vrdp_chapters", [], "env")
    app.add_config_value("vrdp_solutions", True, "env")
    app.connect("config-inited", shorten_handout)
    app.connect("env-get-updated", renumber, priority=900)  # after Sphinx has assigned its numbers
    app.add_post_transform(LeftOutReferences)
    app.add_post_transform(TexCounters)


def _add_fonts(app: Sphinx, config: Config) -> None:
    """The PDF sets code in Matplotlib's monospaced font, which every installation has."""
    fonts = Path(matplotlib.get_data_path(), "fonts", "ttf").glob("DejaVuSansMono*.ttf")
    config.latex_additional_files = [*config.latex_additional_files, *sorted(map(str, fonts))]


def _place_minus_signs(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """In a quoted number, a zero has no minus sign, and one goes before the euro sign."""
    for node in list(doctree.findall(nodes.inline)):
        if "pasted-text" not in node["classes"]:
            continue
        number = unsigned_zeros(node.astext())
        before = node.previous_sibling()
        if number.startswith("-") and isinstance(before, nodes.Text) and before.endswith("€"):
            node.parent.replace(before, nodes.Text(before.removesuffix("€")))
            number = with_currency("€", number)
        node[:] = [nodes.Text(number)]


def _improve_page(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> None:
    if doctree is not None:
        context["body"] = improved_body(context["body"])
    if page == "search":  # Its excerpts hold formulas.
        app.add_js_file(app.config.mathjax_path, loading_method="defer")


def _drop_thebe(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> None:
    """Jupyter Book always adds Thebe's scripts, which throw an error on a site without it."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]
