"""What the importers share: reports on the data, the schema of a format, and costs."""

import re
import warnings
from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..common import Bools, DataWarning, Floats, InputError, listed

# Names that describe a thing in any format, and change nothing about it.
_DESCRIPTIVE = r"""(\w+\.)? (\w+_(names?|id) | ((bus|gen|branch)_)? (name|id|description|notes?
    |comment|author|date|(build_)?year|lifetime|owner|operator|country|area|zone|fuel|coords))"""
_LOST_LOAD_PRICE = 1000.0  # per MWh; the lowest value of lost load in common use
_LOST_LOAD_RATIO = 10.0  # to an ordinary cost, so that a small currency makes no stand-ins


class Report:
    """Collects a case's notes. A rule that changes what is modelled also warns."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def note(self, names: Collection[Any], text: str, warn: bool = False, most: int = 5) -> None:
        if len(names):
            self.notes.append(f"{text} ({len(names)}): {listed(names, most)}.")
            if warn:
                warnings.warn(self.notes[-1], DataWarning, stacklevel=3)

    def rule(self, names: Collection[Any], text: str) -> None:
        self.note(names, text, warn=True)


def refuse(names: Collection[Any], text: str) -> None:
    """Refuse, by name, what cannot be modelled."""
    if len(names):
        raise InputError(f"{text}: {listed(names)}")


def floats(cells: pd.Series, title: str) -> Floats:
    """A column as numbers, with NaN where it is empty. True is 1."""
    if cells.dtype.kind not in "fiub":
        scalars = cells.astype(object).where(cells.map(np.isscalar).to_numpy(bool))
        given, cells = cells.notna(), pd.to_numeric(scalars, errors="coerce")
        refuse(cells.index[cells.isna() & given], f"{title} is no number")
    return cells.to_numpy(float, na_value=np.nan)


def joined(*parts: Any) -> Any:
    """Tables one below the other. An empty one has no say in the columns and their types."""
    return pd.concat([part for part in parts if len(part)] or parts[:1])


@dataclass(frozen=True, eq=False)
class Schema:
    """What a format may hold. A name is `table` or `table.column`, and patterns are verbose."""

    used: Mapping[str, str]  # by table: the columns that a reader attends to, parted by spaces
    harmless: str  # the pattern of the tables and columns that cannot change a DC market
    refused: Mapping[str, str]  # by the pattern of some tables or columns: what they are

    @lru_cache(maxsize=4096)  # noqa: B019, as a schema lives as long as the program
    def knows(self, name: str) -> bool:
        table, dot, column = name.partition(".")
        if table in self.used and (not dot or column in self.used[table].split()):
            return True
        return any(re.fullmatch(self.harmless, part, re.VERBOSE) for part in (name, column))

    def account(self, given: Mapping[str, Any], report: Report) -> None:
        """Refuse or report each table or column that holds something, unless it is known."""
        entries = {name: given[name] for name in given if not self.knows(name)}
        for title in (title for title in self.used if title in given):
            unknown = [c for c in given[title] if not self.knows(f"{title}.{c}")]
            entries |= {f"{title}.{column}": given[title][column] for column in unknown}
        left = [name for name in entries if _is_given(entries[name])]
        for pattern, what in self.refused.items():
            refuse([name for name in left if re.fullmatch(pattern, name)], f"cannot model {what}")
        described = [name for name in left if re.fullmatch(_DESCRIPTIVE, name, re.VERBOSE)]
        others = [name for name in left if name not in described]
        report.note(described, "Descriptions are not read")
        report.note(others, "These tables and columns are not read", warn=True, most=100)


def _is_given(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_is_given, value.values()))
    if isinstance(value, pd.Series):
        return any(map(str, value.dropna()))
    if isinstance(value, np.ndarray):
        return value.size > 0
    return len(value) > 0 if isinstance(value, Sized) else value is not None


def priced_as_lost_load(units: pd.DataFrame) -> Bools:
    """By generator: whether it has room, and costs far more than is ordinary.

    An ordinary cost is the lower quartile of the levels of cost, without the nearly free units
    unless there is but one level. Costs within some 2 % are one level, as models add noise.
    """
    cost = units["cost"].to_numpy(float)
    prices = np.sort(cost[cost >= 1])
    levels = prices[np.unique(np.log10(prices).round(2), return_index=True)[1]]
    ordinary = levels[(len(levels) - 1) // 4] if len(levels) > 1 else cost.min(initial=np.inf)
    flexible = units["p_max"].to_numpy() > units["p_min"].to_numpy()
    return flexible & (cost >= max(_LOST_LOAD_PRICE, _LOST_LOAD_RATIO * ordinary))


def mark_lost_load(units: pd.DataFrame, report: Report, declared: Any = False) -> pd.DataFrame:
    """The generators, of which those `declared` or priced as lost load sell no reserve."""
    if not (marked := priced_as_lost_load(units) | declared).any():
        return units
    text = "Units that stand for load shedding, by their carrier or their cost per MWh, sell no "
    report.rule(units.index[marked], text + "reserve unless sells_reserve is set to 1")
    return units.assign(sells_reserve=np.where(marked, 0.0, 1.0))


class Curves:
    """Turns polynomial and piecewise-linear costs into the columns and segments of a case."""

    def __init__(self, units: pd.DataFrame, report: Report) -> None:
        """`units` is a table of generators that lacks only its costs."""
        self.segments: list[tuple[Any, float, float]] = []
        self._units, self._report = units, report
        self._terms = np.full((len(units), 3), np.nan)  # the square, the slope and the constant
        self._rounded: dict[Any, float] = {}

    def polynomial(self, name: Any, highest_first: Any) -> None:
        terms = [0.0, 0.0, 0.0, *highest_first]
        if any(terms[:-3]):
            self._refuse_unless_idle(name, "costs above the second degree are not supported")
        self._terms[self._units.index.get_loc(name)] = terms[-3:]

    def points(self, name: Any, output: Floats, cost: Floats) -> None:
        """Take the lower convex hull of (MW, cost per hour), if only rounding lies above it."""
        if len(output) < 2 or not (np.diff(output) > 0).all() or not np.isfinite(cost).all():
            self._refuse_unless_idle(name, "a cost curve needs two or more points, in rising order")
            return
        x, y = output, cost
        while (bent := np.diff(slopes := np.diff(y) / np.diff(x)) < 0).any():
            x, y = np.delete(x, bent.argmax() + 1), np.delete(y, bent.argmax() + 1)
        moved = (cost - np.interp(output, x, y)).max()
        if moved > 1e-5 * abs(cost).max():
            self._refuse_unless_idle(name, "cost curves must be convex")
        elif moved > 1e-9:
            self._rounded[name] = moved
        self.polynomial(name, [slopes[0], y[0] - slopes[0] * x[0]])
        self.segments += [(name, *kink) for kink in zip(x[1:-1], slopes[1:], strict=True)]

    def _refuse_unless_idle(self, name: Any, problem: str) -> None:
        """A unit of 0 MW has no use for its curve."""
        if self._units.loc[name, ["p_min", "p_max"]].any():
            refuse([name], problem)

    def finish(self) -> pd.DataFrame:
        """The table of generators, with the columns of costs that are in use."""
        unpriced = np.isnan(self._terms).all(axis=1)
        self._terms[unpriced] = 0.0
        text = "Generators without a cost are taken as free"
        self._report.rule(self._units.index[unpriced], text)
        most = max(self._rounded.values(), default=0)
        text = f"Cost curves, non-convex by rounding, were lowered by at most {most:.2g}"
        self._report.note(self._rounded, text)
        square, slope, constant = self._terms.T
        optional = {"cost_fixed": constant, "cost_quadratic": square}
        return self._units.assign(cost=slope, **{c: v for c, v in optional.items() if v.any()})
