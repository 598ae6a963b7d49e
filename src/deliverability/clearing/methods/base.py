"""What a method is, and the two simplest. The auction knows methods only through `Method`.

To add one, subclass `Method`, give it a `name`, and list it in `__init__.py`. Its `build` adds rows
on `stage.held`, `stage.bought` and `monitor.room`. Its `solve` solves the stage and returns
`stage.solution(self.name)`. `Unconstrained` is the smallest example.
"""

from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ...common import Floats, Ints
from ...market import Groups, MarketArrays
from ..first_stage import FirstStage
from ..problem import Solution
from .sharing import hold_the_largest_call


class WarmStart(Enum):
    """What a method takes over from the work that was done before it."""

    BASIS = auto()  # the LP of energy alone, as it was solved
    ROWS = auto()  # a new LP, which monitors the elements that mattered so far
    NOTHING = auto()  # a new LP, which monitors no element


class ElementPrices(NamedTuple):
    """Every field has one entry for each element that may have a price."""

    elements: Ints
    shadow: Floats  # welfare per MW more of its capacity
    cap: Floats  # welfare per MW more of its reserve cap


class Host(Protocol):
    """What a running method may ask of the auction. A report within the gap ends the run."""

    best: Solution | None  # the best schedule so far that is proven deliverable

    def report_schedule(self, solution: Solution) -> None:
        """Hand in a schedule that is proven deliverable and meets the rules."""

    def report_bound(self, method: "Method", welfare: float) -> None:
        """Hand in a proven upper bound on the method's own optimum."""

    def attempt(self, kind: type["Method"], share: float = 1.0) -> None:
        """Run another method, for a share of the time that is left, and keep what it reports."""

    def tick(self) -> None:
        """Show that the run is alive."""


class Method:
    """A way to make reserve fit the grid. A subclass writes `build` and `solve`.

    A run may end at any solve, when its time is up. So a method reports each schedule and each
    bound to its host as soon as it has them.
    """

    name: ClassVar[str]
    deliverable: ClassVar[bool] = True  # whether every call on its optimum fits the grid
    warm_start: ClassVar[WarmStart] = WarmStart.BASIS
    # Quicker methods that run first under a time limit or a gap, for a schedule or a bound.
    fallbacks: ClassVar[tuple[type["Method"], ...]] = ()
    # Whether no deliverable schedule beats its optimum, so that its bounds hold for every method.
    bounds_all: ClassVar[bool] = False
    # Whether it uses the case's set of activations. If not, it covers the whole cube.
    uses_activations: ClassVar[bool] = False
    lp_options: ClassVar[dict[str, Any]] = {}  # for HiGHS, if the LP is new

    def __init__(self, stage: FirstStage, host: Host) -> None:
        self.stage, self.host = stage, host
        self.lp, self.grid, self.reserve = stage.lp, stage.grid, stage.reserve
        self.monitor = stage.monitor

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        """Raise InputError, before any work is done, if the market is past this method."""

    def build(self) -> None:
        """Add the method's own variables and rows to the first stage."""

    def solve(self) -> Solution:
        """The optimum. The LP's last duals must be its prices."""
        raise NotImplementedError

    def annotate(self, solution: Solution) -> Solution:
        """Add what the method has learnt to the schedule that is returned, whoever found it."""
        return solution

    def supplier_prices(self) -> Floats:
        """By supplier, per MW."""
        return self.lp.dual(self.stage.supplier_rows)

    def element_prices(self) -> ElementPrices:
        """From the monitor's rows. A method that writes its own flow limits overrides this."""
        shadow = np.maximum(-self.lp.dual(self.monitor.rows), 0)
        cap = np.maximum(-self.lp.reduced_cost(self.monitor.room), 0)
        return ElementPrices(self.monitor.elements, shadow, cap)

    def statistics(self) -> dict[str, int]:
        """The network rows that the model has when it is written out, and those that were made."""
        limited = int(np.isfinite(self.grid.ram).sum())
        return {"network_rows": limited, "generated_rows": len(self.monitor)}


class Unconstrained(Method):
    """Reserve ignores the grid. That is not deliverable, and it bounds every other method."""

    name = "unconstrained"
    deliverable = False
    bounds_all = True
    uses_activations = True

    def build(self) -> None:
        if not self.stage.market.calls.is_cube:  # on the cube, (5a) says it already
            suppliers, requirements = self.reserve.suppliers, self.reserve.requirements
            hold_the_largest_call(self.stage, Groups.of(suppliers.service, requirements.service))

    def solve(self) -> Solution:
        self.stage.solve_within_the_grid()
        return self.stage.solution(self.name, flows=_no_flows(self))


class EnergyAlone(Method):
    """The DC OPF. It buys no reserve, so it is deliverable: the fallback of every method."""

    name = "energy alone"

    def solve(self, refine: bool = True) -> Solution:
        self.stage.bids.set_open(False)
        try:
            self.stage.solve_within_the_grid(refine)
            return self.stage.solution(self.name, flows=_no_flows(self))
        finally:
            self.stage.bids.set_open(True)


def _no_flows(method: Method) -> Floats:
    """`Solution.flows` with no columns: nothing of the grid is set aside for reserve."""
    return np.zeros((method.grid.weights.shape[1], 0))
