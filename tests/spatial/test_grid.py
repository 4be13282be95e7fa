import numpy as np
import pytest
import shapely

from app.errors import InvalidInput
from app.spatial.grid import Grid
from app.spatial.kernels import gaussian_sum
from app.spatial.polygons import multipolygons_geojson
from app.spatial.units import Cell

RING = shapely.Point(40, -70).buffer(1500).difference(shapely.box(-300, -300, 200, 450))


@pytest.mark.parametrize("rotation", [0, 33, -90])
def test_clipped_cells_tile_the_boundary(rotation):
    grid = Grid.over(RING, Cell(200, 120), rotation)
    slow = shapely.area(shapely.intersection(grid.lattice.boxes(*grid.corners), RING))
    assert grid.areas == pytest.approx(slow, abs=1e-4)
    assert grid.area == pytest.approx(RING.area)


def test_points_are_located_in_the_box_that_holds_them():
    grid = Grid.over(RING, Cell(200, 120), 33)
    x, y = np.random.default_rng(0).uniform(-3000, 3000, (2, 3000))
    found = grid.locate(x, y)
    assert (found[shapely.contains_xy(RING, x, y)] >= 0).all()
    assert (found < 0).any()
    boxes = grid.lattice.boxes(*grid.corners)[found[found >= 0]]
    assert shapely.contains_xy(boxes, x[found >= 0], y[found >= 0]).all()


def test_an_oversized_grid_is_refused_with_a_size_that_fits():
    with pytest.raises(InvalidInput, match="cells of 73m or more"):
        Grid.over(shapely.box(0, 0, 1e5, 1e5), Cell(10, 10))


def test_the_gaussian_sum_is_the_direct_sum():
    grid = Grid.over(RING, Cell(200, 120), 33)
    x, y, weights = np.random.default_rng(1).uniform(0, 1500, (3, 2500))
    cx, cy = grid.centres
    direct = np.exp(-((cx[:, None] - x) ** 2 + (cy[:, None] - y) ** 2) / (2 * 90**2)) @ weights
    assert grid.values(gaussian_sum(grid.lattice, x, y, 90, weights)) == pytest.approx(direct, abs=1e-9)


def test_geojson_is_valid_and_follows_the_right_hand_rule():
    clockwise = shapely.box(0, 0, 1, 1, ccw=False).difference(shapely.box(0.2, 0.2, 0.4, 0.4))
    bowtie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    holed, mended = map(shapely.geometry.shape, multipolygons_geojson([clockwise, bowtie]))
    assert holed.geoms[0].exterior.is_ccw
    assert not holed.geoms[0].interiors[0].is_ccw
    assert mended.is_valid
    assert mended.area == pytest.approx(0.5)


@pytest.mark.parametrize("rotation", [0, 33])
def test_the_area_of_a_box_anywhere_is_that_of_its_intersection(rotation):
    grid = Grid.over(RING, Cell(200, 120), rotation)
    u, v = np.random.default_rng(0).integers(0, 6 * np.array(grid.lattice.shape[::-1]), (3000, 2)).T
    slow = shapely.area(shapely.intersection(grid.lattice.boxes(u / 6, v / 6), RING))
    assert grid.areas_of_boxes(v, u, 6) == pytest.approx(slow, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_cells_have_their_exact_areas_in_islands_with_holes_and_edges_on_grid_lines(seed):
    rng = np.random.default_rng(seed)
    corners = 50 * rng.integers(0, 30, (12, 2))
    squares = shapely.box(*corners.T, *(corners + 50 * rng.integers(1, 9, (12, 2))).T)
    triangles = shapely.polygons(rng.uniform(0, 1900, (4, 3, 2)))
    ground = shapely.union_all([*squares, *triangles[:2]]) - shapely.union_all(triangles[2:])
    grid = Grid.over(ground, Cell(100, 100))
    assert grid.areas == pytest.approx(shapely.area(shapely.intersection(grid.lattice.boxes(*grid.corners), ground)))
    assert grid.area == pytest.approx(ground.area)
