"""Summarises an import, and warns of data that parses but is probably wrong: default points, gaps and time zones."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import shapely

from app.event import Event
from app.forecasting import clock
from app.ingest.report import Rejected, Rejection, Summary
from app.ingest.table import Cells
from app.ingest.times.hours import HourProfile
from app.ingest.times.reader import TimeReader

_PILE_SHARE, _PILE_COUNT, _PILE_RATIO = 0.02, 20, 3
_PILES_SHARE, _PILES_EACH, _MAX_PILES, _PILES_LISTED = 0.1, 4, 100, 20
_KEYS_KEPT = 2000
_TYPES_SHOWN = 10
_MISSING = 15  # expected events in a gap before it is reported; Poisson P(0) is then 3e-7
_UNPLACED = ("no_location", "zero_location", "bad_location", "outside_region")
_ENOUGH_UNPLACED, _BY_CHANCE = 5, 1e-3

Point = tuple[float, float]
Key = TypeVar("Key")


class QualityChecks:
    def __init__(self, zone: ZoneInfo, excluded: shapely.Geometry | None = None) -> None:
        """`excluded` is the union of the region's exclusion zones. Default points inside it are not reported."""
        self._zone, self._excluded = zone, excluded
        self._count = 0
        self._points: Counter[Point] = Counter()
        self._repeats: Counter[Point] = Counter()  # events at the same point and time of day as another
        self._types: Counter[str] = Counter()
        self._days: Counter[int] = Counter()
        self._months: Counter[int] = Counter()  # of events that give only a month
        self._unplaced: Counter[int] = Counter()  # by day
        self._hours = HourProfile()
        self.has_repeats = False  # whether any two events have had the same time and point
        self.timed_repeats = 0  # how many of those repeats have a time of day

    def see(self, events: Sequence[Event], written_offset: timedelta | None = None) -> None:
        """Add a batch of accepted events. `written_offset` is their times' UTC offset in the file, or None if local."""
        if not events:
            return
        _, _, times, _, precisions, types, _, lons, lats, *_ = zip(*events, strict=True)
        self._count += len(events)
        self._points.update(zip(lons, lats, strict=True))
        self._types.update(types)
        self._points, self._repeats, self._types = _pruned(self._points), _pruned(self._repeats), _pruned(self._types)
        seconds = np.array([time.timestamp() for time in times])
        local = clock.from_epoch(seconds, self._zone)
        precision = np.array(precisions, dtype=object)
        days, counts = np.unique((local[precision != "month"] // clock.DAY).astype(int), return_counts=True)
        self._days.update(dict(zip(days.tolist(), counts.tolist(), strict=True)))
        self._months.update(
            local[precision == "month"].astype("datetime64[s]").astype("datetime64[M]").astype(int).tolist()
        )
        timed = precision == "time"
        self._hours.see(local[timed], seconds[timed], written_offset)

        keys = np.array([lons, lats, seconds])
        order = np.lexsort(keys)
        repeats = order[1:][(np.diff(keys[:, order]) == 0).all(axis=0)]
        self.has_repeats |= len(repeats) > 0
        self.timed_repeats += int(timed[repeats].sum())
        self._repeats.update((lons[n], lats[n]) for n in repeats[timed[repeats]].tolist())

    def see_rejected(self, rejections: Iterable[tuple[Rejection, Cells]], reader: TimeReader) -> None:
        """Count by day the rows that were rejected for their position."""
        for rejection, cells in rejections:
            if rejection.reason in _UNPLACED:
                with suppress(Rejected):
                    day = reader.read(cells)[0].astimezone(self._zone).date()
                    self._unplaced[(day - date(1970, 1, 1)).days] += 1

    def summary(self) -> Summary | None:
        if not (days := self._all_days()):
            return None
        types = dict(self._types.most_common(_TYPES_SHOWN))
        return Summary(_day(min(days)), _day(max(days)), types, self._hours.counts.tolist(), self._hours.converted)

    def warnings(self) -> list[str]:
        return [
            *self._default_points(),
            *_gaps(self._days + self._unplaced if self._days else self._days, 28, _day),
            *_gaps(self._months, 1, lambda month: str(np.datetime64(month, "M"))),
            *_lost_positions(self._all_days(), self._unplaced),
            *self._hours.warnings(),
        ]

    def _all_days(self) -> Counter[int]:
        firsts = {
            int(np.datetime64(month, "M").astype("datetime64[D]").astype(int)): n for month, n in self._months.items()
        }
        return self._days + Counter(firsts)

    def _default_points(self) -> list[str]:
        """Warn of likely default points: any far busier than the sixth busiest, or a group far busier than the rest."""
        merge_into = _representatives(self._points)
        totals = _merged(self._points, merge_into)
        busiest = (totals - _merged(self._repeats, merge_into)).most_common(_MAX_PILES + 1)
        counts = [count for _, count in busiest] + [0] * 6
        alone = sum(
            count >= max(_PILE_COUNT, _PILE_SHARE * self._count, _PILE_RATIO * counts[5]) for count in counts[:5]
        )
        together = [
            size
            for size in range(1, min(len(busiest), _MAX_PILES) + 1)
            if counts[size - 1] >= max(_PILES_EACH, _PILE_RATIO * counts[size])
            and sum(counts[:size]) >= max(_PILE_COUNT, _PILES_SHARE * self._count)
        ]
        points = [point for point, _ in busiest[: max([alone, *together])]]
        points = [p for p in points if self._excluded is None or not shapely.intersects_xy(self._excluded, *p)]
        if not points:
            return []
        total = sum(totals[point] for point in points)
        if len(points) == 1:
            where, each = "the one point {:.6f}, {:.6f}".format(*points[0]), "it"
        else:
            listed = [f"{lon:.6f}, {lat:.6f} ({totals[lon, lat]:,})" for lon, lat in points[:_PILES_LISTED]]
            where, each = (
                f"only {len(points)} points: {'; '.join(listed)}{'; ...' * (len(points) > len(listed))}",
                "each",
            )
        return [
            f"{total:,} events ({total / self._count:.0%}) are at {where}. If failed geocodes or desk reports land "
            f"there, put an exclusion zone around {each}."
        ]


def _representatives(counts: Counter[Point]) -> dict[Point, Point]:
    """Map each point to the busiest that equals it to five decimals (about a metre), since exports round variously."""
    busiest: dict[Point, Point] = {}
    return {p: busiest.setdefault((round(p[0], 5), round(p[1], 5)), p) for p, _ in counts.most_common()}


def _merged(counts: Counter[Point], merge_into: dict[Point, Point]) -> Counter[Point]:
    merged: Counter[Point] = Counter()
    for point, count in counts.items():
        merged[merge_into.get(point, point)] += count
    return merged


def _pruned(counts: Counter[Key]) -> Counter[Key]:
    """Keep only the most common keys once there are many, to bound memory."""
    return Counter(dict(counts.most_common(_KEYS_KEPT))) if len(counts) > 10 * _KEYS_KEPT else counts


def _day(number: int) -> str:
    return str(date(1970, 1, 1) + timedelta(days=number))


def _lost_positions(placed: Counter[int], unplaced: Counter[int]) -> list[str]:
    """Warn of a run of days in which nine rows in ten have no usable position, unless chance could explain it."""
    days = sorted(placed.keys() | unplaced.keys())
    best, score, start = (0, 0, 0), 0, 0
    for end, day in enumerate(days):  # Kadane's algorithm for the run with the largest sum
        if score <= 0:
            score, start = 0, end
        score += unplaced[day] - 9 * placed[day]
        best = max(best, (score, start, end))
    run = days[best[1] : best[2] + 1] if best[0] else []
    lost, kept = sum(unplaced[day] for day in run), sum(placed[day] for day in run)
    total = placed.total() + unplaced.total()
    usual = (unplaced.total() - lost + 1) / (total - lost - kept + 2)
    if lost < _ENOUGH_UNPLACED or usual >= 0.5 or lost * math.log(usual) + math.log(total) > math.log(_BY_CHANCE):
        return []
    when = f"From {_day(run[0])} on" if run[-1] == days[-1] else f"From {_day(run[0])} to {_day(run[-1])}"
    return [
        f"{when}, positions are missing or unusable: {lost:,} of {lost + kept:,} rows, but few at other times. "
        "Forecasts will treat those days as quiet. If the positions moved to other columns, load those rows with "
        "--x and --y."
    ]


def _gaps(counts: Counter[int], window: int, name: Callable[[int], str]) -> list[str]:
    """Warn of runs of empty days or months in which the rate on both sides predicts many events."""
    found = []
    for before, after in pairwise(sorted(counts)):
        if empty := after - before - 1:
            sides = ([counts[edge + step * n] for n in range(window)] for edge, step in ((before, -1), (after, 1)))
            # A side counts only if enough of its days have events: one busy day does not give a rate.
            rate = min(sum(side) / window if 2 * sum(map(bool, side)) > min(window, 6) else 0 for side in sides)
            if rate * empty >= _MISSING:
                found.append((empty, before + 1, after - 1))
    spans = [
        name(first) if first == last else f"{name(first)} to {name(last)}" for _, first, last in sorted(found)[::-1]
    ]
    more = f", and in {len(spans) - 3} more gaps" if len(spans) > 3 else ""
    return (
        [f"There are no events for {', '.join(spans[:3])}{more}. A part of the feed may be missing."] if spans else []
    )
