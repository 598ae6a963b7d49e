"""One HiGHS model that grows in batches, obeys a deadline and can be interrupted.

A solve is *warm* if it starts from the basis of the one before, as all do unless one fails.
"""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np

from ..common import Floats, Ints, SolverError
from .expressions import NOISE, Block, Constraint, Expression, dot
from .limits import FEASIBILITY, time_left

_SLICE = 0.25  # seconds that a solve may keep Python from seeing an interrupt
_LARGE = 10_000  # rows and columns
_Status = highspy.HighsModelStatus
_InBasis = highspy.HighsBasisStatus
_DEFAULTS = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": 1e-12,
    # PTDFs and MW are scaled well as they are, and tolerances then mean MW.
    "simplex_scale_strategy": 0,
}
# An option for HiGHS: the dual simplex picks its pivots by Devex weights, which are cheap to keep.
DEVEX: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}


class Infeasible(SolverError):
    """The LP has no feasible point."""


class Unbounded(SolverError):
    """The LP's minimum is minus infinity."""


class _Matrix(NamedTuple):
    """Some sparse rows or columns, with the fields in the order of HiGHS's arguments."""

    entry_count: int
    starts: Ints  # by row or column: its first entry
    indices: Ints  # by entry
    values: Floats  # by entry


def _compressed(expression: Expression, width: int) -> _Matrix:
    """The terms as HiGHS takes them: sorted, with repeats summed and zeros left out."""
    row, column, value = expression.terms
    place = row.astype(np.int64) * width + column  # in the matrix, read row by row
    order = np.argsort(place, kind="stable")
    place, value = place[order], value[order]
    first = np.flatnonzero(np.diff(place, prepend=-1))
    if len(first) < len(place):
        place, value = place[first], np.add.reduceat(value, first)
    kept = abs(value) > NOISE
    place, value = place[kept], value[kept]
    starts = np.searchsorted(place, np.arange(len(expression)) * width)
    return _Matrix(len(place), starts, place % max(width, 1), value)


def _full(values: Any, count: int) -> Floats:
    return np.zeros(count) + values


