"""Time steps by time, by number and by key. Rows of different steps never merge."""

import pandas as pd
import pytest

import deliverability as dv

BRUSSELS = {"timezone": "Europe/Brussels"}
SPRING, AUTUMN = "2030-03-31", "2030-10-27"


def steps(**columns):
    """A domain whose RAM is each row's position."""
    frame = pd.DataFrame(columns)
    return frame.assign(ram=range(len(frame)), ptdf_FR=0.5, ptdf_DE=0.0)


def starts(frame, **options):
    """The steps' times, once it is sure that each is its own row."""
    domains = dv.read_domains(frame, **options)
    assert [domain.ram.item() for domain in domains.values()] == list(range(len(frame)))
    return list(domains)


def clock(start, count, length="h"):
    return list(pd.date_range(start, periods=count, freq=length, tz="Europe/Brussels"))


@pytest.mark.parametrize(
    "header",
    ["Period", "CalendarHour", "Position", "Id_hour", "Heure", "Stunde", "MTU", "hour no.", "time"],
)
@pytest.mark.parametrize("prefix", ["ptdf_", ""])
def test_a_date_and_an_hour_number(header, prefix):
    frame = steps(Date="22.01.2030", **{header: [1, 2]})
    frame = frame.rename(columns=lambda name: name.replace("ptdf_", prefix))
    assert starts(frame, **BRUSSELS) == clock("2030-01-22", 2)


@pytest.mark.parametrize(
    ("day", "numbers", "length"),
    [
        (SPRING, range(1, 24), "h"),
        (SPRING, [1, 2, *range(4, 25)], "h"),
        (SPRING, [0, 1, *range(3, 24)], "h"),
        (SPRING, range(1, 93), "15min"),
        (SPRING, [*range(1, 9), *range(13, 97)], "15min"),
        (AUTUMN, range(1, 26), "h"),
        (AUTUMN, range(25), "h"),
        (AUTUMN, [1, 2, "3A", "3B", *range(4, 25)], "h"),
        (AUTUMN, range(1, 101), "15min"),
        ("2030-07-01", [f"H{hour:02}" for hour in range(1, 25)], "h"),
    ],
)
def test_numbers_across_the_clock_changes(day, numbers, length):
    frame = steps(date=day, period=list(numbers))
    assert starts(frame, **BRUSSELS) == clock(day, len(frame), length)


@pytest.mark.parametrize(
    ("day", "numbers", "words"),
    [
        (SPRING, range(1, 25), "runs to 24 on a day of 23"),
        (AUTUMN, [1, 2, 3, *range(3, 25)], "clocks go back"),
        (AUTUMN, [2, 3, 3, 4], "clocks go back"),
        ("2030-07-01", range(1, 26), "runs to 25 on a day of 24"),
        ("2030-07-01", [3, "3B"], "repeats an hour"),
        ("2030-07-01", range(1, 49), "resolution="),
        ("2030-07-01", [1, 2, None], "row 2: period '' is no step"),
    ],
)
def test_numbers_that_do_not_fit_their_day(day, numbers, words):
    with pytest.raises(dv.InputError, match=words):
        dv.read_domains(steps(date=day, period=list(numbers)), **BRUSSELS)


@pytest.mark.parametrize(
    "columns",
    [
        {"DeliveryDate": 20300122, "hour": [1, 1, 2], "quarter": [3, 4, 1]},
        {"day": pd.Timestamp("2030-01-22"), "hour": [0, 0, 1], "minute": [30, 45, 0]},
        {"date": "2030-01-22", "hour": [1, 1, 2], "period": [3, 4, 1]},
        {"date": "2030-01-22", "QH": [3, 4, 5]},
        {"date": "2030-01-22", "period": [3, 4, 5], "resolution": "PT15M"},
        {"date": "2030-01-22", "from": ["00:30", "00:45", "01:00"]},
        {"date": "2030-01-22", "MTU": ["00:30 - 00:45", "00:45 - 01:00", "01:00 - 01:15"]},
        {"MTU": [f"22.01.2030 {t} - 22.01.2030 09:00" for t in ("00:30", "00:45", "01:00")]},
        {"lastModifiedOn": "2029-01-01 10:00", "begin": clock("2030-01-22 00:30", 3, "15min")},
        {"date": "2030-01-22", "begin": clock("2030-01-22 00:30", 3, "15min"), "hour": [1, 1, 2]},
    ],
)
def test_other_ways_to_tell_the_time(columns):
    assert starts(steps(**columns), **BRUSSELS) == clock("2030-01-22 00:30", 3, "15min")


def test_periods_beside_hours_need_their_length():
    frame = steps(date="2030-01-22", hour=[1, 1, 2], period=[3, 4, 5])
    with pytest.raises(dv.InputError, match="parts of an hour.*resolution="):
        dv.read_domains(frame, **BRUSSELS)
    assert starts(frame, resolution="15min", **BRUSSELS) == clock("2030-01-22 00:30", 3, "15min")


