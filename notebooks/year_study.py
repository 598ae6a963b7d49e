"""The study of notebook 16: one hour of RTS-GMLC, cleared under eight designs and then judged.

The notebook explains each step, and `year.py` runs `study` on every hour of 2020. Importing this
module reads the year's series, which takes a few seconds.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pulp

import deliverability as dv

# The errors

rts = dv.read_rts_gmlc()
HOURS = rts.day_ahead_load.index
WEEK = pd.Series(np.minimum(np.arange(len(HOURS)) // 168, 51), HOURS)  # the last has nine days

farms = rts.units.query("kind == 'Wind'")
capacity = farms.set_index("node")["p_max"]
forecast = rts.day_ahead_output[farms.index].rename(columns=farms["node"])
actual = rts.real_time_output[farms.index].rename(columns=farms["node"])
error = actual - forecast.reindex(actual.index, method="ffill")


@dataclass(frozen=True)
class Assumptions:
    value_up: float = 1000  # USD per MWh of missing wind that reserve replaces
    value_down: float = 30  # USD per MWh of surplus wind that reserve makes room for
    offer_share: float = 0.1  # a MW of reserve costs this share of the unit's cost per MWh
    minutes: float = 10  # a unit offers what it can ramp in this time
    commitment: bool = False  # whether slow units that energy does not need are off
    link: bool = False  # whether the HVDC link runs, steered anew for each call
    lag: int = 24  # the Nordic-style forecast is the market of this many hours before
    seed: int = 0  # picks one of several equal optima


OURS = Assumptions()


# Demand curves from the errors

LEVEL = (5 * forecast / capacity).clip(upper=4).astype(int)  # the forecast's fifth of capacity
QUANTILES = [0.7, 0.85, 0.95, 0.99]


@cache
def steps(node, direction, level, parity):
    """Each step's start and end in MW, and its mean use, in the even (0) or odd (1) weeks."""
    alike = (LEVEL[node] == level) & (parity == WEEK % 2)
    errors = error[node].to_numpy()[alike.to_numpy().repeat(12)]
    calls = np.maximum(errors if direction == "down" else -errors, 0)
    edges = np.unique([0, *np.quantile(calls, QUANTILES)])
    pairs = zip(edges, edges[1:], strict=False)
    return [(a, b, np.clip((calls - a) / (b - a), 0, 1).mean()) for a, b in pairs]


def demand(hour, ours):
    other_weeks = 1 - WEEK[hour] % 2
    rows = []
    for node, expected in forecast.loc[hour].items():
        sides = (
            ("up", expected, ours.value_up),
            ("down", capacity[node] - expected, ours.value_down),
        )
        for direction, most, value in sides:
            for start, end, use in steps(node, direction, LEVEL.at[hour, node], other_weeks):
                if start < most:
                    rows.append((node, direction, min(end, most) - start, value * use))
    return pd.DataFrame(rows, columns=["node", "direction", "quantity", "value"])


# One hour's market

units = rts.units.assign(cost=rts.units["average_cost"])
output = rts.day_ahead_output.reindex(columns=units.index).fillna(units["p_max"])
fixed = units.query("kind in ['Hydro', 'Solar RTPV']")
fixed_output = output[fixed.index].T.groupby(fixed["node"]).sum().T
net_load = (rts.day_ahead_load @ rts.load_shares).sub(fixed_output, fill_value=0)

free = units.drop(fixed.index).reset_index()
free["plant"] = free.groupby(["node", "kind", "cost"])["unit"].transform("first")
how = dict.fromkeys(["node", "kind", "cost"], "first") | dict.fromkeys(
    ["p_min", "p_max", "ramp"], "sum"
)
plants = free.groupby("plant").agg(how)
available = output[free["unit"]].T.groupby(free["plant"].to_numpy()).sum().T
sellers = plants[plants["kind"].str.match("Coal|Gas|Oil")]
slow = sellers[~sellers["kind"].str.endswith("CT")]  # all but the combustion turbines


@cache
def grid(ours):
    return rts.grid if ours.link else rts.grid.replace(links=None)


def tie_break(hour, ours, table, size):
    """Up to a tenth of a cent for each row of a table, drawn anew for each hour."""
    return np.random.default_rng([ours.seed, HOURS.get_loc(hour), table]).uniform(0, 1e-3, size)


def energy(hour, ours):
    cost = plants["cost"] + tie_break(hour, ours, 0, len(plants))
    columns = {"node": plants["node"], "cost": cost, "p_min": 0.0, "p_max": available.loc[hour]}
    generators, load = pd.DataFrame(columns), net_load.loc[hour]
    if ours.commitment:
        needed = dv.clear(dv.Case(grid(ours), generators, load)).dispatch[slow.index]
        generators.loc[slow.index, "p_min"] = needed.clip(0, slow["p_min"]) * (needed > 1e-6)
        generators.loc[slow.index, "p_max"] = slow["p_max"] * (needed > 1e-6)
    return {"generators": generators, "load": load}


