"""The audit log's table. Entries are never changed, and remain after their key or region is deleted."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Column, Connection, Table, Text, insert, select

from app.store.schema import Instant, Name, metadata

audit = Table(
    "audit",
    metadata,
    Column("id", Name, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("request_id", Text),
    Column("region_id", Name),
    Column("action", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("details", JSON, nullable=False),
)


@dataclass(frozen=True)
class AuditEntry:
    id: str
    at: datetime
    actor: str
    request_id: str | None
    region_id: str | None
    action: str
    name: str
    details: dict[str, Any]


def add(connection: Connection, entry: AuditEntry) -> None:
    connection.execute(insert(audit).values(**asdict(entry)))


def newest(connection: Connection, region_id: str | None, limit: int, after: str | None = None) -> list[AuditEntry]:
    query = select(audit) if region_id is None else select(audit).filter_by(region_id=region_id)
    if after:
        query = query.where(audit.c.id < after)
    return [AuditEntry(*row) for row in connection.execute(query.order_by(audit.c.id.desc()).limit(limit))]
