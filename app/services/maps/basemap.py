"""What a map of a region is drawn on."""

from typing import Any

import shapely

from app.services.context import Context
from app.services.regions.regions import get_territory
from app.spatial.polygons import multipolygons_geojson

_TOLERANCE_M = 1.0


def boundary_collection(ctx: Context, boundary_id: str) -> dict[str, Any]:
    """The outline and then each district, simplified by a metre, each with a point to put its name at."""
    territory = get_territory(ctx, boundary_id)
    shapes = [territory.shape, *territory.district_shapes.values()]
    simple = shapely.simplify(shapes, _TOLERANCE_M)
    centres = shapely.get_point(shapely.maximum_inscribed_circle(simple), 0)
    labels = shapely.get_coordinates(territory.projection.unproject(centres)).round(6).tolist()
    geometries = multipolygons_geojson(territory.projection.unproject(simple))
    rows = zip([None, *territory.district_shapes], shapes, labels, geometries, strict=True)
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": geometry,
            "properties": {"district": name, "area_m2": round(shape.area), "label_lon": lon, "label_lat": lat},
        }
        for number, (name, shape, (lon, lat), geometry) in enumerate(rows)
    ]
    return {"type": "FeatureCollection", "features": features}
