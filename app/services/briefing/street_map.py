"""Laying out a small street map for print. The template draws it as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from app.services.regions.streets import Streets
from app.spatial.arrays import Floats, Geometries, Ints
from app.spatial.streets.segments import joined_by_street, straight_pieces, subdivide

WIDTH, HEIGHT = 660, 500  # in the SVG's units, here called pixels
FONT_SIZES = {"paper": 10.5, "phone": 19.0}  # a phone shows the map at half size, so it gets larger and fewer labels
_PADDING = 34
_LEAST_SPAN_M = 600.0
_LETTER_WIDTH = 0.54  # of the font size
_MOST_LABELS = 50
_SCALE_BAR_HEIGHT = 24
_MOST_SEGMENTS = 40_000  # in view; beyond that only main streets are drawn
_PIN_RADIUS = 13.0
_SCALE_BARS_M = (50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)


@dataclass(frozen=True)
class Label:
    text: str
    x: float
    y: float
    angle: float = 0  # degrees clockwise


@dataclass(frozen=True)
class StreetMap:
    """Paths are SVG path data."""

    area: str
    streets: dict[str, str]  # by kind
    places: str
    pins: list[Label]
    leaders: str  # from each pin to its place
    labels: dict[str, list[Label]]  # for each of FONT_SIZES
    scale_bar: tuple[float, str]  # its length in pixels, and in words


def lay_out_map(
    area: shapely.Geometry, places: Geometries, names: Sequence[str], streets: Streets | None, most_pins: int
) -> StreetMap:
    """A map of the area and the places, both in metres. Streets in the places' `names` are labelled first."""
    west, south, east, north = shapely.total_bounds([area, *places])
    spans = max(east - west, _LEAST_SPAN_M), max(north - south, _LEAST_SPAN_M)
    scale = min((WIDTH - 2 * _PADDING) / spans[0], (HEIGHT - 2 * _PADDING) / spans[1])
    centre, half = np.array([west + east, south + north]) / 2, np.array([WIDTH, HEIGHT]) / 2

    def in_pixels(shapes: Geometries) -> Geometries:
        return shapely.simplify(
            shapely.transform(shapes, lambda points: (points - centre) * [scale, -scale] + half), 0.3
        )

    places = in_pixels(places)
    targets = shapely.get_coordinates(shapely.centroid(places[:most_pins]))
    reaches = np.maximum(np.sqrt(shapely.area(places[:most_pins]) / 2), 8)  # from a box's centre to its corner
    pins = _place_pins(targets, reaches)
    ways = shapely.shortest_line(shapely.points(pins), places[:most_pins])
    paths: dict[str, str] = {}
    labels: dict[str, list[Label]] = {size: [] for size in FONT_SIZES}
    if streets:
        segments = streets.in_metres[
            streets.tree.query(shapely.box(*(centre - half / scale), *(centre + half / scale)))
        ]
        street_names, kinds, lines = joined_by_street(
            segments if len(segments) <= _MOST_SEGMENTS else segments[segments.kinds != "local"]
        )
        lines = shapely.clip_by_rect(in_pixels(lines), -4, -4, WIDTH + 4, HEIGHT + 4)
        paths = {kind: _path(lines[kinds == kind]) for kind in ("local", "main", "motorway")}
        order, near = _label_order(street_names, kinds, lines, names[:most_pins], targets)
        for medium, size in FONT_SIZES.items():
            discs = np.column_stack([np.vstack([pins, targets]), np.append(np.full(len(pins), size), 0.6 * reaches)])
            labels[medium] = _place_labels(street_names[order], lines[order], near, size, discs)
    metres = next((length for length in _SCALE_BARS_M if length * scale >= 50), _SCALE_BARS_M[-1])
    words = (
        f"{metres} m ({round(metres / 0.3048, -1):,.0f} ft)"
        if metres < 1000
        else f"{metres // 1000} km ({metres / 1609.344:.1f} mi)"
    )
    return StreetMap(
        _path(in_pixels(np.array([area]))),
        paths,
        _path(places),
        [Label(str(number), x, y) for number, (x, y) in enumerate(pins.round(1).tolist(), 1)],
        _path(ways),
        labels,
        (round(metres * scale, 1), words),
    )


