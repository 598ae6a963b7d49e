import copy
import json
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import deliverability as dv

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings(
    "ignore::deliverability.DataWarning", "ignore::DeprecationWarning"
)
RESULTS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw", "switch": "p_from_mw"}


def assert_flows_agree(net):
    before = copy.deepcopy(net)
    case = dv.from_pandapower(net)
    assert all(v.equals(before[k]) for k, v in net.items() if isinstance(v, pd.DataFrame))
    pp.rundcpp(net, numba=False)
    dispatch = {}
    for name in case.generators.index:
        kind, i = name.split()
        dispatch[name] = net[f"res_{kind}"].p_mw[int(i)] * (-1 if kind == "load" else 1)
    made = pd.Series(dispatch).groupby(case.generators["node"], sort=False).sum()
    position = made.reindex(case.grid.nodes, fill_value=0) - case.load
    links = {name: net.dcline.p_mw[int(name.split()[1])] for name in case.grid.links.index}
    flows = case.grid.flows(position, links)["flow"]
    for kind, column in RESULTS.items():
        for i, expected in net[f"res_{kind}"].get(column, pd.Series()).dropna().items():
            assert flows.get(f"{kind} {i}", 0) == approx(expected, abs=1e-6), (kind, i)
    for i in net.trafo3w.index[net.trafo3w.in_service]:
        own = [
            sign * flows[f"trafo3w {i} {side}"]
            for side, sign in (("hv", 1), ("mv", -1), ("lv", -1))
        ]
        assert own == approx(
            net.res_trafo3w.loc[i, ["p_hv_mw", "p_mv_mw", "p_lv_mw"]].tolist(), abs=1e-6
        )
    return case


@pytest.mark.parametrize("name", ["example_multivoltage", "mv_oberrhein", "case89pegase"])
def test_real_networks_and_their_json(name, tmp_path):
    net = getattr(networks, name)()
    pp.to_json(net, str(tmp_path / "net.json"))
    case = assert_flows_agree(net)
    read = dv.read_case(tmp_path / "net.json")
    assert read.grid.branches["x"].tolist() == approx(case.grid.branches["x"].tolist())
    assert dv.clear(read).welfare == approx(dv.clear(case).welfare)
    reserve = case.with_reserve_demand(dv.standard_demand(case, 3))
    assert dv.verify(dv.clear(reserve)).deliverable
    dv.save(case, tmp_path / "case")
    assert dv.load(tmp_path / "case") == case


def meshed():
    net = pp.create_empty_network(sn_mva=7)
    for i in (3, 10, 11, 25, 40):
        pp.create_bus(net, 110, index=i)
    for a, b in [(3, 10), (10, 11), (11, 3), (11, 25), (25, 40), (40, 3)]:
        pp.create_line(net, a, b, 5 + a / 3, "149-AL1/24-ST1A 110.0", max_loading_percent=80)
    pp.create_ext_grid(net, 3, min_p_mw=-200, max_p_mw=200)
    pp.create_gen(net, 25, 12, min_p_mw=0, max_p_mw=90, controllable=True)
    pp.create_loads(net, [10, 11, 40], [30, 45, 20])
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 0, "gen", 35, cp0_eur=11)
    return net


def phase_shifter(net):
    pp.create_transformer_from_parameters(
        net, 10, 25, 100, 110, 110, 0.3, 12, 20, 0.1, shift_degree=4, tap_side="hv", tap_pos=2,
        tap_neutral=0, tap_step_percent=1.5, tap_changer_type="Ratio", parallel=2, df=0.9,
    )  # fmt: skip


def switches(net):
    fused, behind = pp.create_buses(net, 2, 110)
    pp.create_switch(net, 10, fused, "b")
    pp.create_switch(net, 11, behind, "b", z_ohm=0.5)
    pp.create_switch(net, 10, 40, "b", closed=False)
    pp.create_switch(net, 10, 1, "l", closed=False)
    pp.create_loads(net, [fused, behind], [4, 6])


def three_windings(net):
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 11, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [mv, lv], [5, 7])


def out_of_service(net):
    net.line.loc[1, "in_service"] = net.load.loc[0, "in_service"] = False
    net.bus.loc[40, "in_service"] = False


