"""Plain text as LaTeX that prints it, under any engine and with no package."""

import re
import unicodedata

#: Defines ``\vrdpchar{CODE}{CHARACTER}``, for a character that LaTeX has no command for.
CHARACTER_COMMAND = r"""\providecommand\vrdpchar[2]{\ifdefined\Umathcode
  \iffontchar\font`#2 #2\else[U+#1]\fi\else[U+#1]\fi}%"""

_GREEK_NAMES = """
    alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi
    rho sigma varsigma tau upsilon varphi phi chi psi omega
    Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
_GREEK = dict(zip("αβγδεϵζηθϑικλμνξπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_NAMES.split(), strict=True))
_MATHEMATICS = _GREEK | {
    "±": "pm",
    "×": "times",
    "·": "cdot",
    "≤": "leq",
    "≥": "geq",
    "≈": "approx",
    "≠": "neq",
    "∞": "infty",
    "→": "rightarrow",
    "√": "surd",
}
_COMMANDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "`": "textasciigrave",
    "€": "texteuro",
    "£": "pounds",
    "¥": "textyen",
    "¢": "textcent",
    "°": "textdegree",
    "‰": "textperthousand",
    "§": "S",
    "µ": "textmu",
    "–": "textendash",
    "—": "textemdash",
    "…": "dots",
    "‘": "textquoteleft",
    "’": "textquoteright",
    "“": "textquotedblleft",
    "”": "textquotedblright",
    "ß": "ss",
    "æ": "ae",
    "Æ": "AE",
    "œ": "oe",
    "Œ": "OE",
    "ø": "o",
    "Ø": "O",
    "ł": "l",
    "Ł": "L",
    "ı": "i",
}
# LaTeX's default font encoding lacks these, and the ogonek.
_T1_COMMANDS = {'"': "textquotedbl", "ð": "dh", "Ð": "DH", "þ": "th", "Þ": "TH", "đ": "dj"}
_OGONEK = "\N{COMBINING OGONEK}"
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING COMMA BELOW}": "textcommabelow",
    "\N{COMBINING CEDILLA}": "c",
}
# The accented letters of European languages end here. TeX's usual fonts lack many later ones.
_LAST_ACCENTED = "ț"

_REPLACEMENTS = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # After the end of a row, LaTeX would read these as options.
    **{character: f"{{{character}}}" for character in "[*"},
    **{character: f"${{\\{name}}}$" for character, name in _MATHEMATICS.items()},
    **{character: f"\\{name}{{}}" for character, name in _COMMANDS.items()},
    **{character: rf"\UseTextSymbol{{T1}}{{\{name}}}" for character, name in _T1_COMMANDS.items()},
    "\N{MINUS SIGN}": "$-$",
}


def escaped(text: str) -> str:
    """LaTeX that prints one line of text as it stands."""
    line = " ".join(unicodedata.normalize("NFC", text).split())
    tex = "".join(map(_character, line))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", tex)  # or TeX would join the pair into one sign


def _character(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    code = f"{ord(character):04X}"
    if not character.isprintable():
        return f"{{[}}U+{code}]"
    if character.isascii():
        return character

    position, _, plain = unicodedata.decomposition(character).partition(" ")
    if position in ("<super>", "<sub>"):
        inner = "".join(_character(chr(int(part, 16))) for part in plain.split())
        return rf"\text{position.strip('<>')}script{{{inner}}}"

    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and character <= _LAST_ACCENTED:
        if marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
        if marks[0] == _OGONEK:
            return rf"{{\fontencoding{{T1}}\selectfont\k{{{letter}}}}}"
    return rf"\vrdpchar{{{code}}}{{{character}}}"
