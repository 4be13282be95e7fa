"""What any release stored opens, whole, in this one."""

import gzip
import json
import subprocess

import pytest

from app.services.jobs.execution import run_queued_jobs
from app.services.operations.backups import restore
from app.store.migrate import revisions
from tests.compat.record import STORES
from tests.support import full_store
from tests.support.town import R

RECORDED = sorted(folder.name for folder in STORES.iterdir())


def unzipped(revision, name):
    return gzip.decompress((STORES / revision / f"{name}.gz").read_bytes())


def as_then(now, then):
    """Without the fields that have been added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: as_then(now[name], value) for name, value in then.items() if name in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [as_then(*pair) for pair in zip(now, then, strict=True)]
    # Projections and sums may differ in the last digit from one machine to another.
    return then if isinstance(then, float) and now == pytest.approx(then, rel=1e-9) else now


def test_the_newest_schema_has_its_stores():
    assert revisions()[-1] in RECORDED, "Run python -m tests.compat.record"


@pytest.mark.parametrize("revision", RECORDED)
@pytest.mark.parametrize("kind", ["sqlite", "postgis", "backup"])
def test_an_old_store_gives_the_same_answers_and_works_on(request, open_store, tmp_path, revision, kind):
    if kind == "postgis":
        url, psql = request.getfixturevalue("postgres_url"), request.getfixturevalue("postgres").programs / "psql"
        subprocess.run([psql, "-qv", "ON_ERROR_STOP=1", url], input=unzipped(revision, "postgis.sql"), check=True)
        ctx = open_store(database_url=url)
    else:
        (tmp_path / "beatcast.sqlite3").write_bytes(unzipped(revision, "sqlite.db"))
        ctx = open_store(home=tmp_path) if kind == "sqlite" else open_store()
    if kind == "backup":
        restore(ctx, path=tmp_path / "beatcast.sqlite3")

    admin = full_store.client_for(ctx)
    then = json.loads(unzipped(revision, "postgis.json" if kind == "postgis" else "sqlite.json"))
    assert as_then({url: admin.get(url).json() for url in then}, then) == then

    admin.post(f"{R}/forecasts", json={"crime_type": "burglary"})
    run_queued_jobs(ctx)
    assert [job["status"] for job in admin.get(f"{R}/jobs?limit=2").json()["items"]] == ["succeeded"] * 2
