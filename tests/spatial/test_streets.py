import numpy as np
import pytest
import shapely

from app.spatial.streets.names import PlaceNames
from app.spatial.streets.network import Network
from app.spatial.streets.splitting import split_into_segments

STEPS = range(0, 401, 100)


def grid(vertices=STEPS):
    """Five streets each way, 100 m apart: 40 blocks."""
    avenues = [(f"{name} Ave", [(x, y) for y in vertices]) for name, x in zip("ABCDE", STEPS, strict=True)]
    return avenues + [(f"{name} St", [(x, y) for x in vertices]) for name, y in zip("VWXYZ", STEPS, strict=True)]


def split(roads, main=()):
    names = np.array([name for name, _ in roads], dtype=object)
    lines = np.array([shapely.LineString(points) for _, points in roads])
    return split_into_segments(lines, names, np.isin(names, main))


def blocks(segments):
    return {place: round(line.length) for place, line in zip(segments.places, segments.lines, strict=True)}


def test_whole_roads_are_split_at_corners_and_named_by_their_cross_streets():
    found = blocks(split(grid()))
    assert (len(found), set(found.values())) == (40, {100})
    assert {"B Ave from W St to X St", "V St from A Ave to B Ave"} < found.keys()


@pytest.mark.parametrize("seed", range(5))
def test_the_way_that_a_file_is_drawn_changes_no_segment(seed):
    rng = np.random.default_rng(seed)
    pieces = [(name, points[i : i + 2][:: rng.choice([1, -1])]) for name, points in grid() for i in range(4)]
    pieces += [("State Hwy 9", grid()[1][1]), pieces[3]]
    redrawn = split([pieces[i] for i in rng.permutation(len(pieces))])
    assert redrawn.ids.tolist() == split(grid()).ids.tolist()
    assert blocks(split(grid(vertices=(0, 400)))) == blocks(redrawn)  # no vertices at the corners
    sloppy = [(name, np.array(points) + rng.uniform(-0.8, 0.8, (2, 2))) for name, points in pieces[:40]]
    assert blocks(split(sloppy)).keys() == blocks(redrawn).keys()


def test_a_bridge_makes_no_corner():
    found = blocks(split([*grid(), ("High Bridge", [(150, 100), (150, 300)])]))
    assert found["High Bridge from W St to Y St"] == 200
    assert found["X St from B Ave to C Ave"] == 100


def test_of_two_carriageways_one_is_kept_and_side_streets_still_meet_it():
    sides = [("Grand Blvd", [(x, y) for x in (0, 100, 200, 300)]) for y in (0, 20)]
    crossing = [(f"{n} St", [(x, -100), (x, 0), (x, 20), (x, 120)]) for n, x in (("First", 0), ("Last", 300))]
    stubs = [("South St", [(100, 0), (100, -90)]), ("North St", [(200, 20), (200, 120)])]
    found = blocks(split(sides + crossing + stubs))
    assert {place: length for place, length in found.items() if place.startswith("Grand")} == {
        "Grand Blvd from First St to South St": 100,
        "Grand Blvd from South St to North St": 100,
        "Grand Blvd from North St to Last St": 100,
    }


def test_a_line_doubled_a_little_aside_is_dropped():
    assert blocks(split([*grid(), ("US Hwy 1", [(101, 0), (101.5, 230), (101, 400)])])) == blocks(split(grid()))


def test_stubs_are_joined_and_long_blocks_are_cut():
    road = ("Long Rd", [(0, 0), (100, 0), (120, 0), (920, 0)])
    found = blocks(
        split([road, *((f"{n} St", [(x, 0), (x, 80)]) for n, x in zip("PQRS", (0, 100, 120, 920), strict=True))])
    )
    assert {place: length for place, length in found.items() if place.startswith("Long")} == {
        "Long Rd from P St to R St": 120,
        **{f"Long Rd from R St to S St ({side})": 267 for side in ("west", "middle", "east")},
    }


def test_an_event_counts_for_its_nearest_segment_and_at_a_corner_for_all_that_meet():
    network = Network(split(grid()))

    def shares(x, y):
        counts = network.count(np.array([x], float), np.array([y], float))
        return dict(zip(network.segments.places[counts > 0], counts[counts > 0], strict=True))

    assert shares(150, 120) == {"W St from B Ave to C Ave": 1}
    assert list(shares(203, 198).values()) == [0.25] * 4
    assert shares(150, -600) == {}

    points = np.random.default_rng(0).uniform(-50, 450, (500, 2))
    distances = shapely.distance(shapely.points(points)[:, None], network.segments.lines)
    assert distances[np.arange(500), network.nearest(*points.T)[0]] == pytest.approx(distances.min(axis=1))


def test_boxes_are_named_by_corner_or_block_with_the_main_street_first_and_never_alike():
    names = PlaceNames(Network(split(grid(), main=["X St"])))
    boxes = [(60, 160, 140, 240), (90, 160, 190, 240), (120, 190, 140, 210), (160, 190, 180, 210), (140, -90, 160, -70)]
    assert names.of_areas(shapely.box(*np.array([*boxes, (140, -2000, 160, -1980)]).T)) == [
        "X St & B Ave (west)",
        "X St & B Ave (east)",
        "X St from B Ave to C Ave (west)",
        "X St from B Ave to C Ave (east)",
        "near V St from B Ave to C Ave",
        "near V St from B Ave to C Ave (2.0 km south of it)",
    ]
