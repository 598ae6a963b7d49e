"""A case in MATPOWER's DC model, from tables with PowerModels' column names, in MW and degrees."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError, Ints
from ...grid import Network
from ...grid.angles import BASE_MVA
from ...market import Case
from ..report import Curves, Report, Schema, floats, joined, mark_lost_load, refuse

PIECEWISE, POLYNOMIAL = 1, 2  # models of cost
_NODE_DETAILS = {"lon": "x", "lat": "y", "name": "label", "base_kV": "kv", "base_kv": "kv"}
_REFERENCE, _ISOLATED = 3, 4  # types of bus
# Degrees. PGLib puts 30 on every branch that has no limit of its own, and PowerModels 60.
_USUAL_ANGLE_LIMIT = 29.99

# The columns of a MATPOWER file in their order, under PowerModels' names.
COLUMNS = {
    "bus": """bus_i bus_type pd qd gs bs bus_area vm va base_kv zone vmax vmin lam_p lam_q mu_vmax
        mu_vmin""",
    "gen": """gen_bus pg qg qmax qmin vg mbase gen_status pmax pmin pc1 pc2 qc1min qc1max qc2min
        qc2max ramp_agc ramp_10 ramp_30 ramp_q apf mu_pmax mu_pmin mu_qmax mu_qmin""",
    "branch": """f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status angmin angmax
        pf qf pt qt mu_sf mu_st mu_angmin mu_angmax""",
    "dcline": """f_bus t_bus br_status pf pt qf qt vf vt pminf pmaxf qminf qmaxf qmint qmaxt loss0
        loss1 mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt""",
    "switch": "f_bus t_bus psw qsw state thermal_rating status",
    "storage": "storage_bus",
}
# The tables of a DC grid, each with the name that PGLib's HVDC cases have for it.
DC_GRID = {"busdc": "dcbus", "convdc": "dcconv", "branchdc": "dcbranch"}
SCHEMA = Schema(
    used={
        "bus": "bus_i bus_type pd gs lon lat base_kv base_kV",
        "gen": "gen_bus gen_status pmax pmin ramp_10 model ncost cost type",
        "branch": """f_bus t_bus br_x tap shift br_status rate_a rate_b rate_c c_rating_a
            c_rating_b c_rating_c angmin angmax ta_min ta_max tm_min tm_max""",
        "dcline": "f_bus t_bus br_status pminf pmaxf pmint pmaxt loss0 loss1 model ncost cost",
        "switch": "f_bus t_bus state status thermal_rating current_rating",
        "load": "load_bus pd status dispatchable",
        "shunt": "shunt_bus gs status dispatchable",
    },
    harmless=r"""index|source_?(id|type|version)|version|name|(bus|branch|dcline)_names?    # labels
        | description|(bus_)?areas?|zone|gentype|genfuel|multi(network|infrastructure)
        | q[dgft]|q(c[12])?m(in|ax)[ft]?|pc[12]|bs|v[magft]|vm(in|ax)   # reactive power, voltages
        | br_[rb]|[gb]_(fr|to)|branch\.transformer|mbase|freq|basekVA|dcpol  # losses, name plates
        | startup|shutdown|ramp_(agc|30|q)|apf|time_elapsed             # other hours
        | p[gft]|[pq]sw|.*_start|(mu|mp|lam)_.*|f|et|success|iterations # starting points, results
        | reserves\.(R|Rmin|Rmax|mu\..*|prc|totalcost)
        | (storage|busdc|convdc|branchdc)(\..*)?                        # reported as a whole""",
    refused={
        r"A|l|u|N|H|Cw|fparm|z0|zl|zu|userfcn.*": "a user's own constraints, costs or callbacks",
        r"\w+3p|buslink|conductors": "unbalanced grids of several phases",
        r"dcbus|dcconv|dcbranch": "a table of the DC grid under two names",
    },
)


