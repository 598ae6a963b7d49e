"""Downloads and their columns: each is used, known to be harmless, or reported."""

import gzip
import io
import json
import zipfile

import pandas as pd
import pytest
from published import core

import deliverability as dv
from deliverability.tables import cells

LATER = "2030-03-10T12:00:00Z"


def csv(frame):
    return frame.to_csv(sep=";", index=False).encode()


def reply(frame, **fields):
    head = {"totalRowsWithFilter": len(frame), "totalRows": 900, "rejected": False}
    return head | {"appliedFilter": {"presolved": True}, "data": frame.to_dict("records")} | fields


def packed(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False)
    return buffer.getvalue()


@pytest.fixture
def file(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def is_core(domain):
    right = dv.read_domain(core())
    return domain.ram.equals(right.ram) and domain.ptdf.equals(right.ptdf)


JSON = json.dumps(reply(core()))
PAGES = [reply(part, totalRowsWithFilter=4) for part in (core()[:3], core()[3:])]
DOWNLOADS = {
    "day.csv.gz": gzip.compress(csv(core())),
    "day.json": JSON.encode(),
    "day.txt": JSON.encode("utf-16"),
    "day.json.gz": gzip.compress(JSON.encode()),
    "records.json": core().to_json(orient="records").encode(),
    "split.json": core().to_json(orient="split").encode(),
    "day.zip": packed({"../a/day.csv": csv(core()), "__MACOSX/._day": "", "README.txt": "hello"}),
    "json.zip": packed({"day.json": JSON}),
    "book.zip": packed({"day.xlsx": workbook(core())}),
    "pages.zip": packed({f"{i}.json": json.dumps(page) for i, page in enumerate(PAGES)}),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_each_download_reads_as_the_plain_table(name, file):
    assert is_core(dv.read_domain(file(name, DOWNLOADS[name])))


def test_a_zip_of_several_files(file):
    later = core().assign(dateTimeUtc=LATER, ram=1)
    files = {"b.csv": csv(later), "a.csv.gz": gzip.compress(csv(core())), "c.csv": csv(later)}
    domains = dv.read_domains(file("days.zip", packed(files)))
    assert [domain.ram["west"] for domain in domains.values()] == [300, 1]

    path = file("two.zip", packed({"initial.csv": csv(core()[:2]), "final.csv": csv(core())}))
    with pytest.raises(dv.InputError, match="initial.csv and final.csv.*sheet="):
        dv.read_domains(path)
    assert is_core(dv.read_domain(path, sheet="final.csv"))

    timeless = csv(core().drop(columns="dateTimeUtc"))
    path = file("keys.zip", packed({"wet.csv": timeless, "dry.csv": timeless, "lta.csv": "a,b"}))
    with pytest.warns(dv.DataWarning, match="not read.*lta.csv"):
        assert list(dv.read_domains(path)) == ["wet", "dry"]


def test_the_size_limit_holds_once_unpacked(file, monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 10_000)
    large = csv(core()) + b"\n" * 6_000
    for name, content in {
        "one.gz": gzip.compress(large * 2),
        "reply.gz": gzip.compress(JSON.encode() + b" " * 10_000),
        "two.zip": packed({"a.csv": large, "b.csv": large}),
        "nested.zip": packed(dict.fromkeys(["a.gz", "b.gz"], gzip.compress(large))),
        "zips.zip": packed(dict.fromkeys(["a.zip", "b.zip"], packed({"a.csv": large}))),
    }.items():
        with pytest.raises(dv.InputError, match="past the limit"):
            dv.read_domains(file(name, content))


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_that_broke_off(name, file):
    with pytest.raises(dv.InputError, match=name):
        dv.read_domains(file(name, DOWNLOADS[name][: len(DOWNLOADS[name]) // 2]))


def test_replies_that_hold_less_than_the_domain():
    assert is_core(dv.read_domain(PAGES))
    for source, words in [
        (PAGES[0], "3 of the request's 4 rows"),
        ([PAGES[0], PAGES[0]], "3 of the request's 4 rows"),
        (reply(core(), rejected=True, data=None, messages="too long"), "rejected.*too long"),
        (reply(core()[:0]), "needs rows"),
        ({"data": [1, 2]}, "needs rows"),
        (3, "neither a table"),
    ]:
        with pytest.raises(dv.InputError, match=words):
            dv.read_domain(source)
    with pytest.warns(dv.DataWarning, match="filtered.*tso=RTE"):
        dv.read_domain(reply(core(), appliedFilter={"tso": "RTE", "sortColumn": "ram"}))


def test_nested_outages_name_a_row():
    lost = [{"number": 1, "branchName": "x"}, {"number": 2, "branchName": "y"}]
    domain = dv.read_domain(reply(core().assign(contingencies=[lost, [], [], []])))
    assert list(domain.ram.index[:2]) == ["west under outage of x + y", "east"]


@pytest.mark.parametrize(
    "rename",
    [
        {"ram": "RAM_MW"},
        {"ram": "RAM [MW]"},
        {"ram": "Remaining available margin in MW"},
        {"ptdf_FR": "PTDF FR (MW/MW)"},
        {"ptdf_FR": "PTDF(FR)"},
        {f"ptdf_{hub}": f"hub_{hub}" for hub in ("ALBE", "ALDE", "BE", "DE", "FR", "NL")},
    ],
)
def test_other_headers(rename):
    assert is_core(dv.read_domain(core().rename(columns=rename)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ram", "RAM_GW"),
        ("ram", "RAM (A)"),
        ("ram", "ram %"),
        ("ptdf_FR", "ptdf_FR [%]"),
        ("ptdf_FR", "ptdf_FR_pct"),
        ("ptdf_FR", "ptdf_FR>DE"),
    ],
)
def test_other_units_are_refused(old, new):
    with pytest.raises(dv.InputError, match="column '.*' (must be in MW|is a border)"):
        dv.read_domain(core().rename(columns={old: new}))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"AT": 0.1}, "may hold PTDFs.*AT"),
        ({"pdtf_AT": 0.1}, "may hold PTDFs.*pdtf_AT"),
        ({"ram_opposite": 50}, "limits.*ram_opposite"),
        ({"in_service": [True, False, True, True]}, "switch rows off.*in_service"),
        ({"ptdf_FR": [20, 0, 0, 0]}, "per cent.*FR"),
        ({"shadowPrice": 3.5}, "rows that bound"),
    ],
)
def test_columns_that_could_change_the_result_warn(columns, words):
    with pytest.warns(dv.DataWarning, match=words):
        dv.read_domain(core().assign(**columns))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"RAM_MW": 5}, "duplicate column ram"),
        ({"sense": ["<=", ">=", "<=", "<="]}, "row 1: sense is '>='"),
        ({"unit": "A"}, "unit is 'A'"),
        ({"presolved": [True, None, True, True]}, "row 1: presolved is not true or false"),
    ],
)
def test_columns_that_contradict_the_reading_are_refused(columns, words):
    with pytest.raises(dv.InputError, match=words):
        dv.read_domain(core().assign(**columns))


