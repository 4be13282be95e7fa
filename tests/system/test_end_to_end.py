"""Real uvicorn, database, broker, worker and beat processes."""

import re
import shlex
import subprocess
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import psutil

from tests.support.servers import is_running, wait_for
from tests.support.stack import Stack
from tests.support.town import BOUNDARY, HOT, ZONE, R, call, calls, covers

NEW_PLACE = {"lon": -90.2255, "lat": 38.6475}


def test_pushed_events_change_the_hotspots_when_the_schedule_fires(stack):
    admin_key = stack.run("key", "create", "it", "--scope", "admin")
    stack.start_all()
    admin = stack.client(admin_key)
    admin.put(R, json={"timezone": ZONE, "boundary": BOUNDARY}).raise_for_status()
    today = datetime.now(ZoneInfo(ZONE)).replace(tzinfo=None, hour=0, minute=0, second=0, microsecond=0)
    admin.post(f"{R}/events", json=calls(until=today)).raise_for_status()
    every_three_seconds = {"crime_type": "burglary", "horizon": "1w", "cron": "*/3 * * * * *"}
    admin.put(f"{R}/schedules/burglary", json=every_three_seconds).raise_for_status()

    def hotspots():
        return admin.get(f"{R}/hotspots?crime_type=burglary&horizon=1w&coverage=3cells").json().get("features", [])

    first = wait_for(hotspots, "the first forecast")
    assert covers(first[0], *HOT[0])
    assert not any(covers(hotspot, **NEW_PLACE) for hotspot in first)

    spree = [
        call(f"n{i}", occurred_at=(today - timedelta(hours=1 + 3 * i)).isoformat(), **NEW_PLACE) for i in range(150)
    ]
    assert admin.post(f"{R}/events", json=spree).json()["created"] == 150
    assert wait_for(lambda: any(covers(hotspot, **NEW_PLACE) for hotspot in hotspots()), "the new hotspot")

    everyone = [child for p in stack.processes.values() for child in psutil.Process(p.pid).children(recursive=True)]
    for process in stack.processes.values():
        process.terminate()
    assert [process.wait(30) for process in stack.processes.values()] == [0] * len(stack.processes)
    wait_for(lambda: not any(map(is_running, everyone)), "every child to stop", 10)
    assert not any("Traceback" in stack.log(name) for name in stack.processes)
    assert [path.name for path in stack.folder.iterdir() if path.suffix != ".log"] == ["home"]  # their working folder


def test_the_demo_prints_a_url_and_a_curl_line_that_work(tmp_path):
    with Stack(tmp_path, replay_windows=12) as stack:
        demo = stack.start("demo", "demo", "--port", stack.port)
        curl = wait_for(lambda: re.search(r"curl .*", stack.log("demo")), "the demo", 240)[0]
        assert "synthetic" in stack.log("demo")
        assert httpx.get(re.search(r"Open +(\S+)", stack.log("demo"))[1]).status_code == 200
        assert b'"rank":20' in subprocess.check_output(shlex.split(curl), stderr=subprocess.DEVNULL)
        reader = stack.client(re.search(r"#key=(\w+)", stack.log("demo"))[1])
        weeks = reader.get("/v1/regions/demo/scorecard?crime_type=burglary").json()["periods"]
        assert len({week["start"] for week in weeks}) == 12
        for week in weeks:
            made = reader.get(f"/v1/regions/demo/forecasts/{week['forecast_id']}").json()
            assert datetime.fromisoformat(made["data_through"]) <= datetime.fromisoformat(week["start"])
        assert reader.get("/v1/regions/demo/leading-indicators").json()["indicators"][0]["crime_type"] == "prowler"
        demo.terminate()
        assert demo.wait(30) == 0
    assert not (tmp_path / "home").exists()
