"""Schedules: what is refitted when, and which forecast each one serves."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field

from app.errors import Conflict, InvalidInput, NotFound, TooMany, quoted
from app.forecasting.models import DEFAULT_MODEL
from app.forecasting.rota import SHIFT, is_under_a_day
from app.forecasting.settings import ForecastSettings
from app.request_context import ORIGIN
from app.services.context import Context
from app.services.forecasts.automatic import in_demand, note_request
from app.services.forecasts.changes import LONGEST_WAIT, QUIET
from app.services.forecasts.fitting import UnsavedForecast, fit_forecast
from app.services.forecasts.spec import ForecastSpec, resolve_spec
from app.services.jobs.queue import Attempt, enqueue, wake_for
from app.services.operations import audit
from app.services.parsing import check_name
from app.services.regions.regions import require_region
from app.services.regions.restrictions import hidden_types
from app.services.regions.shifts import load_rota
from app.store import jobs, schedules
from app.store.database import Connection
from app.store.forecasts import Forecast
from app.store.jobs import Job
from app.store.schedules import Schedule

DAILY, HOURLY = "10 0 * * *", "0 * * * *"
MAX_WAITING_VIEWS = 200  # of one key; beyond that its oldest are dropped until it asks for them again


class ScheduleRequest(ForecastSpec):
    cron: str | None = Field(
        default=None,
        max_length=200,
        description="In local time. The default is daily, or hourly for horizons under a day. "
        "With `horizon=shift` there is also a refit at each changeover.",
        examples=[DAILY],
    )


def put_schedule(ctx: Context, *, region_id: str, name: str, request: ScheduleRequest, replay: bool = True) -> Schedule:
    """Adds or changes an administrator's schedule, and queues its refit. It replaces a matching automatic one."""
    zone = resolve_spec(ctx, region_id, request).region.zone
    schedule = _new(ctx, region_id, name, request, request.cron, zone, automatic=False)
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        existing = schedules.find(connection, region_id)
        if name not in [old.name for old in existing]:
            check_name(name)
        for old in existing:
            twin = old.subject == schedule.subject and _model(old) == _model(schedule)
            if twin and old.name != name:
                if not old.automatic:
                    raise Conflict(
                        f"The schedule {old.name} already forecasts this with {_model(old)}. Change that one."
                    )
                schedules.remove(connection, region_id, old.name)
            if old.subject == schedule.subject and (twin or old.name == name):
                schedule = replace(schedule, forecast_id=old.forecast_id or schedule.forecast_id)
        schedules.put(connection, schedule)
        if not replay:  # tuned settings were chosen on recent windows, so a replay of those would not be blind
            schedules.change(connection, schedule, replayed=True)
        elif not any(old.name == name and old.subject == schedule.subject for old in existing):
            schedules.change(connection, schedule, replayed=False)
        audit.record(ctx, connection, region_id, "schedule.put", name, **request.model_dump(mode="json"))
        job = _queue_refit(ctx, connection, schedule)
        schedule = _require(ctx, connection, region_id, name)
    wake_for(ctx, job)
    return schedule


def list_schedules(ctx: Context, *, region_id: str) -> list[Schedule]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        return visible_schedules(ctx, connection, region_id)


def get_schedule(ctx: Context, *, region_id: str, name: str) -> Schedule:
    with ctx.db.read() as connection:
        return _require(ctx, connection, region_id, name)


def visible_schedules(ctx: Context, connection: Connection, region_id: str, **equal: str) -> list[Schedule]:
    hidden = hidden_types(ctx, connection, region_id)
    return [
        replace(schedule, settings=hidden.redact(schedule.settings))
        for schedule in schedules.find(connection, region_id, **equal)
        if schedule.crime_type not in hidden
    ]


def delete_schedule(ctx: Context, *, region_id: str, name: str) -> None:
    """Removes a schedule. Its forecasts stay in the history."""
    with ctx.db.write() as connection:
        schedules.remove(connection, region_id, _require(ctx, connection, region_id, name).name)
        audit.record(ctx, connection, region_id, "schedule.delete", name)


def find_serving(connection: Connection, region_id: str, subject: ForecastSpec) -> Schedule | None:
    """Finds the schedule for the model that the spec names. If it names none, an administrator's comes first."""
    found = schedules.find(
        connection, region_id, crime_type=subject.crime_type, horizon=subject.horizon, shift=subject.shift
    )
    if "model" in subject.settings.model_fields_set:
        return next((s for s in found if _model(s) == subject.settings.model), None)
    usable = [s for s in found if not s.automatic or _model(s) == DEFAULT_MODEL]
    return min(usable, key=lambda s: (s.forecast_id is None, s.automatic, _model(s) != DEFAULT_MODEL), default=None)


