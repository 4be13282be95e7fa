"""Bringing a store up to the newest schema."""

from importlib.resources import files

from sqlalchemy import Connection, exc, inspect, text

from app.errors import BeatcastError
from app.store.database import Database, first_line
from app.store.schema import is_postgres

_LOCK = 0x62656174  # any number that only this program uses
_NAMES = "quote_ident(current_user) AS role, quote_ident(current_database()) AS database"
_HIDDEN_POSTGIS = f"""SELECT {_NAMES}, extnamespace::regnamespace::text AS schema,
        current_setting('search_path') AS path
    FROM pg_extension WHERE extname = 'postgis' AND to_regtype('geometry') IS NULL"""
_CLOSED_SCHEMA = f"""SELECT {_NAMES}, quote_ident(coalesce(current_schema(), 'public')) AS schema
    WHERE has_schema_privilege(current_schema(), 'CREATE') IS NOT TRUE"""


def revisions() -> list[str]:
    """Return the schema revisions, oldest first. They are read from file names, to avoid importing Alembic."""
    return sorted(path.name[:4] for path in files("migrations.versions").iterdir() if path.name[:4].isdigit())


def current_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def migrate(database: Database) -> str:
    """Apply pending migrations in one transaction, and return the revision. A lock serialises concurrent callers."""
    try:
        return _upgrade(database)
    except exc.DBAPIError as error:
        store = database.file or "The database"
        raise BeatcastError(f"{store} cannot be used as a Beatcast store: {first_line(error)}.") from error


def _upgrade(database: Database) -> str:
    known = revisions()
    with database.read() as connection:
        if is_postgres(connection):
            _require_postgis_on_search_path(connection)
        revision = current_revision(connection)
    if revision == known[-1]:
        return revision
    if revision is not None and revision not in known:
        raise BeatcastError(f"The store has schema {revision}, from a newer Beatcast. Upgrade this installation.")

    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    with database.write() as connection:
        if is_postgres(connection):
            connection.execute(text("SELECT pg_advisory_xact_lock(:lock)"), {"lock": _LOCK})
            _require_right_to_create(connection)
            _require_postgis(connection)
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    return known[-1]


def _require_postgis(connection: Connection) -> None:
    try:
        connection.execute(text("CREATE EXTENSION IF NOT EXISTS postgis"))
    except exc.DBAPIError as error:
        raise BeatcastError(
            "The database needs PostGIS. Install it, and have a superuser run CREATE EXTENSION postgis. "
            f"PostgreSQL said: {first_line(error)}"
        ) from error


def _require_postgis_on_search_path(connection: Connection) -> None:
    """Raise an error with the SQL that fixes the search path. A pooler would discard a path that Beatcast set."""
    if found := connection.execute(text(_HIDDEN_POSTGIS)).first():
        paths = [name.strip() for name in found.path.split(",") if name.strip(' "')]
        path = ", ".join(dict.fromkeys([*paths, found.schema]))
        raise BeatcastError(
            f"PostGIS is in the schema {found.schema}, which is not on the search path of the role {found.role}, or "
            f"is closed to it. Have a superuser run: GRANT USAGE ON SCHEMA {found.schema} TO {found.role}; "
            f"ALTER ROLE {found.role} IN DATABASE {found.database} SET search_path = {path};"
        )


def _require_right_to_create(connection: Connection) -> None:
    if found := connection.execute(text(_CLOSED_SCHEMA)).first():
        raise BeatcastError(
            f"The role {found.role} may not create tables in the database {found.database}. "
            f"Have its owner run: GRANT USAGE, CREATE ON SCHEMA {found.schema} TO {found.role};"
        )
