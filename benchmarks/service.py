"""The running service on St. Louis, beside the first release, on both stores: refits, polling and heavy answers.

`python -m benchmarks.service` takes about a quarter of an hour. To use one store, name it: `SQLite` or `PostGIS`.
The first release loads each store and is measured. This version then upgrades the same store, and is measured in turn.
Everything shares one machine: wrk, the API, the worker and PostgreSQL with its default settings.
"""

import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count, product

import httpx

from benchmarks.measure import measure, print_machine, print_markdown, target
from benchmarks.running import STORES, Load, bare_route, finish, first_release, service, stop, wrk
from tests.support import town
from tests.support.servers import wait_for
from tests.support.stack import BEATCAST, Stack

R = "/v1/regions/st-louis"
TYPES = [
    *("burglary", "robbery", "larceny-theft", "aggravated-assault", "motor-vehicle-theft", "criminal-homicide"),
    *("weapons", "dui", "liquor-laws", "stolen-property", "vagrancy", "arson"),
]
VIEWS = [
    f"{R}/hotspots?crime_type={crime_type}&coverage={cells}cells&layout={layout}"
    for cells, layout, crime_type in product(range(20, 200, 20), ("grid", "free"), TYPES)
][:200]
MAKE_KEYS = """from app.cli.main import main
for n in range(50):
    try: main(["key", "create", f"screen-{n}", "--scope", "read"])
    except SystemExit: pass"""
DENSITY = f"{R}/density?from=2008-01-01"
Figures = dict[str, float]


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def wait_until_idle(admin: httpx.Client) -> None:
    def idle() -> bool:
        return all(job["finished_at"] for job in admin.get(f"{R}/jobs?limit=100").json()["items"])

    time.sleep(6)  # a tick, which may queue scoring
    wait_for(idle, "the worker to idle", 300)


def commands(stack: Stack) -> Figures:
    stack.run("region", "list")  # upgrades the store
    runs = [
        measure([BEATCAST, "forecast", "st-louis", "--crime-type", "burglary"], stack.environment) for _ in range(4)
    ]
    return {
        "`beatcast forecast`, first after an import, s": runs[0].seconds,
        "`beatcast forecast`, s": statistics.median(run.seconds for run in runs[1:]),
        "Its peak memory, MB": runs[-1].megabytes,
    }


def refit_all(admin: httpx.Client) -> None:
    for put in [admin.put(f"{R}/schedules/{name}", json={"crime_type": name}) for name in TYPES]:
        finish(admin, put.raise_for_status().json()["job_id"])


def refits(stack: Stack, admin: httpx.Client) -> Figures:
    """A call is pushed before the timed round, as there would be between two refits."""
    finish(admin, admin.put(f"{R}/schedules/{TYPES[0]}", json={"crime_type": TYPES[0]}).json()["job_id"])
    wait_until_idle(admin)
    call = town.call(str(time.time()), occurred_at="2015-11-30T12:00:00")
    admin.post(f"{R}/events", json=call).raise_for_status()
    figures = {"Twelve types through the queue, s": seconds(lambda: refit_all(admin))}
    wait_until_idle(admin)
    return figures


def polling(stack: Stack, keys: list[str]) -> Figures:
    """The median of three rounds, taken in turn with the bare route."""
    with stack.client(keys[0]) as reader:
        firsts = [1000 * seconds(lambda view=view: reader.get(view).raise_for_status()) for view in VIEWS]
    figures = {"A view's first request, median ms": statistics.median(firsts)}
    for encoding, name in (("identity", "plain"), ("gzip", "gzipped")):
        with bare_route(stack, VIEWS, keys[0], encoding) as bare:
            rounds = [[wrk(site, VIEWS, keys, 3, encoding) for site in (bare, stack.url)] for _ in range(3)]
        if any(load.errors for pair in rounds for load in pair):
            sys.exit("wrk saw errors")
        theirs, ours = (statistics.median(load.rate for load in side) for side in zip(*rounds, strict=True))
        figures |= {f"200 views, {name}, a second": ours, f"Share of the bare route, {name}": ours / theirs}
    return figures


