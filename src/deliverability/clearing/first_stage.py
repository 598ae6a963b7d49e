"""The day-ahead market that every method shares: (1)-(5b), which are (IB1)-(IB5b) as well."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common import Floats, Ints, SolverError
from ..lp import LP, PROOF_TOLERANCE, Block, Expression
from ..market import UNLIMITED
from ..realtime.booking import Booking
from .monitor import Monitor
from .problem import Energy, Problem, Solution
from .rules.rows import RuleRows
from .steps import Steps, TableSteps, add_chords, add_kinks


class Runaway(Exception):
    """Some variables reach `UNLIMITED`, the LP's stand-in for infinity."""

    def __init__(self, which: Ints) -> None:
        self.which = which  # positions among the units and the links


class FirstStage:
    """The paper's variables, as an LP that minimises minus welfare.

    p:           by unit, its whole output, which is the paper's P0 + p
    set_points:  by link, the MW that it carries; the paper has no links
    r, dr:       by offer and by bid, or by bundle of them on a long curve
    held:        by supplier, the sum of its r
    bought:      by requirement, the sum of its dr

    A method adds its own constraints on `held`, `bought` and `monitor.room`. The duals of the
    rows that define those three are then the prices, whatever the method.
    """

    def __init__(self, problem: Problem, deadline: float, **options: Any) -> None:
        self.problem, self.market = problem, problem.market
        self.grid, self.reserve = self.market.grid, self.market.reserve
        self.lp = LP(deadline, **options)

        self.maximise_welfare()  # (1), with (4) and (8) as the variables' bounds
        self.limit_upward_reserve()  # (2)
        self.limit_downward_reserve()  # (3)
        self.sum_steps()
        self.balance_reserve()  # (5a)
        self.ne = self.net_positions()  # (5b)
        self.balance_energy()  # (5e) without a call, (IB6)

        self.monitor = Monitor(self.lp, problem, self.state())
        self.rules: RuleRows | None = None
        if problem.rules is not None:
            self.rules = RuleRows(self.lp, problem.rules, self._quantities())
        self._may_run_away = self.p.join(self.set_points)

    # The equations.

    def maximise_welfare(self) -> None:
        """(1), (IB1): max sum_l VR[l] dr[l] - sum_g C[g] p[g], less what offers and links cost.

        It makes the variables, and so also gives them their bounds: (8), (IB7). Take the paper's
        P0 to be the least output Q-, and its p >= 0 is our p >= Q-.
        """
        lp, units, links = self.lp, self.market.units, self.grid.links
        self.curves: list[Steps] = []
        if (fixed := self.problem.fixed) is None:
            low = units.p_min.clip(min=-UNLIMITED)
            high = units.p_max.clip(max=UNLIMITED)
            self.p = lp.add_variables(len(units), cost=units.costs.slope, lower=low, upper=high)
            self.set_points = lp.add_variables(
                len(links), cost=links.cost, lower=-UNLIMITED, upper=UNLIMITED
            )
            add_kinks(lp, self.p, units.costs.kinks)
            self.curves += add_chords(lp, self.p, units.costs.chords)
        else:
            self.p = lp.add_variables(len(units), lower=fixed.dispatch, upper=fixed.dispatch)
            points = fixed.set_points
            self.set_points = lp.add_variables(len(links), lower=points, upper=points)
        self.offers, self.bids = self.limit_steps()
        self.curves += [self.offers, self.bids]

    def limit_steps(self) -> tuple[TableSteps, TableSteps]:
        """(4), (IB4): 0 <= dr[l] <= QR[l] for each bid, and the same for r and each offer."""
        offers, bids = self.reserve.offers, self.reserve.bids
        seller = offers.service * len(self.p) + offers.unit  # one number for each such pair
        r = TableSteps(self.lp, seller, offers.quantity, offers.cost)
        dr = TableSteps(self.lp, bids.requirement, bids.quantity, -bids.value)
        return r, dr

    @property
    def r(self) -> Block:
        return self.offers.variables

    @property
    def dr(self) -> Block:
        return self.bids.variables

    def _reserve_of_units(self, sign: float) -> tuple[Ints, Expression]:
        """The units that offer in one direction, and the sum of r for each."""
        offers, rows = self.reserve.offers, self.offers.rows
        in_direction = self.reserve.sign[offers.service[rows]] == sign
        units, position = np.unique(offers.unit[rows[in_direction]], return_inverse=True)
        return units, self.r[in_direction].sum_by(position, len(units))

    def limit_upward_reserve(self) -> None:
        """(2), (IB2): p[g] + r_up[g] <= Q+[g]."""
        g, r_up = self._reserve_of_units(+1)
        p_max = self.market.units.p_max
        if self.problem.fixed is not None:  # which may miss its limits by rounding
            p_max = np.maximum(p_max, self.problem.fixed.dispatch)
        self.lp.add(self.p[g] + r_up <= p_max[g])

    def limit_downward_reserve(self) -> None:
        """(3), (IB3): p[g] - r_down[g] >= Q-[g].

        The paper has no r_down. For a unit that offers none, (3) is just the lower bound of p.
        """
        g, r_down = self._reserve_of_units(-1)
        p_min = self.market.units.p_min
        if self.problem.fixed is not None:
            p_min = np.minimum(p_min, self.problem.fixed.dispatch)
        self.lp.add(self.p[g] - r_down >= p_min[g])

    def sum_steps(self) -> None:
        """Define `held` and `bought`. The duals are the suppliers' and the buyers' prices."""
        lp, reserve = self.lp, self.reserve
        supplier = reserve.offers.supplier[self.offers.rows]
        requirement = reserve.bids.requirement[self.bids.rows]
        self.held = lp.add_free_variables(len(reserve.suppliers))
        self.bought = lp.add_free_variables(len(reserve.requirements))
        self.supplier_rows = lp.add(self.r.sum_by(supplier, len(self.held)) == self.held)
        self.buyer_rows = lp.add(self.bought == self.dr.sum_by(requirement, len(self.bought)))

    def balance_reserve(self) -> None:
        """(5a), (IB5a): sum_g r[g] = sum_l dr[l], for each service. `sharing.py` relaxes it."""
        reserve, services = self.reserve, len(self.reserve.sign)
        held = self.held.sum_by(reserve.suppliers.service, services)
        bought = self.bought.sum_by(reserve.requirements.service, services)
        self.reserve_balance = self.lp.add(held == bought)

    def net_positions(self) -> Expression:
        """(5b), (IB5b): ne[n] = the sum of p[g] at n, + P[n] - D[n]."""
        generation = self.p.sum_by(self.market.units.node, self.grid.node_count)
        return generation - self.market.withdrawal

    def balance_energy(self) -> None:
        """(IB6), and (5e) without a call: sum_n ne[n] = what links export, in each area.

        Reserve drops out of (IB6), as its net positions sum to zero by (IB5a).
        """
        area, links, count = self.grid.area, self.grid.links, self.grid.area_count
        sent = self.set_points.sum_by(area[links.tail], count)
        received = self.set_points.sum_by(area[links.head], count)
        rounding = np.zeros(count)
        if self.problem.fixed is not None:  # which may miss the balance by rounding
            rounding = self.grid.balance @ self.market.state(*self.problem.fixed)
        self.energy_balance = self.lp.add(self.ne.sum_by(area, count) == sent - received + rounding)

    def state(self) -> Expression:
        """The net positions, followed by the links' set points."""
        return Expression.stack(self.ne, self.set_points)

    def _quantities(self) -> Expression:
        """What a user's rules may refer to, in the order of `Rules`."""
        reserve, services = self.reserve, len(self.reserve.sign)
        offer = self.offers.rows
        seller = reserve.offers.unit[offer] * services + reserve.offers.service[offer]
        asked = reserve.requirements[reserve.bids.requirement[self.bids.rows]]
        buyer = asked.node * services + asked.service
        by_unit = self.r.sum_by(seller, len(self.p) * services)
        by_node = self.dr.sum_by(buyer, self.grid.node_count * services)
        return Expression.stack(self.p, self.set_points, by_unit, by_node)

    # Solving.

    def ignore_costs(self) -> None:
        """Look for any energy schedule at all: no costs, and no reserve."""
        self.bids.set_open(False)
        self.lp.set_costs(Block(np.arange(self.lp.column_count)), 0)
        self.curves = []

    def solve(self, refine: bool = True, add_columns: Callable[[], bool] = lambda: False) -> None:
        """Solve the LP with the rows that it has, and set `energy` and `margin`.

        Without `refine`, bundles of steps stay as they are, and `welfare` is no bound. A method
        that starts without some of its columns gives `add_columns`, in case a rule needs them.
        """
        while True:
            if self.rules is None:
                self.lp.solve()
            else:
                self.rules.solve(add_columns)
            if not ((refine and self.refine_curves()) or self._free_ties()):
                break
        self.energy = Energy(self.lp.value(self.p), self.lp.value(self.set_points))
        self.margin = self.monitor.margin(self.market.state(*self.energy))

    def is_coarse(self) -> bool:
        """Whether a bundle of steps lies across its price in the last solution."""
        return any(len(steps.straddling()) for steps in self.curves)

    def refine_curves(self) -> bool:
        """Split the bundles that lie across their price. Returns whether there were any."""
        coarse = [steps.straddling() for steps in self.curves]
        for steps, which in zip(self.curves, coarse, strict=True):
            steps.split(which)
        return any(map(len, coarse))

    def _runaways(self) -> Ints:
        """The positions in `_may_run_away` of the variables that reach `UNLIMITED`."""
        size = abs(self.lp.value(self._may_run_away))
        return np.flatnonzero(size >= UNLIMITED * (1 - 1e-9))

    def _free_ties(self) -> bool:
        """Lift `UNLIMITED` from variables that rest on it for no gain. Returns whether any did."""
        runaways = self._runaways()
        return len(runaways) > 0 and self.lp.release(self._may_run_away[runaways], UNLIMITED)

    def solve_within_the_grid(self, refine: bool = True) -> None:
        """Solve until the energy schedule overloads nothing. `refine` is as for `solve`."""
        self.solve(refine=False)
        # Each new row moves the prices, so curves are refined only once no row is missing.
        while len(self.monitor.add_violated(-self.margin)) or (refine and self.refine_curves()):
            self.solve(refine=False)

    # Reading the last solution.

    @property
    def welfare(self) -> float:
        """Per hour, with the costs that the LP leaves out."""
        units = self.market.units
        if self.problem.fixed is not None:
            return -self.lp.objective - self.market.energy_cost(*self.problem.fixed)
        return -self.lp.objective - units.costs.at_anchors(units.p_min)

    def solution(self, origin: str, need: Floats | float = 0.0, **more: Any) -> Solution:
        """The last solution, once it is checked outside the solver against grid and rules.

        origin: the method's name. need: by element, the MW that reserve takes of its margin.
        more: the optional fields of `Solution`.
        """
        excess = (need - self.margin).max(initial=0)
        if excess > PROOF_TOLERANCE:
            raise SolverError(f"HiGHS returned a schedule that overloads by {excess:.3g} MW")
        runaways = self._runaways()
        if len(runaways):
            raise Runaway(runaways)
        solution = Solution(
            origin=origin,
            welfare=self.welfare,
            energy=self.energy,
            r=self.offers.taken(),
            dr=self.bids.taken(),
            variables=np.zeros(0) if self.rules is None else self.rules.values(),
            margin=self.margin,
            **more,
        )
        if self.rules is not None:
            self.rules.check(solution.quantities(self.market))
        return solution

    def booking(self) -> tuple[Booking, Ints]:
        """The reserve of the last solution, and the requirements that it buys anything for."""
        held, bought = self.lp.value(self.held), self.lp.value(self.bought)
        return Booking.of_totals(self.market, held, bought, self.margin)
