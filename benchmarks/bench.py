"""Time and peak memory, each beside its yardstick in the same run.

Each measurement runs in a process of its own, so that its peak memory is its own.
Give section names to run only some: python benchmarks/bench.py boxes exact
"""

import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pypsa_day
import release
from measuring import (
    CORE,
    SCIGRID,
    angle_lp,
    apart,
    core_market,
    core_steps,
    incidence,
    peak_mb,
    present,
    report,
    scigrid,
    standard,
    timed,
    verify_steps,
)
from scipy.sparse.linalg import splu

import deliverability as dv
from deliverability.grid import angles


def cold(case, method="boxes", **options):
    """Clear a case, with the grid's matrices and their LU built inside the clock."""
    angles._factorise.cache_clear()
    return dv.clear(case.replace(grid=case.grid.replace()), method, progress=False, **options)


def clearing(name, nodes, method, repeats=1, limit=None):
    case = standard(name, nodes)
    seconds, result = timed(lambda: cold(case, method, time_limit=limit), repeats)
    assert dv.verify(result, time_limit=300).deliverable
    facts = {"s": seconds, "status": result.status, "welfare": result.welfare}
    return facts | {"gap": result.welfare_bound - result.welfare, "L": len(result.accepted)}


def optimize(n, repeats=1):
    seconds, status = timed(lambda: n.optimize(log_to_console=False, progress=False), repeats)
    assert status == ("ok", "optimal")
    return {"s": seconds}


def pypsa_energy(name, repeats):
    import pypsa

    case, n = dv.example(name), pypsa.Network()
    b, g = case.grid.branches.rename(str), case.generators.rename(str)
    b[["from", "to"]], g["node"] = b[["from", "to"]].astype(str), g["node"].astype(str)
    n.add("Bus", case.grid.nodes.astype(str))
    n.add("Line", b.index, bus0=b["from"], bus1=b["to"], x=b["x"] / 100, s_nom=b["rating"])
    n.add(
        "Generator",
        g.index,
        bus=g["node"],
        p_nom=1.0,
        p_min_pu=g["p_min"],
        p_max_pu=g["p_max"],
        marginal_cost=g["cost"],
    )
    load = case.load[case.load != 0].rename(str)
    n.add("Load", load.index, bus=load.index, p_set=load)
    return optimize(n, repeats)


def boxes():
    for name, repeats, targets in [
        ("case588_sdet", 5, {7: 0.1, None: 0.25}),
        ("case2869_pegase", 1, {100: 0.1}),
    ]:
        theirs = apart(pypsa_energy, name, repeats)
        report(f"PyPSA, energy alone, {name}", "{s:.2f} s, {MB:.0f} MB".format(**theirs))
        for nodes, target in targets.items():
            ours = apart(clearing, name, nodes, "boxes", 5)
            ratio = ours["s"] / theirs["s"]
            figure = (
                f"{ours['s']:.3f} s, {ours['MB']:.0f} MB: {ratio:.3f} of PyPSA (target {target})"
            )
            report(f"boxes, {name}, L = {ours['L']}", figure, ratio <= target)
    ours = apart(clearing, "case9241_pegase", 500, "boxes")
    report(
        "boxes, case9241_pegase, L = 500",
        "{s:.1f} s, {MB:.0f} MB (target 1 GB)".format(**ours),
        ours["MB"] < 1000,
    )


def exact():
    slow, fast = (
        apart(clearing, "case588_sdet", 7, "stochastic"),
        apart(clearing, "case588_sdet", 7, "exact", 5),
    )
    assert abs(slow["welfare"] - fast["welfare"]) < 0.01
    report("stochastic, case588_sdet, L = 7", "{s:.1f} s, {MB:.0f} MB".format(**slow))
    ratio = slow["s"] / fast["s"]
    report(
        "exact, case588_sdet, L = 7",
        f"{fast['s']:.2f} s: {ratio:.0f} times faster (target 100)",
        ratio >= 100,
    )
    sizes = [("case118_ieee__api", nodes) for nodes in (50, None)]
    sizes += [("case588_sdet", nodes) for nodes in (20, 50, 100, 200, None)]
    if present(SCIGRID):
        sizes += [("SciGRID 18:00", nodes) for nodes in (20, 50, 200)]
        sizes += [(f"SciGRID {hour}:00", 100) for hour in (17, 18, 19)]
    for name, nodes in sizes:
        run = apart(clearing, name, nodes, "exact", 1, 60)
        is_target = nodes in (20, 50, 100) and name != "case118_ieee__api"
        figure = "{s:.1f} s, {status}, welfare {welfare:,.2f}, gap {gap:.2f}".format(**run)
        met = run["status"] == "optimal" if is_target else None
        report(f"exact within 60 s, {name}, L = {run['L']}", figure, met)


