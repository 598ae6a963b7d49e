"""Numbers and times as people write them. What could mean two things is refused."""

import re
import warnings
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..common import DataWarning, InputError
from .cells import Usual

Where = Callable[[int], str]  # names the row at a position, for messages

_NO_OPTION = ""
_ADVICE = "Pass decimal=',' or decimal='.'."
_DRESSING = re.compile(
    r"^'"  # a spreadsheet's guard
    r"|\s*([€$£]|EUR)\s*/\s*MW(h|/h)?$|(?<![^\W\d])(EUR|MW|MVA)$|^EUR"
    r"|(?<!\d)[€$£]|[€$£](?!\d)"  # but not between digits, where it is a decimal mark
    r"|(?<=\d)[\s'’](?=\d{3}(?!\d))"  # between thousands
)
_RAISED = re.compile("[⁰¹²³⁴-⁹₀-₉①-⑳]")  # a power or a footnote, and no digit of the number
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Thousands marks and an exponent never come together, so 1.000E+02 shows its decimal mark.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+(\{mark}\d*)?|\{mark}\d+)([ed][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?)",
        re.I,
    )
    for mark, group in (".,", ",.")
}
_DAY_OR_MONTH = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")

MARKET_ZONE = "Europe/Brussels"  # the clock of the European auctions
DATE = re.compile(
    r"(19|20)\d\d([-/.])\d\d?\2\d\d?(?!\d)|\d\d?[-/.]\d\d?[-/.](19|20)\d\d\b"
    r"|\d\d?[-/.]\d\d?[-/.]\d\d \d\d?:\d\d"
    r"|(\d\d?[ -][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,)[ -]20\d\d\b"
    r"|20[1-5]\d[01]\d[0-3]\d([T_ ]?[0-2]\d[0-5]\d(\d\d)?Z?)?$"
)


class Formula(str):
    """A workbook's formula, for which it stores no value."""


class Percentage(float):
    """A workbook's number that is shown in per cent: 0.4 for 40 %."""


NO_VALUE = "is a formula with no stored value. Open the file in a spreadsheet, and save it again"


def blank(cell: Any) -> bool:
    """Whether a cell holds nothing.

    >>> blank(" "), blank(np.nan), blank(0)
    (True, True, False)
    """
    if isinstance(cell, str):
        return not cell.strip()
    missing = pd.isna(cell)
    return isinstance(missing, bool | np.bool_) and bool(missing)


def _bare(text: str) -> str:
    """A number without its currency, unit and spaces, and with its sign in front."""
    if _RAISED.search(text):
        return text
    text = re.sub("^[−–]|(?<=[eE])−|−$", "-", normalize("NFKC", text).strip())
    text = _DRESSING.sub("", text).strip().replace("∞", "inf")
    if text[:1] == "(" and text[-1:] == ")":  # an accountant's minus
        return "-" + text[1:-1]
    return "-" + text[:-1] if text[-1:] == "-" and len(text) > 1 else text


def _decimal_mark(
    texts: dict[str, str], delimiter: str, where: Callable[[str], str], fallback: str | None
) -> str:
    """The mark that the table's own numbers prove, given as {cell: bare text}."""
    proof: dict[str, str] = {}
    unsure = []
    for cell, text in texts.items():
        if _EITHER.fullmatch(text):
            unsure.append(cell)
        elif "," in text or "." in text:
            proof.update({m: cell for m in ".," if m not in proof and _NUMBER[m].fullmatch(text)})
    if len(proof) == 2:
        point = f"{proof['.']!r} in the same table has a decimal point"
        raise InputError(f"{where(proof[','])}: {proof[',']!r} has a decimal comma, but {point}")
    if proof or not unsure:
        return next(iter(proof), ".")
    if delimiter == "," and not any("," in cell for cell in unsure):
        if fallback == ",":
            said = "is read with a decimal point in spite of decimal=',', as commas part the cells"
            warnings.warn(f"{where(unsure[0])}: {unsure[0]!r} {said}", DataWarning, stacklevel=2)
        return "."
    if not fallback:
        advice = "Give numbers instead of text." if fallback == _NO_OPTION else _ADVICE
        cell = next((cell for cell in unsure if "," in cell), unsure[0])
        problem = "is ambiguous: the mark may be decimal or part thousands"
        raise InputError(f"{where(cell)}: {cell!r} {problem}. {advice}")
    return fallback


