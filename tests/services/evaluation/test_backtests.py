from datetime import datetime, timedelta

import numpy as np
import pytest

from app.errors import InvalidInput, NotEnoughData
from app.services.evaluation.backtests import BacktestRequest, run_backtest
from app.services.forecasts.on_demand import ForecastRequest, make_forecast
from app.services.jobs.execution import run_queued_jobs
from app.services.maps.hotspots import HotspotSelection, hotspot_collection
from tests.support.town import EAST, NORTH, SOUTH, WEST, R, call, calls, covers, push

one_store = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


def backtest(ctx, **fields):
    request = BacktestRequest.model_validate({"crime_type": "burglary", "periods": 4, "end": "2024-06-24"} | fields)
    return run_backtest(ctx, region_id="town", request=request)


def forecast(ctx, **fields):
    return make_forecast(ctx, region_id="town", request=ForecastRequest.model_validate(fields))


def test_a_backtest_is_a_job_that_sets_models_beside_count(busy_town, admin):
    job = admin.post(f"{R}/backtests", json={"crime_type": "burglary", "periods": 5, "models": ["kde-rff", "kde"]})
    run_queued_jobs(busy_town)
    result = admin.get(job.headers["Location"]).json()["result"]
    assert [row["model"] for row in result["models"]] == ["kde-rff", "kde", "count"]
    assert result["end"] == "2024-07-01T00:00:00-05:00"
    model, _, count = result["models"]
    assert (count["ratio"], count["interval"]) == (1, [1, 1])
    assert model["interval"][0] <= model["ratio"] <= model["interval"][1]
    assert sum(band["observed"] for band in model["calibration"]) == result["events"]
    curve = [point["hit_rate"] for point in model["curve"]]
    assert curve == sorted(curve)


@one_store
@pytest.mark.parametrize("layout", ["grid", "free"])
def test_a_backtest_scores_the_very_hotspots_that_would_have_been_served(busy_town, layout):
    result = backtest(busy_town, periods=1, layout=layout, coverage="10%")
    made = forecast(busy_town, crime_type="burglary", start="2024-06-17")
    hotspots = hotspot_collection(busy_town, made, HotspotSelection.parse("10%", layout))["features"]
    week = [c for c in calls() if c["type"] == "Burglary" and "2024-06-17" <= c["occurred_at"] < "2024-06-24"]
    assert result["events"] == len(week)
    assert result["models"][0]["hits"] == sum(any(covers(h, c["lon"], c["lat"]) for h in hotspots) for c in week)


@one_store
def test_a_sudden_outbreak_is_missed_in_its_own_week_and_changes_no_earlier_one(busy_town):
    models = {"models": ["kde-rff", "kde-rff-2017", "kde"], "settings": {"indicators": "auto"}}
    before = backtest(busy_town, **models)
    push(busy_town, [call(f"x{i}", occurred_at="2024-06-17T00:00:00", lon=-90.225, lat=38.648) for i in range(200)])
    after = backtest(busy_town, **models)
    assert after["events"] == before["events"] + 200
    assert [row["hits_by_period"] for row in after["models"]] == [row["hits_by_period"] for row in before["models"]]


@one_store
def test_periods_beyond_the_data_are_refused(busy_town):
    with pytest.raises(NotEnoughData, match="The data ends at 2024-07-01"):
        backtest(busy_town, end="2024-09-01")
    with pytest.raises(NotEnoughData, match="For the period from 2022-"):
        backtest(busy_town, periods=100)


@one_store
def test_a_planted_leader_is_selected_and_moves_the_forecast(town):
    rng, now = np.random.default_rng(0), datetime(2024, 7, 1)

    def event(kind, days_ago, lon, lat):
        at = (now - timedelta(days=days_ago)).isoformat(timespec="seconds")
        return call(f"{kind}{days_ago}", type=kind, occurred_at=at, lon=lon, lat=lat)

    def scattered():
        return zip(rng.uniform(12, 500, 300), *rng.uniform([WEST, SOUTH], [EAST, NORTH], (300, 2)).T, strict=True)

    records = [event("Noise", *where) for where in scattered()] + [event("Shots", 0.1, -90.24, 38.635)]
    for ago, lon, lat in scattered():
        near = np.array([lon, lat]) + rng.normal(0, 0.001, 2)
        records += [event("Shots", ago, lon, lat), event("Assault", ago - rng.uniform(3, 11), *near)]
    push(town, records)

    chances = {}
    for indicators in ([], ["shots"], "auto"):
        made = forecast(town, crime_type="assault", settings={"indicators": indicators})
        assert made.details["indicators"] == (["shots"] if indicators else [])
        hotspots = hotspot_collection(town, made, HotspotSelection.parse("100%"))["features"]
        chances[bool(indicators)] = next(h["properties"]["probability"] for h in hotspots if covers(h, -90.24, 38.635))
    assert chances[True] > chances[False]

    for wrong in (["assault"], ["all"], ["arson"]):
        with pytest.raises(InvalidInput) as error:
            forecast(town, crime_type="assault", settings={"indicators": wrong})
        assert error.value.field == "indicators"
