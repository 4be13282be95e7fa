import json
import threading
from datetime import datetime, timedelta

import pytest

from app.services.evaluation import tunings
from app.services.forecasts.schedules import ScheduleRequest, put_schedule
from app.services.jobs.execution import claim_job, execute_job, run_queued_jobs
from tests.support.town import R, add_town, call, calls, push

one_store = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
END = datetime(2024, 7, 1)
SEARCH = {"search": "grid", "keep_grid": True, "periods": 3, "holdout": 3, "coverage": "1cells", "apply": True}
OLD, NEW = -90.25, -90.23


def daily(lon, first_day, last_day, each):
    """`each` calls a day at one place, from `first_day` to `last_day` days before the end."""
    days = [END - timedelta(days=day - 0.5) for day in range(last_day + 1, first_day + 1)]
    return [call(f"{lon}{at}{i}", occurred_at=at.isoformat(), lon=lon) for at in days for i in range(each)]


def tune(ctx, admin, **fields):
    admin.put(f"{R}/schedules/mine", json={"settings": {"model": "count"}, "cron": "0 5 * * *"})
    job = admin.post(f"{R}/tunings", json=SEARCH | fields)
    run_queued_jobs(ctx)
    return admin.get(job.headers["Location"]).json()["result"], admin.get(f"{R}/schedules").json()["items"][0]


def test_a_winner_that_also_wins_the_holdout_is_applied(town, admin):
    push(town, daily(OLD, 400, 90, 2) + daily(NEW, 90, 0, 1))
    result, schedule = tune(town, admin)
    assert (result["better"], result["applied_to"]) == (True, "mine")
    assert (schedule["settings"]["parameters"], schedule["cron"]) == ({"days": 28}, "0 5 * * *")
    assert max(result["searched"]) < min(result["held_out"])


@one_store
def test_every_period_of_a_trial_counts_as_progress(town, admin):
    push(town, daily(OLD, 400, 0, 1))
    admin.post(f"{R}/tunings", json=SEARCH | {"settings": {"model": "count"}, "trials": 1, "periods": 20})
    stages = []
    execute_job(town, claim_job(town, "analyses"), lambda share, stage: stages.append(stage))
    assert stages.count("Trying settings") >= 20


@one_store
def test_a_winner_of_the_search_alone_is_not_applied(town, admin):
    push(town, daily(OLD, 400, 90, 2) + daily(NEW, 90, 21, 1) + daily(OLD, 21, 0, 1))
    result, schedule = tune(town, admin)
    assert result["winner"]["search"] > result["current"]["search"]
    assert (result["better"], result["applied_to"], schedule["settings"]["parameters"]) == (False, None, {})


@one_store
def test_nothing_is_applied_unasked(town, admin):
    push(town, daily(OLD, 400, 90, 2) + daily(NEW, 90, 0, 1))
    result, schedule = tune(town, admin, apply=False)
    assert (result["better"], schedule["settings"]["parameters"]) == (True, {})


@one_store
def test_no_trial_but_the_first_starts_after_the_time_is_spent(busy_town, admin, clock, monkeypatch):
    def slowly(*arguments, evaluate=tunings.evaluate):
        clock.now += timedelta(seconds=20)
        return evaluate(*arguments)

    monkeypatch.setattr(tunings, "evaluate", slowly)
    assert len(tune(busy_town, admin, minutes=0.1)[0]["trials"]) == 1


def test_trials_spread_over_workers(town, admin, monkeypatch):
    push(town, calls(600))
    body = {"settings": {"model": "kde"}, "trials": 6, "periods": 2, "holdout": 2}
    location = admin.post(f"{R}/tunings", json=body).headers["Location"]
    helper_has_run = threading.Event()

    def second_worker(ctx, job, wake=tunings.wake_for):
        if not helper_has_run.is_set():
            helper_has_run.set()
            execute_job(town, claim_job(town, "analyses"))
        return wake(ctx, job)

    monkeypatch.setattr(tunings, "wake_for", second_worker)
    run_queued_jobs(town)
    job = admin.get(location).json()
    trials = job["result"]["trials"]
    assert [trial["number"] for trial in trials] == list(range(6))
    assert job["id"] not in {trial["run_by"] for trial in trials}
    assert len({trial["choices"]["rotation"] for trial in trials}) == 6


def test_the_command_starts_from_the_schedules_parameters(open_store, beatcast):
    ctx = open_store()
    add_town(ctx)
    push(ctx, daily(OLD, 400, 90, 2) + daily(NEW, 90, 0, 1))
    tuned = ScheduleRequest(settings={"model": "count", "parameters": {"days": 30}})
    put_schedule(ctx, region_id="town", name="mine", request=tuned)
    search = ("--search", "grid", "--keep-grid", "--periods", 3, "--holdout", 3, "--coverage", "1cells")
    result = json.loads(beatcast("tune", "town", *search, "--apply", "--json").out)
    assert (result["current"]["settings"]["parameters"], result["applied_to"]) == ({"days": 30}, None)


@pytest.mark.parametrize(
    "fields", [{"shift": "\0"}, {"shift": "\ud800"}, {"end": "2024-06-01\ud80010:00"}], ids=["nul", "shift", "end"]
)
def test_text_that_no_store_can_hold_is_refused(town, admin, fields):
    push(town, calls(10))
    for route in ("tunings", "backtests"):
        answer = admin.post(f"{R}/{route}", content=json.dumps(fields), headers={"Content-Type": "application/json"})
        assert (answer.status_code, answer.json()["field"]) == (422, *fields)


@one_store
def test_the_winner_must_beat_what_is_served_and_not_where_the_search_began(town, admin):
    push(town, daily(OLD, 400, 0, 2) + daily(NEW, 90, 0, 1))
    result, schedule = tune(town, admin, settings={"model": "count", "cell": "300m"})
    assert (result["current"]["settings"]["cell"], schedule["settings"]["cell"]) == ("150m", "150m")
