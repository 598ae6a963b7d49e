"""Published domains, ATCs, outages and zones."""

import numpy as np
import pandas as pd
import pytest
import reference
from cases import example, outside
from pytest import approx
from reference import random_case

import deliverability as dv

quiet = pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
EXPORT = """DateTimeUtc;Id;CneName;Direction;ContName;Presolved;Ram;Fmax;Ptdf_ALBE;Ptdf_ALDE;Ptdf_BE;Ptdf_CH;Ptdf_DE
13/01/2025 00:00:00;1;Tie;DIRECT;Other;True;100;900;0,4;0,1;0,5;;0
13/01/2025 00:00:00;2;Tie;DIRECT;Other;True;100;900;0,4;0,1;0,5;;0
13/01/2025 00:00:00;3;Tie;OPPOSITE;;True;80;900;-0,4;-0,1;-0,5;;0
13/01/2025 00:00:00;4;Far;DIRECT;;False;;900;0;0;0,1;;0
13/01/2025 00:00:00;5;Import;;;True;50;50;-1;0;0;;0
13/01/2025 00:00:00;6;Export;;;True;60;60;1;0;0;;0
13/01/2025 00:00:00;7;Equal;;;True;0;0;1;1;0;;0
13/01/2025 00:00:00;8;Equal;;;True;0;0;-1;-1;0;;0
13/01/2025 01:00:00;9;Tie;DIRECT;Other;True;-7;900;0,4;0,1;0,5;;0
"""  # noqa: E501


@pytest.fixture
def export(tmp_path):
    (tmp_path / "jao.csv").write_text(EXPORT)
    return tmp_path / "jao.csv"


def most(domain, start, end, method, **options):
    units = pd.DataFrame({"node": [start], "cost": 0.0, "p_max": 1e5})
    return dv.clear(dv.Case(domain, units, None, [(end, 1e5, 1.0)], **options), method).welfare


def without_links(domain):
    return dv.Domain(domain.ptdf, domain.ram)


def test_an_export_worked_by_hand(export):
    domain = dv.read_domain(export, "2025-01-13T01:00+01:00")
    assert domain.ram.to_dict() == {
        "Tie DIRECT under outage of Other": 100, "Tie OPPOSITE": 80, "Import": 50, "Export": 60
    }  # fmt: skip
    assert list(domain.nodes) == ["BE", "DE"]
    assert domain.links.loc["ALEGrO", ["p_min", "p_max"]].tolist() == [-60, 50]
    for words in ("presolved", "CH", "repeats", "Equality"):
        assert any(words in note for note in domain.notes)
    # A MW over the link loads the tie by 0.2, against 0.5 for a direct MW.
    assert most(without_links(domain), "BE", "DE", "exact") == approx(200)
    assert [most(domain, "BE", "DE", m) for m in dv.METHODS[:4]] == approx([230] * 4)


def test_steps_are_listed_and_negative_margins_named(export):
    with pytest.raises(dv.InputError, match="2 time steps.*T00:00.*T01:00"):
        dv.read_domain(export)
    with pytest.raises(dv.InputError, match="no time step 2025-01-14"):
        dv.read_domain(export, "2025-01-14")
    with pytest.warns(dv.DataWarning, match=r"Other \(-7 MW\)"):
        domain = without_links(dv.read_domain(export, "2025-01-13T01Z"))
    assert domain.ram.tolist() == [-7] and domain.overloads().tolist() == [7]
    with pytest.raises(dv.InfeasibleError, match="Other by 7 MW.*relaxed"):
        most(domain, "BE", "DE", "boxes")
    with pytest.raises(dv.InputError, match="Other by 7 MW"):
        dv.extract_atc(domain, [("BE", "DE")])
    assert domain.relaxed().ram.tolist() == [0] and "by 7 MW" in domain.relaxed().notes[-1]


