import gzip
import io
import json
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer

from app.errors import InvalidInput
from app.ingest.places.boundary import read_boundary
from tests.support import exports
from tests.support.town import BOUNDARY, ZONE, box, feature

SHAPES = [shapely.geometry.shape(part["geometry"]) for part in BOUNDARY["features"]]
IN_UTM = shapely.transform(SHAPES, Transformer.from_crs(4326, 32615, always_xy=True).transform, interleaved=False)


def write(path, **options):
    names = np.array(["West", "East"], dtype=object)
    pyogrio.raw.write(
        path, shapely.to_wkb(IN_UTM), [names], ["NAME"], crs="EPSG:32615", geometry_type="Polygon", **options
    )
    return path


def zipped(folder, without=""):
    write(folder / "beats.shp")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in folder.glob("beats.*"):
            if path.suffix != without:
                archive.write(path, f"export/{path.name}")
                archive.writestr(f"__MACOSX/export/._{path.name}", b"junk")
    return buffer.getvalue()


def test_all_formats_give_the_same_territory(tmp_path):
    files = [zipped(tmp_path), write(tmp_path / "b.gpkg").read_bytes(), write(tmp_path / "b.geojson").read_bytes()]
    for data in [*files, json.dumps(BOUNDARY).encode("utf-16"), json.dumps(BOUNDARY).encode("utf-8-sig")]:
        territory = read_boundary(data, district_field="name")
        assert sorted(territory.districts) == ["East", "West"]
        assert territory.outline.symmetric_difference(shapely.union_all(SHAPES)).area < 1e-12


def test_a_shapefile_with_no_prj_asks_for_its_crs(tmp_path):
    data = zipped(tmp_path, without=".prj")
    with pytest.raises(InvalidInput, match="--crs"):
        read_boundary(data)
    assert read_boundary(data, crs="EPSG:32615").outline.contains(shapely.Point(-90.25, 38.63))


def test_a_prj_that_leads_nowhere_asks_for_a_crs_too(tmp_path):
    buffer = io.BytesIO(zipped(tmp_path, without=".prj"))
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr("export/beats.prj", 'LOCAL_CS["Site grid",UNIT["Meter",1]]')
    with pytest.raises(InvalidInput, match="not a known CRS"):
        read_boundary(buffer.getvalue())
    assert read_boundary(buffer.getvalue(), crs="EPSG:32615").outline.contains(shapely.Point(-90.25, 38.63))


def test_arcgis_json_and_packed_files_are_boundaries(tmp_path):
    shell, hole = IN_UTM[0], IN_UTM[0].buffer(-300, join_style="mitre")
    rings = [shapely.get_coordinates(ring).tolist() for ring in (hole, shell)]
    features = [{"attributes": {"NAME": "West"}, "geometry": {"rings": rings}}]
    data = json.dumps({"spatialReference": {"wkid": 32615}, "features": features}).encode()
    for packed in (data, gzip.compress(data), exports.zipped(beats=data)):
        west = read_boundary(packed, district_field="name").district_shapes["West"]
        assert west.area == pytest.approx(shell.area - hole.area, rel=0.01)


def test_several_layers_ask_for_a_choice(tmp_path):
    write(tmp_path / "b.gpkg", layer="beats")
    data = write(tmp_path / "b.gpkg", layer="wards").read_bytes()
    with pytest.raises(InvalidInput, match="--layer: beats, wards"):
        read_boundary(data)
    assert read_boundary(data, layer="wards").outline.area > 0


def test_a_self_crossing_polygon_is_repaired():
    bowtie = {"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]]}
    outline = read_boundary(json.dumps(bowtie).encode()).outline
    assert outline.is_valid
    assert outline.area == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("document", "field", "message"),
    [
        ({"type": "Point", "coordinates": [1, 2]}, None, "no polygon"),
        (box(45, -123, 46, -122), None, "latitude before longitude"),
        (box(-100, 30, -70, 40), None, "spans 30 by 10"),
        (feature(box(), beat=1), "district", "Its fields: beat"),
        ([1, 2], None, "not GeoJSON"),
    ],
)
def test_a_bad_boundary_names_its_fault(document, field, message):
    with pytest.raises(InvalidInput, match=message):
        read_boundary(json.dumps(document).encode(), district_field=field)


