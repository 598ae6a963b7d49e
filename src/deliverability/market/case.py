"""One hour of a market, as a user sees it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common import InputError, as_html, listed, same, sum_by
from ..grid import Domain, Network
from ..grid.base import take_notes
from ..tables.kinds import Source, one_hour, read_table
from ..tables.labels import Labels
from . import inputs
from .activations import Activations, as_calls, check_rows_are_used, checked
from .arrays import Borders, Listed, MarketArrays
from .inputs import Located, Names, locate, warn_of_names


class CaseLabels(NamedTuple):
    """The names behind the positions of a case's array form. The grid has its own."""

    units: Names
    services: tuple[str, ...]


class Case:
    """One hour of a market for energy and reserve, in MW and currency per MW or MWh.

    Each table is a DataFrame, or the path of a CSV or xlsx file. A case never changes: its
    attributes give copies, and `replace` gives a new case.

    generators: by name: `node`, `cost`, `p_min`, `p_max`; optionally `cost_fixed` (per hour),
        `cost_quadratic` (per MW^2 h) and `sells_reserve` (0 for a unit that makes no offer
        unless `reserve_offers` names it).
    load: by node, fixed withdrawals less fixed injections.
    reserve_demand: a row per step: `node`, `quantity`, `value`; optionally `direction`, `product`.
    reserve_offers: `generator`, `quantity`, `cost`; optionally `direction`, `product`. Without
        the table, every unit offers all its room for every service at no cost.
    cost_segments: `generator`, `start`, `cost`: the marginal cost from output `start` upward.
    quadratic_pieces: a fixed number of equal chords for each quadratic cost. By default the
        chords are refined around the optimum, until prices are right to 0.1 %.
    borders: pairs `from`, `to`. A box then trades across these (both ways) and links alone.
    reserve_cap: the largest share of an element's capacity that reserve may take, from 0 to 1.
    activations: which calls must fit: `every_pattern()`, which is the default, `at_most(k)`,
        `all_at_once()`, or a table of `pattern`, `node`, `fraction`, and optionally `direction`
        and `product`.
    notes: what was done to the data on its way here.

    >>> grid = dv.example("triangle").grid
    >>> units = pd.DataFrame({"node": ["C"], "cost": 10, "p_max": 200}, ["hydro"])
    >>> case = dv.Case(grid, units, load={"A": 12}, reserve_demand=[("A", 50, 3)])
    >>> dv.clear(case).accepted["up"].round().to_dict()
    {'A': 18.0}
    """

    arrays: MarketArrays  # for the package's algorithms; no part of the public interface
    labels: CaseLabels  # the same

    def __init__(
        self,
        grid: Network | Domain,
        generators: Source,
        load: Source | None = None,
        reserve_demand: Source | None = None,
        reserve_offers: Source | None = None,
        *,
        cost_segments: Source | None = None,
        quadratic_pieces: int | None = None,
        borders: Any = None,
        reserve_cap: float | None = None,
        activations: Activations | Source | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        _check_options(grid, quadratic_pieces, reserve_cap)
        self._grid = grid
        self._pieces = None if quadratic_pieces is None else int(quadratic_pieces)

        nodes = Names(grid.nodes, grid.labels.nodes)
        self._generators = locate(generators, "generators", "node", nodes)
        index = self._generators.table.index
        units = Names(index, Labels(index, "generator", "generators"))
        self._load = locate(load, "load", "node", nodes)
        self._segments = locate(cost_segments, "cost_segments", "generator", units)
        demand = locate(reserve_demand, "reserve_demand", "node", nodes)
        offers = None
        if reserve_offers is not None:
            offers = locate(reserve_offers, "reserve_offers", "generator", units)
            if not isinstance(reserve_offers, Located):
                inputs.warn_of_misplaced_offers(grid, offers.table, self._generators.at[offers.at])
        self._demand, self._offers = inputs.match_products(demand, offers)
        self._borders = None if borders is None else one_hour(borders, "borders")
        self._activations = checked(activations, grid.labels)
        if not isinstance(reserve_demand, Located):
            own = getattr(reserve_demand, "attrs", {}).get("own_nodes", [])
            typed = ~demand.table["node"].isin(own).to_numpy()
            warn_of_names(grid, demand.at[typed], "reserve_demand")

        self._notes = self._gather_notes([notes] if isinstance(notes, str) else notes)
        self._compile(units, None if reserve_cap is None else float(reserve_cap))

    def _located(self) -> dict[str, Located | None]:
        return {
            "generators": self._generators,
            "load": self._load,
            "reserve_demand": self._demand,
            "reserve_offers": self._offers,
            "cost_segments": self._segments,
        }

    def _gather_notes(self, given: Iterable[str]) -> tuple[str, ...]:
        found = [note for table in self._located().values() if table for note in table.notes]
        others = [t for t in (self._borders, self._activations) if isinstance(t, pd.DataFrame)]
        given = tuple(given)
        return given + tuple(note for note in (*found, *take_notes(*others)) if note not in given)

    def _compile(self, names: Names, reserve_cap: float | None) -> None:
        """Make the array form."""
        grid = self._grid
        energy = self._generators, self._segments, self._pieces
        units, services, reserve = inputs.bid_arrays(*energy, self._demand, self._offers)
        if isinstance(self._activations, pd.DataFrame):
            check_rows_are_used(self._activations, grid.labels, services, reserve.requirements)
        borders = None
        if self._borders is not None:
            borders = Borders(*grid.labels.ends(self._borders, "borders"))
        self.labels = CaseLabels(names, services)
        self.arrays = MarketArrays(
            grid=grid.arrays,
            units=units,
            withdrawal=sum_by(self._load.at, self._load.table["load"].to_numpy(), len(grid.nodes)),
            reserve=reserve,
            calls=as_calls(self._activations, grid.labels, services, reserve.requirements),
            borders=borders,
            reserve_cap=reserve_cap,
        )

    @property
    def grid(self) -> Network | Domain:
        """The network or the flow-based domain.

        >>> dv.example("triangle").grid.nodes.tolist()
        ['A', 'B', 'C']
        """
        return self._grid

    @property
    def generators(self) -> pd.DataFrame:
        """A copy of the generator table, with its defaults filled in.

        >>> dv.example("triangle").generators["node"].to_dict()
        {'unit C': 'C'}
        """
        return self._generators.table.copy()

    @property
    def load(self) -> pd.Series:
        """By node, fixed withdrawals less fixed injections, in MW.

        >>> dv.example("triangle").replace(load={"B": 8}).load.to_dict()
        {'B': 8.0}
        """
        return self._load.table["load"].copy()

    @property
    def reserve_demand(self) -> pd.DataFrame:
        """A copy of the bids for reserve, with a row for each step.

        >>> dv.example("triangle").reserve_demand["node"].tolist()
        ['A', 'B']
        """
        return self._demand.table.copy()

    @property
    def reserve_offers(self) -> pd.DataFrame | None:
        """A copy of the offers, or None if every unit offers all its room at no cost.

        >>> case = dv.example("triangle").with_reserve_offers([("unit C", 40, 0.25)])
        >>> case.reserve_offers["quantity"].tolist()
        [40.0]
        """
        return None if self._offers is None else self._offers.table.copy()

    @property
    def cost_segments(self) -> pd.DataFrame:
        """A copy of the table of marginal costs that start at some output. It may be empty.

        >>> dv.example("triangle").cost_segments.empty
        True
        """
        return self._segments.table.copy()

    @property
    def quadratic_pieces(self) -> int | None:
        """The number of chords for each quadratic cost, or None if they are refined as needed.

        >>> dv.example("triangle").replace(quadratic_pieces=8).quadratic_pieces
        8
        """
        return self._pieces

    @property
    def borders(self) -> pd.DataFrame | None:
        """The pairs of nodes across which a box may trade, or None if any pair may.

        >>> dv.example("triangle").replace(borders=[("A", "C")]).borders.to_dict("records")
        [{'from': 'A', 'to': 'C'}]
        """
        return None if self._borders is None else self._borders.copy()

    @property
    def reserve_cap(self) -> float | None:
        """The largest share of an element's capacity that reserve may take, or None.

        >>> dv.example("triangle").replace(reserve_cap=0.1).reserve_cap
        0.1
        """
        return self.arrays.reserve_cap

    @property
    def activations(self) -> Activations | pd.DataFrame:
        """Which calls must fit the grid.

        >>> dv.example("triangle").activations == dv.every_pattern()
        True
        """
        given = self._activations
        return given.copy() if isinstance(given, pd.DataFrame) else given

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data on its way here.

        >>> dv.example("triangle").replace(notes=["Loads are rounded."]).notes
        ('Loads are rounded.',)
        """
        return self._notes

    @property
    def cost_error(self) -> float:
        """The most, per hour, by which chords overstate the quadratic costs of any dispatch.

        >>> dv.example("triangle").cost_error  # its costs are linear
        0.0
        """
        return self.arrays.units.costs.error

    def _options(self) -> dict[str, Any]:
        names = ("quadratic_pieces", "borders", "reserve_cap", "activations", "notes")
        return {name: getattr(self, name) for name in names}

    def parts(self) -> dict[str, Any]:
        """The case's tables and options, by the names of the constructor's arguments.

        >>> case = dv.example("triangle")
        >>> dv.Case(**case.parts()) == case
        True
        """
        tables = {name: getattr(self, name) for name in self._located()}
        return {"grid": self.grid} | tables | self._options()

    def replace(self, **changes: Any) -> "Case":
        """A new case with some of the constructor's arguments changed.

        >>> dv.example("triangle").replace(load={"A": 5}).load.to_dict()
        {'A': 5.0}
        """
        kept: dict[str, Any] = {"grid": self.grid} | self._located() | self._options()
        case = Case(**(kept | changes))
        if "grid" in changes:
            return case
        if "generators" in changes:
            added = np.setdiff1d(case.arrays.units.node, self.arrays.units.node)
            warn_of_names(self.grid, added, "generators")
        if "load" in changes and len(load := case.load) < len(self.load):
            warn_of_names(self.grid, self.grid.nodes.get_indexer(load.index), "load")
        return case

    def with_reserve_demand(self, table: Source | None, **options: Any) -> "Case":
        """A new case with this reserve demand, from a DataFrame or a CSV or xlsx file.

        The options are those of `read_table`, such as `sheet=` and `decimal=`.

        >>> case = dv.example("triangle").with_reserve_demand([("A", 20, 5)])
        >>> round(dv.clear(case).welfare)
        100
        """
        return self._with_table("reserve_demand", table, options)

    def with_reserve_offers(self, table: Source | None, **options: Any) -> "Case":
        """A new case with these offers. With None, every unit offers all its room for nothing.

        The options are those of `read_table`, such as `sheet=` and `decimal=`.

        >>> case = dv.example("triangle").with_reserve_offers([("unit C", 40, 0.25)])
        >>> round(dv.clear(case).welfare)
        30
        """
        return self._with_table("reserve_offers", table, options)

    def _with_table(self, kind: str, table: Source | None, options: dict[str, Any]) -> "Case":
        if options and table is not None:
            table = read_table(table, kind, **options)
        return self.replace(**{kind: table})

    __eq__ = same

    def __repr__(self) -> str:
        return "\n".join(["Case", *(f"  {name:<16}{text}" for name, text in summary(self).items())])

    def _repr_html_(self) -> str:
        return as_html(summary(self))


def _check_options(grid: Any, pieces: int | None, reserve_cap: float | None) -> None:
    if not isinstance(grid, Network | Domain):
        raise InputError(f"grid must be a Network or a Domain, not {type(grid).__name__}")
    if reserve_cap is not None and not 0 <= reserve_cap <= 1:
        raise InputError(f"reserve_cap is a share from 0 to 1, not {reserve_cap}")
    if pieces is not None and (not 1 <= pieces <= 10_000 or pieces % 1):
        raise InputError(f"quadratic_pieces must be 1 to 10,000, or None, not {pieces}")


def remarks(case: Case) -> list[str]:
    """The notes that every result of the case carries."""
    found = [*case.notes, *case.grid.notes]
    reserve, services = case.arrays.reserve, case.labels.services
    if case.quadratic_pieces and case.cost_error:
        found.append(
            f"Quadratic costs are cut into {case.quadratic_pieces} chords, which overstate the "
            f"total cost by at most {case.cost_error:.4g}."
        )
    if isinstance(case.grid, Network) and _ratings_are_idle(case.arrays):
        found.append(
            "No branch has a rating below all the load and reserve demand together, so the "
            "branches do not limit this market. Are the ratings placeholders?"
        )
    offered = set(reserve.offers.service.tolist())
    if missing := [name for service, name in enumerate(services) if service not in offered]:
        found.append(f"Nobody offers {listed(missing)}.")
    if isinstance(calls := case.arrays.calls, Listed):
        idle = reserve.requirements[~calls.matrix.any(axis=0)]
        nodes = case.grid.nodes[idle.node]
        if names := [f"{node} {services[s]}" for node, s in zip(nodes, idle.service, strict=True)]:
            found.append(f"No pattern calls {listed(names)}, so no reserve is held for that.")
    return found


def _ratings_are_idle(market: MarketArrays) -> bool:
    """Whether each branch could carry all the power that is consumed or called."""
    grid = market.grid
    room = grid.ram[: len(grid.ram) - len(grid.link_elements)]
    consumed = market.withdrawal.clip(0).sum() - market.units.p_min.clip(max=0).sum()
    moved = consumed + market.reserve.bids.quantity.sum()
    by_links = np.maximum(grid.links.p_max, -grid.links.p_min).sum()
    capped = market.reserve_cap is not None
    return bool(len(room) and not capped and moved > 0 and moved + by_links < room.min())


def summary(case: Case) -> dict[str, str]:
    """The lines with which a case shows itself."""
    units, reserve = case.arrays.units, case.arrays.reserve
    lines = {
        "grid": repr(case.grid),
        "generators": f"{len(units)}, of {_mw(units.p_max.sum())} in all",
        "load": _mw(case.arrays.withdrawal.sum()),
        "reserve demand": "none",
    }
    if len(reserve.requirements):
        wanted, count = _mw(reserve.bids.quantity.sum()), len(reserve.requirements)
        services = listed(case.labels.services)
        lines["reserve demand"] = f"{wanted} in {count} requirements, for {services}"
        lines["reserve offers"] = "none given, so every unit offers all its room for nothing"
    if (offers := case.reserve_offers) is not None:
        offered = _mw(offers["quantity"].sum())
        lines["reserve offers"] = f"{offered} from {offers['generator'].nunique()} generators"
    activations = case.activations
    if hasattr(activations, "columns"):
        lines["activations"] = f"{case.arrays.calls.count() - 1} patterns"
    elif len(reserve.requirements):
        lines["activations"] = repr(activations)
    return lines | {f"note {i}": note for i, note in enumerate(remarks(case), 1)}


def _mw(amount: float) -> str:
    return f"{amount:,.1f} MW" if np.isfinite(amount) else "unlimited MW"
