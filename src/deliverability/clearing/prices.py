"""From a method's last duals to prices and income, in array form."""

from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, sum_by
from ..grid.arrays import worst_flows
from ..market import MarketArrays
from ..realtime.booking import Booking
from .methods.base import ElementPrices, Method
from .problem import Solution


class Prices(NamedTuple):
    energy: Floats | None  # by node, per MWh; None if energy was fixed
    supplier: Floats  # by supplier, per MW
    buyer: Floats  # by requirement, per MW
    elements: ElementPrices
    rules: Floats | None  # by rule


def prices_of(method: Method) -> Prices:
    stage, lp = method.stage, method.lp
    elements = method.element_prices()
    return Prices(  # adding 0.0 turns the solver's -0.0 into 0.0
        energy=_energy_prices(method, elements) if stage.problem.fixed is None else None,
        supplier=method.supplier_prices() + 0.0,
        buyer=lp.dual(stage.buyer_rows) + 0.0,
        elements=elements,
        rules=None if stage.rules is None else stage.rules.prices(),
    )


def _energy_prices(method: Method, prices: ElementPrices) -> Floats:
    """The area's price, less sum_k shadow[k] * PTDF[k,n]."""
    grid = method.grid
    by_line = grid.weights.T @ sum_by(prices.elements, prices.shadow, len(grid.ram))
    congestion = grid.physics.rows(by_line[None, :])[0, : grid.node_count]
    return method.lp.dual(method.stage.energy_balance)[grid.area] - congestion


def income(market: MarketArrays, solution: Solution, prices: Prices) -> tuple[float, float]:
    """What buyers pay less what sellers get, per hour: for energy, and for reserve."""
    held, bought = solution.totals(market)
    from_reserve = float(prices.buyer @ bought - prices.supplier @ held)
    if prices.energy is None:
        return np.nan, from_reserve
    net_positions = market.state(*solution.energy)[: market.grid.node_count]
    link_costs = market.grid.links.cost @ solution.energy.set_points
    return float(-prices.energy @ net_positions - link_costs), from_reserve


def set_aside(market: MarketArrays, solution: Solution, elements: Ints) -> Floats:
    """The MW that reserve takes of some elements.

    Where the response is fixed in advance, that is its worst flow. Otherwise it is the margin,
    or less where no response at all could use that much.
    """
    grid = market.grid
    if solution.flows is not None:
        no_limit = np.full(len(grid.ram), np.inf)
        return worst_flows(grid, solution.flows, no_limit, exact=elements)[elements]
    held, bought = solution.totals(market)
    booking, _ = Booking.of_totals(market, held, bought, solution.margin)
    if not len(booking.requirements):
        return np.zeros(len(elements))
    link_room = solution.margin[grid.link_elements].clip(0)
    reach = booking.reach(elements, link_room)
    return np.minimum(reach, solution.margin[elements]).clip(0)
