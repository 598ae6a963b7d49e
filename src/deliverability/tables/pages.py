"""Rows of cells from a text or a workbook, and where a table lies among them.

No formula is evaluated: a workbook gives the values that it stores.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import pandas as pd

from ..common import InputError, listed
from .cells import ZIP, File, decode
from .units import other_unit
from .values import Formula, Percentage

_HEADER_WITHIN = 100  # rows
_DELIMITERS = ",;\t|"
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')

# The required columns that a row of cells lacks, by name. The header lacks none.
Lacks = Callable[[Sequence[Any]], list[str]]


class Page:
    """A sheet of a workbook, or a text split at one delimiter. Its body can be read once.

    name: the sheet's name, or the delimiter.
    top: the first rows, among which the header is sought.
    above: once the table has been read, the rows above its header.
    positions: and where its columns stand, as a file may have empty ones too.
    """

    def __init__(self, name: str, rows: Iterable[tuple[int, list[Any]]], is_sheet: bool) -> None:
        self.name, self.is_sheet = name, is_sheet
        self._rest = ((line, [_clean(cell) for cell in row]) for line, row in rows)
        self._start = list(islice(self._rest, _HEADER_WITHIN))
        self.top = [row for _, row in self._start]
        self.by_spaces = name == " " and not is_sheet
        self.is_empty = not any(map(any, self.top))

    def may_head(self, row: list[Any]) -> bool:
        """Whether a row may be the header. Spaces part no header that has another delimiter."""
        return any(row) and not (self.by_spaces and set("".join(row)) & set(_DELIMITERS))

    def table(self, at: int, title: str) -> pd.DataFrame:
        """The cells under the header, by line number, without empty rows and repeated headers."""
        self.above, header = self.top[:at], self.top[at]
        width = max(i for i, name in enumerate(header) if name != "") + 1
        body = {}
        for line, row in chain(self._start[at + 1 :], self._rest):
            if row == header or row.count("") == len(row) or row == ["```"]:  # a pasted code fence
                continue
            if len(row) != width:
                row = self._fitted(row, width, f"{title}, line {line}")
            body[line] = row
        frame = pd.DataFrame(list(body.values()), list(body), header[:width], dtype=object)
        self.positions = [i for i in range(width) if header[i] != "" or any(frame.iloc[:, i] != "")]
        if not self.is_sheet:
            self._check_quotes(body, len(self.positions), title)
        return frame.take(self.positions, axis="columns").copy()

    def _fitted(self, row: list[Any], width: int, where: str) -> list[Any]:
        if self.by_spaces and len(row) - row.count("") != width:
            raise InputError(f"{where}: spaces do not part it as they part the header. Use commas.")
        if beyond := [cell for cell in row[width:] if cell != ""]:
            problem = f"more cells than the header has columns; {beyond[0]!r} is under none."
            cause = " A decimal comma in a comma-separated file needs quotes."
            raise InputError(f"{where}: {problem}{cause if self.name == ',' else ''}")
        return row[:width] + [""] * (width - len(row))

    def _check_quotes(self, body: dict[int, list[str]], width: int, title: str) -> None:
        """Refuse a cell with a line that is about as wide as the table, and holds a number."""
        spanning = [line for line in body if line + 1 not in body]  # no other holds a line break
        for line in spanning:
            for inner in (part for cell in body[line] for part in cell.split("\n")[1:]):
                cells = inner.split(self.name)
                has_number = any(re.fullmatch(r"[.,]*\d[\d.,]*", cell) for cell in cells)
                if has_number and len(cells) >= max(width - 1, 2):
                    problem = f"a quotation mark is not closed, so the row {inner!r} is in a cell"
                    raise InputError(f"{title}, line {line}: {problem}")


def _clean(cell: Any) -> Any:
    if type(cell) is str:
        return cell.strip().strip("\u200b\ufeff")
    return "" if cell is None else cell


def read_pages(file: File, encoding: str | None = None, sheet: str | None = None) -> list[Page]:
    """The sheets of a workbook, or only the one named; or a text split at each delimiter."""
    name, raw = file
    if not raw.startswith(ZIP):
        text = decode(file, encoding)
        marks = [mark for mark in _DELIMITERS + " " if mark == "," or mark in text]
        return [Page(mark, _split(text, mark, name), is_sheet=False) for mark in marks]
    found = _sheets(file)
    if sheet is not None and sheet not in list(found):
        raise InputError(f"{name}: no sheet {sheet!r} (it has {listed(map(repr, found), 20)})")
    chosen = found if sheet is None else [sheet]
    return [Page(title, enumerate(found[title], 1), is_sheet=True) for title in chosen]


def _split(text: str, delimiter: str, title: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of a text, each with the number of its first line."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{title}, line {line}: not a table ({error})") from None


@contextmanager
def _openpyxl(title: str) -> Iterator[None]:
    """Turn whatever a damaged workbook makes openpyxl raise into an InputError."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        problem = f"not an xlsx workbook, or a damaged one ({error})"
        raise InputError(f"{title}: {problem}. Save it as xlsx.") from None


