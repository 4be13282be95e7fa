"""Street networks, the network that each forecast used, and replayed forecasts."""

import sqlalchemy as sa
from alembic import op
from geoalchemy2 import Geometry

from migrations.columns import INSTANT, NAME, region

revision = "0007"
down_revision = "0006"

LINE = sa.LargeBinary().with_variant(Geometry("MULTILINESTRING", 4326, spatial_index=False), "postgresql")


def upgrade() -> None:
    op.create_table(
        "street_networks",
        sa.Column("id", NAME, primary_key=True),
        region(),
        sa.Column("report", sa.JSON, nullable=False),
        sa.Column("replaced_at", INSTANT),
    )
    op.create_table(
        "street_segments",
        sa.Column("network_id", NAME, sa.ForeignKey("street_networks.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", NAME, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("place", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("line", LINE, nullable=False),
    )
    op.add_column("forecasts", sa.Column("streets_id", NAME))
    op.create_index("forecasts_by_streets", "forecasts", ["streets_id"])
    for table in ("forecasts", "schedules"):
        op.add_column(table, sa.Column("replayed", sa.Boolean, nullable=False, server_default=sa.false()))
