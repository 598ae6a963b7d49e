"""What injects and withdraws: dispatched units, fixed power, and HVDC links, with their costs."""

from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError
from ...grid import Network
from ..report import Curves, Report, joined, refuse
from .tables import column, limit, live, names

_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # 1 where p_mw injects
_PHASE_SIGNS = {"asymmetric_sgen": 1, "asymmetric_load": -1}
_TOLERANCE = 1e-6  # MW
_TERMS = ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")


def read_injections(net: Any, report: Report) -> tuple[pd.DataFrame, pd.Series]:
    """The units that the market dispatches, and by bus the MW of load that it takes as given.

    Units have `node`, `p_min`, `p_max` (MW), `slack`, and `held`: the set point of a slack that is
    not controllable, or else NaN.
    """
    units, withdrawals = [], []
    for kind in _SIGNS:
        table = live(net, kind)
        table = _sorted(kind, table.set_axis(names(kind, table)), report)
        units.append(_units(kind, table[table["dispatched"]], report))
        fixed = table[~table["dispatched"]]
        withdrawals.append(-_set_point(kind, fixed, report).set_axis(fixed["bus"]))
    for kind, sign in _PHASE_SIGNS.items():
        table = live(net, kind)
        report.rule(names(kind, table), "Phases are summed, which rundcpp leaves out")
        power = sum(column(table, f"p_{phase}_mw") for phase in "abc") * column(table, "scaling", 1)
        refuse(names(kind, table[power.isna()]), "the power of a phase is NaN")
        withdrawals.append(-sign * power.set_axis(table["bus"]))
    return joined(*units), joined(*withdrawals).groupby(level=0).sum()


