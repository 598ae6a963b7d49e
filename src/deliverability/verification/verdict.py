"""`verify`: the worst activation of a schedule, and what is proven about it."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, amounts, listed
from ..lp import PROOF_TOLERANCE, deadline_after
from ..market import Schedule
from ..realtime.cuts import worst_pattern
from ..realtime.proof import Proof
from ..realtime.recourse import Finding
from ..realtime.search import RANDOM_STARTS, climb, guesses, reduced
from .certificate import certified
from .trial import Trial


@dataclass(eq=False, repr=False)
class Verdict:
    """What is known about a schedule's worst activation.

    deliverable: True only with a proof, False only with a witness, and None otherwise. The verdict
        itself is true only with a proof, so `assert dv.verify(result)` is a safe check.
    overload: MW on the worst element under the best response to `activation`. An overload up
        to 1e-5 MW counts as none. It is `inf` under a shortfall, as there is then no response.
    overload_bound: a proven upper bound over all activations. Where it equals `overload`,
        `activation` is the worst there is.
    activation: fractions by node, or by (node, service) if there are several services.
    elements: the overloads at that activation, by directed element.
    reason: the proof, the witness, or why there is neither.
    shortfall: the MW by which that activation calls more than is held. If it is not 0, the
        schedule fails for want of reserve, and no element is to blame.

    >>> verdict = dv.verify(dv.Schedule(dv.example("triangle"), {}, {"unit C": 5}, {"A": 8}))
    >>> verdict.deliverable, verdict.shortfall
    (False, 3.0)
    """

    deliverable: bool | None
    overload: float
    overload_bound: float
    activation: pd.Series
    elements: pd.Series
    reason: str
    shortfall: float = 0.0

    def __bool__(self) -> bool:
        return self.deliverable is True

    def __repr__(self) -> str:
        word = {True: "Deliverable", False: "Not deliverable", None: "Undecided"}[self.deliverable]
        return f"{word}: {self.reason}."


def verify(
    schedule: Schedule, *, time_limit: float | None = 60.0, activations: Any = None
) -> Verdict:
    """Decide whether every activation of a result, or of your own `Schedule`, fits the grid.

    The activations are the case's own set, unless `activations` gives another. A box or a set of
    shares that comes with the schedule is checked, never trusted. Otherwise few patterns are
    enumerated, and more are searched and then settled by branch and bound.

    >>> result = dv.clear(dv.example("triangle"), "unconstrained")
    >>> dv.verify(result).deliverable, dv.verify(result, activations=dv.all_at_once()).deliverable
    (False, True)
    """
    deadline, trial = deadline_after(time_limit), Trial(schedule, activations)
    booking, no_overloads = trial.booking, trial.labels.overloads(np.zeros(0))
    largest = booking.calls.best(booking.bought)
    patterns = [short.pattern for short in booking.shortfalls]
    worst = max(patterns, key=trial.shortfall, default=largest)
    if shortfall := trial.shortfall(worst):
        reason = f"a shortfall, as {trial.why_short(worst)}"
        activation = trial.labelled(worst)
        return Verdict(False, np.inf, np.inf, activation, no_overloads, reason, shortfall)
    if reason := certified(trial, schedule):
        return Verdict(True, 0.0, 0.0, trial.labelled(largest), no_overloads, reason)

    found, proof = _search_and_prove(trial, deadline)
    return _judge(trial, [*found, largest, 0 * largest], proof)


def _search_and_prove(trial: Trial, deadline: float) -> tuple[list[Floats], Proof | None]:
    """The worst pattern that was found, if there is any, and the proof as far as it got."""
    booking, proof = trial.booking, None
    best: Finding | None = None
    with suppress(TimeoutError):
        recourse = reduced(booking, deadline)[0]
        proof = Proof(recourse)
        starts = guesses(recourse, 0 if proof.enumerated else RANDOM_STARTS)
        for finding in chain(climb(recourse, starts, set()), proof.run()):
            if finding.overload > (best.overload if best else 0):
                best = finding
                proof.worst = max(proof.worst, finding.overload)
    if best is None:
        return [], proof
    # The search ran on merged sites, so the pattern is read off its duals.
    duals = best.multipliers
    ptdf = trial.grid.ptdf(duals.elements)[:, booking.requirements.node]
    pi = duals.pi(trial.grid, booking.requirements, ptdf)
    return [worst_pattern(pi, booking.bought, booking.calls)], proof


def _judge(trial: Trial, patterns: list[Floats], proof: Proof | None) -> Verdict:
    """Answer some patterns on the whole grid, and set the worst of them against the proof."""
    excesses = [trial.excess(trial.respond(pattern)) for pattern in patterns]
    overloads = [float(excess.max(initial=0)) for excess in excesses]
    overloads = [overload if overload > PROOF_TOLERANCE else 0.0 for overload in overloads]
    worst = int(np.argmax(overloads))
    overload, pattern = overloads[worst], patterns[worst]
    elements = trial.labels.overloads(excesses[worst], PROOF_TOLERANCE)
    bound = max(proof.bound if proof else np.inf, overload)
    deliverable: bool | None
    if overload:
        which = "the worst activation" if bound <= overload + PROOF_TOLERANCE else "an activation"
        which = which if pattern.any() else "the energy schedule alone"
        deliverable, reason = False, f"{which} overloads {listed(amounts(elements), 4)}"
    elif proof and bound <= PROOF_TOLERANCE:
        how = "enumeration" if proof.enumerated else "branch and bound"
        deliverable, reason = True, f"proven by {how} over all activations"
    else:
        deliverable, reason = None, "no overload was found, but time ran out before a proof"
    return Verdict(deliverable, overload, bound, trial.labelled(pattern), elements, reason)
