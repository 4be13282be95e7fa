"""Parsing durations, and finding where an event history begins. Forecasts and interaction tests share these."""

import re
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from app.errors import InvalidInput, quoted

HOUR = 3600.0
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.25 * DAY

Unit = Literal["h", "d", "w", "mo"]
UNIT_SECONDS: dict[Unit, float] = {"mo": YEAR / 12, "w": WEEK, "d": DAY, "h": HOUR}


def split_duration(text: str) -> tuple[float, Unit] | None:
    """Return the number and unit of text such as `12h`, `1.5d`, `2w` or `3mo`, or None for any other text."""
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]{1,6})?)(h|d|w|mo)", "".join(text.lower().split()))
    return (float(match[1]), cast(Unit, match[2])) if match else None


def parse_duration(text: str) -> float:
    """Return a duration in seconds. Months are refused, because they differ in length."""
    count, unit = split_duration(text) or (0, "mo")
    if unit == "mo" or count * UNIT_SECONDS[unit] > 366 * DAY:
        raise InvalidInput(f"{quoted(text)} is not a length of time up to 366d. Write it like 12h, 14d or 2w.")
    return count * UNIT_SECONDS[unit]


def history_start(t: NDArray[np.float64] | NDArray[np.int64], end: float) -> float:
    """Return the midnight at which an event history begins.

    `t` holds at least one event time in ascending order, and `end` is the end of the history, all in seconds. Exports
    often hold stray dates from years before their period. Starting at those would count the years between as free of
    crime, so a sparse early tail is skipped.
    """
    knee = len(t) // 20
    if knee < 10:
        return float(t[0] // DAY * DAY)
    # Extend the history back from the 5th percentile while events occur at a tenth of the later rate or more.
    floor_rate = 0.1 * (len(t) - knee) / max(end - t[knee], DAY)
    surplus = (knee - np.arange(knee + 1)) - floor_rate * (t[knee] - t[: knee + 1])
    return float(t[np.argmax(surplus)] // DAY * DAY)
