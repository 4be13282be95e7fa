"""Raster covariates."""

from typing import Annotated, Any

from fastapi import Depends, Query, Request
from starlette.datastructures import UploadFile

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, READ, Ctx, RegionId, needs, router
from app.errors import InvalidInput
from app.services.regions import covariates
from app.services.regions.covariates import Covariate, Transform

routes = router("covariates")

_BINARY = {"type": "string", "format": "binary"}
_GEOTIFF = {
    "required": True,
    "content": {
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}},
    },
}


async def _geotiff(request: Request) -> bytes:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await request.body()
    async with request.form() as form:
        if list(form) != ["file"] or not isinstance(file := form["file"], UploadFile):
            raise InvalidInput("Send the GeoTIFF as the form's only part, `file`. Options go in the URL.", field="file")
        return await file.read()


@routes.get("/covariates", response_model=Page[Covariate], **READ)
def list_covariates(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(covariates.list_covariates(ctx, region_id=region))


@routes.put("/covariates/{name}", **needs("admin", requestBody=_GEOTIFF))
def put_covariate(
    ctx: Ctx,
    region: RegionId,
    name: str,
    source: Annotated[bytes, Depends(_geotiff)],
    transform: Transform = "none",
    band: Annotated[int, Query(ge=1)] = 1,
) -> Covariate:
    """Add or replace a covariate, from a GeoTIFF in any CRS. Schedules that use it are refitted."""
    return covariates.put_covariate(ctx, region_id=region, name=name, source=source, transform=transform, band=band)


@routes.delete("/covariates/{name}", status_code=204, **ADMIN)
def delete_covariate(ctx: Ctx, region: RegionId, name: str) -> None:
    covariates.delete_covariate(ctx, region_id=region, name=name)
