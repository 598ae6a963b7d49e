"""`cuts`: the inequalities that make any other model deliverable."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common import Floats, Ints, SolverError, listed
from ..grid.arrays import most_violated
from ..lp import NOISE, PROOF_TOLERANCE, deadline_after
from ..market import SLACK, Schedule, Sites
from ..market.activations import check_rows_are_used
from ..realtime.cuts import Multipliers, deepest_cut
from ..realtime.proof import Proof
from ..realtime.recourse import Finding
from ..realtime.search import RANDOM_STARTS, climb, guesses, reduced
from .certificate import certified
from .trial import Trial

_MOST = 20  # cuts of each kind


@dataclass(frozen=True, eq=False, repr=False)
class Cut:
    """An inequality in MW that every deliverable schedule of the case obeys.

        dispatch @ p + links @ set_points + sum(reserve * r) + sum(accepted * dr) <= limit

    The four tables hold its coefficients, and are labelled like the schedule's own. Under
    `all_at_once` or a table of patterns, `accepted` lists every node of the grid if the case has no
    reserve demand, or if the schedule names a node that has none.
    excess: by how much the schedule that it was made for breaks it. reason: what went wrong there.

    >>> cut = dv.cuts(dv.Schedule(dv.example("triangle"), {}, {"unit C": 45}, {"A": 45}))[0]
    >>> cut
    Cut(a call overloads A-B backward: broken by 5 MW)
    """

    dispatch: pd.Series
    links: pd.Series
    reserve: pd.DataFrame
    accepted: pd.DataFrame
    limit: float
    excess: float
    reason: str

    def __repr__(self) -> str:
        return f"Cut({self.reason}: broken by {self.excess:,.6g} MW)"


class _Inequality(NamedTuple):
    """`on_state @ state + sum(on_reserve * r) + sum(on_accepted * dr) <= limit`."""

    on_state: Floats
    on_reserve: Floats  # units by services
    on_accepted: Floats  # nodes by services
    limit: float
    reason: str

    def identity(self) -> bytes:
        numbers = self.on_state, self.on_reserve.ravel(), self.on_accepted.ravel(), [self.limit]
        return (np.concatenate(numbers).round(9) + 0.0).tobytes()


def cuts(
    schedule: Schedule, *, time_limit: float | None = None, activations: Any = None
) -> list[Cut]:
    """Inequalities that this schedule breaks, and that every deliverable one of its case obeys.

    The list is empty if and only if the schedule is proven deliverable. If `time_limit` seconds
    run out with neither a cut nor a proof, TimeoutError is raised. The activations are the case's
    own set, unless `activations` gives another. Add the cuts to your own model, solve it again, and
    repeat until none come.

    >>> case = dv.example("triangle")
    >>> len(dv.cuts(dv.clear(case, "unconstrained"))), dv.cuts(dv.clear(case, "exact"))
    (2, [])
    """
    deadline, trial = deadline_after(time_limit), Trial(schedule, activations)
    if isinstance(table := trial.activations, pd.DataFrame):  # a cut needs a term for each call
        everywhere = trial.sites_at(trial.possible_buyers)
        check_rows_are_used(table, trial.labels, list(trial.services), everywhere)
    found = list(_energy_overloads(trial))
    if shortfalls := list(_shortfalls(trial)):
        found += shortfalls  # without a response there are no duals
    elif found or not certified(trial, schedule):
        overloads = _overloads(trial, deadline, must_prove=not found)
        found += [_from_duals(trial, finding.multipliers) for finding in overloads]

    distinct = {inequality.identity(): inequality for inequality in reversed(found)}
    labelled = [_labelled(trial, inequality) for inequality in distinct.values()]
    broken = [cut for cut in labelled if cut.excess > PROOF_TOLERANCE / 2]
    if found and not broken:
        raise SolverError("an overload was found, but rounding spoilt its cut")
    return sorted(broken, key=lambda cut: -cut.excess)


def _energy_overloads(trial: Trial) -> Iterator[_Inequality]:
    """PTDF[k] @ state <= ram[k], for the elements that energy alone overloads."""
    grid, schedule = trial.grid, trial.schedule
    excess = -grid.margin(schedule.state)
    over = np.flatnonzero(excess > PROOF_TOLERANCE)
    worst = most_violated(grid, over, excess[over], _MOST)
    for k, row, name in zip(worst, grid.ptdf(worst), trial.labels.elements(worst), strict=True):
        nothing = 0 * schedule.reserve, 0 * schedule.accepted
        yield _Inequality(row, *nothing, grid.ram[k], f"energy alone overloads {name}")


def _shortfalls(trial: Trial) -> Iterator[_Inequality]:
    """sum_l I[l] * dr[l] <= sum_g r[g], for the pools that some pattern asks too much of."""
    booking = trial.booking
    for pool, shortfall in zip(booking.pools.names.tolist(), booking.shortfalls, strict=True):
        if shortfall.missing > SLACK:
            no_elements, no_areas = np.zeros(0, np.intp), np.zeros(trial.grid.area_count)
            duals = Multipliers(no_elements, np.zeros(0), {pool: 1.0}, no_areas)
            yield _from_duals(trial, duals)


def _overloads(trial: Trial, deadline: float, must_prove: bool) -> list[Finding]:
    """Some overloads. With `must_prove`, there are none only if that is proven."""
    recourse = reduced(trial.booking, deadline)[0]
    proof = Proof(recourse)
    findings = climb(recourse, guesses(recourse, 0 if proof.enumerated else RANDOM_STARTS), set())
    if proof.enumerated:
        findings = chain(findings, proof.run())
    found: list[Finding] = []
    try:
        found.extend(islice((f for f in findings if f.overload > PROOF_TOLERANCE), _MOST))
        if must_prove and not found and not proof.enumerated:
            found.extend(islice(proof.run(), 1))
    except TimeoutError:
        if must_prove and not found:
            raise TimeoutError("time ran out with neither a cut nor a proof") from None
    return found


def _from_duals(trial: Trial, duals: Multipliers) -> _Inequality:
    """The cut of `realtime/cuts.py`, over every cell of the schedule's tables."""
    grid, schedule = trial.grid, trial.schedule
    ptdf = grid.ptdf(duals.elements)
    units, services = schedule.reserve.shape
    service: Ints = np.tile(np.arange(services), units)
    sellers = Sites(schedule.market.units.node.repeat(services), service, schedule.sign[service])
    buyers = trial.sites_at(trial.possible_buyers)
    cut = deepest_cut(
        duals,
        at_suppliers=duals.pi(grid, sellers, ptdf[:, sellers.node]),
        at_requirements=duals.pi(grid, buyers, ptdf[:, buyers.node]),
        bought=schedule.accepted[buyers.node, buyers.service].clip(0),
        calls=trial.calls(buyers),
    )
    on_accepted = np.zeros(schedule.accepted.shape)
    on_accepted[buyers.node, buyers.service] = cut.on_bought

    # A margin is the lesser of what energy leaves and the cap, so either bounds it.
    cap = schedule.market.reserve_limit[duals.elements]
    capped = cap < grid.margin(schedule.state)[duals.elements]
    limit = float(duals.mu @ np.where(capped, cap, grid.ram[duals.elements]))
    reason = "a call exceeds the reserve that is held"
    if len(duals.elements):
        names = trial.labels.elements(duals.elements[np.argsort(-duals.mu)])
        reason = f"a call overloads {listed(names, 3)}"
    on_reserve = cut.on_held.reshape(units, services)
    return _Inequality((duals.mu * ~capped) @ ptdf, on_reserve, on_accepted, limit, reason)


