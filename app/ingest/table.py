"""The common form of every file format: a header and rows of text."""

import marshal
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO

from app.errors import TooLarge

CHUNK_ROWS = 5000
MAX_COLUMNS = 2000
_CHUNK_CHARACTERS = 8 * 2**20
_SAMPLE_ROWS = 1000

Cells = list[str]
Fault = tuple[str, Cells]  # a record that cannot be split into columns: the reason, and its raw cells
Row = Cells | Fault


@dataclass
class Reading:
    """A table as a format's reader yields it. Every field but the name may change until `rows` is exhausted."""

    name: str
    header: list[str] = field(default_factory=list)
    rows: Iterable[Row] = ()
    crs: str | None = None  # the coordinate reference system of the `geometry` columns
    warnings: list[str] = field(default_factory=list)
    optional: bool = False  # it is one of several in a workbook or archive, so it need not hold events
    sparse: bool = False  # its records omit the members that have no value, as JSON does
    encoding: str | None = None  # a code page that was guessed


class Table:
    """Rows that can be iterated more than once, kept in a scratch file if one is given and otherwise in memory.

    This lets an import check that a file is complete, and sample it from end to end, before storing any of it.
    """

    def __init__(self, reading: Reading, scratch: IO[bytes] | None = None) -> None:
        self._scratch = scratch
        self._chunks: list[list[Row]] = []
        self._extents: list[tuple[int, int]] = []
        self.count = 0
        self.sample: list[Cells] = []
        stride = 1
        for chunk in _chunked(reading.rows):
            if len(reading.header) > MAX_COLUMNS:
                raise TooLarge(f"The records have more than {MAX_COLUMNS:,} columns.")
            self.sample += [row for row in chunk[-self.count % stride :: stride] if isinstance(row, list)]
            while len(self.sample) > 2 * _SAMPLE_ROWS:
                self.sample, stride = self.sample[::2], stride * 2
            self.count += len(chunk)
            if scratch is None:
                self._chunks.append(chunk)
            else:
                self._extents.append((scratch.seek(0, 2), scratch.write(marshal.dumps(chunk, 2))))
        self.name, self.header, self.crs = reading.name, reading.header, reading.crs
        self.warnings, self.optional = reading.warnings, reading.optional
        self.encoding, self.sparse = reading.encoding, reading.sparse
        self._pad(self.sample)

    def chunks(self) -> Iterator[list[Row]]:
        for chunk in self._chunks:
            self._pad(chunk)
            yield chunk
        if self._scratch:
            for start, size in self._extents:
                self._scratch.seek(start)
                chunk = marshal.loads(self._scratch.read(size))
                self._pad(chunk)
                yield chunk

    def column(self, index: int) -> list[str]:
        """Return the column's values in the sample."""
        return [row[index] for row in self.sample]

    def add_column(self, name: str) -> None:
        """Add a column that is blank in every row."""
        self.header.append(name)
        self._pad(self.sample)

    def _pad(self, rows: Iterable[Row]) -> None:
        width = len(self.header)
        for row in rows:
            if len(row) < width and isinstance(row, list):
                row += [""] * (width - len(row))


def _chunked(rows: Iterable[Row]) -> Iterator[list[Row]]:
    chunk: list[Row] = []
    size = 0
    for row in rows:
        chunk.append(row)
        cells = row if isinstance(row, list) else row[1]
        size += len("".join(cells)) + 16 * len(cells)
        if len(chunk) == CHUNK_ROWS or size > _CHUNK_CHARACTERS:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk
