"""Shifts, and the rota."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.services.regions import shifts
from app.services.regions.shifts import RotaDefinition, ShiftDefinition

routes = router("shifts")


class ShiftBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    spans: list[str] = Field(min_length=1, max_length=50, examples=[["fri-sat 22:00-03:00"]])


class RotaBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    shifts: list[str] = Field(min_length=1, max_length=20, examples=[["day", "evening", "night"]])


@routes.get("/shifts", response_model=Page[ShiftDefinition], **READ)
def list_shifts(ctx: Ctx, region: RegionId, paging: Paging) -> Any:
    return paging.by_name(shifts.list_shifts(ctx, region_id=region))


@routes.put("/shifts/{name}", **ADMIN)
def put_shift(ctx: Ctx, region: RegionId, name: str, body: ShiftBody) -> ShiftDefinition:
    """Name weekly spans of local time. A built-in shift can be given the department's own hours."""
    return shifts.put_shift(ctx, region_id=region, name=name, spans=body.spans)


@routes.delete("/shifts/{name}", status_code=204, **ADMIN)
def delete_shift(ctx: Ctx, region: RegionId, name: str) -> None:
    shifts.delete_shift(ctx, region_id=region, name=name)


@routes.get("/rota", **READ)
def get_rota(ctx: Ctx, region: RegionId) -> RotaDefinition:
    """The shifts that `horizon=shift` follows when no shift is named."""
    return shifts.get_rota(ctx, region_id=region)


@routes.put("/rota", **ADMIN)
def put_rota(ctx: Ctx, region: RegionId, body: RotaBody) -> RotaDefinition:
    return shifts.put_rota(ctx, region_id=region, shifts=body.shifts)


@routes.delete("/rota", status_code=204, **ADMIN)
def delete_rota(ctx: Ctx, region: RegionId) -> None:
    """Go back to day, evening and night."""
    shifts.delete_rota(ctx, region_id=region)
