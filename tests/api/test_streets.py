import csv
import io
from datetime import datetime, timedelta
from itertools import pairwise

import pyogrio.raw
import pytest
import shapely
from pyproj import Geod

from app.forecasting.models import MODELS
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from app.store import streets as stored_streets
from tests.support.town import AVENUES, HOT, STREETS, R, add_streets, call, calls, push, streets

HOTSPOTS, ON_STREETS = f"{R}/hotspots", {"crime_type": "burglary", "layout": "streets"}
only_sqlite = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


@pytest.fixture
def city(busy_town):
    add_streets(busy_town)
    return busy_town


def properties(answer):
    return [hotspot["properties"] for hotspot in answer.json()["features"]]


def test_streets_are_loaded_shown_and_removed_and_a_bad_file_changes_nothing(town, admin, client):
    assert "beatcast streets add town" in admin.get(f"{R}/streets").json()["detail"]
    added = admin.put(f"{R}/streets", content=streets()).json()
    assert (added["segments"], added["streets"], added["name_fields"]) == (27 * 30 + 31 * 26, 58, ["NAME"])
    assert admin.put(f"{R}/streets", files={"file": streets()}).json() == added
    assert admin.put(f"{R}/streets", content=b'{"type": "Point", "coordinates": [0, 0]}').status_code == 422
    assert client("read").put(f"{R}/streets", content=streets()).status_code == 403
    assert client("read").get(f"{R}/streets").json() == added
    assert len(admin.get(f"{R}/streets?f=geojson").json()["features"]) == added["segments"]
    assert admin.get(R).json()["streets_id"] == added["id"]
    assert [admin.delete(f"{R}/streets").status_code for _ in range(2)] == [204, 404]


@only_sqlite
def test_tiles_hold_main_streets_when_zoomed_out_and_every_street_when_zoomed_in(town, admin):
    add_streets(town)
    far, near, elsewhere = (
        properties(admin.get(f"{R}/streets/tiles/{at}")) for at in ("8/63/98", "11/510/785", "11/0/0")
    )
    assert ({street["kind"] for street in far}, elsewhere) == ({"main"}, [])
    assert len(near) > 3 * len(far)
    assert admin.get(f"{R}/streets/tiles/2/4/0").status_code == 422


@only_sqlite
def test_without_streets_places_are_null_and_the_layout_names_the_command(busy_town, admin, fetch):
    past = fetch(admin, HOTSPOTS)
    assert {hotspot["place"] for hotspot in properties(past)} == {None}
    of_past = f"{R}/forecasts/{past.json()['forecast']['id']}/hotspots"
    urls = [HOTSPOTS, of_past, f"{R}/grid", f"{R}/scorecard", f"{R}/briefing"]
    answers = [admin.get(f"{url}?layout=streets") for url in [*urls, "/ogc/collections/town.all-1w/items"]]
    for answer in [*answers, admin.post(f"{R}/backtests", json={"layout": "streets"})]:
        assert "beatcast streets add town" in answer.json()["detail"]

    add_streets(busy_town)
    assert all(" & " in hotspot["place"] for url in (HOTSPOTS, of_past) for hotspot in properties(admin.get(url)))
    assert admin.get(f"{HOTSPOTS}?layout=streets").status_code == 202
    assert properties(fetch(admin, HOTSPOTS, layout="streets"))
    admin.delete(f"{R}/streets")
    assert {hotspot["place"] for hotspot in properties(admin.get(HOTSPOTS))} == {None}


