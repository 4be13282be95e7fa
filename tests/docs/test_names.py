"""Every command, flag, route, setting and link that the manual names exists."""

import re
from contextlib import closing
from urllib.parse import parse_qsl

import pytest
import typer.main

from app.api.main import create_app
from app.cli.main import cli
from app.services.context import Context
from app.settings import Settings
from tests.support.manual import PAGES, code_lines, prose

COMMAND = re.compile(
    r"(?:(?:^|[|;&(*]|/bin/|\bthen|\bdo|\bif) *beatcast|docker compose run .*? api) +(?P<arguments>[^|;&)#>]*)"
)
ROUTE = re.compile(
    r"(?:\b(?P<method>GET|PUT|POST|DELETE) +)?"
    r"(?P<path>(?<![\w/])(?:R|\.\.\.)/[^\s?\"']+|/v1/[^\s?\"']+|/ogc\b[^\s?\"']*)"
    r"(?:\?(?P<query>[^\s\"']*))?"
)


def on_every_page(check):
    """Returns what `check` finds wrong, by the name of the page."""
    return {page.name: wrong for page in PAGES if (wrong := list(check(page.read_text(), page)))}


def unknown_commands(text, _page=None):
    root = typer.main.get_command(cli)
    for line in code_lines(text):
        for found in COMMAND.finditer(line):
            command, words = root, re.sub(r"[\[\]]", "", found["arguments"]).split()
            while command and hasattr(command, "commands") and words and not words[0].startswith(("-", "...")):
                command = command.commands.get(words.pop(0))
            if command is None:
                yield found[0]
                continue
            flags = {"--help"} | {flag for option in command.params for flag in option.opts + option.secondary_opts}
            used = [word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)]
            yield from (f"{flag} in {found[0]}" for flag in used if flag not in flags)


@pytest.fixture(scope="module")
def unknown_routes(tmp_path_factory):
    with closing(Context.open(Settings(home=tmp_path_factory.mktemp("home"), database_url=None))) as ctx:
        paths = create_app(ctx).openapi()["paths"] | {"/ogc/api": {"get": {}}}  # the schema omits this route

    def check(text, _page=None):
        for line in code_lines(text):
            for found in ROUTE.finditer(line):
                path = re.sub(r"^(R|\.\.\.)/", "/v1/regions/{region}/", found["path"])
                parameters = {name for name, _ in parse_qsl(found["query"] or "", keep_blank_values=True)} - {"api_key"}
                if not any(
                    parameters <= {parameter["name"] for parameter in operation.get("parameters", [])}
                    for template, operations in paths.items()
                    if re.fullmatch(re.sub(r"{\w+}", "[^/]+", template), path)
                    for method, operation in operations.items()
                    if found["method"] in (None, method.upper())
                ):
                    yield found[0]

    return check


def unknown_settings(text, _page=None):
    known = {f"BEATCAST_{name.upper()}" for name in Settings.model_fields}
    known |= set(re.findall(r"\$(BEATCAST_\w+)", text))  # the page's own shell variables
    return sorted(set(re.findall(r"\bBEATCAST_(?!TEST_)[A-Z_]*[A-Z]\b", text)) - known)


def broken_links(text, page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(text)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def anchors(page):
    """Returns the anchors that GitHub makes from the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_command_and_flag_exists():
    assert on_every_page(unknown_commands) == {}


def test_every_route_and_query_parameter_exists(unknown_routes):
    assert on_every_page(unknown_routes) == {}


def test_every_setting_exists():
    assert on_every_page(unknown_settings) == {}


def test_every_relative_link_and_anchor_resolves():
    assert on_every_page(broken_links) == {}


@pytest.mark.parametrize(
    "mistake",
    [
        "`beatcast forcast sf`",
        "`beatcast region create sf`",
        "```sh\nKEY=$(beatcast key create a \\\n  --scopes read)\n```",
        "```sh\ndocker compose run --rm api key make it\n```",
        "`R/hotspot`",
        "`DELETE R/hotspots`",
        "`GET R/hotspots?crime=burglary`",
        '```sh\ncurl "$URL/v1/regions/sf/calls"\n```',
        "`BEATCAST_HOUSE`",
        "[a page](docs/none.md)",
        "[a heading](docs/models.md#none)",
    ],
)
def test_the_checks_find_a_mistake(mistake, unknown_routes):
    checks = unknown_commands, unknown_routes, unknown_settings, broken_links
    assert len([wrong for check in checks for wrong in check(mistake, PAGES[0])]) == 1
