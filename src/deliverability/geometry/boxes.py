"""Boxes inscribed in a polytope, and ATCs, which are such a box of trades on borders."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from ..common import DataWarning, Floats, InputError, SolverError, amounts, listed
from ..grid import Domain, Grid
from ..grid.labels import spread
from ..grid.regions import Cable, is_a_region, known_cable, only_cable
from ..lp import LP, PROOF_TOLERANCE, dot
from ..market import Schedule
from ..tables.kinds import one_hour
from ..tables.labels import Labels
from .polytope import Polytope
from .spaces import grid_of, trades

_LAST_GAIN = 1e-3  # MW; the iteration stops when no trade gains as much


def box(upper: Any, lower: Any = 0.0) -> Polytope:
    """The box between two corners, given in MW by axis.

    >>> dv.geometry.box({"x": 4, "y": 3}, lower=-1).extent
       lower  upper
    x   -1.0    4.0
    y   -1.0    3.0
    """
    upper = pd.Series(upper, dtype=float)
    lower = pd.Series(lower, upper.index, dtype=float)
    unit = np.eye(len(upper))
    names = [f"{axis} {side}" for side in ("upper", "lower") for axis in upper.index]
    matrix = pd.DataFrame(np.vstack([unit, -unit]), names, upper.index)
    return Polytope(matrix, pd.Series(np.r_[upper, -lower], names))


def origin_margins(polytope: Polytope) -> Floats:
    """The bounds, which a box that holds the origin needs to be at least zero.

    >>> origin_margins(dv.geometry.box({"x": 4}, lower=-1)).tolist()
    [4.0, 1.0]
    """
    outside = -polytope.bound[polytope.bound < -PROOF_TOLERANCE]
    if len(outside):
        raise InputError(
            "no box holds the origin, which already overloads "
            f"{listed(amounts(outside.sort_values(ascending=False)))}. See Domain.relaxed."
        )
    return polytope.bound.to_numpy().clip(0)


def corners(polytope: Polytope) -> Polytope:
    """The far corners u of all the boxes [0, u] inside: max(matrix, 0) @ u <= bound, (IB5e).

    >>> space = dv.geometry.trades(dv.example("triangle").grid, [("C", "A"), ("C", "B")])
    >>> point = {"C→A": 100, "C→B": 100}  # it fits only because the two flows on A-B cancel
    >>> space.contains(point), dv.geometry.corners(space).contains(point)
    (True, False)
    """
    origin_margins(polytope)
    positive = Polytope(polytope.matrix.clip(lower=0), polytope.bound)
    return positive.clip(dict.fromkeys(polytope.axes, (0, np.inf)))


def largest_box(
    polytope: Polytope, by: str = "volume", weights: Any = None, *, two_sided: bool = False
) -> pd.DataFrame:
    """The `lower` and `upper` corner in MW of the largest box that holds the origin.

    by: "volume", the product of the sides, or their "sum". `weights` by axis are the exponents
        or the factors. An axis with no room at all gets 0, and the volume is that of the others.
    two_sided: let the box reach below zero. Otherwise it is [0, upper], as for trades.

    >>> space = dv.geometry.trades(dv.example("triangle").grid, [("C", "A"), ("C", "B")])
    >>> dv.geometry.largest_box(space)["upper"].round(3).to_dict()
    {'C→A': 30.0, 'C→B': 30.0}
    """
    if by not in ("volume", "sum"):
        raise InputError(f"by must be 'volume' or 'sum', not {by!r}")
    count = len(polytope.axes)
    margin = origin_margins(polytope)
    weight = _weights(weights, polytope.axes)
    limited = np.isfinite(margin)
    matrix, margin = polytope.matrix.to_numpy()[limited], margin[limited]

    # A side is the box's reach from the origin along one axis, upwards or downwards.
    loads = np.hstack([matrix, -matrix] if two_sided else [matrix])
    loads = np.where(loads > 1e-10, loads, 0)
    axis = np.arange(loads.shape[1]) % count
    allowed = np.divide(margin[:, None], loads, out=np.full(loads.shape, np.inf), where=loads > 0)
    most = allowed.min(axis=0, initial=np.inf)
    used = np.flatnonzero((most > 1e-9) & (weight[axis] > 0))
    if len(endless := used[np.isinf(most[used])]):
        free = polytope.axes[axis[endless]].unique()
        raise InputError(f"no element limits {listed(free)}, so there is no largest box")

    reach = np.zeros(2 * count)
    if len(used):
        # In shares of each side's own maximum, every number lies from 0 to 1.
        a = loads[margin > 0][:, used] * most[used] / margin[margin > 0, None]
        a = a[a.sum(axis=1) >= 1 - 1e-9]  # the other rows cannot bind
        used_axes = np.unique(axis[used])
        lengths = (axis[used] == used_axes[:, None]) * most[used]
        weight = weight[used_axes]
        if by == "sum":
            share = _best(a, weight @ lengths).clip(0)
        else:
            share = _most_volume(a, lengths, weight / weight.sum()).clip(0)
        reach[used] = most[used] * share / max(1, (a @ share).max())
    return pd.DataFrame({"lower": 0.0 - reach[count:], "upper": reach[:count]}, polytope.axes)


def _weights(weights: Any, axes: pd.Index) -> Floats:
    if weights is None:
        return np.ones(len(axes))
    weight = spread(weights, Labels(axes, "axis", "polytope"), "weights")
    if (weight < 0).any():
        raise InputError(f"weights: negative at {listed(axes[weight < 0])}")
    return weight


def _best(a: Floats, gain: Floats) -> Floats:
    lp = LP()
    share = lp.add_variables(len(gain), cost=-gain, upper=1)
    lp.add(dot(a, share) <= 1)
    lp.solve()
    return lp.x


def _most_volume(a: Floats, sides: Floats, weight: Floats) -> Floats:
    """Maximise weight @ log(sides @ u). It is concave, so its tangent's LP proves the optimum."""

    def slope(u: Floats) -> Floats:
        return (weight / (sides @ u)) @ sides

    u = np.full(a.shape[1], 0.5 / a.shape[1])
    rows = np.unique(a.argmax(axis=0))  # the tightest for each side; others come as needed
    for _ in range(100):
        limits = {
            "type": "ineq",
            "fun": lambda v, m=a[rows]: 1 - m @ v,
            "jac": lambda v, m=a[rows]: -m,
        }
        u = minimize(
            lambda v: -weight @ np.log(sides @ v),
            u / max(1, (a @ u).max()),
            jac=lambda v: -slope(v),
            method="SLSQP",
            bounds=[(1e-12, 1)] * len(u),
            constraints=limits,
            options={"ftol": 1e-16, "maxiter": 500},
        ).x
        load = a @ u
        if load.max() <= 1 + 1e-7 and slope(u) @ (_best(a, slope(u)) - u) <= 1e-5:
            return u
        rows = np.union1d(rows, np.argsort(-load)[:20])
    raise SolverError("the box of largest volume could not be proven")


