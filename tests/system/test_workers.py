"""Workers with jobs that hang, on machines that are slow or lack fork, and in folders that hold other code."""

import importlib.metadata
import os
import sys
import time

import psutil
import pytest
import redis as redis_client

from tests.support.servers import is_running, wait_for
from tests.support.town import BOUNDARY, ZONE, R, calls, streets

QUICK = {"crime_type": "burglary", "settings": {"model": "count"}}
SLOW = {"crime_type": "burglary", "settings": {"cell": "15m"}}  # a fit of some seconds
production = pytest.mark.parametrize("stack", ["production"], indirect=True)
embedded = pytest.mark.parametrize("stack", ["embedded"], indirect=True)


@pytest.fixture
def in_every_process(tmp_path_factory, monkeypatch):
    """Has each Python process that the test starts run some code first."""

    def install(code):
        folder = tmp_path_factory.mktemp("site")
        (folder / "sitecustomize.py").write_text(code)
        monkeypatch.setenv("PYTHONPATH", str(folder))

    return install


def start(stack, **settings):
    stack.settings |= settings
    admin = stack.client(stack.run("key", "create", "it", "--scope", "admin"))
    stack.start_all()
    admin.put(R, json={"timezone": ZONE, "boundary": BOUNDARY}).raise_for_status()
    admin.post(f"{R}/events", json=calls(600)).raise_for_status()
    return admin


def submit(admin, request):
    return admin.post(f"{R}/forecasts", json=request).headers["Location"]


def ended(admin, location):
    return wait_for(lambda: (job := admin.get(location).json())["finished_at"] and job, "the job to end", 180)


def job_process(stack, admin, location):
    """In mid fit."""
    wait_for(lambda: admin.get(location).json()["stage"] == "Fitting the model", "the fit to begin")
    top = psutil.Process(stack.processes.get("worker", stack.processes["api"]).pid)
    (worker,) = [process for process in (top, *top.children()) if "worker" in process.cmdline()]
    leaves = [process for process in worker.children(recursive=True) if not process.children()]
    (process,) = [leaf for leaf in leaves if "resource_tracker" not in " ".join(leaf.cmdline())]
    return process


def test_a_hung_job_is_ended_and_frees_its_lane(stack):
    admin = start(stack, job_stall_seconds=20, max_attempts=1)
    hung = submit(admin, SLOW)
    process = job_process(stack, admin, hung)
    process.suspend()
    waiting = submit(admin, QUICK)
    assert "made no progress for 20 seconds" in ended(admin, hung)["error"]
    assert not is_running(process)
    assert ended(admin, waiting)["status"] == "succeeded"


def test_consecutive_jobs_share_a_process_which_ends_when_none_is_left(stack):
    admin = start(stack)
    first, second = submit(admin, SLOW), submit(admin, SLOW | {"horizon": "2w"})
    process = job_process(stack, admin, first)
    assert job_process(stack, admin, second) == process
    assert ended(admin, second)["status"] == "succeeded"
    wait_for(lambda: not is_running(process), "the process to end", 30)


def test_large_answers_come_from_a_child_of_the_api_which_is_replaced_if_killed(stack):
    admin = start(stack)
    reader = stack.client(stack.run("key", "create", "screen", "--scope", "read"))
    api, before = psutil.Process(stack.processes["api"].pid), admin.get(f"{R}/density").raise_for_status()

    def renderers():
        family = [process for process in api.children(recursive=True) if is_running(process)]
        return [process for process in family if process.nice() > api.nice()]

    wait_for(lambda: reader.get(f"{R}/hotspots").status_code == 200, "a forecast")
    for process in (stopped := renderers()):
        process.suspend()
    assert stopped
    assert reader.get(f"{R}/hotspots?coverage=3cells").status_code == 200
    assert admin.post(f"{R}/events", json=calls(600)).status_code == 200
    for process in stopped:
        process.kill()
    wait_for(lambda: not any(map(psutil.pid_exists, (process.pid for process in stopped))), "the children to go")
    assert admin.get(f"{R}/density").content == before.content
    assert reader.get(f"{R}/density?bandwidth=20m").json()["field"] == "bandwidth"
    assert reader.get(f"{R}/hotspots?f=csv").text.startswith("rank,")
    assert reader.get(f"{R}/grid").content.startswith(b"SQLite")
    assert admin.put(f"{R}/streets", content=streets()).json()["segments"] > 1000
    assert reader.get("/ogc/collections/town.all-1w/items?per_district=500").json()["numberMatched"] > 100
    assert "<svg" in reader.get(f"{R}/briefing?horizon=1w").text


