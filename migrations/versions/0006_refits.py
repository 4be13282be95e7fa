"""What decides when a schedule is refitted, the order in which jobs start, and which forecasts may be thinned out."""

import sqlalchemy as sa
from alembic import op

from migrations.columns import INSTANT, NAME

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("schedules", sa.Column("idle", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("schedules", sa.Column("visits", sa.Integer, nullable=False, server_default="0"))
    for name in ("asked_at", "due_since", "changed_at", "changed_since"):
        op.add_column("schedules", sa.Column(name, INSTANT))
    op.add_column("jobs", sa.Column("priority", sa.Integer, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("turn", sa.Integer, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("owner", NAME))
    op.add_column("forecasts", sa.Column("thin_at", INSTANT))
    op.create_index("forecasts_by_thinning", "forecasts", ["thin_at"])
