"""`clear_pypsa` on SciGRID's day with its storage, beside PyPSA's `optimize` without reserve.

The ten buses with the largest load over the day ask for 4,000 MW upward in all, in proportion to
that load and at 1,000 per MW and hour. Every unit offers its room for nothing. The gap is 1,400.
Both times are CPU times, and both include building the model and writing back the results.
A run that has not reached the gap after four minutes stops there, and misses its target.
"""

import time

import numpy as np
import pandas as pd
from measuring import SCIGRID, apart, present, report, timed

import deliverability as dv

GAP = 1400
TIME_LIMIT = 240


def day():
    import pypsa

    n = pypsa.Network(SCIGRID)
    largest = n.loads_t.p_set.sum().groupby(n.loads["bus"]).sum().nlargest(10)
    quantity = 4000 * largest.to_numpy() / largest.sum()
    return n, pd.DataFrame({"node": largest.index, "quantity": quantity, "value": 1000.0})


def is_deliverable(n, study, when):
    case = dv.from_pypsa(n, when)
    nodes = pd.concat([n.generators["bus"], n.storage_units["bus"]])
    units = pd.DataFrame({"node": nodes, "cost": 0.0, "p_min": -np.inf, "p_max": np.inf})
    dispatch, reserve, accepted = (
        table[table["step"] == when].set_index(table.columns[1]).iloc[:, -1]
        for table in (study.dispatch, study.reserve, study.accepted)
    )
    schedule = dv.Schedule(case.replace(generators=units), dispatch, reserve, accepted)
    return dv.verify(schedule, time_limit=None).deliverable


def energy_alone():
    n, _ = day()
    seconds, status = timed(
        lambda: n.optimize(log_to_console=False, progress=False), clock=time.process_time
    )
    assert status == ("ok", "optimal")
    return {"s": seconds}


def with_reserve():
    n, demand = day()
    seconds, study = timed(
        lambda: dv.clear_pypsa(n, demand, gap=GAP, time_limit=TIME_LIMIT, progress=False),
        clock=time.process_time,
    )
    left = (study.summary["welfare_bound"] - study.summary["welfare"]).sum()
    assert all(is_deliverable(n, study, when) for when in n.snapshots)
    return {"s": seconds, "gap": left, "reserve": study.summary["reserve"].mean()}


def pypsa_day():
    if present(SCIGRID):
        theirs, ours = apart(energy_alone), apart(with_reserve)
        report(
            "PyPSA, energy alone, SciGRID with storage", "{s:.1f} s, {MB:.0f} MB".format(**theirs)
        )
        ratio, is_close = ours["s"] / theirs["s"], ours["gap"] <= GAP
        figure = f"{ours['s']:.1f} s: {ratio:.1f} times PyPSA (target 10)"
        report("clear_pypsa, the same day, L = 10", figure, is_close and ratio < 10)
        report("  its memory", f"{ours['MB']:.0f} MB (target 4,000)", ours["MB"] < 4000)
        figure = f"{ours['reserve']:,.0f} MW on average, gap {ours['gap']:,.0f} (target {GAP:,})"
        report("  its schedule, verified in every hour", figure, is_close)


if __name__ == "__main__":
    pypsa_day()
