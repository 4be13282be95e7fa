"""Routes for operators: health probes, metrics and the audit log."""

from typing import Annotated, Any

from fastapi import Query, Response
from fastapi.responses import PlainTextResponse

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, PUBLIC, READ, Caller, Ctx, router
from app.services.operations.audit import list_audit
from app.services.operations.health import check_ready
from app.services.operations.keys import authorize
from app.services.operations.metrics import metrics_text
from app.store.audit import AuditEntry

routes = router("operations", prefix="")


@routes.head("/healthz", include_in_schema=False, **PUBLIC)
@routes.get("/healthz", **PUBLIC)
async def alive() -> dict[str, str]:
    """Check that the API process is running."""
    return {"status": "ok"}


@routes.head("/readyz", include_in_schema=False, **PUBLIC)
@routes.get("/readyz", **PUBLIC)
def ready(ctx: Ctx) -> dict[str, str]:
    """Check that the database answers and accepts writes.

    The broker is not checked: pushes and reads work without it.
    """
    return {"status": "ok", "schema": check_ready(ctx)}


_EXAMPLE = {"content": {"text/plain": {"example": 'beatcast_feed_lag_seconds{region="demo"} 42.0\n'}}}


@routes.get("/metrics", response_class=PlainTextResponse, responses={200: _EXAMPLE}, **READ)
def get_metrics(ctx: Ctx, key: Caller) -> Response:
    """Get Prometheus metrics for the whole service. A key for one region gets only that region's series."""
    return Response(metrics_text(ctx, region_id=key.region_id), media_type="text/plain; version=0.0.4; charset=utf-8")


@routes.get("/v1/audit", response_model=Page[AuditEntry], **ADMIN)
def get_audit(
    ctx: Ctx, key: Caller, paging: Paging, region: Annotated[str | None, Query(examples=["demo"])] = None
) -> Any:
    """List administrative changes, newest first. A key for one region gets only that region's."""
    authorize(key, scope="admin", region_id=region)
    found = list_audit(ctx, region_id=key.region_id or region, limit=paging.limit + 1, after=paging.after())
    return paging.page(found, lambda entry: entry.id)
