"""What the benchmarks share: timing a command, printing tables and targets, and loading the real data."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.servers import DATA
from tests.support.stack import Stack

_PORTLAND = ["portland/districts.zip", "America/Los_Angeles", "--district-field", "DISTRICT"]
REGIONS = {
    "portland": (_PORTLAND, ["portland/sparse.csv", "--crs", "EPSG:2913"]),
    "portland-calls": (_PORTLAND, ["portland/calls.csv.gz", "--crs", "EPSG:2913"]),
    "san-francisco": (
        ["san_francisco/neighborhoods.geojson", "America/Los_Angeles", "--district-field", "name"],
        ["san_francisco/incidents.csv.gz"],
    ),
    "st-louis": (["st_louis/boundary.geojson", "America/Chicago"], ["st_louis/incidents.csv.gz"]),
}
STREETS = {"san-francisco": DATA / "san_francisco/streets.zip", "st-louis": DATA / "st_louis/streets.geojson.gz"}


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float  # peak resident memory
    output: str


def measure(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Measured:
    """Wall time and peak memory of one process, start-up included."""
    began = time.perf_counter()
    with subprocess.Popen([str(part) for part in command], env=environment, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{command} failed")
    return Measured(time.perf_counter() - began, usage.ru_maxrss / 1024, output)


@contextmanager
def real_store(*regions: str, **settings: object) -> Iterator[Stack]:
    """A temporary store, loaded with the named REGIONS by the real commands."""
    with tempfile.TemporaryDirectory() as folder, Stack(folder, **settings) as stack:
        for region in regions:
            (boundary, zone, *districts), (events, *options) = REGIONS[region]
            stack.run("region", "add", region, "--boundary", DATA / boundary, "--timezone", zone, *districts)
            stack.run("import", region, DATA / events, *options)
        yield stack


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].split(": ")[1] if names else platform.processor()
    print(f"{os.cpu_count()} cores, {processor}, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}\n")


def print_markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def target(what: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bounds = [
        f"{word} {bound:g}" for word, bound in (("at least", at_least), ("at most", at_most)) if bound is not None
    ]
    print(f"{'met   ' if met else 'MISSED'} {what}: {value:.4g} ({', '.join(bounds)})", flush=True)
