"""PyPSA networks at one snapshot, with the flows of `lpf` and the limits and costs of `optimize`.

`components` gives the values at the snapshot, and accounts for what is not read. From them `units`
and `branches` make the parts that are put together here.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ...common import InputError
from ...grid import Network
from ...market import Case
from ..report import Report, mark_lost_load, refuse
from .branches import named_apart, read_branches
from .components import Snapshot, take_inventory
from .units import read_generators, read_links, read_load

# The tables that belong to no component.
_AXES = ("network", "snapshots", "investment_periods", "scenario", "scenarios")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".gz", ".zip", ".parquet")


def from_pypsa(network: Any, snapshot: Any = None) -> Case:
    """A case from one snapshot of a PyPSA network, which is left as it is.

    Without `snapshot` the first is taken, with a warning if there are more. Costs are per hour,
    whatever the snapshot's weighting. Every rule that was applied is in `case.notes`, and
    docs/networks.md lists them all.

    >>> import pytest
    >>> n = pytest.importorskip("pypsa").Network()
    >>> _ = n.add("Bus", ["A", "B"], v_nom=380)
    >>> _ = n.add("Line", "A-B", bus0="A", bus1="B", x=10, s_nom=40)
    >>> _ = n.add("Generator", ["coal", "gas"], bus=["A", "B"], p_nom=200, marginal_cost=[10, 30])
    >>> _ = n.add("Load", "town", bus="B", p_set=100)
    >>> dv.clear(dv.from_pypsa(n)).dispatch.to_dict()
    {'coal': 40.0, 'gas': 60.0}
    """
    return _build(network, snapshot, Report())


def _build(network: Any, when: Any, report: Report) -> Case:
    """`from_pypsa`, adding to a report that may already hold notes on the network's files."""
    if not hasattr(network, "snapshots") or hasattr(network, "networks"):
        raise InputError(f"from_pypsa takes a pypsa.Network, not {type(network).__name__}")
    if isinstance(network.snapshots, pd.MultiIndex) or getattr(network, "has_scenarios", False):
        raise InputError("cannot model investment periods or scenarios; select one in PyPSA first")
    for source in network.components.values():
        names = source.static.index
        if names.has_duplicates:
            refuse(names[names.duplicated()], f"{source.list_name}: duplicate name")
    if network.components["buses"].static.empty:
        raise InputError("PyPSA finds no buses in the network")
    snapshot = Snapshot(network, when, report)
    load = read_load(snapshot)
    branches = read_branches(snapshot)
    links = read_links(snapshot["links"]) if len(snapshot["links"]) else None
    links = None if links is None else named_apart(links, branches, report)
    # PyPSA puts a bus that has no coordinates at the origin.
    x, y = snapshot["buses"]["x"], snapshot["buses"]["y"]
    nodes = pd.DataFrame({"x": x, "y": y} if x.any() or y.any() else {}, snapshot["buses"].names)
    generators = read_generators(snapshot["generators"])
    # `add_load_shedding` and PyPSA-Eur give their stand-ins this carrier.
    generators = mark_lost_load(generators, report, generators["carrier"].to_numpy() == "load")
    take_inventory(snapshot)
    return Case(Network(branches, nodes, links), generators, load, notes=report.notes)


def read_pypsa(path: Path, snapshot: Any = None) -> Case:
    """A case from one snapshot of a netCDF file or a CSV folder of PyPSA's.

    >>> import pytest
    >>> n = pytest.importorskip("pypsa").Network()
    >>> _ = n.add("Bus", "A")
    >>> _ = n.add("Generator", "coal", bus="A", p_nom=200, marginal_cost=10)
    >>> _ = n.export_to_netcdf("grid.nc")
    >>> read_pypsa(Path("grid.nc")).generators["p_max"].to_dict()
    {'coal': 200.0}
    """
    try:
        import pypsa
    except ImportError as error:
        advice = 'install the extra "pypsa", as in pip install ".[pypsa]"'
        raise ImportError(f"A PyPSA file needs PyPSA: {advice} ({error})") from error

    # PyPSA would otherwise go online to look for a newer release of itself.
    with pypsa.option_context("general.allow_network_requests", False):
        try:
            network = pypsa.Network(path)
        except Exception as error:  # PyPSA passes on whatever its parsers raise
            raise InputError(f"{path.name}: PyPSA cannot read it: {error}") from error
    if network.components["buses"].static.empty:
        raise InputError(f"{path.name}: PyPSA finds no buses in it")
    kinds = [source.list_name for source in network.components.values()]
    report = Report()
    if path.is_dir():
        _check_folder(path, kinds, report)
    else:
        _check_netcdf(path, kinds, report)
    return _build(network, snapshot, report)


def _check_netcdf(path: Path, kinds: list[str], report: Report) -> None:
    import xarray

    with xarray.open_dataset(path) as data:
        present = [f"{kind}_" for kind in kinds if f"{kind}_i" in data.coords]
        unread = [name for name in data.data_vars if not str(name).startswith((*present, *_AXES))]
    report.rule(unread, "PyPSA does not read these variables of the file")


def _check_folder(folder: Path, kinds: list[str], report: Report) -> None:
    present = [kind for kind in kinds if (folder / f"{kind}.csv").is_file()]
    files = [p.name for p in sorted(folder.glob("[!.~]*")) if p.suffix.lower() in _TABLE_SUFFIXES]
    series = [name for name in files if name.endswith(".csv") and name.split("-")[0] in present]
    tables = [name for name in files if name.removesuffix(".csv") in (*present, *_AXES)]
    unread = [name for name in files if name not in (*series, *tables)]
    report.rule(unread, "PyPSA does not read these files of the folder")
    cells = {name: _cells(folder / name, 0) for name in (*tables, *series)}
    unparted = [name for name in cells if re.search(r"[;\t]", cells[name].columns[0])]
    refuse(unparted, "PyPSA reads only columns that are parted by commas, unlike those of")
    misplaced = [f"{kind}.csv" for kind in present if "name" in cells[f"{kind}.csv"].columns[1:]]
    report.rule(misplaced, "PyPSA takes the first column for the names, and not `name`, in")
    if "snapshots.csv" in tables:
        _check_row_order(folder, series, report)


def _cells(path: Path, rows: int | None = None, **options: Any) -> pd.DataFrame:
    return pd.read_csv(path, nrows=rows, dtype=str, keep_default_na=False, **options)


def _check_row_order(folder: Path, series: list[str], report: Report) -> None:
    """PyPSA matches the rows of a time series to the snapshots by position, not by label."""
    table = _cells(folder / "snapshots.csv")
    orders = [_labels(table[name]) for name in table if name in (table.columns[0], "snapshot")]
    orders.append([str(row) for row in range(len(table))])
    timed = [name for name in series if not name.endswith("-pw.csv")]  # unlike piecewise data
    rows = {name: _labels(_cells(folder / name, usecols=[0]).iloc[:, 0]) for name in timed}
    foreign = [name for name in timed if rows[name] not in orders]
    shuffled = [name for name in foreign if sorted(rows[name]) in map(sorted, orders)]
    refuse(shuffled, "PyPSA reads by position, and rows are not in the order of snapshots.csv")
    report.rule(foreign, "Rows are matched by position, as their labels are not the snapshots")


def _labels(cells: pd.Series) -> list[str]:
    """Row labels, with each time in one spelling."""
    if cells.str.fullmatch(r"\d*").all():
        return cells.tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that pandas has to guess the format
        times = pd.to_datetime(cells, errors="coerce", utc=True)
    return cells.tolist() if times.isna().any() else times.astype(str).tolist()
