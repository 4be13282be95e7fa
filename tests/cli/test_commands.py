import gzip
import json
import subprocess
import sys

import pytest
import shapely

from app.ingest.places.boundary import read_boundary
from tests.support.town import HOT, ZONE, covers


def test_portland_gives_334_cells_for_the_first_week_of_march(beatcast, add_portland, data):
    add_portland()
    beatcast("import", "portland", data / "portland/sparse.csv", "--crs", "EPSG:2913")
    options = ["--crime-type", "burglary", "--horizon", "1w", "--cell", "250ft", "--coverage", "0.75sqmi"]
    document = json.loads(beatcast("forecast", "portland", *options).out)
    facts = document["forecast"]
    assert (facts["start"], facts["end"]) == ("2017-03-01T00:00:00-08:00", "2017-03-08T00:00:00-08:00")
    assert 334 <= len(document["features"]) <= 338
    city = read_boundary((data / "portland/districts.zip").read_bytes()).outline.buffer(1e-6)
    assert all(city.covers(shapely.geometry.shape(feature["geometry"])) for feature in document["features"])


def test_identical_rows_all_count_and_a_second_load_adds_nothing(beatcast, town_added, tmp_path):
    def load(*days):
        rows = [f"2024-06-0{day},THEFT,739000,4280000" for day in days]
        path = tmp_path / "calls.csv.gz"
        path.write_bytes(gzip.compress("\n".join(["occurred_at,type,x,y", *rows]).encode()))
        report = json.loads(beatcast("import", "town", path, "--crs", "EPSG:32615", "--json").out)
        return report["created"], report["unchanged"]

    assert load(1, 2, 2, 2) == (4, 0)
    assert load(1, 2, 2, 2) == (0, 4)
    assert load(3, 2, 2, 2, 2) == (2, 3)


@pytest.mark.usefixtures("town_loaded")
def test_forecast_writes_a_file_with_the_settings_given(beatcast, tmp_path):
    options = ["--model", "kde-rff-2017", "--cell", "800x450ft", "--rotation", 30, "--set", "lags=3"]
    result = beatcast("forecast", "town", *options, "--coverage", "3cells", "-o", tmp_path / "out.json")
    features = json.loads((tmp_path / "out.json").read_text())["features"]
    assert result.out == ""
    assert features[0]["properties"]["area_m2"] == pytest.approx(800 * 450 * 0.3048**2)
    assert any(covers(feature, *HOT[0]) for feature in features)


def test_key_create_prints_only_the_key(beatcast):
    secret = beatcast("key", "create", "cad", "--scope", "ingest").out
    assert len(secret.split()) == 1
    beatcast("key", "revoke", "cad")
    listed = beatcast("key", "list", "--json").out
    assert json.loads(listed)[0]["revoked_at"]
    assert secret.strip() not in listed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "nowhere"], "no region 'nowhere'"),
        (["forecast", "town"], "no events before"),
        (["forecast", "town", "--horizon", "1y"], "not a horizon"),
        (["forecast", "town", "--model", "magic"], "no model 'magic'"),
        (["import", "town", "absent.csv"], "absent.csv"),
        (["region", "add", "x", "--boundary", "{boundary}", "--timezone", "America/Chicgo"], ZONE),
        (["region", "add", "town", "--boundary", "{boundary}", "--timezone", ZONE], "--replace"),
    ],
)
def test_bad_input_exits_with_one_clear_message(beatcast, town_added, arguments, message):
    result = beatcast(*(argument.format(boundary=town_added) for argument in arguments), fails=True)
    assert message in result.err
    assert result.out == ""


def test_a_bad_setting_is_named(beatcast, monkeypatch):
    monkeypatch.setenv("BEATCAST_MAX_ATTEMPTS", "many")
    assert "BEATCAST_MAX_ATTEMPTS" in beatcast("migrate", fails=True).err


def test_help_loads_no_heavy_library():
    script = "import sys, app.cli.main; print({'numpy', 'sqlalchemy', 'fastapi', 'celery'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
