import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import small

import bayesdeform as bd
from bayesdeform.fits.netcdf import FORMAT_VERSION

RELEASED = Path(__file__).parent / "formats"
PLACES = [[-92.0, 40.0], [-89.5, 42.5]]


@pytest.fixture
def saved(weather_map, tmp_path):
    weather_map.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(either_fit, tmp_path):
    either_fit.save(tmp_path / "fit.nc")
    bd.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert type(loaded) is type(either_fit)
    assert loaded.spec == either_fit.spec
    xr.testing.assert_identical(loaded.idata, either_fit.idata)
    xr.testing.assert_identical(loaded.data.to_dataset(), either_fit.data.to_dataset())
    assert loaded.diagnose() == either_fit.diagnose()


def test_an_alternating_fit_of_a_covariance_matrix_comes_back(tmp_path):
    data = small()
    alone = bd.StationData.from_covariance(np.cov(data.values.T), data.coords.to_numpy(), 200)
    fit = bd.DeformationModel.paper(alone, "shannon", 1).fit_map("alternating", prior=False)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.trace.equals(fit.trace)
    np.testing.assert_array_equal(loaded.correlation(), fit.correlation())


def test_a_new_process_predicts_the_same_and_compiles_nothing(weather_map, saved, tmp_path):
    expected = weather_map.predict(PLACES, times=[0, 1]).to_dataarray().to_numpy()
    script = tmp_path / "bare.py"
    script.write_text(
        "import sys, bayesdeform as bd\n"
        f"fit = bd.load({str(saved)!r})\n"
        f"print(fit.predict({PLACES}, times=[0, 1]).to_dataarray().to_numpy().tolist())\n"
        "other = fit.data.select(stations=fit.data.stations[2:])\n"
        "bd.DeformationModel(other).fit_map()\n"
        "assert not {'pymc', 'jax._src'} & set(sys.modules)\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    np.testing.assert_allclose(json.loads(run.stdout), expected, rtol=1e-12)
    assert "compiling" not in run.stderr


def test_chains_run_from_a_script_with_no_main_guard():
    script = (
        "import bayesdeform as bd\n"
        "data, _ = bd.simulate_paper('linear', n_stations=8, n_times=50, random_seed=0)\n"
        "fit = bd.DeformationModel.paper(data).sample(20, tune=30)\n"
        "print(fit.idata['posterior'].sizes['chain'])"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["4"]


def test_a_failed_write_leaves_the_earlier_file(weather_posterior, saved, monkeypatch):
    before, write = saved.read_bytes(), Path.write_bytes

    def disk_full(path, content):
        write(path, content[:1000])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(OSError, match="No space"):
        weather_posterior.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_files_that_are_not_fits_are_named_for_what_they_are(tmp_path):
    with pytest.raises(bd.InputError, match="There is no file"):
        bd.load(tmp_path / "none.nc")
    (tmp_path / "text.nc").write_text("date,a\n")
    with pytest.raises(bd.InputError, match="is not a bayesdeform fit"):
        bd.load(tmp_path / "text.nc")
    xr.Dataset({"a": 1.0}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bd.InputError, match="NetCDF file, but not a bayesdeform fit"):
        bd.load(tmp_path / "other.nc")


def test_a_file_cut_short_or_altered_is_refused(saved):
    content = saved.read_bytes()
    with h5py.File(saved, "r+") as file:
        file["posterior/range"][0, 0] *= 2
    with pytest.raises(bd.InputError, match="do not match their digest"):
        bd.load(saved)
    saved.write_bytes(content[: len(content) // 2])
    with pytest.raises(bd.InputError, match="damaged"):
        bd.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesdeform_format"] = FORMAT_VERSION + 1
    with pytest.raises(bd.InputError, match="Upgrade bayesdeform"):
        bd.load(saved)


KINDS = ["default_map", "paper_nuts"]
SAMPLES = [(version, kind) for version in range(1, FORMAT_VERSION + 1) for kind in KINDS]


@pytest.mark.parametrize(
    ("version", "kind"), [*SAMPLES, (2, "rain_vecchia_elevation"), (3, "rain_sphere")]
)
def test_every_released_format_opens_and_means_what_it_meant(version, kind):
    """These files and their answers are never rewritten. A new format adds new ones."""
    fit = bd.load(RELEASED / f"v{version}_{kind}.nc")
    answers = json.loads((RELEASED / f"v{version}_answers.json").read_text())[kind]
    points = pd.DataFrame(PLACES, columns=["lon", "lat"]).assign(elevation=[200.0, 400.0])
    np.testing.assert_allclose(fit.covariance(points, nugget=True), answers["covariance"])
    (estimate, sd), ours = np.array(answers["prediction"]), fit.predict(points, times=[5])
    np.testing.assert_allclose((ours["estimate"] - estimate) / sd, 0, atol=0.03)
    np.testing.assert_allclose(ours["sd"], sd, rtol=0.03)
    np.testing.assert_allclose(
        fit.deform(), fit.idata["posterior/deformed"].mean(["chain", "draw"])
    )
