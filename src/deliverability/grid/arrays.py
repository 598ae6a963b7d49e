"""The array form of a grid: all that the algorithms know about it.

Three words are used throughout the package.

state:   the net position of every node, followed by the set point of every link, in MW.
line:    anything with a flow of its own: a network's branch or a domain's row, and then each link.
element: one limit in one direction, the paper's k. Its flow is a weighted sum of line flows: one
         line as a rule, and two under an outage.

    weights[k] @ line_flows(state) <= ram[k]

The paper's PTDF is the product of those two maps. Keeping them apart lets a large network, with or
without outages, do without it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..common import Bools, Columns, Floats, Ints, check_dense, chunks


class Equations(NamedTuple):
    """Line flows without a PTDF: `left @ v == right @ state`, and the flows are `flows @ v`."""

    left: Any
    right: Any
    flows: Any


class Physics(Protocol):
    """The linear map from states to line flows."""

    def flows(self, states: Floats) -> Floats:
        """Line flows for one state, or for each column of states."""

    def rows(self, weights: Any) -> Floats:
        """The same map, as one dense row over the state for each row over the lines."""

    def equations(self) -> Equations: ...


@dataclass(frozen=True, eq=False)
class Links(Columns):
    """HVDC links. Every field has one entry for each."""

    tail: Ints  # the node that a positive set point withdraws from
    head: Ints  # the node that it injects at
    p_min: Floats  # MW
    p_max: Floats  # MW
    cost: Floats  # per MWh


class Moves(NamedTuple):
    """Transfers of 1 MW between nodes. Every field has one entry for each."""

    tail: Ints  # the node that sends
    head: Ints  # the node that receives
    link: Ints  # the link that carries it, where `way` is not 0
    way: Ints  # +1 along that link, -1 against it, and 0 over the AC grid


@dataclass(frozen=True, eq=False)
class GridArrays:
    """A network or a domain. The elements end with each link forward, then each link backward."""

    area: Ints  # by node: its synchronous area, from 0
    links: Links
    physics: Physics
    weights: Any  # sparse, elements by lines
    capacity: Floats  # by element: its limit in MW, or inf
    offset: Floats  # by line: the MW that phase shifters drive at a zero state
    intact: Ints  # by element: the same branch and direction without an outage

    def with_link_elements(self) -> "GridArrays":
        """The whole grid, from one that has only its AC lines and elements, in CSR form."""
        weights, links, count = self.weights, self.links, len(self.links)
        elements, lines = weights.shape
        added = np.arange(2 * count)
        values = np.concatenate([weights.data, np.repeat([1.0, -1.0], count)])
        columns = np.concatenate([weights.indices, lines + np.tile(np.arange(count), 2)])
        starts = np.concatenate([weights.indptr, weights.nnz + 1 + added])
        shape = (elements + 2 * count, lines + count)
        return replace(
            self,
            weights=sparse.csr_array((values, columns, starts), shape),
            capacity=np.concatenate([self.capacity, links.p_max, -links.p_min]),
            offset=np.concatenate([self.offset, np.zeros(count)]),
            intact=np.concatenate([self.intact, elements + added]),
        )

    @property
    def node_count(self) -> int:
        return len(self.area)

    @property
    def state_size(self) -> int:
        return len(self.area) + len(self.links)

    @cached_property
    def area_count(self) -> int:
        return int(self.area.max()) + 1

    @cached_property
    def ram(self) -> Floats:
        """By element: its limit less its flow at a zero state, in MW."""
        return self.capacity - self.weights @ self.offset

    @cached_property
    def link_elements(self) -> Ints:
        return np.arange(len(self.capacity) - 2 * len(self.links), len(self.capacity))

    @cached_property
    def linked_areas(self) -> Ints:
        """The areas in which a link ends."""
        return np.union1d(self.area[self.links.tail], self.area[self.links.head])

    @cached_property
    def inner_links(self) -> Bools:
        """By link: whether both of its ends lie in one area."""
        return self.area[self.links.tail] == self.area[self.links.head]

    @cached_property
    def island(self) -> Ints:
        """By node: its group of areas that links join. Nothing passes between two islands."""
        tail, head = self.area[self.links.tail], self.area[self.links.head]
        return components(self.area_count, tail, head)[self.area]

    @cached_property
    def balance(self) -> Any:
        """Sparse, areas by the state: each area's surplus, which must be zero."""
        shape = (self.area_count, self.state_size)
        return surplus_matrix(self.area, self.links, shape)

    def element_flows(self, state: Floats) -> Floats:
        """By element: the MW that a state adds to its flow."""
        return self.weights @ self.physics.flows(state)

    def margin(self, state: Floats) -> Floats:
        """By element: the MW that a state leaves of it."""
        return self.ram - self.element_flows(state)

    def ptdf(self, elements: Ints) -> Floats:
        """The PTDF rows of some elements, over the state."""
        check_dense(len(elements), self.state_size, "These PTDF rows", "Ask for fewer.")
        return self.physics.rows(self.weights[elements])

    def line_flows(self, states: Any) -> Floats:
        """Lines by the columns of a sparse matrix of states."""
        lines, count = self.weights.shape[1], states.shape[1]
        check_dense(lines, count, "The reserve's flows", "Use fewer demand nodes, or zones.")
        parts = chunks(count, max(lines, self.state_size))
        if len(parts) == 1:
            return self.physics.flows(states.toarray())
        flows = np.empty((lines, count))
        states = sparse.csc_array(states)
        for part in parts:
            flows[:, part] = self.physics.flows(states[:, part].toarray())
        return flows

    def states(self, moves: Moves, size: Floats | float = 1.0) -> sparse.csc_array:
        """The change of the state, in one column for each move of `size` MW."""
        count = len(moves.way)
        link = np.where(moves.way != 0, self.node_count + moves.link, 0)
        rows = np.column_stack([moves.tail, moves.head, link])
        values = np.column_stack([np.ones(count), -np.ones(count), moves.way])
        values *= np.reshape(size, (-1, 1))
        starts = 3 * np.arange(count + 1)
        return sparse.csc_array((values.ravel(), rows.ravel(), starts), (self.state_size, count))


