"""OGC API Features, Part 1: the Core and GeoJSON classes. Each schedule is a collection."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

import orjson
from fastapi import Depends, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import AwareDatetime, BaseModel, Field

from app.api import openapi_30
from app.api.caching import GEOJSON, GeoJSONResponse
from app.api.ogc_filters import parse_bbox, parse_interval
from app.api.problems import as_problem, problem
from app.api.rendering import Content, respond
from app.api.routes.hotspots import CoverageQuery, PerDistrict
from app.api.routing import PUBLIC, READ, Caller, Ctx, GuardedRoute, router
from app.api.schemas import Hotspot
from app.errors import InvalidInput, NotFound, quoted
from app.forecasting.fitted import Layout
from app.services.context import Context
from app.services.maps.hotspots import HotspotSelection, is_large
from app.services.maps.layers import MapLayer, get_layer, layer_features, list_layers
from app.spatial.units import DEFAULT_COVERAGE

MAX_LIMIT = 10_000
_JSON = "application/json"
_CLASSES = [f"http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/{name}" for name in ("core", "geojson")]
_CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
_CARRIED = ("api_key", "coverage", "layout", "per_district")


class OgcRoute(GuardedRoute):
    """The standard wants 400 for a bad parameter, where the rest of the API says 422."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def with_400(request: Request) -> Response:
            try:
                return await handle(request)
            except (InvalidInput, RequestValidationError) as error:
                refusal = orjson.loads(as_problem(error).body)
                return problem(400, refusal["detail"], refusal["field"])

        return with_400


routes = router("OGC API Features", prefix="/ogc", route_class=OgcRoute)


class Link(BaseModel):
    href: str = Field(examples=["http://127.0.0.1:8000/ogc/collections"])
    rel: str = Field(examples=["self"])
    type: str = Field(examples=[_JSON])


class Landing(BaseModel):
    title: str = "Beatcast"
    description: str = "Crime-hotspot forecasts. Each collection is the newest forecast of one schedule."
    links: list[Link]


class Conformance(BaseModel):
    conformsTo: list[str] = Field(examples=[_CLASSES])


class Collection(BaseModel):
    id: str = Field(examples=["demo.burglary-1w"])
    title: str = Field(examples=["Demo City: burglary, 1w (kde-rff)"])
    itemType: str = "feature"
    crs: list[str] = [_CRS84]
    extent: dict[str, Any] = Field(examples=[{"spatial": {"bbox": [[-87.06, 43.16, -86.94, 43.24]], "crs": _CRS84}}])
    links: list[Link]


class Collections(BaseModel):
    collections: list[Collection]
    links: list[Link]


class Items(BaseModel):
    type: Literal["FeatureCollection"]
    timeStamp: AwareDatetime
    numberMatched: int
    numberReturned: int
    features: list[Hotspot]
    links: list[Link]


class Item(Hotspot):
    links: list[Link]


@dataclass
class _Visit:
    """Every route takes these and every link keeps them, since clients repeat the query of the address they got."""

    request: Request
    coverage: CoverageQuery = DEFAULT_COVERAGE
    layout: Layout = "grid"
    f: Literal["json", "geojson"] = "json"
    per_district: PerDistrict = None

    def __post_init__(self) -> None:
        self.cut = HotspotSelection.parse(self.coverage, self.layout, per_district=self.per_district)
        self.site = str(self.request.base_url).rstrip("/")

    def link(self, rel: str, path: str, media_type: str = _JSON, **more: Any) -> dict[str, str]:
        kept = {name: value for name, value in self.request.query_params.items() if name in _CARRIED}
        query = urlencode(kept | {name: value for name, value in more.items() if value is not None})
        href = f"{self.site}{path}{'?' if query else ''}{query}"
        return {"href": href, "rel": rel, "type": media_type}


def _layer(ctx: Ctx, key: Caller, collection_id: Annotated[str, Path(examples=["demo.burglary-1w"])]) -> MapLayer:
    return get_layer(ctx, key=key, layer_id=collection_id)


Visit = Annotated[_Visit, Depends()]
NamedLayer = Annotated[MapLayer, Depends(_layer)]


@routes.get("/", response_model=Landing, include_in_schema=False, **READ)  # some clients follow no redirect
@routes.get("", response_model=Landing, **READ)
async def ogc_landing_page(visit: Visit) -> Any:
    """The address to give to QGIS or ArcGIS."""
    links = [
        visit.link("self", "/ogc"),
        visit.link("service-desc", "/ogc/api", openapi_30.MEDIA_TYPE),
        visit.link("service-desc", "/openapi.json", "application/vnd.oai.openapi+json;version=3.1"),
        visit.link("service-doc", "/docs", "text/html"),
        visit.link("conformance", "/ogc/conformance"),
        visit.link("data", "/ogc/collections"),
    ]
    return {"links": links}


