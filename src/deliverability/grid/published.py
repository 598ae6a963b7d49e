"""Net positions as they are published: by hub, rounded, and with the cables' losses."""

import os
import re
import warnings
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..common import DataWarning, Floats, InputError, listed
from ..tables.columns import match, plain
from ..tables.labels import key, loose
from ..tables.values import blank
from .base import ROUNDING, Grid, check_balance
from .regions import known_cable, known_hub, usual_name

HALF_DIGIT = 0.05  # MW, as net positions are published to 0.1 MW
_AGREEMENT = 1.0  # MW by which two statements of one set point may differ
_NO_POSITION = ("id", "lastmodifiedon")  # fields of the service's records, beside the time
_NO_TIMES = pd.DatetimeIndex([], tz="UTC")

Period = tuple[pd.Timestamp, pd.Timestamp]  # the start and the end of a time step


def read_point(
    net_positions: Any, set_points: Any, grid: Grid, lossy: list[Any], period: Period | None
) -> Floats:
    """Published positions as a point of `rows.Margins`. What is not named is zero.

    lossy: the sending hubs of the links with losses. period: the domain's, if it is known.
    A link's set point is what the hub at its receiving end has.
    """
    nodes, links = grid.nodes, grid.links
    has_hubs = {"from_hub", "to_hub"} <= set(links)
    pairs = [*zip(links.index, links.from_hub, links.to_hub, strict=True)] if has_hubs else []
    virtual = [hub for _, *hubs in pairs for hub in hubs if not pd.isna(hub)]
    entries = _one_step(net_positions, period)
    given = _by_hub(entries, [*nodes, *virtual])
    if entries and not given:
        names = listed(name for name, _ in entries)
        raise InputError(f"net positions: no hub of the domain has a value among {names}")
    stated = {} if set_points is None else dict(_one_step(set_points, period))
    _warn_of_idle_links(pairs, nodes, [*dict(entries), *stated])
    by_link, lost = {}, dict.fromkeys(lossy, 0.0)
    at_senders = np.zeros(grid.arrays.state_size)
    for i, (name, from_hub, to_hub) in enumerate(pairs):
        ends = ((from_hub, -1), (to_hub, 1))
        values = [sign * _number(hub, given.pop(hub)) for hub, sign in ends if hub in given]
        if not values:
            continue
        cable = known_cable(from_hub, to_hub)
        share = cable.losses if cable and from_hub in lossy else 0.0
        gap = values[0] - values[-1]
        agree = -_AGREEMENT <= gap <= _AGREEMENT + share * max(map(abs, values))
        by_link[name] = values[-1]
        if share:  # to its area, what a cable loses is a load at the sending end
            lost[from_hub] = gap
            at_senders[grid.arrays.links.tail[i]] += gap
        for same in [other for other in stated if loose(other) == loose(name)]:
            point = _number(name, stated.pop(same))
            agree &= min(abs(point - value) for value in values) <= _AGREEMENT
            by_link[name] = by_link[name] if share and gap else point
            values.append(point)
        if not agree:
            allowance = f", by more than its losses of {share:.1%}" if share else ""
            raise InputError(f"net positions: the hubs of {name} disagree{allowance}: {values}")
    state = grid.labels.state(given, stated | by_link)
    tolerance = max(ROUNDING, HALF_DIGIT * (len(nodes) + 2 * len(links)))
    check_balance(grid, state - at_senders, "net positions", tolerance)
    return np.concatenate([state, -np.array(list(lost.values()))])


def _warn_of_idle_links(pairs: list[Any], nodes: pd.Index, names: list[Any]) -> None:
    """Positions of every zone are an auction's result, in which a cable is seldom idle."""
    named = {_spelling(_without_prefix(name)) for name in names} if pairs else set()
    zones = [node for node in nodes if getattr(known_hub(node), "kind", None) == "zone"] or nodes
    if all(_spelling(zone) in named for zone in zones):
        idle = [pair for pair in pairs if not named & set(map(_spelling, pair))]
        if idle := [f"{name} ({a}, {b})" for name, a, b in idle if not pd.isna(a)]:
            text = f"The net positions lack the virtual hubs of {listed(idle)}, so it is idle."
            warnings.warn(f"{text} Give them, as zero if that is so.", DataWarning, stacklevel=5)


def is_reply(content: Any) -> bool:
    """Whether something is a reply of the operators' service, which has its rows under "data"."""
    is_wrapped = isinstance(content, Mapping) and "columns" not in content
    return is_wrapped and isinstance(content.get("data", 0), list | None)


