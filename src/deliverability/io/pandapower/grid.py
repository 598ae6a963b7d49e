"""Nodes and branches, taken from pandapower's own matrices."""

import inspect
import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...common import InputError
from ...grid.angles import BASE_MVA
from ..report import Report, refuse
from .tables import column, live, names

_NO_RATING = 99.999  # what pandapower's converter made of rateA = 0 in its bundled cases
_SIDES = ("hv", "mv", "lv")


def read_topology(
    net: Any, sources: list[int], demand: float, report: Report
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The part of the grid that the buses `sources` can feed. This writes to `net`.

    It gives the tables of nodes and branches, and by node the MW that motors, wards and shunts
    withdraw. `demand` is the total load in MW, against which an assumed rating is judged.
    """
    from pandapower.pypower.idx_bus import GS, PD

    _take_out_absent(net, report)
    matrices = _matrices(net, sources)
    nodes, node_at = _nodes(net, matrices)
    withdrawal = matrices["bus"][:, PD] + matrices["bus"][:, GS]
    load = pd.Series(withdrawal[node_at.index], node_at.to_numpy())
    refuse(load.index[load.isna()], "the power of a motor, ward or shunt is NaN at the buses")
    branches = _branches(net, matrices, node_at)
    _report_branches(net, branches, demand, report)
    limited = (branches["rating"] > 0) & ~branches["placeholder"]
    table = branches[["from", "to", "x", "rating", "shift"]].copy()
    table["rating"] = table["rating"].where(limited, np.inf)
    if (branches["circuits"] > 1).any():
        table["circuits"] = branches["circuits"]
    if branches["emergency_rating"].notna().any():
        table["emergency_rating"] = branches["emergency_rating"].mask(branches["placeholder"])
    return nodes, table, load


def _take_out_absent(net: Any, report: Report) -> None:
    """pandapower divides by the number of circuits, even of a branch that is out of service."""
    for kind in ("line", "trafo"):
        absent = column(net[kind], "parallel") == 0
        report.note(names(kind, net[kind][absent]), "Branches with no circuit are left out")
        if absent.any():
            net[kind].loc[absent, ["in_service", "parallel"]] = False, 1


def _is_no_advert(record: logging.LogRecord) -> bool:
    """pandapower recommends numba, which reading a network has no use for."""
    return "numba" not in record.getMessage()


def _matrices(net: Any, sources: list[int]) -> Any:
    """The matrices of `rundcpp`, so that taps, switches and windings mean what they do there."""
    import pandapower as pp
    from pandapower.auxiliary import _init_rundcpp_options
    from pandapower.pd2ppc import _pd2ppc

    for kind in ("load", "sgen", "storage"):
        net[kind] = net[kind].iloc[:0]  # counted apart, at their own bus even if it is fused
    log = logging.getLogger("pandapower.auxiliary")
    log.addFilter(_is_no_advert)
    try:
        # pandapower drops an island without a slack. A market keeps any that can be supplied.
        pp.create_gens(net, sorted(set(sources)), 0.0, slack=True)
        defaults = inspect.signature(pp.rundcpp).parameters.values()
        options = {each.name: each.default for each in defaults if each.default is not each.empty}
        _init_rundcpp_options(net, **options, numba=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of columns that it still reads
            return _pd2ppc(net)[0]
    except Exception as error:  # pandapower raises many kinds, UserWarning among them
        raise InputError(f"pandapower cannot build this network: {error!r}") from error
    finally:
        log.removeFilter(_is_no_advert)


def _nodes(net: Any, matrices: Any) -> tuple[pd.DataFrame, pd.Series]:
    """The node table, and the node that stands for each energised row of the bus matrix."""
    from pandapower.pypower.idx_bus import BUS_TYPE, NONE

    energised = matrices["bus"][:, BUS_TYPE] != NONE
    buses = live(net, "bus").index
    row_of = pd.Series(net["_pd2ppc_lookups"]["bus"][buses], buses)
    row_of = row_of[energised[row_of]]

    # Buses that closed switches join share a row, and the first of them stands for it.
    node_at = {row: bus for bus, row in row_of.drop_duplicates().items()}
    nodes = pd.DataFrame(index=row_of.index)
    if row_of.duplicated().any():
        fused = [node_at[row] if node_at[row] != bus else None for bus, row in row_of.items()]
        nodes["fused_to"] = pd.Series(fused, row_of.index, dtype=object)

    # Star points, the inner buses of extended wards, and the loose ends at open switches.
    rows = np.flatnonzero(energised).tolist()
    inner = {row: f"aux {row}" for row in rows if row not in node_at}
    if inner:
        nodes = nodes.reindex([*row_of.index, *inner.values()])
    return nodes, pd.Series(node_at | inner, dtype=object)


def _branches(net: Any, matrices: Any, node_at: pd.Series) -> pd.DataFrame:
    from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP

    rows = matrices["branch"].real
    parts = [_ratings(net, kind) for kind in net["_pd2ppc_lookups"]["branch"]]
    table = pd.concat(parts) if parts else _ratings(net, "line")
    tap = np.where(rows[:, TAP] == 0, 1, rows[:, TAP])
    table["from"] = node_at.reindex(rows[:, F_BUS].astype(int)).to_numpy()
    table["to"] = node_at.reindex(rows[:, T_BUS].astype(int)).to_numpy()
    table["x"] = rows[:, BR_X] * tap * BASE_MVA / net.sn_mva
    table["shift"] = rows[:, SHIFT]
    return table[(rows[:, BR_STATUS] > 0) & table["from"].notna() & table["to"].notna()]


def _ratings(net: Any, kind: str) -> pd.DataFrame:
    """The ratings (MW) and circuits of one kind's rows in the branch matrix, and two flags.

    `placeholder` marks a rating that stands for none, and `assumed` a missing loading limit.
    """
    table = net[kind][net["_impedance_bb_switches"]] if kind == "switch" else net[kind]
    labels = names(kind, table)
    if kind == "line":
        rated = np.sqrt(3) * table["from_bus"].map(net.bus["vn_kv"]) * column(table, "max_i_ka")
    elif kind == "switch":
        rated = np.sqrt(3) * table["bus"].map(net.bus["vn_kv"]) * column(table, "in_ka")
    elif kind == "trafo3w":
        labels = pd.Index([f"{name} {side}" for side in _SIDES for name in labels], dtype=object)
        rated = pd.concat([column(table, f"sn_{side}_mva") for side in _SIDES])
        table = pd.concat([table] * len(_SIDES))
    elif kind in ("trafo", "impedance"):
        rated = column(table, "sn_mva")
    else:
        rated = pd.Series(np.inf, table.index)

    table = table.set_axis(labels)
    rated = rated.set_axis(labels).astype(float)
    percent = column(table, "max_loading_percent")
    circuits = column(table, "parallel", 1.0)
    full = rated * (column(table, "df", 1.0) * circuits)
    after_outage = full * column(table, "max_loading_percent_nminus1") / 100
    columns = {
        "rating": full * percent.fillna(100.0) / 100,
        "emergency_rating": after_outage.mask(after_outage == 0),
        "circuits": circuits,
        "placeholder": (rated == _NO_RATING) & (kind in ("trafo", "impedance")),
        "assumed": percent.isna() & (kind in ("line", "trafo", "trafo3w")),
    }
    return pd.DataFrame(columns)


def _report_branches(net: Any, branches: pd.DataFrame, demand: float, report: Report) -> None:
    index, rating = branches.index, branches["rating"]
    refuse(index[rating < 0], "the rating is negative at")
    text = f"A rating of {_NO_RATING} MVA marks an unlimited MATPOWER branch, and is no limit"
    report.rule(index[branches["placeholder"]], text)
    assumed = branches["assumed"] & (rating > 0) & ~branches["placeholder"]
    text = "Branches without max_loading_percent may be loaded to 100 %; rundcopp sets no limit"
    report.note(index[assumed], text, warn=bool((rating[assumed] < demand).any()))
    report.note(index[~(rating > 0)], "Branches with a missing or zero rating have no limit")

    impedance = live(net, "impedance")
    uneven = ~np.isclose(column(impedance, "xft_pu"), column(impedance, "xtf_pu"))
    text = "Impedances that differ by direction are taken at xft_pu, as in rundcpp"
    report.rule(names("impedance", impedance[uneven]), text)

    switch = net.switch
    rated = (column(switch, "closed") > 0) & (column(switch, "in_ka") > 0)
    text = "The in_ka of switches that are no branch of their own is not enforced"
    report.rule(names("switch", switch[rated]).difference(index, sort=False), text)
