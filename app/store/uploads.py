"""Uploaded files that wait to be imported. They are written and read in parts, to keep transactions short."""

from datetime import datetime

from sqlalchemy import Column, Connection, ForeignKey, Integer, LargeBinary, Table, Text, delete, insert, select, update

from app.store.ids import new_id
from app.store.jobs import UNFINISHED, jobs
from app.store.schema import Instant, Name, metadata

uploads = Table(
    "uploads",
    metadata,
    Column("id", Name, primary_key=True),
    Column("job_id", Name, ForeignKey("jobs.id", ondelete="CASCADE")),  # set once every part is there
    Column("name", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
)
parts = Table(
    "upload_parts",
    metadata,
    Column("upload_id", Name, ForeignKey("uploads.id", ondelete="CASCADE"), primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)


def begin(connection: Connection, name: str, now: datetime) -> str:
    upload_id = new_id()
    connection.execute(insert(uploads).values(id=upload_id, name=name, created_at=now))
    return upload_id


def add_part(connection: Connection, upload_id: str, part: int, content: bytes) -> None:
    connection.execute(insert(parts).values(upload_id=upload_id, part=part, content=content))


def hand_to(connection: Connection, upload_ids: list[str], job_id: str) -> None:
    connection.execute(update(uploads).where(uploads.c.id.in_(upload_ids)).values(job_id=job_id))


def of_job(connection: Connection, job_id: str) -> dict[str, str]:
    """Map the id of each of the job's uploads to its file name, in the order in which they were sent."""
    query = select(uploads.c.id, uploads.c.name).filter_by(job_id=job_id).order_by(uploads.c.id)
    return {row.id: row.name for row in connection.execute(query)}


def get_part(connection: Connection, upload_id: str, part: int) -> bytes | None:
    return connection.scalar(select(parts.c.content).filter_by(upload_id=upload_id, part=part))


def spent(connection: Connection, abandoned_before: datetime) -> list[str]:
    """Return the ids of uploads that can be deleted: their job has ended, or they never got one."""
    abandoned = uploads.c.job_id.is_(None) & (uploads.c.created_at < abandoned_before)
    query = select(uploads.c.id).outerjoin(jobs).where(jobs.c.status.not_in(UNFINISHED) | abandoned)
    return list(connection.scalars(query))


def drop_some(connection: Connection, upload_id: str) -> bool:
    """Delete a few parts, or the upload itself once it has none. Return whether anything is left to delete."""
    some = select(parts.c.part).filter_by(upload_id=upload_id).order_by(parts.c.part).limit(8)
    if connection.execute(delete(parts).filter_by(upload_id=upload_id).where(parts.c.part.in_(some))).rowcount:
        return True
    connection.execute(delete(uploads).filter_by(id=upload_id))
    return False
