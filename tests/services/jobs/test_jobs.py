from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from app.services.forecasts import schedules
from app.services.forecasts.on_demand import list_forecasts
from app.services.forecasts.schedules import ScheduleRequest, get_schedule, put_schedule
from app.services.jobs.execution import claim_job, execute_job, renew_lease, run_queued_jobs, sweep_jobs
from app.services.jobs.queue import cancel_job, get_job
from app.services.jobs.tick import tick


@pytest.fixture
def schedule(busy_town):
    request = ScheduleRequest(crime_type="burglary", cron="30 6 * * *", settings={"model": "count"})
    return put_schedule(busy_town, region_id="town", name="weekly", request=request)


def served(ctx):
    return get_schedule(ctx, region_id="town", name="weekly").forecast_id


def history(ctx):
    return [forecast.id for forecast in list_forecasts(ctx, region_id="town", limit=100)]


def test_a_schedule_fires_once_at_its_local_time(ctx, schedule, clock):
    assert schedule.next_run_at == datetime(2024, 7, 2, 11, 30, tzinfo=UTC)
    run_queued_jobs(ctx)
    clock.now = schedule.next_run_at - timedelta(seconds=1)
    tick(ctx)
    assert claim_job(ctx, "refits") is None

    clock.now += timedelta(days=3)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(tick, [ctx] * 4))
    run_queued_jobs(ctx)
    assert len(history(ctx)) == 2
    assert served(ctx) == history(ctx)[0]


def test_only_one_worker_gets_a_job(ctx, schedule):
    with ThreadPoolExecutor(4) as pool:
        claimed = [job.id for job in pool.map(claim_job, [ctx] * 4, ["refits"] * 4) if job]
    assert claimed == [schedule.job_id]


def test_a_crashing_refit_gives_up_and_the_previous_forecast_is_served(ctx, schedule, monkeypatch):
    run_queued_jobs(ctx)
    previous = served(ctx)
    monkeypatch.setattr(schedules, "fit_forecast", lambda *_, **__: 1 / 0)
    job = schedules.refit_now(ctx, schedule)
    run_queued_jobs(ctx)
    job = get_job(ctx, job_id=job.id)
    assert (job.status, job.attempts) == ("failed", 3)
    assert "ZeroDivisionError" in job.error
    assert history(ctx) == [previous] == [served(ctx)]


def test_a_worker_that_lost_its_lease_publishes_nothing(ctx, schedule, clock):
    slow = claim_job(ctx, "refits")
    clock.now += timedelta(seconds=45)
    assert renew_lease(ctx, slow)
    clock.now += timedelta(seconds=45)
    sweep_jobs(ctx)
    assert claim_job(ctx, "refits") is None

    clock.now += timedelta(seconds=45)
    sweep_jobs(ctx)
    second = claim_job(ctx, "refits")
    execute_job(ctx, slow)
    assert history(ctx) == []
    execute_job(ctx, second)
    assert history(ctx) == [served(ctx)]


def test_a_cancelled_job_publishes_nothing(ctx, schedule):
    job = claim_job(ctx, "refits")
    assert cancel_job(ctx, job_id=job.id).status == "cancelled"
    execute_job(ctx, job)
    assert (get_job(ctx, job_id=job.id).status, history(ctx)) == ("cancelled", [])


def test_a_refit_is_not_served_once_its_schedule_is_for_something_else(ctx, schedule, monkeypatch):
    fit = schedules.fit_forecast

    def fit_while_the_schedule_changes(*arguments, **options):
        put_schedule(ctx, region_id="town", name="weekly", request=ScheduleRequest(crime_type="car-theft"))
        return fit(*arguments, **options)

    monkeypatch.setattr(schedules, "fit_forecast", fit_while_the_schedule_changes)
    execute_job(ctx, claim_job(ctx, "refits"))
    assert len(history(ctx)) == 1
    assert served(ctx) is None


def test_a_schedule_made_in_the_repeated_hour_is_next_due_in_the_future(town, clock):
    clock.now = datetime(2024, 11, 3, 7, 10, tzinfo=UTC)  # the second 01:10
    made = put_schedule(town, region_id="town", name="nightly", request=ScheduleRequest(cron="30 1 * * *"))
    assert made.next_run_at == datetime(2024, 11, 4, 7, 30, tzinfo=UTC)