def served_settings(ctx: Context, region_id: str, subject: ForecastSpec) -> ForecastSettings:
    """The settings of the spec's schedule, or the spec's own if it has no schedule."""
    with ctx.db.read() as connection:
        schedule = find_serving(connection, region_id, subject)
    return ForecastSettings.model_validate(schedule.settings) if schedule else subject.settings


def serving_schedule(ctx: Context, *, region_id: str, subject: ForecastSpec) -> Schedule:
    """As `find_serving`, but a valid spec that has no schedule gets an automatic one."""
    with ctx.db.read() as connection:
        hidden = subject.crime_type in hidden_types(ctx, connection, region_id)
        schedule = None if hidden else find_serving(connection, region_id, subject)
    if schedule:
        note_request(ctx, schedule)
        return schedule
    zone = resolve_spec(ctx, region_id, subject).region.zone
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if schedule := find_serving(connection, region_id, subject):
            return schedule
        if not ctx.settings.max_automatic_schedules:
            raise TooMany("Automatic schedules are turned off. An administrator can add this one.")
        existing = schedules.find(connection, region_id)
        model = None if subject.settings.model == DEFAULT_MODEL else subject.settings.model
        name = "-".join(filter(None, [subject.crime_type, subject.horizon, subject.shift, model]))
        while name in [s.name for s in existing]:
            name += "-auto"
        schedule = replace(
            _new(ctx, region_id, name, subject, None, zone, automatic=True), asked_at=ctx.now(), visits=1
        )
        schedules.put(connection, schedule)
    return schedule


def apply_settings(ctx: Context, region_id: str, subject: ForecastSpec, settings: ForecastSettings) -> Schedule:
    """Gives the spec's schedule for that model tuned settings. It keeps its name and its cron line."""
    what = subject.model_dump(include={"crime_type", "horizon", "shift"})
    old = serving_schedule(ctx, region_id=region_id, subject=ForecastSpec(**what, settings=settings))
    request = ScheduleRequest(**what, settings=settings, cron=old.cron)
    return put_schedule(ctx, region_id=region_id, name=old.name, request=request, replay=False)


def refit_now(ctx: Context, schedule: Schedule) -> Job:
    with ctx.db.write() as connection:
        job = _queue_refit(ctx, connection, schedule)
    return wake_for(ctx, job)


def refit_for_viewer(ctx: Context, schedule: Schedule) -> Job:
    """Queues a refit for a request that found no forecast. Administrators' refits go first, and keys take turns."""
    if not schedule.automatic:
        return refit_now(ctx, schedule)
    viewer = f"{schedule.region_id}/{ORIGIN.get().get('key', '')}"
    with ctx.db.write() as connection:
        job = _queue_refit(ctx, connection, schedule, jobs.LOW_PRIORITY, viewer)
        for surplus in jobs.waiting_of(connection, viewer, skip=MAX_WAITING_VIEWS):
            jobs.cancel(connection, surplus.id, ctx.now())
    return wake_for(ctx, job)


def queue_due_refits(ctx: Context) -> None:
    """Queues the refits that are due. Several runs that were missed while the service was down become one."""
    with ctx.db.write() as connection:
        wanted = cache(lambda region_id: in_demand(ctx, connection, region_id))
        for schedule in schedules.due(connection, ctx.now(), QUIET, LONGEST_WAIT):
            if not schedule.automatic:
                _queue_refit(ctx, connection, schedule, routine=True)
            elif schedule.name in wanted(schedule.region_id):
                _queue_refit(ctx, connection, schedule, jobs.LOW_PRIORITY, routine=True)
            else:
                schedules.change(connection, schedule, idle=True, visits=0, due_since=None)


