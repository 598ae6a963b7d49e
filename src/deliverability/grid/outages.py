"""The elements of a network: each branch both ways, and the same under each outage."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import InputError
from .angles import AngleModel, Branches

MAX_OUTAGE_PAIRS = 5_000_000  # monitored branches times outages
_OUTAGES_AT_ONCE = 256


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
