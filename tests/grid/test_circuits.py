"""Rows of several circuits and emergency ratings, against grids that are written out in full."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from reference import dc_model, random_case

import deliverability as dv

SAVED = Path(__file__).parents[1] / "saved"


def with_circuits(seed, whole=True):
    """A random case under N-1 whose rows have circuits, emergency ratings and phase shifts."""
    case, rng = random_case(seed, rich=True), np.random.default_rng(seed)
    table = case.grid.branches
    table["circuits"] = rng.choice([1, 2, 3] if whole else [0.3, 1, 1.5, 2, 2.4], len(table))
    table["emergency_rating"] = table["rating"] * rng.choice([np.nan, 0.9, 1.3], len(table))
    table.loc[np.isinf(table["rating"]), "emergency_rating"] = rng.choice([np.nan, 30])
    return case.replace(grid=case.grid.replace(branches=table).with_outages())


def one_row_each(grid):
    table = grid.branches
    table = table.loc[table.index.repeat(table["circuits"].astype(int))].reset_index(drop=True)
    count = table.pop("circuits")
    table["x"] *= count
    table["rating"] /= count
    table["emergency_rating"] /= count
    return grid.replace(branches=table, outages=()).with_outages()


def pair(x=0.1, rating=80, **columns):
    """100 MW of load behind one row, with units at 10 and 30."""
    table = pd.DataFrame({"from": ["A"], "to": ["B"], "x": x, "rating": rating, **columns}, ["row"])
    units = pd.DataFrame({"node": ["A", "B"], "cost": [10, 30], "p_max": 200})
    return dv.Case(dv.Network(table).with_outages(), units, {"B": 100})


def imported(case):
    return dv.clear(case).dispatch[0]


@pytest.mark.parametrize("x", [0.1, 0.0])
@pytest.mark.parametrize(
    ("columns", "mw"),
    [
        ({"circuits": 2}, 40),
        ({"circuits": 4}, 60),
        ({"circuits": 2.5}, 48),
        ({"circuits": 1.5}, 80),  # it would trip whole, so it is a bridge
        ({"circuits": np.nan}, 80),
        ({"circuits": 2, "emergency_rating": 120}, 60),
        ({"circuits": 2, "emergency_rating": np.inf}, 80),
        ({"circuits": 2, "emergency_rating": 120, "rating": np.inf}, 60),
    ],
)
def test_cases_worked_by_hand(x, columns, mw):
    case = pair(x, **columns)
    assert imported(case) == approx(mw)
    assert case.grid.bridges.empty == (columns["circuits"] >= 2)


@pytest.mark.parametrize("seed", range(16))
def test_a_row_of_circuits_clears_as_its_circuits_do(seed):
    case = with_circuits(seed)
    apart = case.replace(grid=one_row_each(case.grid))
    results = {}
    for method in ("exact", "stochastic", "boxes"):  # the second has angles, the others PTDF rows
        results[method] = dv.clear(case, method)
        assert results[method].welfare == approx(dv.clear(apart, method).welfare, abs=1e-4)
    assert dv.verify(results["exact"]).deliverable
    case = case.replace(reserve_cap=None)  # on a domain it is a share of the RAM, not of the rating
    dense = case.replace(grid=case.grid.to_domain())
    assert dv.clear(case, "exact").welfare == approx(dv.clear(dense, "exact").welfare, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_overloads_are_those_of_the_grid_that_is_left(seed):
    grid = with_circuits(seed, whole=False).grid
    positions = pd.Series(np.random.default_rng(seed).normal(0, 60, len(grid.nodes)), grid.nodes)
    positions -= positions.groupby(grid.areas).transform("mean")
    worst = pd.Series(0.0, grid.branches.index)
    for lost in [None, *grid.outages.difference(grid.bridges)]:
        table = grid.branches
        if lost is not None:
            table["rating"] = table["emergency_rating"].fillna(table["rating"])
            count = table.at[lost, "circuits"]
            if count < 2:
                table = table.drop(lost)
            else:
                table.loc[lost, ["x", "rating"]] *= count / (count - 1), (count - 1) / count
        ptdf, shifted = dc_model(table, list(grid.nodes))
        excess = abs(ptdf @ positions.to_numpy() + shifted) - table["rating"]
        worst = np.fmax(worst, excess.reindex(worst.index))
    found = grid.overloads(positions)
    found = found.groupby([int(name.split()[0]) for name in found.index]).max()
    assert len(found) and found.to_dict() == approx(worst[worst > 1e-6].to_dict())


def test_the_columns_survive_every_way_of_making_another_grid(tmp_path):
    case = pair(circuits=2, emergency_rating=120)
    dv.save(case, tmp_path / "case")
    assert dv.load(tmp_path / "case") == case and imported(dv.load(tmp_path / "case")) == approx(60)
    assert imported(case.replace(grid=case.grid.replace(slack="B"))) == approx(60)
    assert imported(dv.to_zonal(case, {"A": "a", "B": "b"}, reliability_margin=0)) == approx(60)
    for rating, mw in [(80, 60), (40, 30), (0, 0), (np.inf, 100)]:
        assert imported(case.replace(grid=case.grid.with_ratings({"row": rating}))) == approx(mw)


def test_a_map_shows_a_branch_that_has_only_an_emergency_rating():
    result = dv.clear(pair(rating=np.inf, circuits=2, emergency_rating=120))
    assert result.elements.loc["row forward under outage of row", "shadow_price"] == approx(20)
    dv.plots.network(result)


def test_a_folder_of_format_3():
    """The row may carry 60 MW. Only the unit behind it sells reserve, so energy gives way."""
    case = dv.load(SAVED / "format3" / "circuits")
    assert imported(case) == approx(60)
    assert dv.clear(case.with_reserve_demand([("B", 50, 1000)])).dispatch[0] == approx(10)


@pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
def test_in_format_2_the_same_columns_stay_unused(tmp_path):
    with pytest.warns(dv.DataWarning, match="now called 'unused circuits'"):
        case = dv.load(SAVED / "format2" / "circuits")
    assert case.grid.branches["unused circuits"].item() == 2
    assert imported(case) == imported(case.replace(grid=case.grid.with_outages())) == approx(80)
    result = dv.clear(case.with_reserve_demand([("B", 50, 1000)]))
    assert result.accepted["up"].sum() == approx(50)  # although `sells_reserve` is 0 in the file
    dv.save(case, tmp_path / "again")
    assert dv.load(tmp_path / "again") == case


@pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
def test_the_name_of_a_circuit_is_not_their_number():
    assert imported(pair(Circuit=2)) == approx(80)


@pytest.mark.parametrize("column", ["circuits", "emergency_rating"])
def test_zero_is_refused(column):
    with pytest.raises(dv.InputError, match=f"{column} must be above 0.*row"):
        pair(**{column: 0})
