from datetime import UTC, datetime, timedelta

import pytest

from app.errors import InvalidInput, NotEnoughData, NotFound
from app.services.forecasts.on_demand import ForecastRequest, make_forecast
from app.services.maps.hotspots import HotspotSelection, hotspot_collection
from app.services.regions.crime_types import put_group
from app.services.regions.regions import remove_region
from tests.support.town import HOT, add_town, call, calls, covers, push

ELSEWHERE = {"lon": -90.2255, "lat": 38.6475}


def forecast(ctx, coverage="100%", **request):
    made = make_forecast(ctx, region_id="town", request=ForecastRequest(**{"crime_type": "burglary", **request}))
    return hotspot_collection(ctx, made, HotspotSelection.parse(coverage))


def crowd(**fields):
    return [call(f"crowd-{i}", **{"occurred_at": "2024-06-29T10:00", **ELSEWHERE, **fields}) for i in range(400)]


def test_both_stores_give_the_same_forecast(open_store, postgres_url):
    results = []
    for ctx, order in ((open_store(), 1), (open_store(database_url=postgres_url), -1)):
        add_town(ctx)
        push(ctx, calls()[::order])
        results.append(forecast(ctx)["features"])
    assert covers(results[0][0], *HOT[0])
    assert results[0] == results[1]


def test_a_live_feed_starts_at_local_midnight(busy_town):
    facts = forecast(busy_town)["forecast"]
    assert (facts["start"], facts["end"]) == ("2024-07-01T00:00:00-05:00", "2024-07-08T00:00:00-05:00")
    assert not facts["stale"]
    assert forecast(busy_town, horizon="8h")["forecast"]["start"] == "2024-07-01T12:00:00-05:00"


def test_a_window_across_a_clock_change_ends_at_midnight(busy_town):
    facts = forecast(busy_town, start="2024-03-08")["forecast"]
    assert (facts["start"], facts["end"]) == ("2024-03-08T00:00:00-06:00", "2024-03-15T00:00:00-05:00")


def test_a_stopped_feed_starts_where_the_data_ends(busy_town, clock):
    clock.now += timedelta(days=400)
    stopped = forecast(busy_town)
    assert stopped["forecast"]["stale"]
    assert stopped["forecast"]["start"] == "2024-07-02T00:00:00-05:00"
    later = forecast(busy_town, start="2025-01-01")
    assert (later["forecast"]["start"], later["forecast"]["stale"]) == ("2025-01-01T00:00:00-06:00", True)
    for hotspot in stopped["features"]:
        hotspot["properties"] |= {edge: later["forecast"][edge] for edge in ("start", "end")}
    assert later["features"] == stopped["features"]


def test_events_at_or_after_the_start_change_nothing(busy_town):
    before = forecast(busy_town, start="2024-06-01")
    push(busy_town, [*crowd(occurred_at="2024-06-01T00:00"), call("new", type="Arson", occurred_at="2024-06-02")])
    assert forecast(busy_town, start="2024-06-01")["features"] == before["features"]


def test_cancelled_events_never_count_and_officer_initiated_ones_on_request(busy_town):
    before = forecast(busy_town)["features"]
    asked = {"include_officer_initiated": True}
    push(busy_town, crowd(cancelled=True))
    assert forecast(busy_town, settings=asked)["features"] == before
    push(busy_town, crowd(officer_initiated=True))
    assert forecast(busy_town)["features"] == before
    assert covers(forecast(busy_town, settings=asked | {"model": "count"})["features"][0], **ELSEWHERE)


def test_a_group_is_its_types_together(busy_town):
    put_group(busy_town, region_id="town", name="property", types=["BURGLARY", "Car Theft"])
    assert forecast(busy_town, crime_type="property")["features"] == forecast(busy_town, crime_type="all")["features"]


def test_a_misspelt_type_lists_the_nearest_first(busy_town):
    with pytest.raises(InvalidInput, match="Use one of: burglary"):
        forecast(busy_town, crime_type="burglery")


def test_a_start_before_all_events_is_refused(busy_town):
    with pytest.raises(NotEnoughData, match="no events before 2020-01-01"):
        forecast(busy_town, start=datetime(2020, 1, 1, 12, tzinfo=UTC).isoformat())


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_a_start_days_ahead_is_forecast_for_its_own_hours(busy_town):
    nights = [datetime(2024, 6, 30, 23, 30) - timedelta(hours=24 * day + i / 9) for day in range(200) for i in (0, 1)]
    push(busy_town, [call(f"night-{at}", occurred_at=at.isoformat(), **ELSEWHERE) for at in nights])
    night, noon = (forecast(busy_town, "1cells", horizon="4h", start=f"2024-07-05T{at}") for at in ("22:00", "10:00"))
    assert covers(night["features"][0], **ELSEWHERE)
    at_night, at_noon = (made["features"][0]["properties"]["expected_count"] for made in (night, noon))
    assert at_night > 3 * at_noon
    assert forecast(busy_town, horizon="1d", shift="weekend", start="2024-07-06")["features"]
    with pytest.raises(NotEnoughData, match="No part of the forecast window"):
        forecast(busy_town, horizon="1d", shift="weekday", start="2024-07-06")


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_a_gap_between_an_old_export_and_the_live_feed_is_told(busy_town):
    assert forecast(busy_town)["forecast"]["warnings"] == []
    push(busy_town, calls(1500, until=datetime(2023, 4, 1), seed=3))
    (warning,) = forecast(busy_town)["forecast"]["warnings"]
    assert "no events in the 22 weeks before 2023-09-04" in warning


def test_a_region_removed_during_the_fit_is_named(busy_town):
    def remove_at_the_end(share, stage):
        if stage == "Placing the boxes":
            remove_region(busy_town, region_id="town")

    with pytest.raises(NotFound, match="no region 'town'"):
        make_forecast(busy_town, region_id="town", request=ForecastRequest(), progress=remove_at_the_end)
