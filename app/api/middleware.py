"""Middleware that gives every request an id, security headers, a log line and metrics, and turns crashes into 500s."""

import logging
import os
import re
import time
from urllib.parse import urlsplit

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import as_problem
from app.request_context import with_origin
from app.services.briefing.style import STYLE_HASH
from app.services.context import Context
from app.services.operations import counters
from app.settings import Settings

_GIVEN_ID = re.compile(rb"(?!.*bc_)[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}
_CLIENT_CLOSED_REQUEST = 499

log = logging.getLogger("app.requests")


class RequestMiddleware:
    def __init__(self, app: ASGIApp, ctx: Context) -> None:
        self._app, self._ctx = app, ctx
        self._headers = [(name.encode(), value.encode()) for name, value in _security_headers(ctx.settings).items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 0
        given = dict(scope["headers"]).get(b"x-request-id", b"")
        request_id = given.decode() if _GIVEN_ID.fullmatch(given) else os.urandom(8).hex()
        origin = scope["origin"] = {"request_id": request_id}  # GuardedRoute adds the key's name

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], message["headers"]
                added = [(b"x-request-id", request_id.encode()), *self._headers]
                if b"cache-control" not in dict(headers):
                    added.append((b"cache-control", b"no-store"))
                if scope["scheme"] == "https":
                    added.append((b"strict-transport-security", b"max-age=31536000"))
                message["headers"] = [*headers, *added]
            await send(message)

        with with_origin(origin):
            try:
                await self._app(scope, receive, send_with_headers)
            except ClientDisconnect:
                status = _CLIENT_CLOSED_REQUEST
            except Exception as error:
                log.exception("The request crashed")
                if not status:
                    await as_problem(error)(scope, receive, send_with_headers)
            self._log_and_count(scope, status, time.perf_counter() - began)

    def _log_and_count(self, scope: Scope, status: int, seconds: float) -> None:
        """Log and count the request.

        The query string is never logged, since it can hold a key. Metric labels come from fixed sets, so that a client
        cannot create new series.
        """
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "unknown")
        quiet = route in _PROBES and status == 200
        if not quiet:
            self._ctx.meter.add(counters.request_counts(method, route, status, seconds))
        client = (scope.get("client") or [None])[0]
        facts = {"method": method, "path": scope["path"][:300], "status": status, "ms": round(1000 * seconds, 1)}
        log.log(logging.DEBUG if quiet else logging.INFO, "Request", extra={"facts": facts | {"client": client}})


def _security_headers(settings: Settings) -> dict[str, str]:
    tiles = urlsplit(settings.tile_url or "")
    images = f" {tiles.scheme or 'https'}://{re.sub(r'{s}[^.]*', '*', tiles.netloc)}" if tiles.netloc else ""
    policy = [
        "default-src 'self'",
        f"img-src 'self' data:{images}",
        f"style-src 'self' '{STYLE_HASH}'",
        "object-src 'none'",
        "base-uri 'none'",
        "form-action 'self'",
        " ".join(["frame-ancestors 'self'", *settings.origins]),
    ]
    return {
        "content-security-policy": "; ".join(policy),
        "x-content-type-options": "nosniff",
        "referrer-policy": "strict-origin",  # never the URL, which can hold a key; tile servers want the origin
        **({} if settings.origins else {"x-frame-options": "SAMEORIGIN"}),
    }
