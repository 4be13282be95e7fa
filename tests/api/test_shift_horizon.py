"""`horizon=shift`, `per_district`, facts and lagging feeds: what a dispatch screen polls."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from app.forecasting.models import MODELS
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from tests.support.town import NOW, ZONE, R, calls, covers, push

HOTSPOTS, LOCAL = f"{R}/hotspots", ZoneInfo(ZONE)
QUICK = {"horizon": "shift", "model": "count"}
only_sqlite = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


def window(answer):
    forecast = answer.json()["forecast"]
    return forecast["shift"], *(datetime.fromisoformat(forecast[edge]) for edge in ("start", "end"))


def expected_shift(now, shift):
    """By stepping through the hours. A rota turns to the next shift an hour before it begins."""
    starts = {7: "day", 15: "evening", 23: "night"}
    hours = (now.replace(minute=0) + timedelta(hours=n) for n in range(-10, 40))
    edges = [moment for moment in hours if moment.astimezone(LOCAL).hour in starts]
    shifts = [(starts[a.astimezone(LOCAL).hour], a, b) for a, b in pairwise(edges)]
    if shift:
        return next(found for found in shifts if found[0] == shift and found[2] > now)
    return next(found for found in shifts if found[2] > now + timedelta(hours=1))


@pytest.mark.parametrize("shift", [None, "night"])
@pytest.mark.parametrize(
    ("ctx", "saturday", "hours"),
    [("sqlite", datetime(2024, 3, 9, 18, tzinfo=UTC), 7), ("postgis", datetime(2024, 11, 2, 18, tzinfo=UTC), 9)],
    indirect=["ctx"],
)
def test_one_url_always_has_the_right_shift_through_changeovers_and_daylight_saving(
    town, client, fetch, clock, saturday, hours, shift
):
    push(town, calls(400, days=60, until=datetime(2024, 3, 12)))
    clock.now = saturday + timedelta(days=4)
    push(town, calls(400, days=60, until=saturday.replace(tzinfo=None) + timedelta(days=3), seed=2))
    clock.now, reader, nights = saturday, client("read"), set()
    view = QUICK | ({"shift": shift} if shift else {})
    fetch(reader, HOTSPOTS, **view)
    for _ in range(2 * 36):
        clock.now += timedelta(minutes=30)
        answer = reader.get(HOTSPOTS, params=view)  # before the tick: the next forecast must be there already
        assert answer.status_code == 200, clock.now
        assert window(answer) == expected_shift(clock.now, shift)
        nights |= {end - start for name, start, end in [window(answer)] if name == "night"}
        tick(town)
        run_queued_jobs(town)
    assert nights == {timedelta(hours=hours), timedelta(hours=8)}


@only_sqlite
@pytest.mark.parametrize("model", MODELS)
def test_every_model_forecasts_tonight_at_noon(busy_town, admin, fetch, model):
    answer = fetch(admin, HOTSPOTS, horizon="shift", shift="night", model=model, coverage="100%")
    assert window(answer) == expected_shift(NOW, "night")
    total = sum(hotspot["properties"]["expected_count"] for hotspot in answer.json()["features"])
    assert total == pytest.approx(1500 / 300 / 3, rel=0.5)


@only_sqlite
def test_after_an_outage_of_the_workers_no_past_shift_is_served(busy_town, admin, fetch, clock):
    fetch(admin, HOTSPOTS, **QUICK)
    clock.now += timedelta(hours=20)
    assert admin.get("/ogc/collections/town.all-shift-count/items").json()["features"] == []
    assert admin.get(HOTSPOTS, params=QUICK).status_code == 202
    assert window(fetch(admin, HOTSPOTS, **QUICK)) == expected_shift(clock.now, None)


def test_a_region_sets_its_own_rota(busy_town, admin, fetch):
    assert window(fetch(admin, HOTSPOTS, **QUICK))[0] == "day"
    for name, span in {"first": "00:30-12:30", "second": "12:30-00:30", "always": "00:00-24:00"}.items():
        admin.put(f"{R}/shifts/{name}", json={"spans": [span]})
    for shifts in (["first", "dusk"], ["first", "first"], ["always"]):
        assert admin.put(f"{R}/rota", json={"shifts": shifts}).status_code == 422
    assert admin.put(f"{R}/rota", json={"shifts": ["first", "second"]}).json()["built_in"] is False
    half_past = NOW + timedelta(minutes=30)
    assert window(fetch(admin, HOTSPOTS, **QUICK)) == ("second", half_past, half_past + timedelta(hours=12))
    assert admin.delete(f"{R}/shifts/second").status_code == 409
    assert admin.put(f"{R}/shifts/second", json={"spans": ["00:30-09:00"]}).status_code == 422
    assert admin.delete(f"{R}/rota").status_code == 204
    assert [shift["name"] for shift in admin.get(f"{R}/rota").json()["shifts"]] == ["day", "evening", "night"]


@only_sqlite
@pytest.mark.parametrize("horizon", ["shift", "1w"])
def test_a_feed_that_is_days_behind_is_forecast_for_now_and_an_old_file_where_it_ends(
    busy_town, admin, fetch, clock, horizon
):
    def served(days_later):
        clock.now = NOW + timedelta(days=days_later)
        admin.post(f"{R}/forecasts", json={"horizon": horizon})
        run_queued_jobs(busy_town)
        answer = fetch(admin, HOTSPOTS, horizon=horizon, coverage="100%")
        return (
            answer.json()["forecast"],
            window(answer),
            sum(f["properties"]["expected_count"] for f in answer.json()["features"]),
        )

    _, _, live_total = served(0)
    forecast, (_, start, end), total = served(28)
    assert start <= clock.now < end
    assert (forecast["stale"], round(forecast["data_age_hours"] / 24)) == (True, 28)
    assert total == pytest.approx(live_total, rel=0.15)  # the silence is not read as an end to crime
    assert abs(served(31)[1][1] - NOW) < timedelta(days=1)


@only_sqlite
def test_every_district_gets_its_places_in_geojson_csv_and_ogc(busy_town, admin, fetch):
    ranked = [hotspot["properties"] for hotspot in fetch(admin, HOTSPOTS, coverage="100%").json()["features"]]
    best = {name: [p["cell_id"] for p in ranked if p["district"] == name][:3] for name in ("East", "West")}
    for url in (HOTSPOTS, "/ogc/collections/town.all-1w/items"):
        found = [hotspot["properties"] for hotspot in fetch(admin, url, per_district=3).json()["features"]]
        assert [place["rank"] for place in found] == [1, 2, 3, 4, 5, 6]
        assert all(best[p["district"]][p["district_rank"] - 1] == p["cell_id"] for p in found)
        assert (found[0]["start"], found[0]["stale"]) == ("2024-07-01T00:00:00-05:00", False)
    assert fetch(admin, HOTSPOTS, per_district=2, district="east", f="csv").text.splitlines()[2].endswith(",2")
    assert len(fetch(admin, HOTSPOTS, district="East", coverage="0.01%").json()["features"]) == 1


@pytest.mark.parametrize("layout", ["grid", "free"])
def test_facts_equal_an_independent_count_and_hide_single_events_from_a_read_key(
    busy_town, admin, client, fetch, layout
):
    view = {"crime_type": "burglary", "layout": layout, "coverage": "10%"}
    hotspots, start = fetch(admin, HOTSPOTS, **view).json()["features"], datetime(2024, 7, 1)
    ages = [((start - datetime.fromisoformat(c["occurred_at"])).days, c) for c in calls() if c["type"] == "Burglary"]
    seen = Counter()
    for hotspot, for_reader in zip(hotspots, fetch(client("read"), HOTSPOTS, **view).json()["features"], strict=True):
        days = [age for age, c in ages if age >= 0 and covers(hotspot, c["lon"], c["lat"])]
        for name, longest in {"events_4w": 28, "events_52w": 364}.items():
            within = [age for age in days if age < longest]
            assert hotspot["properties"][name] == len(within)
            shown = len(set(days)) >= 3 and len(set(within)) not in (1, 2)
            assert for_reader["properties"][name] == (len(within) if shown else None)
            seen[shown] += 1
    assert min(seen[True], seen[False]) > 5


@only_sqlite
def test_shifts_are_backtested_one_by_one(busy_town, admin):
    job = admin.post(f"{R}/backtests", json={"horizon": "shift", "periods": 4, "settings": {"model": "count"}}).json()
    run_queued_jobs(busy_town)
    periods = admin.get(f"/v1/jobs/{job['id']}").json()["result"]["periods"]
    assert [period["start"][8:16] for period in periods] == ["29T23:00", "30T07:00", "30T15:00", "30T23:00"]
    for period in periods:
        assert period["events"] == sum(period["start"][:19] <= c["occurred_at"] < period["end"][:19] for c in calls())
