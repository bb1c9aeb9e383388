"""The slide deck: a small one over the little book, and the real one in a browser."""

import re
import shutil

import pytest
from bs4 import BeautifulSoup
from little_book import little_book
from PIL import Image

from vrdp_support.publishing.chapters import installed_root
from vrdp_support.publishing.course import slide_results, slides
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.course.slide_markup import FIGURE, NUMBER, REFERENCE, render
from vrdp_support.publishing.course.slides import require_slides, write_slides
from vrdp_support.publishing.notebooks.labels import Book

BOOK = installed_root() / "book"

LITTLE_DECK = """\
# Selling

## The optimal sale

```{book-figure} selling-figure
```

At €{glue:text}`selling.md::price:.0f` we sell {glue:text}`selling.md::best_sale:.1f` MWh.

:::notes
Set {book}`selling-floor` of {book}`selling`.
:::
"""


def book_with_deck(root):
    book = little_book(root).parent
    shutil.copytree(BOOK / "slides", book / "slides")
    (book / "slides" / "lecture.md").write_text(LITTLE_DECK, encoding="utf-8")
    return book


def build(root, force=False):
    return write_slides(CourseFolder(root / "course", force=force), root / "book", 1)


def shown(deck):
    return BeautifulSoup(deck.read_text(encoding="utf-8"), "html.parser").select_one(".slides")


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    root = tmp_path_factory.mktemp("little")
    book_with_deck(root)
    build(root)
    return root


@pytest.fixture
def root(first_build, tmp_path):
    """A little book, and a course whose deck has been built once."""
    return shutil.copytree(first_build, tmp_path / "copy")


@pytest.fixture
def nothing_runs(root, monkeypatch):
    monkeypatch.setattr(slide_results, "run_chapter", lambda *_: pytest.fail("a chapter ran"))


@pytest.mark.slow
def test_numbers_and_figures_follow_the_run(root):
    before = shown(root / "course" / "slides" / "index.html")
    assert "At €50 we sell 50.0 MWh." in before.get_text()
    assert before.select_one("aside.notes").get_text().strip() == "Set Exercise 1.2 of Chapter 1."
    assert before.img["alt"] == "A parabola with a dot at its lowest point."
    assert before.figcaption.get_text() == "Fig. 1.1 in the book"

    replace_in(root / "book" / "selling.md", "elasticity = 0.5", "elasticity = 2.0")
    after = shown(build(root))
    assert "At €50 we sell 12.5 MWh." in after.get_text()
    assert after.img["src"] != before.img["src"]


