"""Choosing the window that a forecast is for, and the moment that its model is fitted at."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.clock import DAY
from app.services.context import Context
from app.services.events.feed import feed_at
from app.services.forecasts.spec import ResolvedSpec
from app.services.parsing import local_instant

LONGEST_LAG = timedelta(days=30)  # a feed that is further behind is taken for a historical file


@dataclass(frozen=True)
class ForecastWindow:
    """Times are model time."""

    start: float
    fit_at: float  # the model sees the events before this; it is `start`, unless the data ends earlier
    data_through: datetime
    stale: bool


def choose_window(ctx: Context, target: ResolvedSpec, start: str | None, field: str = "start") -> ForecastWindow:
    """The window that begins at `start`, or now. For `horizon=shift` it is the shift that is wanted at that time.

    A stopped feed is not read as an end to crime: the model is fitted where the data ends. With no `start`, the
    window of a historical file begins there too.
    """
    zone, horizon, rota = target.region.zone, target.horizon, target.rota
    moment = ctx.now() if start is None else local_instant(start, zone, field)
    wanted = fit_at = clock.from_instant(moment, zone)
    if rota:
        wanted = rota.wanted_at(moment).start
        fit_at = min(wanted, clock.from_instant(ctx.now(), zone))
    elif start is None:
        wanted = fit_at = horizon.round_down(wanted)
    feed = feed_at(ctx, target.region, clock.to_instant(fit_at, zone))
    if feed.last_event_at is None or feed.data_through is None:
        raise NotEnoughData(
            f"There are no events before {clock.to_naive(fit_at):%Y-%m-%d %H:%M}. Load at least two months of history."
        )
    if feed.stale:
        step = DAY if horizon.seconds >= DAY else 60
        last, through = (clock.from_instant(time, zone) for time in (feed.last_event_at, feed.data_through))
        fit_at = min(math.ceil(max(last + 1, through) / step) * step, fit_at)
        if start is None and moment - feed.data_through > LONGEST_LAG:
            wanted = rota.first_from(fit_at).start if rota else fit_at
    return ForecastWindow(wanted, fit_at, feed.data_through, feed.stale)
