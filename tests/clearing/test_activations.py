"""Sets of activations: which calls must fit, and how much reserve they need."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import reference
from cases import example, standard
from pytest import approx
from reference import random_case, random_patterns

import deliverability as dv
from deliverability.clearing.methods import exact
from deliverability.realtime import proof
from deliverability.verification import verdict


def sets_for(case, seed):
    return [dv.at_most(1), dv.at_most(2), dv.all_at_once(), random_patterns(case, seed)]


@pytest.mark.parametrize("seed", range(20))
def test_each_kind_of_set_equals_its_lp(seed):
    base = random_case(seed, rich=seed > 3, buyers=4)
    cube = dv.clear(base, "exact").welfare
    welfare = []
    for activations in sets_for(base, seed):
        case = base.replace(activations=activations)
        right = reference.welfare(case, "stochastic")
        for method in ("exact", "stochastic"):
            result = dv.clear(case, method)
            assert result.welfare == approx(right, abs=1e-4), (method, activations)
            assert dv.verify(result).deliverable is True
        assert dv.sample(result, 12, "faces")["overload"].max() == 0
        free = dv.clear(case, "unconstrained")
        assert free.welfare == approx(reference.welfare(case, "unconstrained"), abs=1e-4)
        assert free.welfare < right + 1e-3 or dv.verify(free).deliverable is False
        assert right >= cube - 1e-5
        assert (
            right < cube + 1e-3 or not dv.verify(result, activations=dv.every_pattern()).deliverable
        )
        welfare.append(right)
    assert welfare[0] >= welfare[1] - 1e-5
    assert dv.clear(base.replace(activations=dv.at_most(4)), "exact").welfare == approx(cube)


@pytest.mark.parametrize("seed", range(16))
def test_branch_and_bound_under_a_budget_needs_no_search(seed, monkeypatch):
    case = random_case(seed, rich=seed % 2, nodes=9, buyers=6)
    case = case.replace(activations=dv.at_most(1 + seed % 3))
    right = dv.clear(case, "stochastic").welfare
    free = dv.clear(case, "unconstrained")
    enumerated = dv.verify(free)
    monkeypatch.setattr(proof, "MOST_PATTERNS", 0)
    for module in (exact, verdict):
        monkeypatch.setattr(module, "climb", lambda *_: iter(()))
    assert dv.clear(case, "exact").welfare == approx(right, abs=1e-3)
    assert dv.verify(free).overload == approx(enumerated.overload, abs=2e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_verdict_is_the_worst_of_the_listed_calls(seed):
    free = dv.clear(random_case(seed, nodes=10, buyers=5), "unconstrained")
    nodes = free.accepted.index
    calls = [on for size in (1, 2) for on in combinations(nodes, size)]
    worst = max(dv.activate(free, dict.fromkeys(on, 1)).overload for on in calls)
    found = dv.verify(free, activations=dv.at_most(2))
    assert found.overload == approx(worst, abs=2e-5) and found.activation.sum() <= 2


def test_fewer_calls_than_the_budget_count_too():
    """Both calls together cancel on A-B, and either alone overloads it."""
    demand = [("A", 100, 1), ("B", 100, 1), ("C", 1, 1)]
    case = example("triangle").with_reserve_demand(demand).replace(activations=dv.at_most(2))
    assert dv.clear(case, "exact").welfare == approx(61)


def test_sharing_by_hand_and_a_shortfall_is_no_overload():
    case = example("triangle").with_reserve_offers([("unit C", 200, 0.5)])
    case = case.replace(activations=dv.at_most(1))
    result = dv.clear(case, "exact")
    assert (result.reserve["up"].sum(), result.accepted["up"].sum()) == approx((30, 60))
    short = dv.verify(result, activations=dv.every_pattern())
    assert short.deliverable is False and short.shortfall == approx(30)
    assert "shortfall" in short.reason and short.elements.empty
    over = dv.verify(dv.clear(case, "unconstrained"))
    assert over.shortfall == 0 and over.overload == approx(70 / 3)
    for method in ("boxes", "affine"):
        whole = dv.clear(case, method)
        assert whole.reserve["up"].sum() == approx(60) and "whole cube" in whole.notes[-1]


def test_the_reference_value():
    case = standard("case118_ieee__api", 7).replace(activations=dv.all_at_once())
    assert dv.clear(case, "exact").welfare == approx(-76_650.95, abs=0.01)


@pytest.mark.parametrize("kind", ["uniform", "vertices", "faces"])
def test_samples_stay_inside_the_set(kind):
    case = standard("case118_ieee__api", 6)
    result = dv.clear(case.replace(activations=dv.at_most(2)), "unconstrained")
    fractions = dv.sample(result, 60, kind).iloc[:, 5:]
    assert 1.5 < fractions.sum(axis=1).max() <= 2 + 1e-9 and (fractions.max() > 0.3).all()
    together = dv.sample(result, 20, kind, activations=dv.all_at_once()).iloc[:, 5:]
    assert np.ptp(together.to_numpy(), axis=1).max() == 0


TABLE = pd.DataFrame({"pattern": [1, 1, 2], "node": ["A", "B", "a"], "fraction": [1, 0.5, 0.2]})


def test_a_table_from_a_file(tmp_path):
    """On A-B, pattern 1 asks |dr_A - dr_B / 2| <= 30, and pattern 2 only dr_A <= 150."""
    TABLE.to_csv(tmp_path / "calls.csv", index=False)
    case = example("triangle").replace(activations=tmp_path / "calls.csv")
    result = dv.clear(case, "exact")
    assert result.accepted["up"].to_dict() == approx({"A": 80, "B": 100})
    assert result.patterns["fraction"].tolist() == [1, 0.5]
    assert dv.clear(case.with_reserve_demand(None)).welfare == 0
    assert "No pattern calls B up" in dv.clear(case.replace(activations=TABLE[2:])).notes[0]


@pytest.mark.parametrize(
    ("activations", "message"),
    [
        (TABLE.assign(node=["A", "B", "Z"]), "unknown node 'Z'"),
        (TABLE.assign(node=["A", "B", "C"]), "pattern 2 calls up at node C, which has no demand"),
        (TABLE.assign(direction="down"), "calls down at node A"),
        (TABLE.assign(product="aFRR"), "calls aFRR up"),
        (TABLE.assign(pattern=1), "pattern 1 names node A twice"),
        (TABLE.assign(fraction=1.5), "fraction"),
        (TABLE[:0], "no pattern"),
        (dv.all_at_once, "call the function"),
    ],
)
def test_bad_sets(activations, message):
    with pytest.raises(dv.InputError, match=message):
        example("triangle").replace(activations=activations)


@pytest.mark.parametrize("k", [0, -1, 1.5, np.nan, np.inf, "2", True])
def test_bad_budgets(k):
    with pytest.raises(dv.InputError, match="whole number"):
        dv.at_most(k)


@pytest.mark.parametrize("seed", range(6))
def test_the_patterns_of_a_result_serve_as_a_set(seed):
    """The schedule fits them, and one that ignores the grid does not."""
    case = random_case(seed, rich=seed > 1).replace(reserve_offers=None)
    result = dv.clear(case, "exact")
    if result.patterns.empty:
        with pytest.raises(dv.InputError, match="no pattern"):
            dv.verify(result, activations=result.patterns)
        return
    assert dv.verify(result, activations=result.patterns)
    assert not dv.verify(dv.clear(case, "unconstrained"), activations=result.patterns)
    listed = case.replace(activations=result.patterns)
    assert listed.arrays.calls.matrix.sum() == len(result.patterns)
    assert dv.clear(listed, "exact").welfare >= result.welfare - 1e-6
