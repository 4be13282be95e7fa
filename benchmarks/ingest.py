"""Times loading a file and pushing single events on PostGIS, each beside a minimal baseline (the "peer").

The file's peer is one COPY into a temporary table and one upsert from it into the same `events` table. It is given
finished rows, with offsets and slugs, and checks nothing. The push's peer is a FastAPI route with no key and no checks
that commits one INSERT on a per-thread psycopg connection. PostgreSQL has its default settings.
"""

import argparse
import json
import os
import re
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import psycopg
from fastapi import FastAPI
from pydantic import BaseModel

from benchmarks.measure import Measured, measure, print_machine, print_markdown, target
from tests.support import town
from tests.support.servers import Postgres, Redis, free_port, kill_tree, wait_for
from tests.support.stack import BEATCAST, Stack

TYPES = ["Burglary", "Theft", "Assault", "Robbery", "Disturbance", "Vandalism", "Alarm", "Fraud"]
CLIENTS, PUSH_SECONDS, PUSH_ROUNDS = 8, 5, 3
_COLUMNS = "id, occurred_at, type, crime_type, lon, lat"
_INSERT = f"INSERT INTO events (region_id, source, precision, officer_initiated, cancelled, {_COLUMNS})"
_CONSTANTS = "'town', 'default', 'time', false, false"
_WRK = """
local count = 0
request = function()
  count = count + 1
  local body = '{"id":"%s-' .. count .. '","occurred_at":"2024-06-01T12:30:00-05:00","type":"Burglary","lon":' ..
    (-90.259 + math.random() * 0.038) .. ',"lat":' .. (38.621 + math.random() * 0.028) .. '}'
  return wrk.format("POST", nil, {["Content-Type"] = "application/json", ["X-API-Key"] = "%s"}, body)
end
"""


class Call(BaseModel):
    id: str
    occurred_at: str
    type: str
    lon: float
    lat: float


def bare_app() -> FastAPI:
    app, local = FastAPI(), threading.local()

    @app.post(f"{town.R}/events")
    def push(call: Call) -> dict[str, int]:
        if not hasattr(local, "connection"):
            local.connection = psycopg.connect(os.environ["BEATCAST_DATABASE_URL"])
        values = (call.id, call.occurred_at, call.type, call.type.lower(), call.lon, call.lat)
        local.connection.execute(f"{_INSERT} VALUES ({_CONSTANTS}, %s, %s, %s, %s, %s, %s)", values)
        local.connection.commit()
        return {"created": 1}

    return app


def write_files(folder: Path, rows: int) -> None:
    """Write the same calls in three forms: ready for COPY, with our own column names, and as a portal exports them."""
    rng = np.random.default_rng(4)
    seconds = np.sort(rng.integers(1_420_000_000, 1_700_000_000, rows))
    calls = pl.DataFrame({"at": seconds, "kind": rng.integers(len(TYPES), size=rows)}).select(
        id=pl.format("C{}", pl.int_range(10**8, 10**8 + rows)),
        occurred_at=pl.from_epoch("at").dt.replace_time_zone("UTC").dt.convert_time_zone(town.ZONE),
        type=pl.col("kind").replace_strict(dict(enumerate(TYPES))),
        crime_type=pl.col("kind").replace_strict({i: name.lower() for i, name in enumerate(TYPES)}),
        lon=rng.uniform(town.WEST, town.EAST, rows).round(6),
        lat=rng.uniform(town.SOUTH, town.NORTH, rows).round(6),
    )
    calls.write_csv(folder / "finished.csv", datetime_format="%Y-%m-%d %H:%M:%S%z")
    calls.drop("crime_type").write_csv(folder / "tidy.csv", datetime_format="%Y-%m-%d %H:%M:%S")
    names = {"occurred_at": "Date Occurred", "type": "Offense", "lon": "Longitude", "lat": "Latitude"}
    export = calls.drop("id", "crime_type").rename(names)
    export.write_csv(folder / "export.csv", datetime_format="%m/%d/%Y %I:%M:%S %p")


def write_files_apart(folder: Path, rows: int) -> None:
    """Run in a fresh process, because the peak memory reported for a child is never less than its parent's."""
    subprocess.run([sys.executable, "-m", __spec__.name, "--rows", str(rows), "--write", folder], check=True)


def add_town(stack: Stack) -> None:
    (boundary := stack.folder / "town.geojson").write_text(json.dumps(town.BOUNDARY))
    stack.run("region", "add", "town", "--boundary", boundary, "--timezone", town.ZONE)


def bare_load(url: str, path: Path) -> float:
    began = time.perf_counter()
    with psycopg.connect(url) as connection, path.open("rb") as file:
        connection.execute(
            "CREATE TEMP TABLE arriving "
            "(id text, occurred_at timestamptz, type text, crime_type text, lon float8, lat float8)"
        )
        with connection.cursor().copy("COPY arriving FROM STDIN (FORMAT csv, HEADER)") as copy:
            while block := file.read(2**20):
                copy.write(block)
        changes = ", ".join(f"{name} = excluded.{name}" for name in _COLUMNS.split(", ")[1:])
        connection.execute(
            f"{_INSERT} SELECT {_CONSTANTS}, {_COLUMNS} FROM arriving "
            f"ON CONFLICT (region_id, source, id) DO UPDATE SET {changes}"
        )
    return time.perf_counter() - began


