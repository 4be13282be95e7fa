"""Reads a row's position, and diagnoses positions that miss the region."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.errors import quoted
from app.ingest.cells import is_null, number
from app.ingest.column_names import flag
from app.ingest.places.coordinates import fitting_crs
from app.ingest.report import Rejected
from app.ingest.table import Cells
from app.spatial.arrays import Floats
from app.spatial.crs import parse_crs, to_wgs84
from app.spatial.territory import Territory

_N = r"[-+\u2212]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_WKT = re.compile(rf"(?i)(?:srid=\d+;)?\s*(?:multi)?point\s*(?:zm?|m)?\s*\(+\s*({_N})\s+({_N})(?:\s+{_N})*\s*\)+")
_ARRAY = re.compile(rf"(?s)(?:\{{.*coordinates\W+)?\[\s*({_N})\s*,\s*({_N})\s*(?:,\s*{_N}\s*)?\](?:.*\}})?")
_ANGLE = rf"{_N}\s*°?\s*[NSEW]?"
# Socrata writes an address on the lines before the brackets.
_PAIR = re.compile(rf"(?s)(?:.*\()?\s*({_ANGLE})\s*[,; ]\s*({_ANGLE})\s*\)?")
_COMMA_PAIR = re.compile(r"\(?\s*(-?\d+,\d+)\s*(?:;|,?\s)\s*(-?\d+,\d+)\s*\)?")
_WKB = re.compile(r"(?i)(0101|0000)[0-9a-f]{38,78}")


def split_point(text: str, *, projected: bool = False) -> tuple[str, str] | None:
    """Return x and y from well-known text (WKT), hexadecimal well-known binary, GeoJSON or "(lat, lon)"."""
    text = text.strip()[-300:]
    if found := _WKT.fullmatch(text) or _ARRAY.fullmatch(text):
        return found[1], found[2]
    if found := _COMMA_PAIR.fullmatch(text) or _PAIR.fullmatch(text):
        first, second = (part.replace(",", ".") for part in found.groups())
        return (first, second) if projected else (second, first)
    if _WKB.fullmatch(text) and len(text) % 2 == 0:
        wkb, order = bytes.fromhex(text), "<" if text[1] == "1" else ">"
        start = 9 if struct.unpack_from(f"{order}I", wkb, 1)[0] & 0x20000000 else 5  # after an SRID, if there is one
        if len(wkb) >= start + 16:
            x, y = struct.unpack_from(f"{order}dd", wkb, start)
            return str(x), str(y)
    return None


@dataclass(frozen=True)
class PlaceReader:
    columns: tuple[int, ...]  # x and y, or one that holds both
    crs: str | None = None
    projected: bool = False
    decimal_comma: bool | None = None  # None if the values do not show it; a point is then tried first
    swap_axes: bool = False
    west: bool = False
    south: bool = False
    scale: float | None = None

    def in_crs(self, crs: str | None) -> Self:
        return replace(self, crs=crs, projected=crs is not None and parse_crs(crs).is_projected)

    def read(self, row: Cells) -> tuple[float, float]:
        """Return the row's two numbers as written, before any swap, scaling or projection. Raises Rejected."""
        if len(self.columns) == 2:
            first, second = row[self.columns[0]], row[self.columns[1]]
            if not self.decimal_comma:
                try:  # a fast path for plain degrees
                    x, y = float(first), float(second)
                    if -180 <= x <= 180 and -180 <= y <= 180 and x:
                        return x, y
                except ValueError:
                    pass
        elif is_null(text := row[self.columns[0]]) or "empty" in text.lower():
            first = second = ""
        elif point := split_point(text, projected=self.projected):
            first, second = point
        else:
            raise Rejected("bad_location", f"{quoted(text)} is not a point.")
        comma = bool(self.decimal_comma)
        x, y = number(first, comma), number(second, comma)
        limit = 1e15 if self.projected or self.scale else 180
        if not (-limit <= x <= limit and -limit <= y <= limit):
            x, y = (_other_mark(text, value, limit, comma) for text, value in ((first, x), (second, y)))
        if not math.isfinite(x + y):
            if is_null(first) or is_null(second):
                raise Rejected("no_location", "The record has no location.")
            raise Rejected("bad_location", f"{quoted(first)}, {quoted(second)} is not a pair of numbers.")
        if x == 0 and y == 0:
            raise Rejected("zero_location", "The location is 0,0: a failed geocode.")
        return x, y

    def read_all(self, rows: Sequence[Cells]) -> tuple[Floats, Floats]:
        """Return arrays of x and y as written, for the rows that have a position."""
        points = []
        for row in rows:
            with suppress(Rejected):
                points.append(self.read(row))
        x, y = np.array(points).reshape(-1, 2).T
        return x, y

    def oriented(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = (y, x) if self.swap_axes else (x, y)
        if self.scale:
            with np.errstate(over="ignore"):
                x, y = x * self.scale, y * self.scale
        return -abs(x) if self.west else x, -abs(y) if self.south else y

    def to_degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = self.oriented(x, y)
        return to_wgs84(self.crs, x, y) if self.crs else (x, y)

    def count_inside(self, territory: Territory, x: Floats, y: Floats) -> int:
        return int(territory.accepts(*self.to_degrees(x, y)).sum())


def _other_mark(text: str, value: float, limit: float, comma: bool) -> float:
    """Retry a number that is out of range with the other decimal mark: as a latitude, 38,631 is 38.631."""
    if abs(value) <= limit:
        return value
    other = number(text, not comma)
    return other if abs(other) <= limit or math.isnan(value) else value


def are_degrees(x: Floats, y: Floats) -> bool:
    return bool(np.mean((abs(x) <= 180) & (abs(y) <= 180)) >= 0.5)


def better_reading(reader: PlaceReader, territory: Territory, x: Floats, y: Floats) -> str | None:
    """Return advice naming the flags that would put most of the points in the region, or None."""
    x, y = x[:: len(x) // 200 + 1], y[:: len(y) // 200 + 1]
    for other, cause, flags in _rereadings(reader, territory, x, y):
        if 2 * (count := other.count_inside(territory, x, y)) >= len(x):
            return f"{cause}: with {flags} {count / len(x):.0%} of the points are in the region."
    if are_degrees(x, y):
        return None
    for swap in (False, True):
        if fits := fitting_crs(territory, *replace(reader, swap_axes=reader.swap_axes != swap).oriented(x, y)):
            (code, name, share), *rest = fits
            cause = f"The CRS is not {reader.crs[:40]}" if reader.crs else "The coordinates are not degrees"
            others = ", ".join(f"{other} ({title})" for other, title, _ in rest[:5])
            return (
                f"{cause}: with --crs {code}{' --swap-axes' if swap else ''} ({name}) {share:.0%} of the points are in "
                f"the region.{f' These fit too, so check with the publisher: {others}.' if rest else ''}"
            )
    return None


def row_faults(reader: PlaceReader, territory: Territory, x: Floats, y: Floats) -> list[str]:
    """Return the mistake that explains each point outside the region, such as swapped axes, or "" if none does."""
    faults = np.full(len(x), "", object)
    small = (abs(x) <= 180) & (abs(y) <= 180)
    for group in filter(len, (np.flatnonzero(small), np.flatnonzero(~small))):
        for other, cause, _ in _rereadings(reader, territory, x[group], y[group]):
            fixed = territory.accepts(*other.to_degrees(x[group], y[group]))
            faults[group[fixed]], group = cause, group[~fixed]
    return faults.tolist()


def _rereadings(
    reader: PlaceReader, territory: Territory, x: Floats, y: Floats
) -> Iterator[tuple[PlaceReader, str, str]]:
    """Yield other ways to read the points, each with the mistake that it corrects and the flags that select it."""
    if reader.projected and are_degrees(x, y):
        yield reader.in_crs(None), "The coordinates are degrees", "--crs EPSG:4326"
    west, south = territory.projection.lon < 0, territory.projection.lat < 0
    signs = (
        [(False, False)] if reader.projected else sorted({(False, False), (west, False), (False, south), (west, south)})
    )
    for scale in [None] if reader.projected or are_degrees(x, y) else [1e-6, 1e-7, 1e-5, 1e-4]:
        for swap in (False, True):
            for to_west, to_south in signs:
                changes = (
                    (swap != reader.swap_axes, "the axes are swapped", "--swap-axes" if swap else "no --swap-axes"),
                    (to_west and not reader.west, "longitudes lack their minus sign", "--west"),
                    (to_south and not reader.south, "latitudes lack their minus sign", "--south"),
                    (scale != reader.scale, "the degrees lack their decimal point", flag("scale", str(scale or 1))),
                )
                if made := [(cause, text) for changed, cause, text in changes if changed]:
                    other = replace(reader, swap_axes=swap, west=to_west, south=to_south, scale=scale)
                    yield other, " and ".join(c for c, _ in made).capitalize(), " ".join(text for _, text in made)
    if reader.projected and not reader.swap_axes and reader.scale is None:
        yield replace(reader, scale=0.01), "The coordinates are in hundredths", "--scale 0.01"
