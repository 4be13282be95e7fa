"""Street segments as columns, and the straight pieces that lines are made of."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from app.spatial.arrays import Floats, Geometries, Ints, Mask
from app.spatial.polygons import DECIMALS

Texts = NDArray[np.object_]
# Motorways are drawn on maps, but are no part of the network: nobody patrols a block of one.
Kind = Literal["motorway", "main", "local"]


@dataclass(frozen=True, eq=False)
class Segments:
    """Arrays of shape (segments,). A segment is a street from one corner to the next."""

    ids: Texts
    names: Texts  # Castro St
    places: Texts  # Castro St from 24th St to Jersey St
    kinds: Texts  # each is a Kind
    lines: Geometries  # MultiLineStrings

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: Mask | Ints) -> Self:
        return replace(self, **{name: column[index] for name, column in vars(self).items()})


def joined_by_street(segments: Segments) -> tuple[Texts, Texts, Geometries]:
    """The name, the kind and the merged lines of each street."""
    _, first, street = np.unique(segments.names + "\0" + segments.kinds, return_index=True, return_inverse=True)
    parts, segment = shapely.get_parts(segments.lines, return_index=True)
    order = np.argsort(street[segment], kind="stable")
    lines = shapely.multilinestrings(parts[order], indices=street[segment][order]) if len(parts) else parts
    return segments.names[first], segments.kinds[first], shapely.line_merge(lines)


def straight_pieces(lines: Geometries) -> tuple[Floats, Floats, Ints]:
    """Every pair of consecutive vertices: the starts and the ends, shape (pieces, 2), and the index of their line."""
    parts, line = shapely.get_parts(lines, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    first = np.flatnonzero((part[1:] == part[:-1]) & (points[1:] != points[:-1]).any(axis=1))
    return points[first], points[first + 1], line[part[first]]


def subdivide(starts: Floats, ends: Floats, longest: float) -> tuple[Floats, Floats, Ints]:
    """Cuts straight pieces into equal steps of at most `longest` metres.

    Returns each step's middle and its vector, both of shape (steps, 2), and the index of its piece.
    """
    vectors = ends - starts
    counts = np.maximum(np.ceil(np.hypot(*vectors.T) / longest), 1).astype(np.int64)
    piece = np.repeat(np.arange(len(counts)), counts)
    position = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece] + 0.5
    steps = (vectors / counts[:, None])[piece]
    return starts[piece] + position[:, None] * steps, steps, piece


def nearest_on_pieces(points: Floats, starts: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """For each point and its piece: the nearest point on the piece, and how far along that is, from 0 to 1.

    The last axis of each argument holds x and y.
    """
    along = (((points - starts) * vectors).sum(axis=-1) / np.maximum((vectors**2).sum(axis=-1), 1e-12)).clip(0, 1)
    return starts + along[..., None] * vectors, along


def best_of_each(groups: Ints, costs: Floats) -> Ints:
    """The index of the cheapest entry of each group, in the order of the groups."""
    order = np.lexsort((costs, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def number_points(points: Floats) -> tuple[Floats, Ints]:
    """The distinct points among (n, 2) to the nearest centimetre, and the number of each of the n."""
    column, row = (np.round(points * 100).astype(np.int64) + 2**30).T
    _, first, numbers = np.unique(column << 31 | row, return_index=True, return_inverse=True)
    return points[first], numbers


def multilinestrings_geojson(lines: Geometries, decimals: int = DECIMALS) -> list[dict[str, Any]]:
    """Lines in degrees as GeoJSON. Each is a MultiLineString, since GIS clients want one geometry type in a layer."""
    parts, owners = shapely.get_parts(lines, return_index=True)
    points = shapely.get_coordinates(parts).round(decimals).tolist()
    edges = pairwise([0, *np.cumsum(shapely.get_num_coordinates(parts)).tolist()])
    result: list[dict[str, Any]] = [{"type": "MultiLineString", "coordinates": []} for _ in lines]
    for owner, (first, last) in zip(owners.tolist(), edges, strict=True):
        if last - first > 1:
            result[owner]["coordinates"].append(points[first:last])
    return result
