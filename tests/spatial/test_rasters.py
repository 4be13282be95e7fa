"""From a GeoTIFF to values on a grid, and to transitional zones."""

import numpy as np
import pytest
import shapely

from app.ingest.formats import geotiff as reader
from app.ingest.formats.geotiff import read_geotiff
from app.spatial.grid import Grid
from app.spatial.nightlights import edge_response, otsu_threshold, transitional_zones
from app.spatial.territory import Territory
from app.spatial.units import Cell
from tests.support.geotiffs import geotiff
from tests.support.town import EAST, NORTH, SOUTH, WEST

TOWN = Territory(shapely.MultiPolygon([shapely.box(WEST, SOUTH, EAST, NORTH)]))
GRID = Grid.over(TOWN.shape, Cell(150, 150))


def on_grid(raster, grid=GRID):
    return grid.values(raster.resampled(grid.lattice, TOWN.projection))


def slope(lon, lat):
    return 1000 * (lon - WEST) + 2000 * (lat - SOUTH)


@pytest.mark.parametrize("grid", [GRID, Grid.over(TOWN.shape, Cell(240, 130), rotation=30)], ids=["square", "turned"])
@pytest.mark.parametrize(
    "stored",
    [{}, {"crs": "EPSG:3857", "pixel": 500}, {"crs": "ESRI:102696", "pixel": 60, "size": 400}],
    ids=["degrees", "coarse metres", "fine feet"],
)
def test_values_land_where_they_belong(grid, stored):
    values = on_grid(read_geotiff(geotiff(slope, **stored), TOWN), grid)
    assert values == pytest.approx(slope(*TOWN.projection.to_degrees(*grid.centres)), abs=0.15)  # 10 m


def test_fine_pixels_are_averaged_and_a_large_raster_is_read_coarser(monkeypatch):
    file = geotiff(lambda lon, _: np.indices(lon.shape).sum(axis=0) % 2 + 0.0, pixel=0.0001, size=600)
    assert on_grid(read_geotiff(file, TOWN)) == pytest.approx(0.5, abs=0.02)
    monkeypatch.setattr(reader, "_KEPT_PIXELS", 10_000)
    coarse = read_geotiff(geotiff(slope, pixel=0.0001, size=600), TOWN)
    assert coarse.values.size <= 10_000
    assert on_grid(coarse) == pytest.approx(slope(*TOWN.projection.to_degrees(*GRID.centres)), abs=0.3)


@pytest.mark.parametrize(
    ("missing", "profile"), [(np.nan, {}), (-9999, {"nodata": -9999, "dtype": "int16"}), (np.inf, {}), (-3.4e38, {})]
)
def test_no_data_stays_out_of_the_values(missing, profile):
    values = on_grid(read_geotiff(geotiff(lambda lon, _: np.where(lon < -90.24, missing, 8), **profile), TOWN))
    assert np.isnan(values[GRID.centres[0] < -150]).all()
    assert not np.isnan(values[GRID.centres[0] > 150]).any()
    assert values[~np.isnan(values)] == pytest.approx(8)


def test_the_band_and_its_scale_are_honoured():
    file = geotiff(lambda lon, _: [0 * lon, 0 * lon + 50], dtype="uint8", scale=0.1)
    assert on_grid(read_geotiff(file, TOWN, band=2)) == pytest.approx(5)


def zones(value_at):
    lights = read_geotiff(geotiff(value_at, pixel=0.001, size=120), TOWN)
    return on_grid(transitional_zones(lights, TOWN.shape, TOWN.projection))


def test_a_zone_falls_evenly_for_800_m_on_both_sides_of_an_edge():
    values, distance = zones(lambda lon, _: np.where(lon < -90.24, 5, 90)), np.abs(GRID.centres[0])
    assert values[distance < 150].min() > 0.9
    assert values[distance > 1150].max() == 0
    falling = (distance > 350) & (distance < 900)
    assert np.polyfit(distance[falling], values[falling], 1)[0] == pytest.approx(-1 / 800, rel=0.15)


def test_even_light_and_a_shore_make_no_zone():
    assert not zones(lambda lon, _: 0 * lon + 40).any()
    shore = zones(lambda lon, _: np.where(lon < -90.24, np.nan, 40))
    assert np.nanmax(shore) == 0
    assert np.isnan(shore[GRID.centres[0] < -150]).all()


def test_the_filter_sees_curvature_and_not_a_steady_slope():
    rows, columns = np.indices((15, 15), dtype=float)
    assert edge_response(3 * rows + columns)[3:-3, 3:-3] == pytest.approx(0, abs=1e-12)
    spot = edge_response(1.0 * ((rows == 7) & (columns == 7)))
    assert spot[7, 7] < 0 < spot[7, 10]
    assert np.count_nonzero(spot) == 7 * 7  # 3x3, then 5x5


def test_the_threshold_falls_between_two_peaks():
    rng = np.random.default_rng(0)
    low, high = rng.normal(1, 0.3, 900), rng.normal(6, 0.5, 100)
    assert otsu_threshold(np.r_[low, high]) == low.max()
