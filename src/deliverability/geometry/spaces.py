"""A grid, or what a schedule leaves of it, in the two spaces: net positions and trades."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..common import InputError, check_dense, listed
from ..grid.arrays import Moves
from ..grid.base import Grid
from ..market import Schedule, array_form
from .polytope import Polytope


def grid_of(source: Grid | Schedule) -> Grid:
    """A grid itself, or the grid of a schedule.

    >>> list(grid_of(dv.clear(dv.example("triangle"))).nodes)
    ['A', 'B', 'C']
    """
    if not isinstance(source, Grid | Schedule):
        raise InputError(f"expected a grid, a result or a Schedule, not {type(source).__name__}")
    return source if isinstance(source, Grid) else source.case.grid


def _polytope(source: Grid | Schedule, moves: dict[Any, tuple[int, int, int, int]]) -> Polytope:
    """Each axis moves 1 MW from a node to a node, and by +1, -1 or 0 along a link."""
    grid, labels = grid_of(source).arrays, grid_of(source).labels
    margin = array_form(source)[1].margin if isinstance(source, Schedule) else grid.ram
    if not moves:
        raise InputError("a polytope needs at least one axis")
    states = grid.states(Moves(*np.array(list(moves.values())).T))
    if (apart := abs(grid.balance @ states).sum(axis=0) > 0).any():
        axes = [name for name, bad in zip(moves, apart, strict=True) if bad]
        raise InputError(f"{listed(axes)} would leave a synchronous area, which only a link can")
    limited = np.flatnonzero(np.isfinite(margin))
    check_dense(len(limited), len(moves), "The polytope", "Choose fewer axes.")
    matrix = grid.weights[limited] @ grid.line_flows(states)
    names = labels.elements(limited)
    return Polytope(pd.DataFrame(matrix, names, list(moves)), pd.Series(margin[limited], names))


def net_positions(
    source: Grid | Schedule, against: Any, nodes: Sequence[Any] | None = None
) -> Polytope:
    """The domain in the net positions of some nodes, in MW, while the node `against` balances.

    Of a schedule, it is what energy leaves to reserve. Nodes that are not listed stay put.
    By default the axes are all other nodes of that area, and the links within it.

    >>> list(dv.geometry.net_positions(dv.example("triangle").grid, against="C").axes)
    ['A', 'B']
    """
    grid = grid_of(source)
    hub = int(grid.labels.nodes.find([against], "against")[0])
    inside = grid.arrays.area == grid.arrays.area[hub]
    at = np.flatnonzero(inside)
    if nodes is not None:
        at = grid.labels.nodes.find(nodes, "nodes", unique=True)
    moves = {grid.nodes[n]: (n, hub, 0, 0) for n in at.tolist() if n != hub}
    if nodes is None:
        links = np.flatnonzero(inside[grid.arrays.links.tail] & inside[grid.arrays.links.head])
        moves |= {grid.labels.link_index[i]: (hub, hub, i, 1) for i in links}
    return _polytope(source, moves)


def trades(source: Grid | Schedule, pairs: Sequence[Sequence[Any]]) -> Polytope:
    """The domain in bilateral trades, in MW: (from, to), or (from, to, link) over a link.

    Of a schedule, it is what energy leaves to reserve. Axes are named like "A→B".

    >>> list(dv.geometry.trades(dv.example("triangle").grid, [("C", "A"), ("C", "B")]).axes)
    ['C→A', 'C→B']
    """
    grid, moves = grid_of(source), {}
    links = grid.labels.links
    for start, end, *via in pairs:
        tail, head = grid.labels.nodes.find([start, end], "trades").tolist()
        name, link, way = f"{grid.nodes[tail]}→{grid.nodes[head]}", 0, 0
        if via and not pd.isna(via[0]):
            link = int(links.find(via, "trades")[0])
            if {tail, head} != {grid.arrays.links.tail[link], grid.arrays.links.head[link]}:
                raise InputError(f"trades: {via[0]} does not join {start} and {end}")
            name, way = f"{name} by {via[0]}", 1 if tail == grid.arrays.links.tail[link] else -1
        if name in moves:
            raise InputError(f"trades: duplicate trade {name}")
        moves[name] = (tail, head, link, way)
    return _polytope(source, moves)
