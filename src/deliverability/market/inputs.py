"""A case's tables: each checked on its own, then against the others, and put in array form."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common import Bools, DataWarning, Floats, InputError, Ints, listed
from ..grid import Grid, Network
from ..grid.base import take_notes
from ..tables.columns import candidates
from ..tables.kinds import PRODUCT, empty, one_hour
from ..tables.labels import Labels, key, loose
from ..tables.others import warn_of_labels
from .arrays import Bids, Offers, Reserve, Units
from .costs import unit_costs
from .sites import gather, service_names, signs


class Names(NamedTuple):
    """The nodes or the generators of a case."""

    index: pd.Index
    labels: Labels


@dataclass(frozen=True, eq=False)
class Located:
    """A checked table whose rows each refer to a node, or to a generator. It is never changed.

    `replace` hands these on to the new case, which then checks only what is new.
    """

    table: pd.DataFrame
    among: pd.Index  # the nodes or the generators
    at: Ints  # by row: its position among them
    notes: tuple[str, ...] = ()


def locate(source: Any, kind: str, column: str, names: Names) -> Located:
    """Check a table, and give one column (or else the index) the case's own spelling."""
    if isinstance(source, Located):
        if source.among.dtype == names.index.dtype and source.among.equals(names.index):
            return source
        table = source.table.copy()
    else:
        table = empty(kind) if source is None else one_hour(source, kind)
        warn_of_labels(table, kind, column, names.labels)
    notes = take_notes(table)
    if column in table:
        at = names.labels.find(table[column].tolist(), kind)
        table[column] = names.index[at]
    else:
        at = names.labels.find(table.index, kind, unique=True)
        table.index = names.index[at]
    return Located(table, names.index, at, notes)


# The hours of a study hand on the very same tables, so these two remember their last answer.
@lru_cache(maxsize=1)
def match_products(demand: Located, offers: Located | None) -> tuple[Located, Located | None]:
    """Give each product one spelling, and refuse offers that could meet no demand."""
    spelling = {PRODUCT: PRODUCT}
    demand = _respelt(demand, spelling)
    if offers is None:
        return demand, None
    offers = _respelt(offers, spelling)
    wanted, offered = set(demand.table["product"].unique()), set(offers.table["product"].unique())
    if wanted - offered and offered - wanted:
        raise InputError(
            f"reserve_offers: none for the demanded product {listed(wanted - offered)}, "
            f"and no demand for {listed(offered - wanted)}. Name the same products in "
            f"both tables (a table without the column means {PRODUCT!r})."
        )
    return demand, offers


def _respelt(located: Located, spelling: dict[str, str]) -> Located:
    products = located.table["product"]
    chosen = {name: spelling.setdefault(loose(name), name) for name in products.unique()}
    if all(name == first for name, first in chosen.items()):
        return located
    table = located.table.assign(product=products.map(chosen).astype(object))
    return Located(table, located.among, located.at, located.notes)


@lru_cache(maxsize=1)
def bid_arrays(
    generators: Located,
    segments: Located,
    pieces: int | None,
    demand: Located,
    offers: Located | None,
) -> tuple[Units, tuple[str, ...], Reserve]:
    """All of a market that does not depend on its grid or its load: units, services, reserve."""
    table = generators.table
    units = Units(
        node=generators.at,
        p_min=table["p_min"].to_numpy(),
        p_max=table["p_max"].to_numpy(),
        costs=unit_costs(table, segments.table, segments.at, pieces),
    )
    sells = np.asarray(table.get("sells_reserve", 1)) != 0
    return units, *_reserve_arrays(demand, offers, units, sells)


