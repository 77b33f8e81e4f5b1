"""What is drawn over a map, and the colours that it gets."""

import sys
from itertools import pairwise

import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib.colors import BoundaryNorm, CenteredNorm, LogNorm, Normalize
from scipy.spatial import KDTree

import bayesdeform as bd
from bayesdeform.fits.places import Places

shapely = pytest.importorskip("shapely")
geopandas = pytest.importorskip("geopandas")
pytest.importorskip("rioxarray")
pytest.importorskip("mpl_toolkits.basemap_data")

SOUTHWEST = bd.StationData.from_arrays(np.eye(3), [[-118, 32], [-106, 33], [-112, 39]], True)
LANDMARKS = {"_Coasts": (-117.24, 32.67), "_Borders": (-108.21, 31.33), "_States": (-109.05, 37.0)}
TO_UTM = pyproj.Transformer.from_crs(4326, 32612, always_xy=True).transform


def vertices(lines):
    return np.vstack(lines.get_segments())


def answer(points, values, **attrs):
    places = Places.of(points, SOUTHWEST)
    values = np.linspace(*values, len(places.live))
    result = places.label({name: values[None] for name in ("estimate", "sd")}, time=[3])
    result["estimate"].attrs = attrs
    return result


@pytest.fixture
def projected():
    axes = {"y": np.linspace(4.4e6, 3.4e6, 11), "x": np.linspace(-2e5, 1e6, 13)}
    return answer(xr.DataArray(np.zeros((11, 13)), axes).rio.write_crs(32612), (0, 1))


def test_coasts_and_borders_pass_through_known_places(labelled, projected):
    """Point Loma, a corner of New Mexico's boot heel, and the Four Corners."""
    plain, ax = bd.plot_stations(SOUTHWEST, coast=False), bd.plot_stations(SOUTHWEST)
    assert len(plain.collections) == 1
    assert (ax.get_xlim(), ax.get_ylim()) == (plain.get_xlim(), plain.get_ylim())
    utm = bd.plot_prediction(projected, stations=SOUTHWEST)[0]
    for kind, place in LANDMARKS.items():
        assert KDTree(vertices(labelled(ax, kind))).query(place)[0] < 0.05
        assert KDTree(vertices(labelled(utm, kind))).query(TO_UTM(*place))[0] < 5000
    marks = labelled(utm, "Stations").get_offsets()
    np.testing.assert_allclose(marks.T, TO_UTM(*SOUTHWEST.coords.to_numpy().T))


def test_a_coast_across_180_degrees_has_no_seam(labelled):
    siberia = bd.StationData.from_arrays(np.eye(3), [[170, 62], [-170, 66], [178, 71]], True)
    lines = labelled(bd.plot_stations(siberia), "_Coasts").get_segments()
    assert max(np.abs(np.diff(line, axis=0)).max() for line in lines) < 1.5
    assert KDTree(np.vstack(lines)).query((190.35, 66.08))[0] < 0.1  # Cape Dezhnev


def test_coasts_are_left_out_quietly_unless_they_were_asked_for(monkeypatch, simulated):
    with pytest.raises(bd.InputError, match="crs="):
        bd.plot_stations(simulated[0], coast=True)
    monkeypatch.setitem(sys.modules, "mpl_toolkits.basemap_data", None)
    assert len(bd.plot_stations(SOUTHWEST).collections) == 1
    with pytest.raises(bd.InputError, match=r"bayesdeform\[coast\]"):
        bd.plot_stations(SOUTHWEST, coast=True)


def test_a_users_outlines_come_in_any_system(labelled, projected):
    ring = shapely.Point(-112, 35).buffer(2) - shapely.Point(-112, 35).buffer(1)
    shapes = geopandas.GeoSeries([ring, shapely.LineString([(-115, 33), (-114, 34)])], crs=4326)
    lines = labelled(bd.plot_stations(SOUTHWEST, outlines=shapes.to_crs(3857)), "_Outlines")
    radii = [np.hypot(*(line - (-112, 35)).T).mean() for line in lines.get_segments()]
    np.testing.assert_allclose(radii, [2, 1, 2.9], atol=0.02)
    ax = bd.plot_prediction(projected, stations=SOUTHWEST, outlines=shapes[1])[0]
    np.testing.assert_allclose(vertices(labelled(ax, "_Outlines"))[0], TO_UTM(-115, 33))


def test_outlines_are_deformed_with_the_map(map_fit, labelled):
    ends = [(0.3, 0.3), (0.7, 0.6)]
    _, after = bd.plot_deformation(map_fit, outlines=shapely.LineString(ends))
    np.testing.assert_allclose(
        vertices(labelled(after, "_Outlines"))[[0, -1]], map_fit.deform(ends)
    )


@pytest.mark.parametrize(
    ("attrs", "scale", "kind"),
    [
        ({"long_name": "kriged tmax"}, "auto", Normalize),
        ({"long_name": "kriged terrain"}, "auto", Normalize),
        ({"long_name": "kriged tmax anomaly"}, "auto", CenteredNorm),
        ({"long_name": "kriged PRCP anomaly"}, "auto", CenteredNorm),
        ({"long_name": "kriged PRCP"}, "auto", BoundaryNorm),
        ({"transform": "power"}, "auto", BoundaryNorm),
        ({"transform": "log"}, "auto", LogNorm),
        ({"transform": "power"}, "linear", Normalize),
        ({}, "diverging", CenteredNorm),
    ],
)
def test_colours_suit_the_quantity(attrs, scale, kind):
    result = answer(SOUTHWEST.grid(5), (0.01, 37), **attrs)
    ax, _ = bd.plot_prediction(result, scale=scale, coast=False)
    norm = ax.collections[0].norm
    assert type(norm) is kind
    if kind is CenteredNorm:
        assert (norm.vmin, norm.vmax) == (-37, 37)
    if kind is BoundaryNorm:
        np.testing.assert_allclose(norm.boundaries, [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50])


@pytest.mark.parametrize("values", [(0, 0), (5, 5), (310, 420)])
def test_rain_has_colours_on_a_dry_day_and_for_a_years_total(values):
    ax, _ = bd.plot_prediction(answer(SOUTHWEST.grid(3), values), scale="rain", coast=False)
    ax.figure.draw_without_rendering()
    assert ax.collections[0].norm.boundaries[-1] >= values[1]


def test_the_exceedance_map_names_its_threshold(pacific_fit):
    prediction = pacific_fit.predict(pacific_fit.data.grid(6), times=[0, 1], above=0.5)
    ax = bd.plot_exceedance(prediction, time="2001-01-02")
    np.testing.assert_array_equal(ax.collections[0].get_array(), prediction["probability"][1])
    assert ax.get_title() == r"Above 0.5 \$\bad\$, 2001-01-02"
    with pytest.raises(bd.InputError, match="above="):
        bd.plot_exceedance(prediction.drop_vars("probability"))


def test_a_narrow_maps_ticks_and_title_fit_its_width():
    strip = {"lon": np.linspace(-106, -104, 5), "lat": np.linspace(37, 41, 9)}
    _, ax = bd.plot_prediction(answer(strip, (0, 1)), coast=False)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 + 5 < right.x0 for left, right in pairwise(boxes))
    assert ax.title.get_window_extent().width < ax.get_window_extent().width


def test_a_deformation_can_be_drawn_without_its_uncertainty(map_fit):
    _, after = bd.plot_deformation(map_fit, uncertainty=False)
    assert after.get_legend_handles_labels()[1] == ["Estimate", "Undeformed"]
    assert len(after.collections) == 3  # the two grids and the stations
