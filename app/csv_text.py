"""Writing CSV in which a user's text stays text."""

import re
from typing import Any

_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?")


def escape_formula(value: Any) -> Any:
    """A spreadsheet runs a cell that begins with = + - or @, so such text gets an apostrophe. Numbers do not."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
