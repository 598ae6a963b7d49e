"""Deliverable reserve in PyPSA's own model, whose snapshots are coupled. Read in this order:

program.py   PyPSA's model as one HiGHS program, and the way back for its solution
reserve.py   the rows of the reserve market
rounds.py    cuts, until every snapshot is proven deliverable
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ..clearing.auction import Progress
from ..clearing.methods.base import ElementPrices
from ..clearing.prices import Prices
from ..clearing.problem import Energy, Solution
from ..common import InputError, sum_by
from ..io.report import Report, refuse
from ..lp import NOTHING, deadline_after
from ..market import Case, remarks
from ..studies.step import price_tables, quantity_tables
from ..studies.study import Study, study_of
from ..tables import read_table
from ..tables.columns import KINDS
from ..tables.labels import Labels
from .program import Model
from .reserve import Hour, System, add_market, limit_offers
from .rounds import Found, Rounds


def clear_pypsa(
    n: Any,
    demand: Any,
    offers: Any = None,
    snapshots: Any = None,
    gap: float = 0.0,
    time_limit: float | None = None,
    extra_functionality: Callable[[Any, Any], Any] | None = None,
    progress: bool = True,
    *,
    method: str = "exact",
) -> Study:
    """Optimise a PyPSA network together with reserve that is deliverable in every snapshot.

    The network then holds its results, as after `n.optimize()`, and the study holds the reserve
    market. After an error or an interrupt, the network is as it was. See docs/pypsa.md.

    demand, offers: a case's `reserve_demand` and `reserve_offers`, in MW and money per MW and
        hour, each with an optional column `snapshot`. Generators and storage units may offer.
    snapshots, extra_functionality: as in `n.optimize()`.
    gap: the objective's money, over all snapshots. Stop once a schedule is this close to the bound.
    time_limit: seconds. When they run out, the best schedule proven deliverable is returned. If
        there is none by then, TimeoutError is raised.
    method: "exact", or "unconstrained" for the same market with reserve that ignores the grid.

    >>> import pytest
    >>> n = pytest.importorskip("pypsa").Network()
    >>> _ = n.add("Bus", ["A", "B"], v_nom=380)
    >>> _ = n.add("Line", "A-B", bus0="A", bus1="B", x=10, s_nom=40)
    >>> _ = n.add("Generator", "hydro", bus="A", p_nom=200, marginal_cost=10)
    >>> _ = n.add("Load", "town", bus="B", p_set=25)
    >>> dv.clear_pypsa(n, [("B", 50, 3)]).accepted["accepted"].round().tolist()
    [15.0]
    >>> n.buses_t.marginal_price.iloc[0].round().to_dict()
    {'A': 10.0, 'B': 13.0}
    """
    start, deadline = time.monotonic(), deadline_after(time_limit)
    if not (isinstance(gap, int | float | np.number) and 0 <= gap < np.inf):
        raise InputError(f"gap is an amount of money, from 0, not {gap!r}")
    if method not in ("exact", "unconstrained"):
        raise InputError(f"clear_pypsa: method is 'exact' or 'unconstrained', not {method!r}")
    if not hasattr(n, "optimize") or hasattr(n, "networks"):
        raise InputError(f"clear_pypsa takes a pypsa.Network, not {type(n).__name__}")
    if isinstance(n.snapshots, pd.MultiIndex) or n.has_scenarios:
        raise InputError("cannot model investment periods or scenarios; select one in PyPSA first")
    steps = n.snapshots if snapshots is None else n.snapshots[_positions(snapshots, n, "snapshots")]
    if steps.empty or steps.has_duplicates:
        raise InputError("snapshots: give one or more, each once")
    weights = n.snapshot_weightings["objective"].loc[steps].to_numpy(float)
    refuse(steps[~(weights > 0)], "these snapshots have no positive weighting, and so no price")
    tables = _split(demand, "reserve_demand", n, steps), _split(offers, "reserve_offers", n, steps)

    with _restored_on_failure(n), closing(Progress("clear_pypsa", progress)) as line:
        n.consistency_check(strict=["unknown_buses"])
        n.optimize.create_model(steps, consistency_check=False, include_objective_constant=True)
        if extra_functionality is not None:
            extra_functionality(n, steps)
        model = Model(n, steps, deadline)
        system, hours = System(model), []
        if offers is None:
            system.leave_out_lost_load()
        for bids, asks, weight, limits in zip(*tables, weights, system.limits, strict=True):
            case = Case(system.grid, system.units, None, bids, asks, notes=system.report.notes)
            hours.append(add_market(model, case, weight, limits, method == "exact"))
        limit_offers(system, hours)

        rounds = Rounds(model, hours, gap, line)
        status, best = rounds.run(), rounds.best
        condition = status if status in ("optimal", "time_limit") else "suboptimal"  # in linopy
        model.hand_back(best.x, best.duals[0] if best.duals else None, condition)

        # What belongs to no snapshot, such as investment or the gap, is spread over all hours.
        spent = sum_by(rounds.snapshot + 1, rounds.whole.cost * best.x, len(steps) + 1)
        left = 0.0 if status == "optimal" else max(float(best.cost - rounds.bound), 0.0)
        note = [f"Over all snapshots, welfare is within {left:,.6g} of the optimum."] * (left > 0)
        records = []
        for t, hour in enumerate(hours):
            welfare = -spent[t + 1] / weights[t] - spent[0] / weights.sum() + 0.0
            summary = {"status": status, "seconds": (time.monotonic() - start) / len(steps)}
            summary |= {"welfare": welfare, "welfare_bound": welfare + left / weights.sum()}
            summary["reserve"] = best.x[hour.dr.indices].sum()
            summary["notes"] = " ".join(remarks(hour.case) + note) or None
            records += [{"summary": summary, "tables": _tables(system, t, hour, best, weights[t])}]
        return study_of(pd.Index(list(steps), name="step", tupleize_cols=False), records)


@contextmanager
def _restored_on_failure(network: Any) -> Iterator[None]:
    fields, parts = dict(vars(network)), list(network.components.values())
    tables = [(part.static.copy(), deepcopy(part.dynamic)) for part in parts]
    try:
        yield
    except BaseException:
        vars(network).clear()
        vars(network).update(fields)
        for part, kept in zip(parts, tables, strict=True):
            part.static, part.dynamic = kept
        raise


def _positions(labels: Any, network: Any, title: str) -> Any:
    """Where some snapshots are in the network. A time may be given as text."""
    labels = list(labels) if pd.api.types.is_list_like(labels) else [labels]
    if isinstance(network.snapshots, pd.DatetimeIndex):
        times = {t: pd.to_datetime(str(t), format="ISO8601", errors="coerce") for t in set(labels)}
        labels = [label if pd.isna(times[label]) else times[label] for label in labels]
    return Labels(network.snapshots, "snapshot", "network").find(labels, title)


def _split(source: Any, kind: str, network: Any, steps: pd.Index) -> list[Any]:
    """The table of each snapshot. One without the column `snapshot` holds for all of them."""
    if source is None:
        return [None] * len(steps)
    table, column = source, "snapshot"
    if isinstance(table, pd.DataFrame) and column in table.index.names:
        table = table.reset_index(column)
    if not (isinstance(table, pd.DataFrame) and column in table):
        table, column = read_table(source, kind), "time"
    if column not in table:
        others = table.drop(columns=list(KINDS[kind].known), errors="ignore")
        alike = others.columns[others.isin(list(network.snapshots)).all() & (others.nunique() > 1)]
        text = "rows hold for all snapshots, as these columns of snapshots are not called snapshot"
        Report().rule(alike, f"{kind}: {text}")
        return [table] * len(steps)
    at, rest = _positions(table[column], network, kind), table.drop(columns=column)
    return [rest[at == position] for position in network.snapshots.get_indexer(steps)]


def _tables(system: System, t: int, hour: Hour, best: Found, weight: float) -> dict[str, Any]:
    """One snapshot's tables, as `clear_many` makes them."""
    case, x, when = hour.case, best.x + 0.0, system.model.snapshots[t]

    def result(kind: str, attribute: str) -> pd.Series:
        return system.model.network.components[kind].dynamic[attribute].loc[when]

    power = {**result("Generator", "p"), **result("StorageUnit", "p")}
    dispatch = pd.Series(power, system.units.index, float).fillna(0).to_numpy() * system.sign
    energy = Energy(dispatch, np.zeros(len(system.grid.links)))
    r, dr = np.where(x > NOTHING, x, 0)[hour.r.indices], x[hour.dr.indices].clip(0)
    solution = Solution("pypsa", np.nan, energy, r, dr, np.zeros(0), np.zeros(0))
    tables = quantity_tables(case, solution)
    # The case knows neither the load nor the links that carry no reserve.
    tables["flows"][1] = x[system.flows[t]]
    tables["links"] = [(links := result("Link", "p0")).index, links.fillna(0)]
    if best.duals:
        at_sites = best.duals[1][hour.price_rows.indices] / weight + 0.0
        supplier, buyer = np.split(at_sites, [len(case.arrays.reserve.suppliers)])
        shadow = -best.duals[0][hour.limits] / weight
        priced = np.flatnonzero(shadow > 1e-9)
        elements = ElementPrices(priced, shadow[priced], np.zeros(len(priced)))
        at_buses = result("Bus", "marginal_price").reindex(system.grid.nodes).to_numpy()
        tables |= price_tables(case, Prices(at_buses, supplier, buyer, elements, None))
    return tables
