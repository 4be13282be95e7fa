"""Which waits for the database are limited. tests/system/test_database_faults.py has the running service."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from app.errors import Unavailable
from app.services.regions.regions import list_regions, remove_region
from app.store import database
from app.store.event_writes import check_writable
from tests.conftest import skipped_if_missing
from tests.support.proxies import PgBouncer
from tests.support.town import call, push

pytestmark = pytest.mark.parametrize("ctx", ["postgis"], indirect=True)


def test_a_slow_statement_is_given_up_only_once_a_timeout_is_set(ctx):
    def sleep():
        with ctx.db.read() as connection:
            return connection.exec_driver_sql("SELECT 1 FROM pg_sleep(1.5)").scalar()

    assert sleep() == 1
    ctx.db.set_timeout(0.5)
    with pytest.raises(Unavailable) as raised:
        sleep()
    assert raised.value.details["cause"] == "no answer within 0.5 s"
    assert list_regions(ctx) == []


def test_removing_a_region_may_take_long_but_not_wait_long_for_a_lock(town, open_store, postgres_url):
    push(town, [call()])
    slow = "CREATE FUNCTION slow() RETURNS trigger AS 'BEGIN PERFORM pg_sleep(2); RETURN OLD; END' LANGUAGE plpgsql"
    with town.db.write() as connection:
        connection.exec_driver_sql(slow)
        connection.exec_driver_sql("CREATE TRIGGER slow BEFORE DELETE ON events FOR EACH ROW EXECUTE FUNCTION slow()")
    town.db.set_timeout(1)
    with open_store(database_url=postgres_url).db.write() as other:
        other.exec_driver_sql("LOCK TABLE events")
        with pytest.raises(Unavailable):
            remove_region(town, region_id="town")
    remove_region(town, region_id="town")
    assert list_regions(town) == []


def time_out_on_a_locked_table(ctx, url, writers):
    def write(_):
        with pytest.raises(Unavailable), ctx.db.write() as connection:
            check_writable(connection)

    ctx.db.set_timeout(2)
    with psycopg.connect(url) as other, ThreadPoolExecutor(writers) as pool:
        other.execute("LOCK TABLE events")
        list(pool.map(write, range(writers)))


def test_behind_a_pooler_a_few_timeouts_open_the_circuit_breaker(ctx, postgres, postgres_url, open_store, monkeypatch):
    monkeypatch.setattr(database, "_BREAKER_SECONDS", 600)
    monkeypatch.setattr(database, "_POOLER_WINDOW_SECONDS", 600)
    time_out_on_a_locked_table(ctx, postgres_url, writers=3)
    assert list_regions(ctx) == []

    with skipped_if_missing(), closing(PgBouncer(postgres)) as proxy:
        pooled = open_store(database_url=proxy.in_front_of(postgres_url))
        time_out_on_a_locked_table(pooled, postgres_url, writers=2)
        assert list_regions(pooled) == []
        time_out_on_a_locked_table(pooled, postgres_url, writers=1)
        with pytest.raises(Unavailable):
            list_regions(pooled)


def test_a_connection_left_in_pipeline_mode_is_discarded_without_a_logged_error(ctx, caplog):
    def write():
        with ctx.db.write() as connection:
            connection.connection.driver_connection.pgconn.enter_pipeline_mode()  # as an interrupted batch leaves it
            check_writable(connection)

    with pytest.raises(Unavailable):
        write()
    assert list_regions(ctx) == []
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