class Rows:
    """A table with PowerModels' column names. Its errors name the table, the column and the row."""

    def __init__(self, title: str, table: pd.DataFrame | None) -> None:
        self.title = title
        self.table = pd.DataFrame() if table is None else table
        self.names = self.table.index

    def __len__(self) -> int:
        return len(self.table)

    def where(self, chosen: np.ndarray) -> "Rows":
        return Rows(self.title, self.table[chosen])

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """A column in which every row has a number, unless there is a default."""
        cells = self.table.get(column, pd.Series(np.nan, self.names))
        values = floats(cells, f"{self.title}: {column}")
        if default is None and (missing := np.isnan(values)).any():
            refuse(self.names[missing], f"{self.title}: {column} is missing or NaN in rows")
        return values if default is None else np.where(np.isnan(values), default, values)

    def buses(self, column: str) -> Ints:
        values = self.numbers(column)
        whole = (values == np.round(values)) & (abs(values) < 2**53)
        refuse(self.names[~whole], f"{self.title}: {column} is not a whole number in rows")
        return values.astype(np.int64)

    def ends(self) -> dict[str, Ints]:
        return {"from": self.buses("f_bus"), "to": self.buses("t_bus")}

    def in_service(self, status: str, report: Report, isolated: Collection[int] = ()) -> "Rows":
        """The rows whose status is above zero, and none of whose ends is an isolated bus."""
        on = self.numbers(status) > 0
        for end in {"f_bus", "t_bus", "busac_i", f"{self.title}_bus"} & set(self.table):
            on &= ~np.isin(self.numbers(end, np.nan), list(isolated))
        report.note(self.names[~on], f"Rows of {self.title} that are out of service are left out")
        return self.where(on)


def build_case(
    base: float, tables: dict[str, pd.DataFrame], others: dict[str, Any], report: Report
) -> Case:
    """`base` is the MVA of the reactances, and `others` are the fields that were not read."""
    offers = tables.pop("offers", None)  # of upward reserve, by generator
    # A .m file may have a field `load` or `shunt`, which only JSON gives a meaning.
    others = {f"mpc.{name}" if name in SCHEMA.used else name: others[name] for name in others}
    SCHEMA.account(others | tables, report)
    rows = {name: Rows(name, tables.get(name)) for name in (*SCHEMA.used, *DC_GRID, "storage")}

    buses, isolated = _buses(rows["bus"], report)
    nodes = buses.table.filter(list(_NODE_DETAILS)).rename(columns=_NODE_DETAILS)
    nodes = nodes.loc[:, ~nodes.columns.duplicated()]
    branches = _branches(rows["branch"], base, isolated, report)
    branches = joined(branches, _switches(rows["switch"], isolated, report))
    links = joined(_dc_lines(rows["dcline"], isolated, report), _dc_grid(rows, isolated, report))
    references = buses.names[buses.numbers("bus_type") == _REFERENCE]
    network = Network(branches, nodes, links, slack=next(iter(references), None))
    if len(references) > 1:
        shared = network.areas[references].duplicated().to_numpy()
        report.rule(references[shared], "The angles of an area's further reference buses are free")

    units = rows["gen"].in_service("gen_status", report, isolated)
    generators, segments = _generators(units, report)
    if offers is None:
        generators = mark_lost_load(generators, report)
        report.note(units.names[units.numbers("ramp_10", 0) > 0], "Ramp rates do not limit reserve")
    else:
        offers = offers[offers.index.isin(units.names)].rename_axis("generator").reset_index()
    load, storage = _load(buses, rows, isolated, report), rows["storage"]
    report.rule(storage.names[storage.numbers("status", 1) > 0], "Storage is left idle")
    return Case(network, generators, load, None, offers, cost_segments=segments, notes=report.notes)


def _generators(units: Rows, report: Report) -> tuple[pd.DataFrame, list[Any]]:
    """The table of generators, and their cost segments."""
    limits = {"p_min": units.numbers("pmin"), "p_max": units.numbers("pmax")}
    curves = Curves(pd.DataFrame({"node": units.buses("gen_bus"), **limits}, units.names), report)
    for name, model, terms in _costs(units):
        if model == PIECEWISE:
            curves.points(name, terms[::2], terms[1::2])
        elif len(terms):
            curves.polynomial(name, terms)
    return curves.finish().join(units.table.filter(["type"])), curves.segments


def _costs(units: Rows) -> Iterator[tuple[Any, float, Floats]]:
    """The name, model and terms of each unit that has a cost.

    The terms are pairs of MW and cost per hour, or coefficients from the highest power down.
    """
    priced = units.where(units.table.get("cost", pd.Series(np.nan, units.names)).notna().to_numpy())
    models, cells = priced.numbers("model", np.nan), priced.table.get("cost", [])
    for name, model, cell in zip(priced.names, models, cells, strict=True):
        terms = np.array(cell if isinstance(cell, list) else [np.nan], dtype=float)
        paired = model == PIECEWISE and len(terms) % 2 == 0
        if not (paired or model == POLYNOMIAL) or not np.isfinite(terms).all():
            problem = "it needs model 1 or 2, and as many finite numbers as it says"
            refuse([name], f"{units.title}cost: malformed, as {problem}")
        yield name, model, terms


