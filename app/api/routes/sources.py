"""Saving, listing and deleting the mappings of sources."""

from typing import Any

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, INGEST, Ctx, RegionId, router
from app.ingest.mapping import Mapping
from app.services.events import sources
from app.services.events.sources import Source

routes = router("sources")


@routes.get("/sources", response_model=Page[Source], **INGEST)
def list_sources(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(sources.list_sources(ctx, region_id=region))


@routes.put("/sources/{name}", **ADMIN)
def put_source(ctx: Ctx, region: RegionId, name: str, body: Mapping) -> Source:
    """Save a system's field names, zone and CRS. Pushes and imports with `?source=` are then read by them."""
    return sources.put_source(ctx, region_id=region, name=name, mapping=body)


@routes.delete("/sources/{name}", status_code=204, **ADMIN)
def delete_source(ctx: Ctx, region: RegionId, name: str) -> None:
    """Delete the saved mapping. The source's events are kept."""
    sources.delete_source(ctx, region_id=region, name=name)
