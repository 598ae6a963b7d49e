"""PowerModels JSON, with the point-to-point links of PowerModelsACDC."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..common import InputError
from ..market import Case
from .matpower.build import DC_GRID, PIECEWISE, SCHEMA, Rows, build_case
from .report import Report, refuse

_TABLES = (*SCHEMA.used, *DC_GRID, "storage")
# The columns that we use and that are per unit on baseMVA, or in radians, if `per_unit` is true.
_POWERS = r"pd|gs|pm(in|ax)[ft]?|loss0|rate_?[abcA]|c_rating_.|(thermal|current)_rating|Pacm(in|ax)"
_ANGLES = r"shift|angmin|angmax"
_OPTIONS = r"pm_.*|user_defined_params|ac|silence|correct_pm_network_data"  # of pandapower's export


def read_powermodels(data: dict[str, Any]) -> Case:
    """Nodes, branches and generators keep their `index`. The DC model is MATPOWER's.

    >>> unit = {"gen_bus": 1, "gen_status": 1, "pmin": 0, "pmax": 2, "model": 2, "cost": [900, 0]}
    >>> line = {"f_bus": 1, "t_bus": 2, "br_x": 0.1, "br_status": 1, "c_rating_a": 0.4}
    >>> buses = {"1": {"bus_type": 3}, "2": {"bus_type": 1}}
    >>> grid = {"bus": buses, "gen": {"1": unit}, "branch": {"1": line}}
    >>> case = read_powermodels({"baseMVA": 100, "per_unit": True, **grid})
    >>> case.grid.branches["rating"].to_dict(), case.generators["cost"].to_dict()
    ({1: 40.0}, {1: 9.0})
    """
    refuse(list(data.get("nw") or {}), "cannot model a multinetwork; choose one of")
    report = Report()
    unread = dict(data)
    base = float(pd.to_numeric(str(unread.pop("baseMVA", None)), errors="coerce"))
    if not 0 < base < np.inf:
        raise InputError(f"baseMVA must be a number above zero, not {data.get('baseMVA')!r}")
    per_unit = unread.pop("per_unit", None)
    if per_unit not in (True, False, None):
        raise InputError(f"per_unit must be true or false, not {per_unit!r}")
    report.note(["per_unit"] * (per_unit is None), "Powers are taken as MW, for want of the field")
    for name, other in DC_GRID.items():
        unread[name] = unread.get(name) or unread.pop(other, None)
    tables = {name: _table(name, unread.pop(name, None)) for name in _TABLES}
    # Other components refer to a bus by its `index`, which its key only repeats.
    index = Rows("bus", tables["bus"]).numbers("index", np.nan)
    tables["bus"]["bus_i"] = np.where(np.isnan(index), tables["bus"].index, index)

    if "pm_model" in data:
        # pandapower's export names its own baseMVA, yet only its shunts are on that base.
        _scale(tables["shunt"], "shunt", "gs", base)
        base = 1.0
        options = [name for name in unread if re.fullmatch(_OPTIONS, name)]
        report.note(options, "pandapower's export is on a base of 1 MVA; its options are not read")
        unread = {name: value for name, value in unread.items() if name not in options}
    if per_unit:
        for name, table in tables.items():
            _scale(table, name, _POWERS, base)
        _scale(tables["branch"], "branch", _ANGLES, 180 / np.pi)
        # PowerModels alone leaves a DC grid in MW. PowerModelsACDC converts it, and adds a column.
        doubtful = [] if "Pacrated" in tables["convdc"] else tables["convdc"].index
        report.rule(doubtful, "Converters and DC branches are taken as per unit, not as MW")
    # The open Belgian model says per unit, yet its costs (18 for solar, 10,000 for lost load)
    # are plainly per MWh. By the format's rule they would be a hundredth of that.
    per_mwh = data.get("source_type") == "xlsx Elia data"
    generators = tables["gen"].index
    report.rule(generators if per_mwh else [], "In this model costs are per MWh, not per unit")
    _convert_costs(tables["gen"], "gen", base if per_unit and not per_mwh else 1.0, report)
    _convert_costs(tables["dcline"], "dcline", base if per_unit else 1.0, report)
    return build_case(base, tables, unread, report)


def _table(name: str, rows: Any) -> pd.DataFrame:
    """The components of one kind, in the order of their numbers."""
    rows = rows or {}
    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        keys = [row.get("index") for row in rows]  # as early versions wrote them
    elif isinstance(rows, dict) and all(isinstance(row, dict) for row in rows.values()):
        keys, rows = list(rows), list(rows.values())
    else:
        raise InputError(f"{name} is damaged: it must hold an object for each component")
    unnumbered = [key for key in keys if not str(key).strip().removeprefix("-").isdecimal()]
    refuse(unnumbered, f"{name}: components go by whole numbers, unlike")
    numbers = pd.Index([int(str(key)) for key in keys], dtype=int)
    refuse(numbers[numbers.duplicated()], f"{name}: duplicate numbers")
    return pd.DataFrame(rows, numbers).sort_index()


def _scale(table: pd.DataFrame, title: str, pattern: str, factor: float) -> None:
    for column in table.columns:
        if re.fullmatch(pattern, column) and SCHEMA.knows(f"{title}.{column}"):
            table[column] = Rows(title, table).numbers(column, np.nan) * factor


def _convert_costs(units: pd.DataFrame, title: str, mw: float, report: Report) -> None:
    """Put the costs in MW. `mw` is the size of the unit of power that they are given in."""
    if "cost" not in units:
        return
    rows = Rows(title, units)
    models, counts = rows.numbers("model", np.nan), rows.numbers("ncost", np.nan)
    costs, miscounted = units["cost"].tolist(), []
    for i, (name, cost) in enumerate(units["cost"].items()):
        if isinstance(cost, list):
            terms = np.array(cost, dtype=float)
            by_points = models[i] == PIECEWISE
            scaled = terms / mw ** np.arange(len(terms))[::-1]
            costs[i] = (terms * np.resize([mw, 1], len(terms)) if by_points else scaled).tolist()
            miscounted += [name] * bool(abs(counts[i] * (1 + by_points) - len(terms)) > 0)
    units["cost"] = pd.Series(costs, units.index, dtype=object)
    report.rule(miscounted, f"Costs of {title} are read whole, although ncost gives another count")
