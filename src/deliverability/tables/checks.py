"""The checks on the cells of the columns that we use."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Floats
from ..common.errors import InputError
from .columns import Kind
from .headers import words
from .labels import loose
from .naming import DOWN
from .units import POWER, PRICE
from .values import NO_VALUE, Formula, Percentage, Where, blank

_NOT_NEGATIVE = {"quantity", "rating", "cost_quadratic", "weight", "capacity"}
_INFINITE = {"p_max": np.inf, "p_min": -np.inf, "rating": np.inf, "capacity": np.inf}
# A blank is one circuit, the usual rating, and a unit that sells.
_MAY_BE_BLANK = {"circuits", "emergency_rating", "sells_reserve"}
_DIRECTIONS = {
    **dict.fromkeys(["up", "upward", "upwards", "u", "pos", "positive"], "up"),
    **dict.fromkeys([*DOWN, "d"], "down"),
}
_SPREADSHEET_ERRORS = {
    "#N/A",
    "#REF!",
    "#NAME?",
    "#VALUE!",
    "#DIV/0!",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
}


def refuse(bad: Any, where: Where, problem: str) -> None:
    """Name the first of the bad rows, if there is one."""
    rows = np.flatnonzero(bad)
    if len(rows):
        more = f" (and in {len(rows) - 1} more rows)" if len(rows) > 1 else ""
        raise InputError(f"{where(int(rows[0]))}: {problem}{more}")


def check_numbers(values: Floats, column: str, kind: Kind, where: Where) -> None:
    """Refuse numbers that are missing, or outside the column's range."""
    if column == "sells_reserve":
        refuse(~np.isin(np.nan_to_num(values), (0, 1)), where, f"{column} must be 0 or 1")
    if column not in _MAY_BE_BLANK and not np.isfinite(values).all():
        refuse(np.isnan(values), where, f"{column} is empty or NaN")
        offered = (kind.name, column) == ("reserve_offers", "quantity")
        allowed = np.inf if offered else _INFINITE.get(column)
        refuse(np.isinf(values) & (values != allowed), where, f"{column} is infinite")
    if column in _NOT_NEGATIVE:
        refuse(values < 0, where, f"{column} is negative")
    if column == "fraction":
        refuse((values < 0) | (values > 1), where, "fraction must be from 0 to 1")


def check_percentages(cells: pd.Series, column: str, kind: Kind, where: Where) -> None:
    """Refuse a power or a price that a workbook shows in per cent."""
    measure = kind.measures[column]
    if measure in (POWER, PRICE):
        shares = [type(cell) is Percentage and cell != 0 for cell in cells.tolist()]
        refuse(shares, where, f"{column} is a percentage, and must be in {measure.unit}")


def check_labels(labels: pd.Series, column: str, where: Where) -> None:
    """Refuse names that are missing, or that a spreadsheet failed to work out."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu":
        return
    cells = labels.tolist()
    if all(type(cell) is str and cell[:1].isalnum() for cell in cells):
        return
    for i, cell in enumerate(cells):
        if isinstance(cell, Formula):
            raise InputError(f"{where(i)}, column {column!r}: {cell!r} {NO_VALUE}")
        if not pd.api.types.is_hashable(cell) or cell in _SPREADSHEET_ERRORS:
            raise InputError(f"{where(i)}, column {column!r}: {cell!r} is no name")
    if column != "fused_to":  # most nodes are fused to none
        refuse(list(map(blank, cells)), where, f"{column} is empty or NaN")


def directions(cells: list[Any], header: str, where: Where) -> list[str | None]:
    """Each direction as "up" or "down"."""
    spelt = {cell: _DIRECTIONS.get(loose(cell)) for cell in set(cells)}
    if None in spelt.values():
        under = "" if header == "direction" else f", in column {header!r}"
        refuse([not spelt[c] for c in cells], where, f"direction must be 'up' or 'down'{under}")
    return [spelt[cell] for cell in cells]


def check_products(cells: list[str], where: Where) -> None:
    """In a table without directions, refuse a product whose name says that it is downward."""
    down = {cell for cell in set(cells) if words(cell) & DOWN or re.search(r"\w ?[-−]$", cell)}
    problem = "the product is named as downward. Add a column direction, or every row is upward"
    refuse([cell in down for cell in cells] if down else [], where, problem)


def check_total(frame: pd.DataFrame, kind: Kind, where: Where) -> None:
    """Refuse a last row that is called a total, and that adds up the others."""
    names = [column for column in (kind.index, *kind.labels) if column in frame]
    if len(frame) < 2 or not names:
        return
    name = loose(frame[names[0]].iloc[-1])
    if not re.fullmatch(r"(grand |sub)?(totals?|sum|summe|gesamt|somme|totaal):?", name):
        return
    columns = [frame[column] for column in kind.measures if column in frame]
    if any(np.isclose(column.iloc[:-1].sum(), column.iloc[-1], 1e-3) for column in columns):
        raise InputError(f"{where(len(frame) - 1)}: a row of totals. Delete it.")
