"""Reserve as it stands on the grid once the day-ahead market has closed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..common import Floats, Ints, chunks, sum_by
from ..grid.arrays import GridArrays
from ..lp import NOTHING
from ..market import Calls, Groups, MarketArrays, ScheduleArrays, Sites, gather

_NO_FLOW = 1e-11  # MW per MW


class Shortfall(NamedTuple):
    """The pattern that asks the most of one pool."""

    pattern: Floats
    called: float  # MW in that pool
    missing: float  # MW by which that exceeds what the pool holds; negative if there is more


@dataclass(frozen=True, eq=False)
class Booking:
    """What is held, what may be called, and what the grid has left, in MW.

    A *response* is a vector of MW: what each supplier gives, then what each requirement gives,
    which is minus its call, and then how far each link moves.
    """

    grid: GridArrays
    suppliers: Sites
    held: Floats  # by supplier: the paper's r, summed over its units
    requirements: Sites
    bought: Floats  # by requirement: the paper's dr, summed over its steps
    margin: Floats  # by element
    calls: Calls
    known_flows: Floats | None = None  # `flows`, if they need not be worked out

    @classmethod
    def of(cls, schedule: ScheduleArrays, calls: Callable[[Sites], Calls]) -> "Booking":
        """`calls` gives the set of activations over the schedule's requirements."""
        market = schedule.market
        unit, service = np.nonzero(schedule.reserve > 0)
        suppliers, supplier = gather(market.units.node[unit], service, schedule.sign)
        held = sum_by(supplier, schedule.reserve[unit, service])
        node, service = np.nonzero(schedule.accepted > 0)
        requirements, _ = gather(node, service, schedule.sign)
        bought = schedule.accepted[requirements.node, requirements.service]
        margin = schedule.margin
        return cls(market.grid, suppliers, held, requirements, bought, margin, calls(requirements))

    @classmethod
    def of_totals(
        cls, market: MarketArrays, held: Floats, bought: Floats, margin: Floats
    ) -> tuple["Booking", Ints]:
        """From MW at all of a market's sites. Also gives the requirements that have any."""
        selling, buying = np.flatnonzero(held > NOTHING), np.flatnonzero(bought > NOTHING)
        booking = cls(
            grid=market.grid,
            suppliers=market.reserve.suppliers[selling],
            held=held[selling],
            requirements=market.reserve.requirements[buying],
            bought=bought[buying],
            margin=margin,
            calls=market.calls[buying],
        )
        return booking, buying

    @cached_property
    def sites(self) -> Sites:
        return self.suppliers.join(self.requirements)

    @cached_property
    def pools(self) -> Groups:
        return Groups.pools(self.grid, self.suppliers, self.requirements)

    @property
    def call_columns(self) -> slice:
        """Where the requirements stand in a response."""
        return slice(len(self.suppliers), len(self.sites))

    @cached_property
    def states(self) -> Any:
        """Sparse: the change of the state for each MW of a response."""
        grid, links = self.grid, len(self.grid.links)
        rows = np.concatenate([self.sites.node, grid.node_count + np.arange(links)])
        values = np.concatenate([self.sites.sign, np.ones(links)])
        starts = np.arange(len(rows) + 1)
        return sparse.csc_array((values, rows, starts), (grid.state_size, len(rows)))

    @cached_property
    def flows(self) -> Floats:
        """The change of each line's flow for each MW of a response."""
        if self.known_flows is not None:
            return self.known_flows
        return self.grid.line_flows(self.states)

    @cached_property
    def balances(self) -> Floats:
        """(5e): rows that a response must hold at zero, for each pool and each linked area.

        An area without links is balanced by its pools already.
        """
        pool = np.concatenate([self.pools.supplier, self.pools.requirement])
        by_pool = np.zeros((len(self.pools), self.states.shape[1]))
        by_pool[pool, np.arange(len(pool))] = 1
        if not len(self.grid.links):
            return by_pool
        by_area = self.grid.balance[self.grid.linked_areas] @ self.states
        return np.vstack([by_pool, by_area.toarray()])

    @cached_property
    def pool_holds(self) -> Floats:
        return sum_by(self.pools.supplier, self.held, len(self.pools))

    def missing(self, pattern: Floats) -> Floats:
        """By pool: the MW by which a pattern's calls exceed what is held."""
        called = sum_by(self.pools.requirement, pattern * self.bought, len(self.pools))
        return called - self.pool_holds

    def within_reach(self, calls: Floats) -> Floats:
        """Calls in MW, or rows of them, scaled down in each pool that holds less than is called."""
        called = (calls @ self.in_pool)[..., self.pools.requirement]
        holds = self.pool_holds[self.pools.requirement]
        return calls * np.divide(holds, called, out=np.ones(calls.shape), where=called > holds)

    @cached_property
    def in_pool(self) -> Floats:
        """Requirements by pools: 1 where the one belongs to the other."""
        return 1.0 * (self.pools.requirement[:, None] == np.arange(len(self.pools)))

    def with_margin(self, margin: Floats) -> "Booking":
        return replace(self, margin=margin, known_flows=self.flows)

    @cached_property
    def shortfalls(self) -> list[Shortfall]:
        """By pool: the worst that the set of activations does to it."""
        found = []
        for pool, holds in enumerate(self.pool_holds):
            own = self.bought * (self.pools.requirement == pool)
            pattern = self.calls.best(own + 1e-12 * self.bought)  # a tie goes to calling more
            found.append(Shortfall(pattern, own @ pattern, own @ pattern - holds))
        return found

    def reach(self, elements: Ints, link_room: Floats) -> Floats:
        """The most MW that any balanced response to any call can put on some elements.

        `link_room` is how far each link may move forward, and then backward.
        """
        reach = np.zeros(len(elements))
        for part in chunks(len(elements), self.flows.shape[1]):
            flows = self.grid.weights[elements[part]] @ self.flows
            by_link = flows[:, len(self.sites) :]
            both_ways = np.hstack([by_link, -by_link])
            harmful_move = np.where(both_ways > _NO_FLOW, link_room, 0)
            reach[part] = (both_ways * harmful_move).sum(axis=1)
            for service in np.unique(self.requirements.service):
                reach[part] += self._reach_of_service(flows, service)
        return reach

    def _reach_of_service(self, flows: Floats, service: int) -> Floats:
        # From a call everywhere, calling less is like supplying more. So the worst response
        # spreads the MW that are bought over the sites, the most loading one first.
        own = np.flatnonzero(self.sites.service == service)
        size = np.concatenate([self.held, self.bought])[own]
        is_requirement = own >= len(self.suppliers)
        bought = size * is_requirement
        flows = flows[:, own]
        order = np.argsort(-flows, axis=1)
        filled = np.minimum(np.cumsum(size[order], axis=1), bought.sum())
        ranked = np.take_along_axis(flows, order, axis=1)
        placed = np.diff(filled, prepend=0)
        return (ranked * placed).sum(axis=1) - flows @ bought

    def threatened(self, tolerance: float) -> Ints:
        """The elements that some response could overload. The others can be forgotten."""
        size = np.concatenate([self.held, self.bought])
        # A cheap bound on each line comes first. A service balances, so its mean flow drops out.
        moved_by_a_link = abs(self.flows[:, len(size) :]).sum(axis=1) > _NO_FLOW
        bound = np.where(moved_by_a_link, 1e30, 0.0)  # not inf, which a zero would turn into NaN
        for service in np.unique(self.sites.service):
            own = np.flatnonzero(self.sites.service == service)
            flows = self.flows[:, own]
            bound += abs(flows - flows.mean(axis=1, keepdims=True)) @ size[own]
        near = np.flatnonzero(abs(self.grid.weights) @ bound > self.margin + tolerance)
        reach = self.reach(near, np.full(len(self.grid.link_elements), np.inf))
        return near[reach > self.margin[near] + tolerance]
