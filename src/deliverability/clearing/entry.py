"""`clear`: from a user's objects to the array form, through the auction, and back."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ..common import InputError
from ..lp import PROOF_TOLERANCE, Infeasible, Unbounded, deadline_after
from ..market import Case, Schedule, array_form
from . import infeasible
from .auction import Auction, Outcome
from .first_stage import Runaway
from .methods import method_named
from .problem import Energy, Problem
from .report import result_of
from .result import Result
from .rules import RuleFunctions, compile_rules
from .rules.rows import RulesOutOfReach, RuleTooWide


def clear(
    case: Case,
    method: str = "boxes",
    *,
    time_limit: float | None = None,
    energy: Any = None,
    rules: RuleFunctions | None = None,
    gap: float | None = None,
    progress: bool = True,
) -> Result:
    """Maximise the value of accepted reserve less all costs.

    method: "boxes", "affine", "exact" or "stochastic", in rising order of welfare (the last two
        are equal), all deliverable; or "unconstrained", whose reserve ignores the grid.
    time_limit: seconds. When they run out, the result has status "time_limit", the best schedule
        proven deliverable, a valid `welfare_bound` and no prices. If there is no such schedule by
        then, TimeoutError is raised.
    energy: a result, a `Schedule` or a dispatch by generator, to be kept while reserve clears.
    rules: a function that takes the market's variables and returns PuLP constraints by name, or a
        list of such functions. The variables are `m.dispatch`, `m.links`, `m.reserve` and
        `m.accepted`, labelled like a result's tables. `m.case` is the case, and
        `m.variable(name, low, high, cost)` makes a continuous variable of your own.
    gap: money per hour. Stop, with status "within_gap" and no prices, once a schedule that is
        proven deliverable is this close to the bound.
    progress: whether a run of more than five seconds shows its time, its bound and its best.

    >>> case = dv.example("triangle")
    >>> dv.clear(case, "boxes").accepted["up"].round().to_dict()
    {'A': 30.0, 'B': 30.0}
    >>> def little_at_a(m):
    ...     return {"A is small": m.accepted.loc["A", "up"] <= 20}
    >>> dv.clear(case, "boxes", rules=little_at_a).rule_prices.round().to_dict()
    {'A is small': 1.0}
    """
    deadline = deadline_after(time_limit)
    if not isinstance(case, Case):
        raise InputError(f"clear takes a Case, not {type(case).__name__}")
    method_named(method)  # raises if there is none
    check_gap(gap)
    fixed = None if energy is None else _fixed(case, energy)
    problem = Problem(case.arrays, fixed, compile_rules(case, rules))
    outcome = run_auction(case, problem, method, deadline, gap, progress)
    result = result_of(case, method, outcome)
    if outcome.trouble:
        message = f"{method!r} stopped before the optimum ({outcome.trouble})"
        warnings.warn(f"{message}; see the result's notes", RuntimeWarning, stacklevel=2)
    return result


def check_gap(gap: float | None) -> None:
    if gap is not None and not (isinstance(gap, int | float | np.number) and gap >= 0):
        raise InputError(f"gap is an amount of money per hour, from 0, not {gap!r}")


def run_auction(
    case: Case,
    problem: Problem,
    method: str,
    deadline: float,
    gap: float | None = None,
    progress: bool = False,
) -> Outcome:
    """Run the auction, and put its failures into the case's own names."""
    kind = method_named(method)
    kind.check(problem.market)
    infeasible.check_sizes(case)
    infeasible.check_adequacy(case)
    try:
        return Auction(problem, kind, deadline, gap, progress).run()
    except Infeasible:
        raise infeasible.diagnose(case, deadline + 1) from None
    except Runaway as error:
        raise infeasible.runaway(case, error) from None
    except RuleTooWide as error:
        raise infeasible.too_wide(problem, error) from None
    except RulesOutOfReach as error:
        with suppress(TimeoutError):  # if energy alone cannot clear, that is the cause to name
            run_auction(case, problem._replace(rules=None), "unconstrained", deadline + 1)
        raise infeasible.rules_at_fault(problem, method, error) from None
    except Unbounded:
        if problem.rules is None or not problem.rules.cost.any():
            raise
        # The LP still lacked rows, so the market may have no schedule at all.
        unpaid = problem.rules._replace(cost=0 * problem.rules.cost)
        run_auction(case, problem._replace(rules=unpaid), method, deadline + 1)
        raise infeasible.unbounded(problem.rules) from None


def _fixed(case: Case, energy: Any) -> Energy:
    """The dispatch and set points of an energy schedule, checked against this case."""
    if isinstance(energy, Schedule):
        schedule = Schedule(case, energy.dispatch, links=energy.links)
    else:
        schedule = Schedule(case, energy)
    _, arrays = array_form(schedule)
    margin = case.arrays.grid.margin(arrays.state)
    excess = case.grid.labels.overloads(-margin, PROOF_TOLERANCE)
    if len(excess):
        raise infeasible.overloaded(case, excess, "the fixed energy schedule overloads")
    return Energy(arrays.dispatch, arrays.set_points)
