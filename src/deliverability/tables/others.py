"""The one rule for columns that we do not use.

No list of words can tell what a stranger's column means, so we look at its shape. Each such column
is named in a note. It gives a warning if it could switch rows off or sort them into kinds: it holds
two or three distinct values, our own words, or the labels of another table. A short list of
descriptive headers stays quiet.
"""

import re
from collections.abc import Container
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..common import InputError, listed
from .columns import DOWN, HOUR_COLUMNS, KINDS, candidates, plain, words
from .labels import Labels, key, loose
from .sources import NO_HEADER, Cells
from .units import is_unit, other_unit, split_unit
from .values import DATE, factorize

# Plain headers. These need not even a note: remarks, and what our importers and results carry.
_REMARKS = "comments?|notes?|remarks?|description|source|name|label|carrier"
_SILENT = f"{_REMARKS}|dispatch|accepted|flow|fromhub|tohub"
_CARRIED = {"generators": "reserve", "atc": "service|link", "borders": "service|link"}
_CARRIED["nodes"] = "kv|basekv|vnkv|vnom|zone|area|country|lat|lon|latitude|longitude|index|type"
# These describe a row, and no market depends on them.
_DESCRIPTIVE = (
    "(id|bid|offer|step|segment|circuit|owner|operator|company|tso|bidder|provider|country|region"
    "|area|zone|lat|latitude|lon|lng|longitude|x|y|fuel|technology|year|commission[a-z]*|length"
    "|voltage|kv|r|b|g|resistance|susceptance|q|qd|qmin|qmax|angmin|angmax)(name|type|id|code)?"
)
_OF_UNITS = "efficiency|heatrate|co2|(co2)?emissions?|(ramp|start).*|min(up|down)time"

_OUR_WORDS = DOWN.union(*(words(name) for kind in KINDS.values() for name in kind.measures))
_WEAK = re.compile("zone|area|location")  # each is a node in a zonal market, and in no other
# What our importers' formats call circuits and emergency ratings. Each has its own convention.
_OF_OUTAGES = re.compile("parallel|^rate[bc]|nminus1")
_SAMPLE = 200  # distinct cells that are enough to tell what a column holds
_NUMBER = re.compile(r"[-+−\d.,eE%()' €$£]*\d[-+−\d.,eE%()' €$£]*")


