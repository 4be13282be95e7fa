from datetime import timedelta

import pytest
import shapely

from app.api.schemas import Hotspots
from app.services.jobs.execution import run_queued_jobs
from tests.support.town import BOUNDARY, EAST, HOT, NORTH, SOUTH, WEST, ZONE, R, add_town, box, calls, covers, push

URL = f"{R}/hotspots"
BURGLARY = {"crime_type": "burglary", "horizon": "1w"}


@pytest.fixture
def get(busy_town, client):
    reader = client("read")
    assert reader.get(URL, params=BURGLARY).status_code == 202
    run_queued_jobs(busy_town)
    return lambda headers=None, **params: reader.get(URL, params=BURGLARY | params, headers=headers)


def properties(response, name):
    return [feature["properties"][name] for feature in response.json()["features"]]


def test_the_first_request_gets_one_schedule_and_one_job(busy_town, client):
    reader = client("read")
    first, second = (reader.get(URL, params={"crime_type": "BURGLARY", "horizon": h}) for h in ("1w", "7d"))
    assert (first.status_code, first.headers["Retry-After"]) == (202, "2")
    assert first.headers["Location"] == second.headers["Location"]
    run_queued_jobs(busy_town)
    job = reader.get(first.headers["Location"]).json()
    assert job["status"] == "succeeded"
    assert reader.get(URL, params=BURGLARY).json()["forecast"]["id"] == job["result"]["forecast_id"]
    assert [item["name"] for item in reader.get(f"{R}/schedules").json()["items"]] == ["burglary-1w"]


def test_hotspots_are_ranked_valid_geojson_inside_the_region(get):
    response = get(coverage="60%")
    assert response.headers["Content-Type"] == "application/geo+json"
    document = response.json()
    Hotspots.model_validate(document)
    assert covers(document["features"][0], *HOT[0])
    assert properties(response, "rank") == list(range(1, len(document["features"]) + 1))
    assert properties(response, "expected_count") == sorted(properties(response, "expected_count"), reverse=True)
    assert document["forecast"]["area_m2"] == pytest.approx(sum(properties(response, "area_m2")))
    region = shapely.box(WEST, SOUTH, EAST, NORTH).buffer(1e-6)
    for feature in document["features"]:
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.is_valid
        assert shape.geoms[0].exterior.is_ccw
        assert region.covers(shape)


def test_cells_are_taken_until_the_next_would_exceed_the_coverage(get):
    order = get(coverage="100%")
    ids, areas = properties(order, "cell_id"), properties(order, "area_m2")
    for coverage, budget in {"0.2km2": 2e5, "0.1sqmi": 258_999, "5%": 580_000, "0.05": 580_000}.items():
        taken = properties(get(coverage=coverage), "cell_id")
        assert taken == ids[: len(taken)]
        assert sum(areas[: len(taken)]) <= budget < sum(areas[: len(taken) + 1])
    assert properties(get(coverage="7cells"), "cell_id") == ids[:7]
    assert get().json() == get(coverage="1%").json()


def test_a_district_or_box_ranks_within_itself_and_is_the_base_of_a_percentage(get):
    east = get(district="east", coverage="10%")
    assert set(properties(east, "district")) == {"East"}
    assert covers(east.json()["features"][0], *HOT[1])
    assert 580_000 - 22_500 < east.json()["forecast"]["area_m2"] <= 580_100
    boxed = get(bbox="-90.24,30,-80,50", coverage="10%")
    assert properties(boxed, "cell_id")[:5] == properties(east, "cell_id")[:5]
    assert boxed.json()["forecast"]["area_m2"] == pytest.approx(580_000, abs=22_500)
    assert get(bbox="0,0,1,1").json()["features"] == []


def test_etags_and_gzip(get, admin, ctx):
    zipped, plain = get(), get({"Accept-Encoding": "gzip;q=0"})
    assert zipped.headers["Content-Encoding"] == "gzip"
    assert "Content-Encoding" not in plain.headers
    assert plain.content == zipped.content
    known = {"If-None-Match": zipped.headers["ETag"]}
    assert (get(known).status_code, get(known, coverage="5%").status_code) == (304, 200)

    assert admin.post(f"{R}/forecasts", json=BURGLARY).status_code == 202
    assert get(known).status_code == 304
    run_queued_jobs(ctx)
    assert get(known).status_code == 200


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_a_bad_parameter_is_named(get):
    bad = {"coverage": "lots", "horizon": "2h", "crime_type": "arson", "district": "x", "bbox": "1", "shift": "x"}
    for field, value in (bad | {"layout": "hex", "colour": "red"}).items():
        response = get(**{field: value})
        assert response.headers["Content-Type"] == "application/problem+json"
        assert (response.status_code, response.json()["field"]) == (422, field)


def test_a_forecast_whose_window_has_closed_is_stale(get, clock):
    assert not get().json()["forecast"]["stale"]
    clock.now += timedelta(days=8)
    assert get().json()["forecast"]["stale"]