def _reserve_arrays(
    demand: Located, offers: Located | None, units: Units, sells: Bools
) -> tuple[tuple[str, ...], Reserve]:
    """The services in demand, in the order in which they are first named, and their market."""
    wanted = service_names(demand.table)
    number = {name: i for i, name in enumerate(dict.fromkeys(wanted))}
    sign = signs(list(number))
    service = np.array([number[name] for name in wanted], dtype=np.intp)
    requirements, requirement = gather(demand.at, service, sign)
    bids = Bids(
        requirement=requirement,
        quantity=demand.table["quantity"].to_numpy(float),
        value=demand.table["value"].to_numpy(float),
    )

    if offers is None:  # every unit offers all its room for every service, for nothing
        flexible = np.flatnonzero(sells & (units.p_max > units.p_min))
        unit = np.tile(flexible, len(number))
        service = np.repeat(np.arange(len(number)), len(flexible))
        row = np.arange(len(unit))
        quantity, cost = np.full(len(unit), np.inf), np.zeros(len(unit))
    else:
        service = np.array([number.get(n, -1) for n in service_names(offers.table)], np.intp)
        row = np.flatnonzero(service >= 0)
        unit, service = offers.at[row], service[row]
        quantity = offers.table["quantity"].to_numpy(float)[row]
        cost = offers.table["cost"].to_numpy(float)[row]
    suppliers, supplier = gather(units.node[unit], service, sign)
    supply = Offers(unit, service, supplier, quantity, cost, row)
    return tuple(number), Reserve(sign, requirements, suppliers, bids, supply)


def warn_of_names(grid: Grid, nodes: Ints, title: str) -> None:
    """Warn if a user's table refers to nodes by numbers that are also other nodes' names.

    The IEEE cases of pandapower, for one, name their buses from 1 and index them from 0.
    `nodes` holds the positions that the table called `title` refers to.

    >>> line = pd.DataFrame({"from": [0], "to": [1], "x": 0.1, "rating": 40})
    >>> grid = dv.Network(line, nodes=pd.DataFrame({"name": [1, 2]}))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     warn_of_names(grid, np.array([1]), "load")
    >>> print(caught[0].message)
    load refers to nodes by their index, but ... (node 1 is named 2). ...
    """
    if not isinstance(grid, Network) or not len(nodes):
        return
    table = grid.node_table
    if "name" not in table:
        return
    names = _numbers(table["name"])
    labels = _numbers(grid.nodes.to_series())
    used = np.unique(nodes)
    is_name = np.isin(labels[used], names)
    # A number that names no node shows that the table goes by index, if every name is a number.
    is_index = ~is_name & ~np.isnan(labels[used])
    if is_index.any() and not np.isnan(names[~np.isnan(labels)]).any():
        return
    doubtful = used[is_name & (names[used] != labels[used])]
    if len(doubtful):
        given = table["name"].to_numpy(object, na_value="nothing")
        pairs = [f"{grid.nodes[i]} is named {key(given[i])}" for i in doubtful]
        warnings.warn(
            f"{title} refers to nodes by their index, but other nodes have those numbers as their "
            f"name (node {listed(pairs, 3)}). If you mean the names, label the nodes by them: "
            "from_pandapower and read_case do so with buses='name'.",
            DataWarning,
            stacklevel=2,
        )


def warn_of_misplaced_offers(grid: Grid, offers: pd.DataFrame, nodes: Ints) -> None:
    """Warn if offers name a node, and it is not their unit's. `nodes` holds those, by offer.

    Such a column is not used, but it is how a slip in a unit's number shows.
    """
    for position in candidates(offers.columns.tolist(), "node"):
        rows = zip(offers["generator"], offers.iloc[:, position], nodes.tolist(), strict=True)
        wrong = {
            f"{unit} is at {grid.nodes[node]}, not {key(given)}": None
            for unit, given, node in rows
            if grid.labels.nodes.at.get(key(given), node) != node
        }
        if wrong:
            warnings.warn(
                f"reserve_offers: the column {offers.columns[position]!r} disagrees with the "
                f"generators ({listed(wrong, 3)}). Each offer is placed at its generator's node.",
                DataWarning,
                stacklevel=2,
            )


def _numbers(labels: pd.Series) -> Floats:
    """Labels as numbers, with NaN for text."""
    return pd.to_numeric(labels.astype(str), errors="coerce").to_numpy(float)