@cache
def offers(ours):
    quantity = np.minimum(ours.minutes * sellers["ramp"], sellers["p_max"])
    table = pd.DataFrame({"quantity": quantity, "cost": ours.offer_share * sellers["cost"]})
    return pd.concat({"up": table, "down": table}, names=["direction", "generator"]).reset_index()


def market(hour, ours=OURS):
    bids, asks = demand(hour, ours), offers(ours).copy()
    bids["value"] += tie_break(hour, ours, 1, len(bids))
    asks["cost"] += tie_break(hour, ours, 2, len(asks))
    return dv.Case(grid(ours), **energy(hour, ours), reserve_demand=bids, reserve_offers=asks)


# The designs

AREAS, AREA = [1, 2, 3], rts.areas.to_dict()
plant_area = plants["node"].map(AREA).to_numpy()


def exports(m, direction):
    """By area: the reserve that it holds, less what is bought for its own farms."""
    held = m.reserve[direction].to_numpy()
    net = {area: pulp.lpSum(held[plant_area == area]) for area in AREAS}
    for node, bought in m.accepted[direction].items():
        net[AREA[node]] -= bought
    return net


def each_its_own(m):
    return {(d, area): net == 0 for d in m.accepted for area, net in exports(m, d).items()}


def national(case):
    return dv.clear(case, "unconstrained", rules=each_its_own)


lines = pd.concat([rts.grid.branches, rts.grid.links.rename(columns={"p_max": "rating"})])
ends = lines[["from", "to"]].map(AREA.get)
TIES = [(name, a, b, lines.at[name, "rating"]) for name, a, b in ends.itertuples() if a != b]
BORDERS = [(a, b) for a in AREAS for b in AREAS if a != b]
H = rts.grid.ptdf([name for name, *_ in TIES if name != "DC1"])
H_plants = H[plants["node"]].to_numpy()
H_link = H[lines.at["DC1", "to"]] - H[lines.at["DC1", "from"]]


def tie_flows(m):
    """The flow of energy on each tie, from-end positive."""
    dispatch, link, of_load = list(m.dispatch), m.links.get("DC1", 0), H @ m.case.load
    flows = m.links.to_dict()
    for name, row in zip(H.index, H_plants.tolist(), strict=True):
        of_plants = pulp.lpSum(h * p for h, p in zip(row, dispatch, strict=True))
        flows[name] = of_plants + (float(H_link[name]) * link - of_load[name])
    return flows


def a_tenth_of_each_border(m):
    share = {(d, a, b): m.variable(f"{d} {a} to {b}") for d in m.accepted for a, b in BORDERS}
    taken = {(a, b): pulp.lpSum(share[d, a, b] for d in m.accepted) for a, b in BORDERS}
    rules = {("a tenth", border): taken[border] <= 0.1 for border in BORDERS}
    flows = tie_flows(m)
    ties = [tie for tie in TIES if tie[0] in flows]
    for name, a, b, rating in ties:  # energy keeps off what is set aside
        rules[name, "forward"] = flows[name] + rating * taken[a, b] <= rating
        rules[name, "backward"] = flows[name] - rating * taken[b, a] >= -rating
    for d in m.accepted:
        net, sign = exports(m, d), 1 if d == "up" else -1  # a downward export draws power in
        for _, a, b, rating in ties:
            sent = sign * rating * (share[d, a, b] - share[d, b, a])
            net[a] -= sent
            net[b] += sent
        rules |= {(d, area): net[area] == 0 for area in AREAS}
    return rules


def nordic(case, guess):
    """`guess` holds the generators and the load of the forecast."""
    first = dv.clear(case.replace(**guess), "unconstrained", rules=a_tenth_of_each_border)
    offers = first.offers.assign(quantity=first.offers["accepted"].clip(lower=0))
    bids = first.bids.assign(quantity=first.bids["accepted"].clip(lower=0))
    bids["value"] += 10_000  # what is bought is given back only if energy cannot do without it
    bought = case.replace(
        reserve_offers=offers.drop(columns="accepted"), reserve_demand=bids.drop(columns="accepted")
    )
    second = dv.clear(bought, "unconstrained", rules=a_tenth_of_each_border)
    return dv.Schedule(case, second.dispatch, second.reserve, second.accepted, second.links)


def caiso(case):
    return dv.clear(case.replace(activations=dv.all_at_once()), "exact")


def one_at_a_time(case):
    return dv.clear(case.replace(activations=dv.at_most(1)), "exact")


def designs(hour, ours=OURS, shortcuts=True):
    """One hour's schedule under each design. With `shortcuts`, designs that tie share one."""
    case = market(hour, ours)
    guess = energy(HOURS[HOURS.get_loc(hour) - ours.lag], ours)
    blind, boxes = dv.clear(case, "unconstrained"), dv.clear(case, "boxes")
    if shortcuts and as_good(boxes, blind):
        blind = all_at_once = affine = exact = boxes
    else:
        all_at_once, exact = caiso(case), dv.clear(case, "exact")
        affine = boxes if shortcuts and as_good(boxes, exact) else dv.clear(case, "affine")
    return {
        "ignoring the grid": blind,
        "national": national(case),
        "Nordic-style": nordic(case, guess),
        "CAISO-style": all_at_once,
        "one farm at a time": one_at_a_time(case),
        "boxes": boxes,
        "affine": affine,
        "exact": exact,
    }


