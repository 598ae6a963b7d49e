"""Cuts on PyPSA's program, until every snapshot is proven deliverable.

The whole program with some cuts is a relaxation, so its cost is a bound. Its solves are dear, so
each round also *repairs* the snapshots that overload: each is cleared alone, with all the others
held where they are. That gives a deliverable schedule, and most of the cuts that the whole needs.
"""

import time
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..clearing.auction import Progress
from ..common.arrays import Floats, Ints
from ..common.errors import SolverError
from ..lp.expressions import Block, dot
from ..lp.limits import TOLERANCE
from ..realtime.booking import Booking
from ..realtime.cuts import Multipliers, deepest_cut
from ..realtime.proof import Proof
from ..realtime.search import climb, guesses, reduced
from .program import Arrays, Model, Program, picking
from .reserve import Hour

_CUTS_PER_ROUND = 10


class Found(NamedTuple):
    """A deliverable schedule. It has duals if it is optimal for its commitment."""

    cost: float
    x: Floats
    duals: Floats | None = None  # of linopy's rows
    own_duals: Floats | None = None  # of the program's


class Cuts:
    """One snapshot's cuts. Each is a row c, with `c @ (held, bought, -margin) <= 0`."""

    def __init__(self, model: Model, hour: Hour) -> None:
        self.model, self.hour, width = model, hour, model.lp.column_count
        limits = model.matrix[hour.limits]
        limits.resize(len(hour.limits), width)
        # That vector is `matrix @ x - right`.
        self.matrix = sparse.vstack([picking(hour.totals.indices, width), limits], "csr")
        self.right = np.r_[np.zeros(len(hour.totals)), model.right[hour.limits]]
        self.known = sparse.csr_array((0, len(self.right)))
        self.patterns: dict[bytes, Floats] = {}
        self.in_whole: list[int] = []  # the cuts that the whole program has

    def broken(self, x: Floats, had: list[int]) -> list[int]:
        """Some cuts that x breaks, beside those it `had`. If none, x is proven deliverable."""
        point = self.matrix @ x - self.right
        depth = self.known @ point
        depth[had] = 0
        if len(over := np.flatnonzero(depth > TOLERANCE)):
            return over[np.argsort(-depth[over])][:_CUTS_PER_ROUND].tolist()
        market = self.hour.case.arrays
        held, bought, excess = np.split(point, [len(market.reserve.suppliers), len(self.hour.totals)])
        booking, buying = Booking.of_totals(market, held, bought, -excess)
        if not len(buying):
            return []
        recourse, kept = reduced(booking, self.model.lp.deadline)
        earlier = (pattern[buying[kept]] for pattern in reversed(self.patterns.values()))
        climbed = climb(recourse, chain(earlier, guesses(recourse)), set())
        found = list(islice((f for f in climbed if f.overload > TOLERANCE), _CUTS_PER_ROUND))
        found = found or list(islice(Proof(recourse).run(), 1))
        if not found:
            return []
        # Equal overloads most likely have the same duals.
        distinct = {round(finding.overload, 9): finding.multipliers for finding in found}
        new = sparse.csr_array(np.array([self._cut(duals, bought) for duals in distinct.values()]))
        if (new @ point).max() < TOLERANCE / 2:
            raise SolverError("an overload was found that no cut confirms")
        self.known = sparse.vstack([self.known, new], "csr")
        return list(range(len(depth), self.known.shape[0]))

    def _cut(self, duals: Multipliers, bought: Floats) -> Floats:
        market = self.hour.case.arrays
        ptdf, both = (
            market.grid.ptdf(duals.elements),
            (market.reserve.suppliers, market.reserve.requirements),
        )
        selling, buying = (duals.pi(market.grid, sites, ptdf[:, sites.node]) for sites in both)
        cut = deepest_cut(duals, selling, buying, bought.clip(0), market.calls)
        self.patterns[cut.pattern.tobytes()] = cut.pattern
        row = np.r_[
            cut.on_held, cut.on_bought, np.bincount(cut.elements, cut.mu, len(self.hour.limits))
        ]
        return np.where(abs(row) > 1e-11, row, 0.0)

    def add_to_whole(self, numbers: list[int]) -> None:
        """Written on flows, a cut is sparse, and the dual of a bus's balance stays its price."""
        new, count = sorted(set(numbers) - set(self.in_whole)), len(self.hour.totals)
        self.in_whole += new
        rows = self.known[new]
        weights = rows[:, count:] @ picking(self.hour.limits, len(self.model.right))
        self.model.use(weights, dot(rows[:, :count], self.hour.totals))

    def repair(self, x: Floats, free: Ints, whole: Arrays) -> Floats:
        """The best deliverable schedule that differs from x only in the variables `free`.

        The LP's variables are the changes. No change is always allowed, whatever the rounding.
        """
        columns = whole.matrix[:, free]
        rows = np.unique(columns.indices)
        now = (whole.matrix @ x)[rows]
        bounds = (whole.lower - x)[free].clip(max=0), (whole.upper - x)[free].clip(0)
        sides = (whole.least[rows] - now).clip(max=0), (whole.most[rows] - now).clip(0)
        lp = Program(
            Arrays(whole.cost[free], *bounds, columns[rows], *sides), self.model.lp.deadline
        )
        point, on_changes, repaired = self.matrix @ x - self.right, self.matrix[:, free], x.copy()
        had, new = [], self.in_whole
        while new:
            had += new
            cuts = self.known[new]
            lp.add_rows(cuts @ on_changes, np.full(len(new), -np.inf), (-cuts @ point).clip(0))
            lp.solve()
            repaired[free] = x[free] + lp.x
            new = self.broken(repaired, had)
        self.add_to_whole(np.array(had)[lp.duals[len(rows) :] < -1e-9].tolist())
        return repaired


