from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from app.services.evaluation.scoring import queue_due_scoring
from app.services.forecasts.schedules import queue_due_refits
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from tests.support.town import HOT, ZONE, R, box, call, calls, covers, push

BURGLARY = {"crime_type": "burglary", "horizon": "1w"}
NEXT_WEEK = calls(60, days=8, until=datetime(2024, 7, 9, 11), seed=7)
BURGLARIES = [c for c in NEXT_WEEK if c["type"] == "Burglary" and c["occurred_at"] < "2024-07-08"]


@pytest.fixture
def served(busy_town, admin):
    admin.put(f"{R}/schedules/weekly", json=BURGLARY | {"cron": "0 0 1 1 *"})
    run_queued_jobs(busy_town)
    return lambda **params: admin.get(f"{R}/hotspots", params=BURGLARY | params).json()["features"]


@pytest.fixture
def card_after(ctx, client, clock):
    def wait(days, **params):
        clock.now += timedelta(days=days)
        tick(ctx)
        run_queued_jobs(ctx)
        return client("read").get(f"{R}/scorecard", params=BURGLARY | params).json()

    return wait


def caught(hotspots, records):
    return sum(any(covers(hotspot, c["lon"], c["lat"]) for hotspot in hotspots) for c in records)


def test_a_forecast_is_scored_when_its_window_closes_and_again_for_late_reports(ctx, served, card_after, clock):
    assert card_after(3)["totals"] is None
    card_after(5)
    push(ctx, NEXT_WEEK)
    week = BURGLARIES + [c for c in calls() if c["type"] == "Burglary" and c["occurred_at"] >= "2024-07-01"]
    for layout in ("grid", "free"):
        (period,) = card_after(1, layout=layout, coverage="5%")["periods"]
        assert period["events"] == len(week)
        assert period["model"]["hits"] == caught(served(layout=layout, coverage="5%"), week)
    before = card_after(0)["totals"]

    push(ctx, [call("late", occurred_at="2024-07-03T09:00:00", lon=HOT[0][0], lat=HOT[0][1])])
    after = card_after(2)["totals"]
    assert [after[side]["hits"] - before[side]["hits"] for side in ("model", "count")] == [1, 1]


def test_a_window_that_the_feed_never_reached_is_not_scored_as_free_of_crime(served, card_after):
    assert card_after(20)["periods"] == []


def test_it_shows_how_concentrated_the_flags_are(ctx, served, card_after):
    card_after(8)
    push(ctx, NEXT_WEEK)
    card, hotspots = card_after(1, coverage="4cells"), [h["properties"] for h in served(coverage="4cells")]
    assert {cell["cell_id"]: cell["share"] for cell in card["cells"]} == {h["cell_id"]: 1 for h in hotspots}
    for row in card["districts"]:
        area = sum(h["area_m2"] for h in hotspots if h["district"] == row["district"])
        assert row["flagged_area_m2"] == pytest.approx(area, abs=1)
    assert sum(row["share_of_flagged"] for row in card["districts"]) == pytest.approx(1)


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_a_region_too_large_for_the_default_cell_goes_by_its_schedule(ctx, admin):
    admin.put(R, json={"timezone": ZONE, "boundary": box(-92, 37, -88, 40)})
    assert admin.put(f"{R}/schedules/weekly", json={"settings": {"cell": "10km"}}).status_code == 200
    assert admin.post(f"{R}/forecasts", json={}).status_code == 202
    assert admin.get(f"{R}/scorecard").status_code == 200
    assert admin.get(f"{R}/scorecard", params={"layout": "free", "coverage": "1000cells"}).json()["field"] == "coverage"


@pytest.mark.parametrize("layout", ["grid", "free"])
def test_counting_is_level_with_itself_in_either_layout(busy_town, admin, card_after, layout):
    admin.put(f"{R}/schedules/weekly", json=BURGLARY | {"cron": "0 0 1 1 *", "settings": {"model": "count"}})
    run_queued_jobs(busy_town)
    card_after(8)
    push(busy_town, NEXT_WEEK)
    totals = card_after(1, layout=layout, coverage="2%")["totals"]
    assert (totals["ratio"], totals["model"]) == (1, totals["count"])


