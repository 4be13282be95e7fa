"""Temporary SQLite files for import state that is too large to keep in memory."""

import sqlite3
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import orjson
from sqlalchemy import Connection, create_engine

from app.store.events import events

_KEYS_IN_MEMORY = 200_000


class RowCounter:
    """Numbers the occurrences of each key 1, 2, 3 and so on, spilling to disk to bound memory."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._disk: sqlite3.Connection | None = None

    def __call__(self, keys: list[int]) -> list[int]:
        counts = self._counts
        if self._disk:
            unknown = orjson.dumps(sorted({key for key in keys if key not in counts})).decode()
            query = "SELECT counts.key, count FROM json_each(?) CROSS JOIN counts ON counts.key = value"
            counts.update(dict(self._disk.execute(query, [unknown]).fetchall()))
        ordinals = []
        for key in keys:
            counts[key] = ordinal = counts.get(key, 0) + 1
            ordinals.append(ordinal)
        if len(counts) > _KEYS_IN_MEMORY:
            self._spill()
        return ordinals

    def close(self) -> None:
        if self._disk:
            self._disk.close()

    def _spill(self) -> None:
        if self._disk is None:
            self._disk = sqlite3.connect("")  # a temporary file, deleted when the connection closes
            self._disk.executescript(
                "PRAGMA journal_mode=OFF; PRAGMA cache_size=-32000;CREATE TABLE counts (key INTEGER PRIMARY KEY, count)"
            )
        with self._disk:
            self._disk.executemany("INSERT OR REPLACE INTO counts VALUES (?, ?)", sorted(self._counts.items()))
        self._counts.clear()


@contextmanager
def scratch_events() -> Iterator[Connection]:
    """Yield a connection to a temporary database with an empty events table."""
    with tempfile.TemporaryDirectory(prefix="beatcast-") as folder:
        engine = create_engine(f"sqlite:///{folder}/events.sqlite3")
        try:
            with engine.connect() as connection:
                events.create(connection)
                for index in events.indexes:
                    index.drop(connection)
                yield connection
        finally:
            engine.dispose()
