"""Uploading files of events."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Any

from fastapi import Depends, Query, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.api.routes.events import Source
from app.api.routes.jobs import AS_JOB, accepted
from app.api.routing import Caller, Ctx, RegionId, needs, router
from app.errors import InvalidInput, quoted
from app.event import DEFAULT_SOURCE
from app.ingest.mapping import Mapping
from app.services.events.uploads import check_import, submit_import
from app.services.operations.keys import authorize

routes = router("imports")

_FILE = {"type": "string", "format": "binary"}
_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
        "text/csv": {"schema": _FILE, "example": "occurred_at,type,lon,lat\n2024-03-01 21:15,Burglary,-90.25,38.65\n"},
        "application/octet-stream": {"schema": _FILE},
    },
}
_OPENAPI: dict[str, Any] = {"requestBody": _BODY, "x-body-limit": "max_upload_bytes"}


@routes.post("/imports", **AS_JOB, **needs("ingest", **_OPENAPI))
async def import_file(
    request: Request,
    ctx: Ctx,
    region: RegionId,
    mapping: Annotated[Mapping, Depends()],
    source: Source = DEFAULT_SOURCE,
    dry_run: Annotated[bool, Query(description="Show the mapping and the counts, and store nothing.")] = False,
    save: Annotated[
        bool, Query(description="Save the first file's mapping as the source. Needs an admin key.")
    ] = False,
    key: Caller = None,  # type: ignore[assignment]
) -> Response:
    """Import a file in any supported format, sent as the body or in a multipart form. The job's result is the report.

    The parameters are those of a saved source. They are needed only where the file is ambiguous.
    """
    if save:
        authorize(key, scope="admin", region_id=region)
    options: dict[str, Any] = {"region_id": region, "source": source, "mapping": mapping}
    await run_in_threadpool(check_import, ctx, **options)
    async with _files(request) as files:
        return accepted(await run_in_threadpool(submit_import, ctx, files=files, dry_run=dry_run, save=save, **options))


@asynccontextmanager
async def _files(request: Request) -> AsyncIterator[list[tuple[str, IO[bytes]]]]:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        with SpooledTemporaryFile(2**20) as file:
            async for chunk in request.stream():
                await run_in_threadpool(file.write, chunk)
            yield [("upload", file)]
        return
    async with request.form() as form:
        files: list[tuple[str, IO[bytes]]] = []
        for name, part in form.multi_items():
            if not isinstance(part, UploadFile):
                raise InvalidInput(f"The form field {quoted(name)} is not a file. Options go in the query string.")
            files.append((part.filename or "upload", part.file))
        yield files
