"""From a download to sheets of cells: CSV, xlsx, the service's JSON reply, gzip and ZIP."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from ...common import InputError, listed
from ...grid.published import is_reply
from ...tables.cells import File, decode, is_called, unpack
from ...tables.columns import is_prose, kinds_called, plain
from ...tables.pages import fitting, holds_numbers, line_of, only_page, read_pages
from ...tables.units import other_unit
from ..report import Report
from .steps import Sheet, names_steps

RAM = re.compile(r"(ram|remainingavailablemargin)(in)?(?P<unit>|mw|[kg]w|k?a|pu|pct|percent)")
PRESOLVED = ("presolved", "nonredundant", "ispresolved", "isnonredundant", "presolve")
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[{\]])')
_NOT_TEXT = b"\x00\xef\xbb\xbf\xfe\xff"  # byte-order marks, and the padding of UTF-16
_PROSE = re.compile(r"(?i)read.?me|licen[cs]e|disclaimer|\.(pdf|md|html?|docx?)$")
_OUR_UNIT = re.compile(r"(?i)[(\[]?(|-|p\.?u\.?|UTC|MW|MW ?/ ?MW)[)\]]?")


def open_sheets(
    source: Any, encoding: str | None, sheet: str | None, report: Report
) -> list[Sheet]:
    """Each table of a source that may hold a domain."""
    if not isinstance(source, str | os.PathLike):
        return [_from_memory(source, "domain", report)]
    path = Path(source).expanduser()
    files = unpack(path, sheet)
    is_archive = [file.name for file in files] != [path.name]
    if is_archive and any(is_called(file.name, sheet) for file in files):
        sheet = None
    elif is_archive and sheet and not any(file.name.endswith(".xlsx") for file in files):
        names = listed(file.name for file in files)
        raise InputError(f"{path.name}: holds no file {sheet!r}, but {names}")
    prose = [f.name for f in files if is_archive and _PROSE.search(PurePosixPath(f.name).name)]
    sheets, pages, unread = [], [], []
    for file in (file for file in files if file.name not in prose):
        content = _read(file, encoding, sheet, report)
        if is_reply(content) and len(content["data"] or []) < _total_rows(content):
            pages.append(content)
            continue
        if content is not None and not isinstance(content, Sheet):
            content = _from_memory(content, file.name, report)
        if content and (not is_archive or any(RAM.fullmatch(c.plain) for c in content.columns)):
            sheets.append(content)
        else:
            unread.append(file.name)
    if pages:
        sheets.append(_from_memory(pages, path.name, report))
    if not sheets:
        within = f" in {listed(unread + prose) or 'any file'}" if is_archive else ""
        raise InputError(f"{path.name}: found no header with the column ram{within}")
    report.note(prose, f"Documents in {path.name} are not read")
    report.rule(unread, f"Files in {path.name} without a column ram are not read")
    return sheets


def _read(file: File, encoding: str | None, sheet: str | None, report: Report) -> Any:
    """A file's JSON document, or its sheet of cells, or None if it has no RAM."""
    if _JSON.match(file.raw[:1000].translate(None, _NOT_TEXT)):
        try:
            return json.loads(decode(file, encoding))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file.name} is damaged or incomplete JSON: {error}") from None
    pages = read_pages(file, encoding, sheet)
    found = fitting(pages, _lacks_ram)
    if not found:
        return None
    page = only_page(found, file.name)
    frame = page.table(found[page], file.name)
    if len(frame) and all(_OUR_UNIT.fullmatch(str(cell)) for cell in frame.iloc[0]):
        frame = frame.iloc[1:]
    # Above the header may stand other units, or rows that a sort has put there.
    above = [row for row in page.above if holds_numbers(row, 2) or other_unit(line_of(row), True)]
    text = "Lines above the header are not read, though they hold numbers or units"
    report.rule([repr(line_of(row)) for row in above], text)
    others = [other for other in pages if other.is_sheet and other is not page]
    others = [p for p in others if not (p.is_empty or is_prose(p.name) or kinds_called(p.name))]
    has_numbers = any(holds_numbers(row, 2) for other in others for row in other.top)
    report.note([p.name for p in others], "Sheets without a column ram are not read", has_numbers)
    return Sheet(frame, file.name, page.name)


