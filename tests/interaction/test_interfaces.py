"""Tests and screens through the API and the command line."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from app.services.interaction import significance
from app.services.jobs.execution import run_queued_jobs
from tests.support import town as the_town
from tests.support.town import EAST, NORTH, SOUTH, WEST, R, call, push


def story():
    """Half of the shots are followed by a robbery at the same corner within five days. Noise is unrelated."""
    rng, records = np.random.default_rng(0), []
    for i in range(600):
        lon, lat = rng.uniform([WEST, SOUTH], [EAST, NORTH]).round(6).tolist()
        at = datetime(2023, 1, 1) + timedelta(minutes=int(rng.integers(520 * 1440)))
        records.append(
            call(f"a{i}", occurred_at=at.isoformat(), type=["Shots Fired", "Noise"][i % 2], lon=lon, lat=lat)
        )
        if i % 4 == 0:
            later = at + timedelta(hours=int(rng.integers(24, 120)))
            records.append(call(f"b{i}", occurred_at=later.isoformat(), type="Robbery", lon=lon, lat=lat))
    return [*records, call("rare", type="Kidnapping")]


@pytest.fixture
def run(town, admin):
    push(town, story())

    def run_job(route, **body):
        response = admin.post(f"{R}/{route}", json={"permutations": 99} | body)
        assert response.status_code == 202, response.text
        run_queued_jobs(town)
        return admin.get(response.headers["location"]).json()

    return run_job


@pytest.fixture
def command(beatcast, open_store):
    store = open_store()
    the_town.add_town(store)
    push(store, story())
    return lambda name, *arguments, **how: beatcast(name, "town", "--permutations", 99, *arguments, **how)


def test_a_read_key_gets_the_latest_screen_and_nothing_of_single_events(run, client):
    reader = client("read")
    assert reader.get(f"{R}/leading-indicators").status_code == 404
    assert reader.post(f"{R}/leading-indicators", json={"target": "robbery"}).status_code == 403
    job = run("leading-indicators", target="ROBBERY")
    run("leading-indicators", target="noise")
    assert run("leading-indicators", target="kidnapping")["status"] == "failed"

    assert reader.get(f"{R}/leading-indicators").json()["target"] == "noise"
    assert reader.get(f"{R}/leading-indicators?target=shots-fired").status_code == 404
    response = reader.get(f"{R}/leading-indicators?target=Robbery")
    found = response.json()
    assert found.items() >= job["result"].items()
    assert (found["job_id"], found["targets"], found["untested"]) == (job["id"], ["noise", "robbery"], ["kidnapping"])
    top = found["indicators"][0]
    assert (top["crime_type"], top["p_value"], top["selected"]) == ("shots-fired", 0.01, True)
    assert top["surface"]["excess_risk"][3][1] > 1
    assert [row["crime_type"] for row in found["indicators"] if row["own_past"]] == ["robbery"]
    assert found["validation"]["models"][0]["offered"] == ["shots-fired"]
    assert '"lon"' not in response.text


def test_only_an_admin_sees_the_witness(run, client):
    job = run("interaction-tests", crime_type="robbery", leader="shots-fired", to="2024-01-01")
    result = job["result"]
    assert (result["direction"], result["p_value"]) == ("forward", 0.01)
    assert result["last_day"] < "2024"
    assert WEST - 0.01 < result["witness"]["peaks"][0]["lon"] < EAST + 0.01
    for sums in ("places", "periods"):
        assert sum(row["events"] for row in result["witness"][sums]) == result["events"]
    assert client("read").get(f"/v1/jobs/{job['id']}").status_code == 403
    assert client("read").get(f"{R}/jobs?kind=interaction-test").json()["items"] == []


def test_bad_requests_are_refused_before_a_job_is_queued(busy_town, admin):
    for body, named in [
        ({"leader": "arson"}, "leader"),
        ({"time": "soon"}, "12h, 14d or 2w"),
        ({"time": "0d"}, "1h or more"),
        ({"distance": "400"}, "not a length"),
        ({"from": "2024-05-01", "to": "2024-01-01"}, "period is empty"),
        ({"permutations": 10**6}, "permutations"),
        ({"test": "mantel", "direction": "forward"}, "no direction"),
        ({"test": "knox", "time_bands": ["7d", "1d"]}, "ascending"),
        ({"time_bands": ["7d"]}, "knox test only"),
    ]:
        response = admin.post(f"{R}/interaction-tests", json=body)
        assert (response.status_code, named in response.text) == (422, True), response.text
    assert admin.post(f"{R}/leading-indicators", json={"target": "arson"}).status_code == 422
    assert admin.get(f"{R}/jobs").json()["items"] == []


@pytest.mark.parametrize("test", ["knox", "kernel-mantel", "kst"])
def test_the_command_finds_the_leader_one_way_and_repeats_itself(command, test):
    def result(target, leader):
        return json.loads(
            command("interaction", "--crime-type", target, "--leader", leader, "--test", test, "--json").out
        )

    assert result("robbery", "shots-fired")["p_value"] == 0.01
    backward = result("shots-fired", "robbery")
    assert backward["p_value"] > 0.05
    assert backward == result("shots-fired", "robbery")


def test_the_commands_print_tables(command):
    bands = ["--distance-bands", "100m,300m", "--time-bands", "5d,10d"]
    lines = command("interaction", "--test", "knox", *bands).out.splitlines()
    assert lines[-4].split() == ["to", "5d", "to", "10d"]
    assert lines[-3].startswith("same place")
    assert lines[-3].split()[2].endswith("*")
    assert "excess_pairs" in command("interaction").out
    assert "mantel  both" in command("interaction", "--test", "mantel", "--leader", "noise").out
    screen = command("indicators", "--target", "robbery")
    assert screen.out.splitlines()[1].split()[1::6] == ["shots-fired", "selected"]
    assert "kst_lasso" in screen.out
    assert "not cause" in screen.err


def test_overlapping_types_share_no_event(command):
    def sizes(target, leader):
        result = json.loads(command("interaction", "--crime-type", target, "--leader", leader, "--json").out)
        return result["events"], result["leader_events"]

    assert sizes("robbery", "all") == (150, 601)
    assert sizes("all", "robbery") == (601, 150)
    assert sizes("robbery", "robbery") == (150, None)


def test_too_little_or_too_much_data_is_said_plainly(command, monkeypatch):
    assert "at least 20 events of kidnapping" in command("interaction", "--crime-type", "kidnapping", fails=True).err
    empty = command("interaction", "--crime-type", "noise", "--leader", "kidnapping", "--to", "2024-01-01", fails=True)
    assert "at least 20 events of kidnapping" in empty.err
    short = command("indicators", "--target", "noise", "--to", "2023-03-15", "--json")
    assert json.loads(short.out)["validation"] is None
    assert "not scored on later periods" in short.err
    monkeypatch.setattr(significance, "VISITED_PAIRS", 5000)
    assert "took the latest 100 of the 751" in command("interaction", "--test", "mantel").err
