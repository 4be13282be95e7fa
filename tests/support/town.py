"""A small square town with two districts and three hot corners."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import shapely

from app.forecasting.clock import DAY
from app.forecasting.events import Events
from app.forecasting.horizon import Horizon
from app.forecasting.models.base import ModelInput
from app.services.events.pushes import push_events
from app.services.regions.regions import put_region
from app.services.regions.streets import put_streets
from app.spatial.grid import Grid
from app.spatial.units import Cell

NOW = datetime(2024, 7, 1, 17, tzinfo=UTC)  # a Monday, noon in the town
ZONE = "America/Chicago"
WEST, SOUTH, EAST, NORTH = -90.26, 38.62, -90.22, 38.65
HOT = [(-90.2505, 38.6305), (-90.2305, 38.6405), (-90.2352, 38.6252)]
R = "/v1/regions/town"


def box(west=WEST, south=SOUTH, east=EAST, north=NORTH):
    return shapely.geometry.mapping(shapely.box(west, south, east, north))


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


BOUNDARY = {
    "type": "FeatureCollection",
    "features": [feature(box(east=-90.24), name="West"), feature(box(west=-90.24), name="East")],
}


def call(event_id="1", **fields):
    base = {"occurred_at": "2024-06-01T12:30:00", "type": "Burglary", "lon": -90.25, "lat": 38.63}
    return {"id": event_id, **base, **fields}


def calls(count=1500, days=300, until=datetime(2024, 7, 1, 11), seed=1):
    """Two thirds are burglaries and the rest thefts; half of all are at the hot corners."""
    rng = np.random.default_rng(seed)
    anywhere = rng.uniform([WEST, SOUTH], [EAST, NORTH], (count, 2))
    hot = np.array(HOT)[rng.choice(3, count, p=[0.6, 0.3, 0.1])] + rng.normal(0, 0.00005, (count, 2))
    places = np.where(rng.random((count, 1)) < 0.5, hot, anywhere).round(6).tolist()
    times = [until - timedelta(minutes=int(m)) for m in rng.integers(0, days * 1440, count)]
    return [
        call(f"{seed}-{i}", occurred_at=at.isoformat(), type="Burglary" if i % 3 else "Car Theft", lon=lon, lat=lat)
        for i, (at, (lon, lat)) in enumerate(zip(times, places, strict=True))
    ]


def add_town(ctx, region_id="town"):
    put_region(ctx, region_id=region_id, boundary=json.dumps(BOUNDARY).encode(), timezone=ZONE, district_field="name")


AVENUES = np.linspace(WEST, EAST, 27).round(6).tolist()  # longitudes, 134 m apart
STREETS = np.linspace(SOUTH, NORTH, 31).round(6).tolist()  # latitudes, 111 m apart


def streets(avenue="Ave"):
    """A grid of whole roads, with a vertex at each corner."""
    roads = {f"No{n} {avenue}": [(lon, lat) for lat in STREETS] for n, lon in enumerate(AVENUES)}
    roads |= {f"No{n} St": [(lon, lat) for lon in AVENUES] for n, lat in enumerate(STREETS)}
    lines = [feature({"type": "LineString", "coordinates": points}, NAME=name) for name, points in roads.items()]
    return json.dumps({"type": "FeatureCollection", "features": lines}).encode()


def add_streets(ctx, region_id="town"):
    return put_streets(ctx, region_id=region_id, source=streets())


def push(ctx, records, region_id="town"):
    return push_events(ctx, region_id=region_id, body=json.dumps(records).encode())


def covers(hotspot, lon, lat):
    return shapely.geometry.shape(hotspot["geometry"]).covers(shapely.Point(lon, lat))


# The same kind of place on the plane, for tests of the numerical core.
SQUARE = shapely.box(0, 0, 3000, 3000)
START = 19_905 * DAY  # midnight at the start of Monday 1 July 2024


def planar_events(count=2000, days=400, seed=0, hot=((525, 525), (2025, 1425)), end=START):
    rng = np.random.default_rng(seed)
    near = np.array(hot, dtype=float)[rng.integers(len(hot), size=count)] + rng.normal(0, 20, (count, 2))
    x, y = np.where(rng.random((count, 1)) < 0.4, near, rng.uniform(0, 3000, (count, 2))).T
    return Events.of(x, y, end - rng.integers(1, int(days * DAY), count).astype(float))


def planar_problem(events=None, horizon="1w", cell=150, start=START, **more):
    grid = Grid.over(SQUARE, Cell(cell, cell))
    events = planar_events() if events is None else events
    return ModelInput.at(start, grid=grid, horizon=Horizon.parse(horizon), events=events, **more)


def joined(*parts):
    x, y, t, until = (np.concatenate([getattr(part, name) for part in parts]) for name in ("x", "y", "t", "until"))
    return Events.of(x, y, t, until=until)


def burst(t, count=300, x=2800.0, y=2800.0, until=None):
    full = np.ones(count)
    return Events.of(x * full, y * full, t * full, until=(until or t) * full)
