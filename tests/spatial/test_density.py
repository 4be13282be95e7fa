from itertools import combinations

import numpy as np
import pytest
import shapely
from sklearn.neighbors import KernelDensity

from app.errors import InvalidInput
from app.spatial.contours import bands, hotspot_anomaly_index
from app.spatial.density import DensitySurface, field_lattice, neighbour_rule, quartic_sum, rule_of_thumb
from app.spatial.grid import Lattice
from app.spatial.levels import Levels, natural_breaks
from app.spatial.units import Cell

GROUND = shapely.box(0, 0, 4000, 3000).difference(shapely.Point(2900, 1500).buffer(300))


def lattice_of(side):
    return field_lattice(GROUND, Cell(side, side), 10**6)


def centres(lattice):
    v, u = np.divmod(np.arange(lattice.size), lattice.columns)
    return lattice.to_plane(u + 0.5, v + 0.5)


def clustered(seed, count=400):
    rng = np.random.default_rng(seed)
    return (rng.uniform(0, [4000, 3000], (8, 2))[rng.integers(8, size=count)] + rng.normal(0, 250, (count, 2))).T


@pytest.mark.parametrize("seed", range(25))
def test_the_quartic_sum_equals_its_formula_on_any_lattice(seed):
    rng = np.random.default_rng(seed)
    lattice = Lattice.covering(GROUND, Cell(*rng.uniform(40, 300, 2)), rng.uniform(-90, 90))
    (x, y), weights = rng.uniform(-1500, 5000, (2, 300)), rng.random(300)
    bandwidth = 10 ** rng.uniform(1.3, 4.3)
    at_x, at_y = centres(lattice)
    squared = ((at_x[:, None] - x) ** 2 + (at_y[:, None] - y) ** 2) / bandwidth**2
    direct = np.maximum(1 - squared, 0) ** 2 @ weights
    assert quartic_sum(lattice, x, y, bandwidth, weights).ravel() == pytest.approx(direct, abs=1e-8)


def test_the_gaussian_field_equals_scikit_learns():
    (x, y), lattice = clustered(0), lattice_of(100)
    peer = KernelDensity(bandwidth=200).fit(np.column_stack([x, y])).score_samples(np.column_stack(centres(lattice)))
    field = DensitySurface.estimate(lattice, x, y, 200, "gaussian")
    assert field.values.ravel() == pytest.approx(np.exp(peer) * len(x) * 1e6, abs=1e-4)


@pytest.mark.parametrize("kernel", ["quartic", "gaussian"])
def test_the_field_adds_up_to_the_points_and_is_zero_far_from_them(kernel):
    field = DensitySurface.estimate(lattice_of(20), np.full(7, 1234.0), np.full(7, 1500.0), 150, kernel)
    assert field.values.sum() * 400 / 1e6 == pytest.approx(7, rel=1e-3)
    assert not field.values[:, 120:].any()


def test_too_much_work_is_refused_with_a_cell_size_that_would_do():
    x = np.zeros(500_000)
    with pytest.raises(InvalidInput, match="Use cells of 17m"):
        DensitySurface.estimate(lattice_of(10), x, x, 5000, "quartic")


def test_the_bandwidth_rules_on_points_whose_answer_is_known():
    x, y = np.array([0.0, 100, 0, 100]), np.array([0.0, 0, 100, 100])
    assert neighbour_rule(x, y, 2) == pytest.approx(100)
    assert neighbour_rule(x, y, 50) == pytest.approx((200 + 100 * 2**0.5) / 3)
    assert rule_of_thumb(x, y, np.ones(4)) == pytest.approx(0.9 * 50 * 2**0.5 * 4**-0.2)


def test_a_ring_of_points_makes_a_polygon_with_a_hole():
    angle = np.linspace(0, 2 * np.pi, 200)
    field = DensitySurface.estimate(
        lattice_of(50), 1200 + 700 * np.cos(angle), 1500 + 700 * np.sin(angle), 300, "quartic"
    )
    (ring,) = bands(field, np.array([50.0]), GROUND)[0].geoms
    assert len(ring.interiors) == 1
    assert ring.centroid.distance(shapely.Point(1200, 1500)) < 3


