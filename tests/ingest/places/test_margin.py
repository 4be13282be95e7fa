"""Boundaries run down the middle of streets, so calls just beyond them belong to the region."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import Geod

from app.services.events.lookup import list_events
from app.services.regions.regions import get_region, get_territory, put_region
from tests.support.exports import TO_UTM, placed
from tests.support.town import EAST, NORTH, WEST, ZONE, box, call, feature, push


def moved(lon, lat, bearing, metres):
    return Geod(ellps="WGS84").fwd(lon, lat, bearing, metres)[:2]


def test_a_pushed_call_within_thirty_metres_is_kept_where_it_is(town):
    points = [moved(*at, metres) for metres in (29.9, 30.1) for at in ((WEST, 38.63, 270), (EAST, NORTH, 45))]
    report = push(town, [call(str(n), lon=lon, lat=lat) for n, (lon, lat) in enumerate(points)])
    assert [(error.row, error.reason) for error in report.errors] == [(3, "outside_region"), (4, "outside_region")]
    assert {(event.lon, event.lat) for event in list_events(town, region_id="town", limit=9)} == set(points[:2])


def test_a_file_of_boundary_calls_alone_is_not_taken_for_another_crs(load):
    x, y = TO_UTM(*moved(WEST, 38.63, 270, 0.3))
    assert load(placed("x,y", f"{x},{y}"), crs="EPSG:32615").created == 1


def test_a_call_in_a_sliver_is_in_the_nearest_district(town):
    halves = [feature(box(east=-90.2402), name="West"), feature(box(west=-90.24), name="East")]
    boundary = json.dumps({"type": "FeatureCollection", "features": halves}).encode()
    put_region(town, region_id="town", boundary=boundary, timezone=ZONE, district_field="name")
    lons = np.array([-90.24015, -90.24005])
    assert push(town, [call(str(lon), lon=lon) for lon in lons]).created == 2
    territory = get_territory(town, get_region(town, region_id="town").boundary_id)
    numbers = territory.districts_at(*territory.projection.to_metres(lons, np.full(2, 38.63)))
    assert [list(territory.district_shapes)[number] for number in numbers] == ["West", "East"]


@pytest.mark.parametrize(("margin", "accepted"), [(0, 0), (60, 1)])
def test_the_distance_is_a_setting(embedded, margin, accepted):
    ctx = replace(embedded, settings=embedded.settings.model_copy(update={"boundary_margin_m": margin}))
    points = [moved(WEST, 38.63, 270, metres) for metres in (1, 61)]
    assert push(ctx, [call(str(lon), lon=lon, lat=lat) for lon, lat in points]).created == accepted


def test_the_margin_agrees_with_plain_distances_and_lies_within_its_bounds(embedded):
    territory = get_territory(embedded, get_region(embedded, region_id="town").boundary_id)
    lon, lat = np.random.default_rng(0).uniform([-90.261, 38.619], [-90.219, 38.651], (20_000, 2)).T
    distances = shapely.distance(territory.shape, shapely.points(*territory.projection.to_metres(lon, lat)))
    accepted = territory.accepts(lon, lat)
    assert accepted.tolist() == (distances <= 30).tolist()
    assert shapely.intersects_xy(shapely.box(*territory.accepted_bounds), lon[accepted], lat[accepted]).all()
    assert not territory.accepts(np.array([np.nan, np.inf, 89.75]), np.array([38.63, 38.63, -38.63])).any()
