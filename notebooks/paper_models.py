"""The two LPs of notebooks 3 and 4, for the notebooks that build on them.

    lp, m = stochastic(case)

A model is a dictionary of equations by their numbers in the paper, so a variant is one line:

    lp, m = build(case, BOXES | {"IB5e": my_own_version})

Notebooks 3 and 4 explain each symbol and equation. A test keeps them in agreement with this file.
"""

from itertools import permutations, product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pulp

import deliverability as dv


def symbols(case):
    """A case's data under the paper's symbols, in MW and in money per MW."""
    grid = case.grid.to_domain() if isinstance(case.grid, dv.Network) else case.grid
    units, bids = case.generators, case.reserve_demand
    m = SimpleNamespace(case=case)

    m.US = list(units.index)
    m.B_g = units["node"].to_dict()
    m.C = units["cost"].to_dict()
    m.Q_plus = units["p_max"].to_dict()
    m.Q_minus = units["p_min"].to_dict()
    m.P0 = dict.fromkeys(m.US, 0)

    m.RL = list(bids.index)
    m.B_l = bids["node"].to_dict()
    m.VR = bids["value"].to_dict()
    m.QR = bids["quantity"].to_dict()

    m.N = list(grid.nodes)
    m.D = case.load.reindex(m.N, fill_value=0).to_dict()
    m.P = {n: sum(m.P0[g] for g in m.US if m.B_g[g] == n) for n in m.N}

    m.F_max = grid.ram[grid.ram < np.inf].to_dict()
    m.K = list(m.F_max)
    m.PTDF = grid.ptdf.mask(grid.ptdf.abs() < 1e-12, 0).to_dict("index")  # 1e-17 means zero
    return m


def refuse_extras(case):
    """Stop at whatever a case holds that the paper's equations would leave out."""
    units, bids = case.generators, case.reserve_demand
    unlimited = np.isinf(units["p_max"]).any() or np.isinf(bids["quantity"]).any()
    extras = {
        "downward reserve": (bids["direction"] != "up").any(),
        "several products": bids["product"].nunique() > 1,
        "reserve offers": case.reserve_offers is not None,
        "fixed or quadratic costs": units.filter(like="cost_").to_numpy().any(),
        "cost segments": len(case.cost_segments) > 0,
        "units that consume": (units["p_min"] < 0).any(),
        "units or bids without a limit": unlimited,
        "links": len(case.grid.links) > 0,
        "several synchronous areas": case.grid.areas.nunique() > 1,
        "borders": case.borders is not None,
        "a reserve cap": case.reserve_cap is not None,
        "its own activations": repr(case.activations) != repr(dv.every_pattern()),
    }
    if found := [name for name, present in extras.items() if present]:
        raise dv.InputError(
            f"This case has {', '.join(found)}, which the paper's model has not. "
            "See notebook 19, or use dv.clear."
        )


def scenarios(m, patterns=None):
    """A scenario for each pattern, which lists the share called of each bid. By default, all."""
    if patterns is None:
        if 2 ** len(m.RL) * (len(m.K) + 10) * len(m.N) > 2_000_000:
            raise dv.InputError(f"{2 ** len(m.RL):,} scenarios are too many for PuLP: use dv.clear")
        patterns = list(product([0, 1], repeat=len(m.RL)))
    if any(len(pattern) != len(m.RL) for pattern in patterns):
        raise dv.InputError(f"A pattern needs one share for each of the {len(m.RL)} bids")
    m.S = list(range(len(patterns)))
    m.I = {l: [pattern[i] for pattern in patterns] for i, l in enumerate(m.RL)}


def day_ahead_variables(lp, m):
    m.p = lp.add_variable_dicts("p", m.US, lowBound=0)
    m.r = lp.add_variable_dicts("r", m.US, lowBound=0)
    m.dr = lp.add_variable_dicts("dr", m.RL, lowBound=0)
    m.ne = lp.add_variable_dicts("ne", m.N)


def real_time_variables(lp, m):
    m.pr = lp.add_variable_dicts("pr", (m.US, m.S), lowBound=0)
    m.pdr = lp.add_variable_dicts("pdr", (m.RL, m.S), lowBound=0)
    m.nre = lp.add_variable_dicts("nre", (m.N, m.S))


def eq1(lp, m):
    value = pulp.lpSum(m.VR[l] * m.dr[l] for l in m.RL)
    cost = pulp.lpSum(m.C[g] * m.p[g] for g in m.US)
    lp += value - cost, "eq1"


def eq2(lp, m):
    for g in m.US:
        lp += m.P0[g] + m.p[g] + m.r[g] <= m.Q_plus[g], f"eq2_{g}"


def eq3(lp, m):
    for g in m.US:
        lp += m.P0[g] + m.p[g] >= m.Q_minus[g], f"eq3_{g}"


def eq4(lp, m):
    for l in m.RL:
        lp += m.dr[l] <= m.QR[l], f"eq4_{l}"


def eq5a(lp, m):
    bought = pulp.lpSum(m.dr[l] for l in m.RL)
    sold = pulp.lpSum(m.r[g] for g in m.US)
    lp += bought - sold == 0, "eq5a"


def eq5b(lp, m):
    for n in m.N:
        made = pulp.lpSum(m.p[g] for g in m.US if m.B_g[g] == n)
        lp += made + m.P[n] - m.D[n] == m.ne[n], f"eq5b_{n}"


