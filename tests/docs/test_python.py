"""The example on python.md runs, and the page's public names exist."""

import re
from importlib import import_module

import pytest
import shapely

from tests.support.manual import DOCS, code_blocks

PAGE = (DOCS / "python.md").read_text()
EXAMPLE = "\n".join(code for language, code in code_blocks(PAGE) if language == "python")
PUBLIC = {
    (module, name): re.findall(r"`(\w+)`", members)
    for module, name, members in re.findall(r"^\| `(app[\w.]+)` \| `(\w+)` \|(.*?)\|", PAGE, re.MULTILINE)
}


@pytest.mark.slow
def test_the_example_finds_the_hotspot_that_it_planted():
    variables = {}
    exec(EXAMPLE, variables)
    hotspots = shapely.union_all(variables["boxes"])
    assert hotspots.centroid.distance(shapely.Point(-122.42, 37.77)) < 0.002
    assert variables["summary"]["pai"] > 5


def test_the_example_imports_only_public_names():
    imported = set(re.findall(r"^from (app\S+) import (.*)", EXAMPLE, re.MULTILINE))
    names = {(module, name) for module, listed in imported for name in listed.split(", ")}
    assert names
    assert names <= PUBLIC.keys()


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_a_public_name_is_defined_where_the_page_says_and_has_its_members(module, name):
    value = getattr(import_module(module), name)
    assert value.__module__ == module
    assert set(PUBLIC[module, name]) <= {*dir(value), *getattr(value, "__dataclass_fields__", ())}


def test_the_warning_on_the_page_is_the_one_that_is_given():
    message, module, name = re.search(r"DeprecationWarning: ((\S+)\.(\w+) is now .*)", PAGE).groups()
    with pytest.warns(DeprecationWarning, match=re.escape(message)):
        getattr(import_module(module), name)