def _ten_rules():
    case = standard("case2869_pegase", 100)
    plain = dv.clear(case)
    assert dv.verify(plain).deliverable
    holders = plain.reserve["up"].nlargest(5)
    buyers = plain.accepted["up"].nlargest(5)

    def ten(m):
        """The schedule without them breaks each. Five of them span a fifth of all units."""
        import pulp

        rules = {}
        for i, (unit, held) in enumerate(holders.items()):
            group = m.reserve["up"].iloc[i::5].index.union([unit])
            most = plain.reserve["up"][group].sum() - held / 2
            rules[f"group {i}"] = pulp.lpSum(m.reserve["up"][group]) <= most
        for node, bought in buyers.items():
            rules[f"node {node}"] = m.accepted.loc[node, "up"] <= bought / 2
        return rules

    times = []
    for _ in range(9):
        without, _ = timed(lambda: cold(case))
        with_rules, result = timed(lambda: cold(case, rules=ten))
        times.append((without, with_rules))
    assert len(result.rule_prices) == 10 and dv.verify(result).deliverable
    return dict(zip(["without", "with"], np.median(times, axis=0), strict=True))


def _shared():
    case = standard("case588_sdet", 50).replace(activations=dv.at_most(2))
    seconds, result = timed(lambda: cold(case, "exact", time_limit=60))
    assert dv.verify(result, time_limit=300).deliverable
    return {"s": seconds, "status": result.status}


def doors():
    run = apart(_ten_rules)
    ratio = run["with"] / run["without"]
    figure = f"{run['with']:.3f} s against {run['without']:.3f} s: {ratio:.2f} times (target 1.5)"
    report("ten rules, boxes, case2869_pegase, L = 100", figure, ratio <= 1.5)
    run = apart(_shared)
    figure = "{s:.1f} s, {status} (target 60 s)".format(**run)
    report("exact, at_most(2), case588_sdet, L = 50", figure, run["status"] == "optimal")


def _read_and_clear(name):
    seconds, result = timed(lambda: dv.clear(standard(name, 50), progress=False))
    peak = peak_mb()
    assert dv.verify(result).deliverable
    return {"s": seconds, "peak": peak}


def _factorise_and_solve(name):
    case = dv.example(name)
    ends = incidence(case, case.grid.branches)[case.grid.areas.duplicated().to_numpy()]
    matrix = ((ends / case.grid.branches["x"].to_numpy()) @ ends.T).tocsc()
    right = np.random.default_rng(0).random(matrix.shape[0])

    def work():
        factors = splu(matrix)
        for _ in range(1000):
            factors.solve(right)

    return {"s": timed(work)[0]}


def _interior_point(name):
    case = dv.example(name)
    seconds, solution = timed(lambda: angle_lp(case), 3)
    assert solution.status == 0
    return {"s": seconds, "cost": solution.fun}


def _energy_alone(name):
    case = dv.example(name)
    seconds, result = timed(lambda: cold(case), 3)
    assert dv.verify(result).deliverable
    return {"s": seconds, "cost": -result.welfare}


def _many_steps(count):
    rng, case = np.random.default_rng(0), dv.example("case588_sdet")
    bids = pd.DataFrame(
        {
            "node": rng.choice(case.load.nlargest(50).index, count),
            "quantity": rng.uniform(0, 6000 / count, count),
            "value": rng.uniform(0, 200, count),
        }
    )
    seconds, result = timed(lambda: cold(case.with_reserve_demand(bids)), 3)
    assert dv.verify(result).deliverable
    return {"s": seconds}


def _with_costs(name, nodes, quadratic):
    case = standard(name, nodes) if nodes else dv.example(name)
    if not quadratic:
        case = case.replace(generators=case.generators.assign(cost_quadratic=0.0))
    seconds, result = timed(lambda: cold(case), 3)
    assert result.status == "optimal" and dv.verify(result).deliverable
    return {"s": seconds}


def against(what, ours, theirs, yardstick, target):
    ratio = ours["s"] / theirs["s"]
    figure = f"{ours['s']:.2f} s: {ratio:.1f} times {yardstick}, {theirs['s']:.2f} s"
    report(what, f"{figure} (target {target})", ratio <= target)


def cliffs():
    name = "case78484_epigrids"
    ours, theirs = apart(_read_and_clear, name), apart(_factorise_and_solve, name)
    against(f"reading and boxes, {name}, L = 50", ours, theirs, "splu and 1,000 solves", 3)
    report("  its memory", f"{ours['peak']:.0f} MB (target 1,500)", ours["peak"] <= 1500)

    name = "case8387_pegase"
    ours, theirs = apart(_energy_alone, name), apart(_interior_point, name)
    assert abs(ours["cost"] - theirs["cost"]) < 0.01
    against(f"energy alone, {name}", ours, theirs, "interior point", 2)
    ours = apart(clearing, name, 50, "boxes", 3)
    against(f"boxes, {name}, L = 50", ours, theirs, "interior point", 5)

    name = "case20758_epigrids"
    for work, nodes in {"energy alone": 0, "boxes at L = 50": 50}.items():
        curved, linear = (apart(_with_costs, name, nodes, costs) for costs in (True, False))
        against(f"quadratic costs, {name}, {work}", curved, linear, "linear terms alone", 3)

    many, few = apart(_many_steps, 200_000), apart(_many_steps, 20_000)
    against("boxes, case588_sdet, 200,000 bid steps", many, few, "20,000 steps", 15)


