"""Measures the accuracy and speed of density contours, with the experiment of de Queiroz Neto et al. (2016).

    python -m benchmarks.density

It maps the latest 2,916 St. Louis robberies, as many events as the paper had. The densest 5% of the city counts as hot.
Accuracy is the hotspot anomaly index (HAI) against a map with 10 m cells.
"""

import csv
import gzip
import time
from collections.abc import Callable

import numpy as np
import shapely
from sklearn.neighbors import KernelDensity

from app.ingest.places.boundary import read_boundary
from app.spatial.arrays import Floats
from app.spatial.contours import bands, hotspot_anomaly_index
from app.spatial.density import SPREAD, DensitySurface, Kernel, field_lattice
from app.spatial.grid import Lattice
from app.spatial.levels import Levels
from app.spatial.territory import Territory
from app.spatial.units import Cell
from benchmarks.measure import print_machine, print_markdown, target
from tests.support.servers import DATA

EVENTS, BANDWIDTH, TOP = 2916, 1000.0, 0.05
# The paper's Table II: for each cell size in metres, the HAI of plain cells and of contours.
PAPER = {50: (3.32, 0.67), 100: (7.15, 2.22), 150: (11.08, 5.66), 200: (15.81, 9.06)}
HAI_TARGETS = {50: 1, 100: 2.2, 200: 6}


def robberies(city: Territory) -> tuple[Floats, Floats]:
    with gzip.open(DATA / "st_louis/incidents.csv.gz", "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["type"].lower() == "robbery"]
    rows.sort(key=lambda row: row["occurred_at"])
    lon, lat = (np.array([float(row[name]) for row in rows]) for name in ("lon", "lat"))
    kept = np.flatnonzero(city.contains(lon, lat))[-EVENTS:]
    return city.projection.to_metres(lon[kept], lat[kept])


def centres(lattice: Lattice) -> tuple[Floats, Floats]:
    v, u = np.divmod(np.arange(lattice.size), lattice.columns)
    return lattice.to_plane(u + 0.5, v + 0.5)


def best_time(work: Callable[[], object], repeats: int) -> float:
    """Returns the least processor time of several runs. Wall time would penalise long runs on a busy machine."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    print_machine()
    city = read_boundary((DATA / "st_louis/boundary.geojson").read_bytes())
    ground, (x, y), top = city.shape, robberies(city), Levels.parse(top=str(TOP))
    shapely.prepare(ground)

    def surface(side: float, kernel: Kernel = "quartic") -> DensitySurface:
        return DensitySurface.estimate(
            field_lattice(ground, Cell(side, side), 10**7), x, y, BANDWIDTH * SPREAD[kernel], kernel
        )

    def contour(field: DensitySurface) -> shapely.Geometry:
        return bands(field, top.of(field, ground), ground)[0]

    def hot_cells(field: DensitySurface) -> np.ndarray:
        values = field.values.ravel()
        return values > np.quantile(values[shapely.intersects_xy(ground, *centres(field.lattice))], 1 - TOP)

    first_map = best_time(lambda: contour(surface(10)), 1)
    fine = surface(10)
    at_x, at_y = centres(fine.lattice)
    inside = shapely.intersects_xy(ground, at_x, at_y)
    at_x, at_y, reference = at_x[inside], at_y[inside], hot_cells(fine)[inside]
    print(f"{len(x):,} events; the reference has {fine.lattice.size:,} cells, {reference.sum():,} of them hot\n")

    rows, anomalies = [], {}
    for side in range(50, 201, 10):
        field = surface(side)
        shape = contour(field)
        shapely.prepare(shape)
        raw = hotspot_anomaly_index(reference, hot_cells(field)[field.lattice.index(at_x, at_y)])
        smooth = hotspot_anomaly_index(reference, shapely.intersects_xy(shape, at_x, at_y))
        anomalies[side] = raw, smooth
        seconds = best_time(lambda side=side: contour(surface(side)), 5)
        rows.append([f"{side} m", f"{raw:.2f}", f"{smooth:.2f}", *PAPER.get(side, ("", "")), f"{1000 * seconds:.0f}"])
    print_markdown(["Cell", "HAI of cells", "HAI of contours", "Paper: cells", "Paper: contours", "Map, ms"], rows)

    # scikit-learn has no quartic kernel. Its Epanechnikov has the same reach, and so the same work to do.
    points, grid = np.column_stack([x, y]), np.column_stack(centres(surface(100).lattice))
    rows, speedups = [], {}
    for kernel, peer_kernel, rounds in (("quartic", "epanechnikov", 15), ("gaussian", "gaussian", 2)):
        peer = KernelDensity(bandwidth=BANDWIDTH * SPREAD[kernel], kernel=peer_kernel)
        works = [
            (lambda peer=peer: peer.fit(points).score_samples(grid), 1),
            (lambda kernel=kernel: surface(100, kernel), 10),
            (lambda kernel=kernel: contour(surface(100, kernel)), 10),
        ]
        # Interleave the runs, so that other load on the machine affects each method equally.
        theirs, *ours = np.min([[best_time(*work) for work in works] for _ in range(rounds)], axis=0)
        speedups[kernel] = [theirs / seconds for seconds in ours]
        rows.append([kernel, f"{1000 * theirs:.0f} ms", *(f"{1000 * s:.1f} ms ({theirs / s:.0f}x)" for s in ours)])
    print_markdown([f"100 m, {len(grid):,} cells", "scikit-learn", "Surface", "With level and clipped contours"], rows)

    target("cell sizes at which contours beat cells", sum(s < r for r, s in anomalies.values()), at_least=16)
    for side, most in HAI_TARGETS.items():
        target(f"HAI of contours at {side} m, %", anomalies[side][1], at_most=most)
    target("100 m surface, times faster than scikit-learn", speedups["quartic"][0], at_least=50)
    target("100 m surface with its contours, times faster than scikit-learn", speedups["quartic"][1], at_least=50)
    target("10 m reference with its contours, first call, s", first_map, at_most=3)


if __name__ == "__main__":
    main()
