"""A user's rules as rows of the LP.

The rows are hard. They can make the LP infeasible although the market is not, as boxes start
without any trade. A *first phase* then lets each rule be missed, and minimises the misses alone
while the method adds columns. Misses that are left prove that the rules cannot hold. Otherwise the
misses are closed and the costs restored, so prices are always duals of the real LP.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...common import Floats, Ints, SolverError, sum_by
from ...lp import FEASIBILITY, LP, NOTHING, TOLERANCE, Block, Expression, Infeasible, Unbounded, dot
from ..problem import Rules

_ROUNDING = 1e-12  # a share of a rule's largest coefficient that may be left of a zero
_LARGEST = 1e3  # coefficient after scaling; any more, and HiGHS could not meet its tolerance
_LEAST_COST = 100 * FEASIBILITY  # after scaling, so that HiGHS sees it
_FINEST = 1e-10  # the least tolerance that HiGHS accepts
_WIDE = 1e6  # a ratio within a rule from which a failure of the solver is put down to that rule


class RulesOutOfReach(Exception):
    """No schedule of this method meets all the rules."""

    def __init__(self, at_fault: Ints, missed: Floats) -> None:
        self.at_fault = at_fault  # rules that cannot hold together
        self.missed = missed  # by rule: the nearest schedule's miss, in the rule's own units


class RuleTooWide(Exception):
    """A rule's numbers lie so far apart that HiGHS cannot be trusted with it."""

    def __init__(self, rule: int) -> None:
        self.rule = rule


def _extremes(matrix: sparse.csr_array) -> tuple[Floats, Floats]:
    """By row: the least and the largest size of an entry, or zeros if it has none."""
    entries = abs(matrix).tocoo()
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, entries.data)
    real = entries.data > _ROUNDING * largest[entries.row]
    least = largest.copy()
    np.minimum.at(least, entries.row[real], entries.data[real])
    return least, largest


def _scales(rules: Rules) -> tuple[Floats, Floats]:
    """What each rule is divided by, and the unit in which the LP counts each quantity.

    HiGHS's tolerances are absolute. So the market's MW set the scale of the rules that hold them,
    those rules set the unit of the user's variables, and so on through the rules that are left.
    Multiplying a rule by a number, or changing a variable's unit, then leaves the LP as it was.
    """
    scale, unit = np.zeros(len(rules.names)), np.ones(rules.matrix.shape[1])  # 0 is not set yet
    own = unit[len(unit) - len(rules.variables) :]
    own[:] = 0
    on_own = rules.matrix[:, len(unit) - len(own) :].T
    least_unit = np.divide(_LEAST_COST, abs(rules.cost), where=rules.cost != 0, out=0 * own)
    while True:
        least, largest = _extremes(rules.matrix * unit)
        scale = np.where(scale > 0, scale, np.maximum(np.sqrt(least * largest), largest / _LARGEST))
        if own.all():
            return np.where(scale > 0, scale, abs(rules.constant) + (rules.constant == 0)), unit
        least, largest = _extremes(on_own * np.divide(1, scale, where=scale > 0, out=0 * scale))
        new = (own == 0) & (largest > 0)
        own[new] = np.maximum(1 / np.sqrt(least * largest)[new], least_unit[new])
        if not new.any():  # no rule ties the others to the market
            own[own == 0] = np.maximum(1, least_unit[own == 0])


