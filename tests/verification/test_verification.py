"""Both propositions, the verifier, and controls that must fail."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import reference
from cases import example, standard
from pytest import approx
from reference import random_case

import deliverability as dv
from deliverability.realtime import proof
from deliverability.verification import verdict as verdict_module


def bare(result):
    return dv.Schedule(result.case, result.dispatch, result.reserve, result.accepted, result.links)


def assert_sound(result, activation):
    """Check a response with the reference's own matrices."""
    case, response = result.case, activation.response
    h, ram, _, balance = reference.limits(case)
    called = result.accepted * activation.fractions.to_numpy().reshape(result.accepted.shape)
    assert response.sum().tolist() == approx(called.sum().tolist(), abs=1e-6)
    assert ((response >= 0) & (response <= result.reserve + 1e-7)).all(axis=None)
    sign = [1 if service.endswith("up") else -1 for service in called]
    net = activation.dispatch.groupby(case.generators["node"]).sum().sub(case.load, fill_value=0)
    net = net.sub(called @ sign, fill_value=0).reindex(case.grid.nodes)
    state = np.r_[net, activation.links]
    assert abs(balance @ state).max() < 1e-6
    assert (h @ state - ram).max() < 1e-5 and activation.overload == 0


@pytest.mark.parametrize("seed", range(24))
def test_both_propositions_on_random_grids(seed):
    case, rng = random_case(seed, rich=seed > 3), np.random.default_rng(seed)
    extreme, boxes = dv.clear(case, "stochastic"), dv.clear(case, "boxes")
    for _ in range(3):
        fractions = {pair: rng.random() for pair in product(boxes.accepted.index, boxes.accepted)}
        assert_sound(extreme, dv.activate(extreme, fractions))
        assert_sound(boxes, dv.activate(boxes, fractions))
        assert_sound(boxes, dv.construct(boxes, fractions))
    assert dv.verify(bare(boxes)).deliverable is True
    assert dv.sample(extreme, 20, "faces")["overload"].max() == 0


@pytest.mark.parametrize("enumerate_up_to", [0, 8])
@pytest.mark.parametrize("seed", range(12))
def test_the_worst_overload_equals_brute_force(seed, enumerate_up_to, monkeypatch):
    monkeypatch.setattr(proof, "ENUMERATE_UP_TO", enumerate_up_to)
    monkeypatch.setattr(verdict_module, "climb", lambda *_: iter(()))
    result = dv.clear(random_case(seed, nodes=10, buyers=6), "unconstrained")
    verdict = dv.verify(result)
    assert verdict.overload == approx(reference.worst_overload(result), abs=2e-5)
    assert dv.activate(result, verdict.activation).overload == approx(verdict.overload)


@pytest.mark.parametrize("seed", range(15))
def test_the_worst_overload_with_services_and_links(seed, monkeypatch):
    monkeypatch.setattr(proof, "ENUMERATE_UP_TO", 0)
    result = dv.clear(random_case(seed, rich=True, buyers=5), "unconstrained")
    assert dv.verify(result).overload == approx(
        dv.sample(result, 300, "vertices")["overload"].max(), abs=2e-5
    )


def test_a_proof_by_branching_survives_enumeration(monkeypatch):
    result = bare(dv.clear(standard("case118_ieee__api", 13), "exact"))
    assert "branch and bound" in dv.verify(result).reason
    # A hair more reserve than the optimum must be caught too.
    units = result.case.generators.assign(p_max=np.inf)
    case = result.case.replace(generators=units)
    greedy = dv.Schedule(case, result.dispatch, result.reserve * 1.0001, result.accepted * 1.0001)
    branched = dv.verify(greedy)
    monkeypatch.setattr(proof, "ENUMERATE_UP_TO", 13)
    assert repr(dv.verify(result)) == "Deliverable: proven by enumeration over all activations."
    assert branched.deliverable is False
    assert branched.overload == approx(dv.verify(greedy).overload, abs=1e-5)


def test_no_proof_and_no_witness_is_undecided():
    verdict = dv.verify(bare(dv.clear(standard("case118_ieee__api", 30), "exact")), time_limit=1e-9)
    assert verdict.deliverable is None and verdict.overload_bound == np.inf


