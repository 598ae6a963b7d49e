"""What every importer must get right: circuits, outage limits, lost load, and idle parts.

Most share one market: 100 MW of load at the second bus, circuits of 40 MW from the first, and a
unit at each, costing 10 and 30. Over one circuit, that costs 40 * 10 + 60 * 30 = 2,200.
"""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.io import savemat
from test_matpower import TWO, cost, read
from test_powermodels import changed, powermodels

import deliverability as dv

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
reported = pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
LINE = "1 2 0 0.1 0 40 0 0 0 0 1 -360 360;\n"
UNITS = pd.DataFrame({"cost": [10, 30], "p_max": 200})


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture
def n():
    n = pytest.importorskip("pypsa").Network()
    n.add("Bus", ["A", "B"], v_nom=380)
    n.add("Line", "1", bus0="A", bus1="B", x=10, s_nom=40)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=200, marginal_cost=[10, 30])
    n.add("Load", "town", bus="B", p_set=100)
    return n


def two_buses(pp, kind="line", circuits=(1,)):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    for count in circuits:
        options = {"parallel": count, "max_loading_percent": 100}
        if kind == "line":
            pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 40 / 110 / 3**0.5, **options)
        else:
            pp.create_transformer_from_parameters(net, 0, 1, 40, 110, 110, 0, 12, 0, 0, **options)
    limits = {"min_p_mw": 0, "max_p_mw": 200}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, **limits), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, controllable=True, **limits), "gen", 30)
    pp.create_load(net, 1, 100)
    return net


def secure_cost(case):
    return cost(case.replace(grid=case.grid.with_outages()))


def bought(case, node):
    return dv.clear(case.with_reserve_demand([(node, 500, 25)])).accepted["up"].sum()


@pytest.mark.parametrize("kind", ["line", "trafo"])
@pytest.mark.parametrize(("circuits", "right"), [([2], 2200), ([2, 1], 1400), ([3], 1400)])
def test_pandapower_loses_one_circuit(pp, tmp_path, kind, circuits, right):
    written_out = two_buses(pp, kind, [1] * sum(circuits))
    written_out[kind].loc[0, "in_service"] = False
    pp.rundcopp(written_out)
    assert written_out.res_cost == approx(right)
    pp.to_json(two_buses(pp, kind, circuits), str(tmp_path / "net.json"))
    assert secure_cost(dv.read_case(tmp_path / "net.json")) == approx(right)


@pytest.mark.parametrize("kind", ["line", "trafo"])
@pytest.mark.parametrize("circuits", [[1, 1], [2]])
@pytest.mark.parametrize(("percent", "right"), [(150, 1800), (75, 2400), (np.nan, 2200)])
def test_pandapower_s_limit_after_an_outage(pp, kind, circuits, percent, right):
    net = two_buses(pp, kind, circuits)
    net[kind]["max_loading_percent_nminus1"] = percent
    case = dv.from_pandapower(net)
    assert (cost(case), secure_cost(case)) == approx((1400, right))


@pytest.mark.parametrize("kind", ["Line", "Transformer"])
@pytest.mark.parametrize("count", [2, 3])
def test_pypsa_loses_one_circuit_as_its_own_n_minus_1_does(n, kind, count):
    n.add("Bus", "C", v_nom=380)
    n.add("Line", "2", bus0="A", bus1="C", x=3, s_nom=60)
    one = {"bus0": "C", "bus1": "B", "x": 6 if kind == "Line" else 0.001, "s_nom": 20}
    written_out = n.copy()
    written_out.add(kind, [f"circuit {i}" for i in range(count)], **one)
    outage = pd.MultiIndex.from_tuples([(kind, "circuit 0")])
    status = written_out.optimize.optimize_security_constrained(branch_outages=outage)
    assert status == ("ok", "optimal")
    # A transformer's x is per unit on its own s_nom.
    row = one | {"s_nom": 20 * count, "x": one["x"] / (count if kind == "Line" else 1)}
    n.add(kind, "row", num_parallel=count, **row)
    case = dv.from_pypsa(n)
    secure = cost(case.replace(grid=case.grid.with_outages(["row"])))
    assert secure == approx(written_out.objective) and secure > cost(case) + 1


def test_pypsa_s_double_circuit_is_no_bridge(n):
    n.lines.loc["1", ["s_nom", "num_parallel"]] = 80, 2
    assert secure_cost(dv.from_pypsa(n)) == approx(2200)


