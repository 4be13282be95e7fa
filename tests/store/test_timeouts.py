"""Which waits for the database are limited. tests/system/test_database_faults.py has the running service."""

import pytest

from app.errors import Unavailable
from app.services.regions.regions import list_regions, remove_region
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