@pytest.mark.parametrize("method", ["boxes", "affine"])
def test_a_certificate_is_checked_and_not_trusted(method):
    safe, unsafe = (dv.clear(example("triangle"), m) for m in (method, "unconstrained"))
    assert dv.verify(safe, time_limit=1e-9).deliverable is True
    forged = replace(safe, reserve=unsafe.reserve, accepted=unsafe.accepted)
    assert dv.verify(forged).deliverable is False
    if method == "boxes":
        assert dv.verify(replace(forged, atc=safe.atc.assign(capacity=100.0))).deliverable is False


def test_a_schedule_made_elsewhere():
    case = example("triangle")
    assert dv.verify(dv.Schedule(case, {}, {"unit C": 60}, {"A": 30, "B": 30})).deliverable
    assert dv.verify(dv.Schedule(case, {}, {"unit C": 60}, {"A": 33})).overload == approx(1)
    short = dv.verify(dv.Schedule(case, {}, {"unit C": 5}, {"A": 8}))
    assert short.deliverable is False and short.overload == np.inf and "by 3 MW" in short.reason
    loaded = dv.verify(dv.Schedule(case.replace(load={"A": 60}), {"unit C": 60}))
    assert loaded.overload == approx(10) and "energy schedule alone" in loaded.reason
    with pytest.raises(dv.InputError, match="unit C by 1 MW"):
        dv.Schedule(case, {}, {"unit C": 201})
    with pytest.raises(dv.InputError, match=r"out of balance by \+5 MW"):
        dv.Schedule(case, {"unit C": 5})


def test_activation_by_hand():
    result = dv.clear(example("triangle"), "unconstrained")
    activation = dv.activate(result, {"B": 0.6})
    assert activation.flows["flow"].to_dict() == approx({"A-B": 20, "B-C": -40, "C-A": 20})
    assert activation.overloads.to_dict() == approx({"A-B forward": 10})
    assert activation.dispatch["unit C"] == approx(60)
    for bad in (1.5, np.nan, {"A": -0.1}, {"Z": 1}, [1, 0]):
        with pytest.raises(dv.InputError, match="fractions"):
            dv.activate(result, bad)


@pytest.mark.parametrize("kind", ["uniform", "vertices", "faces"])
def test_samples_are_seeded_and_match_the_formula(kind):
    result = dv.clear(example("triangle"), "unconstrained")
    table = dv.sample(result, 50, kind, seed=3)
    flow = abs(table["A up"] - table["B up"]) * 100 / 3
    assert table["overload"].tolist() == approx((flow - 10).clip(lower=0).tolist(), abs=1e-7)
    assert table["loading"].tolist() == approx((flow / 10).tolist(), abs=1e-7)
    assert table.equals(dv.sample(result, 50, kind, seed=3))


@pytest.mark.parametrize("seed", range(20))
def test_lemma_1_with_cycles_and_transit(seed):
    rng = np.random.default_rng(seed)
    trades = pd.DataFrame(rng.integers(6, size=(14, 2)), columns=["from", "to"])
    trades["capacity"] = rng.integers(0, 9, 14)
    paths = dv.decompose(trades)
    net = (
        trades.groupby("from")["capacity"]
        .sum()
        .sub(trades.groupby("to")["capacity"].sum(), fill_value=0)
    )
    assert paths.groupby("from")["flow"].sum().to_dict() == approx(net[net > 0].to_dict())
    assert paths.groupby("to")["flow"].sum().to_dict() == approx((-net[net < 0]).to_dict())
    left = trades.groupby(["from", "to"])["capacity"].sum().astype(float)
    for path, flow in zip(paths["path"], paths["flow"], strict=True):
        assert len(set(path)) == len(path)
        left[list(zip(path, path[1:], strict=False))] -= flow
    assert left.min() >= -1e-9


def test_the_construction_fails_without_the_positive_part():
    result = dv.clear(example("triangle"), "unconstrained")
    netted = [("C", "A", 100), ("C", "B", 100)]
    assert dv.construct(result, 1.0, netted).overload == 0
    assert dv.construct(result, {"A": 1}, netted).overload == approx(70 / 3)
    with pytest.raises(dv.InputError, match="needs a box"):
        dv.construct(result)


def test_a_verdict_is_true_only_with_a_proof():
    case = example("triangle")
    assert dv.verify(dv.clear(case)) and not dv.verify(dv.clear(case, "unconstrained"))
    undecided = dv.verify(dv.clear(case))
    undecided.deliverable = None
    assert not undecided
