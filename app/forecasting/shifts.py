"""Shifts, as masks over the minutes of the week in local time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from app.errors import InvalidInput, quoted
from app.forecasting.clock import DAY, HOUR, WEEK
from app.forecasting.events import Events
from app.spatial.arrays import Floats

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONDAY = 4 * DAY  # 1970 began on a Thursday
_MINUTES = 7 * 24 * 60

_DAY = "(" + "|".join(DAYS) + ")"
_CLOCK = "([01]?[0-9]:[0-5][0-9]|2[0-3]:[0-5][0-9]|24:00)"

BUILT_IN = {
    "day": ["07:00-15:00"],
    "evening": ["15:00-23:00"],
    "night": ["23:00-07:00"],
    "weekday": ["sun 18:00-fri 18:00"],
    "weekend": ["fri 18:00-sun 18:00"],
}


@dataclass(frozen=True, eq=False)
class Shift:
    name: str
    on: Floats  # 1 or 0 for each minute of the week from Monday 00:00
    spans: tuple[str, ...] = ()  # as they were written

    @classmethod
    def parse(cls, name: str, spans: Sequence[str]) -> Self:
        """Spans read `22:00-06:00` (daily), `mon-fri 07:00-15:00`, `sat 20:00-04:00` or `fri 18:00-sun 18:00`."""
        on = np.zeros(_MINUTES)
        for span in spans:
            for first, length in _stretches(span):
                on[(first + np.arange(length)) % _MINUTES] = 1
        if not on.any():
            raise InvalidInput("A shift needs at least one span, such as 22:00-06:00.", field="spans")
        return cls(name, on, tuple(spans))

    @classmethod
    def covering(cls, start: float, end: float) -> Self:
        """A shift made of the minutes of the week that [start, end) covers."""
        on = np.zeros(_MINUTES)
        on[np.arange(round((start - _MONDAY) / 60), round((end - _MONDAY) / 60)) % _MINUTES] = 1
        return cls("window", on)

    @cached_property
    def stretches(self) -> list[tuple[float, float]]:
        """The start and the end in model time of each unbroken run of the shift, in one week of January 1970."""
        steps = self.on - np.roll(self.on, 1)
        starts, ends = np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)
        if not len(starts):
            raise InvalidInput(f"The shift {self.name} never ends, so it cannot be a horizon.", field="shift")
        ends = np.concatenate([ends, ends + _MINUTES])
        ends = ends[np.searchsorted(ends, starts)]
        return list(zip((_MONDAY + 60 * starts).tolist(), (_MONDAY + 60 * ends).tolist(), strict=True))

    def daily(self) -> Self:
        """The same times of day, on every day."""
        return type(self)(self.name, np.tile(self.on.reshape(7, -1).max(axis=0), 7))

    def __and__(self, other: "Shift | None") -> Self:
        return self if other is None else type(self)(other.name, self.on * other.on)

    def seconds_within(self, start: Floats, end: Floats) -> Floats:
        """How many seconds of each [start, end) are in the shift."""
        elapsed = np.concatenate([[0.0], np.cumsum(self.on) * 60])
        minutes = np.arange(_MINUTES + 1) * 60.0

        def so_far(moment: Floats) -> Floats:
            weeks, rest = np.divmod(moment - _MONDAY, WEEK)
            return weeks * elapsed[-1] + np.interp(rest, minutes, elapsed)

        return so_far(end) - so_far(start)

    def share_of(self, events: Events, start: float = -np.inf, end: float = np.inf) -> Floats:
        """The fraction of each event that falls both in the shift and in [start, end), taking it as uniform over its
        span.
        """
        share = self.on[((events.t - _MONDAY) % WEEK // 60).astype(np.int64)]
        share *= (events.t >= start) & (events.t < end)
        spread = events.until > events.t
        t, until = events.t[spread], events.until[spread]
        share[spread] = self.seconds_within(np.clip(t, start, end), np.clip(until, start, end)) / (until - t)
        return share


def _stretches(span: str) -> list[tuple[int, int]]:
    """(first minute of the week, length in minutes) of each stretch in a span."""
    text = re.sub(r"\s*-\s*", "-", " ".join(span.lower().split()))
    day = int(DAY // 60)
    if match := re.fullmatch(f"{_DAY} {_CLOCK}-{_DAY} {_CLOCK}", text):
        first, last = (DAYS.index(match[i]) * day + _minute(match[i + 1]) for i in (1, 3))
        return [(first, (last - first) % _MINUTES or _MINUTES)]
    if match := re.fullmatch(f"(?:{_DAY}(?:-{_DAY})? )?{_CLOCK}-{_CLOCK}", text):
        first_day = DAYS.index(match[1] or "mon")
        days = (DAYS.index(match[2] or match[1] or "sun") - first_day) % 7 + 1
        length = (_minute(match[4]) - _minute(match[3])) % day or day
        return [((first_day + i) * day + _minute(match[3]), length) for i in range(days)]
    raise InvalidInput(
        f"{quoted(span)} is not a span of time. Write it like 22:00-06:00, mon-fri 07:00-15:00 or fri 18:00-sun 18:00.",
        field="spans",
    )


def _minute(text: str) -> int:
    hour, minute = text.split(":")
    return int(int(hour) * HOUR // 60) + int(minute)
