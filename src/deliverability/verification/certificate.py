"""Checking a box or a set of shares against the grid. Either is a proof at any size."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..common import Floats, Ints
from ..grid.arrays import worst_flows
from ..lp import PROOF_TOLERANCE
from ..market import Schedule, Sites
from ..tables.labels import Labels
from .trial import Trial


def certified(trial: Trial, schedule: Schedule) -> str:
    """Why the box or the shares that come with a schedule prove it deliverable, or nothing."""
    atc, shares = getattr(schedule, "atc", None), getattr(schedule, "shares", None)
    if atc is not None and _box_fits(trial, atc):
        return "its box carries the reserve and lies inside the grid's margins"
    if shares is not None and _shares_fit(trial, shares):
        return "its shares meet every call within the grid's margins"
    return ""


def services_of(trial: Trial, table: pd.DataFrame) -> Ints:
    return Labels(trial.services, "service", "schedule").find(table["service"], "service")


def _links_of(trial: Trial, table: pd.DataFrame) -> tuple[Ints, Ints]:
    """The rows that name a link, and their links' positions."""
    rows = np.flatnonzero(table["link"].notna())
    return rows, trial.labels.links.find(table["link"].iloc[rows], "link")


def trade_states(trial: Trial, atc: pd.DataFrame) -> sparse.csc_array:
    """The change of the state per MW of each trade, before the sign of its service.

    It is built apart from the clearing's own, so that one mistake cannot pass both.
    """
    grid, trade = trial.grid, np.arange(len(atc))
    tail = trial.labels.nodes.find(atc["from"], "atc")
    head = trial.labels.nodes.find(atc["to"], "atc")
    on_link, link = _links_of(trial, atc)
    way = np.where(tail[on_link] == grid.links.tail[link], 1.0, -1.0)
    rows = np.concatenate([tail, head, grid.node_count + link])
    columns = np.concatenate([trade, trade, on_link])
    values = np.concatenate([np.ones(len(atc)), -np.ones(len(atc)), way])
    return sparse.csc_array((values, (rows, columns)), shape=(grid.state_size, len(atc)))


def _by_node(trial: Trial, sites: Sites, values: Floats) -> Floats:
    table = np.zeros((trial.grid.node_count, len(trial.services)))
    table[sites.node, sites.service] = values
    return table


def _fits(trial: Trial, states: sparse.csc_array, mismatch: float) -> bool:
    """Whether each column balances every area, and all fit when each is called independently."""
    grid, margin = trial.grid, trial.booking.margin
    mismatch += abs(grid.balance @ states).sum()
    worst = worst_flows(grid, grid.line_flows(states), margin)
    return bool(mismatch <= PROOF_TOLERANCE and (worst <= margin + PROOF_TOLERANCE).all())


def _box_fits(trial: Trial, atc: pd.DataFrame) -> bool:
    """(IB5c)-(IB5e) for this box and this schedule. By Proposition 2 that is a proof."""
    booking, capacity = trial.booking, atc["capacity"].to_numpy(float)
    service = services_of(trial, atc)
    states = trade_states(trial, atc) * capacity
    exports = (states @ np.eye(len(trial.services))[service])[: trial.grid.node_count]
    held = _by_node(trial, booking.suppliers, booking.held)
    bought = _by_node(trial, booking.requirements, booking.bought)
    mismatch = abs(exports - (held - bought)).sum()
    signed = states * trial.schedule.sign[service]
    return bool((capacity >= 0).all()) and _fits(trial, signed, mismatch)


def _shares_fit(trial: Trial, shares: pd.DataFrame) -> bool:
    """Whether these shares meet every call from what is held, within the grid."""
    booking, grid, nodes = trial.booking, trial.grid, trial.labels.nodes
    requirements, every = booking.requirements, np.arange(len(booking.requirements))
    number = np.full((grid.node_count, len(trial.services)), -1)
    number[requirements.node, requirements.service] = every
    requirement = number[nodes.find(shares["node"], "shares"), services_of(trial, shares)]
    shares, requirement = shares[requirement >= 0], requirement[requirement >= 0]
    power = shares["share"].to_numpy(float) * booking.bought[requirement]

    place = np.zeros(len(shares), dtype=np.intp)  # in the state
    on_link, link = _links_of(trial, shares)
    drawn = np.flatnonzero(shares["link"].isna())
    place[on_link] = grid.node_count + link
    place[drawn] = nodes.find(shares["supplier"].iloc[drawn], "shares")
    spare = _by_node(trial, booking.suppliers, booking.held)
    np.subtract.at(spare, (place[drawn], requirements.service[requirement[drawn]]), power[drawn])

    rows = np.concatenate([place, requirements.node])
    columns = np.concatenate([requirement, every])
    values = np.concatenate([power, -booking.bought]) * requirements.sign[columns]
    states = sparse.csc_array((values, (rows, columns)), (grid.state_size, len(every)))
    return bool((power[drawn] >= 0).all()) and _fits(trial, states, -spare.clip(max=0).sum())
