"""The stochastic model in PuLP, with every extension of notebook 19 at once.

    m = stochastic(case)
    solve(m.lp)

Each function adds one equation to `m`, a `models.Model`, whose docstring lists the symbols.
"""

import logging
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from models import Model
from pulp import lpSum

import deliverability as dv


def quantities(m):
    """(8) The variables. dr is the sum of a requirement's steps q, and r of a unit's offers o."""
    m.p = m.variables("p", m.G, low=None)  # (3) gives the lower limit
    m.ne = m.variables("ne", [*m.N, *m.HVDC], low=None)
    m.q = m.variables("q", m.J)
    m.o = {i: m.variable(("o", o.generator, o.service), 0, o.quantity) for i, o in m.O.items()}

    m.dr = {l: lpSum([]) for l in m.RL}
    for j, step in m.J.items():
        m.dr[step.node, step.service] += m.q[j]
    m.r = {(g, c): lpSum([]) for g in m.G for c in m.sign}
    for i, offer in m.O.items():
        m.r[offer.generator, offer.service] += m.o[i]


def energy_cost(m, g):
    """C p, plus a fixed cost, each rise in marginal cost, and the chords of a quadratic term."""
    unit, p = m.G[g], m.p[g]
    cost = unit.cost * p
    if unit.cost_fixed:  # on a variable that is always 1, as an LP file may drop a constant
        cost += unit.cost_fixed * m.variable(("on", g), 1, 1)
    for start, rise in m.rises[g]:
        cost += rise * m.maximum(("beyond", g), [p - start, 0])
    if unit.cost_quadratic:
        points = np.linspace(unit.p_min, unit.p_max, m.case.quadratic_pieces + 1).tolist()
        chords = [(a + b) * p - a * b for a, b in pairwise(points)]
        cost += unit.cost_quadratic * m.maximum(("square", g), chords)
    return cost


def objective(m):
    """(1) The value of reserve, less the costs of energy, offers and links."""
    value = lpSum(step.value * m.q[j] for j, step in m.J.items())
    energy = lpSum(energy_cost(m, g) for g in m.G)
    offers = lpSum(offer.cost * m.o[i] for i, offer in m.O.items())
    links = lpSum(row["cost"] * m.ne[link] for link, row in m.HVDC.items())
    m.lp.setObjective(value - energy - offers - links)


def most_output(m):
    """(2) Energy and all upward services share a unit's capacity."""
    for g, unit in m.G.items():
        up = lpSum(m.r[g, c] for c in m.sign if m.sign[c] > 0)
        if np.isfinite(unit.p_max):
            m.add(("eq2", g), m.p[g] + up <= unit.p_max)


def least_output(m):
    """(3) A unit keeps to its least output, even after delivering all downward services."""
    for g, unit in m.G.items():
        down = lpSum(m.r[g, c] for c in m.sign if m.sign[c] < 0)
        if np.isfinite(unit.p_min):
            m.add(("eq3", g), m.p[g] - down >= unit.p_min)


def step_widths(m):
    """(4) No step buys more than its width."""
    for j, step in m.J.items():
        m.add(("eq4", j), m.q[j] <= step.quantity)


def reserve_balance(m):
    """(5a) As much of each service is sold as is bought."""
    for c in m.sign:
        bought = lpSum(m.dr.get((n, c), 0) for n in m.N)
        sold = lpSum(m.r[g, c] for g in m.G)
        m.add(("eq5a", c), bought - sold == 0)


def net_positions(m):
    """(5b) A node exports what it makes, less its load."""
    for n in m.N:
        m.add(("eq5b", n), lpSum(m.p[g] for g in m.at[n]) - m.D[n] == m.ne[n])


def day_ahead(case, name):
    """The equations that all models share. They do not mention the grid."""
    m = Model(case, name)
    quantities(m)  # (8)
    objective(m)  # (1)
    most_output(m)  # (2)
    least_output(m)  # (3)
    step_widths(m)  # (4)
    reserve_balance(m)  # (5a)
    net_positions(m)  # (5b)
    return m


