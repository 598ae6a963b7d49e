"""From a path, a DataFrame or a list to one table's cells, under our names for its columns."""

import difflib
import io
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..common import DataWarning, InputError, listed
from . import columns, units
from .cells import read_file
from .columns import DOWN, KINDS, Kind, lacking, match, match_loosely, plain, words
from .labels import key
from .pages import Page, fitting, holds_numbers, line_of, no_header, only_page, read_pages
from .values import blank

NO_HEADER = ("", "Unnamed: 0")  # as pandas and R write an index, and pandas reads it
# What a row of units may hold under a column of names.
_FILLER = re.compile(r"(?i)\W*(units?|text|str(ing)?|name|id|no|none|n/a|up/down|utc|ces?t)?\W*")
_BASE = re.compile(r"(?i)(\d+)(?:[.,]0+)? ?MVA|base\W*(?:MVA)?\W*(\d+)")


@dataclass
class Cells:
    """A table while it is read. A file's has a `page`, and its rows are indexed by line number.

    What we say of it stays in the frame's `attrs`. A case takes the "notes" for its own, and
    leaves "warned", so that no warning comes again when the table is passed back.
    """

    frame: pd.DataFrame
    kind: Kind
    title: str
    page: Page | None = None

    def note(self, text: str) -> None:
        """Keep a remark. It names the table's kind, so it is the same from a file or not."""
        self._add("notes", text)

    def warn(self, *texts: str) -> None:
        """Note what could change the result, and give one warning of all that is new."""
        new = [text for text in texts if self._add("warned", text)]
        for text in texts:
            self.note(text)
        if new:
            warnings.warn(f"{self.title}: {' And '.join(new)}", DataWarning, stacklevel=2)

    def _add(self, name: str, text: str) -> bool:
        earlier, remark = self.frame.attrs.get(name, ()), f"{self.kind.name}: {text}"
        if remark not in earlier:
            self.frame.attrs[name] = (*earlier, remark)
        return remark not in earlier


def from_memory(source: Any, kind: Kind) -> Cells:
    """The cells of a DataFrame, or of what can stand for one."""
    if isinstance(source, io.IOBase):
        raise InputError(f"{kind.name}: expected a DataFrame or a path, not an open file")
    if isinstance(source, list | tuple) and all(isinstance(row, list | tuple) for row in source):
        if any(len(row) != len(kind.required) for row in source):
            raise InputError(f"{kind.name}: each row must hold {listed(kind.required)}")
        source = {column: [row[i] for row in source] for i, column in enumerate(kind.required)}
    elif len(kind.required) == 1 and isinstance(source, pd.Series | dict):
        source = {kind.required[0]: source}
    try:
        frame = source.copy() if type(source) is pd.DataFrame else pd.DataFrame(source, copy=True)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{kind.name}: expected a DataFrame or a path ({error})") from None
    if kind.index is None and frame.index.name is None and frame.index.dtype.kind == "M":
        frame = frame.rename_axis("time")
    if frame.index.nlevels > 1 or _index_is_a_column(frame, kind):
        frame = frame.reset_index(allow_duplicates=True)
    if not len(frame.columns) and not len(frame):
        frame = pd.DataFrame(columns=list(kind.required))
    cells = Cells(frame, kind, kind.name)
    # Notes on columns are made afresh, as a column may have been dropped since.
    for note in frame.attrs.pop("notes", None) or ():
        name, _, text = str(note).partition(": ")
        if name == kind.name and not text.startswith("the column"):
            cells.note(text)
    return cells


def _index_is_a_column(frame: pd.DataFrame, kind: Kind) -> bool:
    """Whether the index holds one of our columns, or the hours, and not the names of the rows."""
    name = frame.index.name
    if name is None or name == kind.index or name in frame:
        return False
    if kind.index is not None:
        return name in kind.required
    absent = [c for c in (*kind.known, "time") if not match(frame.columns.tolist(), [c])]
    return bool(match_loosely([name], absent)) or plain(name) in columns.HOUR_COLUMNS


