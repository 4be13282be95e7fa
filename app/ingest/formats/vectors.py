"""Reads event points from geographic (GIS) files, and restricts what GDAL may open."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from app.errors import InvalidInput, quoted
from app.ingest.cells import as_text
from app.ingest.formats.archives import Unpacker
from app.ingest.formats.native import refusing_damage
from app.ingest.mapping import Mapping
from app.ingest.table import Cells, Reading

GZIP, ZIP, SHAPEFILE, GEOPACKAGE = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\0\0\x27\x0a", b"SQLite format 3"
_FEATURES_AT_ONCE = 20_000


def read_points(path: Path, name: str, mapping: Mapping, unpacker: Unpacker) -> Iterator[Reading]:
    """Yield a table for each layer of a shapefile, a GeoPackage or a File Geodatabase."""
    with opened_gdal(path := named_for_gdal(path, unpacker)) as gdal:
        layers = [layer for layer, _ in gdal.list_layers(path)]
    if mapping.layer:
        layers = [choose_layer(layers, mapping.layer)]
    for layer in layers:
        reading = Reading(f"{name}/{layer}" if len(layers) > 1 else name, optional=len(layers) > 1)
        reading.rows = _rows(path, layer, reading, mapping.encoding)
        yield reading


def _rows(path: Path, layer: str, reading: Reading, encoding: str | None) -> Iterator[Cells]:
    options = {"layer": layer, "force_2d": True, "datetime_as_string": True, "return_fids": True}
    with opened_gdal(path) as gdal:
        fid_column = gdal.read_info(path, layer=layer)["fid_column"]
    page: dict[str, Any] = {"encoding": encoding} if path.suffix == ".shp" else {}
    while True:
        with opened_gdal(path) as gdal:
            meta, fids, wkb, arrays = gdal.raw.read(path, max_features=_FEATURES_AT_ONCE, **options, **page)
            columns = [array.tolist() for array in arrays] + ([] if wkb is None else _coordinates(wkb))
        reading.crs = meta["crs"]
        reading.header[:] = [*meta["fields"], *([] if wkb is None else ["geometry.x", "geometry.y"])]
        yield from ([as_text(value) for value in row] for row in zip(*columns, strict=True))
        if len(fids) < _FEATURES_AT_ONCE:
            return
        if fid_column:  # skipping rows of a GeoPackage would read them all again
            page["where"] = '"{}" > {}'.format(fid_column.replace('"', '""'), fids.max())
        else:
            page["skip_features"] = page.get("skip_features", 0) + len(fids)


def _coordinates(wkb: Any) -> list[list[Any]]:
    shapes = shapely.from_wkb(wkb, on_invalid="ignore")
    counts = shapely.get_num_coordinates(shapes)
    points = np.full((len(shapes), 2), None)
    points[counts == 1] = shapely.get_coordinates(shapes[counts == 1])
    points[counts > 1] = "not a point"
    return points.T.tolist()


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def is_gis_file(path: Path) -> bool:
    """Return whether the path is a shapefile, a GeoPackage, or an unpacked File Geodatabase."""
    return path.is_dir() or _head(path).startswith((SHAPEFILE, GEOPACKAGE))


def named_for_gdal(path: Path, unpacker: Unpacker) -> Path:
    """Return a path whose suffix fixes the format. Left to guess, GDAL could open a VRT file and follow its links."""
    if path.is_dir():
        return path
    if _head(path).startswith(GEOPACKAGE):
        return Path(shutil.copyfile(path, unpacker.new_path(".gpkg")))
    if path.suffix != ".shp" or not path.with_suffix(".shx").exists():
        raise InvalidInput("This is a bare .shp file. Zip it together with its .shx, .dbf and .prj files.")
    return path


@contextmanager
def opened_gdal(path: Path, kind: str = "GIS file") -> Iterator[Any]:
    import pyogrio

    with refusing_damage(kind, path), warnings.catch_warnings(action="ignore"):
        yield pyogrio


def choose_layer(layers: list[str], name: str | None) -> str:
    if not layers:
        raise InvalidInput("The file holds no shapefile or layer with geometries.")
    if name in layers:
        return str(name)
    if name is None and len(layers) == 1:
        return layers[0]
    problem = "holds several layers" if name is None else f"has no layer {quoted(name)}"
    raise InvalidInput(f"The file {problem}. Choose with --layer: {', '.join(layers)}.", field="layer")
