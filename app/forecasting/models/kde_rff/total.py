"""The region's total for the window: the recent weekly level, times the season, times the window's share of a week."""

import numpy as np

from app.forecasting.clock import WEEK, YEAR
from app.forecasting.events import Events
from app.forecasting.models.base import ModelInput
from app.forecasting.regression.design import DenseDesign
from app.forecasting.regression.solver import fit_poisson
from app.forecasting.shifts import Shift
from app.spatial.arrays import Floats, Mask

_MAX_WEEKS = 6 * 52
_LEVEL_EVENTS = 300  # the level is averaged with a half-life of about this many events
_PROFILE_EVENTS = 50_000
_PROFILE_PRIOR = 50.0  # events


def expected_total(problem: ModelInput) -> float:
    """The number of events expected in the whole region."""
    weeks = min(max(int((problem.start - problem.first) // WEEK), 1), _MAX_WEEKS)
    edges = problem.start - WEEK * np.arange(weeks, -1, -1)
    counts = _weekly(problem.events, edges)
    fed = _fed(counts + _weekly(problem.others, edges))

    length = (problem.end - problem.opens) / WEEK
    ahead = np.linspace(problem.opens, problem.end, 25)
    season = _season(edges[:-1] + WEEK / 2, counts, fed, ahead)
    half_life = np.clip(_LEVEL_EVENTS / max(counts[-52:].mean(), 1e-9), max(3, length), 104)
    weights = 0.5 ** (np.arange(weeks)[::-1] / half_life) * fed
    weights /= weights.max()  # otherwise, after a long outage, the prior would outweigh the decayed weeks
    level = (weights @ counts + 0.1) / (weights @ season[:weeks])

    whole, rest = divmod(length, 1)
    share = whole * _share_of_week(problem.events, problem.shift)
    if rest * WEEK >= 60:
        share += _share_of_week(problem.events, Shift.covering(problem.end - rest * WEEK, problem.end) & problem.shift)
    return float(level * season[weeks:].mean() * share)


def _fed(weekly: Floats) -> Mask:
    """Which weeks the feed was running. In a busy feed, a week with under a tenth of the usual count is an outage."""
    usual = np.median(weekly)
    if usual < 1 <= weekly[-1]:
        usual = np.median(weekly[weekly >= 1])
    return weekly > (0.1 * usual if usual >= 30 else -1)


def _weekly(events: Events, edges: Floats) -> Floats:
    """The events between each two edges. Each is spread over its span, so that monthly data fills every week."""
    spread = events.until > events.t
    so_far = np.searchsorted(events.t[~spread], edges).astype(float)
    t, until = events.t[spread] - edges[0], events.until[spread] - edges[0]
    # The cumulative count is a sum of ramps: one rising from the start of each span, and one falling from its end.
    for corner, slope in ((t, 1 / (until - t)), (until, -1 / (until - t))):
        passed = np.searchsorted(edges - edges[0], corner)
        slopes, offsets = (np.bincount(passed, w, len(edges) + 1)[:-1].cumsum() for w in (slope, slope * corner))
        so_far += slopes * (edges - edges[0]) - offsets
    return np.maximum(np.diff(so_far), 0)


def _season(middles: Floats, counts: Floats, fed: Mask, ahead: Floats) -> Floats:
    """Seasonal factors for each past week and then for `ahead`, from two yearly harmonics.

    They are all 1 with under two years of history, when a trend could be mistaken for a season.
    """
    times = np.concatenate([middles, ahead])
    if len(middles) < 104 or counts[fed].sum() < 100:
        return np.ones(len(times))
    phase = np.outer([1, 2], times) * (2 * np.pi / YEAR)
    harmonics = np.vstack([np.cos(phase), np.sin(phase)])
    years = (middles[-1] - middles) / YEAR
    trend = [np.maximum(years - knot, 0) for knot in range(0, int(years[0]), 2)]
    columns = np.vstack([harmonics[:, : len(middles)], *trend])[:, fed]
    precision = np.array([100.0] * 4 + [1.0] * len(trend))
    fit = fit_poisson(DenseDesign(columns), counts[fed], l2=precision / (2 * fed.sum()))
    return np.exp(fit.coefficients[1:5] @ harmonics)


def _share_of_week(events: Events, hours: Shift | None) -> float:
    """The fraction of a week's events that fall in these hours.

    With few events it is shrunk towards the same hours on other days, and that towards a uniform rate.
    """
    if hours is None:
        return 1.0
    latest, share = events[-_PROFILE_EVENTS:], float(hours.on.mean())
    for mask in (hours.daily(), hours):
        by_clock = share * mask.on.mean() / max(hours.on.mean(), 1e-12)
        seen = (mask.share_of(latest).sum() + _PROFILE_PRIOR * by_clock) / (len(latest) + _PROFILE_PRIOR)
        share = seen * hours.on.mean() / max(mask.on.mean(), 1e-12)
    return share
