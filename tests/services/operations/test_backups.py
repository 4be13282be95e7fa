import sqlite3
from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from app.api.main import create_app
from app.errors import BeatcastError, Conflict, InvalidInput
from app.services.jobs.execution import run_queued_jobs
from app.services.operations import backups
from app.store import copying
from tests.support import full_store
from tests.support.town import R, add_town, call, calls, push


@pytest.fixture(params=["sqlite", "postgis"])
def empty(request, open_store, tmp_path):
    if request.param == "sqlite":
        yield open_store(home=tmp_path / "new")
        return
    postgres = request.getfixturevalue("postgres")
    url = postgres.new_database()
    yield open_store(database_url=url)
    postgres.drop_database(url)


def test_a_backup_of_either_store_restores_whole_into_either(ctx, empty, tmp_path):
    old = full_store.fill(ctx)
    before = full_store.answers(old)
    backups.back_up(ctx, path=tmp_path / "backup")
    assert (tmp_path / "backup").stat().st_mode & 0o077 == 0

    rows = backups.restore(empty, path=tmp_path / "backup")
    assert [table for table, count in rows.items() if not count] == []
    new = TestClient(create_app(empty), headers=old.headers)
    assert full_store.answers(new) == before
    run_queued_jobs(empty)
    assert new.get(f"{R}/events", params={"crime_type": "arson"}).json()["items"]


def test_the_move_command_fills_postgis_from_the_embedded_store(open_store, beatcast, postgres_url, monkeypatch):
    old = full_store.fill(open_store())
    assert "BEATCAST_DATABASE_URL" in beatcast("move", fails=True).err
    monkeypatch.setenv("BEATCAST_DATABASE_URL", postgres_url)
    assert "305 events" in beatcast("move").err
    new = TestClient(create_app(open_store()), headers=old.headers)
    assert not new.app.state.ctx.db.is_sqlite
    assert full_store.answers(new) == full_store.answers(old)
    assert "store.restore" in beatcast("audit").out
    assert "already has" in beatcast("move", fails=True).err


def test_the_commands_back_up_and_restore(open_store, beatcast, tmp_path, monkeypatch):
    add_town(open_store())
    beatcast("backup", tmp_path / "odd ?name#.bak")
    assert "exists" in beatcast("backup", tmp_path / "odd ?name#.bak", fails=True).err
    monkeypatch.setenv("BEATCAST_HOME", str(tmp_path / "new"))
    beatcast("restore", tmp_path / "odd ?name#.bak")
    assert "town" in beatcast("region", "list").out


@pytest.mark.parametrize("ctx", ["postgis"], indirect=True)
def test_a_backup_is_one_moment_of_a_live_store(busy_town, open_store, tmp_path):
    def push_meanwhile(share, stage):
        push(busy_town, [call(f"{stage} {share}")])

    backups.back_up(busy_town, path=tmp_path / "backup", progress=push_meanwhile)
    assert backups.restore(open_store(), path=tmp_path / "backup")["events"] == len(calls())


def test_a_restore_that_fails_leaves_the_store_empty(open_store, empty, tmp_path, monkeypatch):
    source = open_store()
    add_town(source)
    push(source, calls(50))
    backups.back_up(source, path=tmp_path / "backup")
    with monkeypatch.context() as patched:
        patched.setattr(copying, "add_missing", lambda *_: None)
        with pytest.raises(BeatcastError, match="0 of 50 events arrived"):
            backups.restore(empty, path=tmp_path / "backup")
    assert backups.restore(empty, path=tmp_path / "backup")["events"] == 50
    with pytest.raises(Conflict):
        backups.restore(empty, path=tmp_path / "backup")


def test_a_file_that_is_not_a_whole_backup_is_refused(open_store, tmp_path):
    source = open_store()
    add_town(source)
    backups.back_up(source, path=tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:50_000])
    (tmp_path / "text").write_text("occurred_at,type\n" * 100)
    (tmp_path / "blank").touch()
    with closing(sqlite3.connect(tmp_path / "foreign")) as foreign:
        foreign.execute("CREATE TABLE other (x)")
    for name in ("cut", "text", "blank", "foreign", "missing"):
        with pytest.raises(InvalidInput, match=name):
            backups.restore(open_store(home=tmp_path / "new"), path=tmp_path / name)


def test_a_backup_in_any_folder_can_be_read_without_writing_beside_it(town, open_store, tmp_path):
    folder = tmp_path / "backups" / "which? 100%25"
    folder.mkdir(parents=True)
    backups.back_up(town, path=folder / "backup")
    assert list(folder.parent.rglob("*")) == [folder, folder / "backup"]
    with closing(sqlite3.connect(folder / "backup")) as backup:
        assert backup.execute("PRAGMA journal_mode").fetchone() == ("delete",)
    assert backups.restore(open_store(home=folder / "new"), path=folder / "backup")["regions"] == 1
