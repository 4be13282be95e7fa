import re
import shlex
from datetime import datetime, timedelta

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from app.errors import InvalidInput
from tests.support.exports import TO_UTM, placed, table

POINTS = np.random.default_rng(3).uniform([-90.26, 38.62], [-90.22, 38.65], (20, 2)).round(6)


def test_one_place_in_many_spellings(load):
    spellings = [
        ("LAT,LNG", "38.63,-90.25"),
        ("Longitude (deg),Latitude (deg)", "\u221290.25,38.63"),
        ("POINT_X,POINT_Y", "-9.025e1,3.863E+01"),
        ("Längengrad,Breitengrad", '"-90,25","38,63"'),
        ("lon,lat", "90.25 W,38.63° N"),
        ("lon,lat", "90°15'00\"W,38°37'48\"N"),
        ("Pituusaste,Leveysaste", "-90.25,38.63"),
        ("unit_lon,unit_lat,incident_lon,incident_lat", "-90.23,38.64,-90.25,38.63"),
        ("X,Y,Longitude,Latitude", "739000,4280000,-90.25,38.63"),
        ("the_geom", "POINT (-90.25 38.63)"),
        ("wkt", "SRID=4326;POINT Z(-90.25 38.63 0)"),
        ("geom", shapely.to_wkb(shapely.set_srid(shapely.Point(-90.25, 38.63), 4326), hex=True, include_srid=True)),
        ("Location", '"(38.63, -90.25)"'),
        ("Location", '"1 MAIN ST\nTown, MO\n(38.63, -90.25)"'),
        ("coordinates", '"[-90.25, 38.63]"'),
    ]
    for header, row in spellings:
        (event,) = load(placed(header, row), dry_run=True).preview
        assert (event["lon"], event["lat"]) == pytest.approx((-90.25, 38.63), abs=1e-9), row


def test_grouped_digits_are_told_from_decimals(load):
    expected = TO_UTM(739_000, 4_280_000.5, direction="INVERSE")
    for row in (
        '"739,000","4,280,000.5"',
        '739.000,"4.280.000,5"',
        '739 000,"4\xa0280\xa0000,5"',
        '739000,"4280000,5"',
    ):
        (event,) = load(placed("x,y", row), crs="EPSG:32615", dry_run=True).preview
        assert (event["lon"], event["lat"]) == pytest.approx(expected, abs=1e-9), row


def in_crs(code):
    return np.column_stack(Transformer.from_crs(4326, code, always_xy=True).transform(*POINTS.T))


@pytest.mark.parametrize(
    ("points", "given", "advice"),
    [
        (POINTS[:, ::-1], [], "--swap-axes"),
        (abs(POINTS), [], "--west"),
        (abs(POINTS[:, ::-1]), [], "--swap-axes --west"),
        (abs(POINTS * 1e6).round(), [], "--west --scale 1e-06"),
        (in_crs("ESRI:102696"), [], "--crs ESRI:102696"),
        (in_crs("EPSG:3857"), [], "--crs EPSG:3857"),
        (in_crs("EPSG:26915")[:, ::-1], [], "--crs EPSG:26915 --swap-axes"),
        (in_crs("EPSG:26915"), ["--crs", "EPSG:26916"], "--crs EPSG:26915"),
        (POINTS, ["--crs", "EPSG:26915"], "--crs EPSG:4326"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_boundary_tells_the_right_reading(beatcast, stored, tmp_path, points, given, advice):
    (path := tmp_path / "calls.csv").write_text(placed("x,y", *(f"{x},{y}" for x, y in points)))
    message = beatcast("import", "town", path, *given, fails=True).err
    assert re.search(r"with (--.*?)( \(.*\))? 100%", message)[1] == advice
    assert stored() == []
    beatcast("import", "town", path, *shlex.split(advice))
    assert np.array(sorted((e.lon, e.lat) for e in stored())) == pytest.approx(POINTS[POINTS[:, 0].argsort()], abs=1e-6)


def test_numbers_that_no_crs_explains_are_refused(load):
    with pytest.raises(InvalidInput, match="no known CRS"):
        load(placed("x,y", "1234,5678"))


def test_rows_without_a_usable_place_each_have_their_reason(load):
    good, nulls = ["-90.25,38.63"] * 4, [f"{null},{null}" for null in ("", "-", "NULL", "None", "NA", "(null)")]
    report = load(placed("lon,lat", *good, *nulls, "0,0", "inf,1", "here,there", "38.63,-90.25"))
    assert report.reasons == {"no_location": 6, "zero_location": 1, "bad_location": 2, "outside_region": 1}
    assert "axes are swapped" in report.errors[-1].message


def test_a_file_for_a_wider_area_loads_its_part_and_says_so(load):
    report = load(placed("lon,lat", "-90.25,38.63", *["-91.5,39"] * 9))
    assert (report.created, report.warnings[0][:30]) == (1, "90% of the rows are outside th")


def test_pile_ups_gaps_and_a_shifted_clock_are_told_and_a_sound_feed_is_not(load):
    rng = np.random.default_rng(5)
    hours = rng.integers(0, 90, 1500) * 24 + (rng.beta(2, 2, 1500) * 24 + 4) % 24
    times = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in hours]
    places = rng.uniform([-90.26, 38.62], [-90.22, 38.65], (1500, 2)).tolist()

    def warnings(times, places):
        rows = (f"{at},Theft,{x},{y}" for at, (x, y) in zip(times, places, strict=False))
        return " ".join(load(table("date,type,lon,lat", *rows), dry_run=True).warnings)

    assert warnings(times, places) == ""
    assert "60 events (4%) are at the one point -90.240000, 38.630000" in warnings(
        times, [(-90.24, 38.63)] * 60 + places
    )
    assert "no events for 2024-04-10 to 2024-04-12" in warnings(
        [t for t in times if not 101 <= int(f"{t:%j}") <= 103], places
    )
    assert "--timezone UTC" in warnings([at + timedelta(hours=6) for at in times], places)
