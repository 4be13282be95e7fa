"""Connecting to PostgreSQL, directly or through a pooler such as PgBouncer, with a timeout on every wait."""

import time
from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Any, TypeVar

import psycopg
from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry

from app.errors import InvalidInput

Result = TypeVar("Result")

# Connection parameters, which the database URL may override.
_DEFAULTS = {
    "client_encoding": "utf8",  # from a SQL_ASCII database, text would arrive as bytes
    # Without these, a database host that vanishes rather than refuses would hold requests for many minutes.
    "connect_timeout": "2",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
}
_CANCEL_SECONDS = 1


class NoAnswer(psycopg.OperationalError):
    """The server was silent for longer than the timeout."""

    behind_pooler = False


class _TimedConnection(psycopg.Connection[Any]):
    """Enforces timeouts in the client.

    A frozen server ignores `statement_timeout`, yet still answers TCP keepalives.
    """

    timeout: Callable[["_TimedConnection"], float]
    behind_pooler = False
    opened_read_only = False

    def wait(self, gen: Generator[Any, Any, Result], *arguments: Any, **options: Any) -> Result:
        try:
            return super().wait(self._timed(gen), *arguments, **options)
        except NoAnswer as error:
            error.behind_pooler = self.behind_pooler
            with suppress(psycopg.Error):  # or a statement that waits for a lock would keep its server process
                self.cancel_safe(timeout=_CANCEL_SECONDS)
            self.close()
            raise
        except psycopg.InternalError as error:
            if error.sqlstate:
                raise
            self.close()  # the replies are out of step, as when the server behind a pooler ends a session
            raise psycopg.OperationalError(str(error)) from error

    def _timed(self, steps: Generator[Any, Any, Result]) -> Generator[Any, Any, Result]:
        """Wrap psycopg's I/O generator to raise NoAnswer after too long a silence.

        psycopg resumes the generator when the socket is ready, and several times a second when it is not.
        """
        heard = time.monotonic()
        try:
            awaited = next(steps)
            while True:
                if ready := (yield awaited):
                    heard = time.monotonic()
                elif time.monotonic() - heard > (timeout := self.timeout(self)):
                    raise NoAnswer(f"no answer within {timeout:g} s")
                awaited = steps.send(ready)
        except StopIteration as end:
            return end.value


def postgres_engine(url: URL, timeout: Callable[[Any], float], **options: Any) -> Engine:
    """Create an engine. `timeout(connection)` gives the seconds that it may wait, and is polled during the wait."""
    defaults = {name: value for name, value in _DEFAULTS.items() if name not in url.query}
    engine = create_engine(url.update_query_dict(defaults), **options)

    @event.listens_for(engine, "do_connect")
    def connect(_: object, __: object, arguments: Any, parameters: dict[str, Any]) -> _TimedConnection:
        try:
            connection = _TimedConnection.connect(*arguments, **parameters)
        except psycopg.ProgrammingError as error:
            raise InvalidInput(f"BEATCAST_DATABASE_URL: {str(error).strip()}.") from None
        connection.timeout = timeout
        _configure(connection)
        return connection

    event.listen(engine, "checkin", _discard_if_read_only)
    event.listen(engine, "handle_error", _decide_on_reconnecting)
    event.listen(engine, "do_execute", _choose_format)
    return engine


def _configure(connection: _TimedConnection) -> None:
    # PgBouncer keeps these two for each client. It keeps almost no other session state.
    connection.execute("SET TIME ZONE 'UTC'; SET DateStyle = 'ISO'")
    [(pid, read_only)] = connection.execute("SELECT pg_backend_pid(), current_setting('transaction_read_only')")
    connection.opened_read_only = read_only == "on"
    # A pooler announces a made-up process id. Behind one, prepared statements do not survive between transactions.
    if pid != connection.info.backend_pid:
        connection.behind_pooler = True
        connection.prepare_threshold = None
    connection.commit()


def _discard_if_read_only(connection: _TimedConnection | None, entry: ConnectionPoolEntry) -> None:
    """Keep read-only sessions out of the pool, where one would refuse a write after the database has recovered."""
    if connection is not None and connection.opened_read_only:
        entry.invalidate()


def _choose_format(cursor: psycopg.Cursor[Any], _: str, __: object, context: Any) -> None:
    if context is not None and context.execution_options.get("binary"):
        cursor.format = psycopg.pq.Format.BINARY


def _decide_on_reconnecting(context: ExceptionContext) -> None:
    error = context.original_exception
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True  # the server turned read-only, and after a failover this session stays so
    elif isinstance(error, NoAnswer) and context.is_pre_ping:
        context.is_disconnect = False  # the pool would try another connection, and the caller would wait twice
    elif _is_stuck_in_pipeline(context):
        context.is_disconnect = True


def _is_stuck_in_pipeline(context: ExceptionContext) -> bool:
    """Return whether the connection was left in pipeline mode, in which even a rollback fails.

    That can happen when the server ends the session in the middle of a batch of statements.
    """
    if (
        context.is_disconnect
        or context.connection is None
        or context.connection.closed
        or context.connection.invalidated
    ):
        return False
    driver = context.connection.connection.driver_connection
    return driver is not None and driver.pgconn.pipeline_status != psycopg.pq.PipelineStatus.OFF
