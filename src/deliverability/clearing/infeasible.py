"""Saying why a market cannot clear. Reserve demand is elastic, so the cause is energy or a rule."""

import numpy as np
import pandas as pd

from ..common import InfeasibleError, InputError, amounts, listed, sum_by
from ..grid import Domain
from ..lp import TOLERANCE
from ..market import UNLIMITED, Case
from .first_stage import FirstStage, Runaway
from .problem import Problem, Rules
from .rules.rows import RulesOutOfReach, RuleTooWide

_MOST_NODES = 15_000  # of a grid whose least overload is worked out exactly
_OVERLOAD_PRICE = 1e3  # on a larger one, as a multiple of the highest marginal cost
_LIMIT = f"{UNLIMITED:,.0f} MW (1e7), which stands in for infinity inside the LP"


def check_sizes(case: Case) -> None:
    """Refuse quantities that must be met, and that the LP would take for infinite."""
    market = case.arrays
    forced = np.maximum(market.units.p_min, -market.units.p_max)
    for title, names, size in (
        ("the load at node", case.grid.nodes, abs(market.withdrawal)),
        ("the least output of", case.labels.units.index, forced),
    ):
        if (far := size >= UNLIMITED).any():
            raise InputError(f"{title} {listed(names[far])} is past {_LIMIT}. Is it in MW?")


def check_adequacy(case: Case) -> None:
    """Raise if some island cannot balance, whatever the grid's limits."""
    units, island = case.arrays.units, case.arrays.grid.island
    load = sum_by(island, case.arrays.withdrawal)
    least = sum_by(island[units.node], units.p_min, len(load))
    most = sum_by(island[units.node], units.p_max, len(load))
    problems = []
    for i in np.flatnonzero((load > most + 1e-7) | (load < least - 1e-7)):
        nodes = listed(case.grid.nodes[island == i], 4)
        where = f" on the island of {nodes}" if len(load) > 1 else ""
        if load[i] > most[i]:
            gap = f"capacity is {most[i]:,.6g} MW: short by {load[i] - most[i]:,.6g} MW"
        else:
            gap = f"minimum output is {least[i]:,.6g} MW: a surplus of {least[i] - load[i]:,.6g} MW"
        problems.append(f"load{where} is {load[i]:,.6g} MW and {gap}")
    if problems:
        raise InfeasibleError(f"The market cannot clear: {listed(problems, 4)}.")


def overloaded(case: Case, excess: pd.Series, lead: str) -> InfeasibleError:
    advice = ""
    if isinstance(case.grid, Domain):
        advice = " To go on regardless, raise those margins with Domain.relaxed."
    where = listed(amounts(excess), 12)
    return InfeasibleError(f"The market cannot clear: {lead} {where}.{advice}")


def diagnose(case: Case, deadline: float) -> InfeasibleError | InputError:
    """Find a dispatch that overloads little, and name what it overloads."""
    units = case.arrays.units
    reachable = np.minimum(units.p_max, UNLIMITED).sum()
    if case.arrays.withdrawal.sum() > reachable:
        return InputError(f"the load needs an output past {_LIMIT}. Is it in MW?")
    stage = FirstStage(Problem(case.arrays), deadline)
    if case.arrays.grid.node_count <= _MOST_NODES:
        stage.ignore_costs()
        price, which = 1.0, "the dispatch with the least total overload"
    else:  # without costs, the dispatch would jump about for many minutes
        stage.bids.set_open(False)
        price = _OVERLOAD_PRICE * max(abs(units.costs.slope).max(initial=0), 1)
        which = f"at a penalty of {price:,.0f} per MW, the cheapest dispatch"
    while True:
        stage.solve(refine=False)
        new = stage.monitor.add_violated(-stage.margin)
        if not len(new):
            break
        # Each new row may be overloaded, at that price per MW.
        stage.lp.add_variables(len(new), cost=price, entries=-stage.monitor.rows[new])
    excess = case.grid.labels.overloads(-stage.margin, TOLERANCE / 100)
    return overloaded(case, excess, f"{which} still overloads")


def runaway(case: Case, error: Runaway) -> InputError:
    names = [*case.labels.units.index, *case.grid.labels.link_index]
    return InputError(
        f"the market is unbounded, or too large: {listed(names[i] for i in error.which)} would go "
        f"past {_LIMIT}. Give limits, in MW."
    )


def unbounded(rules: Rules) -> InputError:
    """The market's own quantities have limits, so the cause is a variable that pays."""
    pays = np.where(rules.cost < 0, rules.high == np.inf, (rules.cost > 0) & (rules.low == -np.inf))
    names = listed(repr(rules.variables[i]) for i in np.flatnonzero(pays))
    held = rules.matrix[:, -len(pays) :][:, pays].nonzero()[0]
    among = listed(repr(rules.names[i]) for i in np.unique(held))
    return InputError(
        f"the market is unbounded: welfare grows without end through {names}. Give it a limit, "
        f"as no rule does{f' (it stands in {among})' if among else ''}."
    )


def too_wide(problem: Problem, error: RuleTooWide) -> InputError:
    assert problem.rules is not None
    return InputError(
        f"the rule {problem.rules.names[error.rule]!r} has coefficients, costs or a right side too "
        "far apart for the solver to meet it. Choose units that bring them closer."
    )


def rules_at_fault(problem: Problem, method: str, error: RulesOutOfReach) -> InfeasibleError:
    rules = problem.rules
    assert rules is not None
    names = listed(repr(rules.names[i]) for i in error.at_fault)
    which = f"the rule {names}" if len(error.at_fault) == 1 else f"the rules {names} together"
    missed = np.flatnonzero(error.missed)
    misses = listed(f"{rules.names[i]!r} by {error.missed[i]:,.6g}" for i in missed)
    return InfeasibleError(
        f"The market cannot clear: no schedule of {method!r} meets {which}. "
        f"The nearest misses {misses}."
    )
