"""Replaying real calls against a schedule."""

import os
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..common import Bools, Floats, InputError, Ints, chunks, listed
from ..lp import FEASIBILITY, PROOF_TOLERANCE, TOLERANCE
from ..market import SLACK, Schedule
from ..realtime.booking import Booking
from ..realtime.recourse import Recourse
from ..tables.labels import Labels, key, loose
from ..tables.values import numbers
from .trial import Trial


def replay(schedule: Schedule, calls: pd.DataFrame, *, progress: bool = True) -> pd.DataFrame:
    """Answer each row of a table of real calls in MW, and say what could not be delivered.

    `calls` is times by requirements. A column is named by a pair (node, service), by text such as
    "City up", or by the node alone if the schedule has one service. No call is negative: a
    downward call belongs to a downward service. A run of more than two seconds shows a progress
    bar. The result has the same rows, and these columns in MW:

    called: the sum of the row.
    beyond: the part past what was bought, at each requirement. It is not answered.
    shortfall: the part of the rest for which too little is held, as can happen if reserve is
        shared. The calls of that service are then all cut by one share.
    overload: on the worst `element`, under the best response to what remains.
    stuck: the least part of what remains that must go unanswered, if nothing may be overloaded.
    stuck_up, stuck_down: its parts in each direction. Where a row calls both ways, several answers
        may leave the same total stuck, and these are the parts of one of them.

    >>> result = dv.clear(dv.example("triangle"), "unconstrained")
    >>> table = dv.replay(result, pd.DataFrame({"A": [50, 120], "B": [50, 40]}))
    >>> table.loc[:, "called":"element"].round(1)
       called  beyond  shortfall  overload  stuck       element
    0   100.0     0.0        0.0       0.0    0.0          None
    1   160.0    20.0        0.0      10.0   30.0  A-B backward
    """
    trial = Trial(schedule)
    booking = trial.booking
    asked, requirement = _asked(trial, calls)
    within = np.zeros((len(asked), len(booking.bought)))
    bought = requirement >= 0
    own = requirement[bought]
    within[:, own] = np.minimum(asked[:, bought], booking.bought[own])
    answered = booking.within_reach(within)

    judge = Judge(booking)
    overload, stuck_up, stuck_down = np.zeros((3, len(asked)))
    element = np.full(len(asked), -1)
    with tqdm(total=len(asked), delay=2, disable=not progress, unit=" rows") as bar:
        for part in chunks(len(asked), max(judge.width, 2000)):
            doubtful = part.start + np.flatnonzero(~judge.surely_fit(answered[part]))
            bar.update(len(answered[part]) - len(doubtful))
            for i in doubtful:
                overload[i], stuck_up[i], stuck_down[i], element[i] = judge.rule(answered[i])
                bar.update()

    def past(amount: Floats, rounding: float) -> Floats:
        return np.where(amount > rounding, amount, 0.0)

    table = {
        "called": asked.sum(axis=1),
        "beyond": past(asked.sum(axis=1) - within.sum(axis=1), PROOF_TOLERANCE),
        "shortfall": past(within.sum(axis=1) - answered.sum(axis=1), SLACK),
        "overload": overload,
        "stuck": stuck_up + stuck_down,
        "element": pd.Series(trial.labels.elements_or_none(element), dtype=object),
        "stuck_up": stuck_up,
        "stuck_down": stuck_down,
    }
    return pd.DataFrame(table).set_axis(calls.index)


def _asked(trial: Trial, calls: Any) -> tuple[Floats, Ints]:
    """The calls as numbers, and each column's requirement, or -1 where nothing was bought."""
    if not isinstance(calls, pd.DataFrame):
        advice = " Read it with pandas first." if isinstance(calls, str | os.PathLike) else ""
        raise InputError(f"calls: give a DataFrame of times by requirements, in MW.{advice}")
    sites = [_site(trial, name) for name in calls.columns]
    if len(set(sites)) < len(sites):
        twice = [n for n, site in zip(calls.columns, sites, strict=True) if sites.count(site) > 1]
        raise InputError(f"calls: the columns {listed(twice)} name one requirement")
    asked = numbers(calls, lambda i: f"calls, row {calls.index[i]}").to_numpy(float)
    for bad, problem_text in (
        (~np.isfinite(asked), "is empty, NaN or infinite"),
        (asked < 0, "is negative; give a downward call as positive MW of a downward service"),
    ):
        if bad.any():
            row, column = np.argwhere(bad)[0]
            where = f"row {calls.index[row]}, column {calls.columns[column]!r}"
            raise InputError(f"calls, {where}: the call {problem_text}")
    requirements = trial.booking.requirements
    pairs = zip(requirements.node.tolist(), requirements.service.tolist(), strict=True)
    number = {site: i for i, site in enumerate(pairs)}
    return asked, np.array([number.get(site, -1) for site in sites], dtype=np.intp)