def empty(url: str) -> int:
    """Delete all events, and return how many there were."""
    with psycopg.connect(url, autocommit=True) as connection:
        (count,) = connection.execute("SELECT count(*) FROM events").fetchone()
        connection.execute("TRUNCATE events")
        connection.execute("CHECKPOINT")
    return count


def load(stack: Stack, path: Path, rows: int, outcome: str) -> Measured:
    done = measure([BEATCAST, "import", "town", path, "--json"], stack.environment)
    if json.loads(done.output)[outcome] != rows:
        sys.exit(f"Not every row of {path.name} was {outcome}")
    return done


def loads(stack: Stack, url: str, rows: int) -> None:
    write_files_apart(stack.folder, rows)
    bare = bare_load(url, stack.folder / "finished.csv")
    empty(url)
    runs = {"Tidy CSV with ids": load(stack, stack.folder / "tidy.csv", rows, "created")}
    empty(url)
    runs["Export with US dates and no ids"] = load(stack, stack.folder / "export.csv", rows, "created")
    runs["That export again"] = load(stack, stack.folder / "export.csv", rows, "unchanged")
    empty(url)
    table = [[name, f"{r.seconds:.1f}", f"{r.seconds / bare:.2f}", f"{r.megabytes:.0f}"] for name, r in runs.items()]
    header = [f"{rows:,} rows", "Seconds", "Times the peer", "Peak MB"]
    print_markdown(header, [["Bare COPY and upsert", f"{bare:.1f}", "1", ""], *table])
    target("slowest load, times the bare one", max(run.seconds for run in runs.values()) / bare, at_most=2)
    target("peak memory, MB", max(run.megabytes for run in runs.values()), at_most=500)


def embedded_load(rows: int) -> None:
    """Time an import on SQLite while a client competes for the write lock with ten pushes a second."""
    with tempfile.TemporaryDirectory() as folder, Stack(folder) as stack:
        add_town(stack)
        write_files_apart(stack.folder, rows)
        client = stack.client(stack.run("key", "create", "cad", "--scope", "ingest"))
        stack.serve()
        waits, stored = [], []
        store = sqlite3.connect(stack.settings["home"] / "beatcast.sqlite3")
        with closing(store), ThreadPoolExecutor(1) as thread:
            loading = thread.submit(load, stack, stack.folder / "export.csv", rows, "created")
            while not loading.done():
                began = time.perf_counter()
                client.post(f"{town.R}/events?source=cad", json=town.call(str(began))).raise_for_status()
                waits.append(time.perf_counter() - began)
                stored.append((store.execute("SELECT max(rowid) FROM events").fetchone()[0], time.perf_counter()))
                time.sleep(0.1)
        run = loading.result()
    fifths = np.diff(np.interp(np.linspace(0.05, 1, 6) * rows, *zip(*stored, strict=True))) / (0.19 * rows) * 1e6
    figures = [f"{run.seconds:.1f}", f"{run.megabytes:.0f}", ", ".join(f"{fifth:.0f}" for fifth in fifths)]
    print()
    print_markdown(
        [f"{rows:,} rows on SQLite", "Seconds", "Peak MB", "Microseconds a row, by fifths", "Slowest push, s"],
        [["Export with US dates and no ids", *figures, f"{max(waits):.2f}"]],
    )


def push_rate(address: str, key: str, folder: Path, url: str) -> float:
    (script := folder / "push.lua").write_text(_WRK % (time.time_ns(), key))
    command = ["wrk", "-t1", f"-c{CLIENTS}", f"-d{PUSH_SECONDS}s", "-s", script, f"{address}{town.R}/events"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in output or empty(url) < int(re.search(r"(\d+) requests in", output)[1]):
        sys.exit(f"Not every push was stored:\n{output}")
    return float(re.search(r"Requests/sec:\s*([\d.]+)", output)[1])


def pushes(stack: Stack, url: str) -> None:
    key, port = stack.run("key", "create", "cad", "--scope", "ingest"), free_port()
    stack.serve()
    command = [sys.executable, "-m", "uvicorn", "--factory", f"{__spec__.name}:bare_app", "--port", str(port)]
    bare = subprocess.Popen([*command, "--no-access-log", "--log-level", "warning"], env=stack.environment)
    try:
        servers = {"Bare FastAPI route": f"http://127.0.0.1:{port}", "Beatcast": stack.url}
        wait_for(lambda: httpx.get(f"http://127.0.0.1:{port}/"), "the bare route", ignoring=httpx.TransportError)
        rounds = [[push_rate(at, key, stack.folder, url) for at in servers.values()] for _ in range(PUSH_ROUNDS)]
    finally:
        kill_tree(bare)
    rates = [statistics.median(column) for column in zip(*rounds, strict=True)]
    print()
    print_markdown(
        [f"One process, {CLIENTS} clients", "Events a second"],
        [[name, f"{rate:,.0f}"] for name, rate in zip(servers, rates, strict=True)],
    )
    target("push rate, share of the bare route's", rates[1] / rates[0], at_least=0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--only", choices=["loads", "pushes", "embedded"], help="embedded runs only on request")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="only write the files")
    options = parser.parse_args()
    if options.write:
        return write_files(options.write, options.rows)
    print_machine()
    if options.only == "embedded":
        return embedded_load(options.rows)
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as postgres, closing(Redis()) as redis:
        url = postgres.new_database()
        with Stack(folder, database_url=url, broker_url=redis.url) as stack:
            add_town(stack)
            if options.only != "pushes":
                loads(stack, url, options.rows)
            if options.only != "loads":
                pushes(stack, url)


if __name__ == "__main__":
    main()
