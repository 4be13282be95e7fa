"""The cokriging model on towns whose true rates are known."""

import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.clock import WEEK
from app.forecasting.events import MONTH, Events
from app.forecasting.models.cokriging.model import Cokriging
from app.forecasting.risk import risk_bandwidth, risk_map
from app.forecasting.shifts import BUILT_IN, Shift
from tests.support.town import START, planar_events, planar_problem

GRID = planar_problem().grid


def predict(problem, **parameters):
    return Cokriging(**parameters).predict(problem, np.random.default_rng(0))


def patchy(rng):
    smooth = gaussian_filter(rng.normal(size=(20, 20)), 1.2).ravel()
    return np.exp(0.5 * smooth / smooth.std())


def drawn(rng, weekly_rates):
    """Events from (weeks, cells) rates, in the weeks up to START."""
    week, cell = np.divmod(np.repeat(np.arange(weekly_rates.size), rng.poisson(weekly_rates).ravel()), len(GRID))
    x, y = np.array(GRID.centres)[:, cell] + rng.uniform(-75, 75, (2, len(cell)))
    return Events.of(x, y, START - (len(weekly_rates) - week - rng.random(len(cell))) * WEEK)


def as_risk(rates):
    return risk_map(GRID, *GRID.centres, rates, 200)


def test_an_informative_covariate_lowers_the_error_and_noise_does_no_real_harm():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rates = 0.05 * patchy(rng)
        events, truth = drawn(rng, np.tile(rates, (12, 1))), as_risk(rates)
        choices = [{}, {"c": 7 - 100 * rates}, {"c": rng.normal(size=len(GRID))}, {"c": patchy(rng)}]
        errors.append([np.mean((predict(planar_problem(events, covariates=c)).expected - truth) ** 2) for c in choices])
    alone, informative, white_noise, smooth_noise = np.sqrt(np.mean(errors, axis=0))
    assert informative < 0.9 * alone
    assert max(white_noise, smooth_noise) < 1.02 * alone


def test_it_follows_hot_spots_that_drift_and_knows_its_error():
    rng, state, rates = np.random.default_rng(0), 0, []
    for _ in range(70):
        state = 0.85 * state + 0.5 * np.log(patchy(rng))
        rates.append(np.exp(state))
    events, ours, mean, claimed = drawn(rng, np.array(rates)), [], [], []
    for start in START - WEEK * np.arange(1, 9):
        week, past = events.between(start, start + WEEK), events.known_at(start)
        seen = risk_map(GRID, week.x, week.y, np.ones(len(week)), 200)
        prediction = predict(planar_problem(events, start=start))
        ours.append(prediction.expected - seen)
        mean.append(risk_map(GRID, past.x, past.y, np.full(len(past), WEEK / (start - past.t[0])), 200) - seen)
        claimed.append(prediction.columns["std_error"])
    assert np.std(ours) < 0.85 * np.std(mean)
    assert np.std(np.divide(ours, claimed)) == pytest.approx(1, abs=0.15)


def test_weekdays_and_weekends_have_their_own_maps():
    weekend = Shift.parse("weekend", BUILT_IN["weekend"])
    events = planar_events(hot=[(525, 525)])
    moved = np.where(weekend.share_of(events) > 0, 3000 - events.x, events.x)
    events = Events.of(moved, events.y, events.t)
    for name, x, days in (("weekday", 525, 5), ("weekend", 2475, 2)):
        expected = predict(planar_problem(events, shift=Shift.parse(name, BUILT_IN[name]))).expected
        assert GRID.centres[0][np.argmax(expected)] == x
        assert expected.sum() == pytest.approx(5 * days, rel=0.25)


@pytest.mark.parametrize(("horizon", "days"), [("8h", 1 / 3), ("3d", 3), ("3mo", 92)])
def test_counts_and_errors_scale_with_the_horizon(horizon, days):
    week, other = predict(planar_problem()), predict(planar_problem(horizon=horizon))
    assert other.expected.sum() == pytest.approx(5 * days, rel=0.2)
    assert other.columns["std_error"].mean() == pytest.approx(
        week.columns["std_error"].mean() * (days / 7) ** 0.5, rel=0.3
    )


def test_events_that_give_only_a_month_are_mapped_by_month():
    timed = planar_events()
    first = timed.t.astype("datetime64[s]").astype("datetime64[M]").astype("datetime64[s]").astype(float)
    events = Events.of(timed.x, timed.y, first, until=clock.period_end(first, True), precision=np.full(2000, MONTH))
    prediction = predict(planar_problem(events, horizon="1mo"))
    assert prediction.details["period"] == "1mo"
    assert prediction.expected.sum() == pytest.approx(5 * 31, rel=0.2)


def at_one_place(weeks_ago):
    return Events.of(*np.full((2, len(weeks_ago)), 525.0), START - np.array(weeks_ago) * WEEK)


HISTORIES = {
    "busy": planar_events(),
    "mostly empty weeks": planar_events(6),
    "empty of late": planar_events(300, days=100, end=START - 30 * WEEK),
    "one event": at_one_place([9]),
    "nothing in two years": at_one_place([200]),
    "the same each week": at_one_place(np.arange(1, 20)),
    "four weeks": planar_events(days=28),
}
COVARIATES = {
    "constant": lambda n: np.full(n, 3.7),
    "zero": np.zeros,
    "two cells": lambda n: np.r_[1.0, np.full(n, np.nan)[2:], 2.0][:n],
    "half missing": lambda n: np.where(np.arange(n) < n / 2, np.arange(n) * 1e20, np.nan),
}


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("cell", [150, 1600, 5000])
def test_thin_histories_and_poor_rasters_give_finite_answers(history, cell):
    count = len(planar_problem(cell=cell).grid)
    for covariates in [{}, *({name: make(count)} for name, make in COVARIATES.items())]:
        with np.errstate(all="raise", under="ignore"):
            prediction = predict(planar_problem(HISTORIES[history], cell=cell, covariates=covariates))
        for values in (prediction.expected, prediction.columns["std_error"]):
            assert np.isfinite(values).all()
            assert values.min() >= 0
        assert prediction.expected.sum() < 2 * len(HISTORIES[history]) / 4
        json.dumps(prediction.details, allow_nan=False)


def test_a_constant_covariate_changes_nothing_and_says_so():
    prediction = predict(planar_problem(covariates={"flat": np.full(len(GRID), 3.7)}))
    assert np.array_equal(prediction.expected, predict(planar_problem()).expected)
    assert "flat hardly varies" in prediction.warnings[0]


def test_every_parameter_has_an_effect():
    default = predict(planar_problem()).expected
    for change in ({"bandwidth": "100m"}, {"periods": 20}, {"lags": 2}):
        assert not np.allclose(predict(planar_problem(), **change).expected, default), change


def test_under_four_weeks_of_history_is_refused():
    with pytest.raises(NotEnoughData, match="needs 28 days"):
        predict(planar_problem(planar_events(days=20)))


def test_a_risk_map_weighs_events_alike_in_cells_wider_than_its_kernel():
    grid = planar_problem(cell=500).grid
    risk = risk_map(grid, np.array([750.0, 2000]), np.array([750.0, 2000]), np.ones(2), risk_bandwidth(grid, "50m"))
    assert risk[grid.centres[0] < 1500].sum() == pytest.approx(1, abs=0.1)
