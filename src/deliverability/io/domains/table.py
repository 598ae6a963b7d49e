"""One sheet as numbers: every row's name, RAM, PTDFs and step, and a word on each other column."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError, Ints, listed
from ...grid.regions import known_hub, monitor_prefixes
from ...tables.columns import plain
from ...tables.labels import Labels
from ...tables.others import Column
from ...tables.units import BRACKETS, POWER, is_foreign, other_unit, split_unit
from ...tables.values import numbers
from .clock import Clock
from .sources import PRESOLVED, RAM
from .steps import Sheet, Steps, holds_fractions

_LARGEST_PTDF = 2.0  # a link's hubs can differ by this much; more means per cent, or no PTDF

# Plain headers, the preferred one first.
_REDUNDANT = ("redundant", "isredundant")
_NAME = (
    "cnecname", "cnename", "cb", "criticalbranch", "criticalbranchname", "cnec", "cne", "element",
    "name", "cnecid", "constraintname", "constraint", "",
)  # fmt: skip
_OUTAGE = (
    "contname", "cname", "contingencyname", "co", "criticaloutage", "contingency", "outage",
    "outagename", "contingencybranchname",
)  # fmt: skip

# The publishers' own fields, which describe a row.
_FIELD = re.compile(
    # what the RAM was computed from, and is already net of
    r"(iva|cva|amr|aac|fav|fmax|frm|fref(init)?|f0?core|f0?all|f0|fuaf|fnrao|imax|u)(mw)?"
    r"|ltamargin|f(total)?ltn|minram\w*|(fmax|imax)(type|method)|justification"
    # what the auction made of it
    r"|(min|max)flow|flowfb|shadowprice|rammcp|\w*z2z\w*"
    # which element it is, and where
    r"|id|idoriginal|mrid|fileid|row|unnamed\d+|index|level\d|tso|\w*eic(code)?"
    r"|(cne|cnec|element)(type|status|lat|lng)|(hub|substation|biddingzone)(from|to)"
    r"|c(number|tso|type|hubfrom|hubto|substationfrom|substationto)"
    r"|cont(tso|status)|contingenc\w+|lastmodified\w*|direction|significant|"
    + "|".join([*_NAME, *_OUTAGE, *PRESOLVED, *_REDUNDANT])
)
_IDS = ("id", "fileid", "index", "level0")  # harmless, unless they number whole domains
_PTDF_AFFIXES = (r"(?i)^ptdf[\W_]*", r"(?i)[\W_]+ptdf$")
_PER_UNIT = re.compile(r"(?i)\s*[(\[]\s*(-|1|p\.?u\.?|MW ?/ ?MW)\s*[)\]]$")
_STATISTIC = re.compile(r"(?i).*z2z.*|(max|min|sum|abs|mean|threshold|total)(imum)?([\W_].*)?")
_NOT_MW, _OTHER_SENSE = r"(?!(MA?W)?$).*", r">=?|≥|==?|greater|equal"
# True and false, as spreadsheets write them.
_TRUE = r"true|1([.,]0)?|y(es)?|wahr|vrai|waar|ja|oui|san[tnd]|tosi"
_FALSE = r"false|0([.,]0)?|no?|falsch|faux|onwaar|non|falskt?|usann|epätosi|nein|nee"


class Table:
    """All steps of one sheet. Arrays have one entry for each of its rows.

    ram, ptdf: MW, and rows by `hubs`. Both are NaN where they are empty.
    presolved: whether a presolve kept the row; None if none is relied on.
    steps: the rows of each step, without those that limit nothing.
    The arguments are the keywords of `read_domains`.
    """

    def __init__(
        self, sheet: Sheet, clock: Clock, presolved: bool, hubs: Any, step: Any, decimal: Any
    ) -> None:
        self.title, self.where, report = sheet.title, sheet.where, sheet.report
        ram = _take_ram(sheet)
        by_hub = _take_named_hubs(sheet, hubs)
        division = Steps(sheet, step, clock)
        are_guessed = not by_hub and hubs is None
        by_hub = _take_numbers_as_hubs(sheet) if are_guessed else by_hub
        self.hubs = _hub_names(sheet, by_hub)
        self.names, are_named = _take_names(sheet)

        monitors = _monitors(sheet, self.names, self.hubs)
        flags = _take_presolved(sheet, needed=~monitors & presolved)
        limits = ~monitors
        for column in sheet.take(["significant"]):  # false if the operators left the row out
            limits &= ~column.says(_FALSE) | (False if flags is None else flags)
        if flags is not None and not presolved and not flags[limits].all():
            flags = None  # but a file of presolved rows alone still lacks the others
        self.presolved = flags

        block = sheet.frame.iloc[:, [column.position for column in (ram, *by_hub)]]
        block.columns = ["ram", *self.hubs]
        values = _numbers(block, sheet, limits, flags, decimal)
        self.ram, self.ptdf = values[:, 0].copy(), np.ascontiguousarray(values[:, 1:])
        _check_sizes(self.ptdf, self.hubs, are_guessed, sheet)

        elements = _elements(self.names, are_named, self.ptdf)
        self.steps = {step: rows[limits[rows]] for step, rows in division.divide(elements).items()}
        self.length, self.keys = division.length, [key.header for key in division.keys]
        if flags is not None:
            has_flags = np.bincount(division.codes, flags & limits) > 0
            redundant = sheet.frame.index[limits & ~flags & has_flags[division.codes]]
            report.note(redundant, f"Rows not flagged as presolved are left out, at {sheet.word}")
        report.note(pd.unique(self.names[monitors]), "Rows that only monitor a flow are left out")
        minor = pd.unique(self.names[~limits & ~monitors])
        report.note(minor, "Rows flagged as not significant are left out")
        _review(sheet, division, elements, self.ptdf, hubs is not None)
        self.notes = report.notes


def _take_ram(sheet: Sheet) -> Column:
    """The column of the RAM, which must be in MW."""
    found = sheet.use(column for column in sheet.unused if RAM.fullmatch(column.plain))
    if not found or not len(sheet.frame):
        raise InputError(f"{sheet.title}: a domain needs rows, and a column ram")
    in_mw = [c for c in found if RAM.sub(r"\g<unit>", c.plain) in ("", "mw")]
    in_mw = [column for column in in_mw if not is_foreign(split_unit(column.header)[1], POWER)]
    if not in_mw:
        raise InputError(f"{sheet.title}: column {found[0].header!r} must be in MW")
    if any((column.texts != in_mw[0].texts).any() for column in in_mw[1:]):
        headers = listed(column.header for column in in_mw)
        raise InputError(f"{sheet.title}: duplicate column ram ({headers}). Keep one.")
    return in_mw[0]


def _take_named_hubs(sheet: Sheet, hubs: Sequence[str] | None) -> dict[Column, str]:
    """The hubs, by column, that the caller names or that their headers mark as PTDFs."""
    chosen = marked = _marked_hubs(sheet)
    if hubs is not None:
        at = {name.casefold(): column for column, name in marked.items()}
        at |= {column.header.casefold(): column for column in sheet.columns}
        hubs = [hubs] if isinstance(hubs, str) else hubs
        if missing := [hub for hub in hubs if str(hub).casefold() not in at]:
            raise InputError(f"{sheet.title}: no column for hub {listed(missing)}")
        chosen = {c: marked.get(c, c.header) for c in (at[str(hub).casefold()] for hub in hubs)}
        sheet.report.note([marked[c] for c in marked if c not in chosen], "Left out by hubs=")
    sheet.use([*marked, *chosen])
    return chosen


def _marked_hubs(sheet: Sheet) -> dict[Column, str]:
    headers = {column: _PER_UNIT.sub("", column.header) for column in sheet.unused}
    for affix in _PTDF_AFFIXES:
        bare = {column: re.sub(affix, "", header) for column, header in headers.items()}
        marked = {c: name for c, name in bare.items() if name not in ("", headers[c])}
        if marked := {c: name for c, name in marked.items() if not _STATISTIC.fullmatch(name)}:
            # The prefix of PTDF(FR) takes the first bracket along.
            return {c: re.sub(r"^([^(\[]*)[)\]]$", r"\1", name) for c, name in marked.items()}
    # The service's tables of active constraints have hub_FR.
    bare = {c: header[4:] for c, header in headers.items() if header.lower().startswith("hub_")}
    marked = {column: name for column, name in bare.items() if not _FIELD.fullmatch(column.plain)}
    return marked if any(map(known_hub, marked.values())) else {}


def _take_numbers_as_hubs(sheet: Sheet) -> dict[Column, str]:
    """Where no header says "ptdf", the hubs are the columns of numbers that mean nothing else."""

    def is_hub(column: Column) -> bool:
        if _FIELD.fullmatch(column.plain):  # a zone may be called like a field: CO, ID, U
            return len(column.plain) <= 4 and holds_fractions(column)
        return column.holds_numbers

    return {c: _PER_UNIT.sub("", c.header) for c in sheet.use(filter(is_hub, sheet.unused))}


def _hub_names(sheet: Sheet, hubs: dict[Column, str]) -> list[str]:
    """The hubs' names, once it is sure that each column is one hub's PTDF, in MW per MW."""
    if not hubs:
        raise InputError(f"{sheet.title}: no PTDF columns among {listed(sheet.frame.columns)}")
    names = []
    for column, name in hubs.items():
        where = f"{sheet.title}: column {column.header!r}"
        in_brackets = " ".join(BRACKETS.findall(column.header))
        if re.search(r"(?i)%|[\W_](pct|percent)\b", column.header) or other_unit(in_brackets):
            raise InputError(f"{where} must be in MW per MW")
        if re.fullmatch(r"(ptdf|factor|value)\d*", plain(name)):
            raise InputError(f"{where} names no hub. Pivot the table to one column for each hub.")
        if re.search(r"[>→]", name):
            raise InputError(f"{where} is a border's PTDF, and a domain needs those of hubs")
        hub = known_hub(name)
        names.append(hub.name if hub and hub.name.casefold() == name.casefold() else name)
    Labels(["ram", *names], "column", sheet.title)
    return names


def _take_names(sheet: Sheet) -> tuple[Any, bool]:
    """Each row's name, "element direction under outage of contingency", and if any is given."""

    def first_filled(spellings: Sequence[str]) -> Any:
        texts = np.full(len(sheet.frame), "", dtype=object)
        for column in reversed(sheet.take(spellings)):
            texts = np.where(column.texts != "", column.texts, texts)
        return texts

    prefixed = [c.plain for c in sheet.columns if c.plain.endswith(("cnecname", "cnename"))]
    names = first_filled([*_NAME, *prefixed])
    nameless = names == ""
    names[nameless] = [f"{sheet.word} {row}" for row in sheet.frame.index[nameless]]
    direction = first_filled(["direction"])
    both = [text for text in set(direction) if re.match(r"(?i)both\b|bi.?dir|symmetric", text)]
    sheet.report.rule(both, "Each row limits one direction only, although its direction says")
    outage = first_filled(_OUTAGE)
    endings = {lost: f" under outage of {lost}" for lost in set(outage)}
    endings |= {lost: "" for lost in endings if plain(lost) in ("", "basecase")}
    names = np.where(direction != "", names + " " + direction, names)
    return names + np.array([endings[lost] for lost in outage], dtype=object), not nameless.all()