def test_segments_are_ranked_per_metre_and_cut_by_length_share_or_count(city, admin, fetch):
    every = fetch(admin, HOTSPOTS, **ON_STREETS, coverage="100%")
    ranked, first = properties(every), every.json()["features"][0]
    rates = [hotspot["expected_count"] / hotspot["length_m"] for hotspot in ranked]
    assert all(a >= b * 0.999 for a, b in pairwise(rates))
    assert sum(hotspot["expected_count"] for hotspot in ranked) == pytest.approx(1000 / 300 * 7, rel=0.2)
    line = shapely.geometry.shape(first["geometry"])
    assert (line.geom_type, line.distance(shapely.Point(HOT[0])) < 0.0007) == ("MultiLineString", True)
    assert Geod(ellps="WGS84").geometry_length(line) == pytest.approx(first["properties"]["length_m"], abs=0.2)

    whole = every.json()["forecast"]["length_m"]
    for coverage, metres in {"2km": 2000, "1mi": 1609, "1%": whole / 100}.items():
        assert (
            metres - 140
            < fetch(admin, HOTSPOTS, **ON_STREETS, coverage=coverage).json()["forecast"]["length_m"]
            <= metres
        )
    assert properties(fetch(admin, HOTSPOTS, **ON_STREETS, coverage="7segments")) == ranked[:7]
    assert "12km" in admin.get(HOTSPOTS, params={**ON_STREETS, "coverage": "1km2"}).json()["detail"]
    east = fetch(admin, HOTSPOTS, **ON_STREETS, district="East", coverage="2%")
    assert {hotspot["district"] for hotspot in properties(east)} == {"East"}
    assert east.json()["forecast"]["length_m"] == pytest.approx(whole / 100, rel=0.1)

    admin.put(f"{R}/exclusions/station", json={"geometry": {"type": "Point", "coordinates": HOT[0]}, "radius": "80m"})
    assert ranked[0]["cell_id"] not in [
        hotspot["cell_id"] for hotspot in properties(admin.get(HOTSPOTS, params=ON_STREETS))
    ]


@only_sqlite
@pytest.mark.filterwarnings("ignore:.*non conformant file extension")
@pytest.mark.parametrize("layout", ["grid", "streets"])
def test_every_format_has_the_same_places(city, admin, fetch, layout):
    view = {"crime_type": "burglary", "layout": layout}
    places = [hotspot["place"] for hotspot in properties(fetch(admin, HOTSPOTS, **view))]
    assert len(set(places)) == len(places) > 3
    assert [row["place"] for row in csv.DictReader(io.StringIO(fetch(admin, HOTSPOTS, **view, f="csv").text))] == places
    items = fetch(admin, "/ogc/collections/town.burglary-1w/items", layout=layout)
    assert [hotspot["place"] for hotspot in properties(items)] == places
    about, _, _, columns = pyogrio.raw.read(io.BytesIO(fetch(admin, f"{R}/grid", **view).content))
    fields = dict(zip(about["fields"], columns, strict=True))
    assert fields["place"][fields["hotspot"] == 1].tolist() == places


@only_sqlite
@pytest.mark.parametrize("model", MODELS)
def test_every_model_forecasts_streets_for_a_shift(city, admin, fetch, model):
    answer = fetch(admin, HOTSPOTS, **ON_STREETS, model=model, shift="night", coverage="10segments")
    lines = [shapely.geometry.shape(hotspot["geometry"]) for hotspot in answer.json()["features"]]
    assert shapely.distance(lines, shapely.Point(HOT[0])).min() < 0.001


@only_sqlite
@pytest.mark.parametrize("model", ["kde-rff", "count"])
def test_a_hot_block_is_told_from_the_other_streets_of_its_cell(town, admin, fetch, model):
    add_streets(town)
    block = {"lon": (AVENUES[10] + AVENUES[11]) / 2, "lat": STREETS[20] + 0.00005}
    push(town, [{**c, **block} if n % 3 == 0 else c for n, c in enumerate(calls())])
    best, second = properties(fetch(admin, HOTSPOTS, layout="streets", model=model, coverage="40segments"))[:40:20]
    assert best["place"] == "No20 St from No10 Ave to No11 Ave"
    assert best["expected_count"] == pytest.approx(500 / 300 * 7, rel=0.25)
    assert second["expected_count"] < best["expected_count"] / 50