def _site(trial: Trial, name: Any) -> tuple[int, int]:
    """The node and the service that a column stands for."""
    nodes, services = trial.labels.nodes, list(trial.services)
    if isinstance(name, tuple) and len(name) == 2:
        service = Labels(services, "service", "schedule").find([name[1]], "calls")
        return int(nodes.find([name[0]], "calls")[0]), int(service[0])
    if len(services) != 1 or key(name) not in nodes.at:
        words = key(name).split(" ")
        for cut in range(1, len(words)):  # the longest name of a service first
            for number, service_name in enumerate(services):
                if loose(" ".join(words[cut:])) == loose(service_name):
                    return int(nodes.find([" ".join(words[:cut])], "calls")[0]), number
    if len(services) != 1:
        raise InputError(
            f"calls: the column {name!r} names no service. Write (node, service) or "
            f"'node service', with one of {listed(services) or 'none'}; times go in the index."
        )
    return int(nodes.find([name], "calls")[0]), 0


class Ruling(NamedTuple):
    overload: float  # MW, under the best response
    # The least MW that must go unanswered to avoid any overload, by direction.
    stuck_up: float
    stuck_down: float
    element: int  # the most overloaded one, or -1


class Judge:
    """Rules on calls, in MW by requirement. Each must be within what is bought and held."""

    def __init__(self, booking: Booking) -> None:
        self.booking = booking
        overloaded = np.flatnonzero(booking.margin < -PROOF_TOLERANCE)  # by energy alone
        self.elements = np.union1d(booking.threatened(TOLERANCE / 10), overloaded)
        self.weights = booking.grid.weights[self.elements]
        self.margin = booking.margin[self.elements]
        # The numbers that `surely_fit` holds for each call, by which a caller sizes its batches.
        self.width = max(booking.flows.shape[0], len(self.elements))
        self._rulings: dict[bytes, Ruling] = {}

    def surely_fit(self, calls: Floats) -> Bools:
        """By row of calls: whether it fits if all of a pool's suppliers give the same share."""
        booking, pools = self.booking, self.booking.pools
        called = calls @ booking.in_pool
        response = np.zeros((len(calls), booking.flows.shape[1]))
        share = booking.held / booking.pool_holds[pools.supplier]
        response[:, : len(share)] = called[:, pools.supplier] * share
        response[:, booking.call_columns] = -calls
        balanced = (abs(response @ booking.balances.T) <= FEASIBILITY).all(axis=1)
        flows = self.weights @ (booking.flows @ response.T)
        return balanced & (flows <= self.margin[:, None] + PROOF_TOLERANCE).all(axis=0)

    def rule(self, calls: Floats) -> Ruling:
        key = calls.tobytes()
        if key not in self._rulings:
            self._rulings[key] = self._rule(calls)
        return self._rulings[key]

    def _rule(self, calls: Floats) -> Ruling:
        excess = -self.margin  # with no call, the links keep their set points too
        if calls.any():
            self._least_overload.answer(calls)
            excess = excess + self.weights @ (self.booking.flows @ self._least_overload.response)
        if excess.max(initial=0) <= PROOF_TOLERANCE:
            return Ruling(0.0, 0.0, 0.0, -1)
        most = self._most_answered
        most.lp.bound(most.minus_pdr, -calls, 0)
        most.optimise()
        unanswered = (calls + most.lp.value(most.minus_pdr)).clip(0)
        upward = self.booking.requirements.sign > 0
        return Ruling(
            overload=float(excess.max()),
            stuck_up=float(unanswered[upward].sum()),
            stuck_down=float(unanswered[~upward].sum()),
            element=int(self.elements[excess.argmax()]),
        )

    @cached_property
    def _least_overload(self) -> Recourse:
        return Recourse(self.booking, self.elements)

    @cached_property
    def _most_answered(self) -> Recourse:
        """max sum pdr, with no overload. What energy alone overloads may not get worse."""
        recourse = Recourse(self.booking.with_margin(self.booking.margin.clip(0)), self.elements)
        recourse.lp.bound(recourse.t, 0, 0)
        recourse.lp.set_costs(recourse.minus_pdr, 1)
        return recourse
