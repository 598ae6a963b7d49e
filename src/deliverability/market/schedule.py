"""A day-ahead schedule, wherever it was made."""

from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, InputError, Ints, as_html, listed, no_indices, sum_by
from ..grid.base import check_balance, flows_at
from ..grid.labels import spread
from ..tables.labels import Labels, key
from .arrays import ScheduleArrays
from .case import Case
from .costs import merit_order_cost
from .sites import signs

SLACK = 1e-4  # MW by which a schedule may miss a balance or a unit's limit, for rounding


class Schedule:
    """Energy and reserve on a case, in MW. `dv.clear` returns one; make your own to verify it.

    dispatch: by generator.
    reserve: generators by services ("up", "aFRR down", ...).
    accepted: nodes by services: the reserve that may be called there.
    links: set points by link, needed if the grid has any.

    With a single service, `reserve` and `accepted` may be Series. What is not named is zero.

    >>> dv.Schedule(dv.example("triangle"), {}, {"unit C": 60}, {"A": 30, "B": 30})
    Schedule(0.0 MW of energy, 60.0 MW of reserve, welfare 60.00)
    """

    def __init__(
        self,
        case: Case,
        dispatch: Any,
        reserve: Any = None,
        accepted: Any = None,
        links: Any = None,
    ) -> None:
        if not isinstance(case, Case):
            raise InputError(f"a Schedule takes a Case, not {type(case).__name__}")
        self.case = case
        services, arrays = _read(case, dispatch, reserve, accepted, links)
        _check(case, arrays)
        units = case.labels.units.index
        buyers = arrays.buyers
        self.dispatch = pd.Series(arrays.dispatch, units, name="dispatch")
        self.reserve = pd.DataFrame(arrays.reserve, units, services)
        self.accepted = pd.DataFrame(arrays.accepted[buyers], case.grid.nodes[buyers], services)
        self.links = pd.Series(arrays.set_points, case.grid.labels.link_index, name="set_point")

    @property
    def net_positions(self) -> pd.Series:
        """Generation less load by node, in MW. It includes what a node sends over links.

        >>> case = dv.example("triangle").replace(load={"B": 30})
        >>> dv.Schedule(case, {"unit C": 30}).net_positions.to_dict()
        {'A': 0.0, 'B': -30.0, 'C': 30.0}
        """
        nodes = self.case.grid.nodes
        return pd.Series(self._state()[: len(nodes)], nodes, name="net_position")

    @property
    def flows(self) -> pd.DataFrame:
        """The energy schedule's `flow` in MW by branch (from-end positive), or by domain row.

        >>> case = dv.example("triangle").replace(load={"B": 30})
        >>> dv.Schedule(case, {"unit C": 30}).flows["flow"].round().to_dict()
        {'A-B': 10.0, 'B-C': -20.0, 'C-A': 10.0}
        """
        return flows_at(self.case.grid, self._state())

    def _state(self) -> Floats:
        dispatch = spread(self.dispatch, self.case.labels.units.labels, "dispatch")
        set_points = spread(self.links, self.case.grid.labels.links, "links")
        return self.case.arrays.state(dispatch, set_points)

    @property
    def welfare(self) -> float:
        """(1): the value of accepted reserve less all costs, per hour.

        The best bids and the cheapest offers count first. It is NaN if the schedule accepts more
        than is bid for, or holds more than is offered, as the case puts no price on that.

        >>> dv.Schedule(dv.example("triangle"), {}, {"unit C": 20}, {"A": 20}).welfare
        20.0
        """
        arrays = array_form(self)[1]
        reserve = arrays.market.reserve
        bids, offers, count = reserve.bids, reserve.offers, len(arrays.sign)
        asked = reserve.requirements[bids.requirement]
        buyer = asked.node * count + asked.service
        value = -_priced(buyer, bids.quantity, -bids.value, arrays.accepted)
        seller = offers.unit * count + offers.service
        cost = _priced(seller, offers.quantity, offers.cost, arrays.reserve)
        return value - cost - arrays.market.energy_cost(arrays.dispatch, arrays.set_points) + 0.0

    def _summary(self) -> dict[str, str]:
        welfare = self.welfare
        unknown = "unknown, as it goes past the case's bids or offers"
        return {
            "energy": f"{self.dispatch.sum():,.1f} MW",
            "reserve": f"{self.accepted.to_numpy().sum():,.1f} MW",
            "welfare": unknown if np.isnan(welfare) else f"{welfare:,.2f}",
        }

    def __repr__(self) -> str:
        text = "Schedule({energy} of energy, {reserve} of reserve, welfare {welfare})"
        return text.format(**self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())