def _sheets(file: File) -> dict[str, Iterator[list[Any]]]:
    """Each sheet's rows, by its name. They are parsed as they are asked for."""
    import openpyxl

    with _openpyxl(file.name), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and drawings that it drops
        with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
            names = archive.namelist()
            formulas = any(_FORMULA.search(archive.read(n)) for n in names if "worksheets/" in n)
            books = [archive.read(name) for name in names if name.endswith("workbook.xml")]
        stale = any(map(_NEVER_CALCULATED.search, books))
        stored = openpyxl.load_workbook(io.BytesIO(file.raw), read_only=True, data_only=True)
        typed = openpyxl.load_workbook(io.BytesIO(file.raw), read_only=True) if formulas else None

    def rows(name: str) -> Iterator[list[Any]]:
        with _openpyxl(file.name):
            stored[name].reset_dimensions()  # some writers declare too small a range
            if typed is None:
                yield from ([_value(cell) for cell in row] for row in stored[name].iter_rows())
                return
            typed[name].reset_dimensions()
            for pair in zip(stored[name].iter_rows(), typed[name].iter_rows(), strict=True):
                yield [_result(*cells, stale) for cells in zip(*pair, strict=True)]

    return {sheet.title: rows(sheet.title) for sheet in stored.worksheets}


def _value(cell: Any) -> Any:
    """A cell's value. A number whose format shows another unit than ours keeps that unit."""
    value = cell.value
    if type(value) in (int, float) and (shown := cell.number_format) != "General":
        if unit := other_unit(shown.replace("\\", "")):
            return f"{value} {unit}"
        if "%" in shown:
            return Percentage(value)
    return value


def _result(stored: Any, typed: Any, stale: bool) -> Any:
    """A cell's value, or its formula if no spreadsheet has calculated it.

    `typed` is the same cell with a formula in place of its value.
    Programs that write formulas store nothing for them, or a 0 and a request to calculate.
    """
    missing = stored.value is None and stored.data_type != "str"  # "str": the result is ""
    if typed.data_type == "f" and (missing or (stale and stored.value == 0)):
        return Formula(getattr(typed.value, "text", typed.value))
    return _value(stored)


def fitting(pages: Sequence[Page], lacks: Lacks) -> dict[Page, int]:
    """The pages that hold a header, the first row that lacks nothing, and where it is.

    Of a text, only the split into most columns.
    """
    found: dict[Page, int] = {}
    for page in pages:
        fits = (i for i, row in enumerate(page.top) if page.may_head(row) and not lacks(row))
        if (at := next(fits, None)) is not None:
            found[page] = at
    if not found or pages[0].is_sheet:
        return found
    # Spaces are inside names too, so they are the last resort.
    best = max(found, key=lambda page: (not page.by_spaces, len(page.top[found[page]])))
    return {best: found[best]}


def only_page(pages: Iterable[Page], title: str) -> Page:
    """The one page that fits."""
    first, *others = pages
    if others:
        raise InputError(f"{title}: sheets {listed(p.name for p in pages)} all fit. Pass sheet=.")
    return first


def no_header(pages: Sequence[Page], lacks: Lacks, title: str) -> InputError:
    """The error that names the row nearest to a header, and what it lacks."""
    rows = [row for page in pages for row in page.top if page.may_head(row)]
    nearest = min(rows, key=lambda row: len(lacks(row)), default=[])
    missing = lacks(nearest)
    cells = listed(repr(cell) for cell in nearest if cell != "")
    has = f" (the nearest has {cells})" if len(missing) < len(lacks([])) else ""
    return InputError(f"{title}: found no header with the column {listed(missing)}{has}")


def line_of(row: Sequence[Any]) -> str:
    """A row's cells as one text."""
    return " ".join(str(cell) for cell in row if cell != "")


def holds_numbers(row: Sequence[Any], least: int = 1) -> bool:
    """Whether a row is like a table's: it has several cells, and so many of them are numbers."""
    cells = [str(cell) for cell in row if cell != ""]
    found = [cell for cell in cells if re.fullmatch(r"[-+]?\d[\d.,]*(e[-+]?\d+)?|inf", cell, re.I)]
    return len(cells) > 1 and len(found) >= least
