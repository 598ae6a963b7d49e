"""When each row's time step begins: from a time, or from a date and the number of an hour."""

import re
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common import DataWarning, InputError
from ...tables.columns import match, plain, words
from ...tables.others import Column, count_distinct
from ...tables.values import DATE, MARKET_ZONE, Where, repeated_hour, times, zone_in
from ..report import Report

_MINUTE, _QUARTER, _HOUR, _DAY = (pd.Timedelta(minutes=count) for count in (1, 15, 60, 1440))

# Words in a plain header that do not change what it counts.
FILLER = (
    "(?:id|no|nr|num|number|index|name|of|the|day|calendar|delivery|trading|market|business"
    "|settlement|time|local|utc|cest|cet|start|ending|fb)*"
)
_COUNTERS = {
    "quarter": "quarter|quarterhour|qh|viertelstunde|kwartier|quartdheure|15min",
    "hour": "hours?|heure|stunde|uur|hora|ora|timme|tunti|godzina|hodina",
    "minute": "minutes?",
    "period": "periode?|periodo|position|interval|mtu|unit(?<=timeunit)|isp|ptu|slot|step|time",
}
# These can mean other things, so they count steps only beside a date, and only if they count on.
_ABBREVIATED = {"hour": "h|hr|hrs|he|std", "period": "t|ts|sp|timestamp|zeit|uhrzeit|tid|tijd"}
_NUMBER = re.compile(r"(?i)(?:h|he|q|p|hour)? ?(\d{1,3})(?:[.,]0+)? ?([abx*]?)")
_DATE_HEADER = re.compile(rf"{FILLER}(date|day|datum|dato|jour|tag|fecha|data){FILLER}")
_NOT_A_START = re.compile(r"modif|creat|publi|updat|download")
_AN_END = re.compile(r"(valid|date|time|hour|period)*(ende?|ending|to|until|bis)(time|date|utc)*")
_CLOCK = re.compile(r"(?<![\d:+])(\d\d?):(\d\d)")
_OFFSET = re.compile(r"\+\d\d:\d\d|(?<=:\d\d:\d\d)-\d\d:\d\d")
_TIME_OF_DAY = re.compile(r"^(\d\d?)(?:[:h](\d\d)(?:\s*[-–].*)?|h$|\s*[-–]\s*\d\d?$)")
_INTERVAL_END = re.compile(r"(?<=\d:\d\d)(?P<rest>(:\d\d)?(Z|\+\d\d:\d\d)?)(\s+[-–]\s+|/)\d[^(]*")
# A time other than midnight, or a spreadsheet's fraction of a day.
_WITHIN_DAY = re.compile(
    r"[T\s](?!0?0:00(?!:\d?[1-9]))\d\d?:\d\d|^\d{8}\D?0*[1-9]|^\d{5}[.,]\d*[1-9]"
)


class Clock(NamedTuple):
    """The caller's answers to what a file's times leave open."""

    dayfirst: bool | None = None
    timezone: str | None = None
    resolution: pd.Timedelta | None = None


