"""Events by hour of the day, and what that shows of their clock. Nearly everywhere the fewest come before dawn."""

from datetime import timedelta

import numpy as np

from app.forecasting.clock import DAY, HOUR
from app.spatial.arrays import Floats, Ints

_ENOUGH_FOR_ZONES, _ENOUGH_FOR_HALVES = 500, 50
_WINDOW = 4  # hours
# From 21:00 to 03:00. Calls whose clock is off stay under this share; shootings and drunk driving are over it.
_NIGHT_SHARE = 0.38


class HourProfile:
    def __init__(self) -> None:
        self.counts = np.zeros(24, dtype=int)  # on the region's clock
        self.converted = False
        self._telling = np.zeros(24, dtype=int)  # without midnights, which often stand for an unknown time
        self._written = np.zeros(24, dtype=int)
        self._offset = 0  # the region's, in hours
        self._shift = 0  # the region's clock less the written one, in hours

    def see(self, local: Floats, utc: Floats, written_offset: timedelta | None) -> None:
        """Times in seconds. `written_offset` is None if they were written on the region's clock."""
        if not len(local):
            return
        written = local if written_offset is None else utc + written_offset.total_seconds()
        telling = (local % DAY != 0) & (written % DAY != 0)
        self.counts += _by_hour(local)
        self._telling += _by_hour(local[telling])
        self._written += _by_hour(written[telling])
        self._offset = round(float(np.mean(local - utc)) / HOUR)
        if written_offset is not None:
            self.converted, self._shift = True, round(float(np.mean(local - written)) / HOUR)

    def warnings(self) -> list[str]:
        hours = self._written
        if hours[1:13].all() and hours[1:13].sum() == hours.sum() >= _ENOUGH_FOR_HALVES:
            return ["Every time is from 01:00 to 12:59. The export may have lost its AM and PM."]
        if hours.sum() < _ENOUGH_FOR_ZONES or np.roll(self._telling, 3)[:6].sum() > _NIGHT_SHARE * hours.sum():
            return []
        return self._wrongly_converted() if self.converted else self._not_converted()

    def _wrongly_converted(self) -> list[str]:
        """Were the times rightly converted, the hours written as those before dawn would be busy ones."""
        stored, written = _windows(self._telling), _windows(self._written)
        start = 2 + int(written[2:4].argmin())
        before, after = written[start], stored[2:4].min()
        noise = np.sqrt(before + after)
        # Crimes of the daytime are as rare late in the evening as before dawn.
        telling = before < 0.7 * written.mean() and after > 0.15 * stored.mean()
        worse = before < after - 3 * noise if abs(self._shift) == 3 else before < after + 2 * noise
        if abs(self._shift) < 3 or not telling or not worse:
            return []
        return [
            f"As the times are written, the quietest hours are before dawn; converted, they are "
            f"{_span(start + self._shift)} local time. If times marked as UTC are local, give --ignore-offsets. "
            "If they have no mark, check --timezone."
        ]

    def _not_converted(self) -> list[str]:
        windows = _windows(self._telling)
        start = int(windows.argmin())
        by_chance = windows[3] - windows[start] <= 3 * np.sqrt(windows[3] + windows[start])
        mended = (start + self._offset) % 24 <= 6
        if 1 <= start <= 6 or windows[start] > 0.6 * windows[3] or by_chance or not mended:
            return []
        return [
            f"The quietest hours are {_span(start)} local time, not those before dawn. "
            "If times with no offset are UTC, give --timezone UTC."
        ]


def _by_hour(seconds: Floats) -> Ints:
    return np.bincount((seconds % DAY // HOUR).astype(int), minlength=24)


def _windows(hours: Ints) -> Ints:
    """The count in the window that starts at each hour."""
    return np.array([np.roll(hours, -start)[:_WINDOW].sum() for start in range(24)])


def _span(start: int) -> str:
    return f"{start % 24:02}:00 to {(start + _WINDOW) % 24:02}:00"
