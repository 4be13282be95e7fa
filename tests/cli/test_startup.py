"""Each command imports only the libraries that it needs."""

import json
import subprocess
import sys

import pytest
import typer.main

from app.cli.main import cli

PROBE = """
import atexit, gc, json, sys
atexit.register(lambda: print(json.dumps({"modules": list(sys.modules), "gc": gc.isenabled()}), file=sys.stderr))
from app.cli.main import main
main()
"""
NOT_FOR_A_FORECAST = {
    *("alembic", "celery", "contourpy", "fastapi", "geoalchemy2", "jinja2", "optuna", "polars", "prometheus_client"),
    *("psycopg", "pyogrio", "python_calamine", "rasterio", "rich", "sklearn", "uvicorn"),
    *("scipy.optimize", "scipy.stats", "sqlalchemy.dialects.postgresql"),
}
NOT_FOR_A_LIST = NOT_FOR_A_FORECAST | {"pyproj", "scipy", "shapely"}


def state_after(*arguments):
    done = subprocess.run([sys.executable, "-c", PROBE, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stderr.splitlines()[-1])


def test_commands_leave_out_the_libraries_that_they_do_not_need(town_loaded):
    unneeded = {
        "--help": NOT_FOR_A_LIST | {"numpy", "sqlalchemy"},
        "key list": NOT_FOR_A_LIST | {"numpy"},
        "region list": NOT_FOR_A_LIST,
        "forecast town --start 2024-07-01": NOT_FOR_A_FORECAST,
    }
    imported = {line: names & set(state_after(*line.split())["modules"]) for line, names in unneeded.items()}
    assert imported == {line: set() for line in unneeded}


def test_garbage_collection_resumes_once_the_store_is_open():
    assert state_after("migrate")["gc"]


def command_paths(command, path=()):
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from command_paths(child, (*path, name))


@pytest.mark.parametrize("path", list(command_paths(typer.main.get_command(cli))), ids=" ".join)
def test_help_shows_flags_without_a_type(beatcast, path):
    text = beatcast(*path, "--help").out
    assert text.startswith("Usage: beatcast")
    assert "<bool>" not in text


def test_the_list_of_commands_cuts_no_summary_short(beatcast):
    assert "..." not in beatcast("--help").out.partition("Commands:")[2]