def test_frames(export):
    frame = pd.read_csv(export, sep=";", decimal=",")[:8]
    names = {"DateTimeUtc": "mtu", "CneName": "cne_name", "ContName": "cont_name"}
    frame = frame.rename(columns=lambda c: names.get(c, c[0].lower() + c[1:]))
    frame["mtu"] = pd.Timestamp("2025-01-13 01:00", tz="Europe/Amsterdam")
    expected = dv.read_domain(export, "2025-01-13")
    for table in (frame, frame.set_index("mtu")):
        assert dv.read_domain(table).ptdf.equals(expected.ptdf)
    plain = pd.DataFrame({"A": [0.5], "B": 0.0, "RAM": 9, "owner": "x"}, ["k"])
    assert dv.read_domain(plain).ptdf.to_dict() == {"A": {"k": 0.5}, "B": {"k": 0}}
    with pytest.raises(dv.InputError, match="length is too large"):
        dv.read_domain(plain.assign(length=80))
    with pytest.raises(dv.InputError, match="row 0: ptdf_BE|row 0: BE is empty"):
        dv.read_domain(frame.assign(ptdf_BE=frame["ptdf_BE"].shift()))
    with pytest.raises(dv.InputError, match="hour"):
        dv.read_domain(frame.assign(hour=range(8)))


def test_columns_and_indexes_that_could_mislead():
    table = pd.DataFrame(
        {"line": ["101-102-10", "1-2-10"], "ram": 5, "CO": 0.3, "ID": 0.1, "U": -0.2}
    )
    domain = dv.read_domain(table.set_index("line"))
    assert (list(domain.nodes), list(domain.ram.index)) == (["CO", "ID", "U"], list(table["line"]))
    table = pd.DataFrame({"name": list("ab"), "ram": [1, 2], "ptdf_A": 0.1, "max_z2z_ptdf": 0.1})
    assert list(dv.read_domain(table.set_index("name", drop=False)).nodes) == ["A"]
    with pytest.raises(dv.InputError, match="hour"):
        dv.read_domain(table.assign(hour=[1, 2]).set_index("hour"))
    timed = table.assign(time=["2024-01-01 10:00", "2024-01-01 11:00"])
    assert dv.read_domain(timed, "2024-01-01 10:00", timezone="Europe/Brussels").ram.tolist() == [1]


def test_other_virtual_hubs(export):
    frame = pd.read_csv(export, sep=";", decimal=",")[:8]
    frame = frame.rename(columns={"Ptdf_ALBE": "Ptdf_P", "Ptdf_ALDE": "Ptdf_Q"})
    with pytest.raises(dv.InputError, match="P and Q are the virtual hubs"):
        dv.read_domain(frame)
    assert most(
        dv.read_domain(frame, links={"x": ("P", "BE", "Q", "DE")}), "BE", "DE", "boxes"
    ) == approx(230)
    named = frame.rename(columns={"Ptdf_P": "Ptdf_BE_DE_x", "Ptdf_Q": "Ptdf_DE_BE_x"})
    assert most(dv.read_domain(named), "BE", "DE", "boxes") == approx(230)
    with pytest.warns(dv.DataWarning, match="tie Ptdf_P to Ptdf_Q"):
        dv.Domain(frame.filter(like="Ptdf").fillna(0), frame["Ram"].fillna(1))


def test_the_day_on_which_clocks_go_back():
    table = pd.DataFrame(
        {"time": ["2024-10-27 02:00+02:00", "27.10.2024 02:00 CET"], "ram": [1, 2], "A": 0.5}
    )
    domains = dv.read_domains(table)
    assert [(t.hour, domains[t].ram.item()) for t in domains] == [(0, 1), (1, 2)]
    for options in ({}, {"timezone": "Europe/Brussels"}):
        with pytest.raises(dv.InputError, match="clocks change"):
            dv.read_domains(table.assign(time="2024-10-27 02:00"), **options)


