"""Protects CSV output against formula injection."""

import re
from typing import Any

_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?")


def escape_formula(value: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula. Numbers are left as they are."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
