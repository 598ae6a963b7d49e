"""Sorting a domain's hubs into nodes and links, and its nodes into synchronous areas."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common import Floats, InputError, Ints, listed
from ...grid.regions import CABLES, Cable, is_a_region, known_cable, known_hub, usual_name
from ...tables.kinds import one_hour
from ..report import Report, refuse

# A link's name, and the hub and the zone at its sending end and at its receiving end.
Links = Mapping[str, tuple[str, str, str, str]]
Pair = tuple[int, int]  # the positions of two hubs

_VIRTUAL = re.compile(r"([A-Za-z]{2}\d{0,2})[_-].+")  # ZONE_..., as in NL_NO2_NorNed
_ZONE_CODE = re.compile(r"[A-Za-z]{2}\d{0,2}")


class Link(NamedTuple):
    """Two virtual hubs: flow leaves the grid at one, and enters it at the other."""

    from_hub: str
    from_zone: str
    to_hub: str
    to_zone: str

    @property
    def cable(self) -> Cable | None:
        return known_cable(self.from_hub, self.to_hub)


class Layout:
    """What the hubs of a step are. Most steps of a file share one layout.

    ties: pairs of hubs that rows of zero RAM tie together.
    area, from_area, to_area: the synchronous area of each node, and of each link's ends.
    lossy_hubs: the sending hub of each link whose two hubs may differ by losses.
    """

    def __init__(self, hubs: list[str], ties: list[Pair], links: Links, areas: Any) -> None:
        self.report, self._hubs = Report(), hubs
        self.links = _find_links(hubs, ties, links)
        ends = self.links.values()
        virtual = {hub for link in ends for hub in (link.from_hub, link.to_hub)}
        nodes = [hub for hub in hubs if hub not in virtual]
        self.nodes = pd.Index(nodes)
        self._zones = {node: _zone_of(node, nodes) for node in nodes}
        self._placed = {usual_name(n): a for n, a in dict({} if areas is None else areas).items()}
        self.area = self._number_areas(areas is not None)
        self.from_area = self.area[_positions((link.from_zone for link in ends), nodes)]
        self.to_area = self.area[_positions((link.to_zone for link in ends), nodes)]
        self.lossy_hubs = [link.from_hub for link in ends if link.cable and link.cable.losses]
        self._nodes, self._lossy = _positions(nodes, hubs), _positions(self.lossy_hubs, hubs)
        self._senders = _positions((link.from_hub for link in ends), hubs)
        self._receivers = _positions((link.to_hub for link in ends), hubs)
        if self.links:
            rows = [(k.from_zone, k.to_zone, 0.0, 0.0, k.from_hub, k.to_hub) for k in ends]
            columns = ["from", "to", "p_min", "p_max", "from_hub", "to_hub"]
            self.link_table = one_hour(pd.DataFrame(rows, list(self.links), columns), "links")

    def split(self, ptdf: Floats) -> tuple[Floats, Floats, Floats]:
        """PTDFs by hub as those by node, by link and by lossy hub."""
        by_link = ptdf[:, self._receivers] - ptdf[:, self._senders]
        return ptdf[:, self._nodes], by_link, ptdf[:, self._lossy]

    def report_odd_nodes(self, ptdf: Floats, warn: bool) -> None:
        """Name the nodes that are no ordinary zones. ptdf: the file's rows by the hubs."""
        hubs, zones, note = self._hubs, self._zones, self.report.note
        kinds = {node: hub.kind for node in zones if (hub := known_hub(node))}
        halves = [node for node in kinds if kinds[node] == "cable"]
        note(halves, "These hubs lack their cable's other end, so it is idle", warn)

        outward = [node for node in zones if zones[node] != node and node not in halves]
        by_hub = dict(zip(hubs, ptdf.T, strict=True))
        changes_flows = any((abs(by_hub[n] - by_hub.get(zones[n], 0)) > 0).any() for n in outward)
        text = "Virtual hubs without a partner stay nodes, and are idle unless their exchange is "
        note(outward, text + "given as load or in net positions", warn and changes_flows)

        strangers = [node for node in zones if zones[node] == node and self._is_strange(node)]
        text = "These hubs are not known to trade in the region's auction, and are taken as zones. "
        note(strangers, text + "For a cable's ends, see links=", warn)

    def _is_strange(self, node: str) -> bool:
        """Whether a node lies outside the table's region, or is not named as a zone would be."""
        known = [hub for hub in map(known_hub, self._hubs) if hub]
        regions = {hub.region for hub in known if hub.kind in ("cable", "outward")}
        if (hub := known_hub(node)) and hub.kind == "observer":
            return is_a_region([other for other in self._hubs if other != node])
        if usual_name(node) in self._placed:
            return False
        if hub:
            return bool(regions) and hub.region not in regions
        # A converter is often called after its zones.
        names_a_zone = bool(set(re.split(r"[\W_]", node)) & (self._zones.keys() - {node}))
        return bool(regions) or names_a_zone or (len(known) > 1 and not _ZONE_CODE.fullmatch(node))

    def _number_areas(self, are_given: bool) -> Ints:
        """Number each node's synchronous area, by the caller's word or else by the regions'."""
        refuse(self._placed.keys() - map(usual_name, self._zones), "areas: unknown node")
        areas = {}
        for node, zone in self._zones.items():
            of_zone = self._placed.get(usual_name(zone), getattr(known_hub(zone), "area", None))
            areas[node] = self._placed.get(usual_name(node), of_zone)
        names = sorted(set(areas.values()) - {None}, key=str)
        if len(names) <= 1:
            return np.zeros(len(areas), dtype=np.intp)
        if lost := [node for node, area in areas.items() if area is None]:
            raise InputError(
                f"The hubs lie in the synchronous areas {listed(names)}, and it is not known in "
                f"which {listed(lost)} lies. Pass areas={{node: area}}."
            )
        smallest = min(names, key=list(areas.values()).count)
        apart = [node for node, area in areas.items() if area == smallest]
        if are_given or any(areas[k.from_zone] != areas[k.to_zone] for k in self.links.values()):
            self.report.note(apart, "These nodes are a synchronous area of their own")
        else:
            text = "No cable joins these nodes to the others, with which they are not synchronous"
            self.report.rule(apart, f"{text}; areas= overrules that")
        return pd.factorize(np.array(list(areas.values()), dtype=object))[0]


