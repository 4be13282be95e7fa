"""The commands on the analyst's pages run on San Francisco's data, and the tutorial shows their real output."""

import json
import os
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support.manual import DOCS, code_blocks

FILES = {
    "incidents.csv.gz": "incidents.csv.gz",
    "neighborhoods.geojson": "neighborhoods.geojson",
    "streets.zip": "streets.zip",
    "nightlights.tif": "viirs.tif",
}
# These are added after a command's own flags, which they override, to keep the tests quick.
LESS_WORK = {
    "forecast": "--cell 600m",
    "export": "--cell 600m",
    "backtest": "--cell 600m --periods 1",
    "tune": "--cell 600m --trials 1 --periods 1 --holdout 1 --model count",
    "interaction": "--permutations 19 --from 2024-08-01",
    "indicators": "--permutations 19 --from 2024-08-01",
}


@pytest.fixture(autouse=True)
def _analysts_folder(data, tmp_path, monkeypatch):
    for name, source in FILES.items():
        shutil.copyfile(data / "san_francisco" / source, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sf(beatcast, tmp_path_factory):
    """The store as the tutorial's first two steps leave it. It is loaded once and then copied."""
    home, loaded = os.environ["BEATCAST_HOME"], tmp_path_factory.getbasetemp() / "tutorial-store"
    if loaded.exists():
        shutil.copytree(loaded, home)
        return
    for command in commands_on("tutorial.md"):
        if command[0] in ("region", "streets", "import") and "--dry-run" not in command:
            beatcast(*command)
    shutil.copytree(home, loaded)


def commands_in(code):
    """Returns the arguments of each `beatcast` command, except `serve`, which never returns."""
    lines = [shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("beatcast ")]
    return [words[1:] for words in lines if words[1] != "serve"]


def commands_on(page):
    blocks = code_blocks((DOCS / page).read_text())
    return [command for language, code in blocks if language == "sh" for command in commands_in(code)]


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip() not in ("", "...")]


def test_the_tutorial_shows_what_its_commands_print(beatcast):
    printed, compared = [], []
    for language, code in code_blocks((DOCS / "tutorial.md").read_text()):
        if language == "sh":
            results = [beatcast(*command) for command in commands_in(code)]
            printed = [line for result in results for line in lines_of(result.out) + lines_of(result.err)]
        elif language == "text":
            assert [line for line in lines_of(code) if line not in printed] == [], "\n".join(printed)
        elif language == "json":
            shown, first = json.loads(code), json.loads(Path("hotspots.geojson").read_text())["features"][0]
            assert {name: first["properties"][name] for name in shown} == pytest.approx(shown, abs=0.006)
        compared.append(language)
    assert {"text", "json"} <= set(compared)
    assert "kde-rff" in Path("report.html").read_text()


@pytest.mark.usefixtures("sf")
@pytest.mark.parametrize(
    "page",
    [
        *("models", "model-card", "accuracy", "density", "cokriging", "indicators", "gis", "privacy"),
        *("hotspots", "streets", "briefing"),
    ],
)
def test_the_commands_on_a_page_run_after_the_tutorial(page, beatcast):
    commands = commands_on(f"{page}.md")
    assert commands
    for command in commands:
        result = beatcast(*command, *LESS_WORK.get(command[0], "").split())
        if "-o" not in command:
            assert result.out or result.err, command
        elif (output := Path(command[command.index("-o") + 1])).suffix == ".geojson":
            assert json.loads(output.read_text())["features"], command
        else:
            assert output.stat().st_size > 1000, command


def test_the_readme_gets_from_three_files_to_a_briefing_in_four_commands(beatcast):
    Path("incidents.csv.gz").rename("calls.csv")
    Path("neighborhoods.geojson").rename("beats.geojson")
    commands = commands_on("../README.md")[:4]
    for command in commands:
        beatcast(*command)
    pages = Path(commands[-1][-1]).read_text()
    assert (pages.count("<section"), pages.count("<li>")) == (37, 111)
    assert " St &amp; " in pages
