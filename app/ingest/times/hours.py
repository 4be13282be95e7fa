"""Counts events by hour to detect a wrong time zone. Nearly everywhere, the hours before dawn are quietest."""

from datetime import timedelta

import numpy as np

from app.forecasting.clock import DAY, HOUR
from app.spatial.arrays import Floats, Ints

_ENOUGH_FOR_ZONES, _ENOUGH_FOR_AM_PM = 500, 50
_WINDOW = 4  # hours
# The share of events from 21:00 to 03:00 above which no warning is given. Night crimes such as shootings exceed it, and
# ordinary calls in a wrong zone do not.
_NIGHT_SHARE = 0.38


class HourProfile:
    def __init__(self) -> None:
        self.counts = np.zeros(24, dtype=int)  # by local hour
        self.converted = False
        self._informative = np.zeros(24, dtype=int)  # without midnights, which often stand for an unknown time
        self._written = np.zeros(24, dtype=int)
        self._offset = 0  # the region's UTC offset, in hours
        self._shift = 0  # local time minus written time, in hours

    def see(self, local: Floats, utc: Floats, written_offset: timedelta | None) -> None:
        """Add times in seconds since 1970. `written_offset` is their UTC offset in the file, or None if local."""
        if not len(local):
            return
        written = local if written_offset is None else utc + written_offset.total_seconds()
        informative = (local % DAY != 0) & (written % DAY != 0)
        self.counts += _by_hour(local)
        self._informative += _by_hour(local[informative])
        self._written += _by_hour(written[informative])
        self._offset = round(float(np.mean(local - utc)) / HOUR)
        if written_offset is not None:
            self.converted, self._shift = True, round(float(np.mean(local - written)) / HOUR)

    def warnings(self) -> list[str]:
        hours = self._written
        if hours[1:13].all() and hours[1:13].sum() == hours.sum() >= _ENOUGH_FOR_AM_PM:
            return ["Every time is from 01:00 to 12:59. The export may have lost its AM and PM."]
        if hours.sum() < _ENOUGH_FOR_ZONES or np.roll(self._informative, 3)[:6].sum() > _NIGHT_SHARE * hours.sum():
            return []
        return self._wrongly_converted() if self.converted else self._not_converted()

    def _wrongly_converted(self) -> list[str]:
        """Warn if the times are quiet before dawn as written, which suggests that they were local all along."""
        stored, written = _windows(self._informative), _windows(self._written)
        start = 2 + int(written[2:4].argmin())
        before, after = written[start], stored[2:4].min()
        noise = np.sqrt(before + after)
        # Daytime crimes are as rare in the late evening as before dawn, so they show nothing.
        conclusive = before < 0.7 * written.mean() and after > 0.15 * stored.mean()
        worse = before < after - 3 * noise if abs(self._shift) == 3 else before < after + 2 * noise
        if abs(self._shift) < 3 or not conclusive or not worse:
            return []
        return [
            f"As the times are written, the quietest hours are before dawn; converted, they are "
            f"{_span(start + self._shift)} local time. If times marked as UTC are local, give --ignore-offsets. "
            "If they have no mark, check --timezone."
        ]

    def _not_converted(self) -> list[str]:
        """Warn if the quiet hours would fall before dawn only if the times were read as UTC."""
        windows = _windows(self._informative)
        start = int(windows.argmin())
        by_chance = windows[3] - windows[start] <= 3 * np.sqrt(windows[3] + windows[start])
        fixed_by_utc = (start + self._offset) % 24 <= 6
        if 1 <= start <= 6 or windows[start] > 0.6 * windows[3] or by_chance or not fixed_by_utc:
            return []
        return [
            f"The quietest hours are {_span(start)} local time, not those before dawn. "
            "If times with no offset are UTC, give --timezone UTC."
        ]


def _by_hour(seconds: Floats) -> Ints:
    return np.bincount((seconds % DAY // HOUR).astype(int), minlength=24)


def _windows(hours: Ints) -> Ints:
    """Return the count in the four-hour window that starts at each hour, shape (24,)."""
    return np.array([np.roll(hours, -start)[:_WINDOW].sum() for start in range(24)])


def _span(start: int) -> str:
    return f"{start % 24:02}:00 to {(start + _WINDOW) % 24:02}:00"
