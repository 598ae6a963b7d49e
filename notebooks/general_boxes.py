"""The inscribed boxes model in PuLP, with every extension of notebook 19 at once.

    m = boxes(case)
    solve(m.lp)

Each function adds one equation to `m`, a `models.Model`, whose docstring lists the symbols.
"""

from itertools import permutations, product
from typing import NamedTuple

from general_stochastic import day_ahead
from pulp import lpSum


class Trade(NamedTuple):
    """Reserve that node n sends to node l, over the AC grid or over a link."""

    n: object
    l: object
    link: object = None
    way: int = 0  # +1 along the link, -1 against it

    def change(self):
        """What one MW of this trade adds to the net positions."""
        return {self.n: 1, self.l: -1} | ({self.link: self.way} if self.way else {})


def all_trades(m):
    """A trade each way between the nodes of an area, or across its borders, and over each link."""
    pairs = permutations(m.N, 2)
    if m.case.borders is not None:
        borders = {frozenset(ends) for ends in m.case.borders[["from", "to"]].to_numpy(object)}
        pairs = [pair for pair in pairs if frozenset(pair) in borders]
    trades = [Trade(n, l) for n, l in pairs if m.area[n] == m.area[l]]
    for link, row in m.HVDC.items():
        trades += [Trade(row["from"], row["to"], link, 1), Trade(row["to"], row["from"], link, -1)]
    return trades


def direct_trades(m):
    """Only the trades from sellers to buyers, with stops at links. Borders need detours."""
    if m.case.borders is not None:
        return all_trades(m)
    stops = {row[end] for row in m.HVDC.values() for end in ("from", "to")}
    sellers = {m.G[offer.generator].node for offer in m.O.values()} | stops
    buyers = {n for n, _ in m.RL} | stops
    return [t for t in all_trades(m) if t.n in sellers and t.l in buyers]


def trade_quantities(m, trades):
    """(IB7) Each service has its own trades f, and its own net positions nre."""
    m.check_size(len(trades) * len(m.sign) * (len(m.K) + 10), "The trades")
    m.f = {(t, c): m.variable(("f", t.n, t.l, c)) for t, c in product(trades, m.sign)}
    m.nre = {c: m.variables(("nre", c), [*m.N, *m.HVDC], low=None) for c in m.sign}


def reserve_positions(m):
    """(IB5c) A node exports the reserve that it sells, less what it buys."""
    for n, c in product(m.N, m.sign):
        sold = lpSum(m.r[g, c] for g in m.at[n])
        m.add(("IB5c", n, c), sold - m.dr.get((n, c), 0) == m.nre[c][n])


def made_of_trades(m):
    """(IB5d) Those exports are made of trades."""
    exports = {(n, c): lpSum([]) for c in m.sign for n in m.nre[c]}
    for (trade, c), f in m.f.items():
        for n, change in trade.change().items():
            exports[n, c] += change * f
    for n, c in exports:
        m.add(("IB5d", n, c), m.nre[c][n] == exports[n, c])


def effect(m, k, trade, c):
    """MW on element k for each MW of a trade: H[k][n] - H[k][l]."""
    return m.sign[c] * sum(m.H[k][n] * change for n, change in trade.change().items())


def box_fits(m):
    """(IB5e) What the trades load fits the margin that energy leaves, and any cap."""
    for k in m.K:
        loaded = lpSum(max(effect(m, k, trade, c), 0) * f for (trade, c), f in m.f.items())
        m.add(("IB5e", k), loaded <= m.F[k] - m.flow(k, m.ne))
        if k in m.cap:
            m.add(("cap", k), loaded <= m.cap[k])


def system_balance(m):
    """(IB6) Each area balances."""
    for area in m.A:
        reserve = lpSum(m.surplus(area, m.nre[c]) for c in m.sign)
        m.add(("IB6", area), m.surplus(area, m.ne) + reserve == 0)


def boxes(case, trades=all_trades):
    """The whole model. `trades(m)` lists the trades that are open."""
    m = day_ahead(case, "boxes")  # (IB1) to (IB5b)
    trade_quantities(m, trades(m))  # (IB7)
    reserve_positions(m)  # (IB5c)
    made_of_trades(m)  # (IB5d)
    box_fits(m)  # (IB5e)
    system_balance(m)  # (IB6)
    return m
