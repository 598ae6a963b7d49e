"""The inscribed boxes formulation, (IB1)-(IB7).

(IB1)-(IB5b) and (IB6) are in `first_stage.py`. This file adds (IB5c)-(IB5e) and the sign of f in
(IB7). A *trade* is the paper's f[n,l]. `arcs.py` says which trades there are, and `generated.py`
has the loop that adds rows and trades only as they are needed.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...common import Floats, Ints
from ...lp import NOTHING, Block, Expression, dot
from ..problem import Trades
from .arcs import NO_ARCS, Arcs, Candidates, TradeGraph
from .base import Unconstrained
from .generated import Generated


class Boxes(Generated):
    """Reserve moves by trades f, and every trade may be used in full, whatever the others do."""

    name = "boxes"
    fallbacks = (Unconstrained,)

    def build(self) -> None:
        self.graph = TradeGraph(self.stage.market)
        self.arcs = NO_ARCS  # the trades that are in the LP
        self.f = Block()  # their variables
        self.flow_rows = Block()  # (IB5e), by monitored element
        self.box = NO_ARCS, np.zeros(0)  # the trades that the last solution uses, and their MW

        nre = self.reserve_net_positions()  # (IB5c)
        self.site_rows = self.split_into_trades(nre)  # (IB5d)
        self.add_trades(self.graph.fixed_arcs)  # (IB7)

    def reserve_net_positions(self) -> Expression:
        """(IB5c): nre[n] = the sum of r at n, less the sum of dr at n, for each service."""
        graph, count = self.graph, len(self.graph.sites)
        sold = self.stage.held.sum_by(graph.of_supplier, count)
        bought = self.stage.bought.sum_by(graph.of_requirement, count)
        return sold - bought

    def split_into_trades(self, nre: Expression) -> Block:
        """(IB5d): nre[n] - sum_l (f[n,l] - f[l,n]) = 0.

        There are no trades yet, so the rows start as nre[n] = 0. `add_trades` writes f into them.
        """
        return self.lp.add(nre == 0)

    def positive_ptdf(self, arcs: Arcs, monitored: slice) -> Floats:
        """max(PTDF[k,n] - PTDF[k,l], 0), for some monitored elements k and trades from n to l."""
        if not len(arcs):  # a market without reserve needs no PTDF
            return np.zeros((len(self.monitor.elements[monitored]), 0))
        moves = self.graph.moves(arcs)
        flow = self.monitor.ptdf(moves.tail, monitored) - self.monitor.ptdf(moves.head, monitored)
        if moves.way.any():  # a trade over a link also moves that link's set point
            flow += self.monitor.ptdf_of_links(monitored)[:, moves.link] * moves.way
        return np.maximum(flow * self.graph.sites.sign[arcs.tail], 0)  # downward reverses the flow

    def fit_trades_in_margin(self, monitored: slice) -> Block:
        """(IB5e): sum_{n,l} max(PTDF[k,n] - PTDF[k,l], 0) * f[n,l] <= room[k].

        The monitor's own row has `room[k] <= F[k] - sum_n PTDF[k,n] * ne[n]`.
        """
        worst_flow = dot(self.positive_ptdf(self.arcs, monitored), self.f)
        return self.lp.add(worst_flow <= self.monitor.room[monitored])

    def add_trades(self, arcs: Arcs) -> None:
        """(IB7): f[n,l] >= 0 for some new trades, with their terms in (IB5d) and (IB5e)."""
        if not len(arcs):
            return
        written = slice(len(self.flow_rows))  # the monitored elements that have their (IB5e)
        in_balance = self.site_rows[arcs.head] - self.site_rows[arcs.tail]
        in_flows = dot(self.positive_ptdf(arcs, written).T, self.flow_rows)
        f = self.lp.add_variables(len(arcs), entries=in_balance + in_flows)
        self.f = self.f.join(f)
        self.arcs = self.arcs.join(arcs)

    # What `Generated.solve` asks for in each round.

    def add_rows(self) -> None:
        if len(self.monitor) > len(self.flow_rows):
            new = slice(len(self.flow_rows), None)
            self.flow_rows = self.flow_rows.join(self.fit_trades_in_margin(new))

    def add_columns(self) -> bool:
        """A trade from n to l pays if price[l] exceeds price[n] plus its cost of congestion."""
        price = self.lp.dual(self.site_rows)
        self.premium = self.idle_premium() * self.graph.only_exports
        price[self.graph.of_supplier] += self.premium
        # Where energy fills an element, the LP may leave its price off (IB5e). With that price the
        # duals are optimal too, and far fewer trades look worth adding.
        shadow = np.maximum(-self.lp.dual(self.flow_rows), -self.lp.dual(self.monitor.rows))
        binding = np.flatnonzero(shadow > 1e-12)

        new = NO_ARCS
        for pairs in self.graph.candidates:
            reduced_cost = price[pairs.tails, None] - price[pairs.heads]
            reduced_cost += self._congestion_cost(pairs, binding, shadow[binding])
            reduced_cost[pairs.taken] = 0
            tail, head = self.best_pairs(reduced_cost)
            pairs.taken[tail, head] = True
            new = new.join(Arcs.over_ac(pairs.tails[tail], pairs.heads[head]))
        self.add_trades(new)
        return len(new) > 0

    def _congestion_cost(self, pairs: Candidates, binding: Ints, shadow: Floats) -> Floats:
        """Tails by heads: sum_k shadow[k] * max(PTDF[k,n] - PTDF[k,l], 0)."""
        sites = self.graph.sites
        sign = sites.sign[pairs.tails[0]]  # all these sites are of one service
        weight = shadow[:, None] * sign
        at_tails = (self.monitor.ptdf(sites.node[pairs.tails], binding) * weight).T
        at_heads = (self.monitor.ptdf(sites.node[pairs.heads], binding) * weight).T
        # max(x, 0) = (|x| + x) / 2, and the sum of |x| is a distance that SciPy knows.
        distance = cdist(at_tails, at_heads, "cityblock")
        return (distance + at_tails.sum(axis=1)[:, None] - at_heads.sum(axis=1)) / 2

    def line_flows(self) -> Floats:
        f = self.lp.value(self.f)
        used = f > NOTHING
        arcs, f = self.arcs[used], f[used]
        self.box = arcs, f
        signed = f * self.graph.sites.sign[arcs.tail]
        states = self.grid.states(self.graph.moves(arcs), signed)
        return self.grid.line_flows(states)

    def response(self) -> dict[str, Any]:
        arcs, f = self.box
        order = np.lexsort((arcs.head, arcs.tail))
        service = self.graph.sites.service[arcs.tail[order]]
        return {"trades": Trades(self.graph.moves(arcs[order]), service, f[order])}
