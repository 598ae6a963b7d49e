"""The units that headers state. Ours are accepted and others refused; none is converted."""

import re
from functools import lru_cache
from typing import Any, NamedTuple
from unicodedata import normalize


class Measure(NamedTuple):
    """What a column measures: our unit in words, and its spellings as `_parts` gives them."""

    unit: str
    spellings: str


POWER = Measure("MW", "mw|mva|mwh|mwh h|mw mva|mva mw")  # over one hour, a MWh is a MW
PRICE = Measure("currency per MW or MWh", "(¤ ?)*(mwh|mw|mw h|h|h mw)?")
HOURLY = Measure("currency per hour", "(¤ ?)*h?")
CURVATURE = Measure("currency per MW² and hour", "(¤ ?)*(mwh?2?)?( h)?")
REACTANCE = Measure("per unit on 100 MVA", "pu|(pu )?100 mva( pu)?")
ANGLE = Measure("degrees", "deg")
SHARE = Measure("shares from 0 to 1", "pu")
ANY = Measure("any unit", ".*")

BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_CODES = "eur|usd|gbp|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|cad|aud|nzd|jpy|cny|inr|brl|zar"
_SYMBOLS = {"€": "eur", "euro": "eur", "$": "usd", "dollar": "usd", "£": "gbp"}
_CURRENCY = re.compile(rf"(?<![a-z])({_CODES}|euro|dollar)s?(?![a-z])|([€$£])")
_RESPELT = [
    (r"\b(p\. ?u|per[ -]unit)\b", "pu"),
    (r"°|\b(degrees?|grad)\b", " deg "),
    (r"\b(megawatts?|mwe|mwel|mwac)\b", "mw"),
    (r"\b(hours?|hr)\b", "h"),
    # A digit alone is a footnote. Before a unit it is a factor, as in EUR/MW/4h.
    (r"\b([2-9]) ?(?=(h|mwh?)\b)", r"0\1 "),
    (r"\b(mwh?)\)? ?\^?2", r"\g<1>2"),
    (r"\b(kr|zł|currency|cu)\b", "¤"),
    (r"\bday[ -]ahead\b|\b0 ?(-|to|\.\.+) ?1\b|\b(19[5-9]|20[1-9])\d\b", ""),
]
_OURS = re.compile(r"¤|mwh?2?|mva|pu|deg|h")
_OTHERS = re.compile(
    r"[kgt]wh?2?|wh?|[kg]?va|[kmg]?var|k?a|amp(ere)?s?|k?v|[mk]?(ohms?|ω)|rad(ians?)?|%|‰|pct"
    r"|percent|(kilo|giga)?watts?|cts?|cents?|[cpkm]|km|[km](eur|usd|gbp)|mio|pence|öre|øre"
    r"|thousands?|millions?|mmbtu|[gm]j"
)
# These make a unit another, as in EUR/MW/year. Alone they are just words.
_SCALES = re.compile(r"\d+|y(ea)?r?|months?|weeks?|d|days?|minutes?|min|mtu|isp|ptu|t")
_HARMLESS = re.compile(
    r"per|in|on|at|of|base|sbase|net|gross|total|max(imum)?|nominal|rated|installed|thermal|active"
    r"|forecast|actual|peak|winter|summer|marginal|variable|optional|required|real|series|up|[1-9]"
)
_IN_TEXT = re.compile(
    r"(?i)(?<![^\W_])([kg]wh?|kva|(?-i:kA)|ohms?|Ω|radians|k€|keur|(kilo|giga)watts?)(?![^\W_])"
)
_SCALE_IN_TEXT = re.compile(
    r"(?i)\bin (thousands|millions|p\.? ?u\b|per[ -]unit|per ?cent|%)|[x×] ?1[,. ]?000\b"
    r"|(?<![\d ]) ?%"
)


@lru_cache(maxsize=1024)
def _parts(unit: str) -> tuple[str, ...]:
    """The words and signs of a unit, each in one spelling. Any currency is ¤."""
    text = _CURRENCY.sub(" ¤ ", normalize("NFKC", unit).casefold().replace("_", " "))
    for spelling, ours in _RESPELT:
        text = re.sub(spelling, ours, text)
    parts = re.findall(r"mwh?2|[^\W\d]+|\d+|[%‰¤]", text)
    return tuple(part for part in parts if not _HARMLESS.fullmatch(part))


def _known(part: str) -> bool:
    return bool(_OURS.fullmatch(part) or _OTHERS.fullmatch(part))


def is_unit(text: Any) -> bool:
    """Whether a text is a unit, ours or another, and nothing else.

    >>> is_unit("[€/MWh]"), is_unit("kA"), is_unit("40 MW"), is_unit("City")
    (True, True, False, False)
    """
    if not isinstance(text, str) or re.match(r"\W*\w?\d", text):  # "40 MW" and "A1" are none
        return False
    parts = _parts(text)
    return any(map(_known, parts)) and all(_known(p) or _SCALES.fullmatch(p) for p in parts)


@lru_cache(maxsize=1024)
def split_unit(header: str) -> tuple[str, str]:
    """A header's name, and what it says in brackets or as a unit at its end.

    >>> split_unit("Pmin MW"), split_unit("x_ohm_per_km"), split_unit("load [kW]")
    (('Pmin', 'MW'), ('x', 'ohm_per_km'), ('load', 'kW'))
    """
    said = BRACKETS.findall(header)
    name = BRACKETS.sub(" ", header).strip()
    for gap in re.finditer(r"[\s_,/:-]+|(?<=[a-z])(?=MW|MVA)|(?=[€$£%°])", name):
        tail = name[gap.end() :]
        if gap.start() and _starts_a_unit(tail) and is_unit(tail):
            return name[: gap.start()], " ".join([tail, *said])
    return name, " ".join(said)


def _starts_a_unit(text: str) -> bool:
    """Whether the first word belongs to a unit. A letter, as in "max P" or "rate A", does not."""
    first = re.split(r"[\s_/]", re.sub(r"^(in|per)[ _]", "", text, flags=re.I))[0]
    return is_unit(first) and not re.fullmatch(r"[a-vA-V]", first)


def is_foreign(unit: str, measure: Measure) -> bool:
    """Whether a text states a unit that is not ours for this measure."""
    parts = _parts(unit)
    if not any(map(_known, parts)):
        return False
    stated = [part for part in parts if _known(part) or _SCALES.fullmatch(part)]
    return not re.fullmatch(measure.spellings, " ".join(stated))


def is_understood(unit: str, measure: Measure) -> bool:
    """Whether a text holds no more than our unit and words that change nothing."""
    parts = _parts(unit)
    return not parts or bool(re.fullmatch(measure.spellings, " ".join(parts)))


def other_unit(text: str, scales: bool = False) -> str | None:
    """A unit in running text, such as a title, that no column of ours may have.

    With `scales`, also what the text says of a scale for all its numbers.

    >>> other_unit("Load in kW"), other_unit("Load in thousands", scales=True)
    ('kW', 'in thousands')
    """
    found = _IN_TEXT.search(text) or (_SCALE_IN_TEXT.search(text) if scales else None)
    return found[0] if found else None


def currencies(text: str) -> set[str]:
    """The currencies that a text names.

    >>> sorted(currencies("40 € or 450 SEK"))
    ['EUR', 'SEK']
    """
    names = [word or symbol for word, symbol in _CURRENCY.findall(text.casefold())]
    return {_SYMBOLS.get(name, name).upper() for name in names}
