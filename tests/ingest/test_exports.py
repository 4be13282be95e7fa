"""Real exports, each loaded with only the flags that its own message asks for."""

import json
import re
import shlex

import pytest
import shapely
from pyproj import Transformer

from app.services.events.lookup import list_events

CHICAGO = (-87.95, 41.64, -87.52, 42.03), "America/Chicago"
REGIONS = {
    "seattle_911.csv": ((-122.46, 47.48, -122.22, 47.75), "America/Los_Angeles"),
    "san_francisco_incidents.csv": ((-122.53, 37.7, -122.35, 37.84), "America/Los_Angeles"),
    "chicago_homicides.csv": CHICAGO,
    "chicago_socrata.geojson": CHICAGO,
    "uk_city_of_london_street.csv": ((-0.13, 51.49, -0.06, 51.53), "Europe/London"),
    "vancouver.csv": ((-123.27, 49.19, -123.02, 49.32), "America/Vancouver"),
    "st_louis.csv": ((-90.33, 38.53, -90.16, 38.78), "America/Chicago"),
    "medellin.csv": ((-75.72, 6.16, -75.47, 6.38), "America/Bogota"),
}


def degrees(crs, x, y):
    return Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


# The flag asked for; rows; rows without a location; and the first row's instant, precision, type and position.
EXPECTED = {
    "seattle_911.csv": (
        *("--type 'Event Clearance Description'", 300, 0),
        ("2016-03-26T06:58:30", "time", "theft-car-prowl", (-122.32245, 47.598347)),
    ),
    "san_francisco_incidents.csv": (
        *("", 300, 2),
        ("2018-12-01T08:25:00", "time", "robbery", (-122.43414453855247, 37.73355034231799)),
    ),
    "chicago_homicides.csv": ("", 300, 0, ("2019-10-05T20:48:00", "time", "homicide", (-87.675509533, 41.995110343))),
    "chicago_socrata.geojson": (
        *("", 300, 5),
        ("2022-03-28T04:55:00", "time", "weapons-violation", (-87.628264394, 41.852904198)),
    ),
    "uk_city_of_london_street.csv": (
        *("", 300, 0),
        ("2019-01-01T00:00:00", "month", "anti-social-behaviour", (-0.112422, 51.515381)),
    ),
    "vancouver.csv": (
        *("--crs EPSG:26910", 300, 0),
        ("2020-06-19T10:40:00", "time", "break-and-enter-commercial", degrees(26910, 491059.4824, 5459122.4178)),
    ),
    "st_louis.csv": (
        *("--crs ESRI:102696", 284, 76),
        ("2012-01-01T16:02:00", "time", "embezzlement-value-over-150", degrees("ESRI:102696", 902145.8, 1007651)),
    ),
    "medellin.csv": (
        *("", 300, 4),
        ("2019-04-23T12:30:00", "time", "ahorcamiento-o-estrangulamiento", (-75.569854, 6.25722555)),
    ),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_loads_whole(beatcast, open_store, data, tmp_path, name):
    (bounds, zone), (flags, rows, unplaced, first) = REGIONS[name], EXPECTED[name]
    (boundary := tmp_path / "city.json").write_text(shapely.to_geojson(shapely.box(*bounds)))
    beatcast("region", "add", "city", "--boundary", boundary, "--timezone", zone)
    command = ["import", "city", data / "exports" / name, "--json"]
    if flags:
        assert re.search(r"--\w+ ('.*?'|\S+)", beatcast(*command, fails=True).err)[0] == flags
    command += shlex.split(flags)
    first_id = json.loads(beatcast(*command, "--dry-run").out)["preview"][0]["id"]
    report = json.loads(beatcast(*command).out)
    assert (report["received"], report["rejected"]) == (rows, unplaced)
    assert set(report["reasons"]) <= {"no_location", "zero_location"}

    events = {event.id: event for event in list_events(open_store(), region_id="city", limit=1000)}
    event = events[first_id]
    assert (event.occurred_at.isoformat()[:19], event.precision, event.crime_type, (event.lon, event.lat)) == first
    # In St. Louis two reversals have a location and withdraw an earlier month's row, and one a row of this file.
    reversals, matched = (3, 1) if name == "st_louis.csv" else (0, 0)
    assert (len(events), sum(e.cancelled for e in events.values())) == (rows - unplaced - matched, reversals)
    assert json.loads(beatcast(*command).out)["unchanged"] == rows - unplaced


def test_portlands_workbooks_give_the_forecast_of_its_csv_file(beatcast, data):
    def load(region, *files):
        return json.loads(beatcast("import", region, *files, "--crs", "EPSG:2913", "--json").out)

    def forecast(region):
        options = ["--crime-type", "street-crimes", "--cell", "600ft", "--coverage", "0.25sqmi", "--model", "kde"]
        return json.loads(beatcast("forecast", region, *options).out)["features"]

    for region in ("sheets", "csv"):
        boundary = data / "portland/districts.zip"
        beatcast("region", "add", region, "--boundary", boundary, "--timezone", "America/Los_Angeles")
    workbooks = sorted((data / "portland/published").glob("*.xlsx"))
    sheets, text = load("sheets", *workbooks), load("csv", data / "portland/calls.csv.gz")
    assert (len(workbooks), sheets["received"], sheets["created"]) == (11, 120_053, text["created"])
    assert forecast("sheets") == forecast("csv") != []
    alone = load("csv", data / "portland/published/2017feb22-26.xlsx")
    assert alone["unchanged"] == alone["received"] - alone["rejected"] > 2700
