"""Choosing contour levels: step 4 of Queiroz Neto et al. (2016)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

import numpy as np
import shapely

from app.errors import InvalidInput, quoted
from app.spatial.arrays import Floats
from app.spatial.density import DensitySurface
from app.spatial.polygons import PREPARED
from app.spatial.units import Cell, Coverage

Breaks = Literal["natural", "equal"]
MAX_LEVELS = 20
DEFAULT_LEVELS = 5
_SAMPLE_POINTS = 30_000
_BINS = 400


@dataclass(frozen=True)
class Levels:
    """A rule for contour values. `given` holds its coverages, percentiles or densities, or the number of levels."""

    rule: Literal["top", "percentiles", "values", "natural", "equal"]
    given: tuple[Coverage, ...] | tuple[float, ...]

    @classmethod
    def parse(
        cls,
        top: str | None = None,
        percentiles: str | None = None,
        values: str | None = None,
        levels: int | None = None,
        breaks: Breaks | None = None,
    ) -> Self:
        ways = {"top": top, "percentiles": percentiles, "values": values, "levels": breaks or levels}
        if len(used := [name for name, way in ways.items() if way is not None]) > 1:
            raise InvalidInput(f"Choose the levels in one way, not by {' and '.join(used)}.", field=used[1])
        if top is not None:
            return cls("top", tuple(Coverage.parse(part, "top") for part in _parts(top, "top")))
        if percentiles is not None:
            return cls("percentiles", _numbers(percentiles, "percentiles", 100, "between 0 and 100, such as 90,95,99"))
        if values is not None:
            return cls("values", _numbers(values, "values", math.inf, "of events per km2 above 0, such as 10,25,50"))
        if levels is not None and not 1 <= levels <= MAX_LEVELS:
            raise InvalidInput(f"Ask for 1 to {MAX_LEVELS} levels, not {levels}.", field="levels")
        return cls(breaks or "natural", (levels or DEFAULT_LEVELS,))

    def of(self, field: DensitySurface, boundary: shapely.Geometry) -> Floats:
        """The density of each level asked for, ascending, in points per km2. Only the region's own area counts."""
        numbers = np.array([_as_number(item, boundary.area, field.lattice.cell) for item in self.given])
        if self.rule == "values":
            return np.sort(numbers)
        sample = field.at(*_sample_points(boundary))
        if self.rule == "natural":
            return natural_breaks(sample, int(numbers[0]))
        if self.rule == "equal":
            return np.linspace(sample.min(), sample.max(), int(numbers[0]) + 2)[1:-1]
        return np.percentile(sample, np.sort(numbers))


def natural_breaks(values: Floats, count: int) -> Floats:
    """Jenks natural breaks: the borders between the count + 1 clusters of one-dimensional k-means.

    In one dimension the best clusters are intervals, so dynamic programming over a fine histogram finds them exactly.
    """
    sizes, edges = np.histogram(values, _BINS)
    sums, _ = np.histogram(values, _BINS, weights=values)
    n, total = (np.concatenate([[0], np.cumsum(bins)]) for bins in (sizes, sums))
    # The least sum of squares is the greatest sum of total^2 / n. At [i, j] is that of a cluster of bins i to j - 1.
    members = n - n[:, None]
    gain = np.where(members > 0, (total - total[:, None]) ** 2 / np.maximum(members, 1), -np.inf)
    best, choices = gain[0], []
    for _ in range(min(count, int(np.count_nonzero(sizes)) - 1)):
        options = best[:, None] + gain
        best = options.max(axis=0)
        choices.append(options.argmax(axis=0))
    borders = [_BINS]
    for choice in reversed(choices):
        borders.append(choice[borders[-1]])
    return edges[borders[:0:-1]]


@lru_cache(maxsize=8)
def _sample_points(boundary: shapely.Geometry) -> tuple[Floats, Floats]:
    """Points spread evenly inside the boundary. Percentiles of the cell centres would jump by whole cells."""
    west, south, east, north = boundary.bounds
    count = int(_SAMPLE_POINTS * min((east - west) * (north - south) / boundary.area, 20))
    # A golden-ratio lattice has no rows or columns, so it does not alias with the density's own lattice.
    step = np.arange(count) + 0.5
    x, y = west + (east - west) * (step * (math.sqrt(5) - 1) / 2 % 1), south + (north - south) * step / count
    with PREPARED:
        shapely.prepare(boundary)
        inside = shapely.intersects_xy(boundary, x, y)
    return x[inside], y[inside]


def _as_number(item: Coverage | float, whole: float, cell: Cell) -> float:
    """The top 5% is the ground above the 95th percentile."""
    return 100 * max(1 - item.area(whole, cell) / whole, 0) if isinstance(item, Coverage) else item


def _parts(text: str, field: str) -> list[str]:
    if len(parts := text.split(",")) > MAX_LEVELS:
        raise InvalidInput(f"Give at most {MAX_LEVELS} levels.", field=field)
    return parts


def _numbers(text: str, field: str, below: float, what: str) -> tuple[float, ...]:
    parts = _parts(text, field)
    try:
        numbers = tuple(map(float, parts))
    except ValueError:
        numbers = (math.nan,)
    if not all(0 < number < below for number in numbers):
        raise InvalidInput(f"{quoted(text)} is not a list of numbers {what}.", field=field)
    return numbers
