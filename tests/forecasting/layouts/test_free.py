from dataclasses import replace

import numpy as np
import pytest
import shapely

from app.forecasting.clock import DAY, WEEK
from app.forecasting.evaluation.outcome import Outcome
from app.forecasting.fitted import FittedForecast
from app.forecasting.horizon import Horizon
from app.forecasting.layouts.free import Surface
from app.forecasting.models.base import ModelInput
from app.forecasting.settings import ForecastSettings
from app.spatial.grid import Grid
from app.spatial.units import Cell
from tests.support.town import START, burst, joined, planar_events, planar_problem

DISC = shapely.Point(1500, 1500).buffer(1500)


@pytest.fixture(params=["kde-rff", "count"])
def outlook(request):
    grid = Grid.over(DISC, Cell(200, 120), rotation=25)
    problem = ModelInput.at(START, grid=grid, horizon=Horizon.parse("1w"), events=planar_events(hot=[(900, 900)]))
    return FittedForecast.of(problem, ForecastSettings(model=request.param))


def shapes(outlook, ranking):
    return outlook.problem.grid.lattice.boxes(ranking.u, ranking.v)


def test_free_boxes_are_cell_sized_off_the_lattice_and_never_overlap(outlook):
    ranking = outlook.ranking("free")
    boxes = shapes(outlook, ranking)
    assert shapely.area(boxes) == pytest.approx(200 * 120)
    assert shapely.union_all(boxes).area == pytest.approx(len(boxes) * 200 * 120)
    assert (ranking.u % 1 > 0).any()
    assert ranking.area == pytest.approx(shapely.area(shapely.intersection(boxes, DISC)))
    assert DISC.area / 4 - 200 * 120 < ranking.area.sum() <= DISC.area / 4 + 1
    assert (np.diff(ranking.expected) <= 0).all()


def test_a_smaller_coverage_is_the_top_of_a_larger_one(outlook):
    few, many = outlook.ranking("free", 200_000), outlook.ranking("free")
    assert np.array_equal([few.u, few.v], [many.u[: len(few)], many.v[: len(few)]])


def test_free_boxes_are_scored_by_point_in_polygon(outlook):
    ranking, events = outlook.ranking("free"), planar_events(seed=3, days=7, end=START + WEEK)
    counted = Outcome.of(outlook.problem.grid, events, START, START + WEEK).in_boxes(ranking)
    assert counted.tolist() == [shapely.contains_xy(box, events.x, events.y).sum() for box in shapes(outlook, ranking)]


def test_one_free_box_holds_a_corner_that_the_grid_cuts_in_four():
    corner = [(1500, 1500)]
    outlook = FittedForecast.of(planar_problem(planar_events(hot=corner)), ForecastSettings())
    later = planar_events(seed=3, hot=corner, days=7, end=START + WEEK)
    outcome = Outcome.of(outlook.problem.grid, later, START, START + WEEK)
    on_grid, free = (outcome.in_boxes(outlook.ranking(layout))[0] for layout in ("grid", "free"))
    assert free > 3 * on_grid
    assert outlook.ranking("free").expected[0] == pytest.approx(0.4 * 2000 / 400 * 7, rel=0.2)


@pytest.mark.parametrize("layout", ["grid", "free"])
def test_no_box_overlaps_an_exclusion_zone(outlook, layout):
    zone = shapely.Point(930, 900).buffer(40)
    assert shapely.intersects(shapes(outlook, outlook.ranking(layout).best()), zone).any()
    fenced = replace(outlook, problem=replace(outlook.problem, excluded=zone))
    assert shapely.area(shapely.intersection(shapes(fenced, fenced.ranking(layout).best()), zone)).max() < 0.02


def test_box_sums_equal_the_direct_sums():
    fine = np.random.default_rng(0).random((9, 12))
    direct = [[fine[r : r + 3, c : c + 3].sum() for c in range(12)] for r in range(9)]
    assert Surface(3, fine).box_sums() == pytest.approx(np.array(direct))


@pytest.mark.parametrize("model", ["kde-rff", "count"])
def test_free_boxes_follow_a_repeat_location_but_not_one_incident_of_many_rows(model):
    def boxes(x, days):
        rows = [burst(START - day * DAY, 1, x, 2720) for day in days]
        ranking = FittedForecast.of(
            planar_problem(joined(planar_events(300), *rows)), ForecastSettings(model=model)
        ).ranking("free")
        return ranking.u.tolist(), ranking.v.tolist(), ranking.expected.tolist()

    assert boxes(2710, [3.5] * 8) == boxes(2840, [3.5] * 8)
    assert boxes(2710, range(1, 9)) != boxes(2840, range(1, 9))


def test_a_box_keeps_its_edges_away_from_geocoded_points():
    corners = [(510 + 290 * i, 1510) for i in range(8)]
    rows = [
        burst(START - day * DAY, 1, x + offset, y) for x, y in corners for offset in (0, 40) for day in range(1, 30)
    ]
    problem = planar_problem(joined(planar_events(300, hot=[(100, 100)]), *rows))
    outcome = Outcome.of(problem.grid, joined(*rows), START - 99 * DAY, START)
    ranking = FittedForecast.of(problem, ForecastSettings(model="count")).ranking("free", 9 * 150**2)
    assert outcome.moved().in_boxes(ranking).sum() == pytest.approx(outcome.total)
    assert outcome.moved(100).in_boxes(ranking).sum() < 0.5 * outcome.total
