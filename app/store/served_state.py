"""One quick query for everything that decides which hotspots a region serves."""

from sqlalchemy import Connection

from app.store.schema import driver_sql

_QUERY = """SELECT id, boundary_id, timezone FROM regions WHERE id = %s
    UNION ALL SELECT name, forecast_id, CAST(idle AS text) || CAST(automatic AS text) || CAST(settings AS text)
        FROM schedules WHERE region_id = %s
    UNION ALL SELECT name, kind, CAST(body AS text) FROM definitions WHERE region_id = %s
    UNION ALL SELECT id, NULL, NULL FROM street_networks WHERE region_id = %s AND replaced_at IS NULL"""


def fingerprint(connection: Connection, region_id: str) -> int:
    """A hash that changes with the region's boundary, streets, definitions, schedules and published forecasts."""
    return hash(frozenset(map(tuple, driver_sql(connection, _QUERY, *[region_id] * 4))))
