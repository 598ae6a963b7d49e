import csv
import json
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from cases import example
from pytest import approx
from reference import random_case

import deliverability as dv
from deliverability.io import store

NAMES = [
    "007",
    "NA",
    "1e3",
    "Liège",
    "=x",
    "'s-Hertogenbosch",
    "MARCH1",
    "true",
    "-1",
    'a,"b";\nc',
    12,
]
FIXTURES = Path(__file__).parents[1] / "saved"


def awkward():
    branches = pd.DataFrame(
        {"from": NAMES, "to": [*NAMES[1:], NAMES[0]], "x": 0.1, "rating": 25.0}, NAMES
    )
    links = pd.DataFrame({"from": ["007"], "to": "=x", "p_min": -5.0, "p_max": 5.0}, ["@link"])
    units = pd.DataFrame({"node": NAMES[:3], "cost": [1 / 3, 2, 3], "p_max": 80.0}, NAMES[2:5])
    units["remark"] = ["+1", None, " spaced "]
    demand = pd.DataFrame({"node": NAMES[4:7], "quantity": 30.0, "value": 9.0, "product": "1e3"})
    return dv.Case(dv.Network(branches, links=links), units, {"Liège": 20, 12: 0.1}, demand)


def again(item, folder):
    dv.save(item, folder)
    return dv.load(folder)


@pytest.mark.parametrize("method", dv.METHODS)
@pytest.mark.parametrize("make", [awkward, lambda: example("zonal"), lambda: random_case(15, True)])
def test_results_come_back_equal(make, method, tmp_path):
    result = dv.clear(make(), method)
    loaded = again(result, tmp_path / "r")
    assert loaded == result and dv.read_case(tmp_path / "r") == result.case
    for name in ("reserve", "accepted", "bids", "elements", "flows"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(result, name), check_exact=True
        )
    assert dv.verify(loaded).deliverable == dv.verify(result).deliverable


@pytest.mark.parametrize("name", ["template", "zonal"])
def test_grids_come_back_equal(name, tmp_path):
    grid = example(name).grid
    assert again(grid, tmp_path / "g") in {grid} and grid != example("triangle").grid


def test_equality_sees_a_difference():
    case = awkward()
    assert case != case.replace(load={"Liège": 20 + 1e-12, 12: 0.1})
    assert case != case.replace(reserve_cap=1) and case != case.replace(
        grid=case.grid.with_outages()
    )


def test_an_energy_market_and_a_study(tmp_path):
    result = dv.clear(example("case14_ieee"))
    assert again(result, tmp_path / "a") == result
    hours = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Brussels")
    study = dv.clear_many(dict(zip(hours, [awkward(), None, awkward()], strict=True)))
    assert again(study, tmp_path / "a") == study


@pytest.mark.parametrize(
    "steps",
    [
        [(0.5, "007"), (1, "b")],
        [date(2030, 1, 2)],
        pd.period_range("2030", periods=2, freq="h"),
        ["date:x", "tuple"],
    ],
)
def test_steps_of_any_kind(steps, tmp_path):
    study = dv.clear_many(lambda _: example("triangle"), steps)
    assert again(study, tmp_path / "a") == study and list(study.summary.index) == list(steps)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    dv.save(dv.clear(awkward()), tmp_path / "r")
    for path in (tmp_path / "r").rglob("*.csv"):
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
        cells = {cell for row in csv.reader(path.open(encoding="utf-8-sig")) for cell in row}
        assert not cells & {"007", "NA", "1e3", "=x", "MARCH1", "true", "+1", "@link"}


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    old = again(example("triangle"), tmp_path / "case")
    rename = Path.rename

    def failing(self, target):
        if self.name.startswith(".case.") and not self.name.endswith("previous"):
            raise OSError("disk full")
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="disk full"):
        dv.save(awkward(), tmp_path / "case")
    with pytest.raises(dv.InputError, match="cannot save"):
        dv.save(old.replace(generators=old.generators.assign(x=[{}])), tmp_path / "case")
    assert dv.load(tmp_path / "case") == old and [p.name for p in tmp_path.iterdir()] == ["case"]
    (tmp_path / "case").rename(tmp_path / ".case.previous")  # as a crash would leave it
    assert dv.load(tmp_path / "case") == old


def test_other_files_are_never_overwritten(tmp_path):
    dv.save(awkward(), tmp_path / "case")
    (tmp_path / "case" / "thesis.tex").write_text("mine")
    with pytest.raises(dv.InputError, match="thesis.tex"):
        dv.save(awkward(), tmp_path / "case")