def _take_presolved(sheet: Sheet, needed: Any) -> Any:
    """Whether each row is flagged as not redundant, or None without such a flag."""
    flags = []
    for column in (column for column in sheet.take([*PRESOLVED, *_REDUNDANT]) if column.sample):
        is_true = column.says(_TRUE)
        for row in np.flatnonzero(needed & ~is_true & ~column.says(_FALSE)):
            raise InputError(f"{sheet.where(row)}: {column.header} is not true or false")
        flags.append(is_true if column.plain in PRESOLVED else ~is_true)
    return np.any(flags, axis=0) if flags else None


def _monitors(sheet: Sheet, names: Any, hubs: list[str]) -> Any:
    """The rows that limit nothing, by their name in any column of names."""
    starts = "|".join(re.sub(r"_", r"[\\W_]+", prefix) for prefix in monitor_prefixes(hubs))
    if not starts:
        return np.zeros(len(names), dtype=bool)
    named = [column for column in sheet.columns if re.search("cnec|name", column.plain)]
    named.append(Column(pd.DataFrame(names), 0, "name"))
    return np.any([column.says(f"({starts}).*") for column in named], axis=0)


def _numbers(block: pd.DataFrame, sheet: Sheet, limits: Any, flags: Any, decimal: Any) -> Floats:
    """The RAM and the PTDFs. Rows that are not used need not be readable, and are NaN then."""

    def read(wanted: Any) -> Floats:
        rows = np.flatnonzero(wanted)
        values = np.full(block.shape, np.nan)
        cells = block if wanted.all() else block.iloc[rows]
        if len(rows):
            values[rows] = numbers(cells, lambda i: sheet.where(rows[i]), decimal, sheet.delimiter)
        return values

    try:
        return read(limits)
    except InputError:
        if flags is None or not flags.any():
            raise
        return read(limits & flags)


