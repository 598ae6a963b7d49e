"""Charts of results."""

from typing import Any

import pandas as pd

from ..clearing import Result
from ..common import InputError
from .style import COLORS, INK, LINES, STYLE, figure, plain, styled

_STOPPED = {
    "time_limit": "at its time limit",
    "within_gap": "within its gap",
    "numerical_trouble": "stopped early",
}
_MARKERS = (".", "v", "P", "*", "<", "p", ">")  # none of them a method's
_DASHES = ("-", "--", ":", "-.")


@styled
def comparison(table: pd.DataFrame, ax: Any = None) -> Any:
    """The table of `dv.compare`: each method's welfare above the lowest, and what is proven.

    A bar is hatched unless its schedule is proven deliverable.

    >>> table = dv.compare(dv.example("triangle"))
    >>> print(dv.plots.comparison(table).texts[-1].get_text())
    +140
    overloads 23.3 MW
    """
    ax = ax or figure(height=0.8 + 0.35 * len(table))
    gain = (table["welfare"] - table["welfare"].min()).round(2)
    proven = table["deliverable"].isin([True])  # it may be None
    for i, (method, row) in enumerate(table.iterrows()):
        color = COLORS.get(method, INK)
        fill = {"color": color} if proven[method] else {"color": "white", "hatch": "////"}
        bar = ax.barh(i, gain[method], edgecolor=color, **fill)
        remarks = [f"+{gain[method]:,.0f}"]
        if row["overload"] > 0:
            remarks.append(f"overloads {row['overload']:,.1f} MW")
        elif not proven[method]:
            remarks.append("not proven")
        if row["status"] in _STOPPED:
            remarks.append(_STOPPED[row["status"]])
        ax.bar_label(bar, ["\n".join(remarks)], padding=3, fontsize=7)
    ax.set_yticks(range(len(table)), map(plain, table.index))
    ax.set(xlim=(0, 1.7 * gain.max() or 1), ylim=(len(table) - 0.5, -0.5))
    ax.set_xlabel(f"welfare above {plain(gain.idxmin())} (currency per hour)")
    return ax


@styled
def capacity_split(result: Result, ax: Any = None, *, most: int = 8) -> Any:
    """How energy and reserve share the `most` fullest directed elements, in MW.

    >>> ax = dv.plots.capacity_split(dv.clear(dv.example("three_zones")), most=2)
    >>> [name.get_text() for name in ax.get_yticklabels()]
    ['C-A forward', 'A-B backward']
    """
    table = result.elements[result.elements["capacity"] > 0]
    # Rounded, so that of the elements that are full, those with the most reserve come first.
    order = pd.DataFrame({"free": table["unused"] / table["capacity"], "held": table["reserve"]})
    order = order.round(6).reset_index(drop=True)
    table = table.iloc[order.sort_values(["free", "held"], ascending=[True, False]).index[:most]]
    ax = ax or figure(height=1.0 + 0.22 * len(table))
    names, color = [plain(name) for name in table.index], COLORS.get(result.method, INK)
    ax.barh(names, table["energy"], color=COLORS["energy"], label="energy")
    # Thinner, so that energy which flows the other way shows beneath.
    ax.barh(names, table["reserve"], height=0.5, left=table["energy"], color=color, label="reserve")
    ax.barh(names, table["capacity"], fill=False, ec="black", linewidth=0.6, label="capacity")
    ax.set(xlabel="flow (MW)", ylim=(len(table) - 0.5, -0.5))
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(ncols=3, columnspacing=1, handlelength=1.2, **above)
    return ax


@styled
def curves(table: pd.DataFrame | pd.Series, ax: Any = None, **settings: Any) -> Any:
    """A line for a Series, or for each column of a table, against the index.

    A line that is named after a method gets that method's colour, marker and dash.
    Settings, such as `ylabel` or `yscale`, go to `ax.set`.

    >>> ax = dv.plots.curves(pd.Series([3, 5, 4], name="exact"), ylabel="run-time (s)")
    >>> ax.lines[0].get_ydata().tolist()
    [3, 5, 4]
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"curves: give a DataFrame or a Series, not {type(table).__name__}")
    if table.index.nlevels > 1:
        raise InputError("curves: the index has several levels; unstack all but one")
    ax = ax or figure()
    columns = [(table.name, table)] if isinstance(table, pd.Series) else table.items()
    for name, column in columns:
        known = column.dropna()
        look = {"color": COLORS.get(name)} | (LINES.get(name) or _next_look(ax))
        ax.plot(known.index, known, label=None if name is None else plain(name), **look)
    ax.set(**{"xlabel": table.index.name} | settings)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _next_look(ax: Any) -> dict[str, Any]:
    """The style has few colours, so each round of them gets a marker and a dash of its own."""
    unnamed = sum(line.get_marker() in _MARKERS for line in ax.lines)
    turn = unnamed // len(STYLE["axes.prop_cycle"])
    return {"marker": _MARKERS[turn % len(_MARKERS)], "linestyle": _DASHES[turn % len(_DASHES)]}