def as_good(first, second):
    return abs(first.welfare - second.welfare) < 1e-6


# One judge for all

REQUIREMENTS = pd.MultiIndex.from_tuples([(n, d) for d in ("up", "down") for n in forecast])
UP = REQUIREMENTS.get_level_values(1) == "up"
came, expected = actual.to_numpy().reshape(-1, 12, 4), forecast.to_numpy()


def calls(schedule, hour):
    """The hour's twelve calls in MW, as times by requirements."""
    i, planned = HOURS.get_loc(hour), schedule.dispatch[farms.index].to_numpy()
    return np.hstack([planned - came[i], came[i] - expected[i]]).clip(0)


def replay(schedule, called):
    table = pd.DataFrame(called, columns=REQUIREMENTS)
    if "up" not in schedule.accepted:  # no wind is forecast, so none can be missing
        table = table.loc[:, ~UP]
    return dv.replay(schedule, table)


def lost(schedule, called):
    """The MWh that were bought and not delivered, and the lines most to blame."""
    answer = replay(schedule, np.vstack([called, called * UP]))  # then the upward calls alone
    # The table's own split by direction is one of several. Ours gives upward calls the first turn.
    short, short_up = answer["shortfall"].to_numpy().reshape(2, 12)
    stuck, alone = answer["stuck"].to_numpy().reshape(2, 12)
    line, line_up = answer["element"].to_numpy().reshape(2, 12)
    up = np.minimum(stuck, alone)
    down = stuck - up
    return {
        "not held up": short_up.mean(),
        "not held down": (short - short_up).mean(),
        "stuck up": up.mean(),
        "stuck down": down.mean(),
        "peak up": up.max(),  # MW, in the worst five minutes
        "peak down": down.max(),
        "overloads": np.count_nonzero(answer["overload"].to_numpy()[:12]),
        "line up": line_up[up.argmax()] if up.max() > 1e-5 else "",
        "line down": line[down.argmax()] if down.max() > 1e-5 else "",
    }


def judge(schedule, hour, ours=OURS, best=None):
    """One schedule's row: what `dv.verify` proves, what `dv.replay` loses, and what it costs."""
    assert getattr(schedule, "status", "optimal") == "optimal"
    bought, called = bought_by(schedule), calls(schedule, hour)
    deliverable, row = verdict(schedule, bought, called)
    row["proven"] = int(deliverable is True)
    row["unsafe"] = int(deliverable is False)
    row["undecided"] = int(deliverable is None)
    row["welfare"] = schedule.welfare
    held = schedule.reserve.to_numpy().sum(axis=1)
    paid_for = schedule.dispatch.to_numpy() + ours.offer_share * held
    row["cost"] = paid_for @ plants["cost"].to_numpy()
    beyond = (called - bought).clip(0)
    for direction, own in ("up", UP), ("down", ~UP):
        row[f"bought {direction}"] = bought[own].sum()
        row[f"called {direction}"] = called[:, own].sum() / 12
        row[f"not bought {direction}"] = beyond[:, own].sum() / 12
    return row


def bought_by(schedule):
    """The MW that were bought, in the order of REQUIREMENTS."""
    accepted = {d: column.to_dict() for d, column in schedule.accepted.items()}
    return np.array([accepted.get(d, {}).get(node, 0.0) for node, d in REQUIREMENTS]).clip(0)


def verdict(schedule, bought, called, best=None):
    """Whether every pattern of calls fits (True, False or None), and what the real ones lose."""
    found = dv.verify(schedule, activations=dv.every_pattern())
    return found.deliverable, lost(schedule, called)


def study(hour, ours=OURS, shortcuts=True):
    """One hour of the study, as a row for each design. Every schedule is verified and replayed."""
    schedules = designs(hour, ours, shortcuts)
    distinct = {id(schedule): schedule for schedule in schedules.values()}
    rows = {key: judge(schedule, hour, ours) for key, schedule in distinct.items()}
    return [{"hour": hour, "design": name} | rows[id(s)] for name, s in schedules.items()]


CORNERS = np.array(list(product([0, 1], repeat=8)))


def fits(schedule, called):
    """Whether these calls can all be answered. On the CORNERS, it is a check on `dv.verify`."""
    answer = replay(schedule, called)
    return not (answer["overload"].any() or answer["shortfall"].any())


# The study does not use these names, nor the arguments `best`. They are kept for users' programs.
miso = one_at_a_time
LOSSES = ["not held up", "not held down", "stuck up", "stuck down", "overloads"]
NOTHING_LOST = dict.fromkeys(LOSSES, 0) | {"line up": "", "line down": ""}
LIKELY = CORNERS[np.isin(CORNERS.sum(axis=1), [2, 8])]
