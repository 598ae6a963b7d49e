"""Rows and columns of a pandapower network's tables, and which of them are read."""

from typing import Any

import numpy as np
import pandas as pd

from ...common import InputError
from ..report import Report, Schema, floats, refuse

_NO_LIMIT = 1e9  # MW; what pandapower itself puts in place of a missing limit
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

_UNIT = "bus in_service p_mw scaling controllable min_p_mw max_p_mw"
_PHASES = "bus in_service p_a_mw p_b_mw p_c_mw scaling"
_RATING = "in_service max_loading_percent max_loading_percent_nminus1 df parallel"
_WINDINGS = f"""{_RATING} hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent tap_dependency_table
    id_characteristic_table tap_dependent_impedance leakage_resistance_ratio_hv
    leakage_reactance_ratio_hv"""
# What is used is read here, or by pandapower as it builds the branches.
SCHEMA = Schema(
    used={
        "bus": "in_service vn_kv name geo",
        "ext_grid": "bus in_service min_p_mw max_p_mw",
        "gen": f"{_UNIT} slack",
        "sgen": _UNIT,
        "load": _UNIT,
        "storage": _UNIT,
        "asymmetric_load": _PHASES,
        "asymmetric_sgen": _PHASES,
        "motor": "bus in_service pn_mech_mw loading_percent efficiency_percent scaling",
        "shunt": "bus in_service p_mw vn_kv step step_dependency_table id_characteristic_table",
        "ward": "bus in_service ps_mw pz_mw",
        "xward": "bus in_service ps_mw pz_mw x_ohm",
        "line": f"{_RATING} from_bus to_bus length_km x_ohm_per_km max_i_ka",
        "impedance": f"{_RATING} from_bus to_bus xft_pu xtf_pu sn_mva",
        "switch": "bus element et closed z_ohm in_ka",
        "trafo": f"{_WINDINGS} sn_mva vk_percent vkr_percent shift_degree",
        "trafo3w": f"""{_WINDINGS} mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent
            vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree
            shift_lv_degree tap_at_star_point""",
        "dcline": "from_bus to_bus in_service p_mw min_p_mw max_p_mw loss_percent loss_mw",
        "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        "pwl_cost": "element et points power_type",
    },
    harmless=r"""res_.*|_.*|.*converged|(format_)?version|std_types?    # results and labels
        | name|type|zone|geo|.*_geodata|description|group|substation|measurement|protection
        | output_writer|f_hz|(trafo_|shunt_)?characteristic(_table|_spline)?    # read by pandapower
        | tap2?_(side|neutral|pos|step_(percent|degree)|changer_type|phase_shifter)
        | tap2?_(min|max)|max_step|oltc|vkr?_(.._)?percent_characteristic   # other tap positions
        | svc|ssc|.*_mvar2?|cq0_eur|cos_phi(_n)?|.*capability.*|curve_style # reactive power
        | .*vm_.*pu|va_degree|vn_kv|const_[zi]_(._)?percent|slack_weight    # voltages
        | ext_grid\.controllable                                        # it frees only the voltage
        | (bus|line)_dc                                                 # idle without a converter
        | sn_(._)?mva|efficiency_n_percent|(min|max)_e_mwh|soc_percent  # name plates
        | r_ohm(_per_km)?|r(ft|tf)_pu|[gb][ft]_pu|c_nf_per_km|g_us_per_km   # losses and charging
        | alpha|tdpf|.*temp.*_degree.*|line\.(wind|solar)_.*|emissivity # conductor temperature
        | conductor_outer_diameter_m|r_theta_kelvin_per_mw|mc_joule_per_m_k
        | [a-z]+0_.*|r0x0_m..|x0x_m..|vector_group|xn_ohm               # zero sequence
        | s_sc_m.._mva|rx(_m..)?|k|kappa|lrc_pu|max_ik_ka|xdss_pu|rdss_ohm  # short circuits
        | current_source|generator_type|p[gt]_percent|power_station_.*""",
    refused={r"tcsc|(b2b_)?vsc(_stacked|_bipolar)?": "series compensators or converters"},
)


def names(kind: str, table: pd.DataFrame | pd.Series) -> pd.Index:
    """The names that rows have in a case, such as "line 3"."""
    return pd.Index([f"{kind} {i}" for i in table.index], dtype=object)


def live(net: Any, kind: str) -> pd.DataFrame:
    """The rows that are in service, at buses that are."""
    table = net[kind]
    if not len(table):
        return table
    on = column(table, "in_service", 1.0) > 0
    for end in {"bus", "from_bus", "to_bus"} & set(table):
        on &= table[end].map(net.bus["in_service"]).astype(bool)
    return table[on]


def column(table: pd.DataFrame, name: str, default: Any = np.nan) -> pd.Series:
    """A column as floats, with `default` where it is empty or absent. True is 1."""
    numbers = floats(table[name], name) if name in table else np.full(len(table), np.nan)
    return pd.Series(np.where(np.isnan(numbers), default, numbers), table.index)


def limit(table: pd.DataFrame, name: str) -> pd.Series:
    """A limit in MW: NaN where it is missing, and infinite where it is pandapower's stand-in."""
    values = column(table, name)
    return values.mask(values >= _NO_LIMIT, np.inf).mask(values <= -_NO_LIMIT, -np.inf)


def take_inventory(net: Any, report: Report) -> None:
    """Refuse what is broken or cannot be modelled, and report what is left out."""
    entries = {str(name): entry for name, entry in net.items()}
    for kind, used in SCHEMA.used.items():
        if not isinstance(table := net.get(kind), pd.DataFrame):
            raise InputError(f"net.{kind} is not a table")
        if len(table):
            _check_rows(net, kind, set(used.split()))
            off = table.index.difference(live(net, kind).index)
            report.note(off, f"Rows of {kind} that are out of service are left out")
    _check_switches(net)
    for kind, table in entries.items():
        if isinstance(table, pd.DataFrame) and len(table) and not SCHEMA.knows(kind):
            entries[kind] = table[table["in_service"].ne(False)] if "in_service" in table else table
    report.rule(entries.pop("controller", pd.DataFrame()).index, "Controllers are not run")
    SCHEMA.account(entries, report)


def _check_rows(net: Any, kind: str, used: set[str]) -> None:
    table = net[kind]
    refuse(names(kind, table[table.index.duplicated()]), "two rows have one index")
    for flag in used & {"in_service", "closed"}:
        refuse(names(kind, table[column(table, flag).isna()]), f"{flag} is missing at")
    for end in used.intersection(_BUS_COLUMNS, table.columns):
        refuse(names(kind, table[~table[end].isin(net.bus.index)]), "unknown bus at")


def _check_switches(net: Any) -> None:
    known = pd.Series(False, net.switch.index)
    for letter, kind in _SWITCHED.items():
        known |= (net.switch["et"] == letter) & net.switch["element"].isin(net[kind].index)
    # A closed switch on a branch that was dropped does nothing.
    matters = (net.switch["et"] == "b") == (column(net.switch, "closed") > 0)
    refuse(names("switch", net.switch[~known & matters]), "unknown element at")