class Times:
    """Reads the time from one column, or from a date and the columns that divide its day.

    columns: those that may tell the time. named: those that may number steps under any header.
    starts: each row's, in UTC; None in a table without dates.
    length: that of every step, if the caller or the table states it.
    used: the columns that it understood.
    """

    def __init__(
        self, columns: list[Column], clock: Clock, named: list[Column], where: Where, report: Report
    ) -> None:
        self._where, self._clock = where, clock
        self.starts: Any = None
        self.length = clock.resolution
        self.used: list[Column] = []
        of_day = sorted(filter(_holds_times_of_day, columns), key=_is_an_end)
        dated = [column for column in columns if column not in of_day and _holds_dates(column)]
        if not dated:
            return
        date = max(dated, key=_rank) if len(dated) > 1 else dated[0]
        ends = [column for column in (*dated, *of_day[1:]) if _is_an_end(column)]
        self.used += [date, *ends]
        timed = [date] if _tells_time_of_day(date) else of_day[:1]  # holds the time of day
        cells, header = date.cells, date.header
        if timed and timed != [date]:
            self.used += of_day
            cells, header = _joined(date, timed[0]), f"{header} {timed[0].header}"
        timed = timed or ([date] if _is_instant(date) else [])
        counters = _counters([c for c in columns if c is not date], named, not timed)
        self.used += counters
        stated = zone_in(header) or zone_in(" ".join(column.header for column in counters))
        self.starts = self._in_utc(cells, stated, report)
        self.length = self.length or self._stated_length(columns, must=not timed and bool(counters))
        if timed:
            counters = {c: kind for c, kind in counters.items() if self._divides(c)}
            self._use_ends(timed[0], [end for end in ends if end not in timed], counters, report)
        if counters:  # a market day may be given by its start in UTC
            zone = clock.timezone or stated or (MARKET_ZONE if _tells_time_of_day(date) else "UTC")
            self._count_on(counters, zone)

    def _in_utc(self, cells: pd.Series, stated: str | None, report: Report) -> pd.Series:
        """The cells as times. stated: the time zone that their header names."""
        dayfirst, zone, _ = self._clock
        if cells.dtype.kind == "i" and cells.between(1e12, 4e12).all():  # as pandas writes JSON
            return pd.to_datetime(cells, unit="ms", utc=True).dt.as_unit("ns")
        if isinstance(cells.iloc[0], str) and _INTERVAL_END.search(cells.iloc[0]):
            cells = cells.str.replace(_INTERVAL_END, r"\g<rest>", regex=True)  # keep its start
        starts = times(cells, self._where, dayfirst, zone or stated)
        if twice := repeated_hour(starts):
            advice = "Add UTC offsets, or pass timezone='UTC' if the times are in UTC."
            where = self._where(int(np.argmax(starts == twice)))
            raise InputError(f"{where}: {twice} occurs twice where clocks change. {advice}")
        if starts.dt.tz is None:
            text = f"{self._where(0)}: times have no offset and are taken as UTC. Pass timezone=."
            warnings.warn(text, DataWarning, stacklevel=7)
            return starts.dt.tz_localize("UTC")
        if zone and stated and stated != zone:
            with suppress(InputError):
                if starts.equals(times(cells, self._where, dayfirst, stated)):
                    return starts
            report.rule([stated], f"Times are read in {zone}, as asked, but the header says")
        return starts

    def _stated_length(self, columns: list[Column], must: bool) -> pd.Timedelta | None:
        """The length of a step, if a column gives it as PT15M, or in minutes."""
        for column in (column for column in columns if column.plain == "resolution"):
            if found := re.fullmatch(r"(?i)(?:PT)?([1-9]\d*) ?(m|min|h|)", "|".join(column.sample)):
                self.used.append(column)
                return int(found[1]) * (_HOUR if found[2].lower() == "h" else _MINUTE)
            if must:
                raise InputError(f"{self._where(0)}: the resolution is unclear. Pass resolution=.")
        return None

    def _use_ends(self, timed: Column, ends: list[Column], counters: Any, report: Report) -> None:
        """Take the steps' length from their ends, and go back by it from times that are ends."""
        texts = timed.texts + " to " + ends[0].texts if ends else timed.texts
        spans = [_minutes(text) for text in set(texts)]
        # Only the minutes of the hour are compared, so a clock change does not matter.
        lengths = {(span[1] - span[0]) % 60 or 60 for span in spans if len(span) == 2}
        if not self.length and not counters and len(lengths) == 1 and 60 % min(lengths) == 0:
            self.length = min(lengths) * _MINUTE
        clocks = [_minutes(text) for text in set(timed.texts)]
        reaches_24 = [24 * 60] in clocks and [0] not in clocks
        if max(map(len, clocks)) < 2 and (_is_an_end(timed) or reaches_24):  # and no intervals
            times = pd.DatetimeIndex(self.starts.drop_duplicates().sort_values())
            self.starts -= self.length or self.starts.map(shown_lengths(times, times - _MINUTE))
            report.note([timed.header], "These times are read as the ends of their steps")

    def _divides(self, column: Column) -> bool:
        """Whether a column differs among the rows of one start."""
        return count_distinct(self.starts.array, column.texts) > self.starts.nunique()

    def _count_on(self, counters: dict[Column, str], zone: str) -> None:
        """Add numbered steps to the start of their day, and quarters or minutes to their hour."""
        numbers = {column: self._numbers(column) for column in counters}
        has_hours = "hour" in counters.values()
        of_day = [column for column, kind in counters.items() if kind != "minute"]

        def splits_hours(column: Column) -> bool:
            """Beside an hour, numbers up to four are its quarters."""
            others = [numbers[other] for other in of_day if other is not column]
            if counters[column] == "hour" or numbers[column].max() > 4:
                return False
            if not others:
                return self.starts.dt.hour.nunique() > 2
            return has_hours and count_distinct(*others, numbers[column]) > count_distinct(*others)

        quarters = list(filter(splits_hours, of_day))
        if of_day := [column for column in of_day if column not in quarters]:
            column = max(of_day, key=lambda c: (len(set(numbers[c])), counters[c] == "hour"))
            length = self.length or {"hour": _HOUR, "quarter": _QUARTER}.get(counters[column])
            if not length and (1 if has_hours else 26) <= numbers[column].max() <= 50:
                problem = f"{self._where(0)}: {column.header} counts parts of an hour"
                raise InputError(f"{problem}. Pass resolution='15min' or '30min'.")
            self._count_days(column, numbers[column], zone, length)
        for column in quarters[:1]:
            self.starts += (numbers[column] - min(numbers[column].min(), 1)) * _QUARTER
        for column in [column for column in counters if counters[column] == "minute"][:1]:
            self.starts += numbers[column] * _MINUTE
        for column in filter(self._divides, counters):
            raise InputError(f"{self._where(0)}: put {column.header!r} and the date in one column")
        self.length = self.length or (_QUARTER if "quarter" in counters.values() else None)

    def _numbers(self, column: Column) -> Any:
        """Each row's number. Where a letter marks the hour that autumn repeats, 3B is 3.5."""
        numbers = {}
        for text in pd.unique(column.texts):
            if not (found := _NUMBER.fullmatch(text)):
                where = self._where(int(np.argmax(column.texts == text)))
                raise InputError(f"{where}: {column.header} {text!r} is no step's number")
            numbers[text] = int(found[1]) + (0 if found[2].lower() in ("", "a") else 0.5)
        return pd.Series(column.texts).map(numbers).to_numpy()

    def _count_days(self, column: Column, numbers: Any, zone: str, length: Any) -> None:
        """Add a column's steps to each day. Without a `length`, its numbers show theirs."""
        numbers = numbers + 1 if numbers.min() == 0 else numbers
        offsets = np.zeros(len(numbers), dtype="timedelta64[ns]")
        has_quarters_begun = False
        for _, rows in sorted(self.starts.groupby(self.starts.array).indices.items()):
            # A file may span the change from hours to quarter-hours, which was never undone.
            last = numbers[rows].max()
            has_quarters_begun |= last > 25
            in_hours = numbers.max() <= 25 or (last >= 23 and not has_quarters_begun)
            step = length or (_HOUR if in_hours else _QUARTER)
            where = f"{self._where(rows[0])}: {column.header}"
            day = _steps_of_day(self.starts.iloc[rows[0]], zone, step, where)
            offsets[rows] = _elapsed(numbers[rows], day, _DAY // step, where) * step.to_numpy()
        self.starts += offsets


def _steps_of_day(start: pd.Timestamp, zone: str, step: pd.Timedelta, where: str) -> Any:
    """What the clock shows at each step of a day, in steps from midnight."""
    for local in (start.tz_convert(zone), start.tz_convert(MARKET_ZONE)):
        if local == local.normalize():
            steps = pd.date_range(local, local + pd.DateOffset(days=1), freq=step)[:-1]
            return ((steps.tz_localize(None) - local.tz_localize(None)) // step).to_numpy()
    raise InputError(f"{where} counts from {start}, which is no midnight. Use one column, time.")


def _elapsed(numbers: Any, day: Any, usual: int, where: str) -> Any:
    """How many steps of a day precede each of these, whose numbers start at 1.

    Most publishers count on where clocks change. Others follow the clock: they skip a number in
    spring, and repeat one with a letter in autumn. `usual` is the count of steps on other days.
    """
    before, again, extra = numbers.astype(int) - 1, numbers % 1 > 0, len(day) - usual
    if again.any():
        if extra <= 0:
            raise InputError(f"{where} repeats an hour, but clocks do not go back. Pass timezone=.")
        before = before + extra * (again | (before > before[again].max()))
    elif extra > 0 and before.max() < usual:
        rows, repeated = np.bincount(before, minlength=usual), np.bincount(day).argmax()
        if rows.all() or 0 < 1.5 * np.delete(rows, repeated).max() < rows[repeated]:
            raise InputError(
                f"{where} lacks a step or has an hour twice, as clocks go back. Number them all, "
                "or mark the repeated hour as in 3B. If clocks never change, pass timezone='UTC'."
            )
    elif extra < 0 and before.max() >= len(day) and np.isin(before, day).all():
        before = np.searchsorted(day, before)
    if before.max() >= len(day):
        advice = f"Pass timezone= (such as {MARKET_ZONE!r}) or resolution=."
        raise InputError(f"{where} runs to {max(numbers):g} on a day of {len(day)} steps. {advice}")
    return before


def shown_lengths(times: pd.DatetimeIndex, days: pd.DatetimeIndex) -> dict[Any, pd.Timedelta]:
    """By time: an hour, or the part of one that the times of its market day show.

    times: distinct, in order. days: for each of them, a moment of the day to which it belongs.
    """
    minutes = times.minute.to_numpy()
    lengths: dict[Any, pd.Timedelta] = {}
    for on_day in pd.Series(minutes).groupby(days.tz_convert(MARKET_ZONE).date).indices.values():
        # A day's only step, such as the last of a download, is as long as the one before it.
        shown = [max(on_day[0] - 1, 0), *on_day] if len(on_day) == 1 else on_day
        lengths |= dict.fromkeys(times[on_day], _MINUTE * np.gcd.reduce([60, *minutes[shown]]))
    return lengths


def counter_kind(header: str, kinds: dict[str, str] = _COUNTERS) -> str | None:
    """What a column with this plain header counts: "hour", "quarter", "minute" or "period"."""
    fits = (kind for kind in kinds if re.fullmatch(f"{FILLER}({kinds[kind]}){FILLER}", header))
    return next(fits, None)


def _counters(columns: list[Column], named: list[Column], beside_a_date: bool) -> dict[Column, str]:
    """The columns that number steps, and what each counts. A typo in one is refused later."""
    counters = {}
    for column in columns:
        kind = counter_kind(column.plain) or ("period" if column in named else None)
        if not kind and not (beside_a_date and counter_kind(column.plain, _ABBREVIATED)):
            continue
        numbers = [int(found[1]) for found in map(_NUMBER.fullmatch, column.sample) if found]
        counts_on = {1, 2} <= set(numbers) and max(numbers) <= len(set(numbers)) + 1
        if numbers and 2 * len(numbers) >= len(column.sample) and (kind or counts_on):
            counters[column] = kind or str(counter_kind(column.plain, _ABBREVIATED))
    return counters


def is_headed_as_time(header: Any) -> bool:
    return bool(match([header], ["time"]) or _DATE_HEADER.fullmatch(plain(header)))


def _holds_dates(column: Column) -> bool:
    """Whether a column is headed as the time, or holds dates under any header."""
    if not column.sample or _NOT_A_START.search(column.plain) or column.plain == "id":
        return False
    first = column.sample[0]
    if is_headed_as_time(column.header):
        return not re.fullmatch(r"\d{1,4}(\.0)?|\d\d?[ABab]|\D*\d{0,3}", first)
    # A name may begin with a date.
    rest = re.sub(r"(?i)^t|z$|utc|gmt|ces?t|[ap]m|(?<=\d)h", "", DATE.sub("", first))
    return bool(DATE.match(first)) and not re.search(r"[A-Za-z]", rest)


def _rank(column: Column) -> tuple[int, ...]:
    """Of several columns of dates, the highest tells the steps' starts."""
    precision = _tells_time_of_day(column), _is_instant(column)
    hints = is_headed_as_time(column.header), column.cells.nunique()
    return not _is_an_end(column), *precision, *hints


def _holds_times_of_day(column: Column) -> bool:
    """Whether the cells are like 01:15, 01h15 or, under a header such as hour, 01-02."""
    pattern = _TIME_OF_DAY if counter_kind(column.plain) else _CLOCK
    return bool(column.sample) and all(map(pattern.match, column.sample))


def _tells_time_of_day(column: Column) -> bool:
    return any(map(_WITHIN_DAY.search, set(column.texts)))


def _is_instant(column: Column) -> bool:
    """Whether the cells are points in time even at midnight, as those with an offset are."""
    has_offset = re.search(r"(Z|[+-]\d\d:?\d\d|UTC|CES?T\)?)$", column.sample[0])
    return bool(_CLOCK.search(column.sample[0]) and (has_offset or "utc" in column.plain))


def _is_an_end(column: Column) -> bool:
    """Whether a column's header says that its times are ends."""
    ends = any(map(_AN_END.fullmatch, words(column.header)))
    return ends and not re.search("start|begin|from|von", column.plain)


def _minutes(text: str) -> list[int]:
    """The times of day in a text, in minutes from midnight."""
    return [60 * int(hour) + int(minute) for hour, minute in _CLOCK.findall(_OFFSET.sub("", text))]


def _joined(date: Column, time_of_day: Column) -> pd.Series:
    days = pd.Series(date.texts).str.removesuffix(" 00:00:00")
    clocks = pd.Series(time_of_day.texts)
    clocks = clocks.str.replace(_TIME_OF_DAY, lambda m: f"{m[1]}:{m[2] or '00'}", regex=True)
    return days + " " + clocks
