"""Facts about each place that can be read out: how many events it has had, when most happen, and their trend.

A peak or a trend is claimed only where a binomial test supports it. Each place is tested against the rest of the
region, so the daily rhythm or a season that all places share is no news. The two tests together make a false claim
for under 4% of places.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import bdtr, bdtrc

from app.forecasting.clock import DAY, HOUR, WEEK
from app.forecasting.events import TIME, Events
from app.forecasting.privacy import REPEAT_DAYS
from app.spatial.arrays import Floats, Ints, Mask

Facts = Mapping[str, NDArray[Any]]  # arrays of shape (places,)

YEAR_WEEKS, MONTH_WEEKS = 52, 4
TRENDS = (None, "steady", "new", "rising", "falling")
_LEVEL = 0.02  # of significance, for each of the two tests, after a Bonferroni correction for its several windows
_RISE_WEEKS, _FALL_WEEKS = (4, 13), (13, 26)  # the latest weeks, which are set against the rest of the year
_TREND_HISTORY = 26 * WEEK
_PEAK_HOURS = (2, 4, 6, 8)
_PEAK_SHARE = 0.5  # "mostly"
_PEAK_EVENTS = 5
_PRIOR_EVENTS = 50.0  # the rest of the region is shrunk towards an even rate by this many events
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_HOURS = 7 * 24
_PLACES_AT_ONCE = 1000


def last_year(events: Events, now: float) -> Events:
    """The events that facts are about."""
    return events.known_at(now).between(now - YEAR_WEEKS * WEEK, now)


def place_facts(events: Events, shares: sparse.csr_array, now: float, first: float) -> Facts:
    """The facts of every place. `events` are `last_year`'s, and the history begins at `first`.

    `shares` has shape (events, places), and says how much of each event counts for each place.
    """
    recent = events.t >= now - MONTH_WEEKS * WEEK
    # Exports give a row for each victim or caller. The tests need independent events, so such rows count once.
    distinct = np.ones(len(events), bool)
    distinct[1:] = (np.diff(events.t) != 0) | (np.diff(events.x) != 0) | (np.diff(events.y) != 0)
    incidents, holds = events[distinct], shares[distinct].sign()
    return {
        "events_4w": np.floor(recent @ shares + 0.5 + 1e-9),
        "events_52w": np.floor(shares.sum(axis=0) + 0.5 + 1e-9),
        "days_4w": _days(events.t[recent], shares[recent]),
        "days_52w": _days(events.t, shares),
        "trend": _trends(incidents.t, holds, now, max(first, now - YEAR_WEEKS * WEEK)),
        "peak": _peaks(incidents, holds),
    }


def describe_facts(facts: Facts | None, chosen: Ints, *, private: bool) -> dict[str, list[Any]]:
    """The hotspot properties of the chosen places. With `private`, counts that could single out an event are None."""
    if not facts:
        return {name: [None] * len(chosen) for name in ("events_4w", "events_52w", "busiest", "trend")}
    columns = {name: values[chosen].astype(np.int64) for name, values in facts.items()}

    # Even a count of 0 is withheld for the year: on a map, the places without it would be those of lone events.
    year, month = (np.minimum(columns[f"days_{span}"], columns[f"events_{span}"]) for span in ("52w", "4w"))
    enough = (year >= REPEAT_DAYS) | (not private)
    enough_lately = enough & ((month >= REPEAT_DAYS) | (columns["days_4w"] == 0) | (not private))

    def counts(name: str, shown: Mask) -> list[int | None]:
        return [count if known else None for count, known in zip(columns[name].tolist(), shown, strict=True)]

    return {
        "events_4w": counts("events_4w", enough_lately),
        "events_52w": counts("events_52w", enough),
        "busiest": np.array([None, *_windows()[1]], dtype=object)[columns["peak"] * enough].tolist(),
        "trend": np.array(TRENDS, dtype=object)[columns["trend"] * enough].tolist(),
    }


def fact_sentence(events_4w: int | None, events_52w: int | None, busiest: str | None, trend: str | None) -> str | None:
    """Such as `14 in the last year, 3 in the last four weeks, rising; mostly Friday and Saturday, 22:00 to 02:00`."""
    if events_52w is None:
        return None
    parts = [f"{events_52w:,} in the last year" if events_52w else "None in the last year"]
    if events_52w and events_4w is not None:
        parts.append(f"{events_4w:,} in the last four weeks" if events_4w else "none in the last four weeks")
    if trend not in (None, "steady"):
        parts.append(str(trend))
    return ", ".join(parts) + (f"; mostly {_windows()[1][busiest]}" if busiest else "")


def _days(t: Floats, shares: sparse.csr_array) -> Ints:
    """On how many days each place had an event, counting no higher than REPEAT_DAYS."""
    event, place = shares.nonzero()
    place_days = np.unique(place.astype(np.int64) << 24 | (t[event] // DAY).astype(np.int64) % 2**24)
    return np.minimum(np.bincount(place_days >> 24, minlength=shares.shape[1]), REPEAT_DAYS)


def _trends(t: Floats, holds: sparse.csr_array, now: float, first: float) -> Ints:
    """Positions in TRENDS. A change must stand out both from an even rate and from the rest of the region."""
    total = holds.sum(axis=0).astype(np.int64)
    trends = np.where((total >= REPEAT_DAYS) & (now - first >= _TREND_HISTORY), TRENDS.index("steady"), 0)
    tested, level = np.flatnonzero(trends), _LEVEL / (len(_RISE_WEEKS) + len(_FALL_WEEKS))
    total, this_month = total[tested], ((t >= now - MONTH_WEEKS * WEEK) @ holds)[tested]
    # The count of the last four weeks is read out with the trend, so it must not point the other way.
    busy_month = this_month * (now - first) > total * MONTH_WEEKS * WEEK
    for rising, spans in ((False, _FALL_WEEKS), (True, _RISE_WEEKS)):
        for weeks in spans:
            latest = t >= now - weeks * WEEK
            count, even = (latest @ holds)[tested].astype(np.int64), min(weeks * WEEK / max(now - first, 1), 1)
            usual = (latest.sum() - count + _PRIOR_EVENTS * even) / (len(t) - total + _PRIOR_EVENTS)
            if rising:
                found = busy_month & (bdtrc(count - 1, total, np.maximum(even, usual)) < level)
                trends[tested[found]] = np.where(count == total, TRENDS.index("new"), TRENDS.index("rising"))[found]
            else:
                found = ~busy_month & (bdtr(count, total, np.minimum(even, usual)) < level)
                trends[tested[found]] = TRENDS.index("falling")
    return trends


def _peaks(events: Events, holds: sparse.csr_array) -> Ints:
    """For each place, 0 or the number from 1 of the window of the week that holds most of its events.

    Where most events have no time of day, only windows of whole days are tried.
    """
    span = events.until - events.t
    timed = (events.precision == TIME) & (span <= 2 * HOUR) & ((events.t % DAY != 0) | (span > 0))
    windows = _windows()[0]
    tried = np.arange(windows.shape[1])
    if not (len(events) and timed.mean() >= 0.5):
        timed, tried = span <= DAY, np.flatnonzero(windows.sum(axis=0) % 24 == 0)
        tried = tried[(windows[:, tried].reshape(7, 24, -1).std(axis=1) == 0).all(axis=0)]
    windows = windows[:, tried]
    hour = ((events.t[timed] - 4 * DAY) % WEEK // HOUR).astype(np.int64)  # from Monday; 1970 began on a Thursday
    by_hour = sparse.csr_array((np.ones(len(hour), np.float32), (hour, np.arange(len(hour)))), (_HOURS, len(hour)))
    profiles = sparse.csr_array((by_hour @ holds[timed]).T, dtype=np.float32)
    everywhere, even = np.bincount(hour, minlength=_HOURS) @ windows, windows.mean(axis=0)

    totals = profiles.sum(axis=1).astype(np.int64)
    peaks, tested = np.zeros(len(totals), np.int64), np.flatnonzero(totals >= _PEAK_EVENTS)
    for places in np.array_split(tested, len(tested) // _PLACES_AT_ONCE + 1):
        counts = profiles[places].toarray() @ windows
        row, window = np.nonzero(counts >= np.maximum(_PEAK_SHARE * totals[places], _PEAK_EVENTS)[:, None])
        count, total = counts[row, window].astype(np.int64), totals[places[row]]
        usual = (everywhere[window] - count + _PRIOR_EVENTS * even[window]) / (len(hour) - total + _PRIOR_EVENTS)
        chance = bdtrc(count - 1, total, np.maximum(even[window], usual))
        found = np.flatnonzero(chance < _LEVEL / len(tried))
        found = found[np.lexsort((-even[window[found]], -chance[found]))]  # the best is assigned last, and so stays
        peaks[places[row[found]]] = tried[window[found]] + 1
    return peaks


@cache
def _windows() -> tuple[NDArray[np.float32], dict[str, str]]:
    """The windows that a peak may be in: masks of shape (hours of the week, windows), and their short and spoken names.

    Stored forecasts refer to them by position, so new ones may only be added at the end.
    """
    spoken = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
    day_runs = [(0, 7), (0, 5), *((day, days) for days in (1, 2, 3) for day in range(7))]
    hour_runs = [(0, 24), *((hour, hours) for hours in _PEAK_HOURS for hour in range(24))]
    masks, names = [], {}
    for day, days in day_runs:
        last = (day + days - 1) % 7
        short_days = {7: "", 1: _DAY_NAMES[day]}.get(days, f"{_DAY_NAMES[day]}-{_DAY_NAMES[last]}")
        spoken_days = {7: "", 1: spoken[day]}.get(days, f"{spoken[day]} {'and' if days == 2 else 'to'} {spoken[last]}")
        for hour, hours in hour_runs[days == 7 :]:
            mask = np.zeros(_HOURS, np.float32)
            mask[(24 * np.arange(day, day + days)[:, None] + np.arange(hour, hour + hours)) % _HOURS] = 1
            masks.append(mask)
            times = [f"{hour:02}:00", f"{(hour + hours) % 24:02}:00"] * (hours < 24)
            names[f"{short_days} {'-'.join(times)}".strip()] = ", ".join(
                filter(None, [spoken_days, " to ".join(times)])
            )
    return np.array(masks).T, names
