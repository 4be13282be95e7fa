"""Answers a repeated request for hotspots from memory, once one query has shown that it still holds."""

from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial

from fastapi import Request, Response

from app.api.shared_reads import SharedRead
from app.services.context import Context
from app.services.forecasts.serving import served_fingerprints

_MAX_URLS = 10_000
_LONGEST_QUERY = 1000


@dataclass(frozen=True)
class Reusable:
    """A route puts this in `request.state.reusable` if its answer holds for all keys of one scope."""

    crime_type: str
    since: datetime
    until: datetime
    key: Hashable  # in the RenderCache
    file_name: str | None


class PollCache:
    """Remembers which rendered answer each URL led to. Use it only from the event loop's thread."""

    def __init__(self) -> None:
        self._answers: OrderedDict[Hashable, tuple[int, Reusable]] = OrderedDict()

        @lru_cache(maxsize=1000)
        def fingerprints(ctx: Context, region_id: str) -> SharedRead[dict[str, int]]:
            return SharedRead(partial(served_fingerprints, ctx, region_id))

        self._fingerprints = fingerprints

    async def answer(self, request: Request, handle: Callable[[], Awaitable[Response]]) -> Response:
        scope, state = request.scope, request.app.state
        if len(scope["query_string"]) > _LONGEST_QUERY or not scope["path"].isprintable():
            return await handle()
        url = scope["path"], scope["query_string"], request.state.key.scope
        fingerprints = self._fingerprints(state.ctx, scope["path_params"]["region"])
        before = await fingerprints.get()  # read after the request arrived, so no change can be missed
        if url in self._answers:
            fingerprint, known = self._answers[url]
            holds = before.get(known.crime_type) == fingerprint and known.since <= state.ctx.now() < known.until
            if holds and (rendered := state.rendered.find(known.key)):
                return rendered.response(request, known.file_name)
            del self._answers[url]
        response = await handle()
        made: Reusable | None = getattr(request.state, "reusable", None)
        first = before.get(made.crime_type) if made else None
        if made and first is not None and (await fingerprints.get()).get(made.crime_type) == first:
            self._answers[url] = first, made
            if len(self._answers) > _MAX_URLS:
                self._answers.popitem(last=False)
        return response
