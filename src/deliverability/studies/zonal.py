"""From a nodal case to a zonal one, as a capacity calculation does it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..clearing import clear
from ..common import Bools, Floats, InputError, Ints, check_dense, listed, sum_by
from ..grid import Domain, Network
from ..grid.arrays import GridArrays
from ..grid.labels import spread
from ..market import Case, Schedule, array_form
from ..tables.kinds import Source, one_hour
from ..tables.labels import loose


def _zone_of_nodes(grid: Network | Domain, zones: Source) -> tuple[Ints, pd.Index]:
    given = one_hour(zones, "zones")["zone"]
    names = given.groupby(given.map(loose).to_numpy(), sort=False).first()
    zone = np.full(len(grid.nodes), -1)
    at = grid.labels.nodes.find(given.index, "zones", unique=True)
    zone[at] = pd.factorize(given.map(loose))[0]
    if (zone < 0).any():
        raise InputError(f"zones: no zone for node {listed(grid.nodes[zone < 0])}")
    return zone, pd.Index(names.tolist(), name="node")


def zone_borders(network: Network, zones: Source) -> pd.DataFrame:
    """The pairs of zones, `from` and `to`, that an AC branch joins.

    >>> dv.zone_borders(dv.example("triangle").grid, {"A": "west", "B": "east", "C": "east"})
       from    to
    0  west  east
    """
    zone, names = _zone_of_nodes(network, zones)
    nodes = np.array(network.labels.ends(network.branches, "branches"))
    ends = np.sort(zone[nodes], axis=0)
    tail, head = np.unique(ends[:, ends[0] != ends[1]], axis=1)
    return pd.DataFrame({"from": names[tail], "to": names[head]})


def _weights(case: Case, shift_keys: Any) -> Floats:
    units, count = case.arrays.units, len(case.grid.nodes)
    if isinstance(shift_keys, str) and shift_keys == "flat":
        return np.ones(count)
    if isinstance(shift_keys, str) and shift_keys == "capacity":
        if (unlimited := np.isinf(units.p_max)).any():
            names = listed(case.labels.units.index[unlimited])
            advice = "Give it one, or pass 'flat' or weights by node."
            raise InputError(f"shift_keys: {names} has no p_max. {advice}")
        return sum_by(units.node, units.p_max.clip(0), count)
    given = one_hour(shift_keys, "shift_keys")["weight"]
    return spread(given, case.grid.labels.nodes, "shift_keys")


def _shift_keys(case: Case, given: Any, zone: Ints, names: pd.Index) -> Any:
    """Sparse, nodes by zones: how each zone's net position spreads."""
    weights = _weights(case, given)
    total = sum_by(zone, weights)
    if (total <= 0).any():
        raise InputError(f"shift_keys: no weight in zone {listed(names[total <= 0])}")
    return sparse.csc_array((weights / total[zone], (np.arange(len(zone)), zone)))


def _zone_areas(grid: GridArrays, zone: Ints, names: pd.Index) -> Ints:
    area = np.zeros(len(names), dtype=np.intp)
    area[zone] = grid.area
    if (split := area[zone] != grid.area).any():
        spanning = listed(names[zone[split]].unique())
        raise InputError(f"zones: {spanning} spans several synchronous areas")
    return area


def _is_loaded(grid: GridArrays, matrix: Floats, zone: Ints, area: Ints, threshold: float) -> Bools:
    """By row: whether some trade between zones, or over a link, loads it by the threshold."""
    ptdf, by_link = np.hsplit(matrix, [len(area)])
    within_areas = [np.ptp(ptdf[:, area == number], axis=1) for number in np.unique(area)]
    over_links = abs(ptdf[:, zone[grid.links.tail]] - ptdf[:, zone[grid.links.head]] + by_link)
    return np.max([*within_areas, *over_links.T], axis=0) >= threshold


def _check(case: Case, **shares: float) -> None:
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"{name} is a share from 0 to 1, not {share}")
    if case.borders is not None:
        raise InputError("to_zonal: the case lists borders between nodes; set borders afterwards")
    activations = case.activations
    if isinstance(activations, pd.DataFrame) or activations.rule == "at_most":
        raise InputError(
            "to_zonal: the case's activations speak of nodes, and would mean something else for "
            "zones; set them afterwards"
        )


