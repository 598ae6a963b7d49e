"""pandapower networks, with the flows of `rundcpp` and the limits and costs of `rundcopp`.

`document` reads a file and brings it up to date, and `tables` accounts for what a network holds.
`units` and `grid` then make the parts that are put together here, with the buses' names and places.
"""

import copy
import json
from typing import Any

import numpy as np
import pandas as pd

from ...common import InputError
from ...grid import Network
from ...market import Case
from ...tables.labels import key
from ...tables.values import blank
from ..report import Report, mark_lost_load, refuse
from .document import upgrade
from .grid import read_topology
from .tables import live, take_inventory
from .units import add_costs, read_injections, read_links, settle_slacks

_OTHER_LOADS = ("motor", "ward", "xward", "shunt")  # whose power pandapower works out


def from_pandapower(net: Any, buses: str = "index") -> Case:
    """A case from a pandapower network, which is left as it is.

    Nodes are bus indices, or with `buses="name"` the names of the buses. Branches and generators
    are named like "line 3" and "gen 0". Every rule that was applied is in `case.notes`, and
    docs/networks.md lists them all.

    >>> import pytest
    >>> net = pytest.importorskip("pandapower.networks").case9()
    >>> dv.from_pandapower(net).generators["node"].to_dict()
    {'ext_grid 0': 0, 'gen 0': 1, 'gen 1': 2}
    >>> dv.from_pandapower(net, buses="name").generators["node"].to_dict()
    {'ext_grid 0': 1, 'gen 0': 2, 'gen 1': 3}
    """
    if not isinstance(net, dict) or not isinstance(getattr(net, "bus", None), pd.DataFrame):
        raise InputError(f"from_pandapower takes a pandapowerNet, not {type(net).__name__}")
    if not isinstance(buses, str) or buses not in ("index", "name"):
        raise InputError(f"buses must be 'index' or 'name', not {buses!r}")
    net = copy.deepcopy(net)
    upgrade(net)
    try:
        return _build(net, buses == "name", Report())
    except KeyError as error:
        raise InputError(f"a table of the network lacks the column {error}") from error


def _build(net: Any, by_name: bool, report: Report) -> Case:
    take_inventory(net, report)
    units, fixed = read_injections(net, report)
    links = read_links(net, report)
    units, segments = add_costs(net, units, links, report)
    # A grid without units waits for its user's market, so all of it is kept.
    sources = [*units["node"], *links["from"], *links["to"]]
    sources = sources if len(units) else live(net, "bus").index.tolist()
    nodes, branches, other_load = read_topology(net, sources, fixed.clip(lower=0).sum(), report)
    _report_dark_buses(net, nodes.index, fixed, report)
    nodes = _described(net, nodes, report)
    load = fixed.reindex(nodes.index, fill_value=0.0)
    load += other_load.reindex(nodes.index, fill_value=0.0)
    slack = next(iter(live(net, "ext_grid")["bus"]), None)

    if by_name:
        label = _node_names(nodes)
        nodes = _relabel(nodes.drop(columns="name"), label).rename(index=label)
        branches, links, units = (_relabel(table, label) for table in (branches, links, units))
        load = load.rename(index=label)
        slack = label.get(slack)

    grid = Network(branches, nodes, links, slack=slack)
    generators = mark_lost_load(settle_slacks(units, load, grid, report), report)
    return Case(grid, generators, load, cost_segments=segments, notes=report.notes)


def _report_dark_buses(net: Any, nodes: pd.Index, fixed: pd.Series, report: Report) -> None:
    """Buses that no source feeds matter only if something is connected to them."""
    dark = live(net, "bus").index.difference(nodes.tolist(), sort=False)
    lost = fixed[fixed.index.isin(dark)]
    others = [kind for kind in _OTHER_LOADS if live(net, kind)["bus"].isin(dark).any()]
    text = f"Buses that no source feeds are left out, with {lost.sum():.6g} MW of load"
    text += "".join(f" and their {kind}s" for kind in others)
    report.note(dark, text, warn=bool(len(lost) or others))


def _relabel(table: pd.DataFrame, label: dict[Any, Any]) -> pd.DataFrame:
    """The table with other labels in its columns of nodes."""
    table = table.copy()
    for name in table.columns.intersection(["node", "from", "to", "fused_to"]):
        table[name] = pd.Series([label.get(node) for node in table[name]], table.index, object)
    return table


def _described(net: Any, nodes: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The node table with `x`, `y` and `name`, as far as the network has them."""
    buses = net.bus[net.bus.index.isin(nodes.index.tolist())]
    described = pd.DataFrame(index=buses.index)
    shapes = buses.get("geo", pd.Series(None, buses.index, dtype=object)).to_dict()
    # Version 2 had a table of points, with `coords` for busbars.
    for bus, row in net.get("bus_geodata", pd.DataFrame()).to_dict("index").items():
        point = [row.get("x"), row.get("y")]
        shapes[bus] = {"coordinates": row.get("coords") if pd.isna(point).any() else point}
    places = np.reshape([_centre(shapes[bus]) for bus in buses.index], (-1, 2))
    if np.isfinite(places).any():
        described[["x", "y"]] = places
    unread = [bus for bus in buses.index[np.isnan(places[:, 0])] if pd.notna(shapes[bus]) is True]
    report.note(unread, "The coordinates of these buses cannot be read")
    given = [_plain_name(name) for name in buses.get("name", [])]
    if any(name is not None for name in given):
        described["name"] = pd.Series(given, buses.index, dtype=object)
    return pd.concat([described.reindex(nodes.index), nodes], axis=1)


def _node_names(nodes: pd.DataFrame) -> dict[Any, Any]:
    """The label of each node when buses go by name. Auxiliary nodes keep theirs."""
    is_bus = np.array([not isinstance(node, str) for node in nodes.index])
    given = nodes.get("name", pd.Series(None, nodes.index, dtype=object))
    refuse(nodes.index[is_bus & given.isna()], "buses='name' needs a name for the buses at index")
    labels = given.where(is_bus, nodes.index.to_series())
    shared = labels.map(key).duplicated(keep=False)
    twice = [f"{name!r} (index {bus})" for bus, name in labels[shared].items()]
    refuse(twice, "buses='name' needs names that differ, but these repeat")
    return labels.to_dict()


def _plain_name(name: Any) -> int | str | None:
    """A name as a whole number or as text, or None if it is empty."""
    if blank(name):
        return None
    if pd.api.types.is_number(name) and not isinstance(name, bool) and name % 1 == 0:
        return int(name)
    return str(name).strip()


def _centre(shape: Any) -> tuple[float, float]:
    """The mean of a GeoJSON shape's points, such as the middle of a busbar drawn as a line."""
    from geojson.utils import coords  # which comes with pandapower

    try:
        shape = json.loads(shape) if isinstance(shape, str) else shape
        points = np.array(list(coords(shape)), dtype=float)[:, :2]
        x, y = np.unique(points, axis=0).mean(axis=0)  # a polygon repeats its first point
    except (AttributeError, LookupError, TypeError, ValueError):
        return np.nan, np.nan
    return (x, y) if np.isfinite([x, y]).all() else (np.nan, np.nan)
