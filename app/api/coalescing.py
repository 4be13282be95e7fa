"""Coalesces identical requests: a URL that is polled heavily is computed four times a second, and shared."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass

from fastapi import Request, Response

CROWD = 50  # requests for the same thing within a second; any fewer are each answered from the store
REUSE_SECONDS = 0.25


@dataclass
class _Demand:
    requests: int = 0
    answer: "asyncio.Task[Response] | None" = None
    good_until: float = math.inf

    def ask(self, handle: Callable[[], Awaitable[Response]]) -> "asyncio.Task[Response]":
        async def answer() -> Response:
            try:
                return await handle()
            finally:
                self.good_until = time.monotonic() + REUSE_SECONDS

        self.good_until = math.inf
        return asyncio.create_task(answer())


class RequestCoalescer:
    """Shares responses that are the same for every key of one scope. Use it only from the event loop's thread."""

    def __init__(self) -> None:
        self._second = 0
        self._demands: dict[Hashable, _Demand] = {}
        self._crowded: set[Hashable] = set()  # the requests that exceeded CROWD in the previous second

    async def answer(self, request: Request, handle: Callable[[], Awaitable[Response]]) -> Response:
        now, headers = time.monotonic(), request.headers
        if int(now) != self._second:
            recent = self._demands if int(now) == self._second + 1 else {}
            self._crowded = {what for what, demand in recent.items() if demand.requests > CROWD}
            self._second, self._demands = int(now), {}
        scope = request.scope
        varies = request.state.key.scope, headers.get("accept-encoding"), headers.get("if-none-match")
        what = scope["path"], scope["query_string"], *varies
        demand = self._demands.get(what) or self._demands.setdefault(what, _Demand())
        demand.requests += 1
        if demand.requests <= CROWD and what not in self._crowded:
            return await handle()
        if demand.answer is None or now > demand.good_until:
            demand.answer = demand.ask(handle)
        # Shielded, so that one client's disconnect does not cancel the response that others await.
        return demand.answer.result() if demand.answer.done() else await asyncio.shield(demand.answer)
