"""The printed briefing."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse

from app.api.rendering import respond
from app.api.routes.hotspots import PENDING
from app.api.routes.jobs import accepted
from app.api.routing import READ, Ctx, RegionId, router
from app.forecasting.fitted import Layout
from app.services.briefing.document import (
    DEFAULT_PLACES,
    MOST_PLACES,
    briefing_horizon,
    briefing_selection,
    hotspot_document,
)
from app.services.forecasts.serving import current_forecast, with_exclusions
from app.services.forecasts.spec import ForecastSpec
from app.store.jobs import Job

routes = router("hotspots")


@routes.get("/briefing", response_class=HTMLResponse, responses=PENDING, **READ)
def get_briefing(
    request: Request,
    ctx: Ctx,
    region: RegionId,
    crime_type: Annotated[str, Query(examples=["burglary"])] = "all",
    shift: Annotated[str | None, Query(description="The default is the rota's coming shift.")] = None,
    district: Annotated[str | None, Query(description="Only this district's page.")] = None,
    per_district: Annotated[int, Query(ge=1, le=MOST_PLACES)] = DEFAULT_PLACES,
    layout: Layout = "grid",
    horizon: Annotated[str | None, Query(description="`shift`; or `1d` if events have no time of day.")] = None,
    model: Annotated[str | None, Query(description="The default is that of the schedule.")] = None,
) -> Response:
    """One HTML document that needs no network, with a printed page for each district."""
    cut = with_exclusions(ctx, region_id=region, cut=briefing_selection(layout, district, per_district))
    what = {"crime_type": crime_type, "shift": shift, "horizon": horizon or briefing_horizon(ctx, region, shift)}
    subject = ForecastSpec.model_validate(what | {"settings": {} if model is None else {"model": model}})
    forecast = current_forecast(ctx, region_id=region, subject=subject, layout=layout)
    if isinstance(forecast, Job):
        return accepted(forecast)
    key = "briefing", forecast.id, forecast.end <= ctx.now(), cut
    return respond(request, ctx, key, partial(hotspot_document, forecast=forecast, cut=cut), "text/html")
