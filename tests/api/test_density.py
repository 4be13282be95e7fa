import tracemalloc

import pytest
import shapely

from app.api.schemas import DensityMap, ForecastDensityMap
from app.services.jobs.execution import run_queued_jobs
from tests.support.town import EAST, HOT, NORTH, SOUTH, WEST, R, call, calls, covers, push

URL = f"{R}/density"
JUNE = {"from": "2024-06-01", "to": "2024-07-01"}


@pytest.fixture
def ctx(open_store):
    """These maps have no query of their own, so one kind of store will do."""
    return open_store()


def test_the_default_map_is_valid_bands_around_the_hot_corner(busy_town, client):
    response = client("read").get(URL)
    assert response.headers["Content-Type"] == "application/geo+json"
    drawn = DensityMap.model_validate(response.json())
    assert (str(drawn.density.since.date()), str(drawn.density.before.date())) == ("2024-04-03", "2024-07-02")
    features = response.json()["features"]
    assert covers(features[-1], *HOT[0])
    assert [f["properties"]["max_density"] for f in features] == [
        *(f["properties"]["min_density"] for f in features[1:]),
        None,
    ]
    for shape in (shapely.geometry.shape(feature["geometry"]) for feature in features):
        assert shape.is_valid
        assert all(part.exterior.is_ccw and not any(hole.is_ccw for hole in part.interiors) for part in shape.geoms)
        assert shapely.box(WEST, SOUTH, EAST, NORTH).buffer(1e-6).covers(shape)


@pytest.mark.parametrize("how", [{}, {"kernel": "gaussian"}, {"bandwidth": "knn", "neighbours": 60}, {"cell": "20m"}])
def test_the_top_share_has_that_area(busy_town, admin, how):
    (feature,) = admin.get(URL, params={"top": "5%", **how}).json()["features"]
    assert feature["properties"]["area_share"] == pytest.approx(0.05, abs=0.002)
    assert covers(feature, *HOT[0])


def test_only_the_events_of_the_type_range_and_shift_count(busy_town, admin):
    push(busy_town, [call("c", cancelled=True), call("o", officer_initiated=True)])
    june = [c for c in calls() if c["occurred_at"].startswith("2024-06") and c["type"] == "Burglary"]

    def counted(**more):
        return admin.get(URL, params={"crime_type": "burglary", **JUNE, **more}).json()["density"]["event_count"]

    assert counted() == len(june)
    assert counted(include_officer_initiated=True) == len(june) + 1
    assert counted(shift="day") == sum("07" <= c["occurred_at"][11:13] < "15" for c in june)


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ({"bandwidth": "199m"}, "bandwidth"),
        ({"bandwidth": "70m", "kernel": "gaussian"}, "bandwidth"),
        ({"from": "2024-06-01", "to": "2024-06-07"}, "from"),
        ({"from": "2024-06-29", "to": "2025-01-01"}, "from"),
        ({"from": "2024-05-01", "to": "2024-06-01T12:31"}, "to"),
        ({"from": "2024-05-01T00:00+03:00"}, "from"),
    ],
)
def test_a_read_key_is_held_to_the_floors_and_an_administrator_is_not(busy_town, client, query, field):
    refusal = client("read").get(URL, params=query)
    assert (refusal.status_code, refusal.json()["field"]) == (422, field)
    assert client("admin").get(URL, params=query).status_code == 200


def test_a_read_key_sees_neither_a_lone_event_nor_the_address_of_a_cluster(town, client):
    lone, address = {"lon": -90.225, "lat": 38.645}, {"lon": -90.25031, "lat": 38.63007}
    reader, admin, finest = client("read"), client("admin"), {"bandwidth": "200m", "cell": "10m", "values": "0.001"}
    push(town, [call("lone", **lone), *(call(str(i), **address) for i in range(8))])
    assert "fewer than 10" in reader.get(URL, params=finest).json()["detail"]
    push(town, [call("one more", **address)])

    (hidden,), (shown,) = (key.get(URL, params=finest).json()["features"] for key in (reader, admin))
    assert (covers(hidden, **lone), covers(shown, **lone)) == (False, True)
    push(town, [call(key, lon=address["lon"] + 0.0002, lat=address["lat"]) for key in (*"01234567", "one more")])
    assert reader.get(URL, params=finest).json()["features"] == [hidden]
    assert admin.get(URL, params=finest).json()["features"] != [shown]
    assert reader.get(URL, params={"bandwidth": "knn", "neighbours": 1}).json()["density"]["bandwidth_m"] >= 200


def test_an_oversized_grid_is_refused_before_it_is_allocated(town, admin):
    square = shapely.geometry.mapping(shapely.box(-91, 38, -90, 39))
    admin.put(R, json={"timezone": "America/Chicago", "boundary": square}).raise_for_status()
    tracemalloc.start()
    refusal = admin.get(URL, params={"cell": "10m"}).json()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (refusal["field"], peak < 10e6) == ("cell", True)
    assert "Use cells of 32m" in refusal["detail"]


def test_bad_input_names_its_field(busy_town, admin):
    for query, field in [
        ({"top": "5%", "levels": 3}, "levels"),
        ({"top": "500%"}, "top"),
        ({"percentiles": "100"}, "percentiles"),
        ({"values": "nan"}, "values"),
        ({"levels": 0}, "levels"),
        ({"bandwidth": "wide"}, "bandwidth"),
        ({"bandwidth": "900km"}, "bandwidth"),
        ({"from": "2024-06-01", "to": "2024-05-01"}, "from"),
        ({"crime_type": "arson"}, "crime_type"),
    ]:
        refusal = admin.get(URL, params=query)
        assert (refusal.status_code, refusal.json()["field"]) == (422, field)
    assert "no such events" in admin.get(URL, params={"to": "2001-01-01"}).json()["detail"]


def test_a_forecast_has_the_same_contours(busy_town, client):
    reader = client("read")
    reader.get(f"{R}/hotspots")
    run_queued_jobs(busy_town)
    hotspots = reader.get(f"{R}/hotspots?coverage=1").json()
    drawn = reader.get(f"{R}/forecasts/{hotspots['forecast']['id']}/density?top=0.02,0.1").json()
    ForecastDensityMap.model_validate(drawn)
    assert covers(drawn["features"][1], *HOT[0])
    expected = sum(feature["properties"]["expected_count"] for feature in hotspots["features"])
    assert drawn["density"]["event_count"] == pytest.approx(expected, abs=0.02)
