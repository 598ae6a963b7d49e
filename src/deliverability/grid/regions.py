"""What is known of the flow-based regions, as `regions.toml` lists it.

A *hub* is whatever has a PTDF column and a net position: a bidding zone, or a *virtual hub*, which
stands for one end of a cable.
"""

import re
import tomllib
from functools import lru_cache
from importlib.resources import files
from typing import Any, Literal, NamedTuple


class Hub(NamedTuple):
    """A hub that a region publishes."""

    name: str
    kind: Literal["zone", "observer", "cable", "outward"]
    zone: str  # the zone in which it lies
    area: str  # its synchronous area
    region: str


class Cable(NamedTuple):
    """An HVDC link inside a region. Pairs give the sending end, then the receiving end."""

    name: str
    hubs: list[str]
    zones: list[str]
    losses: float = 0.0  # MW lost per MW sent
    rating: float | None = None  # MW
    beside_ac: bool = False


def _folded(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name)).casefold()


def _list_hubs() -> dict[str, Hub]:
    hubs: dict[str, Hub] = {}
    for region, facts in _FACTS["regions"].items():
        for kind in ("zone", "observer"):
            for area, names in facts.get(f"{kind}s", {}).items():
                hubs |= {name: Hub(name, kind, name, area, region) for name in names}
        for name in facts["outward"]:
            hubs[name] = hubs[name.partition("_")[0]]._replace(name=name, kind="outward")
    for cable in CABLES:
        for name, zone in zip(cable.hubs, cable.zones, strict=True):
            hubs[name] = hubs[zone]._replace(name=name, kind="cable")
    hubs |= {alias: hubs[name] for alias, name in _FACTS["aliases"].items()}
    return {_folded(name): hub for name, hub in hubs.items()}


_FACTS = tomllib.loads(files(__package__).joinpath("regions.toml").read_text(encoding="utf-8"))
CABLES = [Cable(name, **facts) for name, facts in _FACTS["cables"].items()]
_HUBS = _list_hubs()


@lru_cache(maxsize=4096)
def known_hub(name: Any) -> Hub | None:
    """The hub that goes by this name, in any spelling.

    >>> known_hub("dk2_st")
    Hub(name='DK2_SB', kind='cable', zone='DK2', area='Nordic', region='Nordic')
    """
    return _HUBS.get(_folded(name))


def usual_name(name: Any) -> Any:
    """The name under which the table lists a hub. Other names stay as they are.

    >>> usual_name("DE_LU"), usual_name("North")
    ('DE', 'North')
    """
    hub = known_hub(name)
    return hub.name if hub else name


def known_cable(one_hub: Any, other_hub: Any) -> Cable | None:
    """The cable between two virtual hubs.

    >>> known_cable("NO2_SK", "DK1_SK").name
    'Skagerrak'
    """
    ends = {usual_name(one_hub), usual_name(other_hub)}
    return next((cable for cable in CABLES if set(cable.hubs) == ends), None)


def is_a_region(hubs: list[Any]) -> bool:
    """Whether these are a real region's hubs, and not a small example that borrows some names.

    >>> is_a_region(["BE", "DE", "FR", "NL"]), is_a_region(["BE", "DE"])
    (True, False)
    """
    known = [hub for hub in map(known_hub, hubs) if hub]
    has_virtual_hubs = any(hub.kind in ("cable", "outward") for hub in known)
    return has_virtual_hubs or len(known) == len(hubs) >= 4


def only_cable(one_zone: Any, other_zone: Any) -> Cable | None:
    """The cable between two zones, if no AC line joins them too.

    >>> only_cable("DE", "BE").name, only_cable("SE3", "SE4")
    ('ALEGrO', None)
    """
    ends = {usual_name(one_zone), usual_name(other_zone)}
    return next((c for c in CABLES if set(c.zones) == ends and not c.beside_ac), None)


def monitor_prefixes(hubs: list[str]) -> tuple[str, ...]:
    """How the names of rows that limit nothing begin, in the regions of these hubs.

    >>> monitor_prefixes(["SE3", "FI"])
    ('Border_CNEC_', 'NetPosition_')
    """
    regions = sorted({hub.region for hub in map(known_hub, hubs) if hub})
    return tuple(p for region in regions for p in _FACTS["regions"][region].get("monitors", ()))
