"""`clear_pypsa` against the market written out, and against PyPSA itself."""

import pandas as pd
import pytest
from pytest import approx

import deliverability as dv

pytest.importorskip("pypsa")
from pypsa_days import day, schedule_at, written_out  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore::deliverability.DataWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)


def total(n, study, column="welfare"):
    return study.summary[column] @ n.snapshot_weightings["objective"]


def assert_deliverable(n, study):
    for when in study.summary.index:
        assert dv.verify(schedule_at(n, study, when)).deliverable


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (0, []),
        (1, []),
        (2, ["weightings", "by snapshot"]),
        (3, ["ramps", "store"]),
        (4, ["emissions", "weightings", "ramps"]),
        (5, ["investment"]),
        (6, ["investment", "store", "weightings"]),
        (7, ["commitment"]),
        (8, ["commitment", "weightings", "emissions"]),
    ],
    ids=str,
)
def test_the_welfare_is_that_of_every_pattern_written_out(seed, features):
    n, demand, offers = day(seed, *features)
    least = written_out(n, demand, offers)
    assert least > written_out(n, demand, offers, grid=False) + 1  # or the grid were not tested
    study = dv.clear_pypsa(n, demand, offers)
    assert set(study.summary["status"]) == {"optimal"}
    assert total(n, study) == approx(-least, abs=1e-3)
    assert study.summary["welfare_bound"].equals(study.summary["welfare"])
    assert_deliverable(n, study)


def test_more_requirements_than_are_enumerated():
    n, _, offers = day(9)
    wanted = [(bus, way, 12, 90) for bus in "ABCDE" for way in ("up", "down")]
    demand = pd.DataFrame(wanted, columns=["node", "direction", "quantity", "value"])
    assert_deliverable(n, study := dv.clear_pypsa(n, demand, offers))
    assert set(study.summary["status"]) == {"optimal"} and study.summary["reserve"].min() > 60


@pytest.mark.parametrize(("seed", "feature"), [(10, "ramps"), (11, "commitment")])
def test_prices_lie_between_the_finite_differences(seed, feature):
    n, demand, offers = day(seed, "weightings", feature)
    demand = demand[(demand["node"] != "D") | (demand["direction"] == "up")]
    study, step = dv.clear_pypsa(n, demand, offers), 0.01
    status = n.generators_t.status if feature == "commitment" else None

    def cost(bids=demand, **change):
        return written_out(n, bids, offers, status=status, **change)

    least, when = cost(), n.snapshots[2]
    weight = n.snapshot_weightings.at[when, "objective"]
    energy = study.energy_prices.set_index(["step", "node"])["price"]
    assert energy.unstack().to_numpy() == approx(n.buses_t.marginal_price.to_numpy())
    assert energy[when].round(3).nunique() > 1
    for bus in "ABD":
        less, more = (cost(load={(when, bus): mw}) - least for mw in (-step, step))
        assert -less / step - 1e-3 <= energy[when, bus] * weight <= more / step + 1e-3

    # A supplier's price is at least what a MW that appears there saves.
    prices = study.reserve_prices.set_index(["step", "node", "service"]).loc[when]
    for bus, way in [("A", "up"), ("D", "up"), ("C", "down")]:
        saved = least - cost(free={(when, bus, way): step})
        assert prices.at[(bus, way), "supplier"] * weight >= saved / step - 1e-3
    # At its price, each bid gets just what it wants.
    accepted = study.accepted.set_index(["step", "node", "service"]).loc[when, "accepted"]
    for site, bids in demand.groupby(["node", "direction"]):
        surplus = bids["value"] - prices.at[site, "buyer"]
        assert bids["quantity"][surplus > 1e-6].sum() <= accepted[site] + 1e-6
        assert bids["quantity"][surplus > -1e-6].sum() >= accepted[site] - 1e-6

    # A line's price is what a higher rating saves.
    shadow = study.shadow_prices.set_index(["step", "element"]).loc[when, "price"]
    line = shadow.idxmax().split()[0]
    both_ways = shadow.filter(like=line).sum() * weight
    kind, name = (n.lines, "s_max_pu") if line in n.lines.index else (None, None)
    assert kind is not None
    shares = n.lines_t[name] = n.get_switchable_as_dense("Line", name)
    shares.loc[when, line] += step / kind.at[line, "s_nom"]
    saved = least - cost()
    shares.loc[when, line] -= 2 * step / kind.at[line, "s_nom"]
    assert saved / step - 1e-3 <= both_ways <= (cost() - least) / step + 1e-3


