"""Files as agencies publish them. The expected figures are read off the files themselves."""

import numpy as np
import pandas as pd
import pytest

import bayesdeform as bd
from bayesdeform import DataWarning, InputError


@pytest.mark.parametrize("name", ["midwest_51", "airports_61", "irish_wind"])
def test_networks_agree_with_pandas(networks, name):
    data = bd.read_stations(networks / name / "observations.csv", networks / name / "stations.csv")
    expected = pd.read_csv(networks / name / "observations.csv", index_col=0)
    places = pd.read_csv(networks / name / "stations.csv", dtype={"station": str}, index_col=0)
    np.testing.assert_array_equal(data.values, expected)
    np.testing.assert_array_equal(data.coords, places.loc[expected.columns, ["lon", "lat"]])


def test_a_published_covariance(networks):
    folder = networks / "bc_solar"
    data = bd.read_stations(folder / "covariance.csv", folder / "stations.csv", n_times=732)
    np.testing.assert_allclose(data.covariance, pd.read_csv(folder / "covariance.csv", index_col=0))


def test_dly_files_give_the_networks_columns(inputs, networks):
    folder = networks / "midwest_51"
    with pytest.warns(DataWarning, match="no value: USC00411885"):
        data = bd.read_stations(
            inputs / "ghcn/*.dly", folder / "stations.csv", variable="TMAX", start=1980, end=1999
        )
    expected = pd.read_csv(folder / "observations.csv")[["USC00118740", "USW00014922"]]
    np.testing.assert_array_equal(data.values, expected)
    assert data.seasonal_share() > 0.6 > 0.01 > data.anomalies().seasonal_share()


@pytest.mark.parametrize("listed", ["ghcnd-stations_germany.txt", "ghcnd-inventory_germany.txt"])
def test_a_year_of_the_world_with_one_countrys_list(inputs, listed):
    path = inputs / "ghcn/by_year_1872_january.csv"
    with pytest.warns(DataWarning, match="Left out"):
        data = bd.read_stations(path, inputs / "ghcn" / listed, variable="TMAX", drop_unlisted=True)
    rows = pd.read_csv(path, header=None)
    expected = rows[rows[2] == "TMAX"].pivot(index=1, columns=0, values=3)[data.stations]
    np.testing.assert_array_equal(data.values, expected)
    assert data.coords.sel(station="GM000004204").values.tolist() == [11.5842, 50.9267]


@pytest.mark.parametrize(
    ("file", "station", "day", "tmax"),
    [
        ("by_station_USW00004956.csv.gz", "USW00004956", "2013-12-05", -38),
        ("cdo_death_valley_2021.csv", "USC00042319", "2021-12-31", 64),
        ("cdo_legacy_chicago_midway.csv", "USW00014819", "1997-05-02", 117),
        ("cdo_orlando_metric.csv", "USW00012854", "1945-04-02", 30.6),
        ("cdo_helsinki_fixed_width.txt", "FIE00142080", "1955-03-09", 23),
    ],
)
def test_noaa_exports(inputs, file, station, day, tmax):
    listed = pd.DataFrame({"id": [station], "lon": 0, "lat": 0})
    data = bd.read_stations(inputs / "ghcn" / file, listed, variable="TMAX")
    assert data.values.sel(station=station, time=day) == tmax
    assert data.values.min() > -500
    assert any("unit is not stated" in note for note in data.notes) == file.startswith("cdo")


def test_a_station_list_with_no_states(inputs):
    folder = inputs / "ghcn"
    data = bd.read_stations(
        folder / "by_station_ACW00011604.csv.gz",
        folder / "ghcnd-stations_first10.txt",
        variable="TMAX",
    )
    assert data.names == ["ST JOHNS COOLIDGE FLD"]


def test_inmet(inputs):
    data = bd.read_stations(
        pd.DataFrame({"A360": [1]}), inputs / "agencies/inmet_station_catalogue.csv"
    )
    assert (data.names, data.coords.values.tolist()) == (["ACARAU"], [[-40.08722221, -3.1211111]])


def test_meteo_france(inputs):
    files = [inputs / f"agencies/meteofrance_{n}.csv" for n in ("climat.201708", "postesSynop")]
    with pytest.raises(InputError, match="no row for 07560"):
        bd.read_stations(*files, variable="TMMOY")
    with pytest.warns(DataWarning, match="Left out"):
        data = bd.read_stations(*files, variable="TMMOY", drop_unlisted=True)
    assert (data.stations[0], data.names[0], data.values[0, 0]) == ("07005", "ABBEVILLE", 17.4)
    assert data.coords.sel(axis="lat").min() < 0


def test_dwd(inputs):
    data = bd.read_stations(
        inputs / "agencies/dwd_produkt_klima_tag_00408.txt",
        inputs / "agencies/dwd_KL_Tageswerte_Beschreibung_Stationen.txt",
        variable="TXK",
    )
    assert (data.stations, data.names) == (["00408"], ["Berlin-Invalidenstraße"])
    assert data.coords.values.tolist() == [[13.3833, 52.5333]]
    assert data.values.sel(time="1948-12-02").item() == 5.9


@pytest.mark.parametrize(
    ("file", "station", "variable", "expected"),
    [
        ("agencies/knmi_hourly.csv", "260", "T", {"2020-08-01 00:00": 228}),
        ("agencies/usgs_streamflow.txt", "09506000", None, {"1989-01-01": 207}),
        ("faults/TX_STAID000901.txt", "901", None, {"2010-01-01": 61, "2010-01-02": np.nan}),
        ("faults/t_column.csv", "7001", None, {"2022-05-01 00:00": 11.5, "2022-05-01 02:00": 10.2}),
        ("faults/hour_24.csv", "901", None, {"2021-06-06 00:00": 10131}),
    ],
)
def test_times_and_flags_in_other_agencies_forms(inputs, file, station, variable, expected):
    listed = pd.DataFrame({"id": [station, "280", "902", "7002"], "lon": 0, "lat": 0})
    series = bd.read_stations(inputs / file, listed, variable=variable).values.sel(station=station)
    np.testing.assert_array_equal([series.sel(time=t) for t in expected], list(expected.values()))


def test_files_that_carry_their_place_in_their_titles(inputs):
    path = inputs / "agencies/INMET_CO_GO_A002_GOIANIA_2020.CSV"
    data = bd.read_stations(path, variable="TEMPERATURA DO AR - BULBO SECO, HORARIA")
    assert data.coords.sel(station="A002").values.tolist() == [-49.220222, -16.642841]
    assert data.values.sel(time="2020-01-01 01:00").item() == 21.4
    data = bd.read_stations(inputs / "agencies/metoffice_heathrow.txt", variable="tmax")
    assert data.select(times=["1948-01", "2020-12"]).values[:, 0].values.tolist() == [8.9, 8.5]
    assert data.coords.values.tolist() == [[-0.449, 51.479]]