@routes.get("/api", include_in_schema=False, **PUBLIC)
def ogc_api_definition(visit: Visit) -> Response:
    document = openapi_30.describe_in_30(visit.request.app.openapi(), under="/ogc", server=visit.site)
    return Response(orjson.dumps(document), media_type=openapi_30.MEDIA_TYPE)


@routes.get("/conformance", **READ)
async def ogc_conformance(visit: Visit) -> Conformance:
    return Conformance(conformsTo=_CLASSES)


@routes.get("/collections", response_model=Collections, **READ)
def ogc_collections(ctx: Ctx, key: Caller, visit: Visit) -> Any:
    """One for each schedule in the key's regions."""
    described = [_describe(layer, visit) for layer in list_layers(ctx, key=key)]
    return {"collections": described, "links": [visit.link("self", "/ogc/collections")]}


@routes.get("/collections/{collection_id}", response_model=Collection, **READ)
def ogc_collection(layer: NamedLayer, visit: Visit) -> Any:
    return _describe(layer, visit)


@routes.get("/collections/{collection_id}/items", response_class=GeoJSONResponse, response_model=Items, **READ)
def ogc_items(
    ctx: Ctx,
    layer: NamedLayer,
    visit: Visit,
    limit: Annotated[int, Query(ge=1, description=f"More than {MAX_LIMIT:,} counts as that.")] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
    bbox: Annotated[str | None, Query(description="Keeps the hotspots that touch west,south,east,north.")] = None,
    datetime: Annotated[str | None, Query(description="An instant or interval that the window must meet.")] = None,
) -> Response:
    """The hotspots, best first. There are none until the schedule's first forecast is made."""
    since, until = (None, None) if datetime is None else parse_interval(datetime, layer.region.zone)
    touching = None if bbox is None else parse_bbox(bbox)
    limit, path = min(limit, MAX_LIMIT), f"/ogc/collections/{layer.id}/items"
    links = [
        visit.link(rel, path, GEOJSON, limit=limit, offset=first, bbox=bbox, datetime=datetime)
        for rel, first in (("self", offset), ("next", offset + limit))
    ]
    matching = partial(layer_features, layer=layer, cut=visit.cut, touching=touching, since=since, until=until)
    content = partial(_page, matching, slice(offset, offset + limit), links)
    return respond(visit.request, ctx, None, content, large=partial(_is_large, ctx, layer, visit.cut))


def _page(matching: Content, wanted: slice, links: list[dict[str, str]], ctx: Context) -> dict[str, Any]:
    """`links` are to this page and to the next."""
    matched = matching(ctx)
    return {
        "type": "FeatureCollection",
        "timeStamp": ctx.now().replace(microsecond=0),
        "numberMatched": len(matched),
        "numberReturned": len(matched[wanted]),
        "features": matched[wanted],
        "links": links if wanted.stop < len(matched) else links[:1],
    }


def _is_large(ctx: Context, layer: MapLayer, cut: HotspotSelection) -> bool:
    return layer.forecast is not None and is_large(ctx, layer.forecast, cut)


@routes.get(
    "/collections/{collection_id}/items/{feature_id}", response_class=GeoJSONResponse, response_model=Item, **READ
)
def ogc_item(ctx: Ctx, layer: NamedLayer, visit: Visit, feature_id: Annotated[str, Path(examples=["1"])]) -> Any:
    """A hotspot's id is its rank."""
    path = f"/ogc/collections/{layer.id}"
    links = [visit.link("self", f"{path}/items/{feature_id}", GEOJSON), visit.link("collection", path)]
    content = partial(_feature, layer, visit.cut, feature_id, links)
    return respond(visit.request, ctx, None, content, large=partial(_is_large, ctx, layer, visit.cut))


def _feature(
    layer: MapLayer, cut: HotspotSelection, feature_id: str, links: list[dict[str, str]], ctx: Context
) -> dict[str, Any]:
    for feature in layer_features(ctx, layer, cut):
        if str(feature["id"]) == feature_id:
            return feature | {"links": links}
    raise NotFound(f"The collection has no feature {quoted(feature_id)}.")


def _describe(layer: MapLayer, visit: _Visit) -> dict[str, Any]:
    extent: dict[str, Any] = {"spatial": {"bbox": [layer.bounds], "crs": _CRS84}}
    if layer.forecast:
        extent["temporal"] = {"interval": [[layer.forecast.start, layer.forecast.end]]}
    path = f"/ogc/collections/{layer.id}"
    links = [visit.link("self", path), visit.link("items", f"{path}/items", GEOJSON)]
    return {"id": layer.id, "title": layer.title, "extent": extent, "links": links}