def eq5c(lp, m):
    for n, s in product(m.N, m.S):
        delivered = pulp.lpSum(m.pr[g][s] for g in m.US if m.B_g[g] == n)
        called = pulp.lpSum(m.pdr[l][s] for l in m.RL if m.B_l[l] == n)
        lp += delivered - called == m.nre[n][s], f"eq5c_{n}_{s}"


def eq5d(lp, m):
    for k, s in product(m.K, m.S):
        flow = pulp.lpSum(m.PTDF[k][n] * (m.ne[n] + m.nre[n][s]) for n in m.N)
        lp += flow <= m.F_max[k], f"eq5d_{k}_{s}"


def eq5e(lp, m):
    for s in m.S:
        lp += pulp.lpSum(m.ne[n] + m.nre[n][s] for n in m.N) == 0, f"eq5e_{s}"


def eq6(lp, m):
    for l, s in product(m.RL, m.S):
        lp += m.pdr[l][s] == m.I[l][s] * m.dr[l], f"eq6_{l}_{s}"


def eq7a(lp, m):
    for g, s in product(m.US, m.S):
        lp += m.pr[g][s] >= 0, f"eq7a_{g}_{s}"


def eq7b(lp, m):
    for g, s in product(m.US, m.S):
        lp += m.pr[g][s] <= m.r[g], f"eq7b_{g}_{s}"


def trades(m, pairs=None):
    """The pairs of nodes that may trade reserve, as (from, to). By default, all."""
    m.pairs = list(permutations(m.N, 2) if pairs is None else pairs)
    if unknown := {n for pair in m.pairs for n in pair} - set(m.N):
        raise dv.InputError(f"The pairs name unknown nodes: {unknown}")
    if len(m.pairs) * (len(m.K) + 10) > 5_000_000:
        raise dv.InputError(f"{len(m.pairs):,} trades are too many for PuLP: use dv.clear")


def direct_pairs(case):
    """The pairs from a node that can sell reserve to a node that buys it."""
    sellers = case.generators.query("p_max > p_min")["node"].unique()
    buyers = case.reserve_demand["node"].unique()
    return [(n, l) for n in sellers for l in buyers if n != l]


def trade_variables(lp, m):
    m.f = {(n, l): lp.add_variable(f"f_{n}_{l}", lowBound=0) for n, l in m.pairs}
    m.nre = lp.add_variable_dicts("nre", m.N)


def ib5c(lp, m):
    for n in m.N:
        sold = pulp.lpSum(m.r[g] for g in m.US if m.B_g[g] == n)
        bought = pulp.lpSum(m.dr[l] for l in m.RL if m.B_l[l] == n)
        lp += sold - bought == m.nre[n], f"IB5c_{n}"


def ib5d(lp, m):
    for n in m.N:
        sent = pulp.lpSum(m.f[n, l] for l in m.N if (n, l) in m.f)
        received = pulp.lpSum(m.f[l, n] for l in m.N if (l, n) in m.f)
        lp += m.nre[n] == sent - received, f"IB5d_{n}"


def ib5e(lp, m):
    for k in m.K:
        booked = pulp.lpSum(max(m.PTDF[k][n] - m.PTDF[k][l], 0) * m.f[n, l] for n, l in m.f)
        energy = pulp.lpSum(m.PTDF[k][n] * m.ne[n] for n in m.N)
        lp += booked <= m.F_max[k] - energy, f"IB5e_{k}"


def ib6(lp, m):
    lp += pulp.lpSum(m.ne[n] + m.nre[n] for n in m.N) == 0, "IB6"


# (IB1) to (IB5b) repeat (1) to (5b), so both models hold them under the shorter numbers.
DAY_AHEAD = {
    "variables": day_ahead_variables,
    "1": eq1,
    "2": eq2,
    "3": eq3,
    "4": eq4,
    "5a": eq5a,
    "5b": eq5b,
}
STOCHASTIC = DAY_AHEAD | {
    "S": lambda lp, m: scenarios(m),
    "8": real_time_variables,
    "5c": eq5c,
    "5d": eq5d,
    "5e": eq5e,
    "6": eq6,
    "7a": eq7a,
    "7b": eq7b,
}
BOXES = DAY_AHEAD | {
    "pairs": lambda lp, m: trades(m),
    "IB7": trade_variables,
    "IB5c": ib5c,
    "IB5d": ib5d,
    "IB5e": ib5e,
    "IB6": ib6,
}


def build(case, equations):
    """A new LP with these equations, and its symbols. It ignores whatever they do not use."""
    m = symbols(case)
    lp = pulp.LpProblem("market", pulp.LpMaximize)
    for equation in equations.values():
        equation(lp, m)
    return lp, m


def stochastic(case, patterns=None):
    refuse_extras(case)
    return build(case, STOCHASTIC | {"S": lambda lp, m: scenarios(m, patterns)})


def boxes(case, pairs=None):
    refuse_extras(case)
    return build(case, BOXES | {"pairs": lambda lp, m: trades(m, pairs)})


def schedule(m):
    """The last solution, in the form that `dv.verify` and `dv.activate` take."""
    dispatch = {g: m.P0[g] + m.p[g].value() for g in m.US}
    reserve = {g: m.r[g].value() for g in m.US}
    bought = pd.Series({l: m.dr[l].value() for l in m.RL}, dtype=float)
    return dv.Schedule(m.case, dispatch, reserve, bought.groupby(m.B_l).sum())