@pytest.mark.parametrize(
    ("ratings", "right"),
    [("40 0 0", 2200), ("40 50 60", 1800), ("40 50 0", 2000), ("0 0 60", 1800)],
)
def test_matpower_s_ratings_after_an_outage(tmp_path, ratings, right):
    case = read(tmp_path, TWO.replace(LINE, 2 * LINE.replace("40 0 0", ratings)))
    assert secure_cost(case) == approx(right)


def test_a_rating_c_below_rating_a_is_not_used(tmp_path):
    with pytest.warns(dv.DataWarning, match="below rating A"):
        case = read(tmp_path, TWO.replace(LINE, 2 * LINE.replace("40 0 0", "40 5 5")))
    assert secure_cost(case) == approx(2200)


@pytest.mark.parametrize("column", ["rate_b", "rate_c", "c_rating_c"])
def test_powermodels_ratings_after_an_outage_are_per_unit(tmp_path, column):
    case = read(tmp_path, json.dumps(changed("branch", "1", **{column: 1.5})), "ours.json")
    assert case.grid.branches["emergency_rating"][1] == 75


# In each of these the dear unit has 140 MW of room, and a stand-in would sell the other 360.
@pytest.mark.parametrize("how", ["by PyPSA", "by carrier", "by price"])
def test_pypsa_s_load_shedding_sells_no_reserve(n, how):
    n.generators.loc["cheap", "p_nom"] = 40
    if how == "by PyPSA":
        n.optimize.add_load_shedding()
    else:
        data = {"carrier": "load", "marginal_cost": 90} if "carrier" in how else {}
        n.add("Generator", "B unserved", bus="B", p_nom=1e6, **({"marginal_cost": 3000} | data))
    with pytest.warns(dv.DataWarning, match="load shedding.*B"):
        case = dv.from_pypsa(n)
    assert bought(case, "B") == approx(140)
    assert cost(case.replace(load={"B": 250})) > 40 * 10 + 200 * 30  # it still serves load
    assert bought(case.replace(generators=case.generators.assign(sells_reserve=1)), "B") == 500


@pytest.mark.parametrize("kind", ["sgen", "load"])
def test_pandapower_s_load_shedding_sells_no_reserve(pp, kind):
    net = two_buses(pp)
    net.ext_grid["max_p_mw"] = 40.0
    if kind == "load":
        net.load[["controllable", "min_p_mw", "max_p_mw"]] = True, 0.0, 100.0
    else:
        pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=1e4)
    pp.create_poly_cost(net, 0, kind, 5000 if kind == "sgen" else -5000)
    with pytest.warns(dv.DataWarning, match=f"load shedding.*{kind} 0"):
        assert bought(dv.from_pandapower(net), 1) == approx(140)


@pytest.mark.parametrize(("limits", "load"), [("1000 0", 100), ("0 -100", 0)])
def test_matpower_s_load_shedding_sells_no_reserve(tmp_path, limits, load):
    more = f"""mpc.gen(1, 9) = 40; mpc.bus(2, 3) = {load};
    mpc.gen = [mpc.gen; 2 0 0 0 0 1 100 1 {limits}]; mpc.gencost = [mpc.gencost; 2 0 0 2 5000 0];"""
    with pytest.warns(dv.DataWarning, match=r"load shedding.*\(1\): 3"):
        assert bought(read(tmp_path, TWO + more), 2) == approx(140)


@pytest.mark.parametrize(
    ("ordinary", "shedding"), [([0.01], [1e4]), ([50], 1e4 + np.arange(6) / 100)]
)
def test_lost_load_is_found_beside_few_other_costs(n, ordinary, shedding):
    n.remove("Generator", ["cheap", "dear"])
    costs = [*ordinary, *shedding]
    n.add("Generator", list("abcdefg")[: len(costs)], bus="B", p_nom=200, marginal_cost=costs)
    with pytest.warns(dv.DataWarning, match="load shedding"):
        assert bought(dv.from_pypsa(n), "B") == approx(100)


def typed(folder, **tables):
    tables = {"branches": "from,to,x,rating\nA,B,0.1,40"} | tables
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return dv.read_case(folder)


def test_typed_load_shedding_is_named_and_left_as_it_is(tmp_path):
    units = "name,node,cost,p_max{}\ncoal,B,10,200{}\nshed,B,10000,900{}"
    with pytest.warns(dv.DataWarning, match="as much as lost load.*shed"):
        assert bought(typed(tmp_path, generators=units.format("", "", "")), "B") == approx(500)
    marked = units.format(",sells_reserve", ",1", ",0")
    assert bought(typed(tmp_path, generators=marked), "B") == approx(200)


