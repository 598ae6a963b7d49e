"""The reserve market of each snapshot: its grid, its bids and offers, and its rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common import Ints
from ..grid import Network
from ..io.report import Report, priced_as_lost_load, refuse
from ..lp import Block
from ..market import Case, Groups
from .program import ABSENT, Model, picking


class Hour(NamedTuple):
    """One snapshot's reserve market, and where it stands in the program."""

    case: Case  # its grid, bids and offers. All limits, and the cost of energy, stay in PyPSA
    is_checked: bool  # whether its reserve must fit the grid
    limits: Ints  # by element: PyPSA's row whose slack is its margin
    r: Block  # by offer
    dr: Block  # by bid
    totals: Block  # the MW held by each supplier, and then bought by each requirement
    price_rows: Block  # in the same order


class System:
    """The grid and the units of a network, as its model has them."""

    def __init__(self, model: Model) -> None:
        self.model, self.report, parts = model, Report(), model.network.components
        generators, storage = parts["Generator"].static, parts["StorageUnit"].static
        self.generators, self.storage = generators.index, storage.index
        refuse(self.generators.intersection(self.storage), "a generator and storage share a name")
        self.sign = np.r_[generators["sign"], storage["sign"]].astype(float)
        refuse(self.storage[storage["sign"] != 1], "cannot model the sign of these storage units")
        nodes = {**generators["bus"], **storage["bus"]}
        self.units = pd.DataFrame({"node": nodes, "cost": 0.0, "p_min": -np.inf, "p_max": np.inf})

        # Every limit is read off PyPSA's rows, so those of our grid only have to be finite.
        names = {kind: parts[kind].static.query("active").index for kind in ("Line", "Transformer")}
        names["Link"] = self._movable_links()
        tables = {kind: parts[kind].static.loc[index] for kind, index in names.items()}
        lines = pd.concat(tables).rename(columns={"bus0": "from", "bus1": "to"})
        is_link = lines.index.get_level_values(0) == "Link"
        plain = lines.index.get_level_values(1)
        lines.index = plain if plain.is_unique else lines.index.map(" ".join)
        buses = parts["Bus"].static
        carrier = buses["sub_network"].map(parts["SubNetwork"].static["carrier"])
        x = lines["x_pu_eff"].where(lines["from"].map(carrier) == "AC", lines["r_pu_eff"])
        branches = lines[["from", "to"]].assign(x=100 * x, rating=1.0)[~is_link]
        links = lines[["from", "to"]].assign(p_min=-1.0, p_max=1.0)[is_link]
        self.grid = Network(branches, pd.DataFrame(index=buses.index), links)

        # Snapshots by branches: their flows. Snapshots by elements: their limits.
        flow = {"Line": "s", "Transformer": "s", "Link": "p"}
        self.flows = np.hstack([model.labels(f"{k}-s", names[k]) for k in ("Line", "Transformer")])
        upper, lower = (
            np.hstack([model.limits(k, flow[k], side, names[k]) for k in names])
            for side in ("upper", "lower")
        )
        is_set = np.hstack([model.labels(f"{k}-p_set", names[k]) for k in names]) != ABSENT
        upper[is_set] = lower[is_set] = ABSENT
        line, way = self.grid.arrays.weights.indices, self.grid.arrays.weights.data
        self.limits = np.where(way > 0, upper[:, line], lower[:, line])

    def leave_out_lost_load(self) -> None:
        """Without offers, all units sell reserve but those that stand for load shedding."""
        network, names = self.model.network, self.generators
        static = network.components["Generator"].static
        cost = network.get_switchable_as_dense("Generator", "marginal_cost").mean() / static["sign"]
        is_dear = priced_as_lost_load(self.units.loc[names].assign(cost=cost))
        marked = names[is_dear | (static["carrier"] == "load").to_numpy()]
        text = "Units that stand for load shedding, by their carrier or their cost per MWh, sell no"
        self.report.rule(marked, f"{text} reserve unless you give offers")
        self.units["sells_reserve"] = np.where(self.units.index.isin(marked), 0.0, 1.0)

    def _movable_links(self) -> pd.Index:
        """The links that may carry a call: those that deliver what they take, at once."""
        network = self.model.network
        links = network.components["Link"].static.query("active")
        efficiency = network.get_switchable_as_dense("Link", "efficiency")[links.index]
        more_ends = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("") != ""
        still = (efficiency != 1).any() | more_ends.any(axis=1) | (links["delay"] != 0)
        still |= (self.model.labels("Link-p1_piecewise", links.index) != ABSENT).any(axis=0)
        text = "Links with losses, a delay or a third end keep their schedule, and carry no reserve"
        self.report.rule(links.index[still], text)
        return links.index[~still]


