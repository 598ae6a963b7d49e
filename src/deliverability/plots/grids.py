"""A network as a map."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ..clearing import Result
from ..common import Floats, InputError
from ..grid import Domain, Network
from ..market import Case, Schedule
from ..tables.labels import Labels
from . import layout, loading
from .layout import Callout
from .loading import Line
from .style import COLORS, INK, SMALL_TEXT, figure, plain, styled

_FEW_NODES = 15  # up to which each is named
_FEW_LINES = 10  # up to which each shows its MW
_NAMED = 6  # full or overloaded lines that are named unasked
_CALLOUTS = 12  # notes that the margins can hold
_GREY, _RESERVE = "#999999", "#A6D8F5"
_DASHED = (0, (3, 2))


class _Look(NamedTuple):
    color: str
    marker: str  # on a large map, where a short branch would go unseen
    dashes: Any = "-"


_LOOKS = {
    loading.FULL: _Look(INK, "s"),
    loading.RESERVED: _Look(COLORS["boxes"], "D"),
    loading.OVERLOADED: _Look(COLORS["overload"], "X", (0, (1.2, 0.4))),
}


@styled
def network(
    grid: Network | Case | Schedule,
    ax: Any = None,
    *,
    flows: pd.DataFrame | None = None,
    values: pd.Series | None = None,
    label: str = "",
    notes: Any = None,
    names: Any = None,
    legend: bool = True,
) -> Any:
    """Draw a network, a case's network, or a result on its network.

    A line's width shows its energy as a share of its rating, and a pale band shows its reserve.
    Full and overloaded lines stand out, and links are dashed. On a small network each line reads
    "energy + reserve / rating" in MW, counted along its arrow, which is its fuller direction.
    Boxes and affine fix what reserve takes of every line. The other methods choose the response
    in real time, so their reserve is shown only where it has a shadow price.

    flows: an activation's, or any table like it, to draw instead of a result's own.
    values: by node, a number such as a price or a name such as a zone, shown in colour under
        the heading `label`.
    notes: the nodes to name, as a list, or as a text by node.
    names: the branches and links to name, likewise. By default they are those that are overloaded
        or full: at most six, by overload and then by shadow price.
    legend: False leaves out the key to the lines, for panels that share one.

    >>> result = dv.clear(dv.example("three_zones"))
    >>> ax = dv.plots.network(result)
    >>> [text.get_text() for text in ax.texts if "/" in text.get_text()]
    ['A-B\\n30 + 25 / 55', '45 + 65 / 130', 'C-A\\n75 + 70 / 145']
    """
    result = grid if isinstance(grid, Result) and flows is None else None
    schedule = grid if isinstance(grid, Schedule) else None
    owner = grid if schedule is None else schedule.case
    net = owner.grid if isinstance(owner, Case) else owner
    if isinstance(net, Domain):
        raise InputError("only a Network has branches to draw; for a domain, see plots.polytope")
    if not isinstance(net, Network):
        raise InputError(f"give a Network, a Case or a result, not {type(net).__name__}")
    if schedule is not None and flows is None:
        flows = schedule.flows
    lines = loading.lines(net, flows, result)
    nodes = Labels(net.nodes, "node", "grid")
    line_names = _line_names(lines, names)
    node_notes = _texts(notes, nodes, "notes")

    tail = nodes.find([*net.branches["from"], *net.links["from"]], "branches")
    head = nodes.find([*net.branches["to"], *net.links["to"]], "branches")
    xy = layout.places(net, tail, head)
    ends = np.stack([xy[tail], xy[head]], axis=1)
    small, numbered = len(xy) <= _FEW_NODES, len(lines) <= _FEW_LINES

    ax = ax or figure(height=2.6 if len(xy) <= 4 else 3.3)
    keys = _draw_lines(ax, lines, ends, small, split=result is not None)
    inside = small and values is None and all(len(str(node)) < 3 for node in net.nodes)
    _draw_nodes(ax, xy, nodes, values, label, inside)
    callouts = _name_nodes(ax, xy, net.nodes, node_notes, inside)
    if numbered:
        _number_lines(ax, lines, ends, line_names)
    else:
        for i, text in line_names.items():
            color = _LOOKS[lines[i].state].color if lines[i].state else INK
            callouts.append(Callout(text, ends[i].mean(axis=0), color))
    ax.margins(0.2 if small else 0.03)
    layout.write_in_margins(ax, callouts, xy)
    if legend:
        _legend(ax, keys, _reading(lines) if numbered and flows is not None else None)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _texts(chosen: Any, labels: Labels, title: str) -> dict[int, str]:
    """By position, the texts of a mapping, or the names in a list."""
    if chosen is None:
        return {}
    if not isinstance(chosen, Mapping | pd.Series):
        chosen = {name: name for name in ([chosen] if np.isscalar(chosen) else chosen)}
    chosen = dict(chosen)
    positions = labels.find(chosen, title).tolist()
    return {i: plain(text) for i, text in zip(positions, chosen.values(), strict=True)}


def _line_names(lines: list[Line], names: Any) -> dict[int, str]:
    if names is not None:
        first = {str(line.name): i for i, line in reversed(list(enumerate(lines)))}
        position = list(first.values())
        chosen = _texts(names, Labels(first, "branch", "grid"), "names")
        return {position[i]: text for i, text in chosen.items()}
    marked = [i for i, line in enumerate(lines) if line.state or line.price > 1e-9]
    marked.sort(key=lambda i: lines[i].urgency, reverse=True)
    return {i: _title(lines[i]) for i in marked[:_NAMED]}


def _title(line: Line) -> str:
    name = str(line.name)
    if name.isdigit():  # a bare number would pass for a node's
        name = f"{'link' if line.is_link else 'branch'} {name}"
    return plain(f"{name}\nif {line.outage} is out" if line.outage else name)


def _draw_lines(ax: Any, lines: list[Line], ends: Floats, small: bool, split: bool) -> list[Line2D]:
    """Draw the lines, the gravest on top, and return a legend's entry for each kind drawn.

    Only a result's flows are `split` into energy and reserve; an activation's hold both.
    """
    energy = np.array([line.share(line.energy or 0) for line in lines])
    reserve = np.array([line.share(line.reserve) for line in lines])
    state = np.array([line.state for line in lines], dtype=str)
    is_link = np.array([line.is_link for line in lines], dtype=bool)
    width = (1.0 if small else 0.4) + 1.2 * energy
    keys = []

    def draw(chosen: Any, widths: Floats, name: str, marker: str = "", **look: Any) -> None:
        if not chosen.any():
            return
        ax.add_collection(LineCollection(list(ends[chosen]), linewidths=widths[chosen], **look))
        look.pop("zorder", None)
        if marker:
            middles = ends[chosen].mean(axis=1).T
            dots = {"marker": marker, "markersize": 4.5, "mec": "white", "mew": 0.4}
            ax.plot(*middles, linestyle="", color=look["color"], zorder=4, **dots)
            look |= dots
        if name:
            keys.append(Line2D([], [], linewidth=widths[chosen].max(), label=name, **look))

    has_reserve = reserve > 1e-3
    band = width + (1 + 6 * reserve if small else 5 * np.sqrt(reserve))  # thin shares show too
    draw((state == "") & ~is_link, width, "energy" if has_reserve.any() else "", color=_GREY)
    draw(has_reserve, band, "reserve", color=_RESERVE, zorder=1)
    draw((state == "") & is_link, np.full(len(lines), 0.8), "", color=INK, linestyle=_DASHED)
    if is_link.any():
        keys.append(Line2D([], [], linewidth=0.8, label="link", color=INK, linestyle=_DASHED))
    for name, look in _LOOKS.items():
        chosen, thick = state == name, np.full(len(lines), 3.0 if small else 2.0)
        title = "full" if name == loading.FULL and not split else name
        title += "" if small else f" ({chosen.sum()})"
        style = {"marker": "" if small else look.marker, "color": look.color}
        draw(chosen & ~is_link, thick, title, linestyle=look.dashes, **style)
        title = "" if (chosen & ~is_link).any() else title
        draw(chosen & is_link, thick / 2, title, linestyle=_DASHED, **style)
    return keys


def _draw_nodes(
    ax: Any, xy: Floats, nodes: Labels, values: pd.Series | None, label: str, inside: bool
) -> None:
    """White dots, or coloured ones where there is a value."""
    small = len(xy) <= _FEW_NODES
    size = 260 if inside else 70 if small else max(4, 1800 / len(xy))
    dots = {"s": size, "zorder": 3, "linewidths": 0.7 if small else 0.3, "edgecolors": INK}
    values = pd.Series(values, dtype=float if values is None else None).dropna()
    painted = nodes.find(values.index, "values")
    ax.scatter(*np.delete(xy, painted, axis=0).T, color="white", **dots)
    if values.empty:
        return
    if pd.api.types.is_numeric_dtype(values):
        points = ax.scatter(*xy[painted].T, c=values, cmap="cividis", **dots)
        ax.figure.colorbar(points, ax=ax, label=label, shrink=0.8)
        return
    groups, keys = pd.unique(values), []
    shades = colormaps["cividis"](np.linspace(0, 1, len(groups)))
    for name, shade, marker in zip(groups, shades, cycle("os^Dv"), strict=False):
        members = xy[painted[(values == name).to_numpy()]]
        keys.append(ax.scatter(*members.T, color=shade, marker=marker, label=plain(name), **dots))
    titles = [plain(name) for name in groups]
    ax.legend(keys, titles, title=label, loc="center left", bbox_to_anchor=(1, 0.5))


def _name_nodes(
    ax: Any, xy: Floats, nodes: pd.Index, notes: dict[int, str], inside: bool
) -> list[Callout]:
    """Write at the nodes where there is room. Return what has to go in the margins."""
    if len(xy) > _FEW_NODES and len(notes) <= _CALLOUTS:
        rings = {"marker": "o", "markersize": 6, "mfc": "none", "mec": INK, "mew": 0.7}
        if notes:
            ax.plot(*xy[list(notes)].T, linestyle="", zorder=4, **rings)
        bare = {i for i, text in notes.items() if text == str(nodes[i]) and text.isdigit()}
        return [Callout("node " * (i in bare) + text, xy[i]) for i, text in notes.items()]
    for i, node in enumerate(nodes):
        name = plain(node) if len(xy) <= _FEW_NODES else ""
        parts = list(dict.fromkeys(filter(None, [name, notes.get(i)])))
        if inside:
            ax.annotate(parts.pop(0), xy[i], ha="center", va="center_baseline")
        if parts:
            away = xy[i] - xy.mean(axis=0)
            layout.write_beside(ax, "\n".join(parts), xy[i], away, gap=11 if inside else 6)
    return []


def _number_lines(ax: Any, lines: list[Line], ends: Floats, names: dict[int, str]) -> None:
    """Write each line's MW on it, with an arrow for the direction in which they are counted."""
    for i, (line, middle) in enumerate(zip(lines, layout.label_spots(ends), strict=True)):
        if text := "\n".join(filter(None, [names.get(i), _numbers(line)])):
            patch = {"facecolor": "white", "linewidth": 0, "pad": 1}
            ax.annotate(text, middle, ha="center", va="center", bbox=patch, zorder=4, **SMALL_TEXT)
        if abs(line.energy or 0) + line.reserve > 1e-6:
            start, end = ends[i] if line.forward else ends[i][::-1]
            arrow = {"arrowstyle": "-|>", "fc": INK, "ec": "white", "linewidth": 0.6}
            size = 18 if line.state else 12  # wider than a full line, to be seen on it
            arrow |= {"shrinkA": 0, "shrinkB": 0, "mutation_scale": size}
            crowded = np.linalg.norm(middle - end) < 0.45 * np.linalg.norm(start - end)
            tip = start + (0.25 if crowded else 0.86) * (end - start)
            base = tip - 0.01 * (end - start)
            ax.annotate("", tip, base, arrowprops=arrow)


def _numbers(line: Line) -> str:
    def mw(value: float) -> str:
        return f"{round(value, 1) + 0.0:g}".replace("-", "\N{MINUS SIGN}")

    limited = np.isfinite(line.rating)
    if line.energy is None:
        return f"{mw(line.rating)} MW" if limited else ""
    text = mw(line.energy)
    if line.reserve >= 0.05:
        text += f" + {mw(line.reserve)}"
    return f"{text} / {mw(line.rating)}" if limited else text


def _reading(lines: list[Line]) -> str:
    reserve = any(line.reserve >= 0.05 for line in lines)
    return "energy + reserve / rating (MW)" if reserve else "flow / rating (MW)"


def _legend(ax: Any, keys: list[Line2D], title: str | None) -> None:
    """A key below the map. It leaves in place a legend of the nodes' values."""
    if not keys and not title:
        return
    look = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0, "borderpad": 0.2}
    look |= {"fontsize": 7, "title_fontsize": 7, "columnspacing": 1, "labelspacing": 0.3}
    names = [key.get_label() for key in keys]
    legend = Legend(ax, keys, names, title=title, ncols=2, **look)  # type: ignore[arg-type]
    ax.add_artist(legend).set_clip_on(False)
