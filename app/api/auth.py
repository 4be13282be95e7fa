"""Authenticates requests by their API key."""

import asyncio
import time

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from app.errors import Forbidden, Unauthenticated
from app.services.context import Context
from app.services.operations.keys import TRUST_SECONDS, authenticate
from app.store.keys import Key

SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    "query": {"type": "apiKey", "in": "query", "name": "api_key", "description": "For `read` keys only."},
}


class KeyChecker:
    """Looks up API keys, and caches each valid one for TRUST_SECONDS."""

    def __init__(self, ctx: Context) -> None:
        self._ctx = ctx
        self._trusted: dict[str, tuple[Key, float]] = {}  # only valid keys are cached, so it stays small
        self._asking: dict[str, tuple[asyncio.Task[Key], float]] = {}

    async def key_of(self, request: Request) -> Key:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        in_header = token.strip() if scheme.lower() == "bearer" else request.headers.get("x-api-key")
        secret = in_header or request.query_params.get("api_key")
        if not secret:
            raise Unauthenticated("Send a key as `Authorization: Bearer KEY` or `X-API-Key: KEY`.")
        key, until = self._trusted.get(secret, (None, 0.0))
        if key is None or time.monotonic() >= until:
            key = await self._ask_store(secret)
        if not in_header and key.scope != "read":
            raise Forbidden("Only a read key may go in a URL, since URLs are logged. Send this one in a header.")
        return key

    async def _ask_store(self, secret: str) -> Key:
        """Look the key up in the store. Concurrent requests with the same key share one query."""

        async def look_up(until: float) -> Key:
            try:
                key = await run_in_threadpool(authenticate, self._ctx, secret=secret)
            finally:
                self._asking.pop(secret, None)
            self._trusted[secret] = key, until
            return key

        task, until = self._asking.get(secret, (None, 0.0))
        if task is None or time.monotonic() >= until or task.get_loop() is not asyncio.get_running_loop():
            until = time.monotonic() + TRUST_SECONDS
            task = asyncio.create_task(look_up(until))
            self._asking[secret] = task, until
        return await asyncio.shield(task)
