"""A region's stored events, as the arrays that models and analyses take."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from app.forecasting import clock
from app.forecasting.events import DATE, MONTH, TIME, Events
from app.services.context import Context
from app.services.regions.exclusions import excluded_ground
from app.services.regions.regions import get_territory
from app.spatial.territory import Territory
from app.spatial.units import BBox
from app.store import events
from app.store.events import EventFilter
from app.store.regions import Region

_PRECISIONS = {"time": TIME, "day": DATE, "month": MONTH}
_TYPES = {"x": float, "y": float, "t": float, "until": float, "precision": np.int8, "kind": np.int32}


def load_events(ctx: Context, region: Region, where: EventFilter) -> Events:
    """Those that belong to today's boundary, in metres and model time, the same from either store.

    One that is just outside it, as on a boundary street, is moved to the nearest point inside.
    """
    territory = get_territory(ctx, region.boundary_id)
    codes: dict[str, int] = {}
    parts: dict[str, list[Any]] = {name: [np.empty(0, dtype)] for name, dtype in _TYPES.items()}
    with ctx.db.read() as connection:
        for rows in events.scan(connection, region.id, replace(where, bbox=BBox(*territory.accepted_bounds))):
            *numbers, precisions, types = zip(*rows, strict=True)
            lon, lat, at, ends = (np.array(column, dtype=float) for column in numbers)
            precision = np.array([_PRECISIONS[name] for name in precisions], np.int8)
            kind = np.array([codes.setdefault(name, len(codes)) for name in types], np.int32)
            t = clock.from_epoch(at, region.zone)
            until, ranged, coarse = t.copy(), ~np.isnan(ends), precision != TIME
            until[ranged] = np.maximum(t[ranged], clock.from_epoch(ends[ranged], region.zone))
            until[coarse] = clock.period_end(until[coarse], precision[coarse] == MONTH)
            x, y = territory.projection.to_metres(lon, lat)
            inside = territory.contains(lon, lat)
            if len(near := np.flatnonzero(~inside)[territory.accepts(lon[~inside], lat[~inside])]):
                ways_in = shapely.shortest_line(shapely.points(x[near], y[near]), _interior(territory))
                x[near], y[near] = shapely.get_coordinates(ways_in)[1::2].T
                inside[near] = True
            columns: tuple[Any, ...] = (x, y, t, until, precision, kind)
            for name, column in zip(parts, columns, strict=True):
                parts[name].append(column[inside])

    joined: dict[str, Any] = {name: np.concatenate(parts.pop(name)) for name in _TYPES}
    kinds = tuple(sorted(codes))  # the stores return rows in different orders
    joined["kind"] = np.array([kinds.index(name) for name in codes], np.int32)[joined["kind"]]
    return Events.of(**joined, kinds=kinds)


@lru_cache(maxsize=4)
def _interior(territory: Territory) -> shapely.Geometry:
    """A little inside the outline, since a point on the outline itself can fall in a cell that the region lacks."""
    return territory.shape.buffer(-0.25, join_style="mitre") or territory.shape


def outside_exclusions(ctx: Context, region: Region, events: Events) -> tuple[Events, shapely.Geometry | None]:
    """The events that are in no exclusion zone, and the zones in metres. Left in, they would warm the cells around."""
    with ctx.db.read() as connection:
        zones = excluded_ground(connection, region.id)
    if zones is None:
        return events, None
    ground = get_territory(ctx, region.boundary_id).in_metres(zones)
    shapely.prepare(ground)
    return events[~shapely.intersects_xy(ground, events.x, events.y)], ground
