"""The array form of a case and of a schedule. Quantities are in MW, and costs per MW or MWh."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints, no_indices, sum_by
from ..grid.arrays import GridArrays
from .calls import Calls
from .costs import Costs
from .sites import Sites


@dataclass(frozen=True, eq=False)
class Units:
    """Generators, the paper's g. Every array has one entry for each."""

    node: Ints
    p_min: Floats
    p_max: Floats
    costs: Costs

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True, eq=False)
class Bids:
    """The steps of reserve demand, the paper's l, in the order of the case's table."""

    requirement: Ints
    quantity: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Offers:
    """The steps of reserve supply. Offers of a service that nobody demands are left out."""

    unit: Ints
    service: Ints
    supplier: Ints
    quantity: Floats
    cost: Floats
    row: Ints  # in the case's table, if it has one


@dataclass(frozen=True, eq=False)
class Reserve:
    """Both sides of the reserve market."""

    sign: Floats  # by service: +1 upward, -1 downward
    requirements: Sites
    suppliers: Sites
    bids: Bids
    offers: Offers


class Borders(NamedTuple):
    """The pairs of nodes across which a box may trade, both ways."""

    tail: Ints
    head: Ints


@dataclass(frozen=True, eq=False)
class MarketArrays:
    """A case. It is made once, with the case."""

    grid: GridArrays
    units: Units
    withdrawal: Floats  # by node: load less fixed injections, the paper's D - P
    reserve: Reserve
    calls: Calls  # over `reserve.requirements`
    borders: Borders | None
    reserve_cap: float | None  # the share of an element that reserve may take

    @cached_property
    def reserve_limit(self) -> Floats:
        """By element: the most MW that reserve may take, whatever energy leaves."""
        limit = np.full(len(self.grid.capacity), np.inf)
        if self.reserve_cap is not None:
            capacity = np.maximum(self.grid.capacity, 0)
            links = self.grid.link_elements
            larger_limit = capacity[links].reshape(2, -1).max(axis=0)
            capacity[links] = np.tile(larger_limit, 2)
            np.multiply(capacity, self.reserve_cap, out=limit, where=np.isfinite(capacity))
        return limit

    def state(self, dispatch: Floats, set_points: Floats) -> Floats:
        """(5b): the net positions that a dispatch gives, followed by the links' set points."""
        generation = sum_by(self.units.node, dispatch, self.grid.node_count)
        return np.concatenate([generation - self.withdrawal, set_points])

    def energy_cost(self, dispatch: Floats, set_points: Floats) -> float:
        """Per hour."""
        return self.units.costs.of(dispatch) + float(self.grid.links.cost @ set_points)


@dataclass(frozen=True, eq=False)
class ScheduleArrays:
    """A schedule. Its services begin with the case's, and may go on with others."""

    market: MarketArrays
    dispatch: Floats  # by unit
    set_points: Floats  # by link
    sign: Floats  # by service
    reserve: Floats  # units by services
    accepted: Floats  # nodes by services
    named: Ints = field(default_factory=no_indices)  # nodes that it lists, even with nothing bought

    @cached_property
    def state(self) -> Floats:
        return self.market.state(self.dispatch, self.set_points)

    @cached_property
    def buyers(self) -> Ints:
        """The nodes that have reserve demand, accept any or are named: the rows of `accepted`."""
        accepting = np.union1d(np.flatnonzero(self.accepted.any(axis=1)), self.named)
        return np.union1d(accepting, self.market.reserve.requirements.node)

    @cached_property
    def margin(self) -> Floats:
        """By element: the MW that energy, and any cap, leave to reserve."""
        return np.minimum(self.market.grid.margin(self.state), self.market.reserve_limit)
