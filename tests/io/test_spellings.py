"""Files as they are saved and typed give the clean file's result, or an error that says why not."""

import re

import numpy as np
import pandas as pd
import pytest

from bayesdeform import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def european(text):
    return text.replace(",", ";").replace(".", ",")


def aligned(text):
    return "".join(
        "".join(f"{c:>12}" for c in line.split(",")) + "\n" for line in text.splitlines()
    )


SAVINGS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "decimal commas": european,
    "quoted decimal commas": lambda t: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', t),
    "thousands": lambda t: european(t).replace("1200", "1.200"),
    "bars": lambda t: t.replace(",", " | "),
    "aligned": aligned,
    "aligned with a rule": lambda t: aligned(t).replace("\n", "\n" + "-" * 48 + "\n", 1),
    "titles": lambda t: f"sep=,\nDaily maxima, 2020\nDate:,2024-05-01,,\n\n{t}\nSource: us\n",
    "comments": lambda t: "# made by hand\n" + t.replace("\n", "\n# checked, twice\n", 2),
    "empty rows": lambda t: t.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "ragged separators": lambda t: t[:-1] + ",,,\n",
    "padding": lambda t: t.replace(",", " ,  "),
    "capitals": lambda t: t.replace("date", "DATUM").replace("station,lon", "Site ID,Long (°E)"),
    "repeated header": lambda t: t + t.splitlines()[0],
    "typographic minus": lambda t: t.replace(",-", ",−"),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ways_of_saving(small, saving):
    data = small.read(SAVINGS[saving](small.wide_text), SAVINGS[saving](small.stations_text))
    assert small.matches(data)
    assert data.names == ["North Hill", "Lakeside", "Großdorf"]


def test_r_tables_with_row_names(small):
    rows = small.wide.to_csv(sep=" ", na_rep="NA", header=False)
    listed = small.stations[["station", "lon", "lat"]].set_axis([1, 2, 3])
    listed = listed.to_csv(sep=" ", index_label=False)
    assert small.matches(small.read('"A1" "B2" "X007"\n' + rows, listed))


def test_single_spaces_allow_names_of_several_words_but_no_blank_gaps(small):
    data = small.read(stations=small.stations_text.replace(",", " "))
    assert small.matches(data)
    assert data.names[0] == "North Hill"
    with pytest.raises(InputError, match="line 3, has 2 fields"):
        small.read("t A1 B2\n1 1 2\n2 3\n")


def test_what_was_skipped_is_told(small):
    text = "Title\n" + small.wide_text.replace("\n", "\n,°C,°C,°C\n", 1)
    assert small.read(text).notes == (
        "observations.csv: skipped 1 line above the header.",
        "observations.csv: skipped the text on line 3.",
    )


@pytest.mark.parametrize(
    ("name", "encoding"), [("Нижний Новгород", "cp1251"), ("Białystok Łąka", "cp1250")]
)
def test_a_code_page_is_guessed_aloud_or_given(small, name, encoding):
    listed = small.stations_text.replace("Großdorf", name).encode(encoding)
    assert "--encoding" in small.read(stations=listed).notes[0]
    assert small.read(stations=listed, encoding=encoding).names[2] == name


@pytest.mark.parametrize("gap", ["NA", "n/a", "NaN", "-9999", "-999", "-999.9", "−9999", "M", "-"])
def test_marks_for_a_gap(small, gap):
    assert small.matches(small.read(small.wide_text.replace(",,", f",{gap},")))


def test_other_marks_are_queried_until_they_are_given(small):
    with pytest.raises(InputError, match=r"line 3, column A1: 'x' is not a number.*--missing"):
        small.read(small.wide_text.replace(",,", ",x,"))
    with pytest.warns(DataWarning, match="9999 lies far from all other values"):
        small.read(small.wide_text.replace(",,", ",9999,"))
    for mark in ("x", 9999):
        assert small.matches(small.read(small.wide_text.replace(",,", f",{mark},"), missing=mark))


def test_a_comma_before_three_digits_is_ambiguous(small):
    text = "date;A1\n2020-01-01;1,234\n2020-01-02;987\n"
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        small.read(text)
    assert small.read(text, decimal=",").values[0, 0] == 1.234
    assert small.read(text, decimal=".").values[0, 0] == 1234
    assert small.read(text.replace("1,234", "1.234").replace("987", "9,5")).values[0, 0] == 1234


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y"),
        *("%d %B %Y", "%a, %b %d, %Y", "%Y%m%d%H", "%Y-%m-%dT%H:%M:%S+02:00", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_date_spellings(small, pattern):
    assert small.matches(small.read(small.wide.to_csv(date_format=pattern)))


@pytest.mark.parametrize(
    ("dates", "flag", "options"),
    [
        (["01/02/2020", "02/02/2020"], "--dayfirst", {"dayfirst": True}),
        (["2/1/2020", "2/2/2020"], "--monthfirst", {"dayfirst": False}),
        (["20-02-01", "20-02-02"], "year first or last", {"date_format": "%y-%m-%d"}),
        (["01022020", "02022020"], "--date-format", {"date_format": "%d%m%Y"}),
        (["43862", "43863"], "excel", {"date_format": "excel"}),
        (["1580515200", "1580601600"], "unix", {"date_format": "unix"}),
    ],
)
def test_ambiguous_dates_name_the_option_that_settles_them(small, dates, flag, options):
    text = f"date,A1\n{dates[0]},1\n{dates[1]},2\n"
    with pytest.raises(InputError, match=flag):
        small.read(text)
    times = small.read(text, **options).values["time"]
    np.testing.assert_array_equal(times, pd.date_range("2020-02-01", periods=2))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,time,A1\n2020-03-01,6:30,1", "2020-03-01 06:30"),
        ("Data;Hora;A1\n2020/03/01;0600 UTC;1", "2020-03-01 06:00"),
        ("year,month,day,hour,minute,A1\n2020,3,1,6,5,1", "2020-03-01 06:05"),
        ("date,hour,A1\n2020-03-01,24,1", "2020-03-02"),
        ("time,A1\n2020-03-01T06:00-05:00,1", "2020-03-01 11:00"),
        ("date              A1\n2020-03-01 06:00   1", "2020-03-01 06:00"),
        ("month,A1\nMar 2020,1", "2020-03-01"),
        ("date,A1\n03.2020,1", "2020-03-01"),
        ("date,A1\n202003,1", "2020-03-01"),
        ("year,month,A1\n2020,March,1", "2020-03-01"),
    ],
)
def test_hours_and_months(small, text, expected):
    assert small.read(text).values.indexes["time"][0] == pd.Timestamp(expected)


