"""The array form of a case and of a schedule. Quantities are in MW, and costs per MW or MWh.

A *pattern* gives the share, from 0 to 1, of each requirement that is called: the paper's I. A set
of activations is the convex hull of its patterns and of no call at all. By Proposition 1, a
schedule that can answer every pattern can answer the whole set.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, combinations, product
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np

from ..common import Floats, Ints, no_indices, sum_by
from ..grid.arrays import GridArrays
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


class Bids(NamedTuple):
    """The steps of reserve demand, the paper's l, in the order of the case's table."""

    requirement: Ints
    quantity: Floats
    value: Floats


class Offers(NamedTuple):
    """The steps of reserve supply. Offers of a service that nobody demands are left out."""

    unit: Ints
    service: Ints
    supplier: Ints
    quantity: Floats
    cost: Floats
    row: Ints  # in the case's table, if it has one


class Reserve(NamedTuple):
    """Both sides of the reserve market."""

    sign: Floats  # by service: +1 upward, -1 downward
    requirements: Sites
    suppliers: Sites
    bids: Bids
    offers: Offers


@dataclass(frozen=True, eq=False)
class AtMost:
    """For each service, any `most` requirements in full. With no limit it is the paper's cube."""

    service: Ints  # by requirement
    most: float = np.inf

    @property
    def members(self) -> list[Ints]:
        """The requirements of each service."""
        return [np.flatnonzero(self.service == service) for service in np.unique(self.service)]

    @property
    def is_cube(self) -> bool:
        return bool(np.bincount(self.service).max(initial=0) <= self.most)

    def __getitem__(self, which: Any) -> "AtMost":
        return AtMost(self.service[which], self.most)

    def _sizes(self, own: Ints) -> range:
        return range(int(min(self.most, len(own))) + 1)

    def count(self) -> int:
        """The number of patterns, with no call at all as one."""
        if self.is_cube:
            return 2 ** len(self.service)
        return prod(sum(comb(len(own), size) for size in self._sizes(own)) for own in self.members)

    def patterns(self) -> Iterator[Floats]:
        """Every pattern, from no call at all, in an order in which neighbours are alike."""
        if self.is_cube:
            bits = np.arange(len(self.service))
            for number in range(self.count()):
                gray_code = number ^ (number >> 1)
                yield (gray_code >> bits & 1).astype(float)
            return
        choices = [
            [on for size in self._sizes(own) for on in combinations(own, size)]
            for own in self.members
        ]
        for chosen in product(*choices):
            pattern = np.zeros(len(self.service))
            pattern[list(chain(*chosen))] = 1
            yield pattern

    def best(self, gain: Floats) -> Floats:
        """The pattern with the largest `gain @ pattern`."""
        pattern = (gain > 0).astype(float)
        for own in [] if self.is_cube else self.members:
            ranked = own[np.argsort(-gain[own], kind="stable")]
            pattern[ranked[int(self.most) :]] = 0
        return pattern

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Random patterns, one in each row, each as likely as any other."""
        patterns = np.zeros((count, len(self.service)))
        for own in self.members:
            ways = [comb(len(own), size) for size in self._sizes(own)]
            size = rng.choice(len(ways), count, p=[way / sum(ways) for way in ways])
            rank = rng.random((count, len(own))).argsort(axis=1)
            patterns[:, own] = rank < size[:, None]
        return patterns


@dataclass(frozen=True, eq=False)
class Listed:
    """The patterns that are the rows of a matrix. The first row is no call at all."""

    matrix: Floats  # patterns by requirements

    is_cube = False

    def __getitem__(self, which: Any) -> "Listed":
        return Listed(self.matrix[:, which])

    def count(self) -> int:
        return len(self.matrix)

    def patterns(self) -> Iterator[Floats]:
        return (pattern.copy() for pattern in self.matrix)

    def best(self, gain: Floats) -> Floats:
        return self.matrix[np.argmax(self.matrix @ gain)].copy()

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.matrix[rng.integers(len(self.matrix), size=count)]


Calls = AtMost | Listed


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
