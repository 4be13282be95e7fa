"""Middleware for a service that a reverse proxy publishes under a sub-path, such as /beatcast."""

import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import problem

_PLAIN_PATH = re.compile(rb"(/[\w~-][\w.~-]*)*/?")


class PathPrefix:
    """Reads the proxy's sub-path from `X-Forwarded-Prefix`, and puts it back in links and redirects.

    Like `Host`, the header is trusted from any client, since it changes only that client's own response.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (given := dict(scope["headers"]).get(b"x-forwarded-prefix")):
            if not _PLAIN_PATH.fullmatch(given):
                refusal = problem(400, "X-Forwarded-Prefix must be a plain path, such as /beatcast.")
                return await refusal(scope, receive, send)
            # In ASGI, the path begins with the root path. Starlette builds its URLs from the two.
            prefix = given.decode().rstrip("/")
            scope["path"] = prefix + scope["path"].removeprefix(scope.get("root_path", ""))
            scope["root_path"] = prefix
        root = scope.get("root_path", "").encode()

        async def send_with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, root + value if name == b"location" and value.startswith(b"/") else value)
                    for name, value in message["headers"]
                ]
            await send(message)

        await self._app(scope, receive, send_with_prefix if root else send)