def from_file(path: Path, kind: Kind, encoding: str | None, sheet: str | None) -> Cells:
    """The cells of a text file, or of the sheet of a workbook that holds this kind of table."""
    pages, lacks = read_pages(read_file(path), encoding, sheet), partial(lacking, kind=kind)
    # A header in our own words comes first, as a title may fit loosely.
    found = fitting(pages, partial(lacks, loosely=False))
    if not found or any(page.is_sheet or page.by_spaces for page in found):
        loosely = fitting(pages, lacks)
        found = loosely | found if any(page.is_sheet for page in loosely) else loosely
    named = [page for page in pages if columns.kinds_called(page.name) == [kind.name]]
    # A table of another kind may have these columns among its own: generators have a node.
    own = [page for page in found if not page.is_sheet or _may_hold(page, kind)]
    if not found or (named and not own):
        where = f"{path.name}, sheet {named[0].name!r}" if named else path.name
        raise no_header(named or pages, lacks, where)
    page = only_page([page for page in own if page in named] or own or found, path.name)
    among_others = page.is_sheet and (len(pages) > 1 or sheet is not None)
    title = f"{path.name}, sheet {page.name!r}" if among_others else path.name
    cells = Cells(page.table(found[page], title), kind, title, page)
    if page not in own and len(pages) > 1 and columns.kinds_called(page.name):
        cells.warn(f"the sheet is named as another table. If it is meant, call it {kind.name!r}.")
    for other in pages if page.is_sheet else ():
        if other is page or other.is_empty or columns.is_prose(other.name):
            continue
        if other in own:
            call = f"dv.read_table(path, {kind.name!r}, sheet={page.name!r})"
            cells.warn(f"the sheet {other.name!r} fits too, and is not read. Choose with {call}.")
        elif _may_hold(other, kind):
            cells.note(f"the sheet {other.name!r} is not read.")
    return cells


def _may_hold(page: Page, kind: Kind) -> bool:
    """Whether a sheet's name, or else its header, allows that it holds this kind of table."""
    kinds = columns.kinds_called(page.name) or columns.kinds_fitting(page.top)
    return not kinds or kind.name in kinds


def _check_titles(cells: Cells, page: Page, found: dict[str, int]) -> None:
    """Warn if a line above the header, or the name of the file or sheet, says more than it."""
    kind = cells.kind
    measured = [column for column in found if kind.measures.get(column, units.ANY) != units.ANY]
    is_per_unit = kind.name in ("branches", "activations")
    for text in [cells.title.partition(", sheet ")[0], page.name, *map(line_of, page.above)]:
        if measured and (unit := units.other_unit(text, scales=not is_per_unit)):
            cells.warn(f"{text!r} mentions {unit}, but no number is converted.")
        if "direction" in kind.known and "direction" not in found and words(text) & DOWN:
            cells.warn(f"{text!r} says down, but without a column direction every row is upward.")
        base = _BASE.search(text)
        if kind.name == "branches" and base and (base[1] or base[2]) != "100":
            cells.warn(f"{text!r} may state a base, but x is read as per unit on 100 MVA.")
    for row in page.above:  # a sort may have put the header among the rows
        is_full = len(row) - row.count("") >= len(found)
        if measured and is_full and holds_numbers(row, len(measured)):
            cells.warn(f"the row {line_of(row)!r} stands above the header, and is not read.")


def name_columns(cells: Cells) -> dict[str, str]:
    """Rename the columns that we use, and drop a row of units. Returns each one's old header."""
    kind, header = cells.kind, cells.frame.columns.tolist()
    texts = tuple(map(str, header))
    has_index = bool(kind.index) and kind.index not in header and _index_names_rows(cells)
    found = _positions(texts, kind.name, has_index, cells.title)
    stated = [(c, units.split_unit(texts[found[c]])[1]) for c in kind.measures if c in found]
    stated += _take_rows_of_units(cells, found)
    if kind.index and not has_index and kind.index not in found:
        found = found | _column_of_names(cells, texts, [*found.values()])
    if any(header[i] != column for column, i in found.items()):
        for column, i in found.items():
            header[i] = column
        cells.frame.columns = pd.Index(header, tupleize_cols=False)
    _check_units(cells, [(column, unit) for column, unit in stated if unit], found)
    if cells.page:
        _check_titles(cells, cells.page, found)
    return {column: texts[i] for column, i in found.items()}


@lru_cache(maxsize=256)  # studies meet the same few headers again and again
def _positions(header: tuple[str, ...], name: str, has_index: bool, title: str) -> dict[str, int]:
    """Where our columns stand. That of the names counts here only under our name or an alias."""
    kind = KINDS[name]
    wanted = kind.known[1:] if has_index else kind.known
    exact = match(header, [*wanted, "time"])
    found = match_loosely(header, [column for column in wanted if column != kind.index])
    found = {column: i for column, i in found.items() if i not in exact.values()} | exact
    names = [plain(cell) for cell in header]
    for column, i in list(found.items()):
        if header.count(header[i]) > 1 or (column in exact and names.count(names[i]) > 1):
            raise InputError(f"{title}: duplicate column {header[i]!r}")
        measure = kind.measures.get(column, units.ANY)
        if not units.is_foreign(units.split_unit(header[i])[1], measure):
            continue
        if column != "cost_fixed" or column in exact:
            raise InputError(f"{title}: column {header[i]!r} must be in {measure.unit}")
        del found[column]  # a fixed cost per year or per kW is another thing
    if missing := [column for column in kind.required if column not in found]:
        raise InputError(f"{title}: no column {listed(missing)} (it has {listed(header)})")
    # A misspelt optional column would fall back on its default without a word.
    others = {names[i]: cell for i, cell in enumerate(header) if i not in found.values()}
    others.pop("circuit", None)  # which names a circuit, and does not count them
    for column in (column for column in wanted if column not in found and len(column) > 4):
        if near := difflib.get_close_matches(plain(column), others, 1, 0.85):
            raise InputError(f"{title}: {others[near[0]]!r} looks like {column!r}. Rename it.")
    return found


