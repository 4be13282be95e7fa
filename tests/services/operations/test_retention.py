from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from app.services.forecasts.schedules import queue_due_refits
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from app.services.operations.retention import apply_retention
from tests.support.town import R, calls


def ids(admin, path):
    return [item["id"] for item in admin.get(f"{R}/{path}", params={"limit": 1000}).json()["items"]]


def with_settings(ctx, **changes):
    return replace(ctx, settings=ctx.settings.model_copy(update=changes))


def test_old_forecasts_and_jobs_go_but_not_what_is_still_shown(busy_town, admin, clock):
    admin.put(f"{R}/schedules/x", json={"settings": {"model": "count"}})
    for _ in range(2):
        run_queued_jobs(busy_town)
        admin.post(f"{R}/forecasts", json={})
        screen = admin.post(f"{R}/leading-indicators", json={"target": "burglary", "permutations": 19}).json()["id"]
    run_queued_jobs(busy_town)
    forecasts, jobs = ids(admin, "forecasts"), ids(admin, "jobs")
    assert (len(forecasts), len(jobs)) == (3, 5)

    clock.now += timedelta(days=89)
    apply_retention(busy_town)
    assert (ids(admin, "forecasts"), ids(admin, "jobs")) == (forecasts, jobs)
    clock.now += timedelta(days=4000)
    apply_retention(with_settings(busy_town, keep_forecasts_days=0, keep_jobs_days=0))
    assert (ids(admin, "forecasts"), ids(admin, "jobs")) == (forecasts, jobs)

    apply_retention(busy_town)
    assert (ids(admin, "forecasts"), ids(admin, "jobs")) == (forecasts[:1], [screen])
    assert admin.get(f"{R}/hotspots").json()["forecast"]["id"] == forecasts[0]
    assert len(ids(admin, "events")) == 1000


def test_events_go_only_when_a_setting_says_so(busy_town, admin):
    apply_retention(with_settings(busy_town, keep_events_days=30))
    assert set(ids(admin, "events")) == {c["id"] for c in calls() if c["occurred_at"] >= "2024-06-01T12:00:00"}


@pytest.mark.parametrize("horizon", ["1w", "8h"])
def test_hourly_refits_are_thinned_out_after_a_week(busy_town, admin, clock, horizon):
    """The first refit of the day was asked for, as was the forecast on demand, so both stay."""
    clock.now = datetime(2024, 6, 20, 5, tzinfo=UTC)  # midnight in the town
    settings = {"model": "count", "cell": "1km"}
    admin.put(f"{R}/schedules/x", json={"horizon": horizon, "cron": "0 * * * *", "settings": settings})
    admin.post(f"{R}/forecasts", json={"horizon": horizon, "settings": settings})
    for _ in range(48):
        run_queued_jobs(busy_town)
        clock.now += timedelta(hours=1)
        queue_due_refits(busy_town)
    assert len(ids(admin, "forecasts")) == 49

    clock.now += timedelta(days=5, hours=23, minutes=30)
    for _ in range(2):
        apply_retention(busy_town)
    left = admin.get(f"{R}/forecasts", params={"limit": 1000}).json()["items"][::-1]
    first_day = [int(f["issued_at"][11:13]) for f in left if f["schedule"] and f["issued_at"] < "2024-06-21"]
    assert (first_day, len(left)) == ([0, 23], 2 + 24 + 1)


def test_a_view_that_nobody_has_opened_for_ninety_days_is_removed(busy_town, admin, clock):
    admin.get(f"{R}/hotspots?model=count")
    for days, left in ((89, 1), (2, 0)):
        run_queued_jobs(busy_town)
        clock.now += timedelta(days=days)
        tick(busy_town)
        assert len(admin.get(f"{R}/schedules").json()["items"]) == left
