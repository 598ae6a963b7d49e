"""Nordic and Core hubs: areas, cables, outward hubs, and borders that are only links."""

import numpy as np
import pandas as pd
import pytest
from published import (
    CABLES,
    NORDIC,
    ZONES,
    core,
    most_on_hubs,
    most_reserve,
    nordic,
    on_hubs,
    table,
)
from pytest import approx

import deliverability as dv


@pytest.mark.parametrize("seed", range(3))
def test_nordic_trades_equal_an_lp_on_the_hubs(seed):
    frame = nordic(seed)
    domain = dv.read_domain(frame)
    assert list(domain.nodes) == ZONES and list(domain.links.index) == list(CABLES)
    assert domain.areas.eq(domain.areas["DK1"]).sum() == 1
    for pair in (("DK1", "NO2"), ("SE3", "FI"), ("SE4", "DK1"), ("NO1", "DK2")):
        assert most_reserve(domain, *pair) == approx(most_on_hubs(*on_hubs(frame), *pair))


def test_nothing_leaves_dk1_without_its_cables():
    frame = nordic()
    frame.loc[frame["cnecName"].str.contains("mum_DK1"), "ram"] = 0
    for method in ("exact", "boxes"):
        assert most_reserve(dv.read_domain(frame), "DK1", "NO2", method) == approx(0)


@pytest.mark.parametrize("rename", [str.lower, lambda name: name.replace("_SB", "_ST")])
def test_other_spellings_of_nordic_hubs(rename):
    domain, usual = dv.read_domain(nordic().rename(columns=rename)), dv.read_domain(nordic())
    assert domain.link_ptdf.equals(usual.link_ptdf) and domain.areas.equals(usual.areas)


def test_a_file_that_spans_the_renaming_of_a_hub():
    old = nordic().rename(columns=lambda name: name.replace("_SB", "_ST"))
    domains = dv.read_domains(pd.concat([old.assign(dateTimeUtc="2029-01-01T00:00Z"), nordic()]))
    assert [d.links.loc["Storebælt", "to_hub"] for d in domains.values()] == ["DK2_ST", "DK2_SB"]
    with pytest.raises(dv.InputError, match="DK1_SB and DK1_ST are one hub"):
        dv.read_domain(nordic().assign(ptdf_DK1_ST=0.1))


def test_germany_may_be_called_de_lu():
    domain = dv.read_domain(core().rename(columns={"ptdf_DE": "ptdf_DE_LU"}))
    assert domain.links.loc["ALEGrO", "to"] == "DE_LU"
    assert domain.after({"DE": 400, "NL": -400}).ram["east"] == 100


def test_the_areas_equalities_are_left_out():
    sides = [[hub for hub in NORDIC if hub.startswith("DK1") == jutland] for jutland in (0, 1)]
    rows = [(f"sum {hubs[0]} {s}", 0, dict.fromkeys(hubs, s)) for hubs in sides for s in (1, -1)]
    domain = dv.read_domain(pd.concat([nordic(), table(NORDIC, rows)]))
    assert domain.ram.equals(dv.read_domain(nordic()).ram)


@pytest.mark.parametrize("presolved", [True, False])
def test_rows_that_limit_nothing_are_left_out(presolved):
    rows = [("Border_CNEC_SE1-FI", 0, {"FI": -1}), ("NetPosition_NO2", np.nan, {"NO2": 1})]
    minor = table(NORDIC, [("minor", 1, {"FI": 0.01})], nonRedundant=False, significant=False)
    frame = pd.concat([nordic().assign(nonRedundant=True), table(NORDIC, rows), minor])
    domain = dv.read_domain(frame, presolved=presolved)
    assert domain.ram.equals(dv.read_domain(nordic()).ram)
    assert all(words in " ".join(domain.notes) for words in ("only monitor", "not significant"))


@pytest.mark.parametrize(
    ("frame", "hub", "zone"),
    [
        (core, "NL_NO2_NorNed", "NL"),
        (core, "FR_IE_Celtic", "FR"),
        (nordic, "DK1_DE", "DK1"),
        (nordic, "NO2_NSL", "NO2"),
    ],
)
def test_an_outward_hub_is_an_idle_node_in_its_zones_area(frame, hub, zone):
    wider = frame().assign(**{f"ptdf_{hub}": lambda rows: 0.05 * (rows.index < 2)})
    with pytest.warns(dv.DataWarning, match=f"idle unless.*{hub}"):
        domain = dv.read_domain(wider)
    assert domain.areas[hub] == domain.areas[zone]
    ptdf, _ = on_hubs(wider)
    flows = domain.flows({hub: 100, zone: -100})["flow"]
    assert flows.tolist() == approx((100 * (ptdf[hub] - ptdf[zone])).tolist())
    assert dv.read_domain(wider, hubs=ptdf.columns).ptdf.equals(domain.ptdf)


