import gzip
import json

import numpy as np
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer

from app.errors import InvalidInput, TooLarge
from app.ingest.places import streets as reader
from app.ingest.places.boundary import read_boundary
from app.ingest.places.streets import read_streets
from tests.support.town import AVENUES, BOUNDARY, STREETS, feature

TOWN = read_boundary(json.dumps(BOUNDARY).encode())
LINES = [shapely.LineString([(lon, lat) for lat in STREETS[3:7]]) for lon in AVENUES[3:5]]
LINES += [shapely.LineString([(lon, lat) for lon in AVENUES[3:5]]) for lat in STREETS[3:7]]
BASES = ["Grand", "Oak", "Elm", "Ash", "Fir", "Yew"]
NAMES = ["N Grand Blvd", "Oak Ave", "W Elm St", "Ash St", "Fir St", "Yew St"]
DIRECTIONS, SUFFIXES = ["N", None, "W", "", " ", "NULL"], ["Blvd", "Ave", "St", "St", "St", "St"]


def geojson(lines=LINES, **fields):
    features = [
        feature(line and line.__geo_interface__, **{k: v[i] for k, v in fields.items()}) for i, line in enumerate(lines)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def places(data, **options):
    return sorted(read_streets(data, TOWN, **options)[0].places)


PLAIN = places(geojson(name=NAMES))


@pytest.mark.parametrize(
    "fields",
    [
        {"LINEARID": list("123456"), "FULLNAME": NAMES, "RTTYP": ["M"] * 6, "MTFCC": ["S1400"] * 6},
        {"PRE_DIR": DIRECTIONS, "STREET_NAM": BASES, "STREET_TYP": SUFFIXES, "ONEWAY_DIR": ["N"] * 6},
        {"St_PosTyp": SUFFIXES, "St_Name": BASES, "St_PreDir": DIRECTIONS, "City_Name": ["Town"] * 6},
        {"f_st": NAMES[::-1], "t_st": NAMES[::-1], "street": BASES, "st_type": SUFFIXES, "streetname": NAMES},
        {"DIR": DIRECTIONS, "NAME": [name.lstrip("NW ") for name in NAMES]},
        {"notes": ["Paved"] * 6, "descr": NAMES},
    ],
    ids=lambda fields: ",".join(fields),
)
def test_the_name_is_found_in_one_field_or_several(fields):
    assert "N Grand Blvd from W Elm St to Ash St" in PLAIN
    assert places(geojson(**fields)) == PLAIN


def test_names_that_cannot_be_found_are_asked_for():
    data = geojson(a=BASES, b=SUFFIXES, c=DIRECTIONS)
    with pytest.raises(InvalidInput, match=r"--name-field.*a, b, c"):
        places(data)
    assert places(data, name_field="C, a,b") == PLAIN
    with pytest.raises(InvalidInput, match="no field 'd'"):
        places(data, name_field="d")


@pytest.mark.parametrize(
    ("field", "classes"),
    [
        ("MTFCC", ["S1400", "S1100", "S1630", "S1710", "S1730"]),
        ("highway", ["residential", "motorway", "primary_link", "footway", "service"]),
        ("RoadClass", ["Local", "Freeway", "Ramp", "Walkway/Pedestrian Trail", "Alley"]),
    ],
)
def test_ways_that_are_no_streets_are_dropped_and_reported(field, classes):
    others = [shapely.LineString([(lon, STREETS[9]), (lon, STREETS[10])]) for lon in AVENUES[:5]]
    lines = [*LINES, *others, LINES[0], None, shapely.LineString([(-91, 39), (-91, 39.001)])]
    names = [*NAMES, "I-70", "Exit 3", "Park Walk", "Back Aly", None, "State Hwy 5", "Lost St", "Far St"]
    segments, report = read_streets(
        geojson(lines, name=names, **{field: classes[:1] * 6 + classes[1:] + classes[:1] * 4}), TOWN
    )
    assert sorted(segments.places[segments.kinds != "motorway"]) == PLAIN
    assert (report.segments, report.km, segments.names[-1]) == (10, pytest.approx(1.2, abs=0.01), "I-70")
    one_block = (
        "motorways",
        "ramps",
        "footways and paths",
        "alleys and service roads",
        "no name",
        "outside the region",
    )
    assert {row.reason: row.km for row in report.dropped} == {
        **dict.fromkeys(one_block, 0.11),
        "doubled lines and second carriageways": 0.33,
        "no line": 0,
    }
    assert "Only" in report.warnings[0]


@pytest.mark.parametrize(("suffix", "driver"), [("gpkg", "GPKG"), ("shp.zip", "ESRI Shapefile"), ("kml", "KML")])
def test_files_of_other_formats_and_systems_give_the_same_streets(tmp_path, suffix, driver):
    crs = "EPSG:4326" if suffix == "kml" else "EPSG:26915"
    lines = shapely.transform(LINES, Transformer.from_crs(4326, crs, always_xy=True).transform, interleaved=False)
    path, names = tmp_path / f"streets.{suffix}", [np.array(NAMES, dtype=object)]
    pyogrio.raw.write(path, shapely.to_wkb(lines), names, ["Name"], geometry_type="LineString", crs=crs, driver=driver)
    assert places(path.read_bytes()) == PLAIN


def test_text_formats_give_the_same_streets():
    rows = list(zip(NAMES, LINES, strict=True))
    arcgis = [{"attributes": {"NAME": name}, "geometry": {"paths": [list(line.coords)]}} for name, line in rows]
    assert places(gzip.compress(json.dumps({"features": arcgis}).encode())) == PLAIN
    assert places("\n".join(["name,wkt", *(f'{name},"{line.wkt}"' for name, line in rows)]).encode()) == PLAIN

    nodes = {point: n for n, point in enumerate(sorted({point for line in LINES for point in line.coords}), 1)}
    osm = [f'<node id="{n}" lon="{lon}" lat="{lat}"/>' for (lon, lat), n in nodes.items()]
    for n, (name, line) in enumerate([*rows, ("Mill Creek", LINES[0])], 1):
        tag = 'k="waterway" v="stream"' if "Creek" in name else 'k="highway" v="residential"'
        members = "".join(f'<nd ref="{nodes[point]}"/>' for point in line.coords)
        osm.append(f'<way id="{n}">{members}<tag k="name" v="{name}"/><tag {tag}/></way>')
    segments, report = read_streets(f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(osm)}</osm>'.encode(), TOWN)
    assert (sorted(segments.places), report.credit) == (PLAIN, "© OpenStreetMap contributors")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (shapely.centroid(LINES), "holds no lines.*Point"),
        (shapely.transform(LINES, lambda points: points + 1), "None of the streets is in the region"),
        (shapely.transform(LINES, lambda points: points * 1e4), "--crs"),
        (shapely.transform(LINES, lambda points: points[:, ::-1]), "latitude before longitude"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(lines, message):
    with pytest.raises(InvalidInput, match=message):
        places(geojson(lines, name=NAMES))


def test_the_limit_is_checked(monkeypatch):
    monkeypatch.setattr(reader, "MAX_SEGMENTS", 9)
    with pytest.raises(TooLarge, match="10 segments"):
        places(geojson(name=NAMES))


@pytest.mark.parametrize(
    ("boundary", "file", "street"),
    [
        ("san_francisco/neighborhoods.geojson", "san_francisco/streets.zip", "Castro St from Jersey St to 24th St"),
        ("portland/districts.zip", "portland/central.osm.pbf", "Southwest 10th Avenue from Southwest Alder Street to"),
    ],
)
def test_real_files_give_segments_of_useful_length(data, boundary, file, street):
    territory = read_boundary((data / boundary).read_bytes())
    segments, report = read_streets((data / file).read_bytes(), territory)
    lengths = shapely.length(territory.projection.project(segments.lines[: report.segments]))
    assert np.mean((lengths >= 50) & (lengths <= 301)) > 0.95
    assert len(set(segments.ids)) == len(segments)
    assert any(place.startswith(street) for place in segments.places)
