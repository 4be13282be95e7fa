"""Reads features from text: GeoJSON, ArcGIS JSON, and tables with a column of well-known text (WKT)."""

import csv
import io
import re
import warnings
from dataclasses import dataclass
from functools import reduce
from typing import Any

import shapely

from app.errors import InvalidInput
from app.ingest.cells import is_null
from app.ingest.formats.records import declared_crs

WKT_SHAPE = re.compile(
    r"(?i)(?:srid=(\d+);)?\s*((?:multi)?(?:polygon|linestring|point)|geometrycollection)\s*[zm]*\s*\("
)
_NOT_GEOMETRY = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Layer:
    geometries: list[shapely.Geometry | None]
    fields: dict[str, list[Any]]
    crs: str | None


def json_layer(document: Any) -> Layer | None:
    """Read a GeoJSON or ArcGIS JSON document. Returns None if it is neither."""
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        return None
    if features and all(
        feature.keys().isdisjoint(["geometry", "geometries", "coordinates", "rings", "paths"]) for feature in features
    ):
        return None
    geometries, properties = [], []
    for number, feature in enumerate(features, start=1):
        try:
            geometries.append(_geometry(feature.get("geometry", feature)))
            properties.append(dict(feature.get("properties") or feature.get("attributes") or {}))
        except (*_NOT_GEOMETRY, shapely.errors.ShapelyError) as error:
            cause = re.sub(r"\s+", " ", str(error))[:200]
            raise InvalidInput(f"Feature {number:,} is not GeoJSON ({cause}).") from None
    names = dict.fromkeys(name for record in properties for name in record)
    fields = {name: [record.get(name) for record in properties] for name in names}
    return Layer(geometries, fields, declared_crs(document) if isinstance(document, dict) else None)


def wkt_layer(text: str) -> Layer | None:
    """Read a delimited table with a column of shapes. Returns None if no cell holds one.

    A damaged shape raises InvalidInput, or the region would silently lack a part.
    """
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    tables = [_table(text.replace("\0", ""), separator) for separator in ",;\t|"]
    whole = [table for table in tables if table]
    if not whole:
        return None
    header, column, rows = max(
        whole, key=lambda table: (table[2][0][1][table[1]].rstrip().endswith(")"), len(table[0]))
    )
    geometries, crs = [], None
    for line, row in rows:
        cell = row[column].strip() if column < len(row) else ""
        found = WKT_SHAPE.match(cell)
        crs = crs or (found and found[1])
        shape = shapely.from_wkt(cell[found.start(2) :], on_invalid="fix") if found else None
        if shape is None and not is_null(cell) and not cell.upper().endswith("EMPTY") and row != header:
            raise InvalidInput(
                f"The shape in line {line:,} is not WKT, or is cut short. A spreadsheet cuts cells at 32,767 "
                "characters, and a shape with commas needs quotes around it."
            )
        geometries.append(shape)
    named = [(index, name.strip()) for index, name in enumerate(header) if name.strip() and index != column]
    fields = {name: [row[index] if index < len(row) else None for _, row in rows] for index, name in named}
    return Layer(geometries, fields, crs)


def _table(text: str, separator: str) -> tuple[list[str], int, list[tuple[int, list[str]]]] | None:
    """Return the header, the shape column's index, and the rows with their line numbers. Title rows are skipped."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    except csv.Error:
        return None
    for position, (_, row) in enumerate(rows):
        shapes = [
            (found[2].lower().endswith("point"), i) for i, cell in enumerate(row) if (found := WKT_SHAPE.match(cell))
        ]
        if shapes:
            above = [cells for _, cells in rows[:position]]
            return max(above, key=lambda cells: sum(map(bool, cells)), default=[]), min(shapes)[1], rows[position:]
    return None


def _geometry(member: Any) -> shapely.Geometry | None:
    if not member:
        return None
    if "rings" in member:  # ArcGIS puts outer rings and holes in one list
        rings = [shapely.make_valid(shapely.Polygon(ring)) for ring in member["rings"]]
        return reduce(shapely.symmetric_difference, rings, shapely.Polygon())
    with warnings.catch_warnings(action="ignore"):  # shapely warns of NaN, which the caller reports
        if "paths" in member:  # ArcGIS's lines, whose vertices may have a height and a measure
            return shapely.MultiLineString([[vertex[:2] for vertex in path] for path in member["paths"]])
        return shapely.geometry.shape(member)
