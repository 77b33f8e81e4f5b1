"""Random networks in random forms come back whole or are refused; mutated files only so fail."""

import contextlib
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdeform as bd
from bayesdeform import DataWarning, InputError

IDS = ["A1", "B2", "QRA", "007", "260", "7001", "DAY", "MON", "T", "ID", "TEMP", "LON", "HH", "Süd"]
VARIABLES = ["value", "tmax", "T", "temp", "HR", "DD", "mm", "data", "min", "y", "Q", "RR (mm)"]
DATES = [
    *({"date": p} for p in ("%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d.%m.%y")),
    {"Datum": "%d.%m.%Y"},
    {"Data": "%Y/%m/%d"},
    {"when": "%Y-%m-%d"},
    {"year": "%Y", "month": "%m", "day": "%d"},
    {"yyyy": "%Y", "mm": "%m", "dd": "%d"},
    {"DD": "%d", "MM": "%m", "YYYY": "%Y"},
    {"dia": "%d", "mes": "%B", "ano": "%Y"},
    {"YEAR": "%Y", "DOY": "%j"},
]
HOURS = [
    {"hour": "%H"},
    {"HH": "%H"},
    {"time": "%H:%M"},
    {"Hora UTC": "%H%M UTC"},
    {"hhmm": "%H%M"},
]
STAMPS = [{"time": "%Y-%m-%dT%H:%M:%SZ"}, {"AAAAMMJJHH": "%Y%m%d%H"}, {"t": "%Y-%m-%d %H:%M"}]


def written(rng):
    """Return a network's values and places, the files that hold them, and the options to give."""
    ids = rng.sample(IDS, rng.randint(2, 5))
    spare = [id_ for id_ in rng.sample(IDS, 3) if id_ not in ids]
    hourly, start = (
        rng.random() < 0.4,
        pd.Timestamp("1995") + pd.Timedelta(days=rng.randrange(9000)),
    )
    times = pd.date_range(
        start, periods=rng.randint(3, 9), freq="5h" if hourly else "4D", unit="ns"
    )
    decimals = rng.choice([0, 1, 2])
    values = pd.DataFrame(
        [[round(rng.uniform(1, 24), decimals) for _ in ids] for _ in times], times, ids
    )
    values.iloc[rng.randrange(len(times)), 0] = np.nan
    places = {id_: [rng.randint(-720, 720) / 8, rng.randint(-560, 560) / 8] for id_ in ids + spare}

    clock = rng.choice(DATES) | (rng.choice(HOURS) if hourly else {})
    clock = rng.choice(STAMPS) if hourly and rng.random() < 0.3 else clock
    separator, gap = rng.choice(",;\t|"), rng.choice(["", "NA", "-9999", "1e20", "---"])
    mark = rng.choice(".,") if separator != "," else "."
    variable, id_name = rng.choice(VARIABLES), rng.choice(["station", "STN", "id", "NUM_POSTE"])

    def text(header, rows):
        def cell(x):
            return x if isinstance(x, str) else gap if np.isnan(x) else f"{x:g}".replace(".", mark)

        lines = [separator.join(map(cell, row)) for row in [header, *rows]]
        top = rng.choice([[], [], ["Daily report"], ["# by hand", "# in two lines"]])
        return rng.choice(["\n", "\r\n"]).join([*top, *lines, ""])

    def when(time):
        return [time.strftime(pattern) for pattern in clock.values()]

    listed = text([id_name, "lon", "lat"], [[id_, *place] for id_, place in places.items()])
    shape = rng.choice(["wide", "long", "placed", "stacked", "each"])
    cells = [(id_, time, values.at[time, id_]) for id_ in ids for time in times]
    rng.shuffle(cells)
    if shape == "wide":
        files = {"all": text([*clock, *ids], [[*when(t), *values.loc[t]] for t in times])}
    elif shape == "each":
        files = {
            id_: text([*clock, variable], [[*when(t), values.at[t, id_]] for t in times])
            for id_ in ids
        }
    else:
        header = [id_name, *clock, *(["element", "value"] if shape == "stacked" else [variable])]
        rows = [[id_, *when(t), *[variable] * (shape == "stacked"), v] for id_, t, v in cells]
        if shape == "placed":
            header, listed = [*header, "Longitude", "Latitude"], None
            rows = [[*row, *places[row[0]]] for row in rows]
        short = {"mm", "MM"} & set(clock)  # such a name means a month only beside the rest
        order = None if short else rng.sample(range(len(header)), len(header))
        table = [[row[i] for i in order] if order else row for row in [header, *rows]]
        files = {"all": text(table[0], table[1:])}
    options = {"variable": variable} if shape != "wide" and rng.random() < 0.5 else {}
    return values, places, files, listed, options


