"""Refits with ten million events, beside the first release, on both stores.

`python -m benchmarks.growth` takes about twenty minutes, of which half is loading the events. The first release loads
and refits each store. This version then upgrades it, and refits after each new day's calls.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Measured, measure, print_machine, print_markdown, target
from benchmarks.running import STORES, first_release, service
from tests.support import town
from tests.support.stack import BEATCAST, Stack

CITY = (-90.35, 38.55, -90.12, 38.73)  # 20 km square
EVENTS, DAYS, FIRST_SECOND = 10**7, 3650, 1_385_000_000


def write_calls(path: Path, first_day: int, days: int) -> None:
    """Calls of twenty types at 200,000 addresses, some far busier than others."""
    rng, rows = np.random.default_rng(8), EVENTS * days // DAYS
    places, busy = rng.uniform(CITY[:2], CITY[2:], (200_000, 2)).round(6), rng.lognormal(0, 1.5, 200_000)
    rng = np.random.default_rng(first_day)
    lon, lat = places[rng.choice(len(places), rows, p=busy / busy.sum())].T
    seconds = FIRST_SECOND + first_day * 86_400 + np.sort(rng.integers(0, days * 86_400, rows))
    first_id = 10**8 + first_day * 10**4
    pl.DataFrame({"at": seconds, "kind": rng.geometric(0.15, rows).clip(1, 20)}).select(
        id=pl.format("C{}", pl.int_range(first_id, first_id + rows)),
        occurred_at=pl.from_epoch("at"),
        type=pl.format("Type {}", "kind"),
        lon=lon,
        lat=lat,
    ).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")


def load(stack: Stack, first_day: int, days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Written in another process, because a child's peak memory is never reported as less than its parent's.
        file = f"{folder}/calls.csv"
        subprocess.run([sys.executable, "-m", __spec__.name, file, str(first_day), str(days)], check=True)
        stack.run("import", "city", file)


def refits(stack: Stack) -> dict[str, Measured]:
    def command(*arguments: str) -> Measured:
        return measure([BEATCAST, *arguments], stack.environment)

    runs = {}
    for release, first_day in (("first release", DAYS), ("now", DAYS + 2)):
        for day, (name, crime_type) in enumerate({"One type": "type-1", "All calls": "all"}.items(), first_day):
            load(stack, day, 1)
            runs[f"{name}, {release}"] = command("forecast", "city", "--crime-type", crime_type)
        if stack.source:
            stack.source = None
            runs["Upgrading the store"] = command("region", "list")
            runs["The first refit after that"] = command("forecast", "city", "--crime-type", "type-1")
    return runs


def main() -> None:
    print_machine()
    with ExitStack() as exits:
        source = exits.enter_context(first_release())
        stacks = {store: exits.enter_context(service(store, source=source)) for store in STORES}
        for stack in stacks.values():
            (boundary := stack.folder / "city.geojson").write_text(json.dumps(town.box(*CITY)))
            stack.run("region", "add", "city", "--boundary", boundary, "--timezone", town.ZONE)
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda stack: load(stack, 0, DAYS), stacks.values()))
        for store, stack in stacks.items():
            runs = refits(stack)
            rows = [[name, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"] for name, run in runs.items()]
            print_markdown([store, "Seconds", "Peak MB"], rows)
            for name in ("One type", "All calls"):
                before, now = runs[f"{name}, first release"], runs[f"{name}, now"]
                target(f"{store}: {name}, times as fast", before.seconds / now.seconds, at_least=5)
                target(f"{store}: {name}, share of the memory", now.megabytes / before.megabytes, at_most=1)


if __name__ == "__main__":
    if sys.argv[1:]:
        write_calls(Path(sys.argv[1]), *map(int, sys.argv[2:]))
    else:
        main()
