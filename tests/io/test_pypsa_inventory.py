"""Whatever a PyPSA network or its files hold is used, harmless, reported or refused."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from test_pypsa_units import cost, optimum, pypsa, two_nodes

import deliverability as dv

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def test_a_clean_network_is_quiet_however_it_was_solved_or_saved(tmp_path):
    n = two_nodes()
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Link", "cable", bus0="A", bus1="B", length=90)
    n.add("ShuntImpedance", "capacitor", bus="A", b=1e-3)
    n.generators[["carrier", "efficiency", "capital_cost", "control"]] = "gas", 0.4, 5.0, "PV"
    n.loads_t.q_set["town"] = 10.0
    n.snapshot_weightings.loc[:] = 3.0
    assert dv.from_pypsa(n).notes == ()
    optimum(n, assign_all_duals=True)
    n.lpf()
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    for case in (dv.from_pypsa(n), dv.read_case(tmp_path / "n.nc"), dv.read_case(tmp_path / "n")):
        assert case.notes == ()
        assert dv.clear(case).welfare == approx(-2200)


@pytest.mark.parametrize(
    "kind, name",
    [
        ("generators", "p_max"),
        ("generators", "marginal_costs"),
        ("generators", "in_service"),
        ("lines", "p_max_pu"),
        ("lines", "efficiency"),
        ("loads", "marginal_cost"),
        ("buses", "active"),
        ("lines", "Betrieb"),
        ("generators", "ramp_limit_up"),
        ("generators", "e_sum_max"),
    ],
)
def test_a_column_outside_the_schema_warns(kind, name):
    n = two_nodes()
    getattr(n, kind)[name] = 0.5
    with pytest.warns(dv.DataWarning, match=f"not read.*{kind}.{name}"):
        assert cost(n) == approx(2200)


def test_other_columns_are_notes():
    n = two_nodes()
    n.buses["country"] = "BE"
    n.lines["build_year"] = 2040
    notes = " ".join(dv.from_pypsa(n).notes)
    assert "country" in notes and "build_year" in notes


def test_an_attribute_of_a_later_pypsa_warns_unless_it_has_its_default():
    n = two_nodes(load=(100, 100))
    generators = n.components["generators"]
    defaults = generators.defaults.copy()
    defaults.loc["derating"] = defaults.loc["p_max_pu"]
    generators.ctype = dataclasses.replace(generators.ctype, defaults=defaults)
    n.generators["derating"] = 1.0
    assert dv.from_pypsa(n, 0).notes == ()
    n.generators_t["derating"] = pd.DataFrame({"cheap": [0.5, 1.0], "dear": 1.0})
    with pytest.warns(dv.DataWarning, match="not read.*generators_t.derating"):
        dv.from_pypsa(n, 0)
    del n.generators_t["derating"]
    n.generators.loc["dear", "derating"] = 0.5
    with pytest.warns(dv.DataWarning, match="not read.*generators.derating"):
        dv.from_pypsa(n, 0)


def test_series_that_pypsa_ignores_warn():
    n = two_nodes()
    n.lines_t["s_nom"] = pd.DataFrame({"1": [70.0]})
    with pytest.warns(dv.DataWarning, match="lines_t.s_nom is no time series"):
        assert cost(n) == approx(2200)
    n = two_nodes()
    n.loads_t.p_set["twon"] = 5.0
    with pytest.warns(dv.DataWarning, match="name none of the loads.*twon"):
        dv.from_pypsa(n)


def test_an_angle_limit_warns_if_it_could_bind():
    n = two_nodes()  # at its rating, the line spans 0.159 degrees
    n.lines["v_ang_max"] = 0.16
    assert "cannot bind" in repr(dv.from_pypsa(n))
    n.lines["v_ang_max"] = 0.15
    with pytest.warns(dv.DataWarning, match="Angle limits"):
        dv.from_pypsa(n)


def test_another_carrier_warns_where_optimize_and_lpf_part():
    n = two_nodes()
    n.buses["carrier"] = "electricity"
    assert cost(n) == approx(2200)
    n.add("Line", "2", bus0="A", bus1="B", x=20, s_nom=40)
    with pytest.warns(dv.DataWarning, match="two AC or two DC buses"):
        dv.from_pypsa(n)


@pytest.mark.parametrize(
    "kind, name, value, message",
    [
        ("lines", "bus1", "C", "lines: unknown node at: 1"),
        ("lines", "type", "rope", "lines: unknown type at: 1"),
        ("buses", "v_nom", 0.0, "v_nom is not positive"),
        ("generators", "p_max_pu", np.nan, "NaN at snapshot 0.*cheap"),
        ("generators", "p_nom", "much", "p_nom is no number: cheap"),
        ("generators", "sign", 0.0, "sign is 0"),
        ("generators", "active", None, "active is NaN"),
    ],
)
def test_broken_cells_are_refused_by_name(kind, name, value, message):
    n = two_nodes()
    getattr(n, kind)[name] = value
    with pytest.raises(dv.InputError, match=message):
        dv.from_pypsa(n)


@pytest.mark.parametrize("name", ["link.csv", "Stores.csv", "loads_p_set.csv", "links-p_set.csv"])
def test_a_file_that_pypsa_passes_over_warns(name, tmp_path):
    two_nodes().export_to_csv_folder(tmp_path)
    (tmp_path / name).write_text("name,bus\nx,A\n")
    with pytest.warns(dv.DataWarning, match=name):
        dv.read_case(tmp_path)


@pytest.mark.parametrize("separator", [";", "\t"])
@pytest.mark.parametrize("name", ["generators.csv", "loads-p_set.csv"])
def test_a_table_that_a_spreadsheet_saved_without_commas_is_refused(name, separator, tmp_path):
    two_nodes(load=(100, 50)).export_to_csv_folder(tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(",", separator))
    with pytest.raises(dv.InputError, match=f"parted by commas.*{name}"):
        dv.read_case(tmp_path, 0)


def test_names_that_are_not_in_the_first_column_warn(tmp_path):
    two_nodes().export_to_csv_folder(tmp_path)
    (tmp_path / "generators.csv").write_text("marginal_cost,name,bus,p_nom\n10,cheap,A,200\n")
    with pytest.warns(dv.DataWarning, match="first column.*generators.csv"):
        dv.read_case(tmp_path)


def test_rows_in_another_order_than_the_snapshots_are_refused(tmp_path):
    n = two_nodes(load=(100, 50))
    n.snapshots = pd.date_range("2025-01-01", periods=2, freq="h")
    n.export_to_csv_folder(tmp_path)
    series = tmp_path / "loads-p_set.csv"
    series.write_text("snapshot,town\n2025-01-01T00:00,100\n2025-01-01T01:00,50\n")
    assert dv.read_case(tmp_path, "2025-01-01 01:00").load["B"] == 50
    series.write_text("snapshot,town\n2025-01-01 01:00,50\n2025-01-01 00:00,100\n")
    with pytest.raises(dv.InputError, match="order of snapshots.csv: loads-p_set.csv"):
        dv.read_case(tmp_path, "2025-01-01 01:00")
    series.write_text("snapshot,town\n2024-01-01 00:00,100\n2024-01-01 01:00,50\n")
    with pytest.warns(dv.DataWarning, match="matched by position"):
        dv.read_case(tmp_path, "2025-01-01 01:00")


def test_netcdf_files_that_hold_something_else(tmp_path):
    data = two_nodes().export_to_netcdf()
    data.assign(reserves_p=("reserves_i", [5.0])).to_netcdf(tmp_path / "more.nc")
    with pytest.warns(dv.DataWarning, match="reserves_p"):
        dv.read_case(tmp_path / "more.nc")
    type(data)({"wind": ("time", [1.0])}).to_netcdf(tmp_path / "weather.nc")
    (tmp_path / "text.nc").write_text("no netCDF")
    with pytest.raises(dv.InputError, match="weather.nc"):
        dv.read_case(tmp_path / "weather.nc")
    with pytest.raises(dv.InputError, match="text.nc: PyPSA cannot read it"):
        dv.read_case(tmp_path / "text.nc")


def test_the_new_components_interface_of_pypsa():
    n = two_nodes()
    with pypsa.option_context("api.new_components_api", True):
        assert cost(n) == approx(2200)
