"""Finds the header among a sheet's title rows, and the records below it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from app.errors import InvalidInput, quoted
from app.ingest.cells import filled, mostly
from app.ingest.column_names import roles_named
from app.ingest.table import Cells, Reading, Row, Table
from app.ingest.times.dates import is_date

HEADER_WITHIN = 100  # rows
_VALUE = re.compile(r"\s*[-+(]?\d[\d\s.,:/+TZ()-]*(?:[AP]M)?\s*")
_COORDINATE = re.compile(r"-?\d+[.,]\d{3,}|\d{6,8}([.,]\d+)?|.*\d\.\d{3,}\W{1,3}\d+\.\d{3,}.*")


def best_header(rows: Sequence[Row]) -> tuple[int, int]:
    """Return the position of the row most like a header, and how many of time, type and place it names."""

    def score(position: int) -> tuple[int, bool, int]:
        row = rows[position]
        cells = [cell for cell in row if cell.strip()] if isinstance(row, list) else []
        values = sum(1 for cell in cells if _VALUE.fullmatch(cell[:80]))
        roles = roles_named(cells) if len(cells) > 1 and 3 * values < len(cells) else 0
        return roles if roles > (2 if values else 1) else 0, len(cells) > 2 and not values, len(cells)

    position = max(range(len(rows)), key=score)
    return position, score(position)[0]


def read_grid(reading: Reading, grid: Iterable[Row]) -> Reading:
    """Set the reading's header and rows. Empty rows, separator lines and repeated headers are skipped."""
    rows = (row for row in grid if isinstance(row, tuple) or "".join(row).strip(" \t\n\xa0\x1a\0-="))
    if first := list(islice(rows, HEADER_WITHIN)):
        position, _ = best_header(first)
        header = first[position]
        cells = header if isinstance(header, list) else header[1]
        if position:
            reading.warnings.append(f"{position} row(s) above the header were passed over.")
        reading.header = _distinct([" ".join(cell.strip("\ufeff").split()) for cell in cells])
        reading.rows = _records(chain(first[position + 1 :], rows), cells)
    return reading


def check_header(table: Table) -> None:
    """Refuse a table that has no header: its first row has the same kinds of value as the rows below it."""

    def like_its_column(test: Callable[[str], object]) -> list[str]:
        named = [(index, name) for index, name in enumerate(table.header) if test(name[:200])]
        return [name for index, name in named if not table.sample or mostly(filled(table.column(index)), test)]

    dates, places = like_its_column(is_date), like_its_column(_COORDINATE.fullmatch)
    # Dates alone prove nothing in one of several sheets (a summary by date) or in a table with no rows.
    if (dates and places) if table.optional or not table.sample else (dates or len(places) > 1):
        raise InvalidInput(
            f"The first row is data, not a header: it has {quoted((dates or places)[0])} where a column's name should "
            "be. Add a header row above it, such as occurred_at,type,lon,lat in the order of the columns."
        )


def _distinct(names: list[str]) -> list[str]:
    seen: dict[str, int] = {}
    for position, name in enumerate(names):
        seen[name] = seen.get(name, 0) + 1
        if name and seen[name] > 1:
            names[position] = f"{name} ({seen[name]})"
    return names


def _records(rows: Iterable[Row], header: Cells) -> Iterator[Row]:
    width = len(header)
    named = max((position + 1 for position, name in enumerate(header) if name.strip()), default=0)
    for row in rows:
        if isinstance(row, list) and len(row) > width:
            if "".join(row[named:]).strip():
                yield f"The row has {len(row)} cells and the header {named}: a separator needs quotes.", row
                continue
            row = row[:width]
        if row != header:
            yield row
