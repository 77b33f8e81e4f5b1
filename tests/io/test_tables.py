"""The shapes and containers in which observations come."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayesdeform as bd
from bayesdeform import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::bayesdeform.DataWarning")


def test_wide_with_a_station_list_in_another_order(small):
    data = small.read()
    assert small.matches(data)
    assert data.names == ["North Hill", "Lakeside", "Großdorf"]
    assert data.notes == ()


SHAPES = {
    "wide": lambda s: s.wide,
    "unnamed index": lambda s: s.wide.rename_axis(index=None),
    "row numbers": lambda s: s.wide.reset_index().set_axis([5, 6, 7]),
    "row ids": lambda s: s.wide.reset_index().rename_axis("id"),
    "long": lambda s: s.long[::-1],
    "series": lambda s: s.wide.stack(),
    "transposed": lambda s: s.wide.T,
    "unusual id column": lambda s: s.long.rename(columns={"station": "Kennung"}),
    "variable called t": lambda s: s.long.rename(columns={"tmax": "T"}),
    "year, month, day": lambda s: s.wide.assign(
        Year=s.times.year, Month=s.times.month, Day=s.times.day
    ).reset_index(drop=True),
    "day of year": lambda s: s.wide.assign(year=2020, doy=s.times.day_of_year).reset_index(
        drop=True
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_in_memory_and_as_csv(small, shape):
    table = SHAPES[shape](small)
    assert small.matches(small.read(table, small.stations))
    assert small.matches(small.read(table.to_csv(), small.stations.to_csv()))


def test_coordinates_in_the_same_table(small):
    long = small.long.merge(small.stations)
    by_station = small.stations.merge(small.wide.T.reset_index())
    headed = pd.concat([small.stations.set_index("station").T, small.wide])
    for table in (long, by_station, headed):
        assert small.matches(small.read(table, None))
        assert small.matches(small.read(table.to_csv(), None))
    data = small.read(long.drop(columns="station"), None)
    assert data.values.sel(station="-89.5_39.125").values.tolist() == [-3.5, 4, 5.2]


def test_one_file_for_each_station(small):
    for station, rows in small.long.groupby("station"):
        small.write(f"each/tmax_{station}.csv", rows[["date", "tmax"]].to_csv(index=False))
        placed = rows.merge(small.stations).drop(columns="station")
        small.write(f"placed/{station}.csv", placed.to_csv(index=False))
    listed = small.write("each/stations.csv", small.stations_text)
    assert small.matches(bd.read_stations(small.folder / "each", listed))
    assert small.matches(bd.read_stations(f"{small.folder}/each/tmax_*.csv", listed))
    assert small.matches(bd.read_stations(list((small.folder / "placed").iterdir())))


def test_overlapping_files_are_merged(small):
    data = small.read([small.wide[:2], small.wide[1:].rename(columns={"007": 7})])
    assert small.matches(data)
    assert data.notes == ("Ignored 2 values that repeated another exactly.",)


def test_files_that_disagree_are_refused(small):
    long = small.long.merge(small.stations)
    with pytest.raises(InputError, match="different variables: tmax and tmin"):
        small.read([long, long.rename(columns={"tmax": "tmin"})])
    with pytest.raises(InputError, match="in another place"):
        small.read([long, long.assign(lon=0)], None)


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lambda b: bz2.compress(b, 1), lzma.compress, zipped]
)
def test_compressed_files_whole_and_cut_short(small, pack):
    packed = pack(small.wide_text.encode())
    assert small.matches(small.read(packed))
    with pytest.raises(InputError, match="cannot be unpacked"):
        small.read(packed[:-12])


def test_an_open_file_and_an_earlier_network(small):
    assert small.matches(small.read(io.StringIO(small.wide_text), small.read()))


def test_excel_sheets_are_found_or_asked_for(small):
    pytest.importorskip("openpyxl")
    path = small.folder / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Daily maxima"]}).to_excel(book, sheet_name="read me")
        small.stations.to_excel(book, sheet_name="places", index=False)
        small.wide.to_excel(book, sheet_name="tmax", startrow=2, startcol=1)
    assert small.matches(bd.read_stations(path, path))
    with pd.ExcelWriter(path, mode="a") as book:
        (small.wide - 9).to_excel(book, sheet_name="tmin")
    with pytest.raises(InputError, match=r"tmax and tmin.*--sheet"):
        bd.read_stations(path, path)
    assert small.matches(bd.read_stations(path, path, sheet="TMAX"))


def test_parquet(small):
    pytest.importorskip("pyarrow")
    assert small.matches(small.read(small.wide.to_parquet(), small.stations.to_parquet()))
    assert small.matches(small.read(small.long.to_parquet()))
    with pytest.raises(InputError, match="cannot be read"):
        small.read(small.long.to_parquet()[:-20])


def test_geopandas_keeps_its_crs(small):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.GeoSeries.from_xy(*small.coords.T, crs=4326)
    places = geopandas.GeoDataFrame(small.stations, geometry=points)
    places.to_file(small.folder / "places.geojson")
    assert small.matches(small.read(stations=small.folder / "places.geojson"))
    assert small.matches(small.read(stations=points.set_axis(small.ids)))
    assert small.matches(small.read(places.merge(small.long), None))

    projected = places.to_crs(32616)
    data = small.read(stations=projected)
    assert (data.lonlat, data.crs, data.projection.units) == (False, "EPSG:32616", "m")
    np.testing.assert_array_equal(data.coords, projected.get_coordinates())
    assert "UTM zone 16N" in repr(data)
    with pytest.raises(InputError, match="contradicts the CRS"):
        small.read(stations=projected, lonlat=True)


def test_a_covariance_matrix_needs_its_number_of_times(small):
    text = "station,A1,B2,007\nB2,1,3,0\nA1,2,1,0.5\n7,0.5,0,4\n"
    with pytest.raises(InputError, match="--n-times"):
        small.read(text)
    data = small.read(text, n_times=50)
    assert data.covariance.values.tolist() == [[2, 1, 0.5], [1, 3, 0], [0.5, 0, 4]]
    assert data.n_times == 50
    with pytest.raises(InputError, match="is not one"):
        small.read(n_times=50)


def test_several_variables_must_be_chosen_from(small):
    side_by_side = small.long.assign(tmin=0)
    stacked = side_by_side.melt(["station", "date"])
    for table in (side_by_side, stacked):
        with pytest.raises(InputError, match=r"several variables.*tmax and tmin.*--variable"):
            small.read(table)
        with pytest.raises(InputError, match="wind"):
            small.read(table, variable="wind")
        assert small.matches(small.read(table, variable="TMAX"))


@pytest.mark.parametrize(("rule", "expected"), [("mean", 4.5), ("first", 1.5), ("last", 7.5)])
def test_two_values_for_one_station_and_day(small, rule, expected):
    text = small.wide_text + "2020-01-01,7.5,,\n"
    with pytest.raises(InputError, match=r"A1 at 2020-01-01.*1.5 and 7.5.*--duplicates"):
        small.read(text)
    assert small.read(text, duplicates=rule).values[0].values.tolist() == [expected, 2.25, -3.5]


def test_unlisted_stations_are_an_error_unless_dropped(small):
    wide = small.wide.assign(Z9=[1, 2, 3])
    with pytest.raises(InputError, match=r"stations.csv has no row for Z9.*--drop-unlisted"):
        small.read(wide)
    with pytest.warns(DataWarning, match="not in stations.csv: Z9"):
        assert small.matches(small.read(wide, drop_unlisted=True))


def test_empty_and_constant_stations_are_left_out_on_reading(small):
    wide = pd.DataFrame(
        {"A1": range(12), "B2": 5, "007": np.nan}, pd.date_range("2020", periods=12)
    )
    with pytest.warns(DataWarning, match="no value: 007|constant value: B2"):
        data = small.read(wide)
    assert (data.stations, len(data.notes)) == (["A1"], 2)
    assert small.read(small.wide[:1]).n_stations == 3


def test_stations_may_be_named_like_columns(small):
    names = {"A1": "DAY", "B2": "ID", "007": "VAL"}
    data = small.read(small.wide.rename(columns=names).to_csv(), small.stations.replace(names))
    assert data.stations == list(names.values())
    np.testing.assert_array_equal(data.values, small.values)


def test_unusual_column_names_can_be_given(small):
    names = {"station": "k", "date": "when", "lon": "u", "lat": "v"}
    table = small.long.merge(small.stations).rename(columns=names).to_csv(index=False)
    options = {"id_column": "k", "time_column": "when", "coord_columns": ("u", "v")}
    with pytest.raises(InputError, match=r"degrees\?.*--lonlat"):
        small.read(table, None, **options)
    assert small.matches(small.read(table, None, lonlat=True, **options))
    with pytest.raises(InputError, match="no column 'nope'"):
        small.read(id_column="nope")


def test_a_period_includes_both_its_ends(small):
    assert small.read(start="2020-01-02", end="2020-01").n_times == 2
    with pytest.raises(InputError, match="in the period chosen"):
        small.read(end=2019)
    with pytest.raises(InputError, match="like 1980"):
        small.read(start="01/02/2020")


def test_an_old_excel_workbook(small):
    xlwt = pytest.importorskip("xlwt")
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("daily"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for column, name in enumerate(["date", *small.ids]):
        sheet.write(0, column, name)
    for row, (time, values) in enumerate(small.wide.iterrows(), 1):
        sheet.write(row, 0, time.to_pydatetime(), dated)
        for column in np.flatnonzero(values.notna()):
            sheet.write(row, int(column) + 1, values.iloc[column])
    book.save(content)
    assert small.matches(small.read(content.getvalue()))
