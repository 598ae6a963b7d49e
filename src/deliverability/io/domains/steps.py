"""Which rows of a sheet make one domain. Rows of different times or keys must never merge."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError, Ints, listed
from ...tables.columns import plain
from ...tables.others import Column, columns_of, count_distinct
from ..report import Report
from .clock import FILLER, Clock, Times, counter_kind, is_headed_as_time

_KEYS = "domaine?|fb(?=.)|dst|dstflag|scenario|szenario|cluster|snapshot|variant|typicalday|daytype"
_ALWAYS_KEY = re.compile(f"{FILLER}({_KEYS}){FILLER}")
# Beside a time, these may as well describe an element, such as the season of its rating.
_MAYBE_KEY = re.compile(
    rf"(climate|weather|target|mc)?{FILLER}"
    rf"(season|saison|year|month|week|day|jour|version|run|computation)(type)?{FILLER}"
)
# One element comes several times under these, without being in several domains.
_STATE = r"(?i)\b(n-[12kx]\b|trip|fault)|outage|conting|preventive|curative|base.?case"


class Sheet:
    """Columns under headers, which may repeat, with an account of those not yet understood."""

    def __init__(self, frame: pd.DataFrame, title: str, delimiter: str | None = None) -> None:
        self.frame, self.title = frame, title
        self.word = "line" if delimiter else "row"  # what a message calls a row
        self.delimiter = delimiter or ","
        self.unused = self.columns = columns_of(frame)
        self.report = Report()

    def where(self, row: Any) -> str:
        return f"{self.title}, {self.word} {self.frame.index[row]}"

    def use(self, columns: Iterable[Column]) -> list[Column]:
        """Mark columns as understood, and return them."""
        used = list(columns)
        self.unused = [column for column in self.unused if column not in used]
        return used

    def take(self, spellings: Iterable[str]) -> list[Column]:
        """Use the columns with these plain headers, in the order of the spellings."""
        return self.use(c for name in spellings for c in self.unused if c.plain == name)


def names_steps(header: Any) -> bool:
    """Whether a header is a usual one for a step's time, number or key."""
    is_key = _ALWAYS_KEY.fullmatch(plain(header)) or _MAYBE_KEY.fullmatch(plain(header))
    return bool(is_key or counter_kind(plain(header)) or is_headed_as_time(header))


def holds_fractions(column: Column) -> bool:
    """Whether the cells look like PTDFs: between -1 and 1, and not all whole."""
    cells = np.array([cell.replace(",", ".") for cell in column.sample], dtype=object)
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    return bool((abs(values) <= 1).all() and (values % 1).any())


class Steps:
    """Tells a sheet's steps apart: by the caller's `step`, or by headers and cells.

    length: that of every step, if the caller or the table states it.
    keys: the columns that label the steps, beside the time. are_named: whether by the caller.
    codes: after `divide`, the number of each row's step.
    """

    def __init__(self, sheet: Sheet, step: str | Sequence[str] | None, clock: Clock) -> None:
        self._sheet, self.are_named = sheet, step is not None
        names = [plain(name) for name in ([step] if isinstance(step, str) else step or ())]
        if missing := set(names) - {column.plain for column in sheet.columns}:
            raise InputError(f"{sheet.title}: no column {listed(missing)}, which step= names")
        named = [column for name in names for column in sheet.unused if column.plain == name]
        # The time always counts, named or not. Given their length, named columns number steps.
        allowed = [c for c in sheet.unused if c in named or not holds_fractions(c)]
        times = Times(allowed, clock, named if clock.resolution else [], sheet.where, sheet.report)
        self._starts, self.length = times.starts, times.length
        if step is None:
            named = [column for column in allowed if names_steps(column.header) and column.sample]
        self.keys = [column for column in named if column not in times.used]
        sheet.use([*times.used, *self.keys])

    def divide(self, elements: Ints) -> dict[Any, Ints]:
        """The rows of each step. elements: equal where rows seem to be the same element."""
        is_timed = self._starts is not None
        parts = [self._starts.array] if is_timed else []
        codes = pd.factorize(self._starts, sort=True)[0] if is_timed else np.zeros_like(elements)
        if is_timed and not self.are_named:
            self.keys = [key for key in self.keys if self._is_key(key, codes, elements)]
        for key in self.keys:
            if "" in key.texts:
                where = self._sheet.where(np.argmax(key.texts == ""))
                raise InputError(f"{where}: {key.header} is empty, so the row has no step")
            parts.append(np.array(list(map(_label, key.texts)), dtype=object))
            codes = pd.factorize(codes * len(codes) + pd.factorize(parts[-1])[0], sort=is_timed)[0]
        self.codes, steps = codes, {}
        for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
            label = tuple(part[rows[0]] for part in parts)
            steps[label[0] if len(label) == 1 else label or None] = rows
        return steps

    def _is_key(self, column: Column, times: Ints, elements: Ints) -> bool:
        """Whether a column tells domains of one time apart. If in doubt, it is unused again."""
        if count_distinct(times, column.texts) == times.max() + 1:
            return False
        is_sure = _ALWAYS_KEY.fullmatch(column.plain) or counter_kind(column.plain)
        if is_sure or _recurrences(times, elements, column):
            return True
        self._sheet.unused = [*self._sheet.unused, column]
        return False

    def may_hide_in(self, column: Column, elements: Ints, ptdf: Floats) -> bool:
        """Whether a column of unknown meaning may tell domains apart. If it surely does, refuse."""
        codes, count = self.codes, self.codes.max() + 1
        groups = count_distinct(codes, column.texts)
        if groups == count or re.search(_STATE, " ".join([column.header, *column.sample])):
            return False
        recurrences, known = _recurrences(codes, elements, column), count_distinct(codes, elements)
        mostly_recur, forms_groups = 2 * recurrences >= known, 2 * groups <= len(codes)
        # An outage or a direction changes an element's PTDFs. Another RAM alone is another step.
        is_one_row = mostly_recur and known == count == count_distinct(codes, *ptdf.T)
        if (mostly_recur and forms_groups or is_one_row) and not self.are_named:
            raise InputError(
                f"{self._sheet.title}: column {column.header!r} seems to divide the rows into "
                "several domains. Name the columns that do with step=, or pass step=[] if there "
                "are none. If it numbers the steps of a day, pass resolution= too."
            )
        in_blocks = (column.texts[1:] != column.texts[:-1]).sum() < len(set(column.texts))
        are_stacked = forms_groups and in_blocks and recurrences > 0
        return mostly_recur or are_stacked or column.holds_dates


def _label(text: str) -> Any:
    """A whole number stays a number, however a spreadsheet wrote it."""
    whole = re.fullmatch(r"(0|[1-9]\d*)([.,]0)?", text)
    return int(whole[1]) if whole else text


def _recurrences(steps: Ints, elements: Ints, column: Column) -> int:
    """How often an element comes again within a step, with another text in this column."""
    return count_distinct(steps, elements, column.texts) - count_distinct(steps, elements)
