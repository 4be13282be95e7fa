"""Cutting hotspots out of a stored forecast, as GeoJSON."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import shapely

from app.errors import InvalidInput
from app.forecasting.layouts.free import check_free_coverage
from app.services.context import Context
from app.services.regions.regions import get_region, get_territory
from app.spatial.arrays import Ints
from app.spatial.grid import clipped
from app.spatial.polygons import multipolygons_geojson
from app.spatial.territory import Territory
from app.spatial.units import DEFAULT_COVERAGE, BBox, Coverage
from app.store import forecasts
from app.store.database import Database
from app.store.forecasts import Forecast, StoredRanking

MAX_HOTSPOTS = 100_000


@dataclass(frozen=True)
class HotspotSelection:
    """Which part of a forecast is wanted."""

    coverage: Coverage
    layout: str = "grid"
    district: str | None = None
    bbox: BBox | None = None
    without: shapely.Geometry | None = None  # ground to keep clear of, in degrees

    @classmethod
    def parse(
        cls,
        coverage: str = DEFAULT_COVERAGE,
        layout: str = "grid",
        district: str | None = None,
        bbox: str | None = None,
    ) -> "HotspotSelection":
        return cls(Coverage.parse(coverage), layout, district, None if bbox is None else BBox.parse(bbox))


def hotspot_collection(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> dict[str, Any]:
    """An RFC 7946 FeatureCollection, best first, with the forecast's facts as a foreign member."""
    territory = get_territory(ctx, forecast.boundary_id)
    stored = load_ranking(ctx, forecast, cut.layout)
    ranking, chosen = stored.ranking, choose_hotspots(forecast, stored, territory, cut)
    if len(chosen) > MAX_HOTSPOTS:
        raise InvalidInput(f"That is {len(chosen):,} hotspots, and the limit is {MAX_HOTSPOTS:,}.", field="coverage")

    boxes = forecast.lattice.boxes(ranking.u[chosen], ranking.v[chosen])
    on_edge = ranking.area[chosen] < forecast.lattice.cell.area * (1 - 1e-9)
    boxes[on_edge] = clipped(boxes[on_edge], territory.shape)
    districts = [*territory.district_shapes, None]
    expected = ranking.expected[chosen]
    columns = {
        "rank": range(1, len(chosen) + 1),
        "cell_id": ranking.cell_ids(chosen),
        "expected_count": _significant(expected),
        "probability": _significant(-np.expm1(-expected)),
        "area_m2": ranking.area[chosen].round(2).tolist(),
        "district": [districts[number] for number in stored.districts[chosen]],
        **{name: _significant(values[chosen]) for name, values in ranking.columns.items()},
    }
    records = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    geometries = multipolygons_geojson(territory.projection.unproject(boxes))
    summary = forecast_summary(forecast, get_region(ctx, region_id=forecast.region_id).zone)
    if not len(chosen):
        summary["warnings"] = [*forecast.warnings, "No ranked cell fits in this coverage. Ask for more, or for 1cells."]
    return {
        "type": "FeatureCollection",
        "forecast": {**summary, "layout": cut.layout, "area_m2": round(float(ranking.area[chosen].sum()), 2)},
        "features": [
            {"type": "Feature", "id": record["rank"], "geometry": geometry, "properties": record}
            for record, geometry in zip(records, geometries, strict=True)
        ],
    }


def forecast_summary(forecast: Forecast, zone: ZoneInfo) -> dict[str, Any]:
    times = {name: getattr(forecast, name) for name in ("start", "end", "issued_at", "data_through")}
    return {
        "id": forecast.id,
        "crime_type": forecast.crime_type,
        "horizon": forecast.horizon,
        "shift": forecast.shift,
        "model": forecast.settings["model"],
        "cell": forecast.settings["cell"],
        **{name: moment.astimezone(zone).isoformat(timespec="seconds") for name, moment in times.items()},
        "stale": forecast.stale,
        "event_count": forecast.event_count,
        "warnings": forecast.warnings,
    }


def choose_hotspots(forecast: Forecast, stored: StoredRanking, territory: Territory, cut: HotspotSelection) -> Ints:
    """With a district or a box, the ranking is within it, and a percentage is of its area."""
    ranking, ground = stored.ranking, territory.shape
    if cut.layout == "free":
        check_free_coverage(cut.coverage, ground.area, forecast.lattice.cell)
    among = np.ones(len(ranking), dtype=bool)
    if cut.district is not None:
        number = territory.district_number(cut.district)
        among &= stored.districts == number
        ground = list(territory.district_shapes.values())[number]
    if cut.bbox is not None:
        box = territory.box_in_metres(cut.bbox)
        shapely.prepare(box)
        among &= shapely.intersects_xy(box, *forecast.lattice.to_plane(ranking.u + 0.5, ranking.v + 0.5))
        ground = ground.intersection(box)
    if cut.without is not None:
        among &= ~forecast.lattice.overlapping(ranking.u, ranking.v, territory.in_metres(cut.without))
    return ranking.top(cut.coverage, ground.area, forecast.lattice.cell, among)


def load_ranking(ctx: Context, forecast: Forecast, layout: str = "grid") -> StoredRanking:
    if stored := _ranking(ctx.db, forecast.id, layout):
        return stored
    raise InvalidInput(f"This forecast has no {layout} layout.", field="layout")


@lru_cache(maxsize=64)
def _ranking(database: Database, forecast_id: str, layout: str) -> StoredRanking | None:
    with database.read() as connection:
        return forecasts.get_ranking(connection, forecast_id, layout)


def _significant(values: Any) -> list[float]:
    scale = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(values), 1e-15))))
    return (np.round(values * scale) / scale).tolist()