def test_other_columns_are_harmless_or_noted():
    frame = core().assign(fmax=900, aac=20, minRamFactor=0.7, shadowPrice=[0, 2, 0, 0], remark="x")
    domain = dv.read_domain(frame)
    assert is_core(domain) and domain.notes[0] == "Columns that are not read (1): remark."


def test_a_long_table_is_not_taken_for_one_hub():
    frame = pd.DataFrame({"name": "a", "zone": ["FR", "DE"], "ptdf": [0.5, 0.1], "ram": 9})
    with pytest.raises(dv.InputError, match="Pivot"):
        dv.read_domain(frame)


def test_what_stands_around_the_table_is_accounted_for(file, tmp_path):
    assert is_core(dv.read_domain(file("title.csv", b"Core, 70 % rule\n" + csv(core()))))
    for above in (b"RAM in GW\n", b"PTDFs in %\n", b"x;a;True;300;0.1;0.2\n"):
        with pytest.warns(dv.DataWarning, match="above the header"):
            dv.read_domain(file("title.csv", above + csv(core())))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        core().to_excel(book, sheet_name="winter", index=False)
        core().drop(columns="ram").to_excel(book, sheet_name="summer", index=False)
    with pytest.warns(dv.DataWarning, match="without a column ram.*summer"):
        dv.read_domain(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"direction": "Both"}, "one direction only"),
        ({"sign": [1, -1, 1, 1]}, "as it stands.*sign"),
        ({"lower_bound": -100}, "limits.*lower_bound"),
        ({"ramback": 100}, "limits.*ramback"),
        ({"status": ["active", "inactive"] * 2}, "switch rows off.*status"),
        ({"Betrieb": ["läuft", "steht"] * 2}, "switch rows off.*Betrieb"),
        ({"Ost_ptdf": 0}, "may hold PTDFs.*Ost_ptdf"),
    ],
)
def test_columns_that_would_add_or_remove_a_limit_warn(columns, words):
    with pytest.warns(dv.DataWarning, match=words):
        dv.read_domain(core().assign(**columns))
