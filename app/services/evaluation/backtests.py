"""Backtests, as a command and as a job."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from app.errors import InvalidInput
from app.forecasting import clock
from app.forecasting.evaluation.backtest import BASELINE, backtest, summarise
from app.forecasting.settings import check_model
from app.services.context import Context, Progress, no_progress
from app.services.evaluation.windows import EvaluationRequest, load_evaluation_data
from app.services.jobs.queue import Attempt, submit
from app.store.jobs import Job


class BacktestRequest(EvaluationRequest):
    models: list[Annotated[str, AfterValidator(check_model)]] = Field(
        default_factory=list,
        max_length=10,
        description="`count` is always added. `settings.parameters` are for `settings.model` alone.",
        examples=[["kde-rff", "kde"]],
    )
    periods: int = Field(default=12, ge=1, le=1000)


def request_backtest(ctx: Context, *, region_id: str, request: BacktestRequest) -> Job:
    request.check(ctx, region_id)
    return submit(ctx, region_id=region_id, kind="backtest", parameters=request.model_dump(mode="json"))


def run_backtest_job(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    request = BacktestRequest.model_validate(attempt.job.parameters)
    return run_backtest(ctx, region_id=attempt.job.region_id, request=request, progress=attempt.progress)


def run_backtest(
    ctx: Context, *, region_id: str, request: BacktestRequest, progress: Progress = no_progress
) -> dict[str, Any]:
    """Runs a backtest with the given settings, never a schedule's: those may have been tuned on these periods."""
    progress(0, "Reading events")
    past, settings = load_evaluation_data(ctx, region_id, request), request.settings
    starts = past.evidence.starts(past.end, request.periods)
    if not starts:
        raise InvalidInput("None of those periods holds any of the shift. Use more periods.", field="periods")
    names = dict.fromkeys([*(request.models or [settings.model]), BASELINE])
    models = {name: settings.for_model(name) for name in names}
    scores = backtest(
        past.evidence, models, starts, past.coverage, request.layout, lambda share: progress(share, "Backtesting")
    )

    def local(seconds: float) -> str:
        return clock.to_instant(seconds, past.zone).astimezone(past.zone).isoformat()

    events = [period.tally.events for period in scores[BASELINE]]
    result: dict[str, Any] = {
        "region": region_id,
        **request.model_dump(include={"crime_type", "horizon", "shift", "coverage", "layout"}),
        "cell": settings.cell,
        "start": local(starts[0]),
        "end": local(past.end),
        "events": sum(events),
        "periods": [
            {"start": local(start), "end": local(past.evidence.end_of(start)), "events": count}
            for start, count in zip(starts, events, strict=True)
        ],
        "models": [
            {
                "model": name,
                **summarise(periods, scores[BASELINE], settings.seed),
                "settings": models[name].spelled_out().model_dump(mode="json"),
            }
            for name, periods in scores.items()
        ],
    }
    return {"verdict": verdict(result["models"][0], len(starts), result["events"]), **result}


def verdict(model: dict[str, Any], periods: int, events: float) -> str:
    """One sentence on whether the model did better than counting."""
    caught = f"caught {model['hits']:,.0f} of {events:,.0f} events"
    opening = f"Over {periods} period{'s' * (periods != 1)}, {model['model']} {caught}"
    if model["model"] == BASELINE:
        return f"{opening}; it is the baseline that other models must beat."
    if model["ratio"] is None:
        return f"{opening} and counting past events caught none, which is too little to judge by."
    change = round(100 * (model["ratio"] - 1))
    beside = f"{abs(change)}% {'more' if change > 0 else 'fewer'} than" if change else "about as many as"
    if model["interval"] is None:
        judgement = "but that is too little evidence to judge by"
    elif model["interval"][0] <= 1 <= model["interval"][1]:
        judgement = "and the difference may be chance"
    else:
        judgement = f"so it is {'better' if model['ratio'] > 1 else 'worse'} than counting here"
    return f"{opening}, {beside} counting past events, {judgement}."