def opened(name, content):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    file.name = f"{name}.csv"
    return file


def read(files, listed, options):
    sources = [opened(name, content) for name, content in files.items()]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return bd.read_stations(sources, listed and opened("list", listed), **options)


def comes_back(seed):
    values, places, *arguments = written(random.Random(seed))
    try:
        data = read(*arguments)
    except InputError:
        return False
    told = f"seed {seed}: {arguments}"
    assert sorted(data.stations) == sorted(values), told
    assert data.values.indexes["time"].equals(values.index), told
    np.testing.assert_allclose(data.values, values[data.stations], rtol=1e-12, err_msg=told)
    assert data.coords.values.tolist() == [places[id_] for id_ in data.stations], told
    return True


SEEDS = [range(150), pytest.param(range(150, 1500), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS)
def test_a_random_network_comes_back_or_is_refused(seeds):
    assert np.mean([comes_back(seed) for seed in seeds]) > 0.8


GHCN_LIST = "USC00000001  40.5000  -90.2500  200.0 IL NORTH HILL\n"
FIXTURES = [
    ("USC00000001202001TMAX" + "  -12  7" * 30 + "   40  7" + "\n", GHCN_LIST, {}),
    ("USC00000001,20200227,TMAX,-12,,,7,\nUSC00000001,20200228,TMAX,5,,I,7,\n", GHCN_LIST, {}),
    (
        "Hill\nLat 40.5 Lon -90.25, 81m amsl\n yyyy  mm  high  sun\n           degC    h\n"
        " 1990  11   7.5* ---\n 1990  12   4.0  6.1#  Provisional\n",
        None,
        {"variable": "high"},
    ),
    ("CODIGO:;A1\nLAT:;40,5\nLON:;3\nData;Hora UTC;v\n2020/01/01;0100 UTC;1,5\n", None, {}),
    ("id\tdate\tv\tQ_v\n5s\t9d\t9n\t1s\nA\t1 août 2020\t3\t0\n", "id lon lat\nA 9°15'W 4N\n", {}),
    ("id,A,B\nA,2,1\nB,1,3\n", "id,x,y,z\nA,0,0,5\nB,1,1,6\n", {"n_times": 9}),
    ("id,x,y,2020-01,2020-02\nA,0,0,1,2\nB,1,1,3,4\n", None, {"start": 2020}),
    ("date,A,B\nlon,1,2\nlat,3,4\n2020-01-01T06:00+02:00,1,2\n", None, {}),
    ("x,y,z,value\n0,0,5,1\n1,0,6,2\n0,1,7,3\n", None, {}),
]
PIECES = [
    *'\n\r\t ,;|"#*-+.:/0°é\0²٣',
    "9" * 25,
    "1e999",
    "nan",
    "24",
    "date",
    "lat",
    " " * 300,
    "\n\n",
]


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        at, size = rng.randint(0, len(text)), rng.choice([0, 1, 1, 2, 5, 40])
        elsewhere = text[rng.randint(0, len(text)) :][: rng.choice([3, 30])]
        text = text[:at] + rng.choice(["", elsewhere, *rng.sample(PIECES, 3)]) + text[at + size :]
    return text.encode(rng.choice(["utf-8"] * 8 + ["cp1252", "utf-16"]), "replace")


def read_mutated(seed):
    rng = random.Random(seed)
    if seed % 2:
        files, listed, options = written(rng)[2:]
    else:
        text, listed, options = rng.choice(FIXTURES)
        files = {"all": text}
    if listed and rng.random() < 0.25:
        listed = mutated(listed, rng)
    else:
        name = rng.choice(list(files))
        files[name] = mutated(files[name], rng)
    with contextlib.suppress(InputError):
        return repr(read(files, listed, options))


@pytest.mark.parametrize("seeds", SEEDS)
def test_a_mutated_file_is_read_or_refused_and_nothing_else(seeds):
    assert all(read({"all": text}, *rest).n_stations for text, *rest in FIXTURES)
    refused = [read_mutated(seed) is None for seed in seeds]
    assert 0.2 < np.mean(refused) < 0.95