def _check_sizes(ptdf: Floats, hubs: list[str], guessed: bool, sheet: Sheet) -> None:
    largest = np.fmax.reduce(abs(ptdf), axis=0)
    large = largest > _LARGEST_PTDF
    if guessed:  # a column of ones and twos counts something
        large |= (largest == _LARGEST_PTDF) & ~(ptdf != np.round(ptdf)).any(axis=0)
    names = np.array(hubs, dtype=object)[large]
    if guessed and large.any():
        problem = f"column {listed(names)} is too large for a PTDF"
        raise InputError(f"{sheet.title}: {problem}. Name the PTDF columns with hubs=.")
    sheet.report.rule(names, "PTDFs are read as MW per MW, not per cent, although some exceed 2")


def _elements(names: Any, are_named: bool, ptdf: Floats) -> Ints:
    """Number the rows by their names, or else by their PTDFs."""
    if not are_named:
        return pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(ptdf), index=False))[0]
    # The two directions of an element may share a name, and are told apart by their signs.
    filled = np.nan_to_num(ptdf)
    sign = filled[np.arange(len(filled)), abs(filled).argmax(axis=1)] < 0
    return 2 * pd.factorize(names)[0] + sign


def _review(sheet: Sheet, steps: Steps, elements: Ints, ptdf: Floats, chosen: bool) -> None:
    """The rule of `tables.others`, for a domain. Here any numbers could be PTDFs or a limit.

    chosen: whether the caller named the hubs, and so meant to leave other PTDFs out.
    """
    unknown, doubtful = [], []
    for column in sheet.unused:
        if column.plain == "shadowprice" and column.says(r".*[1-9].*").all():
            text = "Every row has a shadow price, so these are the rows that bound, not the domain"
            sheet.report.rule([sheet.title], text)
        if column.plain in _IDS and 2 * column.cells.nunique() <= len(elements):
            doubtful += [column.header] if steps.may_hide_in(column, elements, ptdf) else []
        if _FIELD.fullmatch(column.plain) or not column.sample:
            continue
        # A row must say `ptdf @ net_positions <= ram` in MW, and another column may deny that.
        is_unit = column.plain in ("unit", "units", "ramunit")
        for row in np.flatnonzero(column.says(_NOT_MW if is_unit else _OTHER_SENSE)):
            problem = f"{column.header} is {column.texts[row]!r}"
            raise InputError(f"{sheet.where(row)}: {problem}, but a row is an upper limit in MW")
        unknown.append(column.header)
        has_numbers = column.holds_numbers and not _STATISTIC.fullmatch(column.header)
        has_shape = column.sorts_rows or (has_numbers and not (chosen and holds_fractions(column)))
        if steps.may_hide_in(column, elements, ptdf):
            doubtful += [] if steps.are_named else [column.header]
        elif has_shape and not column.is_descriptive("domain"):
            doubtful.append(column.header)
    sheet.report.note(unknown, "Columns that are not read")
    text = "Every row is read as it stands, though these columns may hold PTDFs (see hubs=) or "
    sheet.report.rule(doubtful, text + "limits, switch rows off, or tell domains apart (see step=)")