def test_a_typed_grid_without_units(tmp_path):
    with pytest.warns(dv.DataWarning, match="no table of generators"):
        case = typed(tmp_path)
    assert cost(case.replace(generators=UNITS.assign(node=["A", "B"]), load={"B": 100})) == 2200
    with pytest.raises(dv.InputError, match="needs generators"):
        typed(tmp_path, load="node,load\nB,100")


@pytest.mark.parametrize("column", ["parallel", "num_parallel", "rateB", "RATE_C"])
def test_another_format_s_columns_for_outages_are_not_passed_over(column):
    branches = pd.DataFrame({"from": ["A"], "to": "B", "x": 0.1, "rating": 40, column: 2})
    with pytest.warns(dv.DataWarning, match=f"{column}.*not used"):
        dv.Network(branches)


def test_numbered_buses_beside_areas_are_not_taken_for_names():
    units = pd.DataFrame({"Area": [1, 1], "Bus ID": [1, 2], "cost": 10, "p_max": 50})
    with pytest.warns(dv.DataWarning, match="'Bus ID' could be 'node'"):
        dv.read_table(units, "generators")


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("product", ["reserve", "fast aFRR"])
def test_a_result_s_patterns_come_back_from_a_file(tmp_path, index, product):
    case = dv.example("triangle")
    case = case.replace(reserve_demand=case.reserve_demand.assign(product=product))
    result = dv.clear(case, "exact")
    result.patterns.to_csv(tmp_path / "patterns.csv", index=index)
    again = case.replace(activations=tmp_path / "patterns.csv")
    assert dv.clear(again, "exact").welfare == approx(result.welfare)
    columns = ["pattern", "node", "fraction", "direction", "product"]
    given = case.replace(activations=result.patterns).activations
    assert again.activations[columns].astype(str).equals(given[columns].astype(str))


def test_costs_in_a_small_currency_are_no_lost_load(tmp_path):
    case = read(tmp_path, TWO + "mpc.gencost(:, 5) = [4000; 12000];")
    assert "sells_reserve" not in case.generators


@reported
@pytest.mark.parametrize(
    "link",
    [
        {"efficiency": 0.7},
        {"efficiency": 0.7, "p_nom": 5e-10},
        {"efficiency": 0.7, "p_nom": 9, "p_max_pu": 0},
        {"efficiency": 0.7, "p_nom_extendable": True, "capital_cost": 1e4},
        {"bus2": "A", "efficiency2": 0.2},
        {"marginal_cost_quadratic": 1},
    ],
)
def test_a_link_that_can_carry_nothing_is_no_obstacle(n, link):
    n.add("Bus", "gas", carrier="H2")
    n.add("Store", "tank", bus="gas", e_nom_extendable=True, e_cyclic=True, capital_cost=1)
    n.add("Link", "in", bus0="B", bus1="gas", **link)
    case = dv.from_pypsa(n)
    assert cost(case) == approx(2200) and "carry nothing, are left out (1): in" in repr(case)
    assert dv.verify(dv.clear(case.with_reserve_demand(dv.standard_demand(case)))).deliverable
    n.links.loc["in", ["p_nom", "p_max_pu"]] = 9, 1
    with pytest.raises(dv.InputError, match="cannot model.*: in"):
        dv.from_pypsa(n)


def test_a_process_without_capacity_is_no_obstacle(n):
    n.add("Process", "works", bus0="A", bus1="B")
    assert cost(dv.from_pypsa(n)) == approx(2200)
    n.processes["p_nom"] = 5.0
    with pytest.raises(dv.InputError, match="cannot model.*processes"):
        dv.from_pypsa(n)


@reported
@pytest.mark.parametrize("curve", ["1 0 0 2 0 0 0 0", "2 0 0 4 1 1 1 0"])
def test_the_curve_of_a_unit_of_no_size_is_no_obstacle(tmp_path, curve):
    text = TWO.replace("30 0;", f"30 0;\n{curve};") + "mpc.gen = [mpc.gen; 2 0 0 0 0 1 100 1 0 0];"
    assert cost(read(tmp_path, text)) == approx(2200)


def test_a_dc_line_without_converters_is_no_obstacle(pp):
    net = two_buses(pp)
    ends = pp.create_bus_dc(net, 150), pp.create_bus_dc(net, 150)
    pp.create_line_dc_from_parameters(net, *ends, 10, 0.1, 1)
    assert cost(dv.from_pandapower(net)) == approx(2200)


