"""The driver: it runs a method, and keeps the best schedule and bound in case the run stops."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..common import Ints, SolverError
from .first_stage import FirstStage
from .methods.base import EnergyAlone, Method, WarmStart
from .problem import Problem, Solution
from .rules.rows import RulesOutOfReach, RuleTooWide

_GRACE = 1.0  # seconds that energy alone gets under any limit, as nothing less can be returned
_NEARLY_FULL = 0.2  # an element is that if energy leaves less than this share of it
DELAY = 5.0  # seconds before any progress is shown
_INTERVAL = 0.5  # seconds between its updates


class _CloseEnough(Exception):
    """The best schedule is within the gap of the bound."""


class Outcome(NamedTuple):
    """How a clearing ended, in array form."""

    kind: type[Method]  # the method that was asked for
    solution: Solution
    status: str  # "optimal", "within_gap", "time_limit" or "numerical_trouble"
    bound: float  # on the optimal welfare of that method
    # Its instance, whose LP holds the prices if the status is "optimal". If the run ended before
    # the method began, this is energy alone.
    method: Method
    stats: dict[str, Any]
    trouble: str = ""  # what the solver said

    @property
    def tight(self) -> Ints:
        """The monitored elements that are nearly full, and so worth watching in the next hour."""
        elements, ram = self.method.monitor.elements, self.method.monitor.ram
        return elements[self.solution.margin[elements] < _NEARLY_FULL * ram[elements]]


class Auction:
    """One clearing. It is the `Host` of every method that it runs."""

    def __init__(
        self,
        problem: Problem,
        kind: type[Method],
        deadline: float = np.inf,
        gap: float | None = None,
        progress: bool = False,
    ) -> None:
        self.problem, self.kind, self.deadline, self.gap = problem, kind, deadline, gap
        self.start = time.monotonic()
        self.best: Solution | None = None
        self.bound = np.inf
        self.stages: list[FirstStage] = []
        self.attempted: set[type[Method]] = set()
        self.progress = Progress(kind.name, progress)

    def run(self) -> Outcome:
        """Raises TimeoutError or SolverError only if there is no deliverable schedule to return."""
        # Reserve moves the prices, so chords that were refined for energy alone would be wasted.
        has_chords = len(self.problem.market.units.costs.chords.unit) > 0
        refine = self._may_stop_early() or not has_chords
        self.method: Method = self._clear_energy_alone(refine)
        try:
            solution = self._run_method()
            return self._outcome(solution, "optimal", solution.welfare)
        except _CloseEnough:
            return self._stopped("within_gap")
        except TimeoutError:
            if self.best is None:
                raise TimeoutError("no schedule that meets the rules was found in time") from None
            return self._stopped("time_limit")
        except SolverError as error:
            self.gap = None  # or a fallback could raise _CloseEnough, which nothing catches here
            if not refine:
                self._clear_energy_alone(refine=True)
            self._run_fallbacks()
            if self.best is None:
                raise
            return self._stopped("numerical_trouble", str(error))
        finally:
            self.progress.close()

    def _may_stop_early(self) -> bool:
        return bool(np.isfinite(self.deadline) or self.gap)

    def _clear_energy_alone(self, refine: bool) -> Method:
        """Get a first schedule and a first bound, and an LP from which a method can go on.

        Without `refine`, the welfare is not exact, so only the LP is kept.
        """
        stage = self._new_stage(EnergyAlone, max(self.deadline, self.start + _GRACE))
        energy = EnergyAlone(stage, self)
        try:
            solution = energy.solve(refine)
        except TimeoutError:
            raise TimeoutError("not even energy alone cleared in time") from None
        except (RulesOutOfReach, RuleTooWide):  # a rule may ask for reserve
            return energy
        if not refine:
            return energy
        self.report_schedule(solution)
        if self.problem.rules is None:
            # At best, every bid is met for nothing, and every offer that pays is taken.
            reserve = self.problem.market.reserve
            paid = -reserve.offers.cost.min(initial=0)
            gains = (reserve.bids.value + paid).clip(0) @ reserve.bids.quantity
            self.bound = min(self.bound, solution.welfare + gains)
        return energy

    def _run_method(self) -> Solution:
        if self._may_stop_early():
            self._run_fallbacks()
        if self.kind.warm_start is WarmStart.BASIS:
            stage = self.stages[0]  # that of energy alone
            stage.lp.deadline = self.deadline
        else:
            stage = self._new_stage(self.kind, self.deadline)
        self.method = self.kind(stage, self)
        self.method.build()
        return self.method.solve()

    def _run_fallbacks(self) -> None:
        for kind in self.kind.fallbacks:
            self.attempt(kind)

    def _new_stage(self, kind: type[Method], deadline: float) -> FirstStage:
        stage = FirstStage(self.problem, deadline, **kind.lp_options)
        if kind.warm_start is not WarmStart.NOTHING:
            known = [earlier.monitor.elements for earlier in self.stages]
            elements = np.concatenate([stage.grid.link_elements, self.problem.watch, *known])
            stage.monitor.add(elements)
        self.stages.append(stage)
        return stage

    def attempt(self, kind: type[Method], share: float = 1.0) -> None:
        now = time.monotonic()
        if now >= self.deadline or kind in self.attempted:
            return
        self.attempted.add(kind)
        deadline = now + share * (self.deadline - now)
        # That this one fails, or cannot meet the rules, says nothing about the one asked for.
        with suppress(TimeoutError, SolverError, RulesOutOfReach, RuleTooWide):
            method = kind(self._new_stage(kind, deadline), self)
            method.build()
            solution = method.solve()
            self.report_bound(method, solution.welfare)
            if kind.deliverable:
                self.report_schedule(solution)

    def report_schedule(self, solution: Solution) -> None:
        if self.best is None or solution.welfare > self.best.welfare:
            self.best = solution
        self._check_gap()

    def report_bound(self, method: Method, welfare: float) -> None:
        if method.bounds_all or isinstance(method, self.kind):
            self.bound = min(self.bound, welfare)
        self._check_gap()

    def tick(self) -> None:
        self.progress.show(self.bound, self.best.welfare if self.best else None)

    def _check_gap(self) -> None:
        self.tick()
        if self.gap and self.best and self.bound - self.best.welfare <= self.gap:
            raise _CloseEnough

    def _stopped(self, status: str, trouble: str = "") -> Outcome:
        assert self.best is not None
        return self._outcome(self.best, status, max(self.bound, self.best.welfare), trouble)

    def _outcome(self, solution: Solution, status: str, bound: float, trouble: str = "") -> Outcome:
        stats = {
            "seconds": time.monotonic() - self.start,
            "iterations": sum(stage.lp.iterations for stage in self.stages),
            "rounds": sum(stage.lp.solves for stage in self.stages),
            **self.method.statistics(),
        }
        solution = self.method.annotate(solution)
        return Outcome(self.kind, solution, status, bound, self.method, stats, trouble)


class Progress:
    """A line that shows how a long clearing is getting on."""

    def __init__(self, name: str, enabled: bool) -> None:
        self._name, self._start = name, time.monotonic()
        self._due = self._start + DELAY if enabled else np.inf
        self._line: Any = None

    def show(self, bound: float, best: float | None) -> None:
        """The time so far, the bound, and the welfare of the best deliverable schedule."""
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + _INTERVAL
        found = "none yet" if best is None else f"{best:,.2f}, gap {bound - best:,.2f}"
        text = f"{self._name}: {now - self._start:.0f} s, bound {bound:,.2f}, best {found}"
        if self._line is None:
            from tqdm import tqdm

            self._line = tqdm(bar_format="{desc}")
        self._line.set_description_str(text)

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
