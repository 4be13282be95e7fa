"""Responses that are rendered and compressed once, and then served by ETag."""

import gzip
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Self

from fastapi import Request, Response
from fastapi.responses import JSONResponse

GEOJSON = "application/geo+json"


class GeoJSONResponse(JSONResponse):
    media_type = GEOJSON


@dataclass(frozen=True)
class Rendered:
    body: bytes
    compressed: bytes
    media_type: str
    tag: str

    @classmethod
    def of(cls, body: bytes, media_type: str = GEOJSON) -> Self:
        return cls(body, gzip.compress(body, 3, mtime=0), media_type, hashlib.sha256(body).hexdigest()[:32])

    def response(self, request: Request, file_name: str | None = None) -> Response:
        # The tag is weak because the plain and the gzipped body share it.
        headers = {"ETag": f'W/"{self.tag}"', "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
        if file_name:
            headers["Content-Disposition"] = f'attachment; filename="{file_name}"'
        known = request.headers.get("if-none-match", "")
        if self.tag in known or known == "*":
            return Response(status_code=304, headers=headers)
        if _accepts_gzip(request.headers.get("accept-encoding", "")):
            return Response(
                self.compressed, headers={**headers, "Content-Encoding": "gzip"}, media_type=self.media_type
            )
        return Response(self.body, headers=headers, media_type=self.media_type)


def _accepts_gzip(header: str) -> bool:
    offers = (offer.partition(";q=") for offer in header.lower().replace(" ", "").split(","))
    return any(name == "gzip" and (not weight or weight.strip("0.") != "") for name, _, weight in offers)


class RenderCache:
    """A least-recently-used cache of rendered responses, bounded in bytes. Keys must identify immutable content."""

    def __init__(self, max_bytes: int = 128 * 2**20) -> None:
        self._free_bytes = max_bytes
        self._entries: OrderedDict[Hashable, Rendered] = OrderedDict()
        self._lock = threading.Lock()

    def find(self, key: Hashable) -> Rendered | None:
        with self._lock:
            if rendered := self._entries.get(key):
                self._entries.move_to_end(key)
            return rendered

    def get(self, key: Hashable, render: Callable[[], Rendered]) -> Rendered:
        if rendered := self.find(key):
            return rendered
        rendered = render()
        with self._lock:
            if self._entries.setdefault(key, rendered) is rendered:
                self._free_bytes -= _size(rendered)
            while self._free_bytes < 0:
                self._free_bytes += _size(self._entries.popitem(last=False)[1])
        return rendered


def _size(rendered: Rendered) -> int:
    return len(rendered.body) + len(rendered.compressed) + 1000
