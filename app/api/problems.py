"""Converts every error to an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.exceptions import HTTPException

from app import errors

MEDIA_TYPE = "application/problem+json"

STATUS: dict[type[errors.BeatcastError], int] = {
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.InvalidInput: 422,
    errors.NotEnoughData: 422,
    errors.TooMany: 429,
    errors.Unavailable: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}

log = logging.getLogger(__name__)


class Problem(BaseModel):
    model_config = ConfigDict(extra="allow")

    type: str = "about:blank"
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["A horizon must be from 4h to 6mo, not 2h."])
    field: str | None = Field(default=None, examples=["horizon"])


def problem(
    status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None, **more: Any
) -> Response:
    text = detail.encode(errors="replace").decode()
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": text}
    content = orjson.dumps({**body, "field": field and field.encode(errors="replace").decode(), **more})
    return Response(content, status, {**_HEADERS.get(status, {}), **(headers or {})}, MEDIA_TYPE)


def as_problem(error: Exception) -> Response:
    match error:
        case errors.Unavailable():
            log.warning(
                "%s: %s", error.details.get("what", "The database is not available"), error.details.get("cause")
            )
            return problem(503, error.message)
        case errors.TooMany():
            return problem(429, error.message, headers={"Retry-After": str(error.details.get("retry_after", 30))})
        case errors.BeatcastError():
            return problem(STATUS.get(type(error), 500), error.message, error.field, **error.details)
        case RequestValidationError() if (flaw := error.errors()[0])["type"] == "json_invalid":
            return problem(422, f"The body is not JSON. {flaw['ctx']['error']} at character {flaw['loc'][-1]}.")
        case RequestValidationError(body=bytes()):
            return problem(422, "Send the body as JSON, with the header Content-Type: application/json.")
        case RequestValidationError() | ValidationError():
            first = errors.field_problems(error.errors())[0]
            return problem(422, errors.describe_problems(error.errors()[:10]), first["field"] or None)
        case HTTPException():
            return problem(error.status_code, str(error.detail), headers=error.headers)
    return problem(500, "Something went wrong on the server. Its log has the details.")


def install_problem_handlers(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return as_problem(error)

    for kind in (errors.BeatcastError, RequestValidationError, ValidationError, HTTPException):
        app.add_exception_handler(kind, handle)
