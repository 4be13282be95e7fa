"""Every figure here can be worked out on paper."""

import math

import numpy as np
import pytest
import shapely

from app.forecasting.evaluation import metrics
from app.forecasting.evaluation.metrics import HitCounts
from app.forecasting.evaluation.outcome import Outcome
from app.forecasting.events import Events
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.models.base import Prediction
from app.spatial.grid import Grid
from app.spatial.units import Cell, Coverage

CELL = Cell(100, 100)
STRIP = Grid.over(shapely.box(0, 0, 1000, 100), CELL)  # ten cells in a row


def tally(expected, counts, coverage):
    x = np.repeat(np.arange(10) * 100 + 50.0, counts)
    outcome = Outcome.of(STRIP, Events.of(x, np.full(len(x), 50.0), np.zeros(len(x))), 0, 1)
    ranking = Ranking.of_cells(STRIP, Prediction(np.array(expected, float)), np.random.default_rng(0))
    catch = outcome.caught_by(ranking)
    return catch.tally(outcome.best("grid"), outcome.total, Coverage.parse(coverage), STRIP.area, CELL)


def test_hit_rate_pai_pei_and_precision():
    # Two of ten cells are flagged. They hold 3 and 0 of the 10 events; the best two hold 5 and 3.
    scores = tally([9, 8, 1, 1, 1, 1, 1, 1, 1, 1], [3, 0, 5, 1, 1, 0, 0, 0, 0, 0], "20%").scores()
    assert scores == pytest.approx({"hits": 3, "hit_rate": 0.3, "pai": 1.5, "pei": 3 / 8, "precision": 0.5, "boxes": 2})


def test_periods_add_up_by_their_counts_and_not_by_their_ratios():
    forecast = [9, 1, 1, 1, 1, 1, 1, 1, 1, 1]
    quiet, busy = tally(forecast, [1] + [0] * 9, "1cells"), tally(forecast, [0, 9] + [0] * 8, "1cells")
    scores = HitCounts.total([quiet, busy]).scores()
    assert (scores["hit_rate"], scores["pai"], scores["precision"]) == pytest.approx((0.1, 1, 0.5))


def test_a_period_without_events_has_no_hit_rate():
    scores = tally([1] * 10, [0] * 10, "20%").scores()
    assert (scores["hit_rate"], scores["pai"], scores["pei"], scores["precision"]) == (None, None, None, 0)


def test_poisson_deviance():
    by_hand = 2 * ((2 * math.log(2 / 1) - 2 + 1) + 0.5 + 0)
    assert metrics.poisson_deviance(np.array([1, 0.5, 3]), np.array([2.0, 0, 3])) == pytest.approx(by_hand)


def test_an_event_where_nothing_was_expected_is_costly_but_finite():
    floor = 0.01 * 0.5
    by_hand = 2 * (math.log(1 / floor) - 1 + floor + 1)
    assert metrics.poisson_deviance(np.array([0.0, 1]), np.array([1.0, 0])) == pytest.approx(by_hand)


def test_calibration_bands_follow_the_rank_order():
    bands = metrics.calibration(np.full(1000, 2.0), np.arange(1000.0) < 10)
    assert bands.tolist() == [[2, 1], [18, 9], [80, 0], [300, 0], [1600, 0]]


def test_the_bootstrap_is_paired():
    baseline = np.array([1.0, 50, 3, 20, 9, 100])
    assert metrics.paired_interval(2 * baseline, baseline, np.random.default_rng(0)) == [2, 2]
    assert metrics.paired_interval(baseline[:3], baseline[:3], np.random.default_rng(0)) is None


def test_the_interval_holds_the_true_ratio_about_19_times_in_20():
    rng = np.random.default_rng(0)
    intervals = [metrics.paired_interval(rng.poisson(24, 12), rng.poisson(20, 12), rng) for _ in range(1000)]
    assert 0.93 <= np.mean([low <= 1.2 <= high for low, high in intervals]) <= 0.97