def _positions(names: Iterable[str], among: list[str]) -> Ints:
    return np.array([among.index(name) for name in names], dtype=np.intp)


def _find_links(hubs: list[str], ties: list[Pair], given: Links) -> dict[str, Link]:
    """The caller's links, the regions' cables, and any pair that rows of zero RAM tie together."""
    columns: dict[str, str] = {}
    for hub in hubs:
        if (other := columns.setdefault(usual_name(hub), hub)) != hub:
            raise InputError(f"{other} and {hub} are one hub, and both have PTDFs. Use hubs=.")

    def link(*ends: str) -> Link:
        return Link(*(columns.get(usual_name(end), end) for end in ends))

    malformed = [name for name, ends in given.items() if len(ends) != 4]
    refuse(malformed, "links: each needs (from hub, its zone, to hub, its zone), unlike")
    links = {name: link(*ends) for name, ends in given.items()}
    refuse({end for ends in links.values() for end in ends} - set(hubs), "links: unknown hub")
    cables = [cable for cable in CABLES if set(cable.hubs) <= set(columns)]
    found = {c.name: link(c.hubs[0], c.zones[0], c.hubs[1], c.zones[1]) for c in cables}
    for a, b in ((hubs[i], hubs[j]) for i, j in ties):
        found[f"{a}-{b}"] = link(a, a.split("_")[0], b, b.split("_")[0])
    taken = [hub for old in links.values() for hub in (old.from_hub, old.to_hub)]
    for name, new in found.items():
        if new.from_hub in taken or new.to_hub in taken:
            continue
        if not set(new) <= set(hubs) or {new.from_hub, new.to_hub} & {new.from_zone, new.to_zone}:
            raise InputError(
                f"{new.from_hub} and {new.to_hub} are the virtual hubs of a link. Say where it "
                f"ends: links={{'name': ({new.from_hub!r}, its zone, {new.to_hub!r}, its zone)}}."
            )
        links[name] = new
        taken += [new.from_hub, new.to_hub]
    zones = {zone for old in links.values() for zone in (old.from_zone, old.to_zone)}
    if twice := {hub for hub in taken if taken.count(hub) > 1 or hub in zones}:
        raise InputError(f"links: a virtual hub ends one link and is no zone: {listed(twice)}")
    return links


def _zone_of(node: str, nodes: list[str]) -> str:
    """The zone in which a node lies: itself, unless it is a virtual hub."""
    by_usual_name = {usual_name(other): other for other in nodes}
    if hub := known_hub(node):
        return by_usual_name.get(hub.zone, hub.zone)
    virtual = _VIRTUAL.fullmatch(node)
    return by_usual_name.get(usual_name(virtual[1]), node) if virtual else node
