"""Cuts on PyPSA's program, until every snapshot is proven deliverable.

The whole program with some cuts is a relaxation, so its cost is a bound. Its solves are dear, so
each round also *repairs* the snapshots that overload: each is cleared alone, with all the others
held where they are. That gives a deliverable schedule, and most of the cuts that the whole needs.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..clearing.auction import Progress
from ..common import Floats, InfeasibleError, Ints, SolverError, sum_by
from ..lp import NOISE, TOLERANCE, Block, Infeasible, dot
from ..realtime.booking import Booking
from ..realtime.cuts import Multipliers, deepest_cut
from ..realtime.proof import Proof
from ..realtime.search import climb, guesses, reduced
from .program import Arrays, Model, Program, picking
from .reserve import Hour

_CUTS_PER_ROUND = 10
# Many schedules tie, and the simplex picks one that touches its cuts, next to others not yet known.
# So a repair is paid _REWARD for each MW, up to _SPARE, by which it clears a cut. That halves its
# rounds. It is judged by its true cost all the same.
_REWARD = 1e-4
_SPARE = 20.0


class Found(NamedTuple):
    """A deliverable schedule. It has duals if it is optimal for its commitment."""

    cost: float
    x: Floats
    duals: tuple[Floats, Floats] | None = None  # of linopy's rows, and of the program's own


_NONE = Found(np.inf, np.zeros(0))


class Cuts:
    """One snapshot's cuts. Each is a row c, with `c @ (held, bought, -margin) <= 0`."""

    def __init__(self, model: Model, hour: Hour) -> None:
        self.model, self.hour, width = model, hour, model.lp.column_count
        self.market, limits = hour.case.arrays, model.matrix[hour.limits]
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
        totals, excess = np.split(point, [len(self.hour.totals)])
        held, bought = np.split(totals, [len(self.market.reserve.suppliers)])
        booking, buying = Booking.of_totals(self.market, held, bought, -excess)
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
        grid, reserve = self.market.grid, self.market.reserve
        ptdf = grid.ptdf(duals.elements)
        at_suppliers = duals.pi(grid, reserve.suppliers, ptdf[:, reserve.suppliers.node])
        at_requirements = duals.pi(grid, reserve.requirements, ptdf[:, reserve.requirements.node])
        cut = deepest_cut(duals, at_suppliers, at_requirements, bought.clip(0), self.market.calls)
        self.patterns[cut.pattern.tobytes()] = cut.pattern
        row = np.r_[cut.on_held, cut.on_bought, sum_by(cut.elements, cut.mu, len(grid.ram))]
        return np.where(abs(row) > NOISE, row, 0.0)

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
        arrays = Arrays(whole.cost[free], *bounds, columns[rows], *sides)
        lp = Program(arrays, self.model.lp.deadline, scale=False)  # which halves its pivots
        point, on_changes, repaired = self.matrix @ x - self.right, self.matrix[:, free], x.copy()
        had, new = [], self.in_whole
        while new:
            had += new
            cuts = self.known[new]
            spare = lp.add_variables(len(new), cost=-_REWARD, upper=_SPARE)
            lp.add(dot(cuts @ on_changes, lp.columns) + spare <= (-cuts @ point).clip(0))
            lp.solve()
            repaired[free] = x[free] + lp.value(lp.columns)
            new = self.broken(repaired, had)
        lp.set_costs(Block(np.arange(len(free), lp.column_count)), 0)
        lp.solve()  # without the reward, only the cuts that matter have a price
        self.add_to_whole(np.array(had)[lp.duals[len(rows) :] < -1e-9].tolist())
        return repaired


