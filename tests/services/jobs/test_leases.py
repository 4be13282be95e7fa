"""A job keeps its lease for as long as it makes progress, and no longer."""

import time
from dataclasses import replace
from datetime import timedelta

import pytest

from app.errors import Unavailable
from app.services.jobs.execution import claim_job, sweep_jobs
from app.services.jobs.leases import LeaseKeeper
from app.services.jobs.queue import Attempt, get_job, submit
from app.store import jobs
from tests.support.servers import wait_for


@pytest.fixture
def job(town):
    submit(town, region_id="town", kind="forecast", parameters={})
    return claim_job(town, "analyses")


def status_after_sweep(ctx, job):
    sweep_jobs(ctx)
    return get_job(ctx, job_id=job.id).status


def with_settings(ctx, **changes):
    return replace(ctx, settings=ctx.settings.model_copy(update=changes))


def sweep_in_an_outage(ctx):
    ctx.db.set_timeout(0.5)
    with ctx.db.write() as other:  # in SQLite, that is the lock
        if not ctx.db.is_sqlite:
            other.exec_driver_sql("LOCK TABLE jobs")
        with pytest.raises(Unavailable):
            sweep_jobs(ctx)
    ctx.db.set_timeout(10)


def test_a_process_that_wakes_from_sleep_does_not_take_back_its_own_job(ctx, job, clock):
    with LeaseKeeper(with_settings(ctx, lease_seconds=60), job, time.monotonic):
        clock.now += timedelta(hours=8)
        assert status_after_sweep(ctx, job) == "running"
    clock.now += timedelta(hours=8)
    assert status_after_sweep(ctx, job) == "queued"


def test_after_an_outage_workers_get_time_to_renew(ctx, job, clock):
    clock.now += timedelta(minutes=10)
    sweep_in_an_outage(ctx)
    assert status_after_sweep(ctx, job) == "running"
    wait_for(lambda: status_after_sweep(with_settings(ctx, lease_seconds=0.5), job) == "queued", "the sweep", 10)


def test_a_job_without_progress_loses_its_lease(ctx, job, clock):
    began = time.monotonic()

    def swept():
        clock.now += timedelta(minutes=2)
        return status_after_sweep(ctx, job) == "queued"

    with LeaseKeeper(with_settings(ctx, lease_seconds=0.4, job_stall_seconds=1), job, lambda: began) as lease:
        wait_for(swept, "the sweep", 10)
        assert lease.stalled


def test_a_fit_goes_on_when_its_progress_cannot_be_stored(ctx, job, monkeypatch):
    def unavailable(*_, **__):
        raise Unavailable("The database is not available.")

    heard = []
    monkeypatch.setattr(jobs, "update_held", unavailable)
    Attempt(ctx, job, lambda share, stage: heard.append(stage)).progress(0.3, "Fitting the model")
    assert heard == ["Fitting the model"]
