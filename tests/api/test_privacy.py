"""What a read key can and cannot learn."""

import io
import json
from datetime import datetime, timedelta

import numpy as np
import pyogrio.raw
import pytest
import shapely

from app.forecasting.models import MODELS
from app.services.jobs.execution import run_queued_jobs
from app.services.regions.regions import remove_region
from tests.support.town import EAST, NORTH, SOUTH, WEST, R, add_town, call, calls, push

METRES = np.array([86_950, 111_000])  # per degree of longitude and of latitude in the town
PLACES = np.stack(np.meshgrid(np.linspace(WEST, EAST, 7)[1:-1], np.linspace(SOUTH, NORTH, 6)[1:-1]), -1).reshape(-1, 2)
LONE = PLACES + np.random.default_rng(0).uniform(-75, 75, PLACES.shape) / METRES
only_sqlite = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


def plant(ctx, places):
    """One arson at each place, with four rows for its victims, and the town's other calls around them."""
    days = [datetime(2024, 6, 29, 12) - timedelta(days=2 * n) for n in range(len(places))]
    days[-1] -= timedelta(days=150)  # enough history for every model
    arsons = [
        call(f"arson-{n}-{row}", type="Arson", occurred_at=day.isoformat(), lon=lon, lat=lat)
        for n, (day, (lon, lat)) in enumerate(zip(days, places.tolist(), strict=True))
        for row in range(4)
    ]
    push(ctx, calls(600) + arsons)


def everything(ctx, reader):
    """Every map of arson that the key can fetch, as shapes in degrees with a weight for each."""

    def fetch(path, **params):
        reader.get(path, params=params)
        run_queued_jobs(ctx)
        return reader.get(path, params=params).raise_for_status()

    def shapes(response, weight):
        features = response.json()["features"]
        return [shapely.geometry.shape(f["geometry"]) for f in features], [f["properties"][weight] for f in features]

    arson, maps = {"crime_type": "arson"}, {}
    maps["density"] = shapes(fetch(f"{R}/density", **arson, bandwidth="200m", cell="10m", levels=10), "level")
    for model in MODELS:
        for layout in ("grid", "free"):
            hotspots = fetch(f"{R}/hotspots", **arson, model=model, layout=layout, coverage="25%")
            maps[model, layout] = shapes(hotspots, "expected_count")
        forecast = hotspots.json()["forecast"]["id"]
        maps[model, "density"] = shapes(fetch(f"{R}/forecasts/{forecast}/density", levels=10), "level")
        about, _, outlines, columns = pyogrio.raw.read(io.BytesIO(fetch(f"{R}/grid", **arson, model=model).content))
        expected = next(values for name, values in zip(about["fields"], columns, strict=True) if "expect" in name)
        maps[model, "file"] = list(shapely.from_wkb(outlines)), expected.tolist()
    for layer in reader.get("/ogc/collections").json()["collections"]:
        items = fetch(f"/ogc/collections/{layer['id']}/items", layout="free", coverage="25%")
        maps[layer["id"]] = shapes(items, "expected_count")
    return maps


def median_misses(shapes, weights):
    """In metres, for two guesses from the map around each lone event: its weighted centre, and its peak."""
    steps = np.arange(-300, 301, 20)
    window = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) / METRES
    tree, misses = shapely.STRtree(shapes), []
    for place, lone in zip(PLACES, LONE, strict=True):
        point, shape = tree.query(shapely.points(place + window), predicate="within")
        if len(point):
            points, values = place + window[point], np.array(weights)[shape]
            guesses = np.average(points, 0, values + 1e-30), points[values == values.max()].mean(axis=0)
            misses.append([np.hypot(*((guess - lone) * METRES)) for guess in guesses])
    return np.median(misses, axis=0)


@only_sqlite
@pytest.mark.filterwarnings("ignore:.*non conformant file extension")
def test_lone_events_cannot_be_located_from_anything_that_a_read_key_gets(town, client):
    plant(town, LONE)
    misses = {name: round(min(median_misses(*found))) for name, found in everything(town, client("read")).items()}
    assert min(misses.values()) >= 40, misses
    assert max(misses[name] for name in ("density", ("count", "grid"), ("kde", "file"))) < 75  # the cells are found


@pytest.mark.filterwarnings("ignore:.*non conformant file extension")
def test_no_answer_changes_when_lone_events_move_within_their_cells(town, client):
    plant(town, LONE)
    before = everything(town, client("read"))
    cells = before["count", "grid"][0]
    holders = [next(cell for cell in cells if cell.covers(shapely.Point(lone))) for lone in LONE]
    opposite = 2 * shapely.get_coordinates(shapely.centroid(holders)) - LONE
    remove_region(town, region_id="town")
    add_town(town)
    plant(town, opposite)
    after = everything(town, client("read"))
    assert [name for name in before if before[name] != after[name]] == []


