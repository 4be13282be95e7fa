"""Covariates through the API and the command line, and into the models."""

import json

import numpy as np
import pytest

from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from tests.support import town as the_town
from tests.support.geotiffs import geotiff
from tests.support.town import HOT, R, box


def lights(lon, lat):
    return 5 + sum(80 * np.exp(-((lon - x) ** 2 + (lat - y) ** 2) / 0.002**2) for x, y in HOT)


LIGHTS = geotiff(lights)


def forecast(ctx, admin, **settings):
    response = admin.post(f"{R}/forecasts", json={"crime_type": "burglary", "settings": settings})
    assert response.status_code == 202, response.text
    run_queued_jobs(ctx)
    return admin.get(response.headers["location"]).json()


def test_a_covariate_is_added_listed_replaced_and_deleted(town, admin, client):
    added = admin.put(f"{R}/covariates/lights", content=LIGHTS).json()
    assert (added["share_with_data"], added["minimum"], added["warnings"]) == (1, pytest.approx(5), [])
    assert added["pixel_m"] == pytest.approx(197, abs=1)
    edges = admin.put(f"{R}/covariates/lights?transform=nightlight-edges", files={"file": ("l.tif", LIGHTS)}).json()
    assert (edges["transform"], edges["maximum"]) == ("nightlight-edges", pytest.approx(1))
    assert client("read").get(f"{R}/covariates").json()["items"] == [edges]
    assert client("read").put(f"{R}/covariates/lights", content=LIGHTS).status_code == 403
    assert [admin.delete(f"{R}/covariates/lights").status_code for _ in range(2)] == [204, 404]


