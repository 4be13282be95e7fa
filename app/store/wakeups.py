"""Housekeeping for the embedded broker's file."""

import sqlite3
from contextlib import closing
from pathlib import Path


def drop_delivered(path: Path) -> None:
    """Delete delivered messages. kombu's SQL transport only hides them, so its table would grow without limit."""
    with closing(sqlite3.connect(path, timeout=10)) as connection, connection:
        connection.execute("DELETE FROM kombu_message WHERE NOT visible")
