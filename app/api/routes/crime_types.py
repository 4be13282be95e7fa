"""Crime types and groups of them."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.services.regions import crime_types, restrictions
from app.services.regions.crime_types import CrimeType
from app.services.regions.restrictions import Restriction

routes = router("crime types")


class GroupBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    types: list[Annotated[str, Field(max_length=200)]] = Field(
        min_length=1, max_length=1000, examples=[["robbery", "assault"]]
    )


@routes.get("/crime-types", response_model=Page[CrimeType], **READ)
def list_crime_types(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    """List `all`, every type that has events, and the groups. A `read` key does not get the restricted ones."""
    return paging.by_name(crime_types.list_crime_types(ctx, region_id=region))


@routes.put("/crime-types/{name}", **ADMIN)
def put_group(ctx: Ctx, region: RegionId, name: str, body: GroupBody) -> CrimeType:
    """Name a group of types, to be forecast as one."""
    return crime_types.put_group(ctx, region_id=region, name=name, types=body.types)


@routes.delete("/crime-types/{name}", status_code=204, **ADMIN)
def delete_group(ctx: Ctx, region: RegionId, name: str) -> None:
    crime_types.delete_group(ctx, region_id=region, name=name)


@routes.get("/restricted-types", response_model=Page[Restriction], **ADMIN)
def list_restrictions(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(restrictions.list_restrictions(ctx, region_id=region))


@routes.put("/restricted-types/{name}", **ADMIN)
def put_restriction(ctx: Ctx, region: RegionId, name: str) -> Restriction:
    """Hide a type, or every type of a group, from `read` keys. Its events still count in `all` and in mixed groups."""
    return restrictions.put_restriction(ctx, region_id=region, name=name)


@routes.delete("/restricted-types/{name}", status_code=204, **ADMIN)
def delete_restriction(ctx: Ctx, region: RegionId, name: str) -> None:
    restrictions.delete_restriction(ctx, region_id=region, name=name)