def test_a_read_key_cannot_step_through_free_boxes_one_by_one(ctx, served, card_after, admin):
    card_after(8)
    push(ctx, NEXT_WEEK)
    cards = [card_after(1, layout="free", coverage=f"{boxes}cells") for boxes in (24, 25, 26)]
    assert {(card["coverage"], card["totals"]["model"]["boxes"]) for card in cards} == {("5%", 25)}
    assert "set coverages" in cards[0]["warnings"][0]
    exact = admin.get(f"{R}/scorecard", params=BURGLARY | {"layout": "free", "coverage": "24cells"}).json()
    assert (exact["totals"]["model"]["boxes"], exact["warnings"]) == (24, [])


def test_a_read_key_gets_no_free_scores_for_a_window_with_few_events(ctx, served, card_after):
    card_after(8)
    push(ctx, [c for c in NEXT_WEEK if c["type"] != "Burglary"] + BURGLARIES[:2])
    assert [len(card_after(1, layout=layout)["periods"]) for layout in ("grid", "free")] == [1, 0]


def test_a_score_outlives_the_events_behind_it(ctx, served, card_after, admin, clock):
    card_after(8)
    push(ctx, NEXT_WEEK)
    before = card_after(1)["periods"]
    forgetful = replace(ctx, settings=ctx.settings.model_copy(update={"keep_events_days": 30}))
    for days in (21, 5, 10):  # the first takes only half a day out of the window
        clock.now += timedelta(days=days)
        for _ in range(2):
            tick(forgetful)
            run_queued_jobs(forgetful)
    push(ctx, [call("new", occurred_at="2024-08-10T09:00:00")])
    assert admin.get(f"{R}/scorecard", params=BURGLARY).json()["periods"] == before


def test_an_outage_is_not_scored_from_its_first_day_to_its_last(town, admin, clock):
    def scored():
        return [period["start"][:10] for period in admin.get(f"{R}/scorecard?horizon=1d").json()["periods"]]

    def day_passes(arrived):
        clock.now += timedelta(days=1)
        push(town, arrived)
        tick(town)
        run_queued_jobs(town)

    feed = calls(2500, days=25, until=datetime(2024, 7, 6, 11))
    lost = [c for c in feed if "2024-07-02T01" <= c["occurred_at"] < "2024-07-03T10"]
    live = [c for c in feed if c not in lost]
    admin.put(f"{R}/schedules/daily", json={"horizon": "1d", "settings": {"model": "count"}})
    push(town, [c for c in live if c["occurred_at"] < "2024-07-01T12"])
    run_queued_jobs(town)
    for _ in range(2):
        day_passes([c for c in live if c["occurred_at"] < "2024-07-02T12"])
    assert scored() == ["2024-07-01"]  # 2 July has one hour of calls
    for day in (4, 5, 6):
        day_passes([c for c in live if c["occurred_at"] < f"2024-07-0{day}T12"])
    assert scored() == ["2024-07-01", "2024-07-04", "2024-07-05"]
    day_passes(lost)
    assert scored()[:2] == ["2024-07-01", "2024-07-02"]


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_five_horizons_of_daily_windows_give_an_interval(town, admin, clock):
    push(town, calls(3000, days=300))
    clock.now -= timedelta(days=130)
    admin.put(f"{R}/schedules/x", json={"horizon": "25d", "settings": {"model": "count", "cell": "500m"}})
    for days in [1] * 104 + [26]:
        run_queued_jobs(town)
        clock.now += timedelta(days=days)
        queue_due_refits(town)
    queue_due_scoring(town)
    run_queued_jobs(town)
    assert admin.get(f"{R}/scorecard?horizon=25d&coverage=0.1&limit=125").json()["totals"]["interval"] == [1, 1]