def test_voltages_without_lines_pass_without_a_word(n):
    n.remove("Line", "1")
    n.add("Link", "border", bus0="A", bus1="B", p_nom=40, p_min_pu=-1)
    assert dv.from_pypsa(n).notes == () and cost(dv.from_pypsa(n)) == approx(2200)


def test_the_cost_of_held_storage_is_said_to_be_left_out(n):
    n.add("StorageUnit", "s", bus="B", p_nom=10, marginal_cost=3, p_set=10)
    with pytest.warns(dv.DataWarning, match=r"cost is left out \(1\): s"):
        assert cost(dv.from_pypsa(n)) == approx(40 * 10 + 50 * 30)


def with_market(case):
    first, second = case.grid.nodes
    assert case.generators.empty
    return case.replace(generators=UNITS.assign(node=[first, second]), load={second: 100})


def test_a_pandapower_grid_without_units(pp, tmp_path):
    net = two_buses(pp)
    for kind in ("ext_grid", "gen", "load", "poly_cost"):
        net[kind] = net[kind].iloc[:0]
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        assert cost(with_market(dv.read_case(source))) == approx(2200)


def test_a_pypsa_grid_without_units(n):
    n.remove("Generator", ["cheap", "dear"])
    assert cost(with_market(dv.from_pypsa(n))) == approx(2200)


@pytest.mark.parametrize("units", ["", "mpc.gen = []; mpc.gencost = [];"])
def test_a_matpower_grid_without_units(tmp_path, units):
    text = TWO[: TWO.index("mpc.gen =")] + f"mpc.branch = [{LINE}];\n{units}"
    assert cost(with_market(read(tmp_path, text))) == approx(2200)


def test_a_powermodels_grid_without_units(tmp_path):
    data = powermodels()
    del data["gen"]
    case = read(tmp_path, json.dumps(data), "ours.json")
    assert case.generators.empty and len(case.grid.branches) == 3


MPC = {
    "version": "2",
    "baseMVA": 100,
    "bus": [[1, 3, 0, 0, 0], [2, 1, 100, 0, 0]],
    "gen": [[bus, 0, 0, 0, 0, 1, 100, 1, 200, 0] for bus in (1, 2)],
    "branch": [[1, 2, 0, 0.1, 0, 40, 0, 0, 0, 0, 1, -360, 360]],
    "gencost": [[2, 0, 0, 2, price, 0] for price in (10, 30)],
}


@pytest.mark.parametrize("content", [{"mpc": MPC}, {"grid": MPC}, MPC])
def test_a_mat_file_is_the_same_case(tmp_path, content):
    savemat(tmp_path / "two.mat", content, do_compression=True)
    (tmp_path / "two.MAT.gz").write_bytes(gzip.compress((tmp_path / "two.mat").read_bytes()))
    for name in ("two.mat", "two.MAT.gz"):
        assert dv.read_case(tmp_path / name) == read(tmp_path, TWO)


def test_a_mat_file_keeps_names_and_reserves_and_names_the_rest(tmp_path):
    more = {
        "gen_name": np.array([["coal"], ["gas"]], dtype=object),
        "reserves": {"zones": [1, 1], "cost": [[1], [5]]},
        "if": {"map": [1, 1]},
    }
    savemat(tmp_path / "two.mat", {"mpc": MPC | more})
    with pytest.warns(dv.DataWarning, match="not read.*if.map"):
        offers = dv.read_case(tmp_path / "two.mat").reserve_offers
    assert offers[["generator", "cost"]].to_numpy().tolist() == [["coal", 1], ["gas", 5]]


@reported
def test_pandapower_s_mat_file(pp, tmp_path):
    from pandapower.converter.matpower import to_mpc

    net = two_buses(pp)
    to_mpc(net, str(tmp_path / "net.mat"), init="flat", mode="opf")
    pp.rundcopp(net)
    assert cost(dv.read_case(tmp_path / "net.mat")) == approx(net.res_cost)


@pytest.mark.parametrize(
    ("content", "message"),
    [({"a": MPC, "b": MPC}, "several cases"), ({"wind": [1, 2]}, "no mpc.bus"), (None, "-v7")],
)
def test_a_mat_file_that_is_not_one_case(tmp_path, content, message):
    (tmp_path / "two.mat").write_text(TWO)
    if content:
        savemat(tmp_path / "two.mat", content)
    with pytest.raises(dv.InputError, match=message):
        dv.read_case(tmp_path / "two.mat")
