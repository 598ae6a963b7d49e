"""pandapower's JSON files as plain data, and networks of earlier versions in today's format.

`pandapower.from_json` imports whatever modules a file names, so it is not used.
"""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from ...common import InputError
from .tables import column

# No other type is taken from a file, as pandas imports a library for some.
_NUMERIC = re.compile(r"(float|u?int)\d*|bool(ean)?", re.IGNORECASE)
_ADVICE = "If you trust the file, open it with pandapower.from_json"
_TOO_OLD = f"the network is too old; pandapower 2.0 and later is read. {_ADVICE} and save it again."


def network_of(document: dict[str, Any]) -> Any:
    """The tables of a file that `to_json` wrote, as a network."""
    try:
        import pandapower as pp
    except ImportError as error:
        advice = 'install the extra "pandapower", as in pip install ".[pandapower]"'
        raise ImportError(f"A pandapower file needs pandapower: {advice} ({error})") from error

    content = document.get("_object", document)
    content = json.loads(content) if isinstance(content, str) else content
    version = _entry("version", content.get("version"))
    if _is_before(version, 1, 6):
        raise InputError(_TOO_OLD)
    net = pp.create_empty_network()
    for name, stored in content.items():
        if name.startswith(("res_", "_")) or name == "std_types":
            continue
        entry = _entry(name, stored)
        if not (isinstance(entry, pd.DataFrame) and entry.empty):
            net[name] = entry
    net["version"] = str(version)
    net["format_version"] = str(_entry("format_version", content.get("format_version", version)))
    for kind in ("trafo", "trafo3w"):
        _apply_characteristics(net, kind)
    return net


def _entry(name: str, stored: Any) -> Any:
    """A table or a number. Any other object stays the dictionary that describes it."""
    if not isinstance(stored, dict):
        return stored
    if "_class" not in stored:
        return {key: _entry(f"{name}.{key}", value) for key, value in stored.items()}
    try:
        if stored["_class"] in ("DataFrame", "Series"):
            return _table(stored)
        if stored["_class"].startswith(("float", "int", "uint")):
            return float(stored["_object"])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"the file's entry {name} is damaged: {error!r}") from error
    return stored


def _table(stored: dict[str, Any]) -> pd.DataFrame:
    parts = json.loads(stored["_object"])
    if stored.get("orient") != "split":  # several levels of labels, which no element table has
        return pd.DataFrame(parts)
    table = pd.DataFrame(parts["data"], parts["index"], parts.get("columns"), dtype=object)
    dtypes = stored.get("dtype")
    for name, dtype in dtypes.items() if isinstance(dtypes, dict) else ():
        if _NUMERIC.fullmatch(dtype) and name in table:
            # A cast to bool would turn an empty cell into False.
            has_gaps = dtype == "bool" and table[name].isna().any()
            table[name] = table[name].astype(object if has_gaps else dtype)
    return table


def _is_before(version: Any, major: int, minor: int = 0) -> bool:
    """Whether a version is earlier than major.minor, or is no version at all."""
    return [int(part) for part in re.findall(r"\d+", str(version))[:2]] < [major, minor]


def upgrade(net: Any) -> None:
    """Convert a network to the installed format, in place, by pandapower's own converter."""
    import pandapower as pp

    version = net.get("version")
    if net.setdefault("format_version", version) == pp.__format_version__:
        return
    # Version 1.6 converts, but for its costs, whose signs the converter does not turn.
    early_costs = any(len(net.get(f"{k}_cost", ())) for k in ("polynomial", "piecewise_linear"))
    if _is_before(version, 1, 6) or (_is_before(version, 2) and early_costs):
        raise InputError(_TOO_OLD)

    # The converter stumbles over objects and odd shapes, and takes a phase shifter with steps in
    # percent for a changer of the ratio. None of them needs it.
    blank, shapes = pp.create_empty_network(), net.bus.get("geo")
    changers = {kind: _tap_changers(net[kind]) for kind in ("trafo", "trafo3w")}
    hidden = ("controller", "characteristic", "measurement", "group", "bus_geodata", "line_geodata")
    aside = {name: net.pop(name) for name in hidden if name in net}
    net.update({name: blank[name] for name in hidden if name in blank})
    net.bus["geo"] = net.line["geo"] = None
    try:
        pp.convert_format(net)
    except Exception as error:  # pandapower raises many kinds
        problem = f"pandapower cannot convert this network of version {version}: {error}"
        raise InputError(_TOO_OLD if _is_before(version, 2) else problem) from error
    net.update(aside)
    net.bus["geo"] = shapes
    for kind, columns in changers.items():
        net[kind] = net[kind].assign(**columns)


def _tap_changers(table: pd.DataFrame) -> dict[str, Any]:
    """The kinds of tap changer that version 2's flags mean."""
    return {
        f"{tap}_changer_type": np.where(column(table, f"{tap}_phase_shifter") > 0, "Ideal", "Ratio")
        for tap in ("tap", "tap2")
        if f"{tap}_phase_shifter" in table and f"{tap}_changer_type" not in table
    }


def _apply_characteristics(net: Any, kind: str) -> None:
    """Look up the impedances that depend on the tap position, in a file of version 2.

    The curves are objects there, which are never built, so their points are read as data.
    """
    table = net[kind]
    dependent = table[column(table, "tap_dependent_impedance") > 0]
    for pointer in dependent.filter(regex="_percent_characteristic$"):
        for row, curve in column(dependent, pointer).dropna().items():
            impedance = _value_at(net, int(curve), table.at[row, "tap_pos"], f"{kind} {row}")
            table.at[row, pointer.removesuffix("_characteristic")] = impedance
    if len(dependent):
        table["tap_dependent_impedance"] = False


def _value_at(net: Any, curve: int, position: float, owner: str) -> float:
    try:
        stored = net["characteristic"].at[curve, "object"]
        fields = stored["_object"]
        fields = json.loads(fields) if isinstance(fields, str) else fields
        points = [fields[name] for name in ("x_vals", "y_vals")]
        x, y = np.array([p["_object"] if isinstance(p, dict) else p for p in points], dtype=float)
        # Every kind of curve passes through its points, and the plain kind joins them by lines.
        plain = stored["_class"] == "Characteristic"
        if plain or (stored["_class"] == "SplineCharacteristic" and position in x):
            return float(np.interp(position, np.sort(x), y[np.argsort(x)]))
    except (LookupError, TypeError, ValueError):
        pass
    problem = f"{owner}: the file lists no impedance for tap position {position}"
    raise InputError(f"{problem}. {_ADVICE} and pass the network to from_pandapower.")
