"""Groups, shifts and exclusion zones, and what they do to the hotspots."""

import pytest

from app.services.jobs.execution import run_queued_jobs
from tests.support.town import HOT, R, box, calls, covers, push


@pytest.fixture
def hotspots(ctx, admin):
    def fitted(**params):
        admin.get(f"{R}/hotspots", params=params)
        run_queued_jobs(ctx)
        return admin.get(f"{R}/hotspots", params=params).json()

    return fitted


def test_a_group_forecasts_its_types_together(busy_town, admin, hotspots):
    assert admin.put(f"{R}/crime-types/property", json={"types": ["Burglary", "CAR THEFT"]}).status_code == 200
    assert hotspots(crime_type="property")["features"] == hotspots(crime_type="all")["features"]
    assert admin.delete(f"{R}/crime-types/property").status_code == 409


def test_a_region_can_name_its_own_shift(busy_town, admin, hotspots):
    assert admin.put(f"{R}/shifts/bars", json={"spans": ["fri-sat 22:00-03:00"]}).status_code == 200
    assert admin.put(f"{R}/shifts/bars", json={"spans": ["late"]}).json()["field"] == "spans"
    names = [shift["name"] for shift in admin.get(f"{R}/shifts").json()["items"]]
    assert names == ["bars", "day", "evening", "night", "weekday", "weekend"]
    whole, bars = (hotspots(**params)["features"][0]["properties"] for params in ({}, {"shift": "bars"}))
    assert bars["expected_count"] == pytest.approx(whole["expected_count"] * 10 / 168, rel=0.35)
    assert admin.delete(f"{R}/shifts/bars").status_code == 409


def test_dates_without_times_are_refused_a_shift(town, hotspots):
    push(town, [c | {"occurred_at": c["occurred_at"][:10]} for c in calls()])
    assert "no time of day" in hotspots(shift="night")["detail"]


@pytest.mark.parametrize("layout", ["grid", "free"])
def test_an_exclusion_zone_holds_at_once_and_until_it_is_deleted(busy_town, admin, hotspots, layout):
    def flagged():
        return any(covers(feature, *HOT[0]) for feature in hotspots(layout=layout, coverage="20%")["features"])

    assert flagged()
    station = {"geometry": {"type": "Point", "coordinates": HOT[0]}}
    assert admin.put(f"{R}/exclusions/station", json=station).status_code == 200
    assert not flagged()
    assert admin.delete(f"{R}/exclusions/station").status_code == 204
    assert flagged()


def test_a_refit_leaves_out_the_events_of_an_exclusion_zone(busy_town, admin, hotspots):
    before = hotspots()["forecast"]["event_count"]
    admin.put(f"{R}/exclusions/west", json={"geometry": box(east=-90.24)})
    admin.post(f"{R}/forecasts", json={})
    after = hotspots(coverage="100%")
    assert after["forecast"]["event_count"] < before / 2
    assert {feature["properties"]["district"] for feature in after["features"]} == {"East"}
    assert admin.put(f"{R}/exclusions/far", json={"geometry": box(1, 1, 2, 2)}).json()["field"] == "geometry"


def test_a_group_that_leads_a_schedule_cannot_be_deleted(busy_town, admin):
    admin.put(f"{R}/crime-types/cars", json={"types": ["Car Theft"]})
    admin.put(f"{R}/schedules/led", json={"crime_type": "burglary", "settings": {"indicators": ["Cars"]}})
    assert "first: led" in admin.delete(f"{R}/crime-types/cars").text