def test_times_may_be_plain_numbers(small):
    assert small.read("t,A1\n20000,1\n10,2\n").values["time"].values.tolist() == [10, 20000]


@pytest.mark.parametrize(
    "place",
    [
        "90°15'00\"W,40°30'N",
        "90 15 0 W,40 30 N",
        "W90.25,N40.5",
        "－９０．２５,４０．５",
        "-90:15:00,40:30:00",
        "90d15m0sW,40d30m0s",
        "90º 15′ 00″ w,40-30-00N",
    ],
)
def test_degrees_minutes_and_seconds(small, place):
    assert small.matches(small.read(stations=small.stations_text.replace("-90.25,40.5", place)))


@pytest.mark.parametrize(
    "listed",
    [
        "id,Longitude (°W),Latitude (S)\nA1,0.5,10.25",
        "id,Longitude W,lat_deg_south\nA1,0.5,10.25",
        "id,Longitude (E/W),Latitude degrees\nA1,-0.5,-10.25",
        "id,lons,LATS\nA1,-0.5,-10.25",
        "id,lon,EW,lat,NS\nA1,0.5,W,10.25,S",
        "id,lon_deg,lon_min,lat_deg,lat_min\nA1,-0,30,-10,15",
    ],
)
def test_signs_and_minutes_outside_the_cell(small, listed):
    assert small.read(small.wide[["A1"]], listed).coords.values.tolist() == [[-0.5, -10.25]]


@pytest.mark.parametrize("spelling", ["7", "7.0", "Großdorf"])
def test_ids_that_lost_their_zeros_or_are_names(small, spelling):
    assert small.matches(small.read(small.wide_text.replace("007", spelling).replace("A1", "a1")))
    assert small.matches(small.read(stations=small.stations_text.replace("007", "7")))


def test_ids_that_differ_only_in_zeros_stay_apart(small):
    listed = "id,x,y\n7,0,0\n007,1,1\n"
    assert small.read("t,007,7\n1,2,3\n", listed).coords.values.tolist() == [[1, 1], [0, 0]]
    with pytest.raises(InputError, match="07 could be 007 or 7"):
        small.read("t,07\n1,2\n", listed)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",,1200.5", ",1200.5", "line 3, has 3 fields but the header has 4"),
        ("1200.5", "1200,5", "line 3, has 5 fields"),
        (",3.125,5.2\n", ",3.1", "line 4.*cut short"),
        ("1200.5", '"1200.5', "line 3"),
        ("1200.5", "inf", "line 3, column B2.*infinite"),
        ("2020-01-02", "2020-02-30", "line 3.*'2020-02-30' is not a date"),
        ("2020-01-02", "", "line 3.*is not a date"),
        ("2020-01-02", "0202-01-02", "line 3.*year 202, outside the limits"),
        ("date,A1,B2,007\n", "", "no header"),
        ("B2,007", ",007", "Column 3.*no name"),
        ("B2,007", "A1,007", "two values for station A1"),
    ],
)
def test_broken_observations(small, old, new, message):
    with pytest.raises(InputError, match=message):
        small.read(small.wide_text.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-90.25,40.5", "8084396,12073405", "looks like projected metres"),
        ("-90.25,40.5", "40.5N,90.25W", "line 3, column lon.*swapped"),
        ("-90.25", "-90.25W", "both a minus sign and a hemisphere"),
        ("-90.25", "90.25-", "not an angle"),
        ("-90.25", "90°75'W", "check the minutes"),
        ("-90.25", "", "no coordinates for A1"),
        ("Lakeside\n", "Lakeside\nA1,0,0,moved\n", "A1 in more than one place"),
        ("lon,lat", "u,v", "--coord-columns"),
        ("lat,name", "lat,latitude", "lat and latitude could each be"),
    ],
)
def test_broken_station_lists(small, old, new, message):
    with pytest.raises(InputError, match=message):
        small.read(stations=small.stations_text.replace(old, new))


def test_projected_metres_are_read_as_they_stand(small):
    listed = "id,lon,lat\nA1,8084396,12073405\n"
    for data in (
        small.read(small.wide[["A1"]], listed, lonlat=False),
        small.read(small.wide[["A1"]], listed.replace("lon,lat", "Easting,Northing")),
    ):
        assert data.projection.forward(data.coords).tolist() == [[8084396, 12073405]]