def exports(number: int) -> dict[str, str]:
    """Addresses that differ with `number`, so that none is answered from a cache."""
    return {
        "Density map of all events, s": DENSITY,
        "CSV of every cell, s": f"{R}/hotspots?crime_type=burglary&f=csv&coverage={100_000 + number}cells",
        "GeoPackage of the grid, s": f"{R}/grid?crime_type=burglary&coverage={1 + number}cells",
    }


def heavy_answers(admin: httpx.Client) -> Figures:
    rounds = [
        {name: seconds(lambda url=url: admin.get(url).raise_for_status()) for name, url in exports(number).items()}
        for number in range(5)
    ]
    return {name: statistics.median(times[name] for times in rounds) for name in rounds[0]}


@contextmanager
def meanwhile(*actions: Callable[[int], object]) -> Iterator[None]:
    """Repeats each action in a thread of its own, passing it a new number each time."""
    done, numbers = threading.Event(), count(10)

    def repeat(action: Callable[[int], object]) -> None:
        while not done.is_set():
            action(next(numbers))

    with ThreadPoolExecutor(len(actions)) as pool:
        running = [pool.submit(repeat, action) for action in actions]
        try:
            yield
        finally:
            done.set()
    for action in running:
        action.result()


def polling_under_load(stack: Stack, admin: httpx.Client, keys: list[str]) -> Figures:
    def export(number: int) -> None:
        for url in exports(number).values():
            admin.get(url).raise_for_status()

    def push(number: int) -> None:
        time.sleep(0.1)
        call = town.call(f"{time.time()}", occurred_at="2015-11-30T12:00:00")
        admin.post(f"{R}/events", json=call).raise_for_status()

    def refit(number: int) -> None:
        finish(admin, admin.post(f"{R}/forecasts", json={"crime_type": TYPES[number % len(TYPES)]}).json()["id"])

    loads: dict[str, Load] = {}
    for name, actions in {"maps and exports": (export, export), "refits and pushes": (refit, push)}.items():
        with meanwhile(*actions):
            loads[name] = wrk(stack.url, VIEWS, keys, 15)
    figures = {f"Polling during {name}, p99 ms": load.p99_ms for name, load in loads.items()}
    return figures | {"Errors meanwhile": sum(load.errors for load in loads.values())}


def measure_all(stack: Stack, keys: list[str]) -> Figures:
    figures = commands(stack)
    stack.start_all()
    with stack.client(stack.key) as admin:
        admin.timeout = 300
        figures |= refits(stack, admin) | polling(stack, keys) | heavy_answers(admin)
        figures |= polling_under_load(stack, admin, keys)
        if "broker_url" in stack.settings:
            stack.start("second worker", "worker")
            wait_until_idle(admin)
            refit_all(admin)  # warms it up
            wait_until_idle(admin)
            figures["The same with two workers, s"] = seconds(lambda: refit_all(admin))
        wait_until_idle(admin)
    stop(stack)
    return figures


def check_targets(store: str, before: Figures, now: Figures) -> None:
    for name, least in {
        "Twelve types through the queue, s": 5,
        "`beatcast forecast`, s": 2,
        "Density map of all events, s": 5,
    }.items():
        target(f"{store}: {name.removesuffix(', s')}, times as fast", before[name] / now[name], at_least=least)
    for name in ("Share of the bare route, plain", "Share of the bare route, gzipped"):
        target(f"{store}: {name}", now[name], at_least=0.3)
    name = "Polling during maps and exports, p99 ms"
    target(f"{store}: {name}", now[name], at_most=100)
    target(f"{store}: errors under load", now["Errors meanwhile"], at_most=0)
    if two := now.get("The same with two workers, s"):
        target("speed-up from a second worker", now["Twelve types through the queue, s"] / two, at_least=1.6)


def main() -> None:
    print_machine()
    for store in sys.argv[1:] or STORES:
        with first_release() as source, service(store, "st-louis", source=source) as stack:
            keys = (
                subprocess.check_output([sys.executable, "-P", "-c", MAKE_KEYS], env=stack.environment).decode().split()
            )
            before = measure_all(stack, keys)
            stack.source = None
            now = measure_all(stack, keys)
        rows = [[name, *(f"{figures[name]:,.2f}" for figures in (before, now))] for name in now]
        print_markdown([store, "First release", "Now"], rows)
        check_targets(store, before, now)


if __name__ == "__main__":
    main()
