"""What the model remembers: streams of past events, each at several spatial scales and rates of forgetting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.forecasting.clock import DAY, WEEK, YEAR
from app.forecasting.events import Events
from app.forecasting.memory.spreading import Scale
from app.forecasting.privacy import address_numbers
from app.forecasting.problem import Problem
from app.forecasting.shifts import Shift
from app.spatial.arrays import Floats, Ints, Mask

MAX_EVENTS = 1_500_000  # of the type, and of the others: with so many, older ones add nothing
MAX_OTHER_TYPES = 12  # the commonest have a stream each; all are in the pooled one
_SAME_INCIDENT = 0.1 * DAY

Memory = Mapping[Scale, tuple[int, ...]]  # time constants in days

MEMORY: dict[str, Memory] = {
    "all": {"cell": (300, 5000), "wide": (5, 20, 80, 300, 5000)},
    # Exports give a row for each victim or caller, yet five rows at once say no more of a place than one.
    "incidents": {"cell": (5, 20, 80, 300, 1000, 5000), "near": (20, 300, 5000), "block": (5, 20)},
    # A first event at an address speaks for the streets around it, and a repeat for that very address.
    "firsts": {"cell": (300, 5000), "near": (5000,), "block": (80, 300, 5000)},
    "repeats": {"cell": (20, 80, 300, 1000)},
    "same-hours": {"cell": (80, 300, 5000), "near": (1000,), "block": (1000,), "wide": (1000,)},
    "others": {"cell": (20, 200, 2000), "near": (2000,), "block": (20, 2000)},
    # The same, damped where an address has had many: it finds streets with trouble at many doors.
    "other-addresses": {"cell": (200, 2000), "near": (2000,), "block": (2000,)},
    "other-type": {"cell": (200, 2000)},
    "indicator": {"block": (20,)},
}


class Component(NamedTuple):
    """One map of the mixture."""

    source: str
    scale: Scale
    days: int


@dataclass(frozen=True, eq=False)
class Stream:
    """Weighted events in lattice coordinates, oldest first."""

    u: Floats
    v: Floats
    age: Ints  # whole weeks before the start
    weight: Floats
    part: NDArray[np.int32]  # as in Events

    def where(self, kept: Mask | Ints | slice) -> Self:
        return type(self)(self.u[kept], self.v[kept], self.age[kept], self.weight[kept], self.part[kept])

    def weighted(self, weight: Floats) -> Self:
        return replace(self, weight=weight).where(weight > 0)

    def aged(self, youngest: int, oldest: float = np.inf) -> Self:
        first, last = np.searchsorted(self._ascending, [-int(min(oldest, 2**62)), 1 - youngest])
        return self.where(slice(first, last))

    def faded(self, days: float, at_age: int = 0) -> Floats:
        """What is left of each weight, `at_age` weeks before the start."""
        return self.weight * np.exp(np.maximum((at_age - self.age) * (7 / days), -40))

    @cached_property
    def _ascending(self) -> Ints:
        return -self.age


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    stream: Stream
    memory: Memory
    own: bool  # of the crime type to forecast

    @property
    def components(self) -> list[Component]:
        return [Component(self.name, scale, days) for scale, constants in self.memory.items() for days in constants]


@dataclass(frozen=True, eq=False)
class Sources:
    remembered: list[Source]
    lagged: dict[str, Stream]  # the type's own events, then each leading indicator's
    target: Stream  # the events to learn to predict

    @classmethod
    def of(cls, problem: Problem, indicators: Mapping[str, frozenset[str]], borrowed: float) -> Self:
        """With a shift or a short horizon, other hours count in the target as `borrowed` events in all."""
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
        remembered = [Source(name, stream, MEMORY[name], own=True) for name, stream in streams.items()]
        lagged = {"all": own}

        events, others = _placed(problem, problem.others)
        if len(events):
            distinct = _since_last_at_address(events, by_kind=True) > _SAME_INCIDENT
            others, events = others.where(distinct), events[distinct]
            remembered.append(Source("others", others, MEMORY["others"], own=False))
            damped = others.weighted(1 / (1 + _earlier_at_address(events, 2 * YEAR)))
            remembered.append(Source("other-addresses", damped, MEMORY["other-addresses"], own=False))
            for kind in _commonest(events):
                stream = others.where(events.kind == kind)
                remembered.append(Source(f"type:{events.kinds[kind]}", stream, MEMORY["other-type"], own=False))
        for name, kinds in indicators.items():
            stream = lagged[f"indicator:{name}"] = others.where(events.is_of(kinds))
            remembered.append(Source(f"indicator:{name}", stream, MEMORY["indicator"], own=False))
        return cls(remembered, lagged, target)


def hours_like_window(problem: Problem) -> Shift | None:
    """The hours of the week whose events are of the kind to forecast; None if that is all of them."""
    if problem.end - problem.opens >= WEEK:
        return problem.shift
    window = Shift.covering(problem.opens, problem.end)
    if problem.end - problem.opens < DAY:
        window = window.daily()
    return window & problem.shift


def _placed(problem: Problem, events: Events) -> tuple[Events, Stream]:
    """An event joins the history in the week when its span closes, as it could not be known before."""
    events = events[-MAX_EVENTS:]
    events = events[problem.grid.lattice.index(events.x, events.y) >= 0]
    known = np.maximum(events.t, events.until - 1)
    age = np.maximum(np.ceil((problem.start - known) / WEEK) - 1, 0).astype(np.int64)
    if (np.diff(age) > 0).any():
        order = np.argsort(-age, kind="stable")
        events, age = events[order], age[order]
    return events, Stream(*problem.grid.lattice.to_lattice(events.x, events.y), age, np.ones(len(age)), events.parts)


def _addresses(events: Events) -> Ints:
    return address_numbers(events) if events.address is None else events.address


def _earlier_at_address(events: Events, seconds: float) -> Floats:
    """How many events the same point had in the `seconds` before each."""
    address = _addresses(events)
    order = np.argsort(address, kind="stable")
    # One ascending key, with a gap between addresses that no look back can cross.
    number = np.cumsum(np.diff(address[order], prepend=0) != 0)
    key = np.maximum.accumulate(number * (np.ptp(events.t) + 2 * seconds) + events.t[order])
    earlier = np.empty(len(events))
    earlier[order] = np.arange(len(events)) - np.searchsorted(key, key - seconds)
    return earlier


def _since_last_at_address(events: Events, by_kind: bool = False) -> Floats:
    """Seconds since the event before at the same point; infinite for the first."""
    address = _addresses(events)
    if by_kind:
        address = address | (events.kind.astype(np.int64) % 2**15) << 48
    order = np.argsort(address, kind="stable")
    gap = np.full(len(events), np.inf)
    again = np.diff(address[order]) == 0
    gap[order[1:][again]] = np.abs(np.diff(events.t[order]))[again]
    return gap


def _commonest(events: Events) -> Sequence[int]:
    counts = np.bincount(events.kind)
    present = sorted(np.flatnonzero(counts).tolist(), key=lambda kind: (-counts[kind], events.kinds[kind]))
    return present[:MAX_OTHER_TYPES] if len(present) > 1 else []
