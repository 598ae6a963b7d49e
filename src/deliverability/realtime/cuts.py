"""From the duals of the real-time problem to an inequality on the day-ahead schedule.

Put any prices mu >= 0 on the flow limits (5d), and any prices lambda on the balances (5e). The
price at a site is then pi = lambda - mu @ PTDF. For every pattern I of the set and every
deliverable schedule, with its requirements l and suppliers s, weak duality gives

    sum_l I[l] * pi[l] * dr[l] - sum_s max(pi[s], 0) * r[s] <= mu @ margin
"""

from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints
from ..grid.arrays import GridArrays
from ..market import Calls, Sites


class Multipliers(NamedTuple):
    """A dual point of the real-time problem."""

    elements: Ints  # those with a price
    mu: Floats  # their prices
    pool_price: dict[int, float]  # lambda, by the number of a pool; 0 for the others
    area_price: Floats  # lambda, by area

    def pi(self, grid: GridArrays, sites: Sites, ptdf: Floats) -> Floats:
        """The overload that one more MW called at each site adds. `ptdf` is elements by sites."""
        pools, which = np.unique(sites.pools(grid), return_inverse=True)
        of_pool = np.array([self.pool_price.get(pool, 0.0) for pool in pools.tolist()])[which]
        of_area = self.area_price[grid.area[sites.node]]
        return of_pool + sites.sign * (of_area - self.mu @ ptdf)


class ReserveCut(NamedTuple):
    """`on_bought @ bought + on_held @ held <= mu @ margin[elements]`, in MW."""

    on_bought: Floats  # by requirement
    on_held: Floats  # by supplier; never positive
    elements: Ints
    mu: Floats
    pattern: Floats  # the I behind it


def deepest_cut(
    duals: Multipliers, at_suppliers: Floats, at_requirements: Floats, bought: Floats, calls: Calls
) -> ReserveCut:
    """The cut whose pattern does the most harm to `bought`, given pi at both kinds of site."""
    pattern = worst_pattern(at_requirements, bought, calls)
    on_held = -np.maximum(at_suppliers, 0)
    return ReserveCut(pattern * at_requirements, on_held, duals.elements, duals.mu, pattern)


def worst_pattern(pi: Floats, bought: Floats, calls: Calls) -> Floats:
    """The pattern with the largest sum_l I[l] * pi[l] * bought[l]."""
    # Calling a requirement that has bought nothing yet keeps the cut useful once it does buy.
    return calls.best(np.where(abs(pi) > 1e-9, pi, 0) * (bought + 1e-12))
