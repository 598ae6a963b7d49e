"""A user's rules as rows of the LP.

A rule may be out of reach for a while, as it is for boxes before they have any trade. So each row
may be missed, at a penalty. An optimum that misses none is the optimum under the rules. If one is
still missed when nothing is left to add, a *first phase* minimises the misses alone. That decides
whether the rules can be met at all, and if so the penalty rises.
"""

from collections.abc import Callable

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import SolverError
from ...lp.expressions import Block, Expression, dot
from ...lp.limits import TOLERANCE
from ...lp.model import LP
from ...market.costs import UNLIMITED
from ..problem import Rules

_FIRST_PENALTY = 1e5  # per MW
_LAST_PENALTY = 1e11


class RulesOutOfReach(Exception):
    """No schedule of this method meets all the rules."""

    def __init__(self, at_fault: Ints, missed: Floats) -> None:
        self.at_fault = at_fault  # rules that cannot hold together
        self.missed = missed  # by rule: the nearest schedule's miss, in the rule's own units


def _largest_coefficients(rules: Rules) -> Floats:
    """By rule, in absolute value. A rule without variables gets 1."""
    largest = np.zeros(len(rules.names))
    entries = rules.matrix.tocoo()
    np.maximum.at(largest, entries.row, abs(entries.data))
    largest[largest == 0] = 1
    return largest


class RuleRows:
    """A row for each rule, with the variables `misses` by which it may be broken.

    `quantities` is a function, so that a market without rules does not pay for building them.
    """

    def __init__(self, lp: LP, rules: Rules | None, quantities: Callable[[], Expression]) -> None:
        self.lp, self.rules, self.penalty = lp, rules, _FIRST_PENALTY
        self.variables = self.rows = self.misses = Block()
        if rules is None:
            return
        self.variables = lp.add_variables(
            len(rules.variables),
            cost=rules.cost,
            lower=np.where(np.isinf(rules.low), -UNLIMITED, rules.low),
            upper=np.where(np.isinf(rules.high), UNLIMITED, rules.high),
        )
        # With its largest coefficient at 1, a rule's tolerance and penalty are in MW.
        self.scale = _largest_coefficients(rules)
        left = dot(rules.matrix, Expression.stack(quantities(), self.variables)) + rules.constant
        self._add_rows(rules, left)

    def _add_rows(self, rules: Rules, left: Expression) -> None:
        """left + short >= 0, or left + short - over == 0 for an equality."""
        lp, count = self.lp, len(rules.names)
        way = np.where(rules.sense < 0, -1.0, 1.0)  # turns <= into >=
        equal = np.flatnonzero(rules.sense == 0)
        short = lp.add_variables(count, cost=self.penalty)
        over = lp.add_variables(len(equal), cost=self.penalty)
        self.misses = short.join(over)
        self.rule_of_miss = np.concatenate([np.arange(count), equal])
        missable = left * (way / self.scale) + short - over.sum_by(equal, count)
        self.rows = lp.add(missable >= 0)
        level = -rules.constant / self.scale
        for i in equal:
            lp.bound_rows(self.rows[[i]], level[i], level[i])

    @property
    def met(self) -> bool:
        return bool(self.lp.value(self.misses).sum() <= TOLERANCE)

    def penalty_paid(self) -> float:
        return float(self.penalty * self.lp.value(self.misses).sum())

    def prices(self) -> Floats:
        """By rule: the welfare that one unit more of strictness costs."""
        return self.lp.dual(self.rows) / self.scale + 0.0

    def enforce(self, add_columns: Callable[[], bool] = lambda: False) -> bool:
        """If the last solution misses a rule, raise the penalty. Returns whether it did.

        `add_columns` lets the method add those that have a negative reduced cost.
        """
        if self.met:
            return False
        self._first_phase(add_columns)
        self.penalty *= 100
        if self.penalty > _LAST_PENALTY:
            raise SolverError("a rule can be met only at a price that HiGHS cannot handle")
        self.lp.set_costs(self.misses, self.penalty)
        return True

    def _first_phase(self, add_columns: Callable[[], bool]) -> None:
        """Minimise the misses alone. Raises RulesOutOfReach if any is left."""
        lp = self.lp
        every, costs = Block(np.arange(lp.column_count)), lp.costs()
        lp.set_costs(every, 0)
        lp.set_costs(self.misses, 1)
        lp.solve()
        while not self.met and add_columns():
            lp.solve()
        if not self.met:
            missed = np.bincount(self.rule_of_miss, lp.value(self.misses)) * self.scale
            at_fault = np.flatnonzero(abs(lp.dual(self.rows)) > 1e-7)
            raise RulesOutOfReach(at_fault, missed)
        lp.set_costs(every, costs)
