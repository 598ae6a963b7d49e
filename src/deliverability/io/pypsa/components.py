"""The components of a PyPSA network at one snapshot, as arrays, and what is not read of them."""

from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError, listed
from ..report import Report, Schema, floats, refuse

NOISE = 1e-4  # MW; how far a solver may leave a value outside its bounds

_UNIT = """active p_set p_min_pu p_max_pu marginal_cost marginal_cost_quadratic p_nom p_nom_set
    p_nom_extendable p_nom_mod committable min_down_time down_time_before maintainable"""
_BRANCH = """active bus0 bus1 x num_parallel s_max_pu s_nom s_nom_set s_nom_extendable v_ang_min
    v_ang_max"""
SCHEMA = Schema(
    used={
        "buses": "v_nom x y",
        "generators": f"{_UNIT} bus sign",
        "links": f"{_UNIT} bus0 bus1 efficiency delay",
        "loads": "active bus sign p_set",
        "shunt_impedances": "active bus sign g",
        "storage_units": "active bus sign p_set p_dispatch_set p_store_set",
        "stores": "active bus sign p_set",
        "lines": f"{_BRANCH} r length",
        "transformers": f"{_BRANCH} tap_ratio tap_position phase_shift phase_shift_min "
        "phase_shift_max",
    },
    harmless=r"""carriers|shapes|sub_networks|(line|transformer)_types
        | type|carrier|unit|location|length|weight                      # labels
        | q_set|v_mag_pu_.*|control|[rgb]|model|tap_side|v_nom          # AC power flow
        | [ps]_nom_(min|max|mod)|(capital|overnight|fom)_cost           # investment
        | discount_rate|terrain_factor
        | (start_up|shut_down|stand_by)_cost|min_up_time|up_time_before # commitment, maintenance
        | ramp_limit_(start_up|shut_down)|p_init|maintenance_.*         # and storage, each of them
        | (storage_units|stores)\..*                                    # reported as a whole
        | generators\.efficiency|links\.(bus|efficiency|delay|p)\d+     # fuel, and unused ports
        | cyclic_delay\d*""",
    refused={"processes": "these components"},
)


class Snapshot:
    """One snapshot of a network: `when` is its label, and `position` counts from 0."""

    def __init__(self, network: Any, snapshot: Any, report: Report) -> None:
        self.network = network
        self.report = report
        self.position = _position(network.snapshots, snapshot, report)
        self.when = network.snapshots[self.position]
        self._components = cache(partial(Components, self))

    def __getitem__(self, kind: str) -> "Components":
        return self._components(kind)

    @cached_property
    def has_capacities(self) -> bool:
        """Whether the network holds optimised capacities. Not every file keeps its objective."""
        built = self.network.components["generators"].static["p_nom_opt"] > 0
        return bool(self.network.is_solved or built.any())

    @cached_property
    def was_skipped(self) -> bool:
        """Whether only other snapshots were solved, which leaves zeros as this one's results."""
        dispatch = self.network.components["generators"].dynamic["p"]
        if dispatch.empty or self.when not in dispatch.index:
            return False
        return not dispatch.loc[self.when].any(axis=None)


def _position(snapshots: pd.Index, snapshot: Any, report: Report) -> int:
    if snapshot is None:
        if len(snapshots) > 1:
            report.rule(snapshots[:1], "No snapshot was chosen, so the first is taken")
        return 0
    try:
        if isinstance(snapshots, pd.DatetimeIndex) and isinstance(snapshot, str):
            snapshot = pd.Timestamp(snapshot)
        return int(snapshots.get_loc(snapshot))
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        raise InputError(f"unknown snapshot {snapshot} (known: {listed(snapshots, 4)})") from None


