"""Proving that no activation overloads the grid, or finding those that do.

Few patterns are enumerated. Beyond that, the worst overload is a mixed-integer program over the
indicators, which is solved by branch and bound, with the bounds of `policy.py`.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from ..common import Floats, Ints
from ..lp import PROOF_TOLERANCE
from ..market import AtMost, Calls
from .policy import FREE, Policy
from .recourse import Finding, Recourse
from .search import climb

ENUMERATE_UP_TO = 8  # indicators of the cube
MOST_PATTERNS = 6000  # of `at_most`, whose bounds are dearer and weaker than the cube's


def is_enumerated(calls: Calls) -> bool:
    """Whether the proof tries every pattern, as it does for a list, instead of branching."""
    if not isinstance(calls, AtMost):
        return True
    if calls.is_cube:
        return len(calls.service) <= ENUMERATE_UP_TO
    return calls.count() <= MOST_PATTERNS


@dataclass(order=True)
class _Node:
    """A face that waits. The highest bound comes first, and of equal ones the newest."""

    minus_bound: float
    minus_number: int  # nodes are numbered as they are made
    face: Floats = field(compare=False)


class Proof:
    """The search for the worst overload, carried to its end. `bound` is always valid."""

    def __init__(self, recourse: Recourse, on_node: Callable[[], None] = lambda: None) -> None:
        self.recourse, self.calls, self.on_node = recourse, recourse.booking.calls, on_node
        self.worst = 0.0  # the largest overload that an activation is known to cause
        self.bound = np.inf
        self.nodes = 0
        self.enumerated = is_enumerated(self.calls)
        self._policies: dict[bytes, Policy] = {}

    def run(self) -> Iterator[Finding]:
        """Yield each overload that is found. When this ends, `worst` is proven the largest."""
        if len(self.recourse.elements):
            for finding in self._enumerate() if self.enumerated else self._branch():
                if finding.overload > PROOF_TOLERANCE:
                    self.worst = max(self.worst, finding.overload)
                    yield finding
        self.bound = self.worst

    def _solve(self, pattern: Floats) -> Iterator[Finding]:
        overload = self.recourse.solve(pattern)
        if overload > PROOF_TOLERANCE:
            yield Finding(overload, self.recourse.multipliers())

    def _enumerate(self) -> Iterator[Finding]:
        for pattern in self.calls.patterns():
            self.nodes += 1
            self.on_node()
            yield from self._solve(pattern)

    def _branch(self) -> Iterator[Finding]:
        numbers = count()
        seen: set[bytes] = set()
        queue = [_Node(-np.inf, 0, np.full(len(self.recourse.bought), FREE))]
        while queue and -queue[0].minus_bound > self.worst + PROOF_TOLERANCE:
            node = heapq.heappop(queue)
            self.bound = -node.minus_bound
            self.nodes += 1
            self.on_node()
            face = node.face
            if not (face == FREE).any():
                yield from self._solve(face)
                continue
            found = self._policy(face).bound(face)
            if found.overload <= self.worst + PROOF_TOLERANCE:
                continue
            # Look for a real overload, from the pattern of this face that seems to harm most.
            fixed_gain = np.where(face == 1, np.inf, -1.0)
            start = self.calls.best(np.where(face == FREE, found.harm, fixed_gain))
            yield from climb(self.recourse, [start], seen)
            bound = min(found.overload, self.bound)
            for child in self._children(face, int(np.argmax(found.doubt))):
                heapq.heappush(queue, _Node(-bound, -next(numbers), child))

    def _budget(self, face: Floats) -> Ints | None:
        """By service: how many more requirements may be called in full. The cube has no limit."""
        assert isinstance(self.calls, AtMost)
        if self.calls.is_cube:
            return None
        on = np.bincount(self.calls.service, face == 1)
        return (self.calls.most - on).astype(np.intp)

    def _policy(self, face: Floats) -> Policy:
        budget = self._budget(face)
        key = b"" if budget is None else budget.tobytes()
        if key not in self._policies:
            self._policies[key] = Policy(self.recourse, budget)
        return self._policies[key]

    def _children(self, face: Floats, requirement: int) -> Iterator[Floats]:
        """The face with one requirement off, and on. A spent budget turns off the rest."""
        for value in (0.0, 1.0):
            child = face.copy()
            child[requirement] = value
            if (budget := self._budget(child)) is not None:
                spent = budget[self.recourse.booking.requirements.service] == 0
                child[spent & (child == FREE)] = 0
            yield child
