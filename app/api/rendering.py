"""Large answers are made in child processes, so that they never hold up polls and pushes."""

import asyncio
import gc
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import orjson
from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from app.api.caching import GEOJSON, Rendered
from app.errors import Unavailable
from app.request_context import ORIGIN, with_origin
from app.services.child_process import ChildDied, ChildProcess, Work
from app.services.context import Context, Progress
from app.settings import Settings

Result = TypeVar("Result")
Content = Callable[[Context], Any]  # gives bytes, or a value for JSON; it must be picklable, so no lambda

PROCESSES = 2
_NICENESS = 10
_PRELOAD = ["app.api.main"]
GC_THRESHOLD = 50_000  # with the default, the lists of one GeoJSON answer set off several collections


class Deferred(Response):
    """What a route returns in order to wait for something without holding a thread. GuardedRoute awaits `finish`."""

    def __init__(self, finish: Callable[[], Awaitable[Response]]) -> None:
        super().__init__()
        self.finish = finish


class RenderPool:
    """Runs work in child processes once it has been started, and until then in a thread of this process."""

    def __init__(self) -> None:
        self._children: list[ChildProcess] = []
        self._idle: asyncio.LifoQueue[ChildProcess] = asyncio.LifoQueue()  # the second child starts only if needed
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def start(self, settings: Settings) -> None:
        self._children = [ChildProcess(settings, _PRELOAD, _NICENESS) for _ in range(PROCESSES)]
        for child in self._children:
            self._idle.put_nowait(child)

    async def warm_up(self) -> None:
        """Starts a child, so that the first request need not wait for its imports."""
        if self._children:
            await run_in_threadpool(self._children[-1].start)

    def close(self) -> None:
        for child in self._children:
            child.close()
        self._children = []

    async def run(
        self, request: Request, ctx: Context, work: Callable[[Context], Result], made: Callable[[], Any] = lambda: None
    ) -> Result:
        """Keys take turns, with one piece of work each, so that none can fill the queue.

        `made` gives the result if an earlier request has made it during the wait.
        """
        if not self._children:
            return await run_in_threadpool(work, ctx)
        async with self._turns[request.state.key.id]:
            if request.method == "GET" and await request.is_disconnected():
                raise ClientDisconnect
            as_this_key = partial(_run, work, ctx.reader, dict(ORIGIN.get()))
            return made() or await self._in_child(as_this_key, ctx.settings.job_stall_seconds)

    async def _in_child(self, work: Work, most_seconds: float) -> Any:
        child = await self._idle.get()
        try:
            await run_in_threadpool(child.begin, work)
            if not await run_in_threadpool(child.is_done, most_seconds):
                child.close()
                raise Unavailable(f"This answer was not made within {most_seconds:g} seconds.", **_lost("it hung"))
            return await run_in_threadpool(child.result)
        except ChildDied as death:
            raise Unavailable(f"The process that was making this answer {death}.", **_lost(f"it {death}")) from None
        except asyncio.CancelledError:
            child.close()  # or the next request would get this one's answer
            raise
        finally:
            self._idle.put_nowait(child)


def respond(
    request: Request,
    ctx: Context,
    key: Hashable | None,
    content: Content,
    media_type: str = GEOJSON,
    file_name: str | None = None,
    *,
    large: Callable[[], bool] = lambda: True,
) -> Response:
    """The response with that content, cached under `key` if there is one. If it is `large`, a child renders it."""
    state, render = request.app.state, partial(_render, content, media_type)

    def finished(rendered: Rendered) -> Response:
        return (rendered if key is None else state.rendered.get(key, lambda: rendered)).response(request, file_name)

    async def in_child() -> Response:
        return finished(await state.pool.run(request, ctx, render, partial(state.rendered.find, key)))

    if rendered := state.rendered.find(key):
        return rendered.response(request, file_name)
    return Deferred(in_child) if large() else finished(render(ctx))


def _lost(cause: str) -> dict[str, Any]:
    """The details for the log."""
    return {"what": "A child process gave no answer", "cause": cause}


def _render(content: Content, media_type: str, ctx: Context) -> Rendered:
    made = content(ctx)
    return Rendered.of(made if isinstance(made, bytes) else orjson.dumps(made), media_type)


def _run(work: Callable[[Context], Result], reader: bool, origin: dict[str, str], ctx: Context, _: Progress) -> Result:
    """Runs in the child, as the request's key."""
    gc.set_threshold(GC_THRESHOLD)
    ctx.db.set_timeout(ctx.settings.database_timeout_seconds)
    with with_origin(origin):
        return work(ctx.for_reader if reader else ctx)