@pytest.mark.parametrize("seed", range(8))
def test_bands_are_valid_disjoint_clipped_and_hold_their_densities(seed):
    field = DensitySurface.estimate(lattice_of(50), *clustered(seed), 400, "quartic")
    levels = np.concatenate([[0], Levels.parse(levels=4).of(field, GROUND)])
    drawn = bands(field, levels, GROUND)
    assert all(band.is_valid and band.difference(GROUND).area < 1e-6 for band in drawn)
    assert all(a.intersection(b).area < 1e-3 for a, b in combinations(drawn, 2))
    x, y = centres(field.lattice)
    kept = shapely.contains_xy(GROUND, x, y) & (field.values.ravel() > 0)
    for number, band in enumerate(drawn, 1):
        expected = np.searchsorted(levels, field.values.ravel()[kept]) == number
        assert (shapely.contains_xy(band, x[kept], y[kept]) == expected).all()


def test_a_field_that_is_high_everywhere_fills_the_boundary_to_its_edges():
    field = DensitySurface(lattice_of(170), np.full(lattice_of(170).shape, 5.0))
    assert bands(field, np.array([1.0]), GROUND)[0].area == pytest.approx(GROUND.area)


@pytest.mark.parametrize(
    ("rule", "shares"),
    [({"top": "5%"}, [0.05]), ({"top": "0.1,1.8km2"}, [0.0536, 0.1]), ({"percentiles": "90,60"}, [0.3, 0.1])],
)
def test_a_share_of_the_ground_is_drawn_with_that_area(rule, shares):
    field = DensitySurface.estimate(lattice_of(50), *clustered(1), 500, "quartic")
    drawn = bands(field, Levels.parse(**rule).of(field, GROUND), GROUND)
    assert [band.area / GROUND.area for band in drawn] == pytest.approx(shares, abs=0.001)


def test_equal_steps_divide_the_range_of_the_field():
    field = DensitySurface.estimate(lattice_of(50), np.array([1025.0]), np.array([1025.0]), 900, "quartic")
    steps = Levels.parse(levels=3, breaks="equal").of(field, GROUND)
    assert steps / field.values.max() == pytest.approx([0.25, 0.5, 0.75], rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_natural_breaks_are_the_best_of_all_partitions(seed):
    values = np.sort(np.random.default_rng(seed).choice(100, 14, replace=False)).astype(float)

    def squares(cuts):
        return sum(part.var() * len(part) for part in np.split(values, cuts))

    best = min(map(squares, combinations(range(1, 14), 3)))
    assert squares(np.searchsorted(values, natural_breaks(values, 3))) == pytest.approx(best)
    assert not len(natural_breaks(np.zeros(9), 3))


def test_the_anomaly_index_of_the_papers_figure_7():
    reference = np.arange(3808) < 1484
    assert hotspot_anomaly_index(reference, np.roll(reference, 60) ^ (np.arange(3808) == 3000)) == pytest.approx(
        8.15, abs=0.005
    )


def test_contours_are_less_anomalous_than_the_cells_that_they_come_from():
    fine, coarse = (DensitySurface.estimate(lattice_of(side), *clustered(2), 700, "quartic") for side in (10, 150))
    x, y = centres(fine.lattice)
    inside, top = shapely.contains_xy(GROUND, x, y), Levels.parse(top="5%")
    x, y, level = x[inside], y[inside], top.of(coarse, GROUND)
    reference = fine.values.ravel()[inside] > top.of(fine, GROUND)
    smooth = hotspot_anomaly_index(reference, shapely.contains_xy(bands(coarse, level, GROUND)[0], x, y))
    raw = hotspot_anomaly_index(reference, coarse.values.ravel()[coarse.lattice.index(x, y)] > level)
    assert smooth < raw / 2
