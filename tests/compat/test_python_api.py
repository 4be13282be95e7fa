"""Every function and class of release 4c73888 (`python_names.txt`) still works under its old path and name."""

import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from app.renamed import RENAMED
from tests.compat.python_api import accepts_every_call, parameters

LINES = (Path(__file__).parent / "python_names.txt").read_text().splitlines()
RELEASED = dict(line.partition(" ")[::2] for line in LINES)
GONE = object()


def look_up(name):
    module, _, path = name.partition(":")
    return reduce(lambda value, attribute: getattr(value, attribute, GONE), path.split("."), import_module(module))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_released_name_takes_the_calls_that_it_took():
    assert [name for name in RELEASED if look_up(name) is GONE] == []
    now = {name: parameters(look_up(name)) for name in RELEASED}
    assert {name: (old, now[name]) for name, old in RELEASED.items() if not accepts_every_call(now[name], old)} == {}


def test_a_name_that_has_moved_warns_and_is_the_very_object_at_its_new_place():
    moved = [name for name in RELEASED if "." not in name.partition(":")[2]]
    moved = [name for name in moved if name in RENAMED or name.partition(":")[0] in RENAMED]
    assert len(moved) > 300
    for name in moved:
        with pytest.warns(DeprecationWarning, match="is now") as caught:
            value = look_up(name)
        module, _, new_name = str(caught[0].message).partition(" is now ")[2].rstrip(".").rpartition(".")
        assert value is vars(import_module(module))[new_name]


def test_a_program_written_against_the_old_paths_runs_and_is_warned_at_its_own_line(tmp_path):
    (script := tmp_path / "old.py").write_text(
        "from app.forecasting.problem import Problem\n"
        "from app.services import hotspots, regions\n"
        "import app.forecasting.memory.mixture\n"
        "print(Problem.__name__, hotspots.Cut.__name__, regions.put_region.__name__)\n"
        "print(app.forecasting.memory.mixture.fit_mixture.__name__)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["ModelInput", "HotspotSelection", "put_region", "fit_mixture"]
    assert "old.py:1: DeprecationWarning: app.forecasting.problem.Problem is now" in done.stderr


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a b= * c", True),
        ("a= b= d= * c e=", True),
        ("a b * c", False),
        ("b= a * c", False),
        ("x b= * c", False),
        ("a b= * c d", False),
        ("a * b= c", False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(new, accepted):
    assert accepts_every_call(new, "a b= * c") == accepted
