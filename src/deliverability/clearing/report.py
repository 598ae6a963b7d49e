"""From an outcome's arrays to the labelled tables of a result.

Adding 0.0 to a number, here and there, turns the solver's -0.0 into 0.0.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, Ints, sum_by
from ..market import Case, gather, remarks
from .auction import Outcome
from .prices import Prices, income, prices_of, set_aside
from .problem import Rules, Shares, Solution, Trades
from .result import Result

_WHY_STOPPED = {
    "time_limit": "Time ran out.",
    "within_gap": "The run stopped within the gap that was asked for.",
    "numerical_trouble": "The solver ran into numerical trouble ({trouble}).",
}


def result_of(case: Case, method: str, outcome: Outcome) -> Result:
    solution, rules = outcome.solution, outcome.method.stage.problem.rules
    prices = prices_of(outcome.method) if outcome.status == "optimal" else None
    tables = _schedule(case, solution)
    if prices is not None:
        tables |= _prices(case, solution, prices)
    if rules is not None:
        tables |= _rules(case, rules, solution, prices)
    return Result(
        case=case,
        method=method,
        status=outcome.status,
        welfare=float(solution.welfare) + 0.0,
        welfare_bound=float(outcome.bound) + 0.0,
        elements=_elements(case, outcome, prices),
        atc=None if solution.trades is None else _atc(case, solution.trades),
        shares=None if solution.shares is None else _shares(case, solution.shares),
        patterns=None if solution.patterns is None else _patterns(case, solution.patterns),
        stats=outcome.stats,
        notes=notes_of(case, outcome),
        **tables,
    )


def notes_of(case: Case, outcome: Outcome) -> tuple[str, ...]:
    notes, method = remarks(case), outcome.method
    if not case.arrays.calls.is_cube and not outcome.kind.uses_activations:
        notes.append(
            f"The case asks for a smaller set of activations, but {outcome.kind.name} "
            'covers every pattern, the whole cube. "exact" uses the set.'
        )
    if outcome.status != "optimal":
        why = _WHY_STOPPED[outcome.status].format(trouble=outcome.trouble)
        notes.append(
            f"{why} This schedule, from {outcome.solution.origin}, is proven deliverable. It is "
            "not proven optimal, so it comes with no prices."
        )
    if method.stage.problem.fixed is not None:
        notes.append("Energy was fixed beforehand, so this clearing gives no energy prices.")
    return tuple(notes)


def _service_names(case: Case, service: Ints) -> Any:
    return np.array(case.labels.services, dtype=object)[service]


def _names_or_none(names: pd.Index, at: Ints) -> pd.Series:
    """The names at some positions, with None for -1."""
    known = [*names.tolist(), None]
    return pd.Series([known[i] for i in at.tolist()], dtype=object)


def _schedule(case: Case, solution: Solution) -> dict[str, Any]:
    """The schedule, and what each bid and offer got."""
    units, reserve = case.labels.units.index, case.arrays.reserve
    services = pd.Index(case.labels.services, name="service", dtype=object)
    buying = np.unique(reserve.requirements.node)
    bids, offers = case.reserve_demand, case.reserve_offers  # which are copies
    bids["accepted"] = solution.dr
    if offers is not None:
        offers["accepted"] = sum_by(reserve.offers.row, solution.r, len(offers))
    dispatch, set_points = solution.energy
    accepted = solution.accepted(case.arrays)[buying]
    return {
        "dispatch": pd.Series(dispatch + 0.0, units, name="dispatch"),
        "links": pd.Series(set_points + 0.0, case.grid.labels.link_index, name="set_point"),
        "reserve": pd.DataFrame(solution.reserve(case.arrays), units, services),
        "accepted": pd.DataFrame(accepted, case.grid.nodes[buying], services),
        "bids": bids,
        "offers": offers,
    }


def _elements(case: Case, outcome: Outcome, prices: Prices | None) -> pd.DataFrame:
    """How each element's capacity is split, and what it earns."""
    market, grid, solution = case.arrays, case.arrays.grid, outcome.solution
    # Of the many elements under outages, only those that the LP came across are listed.
    shown = grid.intact == np.arange(len(grid.ram))
    shown[outcome.method.monitor.elements] = True
    if prices is not None:
        shown[prices.elements.elements] = True
    k = np.flatnonzero(shown & np.isfinite(grid.ram))

    traded = grid.element_flows(market.state(*solution.energy))[k]
    margin = grid.ram[k] - traded
    reserve = set_aside(market, solution, k)
    table = {
        "capacity": grid.capacity[k],
        "energy": grid.capacity[k] - margin,
        "reserve": reserve,
        "unused": margin - reserve,
    }
    if prices is not None:
        row = np.searchsorted(k, prices.elements.elements)
        table["shadow_price"] = sum_by(row, prices.elements.shadow, len(k))
        table["cap_price"] = sum_by(row, prices.elements.cap, len(k))
        if prices.energy is not None:
            table["energy_income"] = table["shadow_price"] * traded
        table["reserve_income"] = (table["shadow_price"] + table["cap_price"]) * reserve
    return pd.DataFrame(table, case.grid.labels.elements(k))


