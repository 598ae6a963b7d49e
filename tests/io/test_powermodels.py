"""PowerModels' JSON, and the download of the Belgian grid."""

import hashlib
import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from cases import DATA, outside
from pytest import approx
from test_matpower import TEXT, read

import deliverability as dv
from deliverability.io import examples
from deliverability.io.powermodels import read_powermodels


def powermodels():
    def branch(a, b, x, **more):
        return {"f_bus": a, "t_bus": b, "br_x": x, "br_status": 1, **more}

    unit = {"gen_status": 1, "pmin": 0}
    return {
        "baseMVA": 50,
        "per_unit": True,
        "bus": {str(i): {"index": i, "bus_type": 1} for i in (21, 7, 20)},
        "load": {"1": {"load_bus": 20, "pd": 1.8, "status": 1}},
        "shunt": {"1": {"shunt_bus": 20, "gs": 0.2, "status": 1}},
        "gen": {
            "1": unit | {"gen_bus": 7, "pmax": 4, "model": 2, "cost": [500, 5]},
            "2": unit | {"gen_bus": 20, "pmax": 2, "model": 1, "cost": [0, 0, 1, 1500, 2, 4000]},
        },
        "branch": {
            "1": branch(7, 20, 0.1, rate_a=1.2),
            "2": branch(7, 21, 0.1, tap=2, shift=np.radians(3)),
            "3": branch(21, 20, -0.05),
        },
    }


def test_powermodels_in_per_unit_is_the_same_case(tmp_path):
    case = read(tmp_path, json.dumps(powermodels()), "ours.json")
    assert dv.clear(case).welfare == approx(dv.clear(read(tmp_path, TEXT)).welfare)
    with pytest.raises(dv.InputError, match="damaged"):
        read(tmp_path, json.dumps(powermodels())[:-9], "cut.json")


def test_belgium_as_published(monkeypatch):
    outside("belgium")
    monkeypatch.setenv(examples.DATA_VARIABLE, str(DATA))
    with pytest.warns(dv.DataWarning, match="lossless|per MWh|not read|below rating A"):
        case = dv.example("belgium")
    assert (len(case.grid.nodes), len(case.grid.branches), len(case.generators)) == (132, 188, 501)
    assert case.generators["sells_reserve"].eq(0).equals(case.generators["type"].eq("VOLL"))
    result = dv.clear(case)
    assert -result.welfare == approx(371_136, abs=1)
    assert (result.flows["loading"] > 1 - 1e-7).sum() == 3


def test_the_download_is_checked_and_cached(tmp_path, monkeypatch):
    pooch = pytest.importorskip("pooch")
    content = json.dumps(powermodels()).encode()
    (tmp_path / "grid.json").write_bytes(content)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.delenv(examples.DATA_VARIABLE, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setattr(
        examples, "_BELGIUM_URL", f"http://127.0.0.1:{server.server_port}/grid.json"
    )
    try:
        with pytest.raises(dv.InputError, match="not the pinned version"):
            dv.example("belgium")
        monkeypatch.setattr(examples, "_BELGIUM_SHA256", hashlib.sha256(content).hexdigest())
        first = dv.example("belgium")
        (tmp_path / "grid.json").unlink()
        assert dv.example("belgium") == first and len(first.generators) == 2
        monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "empty")
        with pytest.raises(OSError, match="could not be downloaded"):
            dv.example("belgium")
    finally:
        server.shutdown()
        server.server_close()
    monkeypatch.setenv(examples.DATA_VARIABLE, str(tmp_path))
    with pytest.raises(FileNotFoundError, match="not in the folder"):
        dv.example("belgium")


def changed(table, row, **columns):
    data = powermodels()
    data.setdefault(table, {}).setdefault(row, {}).update(columns)
    return data


def test_a_clean_file_is_quiet():
    data = changed(
        "gen", "1", index=1, source_id=["gen", 1], qmax=1, startup=9, pg_start=1, ncost=2
    )
    data |= {"name": "ours", "source_type": "matpower", "storage": {}, "multinetwork": False}
    assert read_powermodels(data).notes == ()