def _index_names_rows(cells: Cells) -> bool:
    """Whether a DataFrame's index holds the names. Row numbers that a filter left over do not."""
    index, wanted = cells.frame.index, [str(cells.kind.index)]
    if index.name is not None and match([index.name], wanted):
        return True
    if index.name is not None and match_loosely([index.name], wanted):
        return not match(cells.frame.columns.tolist(), wanted)
    return wanted == ["name"] and index.dtype.kind not in "iu"


def _column_of_names(cells: Cells, header: tuple[str, ...], taken: list[int]) -> dict[str, int]:
    """The column that names the rows under a header that only suggests it, such as "Unit ID"."""
    frame, role = cells.frame, str(cells.kind.index)
    likely = columns.candidates(header, role, taken)
    if header and header[0] in NO_HEADER:
        likely.append(0)
    if role == "node" and cells.page:
        return {role: [*likely, *match(header, ["name"]).values()][0]}
    if role == "node":  # the index may well hold the nodes, which an area or a location describes
        counted = isinstance(frame.index, pd.RangeIndex)
        likely = [i for i in likely if counted and re.search("node|bus|unnamed", plain(header[i]))]
    for i in likely:
        labels = frame.iloc[:, i].tolist()
        if not any(map(blank, labels)) and len(set(map(key, labels))) == len(labels):
            return {role: i}
    return {}


def _take_rows_of_units(cells: Cells, found: dict[str, int]) -> list[tuple[str, str]]:
    """Each column's unit in a row above or under the header. A row under it is dropped."""
    frame, page = cells.frame, cells.page
    numeric = {column: found[column] for column in cells.kind.measures if column in found}
    rows = []
    for row in page.above if page else ():
        if page and all(units.is_unit(cell) or _FILLER.fullmatch(str(cell)) for cell in row):
            rows.append([row[i] if i < len(row) else "" for i in page.positions])
    if len(frame) and (numeric or page):
        first = frame[frame.columns[min(numeric.values())]].array[0] if numeric else ""
        if (isinstance(first, str) or blank(first)) and _starts_with_units(cells, found):
            rows.append(["" if blank(cell) else cell for cell in frame.iloc[0]])
            counted, rest = frame.index.equals(pd.RangeIndex(len(frame))), frame.iloc[1:]
            cells.frame = rest.reset_index(drop=True) if counted else rest.copy()
    stated = [(column, str(row[i])) for row in rows for column, i in numeric.items()]
    for column, unit in stated:
        if units.is_foreign(unit, measure := cells.kind.measures[column]):
            problem = f"{unit!r} is not a number, nor our unit: column {column!r} must be in"
            raise InputError(f"{cells.title}: {problem} {measure.unit}. Convert it.")
    return stated


def _starts_with_units(cells: Cells, found: dict[str, int]) -> bool:
    """Whether the first row holds units or mere dashes, and no name or number."""
    row = ["" if blank(cell) else str(cell) for cell in cells.frame.iloc[0]]
    amounts = [row[i] for column, i in found.items() if column in cells.kind.measures]
    labels = [row[i] for column, i in found.items() if column not in cells.kind.measures]
    if not all(_FILLER.fullmatch(cell) or units.BRACKETS.fullmatch(cell) for cell in labels):
        return False
    if any(re.search(r"\d", cell) and not units.is_unit(cell) for cell in amounts):
        return False
    if not cells.page:
        return any(map(units.is_unit, amounts))
    return any(map(units.is_unit, row)) or not re.search(r"\w", "".join(row))


def _check_units(cells: Cells, stated: list[tuple[str, str]], found: dict[str, int]) -> None:
    """Warn of marks beside our units, and record the one currency that the table states."""
    frame, kind, texts = cells.frame, cells.kind, [unit for _, unit in stated]
    for column, unit in stated:
        measure = kind.measures[column]
        if words(unit) & DOWN and "direction" in kind.known and "direction" not in found:
            advice = "Add a column direction, without which every row is upward."
            raise InputError(f"{cells.title}: {column} is marked {unit!r}. {advice}")
        if unit.casefold() != "min" and not units.is_understood(unit, measure):  # as in "P (min)"
            cells.warn(f"{column} is marked {unit!r}, and is read as it is, in {measure.unit}.")
    for column in ("cost", "value", "cost_fixed", "cost_quadratic"):
        if column in found and frame[column].dtype.kind == "O":
            texts += [cell for cell in frame[column].tolist() if isinstance(cell, str)]
    named = sorted(units.currencies(" ".join(texts))) if texts else []
    if len(named) > 1:
        cells.warn(f"it mixes {' and '.join(named)}, and no currency is converted.")
    elif named:
        frame.attrs["currency"] = named[0]
