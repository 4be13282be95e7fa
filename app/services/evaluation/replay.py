"""Filling a new schedule's scorecard: its recent windows are forecast now, each from only the events before it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from app.errors import NotEnoughData
from app.forecasting import clock
from app.services.context import Context
from app.services.evaluation.scoring import queue_due_scoring
from app.services.forecasts.fitting import fit_window
from app.services.forecasts.schedules import spec_of
from app.services.forecasts.spec import load_event_history, resolve_spec
from app.services.forecasts.window import ForecastWindow, choose_window
from app.services.jobs.kinds import JOB_KINDS
from app.services.jobs.queue import Attempt, enqueue
from app.services.regions.regions import require_region
from app.store import forecasts, jobs, schedules
from app.store.database import Connection
from app.store.ids import new_id
from app.store.schedules import Schedule

STEADY_VISITS = 6  # an hour on a dispatch screen, or about a week of daily use
_KIND = "replay"


def queue_due_replays(ctx: Context) -> None:
    """Queues one replay for each schedule that is an administrator's or is in steady use."""
    if ctx.settings.replay_windows:
        with ctx.db.write() as connection:
            for schedule in schedules.to_replay(connection, STEADY_VISITS):
                schedules.change(connection, schedule, replayed=True)
                _queue(ctx, connection, schedule, {"schedule": schedule.name, "settings": schedule.settings})


def run_replay(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    """Replays the windows before the schedule's first forecast, newest first, until it has BEATCAST_REPLAY_WINDOWS.

    If another job is waiting for the lane, this one queues the rest of its work behind it and ends.
    """
    region_id, parameters = attempt.job.region_id, attempt.job.parameters
    with ctx.db.read() as connection:
        found = schedules.find(connection, region_id, name=parameters["schedule"])
        if not found:
            return {"replayed": 0}
        # The settings are those of when the replay was queued. Later ones may have been tuned on these very windows.
        schedule = replace(found[0], settings=parameters["settings"])
        starts = forecasts.windows_of(connection, region_id, schedule.name, schedule.crime_type, schedule.horizon)
    subject = spec_of(schedule)
    target = resolve_spec(ctx, region_id, subject)
    zone, end = target.region.zone, choose_window(ctx, replace(target, rota=None), None).fit_at
    closed = sum(moment <= clock.to_instant(end, zone) for moment in starts.values())
    end = min([end, *(clock.from_instant(moment, zone) for moment in starts)])
    history = load_event_history(ctx, target, subject.settings, clock.to_instant(end, zone))
    wanted, replayed = history.starts(end, max(ctx.settings.replay_windows - closed, 0))[::-1], 0
    with suppress(NotEnoughData):  # the history is too short for this window, and so for all earlier ones
        for start in wanted:
            attempt.progress(replayed / len(wanted), "Replaying past windows")
            window = ForecastWindow(start, start, clock.to_instant(start, zone), stale=False)
            fitted = fit_window(ctx, new_id(), subject, target, history, window)
            with attempt.holding() as connection:
                require_region(connection, region_id, lock=True)
                replace(fitted, forecast=replace(fitted.forecast, replayed=True)).save(connection, schedule.name)
                replayed += 1
                if jobs.has_waiting(connection, JOB_KINDS[_KIND].lane, jobs.NORMAL_PRIORITY):
                    _queue(ctx, connection, schedule, parameters)
                    break
    queue_due_scoring(ctx)
    return {"replayed": replayed}


def _queue(ctx: Context, connection: Connection, schedule: Schedule, parameters: dict[str, Any]) -> None:
    work = f"{_KIND}/{schedule.region_id}/{schedule.name}"
    enqueue(ctx, connection, schedule.region_id, _KIND, parameters, work, jobs.LOW_PRIORITY)