def _sorted(kind: str, table: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The table with three flags: `slack`, `controllable` and `dispatched`."""
    # The flag `controllable` of an ext_grid is about its voltage alone.
    slack = (kind == "ext_grid") | ((kind == "gen") & (column(table, "slack") > 0))
    controllable = (kind == "ext_grid") | (column(table, "controllable", float(kind == "gen")) > 0)
    is_stuck = controllable & ~slack & (column(table, "max_p_mw").isna() | (kind == "storage"))
    what = "Storage is" if kind == "storage" else "Controllable units without max_p_mw are"
    report.rule(table.index[is_stuck], f"{what} held at the set point")
    dispatched = slack | (controllable & ~is_stuck)
    return table.assign(slack=slack, controllable=controllable, dispatched=dispatched)


def _units(kind: str, table: pd.DataFrame, report: Report) -> pd.DataFrame:
    slack, controllable = table["slack"], table["controllable"]
    low = limit(table, "min_p_mw")
    high = limit(table, "max_p_mw").fillna(np.inf)
    report.rule(table.index[low.isna() & ~slack], "Units without min_p_mw can go down to 0 MW")
    low = low.fillna(slack.map({True: -np.inf, False: 0.0})).astype(float)
    if _SIGNS[kind] < 0:
        low, high = -high, -low
    if kind != "ext_grid":
        rescaled = controllable & (column(table, "scaling", 1.0) != 1)
        report.note(table.index[rescaled], "As in rundcopp, scaling does not change the limits")
    held = _set_point(kind, table[~controllable], report)
    columns = {"node": table["bus"], "p_min": low, "p_max": high, "slack": slack, "held": held}
    return pd.DataFrame(columns, table.index)


def _set_point(kind: str, table: pd.DataFrame, report: Report) -> pd.Series:
    """The injection in MW of elements that are held, as `rundcpp` has it."""
    power = column(table, "p_mw")
    scaling = column(table, "scaling")
    refuse(table.index[power.isna()], "p_mw is NaN")
    refuse(table.index[scaling.isna()], "scaling is NaN")
    if kind == "gen":
        text = "Held gens are scaled as in rundcpp, which rundcopp does not do"
        report.note(table.index[(scaling != 1) & (power != 0)], text)
    if kind == "sgen":
        clipped = power.clip(column(table, "min_p_mw"), column(table, "max_p_mw"))
        text = "Held sgens keep a set point outside their limits, which rundcopp would clip"
        report.rule(table.index[abs(clipped - power) > _TOLERANCE], text)
    return _SIGNS[kind] * power * scaling


def settle_slacks(
    units: pd.DataFrame, load: pd.Series, grid: Network, report: Report
) -> pd.DataFrame:
    """The table of generators, with held slacks fixed at their set point.

    A held slack is let go where nothing else could balance its area. Such a network was made
    for a power flow, and `rundcopp` has no answer to it.
    """
    areas = grid.areas
    area = units["node"].map(areas)
    held = units["held"].notna()

    links = grid.links[grid.links["p_max"] > grid.links["p_min"]]
    movable = units.loc[~held & (units["p_max"] > units["p_min"]), "node"]
    can_balance = area.isin(areas[[*movable, *links["from"], *links["to"]]])
    output = units["held"].fillna(units["p_min"].where(units["p_min"] == units["p_max"], 0.0))
    gap = area.map(output.groupby(area).sum() - load.groupby(areas).sum())
    needed = held & ~can_balance & (abs(gap) > _TOLERANCE)
    text = "Slacks that are not controllable are dispatched, as nothing else balances their area"
    report.rule(units.index[needed], text)
    held &= ~needed
    report.note(units.index[held], "As in rundcopp, slacks that are not controllable are held")

    shared = units["slack"] & (units["slack"].groupby(area).transform("sum") > 1)
    apart = units["node"].where(shared).groupby(area).transform("nunique") > 1
    text = "Slacks that share an area are ordinary units, whereas pandapower fixes their angles"
    report.rule(units.index[shared & apart], text)

    text = "Units in an area without a slack are kept, whereas pandapower leaves the area out"
    report.note(units.index[~units["slack"].groupby(area).transform("any")], text)

    table = units.drop(columns=["slack", "held"])
    for bound in ("p_min", "p_max"):
        table[bound] = table[bound].mask(held, units["held"])
    unlimited = np.isinf(table["p_min"]) | np.isinf(table["p_max"])
    report.note(table.index[unlimited], "These units lack a limit, and are given none")
    return table


def read_links(net: Any, report: Report) -> pd.DataFrame:
    """The dclines by name: `from`, `to`, `p_min`, `p_max` (MW) and `cost` per MWh sent."""
    table = live(net, "dcline")
    table = table.set_axis(names("dcline", table))
    point = column(table, "p_mw")
    least = limit(table, "min_p_mw")
    most = limit(table, "max_p_mw")

    lossy = (column(table, "loss_percent", 0.0) != 0) | (column(table, "loss_mw", 0.0) != 0)
    report.rule(table.index[lossy], "Links are taken as lossless")
    report.rule(table.index[most.isna()], "Links without max_p_mw are held at their set point")
    undirected = most.notna() & least.isna()
    one_way = undirected & (point != 0)
    text = "As in pandapower's OPF, links run only the way of their p_mw"
    report.note(table.index[one_way], text)
    text = "Links with a p_mw of 0 run both ways, whereas rundcopp runs them backwards only"
    report.rule(table.index[undirected & ~one_way], text)
    text = "The min_p_mw of links is kept, whereas rundcopp goes by the sign of p_mw"
    report.note(table.index[most.notna() & least.notna()], text)

    low = least.fillna((-most).where(point <= 0, 0.0)).where(most.notna(), point)
    high = most.mask(one_way & (point < 0), 0.0).fillna(point)

    terms, pieces = _costs(net, table.index)
    curved = terms.index[terms[["cp2_eur_per_mw2", "cp0_eur"]].any(axis=1)].append(pieces.index)
    can_carry = table.index[(low != 0) | (high != 0)]
    refuse(curved.intersection(can_carry), "only linear costs are supported on dcline")
    cost = terms["cp1_eur_per_mw"].reindex(table.index, fill_value=0.0)
    ends = {"from": table["from_bus"], "to": table["to_bus"]}
    return pd.DataFrame(ends | {"p_min": low, "p_max": high, "cost": cost})


def add_costs(
    net: Any, units: pd.DataFrame, links: pd.DataFrame, report: Report
) -> tuple[pd.DataFrame, list[Any]]:
    """The units with their costs, which have the signs of `rundcopp`, and the cost segments."""
    curves = Curves(units, report)
    terms, pieces = _costs(net, units.index)
    for name, polynomial in zip(terms.index, terms.to_numpy(), strict=True):
        signed = _SIGNS[name.split()[0]] * polynomial  # for a load, pandapower turns all terms
        refuse([name] * bool(signed[0] < 0), "cp2 must be >= 0, or <= 0 for a load")
        curves.polynomial(name, signed)
    for name, points in pieces.items():
        curves.points(name, *_corners(name, points))

    priced = _owners(net.poly_cost).append(_owners(net.pwl_cost[net.pwl_cost["power_type"] == "p"]))
    rest = priced.difference(units.index.append(links.index), sort=False)
    exists = rest.isin([name for kind in (*_SIGNS, "dcline") for name in names(kind, net[kind])])
    held = rest.isin(names("gen", live(net, "gen")))
    report.rule(rest[held], "Costs of held gens are left out, whereas rundcopp counts them")
    text = "Costs of units that the market does not dispatch are left out"
    report.note(rest[exists & ~held], text)
    report.rule(rest[~exists], "Costs of elements that do not exist are left out")
    return curves.finish(), curves.segments


def _costs(net: Any, owners: pd.Index) -> tuple[pd.DataFrame, pd.Series]:
    """The polynomials and the pieces that some elements have for active power, by their names."""
    pwl = net.pwl_cost
    refuse(_owners(pwl[~pwl["power_type"].isin(["p", "q"])]), "power_type is not p or q at")
    pwl = pwl[pwl["power_type"] == "p"]
    terms = pd.DataFrame({name: column(net.poly_cost, name) for name in _TERMS})
    terms, pieces = terms.set_axis(_owners(net.poly_cost)), pwl["points"].set_axis(_owners(pwl))
    terms, pieces = terms[terms.index.isin(owners)], pieces[pieces.index.isin(owners)]
    priced = terms.index.append(pieces.index)
    refuse(priced[priced.duplicated()], "two costs for one unit")
    refuse(terms.index[terms.isna().any(axis=1)], "a term of poly_cost is NaN at")
    return terms, pieces


def _owners(costs: pd.DataFrame) -> pd.Index:
    element = column(costs, "element")
    refuse(costs.index[~(element % 1 == 0)], "costs that name no element, in rows")
    pairs = zip(costs["et"], element.astype(int), strict=True)
    return pd.Index([f"{kind} {index}" for kind, index in pairs], dtype=object)


def _corners(name: str, pieces: Any) -> tuple[Floats, Floats]:
    """Output (MW, rising) and cost per hour at the ends of pieces [from, to, cost per MWh]."""
    try:
        start, end, slope = np.array(pieces, dtype=float).T
        has_gaps = (start[1:] != end[:-1]).any()
    except (TypeError, ValueError, IndexError):
        raise InputError(f"the points of a pwl_cost must be [from, to, cost]: {name}") from None
    refuse([name] * bool(has_gaps), "a cost curve has gaps")
    power = np.r_[start[0], end]
    cost = start[0] * slope[0] + np.r_[0, np.cumsum((end - start) * slope)]
    if _SIGNS[name.split()[0]] < 0:
        return -power[::-1], cost[::-1]
    return power, cost
