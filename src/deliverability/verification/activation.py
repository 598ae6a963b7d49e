"""Calling reserve: once, or many times at random. A sample is evidence, and never proof."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..common import Floats, InputError, check_dense, listed
from ..grid.base import flows_at
from ..lp import PROOF_TOLERANCE
from ..market import Calls, Schedule
from ..tables.labels import key
from .trial import Trial

_KINDS = ("uniform", "vertices", "faces")
_NEAR_FACES = 0.2  # with this shape, two thirds of the fractions lie within 0.1 of 0 or 1
_MIXED = 3  # patterns that make up one point of a set other than the cube


@dataclass(eq=False, repr=False)
class Activation:
    """The grid in real time, in MW.

    fractions: the share of each requirement that is called.
    response: generators by services. dispatch: the energy schedule plus the response.
    links: set points. flows: as in a schedule. overloads: by directed element, worst first.
    overload: the largest of those, or 0.

    >>> dv.activate(dv.clear(dv.example("triangle"))).response.round()
    service    up
    name
    unit C   60.0
    """

    fractions: pd.Series
    response: pd.DataFrame
    dispatch: pd.Series
    links: pd.Series
    flows: pd.DataFrame
    overloads: pd.Series
    overload: float

    def __repr__(self) -> str:
        called = self.response.to_numpy().sum()
        return f"Activation({called:,.6g} MW called, overload {self.overload:,.6g} MW)"


def activate(schedule: Schedule, fractions: Any = 1.0) -> Activation:
    """Call reserve, and answer with the least overload of the worst element.

    `fractions` is one share from 0 to 1, or shares by node or by (node, service). Requirements
    that it does not name are not called.

    >>> dv.activate(dv.clear(dv.example("triangle"), "unconstrained"), {"B": 0.6})
    Activation(60 MW called, overload 10 MW)
    """
    trial = Trial(schedule)
    pattern = trial.pattern(fractions)
    if trial.shortfall(pattern):
        raise InputError(f"the schedule cannot answer: {trial.why_short(pattern)}")
    return describe(trial, pattern, trial.respond(pattern))


def describe(trial: Trial, pattern: Floats, response: Floats) -> Activation:
    """Label a response. A node's units answer in proportion to what they hold."""
    schedule, booking, case = trial.schedule, trial.booking, trial.case
    suppliers, units = booking.suppliers, case.labels.units.index
    share = np.zeros(schedule.accepted.shape)
    share[suppliers.node, suppliers.service] = response[: len(suppliers)] / booking.held
    by_unit = schedule.reserve.clip(0) * share[case.arrays.units.node].clip(0, 1)
    state = schedule.state + booking.states @ response
    set_points = state[trial.grid.node_count :]
    overloads = trial.labels.overloads(trial.excess(response), PROOF_TOLERANCE)
    return Activation(
        fractions=trial.labelled(pattern),
        response=pd.DataFrame(by_unit, units, trial.services),
        dispatch=pd.Series(schedule.dispatch + by_unit @ schedule.sign, units, name="dispatch"),
        links=pd.Series(set_points, trial.labels.link_index, name="set_point"),
        flows=flows_at(case.grid, state),
        overloads=overloads,
        overload=float(overloads.to_numpy().max(initial=0)),
    )


def _draw(calls: Calls, kind: str, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    if calls.is_cube:
        if kind == "vertices":
            return rng.integers(0, 2, shape).astype(float)
        return rng.random(shape) if kind == "uniform" else rng.beta(_NEAR_FACES, _NEAR_FACES, shape)
    count = shape[0]
    if kind == "vertices":
        return calls.draw(rng, count)
    weights = rng.dirichlet(np.full(_MIXED, 1.0 if kind == "uniform" else _NEAR_FACES), count)
    return np.minimum(sum(weight[:, None] * calls.draw(rng, count) for weight in weights.T), 1)


def sample(
    schedule: Schedule,
    count: int = 1000,
    kind: str = "uniform",
    *,
    seed: int = 0,
    progress: bool = True,
    activations: Any = None,
) -> pd.DataFrame:
    """Answer random activations: "uniform", at "vertices" or near "faces". This proves nothing.

    They come from the case's set, or from `activations`. In any set but the cube, "uniform" and
    "faces" mix three random patterns, with even or with lopsided weights.

    A row holds the least `overload` (MW, `inf` if the calls exceed what is held), the highest
    `loading` (flow over capacity) under that response with its `element`, the MW `called`, and
    the fraction of each requirement. A run of more than two seconds shows a progress bar.

    >>> table = dv.sample(dv.clear(dv.example("triangle"), "unconstrained"), 50, "vertices")
    >>> print(round(table["overload"].max(), 1))
    23.3
    """
    if kind not in _KINDS:
        raise InputError(f"unknown kind {kind!r}; choose from {listed(_KINDS)}")
    if count < 1 or count % 1:
        raise InputError(f"count must be a whole number from 1, not {count}")
    trial, count = Trial(schedule, activations), int(count)
    grid, booking = trial.grid, trial.booking
    check_dense(count, len(booking.bought) + 5, "The samples", "Draw fewer at a time.")
    rng = np.random.default_rng(seed)
    patterns = _draw(booking.calls, kind, (count, len(booking.bought)), rng)

    # A link within an area is steered, and often sits at its limit, so its loading says nothing.
    steered = trial.recourse.elements[~trial.recourse.soft]
    rated = np.setdiff1d(np.flatnonzero(np.isfinite(grid.capacity) & (grid.capacity > 0)), steered)
    capacity = grid.capacity[rated]
    day_ahead_flow = capacity - grid.margin(trial.schedule.state)[rated]
    flow_at_margin = day_ahead_flow + booking.margin[rated]

    overload, loading, worst = np.full(count, np.inf), np.full(count, np.nan), np.full(count, -1)
    may_be_short = bool(trial.shortfall(np.ones(len(booking.bought))))
    for i, pattern in enumerate(tqdm(patterns, delay=2, disable=not progress, unit=" samples")):
        if may_be_short and trial.shortfall(pattern):
            continue
        excess = trial.excess(trial.respond(pattern))
        overload[i] = excess.max(initial=0)
        if len(rated):
            share = (flow_at_margin + excess[rated]) / capacity
            loading[i], worst[i] = share.max(), rated[share.argmax()]

    outcome = {
        "kind": kind,
        "overload": np.where(overload > PROOF_TOLERANCE, overload, 0.0),
        "loading": loading,
        "element": trial.labels.elements_or_none(worst),
        "called": patterns @ booking.bought,
    }
    nodes = trial.labels.node_index[booking.requirements.node]
    services = trial.services[booking.requirements.service]
    columns = [f"{key(node)} {service}" for node, service in zip(nodes, services, strict=True)]
    table = pd.concat([pd.DataFrame(outcome), pd.DataFrame(patterns, columns=columns)], axis=1)
    return table.rename_axis("sample")