class Trade(NamedTuple):
    """One way across a border."""

    start: Any
    end: Any
    link: Any  # None over the AC grid


def extract_atc(source: Grid | Schedule, borders: Any, rule: str = "iterative") -> pd.DataFrame:
    """ATCs in MW that can all be used at once, for both ways of each border and of each link.

    A border without AC lines, such as BE-DE, has only the ATCs of its link.

    "iterative" is modelled on the rule by which Central Western Europe's operators derived ATCs
    for the intraday market and for shadow auctions: share each element's margin equally among the
    borders that load it, raise each border by its tightest share, and repeat until no border
    gains 1 kW. "volume" and "sum" are the largest box by that measure.

    >>> ptdf = pd.DataFrame({"A": [0.5, -0.5], "B": 0.0}, ["out", "back"])
    >>> domain = dv.Domain(ptdf, {"out": 40, "back": 10})
    >>> dv.extract_atc(domain, [("A", "B")])["capacity"].to_dict()
    {'A→B': 80.0, 'B→A': 20.0}
    """
    if rule not in ("iterative", "volume", "sum"):
        raise InputError(f"rule must be 'iterative', 'volume' or 'sum', not {rule!r}")
    both_ways = _trades(grid_of(source), borders)
    polytope = trades(source, both_ways)
    atc = pd.DataFrame(both_ways, polytope.axes.rename("trade"), ["from", "to", "link"])
    if rule != "iterative":
        return atc.assign(capacity=largest_box(polytope, rule)["upper"])
    return atc.assign(capacity=_share_out(polytope.matrix.to_numpy(), origin_margins(polytope)))


def _trades(grid: Grid, borders: Any) -> list[Trade]:
    """Both ways of each border that has AC lines, and of each link."""
    table, links = one_hour(borders, "borders"), grid.links
    tail, head = grid.labels.ends(table, "borders")
    in_one_area = grid.arrays.area[tail] == grid.arrays.area[head]
    by_link = list(map(Trade, links["from"], links["to"], links.index))
    linked = {frozenset((trade.start, trade.end)) for trade in by_link}
    by_ac, closed = [], []
    for start, end, is_synchronous in zip(table["from"], table["to"], in_one_area, strict=True):
        cable = _cable_instead_of_ac(grid, start, end)
        if is_synchronous and not cable:
            by_ac.append(Trade(start, end, None))
        elif frozenset((start, end)) not in linked:
            closed.append(f"{start}-{end}" + (f" (it needs {cable.name})" if cable else ""))
    if closed:
        text = f"No AC line or link crosses these borders, so they have no ATC: {listed(closed)}"
        if not by_ac + by_link:
            raise InputError(text)
        warnings.warn(text, DataWarning, stacklevel=3)
    one_way = [trade for trade in by_ac + by_link if trade.start != trade.end]
    both = (way for trade in one_way for way in (trade, Trade(trade.end, trade.start, trade.link)))
    return list(dict.fromkeys(both))


def _cable_instead_of_ac(grid: Grid, start: Any, end: Any) -> Cable | None:
    """The cable that alone joins two zones, unless the grid merely borrows their names."""
    cable = only_cable(start, end) if isinstance(grid, Domain) else None
    if cable is None:
        return None
    hubs = grid.links.reindex(columns=["from_hub", "to_hub"]).to_numpy()
    has_it = cable.name in grid.links.index or any(known_cable(*pair) for pair in hubs)
    return cable if has_it or is_a_region(grid.nodes.tolist()) else None


def _share_out(ptdf: Floats, margin: Floats) -> Floats:
    """The iterative rule. ptdf: elements by trades. A trade that loads nothing is unlimited."""
    loads = ptdf > 1e-10
    load = np.where(loads, ptdf, 0)
    sharers = loads.sum(axis=1).clip(min=1)
    is_free = ~loads.any(axis=0)
    capacity = np.zeros(ptdf.shape[1])
    while True:
        share = (margin - load @ capacity).clip(min=0) / sharers
        allowed = np.divide(share[:, None], load, out=np.full(load.shape, np.inf), where=loads)
        gain = np.where(is_free, 0, allowed.min(axis=0, initial=np.inf))
        capacity += gain
        if gain.max() < _LAST_GAIN:
            return np.where(is_free, np.inf, capacity)
