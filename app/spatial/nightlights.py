"""Transitional zones from night lights: Yang et al. (2020), sections 2.2 and 2.3."""

import math

import numpy as np
import shapely

from app.spatial.arrays import Floats
from app.spatial.grid import Lattice
from app.spatial.projection import Projection
from app.spatial.rasters import Raster, is_flat
from app.spatial.units import Cell

BUFFER_M = 800.0
_FINEST_M, _MOST_PIXELS = 50.0, 4_000_000


def transitional_zones(lights: Raster, region: shapely.Geometry, projection: Projection) -> Raster:
    """1 on an edge in the lights, falling evenly to 0 at 800 m from it. `region` is in metres."""
    from scipy.ndimage import distance_transform_edt

    pixel = lights.pixel_size(projection)
    around = region.envelope.buffer(BUFFER_M + 3 * pixel, join_style="mitre")
    pixel = max(pixel, math.sqrt(around.area / _MOST_PIXELS))
    lattice = Lattice.covering(around, Cell(pixel, pixel), limit=2 * _MOST_PIXELS)
    values = lights.resampled(lattice, projection)
    known = ~np.isnan(values)
    edges = np.zeros(lattice.shape, bool)
    if not is_flat(values):
        response = np.abs(edge_response(values))
        rows, columns = np.indices(lattice.shape) + 0.5
        inside = known & shapely.intersects_xy(region.buffer(pixel), *lattice.to_plane(columns, rows))
        edges = known & (response > max(otsu_threshold(response[inside]), 1e-6 * np.nanmax(np.abs(values))))
    # The buffer is drawn finer than the pixels, which may be over half as wide as it is.
    steps = max(1, int(min(pixel / _FINEST_M, math.sqrt(_MOST_PIXELS / lattice.size))))
    edges, known = (mask.repeat(steps, axis=0).repeat(steps, axis=1) for mask in (edges, known))
    distance = distance_transform_edt(~edges, sampling=pixel / steps) if edges.any() else np.inf
    zones = np.where(known, np.maximum(1 - distance / BUFFER_M, 0), np.nan)
    return Raster.on(lattice.subdivided(steps), projection, zones)


def edge_response(values: Floats) -> Floats:
    """A 3x3 Gaussian, then a 5x5 Laplacian of Gaussian, each with a sigma of one pixel."""
    from scipy.ndimage import convolve, distance_transform_edt, gaussian_filter

    # No-data takes the nearest value, or every shore would be an edge.
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    smooth = gaussian_filter(values[tuple(nearest)], sigma=1, radius=1, mode="nearest")
    squared = np.sum((np.indices((5, 5)) - 2) ** 2, axis=0)
    kernel = (squared - 2) * np.exp(-squared / 2) / (2 * np.pi)
    return convolve(smooth, kernel - kernel.mean(), mode="nearest")  # cut to 5x5, it must still add up to zero


def otsu_threshold(values: Floats) -> float:
    """Otsu's threshold: the cut that maximises the variance between the values up to it and those above."""
    if len(values) < 2:
        return math.inf
    ordered, below = np.sort(values), np.arange(1, len(values))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (len(values) - below))
    return float(ordered[np.argmax(between)])
