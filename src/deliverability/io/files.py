"""`read_case`: another tool's network, or typed tables in a folder or a workbook."""

import inspect
import json
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..common import InputError, listed
from ..grid import Network
from ..market import Case
from ..tables.cells import Usual, check_file, read_file, read_text
from ..tables.columns import is_prose, kinds_called, kinds_fitting, plain
from ..tables.kinds import Checked, Options, empty, one_hour
from ..tables.labels import loose
from ..tables.pages import Page, holds_numbers, read_pages
from .domains import read_domain, read_domains
from .matpower import read_matpower
from .pandapower import from_pandapower
from .pandapower.document import network_of
from .powermodels import read_powermodels
from .pypsa import from_pypsa, read_pypsa
from .report import Report, priced_as_lost_load
from .store import MANIFEST, load

_FORMATS = "a folder of tables, an xlsx workbook, or a .m, .mat, .json or .nc file"
_ADVICE = {
    ".raw": "MATPOWER's psse2mpc makes a .m file of it.",
    ".zip": "Unpack it first.",
}

_NETWORK = ("branches", "nodes", "links")
_MARKET = ("generators", "load", "reserve_demand", "reserve_offers", "cost_segments")
_TABLES = (*_NETWORK, "domain", *_MARKET, "borders", "activations")
_FOR_TABLES = ("decimal", "encoding", "dayfirst", "timezone")  # keywords that each table takes
_VAGUE = ("nodes", "borders")  # no header shows these: many tables have a node, or two ends
_SET_ASIDE = re.compile(r"(?i)(?<![^\W_])(old|backup|copy|unused|draft|archive|test)(?![^\W_])")

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_USUAL = (".csv", ".tsv", ".xlsx", ".xls")  # surely tables
_READABLE = (*_USUAL, ".xlsm", ".txt", ".tab", ".dat", ".prn", ".gz", ".zip", "")
_UNREADABLE = (".xlsb", ".ods", ".numbers", ".parquet", ".feather", ".pkl", ".json", ".mat", ".h5")
_DOCUMENTS = (".md", ".rst", ".pdf", ".tex", ".docx")  # harmless, unless named as a missing table
_NO_DATA = (".png", ".jpg", ".svg", ".py", ".ipynb", ".ini")


def read_case(
    path: Any,
    time: Any = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    buses: str | None = None,
    **domain_options: Any,
) -> Case:
    """Read a case from typed tables, or from another tool's network.

    path: a folder with a file for each table, or a workbook with a sheet for each; a MATPOWER
        .m or .mat file; a pandapower or PowerModels .json file; a PyPSA .nc file or folder; a
        folder that `save` wrote; or a pandapower or PyPSA network in memory.
    time: a PyPSA snapshot, or a time step of the `domain` table.
    decimal, encoding, dayfirst, timezone: as in `read_table`, for each table that leaves a doubt.
    sheet: the sheet to read where several could be meant, by table: {"load": "winter"}.
    buses: how a pandapower network's nodes are called, as in `from_pandapower`.
    Other keywords, such as `hubs` and `links`, go to `read_domain` with the `domain` table.

    >>> with pd.ExcelWriter("case.xlsx") as book:
    ...     dv.example().grid.branches.to_excel(book, sheet_name="Branches")
    ...     dv.example().generators.to_excel(book, sheet_name="Generators")
    >>> sorted(dv.read_case("case.xlsx").grid.nodes)
    ['A', 'B', 'C']
    """
    keywords = {"time": time, "sheet": sheet, "buses": buses}
    keywords |= dict(decimal=decimal, encoding=encoding, dayfirst=dayfirst, timezone=timezone)
    options = {name: value for name, value in keywords.items() if value is not None}
    options |= domain_options
    if isinstance(path, str | os.PathLike):
        return _read_path(Path(os.path.expanduser(path)), options)
    packages = {kind.__module__.partition(".")[0] for kind in type(path).__mro__}
    if "pandapower" in packages:
        return from_pandapower(path, **_only(options, "a pandapower network", "buses"))
    if "pypsa" in packages:
        _only(options, "a PyPSA network", "time")
        return from_pypsa(path, time)
    raise InputError(
        f"read_case takes a pandapower or PyPSA network, or the path of {_FORMATS}; "
        f"not a {type(path).__name__}"
    )