@only_sqlite
def test_a_lone_event_is_not_placed_on_its_street_or_corner(town, admin, client, fetch):
    add_streets(town)
    days = [(datetime(2024, 6, 20) - timedelta(days=9 * n)).isoformat() for n in range(12)]
    push(
        town,
        [
            call(f"a{n}", type="Arson", occurred_at=day, lon=AVENUES[2 * n + 1], lat=STREETS[9])
            for n, day in enumerate(days)
        ],
    )
    push(town, calls(300))

    def maps():
        admin.post(f"{R}/forecasts", json={"crime_type": "arson"})
        run_queued_jobs(town)
        return properties(fetch(client("read"), HOTSPOTS, crime_type="arson", layout="streets", coverage="100%"))

    at_corners = maps()
    cells = fetch(admin, HOTSPOTS, crime_type="arson", model="count", coverage="100%").json()["features"]
    for n, day in enumerate(days):
        corner = shapely.Point(AVENUES[2 * n + 1], STREETS[9])
        centre = next(
            cell.centroid for cell in (shapely.geometry.shape(c["geometry"]) for c in cells) if cell.covers(corner)
        )
        push(town, [call(f"a{n}", type="Arson", occurred_at=day, lon=centre.x, lat=centre.y)])
    assert maps() == at_corners


def test_replacing_the_streets_leaves_past_forecasts_and_scores_whole(city, admin, client, fetch, clock):
    clock.now -= timedelta(days=8)
    served = fetch(admin, HOTSPOTS, **ON_STREETS, coverage="5%")
    clock.now += timedelta(days=8)
    tick(city)
    run_queued_jobs(city)
    urls = [
        f"{R}/forecasts/{served.json()['forecast']['id']}/hotspots?layout={layout}" for layout in ("streets", "grid")
    ]
    urls.append(f"{R}/scorecard?crime_type=burglary&layout=streets&coverage=0.05")
    before = [admin.get(url).json() for url in urls]
    (period,) = before[2]["periods"]
    assert period["count_layout"] == "streets"
    assert 0.3 * period["events"] < period["model"]["hits"] < period["events"]
    assert {cell["cell_id"] for cell in before[2]["cells"]} == {hotspot["cell_id"] for hotspot in properties(served)}
    assert "25%" in admin.get(f"{R}/scorecard?crime_type=burglary&layout=streets&coverage=0.5").json()["detail"]

    asked = [
        client("read").get(urls[2].replace("0.05", amount)).json() for amount in ("70segments", "71segments", "9km")
    ]
    assert [(card["coverage"], card["periods"]) for card in asked] == [("5%", [period])] * 3

    def replace_with(name):
        return admin.put(f"{R}/streets", content=streets(name)).json()["id"]

    unused, _ = replace_with("Road"), replace_with("Lane")
    clock.now += timedelta(days=1, minutes=1)
    tick(city)
    assert [client().get(url).json() for url in urls] == before
    with city.db.read() as connection:
        assert len(stored_streets.get_segments(connection, unused)) == 0


@only_sqlite
def test_streets_are_backtested_and_tuned_beside_counting_on_segments(city, admin):
    what = {**ON_STREETS, "coverage": "20segments", "periods": 2}
    jobs = [
        admin.post(f"{R}/backtests", json=what),
        admin.post(f"{R}/tunings", json=what | {"trials": 1, "holdout": 1}),
    ]
    run_queued_jobs(city)
    backtest, tuning = (admin.get(f"/v1/jobs/{job.json()['id']}").json()["result"] for job in jobs)
    assert [(row["model"], row["boxes"]) for row in backtest["models"]] == [("kde-rff", 40), ("count", 40)]
    assert all(0.3 < row["hit_rate"] < 0.8 and row["pei"] <= 1 for row in backtest["models"])
    assert 0.3 < tuning["current"]["search"] <= 1