def _lacks_ram(row: Sequence[Any]) -> list[str]:
    """A header names the RAM and something else; a title may name the RAM alone."""
    has_ram = any(RAM.fullmatch(plain(cell)) for cell in row)
    return [] if has_ram and sum(cell != "" for cell in row) > 1 else ["ram"]


def _total_rows(reply: Mapping[str, Any]) -> int:
    """How many rows the request matched, on all its pages."""
    total = reply.get("totalRowsWithFilter", reply.get("totalRows"))
    return total if isinstance(total, int) else 0


def _from_memory(content: Any, title: str, report: Report) -> Sheet:
    pages = content if isinstance(content, list) else [content]
    try:
        if pages and all(map(is_reply, pages)):
            content = _records(pages, title, report)
        elif isinstance(content, Mapping) and {"columns", "data"} <= set(content):
            content = pd.DataFrame(content["data"], content.get("index"), content["columns"])
        if isinstance(content, list) and all(isinstance(record, dict) for record in content):
            content = [_flat(record) for record in content]
        frame = pd.DataFrame(content)
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{title}: neither a table nor the service's reply ({error})") from None
    return Sheet(_without_index(frame), title)


def _records(pages: list[Mapping[str, Any]], title: str, report: Report) -> list[Any]:
    """The rows of a reply's pages. A domain with rows missing is too large, so that is said."""
    records: list[Any] = []
    received: Counter[int] = Counter()  # rows, by the total of their request
    filters: dict[str, None] = {}
    for i, page in enumerate(pages):
        if page.get("rejected"):
            raise InputError(f"{title}: the service rejected the request: {page.get('messages')}")
        rows = page["data"] or []
        if all(rows != earlier["data"] for earlier in pages[:i]):
            records += rows
            received[_total_rows(page)] += len(rows)
        for name, value in (page.get("appliedFilter") or {}).items():
            only_presolved = plain(name) in PRESOLVED and value is True
            if value not in (None, "", []) and not only_presolved and "sort" not in plain(name):
                filters[f"{name}={value}"] = None
    for total, count in received.items():
        if total and count % total:
            raise InputError(
                f"{title}: holds {count:,} of the request's {total:,} rows, so limits are missing. "
                "Pass a list of all its pages, or reply['data'] to read just these rows."
            )
    report.rule(filters, f"{title} was filtered by the service, so limits may be missing")
    return records


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A record without nesting: outages become one name, and {"ptdf": {"A": 1}} gives ptdf_A."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            prefix = "ptdf" if plain(name) == "ptdfs" else name
            flat |= {f"{prefix}_{inner}": cell for inner, cell in value.items()}
        elif isinstance(value, list) and name == "contingencies":
            branches = (lost.get("branchName") or lost.get("branchname") for lost in value)
            flat["contingency"] = " + ".join(filter(None, branches))
        else:
            flat[name] = value
    return flat


def _without_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with any names, times or keys in its index as columns."""
    index = frame.index
    if all(name is not None and name in frame for name in index.names):
        return frame.reset_index(drop=True)
    if index.nlevels > 1:
        # pd.concat({key: table}) leaves its keys in an outer level without a name.
        is_stacked = index.levels[-1].dtype.kind == "i"
        outer = index.names[0] or ("domain" if is_stacked else None)
        return frame.rename_axis([outer, *index.names[1:]]).reset_index(allow_duplicates=True)
    if index.dtype.kind == "M" or names_steps(index.name or ""):
        return frame.reset_index(names=index.name or "time", allow_duplicates=True)
    if index.dtype.kind == "i":
        is_row_number = index.name is None or index.is_unique
        return frame if is_row_number else frame.reset_index()
    return frame if "element" in frame else frame.reset_index(names="element")
