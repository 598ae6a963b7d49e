"""Capacities, commitment and absent branches of PyPSA networks, against `optimize`."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import deliverability as dv

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
reported = pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
TOWER = "Al/St 240/40 4-bundle 380.0"


def two_nodes(load=(100,)):
    """With the default load it costs 40 * 10 + 60 * 30 = 2,200."""
    n = pypsa.Network()
    n.set_snapshots(range(len(load)))
    n.add("Bus", ["A", "B"], v_nom=380)
    n.add("Line", "1", bus0="A", bus1="B", x=10, s_nom=40)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=200, marginal_cost=[10, 30])
    n.add("Load", "town", bus="B", p_set=pd.Series(load, n.snapshots, dtype=float))
    return n


def cost(n):
    return -sum(dv.clear(dv.from_pypsa(n, when)).welfare for when in n.snapshots)


def optimum(n, **options):
    assert n.optimize(log_to_console=False, **options) == ("ok", "optimal")
    return n.objective


def needs(kind, attribute):
    if attribute not in pypsa.Network().components[kind].defaults.index:
        pytest.skip(f"this PyPSA has no {attribute}")


@reported
@pytest.mark.parametrize("noise", [-1e-12, -1e-6])
def test_solver_noise_in_any_capacity_is_zero(noise):
    n = two_nodes()
    n.add("Bus", "C", v_nom=380)
    n.add("Generator", "unbuilt", bus="B", p_nom_extendable=True, capital_cost=1e3)
    n.add("Link", "cable", bus0="A", bus1="B", p_min_pu=-1, p_nom_extendable=True, capital_cost=1e3)
    n.add("Line", "spur", bus0="B", bus1="C", x=1, s_nom_extendable=True, capital_cost=1e3)
    right = optimum(n)
    n.generators.loc["unbuilt", "p_nom_opt"] = n.links.loc["cable", "p_nom_opt"] = noise
    n.lines.loc["spur", "s_nom_opt"] = noise
    assert cost(n) == approx(right)
    n.optimize.fix_optimal_capacities()
    assert cost(n) == approx(right)


def test_noise_in_a_series_is_zero_and_a_real_conflict_is_refused():
    n = two_nodes()
    n.add("Generator", "sun", bus="B", p_nom=50, p_max_pu=pd.Series(-1e-12, n.snapshots))
    assert cost(n) == approx(2200)
    n.generators.loc["sun", "p_min_pu"] = 0.3
    with pytest.raises(dv.InputError, match="p_min_pu > p_max_pu.*sun"):
        cost(n)
    n = two_nodes()
    n.generators.loc["dear", "p_nom"] = -1
    with pytest.raises(dv.InputError, match="p_nom is negative.*dear"):
        cost(n)


@pytest.mark.parametrize(
    "kind, data",
    [
        ("Line", {"type": TOWER, "length": 80, "num_parallel": 0}),
        ("Line", {"type": TOWER, "length": 0, "num_parallel": 0}),
        ("Line", {"type": TOWER, "length": 80, "num_parallel": 1e-12, "s_nom": 1e-9}),
        ("Line", {"type": TOWER, "length": 80, "num_parallel": -1e-12, "s_nom": -1e-9}),
        ("Line", {"x": np.inf}),
        ("Line", {"x": 10, "s_nom": 50, "active": False}),
        ("Transformer", {"x": 0.1, "s_nom": 0}),
        ("Transformer", {"x": 0.1, "s_nom": -1e-12}),
        ("Transformer", {"type": "160 MVA 380/110 kV", "num_parallel": 0}),
    ],
)
def test_an_absent_branch_is_left_out_with_a_note(kind, data):
    n = two_nodes()
    n.add(kind, "planned", bus0="A", bus1="B", **data)
    assert cost(n) == approx(2200)
    assert "left out (1): planned" in repr(dv.from_pypsa(n))


def test_a_branch_that_is_only_half_absent_warns():
    n = two_nodes()
    n.add("Line", "planned", bus0="A", bus1="B", type=TOWER, length=8, num_parallel=0, s_nom=70)
    with pytest.warns(dv.DataWarning, match="in spite of their capacity.*planned"):
        assert cost(n) == approx(2200)
    n = two_nodes()
    n.add("Line", "planned", bus0="A", bus1="B", x=10, num_parallel=0)
    with pytest.warns(dv.DataWarning, match="does not take them out.*planned"):
        assert cost(n) == approx(optimum(n))


@reported
@pytest.mark.parametrize("kind", ["Generator", "Link"])
@pytest.mark.parametrize(
    "out",
    [
        {"p_max_pu": pd.Series([1.0, 0.0])},
        {"p_max_pu": pd.Series([0.3, 1.0])},
        {"min_down_time": 2, "down_time_before": 1, "up_time_before": 0},
    ],
)
def test_a_committable_unit_that_cannot_run_is_off(kind, out):
    n = two_nodes(load=(100, 100))
    place = {"bus": "B"} if kind == "Generator" else {"bus0": "A", "bus1": "B"}
    n.add(kind, "coal", p_nom=50, p_min_pu=0.4, marginal_cost=5, committable=True, **place, **out)
    unsolved = cost(n)
    assert unsolved == approx(optimum(n))
    assert cost(n) == approx(unsolved)


@reported
def test_a_solved_commitment_is_kept(tmp_path):
    n = two_nodes(load=(100, 30))
    n.add("Generator", "coal", bus="B", p_nom=90, p_min_pu=0.5, marginal_cost=15, committable=True)
    right = optimum(n)
    assert cost(n) == approx(right)
    n.export_to_netcdf(tmp_path / "n.nc")
    with pytest.warns(dv.DataWarning, match="status is 0.*coal"):
        assert dv.read_case(tmp_path / "n.nc", 1).generators["p_max"]["coal"] == 0


@reported
def test_a_snapshot_that_was_not_solved_has_no_commitment():
    n = two_nodes(load=(100, 100))
    n.add("Generator", "coal", bus="B", p_nom=90, p_min_pu=0.5, marginal_cost=15, committable=True)
    optimum(n, snapshots=[0])
    assert dv.from_pypsa(n, 1).generators["p_max"]["coal"] == 90


@reported
def test_the_status_of_a_modular_unit_counts_modules():
    n = two_nodes(load=(100, 70))
    modules = {"p_nom_mod": 30, "p_min_pu": 0.9, "committable": True}
    built = {"p_nom_extendable": True, "p_nom_min": 90, "p_nom_max": 90, "capital_cost": 1e-9}
    n.add("Generator", "engines", bus="B", marginal_cost=15, **modules, **built)
    right = optimum(n)
    assert cost(n) == approx(right)
    assert dv.from_pypsa(n, 1).generators["p_max"]["engines"] == 30


@reported
@pytest.mark.parametrize("committable", [False, True])
def test_solved_maintenance_is_kept(committable):
    needs("generators", "maintainable")
    n = two_nodes(load=(100, 60))
    plan = {"maintainable": True, "maintenance_duration": 1, "maintenance_pu": 0.8}
    n.add("Generator", "coal", bus="B", p_nom=50, committable=committable, **plan)
    right = optimum(n)
    assert cost(n) == approx(right)


@reported
def test_a_solved_phase_shifter_is_kept():
    needs("transformers", "phase_shift_max")
    n = two_nodes()
    limits = {"phase_shift_min": -10, "phase_shift_max": 10}
    n.add("Transformer", "pst", bus0="A", bus1="B", x=0.1, s_nom=50, **limits)
    assert optimum(n) == approx(1200)
    assert cost(n) == approx(1200)


def test_a_capacity_that_is_set_is_taken_without_a_warning():
    n = two_nodes()
    n.add("Generator", "new", bus="B", p_nom_extendable=True, p_nom_set=25, marginal_cost=20)
    n.add("Link", "cable", bus0="A", bus1="B", p_nom_extendable=True, p_nom_set=7)
    n.lines.loc["1", ["s_nom_extendable", "s_nom_set"]] = True, 50.0
    n.generators["capital_cost"] = 1e-9  # optimize wants some cost on what it extends
    assert cost(n) == approx(57 * 10 + 25 * 20 + 18 * 30)
    assert cost(n) == approx(optimum(n))
    n.generators.loc["dear", "p_nom_set"] = 5
    with pytest.warns(dv.DataWarning, match="in spite of p_nom_set.*dear"):
        dv.from_pypsa(n)


def test_a_set_point_beyond_the_limits_warns():
    n = two_nodes()
    n.generators.loc["dear", ["p_set", "p_max_pu"]] = 80, 0.1
    with pytest.warns(dv.DataWarning, match="overrides their limits.*dear"):
        dv.from_pypsa(n)


@pytest.mark.parametrize(
    "transformer, link, names",
    [
        ("t", "k", ["1", "t", "k"]),
        ("t", "1", ["1", "t", "Link 1"]),
        ("t", "t", ["1", "t", "Link t"]),
        ("1", "1", ["Line 1", "Transformer 1", "1"]),
        ("1", "Line 1", ["Line 1", "Transformer 1", "Link Line 1"]),
    ],
)
def test_elements_of_one_name_are_told_apart(transformer, link, names):
    n = two_nodes()
    n.add("Transformer", transformer, bus0="A", bus1="B", x=0.1, s_nom=50)
    n.add("Link", link, bus0="A", bus1="B", p_nom=10, marginal_cost=1)
    result = dv.clear(dv.from_pypsa(n))
    assert [*result.flows.index, *result.links.index] == names
    assert result.elements.index.is_unique


@pytest.mark.parametrize("seed", range(3))
def test_random_markets_agree_with_optimize(seed):
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(range(3))
    names = list("abcde")  # every kind of component uses the same names

    def series(low, high):
        return pd.DataFrame(rng.uniform(low, high, (3, 5)), n.snapshots, names)

    n.add("Bus", names, v_nom=220)
    ring, across = {"bus1": names[1:] + names[:1]}, {"bus1": names[2:] + names[:2]}
    n.add("Line", names, bus0=names, x=rng.uniform(5, 20, 5), s_nom=30, **ring)
    n.lines_t.s_max_pu = series(0.5, 1)
    n.add("Link", names, bus0=names, p_nom=8, p_min_pu=series(-1, 0), **across)
    n.add("Load", names, bus=names, p_set=series(20, 60))
    n.add("Generator", names, bus=names, p_nom=150, p_max_pu=series(0.5, 1))
    n.generators_t.marginal_cost = series(10, 60)
    assert cost(n) == approx(optimum(n))


def test_a_flag_given_as_text_is_refused():
    n = two_nodes()
    n.generators["active"] = ["True", "False"]
    with pytest.raises(dv.InputError, match="active is no number: cheap"):
        dv.from_pypsa(n)


def test_what_lpf_counts_and_optimize_may_not_is_noted():
    n = two_nodes()
    n.add("ShuntImpedance", "leak", bus="B", g=1e-4)
    n.add("Transformer", "pst", bus0="A", bus1="B", x=0.01, s_nom=50, phase_shift=-0.3)
    assert "optimize leaves them out (1): leak" in repr(dv.from_pypsa(n))
    n.remove("ShuntImpedance", "leak")
    noted = any("Phase shifts count as in lpf" in note for note in dv.from_pypsa(n).notes)
    assert noted == (cost(n) != approx(optimum(n)))
