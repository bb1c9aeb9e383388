"""What the name of a meter's column, register or file says about its energy."""

import re

from .dates import plain_name

EXPORT = r"export|feed ?in|outgoing|einspeis|injecti|teruglever"
_DIRECTIONS = {
    "exported": rf"{EXPORT}|received|returned|to (the )?grid|immess|immiss|^b\d$|\b2 8 \d",
    "imported": (
        r"import|offtake|afname|bezug|delivered|from (the )?grid|\blevering|prelie|prelev|soutir"
        r"|^e\d$|\b1 8 \d"
    ),
}
_GROSS = {
    "generation": r"generat|produ[ckz]|solar|\bpv\b|erzeug|opwek|output",
    "load": r"consum|consom|usage|\bload|verbr[au]|forbru|^(home|house)( (k )?wh?)?$",
}
# Such a name speaks of a part, a balance or an estimate of the energy, or of another fuel.
_QUALIFIED = re.compile(
    r"batter|speicher|self|eigen|autocons|direc?k?t|\bnet(to)?\b|\bgas|water"
    r"|forecast|expected|previous|last year"
)
_TARIFF_PERIOD = re.compile(
    r"\b(day|night|dag|nacht|tag|jour|nuit|(off ?)?peak|shoulder|high|low|normaal|dal|[hn]t|h[pc]"
    r"|[tf] ?\d|(rate|tari[ef]f?) ?\d)\b"
)
_REACTIVE = re.compile(r"(?<![a-z])([km]varh?|varh)(?![a-z])|[(\[]var[)\]]|reactive|blind", re.I)


def role_of(name: str) -> str | None:
    """The one amount that a name speaks of. A direction counts first, as in "Solar export"."""
    said = plain_name(name)
    if _QUALIFIED.search(said):
        return None
    for words_by_role in (_DIRECTIONS, _GROSS):
        roles = [role for role, words in words_by_role.items() if re.search(words, said)]
        if len(roles) == 1:
            return roles[0]
        if roles:
            return None
    return None


def names_a_tariff_period(name: str) -> bool:
    """Whether a name says when its register counts, as "Day" and "T2" do."""
    return bool(_TARIFF_PERIOD.search(plain_name(name)))


def is_reactive(label: str) -> bool:
    """Whether a name or a unit is that of reactive power or energy."""
    return bool(_REACTIVE.search(label))
