"""One read of the store that serves all the requests which are waiting for it."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

Result = TypeVar("Result")


class SharedRead(Generic[Result]):
    """Runs a blocking `read` in a thread, one call at a time. Use it only from the event loop's thread."""

    def __init__(self, read: Callable[[], Result]) -> None:
        self._read = read
        self._running: asyncio.Task[None] | None = None
        self._began = -math.inf  # of the read that gave the result
        self._result: Result

    async def get(self, max_age: float = 0) -> Result:
        """The result of a read that began at most `max_age` seconds before this call."""
        earliest = time.perf_counter() - max_age
        while self._began < earliest:
            if not self._running or self._running.done() or self._running.get_loop() is not asyncio.get_running_loop():
                self._running = asyncio.create_task(self._refresh())
            await asyncio.shield(self._running)  # one client's disconnect must not cancel it for the others
        return self._result

    async def _refresh(self) -> None:
        began = time.perf_counter()
        self._result = await run_in_threadpool(self._read)
        self._began = began
