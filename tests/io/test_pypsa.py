import numpy as np
import pandas as pd
import pytest
from cases import outside
from pytest import approx

import deliverability as dv

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings(
    "ignore::deliverability.DataWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)


def assert_flows_agree(network, snapshot):
    lines = network.lines.copy()
    case = dv.from_pypsa(network, snapshot)
    assert network.lines.equals(lines)
    result = dv.clear(case)
    network.generators_t.p_set = pd.DataFrame(
        [result.dispatch] * len(network.snapshots), network.snapshots
    )
    network.links_t.p_set = pd.DataFrame([result.links] * len(network.snapshots), network.snapshots)
    network.storage_units["p_set"] = 0.0
    network.lpf(snapshot)
    flows, seen = result.flows["flow"], 0
    for prefix, table in (("Line", network.lines_t.p0), ("Transformer", network.transformers_t.p0)):
        for name, expected in table.loc[snapshot].dropna().items():
            seen += name in flows or f"{prefix} {name}" in flows
            assert flows.get(f"{prefix} {name}", flows.get(name, 0)) == approx(expected, abs=1e-6)
    assert seen == len(flows)
    return result


def meshed():
    n = pypsa.Network()
    n.set_snapshots(["night", "day"])
    n.add("Bus", list("dcbaef"), v_nom=380)
    n.add(
        "Line",
        ["ab", "bc", "ca"],
        bus0=list("abc"),
        bus1=list("bca"),
        x=[10, 20, 15],
        s_nom=[90, 200, np.inf],
    )
    n.add(
        "Line",
        "typed",
        bus0="c",
        bus1="d",
        type="Al/St 240/40 4-bundle 380.0",
        length=80,
        num_parallel=2,
        s_nom=300,
    )
    n.add("Line", "island", bus0="e", bus1="f", x=5, s_nom=100)
    n.add("Link", "cable", bus0="a", bus1="e", p_nom=30, p_min_pu=-1, marginal_cost=0.5)
    n.add(
        "Generator",
        ["cheap", "dear", "local"],
        bus=list("abf"),
        p_nom=400,
        marginal_cost=[10, 50, 70],
    )
    n.add("Generator", "sun", bus="d", p_nom=100, p_max_pu=pd.Series([0, 0.4], n.snapshots))
    n.add("Load", "town", bus="b", p_set=pd.Series([100, 260], n.snapshots))
    n.add("Load", "village", bus="f", p_set=45)
    n.lines_t.s_max_pu["ab"] = [1, 0.8]
    return n


def test_traps():
    n = meshed()
    n.add(
        "Transformer", "ab", bus0="d", bus1="b", x=0.1, s_nom=500, tap_ratio=1.05, phase_shift=1.5
    )
    n.add("Transformer", "typed", bus0="d", bus1="a", type="160 MVA 380/110 kV", tap_position=2)
    n.add("Line", "off", bus0="a", bus1="d", x=1, s_nom=10, active=False)
    n.add("ShuntImpedance", "shunt", bus="c", g=1e-5)
    assert assert_flows_agree(n, "day").flows["rating"]["Line ab"] == approx(72)


def test_cost_and_prices_agree_with_optimize(tmp_path):
    n = meshed()
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    results = {t: dv.clear(dv.from_pypsa(n, t)) for t in n.snapshots}
    for path in ("n.nc", "n"):
        assert dv.clear(dv.read_case(tmp_path / path, "day")).welfare == approx(
            results["day"].welfare
        )
    assert n.optimize(log_to_console=False) == ("ok", "optimal")
    assert -sum(r.welfare for r in results.values()) == approx(n.objective)
    assert results["day"].energy_prices.to_dict() == approx(
        n.buses_t.marginal_price.loc["day"].to_dict()
    )
    assert results["day"].energy_prices.round(6).nunique() > 3


def test_series_are_read_by_label_and_a_solved_zero_counts():
    n = meshed()
    n.loads_t.p_set = n.loads_t.p_set[::-1]
    assert dv.from_pypsa(n, "day").load["b"] == 260
    n = meshed()
    n.links.loc["cable", ["p_nom_extendable", "capital_cost"]] = True, 1e4
    assert n.optimize(log_to_console=False) == ("ok", "optimal")
    assert dv.from_pypsa(n, "day").grid.links["p_max"]["cable"] == 0


def test_piecewise_data_is_refused_by_name():
    n = meshed()
    if not hasattr(n.components["generators"], "piecewise"):
        pytest.skip("this PyPSA has no piecewise data")
    n.add("Generator", "bent", bus="b", p_nom=100, marginal_cost={0.0: 0.0, 0.5: 60.0, 1.0: 80.0})
    with pytest.raises(dv.InputError, match="piecewise marginal_cost.*bent"):
        dv.from_pypsa(n, "day")


def test_zero_s_nom_is_no_capacity():
    n = meshed()
    n.lines.loc["typed", "s_nom"] = 0
    assert dv.clear(dv.from_pypsa(n, "day")).dispatch["sun"] == approx(0, abs=1e-7)


def test_scigrid_flows():
    n = pypsa.Network(outside("pypsa/scigrid-de.nc"))
    assert len(assert_flows_agree(n, n.snapshots[18]).flows) == 948


def test_ac_dc_meshed():
    n = pypsa.Network(outside("pypsa/ac-dc-meshed.nc"))
    case = assert_flows_agree(n, n.snapshots[0]).case
    assert "Extendable generators" in repr(case) and "co2_limit" in repr(case)
    case = case.with_reserve_demand(dv.standard_demand(case))
    results = [dv.clear(case, m) for m in ("boxes", "affine", "exact", "stochastic")]
    assert all(dv.verify(result).deliverable for result in results)
    assert results[2].welfare == approx(results[3].welfare)


def test_n_minus_1_agrees_with_the_security_constrained_optimum():
    n = meshed()
    n.remove("Line", "island")
    n.remove("Link", "cable")
    n.remove("Load", "village")
    n.remove("Generator", "local")
    n.remove("Bus", ["e", "f"])
    n.lines.loc["ca", "s_nom"] = 150
    n.lines.loc["typed", "num_parallel"] = 1
    case = dv.from_pypsa(n, "day")
    secure = dv.clear(case.replace(grid=case.grid.with_outages()))
    assert "typed" in secure.notes[0]
    status = n.optimize.optimize_security_constrained(["day"], branch_outages=["ab", "bc", "ca"])
    assert status == ("ok", "optimal")
    assert -secure.welfare == approx(n.objective) and secure.welfare < dv.clear(case).welfare - 1


def test_rules_are_reported_and_the_rest_refused():
    n = meshed()
    n.add("StorageUnit", "battery", bus="a", p_nom=5)
    n.generators.loc["dear", "committable"] = n.generators.loc["sun", "p_nom_extendable"] = True
    with pytest.warns(dv.DataWarning) as caught:
        case = dv.from_pypsa(n)
    for name in ("battery", "dear", "sun", "night"):
        assert name in repr(case) and any(name in str(w.message) for w in caught)
    with pytest.raises(dv.InputError, match="unknown snapshot noon"):
        dv.from_pypsa(n, "noon")
    n.add("Link", "heat pump", bus0="a", bus1="f", efficiency=3, p_nom=1)
    with pytest.raises(dv.InputError, match="heat pump"):
        dv.from_pypsa(n, "day")
