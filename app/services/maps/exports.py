"""Hotspots as CSV, and a forecast's whole grid as a GIS file."""

import csv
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
from app.services.maps.hotspots import HotspotSelection, box_shapes, choose_hotspots, load_ranking, streets_for
from app.services.regions.regions import get_territory
from app.spatial.polygons import repaired
from app.spatial.units import METRES
from app.store.forecasts import Forecast

GridFormat = Literal["gpkg", "shp"]
SUFFIXES = {"gpkg": ".gpkg", "shp": ".zip"}
MAX_EXPORTED_CELLS = 500_000

_FIRST = ("rank", "cell_id", "expected_count", "probability", "area_m2", "district")
_OF_FORECAST = ("crime_type", "horizon", "shift", "start", "end", "stale")
# These come after `wkt`, so that a program which reads columns by position keeps working.
_LAST = ("place", "events_4w", "events_52w", "busiest", "trend", "facts")
_SOMETIMES_LAST = ("length_m", "district_rank")


def hotspot_csv(collection: dict[str, Any]) -> bytes:
    """A row for each hotspot, with a point on it for clients that read only points, and its shape as WKT."""
    features, forecast = collection["features"], collection["forecast"]
    given = list(features[0]["properties"] if features else _FIRST)
    last = [*_LAST, *(name for name in _SOMETIMES_LAST if name in given)]
    first = [name for name in given if name not in (*_OF_FORECAST, *last)]
    of_forecast = [
        str(forecast[name]).lower() if name == "stale" else escape_formula(forecast[name]) for name in _OF_FORECAST
    ]
    shapes = shapely.from_geojson([orjson.dumps(feature["geometry"]) for feature in features])
    points = shapely.centroid(shapes)
    astray = ~shapely.contains(shapes, points)
    points[astray] = shapely.point_on_surface(shapes[astray])
    lines = shapely.get_dimensions(shapes) == 1
    points[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    centres = [[None, None] if x != x else [x, y] for x, y, _, _ in shapely.bounds(points).round(6).tolist()]

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*first, "longitude", "latitude", *_OF_FORECAST, "wkt", *last])
    for feature, centre, wkt in zip(features, centres, shapely.to_wkt(shapes, rounding_precision=-1), strict=True):
        before, after = ([escape_formula(feature["properties"][name]) for name in names] for names in (first, last))
        writer.writerow([*before, *centre, *of_forecast, wkt, *after])
    return text.getvalue().encode()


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
