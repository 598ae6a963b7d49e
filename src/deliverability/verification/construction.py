"""The paper's proof of Proposition 2 as code: a response to any activation, with no LP."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, InputError, sum_by
from ..market import SLACK, Schedule
from ..tables.kinds import Source, read_table
from .activation import Activation, describe
from .certificate import services_of, trade_states
from .trial import Trial

_NOTHING = 1e-11  # MW


def _paths(tails: list[Any], heads: list[Any], flows: Floats) -> Iterator[tuple[list[int], float]]:
    """Lemma 1: the arcs and the MW of simple paths, each from an exporter to an importer."""
    import networkx as nx

    graph = nx.MultiDiGraph()
    left = flows.copy()  # by arc: the MW that are in no path yet
    net = dict.fromkeys([*tails, *heads], 0.0)  # by node: the same for its exports
    for arc in np.flatnonzero(left > _NOTHING).tolist():
        graph.add_edge(tails[arc], heads[arc], arc)
        net[tails[arc]] += left[arc]
        net[heads[arc]] -= left[arc]

    def remove(arcs: list[int], amount: float) -> None:
        left[arcs] -= amount
        graph.remove_edges_from((tails[a], heads[a], a) for a in arcs if left[a] <= _NOTHING)

    while not nx.is_directed_acyclic_graph(graph):  # a cycle moves nothing between nodes
        cycle = [arc for *_, arc in nx.find_cycle(graph)]
        remove(cycle, left[cycle].min())
    for source in net:
        while net[source] > _NOTHING and graph.out_degree(source):
            node, arcs = source, []
            while net[node] >= -_NOTHING and graph.out_degree(node):
                _, node, arc = next(iter(graph.out_edges(node, keys=True)))
                arcs.append(arc)
            # A dead end that imports nothing holds only rounding errors.
            wanted = -net[node] if net[node] < -_NOTHING else np.inf
            amount = float(min(net[source], wanted, left[arcs].min()))
            remove(arcs, amount)
            net[source] -= amount
            net[node] += amount
            yield arcs, amount


def decompose(trades: Source) -> pd.DataFrame:
    """Split trades (`from`, `to`, `capacity` in MW, as in `result.atc`) into paths.

    A row is a `path` of nodes `from` a net exporter `to` a net importer, with its `flow` in MW.
    Cycles are cancelled, so the paths use no more than each trade. Services are kept apart.

    >>> dv.decompose([("A", "B", 5), ("B", "C", 3)])[["path", "flow"]]
            path  flow
    0     (A, B)   2.0
    1  (A, B, C)   3.0
    """
    table, rows = read_table(trades, "atc"), []
    table["service"] = table.get("service", "up")
    for service, own in table.groupby("service", sort=False):
        tails, heads = own["from"].tolist(), own["to"].tolist()
        for arcs, amount in _paths(tails, heads, own["capacity"].to_numpy()):
            path = (tails[arcs[0]], *(heads[arc] for arc in arcs))
            rows.append((path[0], path[-1], service, path, amount))
    return pd.DataFrame(rows, columns=["from", "to", "service", "path", "flow"])


def construct(
    schedule: Schedule, fractions: Any = 1.0, atc: pd.DataFrame | None = None
) -> Activation:
    """Answer an activation by steps 1 to 4 of the proof, from the schedule's box or from `atc`.

    The response fits the grid if the trades obey (IB5e). It need not have the least overload.

    >>> dv.construct(dv.clear(dv.example("triangle")), {"A": 0.5, "B": 1})
    Activation(45 MW called, overload 0 MW)
    """
    atc = getattr(schedule, "atc", None) if atc is None else atc
    if atc is None:
        raise InputError("construct needs a box: clear by boxes, or pass the trades as atc=")
    trial = Trial(schedule)
    booking, pattern = trial.booking, trial.pattern(fractions)
    atc = read_table(atc, "atc")
    atc["link"] = atc.get("link")
    atc["service"] = atc.get("service", next(iter(trial.services), ""))
    service_of_trade = services_of(trial, atc)

    response = np.zeros(booking.states.shape[1])
    response[booking.call_columns] = -pattern * booking.bought
    for service in np.unique(booking.requirements.service):
        supplied, moved = _answer(trial, service, pattern, atc[service_of_trade == service])
        # Step 4: read off the real-time variables.
        own = np.flatnonzero(booking.suppliers.service == service)
        response[own] = supplied[booking.suppliers.node[own]]
        response[len(booking.sites) :] += trial.schedule.sign[service] * moved
    return describe(trial, pattern, response)


def _answer(
    trial: Trial, service: int, pattern: Floats, atc: pd.DataFrame
) -> tuple[Floats, Floats]:
    """Steps 1 to 3 for one service: the MW that each node supplies, and that each link moves."""
    booking, count = trial.booking, trial.grid.node_count
    sells = booking.suppliers.service == service
    buys = booking.requirements.service == service
    held = sum_by(booking.suppliers.node[sells], booking.held[sells], count)
    bought = sum_by(booking.requirements.node[buys], booking.bought[buys], count)
    unused = sum_by(booking.requirements.node[buys], ((1 - pattern) * booking.bought)[buys], count)
    capacity, states = atc["capacity"].to_numpy(), trade_states(trial, atc)
    mismatch = abs((states @ capacity)[:count] - (held - bought))
    if mismatch.max() > SLACK:
        node = trial.labels.node_index[mismatch.argmax()]
        raise InputError(f"atc: the trades at node {node} are not its reserve net position")

    # Step 1: what is not called is first given up by the node's own units.
    given_up = np.minimum(unused, held)
    supplied = held - given_up
    # Step 2: the rest cuts the node's imports, along each path that ends there.
    imports = np.maximum(bought - held, _NOTHING)
    share_cut = ((unused - given_up) / imports).clip(0, 1)
    tails = trial.labels.nodes.find(atc["from"], "atc").tolist()
    heads = trial.labels.nodes.find(atc["to"], "atc").tolist()
    flows = np.zeros(len(atc))
    for arcs, amount in _paths(tails, heads, capacity):
        source, sink = tails[arcs[0]], heads[arcs[-1]]
        flows[arcs] += amount * (1 - share_cut[sink])
        # Step 3: the exporter supplies that much less.
        supplied[source] -= amount * share_cut[sink]
    return supplied, (states @ flows)[count:]
