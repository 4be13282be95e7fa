"""Backups, and the move from an embedded store to PostGIS.

A backup is an embedded store in a single file, whichever store it was taken from. So it restores into
either kind, and an old one is brought up to date by the same migrations as any store.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.errors import Conflict, InvalidInput
from app.services.context import Context, Progress, no_progress
from app.services.operations import audit
from app.store.copying import copy_store
from app.store.database import Database
from app.store.files import check_store_file, embedded_in, leave_wal_mode, snapshot_file
from app.store.migrate import migrate


def back_up(ctx: Context, *, path: Path, progress: Progress = no_progress) -> None:
    """Write the store to a new file, which appears only once it is complete. The service may keep running."""
    if path.exists():
        raise Conflict(f"{path} exists. Give the backup a new name.")
    if not path.parent.is_dir():
        raise InvalidInput(f"There is no folder {path.parent}.")
    with tempfile.TemporaryDirectory(prefix=".beatcast-", dir=path.parent) as folder:
        scratch = embedded_in(folder)
        partial = scratch.store_file
        if ctx.db.file:
            progress(0, "Copying the store")
            snapshot_file(ctx.db.file, partial)
        else:
            with closing(Database(scratch)) as copy:
                migrate(copy)
                copy_store(ctx.db, copy, progress)
            leave_wal_mode(partial)
        partial.chmod(0o600)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.rename(path)


def restore(ctx: Context, *, path: Path, progress: Progress = no_progress) -> dict[str, int]:
    """Copy a backup into an empty store in one transaction, and return the number of rows in each table."""
    with _migrated_copy(ctx, path, progress) as source:
        rows = copy_store(source, ctx.db, progress)
    with ctx.db.write() as connection:
        audit.record(ctx, connection, None, "store.restore", str(path), events=rows["events"])
    return rows


def move_embedded(ctx: Context, *, progress: Progress = no_progress) -> dict[str, int]:
    """Copy the embedded store into PostGIS. The embedded store is left unchanged, as a fallback."""
    if ctx.db.file:
        raise InvalidInput("Set BEATCAST_DATABASE_URL to the PostGIS database that the embedded store is to move to.")
    if not ctx.settings.store_file.exists():
        raise InvalidInput(f"There is no embedded store in {ctx.settings.home}. Set BEATCAST_HOME to its folder.")
    return restore(ctx, path=ctx.settings.store_file, progress=progress)


@contextmanager
def _migrated_copy(ctx: Context, path: Path, progress: Progress) -> Iterator[Database]:
    progress(0, "Checking the file")
    check_store_file(path)
    ctx.settings.home.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.TemporaryDirectory(prefix="restore-", dir=ctx.settings.home) as folder:  # /tmp may be in RAM
        scratch = embedded_in(folder)
        snapshot_file(path, scratch.store_file)
        with closing(Database(scratch)) as copy:
            migrate(copy)
            yield copy