def _number(cell: Any, text: str | None, mark: str) -> float | None:
    """A cell's number, or None if it holds something else. `text` is its bare text."""
    if text is None:
        is_number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
        return float(Decimal(cell) if isinstance(cell, int) else cell) if is_number else None
    if _NUMBER[mark].fullmatch(text):
        digits = text.replace("," if mark == "." else ".", "").replace(mark, ".")
        return float(digits.lower().replace("d", "e"))
    if re.fullmatch(r"[+-]?(inf|infinity|nan)", text, re.I):
        return float(text)
    return None if text.strip("+-") else np.nan


def numbers(
    frame: pd.DataFrame, where: Where, decimal: str | None = _NO_OPTION, delimiter: str = ","
) -> pd.DataFrame:
    """The frame as floats, with one decimal mark throughout. Blank cells become NaN.

    `decimal` is the mark; a `Usual` one counts only if the numbers themselves show none.
    An error advises the option `decimal=` only to a caller that passes it on, even as None.

    >>> numbers(pd.DataFrame({"load": ["1.250,5", "1,000E+02"]}), str)["load"].tolist()
    [1250.5, 100.0]
    """
    if decimal not in (None, _NO_OPTION, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    if all(dtype.kind in "fiu" for dtype in frame.dtypes):
        return frame.astype(float)
    cells = frame.to_numpy(dtype=object)
    flat = cells.ravel()
    if bool in set(map(type, flat)):  # True would be merged with a 1 that comes before it
        flat = np.array([str(cell) if type(cell) is bool else cell for cell in flat], dtype=object)
    codes, distinct = factorize(flat)

    def place(cell: Any) -> str:
        code = next(i for i, other in enumerate(distinct) if other is cell)
        row, column = divmod(int(np.argmax(codes == code)), cells.shape[1])
        return f"{where(row)}, column {frame.columns[column]!r}"

    texts = {cell: _bare(cell) for cell in distinct if isinstance(cell, str)}
    is_usual = isinstance(decimal, Usual)
    mark = decimal if decimal and not is_usual else _decimal_mark(texts, delimiter, place, decimal)
    values = []
    for cell in distinct:
        value = _number(cell, texts.get(cell), mark)
        if value is None:
            problem = NO_VALUE if str(cell).startswith("=") else "is not a number"
            raise InputError(f"{place(cell)}: {cell!r} {problem}")
        values.append(value)
    floats = np.array([*values, np.nan])  # a missing cell has code -1
    return pd.DataFrame(floats[codes].reshape(cells.shape), frame.index, frame.columns)


def factorize(cells: Any, **options: Any) -> tuple[Any, Any]:
    """As `pd.factorize`, for cells of any type."""
    try:
        return pd.factorize(cells, **options)
    except TypeError:  # a list or a dict in a cell, which its text will name
        texts = [cell if pd.api.types.is_hashable(cell) else f" {cell}" for cell in cells]
        return pd.factorize(pd.Series(texts, dtype=object).to_numpy(), **options)


def _day_first(texts: list[str], where: str) -> bool:
    parts = [(m[0], int(m[1]), m[2], int(m[3])) for t in texts if (m := _DAY_OR_MONTH.match(t))]
    day = any(a > 12 or mark == "." for _, a, mark, _ in parts)
    month = any(b > 12 for *_, b in parts)
    unsure = [text for text, a, _, b in parts if a != b]
    if day == month and unsure:
        raise InputError(
            f"{where}: the date {unsure[0]!r} is ambiguous: day or month may come first. "
            "Pass dayfirst=True or False, or write year-month-day."
        )
    return day


def _stamp(cell: Any, dayfirst: bool) -> pd.Timestamp:
    if isinstance(cell, date | np.datetime64):
        return pd.Timestamp(cell)
    text, is_late = re.subn(r"(?<=[T ])24:00", "00:00", str(cell))  # which no parser takes
    if re.fullmatch(r"[3-7]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        days = pd.Timedelta(days=float(text.replace(",", ".")))
        return (pd.Timestamp("1899-12-30") + days).round("s")
    if match := _DAY_OR_MONTH.match(text):
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        text = f"{match[4]:>4}".replace("  ", "20") + f"-{month:0>2}-{day:0>2}{text[match.end() :]}"
    # Named zones are spelt out: parsers ignore them, or read UTC+1 with the POSIX sign.
    text = re.sub(r"\s*\(?CEST\)?$", "+02:00", re.sub(r"\s*\(?CET\)?$", "+01:00", text))
    text = re.sub(r"\s*(UTC|GMT)(?=[+-]\d)", "", text)
    stamp = pd.Timestamp(text)
    if not re.search(r"\d{4}|[A-Za-z]{3}\W+\d\d\b", text) or not 1900 < stamp.year < 2200:
        raise ValueError("no year")
    return stamp + pd.Timedelta(days=1) if is_late else stamp


def times(
    column: pd.Series, where: Where, dayfirst: bool | None = None, timezone: str | None = None
) -> pd.Series:
    """Times in UTC if they carry an offset or `timezone` is given, else as written.

    >>> times(pd.Series(["21.3.2024 13:00 CET"]), str)[0]
    Timestamp('2024-03-21 12:00:00+0000', tz='UTC')
    """
    codes, distinct = factorize(column, use_na_sentinel=False)
    if dayfirst is None and len(column):
        dayfirst = _day_first([cell for cell in distinct if isinstance(cell, str)], where(0))
    stamps = []
    for code, cell in enumerate(distinct):
        try:
            stamp = _stamp(cell, bool(dayfirst))
            problem = ""
        except (ValueError, TypeError, OverflowError):
            problem = NO_VALUE if isinstance(cell, Formula) else "is not a date and time"
        if not problem and stamp.tz is None and timezone:
            try:
                stamp = stamp.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
            except (KeyError, ValueError, TypeError, OSError):
                raise InputError(f"unknown timezone {timezone!r}") from None
            if pd.isna(stamp):
                problem = f"occurs twice or never in {timezone}, as clocks change. Add UTC offsets"
        if problem:
            raise InputError(f"{where(int(np.argmax(codes == code)))}: {cell!r} {problem}")
        stamps.append(stamp.tz_convert("UTC") if stamp.tz else stamp)
    if len({stamp.tz is None for stamp in stamps}) > 1:
        raise InputError(f"{where(0)}: some times have a UTC offset and some none. Pass timezone=.")
    return pd.Series(pd.DatetimeIndex(stamps).as_unit("ns")[codes], column.index)


def zone_in(header: str) -> str | None:
    """The time zone that a header names.

    >>> zone_in("DateTimeUtc"), zone_in("time (UTC+1)"), zone_in("time_CET")
    ('UTC', '+01:00', 'Europe/Brussels')
    """
    if offset := re.search(r"(?i)(?:utc|gmt)\s*([+-])\s*(?=0*[1-9])(\d\d?)(?::?(\d\d))?", header):
        return f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    if re.search(r"(?i)utc|gmt", header):
        return "UTC"
    return MARKET_ZONE if re.search(r"CES?T|(?<![a-z])[cC]es?t\b|_ces?t\b", header) else None


def repeated_hour(stamps: pd.Series) -> pd.Timestamp | None:
    """The first time without an offset that occurs twice on Central European clocks.

    >>> repeated_hour(pd.Series([pd.Timestamp("2024-10-27 02:30")]))
    Timestamp('2024-10-27 02:30:00')
    """
    if stamps.dt.tz is not None:
        return None
    local = stamps.dt.tz_localize(MARKET_ZONE, ambiguous="NaT", nonexistent="shift_forward")
    return next(iter(stamps[local.isna()]), None)
