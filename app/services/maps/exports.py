"""Hotspots as CSV, and a forecast's whole grid as a GIS file."""

import io
import tempfile
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np
import orjson
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from app.csv_text import escape_formula
from app.errors import InvalidInput
from app.services.context import Context
from app.services.maps.hotspots import (
    HotspotSelection,
    HotspotTable,
    box_shapes,
    choose_hotspots,
    load_ranking,
    streets_for,
)
from app.services.regions.regions import get_territory
from app.spatial.polygons import DECIMALS, repaired, rounded_multipolygons
from app.spatial.units import METRES
from app.store.forecasts import Forecast

GridFormat = Literal["gpkg", "shp"]
SUFFIXES = {"gpkg": ".gpkg", "shp": ".zip"}
MAX_EXPORTED_CELLS = 500_000

_FIRST = ("rank", "cell_id", "expected_count", "probability", "area_m2", "district")
_OF_FORECAST = ("crime_type", "horizon", "shift", "start", "end", "stale")
# These come after `wkt`, so that a program which reads columns by position keeps working.
_LAST = ("place", "events_4w", "events_52w", "busiest", "trend", "facts", "length_m", "district_rank")


def hotspot_csv(collection: dict[str, Any]) -> bytes:
    """`table_csv`, for hotspots that are already GeoJSON."""
    features = collection["features"]
    names = features[0]["properties"] if features else _FIRST
    columns = {name: [feature["properties"][name] for feature in features] for name in names}
    shapes = shapely.from_geojson([orjson.dumps(feature["geometry"]) for feature in features])
    return table_csv(HotspotTable(collection["forecast"], columns, shapes))


def table_csv(table: HotspotTable) -> bytes:
    """A row for each hotspot, with a point on it for clients that read only points, and its shape as WKT."""
    import polars as pl

    if table.summary["layout"] == "streets":
        lines = shapely.transform(table.shapes, lambda points: points.round(DECIMALS))
        parts, owners = shapely.get_parts(lines, return_index=True)
        shapes = shapely.multilinestrings(parts, indices=owners) if len(parts) else lines
        points = shapely.line_interpolate_point(shapes, 0.5, normalized=True)
    else:
        shapes = rounded_multipolygons(table.shapes)
        points = shapely.centroid(shapes)
        astray = ~shapely.contains(shapes, points)
        points[astray] = shapely.point_on_surface(shapes[astray])
    longitude, latitude = shapely.bounds(points).reshape(-1, 4).round(6).T[:2]

    first = {name: values for name, values in table.columns.items() if name not in (*_OF_FORECAST, *_LAST)}
    columns = {
        **first,
        "longitude": pl.Series(longitude, nan_to_null=True),
        "latitude": pl.Series(latitude, nan_to_null=True),
        **{name: [table.summary[name]] * len(shapes) for name in _OF_FORECAST},
        "wkt": shapely.to_wkt(shapes, rounding_precision=-1).tolist(),
        **{name: table.columns[name] for name in _LAST if name in table.columns},
    }
    frame = pl.DataFrame([pl.Series(name, values) for name, values in columns.items()])
    for name in frame.select(pl.col(pl.String)).columns:
        if escaped := {text: safe for text in frame[name].unique() if (safe := escape_formula(text)) != text}:
            frame = frame.with_columns(pl.col(name).replace(escaped))
    return frame.write_csv(line_terminator="\r\n").encode()


def file_stem(forecast: Forecast) -> str:
    """A name for the forecast's file. It is plain ASCII, since it goes in a header and names a layer."""
    parts = forecast.region_id, forecast.crime_type, forecast.horizon, forecast.shift
    return "-".join(part for part in parts if part and part.isascii())[:100]


def grid_file(
    ctx: Context,
    forecast: Forecast,
    cut: HotspotSelection,
    file_format: GridFormat,
    crs: CRS,
    *,
    only_hotspots: bool = False,
) -> bytes:
    """A file of every cell or street segment, in which `hotspot` is 1 or 0; or of only the hotspots.

    Cells are clipped to the region and have `area` in square feet, as the National Institute of Justice asked for.
    """
    from pyogrio.raw import write

    territory, stored = get_territory(ctx, forecast.boundary_id), load_ranking(ctx, forecast, cut.layout)
    ranking, streets = stored.ranking, streets_for(ctx, forecast, cut)
    chosen = choose_hotspots(forecast, stored, territory, cut, streets)
    rows = chosen if only_hotspots else np.arange(len(ranking))
    if len(rows) > MAX_EXPORTED_CELLS:
        raise InvalidInput(f"The grid has {len(rows):,} cells, and a file may hold {MAX_EXPORTED_CELLS:,}.")
    hotspot, areas = np.isin(rows, chosen).astype(np.int32), ranking.area[rows]
    if streets and ranking.segments is not None:
        segments = streets.in_degrees[ranking.segments[rows]]
        shapes, ids, places, sizes = segments.lines, segments.ids, segments.places, {"length_m": areas}
    else:
        boxes = box_shapes(forecast, stored, territory, rows)
        shapes, ids = territory.projection.unproject(boxes), np.array(ranking.cell_ids(rows), dtype=object)
        places = np.full(len(rows), None)
        if streets:  # hotspots are named by themselves, so that they have the names that they have in GeoJSON
            for some in (hotspot == 1, hotspot == 0):
                places[some] = streets.names.of_areas(boxes[some])
        sizes = {"area": (areas / METRES["ft"] ** 2).round(4), "area_m2": areas.round(2)}
    fields: dict[str, Any] = {  # a shapefile's names have at most ten letters
        "id": np.arange(1, len(rows) + 1, dtype=np.int32),
        "cell_id": ids,
        "hotspot": hotspot,
        **sizes,
        "expected": ranking.expected[rows],
        "district": np.array([*territory.district_shapes, None], dtype=object)[stored.districts[rows]],
        "place": places,
    }
    try:
        transformer = Transformer.from_crs("OGC:CRS84", crs, always_xy=True)
        cells = shapely.transform(shapes, lambda x, y: transformer.transform(x, y, errcheck=True), interleaved=False)
    except ProjError:
        raise InvalidInput(f"The region cannot be drawn in {crs.name}. Choose another CRS.", field="crs") from None
    if ranking.segments is None:
        odd = (shapely.get_type_id(cells) != shapely.GeometryType.POLYGON) | ~shapely.is_valid(cells)
        cells[odd] = [repaired(cell) for cell in cells[odd]]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{file_stem(forecast)}.{file_format}")
        # Older GDAL, and so older QGIS, warns about the newest version of GeoPackage.
        options = {"dataset_options": {"VERSION": "1.2"}} if file_format == "gpkg" else {"encoding": "UTF-8"}
        kind = "MultiPolygon" if ranking.segments is None else "MultiLineString"
        geometry = {"geometry_type": kind, "promote_to_multi": True, "crs": crs.to_wkt()}
        write(path, shapely.to_wkb(cells), list(fields.values()), list(fields), **geometry, **options)
        return path.read_bytes() if file_format == "gpkg" else _zipped(Path(folder))


def _zipped(folder: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
    return content.getvalue()