def test_a_raster_that_cannot_be_used_is_refused_and_the_old_one_stays(town, admin, tmp_path):
    kept = admin.put(f"{R}/covariates/lights", content=LIGHTS).json()
    (tmp_path / "private.tif").write_bytes(LIGHTS)
    pointer = f"""<VRTDataset rasterXSize="60" rasterYSize="60"><SRS>EPSG:4326</SRS>
        <GeoTransform>-90.3, 0.002, 0, 38.695, 0, -0.002</GeoTransform><VRTRasterBand dataType="Float32" band="1">
        <SimpleSource><SourceFilename>{tmp_path}/private.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    for query, content, message in [
        ("", geotiff(lights, crs=None), "no coordinate reference system"),
        ("", geotiff(lights, placed=False), "no position"),
        ("", geotiff(lights, centre=(2.35, 48.85)), "does not overlap"),
        ("", geotiff(lights, centre=(-90.155, 38.635)), "no data inside"),
        ("?transform=nightlight-edges", geotiff(lambda lon, _: lon * np.nan), "no data inside"),
        ("", geotiff(lights, dtype="complex64"), "complex"),
        ("?band=2", LIGHTS, "no band 2"),
        ("?transform=sharpen", LIGHTS, "nightlight-edges"),
        ("", b"", "not a GeoTIFF"),
        ("", LIGHTS[:3000], "damaged"),
        ("", pointer.encode(), "not a GeoTIFF"),
    ]:
        response = admin.put(f"{R}/covariates/lights{query}", content=content)
        assert (response.status_code, message in response.text) == (422, True), (message, response.text)
    stray = admin.put(f"{R}/covariates/lights", files={"file": LIGHTS}, data={"transform": "nightlight-edges"})
    assert "Options go in the URL" in stray.text
    assert admin.get(f"{R}/covariates").json()["items"] == [kept]


def test_a_flat_or_partial_raster_comes_with_warnings(town, admin):
    half = geotiff(lambda lon, _: np.where(lon < -90.24, np.nan, 3))
    partial, flat = admin.put(f"{R}/covariates/half", content=half).json()["warnings"]
    assert "only 50%" in partial
    assert "change no forecast" in flat


def test_a_covariate_reaches_the_models_that_take_one(busy_town, admin):
    unknown = admin.post(f"{R}/forecasts", json={"settings": {"covariate": "lights"}})
    assert (unknown.status_code, "no covariate 'lights'" in unknown.text) == (422, True)
    admin.put(f"{R}/covariates/lights", content=LIGHTS)

    def record(**settings):
        forecast(busy_town, admin, **settings)
        newest = admin.get(f"{R}/forecasts").json()["items"][0]["id"]
        hotspots = admin.get(f"{R}/forecasts/{newest}/hotspots").json()["features"]
        return admin.get(f"{R}/forecasts/{newest}").json(), [hotspot["properties"] for hotspot in hotspots]

    kriged, boxes = record(model="cokriging", covariate="lights")
    assert kriged["details"]["covariate"]["correlation_with_trend"] > 0.5
    assert set(kriged["details"]["variograms"]) == {"space", "time", "covariate"}
    assert all(box["std_error"] > 0 for box in boxes)
    assert boxes != record(model="cokriging")[1]
    default, boxes = record(covariate="lights")
    assert default["details"]["covariate_coefficients"]["lights"] != 0
    assert boxes != record()[1]
    assert "not used" in record(model="kde", covariate="lights")[0]["warnings"][0]


def test_a_schedule_keeps_its_covariate_and_follows_changes_to_it(busy_town, admin):
    admin.put(f"{R}/covariates/lights", content=LIGHTS)
    body = {"crime_type": "burglary", "horizon": "1w", "settings": {"model": "cokriging", "covariate": "lights"}}
    assert admin.put(f"{R}/schedules/weekly", json=body).is_success

    def served():
        tick(busy_town)
        run_queued_jobs(busy_town)
        return admin.get(f"{R}/hotspots?crime_type=burglary&horizon=1w").json()["forecast"]

    first = served()
    assert (first["model"], served()["id"]) == ("cokriging", first["id"])
    admin.put(f"{R}/covariates/lights?transform=nightlight-edges", content=LIGHTS)
    assert served()["id"] != first["id"]
    refused = admin.delete(f"{R}/covariates/lights")
    assert (refused.status_code, "weekly" in refused.text) == (409, True)
    assert len(admin.get(f"{R}/covariates").json()["items"]) == 1


def test_a_boundary_that_moves_off_the_raster_is_named_as_the_cause(busy_town, admin):
    admin.put(f"{R}/covariates/west", content=geotiff(lambda lon, _: np.where(lon < -90.25, lon, np.nan)))
    admin.put(R, json={"timezone": the_town.ZONE, "boundary": box(west=-90.24)})
    assert "no data in today's boundary" in forecast(busy_town, admin, model="cokriging", covariate="west")["error"]


def test_the_commands_take_a_covariate(beatcast, open_store, tmp_path):
    store = open_store()
    the_town.add_town(store)
    the_town.push(store, the_town.calls())
    (tmp_path / "lights.tif").write_bytes(LIGHTS)
    beatcast("covariate", "add", "town", "edges", tmp_path / "lights.tif", "--transform", "nightlight-edges")
    assert "nightlight-edges" in beatcast("covariate", "list", "town").out
    using = ["--model", "cokriging", "--covariate", "edges"]
    free = json.loads(beatcast("forecast", "town", *using, "--layout", "free").out)
    assert free["features"][0]["properties"]["std_error"] > 0
    kriged, counted = json.loads(beatcast("backtest", "town", *using, "--periods", 3, "--json").out)["models"]
    assert (kriged["settings"]["covariate"], counted["settings"]["covariate"], counted["warnings"]) == (
        "edges",
        None,
        [],
    )
    assert kriged["correlation"] > counted["correlation"]
    assert kriged["rmse"] < counted["rmse"]
    tuned = beatcast("tune", "town", *using, "--trials", 2, "--periods", 1, "--holdout", 1, "--json")
    assert json.loads(tuned.out)["winner"]["settings"]["covariate"] == "edges"
    beatcast("covariate", "remove", "town", "edges")
    assert "covariate add" in beatcast("forecast", "town", *using, fails=True).err


def test_the_real_night_lights_put_zones_over_part_of_san_francisco(beatcast, data):
    city = data / "san_francisco"
    beatcast("region", "add", "sf", "--boundary", city / "neighborhoods.geojson", "--timezone", "America/Los_Angeles")
    added = beatcast("covariate", "add", "sf", "edges", city / "viirs.tif", "--transform", "nightlight-edges", "--json")
    summary = json.loads(added.out)
    assert (summary["minimum"], summary["maximum"]) == (0, pytest.approx(1))
    assert summary["share_with_data"] > 0.99
