"""Seeded property tests of the five methods against the LPs written out."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
import reference
from cases import example, standard
from pytest import approx
from reference import random_case

import deliverability as dv
from deliverability.clearing.methods import affine, exact, stochastic
from deliverability.lp import model as lp
from deliverability.realtime import proof


@pytest.mark.parametrize("rich", [False, True])
@pytest.mark.parametrize("seed", range(42))
def test_each_method_equals_its_lp_and_the_order_holds(seed, rich):
    case = random_case(seed, rich)
    results = {method: dv.clear(case, method) for method in dv.METHODS}
    w = {method: result.welfare for method, result in results.items()}
    for method in ("boxes", "affine", "stochastic", "unconstrained"):
        assert w[method] == approx(reference.welfare(case, method), abs=1e-4), method
    assert w["exact"] == approx(w["stochastic"], abs=1e-4)
    assert w["boxes"] - 1e-5 <= w["affine"] <= w["exact"] + 1e-5 <= w["unconstrained"] + 2e-5
    for method in dv.METHODS[:4]:
        assert dv.verify(results[method]).deliverable is True, method
    if w["unconstrained"] > w["exact"] + 1e-3:
        assert dv.verify(results["unconstrained"]).deliverable is False


def test_each_inequality_is_strict_somewhere():
    cases = (random_case(seed, nodes=10, buyers=5) for seed in range(20))
    table = [
        [dv.clear(c, m).welfare for m in ("boxes", "affine", "exact", "unconstrained")]
        for c in cases
    ]
    assert (np.diff(table) > 0.1).any(axis=0).all()


@pytest.mark.parametrize("seed", range(24))
def test_branch_and_bound_reaches_the_stochastic_optimum_without_the_search(seed, monkeypatch):
    monkeypatch.setattr(proof, "ENUMERATE_UP_TO", 0)
    monkeypatch.setattr(exact, "climb", lambda *_: iter(()))
    case = random_case(seed, rich=seed % 2, nodes=9, buyers=5)
    assert dv.clear(case, "exact").welfare == approx(dv.clear(case, "stochastic").welfare, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_slack_order_and_dense_form_change_nothing(seed):
    case = random_case(seed, rich=True)
    grid = case.grid
    shuffled = grid.replace(nodes=grid.node_table.sample(frac=1, random_state=seed), slack=seed % 6)
    others = [case.replace(grid=shuffled, generators=case.generators[::-1])]
    if case.reserve_cap is None:  # a domain's cap is a share of RAM, not of a rating
        others.append(case.replace(grid=grid.to_domain()))
    for method in dv.METHODS:
        expected = dv.clear(case, method).welfare
        assert [dv.clear(c, method).welfare for c in others] == approx([expected] * len(others))


@pytest.mark.parametrize("method", dv.METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_fixed_energy_equals_units_pinned_by_their_offers(seed, method):
    case = random_case(seed)
    first = dv.clear(case.replace(reserve_demand=None))
    result = dv.clear(case, method, energy=first)
    units = case.generators
    pinned = units.assign(p_min=first.dispatch.clip(upper=units["p_max"]), cost=1e5)
    offset = (1e5 - units["cost"]) @ first.dispatch
    model = "stochastic" if method == "exact" else method
    assert result.welfare == approx(
        reference.welfare(case.replace(generators=pinned), model) + offset, abs=1e-3
    )
    assert result.dispatch.to_numpy() == approx(first.dispatch.to_numpy())
    assert result.energy_prices is None and "no energy prices" in result.notes[-1]


def test_costs_piecewise_and_quadratic():
    grid = example("triangle").grid
    units = pd.DataFrame(
        {"node": "C", "cost": [10, 20], "p_max": 100.0, "cost_fixed": [7, 0]}, ["a", "b"]
    )
    kinked = dv.Case(grid, units, {"C": 120}, cost_segments=[("a", 60, 30), ("a", 40, 15)])
    assert -dv.clear(kinked).welfare == approx(7 + 400 + 300 + 60 * 20)
    curved = dv.Case(
        grid, units.assign(cost_quadratic=[0.11, 0.07]), {"C": 120}, quadratic_pieces=7
    )
    a = (10 + 0.14 * 120) / 0.36  # equal marginal costs
    true = 7 + 10 * a + 0.11 * a**2 + 20 * (120 - a) + 0.07 * (120 - a) ** 2
    assert 0 < -dv.clear(curved).welfare - true <= curved.cost_error
    assert curved.cost_error == approx(0.18 * (100 / 7) ** 2 / 4)


def test_shares_and_patterns():
    shares = dv.clear(example("triangle_two_suppliers"), "affine").shares
    assert shares.set_index("supplier")["share"].to_dict() == approx({"A": 0.5, "B": 0.5})
    patterns = dv.clear(example("triangle"), "exact").patterns
    assert sorted(patterns.groupby("pattern")["node"].agg(list)) == [["A"], ["B"]]


def test_fixed_atcs_are_a_transport_model():
    grid = dv.Domain.from_atc([("C", "A", 70), ("A", "B", 20)])
    case = example("triangle").replace(grid=grid)
    assert [dv.clear(case, m).welfare for m in dv.METHODS] == approx([70, 70, 70, 70, 200])


def expire(monkeypatch, owner, name, after=0):
    """Make time run out at a chosen call, so that no test depends on a clock."""
    original, calls = getattr(owner, name), iter(range(after))

    def late(*args, **options):
        if next(calls, None) is None:
            raise TimeoutError
        return original(*args, **options)

    monkeypatch.setattr(owner, name, late)


@pytest.mark.parametrize(
    ("method", "owner", "name", "after", "optimum"),
    [
        ("exact", proof.Proof, "run", 0, -80280.94),
        ("exact", exact.Exact, "search", 0, -80280.94),
        ("exact", exact.Exact, "add_cuts", 2, -80280.94),
        ("stochastic", stochastic.Stochastic, "solve", 0, -80280.94),
        ("affine", affine.Affine, "line_flows", 2, -81379.29),
        ("boxes", lp.LP, "solve", 5, -83794.35),
        ("unconstrained", lp.LP, "solve", 3, -45798.57),
    ],
)
def test_out_of_time_gives_a_proven_schedule_and_a_bound(
    monkeypatch, method, owner, name, after, optimum
):
    with monkeypatch.context() as patch:
        expire(patch, owner, name, after)
        result = dv.clear(standard("case118_ieee__api", 7), method, time_limit=600)
    assert result.status == "time_limit"
    assert result.welfare - 0.01 <= optimum <= result.welfare_bound + 0.01
    assert dv.verify(result).deliverable is True
    assert result.energy_prices is result.reserve_prices is result.shadow_prices is None
    assert "no prices" in repr(result)


@pytest.mark.parametrize("method", dv.METHODS)
def test_time_may_run_out_at_any_solve(method, monkeypatch):
    case = random_case(4, nodes=14, buyers=5)
    optimum, statuses = dv.clear(case, method).welfare, []
    monkeypatch.setattr(proof, "ENUMERATE_UP_TO", 0)
    for after in [*range(30), 60, 120, 10**6]:
        with monkeypatch.context() as patch:
            expire(patch, lp.LP, "solve", after)
            try:
                result = dv.clear(case, method, time_limit=600)
            except TimeoutError as error:
                assert "not even energy alone" in str(error) and not statuses
                continue
        statuses.append(result.status)
        assert result.welfare - 1e-4 <= optimum <= result.welfare_bound + 1e-4
        assert result.status == "optimal" or dv.verify(result).deliverable
    assert statuses[-1] == "optimal" and (method == "unconstrained" or "time_limit" in statuses)


def test_the_limit_stops_highs_itself():
    result = dv.clear(standard("case588_sdet", 8), "stochastic", time_limit=3)
    assert result.status == "time_limit" and dv.verify(result).deliverable


def test_an_interrupt_reaches_a_running_solve(monkeypatch, request):
    # A job that a shell starts in the background ignores interrupts.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    run, seen = lp.LP._run_in_thread, []

    def interrupted(self):
        seen.append(self)
        threading.Timer(0.2, _thread.interrupt_main).start()
        run(self)

    monkeypatch.setattr(lp.LP, "_run_in_thread", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dv.clear(standard("case588_sdet", 6), "stochastic")
    for thread in threading.enumerate():
        if thread.name == "highs":
            thread.join()
    assert seen[0]._highs.getModelStatus().name == "kInterrupt"


def test_an_unknown_status_is_retried_and_never_accepted(monkeypatch):
    status, spoil = lp.LP._status, iter([True])
    unknown = lp._Status.kUnknown
    monkeypatch.setattr(lp.LP, "_status", lambda s: unknown if next(spoil, False) else status(s))
    assert dv.clear(example("triangle")).welfare == approx(60)
    monkeypatch.setattr(lp.LP, "_status", lambda s: unknown)
    with pytest.raises(dv.SolverError, match="Unknown"):
        dv.clear(example("triangle"))


def test_compare():
    table = dv.compare(example("triangle_two_suppliers"))
    assert table["gap"].tolist() == approx([140, 0, 0, 0])
    table = dv.compare(example("triangle"), ["boxes", "unconstrained"])
    assert table["gap"].tolist() == approx([140, np.nan], nan_ok=True)
    assert table["overload"].tolist() == approx([0, 70 / 3])


def test_ratings_that_cannot_bind_get_a_note():
    case = example("triangle")
    roomy = case.replace(grid=dv.Network(case.grid.branches.assign(rating=9900.0)))
    assert "ratings placeholders" in dv.clear(roomy).notes[0]
    assert dv.clear(case).notes == ()


@pytest.mark.parametrize("method", dv.METHODS)
def test_a_grid_with_no_units_clears_to_nothing(method):
    case = dv.Case(example("triangle").grid, example("triangle").generators.iloc[:0])
    result = dv.clear(case, method)
    assert result.welfare == 0 and dv.verify(result)
    assert dv.clear(case.with_reserve_demand([("A", 5, 1)]), method).welfare == 0