def _labelled(trial: Trial, inequality: _Inequality) -> Cut:
    schedule, market, labels = trial.schedule, trial.schedule.market, trial.labels

    def clean(coefficients: Floats) -> Floats:
        return np.where(abs(coefficients) > NOISE, coefficients, 0.0)

    on_nodes, on_links = np.split(clean(inequality.on_state), [trial.grid.node_count])
    on_dispatch = on_nodes[market.units.node]
    on_reserve, on_accepted = clean(inequality.on_reserve), clean(inequality.on_accepted)
    limit = inequality.limit + on_nodes @ market.withdrawal
    left = on_dispatch @ schedule.dispatch + on_links @ schedule.set_points
    left += (on_reserve * schedule.reserve).sum() + (on_accepted * schedule.accepted).sum()
    units, buyers = trial.case.labels.units.index, trial.possible_buyers
    return Cut(
        dispatch=pd.Series(on_dispatch, units, name="dispatch"),
        links=pd.Series(on_links, labels.link_index, name="set_point"),
        reserve=pd.DataFrame(on_reserve, units, trial.services),
        accepted=pd.DataFrame(on_accepted[buyers], labels.node_index[buyers], trial.services),
        limit=float(limit),
        excess=float(left - limit),
        reason=inequality.reason,
    )
