"""What is particular to the default model."""

import numpy as np
import pytest

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.clock import DAY, HOUR, WEEK, YEAR
from app.forecasting.events import DATE, MONTH, Events
from app.forecasting.fitted import FittedForecast
from app.forecasting.models.baselines import Count
from app.forecasting.models.kde_rff.model import KdeRff
from app.forecasting.models.kde_rff.smoothing import Smoother
from app.forecasting.models.kde_rff.streams import Component
from app.forecasting.models.kde_rff.total import expected_total
from app.forecasting.settings import ForecastSettings
from app.forecasting.shifts import BUILT_IN, Shift
from app.spatial.grid import Grid
from app.spatial.kernels import gaussian_sum
from app.spatial.units import Cell
from tests.support.town import SQUARE, START, burst, joined, planar_events, planar_problem

NIGHT, DAYTIME = (Shift.parse(name, BUILT_IN[name]) for name in ("night", "day"))
SHARES = ("share_history", "share_recent", "share_other_types")


def predict(problem, **parameters):
    return KdeRff(**parameters).predict(problem, np.random.default_rng(0))


def cell(problem, x, y):
    return problem.grid.locate(np.array([x]), np.array([y]))[0]


def at_hour(events, hour):
    return Events.of(events.x, events.y, events.t // DAY * DAY + hour * HOUR)


def test_the_binned_kernels_match_the_direct_sum():
    grid, events = Grid.over(SQUARE, Cell(50, 40), rotation=20), planar_events(300)
    u, v = grid.lattice.to_lattice(events.x, events.y)
    for scale, bandwidth in {"block": 150, "wide": 450}.items():
        direct = grid.values(gaussian_sum(grid.lattice, events.x, events.y, bandwidth)) * grid.areas / 2000
        binned = Smoother(grid, 150).spread(u, v, np.ones(300), scale)
        assert binned == pytest.approx(direct, abs=0.03 * direct.max())


def test_each_origin_is_trained_on_its_own_past_and_the_week_after():
    problem = planar_problem()
    replay = KdeRff().recall(problem, np.random.default_rng(0)).replay
    features, events = replay.training.features, problem.events
    for age in (1, 17):
        rows, origin = features.age == age, START - age * WEEK
        past = events.known_at(origin)
        faded = problem.grid.count(past.x, past.y, np.exp(-7 / 300 * ((origin - past.t) // WEEK)))
        remembered = features.maps[replay.components.index(Component("all", "cell", 300)), rows]
        assert remembered == pytest.approx((faded / faded.mean())[features.cells[rows]], rel=1e-4, abs=1e-9)
        assert (replay.training.counts[rows] == problem.counts(origin, origin + WEEK)[features.cells[rows]]).all()


def test_a_lasting_place_is_remembered_through_a_quiet_quarter():
    lasting = planar_events(150, days=1200, seed=2, hot=[(1275, 2475)], end=START - 90 * DAY)
    problem = planar_problem(joined(planar_events(3000, days=1290), lasting))
    assert cell(problem, 1275, 2475) in np.argsort(-predict(problem).expected)[:3]


def test_it_follows_a_hot_place_that_moves_where_counting_stays_behind():
    places = np.random.default_rng(1).integers(1, 19, (8, 2)) * 150 + 75
    spells = [planar_events(400 - 30 * i, 90, i, [at], START - 90 * DAY * (7 - i)) for i, at in enumerate(places)]
    problem = planar_problem(joined(*spells))
    assert np.argmax(predict(problem).expected) == cell(problem, *places[-1])
    assert np.argmax(Count().predict(problem, None).expected) != cell(problem, *places[-1])


def test_many_rows_of_one_incident_do_not_make_a_hot_place():
    rng = np.random.default_rng(0)
    incidents = [burst(START - rng.uniform(1, 400) * DAY, 12, *rng.uniform(0, 3000, 2)) for _ in range(60)]
    steady = Events.of(np.full(20, 1275.0), np.full(20, 2475.0), START - np.arange(1, 21) * 19 * DAY)
    problem = planar_problem(joined(planar_events(), *incidents, steady, burst(START - 30 * DAY, 40, 2775, 2775)))
    expected = predict(problem).expected
    assert expected[cell(problem, 1275, 2475)] > expected[cell(problem, 2775, 2775)]


def test_a_rare_type_borrows_from_others_that_share_its_places():
    places = np.random.default_rng(1).integers(0, 20, (40, 2)) * 150 + 75
    rare, common = planar_events(120, hot=places), planar_events(20_000, seed=1, hot=places)
    alone, helped = (predict(planar_problem(rare, others=others)) for others in (None, common))
    hot = planar_problem().grid.locate(*places.T)
    assert np.isin(np.argsort(-helped.expected)[:35], hot).mean() > 0.95
    assert np.isin(np.argsort(-alone.expected)[:35], hot).mean() < 0.8
    assert helped.columns["share_other_types"][hot].mean() > 0.5


def test_a_covariate_counts_only_if_it_tells():
    rng, grid = np.random.default_rng(0), planar_problem(cell=50).grid
    light, noise = rng.normal(size=(2, len(grid)))
    lit = rng.choice(len(grid), 1500, p=np.exp(light) / np.exp(light).sum())
    events = Events.of(*(axis[lit] for axis in grid.centres), START - rng.uniform(0, 200 * DAY, 1500))
    covariates = {"light": light, "noise": np.where(noise > 2, np.nan, noise), "flat": np.ones(len(grid))}
    fitted = predict(planar_problem(events, cell=50, covariates=covariates)).details["covariate_coefficients"]
    assert fitted["light"] > 0.3 > 3 * abs(fitted["noise"])
    assert fitted["flat"] == 0


@pytest.mark.parametrize("layout", ["grid", "free"])
def test_the_reasons_add_up_and_tell_an_old_place_from_a_new_one(layout):
    new = Events.of(np.full(25, 2775.0), np.full(25, 2775.0), START - np.arange(1, 26) * DAY)
    problem = planar_problem(joined(planar_events(), new), others=planar_events(seed=4, hot=[(100, 100)]))
    ranking = FittedForecast.of(problem, ForecastSettings()).ranking(layout)
    assert sum(ranking.columns[name] for name in SHARES) == pytest.approx(1, abs=1e-4)
    old, fresh = ranking.holding(*problem.grid.lattice.to_lattice(*np.array([[525.0, 2775], [525, 2775]])))
    assert ranking.columns["share_history"][old] > 10 * ranking.columns["share_history"][fresh]
    assert ranking.columns["share_recent"][fresh] > 0.8


def test_each_shift_gets_its_own_places_and_volume():
    bars = at_hour(planar_events(1000, hot=[(525, 525)]), 1)
    shops = at_hour(planar_events(3000, seed=1, hot=[(2025, 1425)]), 11)
    for shift, place, count in [(NIGHT, (525, 525), 1000), (DAYTIME, (2025, 1425), 3000)]:
        problem = planar_problem(joined(bars, shops), shift=shift)
        expected = predict(problem).expected
        assert np.argmax(expected) == cell(problem, *place)
        assert expected.sum() == pytest.approx(count / 400 * 7, rel=0.15)


def test_a_four_hour_window_follows_the_time_of_day():
    events = joined(at_hour(planar_events(hot=[(525, 525)]), 1), at_hour(planar_events(seed=1, hot=[(2025, 1425)]), 11))
    for hour, place in [(0, (525, 525)), (10, (2025, 1425))]:
        problem = planar_problem(events, "4h", start=START + hour * HOUR)
        expected = predict(problem).expected
        assert np.argmax(expected) == cell(problem, *place)
        assert expected.sum() == pytest.approx(2000 / 400, rel=0.2)


def test_a_thin_shift_borrows_its_places_from_the_other_hours():
    places = np.random.default_rng(1).integers(0, 20, (30, 2)) * 150 + 75
    events = joined(at_hour(planar_events(5000, hot=places), 11), at_hour(planar_events(30, seed=1, hot=places), 1))
    problem = planar_problem(events, shift=NIGHT)
    assert np.isin(np.argsort(-predict(problem).expected)[:25], problem.grid.locate(*places.T)).mean() > 0.9


def test_an_event_is_spread_over_its_span():
    evening = at_hour(planar_events(end=START - DAY), 19)
    overnight = Events.of(evening.x, evening.y, evening.t, until=evening.t + 16 * HOUR)  # to 11:00
    whole, night = (predict(planar_problem(overnight, shift=shift)).expected.sum() for shift in (None, NIGHT))
    assert night / whole == pytest.approx(8 / 16, abs=0.01)


def test_the_total_knows_the_season():
    events = planar_events(40_000, days=4 * 365)
    strength = 1 + 0.6 * np.sin(2 * np.pi * (events.t - START) / YEAR)  # rising fastest at the start
    seasonal = events[np.random.default_rng(0).uniform(0, 1.6, len(events)) < strength]
    truth = 40_000 / 4 / 1.6 / 4 * (1 + 0.6 * 2 / np.pi)
    assert predict(planar_problem(seasonal, "3mo")).expected.sum() == pytest.approx(truth, rel=0.07)


def test_an_outage_of_the_feed_is_not_read_as_less_crime():
    events = planar_events(8000)
    broken = events[(events.t < START - 4 * WEEK) | (events.t >= START - WEEK)]
    assert predict(planar_problem(broken)).expected.sum() == pytest.approx(8000 / 400 * 7, rel=0.1)


@pytest.mark.parametrize("precision", [DATE, MONTH])
def test_coarse_times_give_the_same_kind_of_forecast(precision):
    timed = planar_events(4000, days=731)
    monthly = np.full(len(timed), precision == MONTH)
    until = clock.period_end(timed.t, monthly)
    t = np.where(monthly, (until - 1).astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(float), until - DAY)
    events = Events.of(timed.x, timed.y, t, until=until, precision=np.full(len(t), precision, np.int8))
    coarse, exact = (predict(planar_problem(given, "1mo")).expected for given in (events, timed))
    assert coarse == pytest.approx(exact, rel=0.15, abs=0.1)


@pytest.mark.parametrize("horizon", ["4h", "3d", "1w", "10d", "6mo"])
@pytest.mark.parametrize(("count", "days"), [(3, 3000), (40, 15), (3000, 60)])
def test_any_horizon_on_any_history(horizon, count, days):
    problem = planar_problem(planar_events(count, days), horizon)
    expected = predict(problem).expected
    assert (expected > 0).all()
    assert 0.2 < expected.sum() / (count / days * problem.horizon.seconds / DAY) < 3


def test_a_type_that_stopped_long_ago_still_gets_a_map_and_a_warning():
    prediction = predict(planar_problem(planar_events(end=START - 3 * YEAR)))
    assert "no recent event" in prediction.warnings[0]
    assert 0 < prediction.expected.sum() < 10


def test_under_two_weeks_of_history_is_refused():
    with pytest.raises(NotEnoughData, match="needs 14 days"):
        predict(planar_problem(planar_events(days=10)))


def test_every_hyperparameter_has_an_effect():
    problem = planar_problem()
    default = predict(problem).expected
    changes = {"bandwidth": "300m", "lags": 0, "window_days": 30, "frequencies": 0, "shrinkage": 100, "l1": 1e-2}
    changes |= {"spatial_lengthscale": "300m", "temporal_lengthscale_days": 20}
    assert set(changes) == set(KdeRff.model_fields)
    for name, value in changes.items():
        assert not np.allclose(predict(problem, **{name: value}).expected, default), name


@pytest.mark.parametrize(("silent_weeks", "fed_weeks"), [(60, 2), (48, 0)])
def test_a_long_outage_is_not_read_as_a_change_in_the_level(silent_weeks, fed_weeks):
    before = planar_events(50 * 2000, days=350, end=START - (silent_weeks + fed_weeks) * WEEK)
    since = planar_events(max(fed_weeks * 2000, 1), days=max(7 * fed_weeks, 1), seed=1)
    assert expected_total(planar_problem(joined(before, since))) == pytest.approx(2000, rel=0.1)
