"""What maps are drawn on: the region's boundary, and the tiles if any are set."""

from functools import partial

from fastapi import Request, Response
from pydantic import BaseModel, Field

from app.api.caching import GeoJSONResponse
from app.api.rendering import respond
from app.api.routing import READ, Ctx, RegionId, router
from app.api.schemas import Boundary
from app.services.maps.basemap import boundary_collection
from app.services.regions.regions import get_region

routes = router("maps", prefix="/v1")


class Tiles(BaseModel):
    url: str | None = Field(examples=["https://tiles.example.org/{z}/{x}/{y}.png"])
    attribution: str = Field(examples=["City GIS"])


@routes.get("/regions/{region}/boundary", response_class=GeoJSONResponse, response_model=Boundary, **READ)
def get_boundary(request: Request, ctx: Ctx, region: RegionId) -> Response:
    """The outline, and then each district."""
    boundary_id = get_region(ctx, region_id=region).boundary_id
    return respond(request, ctx, ("boundary", boundary_id), partial(boundary_collection, boundary_id=boundary_id))


@routes.get("/tiles", **READ)
async def get_tiles(ctx: Ctx) -> Tiles:
    """The dashboard's base map. It takes a key because a tile URL often holds a token."""
    return Tiles(url=ctx.settings.tile_url, attribution=ctx.settings.tile_attribution)
