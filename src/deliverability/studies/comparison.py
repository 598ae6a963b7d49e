"""The methods side by side on one case."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..clearing import clear
from ..clearing.methods import method_named
from ..clearing.rules import RuleFunctions
from ..common import InputError
from ..market import Case, Schedule
from ..verification.verdict import verify

Entry = str | Schedule


def compare(
    case: Case,
    methods: Sequence[Entry] | Mapping[str, Entry] = ("boxes", "affine", "exact", "unconstrained"),
    *,
    time_limit: float | None = 60.0,
    rules: RuleFunctions | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Clear and verify a case by several methods; `plots.comparison` draws the table.

    Beside the names of methods, `methods` may hold schedules that were made elsewhere. They are
    valued and verified on this case, and are not checked against `rules`. A dict names the rows.

    Columns: `status`, `welfare`, `reserve` (MW bought), `gap`, `deliverable`, `overload` (MW,
    the worst found) and `seconds` (of clearing). `gap` is the most welfare that any deliverable
    schedule could add, by the best bound that these runs prove. It is NaN for a schedule that is
    not proven deliverable, or that may break the rules. `time_limit` applies to each clearing and
    each verification.

    >>> case = dv.example("triangle")
    >>> mine = dv.Schedule(case, {}, {"unit C": 40}, {"A": 20, "B": 20})
    >>> dv.compare(case, {"ours": "exact", "mine": mine})[["welfare", "gap"]].round()
            welfare   gap
    method
    ours       60.0   0.0
    mine       40.0  20.0
    """
    entries = _named(methods)
    if not entries:
        raise InputError("compare: give at least one method or schedule")
    for entry in entries.values():
        if isinstance(entry, str):
            method_named(entry).check(case.arrays)
        elif not isinstance(entry, Schedule):
            raise InputError(f"compare takes methods and schedules, not {type(entry).__name__}")
    rows, bound = {}, np.nan
    for name, entry in entries.items():
        if isinstance(entry, Schedule):
            # A result's own welfare may be from before an edit, or count its rules' variables.
            schedule = Schedule(case, entry.dispatch, entry.reserve, entry.accepted, entry.links)
            status, seconds = "given", np.nan
        else:
            result = clear(case, entry, time_limit=time_limit, rules=rules, progress=progress)
            schedule, status, seconds = result, result.status, result.stats["seconds"]
            if method_named(entry).bounds_all:
                bound = np.fmin(bound, result.welfare_bound)
        # A result of the same case keeps its box, a quick proof.
        tested = entry if isinstance(entry, Schedule) and entry.case is case else schedule
        verdict = verify(tested, time_limit=time_limit)
        rows[name] = {
            "status": status,
            "welfare": schedule.welfare,
            "reserve": schedule.accepted.to_numpy().sum(),
            "deliverable": verdict.deliverable,
            "overload": verdict.overload,
            "seconds": seconds,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    gap = (bound - table["welfare"]).clip(lower=0)
    if rules is not None:  # the bound holds only for schedules that obey them
        gap = gap.where(table["status"] != "given")
    table.insert(3, "gap", gap.where(table["deliverable"].eq(True)))
    return table


def _named(methods: Any) -> dict[str, Entry]:
    if isinstance(methods, Mapping):
        return dict(methods)
    entries: dict[str, Entry] = {}
    schedules = 0
    for entry in [methods] if isinstance(methods, str | Schedule) else methods:
        if isinstance(entry, Schedule):
            schedules += 1
            entries["schedule" if schedules == 1 else f"schedule {schedules}"] = entry
        else:
            entries[str(entry)] = entry
    return entries
