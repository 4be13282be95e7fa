"""Reads one whole layer of a geographic (GIS) file. The format is detected from the content."""

import io
import json
import math
import re
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import shapely

from app.errors import InvalidInput, TooLarge, quoted
from app.ingest.formats.archives import SHAPEFILE_PARTS, Unpacker
from app.ingest.formats.osm import is_osm, read_osm_ways
from app.ingest.formats.text import open_text
from app.ingest.formats.vector_text import WKT_SHAPE, Layer, json_layer, wkt_layer
from app.ingest.formats.vectors import GZIP, SHAPEFILE, ZIP, choose_layer, is_gis_file, named_for_gdal, opened_gdal

MAX_BOUNDARY_BYTES = 512 * 2**20  # once unpacked
FORMATS = (
    "GeoJSON, ArcGIS JSON, TopoJSON, KML, KMZ, a CSV file with WKT, a shapefile, a GeoPackage or a zipped "
    "File Geodatabase"
)
_MAX_WRAPPINGS = 3
_HEAD_BYTES = 2**16
_KML = re.compile(r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+(?:<!DOCTYPE kml|<(?:\w+:)?kml\b)", re.DOTALL)
_GEOMETRY_IN_JSON = re.compile(r'\s*\{.*?"(features|geometry|coordinates|rings|paths|arcs|Topology)"', re.DOTALL)
_SHAPE_TYPE = re.compile("(Multi)?(Point|LineString|Polygon)|GeometryCollection")
_OVERLAP = 0.01  # KML folders that overlap by more than this share are separate maps, not parts of one


def read_layer(data: bytes, name: str | None = None, *, areas: bool = False, lines: bool = False) -> Layer:
    """Reads one layer of a file, which may be gzipped or zipped.

    With `areas`, only layers that hold polygons are a choice. With `lines`, only those that hold lines are, and an
    OpenStreetMap extract is read too.
    """
    dimension = 2 if areas else 1 if lines else None
    with tempfile.TemporaryDirectory() as folder:
        unpacker = Unpacker(Path(folder), MAX_BOUNDARY_BYTES)
        (path := unpacker.new_path()).write_bytes(data)
        for _ in range(_MAX_WRAPPINGS):
            if _head(path).startswith(GZIP):
                path = unpacker.gunzip(path)
            elif _head(path).startswith(ZIP):
                path, name = _member(unpacker.unzip(path), name)
        if _head(path).startswith(SHAPEFILE) and not path.with_suffix(".shx").exists():
            path = _with_index(path)
        if is_gis_file(path):
            return _from_gdal(named_for_gdal(path, unpacker), name, "GIS file", dimension=dimension)
        if lines and is_osm(_head(path)):
            return read_osm_ways(path, unpacker)
        with path.open("rb") as file:
            text = open_text(file, None, []).read().lstrip("\ufeff")
        if _KML.match(text):
            return _from_gdal(_as_kmz(text, unpacker), name, "KML file", dimension=dimension)
        is_json = text.lstrip()[:1] in ("{", "[")
        layer = _from_json(text, name, unpacker, dimension=dimension) if is_json else wkt_layer(text)
        if layer is None:
            raise _unknown_format()
        return layer


def packed(path: Path) -> bytes:
    """Return a file's bytes. A File Geodatabase folder, or a .shp file with its other parts, is zipped first."""
    if path.is_dir():
        parts = {f"{path.resolve().name}/{part.name}": part for part in path.iterdir() if part.is_file()}
    elif path.suffix.lower() == ".shp":
        beside = (part for part in sorted(path.parent.iterdir()) if part.stem.lower() == path.stem.lower())
        parts = {f"layer{part.suffix.lower()}": part for part in beside if part.suffix.lower() in SHAPEFILE_PARTS}
        parts["layer.shp"] = path
    else:
        return path.read_bytes()
    if sum(part.stat().st_size for part in parts.values()) > MAX_BOUNDARY_BYTES:
        raise TooLarge(f"The files hold more than {MAX_BOUNDARY_BYTES:,} bytes.")
    with zipfile.ZipFile(content := io.BytesIO(), "w", strict_timestamps=False) as archive:
        for name, part in parts.items():
            archive.write(part, name)
    return content.getvalue()


def _unknown_format(detail: str = "") -> InvalidInput:
    return InvalidInput(f"This is not {FORMATS}.{detail}")


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _member(members: dict[str, Path], name: str | None) -> tuple[Path, str | None]:
    """Return the archive member to read, and the name of the layer to choose within it."""

    def holds_shapes(path: Path) -> bool:
        text = open_text(io.BytesIO(head := _head(path)), None, []).read()
        is_text = _GEOMETRY_IN_JSON.match(text) or _KML.match(text) or WKT_SHAPE.search(text)
        return bool(
            is_gis_file(path) or is_osm(head) or is_text or (len(members) == 1 and head.startswith((GZIP, *ZIP)))
        )

    found = {member: path for member, path in members.items() if holds_shapes(path)}
    stems = {PurePosixPath(member).stem: path for member, path in found.items()}
    choices = stems if len(stems) == len(found) else found
    if not choices:
        raise _unknown_format(" The zip file holds none of them.")
    if len(choices) == 1 and not _head(*choices.values()).startswith(SHAPEFILE):
        return next(iter(choices.values())), name
    return choices[choose_layer(list(choices), name)], None


def _with_index(path: Path) -> Path:
    """Rebuild the .shx index of a .shp file that came alone. It only lists where each record begins."""
    data, at, index = path.read_bytes(), 100, []
    while at + 8 <= len(data):
        (words,) = struct.unpack_from(">I", data, at + 4)
        index.append(struct.pack(">II", at // 2, words))
        at += 8 + 2 * words
    path = path.rename(path.with_suffix(".shp"))
    path.with_suffix(".shx").write_bytes(
        b"".join([data[:24], struct.pack(">I", 50 + 4 * len(index)), data[28:100], *index])
    )
    return path


def _as_kmz(text: str, unpacker: Unpacker) -> Path:
    """Zip KML text, so that GDAL cannot mistake it for a format that links to other files, such as VRT."""
    if "<!DOCTYPE" in text:
        raise InvalidInput("The KML file has a DOCTYPE, which is not accepted.")
    with zipfile.ZipFile(path := unpacker.new_path(".kmz"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", re.sub(r"^\s*(<\?xml .*?\?>)?", "", text))  # the encoding is now UTF-8
    return path


def _from_json(text: str, name: str | None, unpacker: Unpacker, *, dimension: int | None) -> Layer | None:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if layer := wkt_layer(text):  # SQL Server writes a header as [Name],[Shape]
            return layer
        where = f" in line {error.lineno:,}" if isinstance(error, json.JSONDecodeError) else ""
        raise _unknown_format(f" It begins like JSON, but is damaged or cut short{where}.") from None
    if not isinstance(document, dict) or document.get("type") != "Topology":
        return json_layer(document)
    if fault := next(_topology_faults(document), None):
        raise InvalidInput(f"The TopoJSON file cannot be read ({fault}).")
    (path := unpacker.new_path(".json")).write_text(json.dumps({"type": "Topology"} | document))
    return _from_gdal(path, name, "TopoJSON file", dimension=dimension, prefix="TopoJSON:")


def _topology_faults(topology: dict[str, Any]) -> Iterator[str]:
    """Yield the defects of a TopoJSON document. GDAL would silently skip them, and lose or distort a district."""
    arcs, objects = topology.get("arcs"), topology.get("objects")
    if not isinstance(arcs, list) or not isinstance(objects, dict):
        yield "it lacks its arcs or its objects"
        return
    if not all(type(value) is int or (type(value) is float and math.isfinite(value)) for value in _leaves(arcs)):
        yield "an arc has a coordinate that is not a number"
    shapes = list(objects.values())
    while shapes:
        shape = shapes.pop()
        kind = shape.get("type") if isinstance(shape, dict) else shape
        if kind is not None and not (isinstance(shape, dict) and _SHAPE_TYPE.fullmatch(str(kind))):
            yield f"{quoted(kind)} is no type of shape"
        elif kind == "GeometryCollection":
            shapes += _leaves(shape.get("geometries"))
        elif kind and not all(type(n) is int and -len(arcs) <= n < len(arcs) for n in _leaves(shape.get("arcs", []))):
            yield "a shape refers to an arc that is not in it"


def _leaves(value: Any) -> Iterator[Any]:
    """Yield the items of arbitrarily nested lists."""
    pending = [value]
    while pending:
        if isinstance(item := pending.pop(), list):
            pending += item
        else:
            yield item


def _from_gdal(path: Path, name: str | None, kind: str, *, dimension: int | None, prefix: str = "") -> Layer:
    def read(layer: str) -> Layer:
        meta, _, wkb, columns = gdal.raw.read(f"{prefix}{path}", layer=layer, force_2d=True)
        fields = {field: column.tolist() for field, column in zip(meta["fields"], columns, strict=True)}
        return Layer(list(shapely.from_wkb(wkb, on_invalid="fix")), fields, meta["crs"])

    with opened_gdal(path, kind) as gdal:
        types = {layer: shape for layer, shape in gdal.list_layers(f"{prefix}{path}") if shape}
        if name is not None or len(types) < 2 or dimension is None:
            return read(choose_layer(list(types), name))
        other_shapes = "Point|Line" if dimension == 2 else "Point|Polygon"
        layers = {layer: read(layer) for layer, shape in types.items() if not re.search(other_shapes, shape)}
        fitting = {
            name: layer for name, layer in layers.items() if dimension in shapely.get_dimensions(layer.geometries)
        }
        layers = fitting or layers
        if path.suffix == ".kmz" and (joined := _joined_folders(list(layers.values()))):
            return joined
        return layers[choose_layer(list(layers), None)]


def _joined_folders(folders: list[Layer]) -> Layer | None:
    """Merge KML folders into one layer, or return None if they overlap.

    GDAL makes a layer of each folder, but people often keep each district in its own folder.
    """
    grounds = [shapely.union_all(shapely.make_valid(folder.geometries)) for folder in folders]
    if not folders or sum(shapely.area(grounds)) > (1 + _OVERLAP) * shapely.union_all(grounds).area:
        return None
    names = dict.fromkeys(name for folder in folders for name in folder.fields)
    fields = {
        name: [value for folder in folders for value in folder.fields.get(name, [None] * len(folder.geometries))]
        for name in names
    }
    return Layer([shape for folder in folders for shape in folder.geometries], fields, folders[0].crs)
