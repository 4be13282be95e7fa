"""From a file's street lines to named segments of a useful length."""

import hashlib
import math
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.ops import substring

from app.spatial.arrays import Floats, Geometries, Ints, Mask
from app.spatial.streets.graph import StreetGraph
from app.spatial.streets.names import base_name, tell_apart
from app.spatial.streets.segments import Segments, Texts, number_points

SHORTEST_M, LONGEST_M = 50.0, 300.0
_SPUR_M = 25.0  # a stub this short joins a street of another name if none of its own name adjoins it
_MAIN_SHARE = 0.15  # of all street length; where a file marks fewer main streets, the longest make up the rest
_ROUTE_NUMBER = re.compile(r"(?i)\b(hwy|highway|route|rte|us|sr|i|interstate|co rd|county rd)\b\W*\d+\w?$")


@dataclass(eq=False)
class _Run:
    """Blocks of one street, end to end."""

    name: int
    ends: list[int]  # the nodes at its two ends
    length: float
    parts: list[shapely.LineString]


def split_into_segments(lines: Geometries, names: Texts, main: Mask) -> Segments:
    """Segments in metres, from lines in metres with their names and whether the file calls them main streets.

    The result does not depend on the order or the direction of the lines.
    """
    known, number = _ranked_names(names, shapely.length(lines))
    is_main = _main_streets(known, number, shapely.length(lines), main)
    blocks, name = StreetGraph.of(lines, number).block_lines()
    tips = shapely.get_coordinates(np.column_stack([shapely.get_point(blocks, 0), shapely.get_point(blocks, -1)]))
    nodes, ends = number_points(tips)
    columns = name.tolist(), ends.reshape(-1, 2).tolist(), shapely.length(blocks).tolist(), blocks[:, None].tolist()
    runs = [_Run(*row) for row in zip(*columns, strict=True)]
    meeting: dict[int, set[int]] = defaultdict(set)
    for run in runs:
        for node in run.ends:
            meeting[node].add(run.name)
    bases = [base_name(text) for text in known]

    def cross_street(node: int, own: int) -> str | None:
        others = [other for other in meeting[node] if bases[other] != bases[own]]
        return known[min(others, key=lambda other: (not is_main[other], other))] if others else None

    rows = []
    for run in _with_stubs_joined(runs):
        first, last = sorted(run.ends, key=lambda node: nodes[node].sum())  # from the south-west
        place = _block_name(known[run.name], cross_street(first, run.name), cross_street(last, run.name))
        rows += [(run.name, place, parts) for parts in _cut(run)]
    numbers, places, parts = zip(*rows, strict=True)
    owner = np.repeat(np.arange(len(parts)), [len(some) for some in parts])
    joined = shapely.line_merge(shapely.multilinestrings([part for some in parts for part in some], indices=owner))
    kinds = np.where(is_main[list(numbers)], "main", "local").astype(object)
    return as_segments(joined, known[list(numbers)], np.array(places, dtype=object), kinds)


def as_segments(lines: Geometries, names: Texts, places: Texts, kinds: Texts) -> Segments:
    """Gives each line an id that depends only on its name and position, and makes the places distinct."""
    parts, owner = shapely.get_parts(lines, return_index=True)
    lines = shapely.normalize(shapely.multilinestrings(parts, indices=owner))
    centres = shapely.get_coordinates(shapely.centroid(lines))
    keys = np.column_stack([shapely.bounds(lines), centres]).round(1).tolist()
    ids = [hashlib.sha256(f"{name}{key}".encode()).hexdigest()[:12] for name, key in zip(names, keys, strict=True)]
    distinct = np.unique(ids, return_index=True)[1]
    segments = Segments(np.array([f"s{text}" for text in ids], dtype=object), names, places, kinds, lines)[distinct]
    segments.places[:] = tell_apart(segments.places.tolist(), centres[distinct])
    return segments


def _ranked_names(names: Texts, lengths: Floats) -> tuple[Texts, Ints]:
    """The distinct names, best first, and each line's number among them.

    A street name is better than a route number, and a long street's name is better than a short one's.
    """
    known, number = np.unique(names, return_inverse=True)
    totals = np.bincount(number, lengths).round()
    order = np.lexsort((-totals, _are_routes(known)))
    return known[order], np.argsort(order)[number]


def _are_routes(names: Texts) -> Mask:
    return np.array([bool(_ROUTE_NUMBER.search(name)) for name in names])


def _main_streets(known: Texts, number: Ints, lengths: Floats, marked: Mask) -> Mask:
    """For each name, whether it is a main street's."""
    totals = np.bincount(number, lengths)
    is_main = np.bincount(number, lengths * marked) > totals / 3
    routes = _are_routes(known)  # these mostly double a named street
    room = _MAIN_SHARE * totals[~routes].sum() - totals[is_main & ~routes].sum()
    return is_main | (np.cumsum(totals * ~is_main) <= room)


def _with_stubs_joined(runs: list[_Run]) -> list[_Run]:
    """Joins each run that is under SHORTEST_M to the shortest run of its street that continues it."""
    at: dict[int, list[_Run]] = defaultdict(list)
    for run in runs:
        for node in run.ends:
            at[node].append(run)
    for stub in sorted(runs, key=lambda run: run.length):
        adjoining = [(other, node) for node in stub.ends for other in at[node] if other is not stub and other.parts]
        same_street = [(other, node) for other, node in adjoining if other.name == stub.name and node in other.ends]
        choices = same_street or adjoining * (stub.length < _SPUR_M)
        if stub.length < SHORTEST_M and choices:
            other, node = min(choices, key=lambda choice: choice[0].length)
            if same_street:
                far_end = stub.ends[1 - stub.ends.index(node)]
                other.ends[other.ends.index(node)] = far_end
                at[far_end].append(other)
            other.parts, other.length, stub.parts = other.parts + stub.parts, other.length + stub.length, []
    return [run for run in runs if run.parts]


def _cut(run: _Run) -> list[list[shapely.LineString]]:
    """The parts of each segment that the run becomes: one, or several equal ones if it is over LONGEST_M."""
    if run.length <= LONGEST_M:
        return [run.parts]
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(run.parts)))
    street, *spurs = sorted(merged, key=lambda part: -part.length)
    count = math.ceil(street.length / LONGEST_M)
    pieces = [[substring(street, i / count, (i + 1) / count, normalized=True)] for i in range(count)]
    for spur in spurs:
        min(pieces, key=lambda piece: piece[0].distance(spur)).append(spur)
    return pieces


def _block_name(street: str, first: str | None, last: str | None) -> str:
    if first and last and first != last:
        return f"{street} from {first} to {last}"
    return f"{street} off {first or last}" if first or last else street