def _path(shapes: Geometries) -> str:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = np.concatenate([shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]])
    points, line = shapely.get_coordinates(lines, return_index=True)
    marks = np.where(np.diff(line, prepend=-1), "M", " ").tolist()
    return "".join(f"{mark}{x:g} {y:g}" for mark, (x, y) in zip(marks, points.round(1).tolist(), strict=True))


def _place_pins(targets: Floats, reaches: Floats) -> Floats:
    """Puts each number beside its place, on the side that is furthest from other places, other pins and the edge."""
    angles = np.radians([-45, -135, 45, 135, -90, 0, 180, 90])
    around, taken = np.column_stack([np.cos(angles), np.sin(angles)]), np.column_stack([targets, reaches])
    for target, reach in zip(targets, reaches, strict=True):
        spots = np.concatenate([target + around * (reach + _PIN_RADIUS * steps + 3) for steps in (1, 2.5, 4)])
        room = (np.hypot(*(spots[:, None] - taken[:, :2]).T).T - taken[:, 2]).min(axis=1)
        room = np.minimum(room, np.minimum(spots, [WIDTH, HEIGHT] - spots).min(axis=1))
        taken = np.vstack([taken, [*spots[np.minimum(room, _PIN_RADIUS + 2).argmax()], _PIN_RADIUS + 6]])
    return taken[len(targets) :, :2]


def _label_order(
    names: Geometries, kinds: Geometries, lines: Geometries, places: Sequence[str], targets: Floats
) -> tuple[Ints, Floats]:
    """The streets in the order that they get labels, and for each the point that its label should be near.

    Those that name a place come first, then main streets, then the longest.
    """
    named = np.array(
        [next((i for i, place in enumerate(places) if f" {name} " in f" {place} "), len(places)) for name in names], int
    )
    order = np.lexsort((-shapely.length(lines), kinds == "local", named))[: 3 * _MOST_LABELS]
    return order, np.vstack([targets, [WIDTH / 2, HEIGHT / 2]])[named[order]]


def _place_labels(names: Geometries, lines: Geometries, near: Floats, size: float, discs: Floats) -> list[Label]:
    """Labels each street in turn, on a straight stretch clear of earlier labels and of `discs` (x, y, radius)."""
    taken, clearance = np.ones((HEIGHT + 1, WIDTH + 1), bool), round(0.7 * size)
    taken[clearance : -clearance - _SCALE_BAR_HEIGHT, clearance:-clearance] = False

    def take(x: float, y: float, radius: float) -> None:
        taken[max(round(y - radius), 0) : round(y + radius), max(round(x - radius), 0) : round(x + radius)] = True

    for x, y, radius in discs.tolist():
        take(x, y, radius + clearance)
    starts, ends, street = straight_pieces(shapely.simplify(lines, 3))
    middles, steps, piece = subdivide(starts, ends, size)
    room = np.minimum(np.hypot(*(middles - starts[piece]).T), np.hypot(*(middles - ends[piece]).T))
    headings, firsts = steps / np.hypot(*steps.T)[:, None], np.searchsorted(street[piece], np.arange(len(names) + 1))
    labels: dict[str, Label] = {}
    for name, point, first, last in zip(names, near, firsts, firsts[1:], strict=False):
        width = len(name) * size * _LETTER_WIDTH
        spots = first + np.flatnonzero(room[first:last] >= 0.35 * width)
        if not name or name in labels or not len(spots) or len(labels) == _MOST_LABELS:
            continue
        along = np.linspace(-width / 2, width / 2, int(width // size) + 2)[:, None]
        letters = (middles[spots, None] + along * headings[spots, None]).clip(0, [WIDTH, HEIGHT]).astype(int)
        if (free := ~taken[letters[..., 1], letters[..., 0]].any(axis=1)).any():
            best = np.where(free, np.hypot(*(middles[spots] - point).T), np.inf).argmin()
            (x, y), (dx, dy) = middles[spots[best]].round(1).tolist(), headings[spots[best]]
            labels[name] = Label(name, x, y, round((math.degrees(math.atan2(dy, dx)) + 90) % 180 - 90, 1))
            for x, y in letters[best].tolist():
                take(x, y, 1.2 * size)
    return list(labels.values())
