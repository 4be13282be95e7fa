"""Copying and checking a store that is one SQLite file, as backups are."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.errors import InvalidInput
from app.settings import Settings


def embedded_in(folder: str) -> Settings:
    """Return the settings of an embedded store in the folder. A URL would misread a path that holds ? or %."""
    return Settings(home=Path(folder), database_url=None)


def leave_wal_mode(path: Path) -> None:
    """Turn off write-ahead logging, which makes readers write beside the file and so fails on a read-only disk."""
    with _reading(path) as connection:
        connection.execute("PRAGMA journal_mode=DELETE")


def snapshot_file(source: Path, target: Path) -> None:
    """Make a consistent copy of a store, even while it is being written to."""
    with _reading(source) as connection:
        connection.execute("VACUUM INTO ?", [str(target)])


def check_store_file(path: Path) -> None:
    if not path.is_file():
        raise InvalidInput(f"There is no file {path}.")
    with _reading(path) as connection:
        connection.execute("SELECT version_num FROM alembic_version, regions, schedules LIMIT 0")
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(" ".join(verdict.split()))


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, timeout=30)) as connection:
            yield connection
    except sqlite3.DatabaseError as error:
        raise InvalidInput(f"{path} could not be copied as a Beatcast store: {error}.") from None