def islands(net):
    a, b, dark = pp.create_buses(net, 3, 110)
    pp.create_line(net, a, b, 3, "149-AL1/24-ST1A 110.0")
    pp.create_ext_grid(net, a)
    pp.create_loads(net, [b, dark], [9, 2])
    pp.create_dcline(net, 11, b, 4, 0, 0, 1, 1, max_p_mw=6)


def injections(net):
    net.load["scaling"] = [0.5, 1, 1.2]
    net.line.loc[2, ["parallel", "df", "max_i_ka"]] = 2, 0.7, np.nan
    pp.create_sgen(net, 40, 10, scaling=0.3)
    pp.create_gen(net, 10, 8, scaling=0.5, controllable=False)
    pp.create_storage(net, 11, 3, 10)
    pp.create_shunt(net, 25, 1, 0.4)
    pp.create_motor(net, 10, 1, 0.9)
    pp.create_ward(net, 11, 1, 0, 2, 0)
    pp.create_xward(net, 25, 1, 0, 2, 0, 1, 4, 1)
    pp.create_impedance(net, 10, 40, 0.01, 0.2, 50)


def two_slacks(net):
    pp.create_ext_grid(net, 40, va_degree=-0.4)


@pytest.mark.parametrize(
    "trap",
    [phase_shifter, switches, three_windings, out_of_service, islands, injections, two_slacks],
)
def test_traps(trap):
    net = meshed()
    trap(net)
    assert dv.clear(assert_flows_agree(net)).status == "optimal"


def test_costs_and_limits_agree_with_rundcopp():
    net = meshed()
    net.line.loc[2, ["parallel", "df"]] = 2, 0.15
    flexible = pp.create_load(net, 10, 0, min_p_mw=0, max_p_mw=15, controllable=True)
    pp.create_poly_cost(net, flexible, "load", -80)
    result = dv.clear(dv.from_pandapower(net))
    pp.rundcopp(net)
    assert -result.welfare == approx(net.res_cost, abs=1e-3)
    assert result.flows["loading"].max() == approx(1)


def test_quadratic_and_piecewise_costs_agree_with_rundcopp():
    net = networks.case9()
    case = dv.from_pandapower(net)
    pp.rundcopp(net)
    assert -dv.clear(case).welfare == approx(net.res_cost, abs=1e-3)
    case = case.replace(quadratic_pieces=50)
    assert 0 <= -dv.clear(case).welfare - net.res_cost <= case.cost_error
    assert case.cost_error == approx((0.11 * 240**2 + 0.085 * 290**2 + 0.1225 * 260**2) / 50**2 / 4)
    net = meshed()
    net.poly_cost = net.poly_cost[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 30, 5], [30, 60, 15], [60, 90, 40]])
    case = dv.from_pandapower(net)
    pp.rundcopp(net)
    assert -dv.clear(case).welfare == approx(net.res_cost, abs=1e-3)


def test_a_loads_quadratic_cost_has_pandapowers_sign():
    net = meshed()
    flexible = pp.create_load(net, 10, 0, min_p_mw=0, max_p_mw=15, controllable=True)
    pp.create_poly_cost(net, flexible, "load", -30, cp0_eur=7, cp2_eur_per_mw2=-0.5)
    case = dv.from_pandapower(net)
    pp.rundcopp(net)
    assert -dv.clear(case).welfare == approx(net.res_cost, abs=case.cost_error + 1e-4)


def test_rules_are_reported_and_the_rest_refused():
    net = meshed()
    islands(net)
    switches(net)
    with pytest.warns(dv.DataWarning, match="no source feeds.*2 MW"):
        case = dv.from_pandapower(net)
    assert "without a cost" in repr(case) and "ext_grid 1" in repr(case)
    prices = dv.clear(case).energy_prices
    assert prices[44] == prices[10] and case.load[44] == 4  # a fused bus keeps its name
    pp.create_tcsc(net, 10, 25, 1, -10, 5, 140)
    with pytest.raises(dv.InputError, match="cannot model.*: tcsc"):
        dv.from_pandapower(net)


def test_a_json_file_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(meshed()))
    document["_object"]["extra"] = {
        "_module": "named_by_the_file",
        "_class": "Thing",
        "_object": "{}",
    }
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(dv.read_case(tmp_path / "net.json").generators) == 2
    assert "named_by_the_file" not in sys.modules