@embedded
def test_a_child_of_the_api_that_hangs_gives_503_and_is_replaced(stack):
    admin = start(stack, job_stall_seconds=10)
    before, api = admin.get(f"{R}/density").raise_for_status(), psutil.Process(stack.processes["api"].pid)
    for process in api.children(recursive=True):
        if process.nice() > api.nice():
            process.suspend()
    assert admin.get(f"{R}/density").status_code == 503
    assert admin.get(f"{R}/density").content == before.content


def test_a_job_whose_process_is_slow_to_start_keeps_its_lease(stack, in_every_process):
    in_every_process("import sys, time\nif 'forkserver' in str(sys.orig_argv):\n    time.sleep(6)\n")
    admin = start(stack, lease_seconds=3)
    job = ended(admin, submit(admin, QUICK))
    assert (job["status"], job["attempts"]) == ("succeeded", 1)


@embedded
def test_the_embedded_service_runs_jobs_where_there_is_no_fork(stack, in_every_process):
    in_every_process("import multiprocessing\nmultiprocessing.get_all_start_methods = lambda: ['spawn']\n")
    admin = start(stack)
    location = submit(admin, SLOW)
    process = job_process(stack, admin, location)
    assert "spawn_main" in " ".join(process.cmdline())
    # On Windows, whatever touches a pipe on standard input hangs while a thread waits to read from it.
    assert {os.readlink(f"/proc/{pid}/fd/0") for pid in (process.pid, process.ppid())} == {os.devnull}
    assert ended(admin, location)["status"] == "succeeded"

    children = psutil.Process(stack.processes["api"].pid).children(recursive=True)
    stack.processes["api"].terminate()
    assert stack.processes["api"].wait(30) == 0
    wait_for(lambda: not any(map(is_running, children)), "every child to stop", 10)


def test_no_python_file_in_the_working_folder_is_run(stack):
    marker = stack.folder / "ran"
    for name in {"app", "worker", *sys.stdlib_module_names, *importlib.metadata.packages_distributions()}:
        (stack.folder / f"{name}.py").write_text(f"open({str(marker)!r}, 'a').write(__name__ + ' ')")
    admin = start(stack)
    location = submit(admin, QUICK)
    wait_for(lambda: marker.exists() or admin.get(location).json()["status"] == "succeeded", "the job")
    stack.kill("api")
    stack.serve("--workers", 2)
    assert not marker.exists(), marker.read_text()


@production
def test_ticks_that_waited_for_a_worker_are_dropped(stack, redis):
    stack.settings |= {"lease_seconds": 1, "log_level": "debug"}
    stack.start("beat", "beat")
    with redis_client.Redis.from_url(redis.url) as broker:
        wait_for(lambda: broker.llen("beatcast") >= 3, "ticks to pile up")
        stack.kill("beat")
        time.sleep(1.5)
        stack.start("worker", "worker")
        wait_for(lambda: broker.llen("beatcast") == broker.hlen("unacked") == 0, "the worker to take them")
    assert "Tick" not in stack.log("worker")
    stack.start("beat", "beat")
    wait_for(lambda: "Tick" in stack.log("worker"), "a new tick to run")


@embedded
@pytest.mark.parametrize("command", ["serve", "worker", "beat"])
def test_a_broker_url_that_cannot_be_read_is_one_line_without_the_password(stack, command):
    stack.settings["broker_url"] = "redis://:top/secret@127.0.0.1:1/0"
    assert stack.start(command, command, *(["--port", stack.port] if command == "serve" else [])).wait(60) == 1
    (line,) = stack.log(command).splitlines()
    assert "%2F" in line
    assert "top" not in line
    assert "secret" not in line
