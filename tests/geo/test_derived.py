"""Whatever xarray makes of a prediction is written truly, or refused with the cause."""

import csv
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayesdeform as bd
from bayesdeform.fits.places import Places
from bayesdeform.io.export import write_table

pytest.importorskip("dask")
rasterio = pytest.importorskip("rasterio")

DATA = bd.StationData.from_arrays(np.eye(3), [[14, 45], [16, 45], [15, 47]], True)
MONTHS = pd.date_range("2001-07-01", periods=5, freq="MS")
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=44 +o_lon_p=0 +lon_0=15 +datum=WGS84"
# The system, the north-west corner and the cells' size.
SYSTEMS = [
    ("EPSG:4326", 14, 47, 0.125),
    ("EPSG:32633", 450e3, 5150e3, 1000 / 3),
    ("EPSG:3035", 4700e3, 2600e3, 5000),
    (ROTATED, -0.5, 0.5, 0.11),
]


def answer(points, data=DATA):
    places = Places.of(points, data)
    values = np.random.default_rng(0).random((4, 4, len(places.live)))
    variables = {"estimate": values[0], "sd": values[1], "quantiles": values[2:]}
    result = places.label(variables, quantile=[0.05, 0.95], time=MONTHS[:-1])
    result["estimate"].attrs = {"units": "mm", "cell_methods": "time: sum"}
    result["time"].attrs["bounds"] = "time_bounds"
    return result.assign_coords(
        time_bounds=(("time", "bounds"), np.column_stack([MONTHS[:-1], MONTHS[1:]])),
        complete=("time", [False, True, True, True]),
    )


def mapped(crs, west, north, size):
    mapping = pyproj.CRS(crs).to_cf() | {"GeoTransform": f"{west} {size} 0 {north} 0 {-size}"}
    axes = {"y": north - size * np.arange(0.5, 8), "x": west + size * np.arange(0.5, 12)}
    return answer(xr.Dataset(coords=axes | {"spatial_ref": ((), 0, mapping)}))


IN_SPACE = [
    lambda p: p,
    lambda p: p.isel(x=slice(3, 9), y=slice(2, 6)),
    lambda p: p.isel(x=slice(1, None, 2)),
    lambda p: p.isel(y=slice(None, None, -1)),
    lambda p: p.coarsen(x=2, y=2).mean(),
    lambda p: p.transpose("x", ...),
    lambda p: p.rename(x="across", y="down"),
]
IN_TIME = [
    lambda p: p,
    lambda p: p.mean("time"),
    lambda p: p.isel(time=2),
    lambda p: p["estimate"].to_dataset(),
    lambda p: p[["estimate", "sd"]].quantile([0.1, 0.9], "time"),
    lambda p: p.groupby("time.season").mean(),
    lambda p: p.rename(time="month", estimate="rain"),
    lambda p: p > 0.5,
    lambda p: p.count("time"),
]


def layers(result, x, y):
    """Every map, in the order of a GeoTIFF's bands."""
    arrays = (v.transpose("quantile", ..., y, x, missing_dims="ignore") for v in result.values())
    return np.concatenate([a.values.reshape(-1, *a.shape[-2:]) for a in arrays]).astype(float)


def sampled(name, result, x, y):
    with rasterio.open(name) as file:
        rows, columns = rasterio.transform.rowcol(
            file.transform, *(a.ravel() for a in np.meshgrid(result[x], result[y])), op=float
        )
        np.testing.assert_allclose(np.mod([rows, columns], 1), 0.5, atol=1e-6)
        values = file.read()[:, np.int_(rows), np.int_(columns)]
        return values.reshape(len(values), len(result[y]), -1), pyproj.CRS(file.crs)


@pytest.mark.parametrize("case", range(18))
def test_each_format_holds_each_value_at_its_place(case, tmp_path):
    system = SYSTEMS[case % len(SYSTEMS)]
    whole = mapped(*system)
    whole = whole.chunk(x=4, y=4) if case >= len(IN_TIME) else whole
    made = IN_TIME[case % len(IN_TIME)](IN_SPACE[case % len(IN_SPACE)](whole))
    for suffix in (".nc", ".zarr", ".tif", ".csv"):
        bd.write_prediction(made, tmp_path / f"out{suffix}", progressbar=False)
    made = made.compute()
    x, y = ("x", "y") if "x" in made.dims else ("across", "down")

    for name in ("out.nc", "out.zarr"):
        back = xr.load_dataset(tmp_path / name, decode_coords="all")
        back = back.drop_vars({"spatial_ref"} - set(made.coords))
        xr.testing.assert_allclose(back.transpose(*made.dims), made.transpose(*made.dims))
    first = next(iter(made))
    for name, part in [("out.tif", made), ("out.nc", made[[first]])]:
        source = f"{tmp_path / name}" if part is made else f'NETCDF:"{tmp_path / name}":{first}'
        values, crs = sampled(source, made, x, y)
        np.testing.assert_allclose(values, layers(part, x, y), rtol=1e-6)
        corner = pyproj.Transformer.from_crs(system[0], crs, always_xy=True).transform(*system[1:3])
        np.testing.assert_allclose(corner, system[1:3], atol=1e-3)

    table = pd.read_csv(tmp_path / "out.csv").sort_values([y, x])
    columns = [c for c in table if c.startswith(("estimate", "rain", "sd", "q0"))]
    total = table.groupby([y, x])[columns].sum().sum(axis=1)
    np.testing.assert_allclose(total, layers(made.sortby([y, x]), x, y).sum(axis=0).ravel())


