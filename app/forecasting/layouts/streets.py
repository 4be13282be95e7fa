"""The streets layout: street segments, ranked by expected events per metre."""

from dataclasses import replace

import numpy as np

from app.forecasting.layouts.ranking import Ranking
from app.forecasting.models.base import Prediction
from app.spatial.arrays import Mask
from app.spatial.grid import Lattice
from app.spatial.streets.network import Network
from app.spatial.streets.overlay import StreetOverlay

MAX_SCORED_SHARE = 0.25  # of the street length. Scores are kept only this far down a ranking, to save disk.


def spread_over_streets(cells: Prediction, streets: StreetOverlay) -> Prediction:
    """Divides each cell's expected events among its streets. Further properties become means over those cells."""
    expected = cells.expected @ streets.from_cells
    columns = {
        name: (cells.expected * values) @ streets.from_cells / np.maximum(expected, 1e-300)
        for name, values in cells.columns.items()
    }
    return Prediction(expected, columns)


def rank_segments(
    streets: StreetOverlay, prediction: Prediction, rng: np.random.Generator, excluded: Mask | None = None
) -> Ranking:
    """Every segment of the region, best first. Ties are broken as on the grid."""
    eligible = (prediction.expected > 0) & (True if excluded is None else ~excluded)
    tie_break = np.zeros(len(eligible)) if prediction.tie_break is None else prediction.tie_break
    rates = prediction.expected / streets.network.lengths
    order = np.lexsort((rng.random(len(rates)), -tie_break, -rates, ~eligible))
    order = order[streets.inside[order]]
    columns = {name: values[order] for name, values in prediction.columns.items()}
    unplaced = np.empty(0)
    ranking = Ranking(
        unplaced, unplaced, unplaced, prediction.expected[order], int(eligible[order].sum()), columns, order
    )
    return placed(ranking, streets.network, streets.grid.lattice)


def placed(ranking: Ranking, network: Network, lattice: Lattice) -> Ranking:
    """A ranking of segments, with their positions and lengths filled in from the network."""
    u, v = lattice.to_lattice(*(axis[ranking.segments] for axis in network.centres))
    return replace(ranking, u=u - 0.5, v=v - 0.5, area=network.lengths[ranking.segments].round(1))


def scored_part(ranking: Ranking) -> Ranking:
    """The top of a whole ranking of segments, down to MAX_SCORED_SHARE of the length."""
    count = np.searchsorted(ranking.area.cumsum(), MAX_SCORED_SHARE * ranking.area.sum()) + 1
    return ranking.first(min(int(count), ranking.ranked))
