"""Values worked by hand, from an independent prototype, and from other tools."""

import numpy as np
import pytest
from cases import example, outside, standard
from pytest import approx

import deliverability as dv

METHODS = ["boxes", "affine", "exact", "unconstrained"]


@pytest.mark.parametrize(
    ("name", "values"),
    [("triangle", [60, 60, 60, 200, 60]), ("triangle_two_suppliers", [60, 200, 200, 200, 200])],
)
def test_triangles(name, values):
    assert [dv.clear(example(name), m).welfare for m in [*METHODS, "stochastic"]] == approx(values)


def test_the_unconstrained_triangle_overloads_by_a_third_of_100_less_10():
    verdict = dv.verify(dv.clear(example("triangle"), "unconstrained"))
    assert verdict.deliverable is False
    assert verdict.overload == verdict.overload_bound == approx(100 / 3 - 10)
    assert sorted(verdict.activation) == [0, 1]
    assert verdict.elements.index[0].startswith("A-B")


@pytest.mark.parametrize(
    ("name", "nodes", "values"),
    [
        ("case118_ieee__api", 1, [-49903.88, -47412.83, -47412.83, -45798.57]),
        ("case118_ieee__api", 4, [-81069.73, -79428.61, -79331.03, -45798.57]),
        ("case118_ieee__api", 7, [-83794.35, -81379.29, -80280.94, -45798.57]),
        ("case588_sdet", 4, [-18031.02, -18030.17, -18030.17, -17978.43]),
        ("case588_sdet", 7, [-18012.64, -17999.90, -17999.90, -17978.43]),
    ],
)
def test_pglib(name, nodes, values):
    case = standard(name, nodes)
    results = [dv.clear(case, method) for method in METHODS]
    assert [r.welfare for r in results] == approx(values, abs=0.01)
    assert {r.status for r in results} == {"optimal"}
    assert [dv.verify(r).deliverable for r in results] == [True, True, True, False]
    if (name, nodes) != ("case588_sdet", 7):  # that one is in the scaling notebook
        assert dv.clear(case, "stochastic").welfare == approx(values[2], abs=0.01)


@pytest.mark.parametrize("method", dv.METHODS)
@pytest.mark.parametrize(
    ("name", "value"), [("case118_ieee__api", -234168.63), ("case588_sdet", -310092.84)]
)
def test_no_reserve_demand_is_a_dc_opf(name, value, method):
    result = dv.clear(example(name), method)
    assert result.welfare == approx(value, abs=0.01)
    assert dv.verify(result).deliverable
    assert dv.activate(result).overload == 0


def test_rts_gmlc():
    case = dv.read_case(outside("rts-gmlc/RTS_GMLC.m"))
    assert -dv.clear(case).welfare == approx(225806.07, abs=0.01)
    assert "non-convex by rounding" in repr(case)
    assert case.grid.links[["from", "to", "p_max"]].to_numpy().tolist() == [[113, 316, 100]]


def test_scigrid():
    with pytest.warns(dv.DataWarning) as caught:
        case = dv.read_case(outside("pypsa/scigrid-de.nc"), "2011-01-01 18:00")
    said = " ".join(str(warning.message) for warning in caught)
    assert "storage_units" in said and "lines.x_ohmkm" in said
    assert -dv.clear(case).welfare == approx(578187.26, abs=0.01)


def test_ordc_keeps_the_area_under_the_curve():
    from scipy import integrate, stats

    curve = dv.ordc(voll=8000, std=166, mean=35, steps=6)
    edges = np.r_[0, curve["quantity"].cumsum()]
    for value, a, b in zip(curve["value"], edges, edges[1:], strict=False):
        assert value == approx(8000 * integrate.quad(stats.norm(35, 166).sf, a, b)[0] / (b - a))
    assert edges[-1] == approx(35 + 4 * 166)


def test_a_curve_is_scaled_by_load():
    case, curve = example("template"), dv.ordc(1000, 30, steps=2)
    whole = dv.scale_by_load(curve, case, 2).groupby("node")["quantity"].sum()
    part = dv.scale_by_load(curve, case, ["Mill"], whole=False)
    assert whole.to_dict() == approx({"City": 120 * 250 / 390, "Works": 120 * 140 / 390})
    assert part["quantity"].sum() == approx(120 * 90 / 480)
    with pytest.raises(dv.InputError, match="3 nodes have load"):
        dv.scale_by_load(curve, case, 4)
