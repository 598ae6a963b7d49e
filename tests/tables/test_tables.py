"""Tables as people save them."""

import gzip
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, example

import deliverability as dv
from deliverability.tables import cells

CLEAN = "node,quantity,value\nLiège,1250.5,40\n007,3,0.25\nNA,1,1\n"
LOCAL = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [["Liège", 1250.5, 40], ["007", 3, 0.25], ["NA", 1, 1]]


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return dv.read_table(tmp_path / "t.csv", "reserve_demand", **options)


def rows(table):
    return table[["node", "quantity", "value"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        LOCAL,
        "sep=;\n" + LOCAL.replace("1250,5", "1.250,5"),
        LOCAL.replace("1250,5", "1\u00a0250,5").replace(";40", ";40 €"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n,,,,\r\n\r\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("value\n", "value\n,MW,€/MW\n"),
        "Reserve demand, winter\n\n" + CLEAN,
        CLEAN.replace("node,quantity,value", "BUS,Quantity (MW),Value [EUR/MW]"),
    ],
)
def test_ordinary_files(tmp_path, content):
    assert rows(read(tmp_path, content)) == EXPECTED


def test_code_pages(tmp_path):
    with pytest.warns(dv.DataWarning, match="Windows-1252, which gives Liège"):
        assert rows(read(tmp_path, LOCAL.encode("cp1252"))) == EXPECTED
    assert (
        read(tmp_path, CLEAN.replace("Liège", "Łódź").encode("cp1250"), encoding="cp1250")["node"][
            0
        ]
        == "Łódź"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node;quantity;value\nA;1.250;4\n", "line 2, column 'quantity': '1.250' is ambiguous"),
        ('node,quantity,value\nA,"1,250",4\n', "ambiguous"),
        ("node;quantity;value\nA;1.5;4,5\n", "decimal comma, but"),
        ("node,quantity,value\nA,1,5,4\n", "line 2: more cells"),
        ("node,quantity,value\nA,1,4\n\nB,ten,4\n", "line 4.*'ten' is not a number"),
        ("node,quantity,value\nA,1\n", "line 2: value is empty"),
        ("node,quantity (kW),value\nA,1,4\n", "must be in MW"),
        ("node,quantity,value,Value\nA,1,4,5\n", "duplicate column"),
        ("node,amount,value\nA,1,4\n", "no header with the column quantity"),
        ("time,node,quantity,value\n01/02/2024,A,1,4\n", "day or month"),
        ("time,node,quantity,value\n13:00,A,1,4\n", "not a date"),
        ("", "no header"),
        ("node,quantity,value\n,kW,€/MW\nA,1,4\n", "'kW' is not a number"),
        (CLEAN.replace("Liège", "София").encode("cp1251"), "line 2.*encoding="),
        (CLEAN.encode() + b"caf\xe9,1,1\n", "line 2: neither UTF-8"),
        (CLEAN.replace("NA", "N\0A"), "line 4: holds a NUL"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"PK\x03\x04", "not an xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(dv.InputError, match=message):
        read(tmp_path, content)


def test_options_settle_ambiguity(tmp_path):
    text = "time;node;quantity;value\n01/02/2024 13:00;A;1.250;4\n"
    table = read(tmp_path, text, decimal=",", dayfirst=True, timezone="Europe/Brussels")
    assert table.loc[0, ["time", "quantity"]].tolist() == [pd.Timestamp("2024-02-01T12Z"), 1250]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-21 13:00",
        "21.3.2024 13:00",
        "3/21/24 1:00 PM",
        "21 Mar 2024 13:00",
        "45372.541666667",
    ],
)
def test_dates(tmp_path, text):
    table = read(tmp_path, f"Timestamp,node,quantity,value\n{text},A,1,4\n")
    assert table["time"][0] == pd.Timestamp("2024-03-21 13:00")


def test_a_time_that_clocks_skip(tmp_path):
    with pytest.raises(dv.InputError, match="line 2.*twice or never"):
        read(
            tmp_path, "time,node,quantity,value\n2024-03-31 02:30,A,1,4\n", timezone="Europe/Paris"
        )


def test_workbooks(tmp_path):
    table = pd.DataFrame(EXPECTED, columns=["Node", "Quantity", "Value"])
    with pd.ExcelWriter(tmp_path / "one.xlsx") as book:
        pd.DataFrame({"read me": ["hello"]}).to_excel(book, sheet_name="cover")
        table.to_excel(book, sheet_name="data", startrow=3, startcol=2, index=False)
    assert rows(dv.read_table(tmp_path / "one.xlsx", "reserve_demand")) == EXPECTED
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        table.to_excel(book, sheet_name="a", index=False)
        table[:1].to_excel(book, sheet_name="b", index=False)
    with pytest.raises(dv.InputError, match="sheets a, b"):
        dv.read_table(tmp_path / "two.xlsx", "reserve_demand")
    assert len(dv.read_table(tmp_path / "two.xlsx", "reserve_demand", sheet="b")) == 1


def test_a_file_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 10)
    with pytest.raises(dv.InputError, match="past the limit"):
        read(tmp_path, CLEAN)


