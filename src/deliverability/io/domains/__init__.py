"""Published flow-based domains: any table of PTDF columns with a RAM.

`sources` turns a download into sheets of cells. `table` finds what each column means, with `steps`
and `clock` for the step that each row is in. `hubs` sorts the PTDF columns into nodes and links,
and `assemble` makes one step's `Domain`.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from ...common import DataWarning, InputError, Ints, listed
from ...grid.domain import Domain
from ...tables.kinds import Source
from ...tables.labels import loose
from ...tables.values import times
from ..report import Report
from .assemble import Assembler
from .clock import Clock, shown_lengths
from .hubs import Links
from .sources import open_sheets
from .table import Table


def read_domain(source: Source, time: Any = None, **options: Any) -> Domain:
    """One time step of a published domain, from a file, a DataFrame or the service's reply.

    `time` is any time within the step, or its key. With several steps and none chosen, the error
    lists them. Negative margins are kept, and named in a warning. The options are those of
    `read_domains`.

    >>> table = pd.DataFrame({"name": ["tie"], "ram": 300, "ptdf_FR": 0.2, "ptdf_DE": -0.1})
    >>> domain = dv.read_domain(table)
    >>> domain.after({"FR": 500, "DE": -500}).ram.to_dict()
    {'tie': 150.0}
    """
    domains = read_domains(source, **options)
    if time is None and len(domains) > 1:
        problem = f"{domains.title} holds {len(domains)} time steps{domains.told_apart}"
        raise InputError(f"{problem}; choose one with time=: {listed(map(_shown, domains), 100)}")
    try:
        return domains[next(iter(domains)) if time is None else time]
    except KeyError as error:
        raise InputError(error.args[0]) from None


def read_domains(
    source: Source,
    *,
    presolved: bool = True,
    hubs: Sequence[str] | None = None,
    links: Links | None = None,
    areas: Mapping[str, Any] | None = None,
    step: str | Sequence[str] | None = None,
    resolution: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
) -> "Domains":
    """All steps of a published domain, as a mapping from UTC time, or from key, to `Domain`.

    source: a CSV, xlsx or JSON file, plain, gzipped or in a ZIP; a DataFrame; the service's
        reply, or a list of its pages.
    presolved: set aside the rows that the file flags as redundant, if it has the flag.
    hubs: the PTDF columns, if they have no `ptdf_` prefix and cannot be told from other numbers.
    links: {name: (from hub, from zone, to hub, to zone)} for cables that the package does not know.
    areas: {node: synchronous area} for zones that it does not know.
    step: the columns, beside the time, that tell domains apart, if their headers do not say so.
    resolution: the length of a step, such as "15min", if the file does not show it.
    sheet: a workbook's sheet, or one file of a ZIP.
    The other keywords settle an ambiguous file, as in `read_table`.

    >>> table = pd.DataFrame({"date": "2030-07-01", "hour": [1, 2], "ram": [300, 400], "A": 0.5})
    >>> domains = dv.read_domains(table, timezone="Europe/Brussels")
    >>> [f"{time:%d %B %H:%M}" for time in domains]
    ['30 June 22:00', '30 June 23:00']
    >>> domains["2030-07-01 01:45"].ram.tolist()
    [400.0]
    """
    report = Report()
    clock = Clock(dayfirst, timezone, None if resolution is None else _resolution(resolution))
    sheets = open_sheets(source, encoding, sheet, report)
    tables = [Table(cells, clock, presolved, hubs, step, decimal) for cells in sheets]
    assemblers = [Assembler(table, links or {}, areas, hubs is not None) for table in tables]
    title = Path(source).name if isinstance(source, str | os.PathLike) else "domain"
    return Domains(title, assemblers, clock, report.notes)


def _resolution(resolution: Any) -> pd.Timedelta:
    with suppress(ValueError, TypeError):
        if pd.Timedelta(resolution) >= pd.Timedelta(minutes=1):
            return pd.Timedelta(resolution)
    raise InputError(f"resolution must be a length such as '15min' or '1h', not {resolution!r}")


def _shown(step: Any) -> str:
    if isinstance(step, tuple):
        return f"({', '.join(map(_shown, step))})"
    return step.isoformat() if isinstance(step, pd.Timestamp) else str(step)


def _content(assembler: Assembler, rows: Ints) -> tuple[list[str], bytes]:
    """What a step says, to compare it with another file's."""
    table = assembler.table
    return table.hubs, (np.column_stack([table.ram[rows], table.ptdf[rows]]) + 0.0).tobytes()


