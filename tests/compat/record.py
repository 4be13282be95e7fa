"""`python -m tests.compat.record` writes down today's interface and, for a new schema, a store of each kind."""

import gzip
import json
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from app.request_context import with_origin
from app.services.context import Context
from app.settings import Settings
from app.store.files import snapshot_file
from app.store.migrate import revisions
from tests.compat import interface
from tests.support import full_store
from tests.support.servers import Postgres
from tests.support.town import NOW

HERE = Path(__file__).parent
OPENAPI = HERE.parents[1] / "docs" / "openapi.json"
NAMES = HERE / "names.txt"
STORES = HERE / "stores"


def breaks(ctx):
    gone = sorted(set(NAMES.read_text().splitlines()) - set(interface.names()))
    return [*interface.breaking_changes(json.loads(OPENAPI.read_text()), interface.openapi(ctx)), *gone]


def record_interface(ctx):
    if OPENAPI.exists() and (found := breaks(ctx)):
        sys.exit("These would break programs:\n" + "\n".join(found))
    OPENAPI.write_text(json.dumps(interface.openapi(ctx), indent=1) + "\n")
    NAMES.write_text("\n".join(interface.names()) + "\n")


def record_stores(folder, scratch):
    def save(name, content):
        (folder / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))

    with closing(Postgres()) as postgres, with_origin({"key": "fixture"}):
        folder.mkdir(parents=True)
        url = postgres.new_database()
        for kind, settings in {
            "sqlite": Settings(home=scratch, database_url=None, replay_windows=1),
            "postgis": Settings(database_url=url, replay_windows=1),
        }.items():
            with closing(replace(Context.open(settings), now=lambda: NOW)) as ctx:
                save(f"{kind}.json", json.dumps(full_store.answers(full_store.fill(ctx))).encode())
        snapshot_file(Settings(home=scratch).store_file, scratch / "copy")
        save("sqlite.db", (scratch / "copy").read_bytes())
        dump = subprocess.check_output([postgres.programs / "pg_dump", "--no-owner", "--no-privileges", url])
        # Older versions of psql do not know these two commands.
        save(
            "postgis.sql",
            b"".join(x for x in dump.splitlines(True) if not x.startswith((b"\\restrict", b"\\unrestrict"))),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with closing(Context.open(Settings(home=Path(scratch, "blank"), database_url=None))) as blank:
            record_interface(blank)
        if not (STORES / revisions()[-1]).exists():
            record_stores(STORES / revisions()[-1], Path(scratch))
