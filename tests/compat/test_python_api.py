"""Every function and class of release 4c73888 (`python_names.txt`) still works under its old path and name."""

from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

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
