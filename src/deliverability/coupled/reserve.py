"""The reserve market of each snapshot: its grid, its bids and offers, and its rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import Floats, Ints
from ..grid import Network
from ..io.report import Report, refuse
from ..lp.expressions import Block
from ..market.case import Case
from ..market.sites import Groups
from .program import ABSENT, Model, picking


class Hour(NamedTuple):
    """One snapshot's reserve market, and where it stands in the program."""

    case: Case  # its grid, bids and offers. All limits, and the cost of energy, stay in PyPSA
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
        refuse(
            self.generators.intersection(self.storage),
            "a generator and a storage unit share a name",
        )
        self.sign = np.r_[generators["sign"], storage["sign"]].astype(float)
        refuse(self.storage[storage["sign"] != 1], "cannot model the sign of these storage units")
        nodes = {**generators["bus"], **storage["bus"]}
        self.units = pd.DataFrame({"node": nodes, "cost": 0.0, "p_min": -np.inf, "p_max": np.inf})

        # Every limit is read off PyPSA's rows, so those of our grid only have to be finite.
        names = {kind: _active(parts[kind].static).index for kind in ("Line", "Transformer")}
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

        # Snapshots by lines: their flows. Snapshots by elements: their limits.
        flow = {"Line": "s", "Transformer": "s", "Link": "p"}
        self.flows = np.hstack([model.labels(f"{k}-{flow[k]}", names[k]) for k in names])
        upper, lower = (
            np.hstack([model.limits(k, flow[k], side, names[k]) for k in names])
            for side in ("upper", "lower")
        )
        is_set = np.hstack([model.labels(f"{k}-p_set", names[k]) for k in names]) != ABSENT
        upper[is_set] = lower[is_set] = ABSENT
        line, way = self.grid.arrays.weights.indices, self.grid.arrays.weights.data
        self.limits = np.where(way > 0, upper[:, line], lower[:, line])

    def _movable_links(self) -> pd.Index:
        """The links that may carry a call: those that deliver what they take, at once."""
        network = self.model.network
        links = _active(network.components["Link"].static)
        efficiency = network.get_switchable_as_dense("Link", "efficiency")[links.index]
        more_ends = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("") != ""
        still = (efficiency != 1).any() | more_ends.any(axis=1) | (links["delay"] != 0)
        still |= (self.model.labels("Link-p1_piecewise", links.index) != ABSENT).any(axis=0)
        text = "Links with losses, a delay or a third end keep their schedule, and carry no reserve"
        self.report.rule(links.index[still], text)
        return links.index[~still]

    def by_unit(self, of_generators: str, of_storage: str) -> Ints:
        """Snapshots by units: the labels of a variable."""
        generators = self.model.labels(f"Generator-{of_generators}", self.generators)
        return np.hstack([generators, self.model.labels(f"StorageUnit-{of_storage}", self.storage)])


def _active(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["active"].astype(bool)]


def add_market(model: Model, case: Case, weight: float, limits: Ints, by_island: bool) -> Hour:
    """(1), (4) and (5a) for one snapshot. Reserve balances on each island, or else overall."""
    lp, reserve = model.lp, case.arrays.reserve
    offers, bids = reserve.offers, reserve.bids
    suppliers, requirements = reserve.suppliers, reserve.requirements
    r = lp.add_variables(len(offers.unit), cost=weight * offers.cost, upper=offers.quantity)
    dr = lp.add_variables(len(bids.value), cost=-weight * bids.value, upper=bids.quantity)
    held, bought = lp.add_free_variables(len(suppliers)), lp.add_free_variables(len(requirements))
    sales = lp.add(r.sum_by(offers.supplier, len(held)) - held == 0)
    purchases = lp.add(bought - dr.sum_by(bids.requirement, len(bought)) == 0)
    pools = Groups.of(suppliers.service, requirements.service)
    if by_island:
        pools = Groups.pools(case.arrays.grid, suppliers, requirements)
    lp.add(held.sum_by(pools.supplier, len(pools)) == bought.sum_by(pools.requirement, len(pools)))
    return Hour(case, limits, r, dr, held.join(bought), sales.join(purchases))


