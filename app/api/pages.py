"""The dashboard, /docs, and the files that they load. Nothing comes from another host."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request, Response

from app.api.caching import Rendered
from app.errors import NotFound, quoted

_FOLDER = Path(__file__).parents[1] / "dashboard"
# Not from `mimetypes`: on Windows that reads the registry, which may call a script plain text.
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

routes = APIRouter(include_in_schema=False)


@routes.get("/")
def dashboard(request: Request) -> Response:
    return _file("index.html").response(request)


@routes.get("/docs")
def api_manual(request: Request) -> Response:
    return _file("docs.html").response(request)


@routes.get("/static/{name:path}")
def static_file(request: Request, name: str) -> Response:
    return _file(name).response(request)


@cache
def _shipped() -> dict[str, Path]:
    return {path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*") if path.is_file()}


@cache
def _file(name: str) -> Rendered:
    """Return a shipped file. The name is looked up in a list, never joined to a path, which rules out traversal."""
    if path := _shipped().get(name):
        return Rendered.of(path.read_bytes(), _MEDIA_TYPES.get(path.suffix, "text/plain"))
    raise NotFound(f"There is no file {quoted(name)}.")
