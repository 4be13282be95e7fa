"""Reads CSV and other delimited text. A stray quote affects only its own line."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

from app.errors import TooLarge
from app.ingest.formats.header import HEADER_WITHIN, best_header, read_grid
from app.ingest.table import Cells, Reading, Row

MAX_LINE = 2**20  # characters
_SEPARATORS = ",;\t|"
_MAX_LINES_IN_A_RECORD = 200

csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))


def read_delimited(reading: Reading, text: IO[str]) -> Reading:
    lines = _lines(text)
    first = list(islice((line for line in lines if line.strip()), HEADER_WITHIN))
    if first and (declared := re.fullmatch(r'"?sep=([^"\n])"?[,;\s]*', first[0], re.IGNORECASE)):
        separator, first = declared[1], first[1:]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(first, candidate))
    return read_grid(reading, _split(chain(first, lines), separator))


def _lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(MAX_LINE):
        if line[-1] != "\n":
            if len(line) == MAX_LINE:
                raise TooLarge(f"A line is longer than {MAX_LINE:,} characters.")
            line += "\n"
        yield line


def _fit(lines: list[str], separator: str) -> tuple[int, int, int]:
    """Score a separator by the roles that the header names, the rows as wide as the header, and that width."""
    rows = list(_split(lines, separator))
    if not rows:
        return 0, 0, 0
    position, roles = best_header(rows)
    width = len(rows[position])
    return roles, sum(len(row) == width for row in rows) if width > 2 else 0, width


def _split(source: Iterable[str], separator: str) -> Iterator[Row]:
    lines = iter(source)
    ahead: deque[str] = deque()
    width = 0  # the number of cells in the last complete line
    while line := ahead.popleft() if ahead else next(lines, ""):
        cells = line[:-1].split(separator) if '"' not in line else _cells(line, separator)
        if cells[-1].endswith("\n"):  # a quote is still open
            ahead.extend(islice(lines, _MAX_LINES_IN_A_RECORD - len(ahead)))
            if whole := _continued(line, ahead, separator, width):
                cells = whole
            elif len(cells := line[:-1].replace('"', "").split(separator)) != width:
                yield "A quote in the row is never closed.", [line[:-1]]
                continue
        width = len(cells) if len(cells) > 1 else width
        yield cells


def _cells(text: str, separator: str) -> Cells:
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True)) or [""]


def _continued(line: str, ahead: deque[str], separator: str, width: int) -> Cells | None:
    """Complete a record whose quoted cell spans lines, consuming them. Returns None if they are records themselves."""
    parts, quotes, size = [line], 1, len(line)
    for following in ahead:
        parts.append(following)
        quotes, size = quotes + following.count('"'), size + len(following)
        if size > MAX_LINE:
            return None
        if quotes % 2 == 0:
            break
    else:
        return None
    if width > 2 and sum(part.count(separator) >= width - 1 for part in parts) > max(1, len(parts) // 2):
        return None
    try:
        cells = next(csv.reader(parts, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    for _ in parts[1:]:
        ahead.popleft()
    return cells