def test_a_forecast_for_a_past_start_joins_the_history_and_is_not_served(get, admin, ctx):
    served = get().json()["forecast"]["id"]
    job = admin.post(f"{R}/forecasts", json=BURGLARY | {"start": "2024-05-01", "settings": {"model": "kde"}})
    run_queued_jobs(ctx)
    past = admin.get(job.headers["Location"]).json()["result"]["forecast_id"]
    assert get().json()["forecast"]["id"] == served
    assert admin.get(f"{R}/forecasts/{past}").json()["settings"]["parameters"] == {"days": 56, "bandwidth": "200m"}
    assert admin.get(f"{R}/forecasts/{past}/hotspots").json()["forecast"]["start"] == "2024-05-01T00:00:00-05:00"

    first = admin.get(f"{R}/forecasts", params={"limit": 1}).json()
    second = admin.get(f"{R}/forecasts", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [page["items"][0]["id"] for page in (first, second)] == [past, served]
    assert second["next_cursor"] is None


def test_an_old_forecast_keeps_the_boundary_that_it_was_made_with(get, admin, client):
    old = get(coverage="100%").json()
    assert admin.put(R, json={"timezone": ZONE, "boundary": box(east=-90.245)}).json()["districts"] == []
    again = client("read").get(f"{R}/forecasts/{old['forecast']['id']}/hotspots", params={"coverage": "99999cells"})
    assert again.json() == old
    assert admin.put(R, json={"timezone": "America/Denver", "boundary": BOUNDARY}).status_code == 409


def test_an_administrators_schedule_takes_over_an_automatic_one(get, admin, ctx):
    body = BURGLARY | {"settings": {"cell": "300m"}}
    assert admin.put(f"{R}/schedules/mine", json=body).status_code == 200
    assert get().json()["forecast"]["cell"] == "150m"
    run_queued_jobs(ctx)
    assert get().json()["forecast"]["cell"] == "300m"
    assert [item["name"] for item in admin.get(f"{R}/schedules").json()["items"]] == ["mine"]
    assert admin.put(f"{R}/schedules/twin", json=body).status_code == 409
    assert admin.put(f"{R}/schedules/mine", json=body | {"cron": "0 0 30 2 *"}).json()["field"] == "cron"

    assert get(model="count").status_code == 202
    run_queued_jobs(ctx)
    assert [get(**which).json()["forecast"]["model"] for which in ({"model": "count"}, {})] == ["count", "kde-rff"]


def test_too_little_history_is_reported_and_tried_again_later(town, client, clock):
    push(town, calls(days=5))
    reader = client("read")
    assert reader.get(URL).status_code == 202
    run_queued_jobs(town)
    assert "Too little history" in reader.get(URL).json()["detail"]
    push(town, calls(seed=2))
    clock.now += timedelta(minutes=1)
    assert reader.get(URL).status_code == 202
    run_queued_jobs(town)
    assert reader.get(URL).status_code == 200


class TestWithNoAutomaticSchedules:
    @pytest.fixture
    def ctx(self, open_store):
        return open_store(max_automatic_schedules=0)

    def test_only_an_administrators_are_served(self, ctx, client, admin):
        add_town(ctx)
        admin.put(f"{R}/schedules/mine", json={"horizon": "1w"})
        assert [client("read").get(URL, params={"horizon": h}).status_code for h in ("1w", "2w")] == [202, 429]


def test_a_named_model_is_never_answered_with_another(get, admin, ctx):
    admin.put(f"{R}/schedules/mine", json=BURGLARY | {"settings": {"model": "count"}})
    run_queued_jobs(ctx)
    unfittable = {"model": "kde-rff-2017", "parameters": {"lags": 12, "window_days": 90}}
    assert admin.put(f"{R}/schedules/mine", json=BURGLARY | {"settings": unfittable}).is_success
    assert get(model="kde-rff-2017").status_code == 202
    run_queued_jobs(ctx)
    assert "Too little history" in get(model="kde-rff-2017").json()["detail"]
    assert get().json()["forecast"]["model"] == "count"


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_a_coverage_under_one_cell_says_why_it_is_empty(get):
    document = get(coverage="100m2").json()
    assert (document["features"], "1cells" in document["forecast"]["warnings"][0]) == ([], True)


def test_a_quiet_district_gets_all_the_free_boxes_that_it_asks_for(town, admin):
    push(town, [call for number, call in enumerate(calls(3000)) if call["lon"] < -90.24 or number % 50 == 0])
    admin.get(URL)
    run_queued_jobs(town)
    east = admin.get(URL, params={"layout": "free", "district": "East", "coverage": "25%"}).json()
    assert 1_450_000 - 22_500 < east["forecast"]["area_m2"] <= 1_451_000


def test_calls_on_a_boundary_street_count_in_the_nearest_cell(town, admin):
    def across_the_street(metres):
        return [
            call | {"id": f"{metres}-{call['id']}", "lon": WEST - metres / 87_000, "lat": 38.64} for call in calls(40)
        ]

    assert [push(town, across_the_street(metres)).created for metres in (20, 45)] == [40, 0]
    admin.get(URL, params={"model": "count"})
    run_queued_jobs(town)
    document = admin.get(URL, params={"model": "count"}).json()
    assert (document["forecast"]["event_count"], len(document["features"])) == (40, 1)
    assert covers(document["features"][0], WEST + 1e-5, 38.64)
