"""Forecast scores and their uncertainty.

The hit rate is the share of events that fall in hotspots. PAI, the prediction accuracy index, divides it by the share
of the area that is flagged. PEI, the prediction efficiency index, divides the hits by the most that were possible.
"""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit, xlogy

from app.spatial.arrays import Floats
from app.spatial.units import Cell, Coverage

CALIBRATION_BANDS = (0, 0.001, 0.01, 0.05, 0.2, 1)  # shares of the cells, from the hottest down
_DEVIANCE_FLOOR = 0.01
_RESAMPLES = 4000


@dataclass(frozen=True)
class HitCounts:
    """The counts behind every score. Sum them over periods, and then take the ratios."""

    events: float
    hits: float  # events inside the hotspots
    best_hits: float  # the most that the same coverage could have held, with hindsight
    boxes: float
    boxes_hit: float
    area: float
    whole_area: float

    @classmethod
    def total(cls, tallies: Iterable[Self]) -> Self:
        return cls(*(float(sum(column)) for column in zip(*map(astuple, tallies), strict=True)))

    def scores(self) -> dict[str, float | None]:
        """A score is None where its denominator is zero."""
        return {
            "hits": self.hits,
            "hit_rate": ratio(self.hits, self.events),
            "pai": ratio(self.hits * self.whole_area, self.events * self.area),
            "pei": ratio(self.hits, self.best_hits),
            "precision": ratio(self.boxes_hit, self.boxes),
            "boxes": self.boxes,
        }


@dataclass(frozen=True, eq=False)
class BoxHits:
    """The area in m2 of each ranked box and the events that fell in it, in rank order."""

    area: Floats
    hits: Floats

    def tally(self, best: "BoxHits", events: float, coverage: Coverage, whole: float, cell: Cell) -> HitCounts:
        """The counts at one coverage. `best` is the hindsight ranking, and `whole` the region's area in m2."""
        taken, ideal = (coverage.boxes_within(catch.area, whole, cell) for catch in (self, best))
        hits = self.hits[:taken]
        return HitCounts(
            events=events,
            hits=float(hits.sum()),
            best_hits=float(max(best.hits[:ideal].sum(), hits.sum())),  # hindsight is greedy, so it can lose
            boxes=taken,
            boxes_hit=float(np.minimum(hits, 1).sum()),
            area=float(self.area[:taken].sum()),
            whole_area=whole,
        )


def ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator > 0 else None


def poisson_deviance(expected: Floats, counts: Floats) -> float:
    """2 sum(y log(y / mu) - y + mu).

    A model that expects nothing where an event then falls would score infinity, so for every model mu is
    at least a hundredth of the mean count of a cell.
    """
    mean = np.maximum(expected, max(_DEVIANCE_FLOOR * counts.mean(), 1e-300))
    return float(2 * np.sum(xlogy(counts, counts / mean) - counts + mean))


def calibration(expected: Floats, counts: Floats) -> Floats:
    """Predicted and observed totals in each of CALIBRATION_BANDS, shape (bands, 2). Cells are given in rank order."""
    cuts = np.round(np.array(CALIBRATION_BANDS) * len(expected)).astype(int)
    return np.array([(expected[a:b].sum(), counts[a:b].sum()) for a, b in pairwise(cuts)])


def correlation(first: Floats, second: Floats) -> float | None:
    """Pearson's r; None if either map is flat."""
    a, b = first - first.mean(), second - second.mean()
    return ratio(a @ b, np.sqrt((a @ a) * (b @ b)))


def paired_interval(hits: Floats, baseline: Floats, rng: np.random.Generator, block: int = 1) -> list[float] | None:
    """A 95% paired bootstrap interval for sum(hits) / sum(baseline). Both have shape (periods,).

    Overlapping windows share events, so periods are resampled in circular blocks of `block`. Returns None with fewer
    than four independent periods, or if the baseline caught too little to divide by.
    """
    periods = len(hits)
    if periods < 4 * block:
        return None
    firsts = rng.integers(periods, size=(_RESAMPLES, -(-periods // block), 1))
    drawn = (firsts + np.arange(block)).reshape(_RESAMPLES, -1)[:, :periods] % periods
    above, below = hits[drawn].sum(axis=1), baseline[drawn].sum(axis=1)
    ratios = np.divide(above, below, out=np.where(above > 0, np.inf, 1.0), where=below > 0)
    # With few periods the plain percentiles are too narrow, so they are widened to match Student's t.
    runs = periods // block
    tail = ndtr(np.sqrt(runs / (runs - 1)) * stdtrit(runs - 1, 0.025))
    interval = np.quantile(ratios, [tail, 1 - tail], method="nearest")
    return interval.tolist() if np.isfinite(interval).all() and baseline.any() else None
