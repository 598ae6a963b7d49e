"""The kinds of table, the columns of each, and the headers and titles that stand for them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from . import units

PRODUCT = "reserve"  # the product of a table that names none
HOUR_COLUMNS = ("hour", "period", "interval")  # that count time steps
DOWN = frozenset({"down", "downward", "downwards", "neg", "negative"})


# What each column of numbers measures.
_MEASURES = {
    **dict.fromkeys(["p_min", "p_max", "start", "load", "quantity", "capacity"], units.POWER),
    **dict.fromkeys(["rating", "emergency_rating"], units.POWER),
    **dict.fromkeys(["cost", "value"], units.PRICE),
    **dict.fromkeys(["y", "weight", "circuits", "sells_reserve"], units.ANY),
    "cost_fixed": units.HOURLY,
    "cost_quadratic": units.CURVATURE,
    "x": units.REACTANCE,
    "shift": units.ANGLE,
    "fraction": units.SHARE,
}


class Kind:
    """The columns of a kind of table.

    index: the column that names the rows. required: the columns that it must have.
    optional: the others, each with its default. One whose default is None stays absent.
    """

    def __init__(self, name: str, index: str | None, required: str, **optional: Any) -> None:
        self.name, self.index, self.required = name, index, required.split()
        self.known = [*([index] if index else []), *self.required, *optional]
        self.defaults = {column: value for column, value in optional.items() if value is not None}
        self.measures = {column: _MEASURES[column] for column in self.known if column in _MEASURES}
        self.labels = [column for column in self.required if column not in self.measures]
        # A file has no index, so its nodes need a column.
        self.in_a_file = ["node", *self.required] if index == "node" else self.required


_OF_UNITS = {"p_min": 0.0, "cost_fixed": None, "cost_quadratic": None, "sells_reserve": None}
_ALL = [
    Kind("generators", "name", "node cost p_max", **_OF_UNITS),
    Kind("cost_segments", None, "generator start cost"),
    Kind("load", "node", "load"),
    Kind("reserve_demand", None, "node quantity value", direction="up", product=PRODUCT),
    Kind("reserve_offers", None, "generator quantity cost", direction="up", product=PRODUCT),
    Kind("borders", None, "from to"),
    Kind("atc", None, "from to capacity"),
    Kind("nodes", "node", "", x=None, y=None, fused_to=None),
    Kind("branches", "name", "from to x rating", shift=0.0, circuits=None, emergency_rating=None),
    Kind("links", "name", "from to p_min p_max", cost=0.0),
    Kind("zones", "node", "zone"),
    Kind("shift_keys", "node", "weight"),
    Kind("activations", None, "pattern node fraction", direction="up", product=None),
]
KINDS = {kind.name: kind for kind in _ALL}
KINDS["nodes"].measures["x"] = units.ANY  # a coordinate, and no reactance

# What else a file or a sheet is called, in the singular.
_TITLES = {
    "generators": "gen generation generatingunit unit plant powerplant",
    "cost_segments": "segment costcurve",
    "load": "demand energydemand",
    "reserve_demand": "demand bid reservebid reserverequirement requirement",
    "reserve_offers": "offer reservesupply",
    "atc": "ntc",
    "nodes": "bus",
    "branches": "branch line acline",
    "links": "hvdc hvdclink dclink dcline",
    "shift_keys": "gsk",
    "activations": "pattern",
}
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
    "load": "pd|pload|pmw|mw(load|demand)?|loads|consumption",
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
    return re.sub(r"[(\[].*[)\]]\s*$|[\W_]", "", str(header)).casefold()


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
    forms = {re.sub(r"[\W_]", "", t).casefold() for t in (units.split_unit(header)[0], header)}
    if forms & {plain(column), *_ALIASES.get(column, ())}:
        return 2
    return int(column in _SPELLINGS and any(re.fullmatch(_SPELLINGS[column], f) for f in forms))


def candidates(header: Sequence[Any], column: str, taken: Sequence[int] = ()) -> list[int]:
    """The positions of the headers that may mean a column, the likeliest first."""
    ranked = sorted((-_closeness(str(cell), column), i) for i, cell in enumerate(header))
    return [i for closeness, i in ranked if closeness and i not in taken]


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


def lacking(header: Sequence[Any], kind: Kind, loosely: bool = True) -> list[str]:
    """The columns that a file of this kind needs, and that a row does not name."""
    found = (match_loosely if loosely else match)(header, kind.in_a_file)
    if loosely and kind.index == "node" and "name" in map(plain, header):
        found["node"] = 0  # in a table of nodes, a name is a node's
    if kind.name == "activations" and "service" in header:
        found["fraction"] = 0  # a result's patterns call in full
    return sorted(set(kind.in_a_file) - set(found))


def kinds_called(title: str) -> list[str]:
    """The kinds of table that the name of a file or a sheet may stand for.

    >>> kinds_called("2 Reserve Offers"), kinds_called("Demand")
    (['reserve_offers'], ['load', 'reserve_demand'])
    """
    name = plain(title).lstrip("0123456789")
    forms = {name, name.removesuffix("s"), name.removesuffix("es"), name + "s"}
    return [kind for kind in KINDS if forms & {plain(kind), *_TITLES.get(kind, "").split()}]


def kinds_fitting(rows: Sequence[Sequence[Any]]) -> list[str]:
    """The kinds of table whose header is among some rows, and that explain most of it."""
    for row in rows:
        fitting = [kind for kind in KINDS.values() if not lacking(row, kind)]
        # The second number prefers the kind whose own names the header uses.
        scores = [(len(match_loosely(row, k.known)), len(match(row, k.known))) for k in fitting]
        if fitting:
            return [kind.name for i, kind in enumerate(fitting) if scores[i] == max(scores)]
    return []


def is_prose(title: str) -> bool:
    """Whether a file or a sheet is called as one that describes the data."""
    names = "readme|notes?|cover|info|about|contents|legend|sources?|licen[cs]e|changelog|help"
    return bool(re.fullmatch(names, plain(title)))
