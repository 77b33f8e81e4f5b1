"""The downloader, against a server on the loopback interface and nothing else."""

import gzip
import os
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import bayesdeform as bd
from bayesdeform import DataWarning, InputError
from bayesdeform.cli.ghcn import ghcn
from bayesdeform.io import download

# id: state, name, last year, days of January 2020 that have a value
STATIONS = {
    "USC00000001": ("IL", "=NORTH HILL", 2020, range(1, 32)),
    "USC00000002": ("IN", "LAKESIDE", 2020, range(2, 32)),
    "USC00000003": ("IL", "PATCHY", 2020, range(1, 9)),
    "USC00000004": ("IL", "CLOSED", 1999, ()),
    "US10test001": ("NE", "GARDEN", 2020, range(1, 32)),
    "USW00000005": ("TX", "FAR AWAY", 2020, range(1, 32)),
}
FIRST = "all/USC00000001.dly"


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.lstrip("/")
        self.server.hits[path] += 1
        body = self.server.files.get(path)
        faults = self.server.faults.get(path)
        fault = faults.pop() if faults else None
        if fault == "stall":
            self.server.closing.wait(5)
            return
        if str(fault).startswith("wait "):
            self.send_response(429)
            self.send_header("Retry-After", fault.removeprefix("wait "))
            self.end_headers()
            return
        if body is None or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        body = b"<html>Sign in</html>\n" if fault == "portal" else body
        self.send_response(200)
        if fault != "cut, no length":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-2] if str(fault).startswith("cut") else body)

    def log_message(self, *args):
        pass


@pytest.fixture
def files(dly):
    texts = {"ghcnd-stations.txt": "", "ghcnd-inventory.txt": ""}
    for i, (id_, (state, name, last, days)) in enumerate(STATIONS.items()):
        place = f"{id_} {40 + i:8.4f} {-90 - i:9.4f}"
        texts["ghcnd-stations.txt"] += f"{place}  200.0 {state} {name}\n"
        texts["ghcnd-inventory.txt"] += f"{place} TMAX 1990 {last}\n"
        month = {day: (10 * day + i, "G" if day == 5 else " ") for day in days}
        texts[f"all/{id_}.dly"] = dly(id_, {(1990, 1, "TMAX"): month, (2020, 1, "TMAX"): month})
    return {path: text.encode() for path, text in texts.items()}


