"""Errors whose message is shown to the user. A message states the cause and how to fix it."""

from collections.abc import Iterable, Mapping
from typing import Any


class BeatcastError(Exception):
    def __init__(self, message: str, *, field: str | None = None, **details: Any) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.details = details


class InvalidInput(BeatcastError, ValueError):
    """A value or a file that cannot be used. Also a ValueError, so that pydantic validators may raise it."""


class NotEnoughData(BeatcastError):
    """The request is valid, but there are too few stored events to answer it."""


class NotFound(BeatcastError):
    """The region, forecast, job or other named resource does not exist."""


class Conflict(BeatcastError):
    """The change conflicts with something that already exists."""


class TooLarge(BeatcastError):
    """A request, file or result exceeds a size limit."""


class TooMany(BeatcastError):
    """A limit on the number of requests, jobs or schedules has been reached."""


class Unauthenticated(BeatcastError):
    """The API key is missing, unknown or revoked."""


class Forbidden(BeatcastError):
    """The API key is valid, but has the wrong scope or region."""


class Unavailable(BeatcastError):
    """The database cannot be reached or is too busy, or a child process gave no answer. Trying again later is safe."""


def field_problems(errors: Iterable[Mapping[str, Any]]) -> list[dict[str, str]]:
    """Convert pydantic's `errors()` to a list of field names and plain messages."""
    return [
        {
            "field": ".".join(str(part) for part in error["loc"] if part not in ("body", "query", "path")),
            "message": str(error["msg"]).removeprefix("Value error, "),
        }
        for error in errors
    ]


def describe_problems(errors: Iterable[Mapping[str, Any]]) -> str:
    """Join pydantic's `errors()` into one line."""
    return "; ".join(": ".join(filter(None, problem.values())) for problem in field_problems(errors))


def quoted(value: object) -> str:
    """Return a user's value quoted, escaped and shortened for use in a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
