"""Small PyPSA days, and their market with every pattern of every snapshot written out.

The reference reads the network's input tables alone. It uses neither PyPSA's model nor the package.
"""

from itertools import product

import highspy
import numpy as np
import pandas as pd
import pypsa

import deliverability as dv

SIGN = {"up": 1, "down": -1}


def day(seed, *features):
    """A meshed grid of four buses, and a fifth behind a link. Returns it, demand and offers."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))

    def by_snapshot(low, high, names):
        return pd.DataFrame(rng.uniform(low, high, (3, len(names))), n.snapshots, names)

    n.add("Carrier", ["AC", "coal"], co2_emissions=[0, 1])
    n.add("Bus", list("ABCDE"), v_nom=100)
    lines = ["AB", "BC", "CD", "DA", "AC"]
    ends = {"bus0": [name[0] for name in lines], "bus1": [name[1] for name in lines]}
    n.add("Line", lines, **ends, x=rng.uniform(5, 20, 5), r=1, s_nom=rng.uniform(25, 45, 5))
    n.lines_t.s_max_pu = by_snapshot(0.7, 1, ["AB", "AC"])
    n.add("Link", ["EB", "AD"], bus0=["E", "A"], bus1=["B", "D"], p_nom=[25, 8], p_min_pu=-0.6)
    units = ["coal", "gas", "peaker", "wind", "oil"]
    costs = np.array([10, 30, 80, 0, 150]) + rng.uniform(0, 5, 5)
    n.add("Generator", units, bus=list("ACDEB"), p_nom=[150, 70, 60, 50, 60], marginal_cost=costs)
    n.generators.loc["coal", "carrier"] = "coal"
    n.generators_t.p_max_pu = by_snapshot(0.1, 1, ["wind"])
    n.add("Load", list("BCD"), bus=list("BCD"), p_set=by_snapshot(10, 60, list("BCD")))
    battery = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.01}
    battery |= {"state_of_charge_initial": 9, "cyclic_state_of_charge": bool(seed % 2)}
    n.add("StorageUnit", "battery", bus="D", p_nom=20, max_hours=1.2, marginal_cost=1, **battery)

    wanted = [("B", "up"), ("D", "up"), ("C", "down"), ("D", "down")]
    steps = [(b, way, rng.uniform(10, 30), rng.uniform(20, 200)) for b, way in wanted * 2]
    demand = pd.DataFrame(steps, columns=["node", "direction", "quantity", "value"])
    sellers = product([*units, "battery"], SIGN)
    steps = [(g, way, rng.uniform(20, 60), rng.uniform(0, 8)) for g, way in sellers]
    offers = pd.DataFrame(steps, columns=["generator", "direction", "quantity", "cost"])
    offers.loc[offers["generator"] == "oil", "cost"] += 100

    if "weightings" in features:
        n.snapshot_weightings["objective"] = [2.0, 1.0, 3.0]
        n.snapshot_weightings["stores"] = [0.5, 2.0, 1.5]
        n.snapshot_weightings["generators"] = [3.0, 1.0, 2.0]
    if "ramps" in features:
        n.generators.loc[["coal", "gas"], ["ramp_limit_up", "ramp_limit_down"]] = 0.04
    if "commitment" in features:
        columns = ["p_min_pu", "start_up_cost", "stand_by_cost", "min_up_time", "up_time_before"]
        n.generators.loc[["gas", "peaker"], columns] = [0.3, 300, 50, 2, 0]
        n.generators.loc[["gas", "peaker"], "committable"] = True
    if "emissions" in features:
        n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=60)
    if "store" in features:
        n.add("Store", "tank", bus="B", e_nom=30, e_initial=20)
    if "investment" in features:
        for table, name, size, cost in (
            (n.generators, "gas", "p_nom", 20.0),
            (n.lines, "AB", "s_nom", 60.0),
            (n.links, "EB", "p_nom", 30.0),
            (n.storage_units, "battery", "p_nom", 90.0),
        ):
            table.loc[name, [size, "capital_cost"]] = 0.0, cost
            table.loc[name, f"{size}_extendable"] = True
    if "by snapshot" in features:  # the second snapshot has no demand
        demand = pd.concat(
            [demand[:5].assign(snapshot=n.snapshots[0]), demand[3:].assign(snapshot=n.snapshots[2])]
        )
        offers = pd.concat(
            offers.assign(snapshot=t, cost=rng.uniform(0, 30, len(offers))) for t in n.snapshots
        )
    return n, demand, offers


def _rows(table, when):
    return list((table[table["snapshot"] == when] if "snapshot" in table else table).itertuples())


def written_out(n, demand, offers, *, load=(), free=(), status=None, rule=None, grid=True):
    """The least cost, less the value of reserve.

    load: MW added, by (snapshot, bus). free: MW of reserve that appear, by (snapshot, bus,
    direction). status: a fixed commitment. rule: from the outputs to one more constraint.
    """
    lp = highspy.Highs()
    lp.silent()
    lp.setOptionValue("mip_rel_gap", 0.0)
    costs, nothing = [], 1 * lp.addVariable(0, 0)

    def variable(cost=0.0, low=0.0, high=np.inf, **options):
        made = lp.addVariable(low, high, **options)
        costs.append(cost * made)
        return made

    def sizes(table, size):
        return {
            name: variable(row["capital_cost"]) if row[f"{size}_extendable"] else row[size]
            for name, row in table.iterrows()
        }

    size = sizes(n.generators, "p_nom") | sizes(n.storage_units, "p_nom")
    size |= sizes(n.lines, "s_nom") | sizes(n.links, "p_nom")
    available = n.get_switchable_as_dense("Generator", "p_max_pu")
    rating = n.get_switchable_as_dense("Line", "s_max_pu")
    bus_of = {**n.generators["bus"], **n.storage_units["bus"]}

    def carry(when, injections):
        """The grid must carry these pairs of a bus and MW. Links may move."""
        angle = {bus: variable(low=-np.inf) for bus in n.buses.index}
        for line in n.lines.itertuples():
            flow = (angle[line.bus0] - angle[line.bus1]) * (1 / line.x)
            limit = rating.at[when, line.Index] * size[line.Index]
            lp.addConstrs(flow - limit <= 0, flow + limit >= 0)
            injections = [*injections, (line.bus0, -1 * flow), (line.bus1, flow)]
        for link in n.links.itertuples():
            flow, limit = variable(low=-np.inf), size[link.Index]
            lp.addConstrs(flow - limit <= 0, flow - link.p_min_pu * limit >= 0)
            injections = [*injections, (link.bus0, -1 * flow), (link.bus1, flow)]
        for bus in n.buses.index:
            lp.addConstr(sum((mw for at, mw in injections if at == bus), nothing) == 0)

    count, p, on, started = len(n.snapshots), {}, {}, {}
    charge = {(t, s): variable() for t in range(count) for s in n.storage_units.index}
    level = dict(n.stores["e_initial"])
    for t, when in enumerate(n.snapshots):
        weight, hours = n.snapshot_weightings.loc[when, ["objective", "stores"]]
        r = {(g, way): nothing for g in bus_of for way in SIGN}
        for offer in _rows(offers, when):
            key = offer.generator, offer.direction
            r[key] = r[key] + variable(weight * offer.cost, high=offer.quantity)
        dr = {}
        for bid in _rows(demand, when):
            key = bid.node, bid.direction
            dr[key] = dr.get(key, nothing) + variable(-weight * bid.value, high=bid.quantity)
        energy = [(bus, -n.loads_t.p_set.at[when, name]) for name, bus in n.loads["bus"].items()]
        energy += [(bus, -mw) for (at, bus), mw in dict(load).items() if at == when]

        for unit in n.generators.itertuples():
            g, running = unit.Index, size[unit.Index]
            p[t, g] = variable(weight * unit.marginal_cost)
            energy.append((unit.bus, p[t, g]))
            if unit.committable:
                low, high = (0, 1) if status is None else [round(status.at[when, g])] * 2
                whole = highspy.HighsVarType.kInteger
                on[t, g] = variable(weight * unit.stand_by_cost, low, high, type=whole)
                started[t, g] = variable(unit.start_up_cost)
                lp.addConstr(started[t, g] >= on[t, g] - on.get((t - 1, g), 0))
                recent = [started.get((t - back, g), nothing) for back in range(unit.min_up_time)]
                lp.addConstr(sum(recent, nothing) <= on[t, g])
                running = unit.p_nom * on[t, g]
            lp.addConstr(p[t, g] + r[g, "up"] <= available.at[when, g] * running)
            lp.addConstr(p[t, g] - r[g, "down"] >= unit.p_min_pu * running)
            if t and unit.ramp_limit_up > 0:
                lp.addConstr(p[t, g] - p[t - 1, g] <= unit.ramp_limit_up * running)
                lp.addConstr(p[t - 1, g] - p[t, g] <= unit.ramp_limit_down * running)

        for unit in n.storage_units.itertuples():
            s, most = unit.Index, size[unit.Index]
            gives, takes = variable(weight * unit.marginal_cost), variable()
            energy.append((unit.bus, gives - takes))
            lp.addConstrs(gives - most <= 0, gives - takes + r[s, "up"] - most <= 0)
            lp.addConstrs(takes - most <= 0, takes - gives + r[s, "down"] - most <= 0)
            start, kept = charge[(t - 1) % count, s], (1 - unit.standing_loss) ** hours
            if t == 0 and not unit.cyclic_state_of_charge:
                start = nothing + unit.state_of_charge_initial
                kept = 1.0
            change = takes * unit.efficiency_store - gives * (1 / unit.efficiency_dispatch)
            lp.addConstr(charge[t, s] == kept * start + hours * change)
            for held in (start, charge[t, s]):
                lp.addConstr(r[s, "up"] * hours <= held * unit.efficiency_dispatch)
                filled = held + r[s, "down"] * (hours * unit.efficiency_store)
                lp.addConstr(filled - unit.max_hours * most <= 0)

        for store in n.stores.itertuples():
            before, level[store.Index] = level[store.Index], variable(high=store.e_nom)
            energy.append((store.bus, (level[store.Index] - before) * (-1 / hours)))

        carry(when, energy)
        sources = [(bus_of[g], way, held) for (g, way), held in r.items()]
        sources += [(bus, way, mw) for (at, bus, way), mw in dict(free).items() if at == when]
        for service in SIGN:
            held = sum((mw for _, way, mw in sources if way == service), nothing)
            lp.addConstr(
                held == sum((mw for (_, way), mw in dr.items() if way == service), nothing)
            )
        for pattern in product([0, 1], repeat=len(dr)) if grid else ():
            moves = [
                (b, way, mw * -called)
                for ((b, way), mw), called in zip(dr.items(), pattern, strict=True)
            ]
            for bus, way, held in sources:
                moves.append((bus, way, answer := variable()))
                lp.addConstr(answer - held <= 0)
            for service in SIGN:
                lp.addConstr(sum((mw for _, way, mw in moves if way == service), nothing) == 0)
            carry(when, energy + [(bus, mw * SIGN[way]) for bus, way, mw in moves])

    for limit in n.global_constraints["constant"]:
        burnt = (
            p[t, "coal"] * hours for t, hours in enumerate(n.snapshot_weightings["generators"])
        )
        lp.addConstr(sum(burnt, nothing) <= limit)
    if rule:
        lp.addConstr(rule(p))
    lp.minimize(sum(costs, nothing))
    assert lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return lp.getObjectiveValue()


def schedule_at(n, study, when):
    """One snapshot of a cleared day, on a grid that the reader makes from the solved network."""
    units = pd.concat([n.generators, n.storage_units])
    share = n.get_switchable_as_dense("Generator", "p_max_pu").loc[when]
    on = (
        n.generators_t.status.loc[when].reindex(units.index).where(units["committable"].eq(True), 1)
    )
    table = pd.DataFrame({"node": units["bus"], "cost": 0.0, "p_min": units["p_min_pu"]})
    table["p_max"] = share.reindex(units.index, fill_value=1.0)
    table[["p_min", "p_max"]] = table[["p_min", "p_max"]].mul(units["p_nom_opt"] * on, axis=0)
    load = n.loads_t.p.loc[when].groupby(n.loads["bus"]).sum()
    load = load.sub(n.stores_t.p.loc[when].groupby(n.stores["bus"]).sum(), fill_value=0)

    def rows(name, *index):
        table = getattr(study, name)
        return table[table["step"] == when].set_index(list(index)).iloc[:, -1]

    return dv.Schedule(
        dv.Case(dv.from_pypsa(n, when).grid, table, load),
        rows("dispatch", "generator"),
        rows("reserve", "generator", "service").unstack(fill_value=0),
        rows("accepted", "node", "service").unstack(fill_value=0),
        rows("links", "link"),
    )
