"""What one clearing is asked, and what a method answers, in array form."""

from typing import Any, NamedTuple

import numpy as np

from ..common import Floats, Ints, no_indices, sum_by
from ..grid.arrays import Moves
from ..market import MarketArrays


class Energy(NamedTuple):
    """An energy schedule, in MW."""

    dispatch: Floats  # by unit
    set_points: Floats  # by link


class Rules(NamedTuple):
    """A user's linear rules: `matrix @ quantities + constant` is >= 0, <= 0 or == 0.

    The quantities are the dispatch, the set points, the reserve by unit and service, the accepted
    reserve by node and service, and last the user's own variables.
    """

    names: tuple[Any, ...]
    matrix: Any  # sparse, rules by quantities
    constant: Floats  # by rule
    sense: Ints  # by rule: +1 for >=, -1 for <=, and 0 for ==
    variables: tuple[Any, ...]  # their names
    low: Floats  # by variable
    high: Floats  # by variable
    cost: Floats  # by variable


class Problem(NamedTuple):
    """What one clearing is asked."""

    market: MarketArrays
    fixed: Energy | None = None  # if energy is already cleared
    rules: Rules | None = None
    watch: Ints = no_indices()  # elements to monitor from the start


class Trades(NamedTuple):
    """A box. Every field has one entry for each trade."""

    moves: Moves
    service: Ints
    capacity: Floats  # MW


class Shares(NamedTuple):
    """An affine response. Every field has one entry for each source of a requirement."""

    requirement: Ints
    node: Ints  # the supplier's, or -1 if the source is a link
    link: Ints  # or -1 if the source is a supplier
    share: Floats  # MW per MW called


class Solution(NamedTuple):
    """A point of the first stage, with what its method has to say about it."""

    origin: str  # the method's name
    welfare: float  # per hour
    energy: Energy
    r: Floats  # by offer, MW
    dr: Floats  # by bid, MW
    variables: Floats  # the user's own
    margin: Floats  # by element: the MW that energy, and any cap, leave to reserve
    # Lines by parts that are called independently, in MW, if the response is fixed in advance.
    flows: Floats | None = None
    trades: Trades | None = None
    shares: Shares | None = None
    patterns: Floats | None = None  # those behind the cuts that bind, each by requirement

    def totals(self, market: MarketArrays) -> tuple[Floats, Floats]:
        """The MW that each supplier holds, and that each requirement has bought."""
        reserve = market.reserve
        held = sum_by(reserve.offers.supplier, self.r, len(reserve.suppliers))
        bought = sum_by(reserve.bids.requirement, self.dr, len(reserve.requirements))
        return held, bought

    def reserve(self, market: MarketArrays) -> Floats:
        """Units by services, in MW."""
        offers = market.reserve.offers
        units, services = len(market.units), len(market.reserve.sign)
        cell = offers.unit * services + offers.service
        return sum_by(cell, self.r, units * services).reshape(units, services)

    def accepted(self, market: MarketArrays) -> Floats:
        """All nodes by services, in MW."""
        requirements = market.reserve.requirements
        accepted = np.zeros((market.grid.node_count, len(market.reserve.sign)))
        accepted[requirements.node, requirements.service] = self.totals(market)[1]
        return accepted

    def quantities(self, market: MarketArrays) -> Floats:
        """The quantities of `Rules`. A unit that strays past a limit counts as on it."""
        dispatch = self.energy.dispatch.clip(market.units.p_min, market.units.p_max)
        tables = self.reserve(market).ravel(), self.accepted(market).ravel()
        return np.concatenate([dispatch, self.energy.set_points, *tables, self.variables])