class LP:
    """Minimise cost @ x. A row's dual is the change of the minimum per unit of its right side."""

    def __init__(self, deadline: float = np.inf, **options: Any) -> None:
        self.deadline = deadline
        self.iterations = self.solves = self.row_count = self.column_count = 0
        self._highs: Any = highspy.Highs()
        self._options = _DEFAULTS | options
        self.set_options(self._options)

    def set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._check(self._highs.setOptionValue(name, value))

    def _check(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model; look for extreme numbers in the data")

    def add_variables(
        self,
        count: int,
        *,
        cost: Any = 0.0,
        lower: Any = 0.0,
        upper: Any = np.inf,
        entries: Expression | None = None,
    ) -> Block:
        """New variables. `entries` gives each its column, as a combination of existing rows."""
        matrix = _Matrix(0, np.zeros(count, np.intp), np.zeros(0, np.intp), np.zeros(0))
        if count and entries is not None:
            matrix = _compressed(entries, self.row_count)
        return self._add_columns(count, cost, lower, upper, matrix)

    def add_free_variables(self, count: int) -> Block:
        return self.add_variables(count, lower=-np.inf)

    def copy_variables(self, like: Block, *, cost: Any, upper: Any) -> Block:
        """New variables from 0 to `upper`, which enter the rows just as those of `like` do."""
        distinct, which = np.unique(like.indices, return_inverse=True)
        columns = [self._highs.getColEntries(index) for index in distinct.tolist()]
        _, rows, values = zip(*(columns[i] for i in which), strict=True)
        starts = np.cumsum([0, *map(len, rows[:-1])])
        matrix = _Matrix(sum(map(len, rows)), starts, np.concatenate(rows), np.concatenate(values))
        return self._add_columns(len(like), cost, 0.0, upper, matrix)

    def _add_columns(self, count: int, cost: Any, lower: Any, upper: Any, matrix: _Matrix) -> Block:
        if count:
            sides = _full(cost, count), _full(lower, count), _full(upper, count)
            self._check(self._highs.addCols(count, *sides, *matrix))
        self.column_count += count
        return Block(np.arange(self.column_count - count, self.column_count))

    def add(self, constraint: Constraint) -> Block:
        """New rows, one for each expression of the constraint."""
        expression = constraint.expression
        if count := len(expression):
            lower = _full(-expression.constant if constraint.has_lower else -np.inf, count)
            upper = _full(-expression.constant if constraint.has_upper else np.inf, count)
            matrix = _compressed(expression, self.column_count)
            self._check(self._highs.addRows(count, lower, upper, *matrix))
        self.row_count += count
        return Block(np.arange(self.row_count - count, self.row_count))

    def define(self, matrix: Any, right: Expression) -> Block:
        """New variables v that solve `matrix @ v == right`, for an invertible matrix.

        They enter the basis at once, which saves the simplex a pivot for each.
        """
        count, basis = len(right), self._highs.getBasis()
        columns = basis.col_status if basis.valid else [_InBasis.kNonbasic] * self.column_count
        rows = basis.row_status if basis.valid else [_InBasis.kBasic] * self.row_count
        variables = self.add_free_variables(count)
        self.add(dot(matrix, variables) == right)
        basis.col_status = columns + [_InBasis.kBasic] * count
        basis.row_status = rows + [_InBasis.kLower] * count
        self._check(self._highs.setBasis(basis))
        # Exact edge weights would cost a solve for every row, after each change of the model.
        self.set_options(DEVEX)
        return variables

    def bound(self, variables: Block, lower: Any, upper: Any) -> None:
        if count := len(variables):
            sides = _full(lower, count), _full(upper, count)
            self._check(self._highs.changeColsBounds(count, variables.indices, *sides))

    def release(self, variables: Block, far: float) -> bool:
        """Make bounds of +-far infinite where they have no price. Returns whether any were."""
        idle = variables[abs(self.reduced_cost(variables)) <= FEASIBILITY]
        released = False
        for index in idle.indices.tolist():
            _, _, lower, upper, _ = self._highs.getCol(index)
            if lower == -far or upper == far:
                released = True
                lower = -np.inf if lower == -far else lower
                upper = np.inf if upper == far else upper
                self._check(self._highs.changeColBounds(index, lower, upper))
        return released

    def bound_rows(self, rows: Block, lower: float, upper: float) -> None:
        for row in rows.indices.tolist():
            self._check(self._highs.changeRowBounds(row, lower, upper))

    def costs(self) -> Floats:
        """The cost of every variable."""
        return np.array(self._highs.getLp().col_cost_)

    def set_costs(self, variables: Block, cost: Any) -> None:
        if count := len(variables):
            self._check(self._highs.changeColsCost(count, variables.indices, _full(cost, count)))

    def solve(self, confirm: bool = True) -> None:
        """Solve to optimality, or raise Infeasible, Unbounded, TimeoutError or SolverError.

        A long warm run can end in a bad basis, and then in a wrong claim. So any claim but an
        optimum is tried again from scratch, except one of infeasibility without `confirm`.
        """
        if not self.column_count:  # HiGHS would not look at the rows
            self.add_variables(1, upper=0)
        status = self._run()
        if status == _Status.kInfeasible and not confirm:
            raise Infeasible("the LP is infeasible")
        for solver in ("simplex", "ipm"):
            if status == _Status.kOptimal:
                break
            status = self._run_afresh(solver)
            if status == _Status.kInfeasible:
                raise Infeasible("the LP is infeasible")
            if status == _Status.kUnbounded:
                raise Unbounded("the LP is unbounded")
        if status != _Status.kOptimal:
            raise SolverError(f"HiGHS ended with status {self._highs.modelStatusToString(status)}")
        self.solves += 1
        self.objective = self._highs.getObjectiveValue()
        self._solution = self._highs.getSolution()
        self.x = np.array(self._solution.col_value)
        self._duals: Floats | None = None
        self._reduced_costs: Floats | None = None

    @property
    def duals(self) -> Floats:
        """The dual of every row that the last solve had."""
        if self._duals is None:
            self._duals = np.array(self._solution.row_dual)
        return self._duals

    def value(self, variables: Block) -> Floats:
        return self.x[variables.indices]

    def dual(self, rows: Block) -> Floats:
        return self.duals[rows.indices]

    def reduced_cost(self, variables: Block) -> Floats:
        if self._reduced_costs is None:
            self._reduced_costs = np.array(self._solution.col_dual)
        return self._reduced_costs[variables.indices]

    def _run_afresh(self, solver: str) -> Any:
        """Run without the old basis, and with presolve and scaling. Returns HiGHS's status."""
        self._highs.clearSolver()
        self.set_options({"solver": solver, "presolve": "on", "simplex_scale_strategy": 2})
        status = self._run(cold=True)
        self.set_options({"solver": "choose"} | self._options)
        return status

    def _run(self, cold: bool = False) -> Any:
        status = _Status.kTimeLimit
        is_small = self.row_count + self.column_count < _LARGE
        if is_small and self._options["presolve"] == "off" and not cold:
            # Most of these end within the slice, and so save the cost of a thread. A larger solve
            # is never cut, as its path, and so its time, would then depend on the clock.
            self._limit(min(_SLICE, time_left(self.deadline)))
            self._highs.run()
            status = self._status()
        if status == _Status.kTimeLimit:
            self._limit(time_left(self.deadline))
            self._run_in_thread()
            status = self._status()
        if status == _Status.kTimeLimit:
            raise TimeoutError("the time limit was reached")
        return status

    def _limit(self, seconds: float) -> None:
        # HiGHS counts the time of all runs of a model against its limit.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)

    def _status(self) -> Any:
        self.iterations += max(0, self._highs.getInfoValue("simplex_iteration_count")[1])
        return self._highs.getModelStatus()

    def _run_in_thread(self) -> None:
        """Wait in Python, where interrupts arrive. A run that is left stops at its next check."""
        highs, done = self._highs, threading.Event()
        highs.HandleUserInterrupt = True

        def run() -> None:
            try:
                highs.run()
            finally:
                done.set()

        threading.Thread(target=run, name="highs").start()
        try:
            while not done.wait(0.05):
                time_left(self.deadline)
        except BaseException:
            highs.cancelSolve()
            raise
        highs.HandleUserInterrupt = False