def test_one_numbered_hour_and_a_day_that_starts_in_utc():
    assert starts(steps(date=["2030-01-22"], hour=5), **BRUSSELS) == clock("2030-01-22 04:00", 1)
    frame = steps(start="2030-10-26T22:00Z", position=range(1, 26))
    assert starts(frame) == clock(AUTUMN, 25)
    with pytest.warns(dv.DataWarning, match="taken as UTC"):
        dv.read_domains(steps(date="2030-01-22", hour=[1, 2]))


@pytest.mark.parametrize("header", ["FB_ID", "Scenario", "season", "Id_day", "domain name", "time"])
def test_steps_by_a_key(header):
    frame = steps(CNEC_ID="a", **{header: ["winter1", "summer1"]})
    assert starts(frame) == starts(frame.set_index(header)) == ["winter1", "summer1"]
    assert dv.read_domain(frame, "Summer1").ram.to_dict() == {"a": 1}
    with pytest.raises(dv.InputError, match=f"by {header}.*winter1, summer1"):
        dv.read_domain(frame)


def test_several_keys_and_a_key_beside_a_time():
    frame = steps(Id_day=[1, 1, 2], Id_hour=[1, 2, 1])
    assert starts(frame) == [(1, 1), (1, 2), (2, 1)]
    frame = steps(time="2030-01-22T00:00Z", scenario=["low", "high"])
    assert dv.read_domain(frame, ("2030-01-22T01:00+01:00", "high")).ram.item() == 1
    one = steps(name=["a", "b"])
    assert list(dv.read_domains(pd.concat({"wet": one, "dry": one}))) == ["wet", "dry"]
    with pytest.raises(dv.InputError, match="row 1: FB_ID is empty"):
        dv.read_domains(steps(FB_ID=["a", None]))


def test_a_key_under_an_unknown_header():
    frame = steps(name=list("abab"), Wetter=["nass", "nass", "trocken", "trocken"])
    with pytest.raises(dv.InputError, match="'Wetter' seems to divide.*step="):
        dv.read_domains(frame)
    assert list(dv.read_domains(frame, step="Wetter")) == ["nass", "trocken"]
    with pytest.warns(dv.DataWarning, match="stacked"):
        assert len(dv.read_domain(frame, step=[]).ram) == 4
    frame = steps(date="2030-01-22", Blok=[1, 2])
    with pytest.warns(dv.DataWarning, match="step=.*Blok"):
        dv.read_domains(frame.assign(ptdf_FR=[0.5, 0.4]), **BRUSSELS)
    with pytest.raises(dv.InputError, match="'Blok' seems to divide"):
        dv.read_domains(frame, **BRUSSELS)
    assert starts(frame, step="Blok", resolution="1h", **BRUSSELS) == clock("2030-01-22", 2)


def test_columns_that_describe_elements_are_no_keys():
    frame = steps(name=list("aabb"), way=["out", "back"] * 2, owner=list("xxyy"))
    frame["ptdf_FR"] = [0.5, -0.5, 0.2, -0.2]
    for way in (frame, frame.assign(way=["N", "N-1"] * 2, ptdf_FR=[0.5, 0.6, 0.2, 0.3])):
        with pytest.warns(dv.DataWarning, match=r"\(1\): way"):  # as any column of two values
            assert len(dv.read_domain(way).ram) == 4


@pytest.mark.parametrize(
    "columns",
    [
        {"date": "2030-01-22", "hour": ["00-01", "01-02"]},
        {"date": "2030-01-22", "Heure": ["00h00", "01h00"]},
        {"Zeitpunkt": ["22 Jan 2030 00:00", "22 Jan 2030 01:00"]},
        {"ts": [203001220000, 203001220100], "name": ["2030-01-01 tie", "b"]},
    ],
)
def test_times_under_any_header_and_in_any_form(columns):
    assert starts(steps(**columns), **BRUSSELS) == clock("2030-01-22", 2)


def test_a_second_date_and_an_id_may_divide_the_rows():
    frame = steps(date="2030-01-22", valid=["2030-01-23", "2030-01-24"])
    with pytest.warns(dv.DataWarning, match="step=.*valid"):
        dv.read_domains(frame.assign(name=["a", "b"]), **BRUSSELS)
    with pytest.raises(dv.InputError, match="'valid' seems to divide"):
        dv.read_domains(frame, **BRUSSELS)
    with pytest.raises(dv.InputError, match="'FileId' seems to divide"):
        dv.read_domains(steps(name=list("abab"), FileId=[7, 7, 8, 8]))


def test_a_step_holds_until_it_ends():
    times = ["2030-01-01T10:00Z", "2030-01-01T12:00Z", "2030-01-02T10:00Z", "2030-01-02T10:15Z"]
    domains = dv.read_domains(steps(time=times))
    inside = ["2030-01-01T10:45Z", "2030-01-01T13:59+01:00", "2030-01-02T10:14Z"]
    assert [domains[time].ram.item() for time in inside] == [0, 1, 2]
    for time in ("2030-01-01T09:59Z", "2030-01-01T11:15Z", "2030-01-02T10:30Z", None):
        assert time not in domains
    with pytest.warns(dv.DataWarning, match="last an hour"):
        dv.read_domain(steps(time=times[:1]), inside[0])
    assert inside[0] not in dv.read_domains(steps(time=times[:1]), resolution="15min")


