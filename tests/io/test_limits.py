import gzip
import zipfile

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform import DataWarning, InputError
from bayesdeform.io import limits, sources


def test_a_file_over_the_limit_is_refused(small, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    for content in (small.wide_text * 20, gzip.compress(small.wide_text.encode() * 20)):
        with pytest.raises(InputError, match="more than the limit"):
            small.read(content)


def test_compression_bombs_are_refused(small):
    with pytest.raises(InputError, match="compression bomb"):
        small.read(gzip.compress(b"0" * 10**6) * 200)
    with zipfile.ZipFile(small.folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="compression bomb"):
        small.read(small.folder / "bomb.xlsx")


def test_a_bomb_is_refused_by_its_start_though_the_whole_has_a_usual_ratio(small, monkeypatch):
    monkeypatch.setattr(sources, "STRETCH_BYTES", limits.SMALL_BYTES)
    noise = gzip.compress(np.random.default_rng(0).bytes(1_000_000), 1)
    # The damage at the end is never reached.
    content = noise + gzip.compress(b"0" * 10**6) * 100 + b"damage\0\0\0\0"
    with pytest.raises(InputError, match="compression bomb"):
        small.read(content)


def test_a_gzip_file_is_refused_by_the_size_that_it_states(small, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        small.read(gzip.compress(small.wide_text.encode() * 20))


@pytest.mark.slow
def test_large_networks_and_snapshots_are_within_the_limits(small):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 50, (250_000, 3)).round(5), columns=["lon", "lat", "value"])
    assert small.read(sites.to_csv(index=False), None).n_stations == len(sites)
    grid = xr.DataArray(rng.normal(size=(500, 500)), {"y": range(500), "x": range(500)})
    assert bd.read_stations(grid).n_stations == grid.size
    listed = sites[:12_000].rename(index="S{}".format).rename_axis("id")
    wide = pd.DataFrame(
        rng.normal(size=(20, 12_000)), pd.date_range("2020", periods=20), listed.index
    )
    assert small.read(wide.round(2).to_csv(), listed.to_csv()).n_stations == len(listed)


def test_a_small_table_that_would_spread_into_a_huge_one_is_refused():
    n = 11_000
    table = pd.DataFrame({"id": range(n), "time": range(n), "x": 0, "y": 0, "value": 1.0})
    with pytest.raises(InputError, match=r"11,000 × 11,000 cells.*--start"):
        bd.read_stations(table)


def test_a_huge_grid_is_refused_before_it_is_loaded():
    axes = {"time": range(1000), "y": range(1000), "x": range(1000)}
    with pytest.raises(InputError, match="over the limit"):
        bd.read_stations(xr.DataArray(np.broadcast_to(0.0, (1000,) * 3), axes))


def test_a_tiny_netcdf_file_with_a_huge_axis_is_refused(tmp_path):
    with h5netcdf.File(tmp_path / "hollow.nc", "w") as file:
        file.dimensions = {"time": 10**11}
        file.create_variable("time", ("time",), float, chunks=(1000,))
    with pytest.raises(InputError, match="over the limit"):
        bd.read_stations(tmp_path / "hollow.nc")


def test_mistaken_years(small, dly):
    wide = pd.DataFrame({"A1": range(20)}, pd.date_range("2020", periods=20, name="date")).to_csv()
    with pytest.raises(InputError, match=r"line 21.*year 9020"):
        small.read(wide.replace("2020-01-20", "9020-01-20"))
    with pytest.warns(DataWarning, match="2202-01-20 lies 182 years from the other dates"):
        small.read(wide.replace("2020-01-20", "2202-01-20"))
    with pytest.raises(InputError, match="month 9020-01"):
        small.read(dly("USC00000001", {(9020, 1, "TMAX"): {1: (5, " ")}}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"date,A1\n", "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx|needs the extra"),
        (b"\x89HDF\r\n", "cannot be read"),
        (b"<html>Not found</html>", "web page"),
        pytest.param(b"a," * 60_000, "limit of 50,000 columns", id="columns"),
    ],
)
def test_files_that_hold_no_table(small, content, message):
    with pytest.raises(InputError, match=message):
        small.read(content)
