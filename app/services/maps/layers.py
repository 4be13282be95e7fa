"""Schedules as map layers: what each one serves now, filtered by place and time."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from app.errors import NotFound, quoted
from app.services.context import Context
from app.services.forecasts.schedules import get_schedule, list_schedules
from app.services.forecasts.serving import check_layout, keep_current, served_forecast, with_exclusions
from app.services.maps.hotspots import HotspotSelection, hotspot_collection
from app.services.operations.keys import authorize
from app.services.regions.regions import get_region, get_territory, list_regions
from app.spatial.arrays import Geometries
from app.store.forecasts import Forecast
from app.store.keys import Key
from app.store.regions import Region
from app.store.schedules import Schedule


@dataclass(frozen=True)
class MapLayer:
    region: Region
    schedule: Schedule
    bounds: tuple[float, float, float, float]
    forecast: Forecast | None  # None until the first one is published

    @property
    def id(self) -> str:
        return f"{self.region.id}.{self.schedule.name}"  # neither name can hold a dot

    @property
    def title(self) -> str:
        subject = ", ".join(filter(None, self.schedule.subject))
        return f"{self.region.name}: {subject} ({self.schedule.settings['model']})"


def list_layers(ctx: Context, *, key: Key) -> list[MapLayer]:
    return [
        _layer(ctx, region, schedule)
        for region in list_regions(ctx)
        if key.region_id in (None, region.id)
        for schedule in list_schedules(ctx, region_id=region.id)
    ]


def get_layer(ctx: Context, *, key: Key, layer_id: str) -> MapLayer:
    region_id, dot, name = layer_id.partition(".")
    if not dot:
        raise NotFound(f"There is no collection {quoted(layer_id)}. An id is REGION.SCHEDULE.")
    authorize(key, scope="read", region_id=region_id)
    return _layer(ctx, get_region(ctx, region_id=region_id), get_schedule(ctx, region_id=region_id, name=name))


def layer_features(
    ctx: Context,
    layer: MapLayer,
    cut: HotspotSelection,
    *,
    touching: shapely.Geometry | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
) -> list[dict[str, Any]]:
    """The layer's hotspots, best first. Filters only pick among them, so panning a map changes no rank."""
    check_layout(ctx, layer.region.id, cut.layout)
    keep_current(ctx, layer.schedule)
    forecast = served_forecast(ctx, layer.schedule, cut.layout)
    if forecast is None or (since and since >= forecast.end) or (until and until < forecast.start):
        return []
    cut = with_exclusions(ctx, region_id=layer.region.id, cut=cut)
    features, shapes = _features(ctx, _ById(forecast), cut)
    return features if touching is None else [features[i] for i in np.flatnonzero(shapely.intersects(touching, shapes))]


def _layer(ctx: Context, region: Region, schedule: Schedule) -> MapLayer:
    bounds = get_territory(ctx, region.boundary_id).outline.bounds
    return MapLayer(region, schedule, bounds, served_forecast(ctx, schedule))


@dataclass(frozen=True)
class _ById:
    """A forecast as a cache's key."""

    forecast: Forecast

    def __hash__(self) -> int:
        return hash(self.forecast.id)


@lru_cache(maxsize=4)  # a client asks for page after page of the same cut
def _features(ctx: Context, wrapped: _ById, cut: HotspotSelection) -> tuple[list[dict[str, Any]], Geometries]:
    features = hotspot_collection(ctx, wrapped.forecast, cut)["features"]
    return features, np.array([shapely.geometry.shape(feature["geometry"]) for feature in features], dtype=object)