def _buses(rows: Rows, report: Report) -> tuple[Rows, Ints]:
    """The buses in service, named by their numbers, and the numbers of the others."""
    if not len(rows):
        raise InputError("bus: the table has no rows")
    numbers = pd.Index(rows.buses("bus_i"))
    refuse(numbers[numbers.duplicated()], "bus: duplicate numbers")
    buses = Rows("bus", rows.table.set_axis(numbers))
    kind = buses.numbers("bus_type")
    report.rule(numbers[~np.isin(kind, (1, 2, 3, 4))], "Buses of no known type are in service")
    isolated = numbers[kind == _ISOLATED].to_numpy()
    report.note(isolated, "Isolated buses are left out, with their load")
    return buses.where(kind != _ISOLATED), isolated


def _load(buses: Rows, tables: dict[str, Rows], isolated: Ints, report: Report) -> pd.Series:
    """MW by bus. A shunt's conductance is load, as every voltage is 1 per unit."""
    load = np.zeros(len(buses))
    for name, power in (("load", "pd"), ("shunt", "gs")):
        if power in buses.table:  # in MATPOWER, and in early versions of PowerModels
            load += buses.numbers(power)
        rows = tables[name].in_service("status", report, isolated)
        flexible = rows.numbers("dispatchable", 0) != 0
        report.rule(rows.names[flexible], f"Dispatchable rows of {name} are taken as fixed")
        at = buses.names.get_indexer(rows.buses(f"{name}_bus"))
        refuse(rows.names[at < 0], f"{name}: unknown bus in rows")
        np.add.at(load, at, rows.numbers(power))
    return pd.Series(load, buses.names)


def _branches(branches: Rows, base: float, isolated: Ints, report: Report) -> pd.DataFrame:
    odd = ~np.isin(branches.numbers("br_status", 1), (0, 1))
    report.rule(branches.names[odd], "A status that is neither 0 nor 1 is in service if above 0")
    branches = branches.in_service("br_status", report, isolated)
    tap = branches.numbers("tap", 1)
    x = branches.numbers("br_x") * np.where(tap == 0, 1, tap) * BASE_MVA / base
    shift = branches.numbers("shift", 0)
    rating = _rating(branches, "rate_a", "c_rating_a")
    text = "Current ratings are taken as MW, at a voltage of 1 per unit"
    report.note(branches.names[rating < _rating(branches, "rate_a")], text)
    _report_angle_limits(branches, x, shift, rating, report)
    for control, what in (("ta", "Phase shifts"), ("tm", "Tap ratios")):
        free = branches.numbers(f"{control}_min", 0) < branches.numbers(f"{control}_max", 0)
        report.rule(branches.names[free], f"{what} that have a range are held at their setting")
    columns = {"x": x, "rating": rating, "shift": shift}
    if not np.isnan(emergency := _emergency_rating(branches, rating, report)).all():
        columns["emergency_rating"] = emergency
    return pd.DataFrame(branches.ends() | columns, branches.names)


def _rating(rows: Rows, *columns: str) -> Floats:
    """The lowest of some ratings. Zero, like no entry, means no limit."""
    ratings = np.array([rows.numbers(column, 0) for column in columns])
    return np.where(ratings == 0, np.inf, ratings).min(axis=0)


def _emergency_rating(branches: Rows, rating: Floats, report: Report) -> Floats:
    """Rating C, or else rating B, in MW. It is NaN where it adds nothing to the usual rating."""
    short_term, emergency = (_rating(branches, f"rate_{k}", f"c_rating_{k}") for k in "bc")
    given = np.where(np.isinf(emergency), short_term, emergency)
    # Such a number was left behind when rating A was raised, or serves another purpose.
    stale = (given < rating) & np.isfinite(rating) | (given < 0)
    report.rule(branches.names[stale], "Ratings B and C below rating A are not used under outages")
    used = np.isfinite(given) & (given != rating) & ~stale
    report.note(branches.names[used], "Under outages, rating C, or else B, is the limit")
    return np.where(used, given, np.nan)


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
    switches = switches.in_service("status", report, isolated)
    closed = switches.numbers("state") != 0
    report.note(switches.names[~closed], "Open switches are left out")
    switches = switches.where(closed)
    rating = _rating(switches, "thermal_rating", "current_rating")
    columns = {"x": 0.0, "rating": rating, "shift": 0.0}
    return pd.DataFrame(switches.ends() | columns, [f"switch {name}" for name in switches.names])