def test_alegro_carries_reserve():
    domain = dv.read_domain(outside("core/day_ahead_2022.csv"), "2022-07-19T05Z")
    assert len(domain.nodes) == 12
    assert most(without_links(domain), "BE", "DE", "exact") == approx(4354.9, abs=0.05)
    for method in ("affine", "exact", "stochastic"):
        assert most(domain, "BE", "DE", method) == approx(5831.9, abs=0.05)
    # With the link's set point at zero too, a box cannot count on the relief that it brings.
    case = dv.Case(domain, [("BE", 0, 1e5)], None, [("DE", 1e5, 1)])
    idle = dv.Schedule(case, {}, links={"ALEGrO": 0})
    assert dv.clear(case, "boxes", energy=idle).welfare == approx(5354.9, abs=0.05)
    assert dv.clear(case, "exact", energy=idle).welfare == approx(5831.9, abs=0.05)
    # Cleared together, the market schedules the link so that the relief is already there.
    assert dv.clear(case, "boxes").welfare == approx(5831.9, abs=0.05)


def test_published_net_positions():
    domains = dv.read_domains(outside("core/day_ahead_2022.csv"))
    raw = pd.read_csv(outside("core/day_ahead_2022.csv"))
    published = pd.read_csv(outside("core/day_ahead_2022_net_positions.csv"), index_col=0)
    worst = []
    for time, position in published.iterrows():
        rows = raw[(raw["timestep"] == time) & ~raw["cb"].str.startswith("Equality")]
        left = domains[time].after(position).ram
        exact = rows["ram"] - rows[position.index] @ position
        assert domains[time].flows(position).eval("ram - flow").tolist() == approx(exact.tolist())
        # A few rows that bound are up to 0.016 MW over, as the positions are rounded.
        assert left.tolist() == approx(exact.mask(exact.between(-0.02, 0), 0).tolist())
        assert domains[time].relaxed(position).overloads(position).empty
        worst.append(-left.min())
    assert sum(w > 1 for w in worst) == 7 and round(max(worst)) == 384


@quiet
@pytest.mark.parametrize(("name", "count"), [("day_ahead_2022", 13), ("intraday_2025-01-01", 22)])
def test_every_core_hour_clears_and_verifies_or_says_why(name, count):
    domains = dv.read_domains(outside(f"core/{name}.csv"))
    assert len(domains) == count
    for domain in domains.values():
        zones = domain.nodes
        units = pd.DataFrame(
            {"node": zones, "cost": 0.0, "p_min": 0.0, "p_max": 300.0 * (np.arange(12) % 2)}
        )
        case = dv.Case(domain, units, None, [(zone, 200, 10) for zone in zones[::3]])
        if (domain.ram < 0).any():
            with pytest.raises(dv.InfeasibleError, match="by .* MW.*relaxed") as error:
                dv.clear(case)
            assert any(name in str(error.value) for name in domain.overloads().index)
            case = case.replace(grid=domain.relaxed())
        results = [dv.clear(case, method) for method in dv.METHODS[:4]]
        assert all(dv.verify(result).deliverable for result in results)
        assert results[2].welfare == approx(results[3].welfare, abs=1e-2)


def test_the_iterative_rule_by_hand():
    ptdf = pd.DataFrame({"A": [0.5, 0.25, -1, 0], "B": [0.25, 0, 0, -1], "C": 0.0}, list("klmn"))
    atc = dv.extract_atc(
        dv.Domain(ptdf, pd.Series([100, 10, 7, 9], list("klmn"))), [("A", "C"), ("B", "C")]
    )
    # l stops A→C at 40 MW, and B→C then takes the rest of k in ever smaller steps.
    assert atc["capacity"].to_dict() == approx(
        {"A→C": 40, "C→A": 7, "B→C": 320, "C→B": 9}, abs=0.002
    )


