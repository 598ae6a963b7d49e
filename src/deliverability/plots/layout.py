"""Where the nodes of a map stand, and where its labels go."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..common import Floats, Ints
from ..grid import Network
from .style import INK, SMALL_TEXT

_EVEN_LAYOUT = 600  # nodes up to which the clearer layout takes a few seconds at most
_SPACING = 0.09  # between labels in a margin, as a share of the map's height


class Callout(NamedTuple):
    """A text, and the point that it is about."""

    text: str
    point: Floats
    color: str = INK


def places(grid: Network, tail: Ints, head: Ints) -> Floats:
    """Each node's x and y, from the data if it has any, and else from the graph's shape.

    >>> places(dv.example("triangle").grid, np.array([0, 1, 2]), np.array([1, 2, 0])).shape
    (3, 2)
    """
    import networkx as nx

    xy = grid.node_table.reindex(columns=["x", "y"]).to_numpy(float, copy=True)
    graph = nx.Graph(zip(tail.tolist(), head.tolist(), strict=True))
    graph.add_nodes_from(range(len(xy)))
    known = np.isfinite(xy).all(axis=1)
    if not known.any():
        small = len(xy) <= _EVEN_LAYOUT and nx.is_connected(graph)
        layout = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
        return np.array([layout[i] for i in range(len(xy))])
    # A node without coordinates takes those of the nearest node that has some.
    paths = nx.multi_source_dijkstra_path(graph, set(np.flatnonzero(known).tolist()))
    for i in np.flatnonzero(~known):
        xy[i] = xy[paths[i][0]] if i in paths else xy[known].mean(axis=0)
    return xy


def label_spots(ends: Floats) -> list[Floats]:
    """The middle of each line, or a spot along it where lines cross or run side by side.

    >>> label_spots(np.array([[[0.0, 0], [2, 4]]]))[0].tolist()
    [1.0, 2.0]
    """
    if not len(ends):
        return []
    room = 0.14 * np.ptp(ends, axis=(0, 1)).max()
    spots = ends.mean(axis=1)
    for i in reversed(range(len(ends))):
        start, end = ends[i]
        choices = start + np.array([[0.5], [0.4], [0.6], [0.3], [0.7]]) * (end - start)
        others = np.delete(spots, i, axis=0)
        distance = abs((choices[:, None] - others) / [3, 1]).max(axis=2)  # labels are wide
        spots[i] = choices[distance.min(axis=1, initial=room).argmax()]
    return list(spots)


def write_beside(ax: Any, text: str, point: Floats, away: Floats, gap: float) -> None:
    """Write `gap` points from a point, on the side to which the vector `away` leads.

    >>> ax = dv.plots.figure()
    >>> write_beside(ax, "A", np.zeros(2), away=np.array([-1, 0]), gap=6)
    >>> ax.texts[0].get_horizontalalignment()
    'right'
    """
    if abs(away[0]) > 3 * abs(away[1]):
        offset, ha, va = (gap, 0.0), "left", "center"
        if away[0] < 0:
            offset, ha = (-gap, 0), "right"
    else:
        offset, ha, va = (0, gap), "center", "bottom"
        if away[1] <= 0:
            offset, va = (0, -gap), "top"
    ax.annotate(text, point, offset, textcoords="offset points", ha=ha, va=va, fontsize=8)


def write_in_margins(ax: Any, callouts: list[Callout], xy: Floats) -> None:
    """Stack labels left and right of a crowded map, each with a thin line to its point.

    >>> ax = dv.plots.figure()
    >>> xy = np.array([[0.0, 0], [4, 2]])
    >>> write_in_margins(ax, [Callout("north-east", xy[1])], xy)
    >>> ax.texts[0].get_position()[0]  # at the right edge
    1
    """
    extent = np.ptp(xy, axis=0).clip(1e-12)
    low = xy.min(axis=0) - extent * ax.margins()
    size = extent + 2 * extent * ax.margins()
    from_the_left = sorted(callouts, key=lambda callout: callout.point[0])
    on_the_left = sum(callout.point[0] < low[0] + size[0] / 2 for callout in callouts)
    if len(callouts) > 5:
        on_the_left = len(callouts) // 2
    for x, side in ((0, from_the_left[:on_the_left]), (1, from_the_left[on_the_left:])):
        side.sort(key=lambda callout: callout.point[1])
        wanted = np.array([(callout.point[1] - low[1]) / size[1] for callout in side])
        rows = max((callout.text.count("\n") + 1 for callout in side), default=1)
        heights = _apart(wanted, rows * _SPACING)
        points = np.reshape([(callout.point - low) / size for callout in side], (-1, 2))
        for callout, y in zip(side, _uncrossed(points, x, heights), strict=True):
            leader = {"arrowstyle": "-", "linewidth": 0.6, "color": callout.color}
            leader["linestyle"] = (0, (1, 2))  # dotted, so as not to pass for a branch
            ax.annotate(
                callout.text,
                callout.point,
                (x, y),
                textcoords="axes fraction",
                ha="left" if x else "right",
                va="center",
                color=callout.color,
                arrowprops=leader | {"relpos": (1 - x, 0.5), "shrinkB": 2},
                zorder=5,
                **SMALL_TEXT,
            )


def _apart(wanted: Floats, gap: float) -> Floats:
    """Rising heights from 0 to 1, near those wanted and `gap` apart where there is room."""
    gap = min(gap, 1 / max(1, len(wanted) - 1))
    steps = gap * np.arange(len(wanted))
    pushed_up = np.maximum.accumulate(wanted - steps)
    pushed_down = np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    return np.clip((pushed_up + pushed_down) / 2 + steps, steps, 1 - steps[::-1])


def _uncrossed(points: Floats, x: float, heights: Floats) -> Floats:
    """A height at `x` for each point. Lines of the least total length do not cross."""
    lengths = np.hypot(points[:, [0]] - x, points[:, [1]] - heights)
    return heights[linear_sum_assignment(lengths)[1]]
