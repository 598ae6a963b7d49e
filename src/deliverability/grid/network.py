"""A nodal DC network, as a user sees it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, InputError, Ints, check_dense, listed
from ..tables.kinds import Source, one_hour
from ..tables.labels import Labels
from ..tables.values import blank
from .angles import AngleModel, Branches, Pairs, bridges, monitored_pairs
from .arrays import GridArrays, components
from .base import Grid, take_notes
from .domain import Domain
from .labels import NetworkLabels, locate_ends, nodes_at_ends


class Network(Grid):
    """A DC network, where flow = 100 MVA * (angle_from - angle_to - shift) / x.

    branches: by name: `from`, `to`, `x` (per unit on 100 MVA), `rating` (MW, `inf` for none)
        and optionally `shift` (degrees). A branch with x = 0 keeps its rating. Two further
        columns matter only under outages: the number of equal `circuits` that a row stands for,
        and its `emergency_rating` (MW). `x` and both ratings are those of all circuits together.
    nodes: optional, by node: coordinates `x` and `y`, and `fused_to`, the node to which a
        closed switch joins it. Without it, the nodes are the ends of branches and links.
    links: HVDC links by name: `from`, `to`, `p_min`, `p_max` (MW), optionally `cost`.
    slack: the reference node of its area. It moves PTDF entries, and no flow or price.
    outages, monitored: branch names; see `with_outages`.

    >>> dv.Network(pd.DataFrame({"from": ["A", "B"], "to": ["B", "C"], "x": 0.1, "rating": 50}))
    Network(3 nodes, 2 branches, 0 links, 1 areas)
    """

    def __init__(
        self,
        branches: Source,
        nodes: Source | None = None,
        links: Source | None = None,
        *,
        slack: Any = None,
        outages: Iterable[Any] = (),
        monitored: Iterable[Any] | None = None,
    ) -> None:
        table = self._branches = one_hour(branches, "branches")
        if nodes is None:
            links = None if links is None else one_hour(links, "links")
            tables = [table] if links is None else [table, links]
            nodes = pd.DataFrame(index=nodes_at_ends(tables, "branches"))
        self._node_table = one_hour(nodes, "nodes")
        super().__init__(self._node_table.index, links, take_notes(table, self._node_table))
        self._branch_names = Labels(table.index, "branch", "branches")

        bus = self._buses()
        tail, head = locate_ends(table, self._nodes, self.nodes, "branches")
        shift = np.radians(table["shift"].to_numpy())
        ac = Branches(bus[tail], bus[head], table["x"].to_numpy(), shift, self._outage_shares())
        bus_area = components(bus.max() + 1, ac.tail, ac.head)
        references = self._references(slack, bus, bus_area)
        model = self._model = AngleModel(ac, bus, references, self._link_arrays)
        self._check_couplers()

        pairs = self._pairs = self._choose_pairs(outages, monitored)
        names = self.nodes, self._nodes, self._links.index, table.index
        self.labels = NetworkLabels(*names, table["rating"].to_numpy(), table, pairs)
        self.arrays = GridArrays(
            bus_area[bus],
            self._link_arrays,
            model,
            weights=pairs.weights(len(table)),
            capacity=np.tile(pairs.limit, 2),
            offset=model.shifted_flows(),
            intact=np.concatenate([pairs.branch, pairs.branch + len(pairs.branch)]),
        ).with_link_elements()

    def _buses(self) -> Ints:
        """Each node's electrical bus."""
        fused = self._node_table.get("fused_to", pd.Series(dtype=object))
        own = np.flatnonzero([not blank(name) for name in fused])
        return components(len(self.nodes), own, self._nodes.find(fused.iloc[own], "fused_to"))

    def _optional(self, column: str, default: Any) -> Floats:
        given = np.full(len(self._branches), np.asarray(self._branches.get(column, np.nan)))
        if len(wrong := self._branches.index[given <= 0]):
            raise InputError(f"branches: {column} must be above 0, or blank, at {listed(wrong)}")
        return np.where(np.isnan(given), default, given)

    def _outage_shares(self) -> Floats:
        """One of n circuits trips, or all if less than one would be left."""
        circuits = self._optional("circuits", 1.0)
        return np.where(circuits > 2 - 1e-6, 1 / circuits, 1.0)

    def _references(self, slack: Any, bus: Ints, bus_area: Ints) -> Ints:
        """The bus in each area whose angle is zero: the slack's, or else the first."""
        references = np.unique(bus_area, return_index=True)[1]
        self.slack = None
        if slack is not None:
            node = self._nodes.find([slack], "slack")
            self.slack = self.nodes[node].item()
            references[bus_area[bus[node]]] = bus[node]
        return references

    def _check_couplers(self) -> None:
        names, looped = self._branches.index, self._model.in_loop
        if (shifting := looped & (self._model.branches.shift != 0)).any():
            raise InputError(
                f"branches: {listed(names[shifting])} shifts the phase in a loop of zero "
                "reactance, so no flow solves it"
            )
        if looped.any():
            self.notes += (
                f"Branches of zero reactance form a loop, and share their flow as equal "
                f"reactances would: {listed(names[looped])}.",
            )

    def _choose_pairs(self, outages: Iterable[Any], monitored: Iterable[Any] | None) -> Pairs:
        names = self._branches.index
        lost = self._branch_names.find(outages, "outages", unique=True)
        self.outages, self.monitored = names[lost], None
        watched = np.arange(len(names))
        if monitored is not None:
            watched = self._branch_names.find(monitored, "monitored", unique=True)
            self.monitored = names[watched]
        if len(lost) and (cut := bridges(self._model.branches)[lost]).any():
            self.notes += (f"{cut.sum()} bridges are not taken out: {listed(self.outages[cut])}",)
            lost = lost[~cut]
        rating = self._branches["rating"].to_numpy()
        emergency = self._optional("emergency_rating", rating)
        return monitored_pairs(self._model, lost, watched, rating, emergency)

    @property
    def branches(self) -> pd.DataFrame:
        """The branch table.

        >>> dv.example("triangle").grid.branches.index.tolist()
        ['A-B', 'B-C', 'C-A']
        """
        return self._branches.copy()

    @property
    def node_table(self) -> pd.DataFrame:
        """The node table, with coordinates where the source has them.

        >>> dv.example("triangle").grid.node_table.index.tolist()
        ['A', 'B', 'C']
        """
        return self._node_table.copy()

    @property
    def bridges(self) -> pd.Index:
        """The branches whose outage splits an area. They have no LODF.

        >>> table = pd.DataFrame({"from": ["A"], "to": ["B"], "x": 0.1, "rating": 50}, ["only"])
        >>> dv.Network(table).bridges.tolist()
        ['only']
        """
        return self._branches.index[bridges(self._model.branches)]

    def ptdf(self, branches: Iterable[Any] | None = None) -> pd.DataFrame:
        """MW on each branch, from-end positive, per MW sent from a node to its area's slack.

        >>> ptdf = dv.example("triangle").grid.ptdf(["A-B"])
        >>> print(round(ptdf.loc["A-B", "A"] - ptdf.loc["A-B", "B"], 3))
        0.667
        """
        names, arrays = self._branches.index, self.arrays
        rows = np.arange(len(names))
        if branches is not None:
            rows = self._branch_names.find(branches, "ptdf")
        advice = "Pass branches=; clearing needs none."
        check_dense(len(rows), arrays.state_size, "The dense PTDF", advice)
        values = arrays.ptdf(rows)[:, : len(self.nodes)]
        return pd.DataFrame(values, names[rows].rename("branch"), self.nodes)

    def to_domain(self) -> Domain:
        """The same limits as a dense flow-based domain, one row per limited directed element.

        >>> print(dv.example("triangle").grid.to_domain().ram["A-B forward"])
        10.0
        """
        arrays = self.arrays
        limited = np.flatnonzero(np.isfinite(arrays.ram[: self.labels.ac_count]))
        check_dense(len(limited), arrays.state_size, "The dense PTDF", "Clear the network itself.")
        names = self.labels.elements(limited)
        by_node, by_link = np.hsplit(arrays.ptdf(limited), [len(self.nodes)])
        return Domain(
            pd.DataFrame(by_node, names, self.nodes),
            pd.Series(arrays.ram[limited], names),
            links=self._links,
            link_ptdf=pd.DataFrame(by_link, names, self._links.index),
            areas=self.areas,
        )

    def parts(self) -> dict[str, Any]:
        """The network's tables and options, by name.

        >>> list(dv.example("triangle").grid.parts())
        ['branches', 'nodes', 'links', 'slack', 'outages', 'monitored']
        """
        return {
            "branches": self.branches,
            "nodes": self.node_table,
            "links": self.links,
            "slack": self.slack,
            "outages": self.outages.tolist(),
            "monitored": None if self.monitored is None else self.monitored.tolist(),
        }

    def replace(self, **changes: Any) -> "Network":
        """A new network with some of the constructor's arguments changed.

        >>> dv.example("triangle").grid.replace(slack="B").slack
        'B'
        """
        return Network(**(self.parts() | changes))

    def with_ratings(self, ratings: Any) -> "Network":
        """A new network with these ratings, in MW by branch. Other branches keep theirs.

        An emergency rating keeps its ratio to the rating, and is dropped where it has none.

        >>> print(dv.example("triangle").grid.with_ratings({"A-B": 25}).branches["rating"]["A-B"])
        25.0
        """
        given, table = pd.Series(ratings), self.branches
        rows = self._branch_names.find(given.index, "ratings", unique=True)
        table.loc[table.index[rows], "rating"] = given.to_numpy()
        if "emergency_rating" in table:
            old = self._branches["rating"]
            scaled = (table["emergency_rating"] * table["rating"] / old).where(old > 0)
            table.loc[table["rating"] != old, "emergency_rating"] = scaled.where(scaled > 0)
        return self.replace(branches=table)

    def with_outages(
        self, outages: Iterable[Any] | None = None, monitored: Iterable[Any] | None = None
    ) -> "Network":
        """The N-1 network: each monitored branch also keeps within its limit under each outage.

        Both default to all branches. The flow on b under the outage of o is
        flow[b] + LODF[b, o] * flow[o]. Its limit is its `emergency_rating`, or else its rating.
        A row of n `circuits` loses one, and keeps (n - 1) / n of its susceptance and its limit.
        Bridges are not taken out, and `notes` names them.

        >>> grid = dv.example("triangle").grid.with_outages(["B-C"])
        >>> grid.overloads({"C": 15, "B": -15}).round().to_dict()
        {'A-B forward under outage of B-C': 5.0}
        """
        every = self._branches.index
        return self.replace(outages=every if outages is None else outages, monitored=monitored)

    def __repr__(self) -> str:
        count = len(np.unique(self._pairs.outage)) - 1
        outages = f", {count} outages" if len(self.outages) else ""
        return (
            f"Network({len(self.nodes)} nodes, {len(self._branches)} branches, "
            f"{len(self._links)} links, {self.arrays.area_count} areas{outages})"
        )
