"""What all tables share: the metadata, and column types that mean the same in both stores."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    DateTime,
    Dialect,
    ForeignKey,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    bindparam,
    func,
)
from sqlalchemy.types import TypeEngine

from app.event import EPOCH

if TYPE_CHECKING:
    import shapely
    from sqlalchemy.dialects import postgresql, sqlite

metadata = MetaData()
MICROSECOND = timedelta(microseconds=1)

# Byte order in both stores, so that cursors and sorted lists agree between them.
Name = Text().with_variant(Text(collation="C"), "postgresql")


class Instant(TypeDecorator[datetime]):
    """An aware time: timestamptz in PostgreSQL, and microseconds since 1970 in SQLite."""

    impl = BigInteger
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> TypeEngine[Any]:
        return dialect.type_descriptor(BigInteger() if dialect.name == "sqlite" else DateTime(timezone=True))

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> Any:
        return (value - EPOCH) // MICROSECOND if value and dialect.name == "sqlite" else value

    def process_result_value(self, value: Any, dialect: Dialect) -> datetime | None:
        return EPOCH + value * MICROSECOND if isinstance(value, int) else value


class _Geometry(TypeDecorator[bytes]):
    """A geometry in PostGIS, and well-known binary (WKB) in SQLite.

    Write it with `area_from_wkb`, and select it with `area_wkb`.
    """

    impl = LargeBinary
    cache_ok = True

    def __init__(self, shape: str) -> None:
        super().__init__()
        self.shape = shape

    def load_dialect_impl(self, dialect: Dialect) -> TypeEngine[Any]:
        if dialect.name != "postgresql":
            return dialect.type_descriptor(LargeBinary())
        from geoalchemy2 import Geometry  # slow to import, and not needed for SQLite

        return dialect.type_descriptor(Geometry(self.shape, 4326, spatial_index=False))


Area, Line = _Geometry("MULTIPOLYGON"), _Geometry("MULTILINESTRING")


def is_postgres(connection: Connection) -> bool:
    return connection.dialect.name == "postgresql"


def driver_sql(connection: Connection, statement: str, *values: Any, binary: bool = False) -> Sequence[Any]:
    """Run a query whose placeholders are `%s`, and return its rows. For hot paths: SQLAlchemy does not compile it.

    With `binary`, PostgreSQL sends its binary format, which halves the size of bytes and needs no parsing of numbers.
    """
    if not is_postgres(connection):
        statement = statement.replace("%s", "?")
    return connection.exec_driver_sql(statement, values, execution_options={"binary": binary}).all()


def area_value(connection: Connection, area: "shapely.MultiPolygon") -> Any:
    return area_from_wkb(connection, area.wkb)


def area_from_wkb(connection: Connection, wkb: Any) -> Any:
    """The value to write for WKB, which is given as bytes or as a bound parameter."""
    return func.ST_GeomFromWKB(wkb, 4326) if is_postgres(connection) else wkb


def area_wkb(connection: Connection, column: Column[Any]) -> Any:
    return func.ST_AsBinary(column, type_=LargeBinary) if is_postgres(connection) else column


def geometry_columns(table: Table) -> list[str]:
    return [column.name for column in table.c if isinstance(column.type, _Geometry)]


def insert_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Inserts many rows, whose geometries are given as WKB."""
    shapes = {name: bindparam(f"{name}_wkb", type_=LargeBinary) for name in geometry_columns(table)}
    statement = table.insert().values({name: area_from_wkb(connection, wkb) for name, wkb in shapes.items()})
    keys = {name: wkb.key for name, wkb in shapes.items()}
    connection.execute(statement, [{keys.get(name, name): value for name, value in row.items()} for row in rows])


def region_column(*, primary_key: bool = False, nullable: bool = False) -> Column[str]:
    owner = ForeignKey("regions.id", ondelete="CASCADE")
    return Column("region_id", Name, owner, primary_key=primary_key, nullable=nullable)


def insert(connection: Connection, table: Table) -> "postgresql.Insert | sqlite.Insert":
    """An INSERT that offers ON CONFLICT."""
    return import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)


def put(connection: Connection, table: Table, **values: Any) -> None:
    """Insert a row, or overwrite the one with its primary key."""
    statement = insert(connection, table).values(**values)
    changes = {name: statement.excluded[name] for name in values}
    connection.execute(statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes))
