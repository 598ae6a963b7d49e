"""What goes into `clear_pypsa` and what comes out, and how it stops."""

import pandas as pd
import pytest
from pytest import approx

import deliverability as dv
from deliverability.coupled.rounds import Cuts

pypsa = pytest.importorskip("pypsa")
from pypsa_days import day, schedule_at, written_out  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def two_buses():
    """Energy leaves 15 MW of the line to reserve."""
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], v_nom=380)
    n.add("Line", "AB", bus0="A", bus1="B", x=10, r=1, s_nom=40)
    n.add("Generator", "hydro", bus="A", p_nom=200, marginal_cost=10)
    n.add("Load", "town", bus="B", p_set=25)
    return n


def bought(n, **options):
    return dv.clear_pypsa(n, [("B", 100, 3)], **options).summary["reserve"].item()


def fail_at(monkeypatch, call, error):
    """Raise at some search for cuts, where a clock or a user might."""
    calls, broken = iter(range(10**6)), Cuts.broken

    def failing(*arguments):
        if next(calls) == call:
            raise error
        return broken(*arguments)

    monkeypatch.setattr(Cuts, "broken", failing)


def test_the_study_is_like_any_other(tmp_path):
    n, demand, offers = day(0, "by snapshot")
    study = dv.clear_pypsa(n, demand, offers)
    other = dv.clear_many({n.snapshots[0]: dv.example("triangle")})
    for name, table in study.parts().items():
        assert table.columns.equals(other.parts()[name].columns), name
    assert study.summary.index.equals(n.snapshots)
    assert study.summary["reserve"].iloc[1] == 0
    flows = study.flows.pivot(index="step", columns="branch", values="flow")
    assert flows[n.lines.index].to_numpy() == approx(n.lines_t.p0[n.lines.index].to_numpy())
    dv.save(study, tmp_path / "day")
    assert dv.load(tmp_path / "day") == study
    n.export_to_netcdf(tmp_path / "day.nc")
    assert n.copy().is_solved


def test_some_snapshots_and_a_file_with_times_as_text(tmp_path):
    n, demand, offers = day(2, "by snapshot")
    demand.to_csv(tmp_path / "demand.csv", index=False)
    study = dv.clear_pypsa(
        n, tmp_path / "demand.csv", offers.set_index("snapshot"), ["2030-01-01 02:00"]
    )
    assert study.summary.index.equals(n.snapshots[2:])
    n.set_snapshots(n.snapshots[2:])
    assert study.summary["welfare"].item() == approx(-written_out(n, demand, offers))


def test_a_link_carries_reserve_unless_it_is_set_or_loses():
    n = two_buses()
    n.add("Link", "AB", bus0="A", bus1="B", p_nom=30)  # a line has that name too
    assert bought(n) == approx(45)
    n.links_t.p_set["AB"] = 5.0  # as a series, since PyPSA 1.2.0 ignores a static set point
    assert bought(n) == approx(20)
    n.links_t.p_set["AB"] = float("nan")
    n.links[["efficiency", "marginal_cost"]] = 0.5, 1.0
    with pytest.warns(dv.DataWarning, match="carry no reserve .*AB"):
        assert bought(n) == approx(15)


def test_units_that_cannot_move_hold_nothing():
    n = two_buses()
    n.add("Generator", "set", bus="B", p_nom=50, p_set=pd.Series(5.0, n.snapshots))
    n.add("Generator", "retired", bus="B", p_nom=50, active=False)
    n.add("StorageUnit", "empty", bus="B", p_nom=50)
    n.add("StorageUnit", "gone", bus="B", p_nom=50, state_of_charge_initial=9, active=False)
    assert bought(n) == approx(20)


def test_a_generator_in_kilowatts_and_a_load_that_can_stop():
    n = two_buses()
    n.add("Generator", "small", bus="B", sign=1e-3, p_nom=7000, marginal_cost=0.05)
    n.add("Generator", "smelter", bus="B", sign=-1, p_nom=4, marginal_cost=-100)
    study = dv.clear_pypsa(n, [("B", 100, 3)])
    assert study.reserve.set_index("generator")["reserve"].to_dict() == approx(
        {"hydro": 11, "small": 7, "smelter": 4}
    )
    assert study.dispatch["dispatch"].tolist() == approx([29, 0, -4])


