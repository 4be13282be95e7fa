"""Regions."""

import base64
import json
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, ANY_KEY, Caller, Ctx, RegionId, router
from app.errors import InvalidInput
from app.services.regions import regions
from app.services.regions.regions import RegionSummary

routes = router("regions", prefix="/v1/regions")
_SQUARE = {
    "type": "Polygon",
    "coordinates": [[[-90.3, 38.6], [-90.2, 38.6], [-90.2, 38.7], [-90.3, 38.7], [-90.3, 38.6]]],
}


class RegionBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    timezone: str = Field(max_length=100, examples=["America/Chicago"])
    boundary: dict[str, Any] | str = Field(
        description="GeoJSON or TopoJSON, or a boundary file of any format in base64.", examples=[_SQUARE]
    )
    name: str | None = Field(default=None, examples=["St. Louis"])
    district_field: str | None = Field(default=None, examples=[None])
    crs: str | None = Field(default=None, description="The coordinate system, if the file has none.", examples=[None])
    layer: str | None = Field(default=None, description="The layer to read, if the file has several.", examples=[None])

    def boundary_file(self) -> bytes:
        if isinstance(self.boundary, dict):
            return json.dumps(self.boundary).encode()
        try:
            return base64.b64decode(self.boundary)
        except ValueError:
            raise InvalidInput("The boundary must be a GeoJSON object or a file in base64.", field="boundary") from None


class RegionItem(BaseModel):
    id: str
    name: str
    timezone: str


@routes.get("", response_model=Page[RegionItem], **ANY_KEY)
def list_regions(ctx: Ctx, key: Caller, paging: Paging) -> Any:
    """List the regions that the key has access to."""
    return paging.by_name([region for region in regions.list_regions(ctx) if key.region_id in (None, region.id)], "id")


@routes.get("/{region}", **ANY_KEY)
def get_region(ctx: Ctx, region: RegionId) -> RegionSummary:
    """Describe the region, including the time of its newest event and whether its feed has stopped."""
    return regions.describe_region(ctx, region_id=region)


@routes.put("/{region}", **ADMIN)
def put_region(ctx: Ctx, region: RegionId, body: RegionBody) -> RegionSummary:
    """Add a region or replace its boundary. Its events and past forecasts stay."""
    options = body.model_dump(exclude={"boundary"})
    return regions.put_region(ctx, region_id=region, boundary=body.boundary_file(), **options)