def array_form(schedule: Schedule) -> tuple[pd.Index, ScheduleArrays]:
    """A schedule's services and arrays. Its tables may have been edited, so they are checked."""
    if not isinstance(schedule, Schedule):
        raise InputError(f"expected a result or a Schedule, not {type(schedule).__name__}")
    tables = schedule.dispatch, schedule.reserve, schedule.accepted, schedule.links
    services, arrays = _read(schedule.case, *tables)
    _check(schedule.case, arrays)
    return services, arrays


def _priced(cell: Ints, quantity: Floats, cost: Floats, table: Floats) -> float:
    """The cost of a table of MW, where each step belongs to one of its cells."""
    taken = table.ravel()
    if (taken > sum_by(cell, quantity, len(taken)) + SLACK).any():
        return np.nan
    return float(merit_order_cost(cell, quantity, cost, taken).sum())


def _read(
    case: Case, dispatch: Any, reserve: Any, accepted: Any, links: Any
) -> tuple[pd.Index, ScheduleArrays]:
    units, grid = case.labels.units, case.grid.labels
    held, bought = _by_service(reserve, case), _by_service(accepted, case)
    services = list(dict.fromkeys([*case.labels.services, *held, *bought]))
    if links is None and len(grid.link_index):
        raise InputError(f"links: give the set points of {listed(grid.link_index)}")
    arrays = ScheduleArrays(
        market=case.arrays,
        dispatch=spread(dispatch, units.labels, "dispatch"),
        set_points=spread(links, grid.links, "links"),
        sign=signs(services),
        reserve=_filled(held, units.labels, services, "reserve"),
        accepted=_filled(bought, grid.nodes, services, "accepted"),
        named=_named(bought, grid.nodes),
    )
    return pd.Index(services, name="service", dtype=object), arrays


def _by_service(table: Any, case: Case) -> dict[str, Any]:
    if table is None:
        return {}
    if isinstance(table, pd.DataFrame):
        Labels(table.columns, "service", "schedule")
        return {key(service): column for service, column in table.items()}
    services = case.labels.services or ("up",)
    if len(services) > 1:
        raise InputError(f"schedule: give a DataFrame with a column for each of {listed(services)}")
    return {services[0]: table}


def _filled(columns: dict[str, Any], labels: Labels, services: list[str], title: str) -> Floats:
    values = np.zeros((len(labels.at), len(services)))
    for j, service in enumerate(services):
        values[:, j] = spread(columns.get(service), labels, title)
    if (negative := (values < -SLACK).any(axis=1)).any():
        names = np.array(list(labels.at), dtype=object)
        raise InputError(f"{title}: negative at {listed(names[negative])}")
    return values


def _named(columns: dict[str, Any], nodes: Labels) -> Ints:
    given = [pd.Series(column) for column in columns.values() if column is not None]
    return np.concatenate([no_indices(), *(nodes.find(c.index, "accepted") for c in given)])


def _check(case: Case, schedule: ScheduleArrays) -> None:
    """(2), (3), the links' limits and the balance of energy."""
    units, links = case.arrays.units, case.arrays.grid.links
    unit_names, link_names = case.labels.units.index, case.grid.labels.link_index
    highest = schedule.dispatch + schedule.reserve @ (schedule.sign > 0)
    lowest = schedule.dispatch - schedule.reserve @ (schedule.sign < 0)
    for excess, names, problem in (
        (highest - units.p_max, unit_names, "p + r > p_max"),
        (units.p_min - lowest, unit_names, "p - r < p_min"),
        (schedule.set_points - links.p_max, link_names, "set point > p_max"),
        (links.p_min - schedule.set_points, link_names, "set point < p_min"),
    ):
        if len(over := np.flatnonzero(excess > SLACK)):
            where = listed(f"{names[i]} by {excess[i]:.6g} MW" for i in over)
            raise InputError(f"schedule: {problem} at {where}")
    check_balance(case.grid, schedule.state, "schedule", SLACK)