def test_a_template_folder_resaved_by_a_spreadsheet(tmp_path):
    folder = shutil.copytree(ROOT / "data" / "template", tmp_path / "mine")
    for path in list(folder.iterdir()):
        text = path.read_text().replace(",", ";").replace(".", ",")
        path.unlink()
        path.with_name(path.name.upper()).write_text(text, encoding="utf-16")
    case = dv.read_case(folder)
    assert case == example("template")
    assert case.with_reserve_demand(folder / "RESERVE_DEMAND.CSV") == case
    (folder / "reserve_ofers.csv").write_text("x")
    with pytest.warns(dv.DataWarning, match="reserve_ofers.csv"):
        dv.read_case(folder)


def test_archives_of_one_table(tmp_path):
    assert rows(read(tmp_path, gzip.compress(CLEAN.encode()))) == EXPECTED
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN)
    assert rows(dv.read_table(tmp_path / "t.zip", "reserve_demand")) == EXPECTED


def test_activations():
    table = dv.read_table({"pattern": [1], "node": ["A"], "fraction": [0.5]}, "activations")
    assert table.iloc[0].tolist() == [1, "A", 0.5, "up"]


@pytest.mark.parametrize("fraction", [1.5, -0.1])
def test_fractions_are_shares(fraction):
    with pytest.raises(dv.InputError, match="from 0 to 1"):
        dv.read_table([(1, "A", fraction)], "activations")


def test_the_limit_holds_once_unpacked(tmp_path, monkeypatch):
    text = CLEAN + "A,1,1\n" * 1000
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", text)
    (tmp_path / "t.gz").write_bytes(gzip.compress(text.encode()))
    monkeypatch.setattr(cells, "MAX_BYTES", 1000)
    for name in ("t.zip", "t.gz"):
        with pytest.raises(dv.InputError, match="unpacked, it is past the limit"):
            dv.read_table(tmp_path / name, "reserve_demand")


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1.000E+02", 100),
        ("1,000E+02", 100),
        ("1.250e3", 1250),
        ("2,5E−01", 0.25),
        ("1.000D+02", 100),
        ("1E3", 1000),
        ("40 €/MWh", 40),
        ("EUR 40", 40),
        ("40MW", 40),
        ("-€40", -40),
        ("(40)", -40),
        ("–40", -40),
    ],
)
def test_numbers_as_they_are_typed(tmp_path, text, number):
    assert read(tmp_path, f"node;quantity;value\nA;1;{text}\n")["value"][0] == number


def test_any_number_comes_back_from_any_format():
    values = np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-5, 5).repeat(20)
    for form in ("{:.3E}", "{:.6e}", "{:,.4f}", "{!r}"):
        texts = [form.format(value) for value in values.tolist()]
        expected = [float(text.replace(",", "")) for text in texts]
        for written in (texts, [text.translate(str.maketrans(".,", ",.")) for text in texts]):
            assert dv.read_table(pd.Series(written), "load")["load"].tolist() == expected


@pytest.mark.parametrize("text", ["10²", "100¹", "12€50", "40 kW", "1.5k", "10-20", "5 %", "1½"])
def test_what_is_nearly_a_number_is_refused(tmp_path, text):
    with pytest.raises(dv.InputError, match="is not a number"):
        read(tmp_path, f"node;quantity;value\nA;{text};1\n")