@pytest.mark.parametrize("seed", range(1, 7))
def test_every_rule_gives_a_box_inside_what_energy_leaves(seed):
    case = random_case(seed, rich=True)
    case = case.replace(grid=case.grid.replace(branches=case.grid.branches.replace(np.inf, 60)))
    result, totals = dv.clear(case.replace(reserve_demand=None)), {}
    for rule in ("iterative", "volume", "sum"):
        atc = dv.extract_atc(result, case.grid.branches[["from", "to"]], rule)
        left = dv.geometry.trades(result, atc[["from", "to", "link"]].to_numpy())
        assert (left.matrix.clip(lower=0) @ atc["capacity"] <= left.bound + 1e-6).all()
        totals[rule] = atc["capacity"].sum()
    assert totals["sum"] >= max(totals.values()) - 1e-6


def test_outage_flows_equal_those_with_the_branch_removed():
    case = example("case89_pegase")  # it has phase shifters, parallel branches and bridges
    grid, position = case.grid, dv.clear(case).net_positions
    secure = grid.with_outages()
    domain = secure.to_domain()
    margin = domain.ram - domain.ptdf @ position
    emergency = grid.branches["emergency_rating"].fillna(grid.branches["rating"])
    for lost in grid.branches.index[::6]:
        cut = grid.replace(branches=grid.branches.drop(lost))
        assert (cut.areas.nunique() > 1) == (lost in grid.bridges)
        if lost not in grid.bridges:
            for name, row in cut.flows(position).iterrows():
                element, limit = f"{name} forward under outage of {lost}", emergency[name]
                if element not in margin:  # the outage does not change its flow
                    element, limit = f"{name} forward", row["rating"]
                assert margin[element] == approx(limit - row["flow"], abs=1e-6)
    assert f"{len(grid.bridges)} bridges" in secure.notes[0]


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_a_zone_for_each_node_is_the_nodal_case(seed):
    case = random_case(seed, rich=True).replace(borders=None, reserve_cap=None)
    zones = pd.Series([f"z{n}" for n in case.grid.nodes], case.grid.nodes)
    zonal = dv.to_zonal(case, zones, shift_keys="flat", threshold=0, reliability_margin=0)
    for method in dv.METHODS:
        assert dv.clear(zonal, method).welfare == approx(dv.clear(case, method).welfare)


@pytest.mark.parametrize("keys", ["flat", "capacity", "own"])
def test_a_zonal_domain_against_its_formula(keys):
    case = random_case(2, nodes=9)
    nodes, branches = case.grid.nodes, case.grid.branches
    zones = pd.Series(np.array(list("XYZ"))[nodes % 3], nodes)
    capacity = case.generators.groupby("node")["p_max"].sum()[nodes]
    weight = {"flat": 1 + 0 * capacity, "capacity": capacity, "own": case.load[nodes]}[keys]
    shift_keys = weight if keys == "own" else keys
    domain = dv.to_zonal(case, zones, shift_keys=shift_keys, threshold=0.1, min_ram=0.7).grid
    gsk = pd.get_dummies(zones).mul(weight, axis=0)
    ptdf = pd.DataFrame(reference.dc_model(branches, list(nodes))[0], columns=nodes) @ (
        gsk / gsk.sum()
    )
    base = dv.clear(case.replace(reserve_demand=None))
    zero = base.flows["flow"] - ptdf @ base.net_positions.groupby(zones).sum()
    kept = (ptdf.max(axis=1) - ptdf.min(axis=1) >= 0.1) & np.isfinite(branches["rating"])
    assert 0 < kept.sum() < len(kept) and len(domain.ram) == 2 * kept.sum()
    for k in branches.index[kept]:
        rating, row = branches["rating"][k], domain.ptdf.loc[f"{k} forward"]
        assert row["X"] - row["Z"] == approx(ptdf["X"][k] - ptdf["Z"][k])
        assert domain.ram[f"{k} forward"] == approx(max(0.9 * rating - zero[k], 0.7 * rating))
    assert len(dv.zone_borders(case.grid, zones)) == 3
    with pytest.raises(dv.InputError, match="no zone for node"):
        dv.to_zonal(case, zones[1:])
