"""The stochastic formulation, (1)-(8), with every extreme scenario written out.

(1)-(5b) are in `first_stage.py`. This file adds (5c)-(7b), once for each scenario.
"""

import numpy as np

from ...common import Floats, InputError
from ...lp import DEVEX, Block, Expression, dot, time_left
from ...market import Groups, MarketArrays
from ..problem import Solution
from .base import ElementPrices, Method, Unconstrained, WarmStart
from .boxes import Boxes
from .sharing import relax_reserve_balance

MAX_ROWS = 1_000_000
MAX_ENTRIES = 20_000_000


class Stochastic(Method):
    """One copy of the grid for each pattern of calls. On a network, the copy is in angles."""

    name = "stochastic"
    warm_start = WarmStart.NOTHING
    fallbacks = (Unconstrained, Boxes)
    bounds_all = True
    uses_activations = True
    # Devex pricing is about twice as fast here as HiGHS's default, steepest edge.
    lp_options = {"presolve": "on"} | DEVEX

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        """Refuse a model that would not be solved in a working day."""
        grid, count = market.grid, len(market.reserve.requirements)
        scenarios = market.calls.count()
        limited = np.flatnonzero(np.isfinite(grid.ram))
        # The size of one scenario.
        entries = (grid.weights[limited] @ grid.physics.equations().flows).nnz
        rows = len(limited) + grid.state_size + len(market.reserve.suppliers)
        if count and (scenarios * rows > MAX_ROWS or scenarios * entries > MAX_ENTRIES):
            sizes = [f"2^{count}"] if market.calls.is_cube else []
            if scenarios < 1e15:
                sizes.append(f"{scenarios:,}")
            raise InputError(
                f"too many scenarios: {count} reserve requirements give "
                f"{' = '.join(sizes) or 'countless'}, past the limit of {MAX_ROWS:,} rows or "
                f"{MAX_ENTRIES:,} entries on this grid. "
                'method="exact" finds the same optimum without listing them.'
            )

    def build(self) -> None:
        grid = self.grid
        self.limited = np.flatnonzero(np.isfinite(grid.ram))  # the paper's K
        self.equations = grid.physics.equations()
        self.flow_matrix = (grid.weights[self.limited] @ self.equations.flows).tocoo()
        self.pools = Groups.pools(grid, self.reserve.suppliers, self.reserve.requirements)
        self.flow_rows: list[Block] = []
        self.cap_rows: list[Block] = []
        relax_reserve_balance(self.stage)

        self.day_ahead_flow = self.limit_flows(self.stage.state())  # (5d) without a call
        for indicator in self.stage.market.calls.patterns():
            time_left(self.lp.deadline)  # raises if there is none
            if indicator.any():
                self.add_scenario(indicator)

    def add_scenario(self, indicator: Floats) -> None:
        """One s of the paper's S. `indicator` is its I[l], by requirement."""
        pdr = self.activated_demand(indicator)  # (6)
        pr = self.activated_supply()  # (7a)
        self.limit_activated_supply(pr)  # (7b)
        nre = self.reserve_net_positions(pr, pdr)  # (5c)
        moves = self.lp.add_free_variables(len(self.grid.links))  # of the links' set points
        change = Expression.stack(nre, moves)  # of the state
        flow = self.limit_flows(self.stage.state() + change)  # (5d)
        self.balance_activation(pr, pdr, change)  # (5e)
        self.cap_reserve_flows(flow)

    def reserve_net_positions(self, pr: Block, pdr: Expression) -> Expression:
        """(5c): nre[n] = the sum of pr at n, less the sum of pdr at n. Downward counts negative."""
        suppliers, requirements = self.reserve.suppliers, self.reserve.requirements
        supplied = (pr * suppliers.sign).sum_by(suppliers.node, self.grid.node_count)
        called = (pdr * requirements.sign).sum_by(requirements.node, self.grid.node_count)
        return supplied - called

    def limit_flows(self, state: Expression) -> Expression:
        """(5d): sum_n PTDF[k,n] * (ne[n] + nre[n]) <= F[k]. Returns the flows.

        A PTDF is dense, so the same flows are written through the grid's sparse equations.
        """
        angles = self.lp.add_free_variables(self.equations.left.shape[0])
        self.lp.add(dot(self.equations.left, angles) == dot(self.equations.right, state))
        flow = dot(self.flow_matrix, angles)
        self.flow_rows.append(self.lp.add(flow <= self.monitor.ram[self.limited]))
        return flow

    def balance_activation(self, pr: Block, pdr: Expression, change: Expression) -> None:
        """(5e): sum_n nre[n] = 0, as energy balances already.

        It holds for each pool, and with the links' moves for each area that has a link.
        """
        pools = self.pools
        supplied = pr.sum_by(pools.supplier, len(pools))
        self.lp.add(supplied == pdr.sum_by(pools.requirement, len(pools)))
        self.lp.add(dot(self.grid.balance[self.grid.linked_areas], change) == 0)

    def activated_demand(self, indicator: Floats) -> Expression:
        """(6): pdr[l] = I[l] * dr[l]. The steps of a requirement share one indicator."""
        return indicator * self.stage.bought

    def activated_supply(self) -> Block:
        """(7a), and its part of (8): pr >= 0. The units of a supplier share one variable.

        We read (7a) as this inequality, since pr = 0 would let no call be answered.
        """
        return self.lp.add_variables(len(self.reserve.suppliers))

    def limit_activated_supply(self, pr: Block) -> None:
        """(7b): pr <= r, summed over the units of a supplier."""
        self.lp.add(pr <= self.stage.held)

    def cap_reserve_flows(self, flow: Expression) -> None:
        """Not in the paper: the case's cap on what a call adds to a flow."""
        if self.stage.market.reserve_cap is not None:
            cap = self.monitor.cap[self.limited]
            self.cap_rows.append(self.lp.add(flow - self.day_ahead_flow <= cap))

    def solve(self) -> Solution:
        self.stage.solve()
        return self.stage.solution(self.name)

    def element_prices(self) -> ElementPrices:
        """An element has a row in every scenario, and its price is the sum of theirs."""
        zero = np.zeros(len(self.limited))
        shadow = sum((-self.lp.dual(rows) for rows in self.flow_rows), zero).clip(0)
        cap = sum((-self.lp.dual(rows) for rows in self.cap_rows), zero).clip(0)
        priced = (shadow > 0) | (cap > 0)
        return ElementPrices(self.limited[priced], shadow[priced], cap[priced])

    def statistics(self) -> dict[str, int]:
        rows = super().statistics()["network_rows"] * self.stage.market.calls.count()
        return {"network_rows": rows, "generated_rows": rows}
