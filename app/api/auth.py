"""Authenticates requests by their API key."""

from functools import partial

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from app.api.shared_reads import SharedRead
from app.errors import Forbidden, Unauthenticated
from app.services.context import Context
from app.services.operations.keys import TRUST_SECONDS, authenticate, live_key_ids
from app.store.keys import Key

SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    "query": {"type": "apiKey", "in": "query", "name": "api_key", "description": "For `read` keys only."},
}


class KeyChecker:
    """Looks up each API key once. From then on, one query every TRUST_SECONDS finds all that have been revoked."""

    def __init__(self, ctx: Context) -> None:
        self._ctx = ctx
        self._known: dict[str, Key] = {}  # only valid keys, so it stays small
        self._live_ids = SharedRead(partial(live_key_ids, ctx))

    async def key_of(self, request: Request) -> Key:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        in_header = token.strip() if scheme.lower() == "bearer" else request.headers.get("x-api-key")
        secret = in_header or request.query_params.get("api_key")
        if not secret:
            raise Unauthenticated("Send a key as `Authorization: Bearer KEY` or `X-API-Key: KEY`.")
        key = self._known.get(secret)
        if key is None or key.id not in await self._live_ids.get(TRUST_SECONDS):
            self._known.pop(secret, None)
            key = self._known[secret] = await run_in_threadpool(authenticate, self._ctx, secret=secret)
        if not in_header and key.scope != "read":
            raise Forbidden("Only a read key may go in a URL, since URLs are logged. Send this one in a header.")
        return key
