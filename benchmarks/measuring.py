"""What the benchmarks share: clocks, processes, cases, and an LP of their own to compare with."""

import logging
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy import sparse
from scipy.optimize import linprog

import deliverability as dv

DATA = Path(os.environ.get("DELIVERABILITY_DATA") or Path(__file__).parents[2] / "shared" / "data")
SCIGRID, CORE = DATA / "pypsa" / "scigrid-de.nc", DATA / "core" / "day_ahead_2022.csv"
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
warnings.simplefilter("ignore")
logging.disable(logging.WARNING)


def peak_mb():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    per_mb = 1e6 if sys.platform == "darwin" else 976.5625
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_mb


def _measured(job, args):
    return job(*args) | {"MB": peak_mb()}


def apart(job, *args):
    """Run a job in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, job, args).result()


def timed(call, repeats=1, clock=time.perf_counter):
    """The median time of some calls, and the last one's result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return float(np.median(times)), result


def report(what, figure, met=None):
    mark = "" if met is None else "  [met]" if met else "  [MISSED]"
    print(f"{what:<58}{figure}{mark}", flush=True)


def present(path):
    if not path.exists():
        print(f"{path.name} is absent, so its rows are skipped; set DELIVERABILITY_DATA")
    return path.exists()


def scigrid():
    """SciGRID without its storage, so that hours are independent."""
    import pypsa

    network = pypsa.Network(SCIGRID)
    network.remove("StorageUnit", network.storage_units.index)
    return network


def standard(name, nodes):
    """A PGLib grid, or an hour such as "SciGRID 18:00", with the standard demand."""
    if name.startswith("SciGRID"):
        case = dv.from_pypsa(scigrid(), f"2011-01-01 {name.split()[1]}")
    else:
        case = dv.example(name)
    return case.with_reserve_demand(dv.standard_demand(case, nodes))


def core_market(domain):
    """Illustrative bids: five units per zone, and three steps for each of four services."""
    rng, zones = np.random.default_rng(0), domain.nodes
    units = pd.DataFrame(
        {"node": zones.repeat(5), "cost": rng.uniform(10, 200, 5 * len(zones)), "p_max": 1500.0}
    )
    services = [(product, way) for product in ("aFRR", "mFRR") for way in ("up", "down")]
    steps = [(z, 100, v, *s) for z in zones for s in services for v in (500, 100, 20)]
    offers = [(g, 150, rng.uniform(1, 40), *s) for g in units.index for s in services]
    return dv.Case(
        domain,
        units,
        pd.Series(4000.0, zones),
        pd.DataFrame(steps, columns=["node", "quantity", "value", "product", "direction"]),
        pd.DataFrame(offers, columns=["generator", "quantity", "cost", "product", "direction"]),
    )


def verify_steps(study, build):
    """Verify each step of a study from its tables, against the case that `build` gives for it."""
    assert study.failures.empty
    tables = [study.dispatch, study.reserve, study.accepted, study.links]
    by_step = [dict(list(table.groupby("step"))) for table in tables]
    for step in study.summary.index:
        dispatch, reserve, accepted, links = (
            rows.get(step, table.iloc[:0]) for rows, table in zip(by_step, tables, strict=True)
        )
        schedule = dv.Schedule(
            build(step),
            dispatch.set_index("generator")["dispatch"],
            reserve.pivot(index="generator", columns="service", values="reserve").fillna(0),
            accepted.pivot(index="node", columns="service", values="accepted").fillna(0),
            links.set_index("link")["set_point"],
        )
        assert abs(schedule.welfare - study.summary["welfare"][step]) < 0.01
        assert dv.verify(schedule).deliverable


def core_steps(count, executor=None):
    """Clear steps that cycle through the real Core hours with a varying load."""
    domains = dv.read_domains(CORE)
    hours = list(domains)
    market = core_market(domains[hours[0]])

    def step(i):
        load = market.load * (1 + i % 96 / 960)
        return market.replace(grid=domains[hours[i % len(hours)]], load=load)

    seconds, study = timed(
        lambda: dv.clear_many(step, range(count), executor=executor, progress=False)
    )
    verify_steps(study, step)
    return {"s": seconds, "welfare": study.summary["welfare"].sum()}


def at_nodes(case, nodes):
    """Sparse, nodes by rows: 1 where a row of a table names the node."""
    where = case.grid.nodes.get_indexer(nodes)
    shape = len(case.grid.nodes), len(nodes)
    return sparse.csr_array((np.ones(len(nodes)), (where, np.arange(len(nodes)))), shape)


def incidence(case, table):
    """Sparse, nodes by branches or links: +1 at the from-end, and -1 at the other."""
    return at_nodes(case, table["from"]) - at_nodes(case, table["to"])


def angle_lp(case):
    """The DC OPF with linear costs, by interior point. It takes only tables from the package.

    The variables are outputs, set points, flows and angles.
    """
    units, links, branches = case.generators, case.grid.links, case.grid.branches
    ends, count = incidence(case, branches), len(branches)
    reactance = sparse.diags_array(branches["x"].to_numpy())
    balance = [at_nodes(case, units["node"]), -incidence(case, links), -ends, None]
    ohm = [None, None, reactance, -ends.T]
    load = case.load.reindex(case.grid.nodes, fill_value=0)
    right = np.concatenate([load, -100 * np.radians(branches["shift"])])

    is_reference = ~case.grid.areas.duplicated().to_numpy()
    angle_limit = np.where(is_reference, 0, np.inf)
    low = [units["p_min"], links["p_min"], -branches["rating"], -angle_limit]
    high = [units["p_max"], links["p_max"], branches["rating"], angle_limit]
    cost = np.concatenate([units["cost"], links["cost"], np.zeros(count + len(load))])
    bounds = np.column_stack([np.concatenate(low), np.concatenate(high)])
    matrix = sparse.block_array([balance, ohm])
    return linprog(cost, A_eq=matrix, b_eq=right, bounds=bounds, method="highs-ipm")
