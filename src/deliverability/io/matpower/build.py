"""A case in MATPOWER's DC model, from tables with PowerModels' column names, in MW and degrees."""

import numpy as np
import pandas as pd

from ...common.arrays import Floats, Ints
from ...common.errors import InputError
from ...grid import Network
from ...grid.angles import BASE_MVA
from ...market.case import Case
from ..report import Report, refuse
from .costs import generator_costs
from .links import read_links
from .rows import Rows
from .unused import NODE_DETAILS, report_columns

_REFERENCE, _ISOLATED = 3, 4  # types of bus
# Degrees. PGLib puts 30 on every branch that has no limit of its own, and PowerModels 60.
_USUAL_ANGLE_LIMIT = 29.99


def build_case(
    base: float,
    tables: dict[str, pd.DataFrame],
    report: Report,
    offers: pd.DataFrame | None = None,
) -> Case:
    """`base` is the MVA of the reactances. `offers` are upward reserve offers, by generator."""
    buses, isolated = _buses(tables["bus"], report)
    nodes = buses.table.filter(list(NODE_DETAILS)).rename(columns=NODE_DETAILS)
    nodes = nodes.loc[:, ~nodes.columns.duplicated()]
    branches = _branches(Rows("branch", tables.get("branch")), base, isolated, report)
    switches = _switches(Rows("switch", tables.get("switch")), isolated, report)
    if len(switches):
        branches = pd.concat([branches, switches]) if len(branches) else switches
    links = read_links(tables, isolated, report)
    references = buses.names[buses.numbers("bus_type") == _REFERENCE]
    network = Network(branches, nodes, links, slack=next(iter(references), None))
    if len(references) > 1:
        shared = network.areas[references].duplicated().to_numpy()
        report.rule(references[shared], "The angles of an area's further reference buses are free")

    units = Rows("gen", tables["gen"]).in_service("gen_status", report, isolated, ["gen_bus"])
    curves = generator_costs(units, report)
    columns = {
        "node": units.buses("gen_bus"),
        "p_min": units.numbers("pmin"),
        "p_max": units.numbers("pmax"),
    }
    generators = pd.DataFrame(columns | curves.finish(), units.names)
    generators = generators.join(units.table.filter(["type"]))
    if offers is None:
        report.note(units.names[units.numbers("ramp_10", 0) > 0], "Ramp rates do not limit reserve")
    else:
        offers = offers[offers.index.isin(units.names)].rename_axis("generator").reset_index()

    load = _load(buses, tables, isolated, report)
    _report_storage(Rows("storage", tables.get("storage")), report)
    report_columns(tables, report)
    return Case(
        network,
        generators,
        load,
        reserve_offers=offers,
        cost_segments=curves.segments,
        notes=report.notes,
    )


def _buses(table: pd.DataFrame, report: Report) -> tuple[Rows, Ints]:
    """The buses in service, named by their numbers, and the numbers of the others."""
    if not len(table):
        raise InputError("bus: the table has no rows")
    numbers = pd.Index(Rows("bus", table).buses("bus_i"))
    refuse(numbers[numbers.duplicated()], "bus: duplicate numbers")
    buses = Rows("bus", table.set_axis(numbers))
    kind = buses.numbers("bus_type")
    report.rule(numbers[~np.isin(kind, (1, 2, 3, 4))], "Buses of no known type are in service")
    isolated = numbers[kind == _ISOLATED].to_numpy()
    report.note(isolated, "Isolated buses are left out, with their load")
    return buses.where(kind != _ISOLATED), isolated


def _load(
    buses: Rows, tables: dict[str, pd.DataFrame], isolated: Ints, report: Report
) -> pd.Series:
    """MW by bus. A shunt's conductance is load, as every voltage is 1 per unit."""
    load = np.zeros(len(buses))
    for name, power in (("load", "pd"), ("shunt", "gs")):
        if power in buses.table:  # in MATPOWER, and in early versions of PowerModels
            load += buses.numbers(power)
        rows = Rows(name, tables.get(name)).in_service("status", report, isolated, [f"{name}_bus"])
        at = buses.names.get_indexer(rows.buses(f"{name}_bus"))
        refuse(rows.names[at < 0], f"{name}: unknown bus in rows")
        np.add.at(load, at, rows.numbers(power))
    return pd.Series(load, buses.names)


def _branches(branches: Rows, base: float, isolated: Ints, report: Report) -> pd.DataFrame:
    odd = ~np.isin(branches.numbers("br_status", 1), (0, 1))
    report.rule(branches.names[odd], "A status that is neither 0 nor 1 is in service if above 0")
    branches = branches.in_service("br_status", report, isolated, ("f_bus", "t_bus"))
    tap = branches.numbers("tap", 1)
    x = branches.numbers("br_x") * np.where(tap == 0, 1, tap) * BASE_MVA / base
    shift = branches.numbers("shift", 0)
    by_power = _rating(branches, "rate_a")
    by_current = _rating(branches, "c_rating_a")
    text = "Current ratings are taken as MW, at a voltage of 1 per unit"
    report.note(branches.names[by_current < by_power], text)
    rating = np.minimum(by_power, by_current)
    _report_angle_limits(branches, x, shift, rating, report)
    columns = {"x": x, "rating": rating, "shift": shift}
    return pd.DataFrame(branches.ends() | columns, branches.names)


def _rating(rows: Rows, column: str) -> Floats:
    """Zero, like no entry, means no limit."""
    rating = rows.numbers(column, 0)
    return np.where(rating == 0, np.inf, rating)


def _report_angle_limits(
    branches: Rows, x: Floats, shift: Floats, rating: Floats, report: Report
) -> None:
    """Name the branches that reach an angle limit before their rating."""
    low, high = branches.numbers("angmin", -360), branches.numbers("angmax", 360)
    limited = (low != 0) | (high != 0)
    at_rating = np.degrees(np.where(x == 0, 0, rating) * abs(x) / BASE_MVA)
    low_binds = limited & (low > -360) & (low > shift - at_rating)
    high_binds = limited & (high < 360) & (high < shift + at_rating)
    narrow = (low_binds & (low > -_USUAL_ANGLE_LIMIT)) | (high_binds & (high < _USUAL_ANGLE_LIMIT))
    text = "Angle limits tighter than a branch's rating are not enforced"
    report.note(branches.names[low_binds | high_binds], text, warn=narrow.any())


def _switches(switches: Rows, isolated: Ints, report: Report) -> pd.DataFrame:
    """A closed switch of PowerModels is a branch without reactance."""
    switches = switches.in_service("status", report, isolated, ("f_bus", "t_bus"))
    closed = switches.numbers("state") != 0
    report.note(switches.names[~closed], "Open switches are left out")
    switches = switches.where(closed)
    rating = np.minimum(_rating(switches, "thermal_rating"), _rating(switches, "current_rating"))
    columns = {"x": 0.0, "rating": rating, "shift": 0.0}
    return pd.DataFrame(switches.ends() | columns, [f"switch {name}" for name in switches.names])


def _report_storage(storage: Rows, report: Report) -> None:
    report.rule(storage.names[storage.numbers("status", 1) > 0], "Storage is left idle")
