"""Runs that end before the optimum: by a gap, by the clock, or by numerical trouble."""

import warnings

import numpy as np
import pytest
from cases import outside
from pytest import approx
from reference import random_case

import deliverability as dv
from deliverability.clearing import auction
from deliverability.clearing.methods import exact
from deliverability.clearing.methods.generated import Generated
from deliverability.common.errors import SolverError


@pytest.fixture(scope="module")
def case():
    case = dv.example("case118_ieee__api")
    return case.with_reserve_demand(dv.standard_demand(case, 7))


OPTIMUM, BOXES = -80_280.94, -83_794.35  # of that case, by the LPs written out


@pytest.mark.parametrize("gap", [4_000, 50_000])
def test_a_gap_stops_with_a_proven_schedule_and_a_true_bound(case, gap):
    result = dv.clear(case, "exact", gap=gap)
    assert result.status == "within_gap" and result.energy_prices is None
    assert result.welfare <= OPTIMUM + 0.01 <= result.welfare_bound + 0.02
    assert result.welfare_bound - result.welfare <= gap
    assert dv.verify(result).deliverable


@pytest.mark.parametrize("method", ["boxes", "affine", "exact"])
@pytest.mark.parametrize("seed", range(4))
def test_a_gap_is_kept_on_random_markets(seed, method):
    case = random_case(seed, True)
    best = dv.clear(case, method).welfare
    for gap in (0, 1, 100, 1e6):
        result = dv.clear(case, method, gap=gap)
        assert best - gap - 1e-5 <= result.welfare <= best + 1e-5 <= result.welfare_bound + 2e-5
        assert dv.verify(result).deliverable
        assert gap or result.status == "optimal"


@pytest.mark.parametrize("gap", [-1, np.nan, "1 %"])
def test_a_gap_is_an_amount_of_money(gap):
    with pytest.raises(dv.InputError, match="amount of money"):
        dv.clear(dv.example("triangle"), gap=gap)


@pytest.mark.parametrize("time_limit", [None, 600])
def test_numerical_trouble_keeps_the_schedule_and_the_bound(case, time_limit, monkeypatch):
    def fail(self, recourse):
        raise SolverError("made-up trouble")

    monkeypatch.setattr(exact.Exact, "prove", fail)
    with pytest.warns(RuntimeWarning, match="made-up trouble"):
        result = dv.clear(case, "exact", time_limit=time_limit)
    assert result.status == "numerical_trouble" and "made-up trouble" in " ".join(result.notes)
    assert BOXES - 0.01 <= result.welfare <= OPTIMUM + 0.01
    assert OPTIMUM - 0.01 <= result.welfare_bound < OPTIMUM + 100
    assert dv.verify(result).deliverable


def test_a_long_run_shows_its_time_bound_and_best(case, monkeypatch, capsys):
    dv.clear(dv.example("triangle"), "exact")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(auction, "DELAY", 0)
    monkeypatch.setattr(auction, "_INTERVAL", 0)
    dv.clear(case, "exact", time_limit=600)
    assert " s, bound -80,280.94, best -83,794.35, gap 3,513.4" in capsys.readouterr().err
    dv.clear(case, "exact", progress=False)
    assert capsys.readouterr().err == ""


def test_centring_changes_neither_welfare_nor_prices(monkeypatch):
    """Even with a reward so large that it moves the LP off its optimum."""
    case = dv.example("case118_ieee__api")
    case = case.with_reserve_demand(dv.standard_demand(case, 20))
    monkeypatch.setattr(exact, "_FEW", 0)
    monkeypatch.setattr(exact, "_REWARD", 0)
    plain = dv.clear(case, "exact")
    monkeypatch.setattr(exact, "_REWARD", 1e3)
    centred = dv.clear(case, "exact")
    assert centred.stats["iterations"] != plain.stats["iterations"]
    assert centred.welfare == approx(plain.welfare, abs=1e-4)
    assert centred.energy_prices.to_numpy() == approx(plain.energy_prices.to_numpy(), abs=1e-4)
    assert dv.verify(centred).deliverable


def test_scigrid_in_the_evening_is_proven():
    """At HiGHS's own tolerances, this hour shows overloads that are not there."""
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network(outside("pypsa/scigrid-de.nc"))
    network.remove("StorageUnit", network.storage_units.index)
    with warnings.catch_warnings(action="ignore", category=dv.DataWarning):
        case = dv.from_pypsa(network, network.snapshots[19])
    case = case.with_reserve_demand(dv.standard_demand(case, 100))
    result = dv.clear(case, "exact", progress=False)
    assert result.status == "optimal"
    assert result.welfare == approx(1_025_811.84, abs=0.01)
    assert dv.verify(result, time_limit=None).deliverable


def test_a_run_that_stops_at_once_does_not_blame_the_set():
    case = dv.example("triangle").replace(activations=dv.at_most(1))
    assert "whole cube" not in " ".join(dv.clear(case, "exact", gap=1e6).notes)
    assert "whole cube" in " ".join(dv.clear(case, "boxes", gap=1e6).notes)


def test_trouble_with_quadratic_costs_returns_the_true_energy_schedule(monkeypatch):
    """Energy alone is first solved on coarse chords, which must not be what comes back."""
    case = random_case(0)
    case = case.replace(generators=case.generators.assign(cost_quadratic=0.3))
    energy = dv.clear(case.with_reserve_demand(None))

    def fail(self):
        raise SolverError("made-up trouble")

    monkeypatch.setattr(Generated, "solve", fail)
    with pytest.warns(RuntimeWarning, match="made-up trouble"):
        result = dv.clear(case)
    assert result.status == "numerical_trouble"
    assert result.welfare == approx(energy.welfare, abs=1e-6)
