"""Hotspots as CSV, and a forecast's whole grid as a GIS file."""

import csv
import io
import tempfile
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from app.csv_text import escape_formula
from app.errors import InvalidInput
from app.services.context import Context
from app.services.maps.hotspots import HotspotSelection, choose_hotspots, load_ranking
from app.services.regions.regions import get_territory
from app.spatial.grid import clipped
from app.spatial.polygons import repaired
from app.spatial.units import METRES
from app.store.forecasts import Forecast

GridFormat = Literal["gpkg", "shp"]
SUFFIXES = {"gpkg": ".gpkg", "shp": ".zip"}
MAX_EXPORTED_CELLS = 500_000

_ALWAYS = ("rank", "cell_id", "expected_count", "probability", "area_m2", "district")
_OF_FORECAST = ("crime_type", "horizon", "shift", "start", "end", "stale")


def hotspot_csv(collection: dict[str, Any]) -> bytes:
    """A row for each hotspot, with a point inside it for clients that read only points, and its outline as WKT."""
    features, forecast = collection["features"], collection["forecast"]
    names = list(features[0]["properties"] if features else _ALWAYS)
    facts = [
        str(forecast[name]).lower() if name == "stale" else escape_formula(forecast[name]) for name in _OF_FORECAST
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*names, "longitude", "latitude", *_OF_FORECAST, "wkt"])
    for feature in features:
        outline = shapely.geometry.shape(feature["geometry"])
        point = outline.centroid if outline.contains(outline.centroid) else outline.point_on_surface()
        place = [None, None] if point.is_empty else [round(point.x, 6), round(point.y, 6)]
        writer.writerow([*map(escape_formula, feature["properties"].values()), *place, *facts, outline.wkt])
    return text.getvalue().encode()


def file_stem(forecast: Forecast) -> str:
    """Plain ASCII, since it goes in a header and names a layer."""
    parts = forecast.region_id, forecast.crime_type, forecast.horizon, forecast.shift
    return "-".join(part for part in parts if part and part.isascii())[:100]


def grid_file(ctx: Context, forecast: Forecast, cut: HotspotSelection, file_format: GridFormat, crs: CRS) -> bytes:
    """Every cell, clipped to the region, with `hotspot` (1 or 0) and `area` (square feet) as NIJ asked for them."""
    from pyogrio.raw import write

    territory, stored = get_territory(ctx, forecast.boundary_id), load_ranking(ctx, forecast)
    ranking = stored.ranking
    if len(ranking) > MAX_EXPORTED_CELLS:
        raise InvalidInput(f"The grid has {len(ranking):,} cells, and a file may hold {MAX_EXPORTED_CELLS:,}.")
    hotspot = np.zeros(len(ranking), np.int32)
    hotspot[choose_hotspots(forecast, stored, territory, cut)] = 1
    fields: dict[str, Any] = {  # a shapefile's names have at most ten letters
        "id": np.arange(1, len(ranking) + 1, dtype=np.int32),
        "cell_id": np.array(ranking.cell_ids(np.arange(len(ranking))), dtype=object),
        "hotspot": hotspot,
        "area": (ranking.area / METRES["ft"] ** 2).round(4),
        "area_m2": ranking.area.round(2),
        "expected": ranking.expected,
        "district": np.array([*territory.district_shapes, None], dtype=object)[stored.districts],
    }
    cells = territory.projection.unproject(clipped(forecast.lattice.boxes(ranking.u, ranking.v), territory.shape))
    try:
        transformer = Transformer.from_crs("OGC:CRS84", crs, always_xy=True)
        cells = shapely.transform(cells, lambda x, y: transformer.transform(x, y, errcheck=True), interleaved=False)
    except ProjError:
        raise InvalidInput(f"The region cannot be drawn in {crs.name}. Choose another CRS.", field="crs") from None
    odd = (shapely.get_type_id(cells) != shapely.GeometryType.POLYGON) | ~shapely.is_valid(cells)
    cells[odd] = [repaired(cell) for cell in cells[odd]]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{file_stem(forecast)}.{file_format}")
        # Older GDAL, and so older QGIS, warns about the newest version of GeoPackage.
        options = {"dataset_options": {"VERSION": "1.2"}} if file_format == "gpkg" else {"encoding": "UTF-8"}
        geometry = {"geometry_type": "MultiPolygon", "promote_to_multi": True, "crs": crs.to_wkt()}
        write(path, shapely.to_wkb(cells), list(fields.values()), list(fields), **geometry, **options)
        return path.read_bytes() if file_format == "gpkg" else _zipped(Path(folder))


def _zipped(folder: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
    return content.getvalue()
