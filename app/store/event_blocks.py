"""A cache of each region's events as columns, in blocks of 28 days, which every process shares.

Triggers on `events` add a row to `event_changes` for each block that a statement touches. `invalidate` consumes those
rows: it empties the blocks and gives them a new version. A block is filled only if it still has the version that it
had before its events were read, so no change can be missed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import orjson
from sqlalchemy import JSON, Column, Connection, Index, Integer, LargeBinary, Table, Text, delete, select, update

from app.event import EPOCH
from app.store import regions
from app.store.ids import new_id
from app.store.schema import Name, driver_sql, insert, metadata, region_column

SPAN = timedelta(days=28)  # the triggers of migration 0008 have the same

blocks = Table(
    "event_blocks",
    metadata,
    region_column(primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),  # of spans since 1970
    Column("version", Name, nullable=False),
    Column("basis", Text),  # names all else that the columns depend on, such as the boundary; NULL while empty
    Column("streets_id", Name),
    Column("kinds", JSON(none_as_null=True)),
    Column("columns", LargeBinary),
)
changes = Table(
    "event_changes",
    metadata,
    Column("region_id", Name, nullable=False),
    Column("number", Integer, nullable=False),
    Index("event_changes_by_block", "region_id", "number"),
)
_EMPTY = dict.fromkeys(["basis", "streets_id", "kinds", "columns"])


@dataclass(frozen=True)
class Content:
    basis: str
    streets_id: str | None  # the network that the events have been placed on
    kinds: list[str]  # the crime types that the columns refer to by position
    columns: bytes


def number_of(moment: datetime) -> int:
    return (moment - EPOCH) // SPAN


def changed(connection: Connection, region_id: str) -> set[int]:
    """The blocks whose events have changed since the last `invalidate`."""
    return set(connection.scalars(select(changes.c.number).filter_by(region_id=region_id).distinct()))


def changed_regions(connection: Connection) -> list[str]:
    return list(connection.scalars(select(changes.c.region_id).distinct()))


def invalidate(connection: Connection, region_id: str) -> None:
    """Empties the blocks that have changed. Call it in every transaction that erases events, so no copy is left."""
    exists = regions.get(connection, region_id, lock=True)  # the lock keeps two callers from deadlocking
    numbers = set(connection.scalars(delete(changes).filter_by(region_id=region_id).returning(changes.c.number)))
    if exists and numbers:
        emptied = {"version": new_id(), **_EMPTY}
        statement = insert(connection, blocks).on_conflict_do_update(index_elements=blocks.primary_key, set_=emptied)
        connection.execute(statement, [{"region_id": region_id, "number": n, **emptied} for n in numbers])


def versions(connection: Connection, region_id: str) -> dict[int, str]:
    """The version of each block, by its number. Read `changed` first: those are out of date, or not listed yet."""
    rows = connection.execute(select(blocks.c.number, blocks.c.version).filter_by(region_id=region_id))
    return {row.number: row.version for row in rows}


def get(connection: Connection, region_id: str, number: int, version: str, basis: str) -> Content | None:
    query = """SELECT streets_id, CAST(kinds AS TEXT), columns FROM event_blocks
        WHERE region_id = %s AND number = %s AND version = %s AND basis = %s"""
    for streets_id, kinds, columns in driver_sql(connection, query, region_id, number, version, basis, binary=True):
        return Content(basis, streets_id, orjson.loads(kinds), columns)
    return None


def fill(connection: Connection, region_id: str, filled: Sequence[tuple[int, str, Content]]) -> None:
    """Stores each (number, version, content), unless the block has another version by now."""
    regions.get(connection, region_id, lock=True)
    for number, version, content in filled:
        block = update(blocks).filter_by(region_id=region_id, number=number, version=version)
        connection.execute(block.values(**vars(content)))
