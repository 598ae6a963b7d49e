"""The optimum of (1)-(8), without writing out the scenarios.

In their place the first stage gets Benders *cuts*: inequalities that every deliverable schedule
meets, and that the last one did not. `realtime/cuts.py` derives them, with its mu and pi.
"""

import time
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from ...common import Floats, SolverError
from ...lp import TOLERANCE, Block, dot
from ...market import Groups
from ...realtime.cuts import Multipliers, ReserveCut, deepest_cut
from ...realtime.proof import Proof, is_enumerated
from ...realtime.recourse import Finding, Recourse
from ...realtime.search import RANDOM_STARTS, climb, guesses, reduced
from ..first_stage import FirstStage
from ..problem import Solution
from .affine import Affine
from .base import Host, Method, Unconstrained, WarmStart
from .boxes import Boxes
from .sharing import hold_the_largest_call

_CUTS_PER_ROUND = 20
_FEW = 20  # requirements; up to this many, a proof costs little
# `move_to_centre` pays _REWARD for each MW, up to _SPARE, by which a schedule clears a cut, and
# charges _FRICTION for each MW of reserve that moves. They affect only which optimum is chosen.
_REWARD = 1e-3
_SPARE = 2.0
_FRICTION = 1e-4
_FREE_MOVES = 4  # without friction, which keeps a schedule from the true centre