def to_zonal(
    case: Case,
    zones: Source,
    *,
    shift_keys: Any = "capacity",
    base: Schedule | None = None,
    threshold: float = 0.05,
    reliability_margin: float = 0.1,
    min_ram: float | None = None,
) -> Case:
    """The same market on zones, with a flow-based domain drawn from the nodal grid.

        zonal PTDF = nodal PTDF @ shift keys
        RAM = (1 - reliability_margin) * rating - (base flow - zonal PTDF @ base net positions)

    zones: the `zone` of every node. Give the grid its outages first, for N-1 elements.
    shift_keys: how a zone's net position spreads over its nodes: "capacity", "flat", or a
        `weight` by node, which is scaled to sum to 1 in each zone.
    base: the nodal schedule around which flows are linearised; by default the nodal DC OPF.
    threshold: an element is kept if some trade between zones, or over a link, loads it this much.
    min_ram: the share of its rating to which each RAM is raised. The domain's notes say where.

    >>> zones = {"A": "west", "B": "east", "C": "east"}
    >>> list(dv.to_zonal(dv.example("triangle"), zones, shift_keys="flat").grid.nodes)
    ['west', 'east']
    """
    _check(case, threshold=threshold, reliability_margin=reliability_margin, min_ram=min_ram or 0)
    grid, labels = case.arrays.grid, case.grid.labels
    zone, names = _zone_of_nodes(case.grid, zones)
    area = _zone_areas(grid, zone, names)
    keys = _shift_keys(case, shift_keys, zone, names)
    if base is None:
        base = clear(case.replace(reserve_demand=None))
    nodal = array_form(Schedule(case, base.dispatch, links=base.links))[1]
    zonal_state = np.concatenate([sum_by(zone, nodal.state[: len(zone)]), nodal.set_points])

    limited = np.flatnonzero(np.isfinite(grid.ram[: labels.ac_count]))
    check_dense(len(limited), len(zonal_state), "The zonal PTDF", "Monitor fewer branches.")
    per_mw = sparse.block_diag([keys, sparse.eye_array(len(grid.links))])
    matrix = grid.weights[limited] @ grid.line_flows(per_mw)
    loaded = _is_loaded(grid, matrix, zone, area, threshold)
    kept, matrix = limited[loaded], matrix[loaded]
    capacity = grid.capacity[kept]
    ram = grid.margin(nodal.state)[kept] + matrix @ zonal_state - reliability_margin * capacity
    notes = [
        *case.grid.notes,
        f"{len(kept):,} of {len(limited):,} elements pass the threshold of {threshold:g}.",
    ]
    if min_ram is not None:
        raised = np.maximum(min_ram * capacity - ram, 0)
        ram += raised
        notes.append(
            f"The minimum RAM raises {np.count_nonzero(raised):,} margins, "
            f"by up to {raised.max(initial=0):,.4g} MW."
        )

    if case.reserve_cap is not None:
        notes.append("The reserve cap is now a share of each element's RAM, and not of its rating.")

    elements = labels.elements(kept)
    link_ends = {"from": names[zone[grid.links.tail]], "to": names[zone[grid.links.head]]}
    domain = Domain(
        pd.DataFrame(matrix[:, : len(names)], elements, names),
        pd.Series(ram, elements),
        links=case.grid.links.assign(**link_ends),
        link_ptdf=pd.DataFrame(matrix[:, len(names) :], elements, labels.link_index),
        areas=pd.Series(area, names),
        notes=notes,
    )
    demand = case.reserve_demand
    demand["node"] = names[zone[labels.nodes.find(demand["node"], "reserve_demand")]]
    return case.replace(
        grid=domain,
        generators=case.generators.assign(node=names[zone[case.arrays.units.node]]),
        load=pd.Series(sum_by(zone, case.arrays.withdrawal), names),
        reserve_demand=demand,
    )
