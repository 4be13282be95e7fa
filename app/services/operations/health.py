"""Readiness checks."""

from app.services.context import Context
from app.store.event_writes import check_writable
from app.store.migrate import current_revision


def check_ready(ctx: Context) -> str:
    """Return the store's schema revision, or raise Unavailable if an event could not be stored now."""
    with ctx.db.write() as connection:
        check_writable(connection)
        return str(current_revision(connection))


def schema_revision(ctx: Context) -> str:
    with ctx.db.read() as connection:
        return str(current_revision(connection))
