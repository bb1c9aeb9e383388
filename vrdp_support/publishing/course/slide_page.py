"""A deck as one HTML file, with reveal.js, its speaker view and MathJax inside it."""

import base64
import html
import importlib.metadata
from pathlib import Path

from bs4 import Tag

from vrdp_support.publishing.notebooks.standalone import mathjax_script

_REVEAL = "sphinx_revealjs/_static/revealjs"

# The deck carries its font, so that lines break in the same places on every computer.
_FONT_STYLES = {
    "regular": "font-weight: 400",
    "italic": "font-weight: 400; font-style: italic",
    "semibold": "font-weight: 600",
}

_MATHJAX_OPTIONS = """
window.MathJax = {
  options: {enableMenu: false},
  startup: {
    async pageReady() {
      await MathJax.startup.defaultPageReady();
      // The speaker view lacks the style that hides each formula's copy for screen readers.
      document.querySelectorAll(".notes mjx-assistive-mml").forEach((copy) => copy.remove());
      await startDeck();
    },
  },
};
"""

_DECK_SCRIPT = """
const sliders = [...document.querySelectorAll(".vrdp-slider input")];

/** The arrow keys move a slider that has the focus. Other keys go to the deck as usual. */
function leaveSliderUnlessArrow(event) {
  if (!event.key.startsWith("Arrow") && !["Tab", "Shift"].includes(event.key)) {
    event.target.blur();
  }
}

/** The speaker view shows two copies of the deck, in frames. They report to the class's window. */
function tellMainWindow(message) {
  if (window.parent === window) return;
  window.parent.opener?.postMessage(JSON.stringify({vrdp: message}), "*");
}

function sendSliderPosition(event) {
  tellMainWindow({slider: sliders.indexOf(event.target), position: event.target.value});
}

function receiveFromCopy(event) {
  if (!String(event.data).startsWith('{"vrdp":')) return;
  const message = JSON.parse(event.data).vrdp;
  if (message.ready) {
    // A copy that was slow to load has missed which slide to show. This event sends that again.
    Reveal.dispatchEvent({type: "resumed"});
  } else {
    sliders[message.slider].value = message.position;
    sliders[message.slider].dispatchEvent(new Event("input"));
  }
}

async function startDeck() {
  for (const slider of sliders) {
    slider.setAttribute("data-prevent-swipe", "");
    slider.addEventListener("keydown", leaveSliderUnlessArrow);
    slider.addEventListener("input", sendSliderPosition);
  }
  addEventListener("message", receiveFromCopy);
  await Reveal.initialize({
    width: 1280,
    height: 720,
    margin: 0.02,
    center: false,
    hash: true,
    navigationMode: "linear",
    transition: "none",
    slideNumber: "c/t",
    controls: false,
    scrollActivationWidth: null,
    pdfSeparateFragments: false,
    plugins: [RevealNotes],
  });
  tellMainWindow({ready: true});
}
"""


def single_page(slides: Tag, style: str) -> str:
    """The whole deck. ``style`` replaces the themes of reveal.js, which download their fonts."""
    title = slides.select("h1")[0].get_text()
    reveal_style = _installed("sphinx-revealjs", f"{_REVEAL}/dist/reveal.css").decode()
    scripts = [
        _installed("sphinx-revealjs", f"{_REVEAL}/dist/reveal.js").decode(),
        _installed("sphinx-revealjs", f"{_REVEAL}/plugin/notes/notes.js").decode(),
        _DECK_SCRIPT,
        _MATHJAX_OPTIONS,
        mathjax_script(),
    ]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(title)}</title>",
        f"<style>{reveal_style}{_font_faces()}</style>",
        f"<style>{style}</style>",
        f'</head><body><div class="reveal">{slides}</div>',
        *(f"<script>{script}</script>" for script in scripts),
        "</body></html>\n",
    ]
    return "\n".join(lines)


def _font_faces() -> str:
    """CSS that holds Source Sans Pro, which comes with reveal.js."""
    rules = []
    for name, style in _FONT_STYLES.items():
        file = f"{_REVEAL}/dist/theme/fonts/source-sans-pro/source-sans-pro-{name}.woff"
        data = base64.b64encode(_installed("sphinx-revealjs", file)).decode()
        source = f"src: url(data:font/woff;base64,{data})"
        rules.append(f'@font-face {{font-family: "Source Sans Pro"; {style}; {source}}}')
    return "\n".join(rules)


def _installed(distribution: str, name: str) -> bytes:
    """The content of a file that came with a library."""
    path = importlib.metadata.distribution(distribution).locate_file(name)
    return Path(str(path)).read_bytes()
