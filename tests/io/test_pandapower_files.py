"""Files of other pandapower versions, and how buses are named and drawn."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from test_pandapower import meshed, switches, three_windings
from test_pandapower_units import pp, supplied

import deliverability as dv
from deliverability.io.pandapower.document import network_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def read_pandapower(content, **options):
    return dv.from_pandapower(network_of(content), **options)


def document(net, version=None):
    """The network as JSON, with the version fields that `version` wrote."""
    stored = json.loads(pp.to_json(net))
    if version:
        stored["_object"] |= {"version": version, "format_version": version}
    if version and version.startswith("2.2"):
        del stored["_object"]["format_version"]
    return stored


def with_transformer(changer="Ratio"):
    net = supplied()
    pp.create_transformer_from_parameters(
        net, 0, 1, 100, 110, 110, 0.3, 12, 0, 0, tap_side="hv", tap_pos=2, tap_neutral=0,
        tap_min=-3, tap_max=3, tap_step_percent=1.5, tap_changer_type=changer,
    )  # fmt: skip
    pp.rundcpp(net, numba=False)
    return net


def as_version_2(net):
    net.trafo["tap_phase_shifter"] = net.trafo.pop("tap_changer_type") == "Ideal"
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"])
    net.bus = net.bus.drop(columns="geo")
    return net


@pytest.mark.parametrize("version", ["2.2.0", "2.14.11", "3.0.0", "3.1.0", None])
def test_controllers_are_reported_in_every_version(version):
    net = with_transformer()
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    pp.control.ConstControl(net, "load", "p_mw", 0, in_service=False)
    with pytest.warns(dv.DataWarning, match=r"Controllers are not run \(1\)"):
        flows = dv.clear(read_pandapower(document(net, version))).flows["flow"]
    assert flows["trafo 0"] == approx(net.res_trafo["p_hv_mw"].item())


@pytest.mark.parametrize("changer", ["Ratio", "Ideal"])
def test_tap_changers_of_version_2_keep_their_meaning(changer):
    net = with_transformer(changer)
    flows = dv.clear(read_pandapower(document(as_version_2(net), "2.14.11"))).flows["flow"]
    assert flows["trafo 0"] == approx(net.res_trafo["p_hv_mw"].item())


def test_impedance_that_depends_on_the_tap_in_version_2():
    net = with_transformer()
    curve = pp.control.SplineCharacteristic(net, [-3, 0, 2, 3], [10, 12, 17, 18])
    as_version_2(net).trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = (
        True,
        curve.index,
    )
    right = with_transformer()
    right.trafo["vk_percent"] = 17.0
    read = read_pandapower(document(net, "2.14.11"))
    assert read.grid.branches["x"].tolist() == approx(
        dv.from_pandapower(right).grid.branches["x"].tolist()
    )
    net.trafo["tap_pos"] = 1
    with pytest.raises(dv.InputError, match="trafo 0.*tap position 1"):
        read_pandapower(document(net, "2.14.11"))


@pytest.mark.parametrize(
    "stored",
    [
        {"version": 1.3, "bus": {}, "ext_grid": {}},
        {"parameters": {"parameter": {"version": 1.5}}, "bus": {}, "ext_grid": {}},
        {"bus": {}, "ext_grid": {}},
        "1.6.1",
    ],
)
def test_a_file_that_is_too_old_says_what_to_do(stored, tmp_path):
    stored = document(supplied(), stored) if isinstance(stored, str) else stored
    (tmp_path / "net.json").write_text(json.dumps(stored))
    with pytest.raises(dv.InputError, match="too old.*save it again"):
        dv.read_case(tmp_path / "net.json")


def test_a_file_that_is_too_new_or_damaged_is_named():
    with pytest.raises(dv.InputError, match="version 99.0.0.*update pandapower"):
        read_pandapower(document(supplied(), "99.0.0"))
    stored = document(supplied())
    stored["_object"]["load"]["_object"] = "{"
    with pytest.raises(dv.InputError, match="load is damaged"):
        read_pandapower(stored)


@pytest.mark.parametrize("version", [None, "3.1.0"])
@pytest.mark.parametrize(
    "shape, centre",
    [
        ({"type": "Point", "coordinates": [1, 2, 30]}, [1, 2]),
        ({"type": "LineString", "coordinates": [[0, 0], [2, 4]]}, [1, 2]),
        ({"type": "Polygon", "coordinates": [[[0, 0], [3, 0], [0, 6], [0, 0]]]}, [1, 2]),
        ({"type": "Point", "coordinates": [None, None]}, [np.nan, np.nan]),
        ({"type": "LineString", "coordinates": []}, [np.nan, np.nan]),
    ],
)
def test_a_bus_of_any_shape_is_drawn_at_its_centre(shape, centre, version):
    net = supplied()
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [5, 5]}), json.dumps(shape)]
    for case in (dv.from_pandapower(net), read_pandapower(document(net, version))):
        assert case.grid.node_table.loc[1, ["x", "y"]].tolist() == approx(centre, nan_ok=True)


def test_busbars_of_version_2():
    net = as_version_2(with_transformer())
    places = {"x": [5, None], "y": [6, None], "coords": [None, [[0, 0], [2, 4]]]}
    net["bus_geodata"] = pd.DataFrame(places)
    nodes = read_pandapower(document(net, "2.14.11")).grid.node_table
    assert nodes[["x", "y"]].to_numpy().tolist() == [[5, 6], [1, 2]]


@pytest.mark.parametrize("name_of", [lambda i: f"bus {i}", lambda i: i + 1, lambda i: i + 1.0])
def test_buses_by_name_change_the_labels_alone(name_of, tmp_path):
    net = meshed()
    switches(net)
    three_windings(net)
    net.trafo3w["max_loading_percent"] = 100.0
    pp.create_dcline(net, 3, 11, 4, 0, 0, 1, 1, max_p_mw=6)
    net.bus["name"] = [name_of(i) for i in net.bus.index]
    by_index, by_name = dv.from_pandapower(net), dv.from_pandapower(net, buses="name")
    prices = dv.clear(by_index).energy_prices.rename(net.bus["name"].to_dict())
    assert dv.clear(by_name).energy_prices.to_dict() == approx(prices.to_dict())
    assert by_name.load[name_of(10)] == 30 and by_name.grid.slack == name_of(3)
    assert read_pandapower(document(net), buses="name").grid.nodes.equals(by_name.grid.nodes)
    for i, case in enumerate([by_index, by_name]):
        dv.save(case, tmp_path / str(i))
        assert dv.load(tmp_path / str(i)) == case


@pytest.mark.parametrize(
    "names, buses, message",
    [
        (["a", "a "], "name", r"repeat: 'a' \(index 0\), 'a' \(index 1\)"),
        ([1, "1"], "name", "repeat"),
        (["a", ""], "name", "needs a name for the buses at index: 1"),
        ([None, None], "name", "needs a name for the buses at index: 0, 1"),
        (["a", "b"], "names", "'index' or 'name'"),
    ],
)
def test_names_that_cannot_be_labels_are_refused(names, buses, message):
    net = supplied()
    net.bus["name"] = names
    assert dv.from_pandapower(net).grid.nodes.tolist() == [0, 1]
    with pytest.raises(dv.InputError, match=message):
        dv.from_pandapower(net, buses=buses)


def test_nothing_that_a_controller_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "named_by_a_controller.py").write_text("class DiscreteTapControl: pass")
    monkeypatch.syspath_prepend(tmp_path)
    net = with_transformer()
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    text = json.dumps(document(as_version_2(net), "2.14.11"))
    module = pp.control.DiscreteTapControl.__module__
    assert module in text
    (tmp_path / "net.json").write_text(text.replace(module, "named_by_a_controller"))
    with pytest.warns(dv.DataWarning, match="Controllers are not run"):
        dv.read_case(tmp_path / "net.json")
    assert "named_by_a_controller" not in sys.modules


def test_read_case_takes_buses_by_name(tmp_path):
    net = supplied()
    net.bus["name"] = [1, 2]
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        case = dv.read_case(source, buses="name").with_reserve_demand([(1, 5, 1000)])
        assert case.load.to_dict() == {1: 0, 2: 20}
        with pytest.warns(dv.DataWarning, match="node 1 is named 2.*buses='name'"):
            dv.read_case(source).with_reserve_demand([(1, 5, 1000)])
