"""What other clients get: CSV, files, OGC API Features, the boundary and CORS."""

import csv
import io

import pyogrio
import pytest
import schemathesis
import shapely
from fastapi.testclient import TestClient

from app.api.main import create_app
from app.api.routes.ogc import Items
from app.api.schemas import Boundary
from app.services.forecasts.schedules import ScheduleRequest, put_schedule
from app.services.jobs.execution import run_queued_jobs
from app.services.operations.keys import create_key
from tests.support.town import HOT, ZONE, R, add_town, box, covers, feature

ITEMS = "/ogc/collections/town.all-1w/items"


@pytest.fixture
def ctx(open_store):
    return open_store(cors_origins="https://Maps.example.org/, https://cad.example.org")


@pytest.fixture
def reader(busy_town, admin, client):
    districts = [feature(box(east=-90.24), name="=West()"), feature(box(west=-90.24), name="Øst, 2")]
    boundary = {"type": "FeatureCollection", "features": districts}
    admin.put(R, json={"timezone": ZONE, "boundary": boundary, "district_field": "name"}).raise_for_status()
    put_schedule(busy_town, region_id="town", name="all-1w", request=ScheduleRequest())
    run_queued_jobs(busy_town)
    return client("read")


def linked(document, rel):
    return next((link["href"] for link in document["links"] if link["rel"] == rel), None)


def test_csv_has_the_same_hotspots_and_no_live_formula(reader):
    features = reader.get(f"{R}/hotspots?coverage=30cells").json()["features"]
    response = reader.get(f"{R}/hotspots?coverage=30cells&f=csv")
    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    rows = list(csv.DictReader(io.StringIO(response.text)))
    assert {row["district"] for row in rows} == {"'=West()", "Øst, 2"}
    for row, hotspot in zip(rows, features, strict=True):
        assert (row["cell_id"], float(row["probability"])) == tuple(
            hotspot["properties"][name] for name in ("cell_id", "probability")
        )
        assert covers(hotspot, float(row["longitude"]), float(row["latitude"]))
        assert shapely.from_wkt(row["wkt"]).equals(shapely.geometry.shape(hotspot["geometry"]))
    assert reader.get(f"{R}/hotspots?coverage=1m2&f=csv").text.startswith("rank,cell_id,")


@pytest.mark.parametrize(("f", "name"), [("gpkg", "town-all-1w.gpkg"), ("shp", "town-all-1w.zip")])
def test_the_grid_file_tiles_the_region_and_flags_the_hotspots(reader, tmp_path, f, name):
    response = reader.get(f"{R}/grid", params={"coverage": "5%", "f": f, "crs": "ESRI:102696"})
    assert name in response.headers["Content-Disposition"]
    (tmp_path / name).write_bytes(response.content)
    meta, _, wkb, values = pyogrio.raw.read(tmp_path / name)
    fields, cells = dict(zip(meta["fields"], values, strict=True)), shapely.from_wkb(wkb)
    hotspots = reader.get(f"{R}/hotspots?coverage=0.05").json()["features"]
    assert set(fields["cell_id"][fields["hotspot"] == 1]) == {h["properties"]["cell_id"] for h in hotspots}
    assert fields["area"] == pytest.approx(shapely.area(cells), rel=1e-3)  # that CRS is in feet
    assert shapely.union_all(cells).area == pytest.approx(fields["area"].sum(), rel=1e-3)
    assert fields["area_m2"].sum() == pytest.approx(reader.get(R).json()["area_m2"], rel=1e-5)
    assert set(fields["district"]) == {"=West()", "Øst, 2"}
    for crs in ("EPSG:0", "EPSG:5703", "+proj=utm +zone=15"):
        assert reader.get(f"{R}/grid", params={"f": f, "crs": crs}).json()["field"] == "crs"


