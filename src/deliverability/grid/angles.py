"""The DC power flow of a network: line flows by a sparse LU, PTDF rows, and outages."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from ..common import Bools, Floats, InputError, Ints, chunks
from .arrays import Equations, Links, components, surplus_matrix

BASE_MVA = 100.0
MAX_OUTAGE_PAIRS = 5_000_000  # monitored branches times outages
_OUTAGES_AT_ONCE = 256
_SOLVED_AT_ONCE = 16  # SuperLU slows down once the right-hand sides no longer fit in the cache


class Branches(NamedTuple):
    """AC branches between buses. A bus is a group of nodes that closed switches join."""

    tail: Ints
    head: Ints
    x: Floats  # per unit on BASE_MVA; a branch without any is a *coupler*
    shift: Floats  # radians
    share: Floats  # of its susceptance and rating that an outage takes: one circuit, or all


@lru_cache(maxsize=4)
def _factorise(data: bytes, indices: bytes, starts: bytes) -> Any:
    """Keyed by content, so that the hours of a study share one LU, in any process."""
    parts = np.frombuffer(data), np.frombuffer(indices, np.intc), np.frombuffer(starts, np.intc)
    size = len(parts[2]) - 1
    try:
        return splu(sparse.csc_array(parts, shape=(size, size), copy=True))
    except RuntimeError:
        raise InputError("branches: negative reactances cancel others; no flow solves it") from None


class AngleModel:
    """flow = BASE_MVA * (angle[tail] - angle[head] - shift) / x, and each bus balances.

    The unknowns are the angles of all buses but the references, and then the flow on each coupler,
    whose own equation is that its ends have one angle. Couplers that form a loop share their flow
    as equal small reactances would.
    """

    def __init__(self, branches: Branches, bus: Ints, references: Ints, links: Links) -> None:
        """`bus` is by node, and `references` holds one bus of each synchronous area."""
        self.branches = branches
        self.node_count, self.link_count = len(bus), len(links)
        bus_count = bus.max() + 1
        free = np.setdiff1d(np.arange(bus_count), references)
        buses = sparse.eye_array(bus_count, format="csr")[:, free]
        incidence = buses[branches.tail] - buses[branches.head]
        injection = surplus_matrix(bus, links, (bus_count, len(bus) + len(links)))[free]

        self.couplers = np.flatnonzero(branches.x == 0)
        self.susceptance = BASE_MVA / np.where(branches.x == 0, np.inf, branches.x)
        flows = sparse.csr_array(incidence * self.susceptance[:, None])
        matrix = incidence.T @ flows
        self.in_loop = np.zeros(len(branches.x), dtype=bool)
        if count := len(self.couplers):
            loops = _loops(branches.tail[self.couplers], branches.head[self.couplers], bus_count)
            self.in_loop[self.couplers] = loops.diagonal() > 1e-9
            ends = incidence[self.couplers]
            own = sparse.eye_array(len(branches.x), format="csc")[:, self.couplers]
            matrix = sparse.block_array([[matrix, ends.T], [ends, -loops]])
            flows = sparse.hstack([flows, own], format="csr")
            incidence = sparse.hstack([incidence, 0 * own], format="csr")
            injection = sparse.vstack([injection, sparse.csr_array((count, injection.shape[1]))])
        self._matrix = sparse.csc_array(matrix)  # symmetric, equations by unknowns
        self._flows = flows  # branches by unknowns
        self._incidence = incidence  # branches by equations
        self._injection = sparse.csr_array(injection)  # equations by the state

    @cached_property
    def _lu(self) -> Any:
        matrix = self._matrix
        parts = matrix.data, matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
        return _factorise(*(part.tobytes() for part in parts))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lu"}

    def _solve(self, right: Floats) -> Floats:
        if not self._matrix.shape[0]:
            return right
        if right.ndim == 1 or right.shape[1] <= _SOLVED_AT_ONCE:
            return self._lu.solve(right)
        solved = np.empty(right.shape)
        for start in range(0, right.shape[1], _SOLVED_AT_ONCE):
            some = slice(start, start + _SOLVED_AT_ONCE)
            solved[:, some] = self._lu.solve(right[:, some])
        return solved

    def flows(self, states: Floats) -> Floats:
        flows = self._flows @ self._solve(self._injection @ states)
        return np.concatenate([flows, states[self.node_count :]]) if self.link_count else flows

    def rows(self, weights: Any) -> Floats:
        count, weights = len(self.susceptance), sparse.csr_array(weights)
        on_unknowns = weights[:, :count] @ self._flows
        rows = np.empty((weights.shape[0], self._injection.shape[1]))
        for part in chunks(*rows.shape):
            rows[part] = (self._injection.T @ self._solve(on_unknowns[part].T.toarray())).T
        rows[:, self.node_count :] += weights[:, count:].toarray()
        return rows

    def equations(self) -> Equations:
        # Angles are scaled so that coefficients lie about 1.
        typical = np.median(abs(self.susceptance)) if len(self.susceptance) else 0.0
        angles = self._matrix.shape[0] - len(self.couplers)
        scale = np.repeat([1 / (typical or 1.0), 1.0], [angles, len(self.couplers)])
        row_scale = np.repeat([1.0, typical or 1.0], [angles, len(self.couplers)])
        links = sparse.eye_array(self.link_count)
        set_points = sparse.eye_array(self.link_count, self._injection.shape[1], k=self.node_count)
        return Equations(
            left=sparse.block_diag([self._matrix * scale * row_scale[:, None], links], "csr"),
            right=sparse.vstack([self._injection, set_points], format="csr"),
            flows=sparse.block_diag([self._flows * scale, links], format="csr"),
        )

    def shifted_flows(self) -> Floats:
        """By branch: the MW that the phase shifts drive when no node injects."""
        direct = -self.susceptance * self.branches.shift
        return direct + self._flows @ self._solve(self._flows.T @ self.branches.shift)

    def outage_factors(self, lost: Ints) -> Floats:
        """The LODF, branches by lost branches: what each gains per MW that the lost one carried.

        A branch that loses only one of its circuits has a factor of its own, from -1 to 0.
        """
        share, own_place = self.branches.share[lost], (lost, np.arange(len(lost)))
        # A transfer between its ends stands in for the outage of a branch. A coupler would carry
        # all of that transfer itself, so there a phase shift across it does.
        by_shift = (self.branches.x[lost] == 0) & ~self.in_loop[lost] & (share == 1)
        transfers, shifts = self._incidence[lost].T.toarray(), self._flows[lost].T.toarray()
        moved = self._flows @ self._solve(np.where(by_shift, shifts, transfers))
        own = moved[own_place]
        moved[own_place] -= 1  # the circuit that is out carries nothing
        return share * moved / np.where(by_shift, -own, 1 - share * own)


def _loops(tail: Ints, head: Ints, bus_count: int) -> Any:
    """Sparse, couplers by couplers: the projection of their flows onto those that go round."""
    group = components(bus_count, tail, head)
    couplers = np.bincount(group[tail], minlength=group.max() + 1)
    projection = sparse.lil_array((len(tail), len(tail)))
    for looped in np.flatnonzero(couplers >= np.bincount(group)):  # a tree has fewer
        own = np.flatnonzero(group[tail] == looped)
        buses = np.flatnonzero(group == looped)[:, None]
        circulations = null_space(1.0 * (tail[own] == buses) - (head[own] == buses))
        projection[np.ix_(own, own)] = circulations @ circulations.T
    return projection.tocsr()


class Pairs(NamedTuple):
    """A branch and an outage, whose flow is flow[branch] + factor * flow[outage].

    The first pairs are the intact branches, in order.
    """

    branch: Ints
    outage: Ints  # -1 for none
    factor: Floats
    limit: Floats  # MW

    def weights(self, branch_count: int) -> Any:
        """Sparse, elements by branches: every pair forward, then every pair backward."""
        pick = sparse.eye_array(branch_count, format="csr")
        forward = pick[self.branch] + pick[self.outage.clip(0)] * self.factor[:, None]
        return sparse.vstack([forward, -forward], format="csr")


def monitored_pairs(
    model: AngleModel, lost: Ints, monitored: Ints, rating: Floats, emergency: Floats
) -> Pairs:
    """Every branch at its `rating`, and the monitored ones at `emergency` under each outage."""
    monitored = monitored[np.isfinite(emergency[monitored])]
    if len(lost) * len(monitored) > MAX_OUTAGE_PAIRS:
        raise InputError(
            f"{len(monitored):,} monitored branches under {len(lost):,} outages are past the "
            f"limit of {MAX_OUTAGE_PAIRS:,} pairs. Choose some with outages= or monitored=."
        )
    count = len(rating)
    found = [Pairs(np.arange(count), np.full(count, -1), np.zeros(count), rating)]
    for start in range(0, len(lost), _OUTAGES_AT_ONCE):
        some = lost[start : start + _OUTAGES_AT_ONCE]
        factors = model.outage_factors(some)[monitored]
        left = 1 - model.branches.share[some] * (monitored[:, None] == some)
        limits = left * emergency[monitored, None]
        # The intact element covers a branch whose flow stays, unless its limit falls.
        differs = (abs(factors) > 1e-11) | (limits < rating[monitored, None])
        i, j = np.nonzero(differs & (left > 0))
        found.append(Pairs(monitored[i], some[j], factors[i, j], limits[i, j]))
    return Pairs(*map(np.concatenate, zip(*found, strict=True)))


def bridges(branches: Branches) -> Bools:
    """By branch: whether its outage splits an area."""
    import networkx as nx

    ends = list(zip(branches.tail.tolist(), branches.head.tolist(), strict=True))
    cut = {frozenset(edge) for edge in nx.bridges(nx.MultiGraph(ends))}
    return np.array([frozenset(pair) in cut for pair in ends], dtype=bool) & (branches.share == 1)
