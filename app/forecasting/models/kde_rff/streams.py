"""The streams of past events that kde-rff learns from. Each is mapped at several spatial scales and decay rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.forecasting.clock import DAY, WEEK, YEAR
from app.forecasting.events import Events
from app.forecasting.models.base import ModelInput
from app.forecasting.models.kde_rff.smoothing import Scale
from app.forecasting.privacy import address_numbers
from app.forecasting.shifts import Shift
from app.spatial.arrays import Floats, Ints, Mask, stable_order

MAX_EVENTS = 1_500_000  # the latest, of the type and of the others; older ones add nothing to so many
MAX_OTHER_TYPES = 12  # so many of the commonest get their own stream; all are in the pooled stream
_SAME_INCIDENT = 0.1 * DAY

DecayTimes = Mapping[Scale, tuple[int, ...]]  # for each scale, the time constants of decay in days

DECAY_TIMES: dict[str, DecayTimes] = {
    "all": {"cell": (300, 5000), "wide": (5, 20, 80, 300, 5000)},
    # Exports give a row for each victim or caller, so rows at one address and time count as one incident.
    "incidents": {"cell": (5, 20, 80, 300, 1000, 5000), "near": (20, 300, 5000), "block": (5, 20)},
    # First events predict risk nearby; repeats predict risk at the same address.
    "firsts": {"cell": (300, 5000), "near": (5000,), "block": (80, 300, 5000)},
    "repeats": {"cell": (20, 80, 300, 1000)},
    "same-hours": {"cell": (80, 300, 5000), "near": (1000,), "block": (1000,), "wide": (1000,)},
    "others": {"cell": (20, 200, 2000), "near": (2000,), "block": (20, 2000)},
    # Other types again, down-weighted at busy addresses. This finds streets where many addresses have calls.
    "other-addresses": {"cell": (200, 2000), "near": (2000,), "block": (2000,)},
    "other-type": {"cell": (200, 2000)},
    "indicator": {"block": (20,)},
}


class Component(NamedTuple):
    """One map of the mixture: a stream, smoothed at a scale, with exponential decay of time constant `days`."""

    source: str
    scale: Scale
    days: int


@dataclass(frozen=True, eq=False)
class WeightedEvents:
    """Weighted events in lattice coordinates, oldest first. Arrays have shape (events,)."""

    u: NDArray[np.floating[Any]]
    v: NDArray[np.floating[Any]]
    age: Ints  # whole weeks before the start
    weight: Floats
    part: NDArray[np.int32] | None = None  # as in Events
    site: NDArray[np.int32] | None = None

    def where(self, kept: Mask | Ints | slice) -> Self:
        if isinstance(kept, np.ndarray) and kept.dtype == bool:
            kept = slice(None) if kept.all() else np.flatnonzero(kept)
        part, site = (None if column is None else column[kept] for column in (self.part, self.site))
        return type(self)(self.u[kept], self.v[kept], self.age[kept], self.weight[kept], part, site)

    def weighted(self, weight: Floats) -> Self:
        return replace(self, weight=weight).where(weight > 0)

    def aged(self, youngest: int, oldest: float = np.inf) -> Self:
        """The events whose age in weeks is from `youngest` to `oldest`, both included."""
        first, last = (self._at_least[int(min(max(age, 0), len(self._at_least) - 1))] for age in (oldest + 1, youngest))
        return self.where(slice(first, last))

    def faded(self, days: float, at_age: int = 0) -> Floats:
        """The weights after exponential decay with time constant `days`, as of `at_age` weeks before the start."""
        return self.mixed({days: 1.0}, at_age)

    def mixed(self, strengths: Mapping[float, float], at_age: int = 0) -> Floats:
        """The sum of `faded` over several time constants, each multiplied by its strength."""
        weeks = np.arange(self.age.max(initial=0) + 1) - at_age
        decays = np.exp(np.clip(np.outer([-7 / days for days in strengths], weeks), -40, 40))
        return self.weight * (list(strengths.values()) @ decays)[self.age]

    @cached_property
    def _at_least(self) -> list[int]:
        """For each age, how many events are at least that old. The last is 0."""
        return [*np.bincount(self.age)[::-1].cumsum()[::-1].tolist(), 0]


@dataclass(frozen=True, eq=False)
class EventStream:
    """A named stream, with the scales and time constants at which it is mapped."""

    name: str
    stream: WeightedEvents
    memory: DecayTimes
    own: bool  # of the crime type to forecast

    @property
    def components(self) -> list[Component]:
        return [Component(self.name, scale, days) for scale, constants in self.memory.items() for days in constants]


@dataclass(frozen=True, eq=False)
class EventStreams:
    """All the streams for one forecast."""

    remembered: list[EventStream]  # those in the mixture
    lagged: dict[str, WeightedEvents]  # the type's own events, then each leading indicator's
    target: WeightedEvents  # the training targets

    @classmethod
    def of(cls, problem: ModelInput, indicators: Mapping[str, frozenset[str]], borrowed: float) -> Self:
        """Splits the input's events into streams.

        For a shift or a short horizon, events at other hours are also training targets, with a total weight of at most
        `borrowed`.
        """
        events, own = _placed(problem, problem.events)
        gap = _since_last_at_address(events)
        streams = {
            "all": own,
            "incidents": own.where(gap > _SAME_INCIDENT),
            "firsts": own.where(gap > YEAR),
            "repeats": own.where((gap > _SAME_INCIDENT) & (gap <= YEAR)),
        }
        target = own
        if hours := hours_like_window(problem):
            share = hours.share_of(events)
            streams["same-hours"] = own.weighted(share)
            rest = (1 - share)[own.age < 104].sum()
            target = own.weighted(share + (1 - share) * min(0.5, borrowed / max(rest, 1)))
        remembered = [EventStream(name, stream, DECAY_TIMES[name], own=True) for name, stream in streams.items()]
        lagged = {"all": own}

        events, others = _placed(problem, problem.others)
        if len(events):
            distinct = _since_last_at_address(events, by_kind=True) > _SAME_INCIDENT
            others, events = others.where(distinct), events[distinct]
            remembered.append(EventStream("others", others, DECAY_TIMES["others"], own=False))
            damped = others.weighted(1 / (1 + _earlier_at_address(events, 2 * YEAR)))
            remembered.append(EventStream("other-addresses", damped, DECAY_TIMES["other-addresses"], own=False))
            for kind in _commonest(events):
                stream = others.where(events.kind == kind)
                remembered.append(
                    EventStream(f"type:{events.kinds[kind]}", stream, DECAY_TIMES["other-type"], own=False)
                )
        for name, kinds in indicators.items():
            stream = lagged[f"indicator:{name}"] = others.where(events.is_of(kinds))
            remembered.append(EventStream(f"indicator:{name}", stream, DECAY_TIMES["indicator"], own=False))
        return cls(remembered, lagged, target)


def hours_like_window(problem: ModelInput) -> Shift | None:
    """The hours of the week that resemble the forecast window; None if all do."""
    if problem.end - problem.opens >= WEEK:
        return problem.shift
    window = Shift.covering(problem.opens, problem.end)
    if problem.end - problem.opens < DAY:
        window = window.daily()
    return window & problem.shift


def _placed(problem: ModelInput, events: Events) -> tuple[Events, WeightedEvents]:
    """The events on the lattice, and a stream of them. An event's age counts from the end of its span, when it became
    known.
    """
    events, lattice = events[-MAX_EVENTS:], problem.grid.lattice
    u, v = (axis.astype(np.float32) for axis in lattice.to_lattice(events.x, events.y))
    known = np.maximum(events.t, events.until - 1)
    age = np.maximum(np.ceil((problem.start - known) / WEEK) - 1, 0).astype(np.int64)
    stream = WeightedEvents(u, v, age, np.ones(len(age)), events.part, events.site)
    on_lattice = (u >= 0) & (u < lattice.columns) & (v >= 0) & (v < lattice.rows)
    if on_lattice.all() and (np.diff(age) <= 0).all():
        return events, stream
    order = stable_order(-age)
    return events[order[on_lattice[order]]], stream.where(order[on_lattice[order]])


def _addresses(events: Events) -> Ints:
    return address_numbers(events) if events.address is None else events.address


def _earlier_at_address(events: Events, seconds: float) -> Floats:
    """How many events the same point had in the `seconds` before each."""
    address = _addresses(events)
    order = stable_order(address)
    # One sort key for address and time, with gaps so wide that looking back never reaches another address.
    number = np.cumsum(np.diff(address[order], prepend=0) != 0)
    key = np.maximum.accumulate(number * (np.ptp(events.t) + 2 * seconds) + events.t[order])
    earlier = np.empty(len(events))
    earlier[order] = np.arange(len(events)) - np.searchsorted(key, key - seconds)
    return earlier


def _since_last_at_address(events: Events, by_kind: bool = False) -> Floats:
    """Seconds since the event before at the same point; infinite for the first."""
    address = _addresses(events)
    if by_kind:
        address = address * len(events.kinds) + events.kind
    order = stable_order(address)
    gap = np.full(len(events), np.inf)
    gap[order[1:]] = np.where(np.diff(address[order]) == 0, np.abs(np.diff(events.t[order])), np.inf)
    return gap


def _commonest(events: Events) -> Sequence[int]:
    counts = np.bincount(events.kind)
    present = sorted(np.flatnonzero(counts).tolist(), key=lambda kind: (-counts[kind], events.kinds[kind]))
    return present[:MAX_OTHER_TYPES] if len(present) > 1 else []
