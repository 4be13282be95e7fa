"""Answers a repeated request for hotspots from memory, once one query has shown that nothing in the region changed."""

from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial

from fastapi import Request, Response

from app.api.shared_reads import SharedRead
from app.services.context import Context
from app.services.forecasts.serving import served_fingerprint

_MAX_URLS = 10_000
_LONGEST_QUERY = 1000


@dataclass(frozen=True)
class Reusable:
    """A route puts this in `request.state.reusable` if its answer holds for all keys of one scope."""

    since: datetime
    until: datetime
    key: Hashable  # in the RenderCache
    file_name: str | None


class PollCache:
    """Remembers which rendered answer each URL led to. Use it only from the event loop's thread."""

    def __init__(self) -> None:
        self._answers: OrderedDict[Hashable, tuple[int, Reusable]] = OrderedDict()

        @lru_cache(maxsize=1000)
        def fingerprints(ctx: Context, region_id: str) -> SharedRead[int]:
            return SharedRead(partial(served_fingerprint, ctx, region_id))

        self._fingerprints = fingerprints

    async def answer(self, request: Request, handle: Callable[[], Awaitable[Response]]) -> Response:
        scope, state = request.scope, request.app.state
        if len(scope["query_string"]) > _LONGEST_QUERY or not scope["path"].isprintable():
            return await handle()
        url = scope["path"], scope["query_string"], request.state.key.scope
        fingerprints = self._fingerprints(state.ctx, scope["path_params"]["region"])
        fingerprint = await fingerprints.get()  # read after the request arrived, so no change can be missed
        made_with, known = self._answers.get(url, (None, None))
        holds = known and made_with == fingerprint and known.since <= state.ctx.now() < known.until
        if known and holds and (rendered := state.rendered.find(known.key)):
            return rendered.response(request, known.file_name)
        response = await handle()
        self._answers.pop(url, None)
        if (reusable := getattr(request.state, "reusable", None)) and await fingerprints.get() == fingerprint:
            self._answers[url] = fingerprint, reusable
            if len(self._answers) > _MAX_URLS:
                self._answers.popitem(last=False)
        return response
