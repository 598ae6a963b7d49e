"""A bound on the overload over many patterns at once: the best affine response to them.

A *face* fixes some indicators at 0 or 1 and leaves the others free. On it, respond by

    x(I) = x_0 + sum over the free l of I[l] * x_l

The worst overload of the best such response bounds the face. It is exact once no indicator is
free. The LP is the dual of a relaxation of the search for the worst pattern, the one that the
reformulation-linearisation technique gives, and it needs no big M.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..common import Floats, Ints, check_dense, no_indices
from ..grid.arrays import worst_flows
from ..lp import FEASIBILITY, LP, Block, Expression, dot
from .recourse import Recourse

FREE = 0.5  # marks an indicator that a face does not fix
_ROWS_PER_ROUND = 5
# Countless responses are equally good, and the simplex wanders among them. A slight cost on
# distance halves its work. The bound is worked out from the response, so it holds all the same.
_COST_OF_DISTANCE = 1e-5


class FaceBound(NamedTuple):
    overload: float  # MW; no pattern of the face causes more
    harm: Floats  # by requirement: the overload that a full call adds, as the relaxation sees it
    doubt: Floats  # by requirement: how much of the bound rests on its being free


class Policy:
    """The LP for every face on which each service may call `budget` more requirements in full.

    Its *parts* are x_0, which answers the calls that are fixed on, and then each x_l. A part is
    split into its rise and its fall, which bounds the supply over the whole face.
    """

    def __init__(self, recourse: Recourse, budget: Ints | None) -> None:
        """`budget` is by service, and None on the cube."""
        self.recourse, self.budget = recourse, budget
        booking = recourse.booking
        self.call_count = len(booking.requirements)
        self.part_count = self.call_count + 1
        # The entries of a response that can be chosen: the suppliers, and then the links.
        self.movable = np.delete(np.arange(booking.flows.shape[1]), booking.call_columns)
        size = self.part_count * len(self.movable)
        check_dense(20 * self.part_count, len(self.movable), "The proof's LP", "Use fewer nodes.")
        lp = self.lp = LP(recourse.lp.deadline)
        distance = self._distances().ravel()
        self.rise = lp.add_variables(size, cost=_COST_OF_DISTANCE * distance)
        self.fall = lp.add_variables(size, cost=_COST_OF_DISTANCE * (distance + 1))
        self.on = lp.add_variables(self.call_count, upper=0)  # 1 where the face fixes a call on
        self.free = lp.add_variables(self.call_count, upper=0)  # 1 where it leaves it free
        self.t = lp.add_variables(1, cost=1)
        self.active = no_indices()  # the positions in `recourse.elements` that have rows
        lp.add(self._of_each_part(booking.balances) == 0)  # (5e)
        self._limit_supply()

    def _distances(self) -> Floats:
        """Parts by `movable`: the flow, summed over the elements, of 1 MW sent to the call."""
        booking = self.recourse.booking
        flows = (self.recourse.weights @ booking.flows).T
        to_calls = cdist(flows[booking.call_columns], flows[self.movable], "cityblock")
        return np.vstack([np.zeros(len(self.movable)), to_calls])

    def _of_each_part(self, matrix: Floats) -> Expression:
        """`matrix @ x` for every part x, numbered by part and then by the matrix's row."""
        rows, size = len(matrix), self.part_count * len(matrix)
        each_part = sparse.eye_array(self.part_count)
        by_part = sparse.kron(each_part, matrix[:, self.movable], format="coo")
        answers = dot(by_part, self.rise) - dot(by_part, self.fall)

        # The calls that are fixed on all go into x_0, and each free one into its own x_l.
        by_call = -matrix[:, self.recourse.booking.call_columns] * self.recourse.bought
        fixed_calls = dot(by_call, self.on).sum_by(np.arange(rows), size)
        free_calls = self.free.repeat(rows) * by_call.T.ravel()
        return answers + fixed_calls + free_calls.sum_by(np.arange(rows, size), size)

    def _limit_supply(self) -> None:
        """(7a) and (7b), over the whole face."""
        held = self.recourse.booking.held
        supply = np.arange(len(self.rise)).reshape(self.part_count, -1)[:, : len(held)]
        of_x_0, of_x_l = supply[0], supply[1:]
        fixed = self.rise[of_x_0] - self.fall[of_x_0]
        self.lp.add(fixed + self._most_of(self.rise[of_x_l], len(held)) <= held)
        self.lp.add(fixed - self._most_of(self.fall[of_x_l], len(held)) >= 0)

    def _most_of(self, amounts: Block, count: int) -> Expression:
        """The most that `sum_l I[l] * amounts[l]` reaches on the face, for `count` sums at once.

        No amount is negative, so on the cube that is their sum. Under a budget of k it is the sum
        of the k largest, which is the minimum over z of `k * z + sum_l max(amount - z, 0)`.
        """
        which = np.tile(np.arange(count), self.call_count)
        if self.budget is None:
            return amounts.sum_by(which, count)
        service = self.recourse.booking.requirements.service
        z = self.lp.add_variables(len(self.budget) * count)
        above = self.lp.add_variables(len(amounts))
        z_of_amount = z[service.repeat(count) * count + which]
        self.lp.add(above + z_of_amount >= amounts)
        k_times_z = z * self.budget.repeat(count)
        which_of_z = np.tile(np.arange(count), len(self.budget))
        return k_times_z.sum_by(which_of_z, count) + above.sum_by(which, count)

    def _limit_flows(self, new: Ints) -> None:
        """(5d) over the whole face, for some positions in `recourse.elements`."""
        recourse, lp, count = self.recourse, self.lp, len(new)
        fixed = lp.add_free_variables(count)  # at least the flow of x_0
        positive = lp.add_variables(self.call_count * count)  # at least that of each x_l, and 0
        flows = self._of_each_part(recourse.weights[new] @ recourse.booking.flows)
        lp.add(flows <= fixed.join(positive))
        overload = self.t.repeat(count) * recourse.soft[new]
        lp.add(fixed + self._most_of(positive, count) - overload <= recourse.margin[new])
        self.active = np.concatenate([self.active, new])

    def _excess(self, on: Floats, free: Floats) -> Floats:
        """By element: the worst overload of the last solution, worked out without the solver."""
        recourse, booking, lp = self.recourse, self.recourse.booking, self.lp
        response = np.zeros((booking.flows.shape[1], self.part_count))
        moved = lp.value(self.rise) - lp.value(self.fall)
        response[self.movable] = moved.reshape(self.part_count, -1).T
        response[booking.call_columns] = -np.c_[on, np.diag(free)] * recourse.bought[:, None]
        flows = booking.flows @ response
        room = booking.margin - booking.grid.weights @ flows[:, 0]
        if self.budget is None:
            return (worst_flows(booking.grid, flows[:, 1:], room) - room)[recourse.elements]
        loads = np.maximum(recourse.weights @ flows[:, 1:], 0)
        excess = -room[recourse.elements]
        for service, most in enumerate(self.budget):
            ranked = -np.sort(-loads[:, booking.requirements.service == service], axis=1)
            excess += ranked[:, :most].sum(axis=1)
        return excess

    def bound(self, face: Floats) -> FaceBound:
        """`face` has 0, 1 or FREE for each requirement. Rows are added as they are violated."""
        recourse, lp = self.recourse, self.lp
        on, free = (face == 1).astype(float), (face == FREE).astype(float)
        lp.bound(self.on, on, on)
        lp.bound(self.free, free, free)
        while True:
            lp.solve()
            excess = self._excess(on, free)
            missed = excess - lp.value(self.t) * recourse.soft
            missed[self.active] = 0
            if missed.max() <= FEASIBILITY:
                break
            self._limit_flows(recourse.worst_of(missed, _ROWS_PER_ROUND))
        # The reduced costs are dr * pi and dr * pi * I, in the variables of the relaxation.
        harm = lp.reduced_cost(self.on)
        doubt = np.where(face == FREE, lp.reduced_cost(self.free) - np.maximum(harm, 0), -np.inf)
        return FaceBound(float(excess.max()), harm, doubt)
