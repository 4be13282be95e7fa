from dataclasses import replace

import pytest

from app.errors import NotEnoughData
from app.forecasting.clock import WEEK, YEAR
from app.forecasting.evaluation.tuning import SearchSpace, TrialResult, split_periods
from app.forecasting.history import EventHistory
from app.forecasting.horizon import Horizon
from app.forecasting.models import MODELS
from app.forecasting.settings import ForecastSettings
from tests.support.town import START, burst, joined, planar_events


def evidence(days):
    events = planar_events(days=days)
    return EventHistory(None, Horizon.parse("1w"), events, events[:0])


def searched(space, search, trials, score=lambda choices: 0.0):
    earlier = []
    while len(earlier) < trials and (choices := space.propose(search, earlier)):
        earlier.append((choices, score(choices)))
    return [choices for choices, _ in earlier]


@pytest.mark.parametrize("model", MODELS)
def test_every_corner_of_the_search_space_is_valid(model):
    space = SearchSpace(ForecastSettings(model=model))
    for end in (0, -1):
        settings = space.settings({name: axis.values[end] for name, axis in space.axes.items()})
        assert (settings.cell, settings.rotation) == [("67x120m", 0), ("300x169m", 89)][end]


def test_a_grid_search_tries_each_point_once_and_ends():
    tried = searched(SearchSpace(ForecastSettings(model="kde"), with_geometry=False), "grid", 100)
    assert len(tried) == len({(choices["days"], choices["bandwidth"]) for choices in tried}) == 16


def test_a_bayesian_search_closes_in_on_the_best():
    tried = searched(
        SearchSpace(ForecastSettings(model="count"), False), "bayesian", 60, lambda c: -abs(c["days"] - 300)
    )
    assert sum(150 < choices["days"] < 600 for choices in tried[-40:]) >= 20  # chance gives 11


def test_the_search_ends_before_the_held_out_periods_begin():
    search, held_out = split_periods(evidence(400), START, "recent", periods=3, holdout=2)
    assert [(START - start) / WEEK for start in search + held_out] == [5, 4, 3, 2, 1]


def test_seasonal_periods_are_this_time_of_past_years():
    search, _ = split_periods(evidence(900), START, "seasonal", periods=4, holdout=2)
    assert [(START - start) / WEEK for start in search] == [104, 103, 52, 51]
    with pytest.raises(NotEnoughData, match="15 months"):
        split_periods(evidence(YEAR / 86400), START, "seasonal", periods=4, holdout=2)


def test_a_stray_old_date_adds_no_seasons():
    clean = evidence(900)
    stray = replace(clean, events=joined(clean.events, burst(START - 50 * YEAR, 1)))
    assert split_periods(stray, START, "seasonal", 4, 2) == split_periods(clean, START, "seasonal", 4, 2)


def test_a_higher_score_with_fewer_hits_does_not_win():
    assert TrialResult(0.5, 10).beats(TrialResult(0.4, 10))
    assert not TrialResult(0.5, 9).beats(TrialResult(0.4, 10))
