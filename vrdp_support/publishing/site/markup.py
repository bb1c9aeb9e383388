"""Changes to the HTML that Sphinx and its extensions write for the body of a page.

The classes that are added here are styled in ``book/_static``.
"""

import re

from bs4 import BeautifulSoup, Tag
from bs4.element import NavigableString

# The two lines that `chapter.check` prints for a claim that holds.
_CHECK = re.compile(r"^Holds: (.*)\n +(worst violation \S+) (tolerance \S+)$\n?", re.MULTILINE)


def improved_body(html: str) -> str:
    """Return the body of a page, with all the changes of this module."""
    page = BeautifulSoup(html, "html.parser")
    _fold_solutions(page)
    _simplify_code_toggles(page)
    _mark_proofs(page)
    _format_checks(page)
    _keep_punctuation_with_formulas(page)
    _mark_bibliography(page)
    return str(page)


def _element(page: BeautifulSoup, name: str, css_class: str, text: str = "") -> Tag:
    element = page.new_tag(name, attrs={"class": css_class})
    element.append(text)
    return element


def _fold_solutions(page: BeautifulSoup) -> None:
    """Fold each solution with the browser's own ``details`` element.

    The script of sphinx-togglebutton cannot handle a title that holds a link, as a solution's does.
    """
    for solution in page.select("div.solution.dropdown"):
        solution.name = "details"
        solution["class"] = "vrdp-solution"
        for title in solution.select(":scope > .admonition-title"):
            for link in title.select("a"):
                link.unwrap()
            title.name = "summary"
            del title["class"]


def _simplify_code_toggles(page: BeautifulSoup) -> None:
    """Replace the box around folded code by a small label that says what the code is for."""
    for toggle in page.select("details.hide.above-input"):
        cell = toggle.parent
        if cell is None or toggle.summary is None:
            continue
        toggle["class"] = "vrdp-code"
        toggle.summary.attrs = {}
        toggle.summary.string = _purpose(cell)


def _purpose(cell: Tag) -> str:
    """Name a cell's code after its tag or its output."""
    if "tag_self-check" in cell.get_attribute_list("class"):
        return "Code for the self-check"
    if cell.select(".cell_output img"):
        return "Code for the figure"
    if cell.select(".cell_output table"):
        return "Code for the table"
    if any(_CHECK.search(stream.get_text()) for stream in cell.select(".stream pre")):
        return "Code for the check"
    return "Code"


def _mark_proofs(page: BeautifulSoup) -> None:
    """Set off the word "Proof", and give proofs a class in place of the id that they all share."""
    for proof in page.select("div#proof"):
        del proof["id"]
        proof["class"] = "vrdp-proof"
        opening = proof.find(string=re.compile(r"^Proof\."))
        if isinstance(opening, NavigableString):
            word = _element(page, "em", "vrdp-proof-word", "Proof.")
            opening.replace_with(word, opening.removeprefix("Proof."))


def _mark_bibliography(page: BeautifulSoup) -> None:
    """Docutils gives each cited work an outdated role, which screen readers do not count."""
    for work in page.select('[role="doc-biblioentry"]'):
        work["role"] = "listitem"


def _format_checks(page: BeautifulSoup) -> None:
    """Show the result of a check as a sentence, which wraps between its numbers on a phone."""
    for stream in page.select(".cell_output .stream"):
        printed = stream.get_text()
        if not _CHECK.search(printed):
            continue
        position = 0
        for match in _CHECK.finditer(printed):
            _insert_printed_text(page, stream, printed[position : match.start()])
            stream.insert_before(_check(page, *match.groups()))
            position = match.end()
        _insert_printed_text(page, stream, printed[position:])
        stream.decompose()


def _check(page: BeautifulSoup, claim: str, violation: str, tolerance: str) -> Tag:
    numbers = _element(page, "span", "vrdp-check-numbers")
    numbers.append(_element(page, "span", "vrdp-unbroken", violation))
    numbers.append(" ")
    numbers.append(_element(page, "span", "vrdp-unbroken", tolerance))
    check = _element(page, "p", "vrdp-check")
    check.extend([_element(page, "strong", "vrdp-verdict", "Holds:"), f" {claim} ", numbers])
    return check


def _insert_printed_text(page: BeautifulSoup, before: Tag, text: str) -> None:
    """Keep what a cell printed between its checks."""
    if text.strip():
        stream = _element(page, "div", "output stream")
        stream.append(_element(page, "pre", "literal-block", text))
        before.insert_before(stream)


def _keep_punctuation_with_formulas(page: BeautifulSoup) -> None:
    """Browsers may break a line on either side of a formula, even before a full stop."""
    for formula in page.select("span.math"):
        before = _take_text(formula.previous_sibling, r"[(“]+\Z")
        after = _take_text(formula.next_sibling, r"\A[.,;:!?)”]+")
        if before or after:
            group = formula.wrap(_element(page, "span", "vrdp-unbroken"))
            group.insert(0, before)
            group.append(after)


def _take_text(neighbour: object, pattern: str) -> str:
    """Remove what matches the pattern from a piece of text in the page, and return it."""
    if not isinstance(neighbour, NavigableString):
        return ""
    match = re.search(pattern, neighbour)
    if match is None:
        return ""
    neighbour.replace_with(neighbour[: match.start()] + neighbour[match.end() :])
    return match[0]
