"""The checks that run before every route, in order: API key, rate limit, scope, query parameters and body size."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive

from app.api.rendering import Deferred
from app.errors import InvalidInput, quoted
from app.services.context import Context
from app.services.operations.keys import authorize
from app.store.keys import Key

REGION = "/v1/regions/{region}"


def needs(scope: str, **openapi: Any) -> dict[str, Any]:
    """Return the route arguments that require a key scope, `any` key or `none`. The default is `admin`."""
    in_url: list[dict[str, list[str]]] = [{"query": []}] if scope in ("read", "any") else []
    security = [] if scope == "none" else [{"bearer": []}, {"header": []}, *in_url]
    return {"openapi_extra": {"x-scope": scope, "security": security, **openapi}}


PUBLIC, ANY_KEY, READ, INGEST, ADMIN = (needs(scope) for scope in ("none", "any", "read", "ingest", "admin"))
POLLED = needs("read", **{"x-polled": True})  # see polling.py


class GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        extra = self.openapi_extra or {}
        scope, limit_setting = extra.get("x-scope", "admin"), extra.get("x-body-limit", "max_body_bytes")
        declared = _query_names(self.dependant)

        async def guarded(request: Request) -> Response:
            state = request.app.state
            if scope != "none":
                key = request.state.key = await state.gate.key_of(request)
                request.scope["origin"]["key"] = f"{key.name} ({key.id})"
                state.limiter.admit(key)
                authorize(key, scope=None if scope == "any" else scope, region_id=request.path_params.get("region"))

            async def answer() -> Response:
                _check_parameters(request, declared)
                response = await handle(_with_body_limit(request, getattr(state.ctx.settings, limit_setting)))
                return await response.finish() if isinstance(response, Deferred) else response

            return await (state.polls.answer(request, answer) if extra.get("x-polled") else answer())

        return guarded


def router(tag: str, prefix: str = REGION, route_class: type[APIRoute] = GuardedRoute) -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=route_class)


def _query_names(dependant: Dependant) -> set[str]:
    return {field.alias for field in dependant.query_params}.union(*map(_query_names, dependant.dependencies))


def _check_parameters(request: Request, declared: set[str]) -> None:
    seen = set()
    for name, value in request.query_params.multi_items():
        if name not in declared and name != "api_key":
            known = f"This route takes: {', '.join(sorted(declared))}." if declared else "This route takes none."
            raise InvalidInput(f"Unknown parameter {quoted(name)}. {known}", field=name)
        if name in seen or "\0" in value:
            raise InvalidInput(f"Give the parameter {name} once, as plain text.", field=name)
        seen.add(name)
    if "\0" in request.scope["path"]:
        raise InvalidInput("The path holds a NUL character.")


def _with_body_limit(request: Request, limit: int) -> Request:
    """Return the request with a body that raises 413 once it exceeds `limit` bytes."""
    # FastAPI lets only an HTTPException out of its reading of a body.
    too_large = HTTPException(413, f"The body is over the limit of {limit:,} bytes. Send it in smaller parts.")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    source: Receive = request.receive
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await source()
        received += len(message.get("body", b""))
        if received > limit:
            raise too_large
        return message

    return Request(request.scope, receive)


async def _context(request: Request) -> Context:
    ctx, key = request.app.state.ctx, getattr(request.state, "key", None)
    return ctx.for_reader if key and key.scope == "read" else ctx


async def _caller(request: Request) -> Key:
    return request.state.key


Ctx = Annotated[Context, Depends(_context)]
Caller = Annotated[Key, Depends(_caller)]
RegionId = Annotated[str, Path(examples=["demo"])]