def scenario(m, name, I):
    """The variables of the scenario with the pattern I. Links move only if something is called."""
    s = SimpleNamespace(name=name, I=I)
    s.pr = m.variables(("pr", name), m.r, low=None)
    s.pdr = m.variables(("pdr", name), m.RL)
    moving = [*m.N, *m.HVDC] if any(I.values()) else m.N
    s.nre = {c: m.variables(("nre", name, c), moving, low=None) for c in m.sign}
    return s


def activated_positions(m, s):
    """(5c) A node exports the reserve that it delivers, less what it takes."""
    for n, c in product(m.N, m.sign):
        delivered = lpSum(s.pr[g, c] for g in m.at[n])
        taken = s.pdr.get((n, c), 0)
        m.add(("eq5c", s.name, n, c), m.sign[c] * (delivered - taken) == s.nre[c][n])


def grid_limits(m, s):
    """(5d) Energy and reserve fit the grid together, and reserve keeps within any cap."""
    for k in m.K:
        added = lpSum(m.flow(k, s.nre[c]) for c in m.sign)
        m.add(("eq5d", s.name, k), m.flow(k, m.ne) + added <= m.F[k])
        if k in m.cap:
            m.add(("cap", s.name, k), added <= m.cap[k])


def system_balance(m, s):
    """(5e) Each area balances. So does each service, so that none answers another's call."""
    for area in m.A:
        changes = {c: m.surplus(area, s.nre[c]) for c in m.sign}
        m.add(("eq5e", s.name, area), m.surplus(area, m.ne) + lpSum(changes.values()) == 0)
        for c, change in changes.items():
            m.add(("own_service", s.name, area, c), change == 0)


def calls(m, s):
    """(6) The pattern says what is called."""
    for l in m.RL:
        m.add(("eq6", s.name, l), s.pdr[l] == s.I[l] * m.dr[l])


def responses(m, s):
    """(7a), (7b) A unit delivers between nothing and what it sold."""
    for sale in m.r:
        m.add(("eq7a", s.name, sale), s.pr[sale] >= 0)
        m.add(("eq7b", s.name, sale), s.pr[sale] <= m.r[sale])


def add_scenario(m, name, I):
    """One copy of the grid, for the pattern I, which gives a share for each requirement."""
    s = scenario(m, name, I)
    activated_positions(m, s)  # (5c)
    grid_limits(m, s)  # (5d)
    system_balance(m, s)  # (5e)
    calls(m, s)  # (6)
    responses(m, s)  # (7a), (7b)
    return s


def patterns(m):
    """Every pattern of all or nothing. The first calls nothing."""
    m.check_size(2 ** len(m.RL) * (len(m.K) + 10) * len(m.N) * (1 + len(m.sign)), "The scenarios")
    return [dict(zip(m.RL, on, strict=True)) for on in product([0, 1], repeat=len(m.RL))]


def stochastic(case):
    """The whole model, with a scenario for each pattern."""
    m = day_ahead(case, "stochastic")
    for number, I in enumerate(patterns(m)):
        add_scenario(m, f"s{number}", I)
    return m


def island_in_pypsa():
    """An example: a triangle and an island, joined by a cable, with reserve in both directions."""
    import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    if hasattr(pypsa.options.api, "legacy_string_dtype"):  # newer versions warn until it is set
        pypsa.options.api.legacy_string_dtype = False
    network = pypsa.Network()
    network.add("Bus", ["A", "B", "C", "Isle"], v_nom=380)
    ends = {"bus0": ["A", "B", "C"], "bus1": ["B", "C", "A"]}
    network.add("Line", ["A-B", "B-C", "C-A"], x=10, s_nom=[30, 150, 150], **ends)
    network.add("Link", "cable", bus0="B", bus1="Isle", p_nom=40, p_min_pu=-1)
    network.add("Generator", "hydro", bus="C", p_nom=300, marginal_cost=10)
    network.add("Generator", "gas", bus="A", p_nom=80, marginal_cost=50)
    network.add("Generator", "diesel", bus="Isle", p_nom=30, marginal_cost=90)
    network.add("Load", ["city", "village"], bus=["A", "Isle"], p_set=[100, 25])
    demand = pd.DataFrame(
        [("A", "up", 90, 60), ("B", "up", 90, 70), ("Isle", "up", 40, 120), ("A", "down", 40, 20)],
        columns=["node", "direction", "quantity", "value"],
    )
    return dv.from_pypsa(network).with_reserve_demand(demand)
