"""The real-time problem, (5c)-(7b) for one scenario: answer a call with the least overload."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, no_indices
from ..grid.arrays import most_violated
from ..lp import FEASIBILITY, LP, dot
from ..market import SLACK
from .booking import Booking
from .cuts import Multipliers

_ALL_ROWS_UP_TO = 40  # elements
_ROWS_PER_ROUND = 10
# The overload is too high by up to this times the MW that are held. At HiGHS's own 1e-7, a few
# hundred MW would show an overload that is not there, and whose cut cuts nothing off.
_DUAL_TOLERANCE = 1e-10


class Finding(NamedTuple):
    """The least overload of some pattern in MW, and the duals that show it."""

    overload: float
    multipliers: Multipliers


class Recourse:
    """min t  s.t.  0 <= pr <= r, every pool and area balances, flow[k] - t <= margin[k].

    The variables are a response and the overload t, which is negative if all elements keep room.
    (5c) has no row: `booking.flows` takes a response straight to the flows of (5d).
    The rows of `elements` are added as they are violated. An element is *soft* if t applies to
    it. A link within one area is not, as a response never takes it past its limit. A link
    between areas may be the only way to balance, so its excess counts as an overload.
    """

    def __init__(self, booking: Booking, elements: Ints, deadline: float = np.inf) -> None:
        self.booking, self.elements = booking, elements
        grid = booking.grid
        self.weights = grid.weights[elements]
        hard = grid.link_elements[np.tile(grid.inner_links, 2)]  # forward and backward
        self.soft = ~np.isin(elements, hard)
        margin = booking.margin[elements]
        self.margin = np.where(self.soft, margin, np.maximum(margin, 0))

        lp = self.lp = LP(deadline, dual_feasibility_tolerance=_DUAL_TOLERANCE)
        self.pr = lp.add_variables(len(booking.suppliers), upper=booking.held)  # (7a), (7b)
        self.minus_pdr = lp.add_variables(len(booking.requirements), upper=0)  # set by (6)
        self.moves = lp.add_free_variables(len(grid.links))
        self._response = self.pr.join(self.minus_pdr, self.moves)
        # The floor keeps t bounded while there are no rows.
        self.t = lp.add_variables(1, cost=1, lower=-1.0 - booking.bought.sum())
        lp.add(dot(booking.balances, self._response) == 0)  # (5e)
        self.active = no_indices()  # the positions in `elements` that have a row
        self._rows = booking.balances  # every row of the LP, over the response
        few = len(elements) <= _ALL_ROWS_UP_TO
        self._limit_flows(np.flatnonzero(few | ~self.soft))

    @cached_property
    def bought(self) -> Floats:
        """A full call in MW. Rounding can leave a pool a hair short, and the call is cut to fit."""
        booking = self.booking
        scale = [
            1 - short.missing / short.called if 0 < short.missing <= SLACK else 1.0
            for short in booking.shortfalls
        ]
        return booking.bought * np.array(scale)[booking.pools.requirement]

    def _limit_flows(self, new: Ints) -> None:
        """(5d) for some positions in `elements`."""
        rows = self.weights[new] @ self.booking.flows
        overload = self.t.repeat(len(new)) * self.soft[new]
        self.lp.add(dot(rows, self._response) - overload <= self.margin[new])
        self.active = np.concatenate([self.active, new])
        self._rows = np.vstack([self._rows, rows])

    def worst_of(self, excess: Floats, most: int) -> Ints:
        """The positions of the worst few elements with a positive excess."""
        over = np.flatnonzero(excess > FEASIBILITY)
        worst = most_violated(self.booking.grid, self.elements[over], excess[over], most)
        return np.searchsorted(self.elements, worst)

    def solve(self, pattern: Floats) -> float:
        """The least overload in MW. `response` then holds the answer."""
        return self.answer(pattern * self.bought)

    def answer(self, pdr: Floats) -> float:
        """The same, for calls in MW."""
        self.lp.bound(self.minus_pdr, -pdr, -pdr)  # (6)
        return self.optimise()

    def optimise(self) -> float:
        """Solve with the bounds as they stand, adding rows until none is violated. Returns t."""
        while True:
            self.lp.solve()
            self.response = self.lp.value(self._response)
            overload = self.lp.value(self.t).item()
            if len(self.active) == len(self.elements):
                return overload
            excess = self.weights @ (self.booking.flows @ self.response) - self.margin - overload
            excess[self.active] = 0
            if excess.max() <= FEASIBILITY:
                return overload
            self._limit_flows(self.worst_of(excess, _ROWS_PER_ROUND))

    def next_pattern(self) -> Floats:
        """The pattern that the last duals rate worst. On the cube it calls wherever pi > 0.

        pi is the overload that one more MW called at a requirement adds; see `cuts.py`.
        """
        pi = self.lp.duals @ self._rows[:, self.booking.call_columns]
        pi[abs(pi) <= 1e-9] = 0
        return self.booking.calls.best(pi * self.bought)

    def multipliers(self) -> Multipliers:
        """The duals of the last solve. Its rows are the pools, linked areas and active elements."""
        booking, grid = self.booking, self.booking.grid
        ends = [len(booking.pools), len(booking.balances)]
        of_pools, of_areas, of_elements = np.split(self.lp.duals, ends)
        priced = np.flatnonzero(of_elements < -1e-12)
        area_price = np.zeros(grid.area_count)
        area_price[grid.linked_areas] = of_areas
        return Multipliers(
            elements=self.elements[self.active[priced]],
            mu=-of_elements[priced],
            pool_price=dict(zip(booking.pools.names.tolist(), of_pools.tolist(), strict=True)),
            area_price=area_price,
        )
