"""The general PuLP models and the sampling measures, on cases that no notebook shows."""

import inspect
import sys
from types import SimpleNamespace

import highspy
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from cases import ROOT, example, standard
from reference import random_case
from scipy.optimize import linprog

import deliverability as dv

pulp = pytest.importorskip("pulp")
pytest.importorskip("IPython")
METHODS = ["stochastic", "boxes", "affine"]


@pytest.fixture(scope="module")
def book():
    """The notebooks' functions, without the styles that importing them sets."""
    with (
        pytest.MonkeyPatch.context() as patch,
        mpl.rc_context(),
        pd.option_context("display.float_format", None),
    ):
        patch.syspath_prepend(ROOT / "notebooks")
        from models import definitions

        three, four, six, ten = map(definitions, [3, 4, 6, 10])
    yield SimpleNamespace(
        definitions=definitions,
        solve=three.solve,
        stochastic=three.stochastic,
        boxes=four.boxes,
        direct_trades=four.direct_trades,
        six=six,
        affine=ten.affine,
        own_cuts=lambda case: ten.exact(case)[0],
        package_cuts=ten.exact_by_the_package,
    )
    sys.modules.pop("book", None)


def check(book, case, method):
    m = getattr(book, method)(case)
    assert book.solve(m.lp) == pytest.approx(dv.clear(case, method).welfare, abs=1e-5)
    assert dv.verify(m.schedule()).deliverable


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(30))
def test_services_offers_links_areas_outages_caps_and_borders(book, seed, method):
    check(book, random_case(seed, rich=True), method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [0, 1, 3, 7, 15])
def test_the_same_cases_as_domains(book, seed, method):
    case = random_case(seed, rich=True)
    check(book, case.replace(grid=case.grid.to_domain()), method)


@pytest.mark.parametrize("seed", range(12))
def test_direct_trades_lose_nothing(book, seed):
    case = random_case(seed, rich=True)
    lean = book.solve(book.boxes(case, book.direct_trades).lp)
    assert lean == pytest.approx(book.solve(book.boxes(case).lp), abs=1e-5)


@pytest.mark.parametrize("method", ["stochastic", "boxes"])
def test_a_pandapower_grid_with_its_quadratic_costs(book, method):
    networks = pytest.importorskip("pandapower.networks")
    case = dv.from_pandapower(networks.case39(), buses="name").replace(quadratic_pieces=50)
    check(book, case.with_reserve_demand(dv.standard_demand(case, 3)), method)


def curved():
    case = example("template")
    units = case.generators.assign(cost_quadratic=[0, 0.05, 0.1, 0], cost_fixed=[0, 300, 0, 7])
    segments = [("steam", 250, 60), ("steam", 10, 38), ("hydro", 20, 50), ("wind", 900, 5)]
    segments = pd.DataFrame(segments, columns=["generator", "start", "cost"])
    return case.replace(generators=units, cost_segments=segments, quadratic_pieces=7)


def unlimited():
    case = example("template")
    units = case.generators.assign(p_max=[260, np.inf, 200, 60], p_min=[-np.inf, 40, -30, 60])
    grid = case.grid.with_ratings({"coast": np.inf})
    grid = grid.replace(links=grid.links.assign(p_max=np.inf))
    return case.replace(grid=grid, generators=units, reserve_offers=None, reserve_cap=0.2)


def awkward_names():
    """Names that an LP file cannot hold, or that are the same without their punctuation."""
    nodes = ["a b", "a-b", "é", 5, "inf"]
    branches = pd.DataFrame({"from": nodes, "to": [*nodes[1:], nodes[0]], "x": 0.1, "rating": 20})
    links = pd.DataFrame({"from": ["a b"], "to": ["é"], "p_min": -5, "p_max": 5}, ["a b"])
    units = pd.DataFrame(
        {"node": nodes[:3], "cost": [1, 2, 3], "p_max": 60}, ["g+", "g-", "g" * 300]
    )
    demand = pd.DataFrame({"node": nodes[3:], "quantity": 40, "value": [9, 7]})
    return dv.Case(dv.Network(branches, links=links), units, pd.Series({"a-b": 30}), demand)


def atc_market():
    atc = [("North", "East", 300), ("East", "South", 120), ("North", "South", 150)]
    grid = dv.Domain.from_atc(pd.DataFrame(atc, columns=["from", "to", "capacity"]))
    return example("zonal").replace(grid=grid, borders=None)


def domain_with_an_unlimited_row():
    case = example("zonal")
    ram = case.grid.ram
    ram.iloc[0] = np.inf
    return case.replace(grid=case.grid.replace(ram=ram), reserve_cap=0.3)


def no_demand():
    return example("template").with_reserve_demand(None)


def nobody_offers_downward():
    case = example("template")
    return case.replace(reserve_offers=case.reserve_offers.query("direction == 'up'"))


def no_ratings():
    case = example("triangle")
    return case.replace(grid=case.grid.with_ratings({"A-B": np.inf}))