@pytest.fixture
def server(files, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "FIRST_WAIT", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.faults, server.hits = files, {}, Counter()
        server.closing, server.url = threading.Event(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def fetch(server, tmp_path):
    usual = {"states": ["IL", "in"], "start": "2020-01", "end": "2020-01", "progressbar": False}
    usual |= {"source": server.url, "cache": tmp_path / "cache"}
    return lambda **options: bd.fetch_ghcn(**usual | options)


def test_selection_by_state_years_and_gaps(fetch, server):
    data = fetch()
    assert (data.stations, data.units) == (["USC00000001", "USC00000002"], "0.1 °C")
    np.testing.assert_array_equal(data.values[:6, 1], [np.nan, 21, 31, 41, np.nan, 61])
    assert data.coords.values.tolist() == [[-90, 40], [-91, 41]]
    for told in ("1 station whose years", "1 station with too many gaps", "2 values that failed"):
        assert told in repr(data)
    assert not {"all/USC00000004.dly", "all/USW00000005.dly"} & set(server.hits)
    assert fetch(max_missing=0, keep_flagged=True).stations == ["USC00000001"]
    assert fetch(states=None, stations="USW").stations == ["USW00000005"]
    assert fetch(end="2020-02", max_missing=0.6).n_times == 60


def test_the_cache_is_used_unless_stale_damaged_or_refused(fetch, server, tmp_path):
    first = fetch()
    xr.testing.assert_identical(fetch().values, first.values)
    assert set(server.hits.values()) == {1}
    [copy] = tmp_path.rglob("USC00000001*")
    copy.write_bytes(copy.read_bytes()[:-9])
    fetch()
    os.utime(copy, (0, 0))
    fetch()
    xr.testing.assert_identical(fetch(refresh=True).values, first.values)
    assert (server.hits[FIRST], server.hits["ghcnd-stations.txt"]) == (4, 2)


@pytest.mark.parametrize("fault", [503, 429, "cut", "cut, no length", "portal", "stall"])
def test_a_broken_download_is_retried_and_never_cached(fetch, server, tmp_path, fault):
    server.faults[FIRST] = [fault] * 3
    timeout = 0.5 if fault == "stall" else 30
    with pytest.raises(OSError, match=r"Could not download .*USC00000001"):
        fetch(retries=1, timeout=timeout)
    assert not list(tmp_path.rglob("USC00000001*"))
    assert fetch(timeout=timeout).values[-1, 0] == 310
    assert server.hits[FIRST] == 4


def test_a_refusal_is_not_retried_and_an_endless_file_is_cut_off(fetch, server, monkeypatch):
    server.faults[FIRST] = [403]
    with pytest.raises(OSError, match="answered 403"):
        fetch()
    assert server.hits[FIRST] == 1
    monkeypatch.setattr(download, "MAX_DOWNLOAD", 100)
    with pytest.raises(OSError, match="over the limit"):
        fetch()


def test_a_station_with_no_file_is_named(fetch, server):
    del server.files[FIRST]
    with pytest.warns(DataWarning, match="no file: USC00000001"):
        assert fetch().stations == ["USC00000002"]


def test_a_folder_serves_as_the_source(fetch, files, server, small):
    for path, content in files.items():
        small.write(path, content)
    local = fetch(source=small.folder)
    assert not server.hits
    xr.testing.assert_identical(local.values, fetch().values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": None}, "--states"),
        ({"states": "Illinois"}, "No station is in ILLINOIS"),
        ({"stations": "ZZ"}, "begins with ZZ"),
        ({"element": "SNOW"}, "measure TMAX, not SNOW"),
        ({"start": 2021}, "after it ends"),
        ({"start": "0202"}, "from 1678"),
        ({"start": 1950}, "within 1990 to 2020"),
        ({"end": 2020}, "most complete station lacks 91.8%"),
        ({"max_missing": 10}, "from 0 to 1"),
    ],
)
def test_a_selection_that_cannot_be_met(fetch, options, message):
    with pytest.raises(InputError, match=message):
        fetch(**options)


def test_the_command_writes_files_that_read_back(fetch, server, tmp_path):
    arguments = ["--states", "IL,IN", "--start", "2020-01", "--end", "2020-01"]
    arguments += ["--source", server.url, "--cache", tmp_path / "cache", "--out", tmp_path]
    result = CliRunner().invoke(ghcn, list(map(str, arguments)), catch_exceptions=False)
    assert "2 stations × 31 days" in result.output
    data = bd.read_stations(tmp_path / "observations.csv", tmp_path / "stations.csv")
    xr.testing.assert_identical(data.values, fetch().values)
    assert data.names == ["'=NORTH HILL", "LAKESIDE"]


def test_ids_with_small_letters_can_be_asked_for(fetch):
    assert fetch(states=None, stations="US10test001").stations == ["US10test001"]


@pytest.mark.parametrize(
    ("header", "wait"),
    [("7", 7), ("86400", 60), ("Fri, 31 Dec 2100 23:59:59 GMT", 60), ("soon", 0)],
)
def test_a_server_that_asks_for_a_pause_gets_one(fetch, server, monkeypatch, header, wait):
    waits = []
    monkeypatch.setattr(download.time, "sleep", waits.append)
    server.faults[FIRST] = [f"wait {header}"]
    assert fetch().n_stations == 2
    assert max(waits) == wait


@pytest.mark.parametrize("folder", ["csv.gz/by_station", "by_station"])
def test_a_mirror_with_a_csv_file_for_each_station(fetch, server, tmp_path, folder):
    expected = fetch(cache=tmp_path / "other")
    for i, (id_, (*_, days)) in enumerate(STATIONS.items()):
        del server.files[f"all/{id_}.dly"]
        rows = (f"{id_},202001{d:02},TMAX,{10 * d + i},,{'G' * (d == 5)},7,\n" for d in days)
        server.files[f"{folder}/{id_}.csv.gz"] = gzip.compress("".join(rows).encode())
    (tmp_path / "copy" / folder).mkdir(parents=True)
    for path, content in server.files.items():
        (tmp_path / "copy" / path).write_bytes(content)
    xr.testing.assert_identical(fetch().to_dataset(), expected.to_dataset())
    server.hits.clear()
    for source in (server.url, tmp_path / "copy"):
        xr.testing.assert_identical(fetch(source=source).values, expected.values)
    assert not server.hits