def test_hubs_warn_once_for_a_file():
    hours = [core().assign(dateTimeUtc=f"2030-01-01T0{h}:00Z", ptdf_CH=0.03) for h in range(3)]
    with pytest.warns(dv.DataWarning, match="not known to trade.*CH") as caught:
        domains = list(dv.read_domains(pd.concat(hours)).values())
    assert len(caught) == 1 and all("CH" in " ".join(domain.notes) for domain in domains)
    assert "CH" in dv.read_domain(table(["CH", "IT"], [("a", 1, {"CH": 0.1})])).nodes


def test_half_a_cable_and_a_cable_without_limits():
    with pytest.warns(dv.DataWarning, match="other end.*ALBE"):
        dv.read_domain(core().assign(ptdf_ALDE=np.nan))
    frame = nordic()
    with pytest.warns(dv.DataWarning, match="lack a row.*Fenno-Skan"):
        dv.read_domain(frame[~frame["cnecName"].str.endswith("_FS")])


def test_zones_whose_area_is_in_doubt():
    bare = table(["DK1", "SE3"], [("a", 50, {"DK1": 0.5})])
    with pytest.warns(dv.DataWarning, match="not synchronous"):
        assert dv.read_domain(bare).areas.nunique() == 2
    assert dv.read_domain(bare, areas={"DK1": "one", "SE3": "one"}).areas.nunique() == 1
    with pytest.raises(dv.InputError, match="which EE lies. Pass areas="):
        dv.read_domain(nordic().assign(ptdf_EE=0.1))
    domain = dv.read_domain(nordic().assign(ptdf_EE=0.0), areas={"EE": "Nordic"})
    assert domain.areas["EE"] == domain.areas["FI"]


def test_a_border_that_is_only_a_link_has_no_ac_capacity():
    borders = [("FI", "SE3"), ("SE3", "SE4"), ("SE1", "FI"), ("DK1", "DK2")]
    atc = dv.extract_atc(dv.read_domain(nordic()), borders)
    assert list(atc.index[atc["link"].isna()]) == ["SE3→SE4", "SE4→SE3", "SE1→FI", "FI→SE1"]
    renamed = dv.read_domain(core(), links={"mine": ("ALDE", "DE", "ALBE", "BE")})
    for domain in (dv.read_domain(core()), renamed):
        assert dv.extract_atc(domain, [("BE", "DE")])["link"].notna().all()


def test_a_border_that_nothing_crosses_is_reported():
    with pytest.warns(dv.DataWarning, match="DK1-NO1"):
        dv.extract_atc(dv.read_domain(nordic()), [("DK1", "NO1")])
    with pytest.warns(dv.DataWarning, match="BE-DE.*ALEGrO"):
        without = dv.read_domain(core()[:2].assign(ptdf_ALBE=None, ptdf_ALDE=None))
        atc = dv.extract_atc(without, [("BE", "DE"), ("BE", "FR")])
    assert list(atc.index) == ["BE→FR", "FR→BE"]


@pytest.mark.parametrize("zone", ["IT", "UA", "DK1"])
def test_a_zone_from_outside_the_region_is_reported(zone):
    frame = core().assign(**{f"ptdf_{zone}": 0.0})
    with pytest.warns(dv.DataWarning, match=f"not known to trade.*{zone}"):
        dv.read_domain(frame)
    # A model of one's own has no region's virtual hubs, and may have any zones.
    assert zone in dv.read_domain(frame.iloc[:2].drop(columns=["ptdf_ALBE", "ptdf_ALDE"])).nodes


@pytest.mark.parametrize("header", ["cnecName", "JAO_CNEC_Name"])
@pytest.mark.parametrize("name", ["Border CNEC NO1-NO2", "netposition-NO1"])
def test_monitors_in_other_spellings(header, name):
    frame = nordic()
    frame.loc[0, "cnecName"] = name
    frame = frame.rename(columns={"cnecName": header})
    assert dv.read_domain(frame).ram.index[0] == "line 1"
    assert len(dv.read_domain(frame.assign(cneName=frame.index)).ram) == len(frame) - 1


@pytest.mark.parametrize(
    ("zones", "ends"),
    [
        (("BE", "DE"), ("KONV_BE-DE1_BE", "KONV_BE-DE1_DE")),
        (("BE", "DE"), ("Lixhe", "Oberzier")),
        (("Nord", "Süd"), ("HGÜ Nord", "HGÜ Süd")),
    ],
)
def test_converters_are_not_taken_for_zones_in_silence(zones, ends):
    frame = table([*zones, *ends], [("east", 150, {zones[0]: 0.5, ends[0]: 0.5})])
    with pytest.warns(dv.DataWarning, match=f"links=.*{ends[0]}, {ends[1]}"):
        dv.read_domain(frame)
    domain = dv.read_domain(frame, links={"cable": (ends[0], zones[0], ends[1], zones[1])})
    assert list(domain.nodes) == list(zones) and domain.link_ptdf["cable"].item() == -0.5