def _dc_lines(lines: Rows, isolated: Ints, report: Report) -> pd.DataFrame:
    lines = lines.in_service("br_status", report, isolated)
    lines = Rows("dcline", lines.table.set_axis([f"dcline {name}" for name in lines.names]))
    fixed_loss, loss_share = lines.numbers("loss0", 0), lines.numbers("loss1", 0)
    report.rule(lines.names[(fixed_loss != 0) | (loss_share != 0)], "Links are taken as lossless")
    refuse(lines.names[loss_share >= 1], "dcline: loss1 is a share, and must be below 1")

    # PowerModels also limits what the far end takes in: pt = loss0 - (1 - loss1) * pf.
    far_min = (fixed_loss - lines.numbers("pmaxt", np.inf)) / (1 - loss_share)
    far_max = (fixed_loss - lines.numbers("pmint", -np.inf)) / (1 - loss_share)
    p_min, p_max = lines.numbers("pminf"), lines.numbers("pmaxf")
    rounding = 1e-6  # MW, as the two ends' limits are often computed from each other
    columns = {
        "p_min": np.where(far_min > p_min + rounding, far_min, p_min),
        "p_max": np.where(far_max < p_max - rounding, far_max, p_max),
        "cost": _link_costs(lines, report),
    }
    return pd.DataFrame(lines.ends() | columns, lines.names)


def _link_costs(links: Rows, report: Report) -> pd.Series:
    """Each link's cost per MWh sent. A link of ours has no other kind of cost."""
    slopes, left_out = pd.Series(0.0, links.names), []
    for name, model, terms in _costs(links):
        rest = terms[1::2].tolist()
        if model == POLYNOMIAL:
            *rest, slopes[name], constant = 0.0, 0.0, *terms
            rest.append(constant)
        left_out += [name] * any(rest)
    report.rule(left_out, "Link costs are left out, but for a polynomial's linear term")
    return slopes


def _dc_grid(tables: dict[str, Rows], isolated: Ints, report: Report) -> pd.DataFrame:
    """One link for each DC branch of PowerModelsACDC that joins two converters of its own."""
    buses, all_converters, all_cables = (tables[name] for name in DC_GRID)
    refuse(buses.names[buses.numbers("Pdc", 0) != 0], "cannot model load on the DC side (busdc)")
    converters = all_converters.in_service("status", report, isolated)
    cables = all_cables.in_service("status", report)
    if not len(all_cables):
        refuse(converters.names, "cannot model converters without a DC branch")

    terminals = pd.Index(converters.buses("busdc_i"))
    ends = pd.Index(np.r_[cables.buses("fbusdc"), cables.buses("tbusdc")])
    has_converter = ends.isin(all_converters.buses("busdc_i"))
    if ends.has_duplicates or terminals.has_duplicates or not has_converter.all():
        raise InputError("cannot model a meshed or multi-terminal DC grid (branchdc, convdc)")
    report.note(converters.names[~terminals.isin(ends)], "Converters with no cable are left out")
    sending = terminals.get_indexer(cables.buses("fbusdc"))
    receiving = terminals.get_indexer(cables.buses("tbusdc"))
    whole = (sending >= 0) & (receiving >= 0)
    report.note(cables.names[~whole], "DC branches whose converter is out of service are left out")
    cables, sending, receiving = cables.where(whole), sending[whole], receiving[whole]

    numbered = pd.Series([f"branchdc {name}" for name in cables.names], cables.names, dtype=object)
    names = list(cables.table.get("HVDC_link", numbered).fillna(numbered))
    report.rule(names, "Links are taken as lossless")
    bus, rating = converters.buses("busac_i"), cables.numbers("rateA")
    low, high = converters.numbers("Pacmin"), converters.numbers("Pacmax")
    columns = {
        "from": bus[sending],
        "to": bus[receiving],
        "p_min": np.max([-rating, low[sending], -high[receiving]], axis=0),
        "p_max": np.min([rating, high[sending], -low[receiving]], axis=0),
        "cost": 0.0,
    }
    return pd.DataFrame(columns, names)
