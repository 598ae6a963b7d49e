"""The trades that a box may hold: which sites they join, and over which link.

The paper allows a trade between any two nodes. But max(a + b, 0) <= max(a, 0) + max(b, 0), so in
(IB5e) a detour never beats a direct trade. Trades therefore run from suppliers to requirements,
and stop on the way only at the ends of links. If the case lists borders, trades run only across
those and over links.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common import Bools, Columns, Ints, check_dense, no_indices
from ...grid.arrays import Moves
from ...market import MarketArrays, gather


@dataclass(frozen=True, eq=False)
class Arcs(Columns):
    """Trades, the paper's pairs (n, l). Every field has one entry for each."""

    tail: Ints  # the site that exports
    head: Ints  # the site that imports
    link: Ints  # the link that carries the trade, where `way` is not 0
    way: Ints  # +1 along that link, -1 against it, and 0 over the AC grid

    @classmethod
    def over_ac(cls, tail: Ints, head: Ints) -> "Arcs":
        return cls(tail, head, np.zeros_like(tail), np.zeros_like(tail))

    def reversed(self) -> "Arcs":
        return Arcs(self.head, self.tail, self.link, -self.way)


NO_ARCS = Arcs.over_ac(no_indices(), no_indices())


class Candidates(NamedTuple):
    """Sites of one service in one area. Any of the tails may trade with any of the heads."""

    tails: Ints
    heads: Ints
    taken: Bools  # tails by heads: whether the pair is in the LP already, or is no trade at all


class TradeGraph:
    """The sites at which trades begin or end, and the arcs between them.

    of_supplier, of_requirement: the position of each in `sites`.
    only_exports: by supplier, whether no trade can arrive there.
    fixed_arcs: the trades over links and listed borders, which are in the LP from the start.
    candidates: the other trades, which enter it only if they pay.
    """

    def __init__(self, market: MarketArrays) -> None:
        reserve = market.reserve
        suppliers, requirements = reserve.suppliers, reserve.requirements
        routes, route_service = _for_each_service(_routes(market), len(reserve.sign))

        nodes = [suppliers.node, requirements.node, routes.tail, routes.head]
        services = [suppliers.service, requirements.service, route_service, route_service]
        self.sites, site = gather(np.concatenate(nodes), np.concatenate(services), reserve.sign)
        ends = np.cumsum([len(part) for part in nodes[:-1]])
        self.of_supplier, self.of_requirement, tail, head = np.split(site, ends)

        stops = np.concatenate([tail, head])  # where one trade may end and the next begin
        importers = np.union1d(self.of_requirement, stops)
        exporters = np.union1d(self.of_supplier, stops)
        self.only_exports = ~np.isin(self.of_supplier, importers)

        forward = Arcs(tail, head, routes.link, routes.way)
        self.fixed_arcs = forward.join(forward.reversed())
        self.candidates: list[Candidates] = []
        if market.borders is None:
            self.candidates = self._candidates(market, exporters, importers)

    def _candidates(
        self, market: MarketArrays, exporters: Ints, importers: Ints
    ) -> list[Candidates]:
        grid = market.grid
        group = self.sites.service * grid.area_count + grid.area[self.sites.node]
        found = []
        for number in np.intersect1d(group[exporters], group[importers]):
            tails = exporters[group[exporters] == number]
            heads = importers[group[importers] == number]
            check_dense(len(tails), len(heads), "The trades", "Use fewer demand nodes.")
            found.append(Candidates(tails, heads, taken=tails[:, None] == heads))
        return found

    def moves(self, arcs: Arcs) -> Moves:
        """The same trades between nodes, instead of sites."""
        return Moves(self.sites.node[arcs.tail], self.sites.node[arcs.head], arcs.link, arcs.way)


def _for_each_service(routes: Moves, services: int) -> tuple[Moves, Ints]:
    """A copy of the routes for each service, and the service of each entry."""
    copies = Moves._make(np.tile(column, services) for column in routes)
    return copies, np.repeat(np.arange(services), len(routes.tail))


def _routes(market: MarketArrays) -> Moves:
    """Each link, and each listed border within an area, in one of its two directions."""
    grid, links = market.grid, market.grid.links
    first, second = no_indices(), no_indices()  # the two nodes of each border
    if market.borders is not None:
        lower_node_first = np.sort(np.array(market.borders), axis=0)
        first, second = np.unique(lower_node_first, axis=1)
        within_area = grid.area[first] == grid.area[second]
        first, second = first[within_area], second[within_area]
    over_ac = np.zeros(len(first), dtype=np.intp)
    return Moves(
        tail=np.concatenate([links.tail, first]),
        head=np.concatenate([links.head, second]),
        link=np.concatenate([np.arange(len(links)), over_ac]),
        way=np.concatenate([np.ones(len(links), dtype=np.intp), over_ac]),
    )