def test_portland_has_its_published_area_and_districts(data):
    territory = read_boundary((data / "portland/districts.zip").read_bytes(), district_field="DISTRICT")
    assert len(territory.districts) == 60
    assert territory.shape.is_valid
    assert territory.shape.area / 1609.344**2 == pytest.approx(147.70, abs=0.05)


def kml(*folders, prolog=""):
    def placemark(name, shape):
        points = " ".join(f"{x},{y},0" for x, y in shapely.get_coordinates(shape))
        ring = f"<outerBoundaryIs><LinearRing><coordinates>{points}</coordinates></LinearRing></outerBoundaryIs>"
        label = "<Point><coordinates>-90.25,38.63</coordinates></Point>"
        data = f'<ExtendedData><Data name="beat"><value>{name[0]}1</value></Data></ExtendedData>'
        shapes = f"<MultiGeometry>{label}<Polygon>{ring}</Polygon></MultiGeometry>"
        return f"<Placemark><name>{name}</name>{data}{shapes}</Placemark>"

    body = "".join(
        f"<Folder><name>f{number}</name>{''.join(placemark(*item) for item in folder.items())}</Folder>"
        for number, folder in enumerate(folders)
    )
    stations = "<Folder><name>HQ</name><Placemark><Point><coordinates>-90,38</coordinates></Point></Placemark></Folder>"
    return f'{prolog}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}{stations}</Document></kml>'


def topojson():
    """Quantized, and with the edge between the two districts stored once."""
    arcs = [[[2, 0], [0, 3]], [[2, 3], [-2, 0], [0, -3], [2, 0]], [[2, 0], [2, 0], [0, 3], [-2, 0]]]
    shapes = [
        {"type": "Polygon", "arcs": [ring], "properties": {"name": name}}
        for name, ring in (("West", [0, 1]), ("East", [2, -1]))
    ]
    transform = {"scale": [0.01, 0.01], "translate": [-90.26, 38.62]}
    objects = {"beats": {"type": "GeometryCollection", "geometries": shapes}}
    return json.dumps({"arcs": arcs, "transform": transform, "objects": objects, "type": "Topology"})


def geodatabase(folder):
    write(folder / "city.gdb", driver="OpenFileGDB", layer="beats")
    points = shapely.to_wkb(shapely.centroid(IN_UTM))
    options = {"driver": "OpenFileGDB", "layer": "stations", "crs": "EPSG:32615", "geometry_type": "Point"}
    pyogrio.raw.write(folder / "city.gdb", points, [], [], **options, append=True)
    return exports.zipped(
        **{f"export/city.gdb/{path.name}": path.read_bytes() for path in (folder / "city.gdb").iterdir()}
    )


def test_more_formats_give_the_same_territory(tmp_path):
    west, east = {"West": SHAPES[0]}, {"East": SHAPES[1]}
    declared = '<?xml version="1.0" encoding="{}"?>\n<!-- Beats -->'
    files = {
        "kml": kml(west | east).encode(),
        "kml with a folder for each": kml(west, east, prolog="\n" + declared.format("UTF-8")).encode("utf-8-sig"),
        "kml in utf-16": kml(west | east, prolog=declared.format("UTF-16")).encode("utf-16"),
        "kmz": exports.zipped(**{"doc.kml": kml(west | east), "files/icon.png": b"\x89PNG\0"}),
        "topojson": topojson().encode(),
        "wkt": f'the_geom,Name\n"{SHAPES[0].wkt}",West\n"{SHAPES[1].wkt}",East\n'.encode(),
        "wkt below a title": f"Beats\n\n;name;shape\n0;West;{SHAPES[0].wkt}\n1;East;{SHAPES[1].wkt}\n2;;".encode(
            "utf-16"
        ),
        "ewkt": f"name\tg\nWest\tSRID=32615;{IN_UTM[0].wkt}\nEast\tSRID=32615;{IN_UTM[1].wkt.lower()}".encode(),
        "long wkt": f'name,g\nWest,"{SHAPES[0].segmentize(1e-6).wkt}"\nEast,"{SHAPES[1].wkt}"'.encode(),
        "geodatabase": geodatabase(tmp_path),
    }
    files["zipped wkt"] = exports.zipped(**{"beats.csv": files["wkt"], "readme.txt": "Beats, 2024"})
    files["gzipped kml"] = gzip.compress(files["kml"])
    for name, data in files.items():
        territory = read_boundary(data, district_field="name")
        assert sorted(territory.districts) == ["East", "West"], name
        assert territory.districts["West"].symmetric_difference(SHAPES[0]).area < 1e-9, name
        assert territory.outline.symmetric_difference(shapely.union_all(SHAPES)).area < 1e-9, name
    assert sorted(read_boundary(files["kml"], district_field="beat").districts) == ["E1", "W1"]


