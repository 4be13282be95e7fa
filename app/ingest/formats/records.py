"""Flattens nested records into rows: plain JSON, GeoJSON and ArcGIS features, and EIDO documents."""

from collections.abc import Iterable, Iterator
from typing import IO, Any

from app.errors import TooLarge
from app.ingest.cells import as_text
from app.ingest.column_names import key
from app.ingest.formats.eido import eido_record, is_eido
from app.ingest.formats.json_stream import MAX_NESTING, BadLine, json_records
from app.ingest.report import Rejected
from app.ingest.table import MAX_COLUMNS, Reading, Row

_LIST_ITEMS = 3  # items kept from a nested list, to bound the number of columns


def read_json(reading: Reading, text: IO[str], time_column: str | None = None) -> Reading:
    envelope: dict[str, Any] = {}

    def records() -> Iterator[Any]:
        yield from json_records(text, envelope, time_column)
        reading.crs = declared_crs(envelope) or reading.crs
        if envelope.get("exceededTransferLimit") is True:
            reading.warnings.append("The server cut this answer short (exceededTransferLimit). Fetch the other pages.")

    return read_records(reading, records())


def read_records(reading: Reading, records: Iterable[Any]) -> Reading:
    reading.rows, reading.sparse = _rows(reading, records), True
    return reading


def declared_crs(document: dict[str, Any]) -> str | None:
    match document:
        case {"spatialReference": {"latestWkid": code} | {"wkid": code}} if code:
            return str(code)
        case {"spatialReference": {"wkt": str(name)}} | {"crs": {"properties": {"name": str(name)}}}:
            return name
    return None


def _rows(reading: Reading, records: Iterable[Any]) -> Iterator[Row]:
    header = reading.header
    positions: dict[str, int] = {}
    spellings: dict[str, int] = {}
    for record in records:
        if header and _is_flat_row(record, header):  # a fast path: most records have the same members as the last
            yield list(record.values())
            continue
        flat: dict[str, str] = {}
        try:
            _flatten(_unwrapped(record, reading), "", flat, 1)
        except Rejected as problem:
            yield problem.message, [record.text] if isinstance(record, BadLine) else []
            continue
        row = [""] * len(header)
        for name, text in flat.items():
            if name not in positions:
                positions[name] = spellings.setdefault(name.strip().lower(), len(header))
                if positions[name] == len(header):
                    header.append(name.encode(errors="replace").decode())
                    row.append("")
                if len(positions) > MAX_COLUMNS:
                    raise TooLarge(f"The records have more than {MAX_COLUMNS:,} different fields.")
            row[positions[name]] = row[positions[name]] or text
        yield row


def _is_flat_row(record: Any, header: list[str]) -> bool:
    if type(record) is not dict or list(record) != header or record.get("type") == "Feature" or is_eido(record):
        return False
    return set(map(type, record.values())) == {str}


def _unwrapped(record: Any, reading: Reading) -> dict[str, Any]:
    if isinstance(record, BadLine):
        raise Rejected("bad_record", f"The line is not JSON: {record.cause}.")
    if not isinstance(record, dict):
        raise Rejected("bad_record", "An event must be an object.")
    if is_eido(record):
        return eido_record(record)
    geometry = record.get("geometry")
    if record.get("type") == "Feature":
        members = record.get("properties")
        members = dict(members) if isinstance(members, dict) else {}
        # GIS exports give each feature its row number as an id, and the next export gives it to another.
        numbered = any(
            key(name) in ("objectid", "fid") and value == record.get("id") for name, value in members.items()
        )
        if "id" in record and not numbered and not any(key(name) == "id" for name in members):
            members["id"] = record["id"]
    elif isinstance(record.get("attributes"), dict) and record.keys() <= {"attributes", "geometry"}:
        members = dict(record["attributes"])
    else:
        return record
    if isinstance(geometry, dict):
        reading.crs = reading.crs or declared_crs(geometry)
    return members | {"geometry": _point(geometry) if isinstance(geometry, dict) else {"x": None, "y": None}}


def _point(geometry: dict[str, Any]) -> dict[str, Any]:
    match geometry:
        case {"x": x, "y": y} | {"points": [[x, y, *_]]} | {"type": "MultiPoint", "coordinates": [[x, y, *_]]}:
            return {"x": x, "y": y}
        case {"type": "Point", "coordinates": [x, y, *_]}:
            return {"x": x, "y": y}
    shape = None if geometry.get("coordinates", geometry) in ([], {}, None) else "not a point"
    return {"x": shape, "y": shape}


def _flatten(members: dict[str, Any], path: str, flat: dict[str, str], depth: int) -> None:
    if depth > MAX_NESTING:
        raise Rejected("bad_record", f"The record is nested more than {MAX_NESTING} levels deep.")
    for name, value in members.items():
        if type(value) is str:
            flat[path + name] = value
        elif isinstance(value, dict):
            inner = _point(value) if value.get("type") == "Point" else value
            _flatten(inner, f"{path}{name}."[:200], flat, depth + 1)
        elif not isinstance(value, list):
            flat[path + name] = as_text(value)
        elif len(value) in (2, 3) and not any(isinstance(item, dict | list) for item in value):
            flat[path + name] = f"[{', '.join(map(as_text, value))}]"
        else:
            items = {str(position): item for position, item in enumerate(value[:_LIST_ITEMS])}
            _flatten(items, f"{path}{name}."[:200], flat, depth + 1)
