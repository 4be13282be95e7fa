"""Runs hyperparameter searches as jobs.

One leader job owns a search. It queues helper jobs, through which other workers claim trials from the same table.
"""

from dataclasses import asdict, replace
from datetime import datetime, timedelta
from typing import Any

from pydantic import Field

from app.errors import InvalidInput, NotEnoughData
from app.forecasting import clock
from app.forecasting.evaluation.tuning import (
    Metric,
    Search,
    SearchSpace,
    TrialResult,
    ValidationScheme,
    evaluate,
    split_periods,
)
from app.forecasting.settings import ForecastSettings
from app.services.context import Context
from app.services.evaluation.windows import EvaluationRequest, load_evaluation_data
from app.services.forecasts.schedules import apply_settings, served_settings
from app.services.jobs.queue import Attempt, cancel_job, enqueue, get_job, submit, wake_for
from app.spatial.units import Cell
from app.store import trials
from app.store.jobs import Job
from app.store.trials import Trial

_HELPERS = 7


class TuningRequest(EvaluationRequest):
    """A search for better settings. It starts from the schedule's settings, with any given `settings` on top."""

    trials: int = Field(default=30, ge=1, le=500)
    minutes: float = Field(default=60, gt=0, le=7 * 24 * 60, description="No trial starts after this long.")
    search: Search = "bayesian"
    metric: Metric = "pei"
    validation: ValidationScheme = "recent"
    periods: int = Field(default=8, ge=1, le=200, description="How many periods each trial is scored on.")
    holdout: int = Field(default=8, ge=1, le=200, description="How many of the latest periods the search never sees.")
    keep_grid: bool = Field(default=False, description="Leave the cell and the rotation as they are.")
    apply: bool = Field(default=False, description="Apply the best settings if they also win the holdout.")


def tuning_parameters(ctx: Context, *, region_id: str, request: TuningRequest) -> dict[str, Any]:
    """Returns the job's parameters, with the settings and end filled in so that every worker runs the same search."""
    served, given = served_settings(ctx, region_id, request), request.settings.model_dump(exclude_unset=True)
    parameters = served.parameters | request.settings.parameters
    settings = ForecastSettings.model_validate(served.model_dump() | given | {"parameters": parameters})
    request = request.model_copy(update={"settings": settings})
    _, end = request.check(ctx, region_id)
    if not SearchSpace(settings, not request.keep_grid).axes:
        raise InvalidInput(f"{settings.model} has nothing to tune but its grid.", field="keep_grid")
    return request.model_dump(mode="json") | {"end": clock.to_naive(end).isoformat()}


def request_tuning(ctx: Context, *, region_id: str, request: TuningRequest) -> Job:
    parameters = tuning_parameters(ctx, region_id=region_id, request=request)
    return submit(ctx, region_id=region_id, kind="tuning", parameters=parameters)


