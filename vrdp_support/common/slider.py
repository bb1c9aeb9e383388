"""The HTML of a slider that moves through figures."""

import base64
import html
import io

from matplotlib.figure import Figure
from PIL import Image


def frame(figure: Figure) -> str:
    """The figure as a base64 PNG in 256 colours, a third of the size of a full-colour one."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=150, pil_kwargs={"compress_level": 0})
    image = Image.open(drawn).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(packed, "png")
    return base64.b64encode(packed.getvalue()).decode()


def slider_html(
    frames: list[str], captions: list[str], label: str, descriptions: list[str], start: int
) -> str:
    """Markup that carries its own style and handler, so it works in a notebook as on the site."""
    label = html.escape(label)
    captions = [html.escape(caption) for caption in captions]
    descriptions = [html.escape(description) for description in descriptions]
    images = "".join(
        f'<img src="data:image/png;base64,{frame}" alt="{alt} ({label}: {word})" '
        f'data-value="{word}" style="width:640px;max-width:100%;margin:auto;'
        f'display:{"block" if index == start else "none"}">'
        for index, (frame, word, alt) in enumerate(zip(frames, captions, descriptions, strict=True))
    )
    move = (
        "const box = this.closest('.vrdp-slider'), frames = box.querySelectorAll('img');"
        "frames.forEach((frame, i) => frame.style.display = i == this.value ? 'block' : 'none');"
        "const word = frames[this.value].dataset.value;"
        "box.querySelector('output').textContent = word; this.setAttribute('aria-valuetext', word)"
    )
    return (
        f'<div class="vrdp-slider">{images}'
        '<div style="max-width:640px;margin:0.5em auto;text-align:center">'
        f"{label}: <output>{captions[start]}</output>"
        f'<input type="range" min="0" max="{len(frames) - 1}" value="{start}" autocomplete="off" '
        f'aria-label="{label}" aria-valuetext="{captions[start]}" oninput="{html.escape(move)}" '
        # Jupyter would take the arrow keys to move between cells.
        'data-lm-suppress-shortcuts="true" style="display:block;width:100%"></div></div>'
    )
