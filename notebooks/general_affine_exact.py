"""Notebook 10's two methods in PuLP, with every extension of notebook 19 at once.

The equations (A) and (C) are those of notebook 10, which also proves them.
"""

import pandas as pd
from book import solve
from general_stochastic import day_ahead, patterns
from models import Model
from pulp import lpSum

import deliverability as dv


def fixed_shares(m):
    """`m.full_call[l]` is the change in net positions and links when l calls in full."""
    drawn = {sale: lpSum([]) for sale in m.r}
    m.full_call = {}
    for l in m.RL:
        node, c = l
        change = m.variables(("move", l), m.HVDC, low=None) | {node: -m.sign[c] * m.dr[l]}
        for g in dict.fromkeys(o.generator for o in m.O.values() if o.service == c):
            f, n = m.variable(("f", g, l)), m.G[g].node
            drawn[g, c] += f
            change[n] = change.get(n, 0) + m.sign[c] * f
        for area in m.A:
            m.add(("answered", l, area), m.surplus(area, change) == 0)
        m.full_call[l] = change
    for sale in m.r:
        m.add(("drawn", sale), drawn[sale] == m.r[sale])


def margins(m):
    """Pairs of an element and the most that reserve may add to it."""
    return [(k, m.F[k] - m.flow(k, m.ne)) for k in m.K] + list(m.cap.items())


def shares_fit(m):
    """(A) The calls that load an element fit its margin together."""
    for k, margin in margins(m):
        loads = [m.maximum(("load", k, l), [m.flow(k, m.full_call[l]), 0]) for l in m.RL]
        m.add(("A", k), lpSum(loads) <= margin)


def energy_market(case, name):
    """The day-ahead model, with energy in balance."""
    m = day_ahead(case, name)
    for area in m.A:
        m.add(("balance", area), m.surplus(area, m.ne) == 0)
    return m


def affine(case):
    """The whole affine model."""
    m = energy_market(case, "affine")
    m.check_size(len(m.K) * len(m.RL) * len(m.G), "The shares")
    fixed_shares(m)
    shares_fit(m)
    return m


def weights_and_prices(m, dual):
    """mu and pi, as variables and expressions of the small LP `dual`."""
    elements = [k for k, _ in margins(m)]
    mu = [dual.variable(("mu", k)) for k in elements]
    dual.add("scale", lpSum(mu) <= 1)

    pi = {}
    for c in m.sign:
        lam = {area: dual.variable(("lambda", area, c), -10, 10) for area in m.A}
        for n in [*m.N, *m.HVDC]:
            congestion = lpSum(w * m.H[k][n] for w, k in zip(mu, elements, strict=True))
            pi[n, c] = m.sign[c] * (lpSum(lam[a] * m.A[a][n] for a in m.A) - congestion)
        for link in m.HVDC:
            dual.add(("link", link, c), pi[link, c] == 0)
    return mu, pi


def most_violated(m, I):
    """The largest violation of (C) by the last solution of m under I, with its mu and pi."""
    dual = Model(m.case, "weights")
    mu, pi = weights_and_prices(m, dual)
    paid = {(g, c): dual.maximum("pi", [pi[m.G[g].node, c], 0]) for g, c in m.r}
    left = [lpSum([margin]).value() for _, margin in margins(m)]

    called = lpSum(I[l] * m.dr[l].value() * pi[l] for l in m.RL)
    held = lpSum(r.value() * paid[sale] for sale, r in m.r.items())
    grid = lpSum(w * margin for w, margin in zip(mu, left, strict=True))
    dual.lp.setObjective(called - held - grid)
    violation = solve(dual.lp)
    return violation, [w.value() for w in mu], {key: price.value() for key, price in pi.items()}


def add_cut(m, mu, pi):
    """(C) for the pattern that is worst at these prices."""
    called = lpSum(max(pi[l], 0) * m.dr[l] for l in m.RL)
    held = lpSum(max(pi[m.G[g].node, c], 0) * r for (g, c), r in m.r.items())
    grid = lpSum(w * margin for w, (_, margin) in zip(mu, margins(m), strict=True))
    m.add("cut", called - held <= grid)


def energy_fits(case, name):
    """The market in which only energy must fit the grid."""
    m = energy_market(case, name)
    for k in m.K:
        m.add(("energy", k), m.flow(k, m.ne) <= m.F[k])
    return m


def exact(case):
    """The solved model, and a row for each round."""
    m, rounds = energy_fits(case, "exact"), []
    while True:
        welfare = solve(m.lp)
        found = [most_violated(m, I) for I in patterns(m)]
        violation, mu, pi = max(found, key=lambda cut: cut[0])
        rounds.append({"welfare": welfare, "violation (MW)": violation})
        if violation < 1e-6:
            return m, pd.DataFrame(rounds).rename_axis("cuts")
        add_cut(m, mu, pi)


def exact_by_the_package(case):
    """The same loop, with the cuts that `dv.cuts` finds."""
    m = energy_fits(case, "exact")
    solve(m.lp)
    while cuts := dv.cuts(m.schedule()):
        for cut in cuts:
            terms = [
                cut.dispatch * m.dispatch,
                cut.links * m.links,
                cut.reserve * m.reserve,
                cut.accepted * m.accepted,
            ]
            m.add("cut", lpSum(lpSum(term.to_numpy().flat) for term in terms) <= cut.limit)
        solve(m.lp)
    return m
