"""Validates the names and dates that users give in URLs and commands."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from app.errors import InvalidInput, quoted


def check_name(name: str, field: str = "name") -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,79}", name):
        raise InvalidInput(
            f"{quoted(name)} cannot be a name. Use up to 80 lower-case letters, digits, hyphens and underscores.",
            field=field,
        )
    return name


def check_label(label: str, field: str = "name") -> str:
    if not (0 < len(label.strip()) <= 200 and label.isprintable()):
        raise InvalidInput("Give a name of 1 to 200 printable characters.", field=field)
    return label.strip()


def local_instant(text: str, zone: ZoneInfo, field: str) -> datetime:
    """Parse an ISO 8601 date or time and return it in UTC. Text with no offset is read as local time in `zone`."""
    # An unescaped + in a URL arrives as a space.
    restored = re.sub(r"(T[0-9:.]+) ([0-9:]+)$", r"\1+\2", text.strip())
    try:
        moment = datetime.fromisoformat(restored)
    except ValueError:
        moment = datetime.min
    if not (1900 <= moment.year <= 2200 and restored.isprintable()):  # Python accepts any separator for T
        raise InvalidInput(f"{quoted(text)} is not a date. Write it like 2024-03-01 or 2024-03-01T18:00.", field=field)
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