class Supply:
    """What limits the offers of all snapshots. A *cell* is one unit in one snapshot."""

    def __init__(self, system: System, hours: list[Hour]) -> None:
        self.system, self.model, count = system, system.model, len(system.units)
        self.r = Block().join(*(hour.r for hour in hours))
        reserves = [hour.case.arrays.reserve for hour in hours]
        self.cell = np.concatenate([t * count + r.offers.unit for t, r in enumerate(reserves)])
        self.upward = np.concatenate([r.sign[r.offers.service] > 0 for r in reserves])
        self.per_mw = 1 / system.sign[self.cell % count]  # of a unit's own variable
        cells = np.arange(len(hours) * count).reshape(len(hours), count)
        self.generators, self.storage = np.hsplit(cells, [len(system.generators)])

    def _limit(
        self,
        cells: Ints,
        offers: Any,
        rows: Ints,
        factor: Any = 1.0,
        more: Any = (),
        less: Any = 0.0,
    ) -> None:
        """For each cell with such offers: `factor * r + more - less <= slack`.

        `more` holds pairs of a sign and a variable. All tables are snapshots by units.
        """
        own = np.flatnonzero(offers & np.isin(self.cell, cells))
        used, row = np.unique(np.searchsorted(cells.ravel(), self.cell[own]), return_inverse=True)

        def at(table: Any) -> Any:
            return np.broadcast_to(table, cells.shape).ravel()[used]

        amounts = (self.r[own] * abs(self.per_mw[own])).sum_by(row, len(used)) * at(factor)
        amounts += sum(self.model.x[at(variables)] * sign for sign, variables in more)
        self.model.use(picking(at(rows), len(self.model.right)), amounts - at(less))

    def limit_power(self) -> None:
        """(2) and (3), on PyPSA's own limits. A unit with a set point cannot move."""
        model, system, upward = self.model, self.system, self.upward
        settings = "p_set", "p_dispatch_set", "p_store_set"
        is_set = np.any([system.by_unit(name, name) != ABSENT for name in settings], axis=0)
        model.lp.bound(self.r[is_set.ravel()[self.cell]], 0, 0)
        raises = upward == (self.per_mw > 0)
        for side, offers in (("upper", raises), ("lower", ~raises)):
            rows = model.limits("Generator", "p", side, system.generators)
            self._limit(self.generators, offers, rows)
        # Storage first stops doing the opposite, and then turns.
        for same, opposite, offers in (
            ("dispatch", "store", upward),
            ("store", "dispatch", ~upward),
        ):
            stopped = model.labels(f"StorageUnit-p_{opposite}", system.storage)
            rows = model.limits("StorageUnit", f"p_{same}", "upper", system.storage)
            self._limit(self.storage, offers, rows, more=[(-1, stopped)])

    def limit_energy(self) -> None:
        """Storage can sustain a full call for the whole snapshot, from its start and its end."""
        model, network, names = self.model, self.model.network, self.system.storage
        static = network.components["StorageUnit"].static

        def efficiency(name: str) -> Floats:
            table = network.get_switchable_as_dense("StorageUnit", f"efficiency_{name}")
            return table.loc[model.snapshots, names].to_numpy(float)

        end = model.labels("StorageUnit-state_of_charge", names)
        start, initial = np.roll(end, 1, axis=0), np.zeros(end.shape)
        given = ~static["cyclic_state_of_charge"].to_numpy(bool) & (end[0] != ABSENT)
        start[0, given], initial[0, given] = ABSENT, static["state_of_charge_initial"][given]
        length = network.snapshot_weightings["stores"].loc[model.snapshots].to_numpy()[:, None]
        for side, offers, sign, energy in (
            ("lower", self.upward, 1, length / efficiency("dispatch").clip(1e-9)),
            ("upper", ~self.upward, -1, length * efficiency("store")),
        ):
            rows = model.limits("StorageUnit", "state_of_charge", side, names)
            self._limit(self.storage, offers, rows, energy)
            at_start = [(sign, end), (-sign, start)]
            self._limit(self.storage, offers, rows, energy, at_start, sign * initial)
