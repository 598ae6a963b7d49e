"""Random activations, and how near they come to the grid's limits. Notebook 6 explains both."""

import numpy as np
import pandas as pd

import deliverability as dv
from deliverability import plots

ROUNDING = 1e-5  # MW; a smaller overload is within the solver's tolerance


def margins(schedule):
    """MW that the energy schedule leaves on each directed element."""
    case = schedule.case
    if case.grid.areas.nunique() > 1 or len(case.grid.links) or case.reserve_cap is not None:
        raise dv.InputError("this measure is for one AC network, without links or a reserve cap")
    return case.grid.to_domain().after(schedule.net_positions).ram.clip(lower=0.01)


def least_share(schedule, draws):
    """For each activation, the highest share of any margin (%) that the best response takes."""
    case, margin = schedule.case, margins(schedule)
    scaled = dv.Domain(case.grid.to_domain().ptdf.div(margin, axis=0), margin / margin)
    units = case.generators[["node"]].assign(cost=0, p_max=np.inf)
    alone = dv.Schedule(dv.Case(scaled, units), {}, schedule.reserve, schedule.accepted)
    shares = [dv.activate(alone, I).flows["flow"].max() for _, I in draws.iterrows()]
    return 100 * pd.Series(shares)


def overloads(schedule, draws):
    """For each activation, the MW of overload that the best response leaves."""
    return dv.replay(schedule, draws * schedule.accepted["up"])["overload"]


def random_activations(schedule, count):
    """A row for each. Shares near 0 and 1 are the likeliest, as that is where limits are met."""
    nodes = schedule.accepted.index
    return pd.DataFrame(np.random.default_rng(0).beta(0.4, 0.4, (count, len(nodes))), columns=nodes)


def by_best_response(schedule, draws):
    """For each activation, the least `overload` (MW) and the least `share` (%) of any response."""
    overload = overloads(schedule, draws).to_numpy()
    return pd.DataFrame({"overload": overload, "share": least_share(schedule, draws)})


def by_given_response(schedule, added):
    """The same table, from the MW that reserve adds to each element (rows) in each activation."""
    left = schedule.case.grid.to_domain().after(schedule.net_positions).ram
    overload = added.sub(left, axis=0).max()
    share = 100 * added.div(margins(schedule), axis=0).max()
    return pd.DataFrame({"overload": overload.where(overload > ROUNDING, 0.0), "share": share})


def overload_strips(tables, colors):
    """A strip of dots for each such table: every overload, and the shares of the calls that fit."""
    left, right = plots.figure("page", 0.9 + 0.45 * len(tables), ncols=2, sharey=True)
    red = {"color": plots.COLORS["overload"], "markersize": 2.5, "markeredgewidth": 0.5}
    rng = np.random.default_rng(0)
    for row, (table, color) in enumerate(zip(tables.values(), colors, strict=True)):
        over = table["overload"] > 0
        height = row + rng.uniform(-0.33, 0.33, len(table))
        dots = {"color": plots.COLORS[color], "markersize": 2}
        left.plot(table["overload"][~over], height[~over], ".", **dots)
        left.plot(table["overload"][over], height[over], "x", **red)
        right.plot(table["share"][~over], height[~over], ".", **dots)
        count = f"{over.sum()} of {len(table)}\noverloaded"
        right.text(1.02, row, count, transform=right.get_yaxis_transform(), va="center", fontsize=8)
    left.set_yticks(range(len(tables)), list(tables))
    left.set(title="all activations", xlabel="overload of the worst element (MW)")
    left.set_ylim(len(tables) - 0.5, -0.5)
    right.axvline(100, color="black", linewidth=0.7)
    right.set(title="those that fit", xlabel="highest share of a margin (%)", xlim=(0, 104))
    return left


def strips(shares, colors):
    """A strip of dots for each series of shares (%), on a scale that is logarithmic past 100."""
    ax = plots.figure("page", 0.8 + 0.45 * len(shares))
    rng = np.random.default_rng(0)
    for row, (values, color) in enumerate(zip(shares.values(), colors, strict=True)):
        over = values > 100 + 1e-3
        height = row + rng.uniform(-0.33, 0.33, len(values))
        ax.plot(values[~over], height[~over], ".", color=plots.COLORS[color], markersize=2)
        red = {"color": plots.COLORS["overload"], "markersize": 2.5, "markeredgewidth": 0.5}
        ax.plot(values[over], height[over], "x", **red)
        count = f"{over.sum()} of {len(values)}\noverloaded"
        ax.text(1.01, row, count, transform=ax.get_yaxis_transform(), va="center", fontsize=8)
    ax.axvline(100, color="black", linewidth=0.7)
    ax.set_xscale("symlog", linthresh=100, linscale=2.5)
    highest = max(values.max() for values in shares.values())
    ticks = [0, 25, 50, 75, 100, *(x for x in 10 ** np.arange(3, 8) if x < 2 * highest)]
    ax.set_xticks(ticks, [f"{x:,}" for x in ticks])
    ax.set_yticks(range(len(shares)), list(shares))
    ax.set(xlim=(0, max(2 * highest, 200)), ylim=(len(shares) - 0.5, -0.5))
    ax.set_xlabel(
        "highest share of an element's margin that reserve takes (%; logarithmic past 100)"
    )
    return ax