def _read_path(path: Path, options: dict[str, Any]) -> Case:
    if os.path.isdir(path):
        return _read_folder(path, options)
    check_file(path)
    unpacked = path.with_suffix("") if path.suffix.lower() in (".gz", ".zip") else path
    suffix = unpacked.suffix.lower()
    if path.suffix.lower() == ".nc":
        return read_pypsa(path, _only(options, path.name, "time").get("time"))
    if suffix in (".m", ".mat"):
        return read_matpower(path, **_only(options, path.name, "encoding"))
    if suffix == ".json":
        return _read_json(path, options)
    if suffix in _WORKBOOKS:
        return _read_tables(path, options)
    advice = _ADVICE.get(path.suffix.lower(), "One table is read by dv.read_table.")
    raise InputError(f"{path.name}: expected {_FORMATS}. {advice}")


def _read_folder(folder: Path, options: dict[str, Any]) -> Case:
    if os.path.exists(folder / MANIFEST):
        _only(options, folder.name)
        item = load(folder)
        if not isinstance(case := getattr(item, "case", item), Case):
            raise InputError(f"{folder} holds a {type(item).__name__}, not a case; use load")
        tables = [e.name for e in _files(folder) if e.path.is_file() and _called(e.title)]
        added = [name for name in tables if f'"{name}"' not in read_text(folder / MANIFEST)]
        Report().rule(added, "Tables added to a saved folder are not read; use case.replace")
        return case
    has_branches = any(plain(entry.title) == "branches" for entry in _files(folder))
    if os.path.exists(folder / "buses.csv") and not has_branches:  # PyPSA's has none
        return read_pypsa(folder, _only(options, folder.name, "time").get("time"))
    return _read_tables(folder, options)


def _read_json(path: Path, options: dict[str, Any]) -> Case:
    text = read_text(path, options.pop("encoding", None))
    try:
        document = json.loads(text)
        keys = document if isinstance(document, dict) else {}
        if "baseMVA" in keys or "nw" in keys:
            _only(options, path.name)
            return read_powermodels(document)
        if keys.get("_class") == "pandapowerNet" or "ext_grid" in keys:
            return from_pandapower(network_of(document), **_only(options, path.name, "buses"))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path.name} is damaged or incomplete: {error!r}") from error
    raise InputError(f"{path.name} is neither a pandapower nor a PowerModels network")


class _Entry:
    """A file of a folder, or a sheet of a workbook, that may hold a table."""

    def __init__(self, path: Path, page: Page | None = None) -> None:
        self.path, self.sheet = path, page.name if page else None
        self.name = self.sheet or path.name
        # Windows hides a file's suffix, and people type a second.
        self.title = self.sheet or re.sub(r"(?i)(\.(csv|tsv|txt|xlsx?|json))+$", "", path.stem)
        self.suffix = "" if page else path.suffix.lower()
        if page:
            self.pages = [page]

    @cached_property
    def pages(self) -> list[Page]:
        """A file may be anything, and its header is all that is needed of it."""
        with suppress(InputError):
            if self.suffix in _READABLE:
                return read_pages(read_file(self.path), "latin-1")
        return []

    @cached_property
    def by_header(self) -> set[str]:
        """The tables of a case whose header it holds."""
        if any("ram" in map(plain, row) for page in self.pages for row in page.top):
            return {"domain"}
        return {kind for page in self.pages for kind in kinds_fitting(page.top) if kind in _TABLES}

    @cached_property
    def by_name(self) -> str | None:
        """The table after which it is named. "Demand" may be for energy or for reserve."""
        kinds = _called(self.title)
        kinds = kinds & self.by_header if len(kinds) > 1 else kinds
        is_table = self.suffix in (*_READABLE, *_UNREADABLE) and not self.path.is_dir()
        return min(kinds) if len(kinds) == 1 and is_table else None

    def rank(self, kind: str) -> tuple[bool, ...]:
        """Of several files for one table, the lowest is read. Sheets are all alike."""
        is_exact = self.sheet or plain(self.title) in (plain(kind), plain(kind) + "s")
        return self.suffix in _UNREADABLE, not is_exact, self.suffix not in _USUAL

    def seems_meant(self, found: Collection[str]) -> bool:
        """Whether it may be meant for a case of which these tables were found elsewhere."""
        if self.by_name in found:  # a second copy, unless it is the original of a saved CSV
            return self.suffix not in _UNREADABLE
        if _called(self.name.partition(".")[0]) - {*found} or self.suffix in (*_USUAL, *_WORKBOOKS):
            return True
        has_numbers = any(holds_numbers(row) for page in self.pages for row in page.top)
        if is_prose(self.title):
            return has_numbers and bool(self.by_header - {*found, *_VAGUE})
        return bool(self.by_header or (self.sheet and has_numbers))


