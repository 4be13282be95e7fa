"""Hotspots as one HTML document that needs no network: the briefing, or a single map."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from app.errors import InvalidInput
from app.forecasting.rota import SHIFT
from app.services.briefing import street_map
from app.services.briefing.street_map import StreetMap, lay_out_map
from app.services.briefing.style import STYLE
from app.services.context import Context
from app.services.events.feed import feed_at
from app.services.maps.hotspots import HotspotSelection, hotspot_collection, streets_for
from app.services.regions.crime_types import list_crime_types
from app.services.regions.regions import get_region, get_territory
from app.store.forecasts import Forecast

if TYPE_CHECKING:
    from jinja2 import Template

DEFAULT_PLACES, MOST_PLACES = 3, 10  # on a page of the briefing
MOST_PAGES = 500
_MOST_PINS, _MOST_LISTED = 20, 200  # on a single map

Feature = dict[str, Any]


@dataclass(frozen=True)
class _Page:
    title: str
    map: StreetMap
    places: list[dict[str, Any]]
    unlisted: int


def briefing_selection(layout: str, district: str | None, per_district: int) -> HotspotSelection:
    if not 1 <= per_district <= MOST_PLACES:
        raise InvalidInput(f"A page of the briefing holds 1 to {MOST_PLACES} places.", field="per_district")
    return HotspotSelection.parse(layout=layout, district=district, per_district=per_district)


def briefing_horizon(ctx: Context, region_id: str, shift: str | None) -> str:
    """The shift; or the day, if the region's events have no time of day and no shift is named."""
    feed = feed_at(ctx, get_region(ctx, region_id=region_id), ctx.now())
    return SHIFT if shift or feed.times_of_day else "1d"


def hotspot_document(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> bytes:
    """With `per_district`, a page for each district; otherwise one map of all the hotspots.

    Paper gets passed around, so the document holds only what a read key may see.
    """
    region, territory = get_region(ctx, region_id=forecast.region_id), get_territory(ctx, forecast.boundary_id)
    areas = territory.district_shapes
    if cut.district is not None:
        name = list(areas)[territory.district_number(cut.district)]
        areas = {name: areas[name]}
    elif not cut.per_district:
        areas = {}
    if len(areas) > MOST_PAGES:
        raise InvalidInput(f"A briefing holds at most {MOST_PAGES} districts. Ask for one.", field="district")
    features, streets = hotspot_collection(ctx.for_reader, forecast, cut)["features"], streets_for(ctx, forecast, cut)

    def page(title: str, area: shapely.Geometry, own: Sequence[Feature]) -> _Page:
        in_degrees = np.array([shapely.geometry.shape(feature["geometry"]) for feature in own], dtype=object)
        points = shapely.get_coordinates(shapely.centroid(in_degrees[:_MOST_LISTED]))
        places = [
            feature["properties"] | {"place": feature["properties"]["place"] or f"{lat:.4f}, {lon:.4f}"}
            for feature, (lon, lat) in zip(own, points, strict=False)
        ]
        shapes, names = territory.projection.project(in_degrees), [place["place"] for place in places]
        return _Page(title, lay_out_map(area, shapes, names, streets, _MOST_PINS), places, len(own) - len(places))

    pages = [
        page(
            f"District {name}" if name[0].isdigit() else name,
            areas[name],
            [f for f in features if f["properties"]["district"] == name],
        )
        for name in sorted(areas, key=_natural_order)
    ]
    labels = {known.name: known.label for known in list_crime_types(ctx, region_id=region.id)}
    start, end, made, through = (
        moment.astimezone(region.zone)
        for moment in (forecast.start, forecast.end, forecast.issued_at, forecast.data_through)
    )
    text = _template().render(
        pages=pages or [page(region.name, territory.shape, features)],
        region=region.name,
        crime_type=labels.get(forecast.crime_type, forecast.crime_type),
        forecast=forecast,
        window=f"{_moment(start)} to {_moment(end)}",
        made=_moment(made),
        through=_moment(through),
        age=_duration(forecast.issued_at - forecast.data_through),
        over=forecast.end <= ctx.now(),
        lines=cut.layout == "streets",
        credit=streets.credit if streets else None,
        style=STYLE,
        width=street_map.WIDTH,
        height=street_map.HEIGHT,
        font_sizes=street_map.FONT_SIZES,
    )
    return text.encode()


def _natural_order(name: str) -> list[str]:
    """A sort key that puts beat 2 before beat 10."""
    return [part.zfill(20) if part.isdigit() else part.casefold() for part in re.split(r"(\d+)", name)]


def _moment(moment: datetime) -> str:
    return f"{moment:%a} {moment.day} {moment:%b %Y, %H:%M}"


def _duration(span: timedelta) -> str:
    hours = span // timedelta(hours=1)
    if hours < 1:
        return "under an hour"
    return f"{hours} hour{'s' * (hours > 1)}" if hours < 48 else f"{round(hours / 24):,} days"


@cache
def _template() -> "Template":
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(files(__package__).joinpath("document.html").read_text("utf-8"))
