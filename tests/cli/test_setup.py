"""Everything that a department sets up can be done by command."""

import csv
import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pyogrio
import pytest

from app.services.context import Context
from app.settings import Settings
from tests.support.town import HOT, ZONE, add_town, box, calls, push, streets


@pytest.fixture(autouse=True)
def _live_town(_own_home):
    ctx = Context.open(Settings())
    add_town(ctx)
    push(ctx, calls(400, until=datetime.now(ZoneInfo(ZONE)).replace(tzinfo=None)))
    ctx.close()


def names(beatcast, noun):
    return [item["name"] for item in json.loads(beatcast(noun, "list", "town", "--json").out)]


@pytest.mark.parametrize(
    ("noun", "arguments"),
    [
        ("schedule", ["--horizon", "shift", "--shift", "night", "--cell", "200m"]),
        ("shift", ["fri-sat 22:00-03:00"]),
        ("group", ["burglary", "Car Theft"]),
        ("exclusion", ["--point", "{},{}".format(*HOT[0]), "--radius", "80m"]),
    ],
)
def test_things_are_added_listed_and_removed(beatcast, noun, arguments):
    before = names(beatcast, noun)
    beatcast(noun, "add", "town", "new", *arguments)
    assert sorted(names(beatcast, noun)) == sorted([*before, "new"])
    assert "\nnew " in beatcast(noun, "list", "town").out
    beatcast(noun, "remove", "town", "new")
    assert names(beatcast, noun) == before
    assert "'new'" in beatcast(noun, "remove", "town", "new", fails=True).err


def test_a_zone_comes_from_a_file_or_a_point_but_not_both(beatcast, tmp_path):
    (file := tmp_path / "zone.json").write_text(json.dumps(box(east=-90.25)))
    assert "-90.25000" in beatcast("exclusion", "add", "town", "park", "--boundary", file).out
    assert "either" in beatcast("exclusion", "add", "town", "park", fails=True).err
    assert "longitude,latitude" in beatcast("exclusion", "add", "town", "park", "--point", "here", fails=True).err


def test_the_rota_is_set_and_a_schedule_is_refitted_with_no_worker(beatcast):
    for name, hours in {"a": "06:00-18:00", "b": "18:00-06:00"}.items():
        beatcast("shift", "add", "town", name, hours)
    beatcast("rota", "set", "town", "a", "b")
    assert names(beatcast, "rota") == ["a", "b"]
    assert "schedule add" in beatcast("refit", "town", fails=True).err
    beatcast("schedule", "add", "town", "shifts", "--horizon", "shift", "--model", "count")
    beatcast(
        "schedule",
        "add",
        "town",
        "long",
        "--horizon",
        "6mo",
        "--model",
        "kde-rff-2017",
        "--set",
        "lags=12",
        "--set",
        "window_days=91",
    )
    done = beatcast("refit", "town", fails=True)
    assert "not refitted: long" in done.err
    assert done.out == f"shifts: {json.loads(beatcast('schedule', 'list', 'town', '--json').out)[1]['forecast_id']}\n"
    beatcast("rota", "remove", "town")
    assert names(beatcast, "rota") == ["day", "evening", "night"]


def test_streets_are_loaded_and_a_forecast_is_written_in_the_format_of_its_suffix(beatcast, tmp_path):
    asked = ["forecast", "town", "--model", "count", "--layout", "streets", "--per-district", 2]
    assert "beatcast streets add" in beatcast(*asked, fails=True).err
    (file := tmp_path / "streets.geojson").write_bytes(streets())
    assert beatcast("streets", "add", "town", file).out == beatcast("streets", "show", "town").out != ""
    places = [hotspot["properties"]["place"] for hotspot in json.loads(beatcast(*asked).out)["features"]]
    for suffix in ("CSV", "html", "gpkg"):
        beatcast(*asked, "-o", tmp_path / f"x.{suffix}")
    assert [row["place"] for row in csv.DictReader((tmp_path / "x.CSV").read_text().splitlines())] == places
    assert all(place in (tmp_path / "x.html").read_text() for place in places)
    assert pyogrio.read_info(tmp_path / "x.gpkg")["features"] == len(places) == 4

    assert beatcast("briefing", "town", "--shift", "night").out.count("Night shift: ") == 2
    beatcast("streets", "remove", "town")
    assert "beatcast streets add" in beatcast("briefing", "town").err


def test_a_backtest_begins_with_its_verdict(beatcast, tmp_path):
    done = beatcast("backtest", "town", "--periods", 2, "--model", "kde", "-o", tmp_path / "report.html")
    verdict = done.err.splitlines()[0]
    assert verdict.startswith("Over 2 periods, kde caught")
    assert verdict.endswith("too little evidence to judge by.")
    assert (tmp_path / "report.html").read_text().partition("</h1>")[2].lstrip().startswith(f"<p><b>{verdict}")
