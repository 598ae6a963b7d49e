"""Affine recourse: each requirement draws on its suppliers in fixed proportion."""

from typing import Any

import numpy as np
from scipy import sparse

from ...common import Floats, Ints, check_dense, no_indices
from ...lp import FEASIBILITY, NOTHING, Block, Combination, Terms
from ..problem import Shares
from .base import Unconstrained
from .boxes import Boxes
from .generated import Generated


class Affine(Generated):
    """A full call at l takes f[s,l] from supplier s, and moves each link j by y[l,j].

        g[k,l] = sum_s (PTDF[k,s] - PTDF[k,l]) * f[s,l] + sum_j PTDF[k,j] * y[l,j]
        sum_l max(g[k,l], 0) <= room[k]

    So g[k,l] is the flow that the call adds to element k, and the second row is affine's (IB5e).
    The variable e[k,l] >= max(g[k,l], 0) is made only once g[k,l] has been positive on an
    overloaded element.
    """

    name = "affine"
    fallbacks = (Unconstrained, Boxes)

    def build(self) -> None:
        self.suppliers, self.requirements = self.reserve.suppliers, self.reserve.requirements
        count = len(self.requirements)
        check_dense(len(self.suppliers), count, "The participation shares", "Use fewer nodes.")
        # Suppliers by requirements: the pairs that may trade and have no variable yet.
        supplier_pool = self.suppliers.pools(self.grid)
        self.unmade = supplier_pool[:, None] == self.requirements.pools(self.grid)
        self.f = Block()
        self.supplier, self.requirement = no_indices(), no_indices()  # of each f
        self.y = self.lp.add_free_variables(count * len(self.grid.links))
        self.y_index = np.arange(len(self.y)).reshape(count, len(self.grid.links))  # [l,j]

        self.supply_rows = self.share_out_supply()
        self.call_row = self.meet_each_call()
        self.flow_rows = Block()  # by monitored element
        self.e_row = np.zeros((0, count), dtype=np.intp)  # the row of e[k,l], or -1
        # Of the last solution: the change of the state under each full call, and the margins.
        self.full_calls = sparse.csc_array((self.grid.state_size, count))
        self.margin = self.monitor.cap  # before the first, no call flows and any margin will do

    def share_out_supply(self) -> Block:
        """held[s] = sum_l f[s,l]. The pairs enter these rows in `add_columns`."""
        return self.lp.add(self.stage.held == 0)

    def meet_each_call(self) -> Ints:
        """Each call balances in its own area, and in every area that has a link.

        Returns the rows, as requirements by areas, with -1 where there is none.
        """
        grid, count = self.grid, len(self.requirements)
        own_area = np.arange(count), grid.area[self.requirements.node]
        wanted = np.zeros((count, grid.area_count), dtype=bool)
        wanted[own_area] = True
        wanted[:, grid.linked_areas] = True
        size = int(wanted.sum())
        number = np.cumsum(wanted).reshape(wanted.shape) - 1  # the wanted rows, counted from 0
        called = self.stage.bought.sum_by(number[own_area], size)
        sent = self.y.sum_by(number[:, grid.area[grid.links.tail]].ravel(), size)
        received = self.y.sum_by(number[:, grid.area[grid.links.head]].ravel(), size)
        rows = np.full(wanted.shape, -1)
        rows[wanted] = self.lp.add(received - sent - called == 0).indices
        return rows

    def _flow_per_mw(self, monitored: Ints, supplier: Ints, requirement: Ints) -> Floats:
        """PTDF[k,s] - PTDF[k,l] for triples (k, s, l), reversed for a downward service."""
        at_supplier = self.monitor.ptdf_of_pairs(monitored, self.suppliers.node[supplier])
        at_requirement = self.monitor.ptdf_of_pairs(monitored, self.requirements.node[requirement])
        return self.requirements.sign[requirement] * (at_supplier - at_requirement)

    def fit_calls_in_margin(self) -> None:
        """sum_l e[k,l] <= room[k], for newly monitored elements. The e enter as they are made."""
        room = self.monitor.room[len(self.flow_rows) :]
        self.flow_rows = self.flow_rows.join(self.lp.add(-room <= 0))
        no_e_yet = np.full((len(room), len(self.requirements)), -1)
        self.e_row = np.vstack([self.e_row, no_e_yet])

    def bound_positive_parts(self, monitored: Ints, requirement: Ints) -> None:
        """e[k,l] >= g[k,l] and e[k,l] >= 0, for some pairs (k, l)."""
        count, links = len(monitored), len(self.grid.links)
        e = self.lp.add_variables(count, entries=self.flow_rows[monitored])

        # Each new row holds every f that serves its requirement.
        row, pair = _matches(requirement, self.requirement)
        per_mw = self._flow_per_mw(monitored[row], self.supplier[pair], requirement[row])
        by_suppliers = Combination(count, Terms(row, self.f.indices[pair], per_mw))

        per_link = self.monitor.ptdf_of_links(monitored) * self.requirements.sign[requirement, None]
        by_each_link = self.y[self.y_index[requirement]] * per_link.ravel()
        by_links = by_each_link.sum_by(np.arange(count).repeat(links), count)

        g = by_suppliers + by_links
        self.e_row[monitored, requirement] = self.lp.add(g <= e).indices

    def _pairs_without_e(self) -> tuple[Ints, Ints]:
        """The pairs (k, l) without an e, where the last solution's call at l overloads k."""
        g = self.monitor.flows(self.full_calls)[: len(self.e_row)]
        margin = self.margin[self.monitor.elements[: len(g)]]
        overloaded = np.maximum(g, 0).sum(axis=1) > margin + FEASIBILITY
        uncounted = (g > NOTHING) & (self.e_row < 0)
        monitored, requirement = np.nonzero(overloaded[:, None] & uncounted)
        return monitored, requirement

    def add_rows(self) -> None:
        self.fit_calls_in_margin()
        self.bound_positive_parts(*self._pairs_without_e())

    def has_loose_rows(self) -> bool:
        monitored, _ = self._pairs_without_e()
        return len(monitored) > 0

    def add_columns(self) -> bool:
        supplier, requirement = self.best_pairs(self._reduced_costs())
        self.unmade[supplier, requirement] = False
        area = self.grid.area[self.suppliers.node[supplier]]
        in_balances = Block(self.call_row[requirement, area]) - self.supply_rows[supplier]

        # Each new f enters the row of every e that its requirement has.
        pair, monitored = np.nonzero(self.e_row[:, requirement].T >= 0)
        per_mw = self._flow_per_mw(monitored, supplier[pair], requirement[pair])
        rows = self.e_row[monitored, requirement[pair]]
        in_flows = Combination(len(supplier), Terms(pair, rows, per_mw))

        f = self.lp.add_variables(len(supplier), entries=in_balances + in_flows)
        self.f = self.f.join(f)
        self.supplier = np.concatenate([self.supplier, supplier])
        self.requirement = np.concatenate([self.requirement, requirement])
        return len(supplier) > 0

    def _reduced_costs(self) -> Floats:
        """Suppliers by requirements, and zero for the pairs that cannot be added."""
        duals, suppliers, requirements = self.lp.duals, self.suppliers, self.requirements
        self.premium = self.idle_premium()
        asked = self.lp.dual(self.supply_rows) + self.premium
        call_rows = self.call_row[:, self.grid.area[suppliers.node]].T
        paid = duals[call_rows]
        shadow = np.where(self.e_row >= 0, -duals[self.e_row], 0) * requirements.sign
        congestion = self.monitor.ptdf(suppliers.node).T @ shadow
        congestion -= (self.monitor.ptdf(requirements.node) * shadow).sum(axis=0)
        return np.where(self.unmade, asked[:, None] - paid + congestion, 0)

    def line_flows(self) -> Floats:
        self.sources = self._sources()
        self.full_calls = self._full_calls(self.sources)
        self.margin = self.stage.margin
        return self.grid.line_flows(self.full_calls)

    def _sources(self) -> Shares:
        """The last solution's f, and then its y. `share` is in MW until `response` divides it."""
        f, y = self.lp.value(self.f), self.lp.value(self.y)[self.y_index]
        used = np.flatnonzero(f > NOTHING)
        mover, link = np.nonzero(abs(y) > NOTHING)  # the requirement that moves each link
        return Shares(
            requirement=np.concatenate([self.requirement[used], mover]),
            node=np.concatenate([self.suppliers.node[self.supplier[used]], np.full(len(link), -1)]),
            link=np.concatenate([np.full(len(used), -1), link]),
            share=np.concatenate([f[used], y[mover, link]]),
        )

    def _full_calls(self, sources: Shares) -> sparse.csc_array:
        """The change of the state, in one column for the full call of each requirement."""
        is_supplier = sources.link < 0
        place = np.where(is_supplier, sources.node, self.grid.node_count + sources.link)
        buyer = sources.requirement[is_supplier]  # whose node takes what the supplier gives
        rows = np.concatenate([place, self.requirements.node[buyer]])
        columns = np.concatenate([sources.requirement, buyer])
        mw = np.concatenate([sources.share, -sources.share[is_supplier]])
        signed = mw * self.requirements.sign[columns]
        return sparse.csc_array((signed, (rows, columns)), self.full_calls.shape)

    def response(self) -> dict[str, Any]:
        sources = self.sources
        bought = self.lp.value(self.stage.bought)[sources.requirement]
        order = np.argsort(sources.requirement, kind="stable")
        order = order[bought[order] > NOTHING]
        shares = Shares._make(column[order] for column in sources)
        return {"shares": shares._replace(share=shares.share / bought[order])}


def _matches(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """All pairs of positions (i, j) with left[i] == right[j]."""
    width = max(left.max(initial=0), right.max(initial=0)) + 1
    entries = np.ones(len(right)), (right, np.arange(len(right)))
    positions_of_value = sparse.csr_array(entries, (width, len(right)))
    return positions_of_value[left].nonzero()
