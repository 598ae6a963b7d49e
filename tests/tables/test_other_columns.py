"""The one rule for columns that we do not use. A DataWarning fails a test."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import example

import deliverability as dv
from deliverability.tables.columns import KINDS
from deliverability.tables.kinds import one_hour

ROWS = 6
NODES = list("ABCDEF")
CELLS = {"to": NODES[::-1], "p_min": -1.0, "fraction": 0.5, "pattern": "storm", "zone": "Z"}
WITH_DIRECTIONS = ["reserve_demand", "reserve_offers", "activations"]


def clean(kind):
    """Six rows, with the columns that a file of this kind needs."""
    columns = KINDS[kind].in_a_file
    usual = {column: 5.0 if column in KINDS[kind].measures else NODES for column in columns}
    return pd.DataFrame({column: CELLS.get(column, usual[column]) for column in columns})


def extended(kind, column):
    """With a further column, given as "header|cell|cell". Its cells repeat."""
    header, *cells = column.split("|")
    return clean(kind).assign(**{header: (cells * ROWS)[:ROWS]})


@pytest.fixture(params=["file", "frame"])
def read(request, tmp_path):
    """Reads a table from a file, and as the DataFrame that pandas makes of that file."""

    def reader(kind, table):
        path = tmp_path / "t.csv"
        table.to_csv(path, index=False)
        return one_hour(path if request.param == "file" else pd.read_csv(path), kind)

    return reader


def cases(**by_kind):
    return [(kind, item) for kind, items in by_kind.items() for item in items]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "column",
    ["Betrieb|stillgelegt|in Betrieb", "状态|运行|停运|检修", "aus|x|", "on|1|0", "on|False"],
)
def test_a_column_that_sorts_the_rows_warns_once_in_any_table_and_language(read, kind, column):
    header = column.split("|")[0]
    with pytest.warns(dv.DataWarning, match=header):
        table = read(kind, extended(kind, column))
    assert one_hour(table, kind).attrs["notes"] == table.attrs["notes"]
    assert "notes" not in one_hour(table.drop(columns=header), kind).attrs


@pytest.mark.parametrize("seed", range(5))
def test_only_the_shape_counts_under_a_header_that_means_nothing(seed):
    rng = np.random.default_rng(seed)
    header, *texts = ("".join(rng.choice(list("bcdfgжщλ"), 7)) for _ in range(1 + ROWS))
    for count in range(1, ROWS + 1):
        table = extended("generators", "|".join([header, *texts[:count]]))
        if count in (2, 3):
            with pytest.warns(dv.DataWarning, match=header):
                table = one_hour(table, "generators")
        notes = one_hour(table, "generators").attrs["notes"]
        assert notes[-1] == f"generators: the column {header!r} is not used."


def test_several_columns_give_one_warning_and_one_note():
    table = extended("branches", "Zustand|an|aus").assign(Art=["AC", "DC"] * 3, Owner="X")
    with pytest.warns(dv.DataWarning, match="Zustand.*Art") as caught:
        notes = one_hour(table, "branches").attrs["notes"]
    assert len(caught) == 1 and "'Zustand', 'Art', 'Owner' are not used" in notes[-1]


@pytest.mark.parametrize(
    ("kind", "column"),
    cases(
        generators=["Min. stable export|0|1|2|3", "CO2 cost|5", "Fixed cost (€/kW/year)|20"],
        branches=["rating reverse|10"],
        load=["load 2|3"],
        nodes=["load|20"],
        borders=["capacity|100"],
        reserve_demand=[
            "Quantity down|5",
            "Delivery hour|1|2|3|4",
            "When|2024-01-01|2024-01-02|2024-01-03|2024-01-04",
            "Beginn|00:00|01:00|02:00|03:00",
            "comment|RegDown|see above",
            "Year|2030|2040",
            "Markt|FCR|aFRR up|aFRR down|mFRR",
        ],
    ),
)
def test_our_own_words_and_times_warn_whatever_their_number(read, kind, column):
    with pytest.warns(dv.DataWarning, match=re.escape(column.split("|")[0])):
        read(kind, extended(kind, column))


def test_bids_that_come_back_under_each_value_may_be_several_hours(read):
    day = pd.concat(clean("reserve_demand").assign(Lieferstunde=hour) for hour in range(24))
    with pytest.warns(dv.DataWarning, match="Lieferstunde.*hours"):
        read("reserve_demand", day)
    assert len(dv.read_table(day, "reserve_demand").groupby("Lieferstunde")) == 24


@pytest.mark.parametrize(
    ("kind", "column"),
    [(kind, "Typ|up|down") for kind in WITH_DIRECTIONS]
    + cases(
        reserve_demand=["service|aFRR up|aFRR down", "comment|up|down", "Up/Down|up|sideways"],
        reserve_offers=["kind|Down"],
        generators=["UoM|MW|kW", "p_min_pu|0|0.4"],
        branches=["shift (rad)|0.1|0"],
        load=["Einheit|kW", "Einheit|p.u."],
    ),
)
def test_what_surely_changes_the_result_is_refused(read, kind, column):
    with pytest.raises(dv.InputError, match=re.escape(column.split("|")[0])):
        read(kind, extended(kind, column))


@pytest.mark.parametrize(
    ("kind", "column"),
    cases(
        generators=[
            "Fuel|gas|coal",
            "Owner name|X|Y",
            "year|1990|2010",
            "efficiency|0.4|0.6",
            "Ramp (MW/min)|5|9",
            "min up time|4|8",
            "Qmin|-50|-20",
            "startup cost|100|50",
            "in_service|True",
            "Pmin kept|0",
            "units|MW",
            "Unit Type|CT",
            "Baujahr|1970|1984|1990|2010",
        ],
        branches=["r|0.01|0.02", "Length (km)|12|80", "kV|380|220", "status|1", "circuit|1|2"],
        load=["Qd|20|5", "country|BE|FR"],
        reserve_demand=["step|1|2", "Bid ID|7|8", "Type|up", "owner|Lower Saxony AB|Foo Inc"],
    ),
)
def test_any_other_column_is_a_note(read, kind, column):
    header = column.split("|")[0]
    table = read(kind, extended(kind, column))
    assert table.attrs["notes"] == (f"{kind}: the column {header!r} is not used.",)
    assert table.drop(columns=header).equals(read(kind, clean(kind)))


@pytest.mark.parametrize(
    ("kind", "column"),
    cases(
        generators=["carrier|gas|wind", "comment|shut down in May|", "empty|"],
        nodes=["name|Port|City", "zone|1|2"],
        links=["from_hub|ALBE|ALDE"],
        reserve_demand=["accepted|30|0"],
    ),
)
def test_remarks_and_our_own_columns_need_no_word(read, kind, column):
    assert "notes" not in read(kind, extended(kind, column)).attrs


@pytest.mark.parametrize("header", ["label", "comment", "source"])
def test_numbers_of_units_under_a_harmless_header(read, header):
    with pytest.raises(dv.InputError, match=f"{header}.*number the rows"):
        read("generators", extended("generators", f"{header}|1|2|3|4|5|6"))
    assert "notes" not in read("generators", extended("generators", f"{header}|0|1|2|3|4|5")).attrs


@pytest.mark.parametrize("kind", ["nodes", "load", "shift_keys"])
def test_numbers_of_nodes_beside_an_index_that_only_counts(kind):
    table = clean(kind).drop(columns="node").assign(id=range(1, ROWS + 1))
    with pytest.raises(dv.InputError, match="'id' seems to number the rows"):
        one_hour(table, kind)


PLACED = [(kind, "node") for kind in ("generators", "load", "reserve_demand", "shift_keys")]
PLACED += [("activations", "node"), ("branches", "from"), ("links", "to"), ("atc", "from")]


@pytest.mark.parametrize(("kind", "role"), PLACED)
@pytest.mark.parametrize("header", ["OnBus", "Substation", "Location", "Knoten", "Bus ID"])
def test_a_zone_is_not_taken_for_a_bus_in_silence(read, kind, role, header):
    zone = "Zone" if role == "node" else f"{role} zone"
    table = clean(kind).rename(columns={role: zone})
    assert "notes" not in read(kind, table).attrs
    with pytest.warns(dv.DataWarning, match=f"'{header}' could be '{role}'.*'{zone}'"):
        read(kind, table.assign(**{header: [16, 12, 13, 14, 15, 11]}))


def test_zones_beside_descriptions_or_beside_a_named_bus_are_no_doubt(read):
    units = clean("generators").assign(Fuel=["gas", "oil"] * 3, Wirkung=np.linspace(0.3, 0.6, ROWS))
    assert read("generators", units.rename(columns={"node": "Zone"}))["node"].tolist() == NODES
    both = units.rename(columns={"node": "Bus"}).assign(Zone=[1, 2] * 3)
    assert read("generators", both)["node"].tolist() == NODES


def test_two_columns_that_could_name_the_units(read):
    units = clean("generators").assign(ID=range(1, 7))
    with pytest.warns(dv.DataWarning, match="'Gen No' could be 'name'"):
        read("generators", units.assign(**{"Gen No": range(6, 0, -1)}))
    assert read("generators", units.assign(Plant=list("uvwxyz"))).index.name == "name"


def test_an_index_that_pandas_wrote_sorts_no_rows(tmp_path):
    clean("reserve_demand")[:2].to_csv(tmp_path / "t.csv")
    for source in (tmp_path / "t.csv", pd.read_csv(tmp_path / "t.csv")):
        assert len(one_hour(source, "reserve_demand")) == 2


def test_a_column_that_holds_the_labels_of_another_table():
    case = example("case14_ieee")
    units = case.generators.assign(Sammelschiene=case.grid.nodes[-len(case.generators) :])
    with pytest.warns(dv.DataWarning, match="Sammelschiene.*other nodes"):
        case = case.replace(generators=units)
    assert case.replace(generators=case.generators).notes == case.notes
    case.replace(generators=units.assign(Sammelschiene=units["node"]))
