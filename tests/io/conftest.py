import numpy as np
import pandas as pd
import pytest

import bayesdeform as bd

WIDE = """\
date,A1,B2,007
2020-01-01,1.5,2.25,-3.5
2020-01-02,,1200.5,4
2020-01-13,2.5,3.125,5.2
"""
STATIONS = """\
station,lon,lat,name
007,-89.5,39.125,Großdorf
A1,-90.25,40.5,North Hill
B2,-91.125,41.75,Lakeside
"""


class Small:
    """Three stations on three days, as text and as tables, with the right reading of them."""

    wide_text, stations_text = WIDE, STATIONS
    ids = ("A1", "B2", "007")
    times = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-13"])
    values = np.array([[1.5, 2.25, -3.5], [np.nan, 1200.5, 4], [2.5, 3.125, 5.2]])
    coords = np.array([[-90.25, 40.5], [-91.125, 41.75], [-89.5, 39.125]])

    def __init__(self, folder):
        self.folder = folder
        self.wide = pd.DataFrame(
            self.values, self.times.rename("date"), pd.Index(self.ids, name="station")
        )
        self.long = self.wide.stack().dropna().rename("tmax").reset_index()
        self.stations = pd.DataFrame(self.coords, columns=["lon", "lat"]).assign(station=self.ids)

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, observations=WIDE, stations=STATIONS, **options):
        """Call read_stations, with any text or bytes written to a file first."""
        if isinstance(observations, str | bytes):
            observations = self.write("observations.csv", observations)
        if isinstance(stations, str | bytes):
            stations = self.write("stations.csv", stations)
        return bd.read_stations(observations, stations, **options)

    def matches(self, data):
        assert sorted(data.stations) == sorted(self.ids)
        data = data.select(stations=self.ids)
        np.testing.assert_array_equal(data.values, self.values)
        np.testing.assert_array_equal(data.values["time"], self.times)
        np.testing.assert_allclose(data.coords, self.coords, rtol=1e-12)
        return data.lonlat


@pytest.fixture
def small(tmp_path):
    return Small(tmp_path)


@pytest.fixture(scope="session")
def dly():
    """A function that spells a .dly file from {(year, month, element): {day: (value, qflag)}}."""

    def spell(station, months):
        lines = []
        for (year, month, element), days in months.items():
            cells = (days.get(day, (-9999, " ")) for day in range(1, 32))
            fields = "".join(f"{value:5d} {flag} " for value, flag in cells)
            lines.append(f"{station}{year:04d}{month:02d}{element}{fields}\n")
        return "".join(lines)

    return spell
