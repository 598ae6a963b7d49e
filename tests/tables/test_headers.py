"""Other headers and units. A DataWarning fails a test."""

import io

import pandas as pd
import pytest
from cases import example

import deliverability as dv
from deliverability.tables.kinds import one_hour

CLEAN = {
    "generators": "name,node,cost,p_max\n1,A,10,200\n2,B,30,150",
    "branches": "name,from,to,x,rating\nnorth,A,B,0.1,40\nsouth,B,C,0.2,50",
    "links": "name,from,to,p_min,p_max\nnorth,A,B,-5,5\nsouth,B,C,0,9",
    "load": "node,load\n1,100\n2,50",
    "nodes": "node,x,y\nA,0,0\nB,1,1",
    "reserve_demand": "node,quantity,value\nB,30,50\nB,10,20",
    "reserve_offers": "generator,quantity,cost\n1,50,1\n2,50,4",
}


@pytest.fixture(params=["file", "frame"])
def read(request, tmp_path):
    """Reads a text as a file, and as the DataFrame that pandas makes of it."""

    def reader(kind, text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        source = tmp_path / "t.csv" if request.param == "file" else pd.read_csv(io.StringIO(text))
        return one_hour(source, kind)

    return reader


def renamed(kind, old, new):
    header, body = CLEAN[kind].split("\n", 1)
    return ",".join(new if name == old else name for name in header.split(",")) + "\n" + body


def extended(kind, column):
    lines = zip(CLEAN[kind].split("\n"), column.split("|"), strict=True)
    return "\n".join(f"{line},{cell}" for line, cell in lines)


def cases(**by_kind):
    return [(kind, item) for kind, items in by_kind.items() for item in items]


@pytest.mark.parametrize(
    ("kind", "column", "headers"),
    [
        ("generators", "name", ["Unit ID", "gen_id", "Plant", "GeneratorName", "No.", ""]),
        ("generators", "p_max", ["Pmax MW", "max_p_mw", "Capacity [MW]", "P (max)", "PmaxMW"]),
        ("generators", "cost", ["cost_eur_per_mwh", "Marginal cost $/MWh", "Cost (EUR2020/MWh)"]),
        ("generators", "cost", ["cost (per MWh)", "cost in €/MWh", "Cost (NOK/MWh)"]),
        ("branches", "from", ["From bus", "fbus", "bus0", "Bus (from)", "from_node"]),
        ("branches", "x", ["x_pu", "X (p.u.)", "x (per unit on 100 MVA)", "Reactance [-]"]),
        ("branches", "rating", ["rateA", "Rating MVA", "rating (winter)", "Limit / MW"]),
        ("load", "node", ["Bus ID", "bus_i", "Node name"]),
        (
            "load",
            "load",
            ["Pd", "MW Load", "Load (MWh)", "load_mw", "Demand (forecast)", "load (2030)"],
        ),
        ("reserve_demand", "value", ["Value (€/MW/h)", "Bid price"]),
        ("reserve_offers", "generator", ["Unit ID", "gen"]),
    ],
)
def test_other_headers_give_the_same_table(read, kind, column, headers):
    clean = read(kind, CLEAN[kind])
    for header in headers:
        table = read(kind, renamed(kind, column, header))
        assert table.equals(clean) and "notes" not in table.attrs, header


@pytest.mark.parametrize(
    ("kind", "column", "ours", "cells"),
    [
        ("generators", "Pmin MW|0|80", "p_min", [0, 80]),
        ("generators", "Minimum output (MW)|0|80", "p_min", [0, 80]),
        ("generators", "No-load cost (€/h)|5|0", "cost_fixed", [5, 0]),
        ("generators", "cost_quadratic ($/MW²h)|1|0", "cost_quadratic", [1, 0]),
        ("branches", "shift_degree|3|0", "shift", [3, 0]),
        ("branches", "Phase shift (°)|3|0", "shift", [3, 0]),
        ("reserve_demand", "Up/Down|Up|DOWN", "direction", ["up", "down"]),
        ("reserve_offers", "Dir.|POS|NEG", "direction", ["up", "down"]),
        ("nodes", "Fused to|B|B", "fused_to", ["B", "B"]),
    ],
)
def test_optional_columns_under_other_headers(read, kind, column, ours, cells):
    assert read(kind, extended(kind, column))[ours].tolist() == cells


@pytest.mark.parametrize(
    ("kind", "column", "headers"),
    [
        ("branches", "x", ["x (ohm)", "x [Ω]", "x_ohm_per_km", "X %", "x (pu on 1000 MVA)"]),
        ("branches", "rating", ["rating (kA)", "rating (A)", "rating in kVA", "rating (p.u.)"]),
        ("load", "load", ["load_kW", "Load GW", "load (W)", "load (MVAr)", "load (100 MW)"]),
        ("load", "load", ["load (MWh/year)", "load (kW) (forecast)", "(kW) load"]),
        ("generators", "cost", ["cost (ct/kWh)", "cost k€/MWh", "cost ($/MMBtu)", "cost (€/GJ)"]),
        ("reserve_demand", "value", ["value (€/MW/day)", "value (EUR/MW/15min)", "value (€/kW)"]),
    ],
)
def test_units_that_are_not_ours_are_refused(read, kind, column, headers):
    for header in headers:
        with pytest.raises(dv.InputError, match="must be in") as caught:
            read(kind, renamed(kind, column, header))
        assert header in str(caught.value)


def test_a_mark_that_we_do_not_know_is_not_dropped(read):
    for mark in ("hp", "x1000", "MW, per feeder"):
        with pytest.warns(dv.DataWarning, match=mark):
            read("load", renamed("load", "load", f'"load ({mark})"'))
    with pytest.raises(dv.InputError, match="direction"):
        read("reserve_demand", renamed("reserve_demand", "quantity", "quantity (down)"))
    with pytest.warns(dv.DataWarning, match="EUR and USD"):
        read("reserve_demand", "node,quantity,value\nA,1,4 €\nB,1,$5")


def with_units(kind, row):
    return CLEAN[kind].replace("\n", f"\n{row}\n", 1)


@pytest.mark.parametrize(
    ("kind", "row"),
    cases(
        branches=[",,,p.u.,MVA", "-,-,-,[pu],[MW]", "Unit,,,per unit,MW", ",,,,MW"],
        reserve_demand=["text,MW,CHF/MW/h"],
        nodes=[",km,km"],
    ),
)
def test_a_row_of_our_units(read, kind, row):
    assert read(kind, with_units(kind, row)).equals(read(kind, CLEAN[kind]))


@pytest.mark.parametrize("row", [",,,ohm,MW", ",,,pu,kA", ",,,pu,p.u.", ",,,%,MVA", ",,,deg,MW"])
def test_a_row_of_other_units(read, tmp_path, row):
    with pytest.raises(dv.InputError, match="must be in"):
        read("branches", with_units("branches", row))
    (tmp_path / "above.csv").write_text(f"{row}\n{CLEAN['branches']}")
    with pytest.raises(dv.InputError, match="must be in"):
        dv.read_table(tmp_path / "above.csv", "branches")


@pytest.mark.parametrize("product", ["aFRR down", "aFRR-", "NEG_00_04"])
def test_a_product_that_holds_the_direction(read, product):
    with pytest.raises(dv.InputError, match="column direction"):
        read("reserve_demand", extended("reserve_demand", f"product|FCR|{product}"))


@pytest.mark.parametrize("header", ["Kraftwerk", "#", "Einheit Nr"])
def test_numbered_rows_are_never_numbered_again(read, header):
    with pytest.raises(dv.InputError, match=f"{header}.*'name'"):
        read("generators", renamed("generators", "name", header))
    with pytest.raises(dv.InputError, match="node"):
        read("load", renamed("load", "node", header))


def test_an_offer_for_a_unit_without_a_name_says_why():
    case = example("triangle")
    units = case.generators.reset_index(names="Kraftwerk")
    with pytest.raises(dv.InputError, match="no column called name"):
        case.replace(generators=units, reserve_offers=[(units["Kraftwerk"][0], 1, 1)])


def test_results_go_back_in_quietly():
    result = dv.clear(example("template"), "boxes")
    for table, kind in [(result.bids, "reserve_demand"), (result.atc, "atc")]:
        assert "notes" not in one_hour(table, kind).attrs


@pytest.mark.parametrize("header", ["hour", "Delivery hour"])
def test_the_advice_on_several_hours_can_be_followed(tmp_path, header):
    path = tmp_path / "t.csv"
    path.write_text(f"{header},node,load\n1,A,5\n1,B,6\n2,A,7\n2,B,8\n")
    with pytest.raises(dv.InputError, match=f"2 time steps.*groupby\\('{header}'\\)"):
        example("triangle").replace(load=path)
    hours = dv.read_table(path, "load").groupby(header)
    assert [example("triangle").replace(load=rows).load.sum() for _, rows in hours] == [11, 15]


def test_an_index_is_accounted_for_as_a_column_is():
    bids = pd.DataFrame({"node": "B", "quantity": [30, 10], "value": 50})
    table = one_hour(bids.set_axis(pd.Index(["up", "down"], name="Up/Down")), "reserve_demand")
    assert table["direction"].tolist() == ["up", "down"]
    for hours in (pd.Index([1, 2], name="hour"), pd.date_range("2030-01-01", periods=2, freq="h")):
        with pytest.raises(dv.InputError, match="2 time steps"):
            one_hour(bids.set_axis(hours), "reserve_demand")


def test_an_index_of_nodes_is_kept_beside_columns_that_describe_them():
    nodes = pd.DataFrame({"name": [1, 2], "area": ["north", "south"]})
    assert one_hour(nodes, "nodes").index.tolist() == [0, 1]
    load = pd.DataFrame({"id": [1, 2], "load": [5, 6]}, [4, 9])
    assert one_hour(load, "load")["load"].to_dict() == {4: 5, 9: 6}


def test_a_header_that_may_mean_something_else(read):
    with pytest.warns(dv.DataWarning, match="looks like shares"):
        read("generators", extended("generators", "Min load|0.4|0"))


@pytest.mark.parametrize("product", ["aFRR.", "AFRR", "ａＦＲＲ", "a\u200bFRR"])
def test_a_product_is_one_however_it_is_typed(product):
    case = example("template")
    demand = case.reserve_demand.assign(product=["aFRR"] * 4 + [product])
    assert case.replace(reserve_demand=demand) == case


def test_a_number_of_another_script_is_no_row_number(read):
    assert len(read("generators", "owner,node,cost,p_max\n²,A,1,2\n³,B,1,2")) == 2


@pytest.mark.parametrize("title", ["All values in p.u.", "Load, in thousands of MW", "MW x 1000"])
def test_a_title_that_scales_the_numbers(tmp_path, title):
    (tmp_path / "t.csv").write_text(f"{title}\n{CLEAN['load']}")
    with pytest.warns(dv.DataWarning, match="no number is converted"):
        dv.read_table(tmp_path / "t.csv", "load")


def test_a_price_for_several_hours_is_refused(read):
    with pytest.raises(dv.InputError, match="must be in currency per MW"):
        read("reserve_demand", renamed("reserve_demand", "value", "value (EUR/MW/4h)"))


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    ("kind", "header", "lacking"),
    [
        ("load", ["Bus ID", "Peak Load"], "load"),
        ("reserve_demand", ["Bus ID", "Wanted quantity in all", "Its value"], "quantity, value"),
        ("borders", ["Goes from here", "Goes to there"], "from, to"),
    ],
)
def test_spaces_part_no_header_that_has_a_delimiter(tmp_path, delimiter, kind, header, lacking):
    rows = [header, ["1"] * len(header)]
    (tmp_path / "t.csv").write_text("\n".join(map(delimiter.join, rows)))
    with pytest.raises(dv.InputError, match=f"no header with the column {lacking}"):
        dv.read_table(tmp_path / "t.csv", kind)


def test_a_comma_file_with_spaces_in_its_header(read):
    assert read("load", "Bus ID,MW Load\n1,10\n2,20\n")["load"].tolist() == [10, 20]
