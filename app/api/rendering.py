"""Large answers are made in child processes, so that they never hold up polls and pushes."""

import asyncio
import gc
import multiprocessing
import os
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Mapping
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import orjson
from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from app.api.caching import GEOJSON, Rendered
from app.child_processes import become_child, process_context
from app.errors import Unavailable
from app.request_context import ORIGIN, with_origin
from app.services.context import Context
from app.settings import Settings

Result = TypeVar("Result")
Content = Callable[[Context], Any]  # gives bytes, or a value for JSON; it must be picklable, so no lambda

PROCESSES = 2
_NICENESS = 10
GC_THRESHOLD = 50_000  # with the default, the lists of one GeoJSON answer set off several collections


class Deferred(Response):
    """What a route returns in order to wait for something without holding a thread. GuardedRoute awaits `finish`."""

    def __init__(self, finish: Callable[[], Awaitable[Response]]) -> None:
        super().__init__()
        self.finish = finish


class RenderPool:
    """Runs work in child processes between `start` and `close`, and otherwise in a thread of this process."""

    def __init__(self) -> None:
        self._executor: ProcessPoolExecutor | None = None
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def start(self, settings: Settings) -> None:
        context = process_context("app.api.main", "scipy.spatial")
        self._executor = ProcessPoolExecutor(PROCESSES, context, _prepare_child, (settings,))

    async def warm_up(self) -> None:
        if self._executor:
            await run_in_threadpool(self._executor.submit, int)

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(wait=False, cancel_futures=True)
            for child in multiprocessing.active_children():
                child.kill()

    async def run(self, request: Request, ctx: Context, work: Callable[[Context], Result]) -> Result:
        """Keys take turns, with one piece of work each, so that none can fill the queue."""
        if self._executor is None:
            return await run_in_threadpool(work, ctx)
        async with self._turns[request.state.key.id]:
            if request.method == "GET" and await request.is_disconnected():
                raise ClientDisconnect
            for _ in range(2):  # a child that was killed while idle breaks the pool too
                executor = self._executor
                try:
                    task = partial(_run_in_child, work, ctx.reader, ORIGIN.get())
                    submit: Callable[..., Future[Result]] = executor.submit  # it blocks while a child starts
                    return await asyncio.wrap_future(await run_in_threadpool(submit, task))
                except BrokenProcessPool:
                    if self._executor is executor:
                        self.start(ctx.settings)
        raise Unavailable("The process that made this answer was killed, perhaps for lack of memory. Ask for less.")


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
        return finished(await state.pool.run(request, ctx, render))

    if rendered := state.rendered.find(key):
        return rendered.response(request, file_name)
    return Deferred(in_child) if large() else finished(render(ctx))


def _render(content: Content, media_type: str, ctx: Context) -> Rendered:
    made = content(ctx)
    return Rendered.of(made if isinstance(made, bytes) else orjson.dumps(made), media_type)


_childs_settings: list[Settings] = []


def _prepare_child(settings: Settings) -> None:
    become_child(settings)
    _childs_settings.append(settings)
    gc.set_threshold(GC_THRESHOLD)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)


@cache
def _childs_context() -> Context:
    ctx = Context.open(*_childs_settings)
    ctx.db.set_timeout(ctx.settings.database_timeout_seconds)
    return ctx


def _run_in_child(work: Callable[[Context], Result], reader: bool, origin: Mapping[str, str]) -> Result:
    with with_origin(origin):
        return work(_childs_context().for_reader if reader else _childs_context())