SPECIAL = [
    curved,
    unlimited,
    awkward_names,
    atc_market,
    domain_with_an_unlimited_row,
    no_demand,
    nobody_offers_downward,
    no_ratings,
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", SPECIAL)
def test_special_cases(book, make, method):
    check(book, make(), method)


@pytest.mark.parametrize("loop", ["own_cuts", "package_cuts"])
@pytest.mark.parametrize("source", [2, 3, 6, 7, 9, *SPECIAL])
def test_a_loop_of_cuts_reaches_the_stochastic_optimum(book, source, loop):
    case = source() if callable(source) else random_case(source, rich=True)
    m = getattr(book, loop)(case)
    assert book.solve(m.lp) == pytest.approx(dv.clear(case, "stochastic").welfare, abs=1e-3)
    assert dv.verify(m.schedule()).deliverable


@pytest.mark.parametrize("method", METHODS)
def test_one_rule_serves_the_notebook_and_the_package(book, method):
    def rules(m):
        extra = m.variable("bought abroad", 0, 25, 4.0)
        return {
            "hydro": m.reserve.loc["hydro", "aFRR up"] <= 30 + extra,
            "floor": m.accepted.loc["Works", "aFRR down"] >= 10,
            "cable": m.links["cable"] + 0.1 * m.dispatch["wind"] <= 25,
        }

    case = example("template")
    welfare = book.solve(getattr(book, method)(case).impose(rules).lp)
    assert welfare == pytest.approx(dv.clear(case, method, rules=rules).welfare, abs=1e-5)
    assert welfare < dv.clear(case, method).welfare - 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", SPECIAL)
def test_the_lp_file_holds_the_whole_model(book, make, method, tmp_path):
    case, path = make(), str(tmp_path / "model.lp")
    getattr(book, method)(case).lp.writeLP(path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert highs.getObjectiveValue() == pytest.approx(dv.clear(case, method).welfare, abs=1e-4)


def test_a_rule_leaves_no_trace_in_the_next_model(book):
    def traded_at_most(limit):
        m = book.boxes(example("six_nodes"))
        return book.solve(m.impose(lambda m: {"cap": pulp.lpSum(m.f.values()) <= limit}).lp)

    assert traded_at_most(40) == pytest.approx(1116.76, abs=0.01)
    assert traded_at_most(100) == pytest.approx(5180.19, abs=0.01)


@pytest.mark.parametrize("method", ["exact", "unconstrained"])
def test_the_least_share_of_a_margin_is_that_of_its_own_lp(book, method):
    """min t, such that a response adds at most t times its margin to every element."""
    schedule = dv.clear(example("six_nodes"), method)
    draws = book.six.random_activations(schedule, 20)
    ptdf = schedule.case.grid.to_domain().ptdf
    rows = np.column_stack([ptdf[schedule.case.generators["node"]], -book.six.margins(schedule)])
    bounds = [*((0, r) for r in schedule.reserve["up"]), (None, None)]
    only_t = np.eye(len(bounds))[-1]
    expected = []
    for _, shares in draws.iterrows():
        called = shares * schedule.accepted["up"]
        best = linprog(
            only_t, rows, ptdf[called.index] @ called, [1 - only_t], [called.sum()], bounds
        )
        assert best.success
        expected.append(100 * best.fun)
    assert book.six.least_share(schedule, draws).tolist() == pytest.approx(expected, abs=1e-4)


def test_the_models_know_every_part_of_a_case():
    """A new argument of Case must be modelled or refused in notebooks/models.py, and added here."""
    assert set(inspect.signature(dv.Case).parameters) == {
        "grid",
        "generators",
        "load",
        "reserve_demand",
        "reserve_offers",
        "cost_segments",
        "quadratic_pieces",
        "borders",
        "reserve_cap",
        "activations",
        "notes",
    }


def test_what_cannot_be_modelled_is_refused_by_name(book):
    with pytest.raises(dv.InputError, match="The scenarios would take"):
        book.stochastic(standard("case118_ieee__api", 30))
    with pytest.raises(dv.InputError, match="The trades would take"):
        book.boxes(standard("case300_ieee", 3))
    with pytest.raises(dv.InputError, match="such as steam, have a quadratic cost"):
        book.boxes(curved().replace(quadratic_pieces=None))
    one_call = pd.DataFrame({"pattern": [1], "node": ["A"], "fraction": [1.0]})
    for activations in (dv.at_most(1), dv.all_at_once(), one_call):
        with pytest.raises(dv.InputError, match="its own activations"):
            book.stochastic(example("triangle").replace(activations=activations))
    with pytest.raises(dv.InputError, match="not a Network"):
        book.boxes(example("triangle").grid)
    with pytest.raises(dv.InputError, match="rule idle is True"):
        book.boxes(example("triangle")).impose(lambda m: {"idle": True})
    with pytest.raises(dv.InputError, match="solve it first"):
        book.boxes(example("triangle")).schedule()
    with pytest.raises(dv.InputError, match="number 99"):
        book.definitions(99)
