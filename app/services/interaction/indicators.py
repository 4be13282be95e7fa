"""The screen that tests every crime type as a leading indicator of a target.

Read keys may fetch its result, so the result holds only totals for the whole region.
"""

from dataclasses import asdict
from typing import Any

from pydantic import Field, field_validator

from app.errors import NotEnoughData, NotFound, quoted
from app.event import slug
from app.forecasting.clock import DAY
from app.interaction.lasso import FALSE_POSITIVE_RATES, Validation, validate
from app.interaction.patterns import Pattern
from app.interaction.screen import FALSE_DISCOVERY_RATE, Indicator, permutations_for, screen
from app.services.context import Context
from app.services.interaction.inputs import (
    InteractionInputs,
    ResolvedInputs,
    day_of,
    excess_risk_surface,
    members_of,
    require_enough_events,
)
from app.services.jobs.queue import Attempt, submit
from app.services.regions.regions import get_territory, require_region
from app.services.regions.restrictions import hidden_types
from app.store import jobs
from app.store.jobs import Job

KIND = "leading-indicators"
CAUTION = (
    "This is association, not cause. A trend that two types share in the same places, "
    "or one incident logged twice, can produce it."
)


class ScreenRequest(InteractionInputs):
    target: str = Field(max_length=200, examples=["burglary"])

    @field_validator("target")
    @classmethod
    def _as_slug(cls, target: str) -> str:
        return slug(target)

    def check(self, ctx: Context, region_id: str) -> ResolvedInputs:
        """Validates the request against the region, without reading events."""
        return self.scope(ctx, region_id, target=self.target)


def screen_parameters(ctx: Context, *, region_id: str, request: ScreenRequest) -> dict[str, Any]:
    """Validates the request, and returns it as a job's parameters."""
    request.check(ctx, region_id)
    return request.stored()


def request_screen(ctx: Context, *, region_id: str, request: ScreenRequest) -> Job:
    parameters = screen_parameters(ctx, region_id=region_id, request=request)
    return submit(ctx, region_id=region_id, kind=KIND, parameters=parameters)


def latest_screen(ctx: Context, *, region_id: str, target: str | None = None) -> dict[str, Any]:
    """Returns the latest screen of `target`, or of any target, and lists the targets that have been screened."""
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        hidden = hidden_types(ctx, connection, region_id)
        newest = hidden.redact(jobs.latest_succeeded_by(connection, region_id, KIND, "target"))
        job_id = newest.get(slug(target)) if target else max(newest.values(), default=None)
        job = jobs.get(connection, job_id) if job_id else None
    if job is None:
        raise NotFound(
            f"There is no screen{f' of {quoted(target)}' if target else ''} yet. "
            "Run `beatcast indicators`, or POST to this route with an admin key."
        )
    return {"job_id": job.id, "finished_at": job.finished_at, "targets": sorted(newest), **hidden.redact(job.result)}


def run_screen(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    """Runs a screen job: ranks the types, then validates the selection on held-out periods."""
    request, progress = ScreenRequest.model_validate(attempt.job.parameters), attempt.progress
    progress(0, "Reading events")
    scope, bandwidths = request.check(ctx, attempt.job.region_id), request.bandwidths
    events, warnings = scope.load(ctx, None)
    is_target = members_of(events, scope.crime_types["target"])
    targets = require_enough_events(events[is_target], request.target)
    candidates = {**Pattern.by_type(events[~is_target]), request.target: None}  # None is the target's own past
    testing = bandwidths, request.permutations, request.seed

    ranked = screen(targets, candidates, *testing, lambda share: progress(0.5 * share, "Testing each type"))
    rows = []
    for rank, indicator in enumerate(ranked, 1):
        progress(0.5, "Counting close pairs")
        rows.append({"rank": rank, **_row(indicator), "surface": excess_risk_surface(indicator.pairing, bandwidths)})
    boundary, validation = get_territory(ctx, scope.region.boundary_id).shape, None
    try:
        validation = validate(
            targets, candidates, boundary, *testing, lambda share: progress(0.5 + 0.5 * share, "Scoring later periods")
        )
    except NotEnoughData as error:
        warnings.append(f"The types were not scored on later periods: {error.message}.")
    return {
        "region": scope.region.id,
        **request.model_dump(include={"target", "distance", "time", "permutations", "seed"}),
        "first_day": day_of(targets.t[0]),
        "last_day": day_of(targets.t[-1]),
        "events": len(targets),
        "false_discovery_rate": FALSE_DISCOVERY_RATE,
        "indicators": rows,
        "untested": sorted(candidates.keys() - {indicator.name for indicator in ranked}),
        "validation": validation and _validation(validation),
        "caution": CAUTION,
        "warnings": warnings + _warnings(ranked, len(targets), request.permutations),
    }


def _row(indicator: Indicator) -> dict[str, Any]:
    numbers = ("excess_risk", "margin", "statistic", "p_value", "q_value", "selected")
    return {
        "crime_type": indicator.name,
        "own_past": indicator.pairing.one_type,
        "events": len(indicator.pairing.partners),
        **{name: getattr(indicator, name) for name in numbers},
    }


def _validation(validation: Validation) -> dict[str, Any]:
    return {
        "held_out_from": day_of(validation.held_out_from),
        "side_m": round(validation.side, 1),
        "period_days": validation.period / DAY,
        "positives": validation.positives,
        "false_positive_rates": list(FALSE_POSITIVE_RATES),
        "models": [{"model": name, **asdict(scored)} for name, scored in validation.models.items()],
    }


def _warnings(ranked: list[Indicator], targets: int, permutations: int) -> list[str]:
    warnings = []
    if len(ranked) == 1:
        warnings.append("No type outside the target has enough events, so only its own past was tested.")
    if permutations + 1 < (needed := permutations_for(len(ranked))):
        warnings.append(f"With {len(ranked)} types, selecting a single leader needs at least {needed} permutations.")
    if cut := [indicator.name for indicator in ranked if len(indicator.pairing.targets) < targets]:
        warnings.append(f"There are too many pairs, so only the latest events were used for: {', '.join(cut)}.")
    return warnings
