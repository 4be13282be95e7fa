"""A region's streets."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Path, Query, Request, Response

from app.api.caching import GEOJSON, GeoJSONResponse
from app.api.file_body import FILE_BODY, UploadedFile
from app.api.rendering import respond
from app.api.routing import ADMIN, READ, Ctx, RegionId, needs, router
from app.services.maps.basemap import segment_collection, street_tile
from app.services.regions import streets
from app.services.regions.regions import get_region
from app.services.regions.streets import StreetSummary

routes = router("streets")

_SMALL_TILES = 13  # from this level on, a tile holds few streets
TileNumber = Annotated[int, Path(ge=0)]
_AS_GEOJSON: dict[int | str, Any] = {200: {"content": {GEOJSON: {"schema": {"type": "object"}}}}}


@routes.put("/streets", **needs("admin", requestBody=FILE_BODY, **{"x-body-limit": "max_upload_bytes"}))
async def put_streets(
    request: Request,
    ctx: Ctx,
    region: RegionId,
    source: UploadedFile,
    name_field: Annotated[str | None, Query(description="The fields of the name, with commas between.")] = None,
    crs: Annotated[str | None, Query(description="If the file names none.")] = None,
    layer: Annotated[str | None, Query(description="If the file has several.")] = None,
) -> StreetSummary:
    """Add or replace the streets, from centre lines in any vector format or from an OpenStreetMap extract."""
    load = partial(streets.put_streets, region_id=region, source=source, name_field=name_field, crs=crs, layer=layer)
    return await request.app.state.pool.run(request, ctx, load)


@routes.get("/streets", response_model=StreetSummary, responses=_AS_GEOJSON, **READ)
def get_streets(request: Request, ctx: Ctx, region: RegionId, f: Literal["json", "geojson"] = "json") -> Any:
    """What was kept and dropped when the streets were loaded. With `f=geojson`, every segment."""
    summary = streets.describe_streets(ctx, region_id=region)
    if f == "json":
        return summary
    ids = summary.id, get_region(ctx, region_id=region).boundary_id
    return respond(request, ctx, ids, partial(segment_collection, streets_id=ids[0], boundary_id=ids[1]))


@routes.delete("/streets", status_code=204, **ADMIN)
def delete_streets(ctx: Ctx, region: RegionId) -> None:
    """Past forecasts keep the streets that they were made with."""
    streets.delete_streets(ctx, region_id=region)


@routes.get("/streets/tiles/{z}/{x}/{y}", response_class=GeoJSONResponse, responses=_AS_GEOJSON, **READ)
def get_street_tile(
    request: Request, ctx: Ctx, region: RegionId, z: Annotated[int, Path(ge=0, le=20)], x: TileNumber, y: TileNumber
) -> Response:
    """The streets in one tile of a web map, for drawing. Below level 11 there are only main streets and motorways."""
    ids = streets.describe_streets(ctx, region_id=region).id, get_region(ctx, region_id=region).boundary_id
    content = partial(street_tile, streets_id=ids[0], boundary_id=ids[1], z=z, x=x, y=y)
    return respond(request, ctx, (*ids, z, x, y), content, large=lambda: z < _SMALL_TILES)
