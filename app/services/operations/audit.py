"""The audit log of who changed what. An entry is written in the same transaction as its change."""

import getpass
from typing import Any

from app.request_context import ORIGIN
from app.services.context import Context
from app.store import audit
from app.store.audit import AuditEntry
from app.store.database import Connection
from app.store.ids import new_id


def record(
    ctx: Context, connection: Connection, region_id: str | None, action: str, name: str, /, **details: Any
) -> None:
    origin = ORIGIN.get()
    actor = origin.get("key") or (f"job {origin['job_id']}" if "job_id" in origin else _local_user())
    entry = AuditEntry(new_id(), ctx.now(), actor, origin.get("request_id"), region_id, action, name, details)
    audit.add(connection, entry)


def list_audit(ctx: Context, *, region_id: str | None, limit: int, after: str | None = None) -> list[AuditEntry]:
    """Return entries, newest first. With no `region_id`, return all of them, including those of no region."""
    with ctx.db.read() as connection:
        return audit.newest(connection, region_id, limit, after)


def _local_user() -> str:
    try:
        return f"command line ({getpass.getuser()})"
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"