def add_market(model: Model, case: Case, weight: float, limits: Ints, is_checked: bool) -> Hour:
    """(1), (4) and (5a) for one snapshot. Reserve balances on each island."""
    lp, reserve = model.lp, case.arrays.reserve
    offers, bids = reserve.offers, reserve.bids
    suppliers, requirements = reserve.suppliers, reserve.requirements
    r = lp.add_variables(len(offers.unit), cost=weight * offers.cost, upper=offers.quantity)
    dr = lp.add_variables(len(bids.value), cost=-weight * bids.value, upper=bids.quantity)
    held, bought = lp.add_free_variables(len(suppliers)), lp.add_free_variables(len(requirements))
    sales = lp.add(r.sum_by(offers.supplier, len(held)) - held == 0)
    purchases = lp.add(bought - dr.sum_by(bids.requirement, len(bought)) == 0)
    pools = Groups.pools(case.arrays.grid, suppliers, requirements)
    lp.add(held.sum_by(pools.supplier, len(pools)) == bought.sum_by(pools.requirement, len(pools)))
    return Hour(case, is_checked, limits, r, dr, held.join(bought), sales.join(purchases))


def limit_offers(system: System, hours: list[Hour]) -> None:
    """(2) and (3), on PyPSA's own limits, and the charge that must stand behind storage."""
    model, network, names = system.model, system.model.network, system.storage
    # A cell is one unit in one snapshot. Tables are snapshots by generators, or by storage units.
    cells = np.arange(len(hours) * len(system.units)).reshape(len(hours), -1)
    generators, storage = np.hsplit(cells, [len(system.generators)])
    r = Block().join(*(hour.r for hour in hours))
    markets = [hour.case.arrays.reserve for hour in hours]
    cell = np.concatenate([cells[t, each.offers.unit] for t, each in enumerate(markets)])
    upward = np.concatenate([each.sign[each.offers.service] > 0 for each in markets])
    per_mw = 1 / system.sign[cell % len(system.units)]  # of a unit's own variable

    def limit(units: Ints, offers: Any, rows: Ints, factor: Any, *more: Any, less: Any = 0) -> None:
        """`factor * r + more - less <= slack`, where `more` pairs signs with variables."""
        own = np.flatnonzero(offers & np.isin(cell, units))
        used, row = np.unique(np.searchsorted(units.ravel(), cell[own]), return_inverse=True)
        factor, less = (np.broadcast_to(table, units.shape).flat[used] for table in (factor, less))
        amounts = (r[own] * abs(per_mw[own])).sum_by(row, len(used)) * factor - less
        amounts += sum(model.x[variables.flat[used]] * sign for sign, variables in more)
        model.use(picking(rows.flat[used], len(model.right)), amounts)

    for name in ("p_set", "p_dispatch_set", "p_store_set"):  # a unit with a set point cannot move
        of_generators = model.labels(f"Generator-{name}", system.generators)
        is_set = np.hstack([of_generators, model.labels(f"StorageUnit-{name}", names)]) != ABSENT
        model.lp.bound(r[is_set.flat[cell]], 0, 0)
    for side, offers in (("upper", upward == (per_mw > 0)), ("lower", upward != (per_mw > 0))):
        limit(generators, offers, model.limits("Generator", "p", side, system.generators), 1)

    # Storage first stops doing the opposite, and then turns.
    for same, opposite, offers in (("dispatch", "store", upward), ("store", "dispatch", ~upward)):
        rows = model.limits("StorageUnit", f"p_{same}", "upper", names)
        limit(storage, offers, rows, 1, (-1, model.labels(f"StorageUnit-p_{opposite}", names)))

    # It can sustain a full call for the whole snapshot, from its charge at the end and the start.
    static, dense = network.components["StorageUnit"].static, network.get_switchable_as_dense
    end = model.labels("StorageUnit-state_of_charge", names)
    start, initial = np.roll(end, 1, axis=0), np.zeros(end.shape)
    given = ~static["cyclic_state_of_charge"].to_numpy(bool) & (end[0] != ABSENT)
    start[0, given], initial[0, given] = ABSENT, static["state_of_charge_initial"][given]
    length = network.snapshot_weightings["stores"].loc[model.snapshots].to_numpy()[:, None]
    for side, offers, sign, way in (
        ("lower", upward, 1, "dispatch"),
        ("upper", ~upward, -1, "store"),
    ):
        efficiency = dense("StorageUnit", f"efficiency_{way}", model.snapshots)[names]
        mwh = length / efficiency.to_numpy(float).clip(1e-9) ** sign  # of charge, per MW called
        rows = model.limits("StorageUnit", "state_of_charge", side, names)
        limit(storage, offers, rows, mwh)
        limit(storage, offers, rows, mwh, (sign, end), (-sign, start), less=sign * initial)
