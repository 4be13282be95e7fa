"""Copying every row of one store into another, of either kind."""

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

from sqlalchemy import Connection, Table, delete, func, select

import app.store
from app.errors import BeatcastError, Conflict
from app.event import Event
from app.store import event_blocks
from app.store.counters import counters
from app.store.database import Database
from app.store.event_writes import add_missing
from app.store.events import events
from app.store.keys import keys
from app.store.regions import regions
from app.store.schema import area_wkb, geometry_columns, insert_rows, metadata

_ROWS_AT_ONCE = {"events": 10_000, "street_segments": 5000}
_FEW = 50  # other rows can hold a megabyte each


def all_tables() -> list[Table]:
    """Each after those that it refers to."""
    for module in pkgutil.iter_modules(app.store.__path__):
        import_module(f"app.store.{module.name}")
    return metadata.sorted_tables


def copy_store(source: Database, target: Database, progress: Callable[[float, str], None]) -> dict[str, int]:
    """From one snapshot into one transaction, so the source may be live and the target gets all or nothing.

    Both are at the newest schema. Returns the rows of each table. The cache of events is left to be rebuilt.
    """
    with source.snapshot() as reader, target.write() as writer:
        if _rows(writer, regions) or _rows(writer, keys):
            raise Conflict("The store to be filled already has regions or keys. Use an empty one.")
        writer.execute(delete(counters))  # a server that was only started has counted its own requests
        tables = [table for table in all_tables() if table not in (event_blocks.blocks, event_blocks.changes)]
        rows = {table.name: _rows(reader, table) for table in tables}
        done = 0
        for table in tables:
            before = _rows(writer, table)
            shapes = geometry_columns(table)
            query = select(*(area_wkb(reader, c).label(c.name) if c.name in shapes else c for c in table.c))
            for batch in reader.execute(
                query.execution_options(yield_per=_ROWS_AT_ONCE.get(table.name, _FEW))
            ).partitions():
                progress(done / sum(rows.values()), f"Copying {table.name}")
                _put(writer, table, batch)
                done += len(batch)
            if (arrived := _rows(writer, table) - before) != rows[table.name]:
                raise BeatcastError(f"{arrived:,} of {rows[table.name]:,} {table.name} arrived, so nothing was kept.")
    return rows


def _put(connection: Connection, table: Table, batch: Any) -> None:
    if table is events:
        for region_id in {row[0] for row in batch}:
            add_missing(connection, region_id, [Event(*row[1:]) for row in batch if row[0] == region_id])
    else:
        insert_rows(connection, table, [row._asdict() for row in batch])


def _rows(connection: Connection, table: Table) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()