class Rounds:
    """The driver. It keeps the best schedule and the best bound, in case the run stops."""

    def __init__(
        self, model: Model, hours: list[Hour], checked: bool, gap: float, line: Progress
    ) -> None:
        self.model, self.lp, self.gap, self.line = model, model.lp, gap, line
        self.cuts = [Cuts(model, hour) for hour in hours] if checked else []
        self.whole = model.lp.arrays()  # without cuts
        self.reserve = [hour.r.join(hour.dr, hour.totals).indices for hour in hours]
        self.snapshot = np.full(self.lp.column_count, -1)  # by variable, or -1 if it has none
        self.snapshot[: len(model.x)] = model.snapshot_of_variables()
        for position, variables in enumerate(self.reserve):
            self.snapshot[variables] = position
        self.best, self.bound = Found(np.inf, np.zeros(0)), -np.inf

    def run(self) -> str:
        """Returns the status. The best schedule and the bound outlive an exception."""
        integers = self.model.integers
        if not len(integers):
            self._converge(self.gap, self._keep, is_bound=True)
        else:  # the relaxation finds most cuts, at a small share of a MILP's cost
            self._converge(self.gap / 10, lambda found: None, is_bound=True)
        while len(integers) and self.best.cost - self.bound > self.gap + _rounding(self.bound):
            count = self.lp.row_count
            is_finished = self._commit(integers)
            self._converge(0.0, self._keep, is_bound=False)
            if is_finished and self.lp.row_count == count:  # only the MILP's tolerances are left
                return "within_gap" if self.gap else "optimal"
        is_optimal = self.best.cost - self.bound <= _rounding(self.bound)
        return "optimal" if is_optimal and self.best.duals is not None else "within_gap"

    def _keep(self, found: Found) -> None:
        if found.cost < self.best.cost + (0 if found.duals is None else _rounding(found.cost)):
            self.best = found
        self._show()

    def _show(self) -> None:
        self.line.show(-self.bound, -self.best.cost if len(self.best.x) else None)

    def _converge(self, gap: float, keep: Any, is_bound: bool) -> None:
        """Add cuts to the LP until a deliverable schedule is within `gap` of its cost."""
        lp, cost, best = self.lp, self.whole.cost, Found(np.inf, np.zeros(0))
        is_continuous = ~np.isin(np.arange(len(cost)), self.model.integers.indices)
        while True:
            lp.solve()
            least, duals, own_duals = lp.objective, self.model.duals(), lp.duals
            if is_bound:
                self.bound = least
            if best.cost - least > gap + _rounding(least):
                x, failing = lp.x.copy(), []
                for position in range(len(self.cuts)):  # energy alone is always deliverable
                    x[self.reserve[position]] = 0
                keep(Found(float(cost @ x), x))
                for position, cuts in enumerate(self.cuts):
                    self._show()
                    if broken := cuts.broken(lp.x, cuts.in_whole):
                        cuts.add_to_whole(broken)
                        failing.append(position)
                x = np.where(np.isin(self.snapshot, failing), x, lp.x)
                for position in failing:
                    free = np.flatnonzero((self.snapshot == position) & is_continuous)
                    x = self.cuts[position].repair(x, free, self.whole)
                    keep(Found(float(cost @ x), x))
                best = min(best, Found(float(cost @ x), x), key=lambda found: found.cost)
            if best.cost - least <= _rounding(least):  # so the LP's duals are optimal too
                return keep(Found(best.cost, best.x, duals, own_duals))
            if best.cost - least <= gap:
                return keep(best)

    def _commit(self, integers: Block) -> bool:
        """Solve the MILP with the cuts so far, and fix its integers. False if time ran short."""
        now = time.monotonic()
        until = now + 0.8 * (self.lp.deadline - now)  # the rest is for the cuts that follow

        def enough(bound: float, cost: float) -> bool:
            self.bound = max(self.bound, bound)
            self._show()
            # Cuts may yet raise the cost of a new schedule, so it leaves them some of the gap.
            is_close = min(cost + self.gap / 5, self.best.cost) - self.bound < self.gap
            return bool(cost < np.inf and (is_close or time.monotonic() > until))

        arrays = self.lp.arrays()._replace(lower=self.whole.lower, upper=self.whole.upper)
        start = self.best.x if len(self.best.x) else None
        values, bound = Program(arrays, self.lp.deadline).branch(integers, start, enough)
        self.bound = max(self.bound, bound)
        self.lp.bound(integers, values, values)
        return time.monotonic() <= until


def _rounding(cost: float) -> float:
    return 1e-6 + 1e-10 * abs(cost)
