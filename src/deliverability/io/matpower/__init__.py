"""MATPOWER case files, .m or .mat, in MATPOWER's DC model. A file is parsed, never run.

The statements of a .m file give the fields of `mpc` (`script`, with `matlab`). Here the fields
become tables with named columns, and `build` makes a case of those. PowerModels' JSON joins in at
`build`.
"""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError
from ...market import Case
from ...tables.cells import File, decode, read_file
from ..report import Report, refuse
from .build import COLUMNS, DC_GRID, PIECEWISE, build_case
from .matlab import UNKNOWN, numbers
from .script import Script

_FEWEST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "dcline": 11, "switch": 7, "storage": 1}
_COSTS = {"gen": "gencost", "dcline": "dclinecost"}
_NEEDED = {"baseMVA", "version", *COLUMNS, *_COSTS.values(), *DC_GRID, *DC_GRID.values()}
_MODEL, _NCOST, _COST = 0, 3, 4  # columns of a cost table, counted from 0
_NO_DEMAND = "The requirements of mpc.reserves have no node and no value, and are not read"


def read_matpower(path: Path, encoding: str | None = None) -> Case:
    """Nodes are bus numbers. Branches, links and unnamed generators count from 1.

    >>> from pathlib import Path
    >>> _ = Path("two.m").write_text('''function mpc = two
    ... mpc.baseMVA = 100;
    ... mpc.bus = [1 3 0 0 0; 2 1 90000 0 0];
    ... mpc.gen = [1 0 0 0 0 1 100 1 200 0];
    ... mpc.branch = [1 2 0 0.1 0 120 0 0 0 0 1];
    ... mpc.gencost = [2 0 0 2 10 0];
    ... define_constants;
    ... mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;  % from kW
    ... ''')
    >>> read_matpower(Path("two.m")).load.to_dict()
    {1: 0.0, 2: 90.0}
    """
    report = Report()
    file = read_file(path)
    if re.search(r"(?i)\.mat(\.gz|\.zip)?$", path.name):
        fields, headers = _binary_fields(file.raw, path.name), {}
    else:
        script = Script(_text(file, encoding), path.name, _NEEDED, report)
        fields, headers = script.fields, script.headers
    for name in ("bus", "branch", "baseMVA", *["gen"] * ("gencost" in fields)):
        if name not in fields:
            raise InputError(f"{path.name}: no mpc.{name}; expected a MATPOWER case")
    base = _matrix(fields, "baseMVA", 1)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError("mpc.baseMVA is not a number above zero")

    tables = _standard_tables(fields)
    for name, title in _COSTS.items():
        _add_costs(tables[name], _matrix(fields, title, _COST), title, report)
    if "gen_name" in fields:
        _name_generators(tables["gen"], fields.pop("gen_name"), report)
    for name in [name for name in fields if headers.get(name)]:
        if name.partition("_")[0] in tables:
            _extend(tables, name, _named_table(fields, name, headers[name]), report)
    for name, other in DC_GRID.items():
        if given := next((title for title in (name, other) if np.size(fields.get(title, []))), ""):
            tables[name] = _named_table(fields, given, headers.get(given, []))
    if all(fields.get(f"reserves.{part}", UNKNOWN) is not UNKNOWN for part in ("zones", "cost")):
        tables["offers"] = _reserve_offers(fields, tables["gen"], report)
    return build_case(base.item(), tables, fields, report)


def _text(file: File, encoding: str | None) -> str:
    """The file's text. Its code page does not matter if only comments go beyond ASCII."""
    if encoding is None and not file.raw.isascii() and b"\0" not in file.raw:
        lines = (line for line in file.raw.splitlines() if not line.isascii())
        if all(re.match(rb"[^%'\"\x80-\xff]*%(?!column_names)", line) for line in lines):
            encoding = "latin-1"
    return decode(file, encoding)