@pytest.mark.parametrize(
    "features", [["ramps", "emissions", "investment", "store"], ["commitment"]]
)
def test_without_demand_it_is_optimize(features):
    n, alone = (day(12, "weightings", *features)[0] for _ in range(2))
    study = dv.clear_pypsa(n, None)
    alone.optimize(include_objective_constant=True, log_to_console=False)
    assert n.objective == approx(alone.objective) == -total(n, study)
    assert study.reserve.empty and study.accepted.empty
    for kind, name in [("Generator", "p"), ("StorageUnit", "state_of_charge"), ("Bus", "p")]:
        ours, theirs = (each.components[kind].dynamic[name] for each in (n, alone))
        assert kind == "Bus" or ours.to_numpy() == approx(theirs.to_numpy(), abs=1e-5)
        assert ours.columns.equals(theirs.columns)
    if "emissions" in features:
        assert n.global_constraints.at["CO2", "mu"] == approx(
            alone.global_constraints.at["CO2", "mu"]
        )
        assert n.buses_t.marginal_price.to_numpy() == approx(
            alone.buses_t.marginal_price.to_numpy()
        )


def test_extra_functionality_keeps_its_meaning():
    def more_oil(network, snapshots):
        oil = network.model["Generator-p"].sel(name="oil", snapshot=snapshots)
        network.model.add_constraints(oil.sum() >= 70, name="oil")

    n, demand, offers = day(13)
    least = written_out(
        n, demand, offers, rule=lambda p: p[0, "oil"] + p[1, "oil"] + p[2, "oil"] >= 70
    )
    study = dv.clear_pypsa(n, demand, offers, extra_functionality=more_oil)
    assert total(n, study) == approx(-least, abs=1e-3)
    assert n.generators_t.p["oil"].sum() == approx(70)


def test_the_same_market_without_the_grid():
    n, demand, offers = day(7, "commitment")
    study = dv.clear_pypsa(n, demand, offers, method="unconstrained")
    assert total(n, study) == approx(-written_out(n, demand, offers, grid=False), abs=1e-3)
    assert not all(dv.verify(schedule_at(n, study, when)).deliverable for when in n.snapshots)


def test_without_offers_every_unit_offers_its_room():
    n, demand, offers = day(14)
    least = written_out(n, demand, offers.assign(quantity=1e4, cost=0.0))
    assert total(n, dv.clear_pypsa(n, demand)) == approx(-least, abs=1e-3)


@pytest.mark.parametrize("features", [["ramps"], ["commitment"]])
def test_a_gap_gives_a_deliverable_schedule_and_a_true_bound(features):
    n, demand, offers = day(3, "weightings", *features)
    best, gap = -written_out(n, demand, offers), 20_000
    study = dv.clear_pypsa(n, demand, offers, gap=gap)
    welfare, bound = total(n, study), total(n, study, "welfare_bound")
    assert set(study.summary["status"]) == {"within_gap"}
    assert bound - gap <= welfare <= best + 1e-6 <= bound + 2e-6
    assert_deliverable(n, study)
    # With commitment, the prices are those of the LP with the statuses fixed.
    has_prices = features == ["commitment"]
    assert n.buses_t.marginal_price.notna().all(axis=None) == has_prices
    assert study.energy_prices.empty != has_prices