def _one_step(source: Any, period: Period | None) -> list[tuple[Any, Any]]:
    """(name, value) pairs, from a Series, a dict, or the domain's step of a frame or reply."""
    if source is None:
        return []
    if isinstance(source, str | os.PathLike):
        raise InputError(f"net positions: expected MW by hub. Read {str(source)!r} with pandas.")
    if is_reply(source):
        if source.get("rejected") or not source["data"]:
            reason = source.get("messages") or "it has no rows"
            raise InputError(f"net positions: the service's reply holds none ({reason})")
        source = source["data"]
    if isinstance(source, list) and source and all(isinstance(row, Mapping) for row in source):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        is_column = source.shape[1] == 1 and source.index.dtype.kind == "O"
        source = source.iloc[:, 0] if is_column else _own_row(source, period)
    entries = list((source if isinstance(source, Mapping) else pd.Series(source)).items())
    times = _times([("time", [getattr(source, "name", None)]), *((n, [v]) for n, v in entries)])
    if period and len(times) and not period[0] <= times[0] < period[1]:
        text = f"The net positions are those of {times[0]}, but the domain is that of {period[0]}."
        warnings.warn(text, DataWarning, stacklevel=5)
    return entries


def _own_row(frame: pd.DataFrame, period: Period | None) -> pd.Series:
    """A frame's only row, or its only one within the domain's time step."""
    if len(frame) == 1:
        return frame.iloc[0]
    times = _times([(frame.index.name or "time", frame.index), *frame.items()])
    own = np.flatnonzero((period[0] <= times) & (times < period[1])).tolist() if period else []
    if len(own) != 1:
        within = f", {len(own)} of them in the domain's" if period and len(times) else ""
        advice = "Choose one row, as with table.loc[time]."
        raise InputError(f"net positions: they hold {len(frame)} time steps{within}. {advice}")
    return frame.iloc[own[0]]


def _times(columns: list[tuple[Any, Any]]) -> pd.DatetimeIndex:
    """The first column of times whose offset or header leaves no doubt, in UTC; or no times."""
    for name, values in columns:
        first = next(iter(values), None)
        is_iso = isinstance(first, str) and re.match(r"\d{4}-\d\d-\d\d[T ]\d", first)
        if (is_iso or isinstance(first, date)) and match([name], ["time"]):
            time = pd.to_datetime(first, errors="coerce")
            if time is not pd.NaT and (time.tz or plain(name).endswith("utc")):
                return pd.to_datetime(list(values), utc=True, format="ISO8601", errors="coerce")
    return _NO_TIMES


def _by_hub(pairs: list[tuple[Any, Any]], hubs: list[Any]) -> dict[Any, Any]:
    """The values under the domain's names. Unknown names stay, to be refused by the caller."""
    exact = {key(hub): hub for hub in hubs}
    similar: dict[str, Any] = {}  # None for a spelling that two hubs share
    for hub in hubs if any(key(name) not in exact for name, _ in pairs) else ():
        similar[_spelling(hub)] = None if _spelling(hub) in similar else hub
    given: dict[Any, Any] = {}
    for name, value in pairs:
        hub = exact.get(key(name))
        if hub is None:
            hub = similar.get(_spelling(name), similar.get(_spelling(_without_prefix(name))))
        if _says_nothing(name, value, hub):
            continue
        if isinstance(value, bool | np.bool_):
            raise InputError(f"net positions: the value at {name} is not a number")
        hub = name if hub is None else hub
        if hub in given:
            raise InputError(f"net positions: duplicate node {key(hub)!r}")
        given[hub] = value
    return given


def _spelling(name: Any) -> str:
    return loose(usual_name(name))


def _without_prefix(name: Any) -> str:
    return re.sub(r"(?i)^(hub|np|net.?position)[\W_]+", "", key(name))


def _says_nothing(name: Any, value: Any, hub: Any) -> bool:
    """Whether an entry is no position, or that of a hub which exchanges nothing."""
    known = known_hub(_without_prefix(name))
    if hub is not None:  # a zone must have a number; a cable out of service may have none
        return blank(value) and known is not None and known.kind != "zone"
    is_time = isinstance(value, date) or match([name], ["time"])
    if blank(value) or is_time or plain(name) in _NO_POSITION:
        return True
    return known is not None and value == 0


def _number(name: Any, value: Any) -> float:
    number = float(pd.to_numeric(np.array([value], dtype=object), errors="coerce")[0])
    if not np.isfinite(number):
        raise InputError(f"net positions: the value at {name} is NaN, infinite or not a number")
    return number
