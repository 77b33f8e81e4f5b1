"""What surrounds a table: titles, a row of types, marks after values, and flags beside them."""

import numpy as np
import pytest

from bayesdeform import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

BODY = "date;rain\n2020-01-01;1,5\n2020-01-02;2\n"
MONTHLY = """\
North Hill (old site)
Location 4100E 2200N, Lat 40.500 Lon -90.250, 81m amsl
Estimated data is marked with a * after the value.
The data from the newer sensor are marked with a #
   yyyy  mm   high    rain     sun
              degC      mm   hours
   1990  11    7.5*   20.0    ---
   1990  12    ---    31.0*   40.5#
   1991   1    4.0    12.5    61.0#  Provisional
Site closed
"""


@pytest.mark.parametrize(
    "titles",
    [
        "ESTACAO:;North Hill\nCODIGO (WMO):;A1\nLATITUDE:;40,5\nLONGITUDE:;-90,25\nALTITUDE:;81\n",
        "# Station ID: A1\n# Name: North Hill\n# lat = 40.5\n# lon = -90.25\n# elevation = 81 m\n",
        "Station;A1\nName;North Hill\nLatitude;40°30'N\nLongitude (W);90.25\nAltitude (m);81\n",
        "North Hill\nSite: A1\nLat: 40.5 N, Long: 90.25 W, 81 m a.s.l.\n",
        "North Hill\nSite: A1\nLat 40.5 North Lon 90.25 West 81m amsl\n",
        "North Hill\nSite: A1\nLat 40 30 N, Lon 90 15 00 W, 81m amsl\n",
        "North Hill\nSite: A1\nLat: 40:30:00 Lon: -90:15:00 81m amsl\n",
        "North Hill\nThe series (STAID: A1)\nLat 40.5 deg N Lon 90.25 degrees (W), 81m amsl\n",
        "id;name;latitude;longitude;elevation\nA1;North Hill;40.5;-90.25;81\n\n",
    ],
)
def test_the_titles_give_the_station_and_its_place(small, titles):
    data = small.read(titles + BODY, None)
    assert (data.stations, data.names) == (["A1"], ["North Hill"])
    assert data.coords.values.tolist() == [[-90.25, 40.5]]
    assert data.covariates["elevation"].tolist() == [81]
    assert data.values.values.tolist() == [[1.5], [2]]
    assert small.read(titles + BODY, "id,x,y\nA1,3,4\n").coords.values.tolist() == [[3, 4]]


def test_a_place_that_cannot_be_read_whole_is_not_read_in_part(small):
    # O is west in Spanish, and east in German.
    with pytest.raises(InputError, match="no coordinates"):
        small.read("Lat 40.5 N Lon 3.5 O\n" + BODY, None)


def test_titles_with_several_places_give_none(small):
    with pytest.raises(InputError, match="no coordinates"):
        small.read("From lat 40 lon 3\nTo lat 42 lon 5\n" + BODY, None)


@pytest.mark.parametrize(
    ("variable", "values"), [("high", [7.5, np.nan, 4]), ("sun", [np.nan, 40.5, 61])]
)
def test_aligned_months_with_marks_and_remarks(small, variable, values):
    data = small.read(small.write("hill.txt", MONTHLY), None, variable=variable)
    np.testing.assert_array_equal(data.values.sel(station="hill"), values)
    assert str(data.values.indexes["time"][-1].date()) == "1991-01-01"
    assert data.coords.values.tolist() == [[-90.25, 40.5]]
    assert "with a mark" in repr(data)
    assert "end in Provisional" in repr(data)


@pytest.mark.parametrize(
    "types", ["10d,14n,14n,8s", "datetime64[ns],float64,float32,int16", "UTC,m3/s,W m-2,0.1 °C"]
)
def test_a_row_of_types_or_units(small, types):
    assert small.matches(small.read(small.wide_text.replace("\n", f"\n{types}\n", 1)))


def flagged(name, flags):
    rows = (f"A1,2020-01-0{i + 1},{10 + i},{flag}\n" for i, flag in enumerate(flags))
    return f"station,date,TG,{name}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("Q_TG", "010"),
        ("Q tg", "010"),
        ("quality", ["good", "Suspect", ""]),
        ("TG_qc", ["ok", "failed", "ok"]),
    ],
)
def test_values_flagged_as_bad_are_left_out_and_counted(small, name, flags):
    data = small.read(flagged(name, flags))
    np.testing.assert_array_equal(data.values[:, 0], [10, np.nan, 12])
    assert "Left out 1 value that failed" in data.notes[-1]
    assert small.read(flagged(name, flags), keep_flagged=True).values[1, 0] == 11


@pytest.mark.parametrize("name", ["QTG", "TG_cd", "TG Flag", "flag"])
def test_flags_of_unknown_meaning_are_told_of_until_they_are_explained(small, name):
    with pytest.warns(DataWarning, match=r"1 or 2 in .*--bad-flags"):
        assert small.read(flagged(name, "121")).values.notnull().all()
    data = small.read(flagged(name, "121"), bad_flags=2)
    np.testing.assert_array_equal(data.values[:, 0], [10, np.nan, 12])


def test_flags_in_a_wide_table(small):
    data = small.read("date,A1,Q_A1,B2,Q_B2\n2020-01-01,1,0,2,1\n2020-01-02,3,0,4,0\n")
    np.testing.assert_array_equal(data.values, [[1, np.nan], [3, 4]])


def test_a_station_that_moved_needs_its_place_given(small):
    path = small.write("hill.csv", "from;lat;lon\n1960;58.4;15.9\n2010;58.1;15.2\n\n" + BODY)
    with pytest.raises(InputError, match=r'has moved.*"id": \["hill"\]'):
        small.read(path, None)
    assert small.read(path, "id,lon,lat\nhill,15.2,58.1\n").coords.values.tolist() == [[15.2, 58.1]]


def test_notes_in_the_margin_neither_merge_hours_nor_break_rows(small):
    rows = ["date;Klo (UTC);value;;Notes", "2015-01-01;00:00;1;;one", "2015-01-01;01:00;1;;two"]
    for more in ([], ["2015-01-01;02:00;3"]):
        data = small.read(small.write("A1.csv", "\n".join([*rows, *more])))
        assert data.values.values.ravel().tolist() == [1, 1, 3][: 2 + len(more)]


def test_a_gauge_that_never_saw_rain_is_kept(small):
    rows = "".join(f"2020-01-{day},{day % 3},0\n" for day in range(10, 25))
    assert small.read("date,A1,B2\n" + rows).stations == ["A1", "B2"]
