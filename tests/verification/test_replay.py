"""Replaying real calls."""

import numpy as np
import pandas as pd
import pytest
import reference
from cases import example
from pytest import approx
from reference import random_case
from scipy.optimize import linprog

import deliverability as dv

FREE = dv.clear(example("triangle"), "unconstrained")


def test_a_hundred_thousand_rows_match_the_formula():
    """The flow on A-B is a third of the difference of the calls, and its rating is 10."""
    times = pd.date_range("2030", periods=100_000, freq="5min")
    calls = pd.DataFrame(np.random.default_rng(0).integers(0, 130, (len(times), 2)), times)
    calls = calls.set_axis(["A", "B up"], axis=1) // 4 * 4
    table = dv.replay(FREE, calls)
    within = calls.clip(upper=100)
    apart = abs(within["A"] - within["B up"])
    assert table.index.equals(times) and (table["shortfall"] == 0).all()
    assert np.allclose(table["beyond"], (calls - within).sum(axis=1))
    assert np.allclose(table["overload"], (apart / 3 - 10).clip(lower=0))
    assert np.allclose(table["stuck"], (apart - 30).clip(lower=0))
    assert table["element"].isna().equals(apart <= 30)


@pytest.mark.parametrize("seed", range(12))
def test_overloads_equal_single_activations(seed):
    result = dv.clear(random_case(seed, rich=True).replace(reserve_offers=None), "unconstrained")
    bought = result.accepted.stack()
    shares = pd.DataFrame(
        np.random.default_rng(seed).random((8, len(bought))), columns=bought.index
    )
    shares.iloc[0] = 0
    table = dv.replay(result, shares * bought)
    for row, fractions in shares.iterrows():
        if table["shortfall"][row]:
            with pytest.raises(dv.InputError, match="cannot answer"):
                dv.activate(result, fractions)
        else:
            assert table["overload"][row] == approx(
                dv.activate(result, fractions).overload, abs=2e-5
            )
    assert (table["stuck"] > 0).equals(table["overload"] > 0)


@pytest.mark.parametrize("seed", range(6))
def test_stuck_equals_the_lp_written_out(seed):
    result = dv.clear(random_case(seed), "unconstrained")
    h, ram, _, _ = reference.limits(result.case)
    nodes, bought = result.case.grid.nodes, result.accepted["up"]
    supply = h[:, nodes.get_indexer(result.case.generators["node"])]
    demand = h[:, nodes.get_indexer(bought.index)]
    answered = np.r_[np.zeros(supply.shape[1]), np.ones(len(bought))]
    best = linprog(
        -answered,
        np.c_[supply, -demand],
        ram - h @ result.net_positions.to_numpy() + 1e-9,
        [1 - 2 * answered],
        [0],
        [(0, most) for most in (*result.reserve["up"], *bought)],
    )
    assert best.status == 0
    assert dv.replay(result, bought.to_frame().T)["stuck"].item() == approx(
        bought.sum() + best.fun, abs=1e-4
    )


def test_shared_reserve_falls_short_and_unbought_reserve_is_beyond():
    shared = dv.Schedule(example("triangle"), {}, {"unit C": 30}, {"A": 30, "B": 30})
    table = dv.replay(shared, pd.DataFrame({"A": [30, 40], "B": [0, 20], "C": [0, 7]}))
    assert table[["called", "beyond", "shortfall", "overload"]].values.tolist() == [
        [30, 0, 0, 0],
        [67, 17, approx(20), 0],
    ]


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        (pd.DataFrame({"A": [1, -1]}), "row 1, column 'A'.*negative"),
        (pd.DataFrame({"A": [np.nan]}), "NaN"),
        (pd.DataFrame({"Z": [1]}), "unknown node 'Z'"),
        (pd.DataFrame({("A", "down"): [1]}), "unknown service 'down'"),
        (pd.DataFrame({"A": [1], "A up": [1]}), "name one requirement"),
        ([1, 2], "give a DataFrame"),
    ],
)
def test_bad_calls(calls, message):
    with pytest.raises(dv.InputError, match=message):
        dv.replay(FREE, calls)


def test_what_is_stuck_is_told_by_direction():
    """A call at A alone, of either direction, may be 30 MW."""
    units = example("triangle").generators.assign(p_min=-200.0)
    case = example("triangle").replace(generators=units)
    held = pd.DataFrame({"up": [100], "down": [100]}, ["unit C"])
    schedule = dv.Schedule(case, {}, held, held.set_axis(["A"]))
    table = dv.replay(schedule, pd.DataFrame({"A up": [50, 0, 90, 10], "A down": [0, 70, 20, 10]}))
    assert table["stuck_up"].tolist() == approx([20, 0, 40, 0])
    assert table["stuck_down"].tolist() == approx([0, 40, 0, 0])
    assert table["stuck"].tolist() == approx([20, 40, 40, 0])
