"""The `bbox` and `datetime` parameters as OGC API Features defines them."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

import shapely

from app.errors import InvalidInput, quoted
from app.services.parsing import local_instant


def parse_bbox(text: str) -> shapely.Geometry:
    """Parse four numbers, or six with heights. The box may be a point or a line; west > east crosses longitude 180."""
    try:
        numbers = [float(part) for part in text.split(",")]
        west, south, east, north = numbers[:2] + numbers[3:5] if len(numbers) == 6 else numbers
    except ValueError:
        west = south = east = north = math.nan
    # Map clients that are zoomed far out send corners beyond the globe, so the range is not checked.
    if not (math.isfinite(west + south + east + north) and south <= north):
        raise InvalidInput(f"{quoted(text)} is not a box. Give west,south,east,north in degrees.", field="bbox")
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    corners = [[(x, y) for x in span for y in (south, north)] for span in spans]
    return shapely.union_all(shapely.convex_hull(shapely.multipoints(corners)))


def parse_interval(text: str, zone: ZoneInfo) -> tuple[datetime | None, datetime | None]:
    """Parse an instant, or `start/end` where either may be `..` or empty, into (start, end)."""
    first, slash, last = text.upper().partition("/")
    if not slash:
        return (local_instant(first, zone, "datetime"),) * 2
    since, until = (None if end in ("", "..") else local_instant(end, zone, "datetime") for end in (first, last))
    if (since is None and until is None) or (since and until and since > until):
        raise InvalidInput("An interval needs at least one end, and must not end before it begins.", field="datetime")
    return since, until
