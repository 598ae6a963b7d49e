"""The network rows of the first stage, which are added only as they are violated."""

from functools import cached_property
from typing import Any

import numpy as np

from ..common import Floats, Ints, chunks, no_indices
from ..grid.arrays import Equations, most_violated
from ..lp import FEASIBILITY, LP, PROOF_TOLERANCE, Block, Expression, dot
from .problem import Problem

_ROWS_PER_ROUND = 40
_SPARSE_ROWS_PER_ROUND = 250
# A grid is *congested* if this many elements want a row, and their dense rows would hold this
# many times the entries of the grid's own equations.
_MANY_ROWS = 200
_TIMES_DENSER = 50


class Monitor:
    """For each *monitored* element k, a row and the variable `room`, which reserve may take:

    PTDF[k] @ state + room[k] <= ram[k],    0 <= room[k] <= cap[k]

    A PTDF row is dense. That is the fastest form while a few dozen elements bind, as on most
    grids. On a congested one, the same flows are written through the voltage angles.
    """

    def __init__(self, lp: LP, problem: Problem, state: Expression) -> None:
        market = problem.market
        self.lp, self.grid, self.state = lp, market.grid, state
        self._unit_count = len(market.units)
        self._angles: Block | None = None
        self.ram, self.cap = market.grid.ram, market.reserve_limit
        if problem.fixed is not None:  # forgive the rounding of a schedule that fills its lines
            margin = self.grid.margin(market.state(*problem.fixed))
            self.ram = self.ram - margin.clip(-PROOF_TOLERANCE, 0)

        self.elements = no_indices()
        self.position = np.full(len(self.ram), -1)  # by element: its position in `elements`
        self.room = Block()
        self.rows = Block()
        # A *place* is an entry of the state, a node or a link, where reserve can move power.
        # Of a large grid's PTDF rows, only the entries at the places are kept.
        links, reserve = self.grid.links, market.reserve
        places = [reserve.suppliers.node, reserve.requirements.node, links.tail, links.head]
        places += [*(market.borders or ()), self.grid.node_count + np.arange(len(links))]
        self.places = np.unique(np.concatenate(places))
        self._known_ptdf = np.zeros((0, len(self.places)))

    def __len__(self) -> int:
        return len(self.elements)

    @property
    def _ptdf(self) -> Floats:
        """Monitored elements by `places`. Rows over angles get their PTDF only when it is read."""
        if len(missing := self.elements[len(self._known_ptdf) :]):
            parts = chunks(len(missing), self.grid.state_size)
            rows = [self.grid.ptdf(missing[part])[:, self.places] for part in parts]
            self._known_ptdf = np.vstack([self._known_ptdf, *rows])
        return self._known_ptdf

    def ptdf(self, places: Ints, monitored: Ints | slice = slice(None)) -> Floats:
        """Some monitored elements, given by their positions in `elements`, by some places."""
        return self._ptdf[monitored].take(np.searchsorted(self.places, places), axis=1)

    def ptdf_of_links(self, monitored: Ints | slice = slice(None)) -> Floats:
        return self._ptdf[monitored, len(self.places) - len(self.grid.links) :]

    def ptdf_of_pairs(self, monitored: Ints, places: Ints) -> Floats:
        """The PTDF of each element `monitored[i]` at `places[i]`."""
        return self._ptdf[monitored, np.searchsorted(self.places, places)]

    def flows(self, states: Any) -> Floats:
        """Monitored elements by the columns of a sparse matrix of moves of reserve."""
        return self._ptdf @ states.tocsr()[self.places]

    def add(self, elements: Ints) -> Ints:
        """Monitor those of the elements that are limited and new. Returns their positions."""
        wanted = (self.position[elements] < 0) & np.isfinite(self.ram[elements])
        new = np.unique(elements[wanted])
        self._use_angles_if_congested(new)
        for part in chunks(len(new), self.grid.state_size):
            self._add(new[part])
        return self.position[new]

    @cached_property
    def _equations(self) -> Equations:
        return self.grid.physics.equations()

    def _use_angles_if_congested(self, wanted: Ints) -> None:
        if self._angles is not None or len(self) + len(wanted) < _MANY_ROWS:
            return
        # One row often serves for all the outages under which a branch is overloaded.
        rows = len(self) + len(np.unique(self.grid.intact[wanted]))
        left, right, flows = self._equations
        if rows >= _MANY_ROWS and rows * self._unit_count > _TIMES_DENSER * (left.nnz + flows.nnz):
            self._angles = self.lp.define(left, dot(right, self.state))

    def _add(self, new: Ints) -> None:
        if self._angles is None:
            ptdf = self.grid.ptdf(new)
            self._known_ptdf = np.vstack([self._known_ptdf, ptdf[:, self.places]])
            flow = dot(ptdf, self.state)
        else:
            flow = dot(self.grid.weights[new] @ self._equations.flows, self._angles)
        room = self.lp.add_variables(len(new), upper=self.cap[new])
        rows = self.lp.add(flow + room <= self.ram[new])
        self.position[new] = len(self) + np.arange(len(new))
        self.elements = np.concatenate([self.elements, new])
        self.room = self.room.join(room)
        self.rows = self.rows.join(rows)

    def margin(self, state: Floats) -> Floats:
        """By element, monitored or not: the MW that a state, and any cap, leave to reserve."""
        return np.minimum(self.ram - self.grid.element_flows(state), self.cap)

    def add_violated(self, excess: Floats) -> Ints:
        """Monitor the worst new elements, given each element's excess in MW."""
        over = np.flatnonzero((excess > FEASIBILITY) & (self.position < 0))
        if not len(over):
            return over
        if len(self):  # the first few rows often cure thousands of overloads
            self._use_angles_if_congested(over)
        most = _ROWS_PER_ROUND if self._angles is None else _SPARSE_ROWS_PER_ROUND
        return self.add(most_violated(self.grid, over, excess[over], most))
