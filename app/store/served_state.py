"""One quick query for everything that decides which hotspots a region serves."""

from collections import defaultdict
from typing import Any

from sqlalchemy import Connection

from app.store.schema import driver_sql

_QUERY = """SELECT NULL, id, boundary_id, timezone FROM regions WHERE id = %s
    UNION ALL SELECT crime_type, name, forecast_id,
        CAST(idle AS text) || CAST(automatic AS text) || CAST(settings AS text) FROM schedules WHERE region_id = %s
    UNION ALL SELECT NULL, name, kind, CAST(body AS text) FROM definitions WHERE region_id = %s
    UNION ALL SELECT NULL, id, NULL, NULL FROM street_networks WHERE region_id = %s AND replaced_at IS NULL"""


def fingerprints(connection: Connection, region_id: str) -> dict[str, int]:
    """For each crime type with a schedule, a hash of its schedules and of the boundary, streets and definitions."""
    sums: dict[Any, int] = defaultdict(int)
    for row in driver_sql(connection, _QUERY, *[region_id] * 4):
        sums[row[0]] += hash(tuple(row))
    of_region = sums.pop(None, 0)
    return {crime_type: own + of_region for crime_type, own in sums.items()}