class RuleRows:
    """A row for each rule, with the variables `misses`, which only the first phase opens."""

    def __init__(self, lp: LP, rules: Rules, quantities: Expression) -> None:
        self.lp, self.rules = lp, rules
        self.scale, unit = _scales(rules)
        self.unit = unit[len(quantities) :]  # by variable of the user's
        self.cost = rules.cost * self.unit
        self.low, self.high = rules.low / self.unit, rules.high / self.unit
        count = len(self.unit)
        self.variables = lp.add_variables(count, cost=self.cost, lower=self.low, upper=self.high)
        way = np.where(rules.sense < 0, -1.0, 1.0)  # turns <= into >=
        self.matrix = (rules.matrix * unit * (way / self.scale)[:, None]).tocsr()
        self.on_own = self.matrix[:, len(quantities) :]
        left = dot(self.matrix, Expression.stack(quantities, self.variables))
        self._add_rows(left, -rules.constant * way / self.scale)

    def _add_rows(self, left: Expression, level: Floats) -> None:
        """left + short >= level, or left + short - over == level for an equality."""
        lp, count = self.lp, len(level)
        equal = np.flatnonzero(self.rules.sense == 0)
        short = lp.add_variables(count, upper=0)
        over = lp.add_variables(len(equal), upper=0)
        self.misses = short.join(over)
        self.rule_of_miss = np.concatenate([np.arange(count), equal])
        self.rows = lp.add(left + short - over.sum_by(equal, count) >= level)
        for i in equal:
            lp.bound_rows(self.rows[[i]], level[i], level[i])

    def values(self) -> Floats:
        """The user's variables, in their own units."""
        return (self.lp.value(self.variables) * self.unit).clip(self.rules.low, self.rules.high)

    def prices(self) -> Floats:
        """By rule: the welfare that one unit more of strictness costs."""
        return self.lp.dual(self.rows) / self.scale + 0.0

    def solve(self, add_columns: Callable[[], bool]) -> None:
        """Solve the LP. `add_columns` adds the method's columns of negative reduced cost."""
        try:
            self.lp.solve(confirm=False)  # the first phase confirms it, and keeps the basis
        except Infeasible:
            self._first_phase(add_columns)
            self._solve_again()
        except SolverError as error:
            raise self._blamed(error) from None
        try:
            self._check_duals(self.cost)
        except RuleTooWide:  # the gain may be real, and only too small for HiGHS's usual tolerance
            self.lp.set_options({"dual_feasibility_tolerance": _FINEST})
            self._solve_again()
            self._check_duals(self.cost)

    def _solve_again(self) -> None:
        try:
            self.lp.solve()
        except Infeasible:  # which would pass for a fault of the market
            raise self._blamed(SolverError("HiGHS met the rules, and then lost them")) from None
        except SolverError as error:
            raise self._blamed(error) from None

    def _first_phase(self, add_columns: Callable[[], bool]) -> None:
        """Minimise the misses alone. Raises RulesOutOfReach if any is left."""
        lp = self.lp
        every, costs = Block(np.arange(lp.column_count)), lp.costs()
        lp.set_costs(every, 0)
        lp.set_costs(self.misses, 1)
        lp.bound(self.misses, 0, np.inf)
        lp.solve()
        while lp.objective > NOTHING and add_columns():
            lp.solve()
        lp.bound(self.misses, 0, 0)
        lp.set_costs(every, costs)
        missed = sum_by(self.rule_of_miss, lp.value(self.misses), len(self.rows))
        if missed.max(initial=0) > FEASIBILITY:
            self._check_duals(0 * self.cost)
            at_fault = np.flatnonzero(abs(lp.dual(self.rows)) > NOTHING)
            raise RulesOutOfReach(at_fault, np.where(missed > FEASIBILITY, missed * self.scale, 0))

    def _check_duals(self, cost: Floats) -> None:
        """No variable of the user's may have a gain left that HiGHS took for none.

        Its range may be vast, so that a reduced cost within the tolerance is worth a lot.
        """
        if not len(self.variables):
            return
        duals = self.lp.dual(self.rows)
        duals = duals * (np.where(self.rules.sense == 0, abs(duals), duals) > _ROUNDING)
        reduced = cost - duals @ self.on_own
        rounding = FEASIBILITY * (abs(cost) + abs(duals) @ abs(self.on_own))
        room = abs(np.where(reduced < 0, self.high, self.low) - self.lp.value(self.variables))
        gains = np.flatnonzero(abs(reduced) > rounding)
        gains = gains[abs(reduced[gains]) * room[gains] > TOLERANCE]
        if len(holding := self.on_own[:, gains].nonzero()[0]):
            raise RuleTooWide(int(holding[self._widths()[holding].argmax()]))

    def _widths(self) -> Floats:
        """By rule: how far its coefficients, its right side or its costs lie from each other."""
        least, largest = _extremes(self.matrix)
        spread = np.divide(largest, least, where=least > 0, out=0 * least)
        dearest = _extremes((self.on_own != 0) * self.cost)[1]
        return np.maximum.reduce([spread, dearest, abs(self.rules.constant) / self.scale])

    def _blamed(self, error: SolverError) -> Exception:
        """The widest rule, if it explains a failure, or else the failure itself."""
        widths = self._widths()
        if isinstance(error, Unbounded):  # only the user's variables lack limits
            widths *= abs(self.on_own).sum(axis=1) > 0
        return RuleTooWide(int(widths.argmax())) if widths.max(initial=0) > _WIDE else error

    def check(self, quantities: Floats) -> None:
        """Hold a schedule against each rule as the user wrote it, outside the solver.

        Beyond rounding, it may be missed by 1e-6 of its own unit, and by no more than what 1e-6 MW
        of its lightest quantity makes up.
        """
        rules = self.rules
        left = rules.matrix @ quantities + rules.constant
        missed = np.where(rules.sense == 0, abs(left), -left * rules.sense)
        lightest = self.scale * _extremes(self.matrix)[0].clip(max=1)
        rounding = abs(rules.matrix) @ (1e-9 * abs(quantities))
        rounding += _ROUNDING * _extremes(rules.matrix)[1]
        allowed = TOLERANCE * lightest.clip(max=1) + rounding
        if len(broken := np.flatnonzero(missed > allowed)):
            raise RuleTooWide(int(broken[0]))