def test_a_single_row_keeps_its_cells_height(tmp_path):
    bd.write_prediction(mapped(*SYSTEMS[0]).isel(y=[3]), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.bounds == (14, 46.5, 15.5, 46.625)


def test_periods_keep_their_ends(tmp_path):
    result = mapped(*SYSTEMS[0])
    for suffix in (".tif", ".csv"):
        bd.write_prediction(result, tmp_path / f"out{suffix}")
    row = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert (row["time_start"], row["time_end"], row["complete"]) == ("2001-07-01", "2001-08-01", 0)
    with rasterio.open(tmp_path / "out.tif") as file:
        expected = {"time_end": "2001-08-01", "complete": "False", "cell_methods": "time: sum"}
        assert file.tags(1).items() >= expected.items()


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".csv"])
@pytest.mark.parametrize(
    "make",
    [
        lambda p: p["estimate"].where(p["x"] > 14.5).idxmax("time"),
        lambda p: p["estimate"].stack(cell=["y", "x"]),
        lambda p: p["estimate"].groupby_bins("x", [14, 15, 16]).mean(),
        lambda p: p["estimate"].convert_calendar("noleap"),
        lambda p: p["estimate"].assign_attrs(checked=True).mean("y"),
    ],
)
def test_other_shapes_and_types(make, suffix, tmp_path):
    made = make(mapped(*SYSTEMS[0]).chunk(x=4)).rename("v")
    bd.write_prediction(made, path := tmp_path / f"out{suffix}", progressbar=False)
    if suffix == ".csv":
        back = pd.read_csv(path)["v"].astype(made.dtype)
        np.testing.assert_allclose(*(np.sort(np.ravel(v).astype(float)) for v in (back, made)))
    else:
        back = xr.load_dataset(path)["v"].transpose(*made.dims)
        np.testing.assert_array_equal(back, made)


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    result = mapped(*SYSTEMS[0])
    for made, name, message in [
        (result["sd"].idxmax("time"), "out.tif", "dates or text"),
        (result.rename(sd="mm/day"), "out.zarr", "no slash"),
        (result.assign_attrs(notes={"a": 1}), "out.nc", "cannot be written as NetCDF.*notes"),
        (result.isel(time=slice(0)), "out.csv", "has no time"),
        (result.rename(sd="q0.05"), "out.csv", "Two layers"),
    ]:
        with pytest.raises(bd.InputError, match=message):
            bd.write_prediction(made, tmp_path / name)
    assert not any(tmp_path.iterdir())


def projected():
    coords = [[5e5, 51e5], [6e5, 51e5], [5e5, 52e5]]
    return replace(bd.StationData.from_arrays(np.eye(3), coords), crs="EPSG:32633")


def test_projected_points_have_their_system_and_degrees(tmp_path):
    bd.write_prediction(answer(None, projected()), tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    assert pyproj.CRS.from_cf(back[back["sd"].attrs["grid_mapping"]].attrs).to_epsg() == 32633
    np.testing.assert_allclose(back["lon"][[0, 2]], 15)


def regional():
    result = answer(None).drop_vars(["lon", "lat"]).rename(point="region")
    return result.assign_coords(region=["a", "b c", "é"], coverage=("region", [1, 1, 0.5]))


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")
@pytest.mark.parametrize(
    "make",
    [
        lambda: mapped(*SYSTEMS[0]),
        lambda: mapped(*SYSTEMS[1]).chunk(x=4),
        lambda: answer(None),
        lambda: answer(None, projected()),
        lambda: answer(None, replace(projected(), crs=None)),
        lambda: mapped(*SYSTEMS[0])[["estimate", "sd"]].quantile([0.1], "x"),
        regional,
    ],
)
def test_cdo_reads_it(make, tmp_path):
    bd.write_prediction(result := make(), path := tmp_path / "out.nc", progressbar=False)
    for name in result:
        command = ["cdo", "-s", "outputf,%.9f", "-seldate,2001-08-01", f"-selname,{name}", path]
        values = np.array(subprocess.check_output(command).split(), float)
        np.testing.assert_allclose(values, result[name].isel(time=1).values.ravel(), atol=1e-8)


def test_text_stays_text_in_every_cell(tmp_path):
    result = regional().assign_coords(region=["=1+1", "@b", "-c"], note=("region", ["+d"] * 3))
    bd.write_prediction(result.isel(region=0).rename(sd="=2"), tmp_path / "a.csv")
    bd.write_prediction(result.rename(region="=3"), tmp_path / "b.csv")
    table = pd.DataFrame({"=4": ["=5", -1.5]}, pd.Index(["=6", "x"], name="=7"))
    write_table(table, tmp_path / "c.csv")
    cells = {
        c
        for p in tmp_path.iterdir()
        for r in csv.reader(p.read_text("utf-8").splitlines())
        for c in r
    }
    assert [cell for cell in cells if cell.startswith(tuple("=+-@"))] == ["-1.5"]
    assert cells >= {"'=1+1", "'=2", "'=3", "'=4", "'=5", "'=6", "'=7", "'+d"}


def test_side_files_go_or_come_with_a_geotiff(tmp_path):
    path = tmp_path / "out.tif"
    bd.write_prediction(mapped(*SYSTEMS[3]), path)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert {p.name for p in tmp_path.iterdir()} == {"out.tif", "out.tif.aux.xml", "out.tif.ovr"}
    bd.write_prediction(mapped(*SYSTEMS[0]), path)
    assert list(tmp_path.iterdir()) == [path]
