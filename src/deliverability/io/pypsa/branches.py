"""Lines and transformers, with the impedances of `calculate_dependent_values`."""

from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats
from ...grid.angles import BASE_MVA
from ...grid.arrays import components
from ..report import Report, joined
from .components import NOISE, Components, Snapshot, scaled

_NO_CIRCUIT = 1e-6  # num_parallel is often worked out from a solved capacity, and has its noise
# Reactance (per unit on 1 MVA; infinite if absent), capacity (MW) and phase shift (degrees).
Electrical = tuple[Floats, Floats, Floats]


def read_branches(snapshot: Snapshot) -> pd.DataFrame:
    """The branch table of a network. If a line and a transformer share a name, all get a prefix."""
    tables = {}
    for prefix, kind, read in (("Line", "lines", _line), ("Transformer", "transformers", _trafo)):
        with np.errstate(divide="ignore", invalid="ignore"):
            tables[prefix] = _table(snapshot[kind], read(snapshot[kind]))
    if len(shared := _shared(*tables.values())):
        text = "Lines and transformers share names, so all get the prefix 'Line' or 'Transformer'"
        snapshot.report.note(shared, text)
        tables = {key: table.add_prefix(f"{key} ", axis=0) for key, table in tables.items()}
    return joined(*tables.values())


