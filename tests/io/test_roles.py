"""A column's role rests on its cells and on what the user asked for, not on its name alone."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesdeform as bd
from bayesdeform import DataWarning, InputError
from bayesdeform.cli.inputs import inspect

pytestmark = pytest.mark.filterwarnings("error")


def series(data, station="A1"):
    return {str(t): v for t, v in data.values.sel(station=station).to_pandas().dropna().items()}


def listing(*ids):
    return "id,lon,lat\n" + "".join(f"{id_},{i},{i % 2}\n" for i, id_ in enumerate(ids))


@pytest.mark.parametrize("when", ["AAAAMMJJHH", "YYYYMMDD_HH", "obs", "time", "date"])
@pytest.mark.parametrize("name", ["T", "t", "data", "HR", "DD", "mm", "min"])
def test_a_variable_with_the_name_of_a_time(small, when, name):
    text = f"station,{when},{name}\nA1,2019070405,11.5\nA1,2019070406,47\nB2,2019070405,63\n"
    for options in ({}, {"variable": name}):
        data = small.read(text, **options)
        assert series(data) == {"2019-07-04 05:00:00": 11.5, "2019-07-04 06:00:00": 47}


@pytest.mark.parametrize("name", ["time", "hour", "day", "year", "step", "code"])
def test_the_variable_that_was_asked_for_has_no_other_role(small, name):
    data = small.read(f"station,date,{name}\nA1,2019-07-04,3\nA1,2019-07-05,4\n", variable=name)
    assert series(data) == {"2019-07-04 00:00:00": 3, "2019-07-05 00:00:00": 4}


def test_a_temperature_is_no_time_even_where_there_is_none(small):
    with pytest.raises(InputError, match="no column of dates"):
        small.read("station,T,U\nA1,11.5,80\nA1,10.2,85\nB2,9.1,70\nB2,12.5,75\n")
    assert small.read("station,t,u\nA1,1,80\nA1,2,85\nB2,1,70\nB2,2,75\n").n_times == 2


@pytest.mark.parametrize("unused", ["DAY", "MON", "YEAR", "STN", "TEMP", "DAY TEMP STN MON"])
def test_a_name_in_the_station_list_hides_no_column(small, unused):
    listed = listing("A1", "B2", *unused.split())
    expected = {"2018-03-01 00:00:00": 4, "2018-03-02 00:00:00": 5}
    long = "stn,year,mon,day,temp\nA1,2018,3,1,4\nA1,2018,3,2,5\nB2,2018,3,1,6\n"
    wide = "year,mon,day,A1,B2\n2018,3,1,4,6\n2018,3,2,5,7\n"
    own = small.write("A1.csv", "year,mon,day,temp\n2018,3,1,4\n2018,3,2,5\n")
    assert series(small.read(long, listed)) == series(small.read(wide, listed)) == expected
    assert series(small.read(own, listed, variable="temp")) == expected


def test_a_file_of_a_station_with_the_name_of_its_hours(small):
    own = small.write("HH.csv", "date,HH,T\n2018-03-01,0,4\n2018-03-01,5,6\n")
    data = small.read(own, listing("HH", "T"))
    assert series(data, "HH") == {"2018-03-01 00:00:00": 4, "2018-03-01 05:00:00": 6}


def test_a_station_called_day_in_a_monthly_table(small):
    data = small.read("year,month,DAY,A1\n2018,3,1,4\n2018,4,2,5\n", listing("A1", "DAY"))
    assert series(data, "DAY") == {"2018-03-01 00:00:00": 1, "2018-04-01 00:00:00": 2}


DATES = {
    "date": ["20210615", "2021-06-15", "15/06/2021", "15 juin 2021", "Jun 15 2021", "6/15/21"],
    "year;month;day": ["2021;6;15", "2021;06;15", "2021.0;6.0;15.0", "2021;Juni;15"],
    "YY;MM;DD": ["21;06;15"],
    "Tag;Monat;Jahr": ["15;6;2021"],
    "year;doy": ["2021;166"],
    "yyyymm;day": ["202106;15"],
    "month;day": ["Jun 2021;15"],
}
HOURS = {
    "hour": [("1", "24"), ("01", "24"), ("1.0", "24.0"), ("100", "2400"), ("1h", "24h")],
    "Hora UTC": [("0100 UTC", "2400 UTC"), ("01Z", "24Z"), ("03:00+02:00", "19:00-05:00")],
    "time": [("1:00 AM", "24:00"), ("01:00:00", "24:00:00"), ("010000", "240000")],
    "hh;mm": [("1;0", "24;00")],
}


@pytest.mark.parametrize("dates", DATES)
def test_a_time_in_several_columns(small, dates):
    for date in DATES[dates]:
        for hours, (first, last) in [(k, pair) for k, pairs in HOURS.items() for pair in pairs]:
            text = f"{dates};{hours};A1\n{date};{first};5\n{date};{last};6\n"
            expected = {"2021-06-15 01:00:00": 5, "2021-06-16 00:00:00": 6}
            assert series(small.read(text)) == expected, text


def test_hours_beside_a_date_that_needs_an_option(small):
    for date, options in [
        ("44362", {"date_format": "excel"}),
        ("15062021", {"date_format": "%d%m%Y"}),
        ("15062021", {"date_format": "%d%m%Y %H%M"}),
    ]:
        text = f"when,hour,A1\n{date},0030,5\n{date},0100,6\n"
        times = list(series(small.read(text, time_column="when", **options)))
        assert times == ["2021-06-15 00:30:00", "2021-06-15 01:00:00"]
    with pytest.raises(InputError, match=r"line 4.*'25' is not a time of day"):
        small.read("date,hour,A1\n20210615,1,5\n20210615,2,5\n20210615,25,6\n")


@pytest.mark.parametrize(
    "date",
    [
        *("1er août 2020", "1. März 2020", "01-Mrz-2020", "1 de agosto de 2020", "1 ago 2020"),
        *("1 março 2020", "1 maart 2020", "1 marca 2020", "1 августа 2020", "1 AOÛT 2020"),
    ],
)
def test_month_names(small, date):
    month = 3 if "m" in date.lower() else 8
    assert list(series(small.read(f"date;A1\n{date};1\n"))) == [f"2020-0{month}-01 00:00:00"]


def test_an_abbreviation_of_two_months_is_refused(small):
    with pytest.raises(InputError, match="is not a date"):
        small.read("date;A1\n1 jui 2020;1\n")


def test_a_period_with_a_zone_is_converted_as_the_times_are(small):
    hours = pd.DataFrame({"A1": range(48)}, pd.date_range("2020", periods=48, freq="h", tz="UTC"))
    for start in ("2020-01-02T00:00+02:00", pd.Timestamp("2020-01-02", tz="Europe/Athens")):
        assert small.read(hours, start=start).values[0, 0] == 22
    days = small.read(start=pd.Timestamp("2020-01-02", tz="America/Chicago"))
    assert days.n_times == 2


def test_a_value_for_each_site_is_a_snapshot(small):
    sites = pd.DataFrame({"x": [0, 1, 2, 2], "y": [5, 3, 4, 4], "z": [7, 8, 9, 9], "value": 1.5})
    expected = bd.StationData.from_snapshot(sites)
    for text in (sites.to_csv(index=False), sites.to_csv(), sites.rename_axis("id").to_csv()):
        data = small.read(text, None)
        assert data.is_snapshot
        assert data.values.equals(expected.values)
        assert data.coords.equals(expected.coords)
        assert data.covariates.equals(expected.covariates)
    path = small.write("survey.csv", sites.rename(columns={"value": "T"}).to_csv(index=False))
    with pytest.raises(InputError, match="Choose from z and T"):
        bd.read_stations(path)
    assert (
        "a snapshot at 4 sites" in CliRunner().invoke(inspect, [str(path), "--variable=T"]).output
    )
    assert small.read("station,rain\nA1,3\nB2,4\n").values.to_numpy().tolist() == [[3, 4]]
    with pytest.raises(InputError, match="If this is the station list"):
        small.read(small.stations_text, None)


def test_the_station_lists_other_numbers_are_covariates(small):
    listed = "id;lon;lat;elevation;coast;kind\nB2;1;1;-999.9;2,5;a\nA1;0;0;120;7;b\n7;2;0;3;1;c\n"
    data = small.read(stations=listed)
    for covariates in (data.covariates, small.read(stations=data).covariates):
        assert list(covariates) == ["elevation", "coast"]
        np.testing.assert_array_equal(covariates, [[120, 7], [np.nan, 2.5], [3, 1]])
    assert "'high' is not a number" in small.read(stations=listed.replace("120", "high")).notes[0]
    assert "coast is not a covariate" in small.read(stations=listed.replace(";7;", ";?;")).notes[0]


@pytest.mark.parametrize("code", ["1e20", "9.96921e36", "-1e+30", "1.00000002e20", "-3.4028235e38"])
def test_vast_numbers_are_gaps(small, code):
    data = small.read(small.wide_text.replace(",,", f",{code},"))
    assert small.matches(data)
    assert "as gaps" in data.notes[0]


def test_a_list_in_web_mercator_gives_true_distances(small):
    text = "id,x,y\nA1,0,8399737.89\nB2,111319.49,8399737.89\n7,0,8500000\n"
    data = small.read(stations=text, crs=3857)
    planar = data.projection.forward(data.coords)
    assert np.hypot(*(planar[0] - planar[1])) == pytest.approx(55_800, rel=1e-3)  # 1° at 60°N


def test_the_first_error_names_every_option_that_is_needed(small):
    table = small.long.assign(tmin=0).replace("B2", "Z9")
    with pytest.raises(InputError, match=r"--variable.*--drop-unlisted.*1 station"):
        small.read(table)
    with pytest.warns(DataWarning, match="Z9"):
        assert small.read(table, variable="tmax", drop_unlisted=True).n_stations == 2


def test_stations_named_like_the_parts_of_a_time_stay_stations(small):
    listed = listing("A1", "HH", "DAY", "T")
    data = small.read("year,month,day,HH,A1\n2018,3,1,4,6\n2018,3,2,5,7\n", listed)
    assert series(data, "HH") == {"2018-03-01 00:00:00": 4, "2018-03-02 00:00:00": 5}
    own = small.write("A1.csv", "date,HH,T\n20180301,4,6.5\n20180301,5,7.5\n")
    assert list(series(small.read(own, listed)).values()) == [6.5, 7.5]
    data = small.read("id,rain,when\nT,1,2018-03-01\nT,2,2018-03-02\n", listed)
    assert list(series(data, "T").values()) == [1, 2]


def test_millimetres_after_the_hour_are_not_minutes(small):
    text = "station,date,hour,mm,temp\nA1,20180301,4,3,6.5\nA1,20180301,5,11,7.5\n"
    assert list(series(small.read(text, variable="temp")))[1] == "2018-03-01 05:00:00"


def test_an_element_with_a_columns_name_takes_no_column(small):
    text = "station,yyyy,mm,dd,element,value\nA1,2018,3,5,DD,90\nA1,2018,3,6,FF,4\n"
    assert series(small.read(text, variable="DD")) == {"2018-03-05 00:00:00": 90}


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("DD,MM,YYYY", "{},3,2018"),
        ("MM,DD,YYYY", "3,{},2018"),
        ("Y,M,D", "2018,3,{}"),
        ("JJJJ,MM,TT", "2018,3,{}"),
        ("AN,MOIS,JOUR", "2018,3,{}"),
        ("JJ,MM,AAAA", "{},3,2018"),
    ],
)
def test_short_names_explain_each_other_in_any_order(small, names, cells):
    text = f"station,{names},v\nA1,{cells.format(1)},4\nA1,{cells.format(2)},5\n"
    assert series(small.read(text)) == {"2018-03-01 00:00:00": 4, "2018-03-02 00:00:00": 5}


@pytest.mark.parametrize(
    ("names", "first", "second", "times"),
    [
        ("date,HR", "2018-03-01,55", "2018-03-02,100", ["03-01 00:00", "03-02 00:00"]),
        ("date,H", "2018-03-01,2", "2018-03-02,1", ["03-01 00:00", "03-02 00:00"]),
        ("date,sunrise", "2018-03-01,6:50", "2018-03-02,6:48", ["03-01 00:00", "03-02 00:00"]),
        ("year,month,D", "2018,3,20", "2018,4,9", ["03-01 00:00", "04-01 00:00"]),
        ("date,hour,min", "2018-03-01,1,10", "2018-03-01,2,5", ["03-01 01:00", "03-01 02:00"]),
        ("date,HR", "2018-03-01,2", "2018-03-01,3", ["03-01 02:00", "03-01 03:00"]),
        ("date,Tid", "2018-03-01,06:00", "2018-03-01,12:00", ["03-01 06:00", "03-01 12:00"]),
        ("date,Hour Ending", "2018-03-01,1", "2018-03-01,24", ["03-01 01:00", "03-02 00:00"]),
        ("date,hour", "2018-03-01,6.00", "2018-03-01,6.50", ["03-01 06:00", "03-01 06:30"]),
        ("date,hour", "2018-03-01,6.40", "2018-03-01,6.50", ["03-01 06:40", "03-01 06:50"]),
    ],
)
def test_a_doubtful_name_is_a_time_only_if_rows_need_it(small, names, first, second, times):
    rows = "".join(f"{id_},{first},4\n{id_},{second},5\n" for id_ in ("A1", "B2"))
    data = small.read(f"station,{names},v\n{rows}", variable="v")
    assert list(series(data)) == [f"2018-{time}:00" for time in times]


def test_a_column_of_several_zones_is_warned_of(small):
    text = "station,time,tz_cd,v\nA1,2018-03-01 06:00,EST,4\nB2,2018-03-01 06:00,CST,5\n"
    with pytest.warns(DataWarning, match=r"several zones \(CST and EST\)"):
        small.read(text)


@pytest.mark.parametrize("code", [-9.99e8, 1e15])
def test_any_value_vastly_beyond_the_rest_is_queried(small, code):
    text = f"date,A1,B2\n2020-01-01,1,{code}\n2020-01-02,2,3\n"
    with pytest.warns(DataWarning, match="lies far from all other values"):
        small.read(text)
    assert list(series(small.read(text, missing=code), "B2").values()) == [3]