def _called(title: str) -> set[str]:
    """The tables of a case that a file's or a sheet's name may stand for."""
    is_domain = plain(title).lstrip("0123456789") in ("domain", "domains")
    return {"domain"} if is_domain else set(kinds_called(title)) & set(_TABLES)


def _files(folder: Path) -> list[_Entry]:
    """A folder's entries, without hidden ones, pictures, code and the locks of open workbooks."""
    try:
        paths = sorted(path for path in folder.iterdir() if not re.match(r"[.~]|__", path.name))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
    return [_Entry(path) for path in paths if path.suffix.lower() not in _NO_DATA]


def _read_tables(path: Path, options: dict[str, Any]) -> Case:
    """The case in a folder or a workbook. `options` are the keywords given to `read_case`."""
    report, sheet = Report(), options.get("sheet")
    chosen = dict(sheet) if isinstance(sheet, Mapping) else {}
    if unknown := [name for name in chosen if name not in _TABLES]:
        raise InputError(f"sheet: {listed(unknown)} is not one of {listed(_TABLES, 12)}")
    if path.is_dir():
        places = _place(path, _files(path), {}, report)
        _choose_sheets(places, sheet, report)
    elif sheet is not None and not chosen:
        raise InputError(f"{path.name}: say which table it holds: sheet={{'load': {sheet!r}}}")
    else:
        places = _in_workbook(path, chosen, report)
    _check_complete(path, places, options)

    options = options | {k: Usual(v) for k, v in options.items() if k in ("decimal", "encoding")}
    given = {name: options.get(name) for name in _FOR_TABLES}
    domain = places.pop("domain", None)
    tables = {k: one_hour(e.path, k, Options(**given, sheet=e.sheet)) for k, e in places.items()}
    if "generators" not in tables:
        report.rule([path.name], "There is no table of generators, so the case is only a grid")
        tables["generators"] = empty("generators")
    _compare(tables, report)
    checked: dict[str, Any] = {kind: Checked(table) for kind, table in tables.items()}
    network = {kind: checked.pop(kind) for kind in _NETWORK if kind in checked}
    options["sheet"] = domain.sheet if domain else None
    grid = read_domain(domain.path, **options) if domain else Network(**network)
    return Case(grid, **checked, notes=report.notes)


def _in_workbook(path: Path, chosen: dict[str, str], report: Report) -> dict[str, _Entry]:
    pages = {page.name: page for page in read_pages(read_file(path))}
    if not all(page.is_sheet for page in pages.values()):
        raise InputError(f"{path.name}: not an xlsx workbook")
    if missing := [repr(name) for name in chosen.values() if name not in pages]:
        raise InputError(f"{path.name}: no sheet {listed(missing)} (it has {listed(pages, 20)})")
    others = [page for page in pages.values() if page.name not in chosen.values()]
    empty = [page.name for page in others if page.is_empty and _called(page.name)]
    report.rule(empty, "Empty sheets are taken for tables that are left out")
    places = {kind: _Entry(path, pages[name]) for kind, name in chosen.items()}
    return _place(path, [_Entry(path, p) for p in others if not p.is_empty], places, report)


