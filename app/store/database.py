"""Connections and transactions, on SQLite or PostgreSQL."""

import math
import re
import sqlite3
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

import orjson
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from app.errors import BeatcastError, InvalidInput, Unavailable
from app.settings import Settings

__all__ = ["Connection", "Database"]

SQLITE_BUSY_SECONDS = 30
_STOPPING_SECONDS = 3
_BREAKER_SECONDS, _BREAKER_TIMEOUT = 3, 0.5
_POOLER_TIMEOUTS, _POOLER_WINDOW_SECONDS = 3, 5  # behind a pooler, this many timeouts in this time open the breaker
_CONNECTIONS = 20
_COMMON: dict[str, Any] = {
    "hide_parameters": True,
    "json_serializer": lambda value: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
    "json_deserializer": orjson.loads,
}
_POOLED = {"pool_pre_ping": True, "pool_size": 10, "max_overflow": _CONNECTIONS - 10, "pool_timeout": 10}
_DIRECT = {"isolation_level": "AUTOCOMMIT", "pool_size": 10, "max_overflow": 0, "pool_timeout": 1}
_UNAVAILABLE = "The database is not available. Try again shortly."
# PostgreSQL's error codes.
_READ_ONLY, _NOT_PERMITTED, _NOT_IN_ENCODING = "25006", "42501", "22P05"


