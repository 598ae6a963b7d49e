"""Which header means which of our columns, and which title means which kind of table."""

import difflib
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from .columns import KINDS, Kind
from .units import split_unit

HOUR_COLUMNS = ("hour", "period", "interval")  # that count time steps
_UNIT = re.compile(r"[(\[](.*)[)\]]\s*$")
_ALIASES = {
    "node": ("bus", "zone"),
    "name": ("generator", "unit", "branch", "link", "id"),
    "generator": ("unit",),
    "cost": ("marginalcost", "price"),
    "value": ("price",),
    "quantity": ("volume",),
    "load": ("demand",),
    "x": ("reactance",),
    "time": ("timestep", "timestamp", "datetime", "datetimeutc", "mtu", "snapshot", "date"),
}

# Further spellings, as patterns. They count only where neither the name nor an alias is there.
_ID = "(id|name|no|nr|num|number|code|index|label|uid|i)"
_NODE = "(node|bus|busbar|substation|zone|biddingzone|area|location)"
_UNITS = "(generator|gen|unit|generatingunit|plant|powerplant|asset)"
_POWER = "(p|pg|mw|power|output|generation|gen|capacity|flow)"
_SPELLINGS = {
    "name": f"({_UNITS}|branch|line|link){_ID}?|no|nr|number|uid|identifier",
    "node": f"{_NODE}{_ID}?",
    "zone": f"(zone|biddingzone|area|region){_ID}?",
    "generator": f"{_UNITS}{_ID}?",
    "from": f"(from|f|start){_NODE}{_ID}?|{_NODE}(from|0)|source|origin",
    "to": f"(to|t|end){_NODE}{_ID}?|{_NODE}to|target|destination",
    "p_max": f"max(imum)?{_POWER}?|{_POWER}max(imum)?|(installed)?capacity|pnom",
    "p_min": f"min(imum)?(stable)?({_POWER}|load|level)|{_POWER}min(imum)?|minimum",
    "cost": "(marginal|variable|offer|energy|reserve)(costs?|price)|costs|mc|srmc",
    "cost_fixed": "fixedcost|noloadcost",
    "cost_quadratic": "quadraticcost|marginalcostquadratic",
    "value": "(bid|reserve)(price|value)|willingnesstopay|wtp",
    "quantity": "qty|mw|capacity|requirement|(bid|offer|reserve)(quantity|volume)",
    "load": "pd|pload|pmw|mw|loads|consumption",
    "x": "(series|line)reactance|brx",
    "rating": "capacity|(thermal|flow|line)?limit|(thermal|line|cont)rating|ratea|snom|fmax",
    "shift": "phaseshift(angle)?|shiftangle",
    "capacity": "atc|ntc",
    "weight": "gsk|shiftkey|share",
    "direction": "up(or)?down|dir|(reserve|flow|bid|offer)direction",
    "product": "reserveproduct|productname",
    "pattern": f"(pattern|scenario){_ID}?",
}


@lru_cache(maxsize=1024)
def plain(header: Any) -> str:
    """A header without letter case, spaces, punctuation or a unit in brackets.

    >>> plain("P_max (MW)")
    'pmax'
    """
    return _letters(_UNIT.sub("", str(header)))


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


@lru_cache(maxsize=1024)
def words(text: str) -> frozenset[str]:
    """The words of a header or a cell, in lower case.

    >>> sorted(words("DeliveryHour_2"))
    ['2', 'delivery', 'hour']
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z]{3})(?=\d)", " ", text)
    return frozenset(re.findall(r"[^\W_]+", spaced.casefold()))


def match(header: Sequence[Any], wanted: Sequence[str]) -> dict[str, int]:
    """The position of each wanted column that the header holds, by its name or an alias.

    >>> match(["Price", "Bus"], ["node", "value", "quantity"])
    {'node': 1, 'value': 0}
    """
    names, found = [plain(cell) for cell in header], {}
    taken = {plain(name) for name in wanted}
    for name in wanted:
        spellings = [plain(name), *(a for a in _ALIASES.get(name, ()) if a not in taken)]
        if spelling := next((s for s in spellings if s in names), None):
            found[name] = names.index(spelling)
    return found


@lru_cache(maxsize=4096)
def _closeness(header: str, column: str) -> int:
    """2 if a header is the column's name or alias with a unit, 1 for a further spelling, else 0."""
    forms = {_letters(split_unit(header)[0]), _letters(header)}
    if forms & {plain(column), *_ALIASES.get(column, ())}:
        return 2
    return int(column in _SPELLINGS and any(re.fullmatch(_SPELLINGS[column], f) for f in forms))


def candidates(header: Sequence[Any], column: str, taken: Sequence[int] = ()) -> list[int]:
    """The positions of the headers that may mean a column, the likeliest first."""
    closeness = {
        i: _closeness(str(cell), column) for i, cell in enumerate(header) if i not in taken
    }
    return sorted((i for i in closeness if closeness[i]), key=lambda i: -closeness[i])


def match_loosely(header: Sequence[Any], wanted: Sequence[str]) -> dict[str, int]:
    """As `match`, and then by units outside brackets and by further spellings.

    >>> match_loosely(["Bus ID", "Pmin MW"], ["node", "p_min"])
    {'node': 0, 'p_min': 1}
    """
    found = match(header, wanted)
    for column in wanted:
        if column not in found and (others := candidates(header, column, [*found.values()])):
            found[column] = others[0]
    return found


def misspelt(header: Sequence[str], absent: Sequence[str]) -> tuple[str, str] | None:
    """A header that is nearly the name of an absent column, and that name."""
    texts = {plain(cell): cell for cell in header}
    texts.pop("circuit", None)  # which names a circuit, and does not count them
    for column in absent:
        if len(column) > 4 and (near := difflib.get_close_matches(plain(column), texts, 1, 0.85)):
            return texts[near[0]], column
    return None


def lacking(header: Sequence[Any], kind: Kind, loosely: bool = True) -> list[str]:
    """The columns that a file of this kind needs, and that a row does not name."""
    found = (match_loosely if loosely else match)(header, kind.in_a_file)
    if loosely and kind.index == "node" and "name" in map(plain, header):
        found["node"] = 0  # in a table of nodes, a name is a node's
    return sorted(set(kind.in_a_file) - set(found))


def kinds_called(title: str) -> list[str]:
    """The kinds of table that the name of a file or a sheet may stand for.

    >>> kinds_called("2 Reserve Offers"), kinds_called("Demand")
    (['reserve_offers'], ['load', 'reserve_demand'])
    """
    name = plain(title).lstrip("0123456789").removesuffix("s")
    return [
        kind.name
        for kind in KINDS.values()
        if name in {plain(text).removesuffix("s") for text in (kind.name, *kind.titles)}
    ]


def kinds_fitting(rows: Sequence[Sequence[Any]]) -> list[str]:
    """The kinds of table whose header is among some rows, and that explain most of it."""
    for row in rows:
        fitting = [kind for kind in KINDS.values() if not lacking(row, kind)]
        # The second number prefers the kind whose own names the header uses.
        scores = {
            kind.name: (len(match_loosely(row, kind.known)), len(match(row, kind.known)))
            for kind in fitting
        }
        if scores:
            return [name for name, score in scores.items() if score == max(scores.values())]
    return []


def is_prose(title: str) -> bool:
    """Whether a file or a sheet is called as one that describes the data."""
    names = "readme|notes?|cover|info|about|contents|legend|sources?|licen[cs]e|changelog|help"
    return bool(re.fullmatch(names, plain(title)))
