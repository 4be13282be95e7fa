"""Schedules."""

from typing import Any

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.services.forecasts import schedules
from app.services.forecasts.schedules import ScheduleRequest
from app.store.schedules import Schedule

routes = router("schedules")


@routes.get("/schedules", response_model=Page[Schedule], **READ)
def list_schedules(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(schedules.list_schedules(ctx, region_id=region))


@routes.get("/schedules/{name}", **READ)
def get_schedule(ctx: Ctx, region: RegionId, name: str) -> Schedule:
    """`forecast_id` is what it serves, and `job_id` is its latest refit."""
    return schedules.get_schedule(ctx, region_id=region, name=name)


@routes.put("/schedules/{name}", **ADMIN)
def put_schedule(ctx: Ctx, region: RegionId, name: str, body: ScheduleRequest) -> Schedule:
    """Add or change a schedule, and queue its refit."""
    return schedules.put_schedule(ctx, region_id=region, name=name, request=body)


@routes.delete("/schedules/{name}", status_code=204, **ADMIN)
def delete_schedule(ctx: Ctx, region: RegionId, name: str) -> None:
    schedules.delete_schedule(ctx, region_id=region, name=name)
