"""`read_table`: from whatever holds a table of some kind to a checked DataFrame."""

import os
import re
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..common import Floats, InputError, listed
from . import values
from .columns import DOWN, HOUR_COLUMNS, KINDS, PRODUCT, Kind, plain, words
from .labels import Labels, key, loose
from .others import review
from .sources import NO_HEADER, Cells, from_file, from_memory, name_columns
from .units import POWER, PRICE
from .values import Formula, Percentage, Where

Source: TypeAlias = pd.DataFrame | pd.Series | str | os.PathLike[str] | list | dict

_NOT_NEGATIVE = {"quantity", "rating", "cost_quadratic", "weight", "capacity"}
_INFINITE = {"p_max": np.inf, "p_min": -np.inf, "rating": np.inf, "capacity": np.inf}
# A blank is one circuit, the usual rating, and a unit that sells.
_MAY_BE_BLANK = {"circuits", "emergency_rating", "sells_reserve"}
_DIRECTIONS = dict.fromkeys(["up", "upward", "upwards", "u", "pos", "positive"], "up")
_DIRECTIONS |= dict.fromkeys([*DOWN, "d"], "down")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL)!)")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|somme|totaal):?")
_EXAMPLES = {"decimal": "','", "dayfirst": "True", "timezone": "'CET'", "sheet": "name"}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table`."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}")
        if not isinstance(self.timezone, str | tzinfo | None):
            raise InputError(f"timezone must be a name such as 'CET', not {self.timezone!r}")


_NO_OPTIONS = Options()


class Checked(NamedTuple):
    """A table that `one_hour` has returned before, and need not check again."""

    table: pd.DataFrame


def read_table(
    source: Source,
    kind: str,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read and check a table from a text file, a workbook or a DataFrame. Quantities are in MW.

    `kind` is generators, cost_segments, load, reserve_demand, reserve_offers, borders, atc,
    nodes, branches, links, zones, shift_keys or activations. Whatever takes such a table takes
    its path too. Call this to read a table of several hours, or to settle an ambiguous file:

    decimal: the decimal mark, "." or ",".
    encoding: that of a text file which is not Unicode, such as "cp1250".
    sheet: the name of a workbook's sheet, if several could be meant.
    dayfirst: whether 01/02/2024 is in February.
    timezone: that of times without an offset, such as "Europe/Brussels".

    Columns that the package does not use are kept. One that could change the result raises a
    `DataWarning`. All remarks are in the table's `attrs["notes"]`.

    >>> _ = Path("bids.csv").write_text("Bus;Quantity [MW];Value;Owner\\nCity;1.250;40;TSO")
    >>> table = dv.read_table("bids.csv", "reserve_demand", decimal=",")
    >>> table
       node  quantity  value Owner direction  product
    0  City    1250.0   40.0   TSO        up  reserve
    >>> table.attrs["notes"]
    ("reserve_demand: the column 'Owner' is not used.",)
    """
    options = Options(decimal, encoding, sheet, dayfirst, timezone)
    return _read(source, kind, options, single_hour=False)


def one_hour(source: Source | Checked, kind: str, options: Options = _NO_OPTIONS) -> pd.DataFrame:
    """A table that must describe a single time step.

    >>> one_hour({"City": 250}, "load")["load"].to_dict()
    {'City': 250.0}
    """
    if isinstance(source, Checked):
        return source.table.copy()
    return _read(source, kind, options, single_hour=True)


def empty(kind: str) -> pd.DataFrame:
    """A table of that kind without rows.

    >>> list(empty("links"))
    ['from', 'to', 'p_min', 'p_max', 'cost']
    """
    return _empty(kind).copy()


@cache
def _empty(name: str) -> pd.DataFrame:
    kind = KINDS[name]
    types = {c: float if c in kind.measures else object for c in (*kind.required, *kind.defaults)}
    index = pd.Index([], name=kind.index, dtype=object) if kind.index else pd.RangeIndex(0)
    return pd.DataFrame({column: np.array([], dtype) for column, dtype in types.items()}, index)


def _read(source: Any, name: str, options: Options, single_hour: bool) -> pd.DataFrame:
    if not isinstance(name, str) or name not in KINDS:
        raise InputError(f"unknown kind of table {name!r}; choose from {listed(KINDS, 20)}")
    is_path = isinstance(source, str | os.PathLike)
    try:
        if not is_path:
            return _checked(from_memory(source, KINDS[name]), options, single_hour)
        path = Path(os.path.expanduser(source))
        cells = from_file(path, KINDS[name], options.encoding, options.sheet)
        return _checked(cells, options, single_hour)
    except InputError as error:
        advised = re.search(f"Pass ({'|'.join(_EXAMPLES)})=", str(error))
        if not advised or options is not _NO_OPTIONS:  # the caller takes the option itself
            raise
        option = f"{advised[1]}={_EXAMPLES[advised[1]]}"
        call = f"dv.read_table({'path' if is_path else 'table'}, {name!r}, {option})"
        raise InputError(f"{error} For example, {call} gives a table to pass on.") from None


def _checked(cells: Cells, options: Options, single_hour: bool) -> pd.DataFrame:
    if cells.kind.name == "activations":
        _spell_out_services(cells.frame)
    headers = name_columns(cells)
    frame, kind = cells.frame, cells.kind

    def where(i: int) -> str:
        name = f" ({frame[kind.index].iloc[i]})" if kind.index in headers else ""
        return f"{cells.title}, {'line' if cells.page else 'row'} {frame.index[i]}{name}"

    _read_numbers(cells, headers, options, where)
    _read_labels(frame, kind, headers, where)
    if "time" in headers:
        _read_times(cells, headers["time"], options, where)
    if cells.page and len(frame) > 1:
        _check_total(frame, kind, where)
    steps = review(cells, headers, single_hour) if len(frame.columns) > len(headers) else []
    for column, default in kind.defaults.items():
        if column not in headers:
            frame[column] = default if column in kind.measures else _text(frame, default)
    if "p_min" in kind.measures:
        _refuse(frame["p_min"].to_numpy() > frame["p_max"].to_numpy(), where, "p_min > p_max")
    # A "minimum load" is as often a share of the capacity as it is in MW.
    is_vague = not re.search("(?i)p.?min|mw", headers.get("p_min", "p_min"))
    if is_vague and 0 < frame["p_min"].abs().max() <= 1 < frame["p_max"].max():
        cells.warn(f"{headers['p_min']!r} is read as p_min in MW, though it looks like shares.")

    table = _indexed(cells, headers, where)
    is_named = kind.index == "name" and not isinstance(table.index, pd.RangeIndex)
    if single_hour and not (is_named and table.index.is_unique):  # each thing once: no time steps
        _check_single_hour(table, kind, steps)
    if kind.index and (single_hour or not (steps or "time" in headers)):
        Labels(table.index, "node" if kind.index == "node" else "row", cells.title)
    return table


def _spell_out_services(frame: pd.DataFrame) -> None:
    """Give our columns to the table `patterns` of a result, which calls services in full."""
    if "service" not in frame or {"direction", "product"} & set(frame):
        return
    services = [str(service).rpartition(" ") for service in frame["service"]]
    if all(direction in ("up", "down") for _, _, direction in services):
        del frame["service"]
        if set(frame) <= {"pattern", "node", *NO_HEADER}:
            frame["fraction"] = 1.0
        frame["direction"] = [direction for _, _, direction in services]
        frame["product"] = [name or PRODUCT for name, _, _ in services]


def _refuse(bad: Any, where: Where, problem: str) -> None:
    """Name the first of the bad rows, if there is one."""
    rows = np.flatnonzero(bad)
    if len(rows):
        more = f" (and in {len(rows) - 1} more rows)" if len(rows) > 1 else ""
        raise InputError(f"{where(int(rows[0]))}: {problem}{more}")


def _text(frame: pd.DataFrame, cells: Any) -> pd.Series:
    """A column of Python strings, which pandas 3 would otherwise give a type of its own."""
    return pd.Series(cells, frame.index, dtype=object)


def _read_numbers(cells: Cells, headers: dict[str, str], options: Options, where: Where) -> None:
    frame, kind = cells.frame, cells.kind
    read = given = {column: frame[column] for column in kind.measures if column in headers}
    if any(column.to_numpy().dtype.kind not in "fiu" for column in given.values()):
        delimiter = cells.page.name if cells.page else ","
        read = values.numbers(frame[[*given]], where, options.decimal, delimiter)
    for column, cell in given.items():
        measure, array = kind.measures[column], read[column].to_numpy(float)
        if cells.page and cells.page.is_sheet and measure in (POWER, PRICE):
            shares = [type(value) is Percentage and value != 0 for value in cell.tolist()]
            _refuse(shares, where, f"{column} is a percentage, and must be in {measure.unit}")
        if cell.dtype != float:
            frame[column] = array.copy()
        if kind.name != "nodes":  # a node may lack coordinates
            _check_numbers(array, column, kind, where)


def _check_numbers(array: Floats, column: str, kind: Kind, where: Where) -> None:
    """Refuse numbers that are missing, or outside the column's range."""
    if column == "sells_reserve":
        _refuse(~np.isin(np.nan_to_num(array), (0, 1)), where, f"{column} must be 0 or 1")
    if column not in _MAY_BE_BLANK and not np.isfinite(array).all():
        _refuse(np.isnan(array), where, f"{column} is empty or NaN")
        offered = (kind.name, column) == ("reserve_offers", "quantity")
        allowed = np.inf if offered else _INFINITE.get(column)
        _refuse(np.isinf(array) & (array != allowed), where, f"{column} is infinite")
    if column in _NOT_NEGATIVE:
        _refuse(array < 0, where, f"{column} is negative")
    if column == "fraction":
        _refuse((array < 0) | (array > 1), where, "fraction must be from 0 to 1")


def _read_labels(frame: pd.DataFrame, kind: Kind, headers: dict[str, str], where: Where) -> None:
    for column in kind.known:
        if column in headers and column not in kind.measures:
            _check_labels(frame[column], column, where)
    if "direction" in headers:
        given = frame["direction"].tolist()
        spelt = {cell: _DIRECTIONS.get(loose(cell)) for cell in set(given)}
        problem = f"direction must be 'up' or 'down', in column {headers['direction']!r}"
        _refuse([not spelt[cell] for cell in given], where, problem)
        _replace(frame, "direction", [spelt[cell] for cell in given])
    if "product" in headers:
        products = [str(product).strip() for product in frame["product"].tolist()]
        _replace(frame, "product", products)
    if "product" in headers and "direction" not in headers:
        down = {p for p in set(products) if words(p) & DOWN or re.search(r"\w ?[-−]$", p)}
        problem = "the product is named as downward. Add a column direction, or every row is upward"
        _refuse([name in down for name in products], where, problem)


def _check_labels(labels: pd.Series, column: str, where: Where) -> None:
    """Refuse names that are missing, or that a spreadsheet failed to work out."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu":
        return
    cells = labels.tolist()
    if all(type(cell) is str and cell[:1].isalnum() for cell in cells):
        return
    for i, cell in enumerate(cells):
        if isinstance(cell, Formula):
            raise InputError(f"{where(i)}, column {column!r}: {cell!r} {values.NO_VALUE}")
        if not pd.api.types.is_hashable(cell) or _SPREADSHEET_ERROR.fullmatch(str(cell)):
            raise InputError(f"{where(i)}, column {column!r}: {cell!r} is no name")
    if column != "fused_to":  # most nodes are fused to none
        _refuse(list(map(values.blank, cells)), where, f"{column} is empty or NaN")


def _replace(frame: pd.DataFrame, column: str, cells: list[Any]) -> None:
    """Set a column of text, unless it is so already: setting one is slow."""
    given = frame[column]
    if given.dtype != object or given.tolist() != cells:
        frame[column] = _text(frame, cells)


def _read_times(cells: Cells, header: str, options: Options, where: Where) -> None:
    frame, zone = cells.frame, values.zone_in(header)
    if all(re.fullmatch(r"\d{1,4}", key(cell)) for cell in frame["time"].tolist()):
        return  # the numbers of the steps
    timezone = "UTC" if zone == "UTC" and options.timezone else options.timezone
    frame["time"] = values.times(frame["time"], where, options.dayfirst, timezone)
    if zone != "UTC" and (twice := values.repeated_hour(frame["time"])):
        cells.warn(f"{twice} occurs twice where clocks change. Add UTC offsets.")


def _check_total(frame: pd.DataFrame, kind: Kind, where: Where) -> None:
    """Refuse a last row that is called a total, and that adds up the others."""
    names = [column for column in (kind.index, *kind.labels) if column in frame]
    if names and _TOTAL.fullmatch(loose(frame[names[0]].iloc[-1])):
        columns = [frame[column] for column in kind.measures if column in frame]
        if any(np.isclose(column.iloc[:-1].sum(), column.iloc[-1], 1e-3) for column in columns):
            raise InputError(f"{where(len(frame) - 1)}: a row of totals. Delete it.")


def _indexed(cells: Cells, headers: dict[str, str], where: Where) -> pd.DataFrame:
    """The table, indexed by its names if it has any."""
    frame, name = cells.frame, cells.kind.index
    if name in headers:
        return frame.set_index(name)
    if cells.page:
        frame.index = pd.RangeIndex(len(frame))
    if name and frame.index.name != name:
        frame.index = frame.index.rename(name)
    if name and frame.index.hasnans:
        _refuse(frame.index.isna(), where, f"{name} is NaN")
    return frame


def _check_single_hour(table: pd.DataFrame, kind: Kind, steps: list[str]) -> None:
    """Refuse a table that has several times, or whose names come back in what seem to be steps."""
    for i, column in enumerate(table.columns.tolist()):
        repeats = str(column) in steps and kind.index and not table.index.is_unique
        if repeats or plain(column) in ("time", *HOUR_COLUMNS):
            count = len(set(map(key, table.iloc[:, i].dropna().tolist())))
            if count > 1:
                problem = f"{kind.name}: holds {count} time steps, and a case is one"
                call = f"dv.read_table(path, {kind.name!r}).groupby({column!r})"
                raise InputError(f"{problem}. Choose with {call}.")
