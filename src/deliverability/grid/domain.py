"""A flow-based domain: a dense PTDF over directed elements, and their margins."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..common import DataWarning, Floats, InputError, Ints, amounts, listed
from ..tables.kinds import Checked, Source, one_hour
from ..tables.labels import Labels, key
from .arrays import Equations, GridArrays
from .base import Grid
from .labels import GridLabels, as_floats, finite_values, label_order, nodes_at_ends
from .published import Period, read_point
from .rows import Margins, tied_hubs

_TIED = (
    "Rows with zero RAM tie {} to {}, as the virtual hubs of an HVDC link. "
    "Taken as zones they carry no reserve in a box; dv.read_domain makes them a link."
)
_ROWS_MISSING = (
    "Only the presolved rows are known, and raised margins can make other rows bind. "
    "The domain may be too large; read it from a download with all rows."
)


class MatrixModel(NamedTuple):
    """The physics of a domain: its line flows are `matrix @ state`."""

    matrix: Floats

    def flows(self, states: Floats) -> Floats:
        return self.matrix @ states

    def rows(self, weights: Any) -> Floats:
        return weights @ self.matrix

    def equations(self) -> Equations:
        same = sparse.eye_array(self.matrix.shape[1], format="csr")
        return Equations(same, same, sparse.csr_array(self.matrix))


class Domain(Grid):
    """The limits `ptdf @ net_positions + link_ptdf @ set_points <= ram`, exports positive.

    ptdf: directed elements by nodes. ram: MW by element, `inf` for no limit.
    links: HVDC links by name: `from`, `to`, `p_min`, `p_max` (MW). A node's net position
        includes what it sends over links.
    link_ptdf: elements by links: the change of flow per MW moved onto the link at unchanged
        net positions. By default the link's ends inject like their nodes.
    areas: the synchronous area of each node; by default there is one.

    `read_domain` gives three more, which matter to `after` and `relaxed` but not to a market:

    hub_ptdf: elements by the `from_hub` of each link with losses, in MW per MW.
    redundant: the rows that a presolve dropped: ram, then the columns of ptdf, link_ptdf and
        hub_ptdf. A table without rows says that some were dropped, and are not known.
    period: the start and the end of its time step, to check net positions by. It is not saved.

    >>> ptdf = pd.DataFrame({"A": [0.5, -0.5], "B": 0.0}, ["out", "back"])
    >>> dv.Domain(ptdf, pd.Series(40.0, ptdf.index))
    Domain(2 elements, 2 nodes, 0 links)
    """

    def __init__(
        self,
        ptdf: pd.DataFrame,
        ram: pd.Series,
        *,
        links: Source | Checked | None = None,
        link_ptdf: pd.DataFrame | None = None,
        areas: pd.Series | None = None,
        notes: Iterable[str] = (),
        hub_ptdf: pd.DataFrame | None = None,
        redundant: pd.DataFrame | None = None,
        period: Period | None = None,
    ) -> None:
        if not isinstance(ptdf, pd.DataFrame) or not isinstance(ram, pd.Series | dict):
            raise InputError("Domain takes a DataFrame of elements by nodes, and a Series of RAM")
        super().__init__(ptdf.columns, links, notes)
        self._elements = pd.Index(ptdf.index.tolist(), name="element", tupleize_cols=False)
        elements = Labels(ptdf.index, "element", "ptdf")
        matrix = finite_values(ptdf, "ptdf")
        limit = self._by_element(pd.Series(ram).to_frame("ram"), elements, "ram")[:, 0]
        self.labels = GridLabels(self.nodes, self._nodes, self._links.index, self._elements, limit)
        by_link = matrix[:, self._link_arrays.head] - matrix[:, self._link_arrays.tail]
        if link_ptdf is not None:
            order = label_order(link_ptdf.columns, self.labels.links, "link_ptdf")
            by_link = self._by_element(link_ptdf, elements, "link_ptdf")[:, order]
        set_points = np.eye(len(self._links), len(self.nodes) + len(self._links), len(self.nodes))
        self._matrix = np.vstack([np.hstack([matrix, by_link]), set_points])
        self.arrays = GridArrays(
            self._areas(areas),
            self._link_arrays,
            MatrixModel(self._matrix),
            weights=sparse.eye_array(len(limit), format="csr"),
            capacity=limit,
            offset=np.zeros(len(limit)),
            intact=np.arange(len(limit)),
        ).with_link_elements()
        self._hubs = [] if hub_ptdf is None else hub_ptdf.columns.tolist()
        self._by_hub = np.zeros((len(limit), 0))
        if hub_ptdf is not None:
            self._by_hub = self._by_element(hub_ptdf, elements, "hub_ptdf")
        self._period = period
        self._is_presolved = redundant is not None
        self._spare_names, self._spare = self._spare_rows(redundant)
        for a, b in tied_hubs(matrix, limit):
            warnings.warn(_TIED.format(*self.nodes[[a, b]]), DataWarning, stacklevel=2)

    def _by_element(self, table: pd.DataFrame, elements: Labels, title: str) -> Floats:
        in_order = table.index.tolist() == self._elements.tolist()
        table = table if in_order else table.iloc[label_order(table.index, elements, title)]
        return finite_values(table, title)

    def _spare_columns(self) -> list[Any]:
        return ["ram", *self.nodes, *self._links.index, *self._hubs]

    def _spare_rows(self, redundant: pd.DataFrame | None) -> tuple[Any, Floats]:
        columns = self._spare_columns()
        if redundant is None or not len(redundant):
            return np.empty(0, dtype=object), np.empty((0, len(columns)))
        if list(map(key, redundant.columns)) != list(map(key, columns)):
            raise InputError(f"redundant: the columns must be {listed(columns, len(columns))}")
        return redundant.index.to_numpy(object), as_floats(redundant, "redundant")

    def _areas(self, areas: pd.Series | None) -> Ints:
        if areas is None:
            return np.zeros(len(self.nodes), dtype=np.intp)
        areas = pd.Series(areas)
        area = pd.factorize(areas.iloc[label_order(areas.index, self._nodes, "areas")])[0]
        if (area < 0).any():
            raise InputError(f"areas: NaN at node {listed(self.nodes[area < 0])}")
        return area

    @classmethod
    def from_atc(cls, atc: Source) -> "Domain":
        """A market of fixed ATCs: one link per row of `from`, `to` and `capacity` (MW).

        >>> dv.Domain.from_atc([("A", "B", 70), ("B", "A", 20)])
        Domain(0 elements, 2 nodes, 2 links)
        """
        table = one_hour(atc, "atc")
        names = table["from"].astype(str) + "→" + table["to"].astype(str)
        columns = {"from": ("from", "first"), "to": ("to", "first"), "p_max": ("capacity", "sum")}
        links = table.groupby(names, sort=False).agg(**columns)
        zones = nodes_at_ends([table], "atc")
        return cls(
            pd.DataFrame(columns=zones, dtype=float),
            pd.Series(dtype=float),
            links=links.assign(p_min=0.0),
            areas=pd.Series(np.arange(len(zones)), zones),
        )

    @property
    def ptdf(self) -> pd.DataFrame:
        """Directed elements by nodes, in MW per MW.

        >>> dv.read_domain({"name": ["tie"], "ram": 300, "ptdf_FR": 0.2, "ptdf_DE": 0}).ptdf
        node      FR   DE
        element
        tie      0.2  0.0
        """
        block = self._matrix[: len(self._elements), : len(self.nodes)]
        return pd.DataFrame(block.copy(), self._elements, self.nodes)

    @property
    def link_ptdf(self) -> pd.DataFrame:
        """Directed elements by links, in MW per MW.

        >>> hubs = {"BE": 0.0, "DE": 0.0, "ALBE": 0.25, "ALDE": -0.25}
        >>> dv.read_domain({"name": ["tie"], "ram": 300} | hubs).link_ptdf.to_dict()
        {'ALEGrO': {'tie': -0.5}}
        """
        block = self._matrix[: len(self._elements), len(self.nodes) :]
        return pd.DataFrame(block.copy(), self._elements, self._links.index)

    @property
    def ram(self) -> pd.Series:
        """The remaining available margin of each element, in MW.

        >>> dv.read_domain({"name": ["tie"], "ram": 300, "ptdf_FR": 0.2}).ram.to_dict()
        {'tie': 300.0}
        """
        return pd.Series(self.arrays.ram[: len(self._elements)].copy(), self._elements, name="ram")

    def flows(self, net_positions: Any, links: Any = None) -> pd.DataFrame:
        """Each element's ram and flow in MW, for net positions (exports positive) and set points.

        Net positions may be as published: a dict, a Series, a frame or the service's reply, with
        the virtual hubs of links. Of several time steps, the domain's own is taken. Each area
        must balance, but for their rounding.

        >>> domain = dv.read_domain({"name": ["tie"], "ram": 300, "ptdf_FR": 0.2, "ptdf_DE": 0})
        >>> domain.flows({"hub_FR": 500, "hub_DE_LU": -500, "hub_CH": None})["flow"].to_dict()
        {'tie': 100.0}
        """
        margins = self._margins()
        flows = margins.matrix[margins.kept] @ self._point(net_positions, links)
        return self.ram.to_frame().assign(flow=flows)

    def overloads(self, net_positions: Any = None, links: Any = None) -> pd.Series:
        """The elements past their limit at these net positions, in MW, worst first.

        >>> domain = dv.read_domain({"name": ["tie"], "ram": 300, "ptdf_FR": 0.2, "ptdf_DE": 0})
        >>> domain.overloads({"FR": 2000, "DE": -2000}).to_dict()
        {'tie': 100.0}
        """
        left = self._margins().left_by(self._point(net_positions, links))
        return self.labels.overloads(-left.by_element)

    def after(self, net_positions: Any, links: Any = None) -> "Domain":
        """What these net positions leave: ram less their flows, negative where they overload.

        A row that is over by no more than their rounding to 0.1 MW explains is just full.

        >>> domain = dv.read_domain({"name": ["tie"], "ram": 100, "ptdf_FR": 0.3, "ptdf_DE": -0.3})
        >>> [domain.after({"FR": mw, "DE": -mw}).ram.item() for mw in (100, 166.7, 200)]
        [40.0, 0.0, -20.0]
        """
        point = self._point(net_positions, links)
        exact = self._margins().left_by(point)
        left = exact.without_rounding() if point.any() else exact
        has_losses = point[self.arrays.state_size :].any()
        notes = ["Margins are what given net positions leave."]
        full = amounts(self.labels.overloads(left.by_element - exact.by_element))
        if full:
            notes.append(f"Over by no more than rounding, and so just full: {listed(full)}.")
        if has_losses and self._is_presolved and not len(self._spare):
            notes.append("Losses shift the rows unequally, and only the presolved ones are known.")
        return self._with_margins(left.presolved_again() if full or has_losses else left, notes)

    def relaxed(self, net_positions: Any = None, links: Any = None) -> "Domain":
        """Raise just the margins that these net positions (by default zero) exceed.

        This is the explicit way past negative margins. `notes` names each row and amount. Rows
        that a presolve dropped come back if they are no longer redundant.

        >>> domain = dv.read_domain({"name": ["tie"], "ram": 300, "ptdf_FR": 0.2, "ptdf_DE": 0})
        >>> domain.relaxed({"FR": 2000, "DE": -2000}).notes[-1]
        'Margins raised: tie by 100 MW'
        """
        margins = self._margins()
        left = margins.left_by(self._point(net_positions, links))
        excess = np.maximum(-left.by_element, 0)
        if not excess.any():
            return self
        raised = amounts(self.labels.overloads(excess, 0))
        notes = [f"Margins raised: {listed(raised, len(raised))}"]
        has_all_rows = len(self._spare) and margins.readable.all()
        is_rounding = (left.without_rounding().by_element >= 0).all()
        if self._is_presolved and not has_all_rows and not is_rounding:
            notes.insert(0, _ROWS_MISSING)
            warnings.warn(_ROWS_MISSING, DataWarning, stacklevel=2)
        return self._with_margins(margins.raised_by_overloads(left).presolved_again(), notes)

    def _margins(self) -> Margins:
        count = len(self._elements)
        limits, links = np.split(self.arrays.capacity, [count])
        own = np.column_stack([limits, self._matrix[:count], self._by_hub])
        values = np.vstack([own, self._spare])
        names = np.concatenate([self._elements.to_numpy(object), self._spare_names])
        kept = np.arange(len(names)) < count
        return Margins(self.arrays, names, values[:, 0], values[:, 1:], kept, links)

    def _point(self, net_positions: Any, links: Any) -> Floats:
        return read_point(net_positions, links, self, self._hubs, self._period)

    def _with_margins(self, margins: Margins, notes: list[str]) -> "Domain":
        if back := margins.names[margins.kept][len(self._elements) :].tolist():
            notes.insert(0, f"Rows that the presolve dropped are needed again: {listed(back)}.")
        forward, backward = np.split(margins.links, 2)
        tables = self._tables(margins)
        if back and margins.kept.all():  # every row is back, so no presolve is left
            del tables["redundant"]
        return Domain(
            **tables,
            links=Checked(self._links.assign(p_max=forward, p_min=-backward)),
            areas=self.areas,
            notes=(*self.notes, *notes),
            period=self._period,
        )

    def _tables(self, margins: Margins) -> dict[str, Any]:
        """The constructor's arguments that hold these rows."""
        kept, ends = margins.kept, [len(self.nodes), self.arrays.state_size]
        index = pd.Index(margins.names[kept].tolist(), name="element", tupleize_cols=False)
        by_node, by_link, by_hub = np.hsplit(margins.matrix[kept], ends)
        tables = {
            "ptdf": pd.DataFrame(by_node, index, self.nodes),
            "ram": pd.Series(margins.ram[kept], index, name="ram"),
            "link_ptdf": pd.DataFrame(by_link, index, self._links.index),
        }
        if self._hubs:
            tables["hub_ptdf"] = pd.DataFrame(by_hub, index, self._hubs)
        if self._is_presolved:
            values = np.column_stack([margins.ram, margins.matrix])[~kept]
            names = pd.Index(margins.names[~kept], dtype=object, name="element")
            tables["redundant"] = pd.DataFrame(values, names, self._spare_columns())
        return tables

    def parts(self) -> dict[str, Any]:
        """The constructor's arguments, as they are saved.

        >>> list(dv.example("zonal").grid.parts())
        ['ptdf', 'ram', 'links', 'link_ptdf', 'areas', 'notes']
        """
        parts = dict.fromkeys(["ptdf", "ram", "links", "link_ptdf", "areas", "notes"])  # in order
        parts |= {"links": self.links, "areas": self.areas, "notes": list(self.notes)}
        return parts | self._tables(self._margins())

    def replace(self, **changes: Any) -> "Domain":
        """A new domain with some of the constructor's arguments changed.

        >>> domain = dv.example("zonal").grid
        >>> domain.replace(ram=domain.ram / 2).ram.iloc[0].item()
        130.0
        """
        parts: dict[str, Any] = self.parts() | {"period": self._period} | changes
        if "link_ptdf" not in changes and not len(self._links):
            parts["link_ptdf"] = None
        if {"ptdf", "link_ptdf"} & set(changes) and "hub_ptdf" not in changes:
            parts["hub_ptdf"] = None
        if "redundant" in changes or not len(self._spare):
            return Domain(**parts)
        unknown_rows = parts | {"redundant": pd.DataFrame()}
        changed = Domain(**unknown_rows)
        if self._contains(changed):
            parts["hub_ptdf"] = changes.get("hub_ptdf", self.parts().get("hub_ptdf"))
            return Domain(**parts)
        text = "This change may need rows that the presolve dropped. Read with presolved=False."
        warnings.warn(text, DataWarning, stacklevel=2)
        return changed

    def _contains(self, other: "Domain") -> bool:
        """Whether another domain has the same rows, and no larger margins."""
        same = other.ptdf.equals(self.ptdf) and other.link_ptdf.equals(self.link_ptdf)
        same = same and other.areas.equals(self.areas)
        return same and bool((other.arrays.ram <= self.arrays.ram).all())

    def __repr__(self) -> str:
        sizes = len(self._elements), len(self.nodes), len(self._links)
        return "Domain({} elements, {} nodes, {} links)".format(*sizes)
