"""Detects a file's format from its content, never its name, and reads its tables."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from app.errors import InvalidInput
from app.ingest.formats.archives import Unpacker
from app.ingest.formats.delimited import read_delimited
from app.ingest.formats.parquet import read_parquet
from app.ingest.formats.records import read_json
from app.ingest.formats.sheets import read_workbook
from app.ingest.formats.text import open_text
from app.ingest.formats.vectors import GZIP, ZIP, is_gis_file, read_points
from app.ingest.mapping import Mapping
from app.ingest.table import Reading

_MAX_WRAPPINGS = 3
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_FORMATS = "CSV, Excel, JSON, GeoJSON, a zipped shapefile or File Geodatabase, a GeoPackage or Parquet"


class UnknownFormat(InvalidInput):
    """Raised for a file in no supported format, as opposed to a damaged one."""


def read_tables(path: Path, name: str, mapping: Mapping, unpacker: Unpacker, depth: int = 0) -> Iterator[Reading]:
    """Yield the file's tables. Exhaust each table's rows before asking for the next table."""
    if is_gis_file(path):
        yield from read_points(path, name, mapping, unpacker)
        return
    with path.open("rb") as file:
        head = file.read(16)
    if depth > _MAX_WRAPPINGS:
        raise InvalidInput(f"The file is packed more than {_MAX_WRAPPINGS} times over.")
    if head.startswith(GZIP):
        yield from read_tables(unpacker.gunzip(path), name, mapping, unpacker, depth + 1)
    elif head.startswith(_OLD_WORKBOOK) or (head.startswith(ZIP) and unpacker.is_workbook(path)):
        yield from read_workbook(path, name, mapping.layer, midnights=mapping.precision is not None)
    elif head.startswith(ZIP):
        yield from _members(unpacker.unzip(path), name, mapping, unpacker, depth + 1)
    elif head.startswith(b"PAR1"):
        yield read_parquet(path, name, unpacker.max_bytes)
    else:
        yield from _text(path, Reading(name), mapping)


def _members(
    members: dict[str, Path], name: str, mapping: Mapping, unpacker: Unpacker, depth: int
) -> Iterator[Reading]:
    if chosen := [m for m in members if mapping.layer in (m, PurePosixPath(m).name, PurePosixPath(m).stem)]:
        members, mapping = {member: members[member] for member in chosen}, mapping.model_copy(update={"layer": None})
    elif mapping.layer and len(members) > 1:
        raise InvalidInput(f"The zip file has no such layer. It holds: {', '.join(members)[:1000]}.", field="layer")
    for member in sorted(members):
        try:
            for reading in read_tables(members[member], f"{name}/{member}", mapping, unpacker, depth):
                reading.optional |= len(members) > 1
                yield reading
        except UnknownFormat:
            if len(members) == 1:
                raise
            yield Reading(f"{name}/{member}", optional=True)


def _text(path: Path, reading: Reading, mapping: Mapping) -> Iterator[Reading]:
    with path.open("rb") as file, open_text(file, mapping.encoding, reading.warnings) as text:
        reading.encoding = None if mapping.encoding or text.encoding.startswith("utf") else text.encoding
        head = text.read(4096).lstrip("\x1e\ufeff \t\n")
        text.seek(0)
        controls = len(re.findall(r"[\x00-\x08\x0e-\x19\ufffd]", head))
        if controls > 2 + len(head) // 50 or re.match(r"%PDF|<[?!]|<(html|kml|table)", head, re.IGNORECASE):
            raise UnknownFormat(f"The file is in no format that can be read. Save it as {_FORMATS}.")
        # A header may be written [Date],[Type], as SQL Server does.
        is_json = re.match(r'((//|```).*\n)?(\{|\[\s*([\[\]{"\d]|null|$))', head)
        yield read_json(reading, text, mapping.time) if is_json else read_delimited(reading, text)