def _place(
    path: Path, entries: list[_Entry], chosen: dict[str, _Entry], report: Report
) -> dict[str, _Entry]:
    """Each table's entry: the one chosen, else by its name, else a sheet by its header."""
    places = dict(chosen)
    unnamed = [e for e in entries if e.sheet and not e.by_name and not is_prose(e.title)]
    unnamed = [entry for entry in unnamed if not _SET_ASIDE.search(entry.title)]
    for kind in (kind for kind in _TABLES if kind not in chosen):
        claims = [entry for entry in entries if entry.by_name == kind]
        if not claims and kind not in _VAGUE:
            claims = [entry for entry in unnamed if entry.by_header == {kind}]
        if not claims:
            continue
        first, *rest = sorted(claims, key=lambda entry: entry.rank(kind))
        if rest and rest[0].rank(kind) == first.rank(kind):
            advice = f"Pass sheet={{{kind!r}: {first.name!r}}}" if first.sheet else "Keep one"
            problem = f"{first.name} and {rest[0].name} are the same table"
            raise InputError(f"{path}: {problem}. {advice}.")
        if first.suffix in _UNREADABLE and (kind, first.suffix) != ("domain", ".json"):
            raise InputError(f"{first.name}: this format is not read. Save it as CSV or xlsx.")
        places[kind] = first
    guessed = [f"{entry.name!r} as {kind}" for kind, entry in places.items() if entry in unnamed]
    report.note(guessed, "Sheets are read by their headers")

    unread = [entry for entry in entries if entry not in places.values()]
    meant = [e.name for e in unread if e.by_name not in chosen and e.seems_meant(places)]
    report.rule(meant, f"Second copies, and tables not named {listed(_TABLES, 12)}, are not read")
    unread = [e for e in unread if e.suffix not in _DOCUMENTS and not is_prose(e.title)]
    report.note([e.name for e in unread if e.name not in meant], "Other contents are not read")
    return places


def _choose_sheets(places: dict[str, _Entry], sheet: Any, report: Report) -> None:
    """Apply `sheet` to a folder's workbooks, and warn of other tables that lie in them."""
    for kind, entry in places.items():
        names = [p.name for p in entry.pages if p.is_sheet] if entry.suffix in _WORKBOOKS else []
        wanted = sheet.get(kind) if isinstance(sheet, Mapping) else sheet
        entry.sheet = wanted if wanted in names else None
        stray = [name for name in names if _called(name) and not _called(name) & set(places)]
        stray = [f"{entry.name}, sheet {name!r}" for name in stray if len(names) > 1]
        report.rule(stray, "In a folder each table needs a file of its own, so these are not read")
    applied = [entry for entry in places.values() if entry.sheet]
    if sheet is not None and len(applied) < (len(sheet) if isinstance(sheet, Mapping) else 1):
        raise InputError(f"sheet={sheet!r} fits no workbook in the folder")


def _check_complete(path: Path, places: dict[str, _Entry], options: dict[str, Any]) -> None:
    lacks_units = "generators" not in places and set(places) & set(_MARKET)
    if lacks_units or not {"branches", "domain"} & set(places):
        books = [e.name for e in _files(path) if e.suffix in _WORKBOOKS] if path.is_dir() else []
        raise InputError(
            f"{path}: a case needs generators, and either branches or a domain; "
            f"found {listed(places, 12) or 'none of the tables'}."
            + (f" If {books[0]} holds the whole case, pass its path." if books else "")
        )
    if "domain" in places and set(_NETWORK) & set(places):
        raise InputError(f"{path}: holds both a domain and a network")
    taken = ["sheet", *_FOR_TABLES]
    if "domain" in places:
        taken += {"time", *inspect.signature(read_domains).parameters} - {"source"}
    _only(options, path.name, *taken)


def _only(options: dict[str, Any], what: str, *taken: str) -> dict[str, Any]:
    """The options, unless one of them would be ignored."""
    if "time" in options and "time" not in taken:
        raise InputError(f"{what} holds a single hour, so time= does not apply")
    if others := [f"{name}=" for name in options if name not in taken]:
        raise InputError(f"{listed(others)} does not apply to {what}")
    return options


def _compare(tables: dict[str, pd.DataFrame], report: Report) -> None:
    """Warn of what no table shows by itself."""
    stated = {kind: table.attrs.get("currency") for kind, table in tables.items()}
    if len(set(stated.values()) - {None}) > 1:
        names = [f"{kind} in {currency}" for kind, currency in stated.items() if currency]
        report.rule(names, "Tables state different currencies, and none is converted")
    units = tables["generators"]
    if "sells_reserve" not in units and "reserve_offers" not in tables:
        text = "Units that cost as much as lost load sell reserve, unless sells_reserve is 0"
        report.rule(units.index[priced_as_lost_load(units)], text)
    if not isinstance(units.index, pd.RangeIndex):
        return
    referring = [kind for kind in ("reserve_offers", "cost_segments") if len(tables.get(kind, ()))]
    if "0" not in {loose(name) for kind in referring for name in tables[kind]["generator"]}:
        text = "Generators have no column name, so 0 is the first and 1 the second in these tables"
        report.rule(referring, text)