class Exact(Method):
    """The first stage with cuts is a relaxation, so its welfare is an upper bound throughout.

    A quick search finds most cuts. The run ends when a proof finds no more, or when a schedule
    that is known to be deliverable reaches the bound.
    """

    name = "exact"
    warm_start = WarmStart.ROWS
    fallbacks = (Unconstrained, Boxes)
    bounds_all = True
    uses_activations = True

    def __init__(self, stage: FirstStage, host: Host) -> None:
        super().__init__(stage, host)
        self.cut_rows = Block()
        self.spare = Block()  # by cut: MW by which the schedule clears it
        self.centring = False  # `move_to_centre` pays only if the proof has to branch
        self.centrings = 0
        self.anchor = Block()  # by supplier: what it held in the last schedule
        self.moves = Block()  # MW above each anchor, and then below
        self.cut_patterns: list[Floats] = []  # by cut
        self.proof_nodes = 0

    def build(self) -> None:
        pools = Groups.pools(self.grid, self.reserve.suppliers, self.reserve.requirements)
        hold_the_largest_call(self.stage, pools)

    def solve(self) -> Solution:
        now = time.monotonic()
        recourse = self.search(until=now + (self.lp.deadline - now) / 3)
        if recourse is None or self._proof_may_be_slow(recourse):
            # Affine often reaches the bound, and then no proof is needed.
            self.host.attempt(Affine, share=0.8)
        while True:
            recourse = recourse or self.search()
            assert recourse is not None  # as that search has no `until`
            known, bound = self.host.best, self.stage.welfare
            rounding = 1e-7 + 1e-11 * abs(bound)
            if known and bound - known.welfare <= rounding:
                return known
            overloads = self.prove(recourse)
            if not overloads:
                return self.stage.solution(self.name)
            if not self.add_cuts(overloads):
                raise SolverError("the proof found an overload that no cut confirms")
            recourse = None

    def _proof_may_be_slow(self, recourse: Recourse) -> bool:
        """Under a time limit, any branch and bound may be too slow."""
        if is_enumerated(recourse.booking.calls):
            return False
        return len(recourse.bought) > _FEW or bool(np.isfinite(self.lp.deadline))

    def search(self, until: float = np.inf) -> Recourse | None:
        """Add cuts until the search finds no overload, and return that last real-time problem.

        Returns None if the clock passes `until` first.
        """
        while time.monotonic() < until:
            if self.centring:
                self.move_to_centre()
            self.stage.solve_within_the_grid()
            self.host.report_bound(self, self.stage.welfare)
            booking, buying = self.stage.booking()
            recourse, kept = reduced(booking, self.lp.deadline)
            requirements = buying[kept]  # those of the market that `recourse` has
            seen: set[bytes] = set()

            newest_first = _distinct(reversed(self.cut_patterns))
            earlier = (pattern[requirements] for pattern in newest_first)
            if self.add_cuts(climb(recourse, chain(earlier, guesses(recourse)), seen)):
                continue
            if is_enumerated(recourse.booking.calls):  # the proof is quick
                return recourse
            # Before a slow proof, move to the centre. Then search more widely.
            if not self.centring and len(requirements) > _FEW:
                self.centring = True
                continue
            if not self.add_cuts(climb(recourse, guesses(recourse, RANDOM_STARTS), seen)):
                return recourse
        return None

    def move_to_centre(self) -> None:
        """Start the next solve from an optimum that keeps clear of every cut that it can.

        Many schedules share the best welfare, and the simplex picks one that touches cuts with no
        price. Next to each lie cuts that are not yet known, and each would cost a proof of its own.

        After a few free moves, it also stays near the last schedule. At night hundreds of suppliers
        hold reserve for nothing, and a schedule that jumps among them meets new cuts for ever.
        Reward and friction are withdrawn before the solve that gives the bound and the prices.
        """
        lp, held = self.lp, self.stage.held
        last = lp.value(held)
        self.centrings += 1
        if self.centrings == _FREE_MOVES + 1:
            self.anchor = lp.add_free_variables(len(held))
            above, below = lp.add_variables(len(held)), lp.add_variables(len(held))
            lp.add(held == self.anchor + above - below)
            self.moves = above.join(below)
        lp.bound(self.anchor, last, last)
        lp.set_costs(self.spare, -_REWARD)
        lp.set_costs(self.moves, _FRICTION)
        self.stage.solve(refine=False)
        lp.set_costs(self.spare.join(self.moves), 0)

    def prove(self, recourse: Recourse) -> list[Finding]:
        """Some overloads of the last schedule. If there are none, it is proven deliverable."""
        proof = Proof(recourse, self.host.tick)
        most = _CUTS_PER_ROUND if proof.enumerated else 1
        try:
            return list(islice(proof.run(), most))
        finally:
            self.proof_nodes += proof.nodes

    def add_cuts(self, findings: Iterable[Finding]) -> bool:
        """Add a cut for each of the first few overloads. Returns whether any cuts deep enough."""
        overloads = islice((f for f in findings if f.overload > TOLERANCE), _CUTS_PER_ROUND)
        # Equal overloads most likely have the same duals.
        distinct = {round(found.overload, 9): found.multipliers for found in overloads}
        if not distinct:
            return False
        stage, monitor = self.stage, self.monitor
        monitor.add(np.concatenate([duals.elements for duals in distinct.values()]))
        cuts = [self._cut(duals) for duals in distinct.values()]
        on_bought = np.array([cut.on_bought for cut in cuts])
        on_held = np.array([cut.on_held for cut in cuts])
        mu = np.zeros((len(cuts), len(monitor)))
        for row, cut in zip(mu, cuts, strict=True):
            row[monitor.position[cut.elements]] = cut.mu

        depth = on_bought @ self.lp.value(stage.bought) + on_held @ self.lp.value(stage.held)
        depth -= mu @ stage.margin[monitor.elements]
        if depth.max() < TOLERANCE / 2:
            return False
        needed = dot(on_bought, stage.bought) + dot(on_held, stage.held)
        spare = self.lp.add_variables(len(cuts), upper=_SPARE)
        self.spare = self.spare.join(spare)
        rows = self.lp.add(needed + spare <= dot(mu, monitor.room))
        self.cut_rows = self.cut_rows.join(rows)
        self.cut_patterns += [cut.pattern for cut in cuts]
        return True

    def _cut(self, duals: Multipliers) -> ReserveCut:
        """The cut of some duals, over all of the market's sites and not only those in use."""
        monitor = self.monitor
        suppliers, requirements = self.reserve.suppliers, self.reserve.requirements
        rows = monitor.position[duals.elements]
        at_suppliers = duals.pi(self.grid, suppliers, monitor.ptdf(suppliers.node, rows))
        at_requirements = duals.pi(self.grid, requirements, monitor.ptdf(requirements.node, rows))
        bought = self.lp.value(self.stage.bought).clip(0)
        return deepest_cut(duals, at_suppliers, at_requirements, bought, self.stage.market.calls)

    def annotate(self, solution: Solution) -> Solution:
        """Add the patterns of the cuts that have a price, the dearest first."""
        duals = self.lp.duals if self.lp.solves else np.zeros(0)
        # A run that was stopped may have added cuts since its last solve.
        solved = self.cut_rows.indices[self.cut_rows.indices < len(duals)]
        price = -duals[solved]
        order = np.argsort(-price, kind="stable")
        dearest = [self.cut_patterns[cut] for cut in order if price[cut] > 1e-9]
        distinct = _distinct(dearest)
        shape = len(distinct), len(self.reserve.requirements)
        return solution._replace(patterns=np.reshape(distinct, shape))

    def statistics(self) -> dict[str, int]:
        rows = super().statistics()
        return {
            "network_rows": rows["network_rows"] * self.stage.market.calls.count(),
            "generated_rows": rows["generated_rows"] + len(self.cut_rows),
            "cuts": len(self.cut_rows),
            "proof_nodes": self.proof_nodes,
        }


def _distinct(patterns: Iterable[Floats]) -> list[Floats]:
    """Each pattern once, where it first comes."""
    return list({pattern.tobytes(): pattern for pattern in patterns}.values())