def run_tuning(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    """Runs the leader job: searches, then compares the best trial with the served settings on held-out periods."""
    job = attempt.job
    tuning = _Tuning(ctx, attempt, job)
    request = tuning.request
    # The winner must beat the settings that it would replace, even if the search started from others.
    current = served_settings(ctx, job.region_id, request)
    attempt.progress(0, "Scoring the current settings")
    before = tuning.evaluate(current, tuning.searched)

    with attempt.holding() as connection:
        helpers = [
            enqueue(ctx, connection, job.region_id, "tuning-helper", {"tuning": job.id}, f"tuning/{job.id}/{i}")
            for i in range(min(_HELPERS, request.trials - 1))
        ]
    for helper in helpers:
        wake_for(ctx, helper)
    tuning.take_trials()
    # A helper may have died, so the leader runs any unfinished trials itself instead of waiting.
    while unfinished := [trial for trial in tuning.trials() if trial.run_by is None]:
        tuning.run(unfinished[0])
    for helper in helpers:
        cancel_job(ctx, job_id=helper.id)

    attempt.progress(0.9, "Testing the winner on the held-out periods")
    tried = tuning.trials()
    best = max((trial for trial in tried if trial.score is not None), key=lambda t: t.score or 0, default=None)
    if best is None:
        raise NotEnoughData(f"No trial could be scored. {tried[0].error}")
    winner = tuning.space.settings(best.choices)
    holdout = [tuning.evaluate(settings, tuning.held_out) for settings in (current, winner)]
    better = (best.score or 0) > before.score and holdout[1].beats(holdout[0])
    applied_to = apply_settings(ctx, job.region_id, request, winner).name if better and request.apply else None
    return {
        "metric": request.metric,
        "current": {"settings": current.model_dump(), "search": before.score, "holdout": asdict(holdout[0])},
        "winner": {"settings": winner.model_dump(), "search": best.score, "holdout": asdict(holdout[1])},
        "better": better,
        "applied_to": applied_to,
        "searched": [clock.to_naive(start).isoformat() for start in tuning.searched],
        "held_out": [clock.to_naive(start).isoformat() for start in tuning.held_out],
        "trials": [{name: value for name, value in asdict(t).items() if name != "job_id"} for t in tried],
    }


def run_tuning_helper(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    """Runs trials for a leader job, if that is still running."""
    leader = get_job(ctx, job_id=attempt.job.parameters["tuning"])
    return {"trials": _Tuning(ctx, attempt, leader).take_trials() if leader.status == "running" else 0}


class _Tuning:
    """One worker's state for a search: the event history, the search space and the periods."""

    def __init__(self, ctx: Context, attempt: Attempt, leader: Job) -> None:
        self.ctx, self.attempt, self.leader = ctx, attempt, leader
        self.request = request = TuningRequest.model_validate(leader.parameters)
        self.space = SearchSpace(request.settings, not request.keep_grid)
        past = load_evaluation_data(ctx, leader.region_id, request)
        self.evidence = past.evidence
        # Fix the coverage as an area. A count of cells would let larger cells flag more of the region.
        whole, cell = past.evidence.territory.shape.area, Cell.parse(request.settings.cell)
        if streets := past.evidence.streets(request.settings):  # a count is then of segments of the mean length
            whole, cell = streets.length, Cell(streets.length / streets.inside.sum(), 1)
        self.area = past.coverage.area(whole, cell)
        self.searched, self.held_out = split_periods(
            past.evidence, past.end, request.validation, request.periods, request.holdout
        )
        self.deadline: datetime = (leader.started_at or ctx.now()) + timedelta(minutes=request.minutes)

    def trials(self) -> list[Trial]:
        with self.ctx.db.read() as connection:
            return trials.of_job(connection, self.leader.id)

    def evaluate(self, settings: ForecastSettings, starts: list[float]) -> TrialResult:
        metric, layout = self.request.metric, self.request.layout
        return evaluate(self.evidence, settings, starts, self.area, metric, layout, self.attempt.still_working)

    def take_trials(self) -> int:
        """Claims and runs trials until the budget is spent or the leader stops. Returns how many it ran."""
        ran = 0
        while len(earlier := self.trials()) < self.request.trials and (not earlier or self.ctx.now() < self.deadline):
            self.attempt.progress(0.9 * len(earlier) / self.request.trials, "Trying settings")
            choices = self.space.propose(self.request.search, [(trial.choices, trial.score) for trial in earlier])
            if choices is None or get_job(self.ctx, job_id=self.leader.id).status != "running":
                break
            trial = Trial(self.leader.id, len(earlier), choices)
            with self.ctx.db.write() as connection:
                taken = trials.take(connection, trial)
            if taken:
                self.run(trial)
                ran += 1
        return ran

    def run(self, trial: Trial) -> None:
        """Scores a trial, and stores its score or its error."""
        try:
            trial = replace(trial, score=self.evaluate(self.space.settings(trial.choices), self.searched).score)
        except (NotEnoughData, InvalidInput) as error:  # such as more lags than there is history
            trial = replace(trial, error=error.message)
        with self.ctx.db.write() as connection:
            trials.finish(connection, replace(trial, run_by=self.attempt.job.id))
