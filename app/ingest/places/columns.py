"""Chooses the position's columns. Names give the candidates, and the region's boundary decides among them."""

import re
from dataclasses import replace

import numpy as np

from app.errors import InvalidInput
from app.ingest import column_names
from app.ingest.cells import decimal_mark, filled, is_number, mostly, number
from app.ingest.mapping import Mapping
from app.ingest.places.reader import PlaceReader, are_degrees, better_reading, row_faults, split_point
from app.ingest.table import Table
from app.spatial.arrays import Floats
from app.spatial.territory import Territory

_FEW_GOOD_ROWS = 0.02
_SOMEWHERE_ELSE = re.compile("unit|officer|station|caller|home|resid|arrest|suspect|victim|centroid|tower|recover")
_THE_EVENTS = re.compile(f"{column_names.OCCURRENCE_WORDS}|geom|event|^(e|ine|ing)?$")


def place_reader(table: Table, mapping: Mapping, columns: tuple[int, ...]) -> PlaceReader:
    declared = table.crs if table.header[columns[0]] in ("geometry", "geometry.x", "geometry.y") else None
    reader = PlaceReader(
        columns, swap_axes=mapping.swap_axes, west=mapping.west, south=mapping.south, scale=mapping.scale
    )
    if crs := mapping.crs or declared:
        reader = reader.in_crs(crs)
    mark = mapping.decimal_mark
    if not mark and len(columns) == 2:
        mark = decimal_mark(row[index].strip() for row in table.sample for index in columns)
    return replace(reader, decimal_comma=mark == "comma" if mark else None)


def choose_place(table: Table, mapping: Mapping, territory: Territory) -> PlaceReader:
    header = table.header
    if mapping.x and mapping.y:
        return place_reader(
            table, mapping, (column_names.require(header, mapping.x, "x"), column_names.require(header, mapping.y, "y"))
        )
    if mapping.location:
        return place_reader(table, mapping, (column_names.require(header, mapping.location, "location"),))
    ranks = _candidates(table) or dict.fromkeys(_by_values(table, territory), 0)
    if not ranks:
        raise InvalidInput(
            "No column holds coordinates, and addresses are not geocoded. Name the columns with --x COLUMN --y COLUMN "
            f"or --location COLUMN. The columns: {column_names.listed(header)}.",
            field="x",
        )
    readers = [place_reader(table, mapping, columns) for columns in sorted(ranks, key=ranks.__getitem__)]
    if len(readers) == 1:
        return readers[0]
    points = {reader: reader.read_all(table.sample) for reader in readers}
    inside = {reader: reader.count_inside(territory, *points[reader]) for reader in readers}
    located = [reader for reader in readers if len(points[reader][0])] or readers
    if not any(inside.values()):  # none fits, so return the one whose error will be most useful
        return next((r for r in located if len(points[r][0]) and are_degrees(*points[r]) != r.projected), located[0])
    best, *others = (reader for reader in readers if inside[reader] >= 0.9 * max(inside.values()))
    rivals = [r for r in others if ranks[r.columns] == ranks[best.columns] and not _agree(table, best, r)]
    if rivals:
        raise column_names.unclear("place", "x", [_flags(header, reader) for reader in (best, *rivals)])
    return best


def check_reading(table: Table, reader: PlaceReader, territory: Territory) -> None:
    """Refuse a file whose points mostly miss the region because of a wrong CRS, axis order, sign or scale."""
    x, y = reader.read_all(table.sample)
    inside = reader.count_inside(territory, x, y)
    if 2 * inside >= len(x):
        return
    example = f"{inside / len(x):.0%} of the points are in the region; the first is {x[0]:.10g}, {y[0]:.10g}."
    if _is_mixed(reader, territory, x, y):
        missing = ~territory.accepts(*reader.to_degrees(x, y))
        if advice := better_reading(reader, territory, x[missing], y[missing]):
            table.warnings.append(
                f"Only {inside / len(x):.0%} of the points are in the region. Write the other rows out with --rejects "
                f"FILE, and load that file by itself. {advice}"
            )
        return
    if advice := better_reading(reader, territory, x, y):
        raise InvalidInput(f"{example} {advice}", field="crs")
    if not inside and not reader.crs and not are_degrees(*reader.oriented(x, y)):
        raise InvalidInput(
            f"{example} These are not degrees, and no known CRS puts them inside. Check the region, or name their CRS "
            "with --crs CODE.",
            field="crs",
        )


def _is_mixed(reader: PlaceReader, territory: Territory, x: Floats, y: Floats) -> bool:
    """Return whether some rows are really correct, and not inside by an accident of swapped axes or a wrong CRS."""
    inside = territory.accepts(*reader.to_degrees(x, y))
    if inside.mean() < _FEW_GOOD_ROWS or reader.count_inside(territory, y[inside], x[inside]):
        return False
    explained = np.count_nonzero(row_faults(reader, territory, x[~inside], y[~inside]))
    return not reader.projected or bool(2 * explained > np.count_nonzero(~inside))


def _candidates(table: Table) -> dict[tuple[int, ...], int]:
    """Map each possible position (two columns, or one) to its rank by name. The lowest is the most likely."""

    def rank(stem: str) -> int:
        return 4 if _SOMEWHERE_ELSE.search(stem) else 0 if "geometry" in stem else 1 if _THE_EVENTS.search(stem) else 2

    def numeric(index: int) -> bool:
        values = filled(table.column(index))
        return not values or any(map(is_number, values[:200])) or table.header[index].startswith("geometry.")

    found: dict[tuple[int, ...], int] = {}
    for x, y, stem in column_names.axis_pairs(table.header):
        if numeric(x) and numeric(y):
            found[x, y] = 2 * rank(stem) + column_names.key(table.header[x]).startswith(("x", "east"))
    for index, name in enumerate(table.header):
        if mostly(filled(table.column(index)), lambda text: not is_number(text) and split_point(text)):
            found[(index,)] = 10 if _SOMEWHERE_ELSE.search(column_names.key(name)) else 0 if name == "geometry" else 6
    return found


def _by_values(table: Table, territory: Territory) -> list[tuple[int, ...]]:
    """Find pairs of columns, under any names, whose numbers are within the region's longitudes and latitudes."""
    west, south, east, north = territory.accepted_bounds

    def within(low: float, high: float) -> list[int]:
        def fits(text: str) -> bool:
            return low <= (value := number(text.replace(",", "."))) <= high and not value.is_integer()

        return [index for index in range(len(table.header)) if mostly(filled(table.column(index)), fits)][:5]

    return [(x, y) for x in within(west, east) for y in within(south, north) if x != y]


def _agree(table: Table, first: PlaceReader, second: PlaceReader) -> bool:
    """Return whether two readers agree to about ten metres in most of the rows that have both positions."""
    rows = [row for row in table.sample[:200] if all(len(r.read_all([row])[0]) for r in (first, second))]
    one, other = (np.array(reader.to_degrees(*reader.read_all(rows))) for reader in (first, second))
    return not rows or bool(np.isclose(one, other, rtol=0, atol=1e-4).all(axis=0).mean() >= 0.9)


def _flags(header: list[str], reader: PlaceReader) -> str:
    roles = ("x", "y") if len(reader.columns) == 2 else ("location",)
    return " ".join(column_names.flag(role, header[index]) for role, index in zip(roles, reader.columns, strict=True))
