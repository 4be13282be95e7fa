"""The pages on deployment and on the code stay true to the product."""

import re
from pathlib import Path

import pytest

from app.settings import Settings

ROOT = Path(__file__).parents[2]


def test_the_table_of_settings_lists_each_with_its_default():
    table = (ROOT / "docs" / "deployment.md").read_text().partition("\n## Settings")[2]
    listed = {name.lower(): text.strip("` ") for name, text in re.findall(r"\n\| `BEATCAST_(\w+)` \|(.*?)\|", table)}
    assert listed.keys() == Settings.model_fields.keys()
    computed = {"home", "log_format"}
    defaults = {name: field.default for name, field in Settings.model_fields.items() if name not in computed}
    assert {name: listed[name] for name in defaults} == {n: "" if v is None else str(v) for n, v in defaults.items()}


@pytest.mark.parametrize("page", ["architecture.md", "development.md"])
def test_every_source_file_that_a_page_names_exists(page):
    named = set(re.findall(r"\b(?:\w+/)+[a-z_]+\.(?:py|js)\b", (ROOT / "docs" / page).read_text()))
    assert len(named) > 10
    assert [name for name in named if not ((ROOT / name).exists() or (ROOT / "app" / name).exists())] == []