class Database:
    """The store's connection pools. Statements have no time limit until `set_timeout` is called.

    The API and the worker set one; migrations, jobs and commands do not.
    """

    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.file = Path(str(url.database)) if self.is_sqlite else None
        self._timeout = math.inf
        self._stopping = self._behind_pooler = False
        self._untimed: set[object] = set()  # driver connections in a long write
        self._callers: set[object] = set()  # one token for each caller that holds or awaits a connection
        self._refusing_until = -math.inf
        self._pooler_timeouts = deque([-math.inf] * _POOLER_TIMEOUTS, _POOLER_TIMEOUTS)  # their times, oldest first
        if self.is_sqlite:
            self.engine = self._direct = _sqlite_engine(url)
        else:
            from app.store.postgres import postgres_engine

            self.engine = postgres_engine(url, self._timeout_of, **_POOLED, **_COMMON)
            self._direct = postgres_engine(url, self._timeout_of, **_DIRECT, **_COMMON)

    def set_timeout(self, seconds: float) -> None:
        """From now on, raise Unavailable rather than wait longer for an answer or a lock."""
        self._timeout = seconds

    def prepare_to_stop(self) -> None:
        """Shorten all timeouts, including waits in progress, so that a frozen database cannot block shutdown."""
        self._stopping = True

    def read(self) -> AbstractContextManager[Connection]:
        """Open a connection for queries. It takes no locks, and each statement sees what is committed."""
        return self._connect(write=False)

    def write(self) -> AbstractContextManager[Connection]:
        """Open a transaction, which is committed durably when the block ends."""
        return self._connect(write=True)

    @contextmanager
    def long_write(self) -> Iterator[Connection]:
        """Open a transaction whose statements have no time limit. Waiting for a lock still times out."""
        with self.write() as connection:
            if not self.is_sqlite and self._timeout < math.inf:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {math.ceil(1000 * self._timeout)}")
            self._untimed.add(driver := connection.connection.driver_connection)
            try:
                yield connection
            finally:
                self._untimed.discard(driver)

    def try_directly(self, statement: str, values: Sequence[Any]) -> int:
        """Run and commit one PostgreSQL statement in one round trip, and return how many rows it wrote.

        The connection is not tested first. If none is free or it fails, return 0; the caller then falls back to
        `write`.
        """
        from app.store.postgres import NoAnswer

        self._check_breaker()
        if self._behind_pooler:  # there, a statement needs the lock timeout that `write` sets
            return 0
        failed = self._direct.dialect.loaded_dbapi.Error
        try:
            with closing(self._direct.raw_connection()) as pooled:
                try:
                    return pooled.cursor().execute(statement, values).rowcount
                except failed:
                    pooled.invalidate()
                    raise
        except NoAnswer as error:  # falling back to `write` would wait as long again
            raise self._unavailable(error) from error
        except (failed, exc.DBAPIError, exc.TimeoutError):
            return 0

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Open a connection whose queries all see the store as it was at the first of them."""
        with self.read() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    def close(self) -> None:
        self.engine.dispose()
        self._direct.dispose()

    @contextmanager
    def _connect(self, *, write: bool) -> Iterator[Connection]:
        self._check_breaker()
        self._callers.add(caller := object())
        try:
            with self.engine.connect() as connection:
                self._check_breaker()  # it may have opened during the wait for a connection
                self._behind_pooler = getattr(connection.connection.driver_connection, "behind_pooler", False)
                if write and self._behind_pooler and self._timeout < math.inf:
                    # A pooler can lose the request to cancel, which would leave the statement waiting for its lock.
                    connection.exec_driver_sql(f"SET LOCAL lock_timeout = {math.ceil(1000 * (self._timeout + 1))}")
                if write and self.is_sqlite:
                    busy_ms = math.ceil(1000 * min(self._timeout_of(None), SQLITE_BUSY_SECONDS))
                    if connection.info.get("busy_ms") != busy_ms:  # `info` lasts as long as the driver's connection
                        connection.exec_driver_sql(f"PRAGMA busy_timeout = {busy_ms}")
                        connection.info["busy_ms"] = busy_ms
                    # Taking the lock first makes writers queue; upgrading a read lock would fail at once.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
                if write:
                    connection.commit()
        except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError) as error:
            raise self._unavailable(error) from error
        except exc.DBAPIError as error:
            if refusal := self._explain_refusal(error):
                raise refusal from error
            raise
        finally:
            self._callers.discard(caller)

    def _timeout_of(self, driver_connection: object) -> float:
        if driver_connection in self._untimed:
            timeout = math.inf
        else:
            timeout = _BREAKER_TIMEOUT if time.monotonic() < self._refusing_until else self._timeout
        return min(timeout, _STOPPING_SECONDS) if self._stopping else timeout

    def _check_breaker(self) -> None:
        if time.monotonic() < self._refusing_until:
            raise Unavailable(_UNAVAILABLE, cause="earlier requests to it timed out")

    def _unavailable(self, error: Exception) -> Unavailable:
        # A circuit breaker. Without it, each caller that is queued for a connection or a thread would in its turn
        # wait out a timeout of its own.
        now, others_queued = time.monotonic(), len(self._callers) > _CONNECTIONS
        # A pooler has a queue of its own, which cannot be seen from here. Several timeouts together suggest one.
        if getattr(getattr(error, "orig", error), "behind_pooler", False):
            self._pooler_timeouts.append(now)
            others_queued |= now - self._pooler_timeouts[0] < _POOLER_WINDOW_SECONDS
        if others_queued:
            self._refusing_until = now + _BREAKER_SECONDS
        return Unavailable(_UNAVAILABLE, cause=first_line(error))

    @staticmethod
    def _explain_refusal(error: exc.DBAPIError) -> BeatcastError | None:
        code, cause = getattr(error.orig, "sqlstate", None), first_line(error)
        if code == _NOT_IN_ENCODING:
            return InvalidInput("The database's encoding lacks a character of this text. Use a UTF8 database.")
        if code == _READ_ONLY:
            return Unavailable("The database is read-only. Try again shortly.", cause=cause)
        if code == _NOT_PERMITTED:
            return Unavailable("The database denies Beatcast's role a permission that it needs.", cause=cause)
        return None


def first_line(error: Exception) -> str:
    """Return the first line of a database error, leaving out the statement or row that it quotes below."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.store_file))
    try:
        url = make_url(settings.database_url)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        # The rest of such a password would be taken for the host, and be printed in the error.
        if re.search(r"://[^:/]*:[^@]*@[^=]*@", settings.database_url):
            raise InvalidInput("BEATCAST_DATABASE_URL: write each @ in the password as %40.")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise InvalidInput(
        "BEATCAST_DATABASE_URL must look like postgresql://user:password@host/database. "
        "Leave it unset to use the embedded store."
    )


def _sqlite_engine(url: URL) -> Engine:
    Path(str(url.database)).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    arguments = {"timeout": SQLITE_BUSY_SECONDS, "isolation_level": None}
    engine = create_engine(url, connect_args=arguments, max_overflow=-1, **_COMMON)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "cache_size=-32000"):
            connection.execute(f"PRAGMA {pragma}")

    return engine
