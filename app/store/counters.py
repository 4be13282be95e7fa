"""Running totals for metrics. They are stored in the database, so that all processes share them."""

from collections.abc import Mapping

import orjson
from sqlalchemy import Column, Connection, Double, Table, select

from app.store.schema import Name, insert, metadata

counters = Table(
    "counters",
    metadata,
    Column("name", Name, primary_key=True),
    Column("labels", Name, primary_key=True),  # a JSON array of label values
    Column("value", Double, nullable=False),
)

Series = tuple[str, ...]  # a name, then the value of each label


def add(connection: Connection, amounts: Mapping[Series, float]) -> None:
    """Add the amounts to their totals. Rows are written in sorted order, so that two writers cannot deadlock."""
    statement = insert(connection, counters)
    more = {"value": counters.c.value + statement.excluded.value}
    rows = [
        {"name": name, "labels": orjson.dumps(labels).decode(), "value": amount}
        for (name, *labels), amount in sorted(amounts.items())
    ]
    connection.execute(statement.on_conflict_do_update(index_elements=counters.primary_key, set_=more), rows)


def totals(connection: Connection) -> dict[Series, float]:
    return {(row.name, *orjson.loads(row.labels)): row.value for row in connection.execute(select(counters))}
