"""No Docker engine is needed: the compose file is read, and its commands are run as plain processes."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.servers import wait_for
from tests.support.stack import BEATCAST
from tests.support.town import BOUNDARY

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_only_the_api_is_published_and_there_is_no_default_password():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert SERVICES["postgis"]["environment"]["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")
    assert [name for name, service in SERVICES.items() if "healthcheck" not in service] == ["migrate"]
    assert "\nUSER beatcast\n" in (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize("stack", ["production"], indirect=True)
def test_the_services_start_and_pass_their_health_checks(stack):
    def healthy(name):
        _, program, *arguments = SERVICES[name]["healthcheck"]["test"]
        command = [Path(sys.executable).with_name(program), *(a.replace("8000", str(stack.port)) for a in arguments)]
        return subprocess.run(command, env=stack.environment, capture_output=True).returncode == 0

    stack.run(*SERVICES["migrate"]["command"])
    names = ("api", "worker", "beat")
    assert not any(map(healthy, names))
    for name in names:
        command = [part.replace("0.0.0.0", "127.0.0.1") for part in SERVICES[name]["command"]]
        stack.start(name, *command, *(["--port", stack.port] if name == "api" else []))
    assert wait_for(lambda: all(map(healthy, names)), "the health checks")


# Stands in for `docker compose run`: runs the arguments after the service's name in the folder that would be mounted.
DOCKER = """#!/bin/sh
while [ "$1" != api ]; do
  [ "$1" = --volume ] && cd "${2%:*}"
  shift
done
shift
exec "$PROGRAM" "$@"
"""


def test_the_manuals_commands_import_back_up_and_restore_files(postgres, postgres_url, tmp_path):
    section = (ROOT / "docs" / "deployment.md").read_text().partition("### Commands and files under Compose")[2]
    function, load_and_back_up, restore = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[:3]
    (tmp_path / "beats.geojson").write_text(json.dumps(BOUNDARY))
    (tmp_path / "calls.csv").write_text("occurred_at,type,lon,lat\n2024-06-01 10:00,Arson,-90.25,38.63\n")
    (tmp_path / "docker").write_text(DOCKER)
    (tmp_path / "docker").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "PROGRAM": BEATCAST}

    def run(commands, url):
        shell = ["sh", "-ec", function + commands]
        done = subprocess.run(
            shell, cwd=tmp_path, env=environment | {"BEATCAST_DATABASE_URL": url}, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return done.stderr.decode()

    run(load_and_back_up, postgres_url)
    assert "Restored 1 regions, 1 events" in run(restore, postgres.new_database())
