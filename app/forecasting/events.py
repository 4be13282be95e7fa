"""Events as NumPy columns, with positions in projected metres and times in model time (see clock.py)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.forecasting.clock import DAY
from app.spatial.arrays import Floats, Ints, Mask

TIME, DATE, MONTH = 0, 1, 2  # precision codes
ANYWHERE = -1  # the `part` of an event whose place within its cell is hidden
_BATCH = 100_000


@dataclass(frozen=True, eq=False)
class Events:
    """Arrays of shape (n,), sorted by `t`.

    An event happened at some moment of [t, until]. For most the two are equal. An event with only a date spans that
    day, and one with only a month spans that month.
    """

    x: Floats
    y: Floats
    t: Floats
    until: Floats
    precision: NDArray[np.int8]
    kind: NDArray[np.int32]  # index into `kinds`
    kinds: tuple[str, ...]
    # Only on the events of a ModelInput, whose x and y are their cells' centres (see privacy.py).
    address: Ints | None = None  # equal for events at the same point
    part: NDArray[np.int32] | None = None  # flat index on the free layout's finer raster, or ANYWHERE
    site: NDArray[np.int32] | None = None  # the street segment or corner (see Network); only where streets are in use

    @classmethod
    def of(
        cls,
        x: Floats,
        y: Floats,
        t: Floats,
        *,
        until: Floats | None = None,
        precision: NDArray[np.int8] | None = None,
        kind: NDArray[np.int32] | None = None,
        kinds: tuple[str, ...] = ("event",),
    ) -> Self:
        """Builds events from unsorted columns. It sorts on every column, so no result depends on the input order."""
        until = t if until is None else until
        precision = np.zeros(len(t), np.int8) if precision is None else precision
        kind = np.zeros(len(t), np.int32) if kind is None else kind
        return cls(x, y, t, until, precision, kind, kinds).in_order()

    def in_order(self) -> Self:
        return self[np.lexsort((self.precision, self.kind, self.until, self.y, self.x, self.t))]

    @property
    def parts(self) -> NDArray[np.int32]:
        return np.full(len(self), ANYWHERE, np.int32) if self.part is None else self.part

    @property
    def sites(self) -> NDArray[np.int32]:
        if self.site is None:
            raise ValueError("These events have not been placed on streets.")
        return self.site

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: slice | Mask | Ints) -> Self:
        if isinstance(index, np.ndarray) and index.dtype == bool:
            if index.all():
                return self  # avoids a copy, which is 400 MB for ten million events
            index = np.flatnonzero(index)  # positions are quicker than a mask to apply to each column
        columns: dict[str, Any] = {name: v[index] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)

    def in_batches(self) -> Iterator[Self]:
        """Consecutive slices, for work whose intermediate arrays would otherwise be large."""
        return (self[first : first + _BATCH] for first in range(0, max(len(self), 1), _BATCH))

    def known_at(self, moment: float) -> Self:
        """The events that had ended by `moment`. One whose span is still open could not have been reported yet."""
        earlier = self[: int(np.searchsorted(self.t, moment))]
        return earlier[earlier.until <= moment]

    def between(self, start: float, end: float) -> Self:
        """The events whose span begins in [start, end)."""
        first, last = np.searchsorted(self.t, [start, end])
        return self[int(first) : int(last)]

    def is_of(self, kinds: frozenset[str]) -> Mask:
        """Which events have one of these crime types."""
        return np.array([name in kinds for name in self.kinds], dtype=bool)[self.kind]

    def share_within(self, start: float, end: float) -> Floats:
        """The fraction of each event that falls in [start, end), taking it as uniform over its span."""
        span = self.until - self.t
        overlap = np.clip(self.until, start, end) - np.clip(self.t, start, end)
        instant = ((self.t >= start) & (self.t < end)).astype(float)
        return np.divide(overlap, span, out=instant, where=span > 0)

    def share_with_time_of_day(self) -> float:
        """The fraction of events that have a time of day. Exports write midnight for unknown, which does not count."""
        return float(np.mean((self.precision == TIME) & ((self.t % DAY != 0) | (self.until > self.t))))