def named_apart(links: pd.DataFrame, branches: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The links under names that no branch has, since results list both together."""
    while len(shared := _shared(links, branches)):
        report.note(shared, "Links share names with branches, so all links get the prefix 'Link'")
        links = links.add_prefix("Link ", axis=0)
    return links


def _shared(first: pd.DataFrame, second: pd.DataFrame) -> list[str]:
    taken = {str(name).strip() for name in second.index.tolist()}
    return [name for name in first.index.tolist() if str(name).strip() in taken]


def _table(part: Components, electrical: Electrical) -> pd.DataFrame:
    x, capacity, shift = electrical
    share = part["s_max_pu"]
    rating = scaled(np.where((share < 0) & (share > -1e-9), 0.0, share), capacity)

    absent = np.isinf(x)
    text = f"These {part.kind} have no circuit or an infinite reactance, and are left out"
    part.note(absent & ~(rating > NOISE), text)
    part.rule(absent & (rating > NOISE), f"{text} in spite of their capacity")
    blocking = ~absent & (rating == 0)
    text = f"As in optimize, {part.kind} without capacity hold their ends at one angle"
    no_circuit = _has_no_circuit(part)
    part.note(blocking & ~no_circuit, text)
    text = f"These {part.kind} have no type, so num_parallel = 0 does not take them out"
    part.rule(~absent & no_circuit, f"{text}; set active to False for that")

    widest = np.degrees(scaled(abs(x), rating)) + abs(shift)
    allowed = np.fmin(-part["v_ang_min"], part["v_ang_max"])
    text = f"Angle limits of {part.kind} are not enforced"
    part.rule(~absent & (allowed < widest), text)
    part.note(~absent & np.isfinite(allowed) & (allowed >= widest), f"{text}, and cannot bind")

    columns = {
        "from": part.text("bus0"),
        "to": part.text("bus1"),
        "x": x * BASE_MVA,
        "rating": rating,
        "shift": shift,
    }
    if ((circuits := part["num_parallel"]) > 1).any():
        columns["circuits"] = np.fmax(circuits, 1.0)
    return pd.DataFrame(columns, part.names)[~absent]


def _has_no_circuit(part: Components) -> Any:
    circuits = part["num_parallel"]
    part.refuse(circuits < -_NO_CIRCUIT, f"{part.kind}: num_parallel is negative at")
    return circuits <= _NO_CIRCUIT


def _standard_type(part: Components, catalogue: str, *columns: str) -> dict[str, Floats]:
    """Columns of each component's standard type, NaN where it has none."""
    types = part.snapshot.network.components[catalogue].static
    rows = types.index.get_indexer(part.text("type"))
    part.refuse((rows < 0) & (part.text("type") != ""), f"{part.kind}: unknown type at")
    return {name: np.r_[types[name].to_numpy(float), np.nan][rows] for name in columns}


def _line(lines: Components) -> Electrical:
    buses = lines.snapshot["buses"]
    start, end = lines.buses("bus0"), lines.buses("bus1")
    volts = buses["v_nom"][start]
    lines.refuse(~(volts > 0), "lines: v_nom is not positive at the first bus of")

    typed = lines.text("type") != ""
    standard = _standard_type(lines, "line_types", "x_per_length", "r_per_length")
    length = lines["length"] / lines["num_parallel"]
    x = np.where(typed, standard["x_per_length"] * length, lines["x"])
    r = np.where(typed, standard["r_per_length"] * length, lines["r"])
    carrier = buses.text("carrier")
    ohms = np.where(carrier[start] == "DC", r, x)
    ohms[typed & _has_no_circuit(lines)] = np.inf

    plain = ((carrier == "AC") | (carrier == "DC"))[start] & (carrier[start] == carrier[end])
    # A grid without loops has one line less than buses in each of its parts.
    if not plain.all() and len(lines) > len(buses) - components(len(buses), start, end).max() - 1:
        text = "These lines do not join two AC or two DC buses, so optimize may share flows by r"
        lines.rule(~plain, f"{text} where lpf and this case share them by x")
    return ohms / volts**2, lines.capacity("s_nom"), np.zeros(len(lines))


def _trafo(trafos: Components) -> Electrical:
    typed = trafos.text("type") != ""
    columns = ("vsc", "vscr", "s_nom", "tap_neutral", "tap_step", "phase_shift")
    standard = _standard_type(trafos, "transformer_types", *columns)
    circuits = trafos["num_parallel"]

    own_x = np.sqrt(standard["vsc"] ** 2 - standard["vscr"] ** 2) / 100 / circuits
    steps = trafos["tap_position"] - standard["tap_neutral"]
    tap = np.where(typed, 1 + steps * standard["tap_step"] / 100, trafos["tap_ratio"])
    base = np.where(typed, standard["s_nom"], trafos["s_nom"])  # MVA, on which x is per unit
    x = np.where(typed, own_x, trafos["x"]) * tap / base
    unbuilt = typed & _has_no_circuit(trafos)
    x[unbuilt | (abs(base) <= NOISE)] = np.inf
    text = "As in PyPSA, the tap_position of transformers without a type has no effect"
    trafos.note(~typed & (trafos["tap_position"] != 0), text)

    by_type = typed & ~trafos.flag("s_nom_extendable")
    capacity = np.where(by_type, standard["s_nom"], trafos.capacity("s_nom"))
    capacity[by_type & unbuilt] = 0.0
    text = "As in PyPSA, transformers with a type have its s_nom, however many are in parallel"
    trafos.note(by_type & (circuits > 1), text)

    shift = np.where(typed, standard["phase_shift"], trafos["phase_shift"])
    if "phase_shift_max" not in trafos.defaults.index:  # it came with shifts in optimize
        text = "Phase shifts count as in lpf, whereas this PyPSA's optimize leaves them out"
        trafos.note(shift != 0, text)
    return x, capacity, _held_shift(trafos, shift)


def _held_shift(trafos: Components, nominal: Floats) -> Floats:
    """The market does not move phase shifters, so they stay where they were set or solved."""
    movable = trafos.get("phase_shift_max", 0.0) > trafos.get("phase_shift_min", 0.0)
    solved = trafos.result("phase_shift_opt")
    known = movable & ~np.isnan(solved)
    trafos.rule(known, "Phase shifters are held at phase_shift_opt")
    trafos.rule(movable & ~known, "Phase shifters are held at phase_shift")
    return np.where(known, solved, nominal)
