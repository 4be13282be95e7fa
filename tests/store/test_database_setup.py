"""Databases as administrators hand them over: each works, or gets one message that says what to do."""

import re
import secrets
from datetime import timedelta

import pytest

from app.errors import BeatcastError, InvalidInput
from app.services.regions.regions import get_region
from app.store import events
from tests.support.town import add_town, call, push


@pytest.fixture
def new_database(postgres):
    """Returns the name of a database, which a role of that name may connect to."""
    name = f"test_{secrets.token_hex(6)}"

    def create(options="", *statements):
        postgres.execute(f"CREATE ROLE {name} LOGIN")
        postgres.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options.format(name=name)}")
        for statement in statements:
            postgres.execute(statement.format(name=name), name)
        return name

    yield create
    postgres.drop_database(postgres.url(name))
    postgres.execute(f"DROP ROLE {name}")


def url_of(postgres, name):
    return postgres.url(name).replace("beatcast@", f"{name}@")


def stored(ctx, event_id):
    with ctx.db.read() as connection:
        return events.get(connection, "town", "default", event_id)


@pytest.mark.parametrize(
    ("options", "statements", "cause"),
    [
        ("", ["CREATE EXTENSION postgis"], "may not create tables"),
        ("", ["CREATE EXTENSION postgis", "REVOKE ALL ON SCHEMA public FROM PUBLIC"], "search path"),
        ("OWNER {name}", ['CREATE SCHEMA "GIS"', 'CREATE EXTENSION postgis SCHEMA "GIS"'], "search path"),
    ],
    ids=["may not create", "may not use public", "PostGIS in its own schema"],
)
def test_the_statements_in_the_message_mend_the_database(
    postgres, new_database, open_store, options, statements, cause
):
    name = new_database(options, *statements)
    messages = []
    for _ in range(3):
        try:
            ctx = open_store(database_url=url_of(postgres, name))
            break
        except BeatcastError as error:
            messages.append(error.message)
            postgres.execute(re.search(r"run: (.*)", error.message)[1], name)
    assert cause in messages[0]
    add_town(ctx)
    assert push(ctx, [call()]).created == 1


def test_a_table_of_another_program_is_named(postgres, new_database, open_store):
    name = new_database("OWNER {name}", "CREATE EXTENSION postgis", "CREATE TABLE events ()")
    with pytest.raises(BeatcastError, match='"events" already exists'):
        open_store(database_url=url_of(postgres, name))


def test_sql_ascii_and_local_date_settings_work(postgres, new_database, open_store):
    local = ["ALTER DATABASE {name} SET timezone = 'Asia/Kolkata'", "ALTER DATABASE {name} SET datestyle = 'German'"]
    name = new_database("OWNER {name} ENCODING SQL_ASCII LOCALE 'C'", "CREATE EXTENSION postgis", *local)
    ctx = open_store(database_url=url_of(postgres, name))
    add_town(ctx)
    assert push(ctx, [call("1", type="Hurto ñ 窃盗"), call("2")]).created == 2
    assert (stored(ctx, "1").type, stored(ctx, "1").occurred_at.utcoffset()) == ("Hurto ñ 窃盗", timedelta(0))
    assert get_region(ctx, region_id="town").id == "town"


def test_text_that_the_encoding_lacks_is_refused_as_input(postgres, new_database, open_store):
    name = new_database("OWNER {name} ENCODING LATIN1 LOCALE 'C'", "CREATE EXTENSION postgis")
    ctx = open_store(database_url=url_of(postgres, name))
    add_town(ctx)
    assert push(ctx, [call("1", type="Hurto ñ")]).created == 1
    with pytest.raises(InvalidInput, match="UTF8"):
        push(ctx, [call("2", type="窃盗")])


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://it:x@127.0.0.1:{port}/secret@127.0.0.1:{port}/postgres", "%40"),
        ("postgresql://it:secret@127.0.0.1:{port}/postgres?colour=red", "colour"),
        ("postgresql://it:secret@127.0.0.1:{port}/postgres", 'role "it" does not exist'),
    ],
)
def test_a_bad_database_url_is_one_line_without_the_password(postgres, beatcast, monkeypatch, url, cause):
    monkeypatch.setenv("BEATCAST_DATABASE_URL", url.format(port=postgres.port))
    (line,) = beatcast("migrate", fails=True).err.splitlines()
    assert cause in line
    assert "secret" not in line


def test_an_embedded_store_that_is_another_kind_of_file_is_one_line(beatcast, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "beatcast.sqlite3").write_text("occurred_at,type,lon,lat\n" * 100)
    (line,) = beatcast("migrate", fails=True).err.splitlines()
    assert "not a database" in line


def test_the_first_write_succeeds_once_a_read_only_database_is_writable(postgres, postgres_url, open_store):
    ctx, name = open_store(database_url=postgres_url), postgres_url.rpartition("/")[2]
    add_town(ctx)
    postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    ctx.db.close()
    assert get_region(ctx, region_id="town").id == "town"  # on a new connection, whose session is read-only for good
    postgres.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")
    with ctx.db.write() as connection:
        assert connection.exec_driver_sql("UPDATE regions SET id = id").rowcount == 1
