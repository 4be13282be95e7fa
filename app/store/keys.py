"""API keys. Only a digest of each secret is kept."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Column, Connection, Integer, Table, Text, insert, select, update

from app.store.schema import Instant, Name, metadata, region_column

Scope = Literal["read", "ingest", "admin"]

keys = Table(
    "keys",
    metadata,
    Column("id", Name, primary_key=True),
    Column("name", Text, nullable=False),
    Column("digest", Name, nullable=False, unique=True),
    Column("scope", Text, nullable=False),
    region_column(nullable=True),
    Column("created_at", Instant, nullable=False),
    Column("revoked_at", Instant),
    Column("rate_limit", Integer),
)
_PUBLIC = [column for column in keys.c if column.name != "digest"]


@dataclass(frozen=True)
class Key:
    id: str
    name: str
    scope: Scope
    region_id: str | None
    created_at: datetime
    revoked_at: datetime | None = None
    rate_limit: int | None = None  # requests a minute; 0 for no limit; None for BEATCAST_RATE_LIMIT


def add(connection: Connection, key: Key, digest: str) -> None:
    connection.execute(insert(keys).values(digest=digest, **asdict(key)))


def find_live(connection: Connection, digest: str) -> Key | None:
    row = connection.execute(select(*_PUBLIC).filter_by(digest=digest, revoked_at=None)).first()
    return Key(*row) if row else None


def live_ids(connection: Connection) -> set[str]:
    return set(connection.scalars(select(keys.c.id).filter_by(revoked_at=None)))


def list_all(connection: Connection) -> list[Key]:
    return [Key(*row) for row in connection.execute(select(*_PUBLIC).order_by(keys.c.created_at))]


def revoke(connection: Connection, key_id: str, now: datetime) -> None:
    connection.execute(update(keys).filter_by(id=key_id).values(revoked_at=now))