class Column:
    """A column's cells, and what can be told from their shape."""

    def __init__(self, frame: pd.DataFrame, position: int, header: Any) -> None:
        self._frame, self.position = frame, position
        self.header, self.plain = str(header).strip(), plain(str(header).strip())

    @cached_property
    def cells(self) -> pd.Series:
        return self._frame.iloc[:, self.position]

    @cached_property
    def _factors(self) -> tuple[Any, Any]:
        return factorize(self.cells)

    @cached_property
    def texts(self) -> Any:
        """The cells as an array of tidy text, "" where they are blank."""
        codes, distinct = self._factors
        return np.array([*_tidy(distinct), ""], dtype=object)[codes]  # a missing cell has code -1

    @cached_property
    def sample(self) -> list[str]:
        """The distinct texts that are not blank; of very many, some from all over the column."""
        distinct = self._factors[1]
        return list(dict.fromkeys(filter(None, _tidy(distinct[:: len(distinct) // _SAMPLE + 1]))))

    def says(self, pattern: str) -> Any:
        """By row: whether its text is of this pattern, in any letter case."""
        codes, distinct = self._factors
        fits = re.compile(pattern, re.I).fullmatch
        return np.array([bool(fits(text)) for text in [*_tidy(distinct), ""]])[codes]

    @property
    def holds_numbers(self) -> bool:
        """Whether most cells are numbers. One typo must not hide that."""
        return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in self.sample) >= len(self.sample)

    @property
    def holds_dates(self) -> bool:
        return all(DATE.match(text) or re.match(r"\d\d?:\d\d", text) for text in self.sample)

    @property
    def sorts_rows(self) -> bool:
        """Whether it holds two or three values, of which a blank may be one, or else only false."""
        values = set(map(loose, self.sample))
        if len(values) == 1:
            return values == {"false"} or "" in self.texts
        return len(values) in (2, 3)

    def is_descriptive(self, kind: str) -> bool:
        """Whether its header is on the short list of those that only describe a row."""
        pattern = f"{_DESCRIPTIVE}|{_OF_UNITS}" if kind == "generators" else _DESCRIPTIVE
        name = plain(split_unit(self.header)[0])
        is_index = self.position == 0 and self.header in NO_HEADER
        return is_index or self.is_silent(kind) or bool(re.fullmatch(pattern, name))

    def is_silent(self, kind: str) -> bool:
        return bool(re.fullmatch(f"{_SILENT}|{_CARRIED.get(kind, _SILENT)}", self.plain))


def _tidy(cells: Any) -> list[str]:
    return [" ".join(str(cell).split()) for cell in cells.tolist()]


def count_distinct(*columns: Any) -> int:
    """The number of different rows of these columns."""
    return int((~pd.DataFrame(dict(enumerate(columns))).duplicated()).sum())


def columns_of(frame: pd.DataFrame, but: Container[Any] = ()) -> list[Column]:
    """A table's columns, whose headers may repeat, but for some."""
    headers = enumerate(frame.columns.tolist())
    return [Column(frame, i, header) for i, header in headers if header not in but]


def review(cells: Cells, used: dict[str, str], single_hour: bool) -> list[str]:
    """Account for each column that we do not use. Returns those that seem to be time steps.

    used: the header that each of our columns had.
    """
    kind, noted, doubts, steps = cells.kind, [], [], []
    for column in columns_of(cells.frame, used):
        doubt = _as_ours(column, cells, used)
        if not column.is_silent(kind.name) and column.sample:
            noted.append(repr(column.header))
        is_planned = column.plain == "year" and kind.index is None  # a unit has one, and no bid
        if (is_planned or not column.is_descriptive(kind.name)) and column.sample:
            is_timed = column.holds_dates or bool(words(column.header) & {*HOUR_COLUMNS, "mtu"})
            if len(column.sample) > 1 and (is_timed or _repeats_rows(column, cells)):
                steps.append(column.header)
                if single_hour and kind.index is None and column.plain not in HOUR_COLUMNS:
                    doubt = doubt or "may tell hours or kinds of row apart, but all are used alike"
            doubt = doubt or (None if is_timed else _by_shape(column, cells))
        if doubt:
            doubts.append(f"the column {column.header!r} {doubt}.")
    cells.warn(*doubts)
    if noted:
        subject = "column {} is" if len(noted) == 1 else "columns {} are"
        cells.note(f"the {subject.format(listed(noted, 20))} not used.")
    return steps


def _as_ours(column: Column, cells: Cells, used: dict[str, str]) -> str | None:
    """The doubt that a column could be one of ours, whatever its header. Certainty is an error."""
    kind, where = cells.kind, f"{cells.title}: column {column.header!r}"
    if "direction" in kind.known and "direction" not in used:
        said = [words(text) for text in column.sample]
        if any(text & DOWN for text in said):
            advice = "Without 'up' or 'down' in a column 'direction', every row is upward"
            if all(text & {"up", *DOWN} for text in said):
                raise InputError(f"{where} holds directions. {advice}.")
            return f"mentions downward reserve. {advice}"
    may_be_nodes = "node" in used and candidates([column.header], "node")
    if kind.index not in used and not may_be_nodes and _numbers_rows(column, cells):
        advice = f"Call it {kind.index!r}, or drop it"
        raise InputError(f"{where} seems to number the rows, which would count from 0. {advice}.")
    for text in column.sample[:3] if kind.required and not column.is_silent(kind.name) else ():
        if is_unit(text) and other_unit(f"in {text}", scales=kind.name != "branches"):
            raise InputError(f"{where} states a unit that is not ours ({text}). Convert it.")
    for role, header in used.items():
        is_alias = role not in kind.measures and plain(header) != plain(role)
        if is_alias and _rivals(column, cells, role, header):
            return f"could be {role!r}, which is taken from {header!r}. Call one of them {role!r}"
    return None


def _rivals(column: Column, cells: Cells, role: str, header: str) -> bool:
    """Whether a column could fill a role that is filled under another header than our own."""
    could, is_weak = bool(candidates([column.header], role)), _WEAK.search(plain(header))
    own = _tidy(cells.frame[role]) if could or is_weak else []
    if is_weak:  # then so could any labels that we do not know
        are_labels = not column.holds_numbers or column.says(r"\d+(\.0)?").all()
        is_unknown = column.plain in ("name", "id") or not column.is_descriptive(cells.kind.name)
        could |= are_labels and is_unknown
    elif could:  # if the two share no label, a wrong choice ends in an error
        could = not _WEAK.search(column.plain) and bool({*column.texts} & {*own})
    return could and (column.texts != own).any()


def _by_shape(column: Column, cells: Cells) -> str | None:
    """The doubt about a column that is not known to be descriptive."""
    headers = [column.header, *words(column.header)]
    is_ours = any(candidates(headers, name) for name in cells.kind.measures)
    is_ours |= not _OUR_WORDS.isdisjoint(headers)
    is_ours |= cells.kind.name == "branches" and bool(_OF_OUTAGES.search(column.plain))
    if is_ours and column.holds_numbers and re.search("[1-9]", "".join(column.sample)):
        return "is called like one of ours, but its numbers are not used. Rename it, or drop it"
    if column.sorts_rows:
        return f"sorts the rows ({listed(column.sample)}), but all are used alike"
    return None


def _numbers_rows(column: Column, cells: Cells) -> bool:
    """Whether rows that others refer to have numbers of their own, and would be counted anew."""
    kind, index = cells.kind, cells.frame.index
    if not (kind.name == "generators" or kind.index == "node") or index.name is not None:
        return False
    is_counted = cells.page or isinstance(index, pd.RangeIndex)
    is_named_so = index.dtype.kind in "iu" and candidates([column.header], str(kind.index))
    # A remark or an id may be a row's name. What else describes it is not, nor is a node's name.
    may_name = re.fullmatch("id" if kind.name == "nodes" else f"id|{_REMARKS}", column.plain)
    if not (is_counted or is_named_so) or (column.is_descriptive(kind.name) and not may_name):
        return False
    texts = [text.removesuffix(".0") for text in column.texts]
    if not texts or not all(map(str.isdecimal, texts)) or len(set(texts)) < len(texts):
        return False
    numbers, rows = list(map(int, texts)), list(range(len(index)) if cells.page else index)
    counts_on = len(rows) > 1 and max(numbers) - min(numbers) == len(rows) - 1
    collides = kind.index == "node" or bool(set(numbers) & set(rows))
    return (counts_on or column.position == 0) and collides and numbers != rows


def _repeats_rows(column: Column, cells: Cells) -> bool:
    """Whether the same nodes or units come back under each of a column's values."""
    names = [name for name in (cells.kind.index, *cells.kind.labels) if name in cells.frame]
    keys = [cells.frame[name].to_numpy() for name in names]
    if not keys or cells.frame[names[0]].nunique() * len(column.sample) > len(cells.frame):
        return False
    return count_distinct(*keys, column.texts) == count_distinct(*keys) * len(set(column.texts))


def warn_of_labels(table: pd.DataFrame, kind: str, role: str, labels: Labels) -> None:
    """Warn of unused columns that name the things which `role` names, but others of them."""
    for column in columns_of(table, (*KINDS[kind].known, "time")):
        if column.is_descriptive(kind) or len(column.sample) <= 3:  # `review` has seen to those
            continue
        texts = list(map(key, column.cells.tolist()))
        own = list(map(key, table.get(role, table.index)))
        if set(texts) <= labels.at.keys() and texts != own:
            doubt = f"the column {column.header!r} names other {labels.kind}s than {role!r}."
            Cells(table, KINDS[kind], kind).warn(doubt)
