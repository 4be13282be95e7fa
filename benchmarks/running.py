"""What the benchmarks of the running service share: both stores, the first release, and load from wrk."""

import compileall
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
from fastapi import FastAPI, Request, Response

from benchmarks.measure import real_store
from tests.support.servers import Postgres, Redis, free_port, kill_tree, wait_for
from tests.support.stack import Stack

FIRST_RELEASE = "4c73888"
PACKAGES = ("app", "worker", "migrations")
STORES = ("SQLite", "PostGIS")


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder with its source. Both versions have the same dependencies, and are compiled as an install would be."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, *PACKAGES])
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        for source in (folder, *PACKAGES):
            compileall.compile_dir(source, quiet=1)
        yield Path(folder)


@contextmanager
def service(store: str, *regions: str, source: Path | None = None) -> Iterator[Stack]:
    """A loaded store with an administrator's `key`. No process is started yet."""
    with ExitStack() as exits:
        where = {}
        if store == "PostGIS":
            postgres, redis = (exits.enter_context(closing(server())) for server in (Postgres, Redis))
            where = {"database_url": postgres.new_database(), "broker_url": redis.url}
        stack = exits.enter_context(real_store(*regions, **where, source=source, rate_limit=10**9, tick_seconds=5))
        stack.key = stack.run("key", "create", "it", "--scope", "admin")
        yield stack


def stop(stack: Stack) -> None:
    for name in stack.processes:
        stack.kill(name)
    time.sleep(1)  # an embedded worker stops once its parent has


def finish(admin: httpx.Client, job_id: str) -> None:
    while not (job := admin.get(f"/v1/jobs/{job_id}").json())["finished_at"]:
        time.sleep(0.1)
    if job["status"] != "succeeded":
        sys.exit(job["error"])


@dataclass(frozen=True)
class Load:
    rate: float
    median_ms: float
    p99_ms: float
    errors: int


def wrk(site: str, paths: Sequence[str], keys: Sequence[str], seconds: int, encoding: str = "gzip") -> Load:
    """Asks for the paths in turn on 32 connections, with each of the keys in turn."""
    requests = [(path, keys[(turn + n) % len(keys)]) for turn in range(len(keys)) for n, path in enumerate(paths)]
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write("local all, n = {}, 0\nfunction init()\n")
        for path, key in requests:
            headers = f'{{["X-API-Key"] = "{key}", ["Accept-Encoding"] = "{encoding}"}}'
            script.write(f'all[#all + 1] = wrk.format("GET", "{path}", {headers})\n')
        script.write("end\nfunction request() n = n % #all + 1 return all[n] end\n")
        script.flush()
        command = ["wrk", "-t1", "-c32", f"-d{seconds}s", "--timeout", "30s", "--latency", "-s", script.name, site]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def milliseconds(percent: int) -> float:
        value, unit = re.search(rf"^ +{percent}% +([\d.]+)(\w+)", output, re.MULTILINE).groups()
        return float(value) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]

    faults = " ".join(re.findall(r"(?:Socket errors|responses):(.*)", output))
    rate = float(re.search(r"Requests/sec:\s*([\d.]+)", output)[1])
    return Load(rate, milliseconds(50), milliseconds(99), sum(map(int, re.findall(r"\d+", faults))))


def bare_app() -> FastAPI:
    app, bodies = FastAPI(), pickle.loads(Path(os.environ["BODIES"]).read_bytes())

    @app.get("/v1/regions/{region}/hotspots")
    async def hotspots(request: Request) -> Response:
        return Response(bodies[request.scope["query_string"]], media_type="application/geo+json")

    return app


@contextmanager
def bare_route(stack: Stack, paths: Sequence[str], key: str, encoding: str) -> Iterator[str]:
    """The address of a FastAPI route that does nothing but return the service's bytes for each path."""
    bodies = {}
    with stack.client(key) as client:
        for path in paths:
            with client.stream("GET", path, headers={"Accept-Encoding": encoding}) as response:
                bodies[path.partition("?")[2].encode()] = b"".join(response.raise_for_status().iter_raw())
    (file := stack.folder / "bodies").write_bytes(pickle.dumps(bodies))
    site = f"http://127.0.0.1:{(port := free_port())}"
    command = [sys.executable, "-m", "uvicorn", "--factory", f"{__name__}:bare_app", "--port", str(port)]
    bare = subprocess.Popen([*command, "--no-access-log", "--log-level", "warning"], env=os.environ | {"BODIES": file})
    try:
        wait_for(lambda: httpx.get(site), "the bare route", ignoring=httpx.TransportError)
        yield site
    finally:
        kill_tree(bare)
