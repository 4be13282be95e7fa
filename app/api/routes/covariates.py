"""Raster covariates."""

from typing import Annotated, Any

from fastapi import Query

from app.api.file_body import FILE_BODY, UploadedFile
from app.api.paging import Page, Paging
from app.api.routing import ADMIN, READ, Ctx, RegionId, needs, router
from app.services.regions import covariates
from app.services.regions.covariates import Covariate, Transform

routes = router("covariates")


@routes.get("/covariates", response_model=Page[Covariate], **READ)
def list_covariates(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(covariates.list_covariates(ctx, region_id=region))


@routes.put("/covariates/{name}", **needs("admin", requestBody=FILE_BODY))
def put_covariate(
    ctx: Ctx,
    region: RegionId,
    name: str,
    source: UploadedFile,
    transform: Transform = "none",
    band: Annotated[int, Query(ge=1)] = 1,
) -> Covariate:
    """Add or replace a covariate, from a GeoTIFF in any CRS. Schedules that use it are refitted."""
    return covariates.put_covariate(ctx, region_id=region, name=name, source=source, transform=transform, band=band)


@routes.delete("/covariates/{name}", status_code=204, **ADMIN)
def delete_covariate(ctx: Ctx, region: RegionId, name: str) -> None:
    covariates.delete_covariate(ctx, region_id=region, name=name)