class Domains(Mapping[Any, Domain]):
    """The steps of a source. Each `Domain` is built when it is asked for.

    >>> table = pd.DataFrame({"FB_ID": ["winter", "summer"], "ram": [100, 400], "ptdf_A": 0.5})
    >>> dv.read_domains(table)
    Domains(2 time steps: winter, summer)
    """

    def __init__(self, title: str, parts: list[Assembler], clock: Clock, notes: list[str]) -> None:
        self.title, self._clock, self._notes = title, clock, notes
        keys = dict.fromkeys(key for part in parts for key in part.table.keys)
        self.told_apart = f", by {listed(keys)}" if keys else ""
        self._steps: dict[Any, tuple[Assembler, Ints]] = {}
        for part in parts:
            for label, rows in part.table.steps.items():
                if label is None and len(parts) > 1:
                    label = str(PurePosixPath(part.table.title).with_suffix(""))
                first = self._steps.setdefault(label, (part, rows))
                if first[0] is not part and _content(*first) != _content(part, rows):
                    files = f"{first[0].table.title} and {part.table.title}"
                    problem = f"{files} hold different domains for {_shown(label)}"
                    raise InputError(f"{title}: {problem}. Choose one file with sheet=.")
        self._are_times = all(isinstance(label, pd.Timestamp) for label in self._steps)
        if self._are_times:
            self._steps = dict(sorted(self._steps.items()))
            self._starts = pd.DatetimeIndex(list(self._steps))
            self._shown_lengths = shown_lengths(self._starts, self._starts)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        return f"Domains({len(self)} time steps: {listed(self, 3)})"

    def __contains__(self, time: Any) -> bool:
        with suppress(InputError):
            return len(self._find(time)) == 1
        return False

    def __getitem__(self, time: Any) -> Domain:
        found = self._find(time)
        if len(found) != 1:
            steps = listed(self, 100) + self.told_apart
            raise KeyError(f"{self.title}: no time step {time}; it has {steps}")
        part, rows = self._steps[found[0]]
        period = (found[0], self._end(found[0])) if self._are_times else None
        return part.domain(rows, self._notes, period)

    def _find(self, wanted: Any) -> list[Any]:
        """The labels of the steps that a time lies in, or that a key names."""
        wanted = tuple(wanted) if isinstance(wanted, list) else wanted
        if pd.api.types.is_hashable(wanted) and wanted in self._steps:
            return [wanted]
        if not self._are_times:
            return [label for label in self if wanted is None or self._matches(label, wanted)]
        return [] if wanted is None else self._covering(self._in_utc(wanted))

    def _matches(self, label: Any, wanted: Any) -> bool:
        if isinstance(label, tuple):
            fits = isinstance(wanted, tuple) and len(wanted) == len(label)
            return fits and all(map(self._matches, label, wanted))
        if isinstance(label, pd.Timestamp):
            return label == self._in_utc(wanted)
        return label is not None and loose(label) == loose(wanted)

    def _in_utc(self, time: Any) -> pd.Timestamp:
        clock = self._clock
        stamp = times(pd.Series([time]), lambda _: "time", clock.dayfirst, clock.timezone).iloc[0]
        return stamp.tz_localize("UTC") if stamp.tz is None else stamp

    def _covering(self, time: pd.Timestamp) -> list[pd.Timestamp]:
        """The step that holds at a time, if there is one. No step stretches over a gap."""
        start = self._starts.asof(time)
        if pd.isna(start) or time >= self._end(start):
            return []
        is_assumed = len(self) == 1 and not self._steps[start][0].table.length
        if is_assumed and start.minute == 0 and time != start:
            text = f"{self.title}: its one step is taken to last an hour. Pass resolution=."
            warnings.warn(text, DataWarning, stacklevel=4)
        return [start]

    def _end(self, start: pd.Timestamp) -> pd.Timestamp:
        return start + (self._steps[start][0].table.length or self._shown_lengths[start])
