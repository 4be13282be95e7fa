"""Reads the manual's pages, for the tests that check them against the product."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]

_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def code_blocks(text):
    """Returns the language and the text of each fenced block, with continued lines joined."""
    return [(language, re.sub(r"\\\n\s*", "", code)) for language, code in _FENCED.findall(text)]


def prose(text):
    """Returns the text without its fenced blocks."""
    return _FENCED.sub("", text)


def code_lines(text):
    """Returns every line of the fenced blocks, and every inline code span."""
    spans = [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(text))]
    return [line for _, code in code_blocks(text) for line in code.splitlines()] + spans