def surplus_matrix(group: Ints, links: Links, shape: tuple[int, int]) -> Any:
    """From the state to what each group of nodes injects into the AC grid."""
    nodes = np.arange(len(group))
    set_points = len(group) + np.arange(len(links))
    rows = np.concatenate([group, group[links.tail], group[links.head]])
    columns = np.concatenate([nodes, set_points, set_points])
    values = np.concatenate([np.ones(len(group)), -np.ones(len(links)), np.ones(len(links))])
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def worst_flows(
    grid: GridArrays, flows: Floats, margin: Floats, exact: Ints | None = None
) -> Floats:
    """Each element's worst flow in MW, if each column of line flows is called from 0 to 100 %.

    That is sum_j max(flow[k, j], 0). Under an outage it is first bounded from the two branches'
    own sums, and worked out only where that bound exceeds `margin`, or for the elements `exact`.
    """
    total = flows.sum(axis=1)
    spread = np.zeros(len(flows))
    for part in chunks(*flows.shape):
        spread[part] = abs(flows[part]).sum(axis=1)
    weights = grid.weights
    if weights.nnz == weights.shape[0]:  # one line to each element
        return (abs(weights.data) * spread[weights.indices] + weights @ total) / 2

    worst = (abs(weights) @ spread + weights @ total) / 2
    unsure = worst > margin
    if exact is not None:
        unsure[exact] = True
    under_outage = np.diff(weights.indptr) > 1
    elements = np.flatnonzero(unsure & under_outage)
    for part in chunks(len(elements), flows.shape[1]):
        worst[elements[part]] = np.maximum(weights[elements[part]] @ flows, 0).sum(axis=1)
    return worst


def most_violated(grid: GridArrays, elements: Ints, excess: Floats, most: int) -> Ints:
    """The worst few of some elements, and of one branch's outages only the worst."""
    elements = elements[np.argsort(-excess, kind="stable")]
    first = np.unique(grid.intact[elements], return_index=True)[1]
    return elements[np.sort(first)[:most]]


def components(size: int, tails: Ints, heads: Ints) -> Ints:
    """The connected component of each vertex of a graph."""
    if (tails == heads).all():
        return np.arange(size)
    graph = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.intp)
