"""Reading one block's events from the `events` table as arrays, with as little work for each row as a store allows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.store.event_blocks import SPAN
from app.store.schema import driver_sql, is_postgres

# Times are Unix seconds, and `until` is -inf for an event with no end. `precision` is 0, 1 or 2 for time, day or month.
ROW = np.dtype(
    {
        "names": ["lon", "lat", "at", "until", "precision", "officer_initiated", "cancelled"],
        "formats": ["f8", "f8", "f8", "f8", "i2", "?", "?"],
    }
)

_PRECISION = "CASE precision WHEN 'time' THEN 0 WHEN 'day' THEN 1 ELSE 2 END"
_POSTGRES = f"""SELECT crime_type, string_agg(
        float8send(lon) || float8send(lat) || float8send(date_part('epoch', occurred_at))
        || float8send(coalesce(date_part('epoch', occurred_until), '-infinity')) || int2send(({_PRECISION})::int2)
        || boolsend(officer_initiated) || boolsend(cancelled), '')
    FROM events WHERE region_id = %s AND occurred_at >= to_timestamp(%s) AND occurred_at < to_timestamp(%s)
    GROUP BY crime_type"""
_SQLITE = f"""SELECT lon, lat, occurred_at / 1e6, coalesce(occurred_until / 1e6, -9e999), {_PRECISION},
        officer_initiated, cancelled, crime_type
    FROM events WHERE region_id = ? AND occurred_at >= ? * 1000000 AND occurred_at < ? * 1000000"""


def read_block(connection: Connection, region_id: str, number: int) -> tuple[NDArray[Any], NDArray[Any], list[str]]:
    """The block's events in no order: an array of ROW, each one's position in the crime types, and those, sorted."""
    seconds = int(SPAN.total_seconds())
    bounds = region_id, number * seconds, (number + 1) * seconds
    if is_postgres(connection):  # the server packs the rows of each type into bytes
        packed = dict(sorted(map(tuple, driver_sql(connection, _POSTGRES, *bounds, binary=True))))
        rows = np.frombuffer(b"".join(packed.values()), ROW.newbyteorder(">")).astype(ROW)
        sizes = [len(part) // ROW.itemsize for part in packed.values()]
        return rows, np.repeat(np.arange(len(packed)), sizes), list(packed)
    with connection.exec_driver_sql(_SQLITE, bounds) as result:
        tuples: Any = result.cursor  # the driver's, which spares making a Row of each
        named = np.fromiter(tuples, [*ROW.descr, ("crime_type", "O")])
    types = named["crime_type"].tolist()
    positions = {name: position for position, name in enumerate(sorted(set(types)))}
    kind = np.fromiter(map(positions.__getitem__, types), np.int64)
    return named[list(ROW.names or ())].astype(ROW), kind, list(positions)
