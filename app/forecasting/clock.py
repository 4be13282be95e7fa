"""Model time: seconds since 1970 on the region's local clock.

Models count in local time so that every day has 86,400 seconds and a shift always covers the same hours, whatever
daylight saving does.
"""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.spatial.arrays import Floats, Mask
from app.timeline import DAY as DAY
from app.timeline import HOUR as HOUR
from app.timeline import WEEK as WEEK
from app.timeline import YEAR as YEAR

_ORIGIN = datetime(1970, 1, 1)


def from_naive(moment: datetime) -> float:
    """A local date and time with no zone, as model time."""
    return (moment - _ORIGIN).total_seconds()


def to_naive(seconds: float) -> datetime:
    return _ORIGIN + timedelta(seconds=float(seconds))


def from_instant(moment: datetime, zone: ZoneInfo) -> float:
    """An aware time, as model time in the region's zone."""
    return from_naive(moment.astimezone(zone).replace(tzinfo=None))


def to_instant(seconds: float, zone: ZoneInfo) -> datetime:
    """Model time as a UTC time. A local time that daylight saving skips moves forward; a repeated one is the first."""
    return to_naive(seconds).replace(tzinfo=zone).astimezone(UTC)


def from_epoch(epoch: Floats, zone: ZoneInfo) -> Floats:
    """Unix times to model time, for a whole array.

    The UTC offset is looked up once for each day, and once for each event only on days when it changes.
    """

    def offset(seconds: float) -> float:
        return from_instant(to_naive(seconds).replace(tzinfo=UTC), zone) - seconds

    days, day = np.unique(epoch // DAY, return_inverse=True)
    first = np.array([offset(d * DAY) for d in days])
    changes = np.array([offset((d + 1) * DAY) for d in days]) != first
    offsets = first[day]
    doubtful = changes[day]
    offsets[doubtful] = [offset(seconds) for seconds in np.floor(epoch[doubtful])]
    return epoch + offsets


def period_end(seconds: Floats, monthly: Mask | bool) -> Floats:
    """The end of the day, or of the month, that each time is in."""
    months = seconds.astype("datetime64[s]").astype("datetime64[M]") + np.timedelta64(1, "M")
    return np.where(monthly, months.astype("datetime64[s]").astype(float), (seconds // DAY + 1) * DAY)
