"""The way between a grid's names and the positions of its array form."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, InputError, Ints, listed
from ..tables.labels import Labels, key, loose
from ..tables.values import numbers
from .angles import Pairs


def spread(values: Any, labels: Labels, title: str) -> Floats:
    """Finite values by label as an array over all labels, zero where none is given."""
    array = np.zeros(len(labels.at))
    if values is not None:
        series = values if isinstance(values, pd.Series) else pd.Series(values)
        amounts = series if series.dtype == float else pd.to_numeric(series, errors="coerce")
        given = amounts.to_numpy(float)
        if not np.isfinite(given).all():
            name = series.index[np.argmin(np.isfinite(given))]
            raise InputError(f"{title}: the value at {name} is NaN, infinite or not a number")
        array[labels.find(series.index, title, unique=True)] = given
    return array


def locate_ends(
    table: pd.DataFrame, nodes: Labels, index: pd.Index, title: str
) -> tuple[Ints, Ints]:
    """The positions of a table's `from` and `to`, which get the grid's own spelling."""
    tail, head = nodes.find(table["from"], title), nodes.find(table["to"], title)
    for column, own in (("from", index.take(tail)), ("to", index.take(head))):
        given = table[column]
        if given.dtype != own.dtype or repr(given.tolist()) != repr(own.tolist()):
            table[column] = own  # setting a column is slow, and seldom needed
    return tail, head


def nodes_at_ends(tables: Iterable[pd.DataFrame], title: str) -> pd.Index:
    """The nodes that tables name under `from` and `to`, where there is no list of nodes."""
    pairs = [pair for table in tables for pair in table[["from", "to"]].to_numpy(object)]
    nodes = {key(end): end for pair in pairs for end in pair}
    spelling: dict[str, str] = {}
    for name in nodes:
        first = spelling.setdefault(loose(name), name)
        # Two spellings are two nodes only if something runs from the one to the other.
        if first != name and not any({key(a), key(b)} == {first, name} for a, b in pairs):
            raise InputError(
                f"{title}: {first!r} and {name!r} differ only in spelling. Spell them alike, "
                "or, if they are two nodes, list both in a table of nodes."
            )
    return pd.Index(list(nodes.values()))


def label_order(given: pd.Index, labels: Labels, title: str) -> Ints:
    """Where each label stands among those given. Each must be there."""
    at = labels.find(given, title, unique=True)
    if len(at) < len(labels.at):
        found = set(at.tolist())
        missing = (name for name, i in labels.at.items() if i not in found)
        raise InputError(f"{title}: no entry for {labels.kind} {listed(missing)}")
    return np.argsort(at)


def as_floats(table: pd.DataFrame, title: str) -> Floats:
    """A copy of the table's numbers, which may be typed as text."""
    values = table.to_numpy()
    if values.dtype == float:
        return values.copy()
    return numbers(table, lambda i: f"{title}, element {table.index[i]}").to_numpy(float)


def finite_values(table: pd.DataFrame, title: str) -> Floats:
    """The table's numbers. None may be NaN, and only a RAM infinite."""
    values = as_floats(table, title)
    bad = ~np.isfinite(values) & ~((values == np.inf) & (title == "ram"))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        where = f"element {table.index[row]}, column {table.columns[column]}"
        raise InputError(f"{title}: NaN or infinite at {where}")
    return values


@dataclass(eq=False)
class GridLabels:
    """Finds nodes and links by name, and names elements and flows as a domain does."""

    node_index: pd.Index
    nodes: Labels
    link_index: pd.Index
    line_index: pd.Index  # the branches, or the rows of a domain
    limit: Floats  # by line, in MW

    def __post_init__(self) -> None:
        self.links = Labels(self.link_index, "link", "links")

    @property
    def ac_count(self) -> int:
        """The number of elements that are no link's. Unless a grid says otherwise, its lines."""
        return len(self.line_index)

    def ac_names(self, elements: Ints) -> Any:
        return self.line_index.to_numpy(object)[elements]

    def flow_table(self, flows: Floats) -> pd.DataFrame:
        """Line flows in MW, without the links'."""
        return pd.DataFrame({"ram": self.limit, "flow": flows[: self.ac_count]}, self.line_index)

    def state(self, net_positions: Any, links: Any) -> Floats:
        """The state for labelled net positions and set points. What is not named is zero."""
        positions = spread(net_positions, self.nodes, "net positions")
        return np.concatenate([positions, spread(links, self.links, "links")])

    def ends(self, table: pd.DataFrame, title: str) -> tuple[Ints, Ints]:
        return locate_ends(table, self.nodes, self.node_index, title)

    def elements(self, elements: Iterable[int]) -> pd.Index:
        at = np.asarray(elements, dtype=np.intp)
        ac = at < self.ac_count
        links = self.link_index.tolist()
        limits = [f"{link} {way}" for way in ("forward", "backward") for link in links]
        names = np.empty(len(at), dtype=object)
        names[ac] = self.ac_names(at[ac])
        names[~ac] = np.array(limits, dtype=object)[at[~ac] - self.ac_count]
        return pd.Index(names, name="element", dtype=object, tupleize_cols=False)

    def elements_or_none(self, elements: Ints) -> list[Any]:
        """The same for a long array with repeats, in which -1 is none."""
        distinct = np.unique(elements[elements >= 0])
        names = dict(zip(distinct.tolist(), self.elements(distinct), strict=True))
        return [names.get(element) for element in elements.tolist()]

    def overloads(self, excess: Floats, tolerance: float = 1e-6) -> pd.Series:
        """The elements whose excess in MW is past the tolerance, the worst first."""
        over = np.flatnonzero(excess > tolerance)
        over = over[np.argsort(-excess[over], kind="stable")]
        return pd.Series(excess[over], self.elements(over), name="overload")


@dataclass(eq=False)
class NetworkLabels(GridLabels):
    """A network's elements are its branches in each direction, also under outages."""

    branches: pd.DataFrame
    pairs: Pairs

    @property
    def ac_count(self) -> int:
        return 2 * len(self.pairs.branch)

    def ac_names(self, elements: Ints) -> Any:
        backward, pair = np.divmod(elements, max(len(self.pairs.branch), 1))
        index = self.branches.index
        ways = np.where(backward, "backward", "forward").tolist()
        branches = index[self.pairs.branch[pair]].tolist()
        names = [f"{branch} {way}" for branch, way in zip(branches, ways, strict=True)]
        outage = self.pairs.outage[pair]
        under = np.flatnonzero(outage >= 0)
        for i, lost in zip(under.tolist(), index[outage[under]].tolist(), strict=True):
            names[i] += f" under outage of {lost}"
        return np.array(names, dtype=object)

    def flow_table(self, flows: Floats) -> pd.DataFrame:
        table = {name: self.branches[name].array for name in ("from", "to", "rating")}
        flow, rating = flows[: len(self.branches)], self.limit
        loading = np.divide(abs(flow), rating, out=np.full(len(flow), np.nan), where=rating > 0)
        index = self.branches.index.rename("branch")
        return pd.DataFrame(table | {"flow": flow, "loading": loading}, index)
