"""Whatever a pandapower network holds is used, harmless, reported or refused."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from test_pandapower_units import pp, supplied

import deliverability as dv

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
CABLE = "149-AL1/24-ST1A 110.0"


def test_a_clean_network_is_quiet_and_has_no_unread_column():
    net = supplied(s_sc_max_mva=1000, rx_max=0.1, min_q_mvar=-5, max_q_mvar=5)
    mv, lv, spare = pp.create_bus(net, 20), pp.create_bus(net, 10), pp.create_bus(net, 110)
    pp.create_transformer(net, 1, mv, "25 MVA 110/20 kV", xn_ohm=1)
    net.trafo["shift_degree"] = 0.0  # it closes a loop with windings that do not shift
    pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_line(net, 0, 1, 5, CABLE, temperature_degree_celsius=60, alpha=0.004)
    pp.create_impedance(net, 0, 1, 0.01, 0.2, 50, rft0_pu=0.1, xft0_pu=0.1)
    pp.create_switch(net, 0, 0, "l")
    pp.create_motor(net, mv, 1, 0.9, lrc_pu=5)
    pp.create_sgen(net, lv, 1, k=1.2)
    pp.create_gen(net, lv, 1, controllable=False, xdss_pu=0.2, min_vm_pu=0.9)
    pp.create_storage(net, lv, 1, 5, soc_percent=50)
    pp.create_shunt(net, mv, 1)
    pp.create_ward(net, 1, 1, 0, 2, 0)
    pp.create_xward(net, 1, 1, 0, 2, 0, 1, 4, 1)
    pp.rundcpp(net, numba=False)
    pp.create_svc(net, 1, 1, -10, 1.0, 140)
    pp.create_ssc(net, 1, 0, 5, 1.0)
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 1)
    case = dv.from_pandapower(net)
    assert "not read" not in repr(case) and spare not in case.grid.nodes
    assert dv.clear(case).dispatch.item() == approx(net.res_ext_grid["p_mw"].item())


@pytest.mark.parametrize(
    "kind, name",
    [
        ("line", "max_loading"),
        ("line", "max_loading_precent"),
        ("line", "max_p_mw"),
        ("load", "p_kw"),
        ("load", "Betrieb"),
        ("load", "Scaling"),
        ("ext_grid", "max_p"),
        ("ext_grid", "cost"),
        ("ext_grid", "scaling"),
    ],
)
def test_a_column_outside_the_schema_warns(kind, name):
    net = supplied()
    net[kind][name] = 5.0
    with pytest.warns(dv.DataWarning, match=rf"{kind}\.{name}"):
        dv.from_pandapower(net)


def test_descriptions_are_notes():
    net = supplied()
    net.line["owner"] = "north"
    net["author"] = "a planner"
    notes = " ".join(dv.from_pandapower(net).notes)
    assert all(name in notes for name in ("line.owner", "author"))
    pp.set_user_pf_options(net, trafo_model="pi")
    with pytest.warns(dv.DataWarning, match="user_pf_options"):
        dv.from_pandapower(net)


@pytest.mark.parametrize("from_file", [False, True])
def test_unknown_tables_and_profiles_warn(from_file, tmp_path):
    net = supplied()
    net["heat_pump"] = pd.DataFrame({"bus": [1], "p_mw": [5.0]})
    net["profiles"] = {"load": pd.DataFrame({"town": [1.0, 0.5]})}
    net["nothing"] = pd.DataFrame()
    pp.create_load_dc(net, pp.create_bus_dc(net, 150), 3)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.warns(dv.DataWarning, match=r"\(3\): load_dc, heat_pump, profiles"):
        dv.read_case(tmp_path / "net.json") if from_file else dv.from_pandapower(net)


def test_ratings_and_reactances_that_are_left_out_warn():
    net = supplied()
    pp.create_switch(net, 1, pp.create_bus(net, 110), "b", in_ka=0.1)
    with pytest.warns(dv.DataWarning, match="in_ka.*switch 0"):
        dv.from_pandapower(net)
    net.switch["z_ohm"] = 0.1
    assert dv.from_pandapower(net).grid.branches["rating"]["switch 0"] == approx(11 * 3**0.5)
    pp.create_impedance(net, 0, 1, 0, 0.2, 50, xtf_pu=0.4)
    with pytest.warns(dv.DataWarning, match="differ by direction.*impedance 0"):
        dv.from_pandapower(net)


def test_a_dark_bus_warns_if_anything_is_on_it():
    net = supplied()
    pp.create_ward(net, pp.create_bus(net, 110), 1, 0, 2, 0)
    with pytest.warns(dv.DataWarning, match="no source feeds.*wards"):
        dv.from_pandapower(net)


def test_a_line_with_no_circuit_is_absent():
    net = supplied()
    pp.create_line(net, 0, 1, 5, CABLE, parallel=0)
    assert dv.clear(dv.from_pandapower(net)).flows["flow"].to_dict() == approx({"line 0": 20})


@pytest.mark.parametrize(
    "kind, name, value, message",
    [
        ("load", "bus", 9, "unknown bus at: load 0"),
        ("load", "p_mw", np.nan, "p_mw is NaN: load 0"),
        ("load", "p_mw", "much", "p_mw is no number: load 0"),
        ("load", "scaling", np.nan, "scaling is NaN: load 0"),
        ("load", "in_service", None, "in_service is missing at: load 0"),
        ("line", "max_i_ka", -1.0, "negative at: line 0"),
        ("line", "x_ohm_per_km", np.nan, "line 0"),
        ("poly_cost", "element", None, "name no element"),
    ],
)
def test_broken_cells_are_refused_by_name(kind, name, value, message):
    net = supplied()
    net[kind][name] = value
    with pytest.raises(dv.InputError, match=message):
        dv.from_pandapower(net)


def test_broken_tables_are_refused_by_name():
    net = supplied()
    net.load = pd.concat([net.load] * 2)
    with pytest.raises(dv.InputError, match="one index: load 0"):
        dv.from_pandapower(net)
    net.load = net.load[:1].drop(columns="bus")
    with pytest.raises(dv.InputError, match="lacks the column 'bus'"):
        dv.from_pandapower(net)
