"""Sheets and formulas."""

import zipfile

import openpyxl
import pytest
from cases import ROOT

import deliverability as dv

BIDS = [["node", "quantity", "value"], ["A", 30, 50]]


def write(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit(path, *changes):
    """Change a workbook's XML, to what other programs write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = text.replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for old, new in changes:
                text = text.replace(old, new)
            archive.writestr(name, text)


@pytest.mark.parametrize("named", [True, False])
def test_each_table_is_found_among_the_sheets_of_a_case(tmp_path, named):
    files = sorted((ROOT / "data" / "template").iterdir())
    sheets = {
        file.stem.title() if named else f"Sheet{i}": [
            line.split(",") for line in file.read_text().splitlines()
        ]
        for i, file in enumerate(files)
    }
    path = write(tmp_path / "case.xlsx", **sheets)
    for file in files:
        table = dv.read_table(path, file.stem)
        assert table.equals(dv.read_table(file, file.stem)) and not table.attrs


def test_sheets_that_are_not_read(tmp_path):
    path = write(tmp_path / "t.xlsx", bids=BIDS, winter=BIDS, sums=[["total", 30]])
    with pytest.warns(dv.DataWarning, match="'winter' fits too"):
        notes = dv.read_table(path, "reserve_demand").attrs["notes"]
    assert "'sums' is not read" in notes[1]
    with pytest.raises(dv.InputError, match="no sheet 'summer'.*'winter'"):
        dv.read_table(path, "reserve_demand", sheet="summer")


def test_a_faulty_sheet_is_not_replaced_by_another_table(tmp_path):
    units = [["name", "node", "cost", "p_max"], ["g", "A", 1, 1]]
    path = write(tmp_path / "t.xlsx", nodes=[["Knoten"], ["A"]], generators=units)
    with pytest.raises(dv.InputError, match="sheet 'nodes': found no header"):
        dv.read_table(path, "nodes")


@pytest.mark.parametrize("row", [["A", "=10*3", 50], ['="A"', 30, 50], ["=X1", "=X2", "=X3"]])
def test_a_formula_with_no_stored_value_is_named(tmp_path, row):
    path = write(tmp_path / "t.xlsx", bids=[*BIDS, row])
    with pytest.raises(dv.InputError, match="line 3.*formula with no stored value"):
        dv.read_table(path, "reserve_demand")


def test_a_stored_zero_counts_only_once_it_was_calculated(tmp_path):
    path = write(tmp_path / "t.xlsx", bids=[*BIDS, ["A", "=5-5", 50]])
    edit(path, ("<v></v>", "<v>0</v>"))
    with pytest.raises(dv.InputError, match="no stored value"):
        dv.read_table(path, "reserve_demand")
    edit(path, ('fullCalcOnLoad="1"', ""))
    assert dv.read_table(path, "reserve_demand")["quantity"].tolist() == [30, 0]


def test_formulas_that_do_no_harm(tmp_path):
    rows = [[*BIDS[0], "comment"], [*BIDS[1], "=B2*C2"], ['=""']]
    path = write(tmp_path / "t.xlsx", bids=rows)
    edit(path, ('<c r="A3"', '<c r="A3" t="str"'))
    assert dv.read_table(path, "reserve_demand")["comment"].tolist() == ["=B2*C2"]


def test_a_unit_in_a_cells_format(tmp_path):
    book = openpyxl.load_workbook(write(tmp_path / "t.xlsx", bids=BIDS))
    book.active["B2"].number_format = '0 "kW"'
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(dv.InputError, match="'30 kW' is not a number"):
        dv.read_table(tmp_path / "t.xlsx", "reserve_demand")


@pytest.mark.parametrize("change", [("</sheetData>", ""), ("<v>30", "<v>x"), ("<sheets>", "<s>")])
def test_damaged_xml(tmp_path, change):
    path = write(tmp_path / "t.xlsx", bids=BIDS)
    edit(path, change)
    with pytest.raises(dv.InputError, match="damaged"):
        dv.read_table(path, "reserve_demand")


def test_true_is_no_number_although_a_one_comes_before_it(tmp_path):
    path = write(tmp_path / "t.xlsx", load=[["node", "load"], ["A", 1], ["B", True]])
    with pytest.raises(dv.InputError, match="line 3.*True.* is not a number"):
        dv.read_table(path, "load")


@pytest.mark.parametrize("column", ["p_min", "efficiency"])
def test_a_percentage_is_a_number_but_no_power(tmp_path, column):
    rows = [["name", "node", "cost", "p_max", column], ["coal", "A", 10, 200, 0.4]]
    path = write(tmp_path / "t.xlsx", generators=rows)
    book = openpyxl.load_workbook(path)
    book.active["E2"].number_format = "0%"
    book.save(path)
    if column == "p_min":
        with pytest.raises(dv.InputError, match="line 2.*p_min is a percentage"):
            dv.read_table(path, "generators")
    else:
        [cell] = dv.read_table(path, "generators")[column].tolist()
        assert isinstance(cell, float) and cell == 0.4