@pytest.mark.parametrize("header", ["Hr", "HE", "Std.", "t", "Timestamp", "Uhrzeit"])
def test_hours_under_a_short_header(header):
    frame = steps(date="2030-01-22", name=["a", "b"], **{header: [1, 2]})
    assert starts(frame, **BRUSSELS) == clock("2030-01-22", 2)


def test_croatia_is_no_hour():
    frame = pd.DataFrame({"date": "2030-01-22", "name": ["a", "b"], "ram": 9, "HR": [0, 1]})
    assert dv.read_domain(frame.assign(SI=0.5), **BRUSSELS).ptdf["HR"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("zone", "skipped"), [("Europe/London", 2), ("Europe/Oslo", 3), ("Europe/Helsinki", 4)]
)
def test_clocks_change_at_their_own_hour(zone, skipped):
    frame = steps(date=SPRING, hour=[hour for hour in range(1, 25) if hour != skipped])
    assert starts(frame, timezone=zone) == list(pd.date_range(SPRING, None, 23, "h", zone))
    with pytest.raises(dv.InputError, match="an hour twice"):
        dv.read_domains(steps(date=AUTUMN, hour=[1, 2, 3, 4, 5, skipped]), timezone=zone)


def test_a_last_day_that_breaks_off_still_counts_quarters():
    days = ["2030-01-21"] * 24 + ["2030-01-22"] * 96 + ["2030-01-23"] * 24
    frame = steps(date=days, MTU=[*range(1, 25), *range(1, 97), *range(1, 25)])
    assert starts(frame, **BRUSSELS) == clock(days[0], 24) + clock("2030-01-22", 120, "15min")


@pytest.mark.parametrize(
    "columns",
    [
        {"End time": ["2030-01-22 22:00", "2030-01-22 23:00", "2030-01-23 00:00"]},
        {"validTo": clock("2030-01-22 22:00", 3)},
        {"time": ["2030-01-22 22:00", "2030-01-22 23:00", "2030-01-22 24:00"]},
        {"date": "2030-01-22", "hour": ["22:00", "23:00", "24:00"]},
        {"date": "2030-01-22", "Hour ending": ["22:00", "23:00", "24:00"]},
        {"day": "2030-01-22", "to": ["22:00", "23:00", "24:00"], "at": ["21:00", "22:00", "23:00"]},
        {"date": "2030-01-22", "hours to": ["21:00-22:00", "22:00-23:00", "23:00-24:00"]},
        {"Dato": clock("2030-01-22 21:00", 3)},
    ],
)
def test_an_end_is_not_taken_for_a_start(columns):
    assert starts(steps(**columns), **BRUSSELS) == clock("2030-01-22 21:00", 3)


@pytest.mark.parametrize(
    "columns",
    [
        {"start": clock("2030-01-22", 2), "end": clock("2030-01-22 00:15", 2)},
        {"start": clock("2030-01-22", 2), "resolution": "PT15M"},
        {"MTU": [f"22.01.2030 0{hour}:00 - 22.01.2030 0{hour}:15" for hour in (0, 1)]},
        {"date": "2030-01-22", "from": ["00:00", "01:00"], "to": ["00:15", "01:15"]},
        {"date": "2030-01-22", "QH": [1, 5]},
    ],
)
def test_a_step_lasts_as_long_as_the_file_says(columns):
    domains = dv.read_domains(steps(**columns), **BRUSSELS)
    assert "2030-01-22 00:14" in domains and "2030-01-22 00:15" not in domains


def test_a_time_zone_in_the_header():
    cells = ["2030-01-22 10:00"]
    for header, start in [("time (UTC+10)", "00:00"), ("time UTC+5:30", "04:30")]:
        assert starts(steps(**{header: cells})) == [pd.Timestamp(f"2030-01-22 {start}Z")]
    assert starts(steps(time_CET=cells), timezone="Europe/Oslo") == clock(cells[0], 1)
    with pytest.warns(dv.DataWarning, match="Europe/Brussels.*header says.*UTC"):
        dv.read_domains(steps(DateTimeUtc=cells), **BRUSSELS)


def test_times_as_pandas_writes_them_to_json(tmp_path):
    milliseconds = [int(1000 * time.timestamp()) for time in clock("2030-01-22", 2)]
    steps(mtu=milliseconds).to_json(tmp_path / "day.json", orient="records")
    assert list(dv.read_domains(tmp_path / "day.json")) == clock("2030-01-22", 2)


@pytest.mark.parametrize(
    ("names", "keys"),
    [("abcade", ["wet"] * 3 + ["dry"] * 3), ("abab", ["base case"] * 2 + ["windy"] * 2)],
)
def test_stacked_domains_that_differ_in_their_rows_are_reported(names, keys):
    frame = steps(name=list(names), Lage=keys).assign(ptdf_FR=lambda f: 0.1 + f["ram"] / 10)
    with pytest.warns(dv.DataWarning, match="step=.*Lage"):
        dv.read_domains(frame)
