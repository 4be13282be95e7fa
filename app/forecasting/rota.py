"""`horizon=shift`: which occurrence of a shift is wanted at a given moment."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from app.errors import InvalidInput
from app.forecasting import clock
from app.forecasting.clock import DAY, HOUR, WEEK
from app.forecasting.horizon import Horizon
from app.forecasting.shifts import Shift

SHIFT = "shift"  # the horizon
DEFAULT_ROTA = ["day", "evening", "night"]
ROLL_CALL = timedelta(hours=1)  # this long before a shift begins, attention turns to it


@dataclass(frozen=True)
class ShiftWindow:
    """One occurrence of a shift, in model time."""

    shift: Shift
    start: float
    end: float

    @property
    def horizon(self) -> Horizon:
        return Horizon((self.end - self.start) / HOUR, "h")


@dataclass(frozen=True, eq=False)
class Rota:
    """The shifts that follow one another; or a single shift, which then follows itself."""

    shifts: tuple[Shift, ...]
    zone: ZoneInfo

    def __post_init__(self) -> None:
        starts = Counter(start for shift in self.shifts for start, _ in shift.stretches)
        if max(starts.values()) > 1:
            raise InvalidInput("Two shifts of a rota cannot begin at the same time.", field="shifts")

    def wanted_at(self, now: datetime) -> ShiftWindow:
        """The shift that is running or comes next. In a rota, one that begins within the hour comes first."""
        # Instants are compared, not clock times: those run through one hour twice when daylight saving ends.
        ahead = [window for window in self._around(now) if self._instant(window.end) > now]
        soon = now + ROLL_CALL if len(self.shifts) > 1 else now
        begun = [window for window in ahead if self._instant(window.start) <= soon]
        return begun[-1] if begun else ahead[0]

    def next_changeover(self, now: datetime) -> datetime:
        """The next moment at which `wanted_at` gives another window."""
        current = self.wanted_at(now)
        return next(moment for moment in self._turning_points(now) if self.wanted_at(moment) != current)

    def next_refit(self, now: datetime) -> datetime:
        """The next changeover, or the roll call of the wanted shift if that comes first."""
        roll_call = self._instant(self.wanted_at(now).start) - ROLL_CALL
        return min(moment for moment in (roll_call, self.next_changeover(now)) if moment > now)

    def first_from(self, moment: float) -> ShiftWindow:
        """The first window that begins at or after a model time."""
        return next(window for window in self._between(moment, moment + 2 * WEEK) if window.start >= moment)

    def last_before(self, end: float, count: int) -> list[ShiftWindow]:
        """The last `count` windows that are over by a model time, oldest first."""
        weeks = count // sum(len(shift.stretches) for shift in self.shifts) + 2
        return (
            [window for window in self._between(end - weeks * WEEK, end) if window.end <= end][-count:] if count else []
        )

    def _turning_points(self, now: datetime) -> Iterator[datetime]:
        edges = (
            moment
            for window in self._around(now)
            for moment in (self._instant(window.start) - ROLL_CALL, self._instant(window.end))
        )
        return (moment for moment in sorted(edges) if moment > now)

    def _around(self, now: datetime) -> list[ShiftWindow]:
        moment = clock.from_instant(now, self.zone)
        return self._between(moment - WEEK, moment + 2 * WEEK)

    def _between(self, first: float, last: float) -> list[ShiftWindow]:
        """The windows that begin from `first` to `last`, in order."""
        windows = [
            ShiftWindow(shift, week * WEEK + start, week * WEEK + end)
            for week in range(int(first // WEEK) - 2, int(last // WEEK) + 1)
            for shift in self.shifts
            for start, end in shift.stretches
            if first <= week * WEEK + start <= last
        ]
        return sorted(windows, key=lambda window: window.start)

    def _instant(self, moment: float) -> datetime:
        return clock.to_instant(moment, self.zone)


def canonical_horizon(text: str) -> str:
    """`shift`, or the usual spelling of a length of time."""
    return SHIFT if text.strip().lower() == SHIFT else str(Horizon.parse(text))


def is_under_a_day(horizon: str) -> bool:
    """Whether forecasts of this horizon go out of date by the hour. Those of a shift do so only at its changeover."""
    return horizon != SHIFT and Horizon.parse(horizon).seconds < DAY