def test_kml_folders_that_overlap_ask_for_a_choice():
    data = kml({"West": SHAPES[0], "East": SHAPES[1]}, {"Centre": SHAPES[0].buffer(-0.002)}).encode()
    with pytest.raises(InvalidInput, match="--layer: f0, f1"):
        read_boundary(data)
    assert list(read_boundary(data, layer="f1", district_field="name").districts) == ["Centre"]


def test_the_command_finds_the_other_parts_of_a_loose_shapefile_or_a_geodatabase(beatcast, tmp_path):
    geodatabase(tmp_path)
    write(tmp_path / "beats.shp")
    for path in list(tmp_path.glob("beats.*")):
        (tmp_path / path.name.upper()).write_bytes(path.read_bytes())
    for number, name in enumerate(["beats.shp", "BEATS.SHP", "city.gdb"]):
        options = ["--boundary", tmp_path / name, "--timezone", ZONE, "--district-field", "NAME", "--json"]
        assert json.loads(beatcast("region", "add", f"r{number}", *options).out)["districts"] == ["East", "West"]


def test_a_shp_file_by_itself_gives_an_outline_and_says_what_it_lacks(tmp_path):
    data = write(tmp_path / "beats.shp").read_bytes()
    assert read_boundary(data, crs="EPSG:32615").outline.symmetric_difference(shapely.union_all(SHAPES)).area < 1e-12
    with pytest.raises(InvalidInput, match=r"\.dbf"):
        read_boundary(data, crs="EPSG:32615", district_field="NAME")


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"%PDF-1.7\0\1",
        b"name,beat\nWest,1",
        b"<html><body>Sign in</body></html>",
        b'{"error": 403}',
        b'{"type": "Fe',
    ],
)
def test_any_other_file_is_told_the_formats(data):
    for content in (data, exports.zipped(a=data, b=data)):
        with pytest.raises(InvalidInput, match=r"GeoJSON.*TopoJSON.*KML, KMZ.*WKT.*Geodatabase") as refusal:
            read_boundary(content)
        assert "Expecting" not in refusal.value.message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (kml({"West": SHAPES[0]}, prolog='<!DOCTYPE kml [<!ENTITY a "b">]>'), "DOCTYPE"),
        (kml({"West": SHAPES[0]})[:-40], "KML file cannot be read"),
        (f'name,g\nWest,"{SHAPES[0].wkt}"\nEast,"{SHAPES[1].wkt[:-30]}"', "line 3.*cut short"),
        (topojson().replace("[[2, -1]]", "[[2, 9]]"), "TopoJSON file cannot be read"),
        (topojson().replace('"Polygon"', '"polygon "', 1), "'polygon ' is no type of shape"),
        (topojson().replace("[-2, 0]", "[NaN, 0]", 1), "not a number"),
    ],
    ids=range(6),
)
def test_a_damaged_boundary_is_refused_rather_than_loaded_in_part(text, message):
    with pytest.raises(InvalidInput, match=message):
        read_boundary(text.encode())
