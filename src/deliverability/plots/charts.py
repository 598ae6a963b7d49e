"""Charts of results."""

from typing import Any

import pandas as pd

from ..clearing import Result
from .style import COLORS, LINES, figure, plain, styled


@styled
def comparison(table: pd.DataFrame, ax: Any = None) -> Any:
    """The table of `dv.compare`: each method's welfare above the lowest, and what is proven."""
    ax = ax or figure(height=0.8 + 0.35 * len(table))
    gain = (table["welfare"] - table["welfare"].min()).round(2)
    for i, (method, row) in enumerate(table.iterrows()):
        safe = row["deliverable"] == True  # noqa: E712 - it may be None
        bar = ax.barh(
            i,
            gain[method],
            color=COLORS[method] if safe else "white",
            ec=COLORS[method],
            hatch=None if safe else "////",
        )
        remark = (
            f"\noverloads {row['overload']:,.1f} MW"
            if row["overload"]
            else ""
            if safe
            else "\nnot proven"
        )
        remark += "" if row["status"] == "optimal" else "\nat its time limit"
        ax.bar_label(bar, [f"+{gain[method]:,.0f}{remark}"], padding=3, fontsize=7)
    ax.set_yticks(range(len(table)), table.index)
    ax.set(xlim=(0, 1.7 * gain.max() or 1), ylim=(len(table) - 0.5, -0.5))
    ax.set_xlabel(f"welfare above {gain.idxmin()} (currency per hour)")
    return ax


@styled
def capacity_split(result: Result, ax: Any = None, *, most: int = 8) -> Any:
    """How energy and reserve share the fullest directed elements, in MW."""
    table = result.elements[result.elements["capacity"] > 0]
    table = table.assign(
        free=(table["unused"] / table["capacity"]).round(6), less=-table["reserve"].round(6)
    )
    table = table.sort_values(["free", "less"], kind="stable").head(most)
    ax, names = ax or figure(height=1.0 + 0.22 * len(table)), [plain(name) for name in table.index]
    ax.barh(names, table["energy"], color=COLORS["energy"], label="energy")
    # Thinner, so that energy which flows the other way shows beneath.
    ax.barh(
        names, table["reserve"], 0.5, table["energy"], color=COLORS[result.method], label="reserve"
    )
    ax.barh(
        names, table["capacity"], fill=False, edgecolor="black", linewidth=0.6, label="capacity"
    )
    ax.set(xlabel="flow (MW)", ylim=(len(table) - 0.5, -0.5))
    ax.legend(
        ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, handlelength=1.2
    )
    return ax


@styled
def curves(table: pd.DataFrame, ax: Any = None, **settings: Any) -> Any:
    """One line per column against the index, each method in its own colour, marker and dash.

    Settings, such as `ylabel` or `yscale`, go to `ax.set`.
    """
    ax = ax or figure()
    for name, column in table.items():
        look = {"color": COLORS.get(name)} | LINES.get(name, {"marker": "."})
        ax.plot(column.dropna().index, column.dropna(), label=plain(name), **look)
    ax.set(**{"xlabel": table.index.name} | settings)
    ax.legend()
    return ax
