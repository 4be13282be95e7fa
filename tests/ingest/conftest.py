import pytest

from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from app.services.events.lookup import list_events
from tests.support.town import add_town


@pytest.fixture
def embedded(open_store):
    """The town in SQLite alone, for what does not depend on the store."""
    ctx = open_store()
    add_town(ctx)
    return ctx


@pytest.fixture
def load(embedded, tmp_path):
    """Imports files given as text or bytes, under names that say nothing of their format."""

    def run(*contents, dry_run=False, rejects=None, source="default", save=False, **mapping):
        files = []
        for number, content in enumerate(contents, start=1):
            (path := tmp_path / f"file{number}").write_bytes(content.encode() if isinstance(content, str) else content)
            files.append((path.name, path))
        options = {"dry_run": dry_run, "rejects": rejects, "source": source, "save": save}
        return import_files(embedded, region_id="town", files=files, mapping=Mapping(**mapping), **options)

    return run


@pytest.fixture
def stored(embedded):
    """The town's events, oldest first."""
    return lambda: list_events(embedded, region_id="town", limit=10**6)[::-1]