def test_links_lead_from_the_landing_page_to_every_hotspot_with_only_a_key_in_the_url(ctx, reader, client):
    key, browser = create_key(ctx, name="gis", scope="read"), client(None)
    landing = browser.get("/ogc", params={"api_key": key, "coverage": "25cells"}).json()
    assert len(browser.get(linked(landing, "conformance")).json()["conformsTo"]) == 2
    assert "/ogc" in browser.get(linked(landing, "service-desc")).json()["paths"]
    (collection,) = browser.get(linked(landing, "data")).json()["collections"]
    assert browser.get(linked(collection, "self")).json() == collection

    url, found = linked(collection, "items") + "&limit=10", []
    while url:
        page = browser.get(url).json()
        assert Items.model_validate(page).numberMatched == 25
        url, found = linked(page, "next"), found + page["features"]
    hotspots = reader.get(f"{R}/hotspots?coverage=25cells").json()["features"]
    assert [f["geometry"] for f in found] == [f["geometry"] for f in hotspots]
    assert reader.get(f"{ITEMS}/2").json()["properties"] == found[1]["properties"]
    assert reader.get(f"{ITEMS}/999").status_code == 404


def test_the_ogc_routes_are_described_in_openapi_3_0_and_their_answers_fit(reader):
    link = next(link for link in reader.get("/ogc").json()["links"] if link["rel"] == "service-desc")
    document = reader.get(link["href"])
    assert link["type"] == document.headers["Content-Type"] == "application/vnd.oai.openapi+json;version=3.0"
    assert document.json()["openapi"].startswith("3.0.")
    described = schemathesis.openapi.from_dict(document.json())
    described.validate()
    assert set(document.json()["paths"]) == {p for p in reader.get("/openapi.json").json()["paths"] if "/ogc" in p}
    for path in document.json()["paths"]:
        answer = reader.get(path.format(collection_id="town.all-1w", feature_id=1))
        assert (answer.status_code, described[path]["GET"].is_valid_response(answer)) == (200, True)


def test_ogc_filters_pick_among_the_hotspots_without_ranking_anew(reader):
    def ids(**query):
        return [feature["id"] for feature in reader.get(ITEMS, params=query).json()["features"]]

    every, (lon, lat) = ids(limit=10**9), HOT[0]
    assert ids(bbox=f"{lon},{lat},{lon},{lat}") == ids(bbox=f"{lon},{lat},0,{lon},{lat},9") == [1]
    assert sorted({*ids(bbox="-90.24,38,-90,39"), *ids(bbox="170,38,-90.24,39")}) == every
    assert 1 not in ids(bbox="-90.24,38,-90,39")
    assert ids(datetime="2024-07-03T00:00:00Z") == ids(datetime="2024-07-03T00:00:00Z/..") == every
    assert ids(datetime="../2024-06-30T00:00:00Z") == ids(datetime="2024-07-08T05:00:00Z/") == []
    for query in ({"colour": "red"}, {"limit": 0}, {"bbox": "1,2,3"}, {"datetime": "soon"}, {"coverage": "x"}):
        refusal = reader.get(ITEMS, params=query)
        assert (refusal.status_code, [refusal.json()["field"]]) == (400, list(query))


def test_a_key_sees_only_the_collections_of_its_region(ctx, reader, client):
    add_town(ctx, "other")
    put_schedule(ctx, region_id="other", name="unfitted", request=ScheduleRequest())
    local = client("read", "other")
    assert [c["id"] for c in local.get("/ogc/collections").json()["collections"]] == ["other.unfitted"]
    assert local.get("/ogc/collections/other.unfitted/items").json()["features"] == []
    assert [key.get(ITEMS).status_code for key in (local, client("ingest"), client(None))] == [403, 403, 401]
    assert reader.get("/ogc/collections/town.nothing").status_code == 404


def test_the_boundary_is_the_outline_and_then_the_districts(town, client):
    document = client("read").get(f"{R}/boundary").json()
    assert [f.properties.district for f in Boundary.model_validate(document).features] == [None, "East", "West"]
    assert all(covers(f, f["properties"]["label_lon"], f["properties"]["label_lat"]) for f in document["features"])


def test_only_the_origins_that_are_set_may_call(client, open_store):
    def allowed(browser, origin):
        asked = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "x-api-key"}
        return browser.options(R, headers={"Origin": origin, **asked}).headers.get("Access-Control-Allow-Origin")

    assert allowed(client(None), "https://maps.example.org") == "https://maps.example.org"
    assert allowed(client(None), "https://else.example.org") is None
    assert allowed(TestClient(create_app(open_store())), "https://maps.example.org") is None
    refusal = client(None).get(R, headers={"Origin": "https://cad.example.org"})
    assert "Retry-After" in refusal.headers["Access-Control-Expose-Headers"]
