"""What injects and withdraws: generators, links, and the power that is taken as given."""

import re

import numpy as np
import pandas as pd

from ...common import Floats
from .components import NOISE, Components, Snapshot, scaled

_MOST_LOSS = 0.15  # a link that loses more is taken to convert energy, not to carry it


def read_load(snapshot: Snapshot) -> pd.Series:
    """Fixed withdrawals less fixed injections, in MW by bus."""
    buses = snapshot["buses"]
    load = np.zeros(len(buses))
    for kind in ("loads", "shunt_impedances", "storage_units", "stores"):
        part = snapshot[kind]
        if not len(part):
            continue
        at = part.buses("bus")
        if kind == "loads":
            power = part["p_set"]
        elif kind == "shunt_impedances":
            power = part["g"] * buses["v_nom"][at] ** 2
            part.note(power != 0, "Shunts draw power as in lpf, whereas optimize leaves them out")
        else:
            power = _storage_set_point(part)
        withdrawal = -part["sign"] * power
        part.refuse(np.isnan(withdrawal), f"{kind}: NaN power at")
        load += np.bincount(at, withdrawal, len(buses))
    return pd.Series(load, buses.names)


def _storage_set_point(storage: Components) -> Floats:
    text = f"These {storage.kind} are held at their set point, or idle, and their cost is left out"
    storage.report.rule(storage.names, text)
    dispatch = np.nan_to_num(storage.get("p_dispatch_set", 0.0))
    store = np.nan_to_num(storage.get("p_store_set", 0.0))
    point = storage["p_set"]
    return np.where(np.isnan(point), dispatch - store, point)


def read_generators(units: Components) -> pd.DataFrame:
    """The generator table of a case."""
    sign = units["sign"]  # also used to change units, as for load shedding in kW
    units.refuse(~(abs(sign) > 0), "generators: sign is 0 or NaN at")
    low, high = _limits(units)
    table = {
        "node": units.text("bus"),
        "cost": units["marginal_cost"] / sign,
        "p_min": np.where(sign > 0, low, high) * sign,
        "p_max": np.where(sign > 0, high, low) * sign,
    }
    if (square := units["marginal_cost_quadratic"]).any():
        table["cost_quadratic"] = square / sign**2
    table["carrier"] = units.text("carrier")
    return pd.DataFrame(table, units.names)


def read_links(links: Components) -> pd.DataFrame:
    """The link table of a network."""
    low, high = _limits(links)
    idle = np.maximum(-low, high) <= NOISE
    loss = abs(links["efficiency"] - 1)
    ports = [name for name in links.static if re.fullmatch(r"bus([2-9]|\d\d+)", str(name))]
    obstacles = {
        "links with more than two ends": np.any([links.text(p) != "" for p in ports], axis=0),
        "links that convert energy (efficiency)": ~(loss <= _MOST_LOSS),
        "quadratic link costs": links["marginal_cost_quadratic"] != 0,
        "links with a delay": links.get("delay", 0.0) != 0,
    }
    kept = np.ones(len(links), dtype=bool)
    for what, found in obstacles.items():
        links.refuse(found & ~idle, f"cannot model {what}")
        kept &= ~found
    links.note(~kept, "Links that cannot be modelled, but can carry nothing, are left out")
    links.rule((loss > 1e-9) & ~idle, "Links are taken as lossless")
    table = {
        "from": links.text("bus0"),
        "to": links.text("bus1"),
        "p_min": low,
        "p_max": high,
        "cost": links["marginal_cost"],
    }
    return pd.DataFrame({name: column[kept] for name, column in table.items()}, links.names[kept])


def _limits(part: Components) -> tuple[Floats, Floats]:
    """The least and the most MW of generators or links, without what ties snapshots together."""
    nominal = part.capacity("p_nom")
    running = _after_maintenance(part, _committed(part, nominal))
    low = scaled(part["p_min_pu"], running)
    high = scaled(part["p_max_pu"], running)

    crossed = (low > high) & (low <= high + NOISE)
    part.note(crossed, f"Limits of {part.kind} that cross by solver noise are made equal")
    between = np.clip(0.0, high, low)
    low, high = np.where(crossed, between, low), np.where(crossed, between, high)

    point = part["p_set"]
    fixed = ~np.isnan(point)
    part.note(fixed, f"As in optimize, p_set fixes these {part.kind}")
    # A network made for a power flow states no p_nom, so its set points break no limit.
    outside = (nominal > 0) & ((point < low - NOISE) | (point > high + NOISE))
    switched_off = part.flag("committable") & (point == 0)
    part.rule(outside & ~switched_off, f"The p_set of these {part.kind} overrides their limits")
    low, high = np.where(fixed, point, low), np.where(fixed, point, high)

    where = f"at snapshot {part.snapshot.when} for these {part.kind}"
    part.refuse(np.isnan(low) | np.isnan(high), f"p_nom, p_min_pu or p_max_pu is NaN {where}")
    part.refuse(low > high, f"p_min > p_max, as p_nom is negative or p_min_pu > p_max_pu, {where}")
    return low, high


def _committed(part: Components, nominal: Floats) -> Floats:
    """The capacity that is switched on, in MW. The market does not decide commitment."""
    committable = part.flag("committable")
    if not committable.any():
        return nominal
    down_before = part["down_time_before"]
    resting = (down_before > 0) & (down_before + part.snapshot.position < part["min_down_time"])
    below_minimum = part["p_max_pu"] < part["p_min_pu"] - 1e-9
    status = _whole(part.result("status"))
    out = committable & (below_minimum | (resting & np.isnan(status)))
    known = committable & ~out & ~np.isnan(status)
    module = part["p_nom_mod"]  # the status of a modular unit counts its modules
    as_solved = scaled(status, np.where(module > 0, module, nominal))

    title = f"Committable {part.kind}"
    part.note(out, f"{title} that cannot run at this snapshot are off")
    part.rule(known & (status == 0), f"{title} whose status is 0 are off, and hold no reserve")
    part.rule(known & (status != 0), f"{title} are on as their status says, for free")
    part.rule(committable & ~out & ~known, f"{title} are taken as on, for free")
    return np.select([out, known], [0.0, as_solved], nominal)


def _after_maintenance(part: Components, capacity: Floats) -> Floats:
    """The capacity that the solved maintenance plan leaves, in MW."""
    maintainable = part.flag("maintainable")
    plan = _whole(part.result("maintenance"))
    known = maintainable & ~np.isnan(plan)
    part.rule(known, f"Maintenance of {part.kind} is fixed as it was solved")
    part.rule(maintainable & ~known, f"Maintenance of {part.kind} is left out")
    lost = np.where(known, plan * part.get("maintenance_pu", 1.0), 0.0)
    return scaled(1 - lost, capacity)


def _whole(values: Floats) -> Floats:
    """Integer variables without a solver's noise. Those of a relaxation stay fractions."""
    return np.where(abs(values - values.round()) < 1e-5, values.round(), values)
