"""Row and column generation: how boxes and affine are solved.

Written out, either LP has a variable for every pair of a supplier and a requirement, and a row
for every element. Few of them matter. So the LP starts with none, and each round

1. solves it,
2. adds the pairs whose reduced cost is negative, and
3. adds the elements that the solution overloads.

When a round adds nothing, the solution is optimal for the LP written out.
"""

from typing import Any

import numpy as np

from ...common import Floats, Ints
from ...grid.arrays import worst_flows
from ...lp import FEASIBILITY, NOTHING
from ..first_stage import FirstStage
from ..problem import Solution
from .base import Host, Method

_PAIRS_PER_ROUND = 300  # if there are few requirements
_PAIRS_PER_REQUIREMENT = 4  # if there are many


class Generated(Method):
    """A method that fixes the response in advance, as *parts* that are called independently.

    A part is a trade for boxes, and the whole answer to one requirement for affine.
    """

    def __init__(self, stage: FirstStage, host: Host) -> None:
        super().__init__(stage, host)
        self.rng = np.random.default_rng(0)  # to break ties
        self.premium: Floats | float = 0.0  # by supplier; see `idle_premium`
        # Let HiGHS choose: the primal simplex if only columns were added, else the dual.
        self.lp.set_options({"simplex_strategy": 0})

    def solve(self) -> Solution:
        stage = self.stage
        refine = False
        while True:
            self.add_rows()
            stage.solve(refine=refine, add_columns=self.add_columns)  # step 1
            coarse = stage.is_coarse()
            flows = self.line_flows()
            need = worst_flows(self.grid, flows, stage.margin)

            added_columns = self.add_columns()  # step 2
            if not (added_columns or coarse):  # with only rows missing, the LP is a relaxation
                self.host.report_bound(self, stage.welfare)

            loose_rows = self.has_loose_rows()
            overloaded = self.monitor.add_violated(need - stage.margin)  # step 3
            missing_rows = loose_rows or len(overloaded) > 0
            # New rows move the prices, so curves are refined only once no row is missing.
            refine = not missing_rows and stage.refine_curves()
            if missing_rows or refine:
                continue

            solution = stage.solution(self.name, need, flows=flows, **self.response())
            if not added_columns:
                return solution
            self.host.report_schedule(solution)  # deliverable, though new columns may beat it

    def supplier_prices(self) -> Floats:
        return super().supplier_prices() + self.premium

    def add_rows(self) -> None:
        """Write the method's rows for the elements that are newly monitored."""
        raise NotImplementedError

    def add_columns(self) -> bool:
        """Add the pairs whose reduced cost is negative. Returns whether there were any."""
        raise NotImplementedError

    def has_loose_rows(self) -> bool:
        """Whether the rows of a monitored element still let too much through."""
        return False

    def line_flows(self) -> Floats:
        """Lines by parts: the MW that each part of the last solution adds when called in full.

        It runs before `add_columns` makes variables that have no value yet. So it also keeps what
        `has_loose_rows` and `response` need to know of the solution.
        """
        raise NotImplementedError

    def response(self) -> dict[str, Any]:
        """The fields of a `Solution` that describe those parts."""
        raise NotImplementedError

    def idle_premium(self) -> Floats:
        """By supplier: if it sells nothing, how far its price could rise before an offer pays.

        The LP may book a full unit's opportunity cost on its bound instead of on (2), and then
        prices its reserve too low. The raised prices are optimal duals too, and with them far
        fewer pairs look worth adding. A rule's price is part of an offer's reduced cost, so this
        holds with rules as well.
        """
        stage, offers, rows = self.stage, self.reserve.offers, self.stage.offers.rows
        loss = stage.offers.first_step_loss()
        if stage.problem.fixed is None:
            sign = self.reserve.sign[offers.service[rows]]
            on_bound = self.lp.reduced_cost(stage.p)[offers.unit[rows]]
            loss += np.maximum(-sign * on_bound, 0)
        premium = np.where(self.lp.value(stage.held) > NOTHING, 0.0, np.inf)
        np.minimum.at(premium, offers.supplier[rows], loss)
        return premium.clip(0)

    def best_pairs(self, reduced_cost: Floats) -> tuple[Ints, Ints]:
        """For each requirement (a column), the few suppliers (rows) that would gain the most."""
        gains = reduced_cost < -FEASIBILITY
        columns = np.flatnonzero(gains.any(axis=0))
        if not len(columns):
            return columns, columns
        score = np.where(gains[:, columns], reduced_cost[:, columns], np.inf)
        # Free reserve leaves many ties, and requirements must not all pick the same supplier.
        score += 1e-6 * self.rng.random(score.shape)
        wanted = max(_PAIRS_PER_REQUIREMENT, _PAIRS_PER_ROUND // len(columns))
        count = min(wanted, len(score))
        best = np.argpartition(score, count - 1, axis=0)[:count]
        rank, column = np.nonzero(gains[best, columns])
        return best[rank, column], columns[column]
