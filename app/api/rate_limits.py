"""The rate limit of each key."""

import math
import time
from collections.abc import Callable

from app.errors import TooMany
from app.store.keys import Key


class RateLimiter:
    """A token bucket for each key, holding one minute's requests. Use it only from the event loop's thread."""

    def __init__(self, default_per_minute: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._default, self._clock = default_per_minute, clock
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, key: Key) -> None:
        if not (limit := self._default if key.rate_limit is None else key.rate_limit):
            return
        now = self._clock()
        left, then = self._buckets.get(key.id, (limit, now))
        left = min(limit, left + (now - then) * limit / 60)
        if left < 1:
            wait = math.ceil((1 - left) * 60 / limit)
            raise TooMany(f"This key is limited to {limit:,} requests a minute.", retry_after=wait)
        self._buckets[key.id] = left - 1, now