def test_spaces_part_cells_as_a_last_resort(tmp_path):
    assert rows(read(tmp_path, CLEAN.replace(",", "   "))) == EXPECTED
    with pytest.raises(dv.InputError, match="line 2: spaces"):
        read(tmp_path, "node quantity value\nBus 1 30 50\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('node,quantity,value,note\nA,1,4,"big\nB,2,5,\nC,3,6,\n', "line 2: a quotation mark"),
        ("node,quantity,value\n#REF!,1,4\n", "'#REF!' is no name"),
        ("node,quantity,value\nA,=B1*2,4\n", "formula with no stored value"),
        ("node,quantity,value\nA,1,4\nB,2,4\nTotal,3,8\n", "line 4: a row of totals"),
        ('node,quantity,value,note\nA,1,4,"two\nlines"\nB,x,4,\n', "line 4"),
        (gzip.compress(CLEAN.encode())[:-9], "whole archive"),
        (b"PAR1\0\0", "Save it as xlsx or CSV"),
    ],
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(dv.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("title", "message"),
    [("All figures in kW", "mentions kW"), ("Downward reserve", "upward"), ("B,7,9", "above")],
)
def test_a_title_that_says_more_than_the_table(tmp_path, title, message):
    with pytest.warns(dv.DataWarning, match=message):
        assert rows(read(tmp_path, f"{title}\n{CLEAN}")) == EXPECTED


def test_a_header_that_says_utc_is_not_moved_by_a_timezone(tmp_path):
    text = "time (UTC),node,quantity,value\n2024-10-27 02:30,A,1,4\n"
    assert read(tmp_path, text, timezone="CET")["time"][0] == pd.Timestamp("2024-10-27T02:30Z")


@pytest.mark.parametrize(
    ("text", "call"),
    [
        ("node;quantity;value\nA;1,250;4\n", "decimal=','"),
        ("time,node,quantity,value\n01/02/2024,A,1,4\n", "dayfirst=True"),
        ("time,node,quantity,value\n2024-01-02 01:00,A,1,4\n2024-01-02T00Z,B,1,4", "timezone="),
    ],
)
def test_advice_names_a_call_that_works(tmp_path, text, call):
    path, case = tmp_path / "t.csv", example("triangle")
    path.write_text(text)
    with pytest.raises(dv.InputError, match=call) as caught:
        case.replace(reserve_demand=path)
    advice = re.search(r"dv\.read_table\(.*\)", str(caught.value))[0]
    assert len(case.replace(reserve_demand=eval(advice)).reserve_demand)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (5, {}),
        ("a\0b", {}),
        (".", {}),
        ({"node": [["A"]], "quantity": [1], "value": [1]}, {}),
        ({"node": ["A"], "quantity": [[1]], "value": [1]}, {}),
        ({"node": ["A"], "quantity": [1j], "value": [1]}, {}),
        ({"node": ["A"], "quantity": [10**400], "value": [1]}, {}),
        ({"node": ["A"], "quantity": [pd.Timestamp(0)], "value": [1]}, {}),
        ({"node": ["A"], "quantity": [1], "value": [1], "time": [[1]]}, {}),
        *(
            ({"node": "A", "quantity": 1, "value": 1, "time": ["2024-01-01"]}, {"timezone": zone})
            for zone in ("Mars/Base", "Europe", "../x", 1.5)
        ),
    ],
)
def test_no_other_exception_reaches_a_user(source, options):
    with pytest.raises(dv.InputError):
        dv.read_table(source, "reserve_demand", **options)


@pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "csv.gz", "zip"])
def test_files_with_random_damage_are_read_or_refused(tmp_path, suffix):
    path, table = (
        tmp_path / f"t.{suffix}",
        pd.DataFrame(EXPECTED, columns=CLEAN.split()[0].split(",")),
    )
    (table.to_excel if suffix == "xlsx" else table.to_csv)(path, index=False)
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] = random.integers(256)
        path.write_bytes(damaged)
        try:
            dv.read_table(path, "reserve_demand")
        except dv.InputError:
            refused += 1
    assert refused > 10
