"""How far ahead a forecast looks, in local calendar time."""

import calendar
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.errors import InvalidInput, quoted
from app.forecasting import clock
from app.forecasting.clock import DAY, HOUR
from app.spatial.arrays import Floats
from app.timeline import UNIT_SECONDS, split_duration
from app.timeline import Unit as Unit

DEFAULT_HORIZON = "1w"


@dataclass(frozen=True)
class Horizon:
    count: float  # a whole number, except in the length of a shift
    unit: Unit

    @classmethod
    def parse(cls, text: str) -> Self:
        """Equal lengths parse to equal values: `7d` and `168h` are both `1w`."""
        count, given = split_duration(text) or (0.0, None)
        if given is None or not count.is_integer():
            raise InvalidInput(
                f"{quoted(text)} is not a horizon. Give whole hours, days, weeks or months: 8h, 3d, 1w, 3mo; or shift.",
                field="horizon",
            )
        seconds = count * UNIT_SECONDS[given]
        if not 4 * HOUR <= seconds <= 184 * DAY:
            raise InvalidInput(f"A horizon must be from 4h to 6mo, not {count:g}{given}.", field="horizon")
        if given == "mo":
            return cls(int(count), "mo")
        unit = next(unit for unit, size in UNIT_SECONDS.items() if unit != "mo" and seconds % size == 0)
        return cls(int(seconds // UNIT_SECONDS[unit]), unit)

    def __str__(self) -> str:
        return f"{self.count:g}{self.unit}"

    @property
    def seconds(self) -> float:
        """The length; for months, the mean length."""
        return self.count * UNIT_SECONDS[self.unit]

    def after(self, start: float, periods: int = 1) -> float:
        """The time `periods` horizons after `start`, or before it if negative. 31 January plus a month is February's
        last day.
        """
        if self.unit != "mo":
            return start + periods * self.seconds
        moment = clock.to_naive(start)
        year, month = divmod(moment.year * 12 + moment.month - 1 + periods * int(self.count), 12)
        day = min(moment.day, calendar.monthrange(year, month + 1)[1])
        return clock.from_naive(moment.replace(year=year, month=month + 1, day=day))

    def edges(self, end: float, periods: int) -> Floats:
        """The `periods + 1` ascending edges of consecutive windows that finish at `end`."""
        return np.array([self.after(end, -back) for back in range(periods, -1, -1)])

    def periods_between(self, first: float, end: float) -> int:
        """How many whole windows fit between `first` and `end`, counting back from `end`."""
        periods = max(0, int((end - first) // self.seconds) + 1)
        while periods and self.after(end, -periods) < first:
            periods -= 1
        return periods

    def round_down(self, moment: float) -> float:
        """Where a forecast made at `moment` starts: at local midnight, for horizons of a day or more."""
        step = DAY if self.seconds >= DAY else 1.0
        return moment // step * step
