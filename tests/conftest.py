import os
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from app.api.main import create_app
from app.cli.main import main
from app.services.context import Context
from app.services.jobs.execution import run_queued_jobs
from app.services.operations.keys import create_key
from app.settings import Settings
from tests.support import town as the_town
from tests.support.servers import DATA, Missing, Postgres, Redis


@contextmanager
def skipped_if_missing():
    try:
        yield
    except Missing as missing:
        pytest.skip(str(missing))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under BEATCAST_TEST_NO_SKIPS, as in CI, a test that cannot run has failed."""
    report = yield
    if report.skipped and NO_SKIPS:
        report.outcome, report.longrepr = "failed", f"Skipped, which is not allowed here: {report.longrepr[-1]}"
    return report


NO_SKIPS = bool(os.environ.get("BEATCAST_TEST_NO_SKIPS"))


SLOW_FOLDERS = {"system", "dashboard"}
SLOW_FIXTURES = {"data", "postgres", "redis"}
# Tests that open a store take most of the time, so `make check` runs only these, as a sample of each layer.
QUICK_WITH_A_STORE = {
    "api/test_events.py",
    "api/test_hotspots.py",
    "compat/test_interface.py",
    "ingest/formats/test_formats.py",
    "services/jobs/test_jobs.py",
    "store/test_migrations.py",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in filter(is_slow, items):
        item.add_marker(pytest.mark.slow)


def is_slow(item):
    path = item.path.relative_to(Path(__file__).parent)
    on_postgis = hasattr(item, "callspec") and item.callspec.params.get("ctx") == "postgis"
    if path.parts[0] in SLOW_FOLDERS or SLOW_FIXTURES.intersection(item.fixturenames) or on_postgis:
        return True
    return "open_store" in item.fixturenames and path.as_posix() not in QUICK_WITH_A_STORE


@pytest.fixture(autouse=True)
def _own_home(monkeypatch, tmp_path):
    """No test may reach the developer's own store."""
    for name in [name for name in os.environ if name.startswith("BEATCAST_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("BEATCAST_HOME", str(tmp_path / "home"))


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("The real data is not in ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def postgres():
    with skipped_if_missing(), closing(Postgres("-c", "fsync=off")) as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    url = postgres.new_database()
    yield url
    postgres.drop_database(url)


@pytest.fixture
def redis():
    with skipped_if_missing(), closing(Redis()) as server:
        yield server


@pytest.fixture
def clock():
    """Set `clock.now` to move the services' time."""
    return SimpleNamespace(now=the_town.NOW)


@pytest.fixture
def open_store(clock):
    opened = []

    def open_one(**settings):
        settings.setdefault("replay_windows", 0)  # or every test with a tick would fit a dozen more forecasts
        opened.append(replace(Context.open(Settings(**settings)), now=lambda: clock.now))
        return opened[-1]

    yield open_one
    for context in opened:
        context.close()


@pytest.fixture(params=["sqlite", "postgis"])
def ctx(request, open_store):
    """An empty store of each kind."""
    return open_store(database_url=request.getfixturevalue("postgres_url") if request.param == "postgis" else None)


@pytest.fixture
def town(ctx):
    """A store with the region `town` and no events."""
    the_town.add_town(ctx)
    return ctx


@pytest.fixture
def busy_town(town):
    """The town with ten months of events."""
    the_town.push(town, the_town.calls())
    return town


@pytest.fixture
def fetch(ctx):
    """`fetch(client, path, **parameters)` gets an answer, running the jobs that it waits for."""

    def get(client, path, **parameters):
        if (answer := client.get(path, params=parameters)).status_code == 202:
            run_queued_jobs(ctx)
            answer = client.get(path, params=parameters)
        assert answer.status_code == 200, answer.text
        return answer

    return get


@pytest.fixture
def client(ctx):
    """`client(scope)` is an HTTP client with a new key of that scope; `client(None)` has no key."""
    app = create_app(ctx)

    def with_key(scope="admin", region_id=None):
        headers = {"X-API-Key": create_key(ctx, name=scope, scope=scope, region_id=region_id)} if scope else {}
        return TestClient(app, headers=headers)

    return with_key


@pytest.fixture
def admin(client):
    return client("admin")


@pytest.fixture
def beatcast(capsysbinary):
    """Runs the command in this process, on the test's own embedded store."""

    def run(*arguments, fails=False):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = (stream.decode() for stream in capsysbinary.readouterr())
        code = stop.value.code
        assert bool(code) == fails, f"{code}\n{err}"
        return SimpleNamespace(out=out, err=err + (code if isinstance(code, str) else ""))

    return run
