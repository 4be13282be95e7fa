"""Whether the service can do its work."""

from app.services.context import Context
from app.store.event_writes import check_writable
from app.store.migrate import current_revision


def check_ready(ctx: Context) -> str:
    """The store's schema revision. Raises Unavailable if the store could not take an event now."""
    with ctx.db.write() as connection:
        check_writable(connection)
        return str(current_revision(connection))


def schema_revision(ctx: Context) -> str:
    with ctx.db.read() as connection:
        return str(current_revision(connection))