def _samples():
    result = dv.clear(standard("case588_sdet", 7), "exact")
    seconds, table = timed(lambda: dv.sample(result, 10_000, progress=False))
    assert table["overload"].max() == 0 and dv.verify(result).deliverable
    return {"s": seconds}


def sampling():
    run = apart(_samples)
    report(
        "10,000 samples, case588_sdet, L = 7", "{s:.1f} s (target 10)".format(**run), run["s"] <= 10
    )


def _outages():
    """No dispatch is secure, so each rating is raised to what the DC OPF needs under N-1."""
    case = standard("case588_sdet", 7)
    base = dv.clear(case.with_reserve_demand(None))
    assert dv.verify(base).deliverable
    over = case.grid.with_outages().overloads(base.net_positions)
    extra = over.groupby(lambda name: int(name.split()[0])).max()
    grid = case.grid.with_ratings(case.grid.branches["rating"][extra.index] + np.ceil(extra))
    seconds, result = timed(lambda: dv.clear(case.replace(grid=grid.with_outages())))
    assert dv.verify(result).deliverable
    return {"s": seconds, "raised": len(extra)} | result.stats


def outages():
    run = apart(_outages)
    figure = "{s:.1f} s, {MB:.0f} MB (target 1 GB), {generated_rows} of {network_rows:,} rows"
    report(
        f"boxes, case588_sdet, N-1, {run['raised']} ratings raised",
        figure.format(**run),
        run["MB"] < 1000,
    )


def _core_hour():
    cases = [core_market(domain) for domain in dv.read_domains(CORE).values()]
    runs = [timed(lambda case=case: dv.clear(case), 3) for case in cases]
    assert all(dv.verify(result).deliverable for _, result in runs)
    return {"s": np.median([seconds for seconds, _ in runs])}


def _core_on_two_cores(count):
    """The median seconds of each way, which take three turns. Workers start outside the clock."""
    from distributed import Client

    with (
        ProcessPoolExecutor(2) as pool,
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client,
    ):
        ways = {"one core": None, "a pool of two": pool, "Dask with two": client}
        for executor in ways.values():
            core_steps(52, executor)
        turns = [{way: core_steps(count, ways[way]) for way in ways} for _ in range(3)]
    welfare = [run["welfare"] for turn in turns for run in turn.values()]
    assert np.ptp(welfare) < 0.01 * count
    return {way: np.median([turn[way]["s"] for turn in turns]) for way in ways}


def core():
    if present(CORE):
        run = apart(_core_hour)
        report(
            "boxes, a Core hour, 12 zones, 4 services",
            f"{1000 * run['s']:.0f} ms (target about 50)",
            bool(run["s"] <= 0.055),
        )
        run = apart(_core_on_two_cores, 800)
        alone = run["one core"]
        year = alone / 800 * 35_040 / 60
        figure = f"{alone:.1f} s: {year:.1f} min for a year of quarter-hours"
        report("800 Core steps, built and cleared, one core", figure)
        for way, target in {"a pool of two": 1.7, "Dask with two": 1.5}.items():
            ratio = alone / run[way]
            figure = f"{run[way]:.1f} s: {ratio:.2f} times as fast (target {target})"
            report(f"the same, {way}", figure, ratio >= target)


def _scigrid(days):
    n = scigrid()
    if not days:
        return optimize(n)

    def hour(i):
        case = dv.from_pypsa(n, n.snapshots[i % 24])
        return case.with_reserve_demand(dv.standard_demand(case, 20))

    seconds, study = timed(lambda: dv.clear_many(hour, range(24 * days), progress=False))
    peak = peak_mb()
    verify_steps(study, hour)
    return {
        "s": seconds,
        "peak": peak,
        "tables": sum(t.memory_usage().sum() for t in study.parts().values()) / 1e6,
    }


def hours():
    if present(SCIGRID):
        theirs, day, ten = (apart(_scigrid, days) for days in (0, 1, 10))
        report("PyPSA, energy alone, SciGRID, 24 hours", "{s:.1f} s, {MB:.0f} MB".format(**theirs))
        ratio = day["s"] / theirs["s"]
        report(
            "boxes, SciGRID, 24 hours, L = 20, with import",
            f"{day['s']:.1f} s, {day['peak']:.0f} MB: {ratio:.2f} of PyPSA (target 1)",
            ratio < 1,
        )
        ratio = ten["s"] / day["s"]
        report(
            "the same, 240 hours",
            f"{ten['s']:.1f} s: {ratio:.1f} times as long (target about 10)",
            ratio <= 11,
        )
        more, tables = ten["peak"] - day["peak"], ten["tables"] - day["tables"]
        report("  its memory", f"{more:+.0f} MB at the peak, for {tables:+.0f} MB of results")


if __name__ == "__main__":
    jobs = boxes, exact, doors, cliffs, sampling, outages, core, hours
    jobs += pypsa_day.pypsa_day, release.release
    sections = {job.__name__: job for job in jobs}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for section in sys.argv[1:] or sections:
        sections[section]()
