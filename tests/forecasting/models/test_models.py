"""What holds for every model, and what is particular to the published one and the baselines."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from app.errors import NotEnoughData
from app.forecasting.clock import DAY, HOUR
from app.forecasting.events import DATE, MONTH, Events
from app.forecasting.fitted import FittedForecast
from app.forecasting.models import MODELS
from app.forecasting.settings import ForecastSettings
from app.forecasting.shifts import BUILT_IN, Shift
from tests.support.town import START, burst, joined, planar_events, planar_problem

every_model = pytest.mark.parametrize("model", MODELS)


def predict(model, problem, seed=0, **parameters):
    return ForecastSettings(model=model, parameters=parameters).build().predict(problem, np.random.default_rng(seed))


@every_model
def test_the_hottest_cell_is_a_planted_one_and_the_total_is_about_right(model):
    problem = planar_problem()
    expected = predict(model, problem).expected
    assert np.argmax(expected) in problem.grid.locate(np.array([525, 2025]), np.array([525, 1425]))
    assert expected.min() >= 0
    assert expected.sum() == pytest.approx(2000 / 400 * 7, rel=0.2)


@every_model
def test_events_at_or_after_the_start_change_nothing(model):
    past, others = planar_events(), planar_events(seed=5)
    future = [burst(START), burst(START + DAY), burst(START - HOUR, until=START + HOUR)]
    blind = predict(model, planar_problem(past, others=others))
    tempted = predict(model, planar_problem(joined(past, *future), others=joined(others, *future)))
    assert np.array_equal(blind.expected, tempted.expected)


@every_model
def test_a_burst_in_one_cell_stays_finite(model):
    problem = planar_problem(joined(planar_events(), burst(START - HOUR, 20_000, 525, 525)))
    with np.errstate(all="raise", under="ignore"):
        expected = predict(model, problem).expected
    assert np.isfinite(expected.astype(np.float32)).all()


def test_the_published_model_ranks_only_cells_that_have_had_an_event():
    problem = planar_problem(planar_events(300))
    active = problem.counts(-np.inf, START) > 0
    assert not active.all()
    assert ((predict("kde-rff-2017", problem).expected > 0) == active).all()
    assert (predict("kde-rff-2017", problem, active_cells_only=False).expected > 0).all()


def test_every_hyperparameter_of_the_published_model_has_an_effect():
    problem = planar_problem()
    default = predict("kde-rff-2017", problem).expected
    changes = {"bandwidth": "500ft", "lags": 3, "window_days": 39.62, "frequencies": 5, "l1": 1e-3, "l2": 5e-4}
    for name, value in (changes | {"spatial_lengthscale": "570ft", "temporal_lengthscale_days": 67.1}).items():
        assert not np.allclose(predict("kde-rff-2017", problem, **{name: value}).expected, default), name


def test_a_fit_that_does_not_converge_says_so():
    prediction = predict("kde-rff-2017", planar_problem(), max_iterations=1)
    assert not prediction.details["converged"]
    assert "max_iterations" in prediction.warnings[0]
    assert not predict("kde-rff-2017", planar_problem()).warnings


def test_too_little_history_says_how_much_is_needed():
    with pytest.raises(NotEnoughData, match=r"needs 67 days .* there are 30"):
        predict("kde-rff-2017", planar_problem(planar_events(days=30)))


def test_count_is_the_past_rate():
    events = joined(burst(START - 28 * DAY, 8), burst(START - DAY, 4, x=100))
    assert sorted(predict("count", planar_problem(events)).expected)[-3:] == [0, 1, 2]
    assert predict("count", planar_problem(events), days=14).expected.sum() == 2


def test_stray_old_dates_do_not_stretch_the_history():
    events = joined(planar_events(), burst(START - 4000 * DAY, 3), burst(START - 900 * DAY, 2))
    assert planar_problem(events).first == START - 400 * DAY


@pytest.mark.parametrize(
    ("precision", "options", "message"),
    [
        (DATE, {"horizon": "8h"}, "no time of day"),
        (DATE, {"shift": Shift.parse("night", BUILT_IN["night"])}, "no time of day"),
        (0, {"horizon": "8h"}, "no time of day"),  # midnight written out
        (MONTH, {"horizon": "1w"}, "only a month"),
    ],
)
def test_coarse_times_are_refused_where_they_cannot_answer(precision, options, message):
    timed = planar_events()
    events = Events.of(timed.x, timed.y, timed.t // DAY * DAY, precision=np.full(len(timed), precision, np.int8))
    with pytest.raises(NotEnoughData, match=message):
        planar_problem(events, **options)


def test_unknown_and_wrong_parameters_are_named():
    with pytest.raises(ValidationError, match="no parameter 'lag'"):
        ForecastSettings(model="kde-rff-2017", parameters={"lag": 3})
    with pytest.raises(ValidationError, match="Parameter lags"):
        ForecastSettings(model="kde-rff-2017", parameters={"lags": 0})


@every_model
def test_where_an_event_is_within_its_cell_changes_nothing(model):
    def shaken(events, seed):
        """Each address moved to another point of its 150 m cell."""
        shift = np.random.default_rng(seed).uniform(-70, 70, 2)
        return replace(events, x=events.x // 150 * 150 + 75 + shift[0], y=events.y // 150 * 150 + 75 + shift[1])

    events, others = planar_events(), planar_events(seed=5)
    first, second = (predict(model, planar_problem(shaken(events, n), others=shaken(others, n))) for n in (1, 2))
    assert np.array_equal(first.expected, second.expected)


def test_counting_breaks_ties_by_the_neighbours():
    tied = [burst(START - DAY, 2, x, 1575) for x in range(75, 3000, 600)]
    problem = planar_problem(joined(*tied, burst(START - DAY, 1, 1425, 1575)))
    for seed in range(5):
        outlook = FittedForecast.of(problem, ForecastSettings(model="count", seed=seed))
        assert outlook.cells.cell_ids(np.arange(1)) == outlook.ranking("free").cell_ids(np.arange(1)) == ["r10c8"]