@pytest.mark.parametrize(
    ("ratings", "mw"),
    [
        ({"c_rating_a": 0.5}, 25),
        ({"c_rating_a": 0.5, "rate_a": 0.4}, 20),
        ({"c_rating_a": 0.5, "rate_a": 2}, 25),
        ({"c_rating_a": 0.5, "rate_a": 0}, 25),
        ({"c_rating_b": 0.5, "rate_a": None}, np.inf),
    ],
)
def test_a_branch_has_the_lower_of_its_power_and_current_ratings(ratings, mw):
    assert read_powermodels(changed("branch", "3", **ratings)).grid.branches["rating"][3] == mw


def test_a_link_keeps_the_limits_of_both_ends_and_its_cost():
    limits = {"pminf": -1, "pmaxf": 1, "pmint": -0.4, "pmaxt": 2}
    data = changed("dcline", "4", f_bus=7, t_bus=20, br_status=1, model=2, cost=[100, 0], **limits)
    link = read_powermodels(data).grid.links.loc["dcline 4"]
    assert link[["p_min", "p_max", "cost"]].tolist() == [-50, 20, 2]


def test_early_versions_hold_lists_and_put_the_load_on_the_bus():
    data = powermodels()
    data["bus"] = [bus | {"pd": 2 * (bus["index"] == 20)} for bus in data["bus"].values()]
    del data["load"], data["shunt"]
    assert read_powermodels(data) == read_powermodels(powermodels())


def test_buses_go_by_their_index_whatever_their_keys():
    data = powermodels()
    data["bus"] = {str(key): bus for key, bus in enumerate(data["bus"].values())}
    assert read_powermodels(data).load[20] == 100


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (changed("gen", "2", cost=None), r"taken as free \(1\): 2"),
        (changed("gen", "1", ncost=3), "ncost"),
        (changed("branch", "3", rateA=1), "not read.*branch.rateA"),
        (changed("branch", "3", Shift=1), "not read.*branch.Shift"),
        (changed("gen", "1", status=0), "not read.*gen.status"),
        (changed("branch", "1", angmin=-0.01, angmax=0.01), "Angle limits"),
        (changed("branch", "2", tm_min=0.9, tm_max=1.1), "Tap ratios"),
        (changed("load", "1", dispatchable=True), "Dispatchable"),
        (changed("storage", "1", status=1), "Storage"),
        (changed("ne_branch", "1", f_bus=7, t_bus=20), "not read.*ne_branch"),
        (changed("time_series", "load", pd=[1, 2]), "not read.*time_series"),
        (changed("transformer", "1", f_bus=7, t_bus=20), "not read.*transformer"),
    ],
)
def test_what_could_change_the_result_warns(data, warning):
    with pytest.warns(dv.DataWarning, match=warning):
        read_powermodels(data)


def test_other_columns_and_fields_are_a_note():
    notes = read_powermodels(changed("gen", "1", owner="us") | {"year": 2030}).notes
    assert notes == ("Descriptions are not read (2): year, gen.owner.",)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed("load", "1", status=None), "load: status is missing or NaN in rows: 1"),
        (changed("load", "1", load_bus=8), "load: unknown bus"),
        (changed("load", "1", pd=[1, 1, 1]), "load: pd is no number"),
        (changed("gen", "1", pmax="much"), "gen: pmax is no number"),
        (changed("gen", "1", model=3), "malformed"),
        (changed("gen", "1", cost=5), "malformed"),
        (changed("gen", "2", cost=[0, 0, 1]), "malformed"),
        (changed("gen", "first", pmax=1), "whole numbers, unlike: first"),
        (changed("nw", "1"), "multinetwork"),
        (powermodels() | {"conductors": 3}, "several phases"),
        (powermodels() | {"per_unit": "false"}, "true or false"),
        (powermodels() | {"baseMVA": 0}, "baseMVA"),
        (powermodels() | {"branch": 3}, "branch is damaged"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(dv.InputError, match=message):
        read_powermodels(data)


def test_pandapower_s_export_is_on_a_base_of_1_mva(tmp_path):
    pp = pytest.importorskip("pandapower")
    from pandapower.converter.pandamodels.to_pm import convert_pp_to_pm

    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 0.2, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200), "ext_grid", 10)
    unit = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200, controllable=True)
    pp.create_poly_cost(net, unit, "gen", 30)
    pp.create_load(net, 1, 100)
    pp.create_shunt(net, 1, 0, p_mw=5)
    convert_pp_to_pm(net, str(tmp_path / "net.json"))
    pp.rundcopp(net)
    assert -dv.clear(dv.read_case(tmp_path / "net.json")).welfare == approx(net.res_cost)