@pytest.mark.parametrize("carrier", ["AC", "DC"])
def test_parallel_branches_share_a_call_as_in_pypsa(carrier):
    n = two_buses()
    n.buses["carrier"] = carrier
    if carrier == "AC":  # a quarter of the line's reactance, so 4/5 of the flow
        n.add("Transformer", "T", bus0="A", bus1="B", x=2.5 / 380**2 * 80, s_nom=80)
    else:
        n.add("Line", "twin", bus0="A", bus1="B", x=10, r=0.25, s_nom=80)
    assert bought(n) == approx(100 - 25)


@pytest.mark.parametrize(
    ("kind", "name", "attributes", "message"),
    [
        ("Generator", "curved", {"marginal_cost_quadratic": 1, "p_nom": 5}, "quadratic.*curved"),
        ("StorageUnit", "hydro", {}, "share a name: hydro"),
        ("StorageUnit", "odd", {"sign": -1}, "sign.*odd"),
        ("Generator", "new", {"committable": True, "p_nom_extendable": True}, "extendable: new"),
    ],
)
def test_what_cannot_be_modelled_is_named(kind, name, attributes, message):
    n = two_buses()
    n.add(kind, name, bus="A", **attributes)
    with pytest.raises(dv.InputError, match=message):
        bought(n)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": "grid.nc"}, "takes a pypsa.Network, not str"),
        ({"gap": -1}, "gap"),
        ({"gap": float("nan")}, "gap"),
        ({"time_limit": 0}, "time_limit"),
        ({"method": "boxes"}, "not 'boxes'"),
        ({"snapshots": ["later"]}, "unknown snapshot 'later'"),
        ({"snapshots": []}, "one or more"),
        ({"demand": pd.DataFrame({"snapshot": ["noon"], "node": "B"})}, "unknown snapshot 'noon'"),
        ({"demand": [("Z", 1, 1)]}, "unknown node 'Z'"),
        ({"offers": [("tank", 1, 1)]}, "unknown generator 'tank'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(dv.InputError, match=message):
        dv.clear_pypsa(**{"n": two_buses(), "demand": [("B", 1, 1)]} | options)


@pytest.mark.parametrize("name", ["Generator-p", "Line-fix-s-upper", "objective"])
def test_scaling_is_refused_as_it_would_change_what_a_mw_is(name):
    def scale(network, snapshots):
        model = network.model
        parts = dict(model.variables.items()) | dict(model.constraints.items())
        parts.get(name, model.objective).scaling = 10

    with pytest.raises(dv.InputError, match=f"scaling: {name}$"):
        bought(two_buses(), extra_functionality=scale)


def test_periods_and_weightless_snapshots_are_refused():
    n = two_buses()
    n.snapshot_weightings["objective"] = 0.0
    with pytest.raises(dv.InputError, match="no positive weighting.*now"):
        bought(n)
    n.investment_periods = [2030]
    with pytest.raises(dv.InputError, match="investment periods"):
        bought(n)


@pytest.mark.parametrize("committable", [False, True])
def test_an_infeasible_network(committable):
    n = two_buses()
    n.generators[["p_min_pu", "committable"]] = 0.5, committable
    with pytest.raises(dv.InfeasibleError, match="without reserve"):
        bought(n)
    assert not n.is_solved


def tables_of(n):
    found = {
        part.name: part.static.drop(columns="obj", errors="ignore")
        for part in n.components.values()
    }
    found |= {(p.name, name): t for p in n.components.values() for name, t in p.dynamic.items()}
    return {name: table.copy() for name, table in found.items()}


@pytest.mark.parametrize("solved", [False, True])
def test_after_an_error_or_an_interrupt_the_network_is_as_it_was(solved, monkeypatch):
    def spoil(network, snapshots):
        network.generators.loc["gas", "p_nom"] = 1
        raise KeyError("a slip")

    n, demand, offers = day(0)
    if solved:
        dv.clear_pypsa(n, None)
    before, fields = tables_of(n), dict(vars(n))
    with pytest.raises(KeyError, match="a slip"):
        dv.clear_pypsa(n, demand, offers, extra_functionality=spoil)
    with pytest.raises(TimeoutError):
        dv.clear_pypsa(n, demand, offers, time_limit=1e-6)
    fail_at(monkeypatch, 4, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        dv.clear_pypsa(n, demand, offers)
    after = tables_of(n)
    assert after.keys() == before.keys() and all(after[k].equals(before[k]) for k in before)
    assert vars(n).keys() == fields.keys() and all(vars(n)[k] is fields[k] for k in fields)
    assert set(dv.clear_pypsa(n, demand, offers).summary["status"]) == {"optimal"}


@pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
@pytest.mark.parametrize("call", [0, 7])
def test_when_time_runs_out_the_schedule_is_deliverable_and_unpriced(call, monkeypatch):
    n, demand, offers = day(3, "ramps")
    dv.clear_pypsa(n, None)  # whose prices must not stay
    fail_at(monkeypatch, call, TimeoutError)
    study = dv.clear_pypsa(n, demand, offers)
    assert set(study.summary["status"]) == {"time_limit"}
    welfare, bound = study.summary[["welfare", "welfare_bound"]].sum()
    assert welfare < -written_out(n, demand, offers) <= bound
    assert study.reserve.empty == (call == 0)
    assert study.reserve_prices.empty and n.buses_t.marginal_price.isna().all(axis=None)
    assert all(dv.verify(schedule_at(n, study, when)).deliverable for when in n.snapshots)


def test_numerical_trouble_is_told(monkeypatch):
    fail_at(monkeypatch, 0, dv.SolverError("stuck"))
    with pytest.warns(RuntimeWarning, match="stopped before the optimum .stuck"):
        study = dv.clear_pypsa(two_buses(), [("B", 100, 3)])
    assert study.summary["status"].item() == "numerical_trouble"


def test_progress_is_shown_unless_it_is_turned_off(monkeypatch, capsys):
    monkeypatch.setattr("deliverability.clearing.auction.DELAY", 0.0)
    bought(two_buses(), progress=False)
    assert "bound" not in capsys.readouterr().err
    bought(two_buses())
    shown = capsys.readouterr().err
    assert "clear_pypsa: " in shown and "bound 50.00, best -250.00" in shown


@pytest.mark.parametrize("how", ["carrier", "cost", "cost per kWh"])
def test_load_shedding_sells_no_reserve_unless_it_is_offered(how):
    n = two_buses()
    given = {
        "carrier": {"carrier": "load", "marginal_cost": 50},
        "cost": {"marginal_cost": 5000},
        "cost per kWh": {"marginal_cost": 5, "sign": 1e-3},
    }
    n.add("Generator", "shed", bus="B", p_nom=1e6, **given[how])
    with pytest.warns(dv.DataWarning, match=r"load shedding.*\(1\): shed"):
        assert bought(n) == approx(15)
    assert bought(n, offers=[("shed", 60, 0)]) == approx(60)


@pytest.mark.parametrize("snapshots", [range(2), pd.date_range("2030", periods=2, freq="h")])
def test_snapshots_under_another_header_are_not_passed_over(snapshots):
    n = two_buses()
    n.set_snapshots(snapshots)
    demand = pd.DataFrame({"step": snapshots, "node": "B", "quantity": [10, 2], "value": 3})
    with pytest.warns(dv.DataWarning, match="not called snapshot.*step"):
        dv.clear_pypsa(n, demand)
    study = dv.clear_pypsa(n, demand.rename(columns={"step": "snapshot"}))
    assert study.summary["reserve"].tolist() == approx([10, 2])


@pytest.mark.parametrize("method", ["exact", "unconstrained"])
def test_a_source_of_fuel_sells_no_reserve_of_power(method):
    n = two_buses()
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=999, marginal_cost=20)
    n.add("Link", "turbine", bus0="fuel", bus1="B", p_nom=100, efficiency=0.5)
    with pytest.warns(dv.DataWarning, match="turbine"):
        study = dv.clear_pypsa(n, [("B", 500, 3)], method=method)
    assert study.reserve["generator"].tolist() == ["hydro"]
    assert study.summary["reserve"].item() == approx(15 if method == "exact" else 175)
