"""Backtests, tunings and the scorecard."""

from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import AwareDatetime, BaseModel, Field

from app.api.routes.hotspots import SubjectQuery
from app.api.routes.jobs import AS_JOB, accepted
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.forecasting.fitted import Layout
from app.services.evaluation import backtests, tunings
from app.services.evaluation.backtests import BacktestRequest
from app.services.evaluation.scorecard import scorecard
from app.services.evaluation.tunings import TuningRequest
from app.spatial.units import DEFAULT_COVERAGE

routes = router("accuracy")


class Scores(BaseModel):
    hits: float = Field(description="Events inside the hotspots.")
    hit_rate: float | None
    pai: float | None
    pei: float | None
    precision: float | None = Field(description="The share of boxes that saw an event.")
    boxes: float


class Compared(BaseModel):
    events: float
    model: Scores
    count: Scores


class ScoredPeriod(Compared):
    forecast_id: str
    start: AwareDatetime
    end: AwareDatetime
    scored_at: AwareDatetime
    count_layout: Layout = Field(
        default="grid",
        description="The baseline's layout. If it is not the requested one, the totals omit this period.",
    )
    replayed: bool = Field(default=False, description="Forecast afterwards, from only the events before it.")


class Totals(Compared):
    periods: int
    replayed: int = Field(default=0, description="How many of the periods were replayed.")
    ratio: float | None = Field(description="The model's hits over those of `count`.")
    interval: tuple[float, float] | None = Field(description="The ratio's 95% interval, by a paired bootstrap.")


class FlaggedCell(BaseModel):
    cell_id: str
    lon: float
    lat: float
    share: float = Field(description="The share of periods in which the cell was flagged.")


class FlaggedDistrict(BaseModel):
    district: str
    flagged_area_m2: float = Field(description="The mean over the periods.")
    flagged_length_m: float | None = Field(default=None, description="In place of the area, for streets.")
    share_of_flagged: float
    share_of_district: float | None


class Scorecard(BaseModel):
    crime_type: str
    horizon: str
    shift: str | None
    model: str
    coverage: str
    layout: Layout
    periods: list[ScoredPeriod]
    totals: Totals | None
    cells: list[FlaggedCell]
    districts: list[FlaggedDistrict]
    warnings: list[str] = []


@routes.get("/scorecard", response_model=Scorecard, **READ)
def get_scorecard(
    ctx: Ctx,
    region: RegionId,
    subject: SubjectQuery,
    coverage: Annotated[str, Query(examples=["0.01"])] = DEFAULT_COVERAGE,
    layout: Layout = "grid",
    limit: Annotated[int, Query(ge=1, le=1000, description="How many of the latest windows to score.")] = 90,
) -> Any:
    """Compare the served forecasts with the `count` baseline, and report how often each place was flagged."""
    return scorecard(ctx, region_id=region, subject=subject, coverage=coverage, layout=layout, limit=limit)


@routes.post("/backtests", **AS_JOB, **ADMIN)
def request_backtest(ctx: Ctx, region: RegionId, body: BacktestRequest) -> Response:
    """Forecast past periods with several models, using only the events before each period, and score them."""
    return accepted(backtests.request_backtest(ctx, region_id=region, request=body))


@routes.post("/tunings", **AS_JOB, **ADMIN)
def request_tuning(ctx: Ctx, region: RegionId, body: TuningRequest) -> Response:
    """Search for better model settings. The trials are shared among the workers."""
    return accepted(tunings.request_tuning(ctx, region_id=region, request=body))
