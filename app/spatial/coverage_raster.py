"""The exact share of each cell of a raster that polygons cover, without clipping any polygon.

By Green's theorem, the area inside a row of cells up to any column is a sum over the outline's pieces in that row. Each
piece adds its height to every cell on its right, and a part of it to its own cell.
"""

import numpy as np
import shapely

from app.spatial.arrays import Floats

_ROUNDING = 1e-10


def covered_shares(polygons: shapely.Geometry, rows: int, columns: int) -> Floats:
    """Shape (rows, columns), for valid polygons within (0, 0) to (columns, rows), in units of cells."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    starts, ends = points[:-1][joined], points[1:][joined]
    for axis in (0, 1):
        starts, ends = _cut_at_whole_numbers(starts, ends, axis)
    (u, v), height = (starts + ends).T / 2, starts[:, 1] - ends[:, 1]
    row, column = v.clip(0, rows - 1).astype(np.intp), u.clip(0, columns - 1).astype(np.intp)
    cell, on_left = row * (columns + 1) + column, height * (u - column)
    steps = np.bincount(np.append(cell, cell + 1), np.append(height - on_left, on_left), rows * (columns + 1))
    shares = steps.reshape(rows, -1)[:, :-1].cumsum(axis=1)
    shares[shares < _ROUNDING] = 0
    shares[shares > 1 - _ROUNDING] = 1
    return shares


def _cut_at_whole_numbers(starts: Floats, ends: Floats, axis: int) -> tuple[Floats, Floats]:
    """Splits straight lines, given by points of shape (lines, 2), wherever that coordinate is a whole number."""
    a, b = starts[:, axis], ends[:, axis]
    low, high = np.minimum(a, b), np.maximum(a, b)
    pieces = np.maximum(np.ceil(high) - np.floor(low), 1).astype(np.intp)
    line = np.repeat(np.arange(len(a)), pieces)
    left = np.floor(low)[line] + np.arange(len(line)) - (np.cumsum(pieces) - pieces)[line]
    span, level = (b - a)[line], (a == b)[line]
    fractions = (np.clip([left, left + 1], low[line], high[line]) - a[line]) / np.where(level, 1, span)
    fractions[1, level] = 1
    first, last = starts[line] + np.sort(fractions, axis=0)[:, :, None] * (ends - starts)[line]
    return first, last