class Rounds:
    """The driver. It keeps the best schedule and the best bound, in case the run stops."""

    def __init__(self, model: Model, hours: list[Hour], gap: float, line: Progress) -> None:
        self.model, self.lp, self.gap, self.line = model, model.lp, gap, line
        self.cuts = [Cuts(model, hour) for hour in hours if hour.is_checked]
        self.whole = model.lp.arrays()  # without cuts
        self.snapshot = model.snapshot_of_variables()
        for position, hour in enumerate(hours):
            self.snapshot[hour.r.join(hour.dr, hour.totals).indices] = position
        self.best, self.bound = _NONE, -np.inf

    def run(self) -> str:
        """Returns the status. It raises only if there is no deliverable schedule to return."""
        try:
            if len(self.model.integers):
                self._commit()
            else:
                self._converge(self.gap, self._keep, is_bound=True)
        except (TimeoutError, SolverError) as error:
            if self.best is _NONE and isinstance(error, Infeasible):
                raise InfeasibleError("PyPSA's model is infeasible, even without reserve") from None
            if self.best is _NONE:
                raise
            if isinstance(error, TimeoutError):
                return "time_limit"
            warnings.warn(f"clear_pypsa stopped before the optimum ({error})", RuntimeWarning, 3)
            return "numerical_trouble"
        return "within_gap" if self.gap and not _is_within(0, self.best, self.bound) else "optimal"

    def _keep(self, found: Found = _NONE) -> None:
        """Prices are worth a rounding error."""
        if found.cost < self.best.cost or (found.duals and _is_within(0, found, self.best.cost)):
            self.best = found
        self.line.show(-self.bound, None if self.best is _NONE else -self.best.cost)

    def _converge(self, gap: float, keep: Callable[[Found], Any], is_bound: bool) -> None:
        """Add cuts to the LP until a deliverable schedule is within `gap` of its cost."""
        best = _NONE
        while True:
            self.lp.solve()
            least, duals = self.lp.objective, (self.model.duals(), self.lp.duals)
            if is_bound:
                self.bound = least
            for x in () if _is_within(gap, best, least) else self._repairs(self.lp.x):
                keep(found := Found(float(self.whole.cost @ x), x))
                best = found if found.cost < best.cost else best
            if _is_within(0, best, least):  # so the LP's duals are optimal too
                return keep(best._replace(duals=duals))
            if _is_within(gap, best, least):
                return

    def _repairs(self, relaxed: Floats) -> Iterator[Floats]:
        """Ever better deliverable schedules. The first holds no reserve that is not yet proven."""
        variables, failing = np.arange(len(relaxed)), []
        energy_alone = np.where(variables < len(self.model.x), relaxed, 0.0)
        yield energy_alone
        for position, cuts in enumerate(self.cuts):
            self._keep()
            if broken := cuts.broken(relaxed, cuts.in_whole):
                cuts.add_to_whole(broken)
                failing.append(position)
        yield (x := np.where(np.isin(self.snapshot, failing), energy_alone, relaxed))
        for position in failing:
            free = np.setdiff1d(variables[self.snapshot == position], self.model.integers.indices)
            yield (x := self.cuts[position].repair(x, free, self.whole))

    def _commit(self) -> None:
        """In turn, solve the MILP with the cuts so far, and add cuts with its integers fixed."""

        def enough(bound: float, cost: float) -> bool:
            self.bound = max(self.bound, bound)
            self._keep()
            # Cuts may yet raise the cost of a new schedule, so it leaves them some of the gap.
            is_close = min(cost + self.gap / 5, self.best.cost) - self.bound < self.gap
            return bool(cost < np.inf and (is_close or time.monotonic() > until))

        lp, integers = self.lp, self.model.integers
        # The relaxation finds most cuts, at a small share of a MILP's cost.
        self._converge(self.gap / 10, lambda _: self._keep(), is_bound=True)
        while not _is_within(self.gap, self.best, self.bound):
            count = lp.row_count
            until = 0.2 * time.monotonic() + 0.8 * lp.deadline  # the rest is for the next cuts
            arrays = lp.arrays()._replace(lower=self.whole.lower, upper=self.whole.upper)
            values = Program(arrays, lp.deadline).branch(integers, self.best.x, enough)
            lp.bound(integers, values, values)
            self._converge(0.0, self._keep, is_bound=False)
            if lp.row_count == count and time.monotonic() <= until:
                return  # the MILP's own schedule is deliverable, so only its tolerances are left


def _is_within(gap: float, found: Found, bound: float) -> bool:
    return found.cost - bound <= gap + 1e-6 + 1e-10 * abs(bound)
