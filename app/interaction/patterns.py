"""Point patterns, and the pairs of events that a test sums over. Lengths are metres and times are seconds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats, Ints, Mask

DAY = 86_400
_TILE_ROWS = 256
_TILE_ENTRIES = 20_000_000
_PROBES = 1500


class TypedEvents(Protocol):
    """Events of several types as columns. Each happened at some moment of [t, until]."""

    @property
    def x(self) -> Floats: ...
    @property
    def y(self) -> Floats: ...
    @property
    def t(self) -> Floats: ...
    @property
    def until(self) -> Floats: ...
    @property
    def kind(self) -> NDArray[np.int32]: ...
    @property
    def kinds(self) -> tuple[str, ...]: ...


@dataclass(frozen=True, eq=False)
class Pattern:
    """A space-time point pattern, as arrays of shape (n,) sorted by `t`.

    `last` is each event's last possible second. An event is before a moment only if that is, so a date lasts its whole
    day.
    """

    x: Floats
    y: Floats
    t: Ints
    last: Ints

    @classmethod
    def of(cls, x: Floats, y: Floats, t: Floats, until: Floats | None = None) -> Self:
        first = np.floor(t).astype(np.int64)
        last = first if until is None else np.maximum(first, np.ceil(until).astype(np.int64) - 1)
        return cls(x, y, first, last)[np.lexsort((last, y, x, first))]

    @classmethod
    def from_events(cls, events: TypedEvents) -> Self:
        return cls.of(events.x, events.y, events.t, events.until)

    @classmethod
    def by_type(cls, events: TypedEvents) -> dict[str, Self]:
        chosen = {events.kinds[kind]: events.kind == kind for kind in np.unique(events.kind)}
        return {name: cls.of(events.x[c], events.y[c], events.t[c], events.until[c]) for name, c in chosen.items()}

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: slice | Mask | Ints) -> Self:
        return type(self)(self.x[index], self.y[index], self.t[index], self.last[index])

    def since(self, moment: float) -> Self:
        return self[int(np.searchsorted(self.t, moment)) :]

    def before(self, moment: float) -> Self:
        return self[self.last < moment]

    @cached_property
    def places(self) -> Floats:
        return np.column_stack([self.x, self.y])


@dataclass(frozen=True, eq=False)
class Pairing:
    """The pairs that a test sums over: each target with each leading event, or each two targets if there are no
    leaders.

    If `forward`, a pair counts as close in time only when its leading event comes first.
    """

    targets: Pattern
    leaders: Pattern | None = None
    forward: bool = False

    @property
    def one_type(self) -> bool:
        return self.leaders is None

    @property
    def partners(self) -> Pattern:
        """The events that targets are paired with."""
        return self.targets if self.leaders is None else self.leaders

    @property
    def size(self) -> int:
        n = len(self.targets)
        return n * (n - 1) // 2 if self.leaders is None else n * len(self.leaders)

    def within_budget(self, radius: float, pairs: float, targets: int) -> Self:
        """Only the latest events: at most `targets` targets, and about `pairs` pairs within `radius` metres."""
        from scipy.spatial.distance import cdist

        probes = (p.places[:: len(p) // _PROBES + 1] for p in (self.targets, self.partners))
        close = self.size * float(np.mean(cdist(*probes) <= radius))
        keep = min(targets, int(len(self.targets) * np.sqrt(pairs / max(close, 1))))
        if keep >= len(self.targets):
            return self
        latest = self.targets[-keep:]
        leaders = self.leaders and self.leaders.since(latest.t[0])
        # If every leading event is earlier than that, keep them: the test then finds nothing, rather than failing.
        return type(self)(latest, leaders or self.leaders, self.forward)


def tiles(targets: Pattern, partners: Pattern, radius: float) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yields blocks of the distance matrix as (rows, columns, squared distances).

    Rows are a compact group of targets, and columns the partners that may be within `radius` of them, in their own
    order. Together the blocks hold every pair within `radius`.
    """
    from scipy.spatial.distance import cdist

    most = int(np.clip(_TILE_ENTRIES // len(partners), 16, _TILE_ROWS))
    pending = [(np.arange(len(targets)), np.arange(len(partners)))]
    while pending:
        rows, columns = pending.pop()
        places, around = targets.places[rows], partners.places[columns]
        gap = np.maximum(np.maximum(places.min(axis=0) - around, around - places.max(axis=0)), 0)
        columns = columns[gap[:, 0] ** 2 + gap[:, 1] ** 2 <= radius**2]
        if len(rows) > most:
            order = np.argsort(places[:, np.argmax(np.ptp(places, axis=0))], kind="stable")
            pending += [(rows[half], columns) for half in np.array_split(order, 2)]
        elif len(columns):
            yield rows, columns, cdist(places, partners.places[columns], "sqeuclidean")