@pytest.mark.slow
def test_edits_are_kept_and_built_with_no_new_run(root, nothing_runs):
    place = root / "course" / "slides"
    Image.new("RGB", (4, 4)).save(place / "photo.png")
    replace_in(place / "lecture.md", "# Selling", "# My lecture\n\n![Mine](photo.png)")
    replace_in(place / "lecture.css", "#00639b", "#123456")
    folder = CourseFolder(root / "course", force=False)
    deck = write_slides(folder, root / "book", 1)
    assert deck == place / "index.html"
    assert folder.kept == ["slides/lecture.md", "slides/lecture.css"]
    assert shown(deck).h1.get_text() == "My lecture"
    assert shown(deck).img["src"].startswith("data:image/png;base64,iVBOR")
    assert "--blue: #123456" in deck.read_text(encoding="utf-8")

    assert shown(build(root, force=True)).h1.get_text() == "Selling"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("selling-figure", "selling-figur", "line 5: .* no figure .* mean 'selling-figure'"),
        ("best_sale", "best_sales", "line 8: .* no record or parameter .* mean 'best_sale'"),
        ("selling.md::best", "seling.md::best", "no chapter 'seling'; did you mean 'selling'"),
        ("selling.md::best", "best", "names no chapter; write CHAPTER.md::NAME"),
        (":.1f", ":.1q", "cannot be shown in the format '.1q'"),
        ("selling-floor", "selling-flor", "line 11: .* did you mean 'selling-floor'"),
        ("{book-figure}", "{book-figures}", "lecture.md:5: .*Unknown directive"),
        ("MWh.", "![Mine](lost.png)", "not readable: lost.png"),
        ("MWh.", "![Mine](https://example.invalid/a.png)", "cannot be put into the deck"),
        ("# Selling", "# Selling\n\n:::notes", "'The optimal sale' is inside a block"),
        ("# Selling\n\n## The optimal sale", "", "has no slides"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_earlier_deck(root, nothing_runs, old, new, message):
    deck = root / "course" / "slides" / "index.html"
    earlier = deck.read_bytes()
    replace_in(deck.with_name("lecture.md"), old, new)
    with pytest.raises(ValueError, match=message):
        build(root)
    assert deck.read_bytes() == earlier


@pytest.mark.slow
def test_a_failing_chapter_is_named_and_leaves_the_earlier_deck(root):
    deck = root / "course" / "slides" / "index.html"
    earlier = deck.read_bytes()
    replace_in(root / "book" / "selling.md", "import matplotlib.pyplot as plt", "1 / 0")
    with pytest.raises(ValueError, match=r"selling\.md, and a cell of it failed: ZeroDivision"):
        build(root)
    assert deck.read_bytes() == earlier


@pytest.mark.slow
def test_an_interrupted_build_leaves_the_earlier_deck(root, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    place = root / "course" / "slides"
    replace_in(place / "lecture.md", "# Selling", "# My lecture")
    earlier = {path: path.read_bytes() for path in place.rglob("*") if path.is_file()}
    monkeypatch.setattr(slides, "single_page", interrupt)
    with pytest.raises(KeyboardInterrupt):
        build(root)
    assert {path: path.read_bytes() for path in place.rglob("*") if path.is_file()} == earlier


@pytest.mark.slow
def test_damaged_results_are_computed_again(root):
    (root / "course" / "slides" / ".results" / "selling.json").write_text('{"key": ')
    assert "we sell 50.0 MWh" in shown(build(root)).get_text()


def test_a_book_with_no_deck_is_refused_before_anything_is_written(tmp_path):
    book = little_book(tmp_path).parent
    with pytest.raises(ValueError, match=r"lecture\.md, which does not exist\. Copy "):
        require_slides(book)
    with pytest.raises(ValueError, match="does not exist"):
        build(tmp_path)
    assert not (tmp_path / "course").exists()


def prerequisites(chapter):
    """The chapters that the opening of a chapter tells the reader to read first."""
    opening = (BOOK / f"{chapter}.md").read_text(encoding="utf-8").split("```")[0]
    needed = set()
    for sentence in re.split(r"(?<=\.)\s", opening):
        if re.search(r"First read|Read .* first|You need", sentence, re.DOTALL):
            needed.update(re.findall(r"\{doc\}`(?:[^`<]*<)?([\w-]+)>?`", sentence))
    return needed


@pytest.mark.slow
def test_the_lecture_skips_no_prerequisite():
    assert prerequisites("battery-reduction") == {"virtual-price", "battery"}
    assert prerequisites("assumptions") == {"proofs"}

    book = Book(BOOK / "_toc.yml")
    _, requests = render(BOOK / "slides" / "lecture.md")
    taught = set()
    for request in requests:
        if request.element.find_parent("aside"):
            continue  # The notes may point to chapters that the lecture leaves out.
        if request.kind == NUMBER:
            chapter = request.text.split(".md::")[0]
        elif request.text in book.numbers:
            chapter = request.text
        else:
            chapter = book.targets[request.text].page
        assert prerequisites(chapter) <= taught, f"line {request.line} uses {chapter}"
        if request.kind != REFERENCE:
            taught.add(chapter)
    assert "battery-reduction" in taught


# The real deck, in a browser with no network.

#: The parts of the present slide that are outside it, or too wide for their place in it.
OVERFLOWING = """() => {
  const slide = Reveal.getCurrentSlide();
  const frame = document.querySelector(".slides").getBoundingClientRect();
  const outside = (part) => {
    const box = part.getBoundingClientRect();
    if (box.width === 0) return false;
    const place = (part.closest("div.math") ?? slide).getBoundingClientRect();
    return box.bottom > frame.bottom || box.left < place.left - 1 || box.right > place.right + 1;
  };
  const parts = slide.querySelectorAll("h1, h2, p, table, div, figcaption, img, svg");
  return [...parts].filter(outside).map((part) => part.outerHTML.slice(0, 80));
}"""


@pytest.fixture(scope="module")
def real_deck(tmp_path_factory):
    course = tmp_path_factory.mktemp("course")
    deck = write_slides(CourseFolder(course, force=False), BOOK, None)
    return shutil.move(deck, tmp_path_factory.mktemp("alone") / "index.html")


@pytest.fixture
def page(browser, real_deck):
    """The open deck. No window may ask for another file, or report an error."""
    problems = []

    def note_request(request):
        if not request.url.startswith(("data:", real_deck.as_uri())):
            problems.append(request.url)

    def note_message(message):
        if message.type == "error":
            problems.append(message.text)

    with browser.new_context(offline=True, viewport={"width": 1280, "height": 720}) as context:
        context.set_default_timeout(180_000)  # the formulas take long on a busy machine
        context.on("request", note_request)
        context.on("console", note_message)
        context.on("weberror", lambda event: problems.append(event.error))
        page = context.new_page()
        page.goto(real_deck.as_uri())
        page.wait_for_selector(".reveal.ready")
        yield page
    assert problems == []


def go_to_slider(page):
    """Show the slide on which the class tries its guesses, and return the slide's index."""
    slider = page.get_by_label("Virtual price (€/MWh)")
    index = slider.evaluate("input => Reveal.getIndices(input.closest('section')).h")
    page.evaluate("index => Reveal.slide(index)", index)
    return index


@pytest.mark.slow
def test_every_slide_is_complete_and_fits(page):
    source = (BOOK / "slides" / "lecture.md").read_text(encoding="utf-8")
    count = page.evaluate("Reveal.getTotalSlides()")
    assert count == len(re.findall(r"(?m)^#+ ", source))
    minutes = []
    for index in range(count):
        page.evaluate("index => Reveal.slide(index)", index)
        assert page.evaluate(OVERFLOWING) == [], f"slide {index + 1}"
        notes = page.evaluate("Reveal.getSlideNotes()") or ""
        minute = re.search(r"Minute (\d+)\.", notes)
        assert minute and "Ask" in notes, f"slide {index + 1}"
        minutes.append(int(minute[1]))
    assert minutes == sorted(set(minutes))
    assert minutes[-1] < 90

    formulas = page.locator(".slides .math").count()
    assert page.locator(".slides .math > mjx-container > svg").count() == formulas > 0
    # MathJax shows an unknown macro in red, and reports no error.
    assert page.locator("[data-mjx-error], [fill=red]").count() == 0
    assert re.findall(r"[$\\`]|:::", page.locator(".slides").text_content()) == []

    assert page.locator(f".{FIGURE}:has(img)").count() == source.count("{book-figure}")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")


@pytest.mark.slow
def test_arrow_keys_move_the_slider_and_other_keys_change_the_slide(page):
    index = go_to_slider(page)
    slider = page.get_by_label("Virtual price (€/MWh)")
    slider.click(position={"x": 2, "y": 10})
    for _ in range(4):
        page.keyboard.press("ArrowRight")
    assert page.evaluate("Reveal.getIndices().h") == index
    assert "€60 is optimal" in page.locator(".present img:visible").get_attribute("alt")

    page.keyboard.press("PageDown")
    assert page.evaluate("Reveal.getIndices().h") == index + 1
    assert slider.input_value() == "4"


@pytest.mark.slow
def test_the_speaker_view_shows_the_notes_and_moves_the_slider_for_the_class(page):
    go_to_slider(page)
    with page.expect_popup() as popup:
        page.keyboard.press("s")
    speaker = popup.value
    speaker.get_by_text("Drag the slider to each guess").wait_for()
    upcoming = speaker.frame_locator("#upcoming-slide iframe")
    upcoming.locator(".present > h2", has_text="is a fixed point").wait_for()
    copy = speaker.frame_locator("#current-slide iframe")
    copy.locator(".reveal.ready").wait_for()
    copy.get_by_label("Virtual price (€/MWh)").fill("4")
    page.get_by_alt_text("€60 is optimal").wait_for()
    assert page.locator(".present output").first.inner_text() == "60"
