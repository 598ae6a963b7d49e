"""Looking for the worst activation: shrink the problem, then climb. A search proves nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..common import Floats, Ints, sum_by
from ..lp import NOTHING, TOLERANCE
from ..market import AtMost
from .booking import Booking
from .recourse import Finding, Recourse

RANDOM_STARTS = 100  # of a wide search
_TIGHTEST = 30  # elements from which starts are made


def reduced(booking: Booking, deadline: float) -> tuple[Recourse, Ints]:
    """A smaller real-time problem with the same worst overload.

    Elements that nothing can overload are dropped. On the cube, sites are merged too. It also
    returns the position in `booking` of each requirement that is kept.
    """
    elements = booking.threatened(TOLERANCE / 10)
    kept = np.arange(len(booking.requirements))
    if booking.calls.is_cube:
        booking, kept = _merged(booking, elements)
    return Recourse(booking, elements, deadline), kept


def _merged(booking: Booking, elements: Ints) -> tuple[Booking, Ints]:
    """Make one site of all that these elements cannot tell apart.

    Such sites have the same pi in every cut, and on the cube only their net demand counts there.
    """
    grid, sites = booking.grid, booking.sites
    lines = np.unique(grid.weights[elements].indices)
    flows = booking.flows[lines, : len(sites)].round(12) + 0.0  # -0.0 has other bytes
    marks = np.column_stack([sites.pools(grid), grid.area[sites.node], flows.T])
    # The last of its kind leads a group, so a group with demand is led by a requirement.
    keys = [mark.tobytes() for mark in marks]
    last = {key: i for i, key in enumerate(keys)}
    leader = np.array([last[key] for key in keys], dtype=np.intp)
    net_demand = sum_by(leader, np.concatenate([-booking.held, booking.bought]), len(sites))

    gives = np.flatnonzero(net_demand < -NOTHING)
    takes = np.flatnonzero(net_demand > NOTHING)
    links = np.arange(len(sites), booking.flows.shape[1])
    small = replace(
        booking,
        suppliers=sites[gives],
        held=-net_demand[gives],
        requirements=sites[takes],
        bought=net_demand[takes],
        calls=AtMost(sites.service[takes]),
        known_flows=booking.flows[:, np.concatenate([gives, takes, links])],
    )
    return small, takes - len(booking.suppliers)


def climb(recourse: Recourse, starts: Iterable[Floats], seen: set[bytes]) -> Iterator[Finding]:
    """From each start, alternate between the real-time LP and the pattern that its duals name.

    No step lowers the overload, so each climb ends at a local maximum, which is yielded.
    """
    for pattern in starts:
        best = None
        while pattern.tobytes() not in seen:
            seen.add(pattern.tobytes())
            overload = recourse.solve(pattern)
            if best and overload <= best.overload + 1e-9:
                break
            best = Finding(overload, recourse.multipliers())
            pattern = recourse.next_pattern()
        if best:
            yield best


def guesses(recourse: Recourse, random: int = 0) -> Iterator[Floats]:
    """Starts for a climb: the most MW, the nodes downstream of each element, then mixtures."""
    booking = recourse.booking
    yield booking.calls.best(booking.bought)
    if not len(booking.requirements) or not len(recourse.elements):
        return
    tightness = recourse.margin.max() + 1 - recourse.margin  # positive, as `worst_of` needs
    tight = recourse.worst_of(tightness, _TIGHTEST)
    flows = (recourse.weights[tight] @ booking.flows)[:, booking.call_columns]
    service = booking.requirements.service
    members = [service == number for number in np.unique(service)]

    def downstream(row: Floats, share: float) -> Floats:
        """Call the share of each service's requirements that load an element most."""
        loading = np.zeros(len(row))
        for own in members:
            ranked = np.sort(row[own])
            threshold = ranked[int(share * (len(ranked) - 1))]
            loading[own] = threshold - row[own] + 1e-15  # a call withdraws, so low rows load most
        return booking.calls.best(loading * booking.bought)

    for row in flows:
        yield downstream(row, 0.5)
    rng = np.random.default_rng(0)
    for _ in range(random):
        mixture = rng.exponential(size=len(flows)) ** 3 @ flows
        yield downstream(mixture, rng.random())