def run_refit(ctx: Context, attempt: Attempt) -> None:
    """Fits a schedule's forecast and publishes it in one commit. Until then the previous forecast is served.

    For `horizon=shift` it also fits the following shift, so that that one is ready at the changeover.
    """
    region_id = attempt.job.region_id
    schedule = get_schedule(ctx, region_id=region_id, name=attempt.job.parameters["schedule"])
    fitted = fit_forecast(ctx, region_id=region_id, subject=spec_of(schedule), progress=attempt.progress)
    following_shift = _fit_following_shift(ctx, schedule, fitted.forecast, attempt)
    with attempt.succeeding({"forecast_id": fitted.forecast.id}) as connection:
        require_region(connection, region_id, lock=True)
        # Meanwhile the schedule may have gone, changed its subject, or published a refit that began later.
        current = [
            now
            for now in schedules.find(connection, region_id, name=schedule.name)
            if now.subject == schedule.subject and (now.forecast_id or "") < fitted.forecast.id
        ]
        days = attempt.job.parameters.get("routine") and ctx.settings.keep_every_refit_days
        thin_at = ctx.now() + timedelta(days) if days else None
        fitted.save(connection, schedule.name if current else None, thin_at)
        if current:
            if following_shift:
                following_shift.save(connection, schedule.name, thin_at)
            following = jobs.get(connection, current[0].job_id or "")
            due_since = following.created_at if following and following.status in jobs.UNFINISHED else None
            schedules.change(connection, schedule, forecast_id=fitted.forecast.id, idle=False, due_since=due_since)


def _fit_following_shift(
    ctx: Context, schedule: Schedule, wanted: Forecast, attempt: Attempt
) -> UnsavedForecast | None:
    if schedule.horizon != SHIFT or wanted.historical:
        return None
    with ctx.db.read() as connection:
        rota = load_rota(connection, require_region(connection, schedule.region_id), schedule.shift)
    start = rota.next_changeover(wanted.start).isoformat()
    return fit_forecast(
        ctx,
        region_id=schedule.region_id,
        subject=spec_of(schedule),
        start=start,
        progress=lambda *_: attempt.still_working(),
    )


def spec_of(schedule: Schedule) -> ForecastSpec:
    fields: dict[str, Any] = {name: getattr(schedule, name) for name in ForecastSpec.model_fields}
    return ForecastSpec.model_validate(fields)


def _require(ctx: Context, connection: Connection, region_id: str, name: str) -> Schedule:
    for schedule in visible_schedules(ctx, connection, region_id, name=name):
        return schedule
    raise NotFound(f"The region has no schedule {quoted(name)}.")


def _model(schedule: Schedule) -> str:
    return schedule.settings["model"]


def _new(
    ctx: Context,
    region_id: str,
    name: str,
    subject: ForecastSpec,
    cron: str | None,
    zone: ZoneInfo,
    *,
    automatic: bool,
) -> Schedule:
    cron = cron or (HOURLY if is_under_a_day(subject.horizon) else DAILY)
    settings = subject.settings.model_dump(mode="json")
    what = subject.crime_type, subject.horizon, subject.shift
    return Schedule(region_id, name, *what, settings, cron, automatic, _next_run(cron, zone, ctx.now()))


def _queue_refit(
    ctx: Context,
    connection: Connection,
    schedule: Schedule,
    priority: int = jobs.NORMAL_PRIORITY,
    owner: str | None = None,
    *,
    routine: bool = False,
) -> Job:
    """Queues one refit for all runs that are due and all changes so far. `routine` means that nobody asked for it."""
    now, region = ctx.now(), require_region(connection, schedule.region_id)
    next_run_at = _next_run(schedule.cron, region.zone, now)
    if schedule.horizon == SHIFT:
        next_run_at = min(next_run_at, load_rota(connection, region, schedule.shift).next_refit(now))
    work = f"refit/{schedule.region_id}/{schedule.name}"
    parameters = {"schedule": schedule.name, "routine": routine}
    job = enqueue(ctx, connection, schedule.region_id, "refit", parameters, work, priority, owner)
    schedules.change(
        connection,
        schedule,
        job_id=job.id,
        next_run_at=next_run_at,
        due_since=schedule.due_since or (now if schedule.idle else min(schedule.next_run_at, now)),
        changed_since=None,
    )
    return job


def _next_run(cron: str, zone: ZoneInfo, now: datetime) -> datetime:
    try:
        runs = (run.astimezone(UTC) for run in CronSim(cron, now.astimezone(zone)))
        return next(run for run in runs if run > now)  # in a repeated hour, the first can be past
    except (CronSimError, StopIteration, ValueError):
        raise InvalidInput(
            f"{quoted(cron)} is not a cron line that ever fires. Give minute, hour, day, month and weekday: {DAILY}",
            field="cron",
        ) from None