def test_damage_and_later_formats_are_named(tmp_path):
    dv.save(awkward(), tmp_path / "c")
    path = tmp_path / "c" / store.MANIFEST
    manifest = json.loads(path.read_text(encoding="utf-8"))
    (tmp_path / "c" / "load.csv").unlink()
    with pytest.raises(dv.InputError, match="load.csv: no such file"):
        dv.load(tmp_path / "c")
    path.write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(dv.InputError, match="format 99"):
        dv.load(tmp_path / "c")


def test_a_saved_table_may_be_edited(tmp_path):
    dv.save(example("template"), tmp_path / "c")
    (tmp_path / "c" / "load.csv").write_text("node;load\r\nCity;12,5\r\n")
    assert dv.load(tmp_path / "c").load.to_dict() == {"City": 12.5}


# Each folder in tests/saved was written in the format that it names. Never write one again.
def test_format_1_result():
    result = dv.load(FIXTURES / "format1" / "result")
    assert result.case == awkward() and dv.verify(result).deliverable
    assert result.welfare == approx(dv.clear(awkward()).welfare)
    assert result.energy_prices.index.tolist() == NAMES


def test_format_1_domain_and_study(tmp_path):
    assert dv.load(FIXTURES / "format1" / "zonal") == example("zonal")
    study = dv.load(FIXTURES / "format1" / "study")
    assert study.summary["welfare"].tolist() == approx([60])
    # A run that is resumed gives the stored seconds back, which no new run would.
    folder = shutil.copytree(FIXTURES / "format1" / "resume", tmp_path / "resume")
    assert dv.clear_many([example("triangle")], folder=folder) == study


def test_format_1_keeps_its_chords():
    result = dv.load(FIXTURES / "format1" / "chords")
    assert result.case.quadratic_pieces == 50
    again = dv.clear(result.case)
    assert again.welfare == approx(result.welfare, abs=1e-7)
    assert again.energy_prices.to_numpy() == approx(result.energy_prices.to_numpy())
    refined = dv.clear(result.case.replace(quadratic_pieces=None))
    assert refined.welfare > result.welfare + 1e-4


def test_format_1_opens_with_a_column_that_now_warns(tmp_path):
    with pytest.warns(dv.DataWarning, match="in_service"):
        result = dv.load(FIXTURES / "format1" / "unused_column")
    assert result.case.generators["in_service"].tolist() == [True, False, True, True]
    assert dv.clear(result.case).welfare == approx(result.welfare)
    assert again(result, tmp_path / "r") == result


def test_format_1_opens_with_a_column_that_is_now_refused(tmp_path):
    folder = shutil.copytree(FIXTURES / "format1" / "unused_column", tmp_path / "old")
    for path in (folder / store.MANIFEST, folder / "case" / "generators.csv"):
        path.write_bytes(path.read_bytes().replace(b"in_service", b"cost_fixd"))
    with pytest.warns(dv.DataWarning, match="opened as it was saved.*cost_fixd"):
        result = dv.load(folder)
    assert dv.clear(result.case).welfare == approx(result.welfare)
    with pytest.warns(dv.DataWarning, match="opened as it was saved"):
        assert again(result, tmp_path / "r") == result


def capped(m):
    relief = m.variable("=relief", 0, 5, cost=10)
    return {"'007": m.accepted.loc["A", "up"] <= 20 + relief}


PATTERNS = pd.DataFrame({"pattern": ["007", "007", "1e3"], "node": list("ABA"), "fraction": 1.0})
SETS = {"at_most": dv.at_most(1), "all_at_once": dv.all_at_once(), "table": PATTERNS}


def with_doors(name):
    return dv.clear(example("triangle").replace(activations=SETS[name]), "exact", rules=capped)


@pytest.mark.parametrize("name", SETS)
def test_activations_and_rules_come_back_equal(name, tmp_path):
    result = with_doors(name)
    loaded = again(result, tmp_path / "r")
    assert loaded == result and loaded.case != example("triangle")
    assert loaded.rule_prices.index.tolist() == ["'007"]
    assert loaded.variables.to_dict() == {"=relief": 0}
    assert dv.verify(loaded).deliverable


@pytest.mark.parametrize("name", SETS)
def test_format_2_result(name):
    saved, result = dv.load(FIXTURES / "format2" / name), with_doors(name)
    assert saved.case == result.case and saved.welfare == approx(result.welfare)
    # Called alone, a MW at A is worth its own value. Called with B, it makes room for one there.
    assert saved.rule_prices.to_dict() == {"'007": approx(1 if name == "at_most" else 2)}
    assert saved.variables.to_dict() == {"=relief": 0}


def test_format_2_study(tmp_path):
    study = dv.load(FIXTURES / "format2" / "study")
    assert study.rule_prices["rule"].tolist() == ["'007"]
    folder = shutil.copytree(FIXTURES / "format2" / "resume", tmp_path / "resume")
    case = example("triangle").replace(activations=dv.at_most(1))
    assert dv.clear_many([case], method="exact", rules=capped, folder=folder) == study
