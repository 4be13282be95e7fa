"""Events as columns, in blocks of 28 days, and the triggers that record which blocks have changed."""

import sqlalchemy as sa
from alembic import op

from migrations.columns import NAME, region

revision = "0008"
down_revision = "0007"

SECONDS = 28 * 86_400
RECORD = "INSERT INTO event_changes (region_id, number)"
ROWS = {"insert": ["NEW"], "update": ["OLD", "NEW"], "delete": ["OLD"]}


def upgrade() -> None:
    op.create_table(
        "event_blocks",
        region(primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("version", NAME, nullable=False),
        sa.Column("basis", sa.Text),
        sa.Column("streets_id", NAME),
        sa.Column("kinds", sa.JSON),
        sa.Column("columns", sa.LargeBinary),
    )
    op.create_table(
        "event_changes", sa.Column("region_id", NAME, nullable=False), sa.Column("number", sa.Integer, nullable=False)
    )
    op.create_index("event_changes_by_block", "event_changes", ["region_id", "number"])
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE event_blocks ALTER columns SET STORAGE EXTERNAL")  # floats do not compress
        _add_postgres_triggers()
    else:
        _add_sqlite_triggers()
    op.execute(f"{RECORD} SELECT DISTINCT region_id, {_block('occurred_at')} FROM events")


def _block(time: str) -> str:
    if op.get_bind().dialect.name == "postgresql":
        return f"floor(date_part('epoch', {time}) / {SECONDS})::integer"
    span = SECONDS * 10**6
    return f"({time} / {span} - ({time} % {span} < 0))"  # SQLite's division rounds towards zero


def _add_postgres_triggers() -> None:
    """Each statement appends rows of its own, so that writers never wait for each other."""
    for action, versions in ROWS.items():
        changed = " UNION ".join(
            f"SELECT DISTINCT region_id, {_block('occurred_at')} FROM {version}_rows" for version in versions
        )
        op.execute(
            f"CREATE FUNCTION record_event_{action}() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN {RECORD} {changed}; RETURN NULL; END $$"
        )
        tables = " ".join(f"{version} TABLE AS {version}_rows" for version in versions)
        op.execute(
            f"CREATE TRIGGER record_event_{action} AFTER {action} ON events REFERENCING {tables} "
            f"FOR EACH STATEMENT EXECUTE FUNCTION record_event_{action}()"
        )


def _add_sqlite_triggers() -> None:
    """SQLite has one writer, so a block that is already recorded need not be recorded again."""
    for action, versions in ROWS.items():
        for row in versions:
            block = _block(f"{row}.occurred_at")
            op.execute(
                f"CREATE TRIGGER record_event_{action}_{row.lower()} AFTER {action} ON events "
                f"WHEN NOT EXISTS (SELECT 1 FROM event_changes WHERE region_id = {row}.region_id AND number = {block}) "
                f"BEGIN {RECORD} VALUES ({row}.region_id, {block}); END"
            )