def _binary_fields(raw: bytes, title: str) -> dict[str, Any]:
    """The fields of the one case in a .mat file. In version 1 they are the file's variables."""
    from scipy.io import loadmat

    try:
        content = loadmat(io.BytesIO(raw), simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds
        advice = "In MATLAB or Octave, save it with the option -v7."
        raise InputError(f"{title} cannot be read as a .mat file ({error}). {advice}") from error
    variables = {name: content[name] for name in content if not name.startswith("__")}
    (fields,) = pd.json_normalize(variables).to_dict("records") or [{}]  # under dotted names
    structs = [name.removesuffix("bus") for name in fields if re.fullmatch(r"\w+\.bus", name)]
    refuse(structs * (len(structs) > 1), f"{title} holds several cases; save one of them alone")
    prefix, version = (structs[0], "2") if structs else ("", "1")
    return {"version": version} | {name.removeprefix(prefix): fields[name] for name in fields}


def _matrix(fields: dict[str, Any], name: str, fewest_columns: int = 0) -> Floats:
    """Take a table of numbers out of the fields. It has no rows if the file lacks it."""
    try:
        matrix = numbers(fields.pop(name, []))
    except ValueError as error:
        raise InputError(f"mpc.{name}: {error}") from None
    if matrix.size and matrix.shape[1] < fewest_columns:
        raise InputError(f"mpc.{name} has too few columns; it needs {fewest_columns}")
    return matrix if matrix.size else np.zeros((0, fewest_columns))


def _standard_tables(fields: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables whose columns go by position, with their rows counted from 1."""
    version = str(np.squeeze(fields.pop("version", "2"))).strip()
    if not re.fullmatch(r"[12](\.\d+)*", version):
        raise InputError(f"mpc.version: versions 1 and 2 are known, and not {version}")
    tables = {}
    for name, fewest in _FEWEST_COLUMNS.items():
        matrix, columns = _matrix(fields, name, fewest), COLUMNS[name].split()
        if version[0] == "1" and name in ("gen", "branch"):  # results follow, not version 2's data
            matrix = matrix[:, :fewest]
        columns += [f"column {i + 1}" for i in range(len(columns), matrix.shape[1])]
        table = pd.DataFrame(matrix, np.arange(1, len(matrix) + 1), columns[: matrix.shape[1]])
        blank = [c for c in table if c.startswith("column") and not table[c].any()]
        tables[name] = table.drop(columns=[*blank, "base_kv"], errors="ignore")
    # In JSON these may be left out. Here NaN is a fault, which must not pass for the default.
    in_service = tables["branch"][tables["branch"]["br_status"] > 0]
    for column in ("rate_a", "tap", "shift"):
        refuse(in_service.index[in_service[column].isna()], f"branch: {column} is NaN in rows")
    return tables


def _add_costs(units: pd.DataFrame, costs: Floats, title: str, report: Report) -> None:
    """Give each unit its `model` and its list of `cost` terms, as PowerModels holds them."""
    if not len(costs):
        return
    count = f"{title} has {len(costs)} rows for {len(units)} units"
    if len(costs) < len(units):
        raise InputError(count)
    if (title, len(costs)) != ("gencost", 2 * len(units)):  # the second half is reactive power's
        report.rule(range(len(units) + 1, len(costs) + 1), f"{count}, so these are left out")
    costs = costs[: len(units)]
    wanted = costs[:, _NCOST] * np.where(costs[:, _MODEL] == PIECEWISE, 2, 1)
    terms = costs[:, _COST:]
    fits = np.isin(wanted, np.arange(terms.shape[1] + 1)) & (costs[:, _NCOST] % 1 == 0)
    beyond = np.arange(terms.shape[1]) >= wanted[:, None]
    ignored = (beyond & (np.nan_to_num(terms) != 0)).any(axis=1)
    report.note(units.index[ignored], f"Numbers in {title} beyond the count in column 4 are unused")
    units["model"] = costs[:, _MODEL]
    # A malformed row is refused later, and only if its unit is in service.
    rows = zip(terms, wanted, fits, strict=True)
    units["cost"] = [row[: int(n)].tolist() if ok else [np.nan] for row, n, ok in rows]


def _name_generators(generators: pd.DataFrame, given: Any, report: Report) -> None:
    """Name the rows by the first column of gen_name, if it tells them all apart."""
    cells = np.atleast_2d(given)
    first = cells.ravel() if cells.size == len(generators) else cells[:, :1].ravel()
    names = [name.strip() for name in first if isinstance(name, str) and name.strip()]
    if len(set(names)) == len(names) == len(generators):
        generators.index = pd.Index(names)
    else:
        report.note(["gen_name"], "Generators count from 1, for want of a column of distinct names")


def _named_table(fields: dict[str, Any], name: str, columns: list[str]) -> pd.DataFrame:
    """Take a table under PowerModels' comment %column_names% out of the fields."""
    if (value := fields.pop(name)) is UNKNOWN:
        raise InputError(f"mpc.{name} is made by code, which is not run, or has uneven rows")
    rows = np.atleast_2d(value) if np.size(value) else np.zeros((0, len(columns)))
    if not len(set(columns)) == len(columns) == rows.shape[1]:
        raise InputError(f"mpc.{name}: %column_names% must name its {rows.shape[1]} columns")
    return pd.DataFrame(rows, np.arange(1, len(rows) + 1), columns).infer_objects()


def _extend(tables: dict[str, Any], name: str, extension: pd.DataFrame, report: Report) -> None:
    """PowerModels' rule: a table such as branch_currents adds its named columns to branch."""
    owner = name.partition("_")[0]
    table = tables[owner]
    if len(extension) != len(table):
        raise InputError(f"mpc.{name}: {len(extension)} rows for the {len(table)} of mpc.{owner}")
    twice = table.columns.intersection(extension.columns)
    refuse(extension[twice].select_dtypes("number").columns, f"mpc.{name} repeats columns")
    report.note(twice, f"Columns of text that mpc.{name} repeats are not read")
    tables[owner] = table.join(extension.drop(columns=twice).set_axis(table.index))


def _reserve_offers(fields: dict[str, Any], units: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Upward offers, by generator: each unit in a zone offers `qty` at `cost`, within its ramp."""
    zones = _matrix(fields, "reserves.zones")
    if zones.shape[1] != len(units) or np.isnan(zones).any():
        raise InputError(f"mpc.reserves.zones needs a column for each of {len(units)} units")
    offering = zones.any(axis=0)
    fields.setdefault("reserves.qty", np.full(len(units), np.inf))
    offers = pd.DataFrame(index=units.index[offering])
    for part, column in (("qty", "quantity"), ("cost", "cost")):
        values = _matrix(fields, f"reserves.{part}")
        if values.size not in (len(units), len(offers)) or min(values.shape) > 1:
            problem = "needs one value for each unit, or each in a zone"
            raise InputError(f"mpc.reserves.{part} {problem}")
        offers[column] = values.ravel()[offering] if values.size == len(units) else values.ravel()
    if "ramp_10" in units:
        ramp = units["ramp_10"].replace(0, np.inf)[offering]
        offers["quantity"] = offers["quantity"].clip(upper=ramp)

    report.note(offers.index, "Upward reserve offers are read from mpc.reserves")
    if fields.get("reserves.req") is not UNKNOWN:  # which the schema reports
        required = enumerate(_matrix(fields, "reserves.req").ravel(), 1)
        report.rule([f"{mw:g} MW in zone {zone}" for zone, mw in required if mw], _NO_DEMAND)
    return offers