class TestRestrictedTypes:
    @pytest.fixture
    def reader(self, busy_town, admin, client):
        """Car theft is restricted after all kinds of things have been made of it."""
        for name, types in {"vehicles": ["car-theft"], "property": ["car-theft", "burglary"]}.items():
            admin.put(f"{R}/crime-types/{name}", json={"types": types})
        admin.put(f"{R}/schedules/secret", json={"crime_type": "car-theft", "settings": {"model": "count"}})
        admin.put(f"{R}/schedules/open", json={"crime_type": "burglary", "settings": {"indicators": ["Car Theft"]}})
        admin.get(f"{R}/hotspots?crime_type=vehicles&model=count")
        admin.post(f"{R}/backtests", json={"crime_type": "car-theft", "periods": 1, "settings": {"model": "count"}})
        for target in ("burglary", "car-theft"):
            admin.post(f"{R}/leading-indicators", json={"target": target, "permutations": 19})
        run_queued_jobs(busy_town)
        assert admin.put(f"{R}/restricted-types/Car Theft").json() == {"name": "car-theft", "types": ["car-theft"]}
        return client("read")

    def test_no_list_names_them(self, reader, admin):
        lists = ["crime-types", "schedules", "forecasts", "jobs", "leading-indicators", "hotspots?crime_type=cars"]
        for url in [*(f"{R}/{name}" for name in lists), "/ogc/collections", "/metrics"]:
            words = ("car-theft", "car theft", "vehicles", "secret")
            assert any(word in admin.get(url).text for word in words), url
            assert [word for word in words if word in reader.get(url).text.lower()] == [], url
        assert reader.get(f"{R}/leading-indicators").json()["target"] == "burglary"
        assert [job["kind"] for job in reader.get(f"{R}/jobs?limit=1").json()["items"]] == ["leading-indicators"]
        assert [item["schedule"] for item in reader.get(f"{R}/forecasts?limit=1").json()["items"]] == ["open"]

    def test_they_are_refused_like_types_that_do_not_exist(self, reader, admin):
        for route in ("hotspots", "grid", "density", "scorecard"):
            unknown = reader.get(f"{R}/{route}?crime_type=arson")
            for name in ("car-theft", "vehicles"):
                refused = reader.get(f"{R}/{route}?crime_type={name}")
                assert refused.status_code == unknown.status_code == 422
                assert f"has no crime type '{name}'" in refused.json()["detail"]
        schedule = admin.get(f"{R}/schedules/secret").json()
        forecast = f"{R}/forecasts/{schedule['forecast_id']}"
        urls = [forecast + part for part in ("", "/hotspots", "/grid", "/density")]
        urls += [f"{R}/schedules/secret", f"/v1/jobs/{schedule['job_id']}", "/ogc/collections/town.secret/items"]
        for url in [*urls, f"{R}/leading-indicators?target=car-theft"]:
            assert (admin.get(url).status_code, reader.get(url).status_code) == (200, 404), url

    def test_mixtures_stay_open_and_a_restriction_can_be_lifted(self, reader, admin):
        assert {reader.get(f"{R}/density?crime_type={name}").status_code for name in ("all", "property")} == {200}
        assert {
            reader.get(f"{R}/restricted-types").status_code,
            reader.delete(f"{R}/restricted-types/x").status_code,
        } == {403}
        admin.put(f"{R}/restricted-types/property")
        assert reader.get(f"{R}/crime-types").json()["items"] == []
        assert reader.get(f"{R}/density").status_code == 422  # `all` would be the restricted types alone
        assert admin.delete(f"{R}/crime-types/property").status_code == 409
        for name in ("property", "car-theft"):
            assert admin.delete(f"{R}/restricted-types/{name}").status_code == 204
        assert reader.get(f"{R}/hotspots?crime_type=car-theft").status_code == 200


def test_the_command_restricts_a_type_before_its_first_event_and_says_so(beatcast, open_store):
    add_town(open_store())
    done = beatcast("restrict", "town", "Sex Offense", "--json")
    assert json.loads(done.out) == [{"name": "sex-offense", "types": []}]
    assert "Check its spelling" in done.err
    assert json.loads(beatcast("restrict", "town", "sex-offense", "--lift", "--json").out) == []
