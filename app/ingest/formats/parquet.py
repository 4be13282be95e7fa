"""Reads Parquet and GeoParquet files."""

import json
from collections.abc import Iterator
from pathlib import Path

from app.errors import TooLarge
from app.ingest.formats.native import refusing_damage
from app.ingest.formats.records import read_records
from app.ingest.table import Reading

_ROWS_AT_ONCE = 100_000


def read_parquet(path: Path, name: str, max_bytes: int) -> Reading:
    import polars

    reading = Reading(name)

    def records() -> Iterator[dict[str, object]]:
        with refusing_damage("Parquet file", path):
            geo = json.loads(polars.read_parquet_metadata(path).get("geo", "{}"))
            shapes = geo.get("primary_column")
            if shapes and (crs := geo["columns"][shapes].get("crs")):
                reading.crs = crs if isinstance(crs, str) else json.dumps(crs)
            frame = polars.scan_parquet(path, glob=False).rename({shapes: "geometry"} if shapes else {})
            size = 0
            for start in range(0, frame.select(polars.len()).collect().item(), _ROWS_AT_ONCE):
                part = frame.slice(start, _ROWS_AT_ONCE).collect()
                if (size := size + int(part.estimated_size())) > max_bytes:
                    raise TooLarge(f"The file unpacks to more than {max_bytes:,} bytes.")
                yield from part.iter_rows(named=True)

    read_records(reading, records()).sparse = False  # the file names its columns, even those with no value
    return reading
