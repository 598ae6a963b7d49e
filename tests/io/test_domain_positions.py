"""Published net positions, with their rounding and losses, and what they do to a presolve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from published import CABLES, NOON, ZONES, core, most_on_hubs, most_reserve, nordic, on_hubs, table
from pytest import approx
from scipy.optimize import linprog

import deliverability as dv

quiet = pytest.mark.filterwarnings("ignore:Negative margins")
PLAIN = {"FR": 500, "DE": -400, "BE": -100, "NL": 0, "ALBE": 100, "ALDE": -100}
RECORD = {"id": 7, "dateTimeUtc": NOON, "hub_RO_BG_VH": None, "hub_PL": 0.0}
RECORD |= {f"hub_{hub}": mw for hub, mw in PLAIN.items()}


def with_losses(seed):
    """Net positions of all Nordic hubs. Each cable runs one way or the other."""
    rng = np.random.default_rng(seed)
    positions = pd.Series(rng.uniform(-200, 200, len(ZONES)), ZONES)
    for pair, losses in zip(CABLES.values(), (0.029, 0.025, 0.018, 0, 0), strict=True):
        start, end = rng.permutation(pair).tolist()
        positions[start] = -rng.uniform(100, 450)
        positions[end] = -positions[start] * (1 - losses)
    jutland = positions.index.str.startswith("DK1")
    positions["DK1"] -= positions[jutland].sum()
    positions["SE3"] -= positions[~jutland].sum()
    return positions


def presolved(frame):
    """The table with each row flagged that the others do not imply."""
    ptdf, ram = on_hubs(frame)
    hubs, kept = ptdf.columns, np.ones(len(frame), dtype=bool)
    equal = [hubs.str.startswith("DK1"), ~hubs.str.startswith("DK1")]
    equal += [hubs.isin(pair) for pair in CABLES.values()]
    for i in range(len(frame)):
        kept[i] = False
        best = linprog(-ptdf.iloc[i], ptdf[kept], ram[kept], equal, [0] * 7, (None, None))
        kept[i] = best.status != 0 or -best.fun > ram.iloc[i]
    return frame.assign(non_redundant=kept)


@pytest.mark.parametrize(
    "given",
    [
        RECORD,
        [RECORD],
        {"data": [RECORD], "rejected": False},
        pd.Series(RECORD),
        pd.DataFrame([PLAIN], [pd.Timestamp(NOON)]).rename(columns={"DE": "DE_LU"}),
        pd.Series(PLAIN).rename(str.lower).to_frame("MW"),
        {f"Hub_{hub}": str(mw) for hub, mw in PLAIN.items() if hub != "ALDE"},
    ],
)
def test_every_method_takes_every_published_form(given):
    domain = dv.read_domain(core())
    assert domain.flows(given)["flow"].tolist() == approx([100, -100, 100, -100])
    assert domain.after(given).ram.tolist() == approx([200, 300, 700, 800])
    assert domain.overloads(given).empty and domain.relaxed(given) is domain


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (pd.DataFrame([PLAIN, PLAIN]), "2 time steps"),
        (RECORD | {"hub_NL": None}, "NL is NaN"),
        (RECORD | {"hub_RO_BG_VH": 50}, "unknown node 'hub_RO_BG_VH'"),
        (PLAIN | {"FX": 0}, "unknown node 'FX'"),
        (PLAIN | {"DE_LU": -400}, "duplicate node 'DE'"),
        (PLAIN | {"ALDE": -97}, "ALEGrO disagree"),
        (PLAIN | {"ALDE": "much"}, "ALDE is NaN"),
        (PLAIN | {"NL": 5}, "out of balance"),
        (PLAIN | {"NL": False}, "NL is not a number"),
        ({"data": [], "rejected": False}, "no rows"),
        ({"data": None, "rejected": True, "messages": "too long"}, "too long"),
        ({"id": 7, "dateTimeUtc": NOON, "hub_ALBE": None}, "no hub of the domain has a value"),
        ([RECORD, RECORD | {"dateTimeUtc": "2030-03-10T11:15:00Z"}], "2 of them in the domain's"),
    ],
)
def test_positions_that_cannot_be_right_are_refused(given, words):
    with pytest.raises(dv.InputError, match=words):
        dv.read_domain(core()).after(given)


@pytest.mark.parametrize("seed", range(4))
def test_with_losses_each_hub_counts_as_published(seed):
    frame, positions = nordic(seed), with_losses(seed)
    ptdf, ram = on_hubs(frame)
    domain = dv.read_domain(frame)
    assert domain.flows(positions)["flow"].tolist() == approx((ptdf @ positions).tolist())
    left, after = ram - ptdf @ positions, domain.after(positions)
    assert after.ram.tolist() == approx(left.tolist())
    for name, (start, end) in CABLES.items():
        forward = min(left[f"AC_Minimum_{start}"], left[f"AC_Maximum_{end}"])
        backward = min(left[f"AC_Maximum_{start}"], left[f"AC_Minimum_{end}"])
        assert after.links.loc[name, ["p_min", "p_max"]].tolist() == approx([-backward, forward])
    assert domain.relaxed(4 * positions).overloads(4 * positions).empty


@pytest.mark.parametrize("arrives", [900, 1030])
def test_a_cable_loses_no_more_than_its_share_and_gains_nothing(arrives):
    positions = {"NO2": 1000, "NO2_SK": -1000, "DK1_SK": arrives, "DK1": -arrives}
    with pytest.raises(dv.InputError, match="Skagerrak disagree, by more than its losses of 2.9%"):
        dv.read_domain(nordic()).after(positions)


def test_only_rounding_is_forgiven():
    domain = dv.read_domain(core())
    full = domain.after({"FR": 1500.05, "NL": -1500.05})
    assert full.ram["west"] == 0 and "just full: west" in full.notes[-1]
    assert domain.after({"FR": 1501, "NL": -1501}).ram["west"] == approx(-0.2)
    assert domain.overloads({"FR": 1500.05, "NL": -1500.05})["west"] == approx(0.01)
    assert domain.after({"ALBE": 800.04, "ALDE": -800.04}).links["p_min"].item() == 0


@quiet
def test_a_row_comes_back_when_a_raised_margin_needs_it():
    rows = [("a", -50, {"A": 1}), ("b", 1000, {"B": 1}), ("c", 5, {"A": 1, "B": 0.05})]
    frame = table("ABC", [*rows, ("far", 9000, {"B": 1})]).assign(presolved=[1, 1, 0, 0])
    relaxed = dv.read_domain(frame).relaxed()
    assert relaxed.ram.to_dict() == {"a": 0, "b": 1000, "c": 5}
    assert most_reserve(relaxed, "B", "C") == approx(100)
    assert dv.read_domain(frame[:3]).relaxed().relaxed({"B": 2e3, "C": -2e3}).ram["c"] == 100
    for unknown in (frame[:2], frame.assign(ram=[-50, 1000, None, 9000])):
        with pytest.warns(dv.DataWarning, match="Only the presolved rows"):
            dv.read_domain(unknown).after({}).relaxed()


@pytest.mark.parametrize("seed", range(2))
def test_a_presolve_never_shows_in_what_is_left(seed):
    frame, positions = presolved(nordic(seed, lines=60)), 5 * with_losses(seed)
    ptdf, ram = on_hubs(frame)
    domain = dv.read_domain(frame)
    left, wide = domain.after(positions).relaxed(), domain.relaxed(positions)
    assert len(domain.ram) < len(left.ram) < len(frame)
    for pair in (("DK1", "NO2"), ("SE3", "FI"), ("SE4", "DK1"), ("NO1", "DK2"), ("FI", "SE1")):
        right = most_on_hubs(ptdf, (ram - ptdf @ positions).clip(0), *pair)
        assert most_reserve(left, *pair) == approx(right, abs=1e-4)
        right = most_on_hubs(ptdf, np.maximum(ram, ptdf @ positions), *pair)
        assert most_reserve(wide, *pair) == approx(right, abs=1e-4)


def test_a_links_limit_holds_although_it_is_not_presolved():
    domain = dv.read_domain(core().assign(presolved=[True, True, False, False]))
    assert domain.links.loc["ALEGrO", ["p_min", "p_max"]].tolist() == [-800, 700]


def test_replace_says_when_it_breaks_a_presolve():
    domain = dv.read_domain(core().assign(presolved=[True, False, True, True]))
    tighter = domain.replace(ram=domain.ram - 1)
    assert "east" in tighter.relaxed({"DE": 900, "FR": 2000, "NL": -2900}).ram
    for change in ({"ram": domain.ram + 1}, {"ptdf": domain.ptdf / 2}):
        with pytest.warns(dv.DataWarning, match="presolved=False"):
            domain.replace(**change)


@pytest.mark.parametrize("flags", [True, np.arange(50) % 3 > 0])
def test_saving_keeps_losses_and_redundant_rows(flags, tmp_path):
    frame = nordic().assign(presolved=flags)
    frame.loc[[0, 3], "cnecName"] = "twins"
    domain, positions = dv.read_domain(frame), with_losses(0)
    dv.save(domain, tmp_path / "domain")
    for copy in (dv.load(tmp_path / "domain"), pickle.loads(pickle.dumps(domain))):
        assert copy.after(positions).ram.equals(domain.after(positions).ram)
        assert copy.parts()["redundant"].to_numpy() == approx(
            domain.parts()["redundant"].to_numpy()
        )


def test_an_ordinary_domain_has_no_further_parts():
    domain = dv.read_domain(core().drop(columns="presolved")).after(PLAIN)
    assert list(domain.parts()) == ["ptdf", "ram", "links", "link_ptdf", "areas", "notes"]


def test_a_domain_takes_its_own_step_and_warns_of_another():
    domain = dv.read_domain(core())
    hours = pd.date_range("2030-03-10 11:00", periods=3, freq="h", tz="Europe/Amsterdam")
    day = pd.DataFrame({"FR": [0, 500, 1000], "NL": [0, -500, -1000]}, hours.rename("mtu"))
    records = day.assign(dateTimeUtc=[f"2030-03-10T{hour}:00:00" for hour in (10, 11, 12)])
    for given in (day, day.reset_index(), {"data": records.to_dict("records")}):
        assert domain.after(given).ram["west"] == 200
    later = domain.after({}).replace(ram=domain.ram / 2)
    for given in (day.iloc[0], day.iloc[[2]], records.to_dict("records")[0]):
        with pytest.warns(dv.DataWarning, match="but the domain is that of 2030-03-10 11:00"):
            later.flows(given)
    with pytest.raises(dv.InputError, match="3 time steps. Choose"):  # on which clock?
        domain.after(day.tz_localize(None))


@quiet
def test_presolved_false_does_not_supply_the_rows_that_a_download_lacks():
    frame = table(["A", "B"], [("a", -50, {"A": 1}), ("b", 90, {"B": 1})], presolved=True)
    with pytest.warns(dv.DataWarning, match="Only the presolved rows are known"):
        dv.read_domain(frame, presolved=False).relaxed()
    whole = dv.read_domain(frame.assign(presolved=[True, False]), presolved=False)
    assert whole.relaxed().ram.tolist() == [0, 90]


@pytest.mark.parametrize("method", ["flows", "overloads", "after", "relaxed"])
def test_positions_of_all_zones_without_a_cable_s_hubs_warn(method):
    use = getattr(dv.read_domain(core()), method)
    zones = {hub: mw for hub, mw in PLAIN.items() if not hub.startswith("AL")}
    for given in (zones, pd.DataFrame([zones]).add_prefix("hub_")):
        with pytest.warns(dv.DataWarning, match=r"ALEGrO \(ALBE, ALDE\)"):
            use(given)
    use(zones, links={"ALEGrO": 0})
    use(zones | {"ALBE": None, "ALDE": None})
    with pytest.warns(dv.DataWarning, match="Fenno-Skan"):
        getattr(dv.read_domain(nordic()), method)(with_losses(0).drop(list(CABLES["Fenno-Skan"])))