def reserve_price_rows(case: Case, prices: Prices) -> tuple[Ints, Ints, Floats]:
    """Each site's node, its service, and its two prices: NaN where there is no such party."""
    reserve = case.arrays.reserve
    both = reserve.suppliers.join(reserve.requirements)
    sites, row = gather(both.node, both.service, reserve.sign)
    of_supplier, of_requirement = np.split(row, [len(reserve.suppliers)])
    supplier, buyer = np.full((2, len(sites)), np.nan)
    supplier[of_supplier] = prices.supplier
    buyer[of_requirement] = prices.buyer
    return sites.node, sites.service, np.column_stack([supplier, buyer])


def _prices(case: Case, solution: Solution, prices: Prices) -> dict[str, Any]:
    node, service, values = reserve_price_rows(case, prices)
    levels = [case.grid.nodes, pd.Index(case.labels.services, dtype=object)]
    index = pd.MultiIndex(levels, [node, service], names=["node", "service"])
    earned = income(case.arrays, solution, prices)
    tables = {
        "reserve_prices": pd.DataFrame(values, index, ["supplier", "buyer"]),
        "income": pd.Series(earned, ["energy", "reserve"], name="income"),
    }
    if prices.energy is not None:
        tables["energy_prices"] = pd.Series(prices.energy, case.grid.nodes, name="energy_price")
    return tables


def _rules(case: Case, rules: Rules, solution: Solution, prices: Prices | None) -> dict[str, Any]:
    left = rules.matrix @ solution.quantities(case.arrays) + rules.constant
    table = {"slack": (left * rules.sense).clip(0) + 0.0}
    if prices is not None:
        table["price"] = prices.rules
    names = pd.Index(rules.names, name="rule", dtype=object, tupleize_cols=False)
    variables = pd.Index(rules.variables, name="variable", dtype=object, tupleize_cols=False)
    return {
        "rules": pd.DataFrame(table, names),
        "variables": pd.Series(solution.variables + 0.0, variables, name="value"),
    }


def _atc(case: Case, trades: Trades) -> pd.DataFrame:
    moves, nodes = trades.moves, case.grid.nodes
    link = np.where(moves.way != 0, moves.link, -1)
    return pd.DataFrame(
        {
            "from": nodes[moves.tail],
            "to": nodes[moves.head],
            "service": _service_names(case, trades.service),
            "link": _names_or_none(case.grid.labels.link_index, link),
            "capacity": trades.capacity,
        }
    )


def _shares(case: Case, shares: Shares) -> pd.DataFrame:
    requirements = case.arrays.reserve.requirements[shares.requirement]
    return pd.DataFrame(
        {
            "node": case.grid.nodes[requirements.node],
            "service": _service_names(case, requirements.service),
            "supplier": _names_or_none(case.grid.nodes, shares.node),
            "link": _names_or_none(case.grid.labels.link_index, shares.link),
            "share": shares.share,
        }
    )


def _patterns(case: Case, patterns: Floats) -> pd.DataFrame:
    number, requirement = np.nonzero(patterns)
    called = case.arrays.reserve.requirements[requirement]
    table = {
        "pattern": number + 1,
        "node": case.grid.nodes[called.node],
        "service": _service_names(case, called.service),
    }
    if isinstance(case.activations, pd.DataFrame):  # whose patterns may call in part
        table["fraction"] = patterns[number, requirement]
    return pd.DataFrame(table)
