"""Exclusion zones."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.services.regions import exclusions
from app.services.regions.exclusions import Exclusion

routes = router("exclusions")


class ExclusionBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    geometry: dict[str, Any] = Field(
        description="A GeoJSON point or polygon.", examples=[{"type": "Point", "coordinates": [-87.0, 43.2]}]
    )
    radius: str = Field(default="50m", description="Around a point.", examples=["50m"])


@routes.get("/exclusions", response_model=Page[Exclusion], **READ)
def list_exclusions(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(exclusions.list_exclusions(ctx, region_id=region))


@routes.put("/exclusions/{name}", **ADMIN)
def put_exclusion(ctx: Ctx, region: RegionId, name: str, body: ExclusionBody) -> Exclusion:
    """No box that overlaps the zone is ranked, and events in it are not counted."""
    return exclusions.put_exclusion(ctx, region_id=region, name=name, geometry=body.geometry, radius=body.radius)


@routes.delete("/exclusions/{name}", status_code=204, **ADMIN)
def delete_exclusion(ctx: Ctx, region: RegionId, name: str) -> None:
    exclusions.delete_exclusion(ctx, region_id=region, name=name)
