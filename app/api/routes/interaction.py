"""Space-time interaction tests and leading indicators."""

from datetime import date
from typing import Annotated, Any, Literal

from fastapi import Query, Response
from pydantic import AwareDatetime, BaseModel, Field

from app.api.routes.jobs import AS_JOB, accepted
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.services.interaction import indicators, significance
from app.services.interaction.indicators import ScreenRequest
from app.services.interaction.significance import InteractionRequest

routes = router("leading indicators")


class ExcessRiskSurface(BaseModel):
    distances_m: list[float]
    days: list[float]
    excess_risk: list[list[float | None]] = Field(
        description="D(s, t) within each distance (rows) and lag (columns); null where under 5 pairs are expected."
    )


class Indicator(BaseModel):
    rank: int
    crime_type: str
    own_past: bool
    events: int
    excess_risk: float = Field(description="0.1 is 10% more close pairs than chance gives.")
    margin: float = Field(description="With no interaction, the excess risk is within this 95% of the time.")
    statistic: float
    p_value: float
    q_value: float
    selected: bool
    surface: ExcessRiskSurface


class ScoredModel(BaseModel):
    model: Literal["kst_lasso", "lasso", "count"]
    offered: list[str]
    coefficients: dict[str, float]
    true_positive_rates: list[float]
    auc: float


class HeldOutScores(BaseModel):
    held_out_from: date
    side_m: float
    period_days: float
    positives: int
    false_positive_rates: list[float]
    models: list[ScoredModel]


class Screen(BaseModel):
    job_id: str
    finished_at: AwareDatetime
    targets: list[str] = Field(description="Every target that has been screened.")
    region: str
    target: str
    distance: str
    time: str
    permutations: int
    seed: int
    first_day: date
    last_day: date
    events: int
    false_discovery_rate: float
    indicators: list[Indicator]
    untested: list[str] = Field(description="Types with too few events.")
    validation: HeldOutScores | None
    caution: str
    warnings: list[str]


@routes.post("/interaction-tests", **AS_JOB, **ADMIN)
def request_interaction_test(ctx: Ctx, region: RegionId, body: InteractionRequest) -> Response:
    """Test whether events that are close in space are also close in time. Only an `admin` key sees the job."""
    return accepted(significance.request_interaction_test(ctx, region_id=region, request=body))


@routes.post("/leading-indicators", **AS_JOB, **ADMIN)
def request_screen(ctx: Ctx, region: RegionId, body: ScreenRequest) -> Response:
    """Screen every crime type, including the target itself, for whether it precedes the target nearby."""
    return accepted(indicators.request_screen(ctx, region_id=region, request=body))


@routes.get("/leading-indicators", response_model=Screen, **READ)
def get_latest_screen(ctx: Ctx, region: RegionId, target: Annotated[str | None, Query(max_length=200)] = None) -> Any:
    """Get the latest leading-indicator screen of the target, or of any target if none is given."""
    return indicators.latest_screen(ctx, region_id=region, target=target)
