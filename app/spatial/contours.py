"""Contours by marching squares, and the hotspot anomaly index: step 5 and eq. 1 of Queiroz Neto et al. (2016)."""

from itertools import pairwise

import numpy as np
import shapely
from contourpy import FillType, contour_generator

from app.errors import InvalidInput
from app.spatial.arrays import Floats, Mask
from app.spatial.density import DensitySurface
from app.spatial.polygons import repaired


def bands(field: DensitySurface, levels: Floats, boundary: shapely.Geometry) -> list[shapely.MultiPolygon]:
    """For each ascending level, the area inside the boundary that is above it and not above the next."""
    marcher = contour_generator(z=field.values, fill_type=FillType.ChunkCombinedOffsetOffset)
    result = []
    for lower, upper in pairwise([*levels, np.inf]):
        (points,), (rings,), (polygons,) = marcher.filled(lower, upper)  # type: ignore[misc]
        if points is None:
            result.append(shapely.MultiPolygon())
            continue
        corners = np.column_stack(field.lattice.to_plane(points[:, 0] + 0.5, points[:, 1] + 0.5))
        parts = shapely.from_ragged_array(shapely.GeometryType.POLYGON, corners, (rings, polygons))
        # Rings touch or collapse where the field equals a level exactly.
        band = shapely.multipolygons(parts)
        inside = (band if band.is_valid else repaired(band)).intersection(boundary)
        result.append(inside if inside.geom_type == "MultiPolygon" else repaired(inside))
    return result


def hotspot_anomaly_index(reference: Mask, hot: Mask) -> float:
    """HAI = 100 m / n, where the reference map has n hot cells and the two maps disagree on m cells.

    `hot` says, for the centre of each reference cell, whether the map being judged has it in a hotspot.
    """
    if reference.shape != hot.shape or not reference.any():
        raise InvalidInput("The two maps must have the same cells, and the reference at least one hot cell.")
    return 100 * np.count_nonzero(reference != hot) / np.count_nonzero(reference)
