"""Choosing the hotspots of a stored forecast, and writing them as GeoJSON."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import shapely

from app.errors import InvalidInput
from app.forecasting.facts import describe_facts, fact_sentence
from app.forecasting.layouts.free import check_free_coverage
from app.forecasting.layouts.ranking import ranks_in_groups
from app.forecasting.layouts.streets import placed
from app.services.context import Context
from app.services.regions.regions import get_region, get_territory
from app.services.regions.streets import Streets, current_streets_id, get_streets
from app.spatial.arrays import Geometries, Ints, Mask
from app.spatial.grid import clipped
from app.spatial.polygons import multipolygons_geojson
from app.spatial.streets.network import Network
from app.spatial.streets.segments import multilinestrings_geojson
from app.spatial.territory import Territory
from app.spatial.units import DEFAULT_COVERAGE, BBox, Coverage
from app.store import forecasts
from app.store.database import Database
from app.store.forecasts import Forecast, StoredRanking

MAX_HOTSPOTS = 100_000
MAX_PER_DISTRICT = 1000
_LARGE = 800  # hotspots
NO_STREETS = ""
ON_EACH_FEATURE = ("start", "end", "stale")  # GIS clients drop the collection's `forecast` member


@dataclass(frozen=True)
class HotspotSelection:
    """Which part of a forecast is wanted."""

    coverage: Coverage
    layout: str = "grid"
    district: str | None = None
    bbox: BBox | None = None
    without: shapely.Geometry | None = None  # ground to keep clear of, in degrees
    per_district: int | None = None  # so many in every district, in place of the coverage
    # The streets that name boxes, or NO_STREETS. By default the forecast's own, or else the region's.
    streets_id: str | None = None

    @classmethod
    def parse(
        cls,
        coverage: str = DEFAULT_COVERAGE,
        layout: str = "grid",
        district: str | None = None,
        bbox: str | None = None,
        per_district: int | None = None,
    ) -> "HotspotSelection":
        if per_district is not None and not 1 <= per_district <= MAX_PER_DISTRICT:
            raise InvalidInput(f"Ask for 1 to {MAX_PER_DISTRICT:,} places in each district.", field="per_district")
        amount, box = (
            Coverage.parse(coverage, of_streets=layout == "streets"),
            None if bbox is None else BBox.parse(bbox),
        )
        return cls(amount, layout, district, box, per_district=per_district)


@dataclass(frozen=True, eq=False)
class HotspotTable:
    """Hotspots by column, best first."""

    summary: dict[str, Any]  # a description of the forecast
    columns: dict[str, Any]
    shapes: Geometries  # in degrees


def hotspot_collection(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> dict[str, Any]:
    """An RFC 7946 FeatureCollection, best first, with a description of the forecast as its `forecast` member."""
    table = hotspot_table(ctx, forecast, cut)
    geometries = (multilinestrings_geojson if cut.layout == "streets" else multipolygons_geojson)(table.shapes)
    records = [dict(zip(table.columns, values, strict=True)) for values in zip(*table.columns.values(), strict=True)]
    return {
        "type": "FeatureCollection",
        "forecast": table.summary,
        "features": [
            {"type": "Feature", "id": record["rank"], "geometry": geometry, "properties": record}
            for record, geometry in zip(records, geometries, strict=True)
        ],
    }


def hotspot_table(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> HotspotTable:
    territory = get_territory(ctx, forecast.boundary_id)
    stored = load_ranking(ctx, forecast, cut.layout)
    streets = streets_for(ctx, forecast, cut)
    ranking, chosen = stored.ranking, choose_hotspots(forecast, stored, territory, cut, streets)
    if len(chosen) > MAX_HOTSPOTS:
        raise InvalidInput(f"That is {len(chosen):,} hotspots, and the limit is {MAX_HOTSPOTS:,}.", field="coverage")

    summary = forecast_summary(forecast, get_region(ctx, region_id=forecast.region_id).zone) | {"layout": cut.layout}
    sizes = ranking.area[chosen]
    if streets and ranking.segments is not None:
        segments = streets.in_degrees[ranking.segments[chosen]]
        ids, places, shapes = segments.ids.tolist(), segments.places.tolist(), segments.lines
        extents = {"area_m2": np.zeros(len(chosen)), "length_m": sizes}
    else:
        boxes = box_shapes(forecast, stored, territory, chosen)
        ids, shapes = ranking.cell_ids(chosen), territory.projection.unproject(boxes)
        places, extents = streets.names.of_areas(boxes) if streets else [None] * len(chosen), {"area_m2": sizes}
    summary |= {name: round(float(values.sum()), 2) for name, values in extents.items()}
    if not len(chosen):
        one = "1segments" if cut.layout == "streets" else "1cells"
        summary["warnings"] = [*forecast.warnings, f"No ranked cell fits in this coverage. Ask for more, or for {one}."]

    districts, expected = np.array([*territory.district_shapes, None], dtype=object), ranking.expected[chosen]
    facts = describe_facts(stored.facts, chosen, private=ctx.reader)
    columns = {
        "rank": range(1, len(chosen) + 1),
        "cell_id": ids,
        "expected_count": _significant(expected),
        "probability": _significant(-np.expm1(-expected)),
        **{name: values.round(2).tolist() for name, values in extents.items()},
        "district": districts[stored.districts[chosen]].tolist(),
        **{name: _significant(values[chosen]) for name, values in ranking.columns.items()},
        **({"district_rank": ranks_in_groups(stored.districts[chosen]).tolist()} if cut.per_district else {}),
        "place": places,
        **facts,
        "facts": list(map(fact_sentence, *facts.values())),
        **{name: [summary[name]] * len(chosen) for name in ON_EACH_FEATURE},
    }
    return HotspotTable(summary, columns, shapes)


def is_large(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> bool:
    """Whether writing out the selection may take more than a few hundredths of a second. It errs on the large side."""
    territory, stored = get_territory(ctx, forecast.boundary_id), find_ranking(ctx, forecast, cut.layout)
    if cut.per_district or stored is None:
        return (cut.per_district or 0) * max(len(territory.districts), 1) > _LARGE
    whole = territory.shape.area if stored.ranking.segments is None else stored.ranking.area.sum()
    return len(stored.ranking.top(cut.coverage, whole, forecast.lattice.cell)) > _LARGE


def streets_for(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> Streets | None:
    """The streets that the hotspots are, or that name them."""
    streets_id = forecast.streets_id if cut.layout == "streets" or cut.streets_id is None else cut.streets_id
    if streets_id is None:
        streets_id = current_streets_id(ctx, forecast.region_id)
    return get_streets(ctx, streets_id, get_territory(ctx, forecast.boundary_id)) if streets_id else None


def box_shapes(forecast: Forecast, stored: StoredRanking, territory: Territory, chosen: Ints) -> Geometries:
    """The chosen boxes in metres, clipped to the region."""
    ranking = stored.ranking
    boxes = forecast.lattice.boxes(ranking.u[chosen], ranking.v[chosen])
    on_edge = ranking.area[chosen] < forecast.lattice.cell.area * (1 - 1e-9)
    boxes[on_edge] = clipped(boxes[on_edge], territory.shape)
    return boxes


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
        "data_age_hours": round(max((forecast.issued_at - forecast.data_through).total_seconds(), 0) / 3600, 1),
        "event_count": forecast.event_count,
        "warnings": forecast.warnings,
    }


def choose_hotspots(
    forecast: Forecast,
    stored: StoredRanking,
    territory: Territory,
    cut: HotspotSelection,
    streets: Streets | None = None,
) -> Ints:
    """The positions in the ranking of the hotspots, best first. The streets layout needs its `streets`.

    With a district or a bounding box, places are ranked within it, and a share is of its area or its streets.
    """
    ranking, ground, lattice = stored.ranking, territory.shape, forecast.lattice
    if cut.layout == "free" and not cut.per_district:
        check_free_coverage(cut.coverage, ground.area, lattice.cell)
    among: Mask = np.ones(len(ranking), dtype=bool)
    if cut.district is not None:
        number = territory.district_number(cut.district)
        among &= stored.districts == number
        ground = list(territory.district_shapes.values())[number]
    if cut.bbox is not None:
        box = territory.box_in_metres(cut.bbox)
        shapely.prepare(box)
        among &= shapely.intersects_xy(box, *lattice.to_plane(ranking.u + 0.5, ranking.v + 0.5))
        ground = ground.intersection(box)
    whole = ground.area if ranking.segments is None else ranking.area[among].sum()
    if cut.without is not None:
        zones = territory.in_metres(cut.without)
        if streets and ranking.segments is not None:
            among &= ~streets.network.touching(zones)[ranking.segments]
        else:
            among &= ~lattice.overlapping(ranking.u, ranking.v, zones)
    if cut.per_district:
        return ranking.top_of_each(cut.per_district, stored.districts, among)
    chosen = ranking.top(cut.coverage, whole, lattice.cell, among)
    if not len(chosen) and cut.district is not None and cut.coverage.unit == "fraction":
        return ranking.top(Coverage(1, "cells"), whole, lattice.cell, among)  # 1% of a small district is under a cell
    return chosen


def load_ranking(ctx: Context, forecast: Forecast, layout: str = "grid") -> StoredRanking:
    if stored := find_ranking(ctx, forecast, layout):
        return stored
    if layout == "streets":
        raise InvalidInput(
            "This forecast was made while the region had no streets. "
            f"Load them with `beatcast streets add {forecast.region_id} FILE`, and ask for a new forecast.",
            field="layout",
        )
    raise InvalidInput(f"This forecast has no {layout} layout.", field="layout")


def find_ranking(ctx: Context, forecast: Forecast, name: str) -> StoredRanking | None:
    """A layout's ranking or a baseline's, or None if the forecast lacks it."""
    stored = _ranking(ctx.db, forecast.id, name)
    if stored is None or stored.ranking.segments is None:
        return stored
    territory = get_territory(ctx, forecast.boundary_id)
    network = get_streets(ctx, str(forecast.streets_id), territory).network
    districts = _segment_districts(network, territory)[stored.ranking.segments]
    return replace(stored, ranking=placed(stored.ranking, network, forecast.lattice), districts=districts)


@lru_cache(maxsize=64)
def _ranking(database: Database, forecast_id: str, layout: str) -> StoredRanking | None:
    with database.read() as connection:
        return forecasts.get_ranking(connection, forecast_id, layout)


@lru_cache(maxsize=8)
def _segment_districts(network: Network, territory: Territory) -> Ints:
    return territory.districts_at(*network.centres)


def _significant(values: Any) -> list[float]:
    scale = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(values), 1e-15))))
    return (np.round(values * scale) / scale).tolist()