class Components:
    """The active components of one kind."""

    def __init__(self, snapshot: Snapshot, kind: str) -> None:
        source = snapshot.network.components[kind]
        self.snapshot = snapshot
        self.report = snapshot.report
        self.kind = kind
        self.defaults = source.defaults
        self.static = source.static
        self.all_names = self.static.index
        self.series = {name: table for name, table in source.dynamic.items() if not table.empty}
        if len(self.static) and "active" in self.defaults.index:
            flags = floats(self.static["active"], f"{kind}: active")
            refuse(self.all_names[np.isnan(flags)], f"{kind}: active is NaN at")
            active = flags > 0
            self.report.note(self.all_names[~active], f"Inactive {kind} are left out")
            self.static = self.static if active.all() else self.static[active]
        self.names = self.static.index
        for name, curves in getattr(source, "piecewise", {}).items():
            if name != "capital_cost" and not curves.empty:
                curved = self.names.intersection(curves.columns.get_level_values(0))
                curved = curved[_has_capacity(self.static.loc[curved])]
                refuse(curved, f"cannot model the piecewise {name} of these {kind}")

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> Floats:
        """A numeric attribute, from its time series where a component has one."""
        if name not in self.static:
            raise InputError(f"{self.kind}: the column {name} is missing")
        values = floats(self.static[name], f"{self.kind}: {name}")
        if name in self.series and self.varies(name):
            return self._overlay(name, values)
        return values

    def get(self, name: str, default: float) -> Floats:
        """A numeric attribute that not every version of PyPSA has."""
        return self[name] if name in self.static else np.full(len(self), default)

    def flag(self, name: str) -> Any:
        """A Boolean attribute."""
        return self.get(name, 0.0) > 0

    def text(self, name: str) -> Any:
        """An attribute that holds names, with "" for none."""
        return self.static[name].to_numpy(object, na_value="")

    def result(self, name: str) -> Floats:
        """What an optimisation found for this snapshot, or NaN."""
        unknown = np.full(len(self), np.nan)
        if name not in self.series or self.snapshot.was_skipped:
            return unknown
        return self._overlay(name, unknown)

    def varies(self, name: str) -> bool:
        """Whether PyPSA heeds a time series of this attribute."""
        return name in self.defaults.index and bool(self.defaults.at[name, "varying"])

    def buses(self, name: str) -> Any:
        """The positions of the buses that an attribute names."""
        positions = self.snapshot["buses"].names.get_indexer(self.text(name))
        self.refuse(positions < 0, f"{self.kind}: unknown node at")
        return positions

    def capacity(self, name: str) -> Floats:
        """The capacity in MW, where `name` is p_nom or s_nom.

        An extendable one is the value that was set for it, else the optimised one if the network
        was solved, else the nominal one.
        """
        extendable = self.flag(f"{name}_extendable")
        given = self.get(f"{name}_set", np.nan)
        is_set = ~np.isnan(given)
        chosen = f"{name}_opt" if self.snapshot.has_capacities else name
        self.rule(extendable & ~is_set, f"Extendable {self.kind} are fixed at {chosen}")
        self.note(extendable & is_set, f"Extendable {self.kind} are fixed at {name}_set")
        self.rule(
            ~extendable & is_set & (given != self[name]),
            f"These {self.kind} are not extendable, so they keep {name} in spite of {name}_set",
        )
        built = np.where(is_set, given, self[chosen])
        values = np.where(extendable, built, self[name])
        noise = (values < 0) & (values >= -NOISE)
        self.note(noise, f"Capacities of {self.kind} just below zero are solver noise, and are 0")
        return np.where(noise, 0.0, values)

    def note(self, where: Any, text: str) -> None:
        if where.any():
            self.report.note(self.names[where], text)

    def rule(self, where: Any, text: str) -> None:
        if where.any():
            self.report.rule(self.names[where], text)

    def refuse(self, where: Any, text: str) -> None:
        if where.any():
            refuse(self.names[where], text)

    def _overlay(self, name: str, values: Floats) -> Floats:
        table, when = self.series[name], self.snapshot.when
        title = f"{self.kind}_t.{name}"
        if when not in table.index or table.index.has_duplicates:
            raise InputError(f"{title}: not exactly one row for {when}")
        if table.columns.has_duplicates:
            refuse(table.columns[table.columns.duplicated()], f"{title}: two columns for")
        now = floats(table.loc[when], title)
        columns = table.columns.get_indexer(self.names)
        return np.where(columns >= 0, now[columns], values)


def scaled(share: Floats, capacity: Floats) -> Floats:
    """share * capacity, where no share of an unlimited capacity is 0, as is any share of none."""
    either_zero = (share == 0) | (capacity == 0)
    return np.multiply(share, capacity, out=np.zeros(len(share)), where=~either_zero)


def _has_capacity(table: pd.DataFrame) -> Any:
    """By row: whether it has a capacity or a set point. Without either, it can do nothing."""
    return (table.filter(regex="^[pse]_(nom(_opt|_set)?|set)$").abs() > NOISE).any(axis=1)


def take_inventory(snapshot: Snapshot) -> None:
    """Refuse or report whatever else the network holds that is not at PyPSA's default."""
    entries: dict[str, Any] = {}
    for source in snapshot.network.components.values():
        kind, table = source.list_name, source.static
        if kind in SCHEMA.used:
            entries |= _unread(snapshot[kind])
        elif kind == "processes" and len(table):
            entries[kind] = table[table["active"] & _has_capacity(table)]
        elif not SCHEMA.knows(kind):
            snapshot.report.rule(table.index, f"These {kind} are left out")
    SCHEMA.account(entries, snapshot.report)


def _unread(part: Components) -> dict[str, Any]:
    """The values of the columns and time series that are not read, but for defaults and results."""
    defaults = part.defaults["default"]
    results = set(defaults.index.to_numpy()[part.defaults["status"].to_numpy() == "Output"])
    unread = {}
    for name in part.static.columns.tolist() if len(part) else []:
        if name not in results and not SCHEMA.knows(title := f"{part.kind}.{name}"):
            unread[title] = _other_than(defaults.get(name, ""), part.static[name])
    for name, table in part.series.items():
        title = f"{part.kind}_t.{name}"
        if name in results or str(name).startswith("mu_"):  # the dual of a user's own constraint
            continue
        if not part.varies(name):
            text = f"{title} is no time series of PyPSA's, and is not read"
            part.report.rule(table.columns, text)
            continue
        strays = table.columns[part.all_names.get_indexer(table.columns) < 0]
        part.report.rule(strays, f"Columns of {title} name none of the {part.kind}")
        if not SCHEMA.knows(f"{part.kind}.{name}"):
            unread[title] = _other_than(defaults[name], table.filter(part.names))
    return unread


def _other_than(default: Any, values: pd.Series | pd.DataFrame) -> Any:
    cells = values.to_numpy()[pd.notna(values.to_numpy())]
    return cells[cells != default]
