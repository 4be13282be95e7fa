"""A made-up city with streets: lasting hot places, near repeats, seasons, and types of call that lead others."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import shapely

from app.forecasting import clock
from app.forecasting.clock import DAY, HOUR, YEAR
from app.spatial.arrays import Floats
from app.spatial.polygons import multipolygons_geojson
from app.spatial.projection import Projection

TIMEZONE = "America/Chicago"
_PLANE = Projection(-87.0, 43.2)  # open water in Lake Michigan, so that no real street is ever flagged
_DISTRICTS = {
    "Old Town": (300, -200),
    "Harbour": (2700, -1300),
    "Northfield": (-600, 2500),
    "Millrace": (-3000, 500),
    "Southgate": (-1200, -2600),
    "Eastbank": (2500, 1700),
}
_BLOCK = 120.0  # metres between streets
_REACH = 46  # blocks from the centre to the furthest street
_BLOCKS_BETWEEN_MAIN_STREETS = 7
_TREES = "Alder Ash Aspen Beech Birch Cedar Cherry Elm Fir Hazel Holly Larch Laurel Linden Maple Oak Pine Poplar Willow"
_AFTER_TREES = ("", " Hill", " Grove", " Park", " Ridge")


@dataclass(frozen=True)
class _Kind:
    per_day: float
    concentration: float  # how unevenly it falls on addresses
    repeats: float  # near repeats for each event
    peak_hour: float


_KINDS = {
    "Prowler": _Kind(3, 0.8, 0.2, 23),
    "Burglary": _Kind(9, 1.1, 0.35, 13),
    "Motor Vehicle Theft": _Kind(5, 1.2, 0.2, 1),
    "Disturbance": _Kind(11, 1.4, 0.2, 22),
    "Assault": _Kind(4, 1.6, 0.15, 23),
    "Robbery": _Kind(2, 1.5, 0.2, 21),
}
_LEADERS = {"Burglary": ("Prowler", 0.4), "Assault": ("Disturbance", 0.12)}  # and the share that are followed


def _outline() -> shapely.Polygon:
    angle = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    radius = 4200 + 420 * np.sin(2 * angle + 1) + 260 * np.sin(3 * angle) + 110 * np.sin(7 * angle + 2)
    land = shapely.Polygon(np.column_stack([1.15 * radius * np.cos(angle), 0.92 * radius * np.sin(angle)]))
    return land.difference(shapely.Point(4200, -2500).buffer(1350, quad_segs=24))


def boundary() -> dict[str, Any]:
    """The districts as GeoJSON, with a `name` each."""
    outline = _outline()
    cells = shapely.voronoi_polygons(shapely.MultiPoint(list(_DISTRICTS.values())), extend_to=outline, ordered=True)
    shapes = _PLANE.unproject(shapely.intersection(shapely.get_parts(cells), outline))
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": geometry}
        for name, geometry in zip(_DISTRICTS, multipolygons_geojson(shapes), strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def streets() -> dict[str, Any]:
    """A grid of centre lines as GeoJSON. Streets that run north are numbered, and avenues are named after trees."""
    avenues = [tree + after for after in _AFTER_TREES for tree in _TREES.split()]
    outline, features = _outline(), []
    for number, block in enumerate(range(-_REACH, _REACH + 1), 1):
        across = np.array([[block, -_REACH], [block, _REACH]]) * _BLOCK
        ordinal = "th" if number // 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
        kind = "local" if block % _BLOCKS_BETWEEN_MAIN_STREETS else "arterial"
        for name, ends in ((f"{number}{ordinal} St", across), (f"{avenues[number]} Ave", across[:, ::-1])):
            if line := shapely.LineString(ends).intersection(outline):
                geometry = _PLANE.unproject(line).__geo_interface__
                features.append({"type": "Feature", "properties": {"name": name, "class": kind}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def calls(until: datetime, years: float = 3, seed: int = 2017) -> list[dict[str, Any]]:
    """Records up to the local wall time `until`. The same day and seed always give the same city."""
    rng = np.random.default_rng(seed)
    outline = _outline().buffer(-5)
    end = clock.from_naive(until)
    last_midnight = (end // DAY + 1) * DAY
    addresses = _addresses(outline, rng)
    centres = addresses[rng.choice(len(addresses), 22)] * 0.85
    nearness = np.exp(-((addresses[:, None] - centres) ** 2).sum(axis=2) / (2 * rng.uniform(170, 480, 22) ** 2))
    shared = rng.standard_normal(len(addresses))

    points: dict[str, Floats] = {}
    for label, kind in _KINDS.items():
        appeal = (0.06 + nearness @ rng.gamma(1.2, 1, len(centres))) * np.exp(
            kind.concentration * (0.7 * shared + 0.7 * rng.standard_normal(len(addresses)))
        )
        day = last_midnight - DAY * rng.integers(1, int(years * 365), rng.poisson(1.25 * kind.per_day * years * 365))
        day = day[rng.random(len(day)) < 0.8 - 0.2 * np.cos(2 * np.pi * (day / YEAR - 0.05))]
        first = np.column_stack([addresses[rng.choice(len(addresses), len(day), p=appeal / appeal.sum())], day])
        points[label] = np.vstack([first, _followers(first, kind.repeats, rng)])
        if label in _LEADERS:
            leader, share = _LEADERS[label]
            points[label] = np.vstack([points[label], _followers(points[leader], share, rng)])

    records = []
    for label, (x, y, day) in ((label, rows.T) for label, rows in points.items()):
        t = day + np.round((_KINDS[label].peak_hour + rng.normal(0, 4.5, len(day))) % 24 * HOUR / 60) * 60
        kept = np.flatnonzero((t < end) & shapely.contains_xy(outline, x, y))
        lon, lat = _PLANE.to_degrees(x, y)
        records += [
            {
                "id": f"{label[:3].upper()}-{i}",
                "occurred_at": clock.to_naive(t[i]).isoformat(),
                "type": label,
                "lon": round(float(lon[i]), 6),
                "lat": round(float(lat[i]), 6),
            }
            for i in kept
        ]
    return records


def _addresses(outline: shapely.Polygon, rng: np.random.Generator) -> Floats:
    """Points along a grid of streets."""
    points = rng.uniform(-5500, 5500, (24_000, 2))
    row, axis = np.arange(len(points)), rng.integers(0, 2, len(points))
    points[row, axis] = np.round(points[row, axis] / _BLOCK) * _BLOCK
    return points[shapely.contains_xy(outline, *points.T)]


def _followers(leaders: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Events on a street a block or so from some of the leaders, and a week or so later."""
    chosen = leaders[rng.random(len(leaders)) < share]
    delay = np.ceil(rng.exponential(7, len(chosen))) * DAY
    points = chosen[:, :2] + rng.normal(0, 70, (len(chosen), 2))
    to_street = np.round(points / _BLOCK) * _BLOCK - points
    to_street[np.arange(len(points)), abs(to_street).argmax(axis=1)] = 0  # only to the nearer of the two streets
    return np.column_stack([points + to_street, chosen[:, 2] + delay])
