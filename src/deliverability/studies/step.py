"""One step of a study: it is cleared, maybe in another process, and comes back as plain lists.

Thousands of small DataFrames would cost more than the clearing, so none is made.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..clearing.auction import Outcome
from ..clearing.entry import run_auction
from ..clearing.prices import Prices, prices_of
from ..clearing.problem import Problem, Rules, Solution
from ..clearing.report import notes_of, reserve_price_rows
from ..common import Ints
from ..grid import Domain
from ..lp import deadline_after
from ..market import Case

COLUMNS = {
    "dispatch": ["generator", "dispatch"],
    "reserve": ["generator", "service", "reserve"],
    "accepted": ["node", "service", "accepted"],
    "links": ["link", "set_point"],
    "flows": ["branch", "flow"],
    "energy_prices": ["node", "price"],
    "reserve_prices": ["node", "service", "supplier", "buyer"],
    "shadow_prices": ["element", "price"],
    "rule_prices": ["rule", "price"],
    "variables": ["variable", "value"],
}
SUMMARY = ["status", "welfare", "welfare_bound", "reserve", "seconds", "error", "notes"]

# A step's "summary", its "tables" as lists of columns, and its "hint". It is stored as JSON.
Record = dict[str, Any]


class Options(NamedTuple):
    method: str
    time_limit: float | None
    gap: float | None


class Hint(NamedTuple):
    """The elements that were nearly full in the last step. A wrong hint costs only time."""

    positions: list[int]
    names: list[Any]

    def elements(self, case: Case) -> Ints:
        labels, found = case.grid.labels, np.array(self.positions, dtype=np.intp)
        if isinstance(case.grid, Domain):  # whose rows change from step to step
            found = np.flatnonzero(labels.line_index.isin(self.names))
        return found[found < len(case.arrays.grid.ram)]


def failure(error: Exception) -> Record:
    return {"summary": {"status": "failed", "error": f"{type(error).__name__}: {error}"}}


def clear_step(case: Case, rules: Rules | None, options: Options, hint: Hint) -> Record:
    try:
        problem = Problem(case.arrays, rules=rules, watch=hint.elements(case))
        deadline = deadline_after(options.time_limit)
        return _record(case, run_auction(case, problem, options.method, deadline, options.gap))
    except Exception as error:  # whatever went wrong, the other steps go on
        return failure(error)


def _record(case: Case, outcome: Outcome) -> Record:
    solution, rules = outcome.solution, outcome.method.stage.problem.rules
    summary = {
        "status": outcome.status,
        "welfare": float(solution.welfare) + 0.0,
        "welfare_bound": float(outcome.bound) + 0.0,
        "reserve": float(solution.dr.sum()),
        "seconds": outcome.stats["seconds"],
        "notes": " ".join(notes_of(case, outcome)) or None,
    }
    tables = quantity_tables(case, solution)
    prices = prices_of(outcome.method) if outcome.status == "optimal" else None
    if prices is not None:
        tables |= price_tables(case, prices)
    if rules is not None:
        unpriced = np.full(len(rules.names), np.nan)
        tables["rule_prices"] = [rules.names, unpriced if prices is None else prices.rules]
        tables["variables"] = [rules.variables, solution.variables]
    plain = {name: list(map(_as_list, table)) for name, table in tables.items()}
    tight = outcome.tight
    hint = Hint(tight.tolist(), case.grid.labels.elements(tight).tolist())
    return {"summary": summary, "tables": plain, "hint": hint}


def _as_list(column: Any) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray | pd.Index) else list(column)


def quantity_tables(case: Case, solution: Solution) -> dict[str, list[Any]]:
    """A step's tables of MW, each as a list of its columns."""
    grid, labels, units = case.arrays.grid, case.grid.labels, case.labels.units.index
    services = np.array(case.labels.services, dtype=object)
    dispatch, set_points = solution.energy
    reserve = solution.reserve(case.arrays)
    unit, held_for = np.nonzero(reserve)
    buying = np.unique(case.arrays.reserve.requirements.node)
    accepted = solution.accepted(case.arrays)[buying]
    buyers = labels.node_index[buying.repeat(len(services))]
    flows = grid.physics.flows(case.arrays.state(dispatch, set_points)) + grid.offset
    return {
        "dispatch": [units, dispatch + 0.0],
        "links": [labels.link_index, set_points + 0.0],
        "reserve": [units[unit], services[held_for], reserve[unit, held_for]],
        "accepted": [buyers, np.tile(services, len(buying)), accepted.ravel()],
        "flows": [labels.line_index, flows[: len(labels.line_index)]],
    }


def price_tables(case: Case, prices: Prices) -> dict[str, list[Any]]:
    """The same for its prices."""
    labels = case.grid.labels
    node, service, values = reserve_price_rows(case, prices)
    services = np.array(case.labels.services, dtype=object)[service]
    priced = np.flatnonzero(prices.elements.shadow > 0)
    priced = priced[np.argsort(prices.elements.elements[priced])]
    elements = labels.elements(prices.elements.elements[priced])
    return {
        "energy_prices": [labels.node_index, prices.energy],
        "reserve_prices": [labels.node_index[node], services, *values.T],
        "shadow_prices": [elements, prices.elements.shadow[priced]],
    }
