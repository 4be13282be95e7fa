"""Keeps uploaded files in the database, the only storage that workers share, until their import job ends."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from itertools import count
from pathlib import Path
from typing import IO

from app.errors import InvalidInput
from app.ingest.mapping import Mapping
from app.services.context import Context
from app.services.jobs.queue import enqueue, require_room, wake_for
from app.services.parsing import check_label
from app.spatial.crs import parse_crs
from app.store import uploads
from app.store.database import Connection
from app.store.jobs import Job

_PART_BYTES = 4 * 2**20
_ABANDONED_AFTER = timedelta(hours=6)


def check_import(ctx: Context, *, region_id: str, source: str, mapping: Mapping) -> None:
    """Refuse a bad import request before its file is received."""
    with ctx.db.read() as connection:
        require_room(ctx, connection, region_id)
    check_label(source, "source")
    if mapping.crs:
        parse_crs(mapping.crs)


def submit_import(
    ctx: Context,
    *,
    region_id: str,
    files: Sequence[tuple[str, IO[bytes]]],
    source: str,
    mapping: Mapping,
    dry_run: bool,
    save: bool = False,
) -> Job:
    if not any(file.seek(0, 2) for _, file in files):
        raise InvalidInput("The request holds no file. Send one as the body, or as a file in a multipart form.")
    upload_ids = []
    for name, file in files:
        with ctx.db.write() as connection:
            upload_ids.append(uploads.begin(connection, "".join(filter(str.isprintable, name))[:200], ctx.now()))
        file.seek(0)
        for part, content in enumerate(iter(partial(file.read, _PART_BYTES), b"")):
            with write_in_turn(ctx) as connection:
                uploads.add_part(connection, upload_ids[-1], part, content)
    with ctx.db.write() as connection:
        require_room(ctx, connection, region_id)
        parameters = {"source": source, "mapping": mapping.stated(), "dry_run": dry_run, "save": save}
        job = enqueue(ctx, connection, region_id, "import", parameters)
        uploads.hand_to(connection, upload_ids, job.id)
    return wake_for(ctx, job)


def fetch_uploads(ctx: Context, job: Job, folder: Path) -> list[tuple[str, Path]]:
    """Write the job's files to a folder, and return their names and paths."""
    with ctx.db.read() as connection:
        names = uploads.of_job(connection, job.id)
        for upload_id in names:
            with (folder / upload_id).open("wb") as file:
                for part in count():
                    if (content := uploads.get_part(connection, upload_id, part)) is None:
                        break
                    file.write(content)
    return [(name, folder / upload_id) for upload_id, name in names.items()]


def drop_spent_uploads(ctx: Context) -> None:
    """Delete the uploads of ended jobs, and abandoned uploads. They may hold people's names and narratives."""
    with ctx.db.read() as connection:
        spent = uploads.spent(connection, ctx.now() - _ABANDONED_AFTER)
    for upload_id in spent:
        more = True
        while more:
            with write_in_turn(ctx) as connection:
                more = uploads.drop_some(connection, upload_id)


@contextmanager
def write_in_turn(ctx: Context) -> Iterator[Connection]:
    """Open one of a long series of write transactions.

    On SQLite it then pauses, because waiting writers only poll for the lock and would otherwise never get it.
    """
    with ctx.db.write() as connection:
        began = time.monotonic()
        yield connection
    if ctx.db.is_sqlite:
        time.sleep(min(time.monotonic() - began, 0.1))
