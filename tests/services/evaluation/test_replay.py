from dataclasses import replace
from datetime import timedelta

import pytest

from app.forecasting.settings import ForecastSettings
from app.services.evaluation.replay import STEADY_VISITS
from app.services.forecasts.on_demand import ForecastRequest, list_forecasts, make_forecast
from app.services.forecasts.schedules import apply_settings
from app.services.forecasts.spec import ForecastSpec
from app.services.jobs.execution import claim_job, execute_job, run_queued_jobs
from app.services.jobs.tick import tick
from app.services.maps.hotspots import HotspotSelection, hotspot_collection
from app.store import events
from tests.support.town import R, calls, push

COUNT = {"settings": {"model": "count"}}
only_sqlite = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


@pytest.fixture
def replaying(busy_town):
    return replace(busy_town, settings=busy_town.settings.model_copy(update={"replay_windows": 4}))


def work(ctx):
    run_queued_jobs(ctx)
    tick(ctx)
    run_queued_jobs(ctx)


@pytest.mark.parametrize("horizon", ["1w", "shift"])
def test_a_new_schedule_fills_its_scorecard_once_and_serves_no_replay(replaying, admin, horizon):
    admin.put(f"{R}/schedules/new", json={"horizon": horizon, **COUNT})
    run_queued_jobs(replaying)
    served, history = (admin.get(url).json() for url in (f"{R}/hotspots?horizon={horizon}", f"{R}/forecasts"))
    work(replaying)
    work(replaying)
    card = admin.get(f"{R}/scorecard?horizon={horizon}").json()
    assert [period["replayed"] for period in card["periods"]] == [True] * 4
    assert [p["start"] for p in card["periods"][1:]] + [served["forecast"]["start"]] == [
        p["end"] for p in card["periods"]
    ]
    assert (card["totals"]["replayed"], card["totals"]["events"] > 0) == (4, True)
    assert [admin.get(url).json() for url in (f"{R}/hotspots?horizon={horizon}", f"{R}/forecasts")] == [served, history]
    assert len(admin.get(f"{R}/forecasts?replayed=true").json()["items"]) == 4


@only_sqlite
def test_a_replay_equals_the_forecast_of_a_store_that_lacks_its_future(replaying, admin):
    admin.put(f"{R}/schedules/new", json={})
    work(replaying)
    oldest = list_forecasts(replaying, region_id="town", limit=1, replayed=True)[0]
    with replaying.db.write() as connection:
        events.erase_all(connection, "town")
    push(replaying, [call for call in calls() if call["occurred_at"] < "2024-06-03"])
    blind = make_forecast(replaying, region_id="town", request=ForecastRequest(start="2024-06-03"))
    first, second = (
        hotspot_collection(replaying, f, HotspotSelection.parse("20%"))["features"] for f in (oldest, blind)
    )
    assert first == second


@only_sqlite
def test_a_view_is_replayed_only_once_it_is_in_steady_use(replaying, client, clock):
    reader, periods = client("read"), []
    for _ in range(STEADY_VISITS):
        reader.get(f"{R}/hotspots?model=count")
        work(replaying)
        periods.append(len(reader.get(f"{R}/scorecard?model=count").json()["periods"]))
        clock.now += timedelta(minutes=11)
    assert periods == [0] * (STEADY_VISITS - 1) + [4]


@only_sqlite
def test_tuned_settings_are_not_replayed_on_the_windows_that_chose_them(replaying, admin):
    apply_settings(replaying, "town", ForecastSpec(), ForecastSettings(model="count", cell="200m"))
    work(replaying)
    assert admin.get(f"{R}/scorecard?model=count").json()["periods"] == []


@only_sqlite
def test_a_replay_gives_way_to_other_work_and_then_goes_on(replaying, admin):
    admin.put(f"{R}/schedules/new", json=COUNT)
    run_queued_jobs(replaying)
    tick(replaying)
    replay = claim_job(replaying, "analyses")
    backtest = admin.post(f"{R}/backtests", json={"periods": 1, **COUNT}).json()
    execute_job(replaying, replay)
    assert admin.get(f"/v1/jobs/{replay.id}").json()["result"] == {"replayed": 1}
    assert claim_job(replaying, "analyses").id == backtest["id"]
    run_queued_jobs(replaying)
    assert len(admin.get(f"{R}/scorecard").json()["periods"]) == 4
