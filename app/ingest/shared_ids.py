"""Warns of rows that share a number: many rows for one incident, or one id for several offences."""

import re
import zlib
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

from app.errors import quoted
from app.event import slug
from app.ingest import column_names
from app.ingest.cells import filled, is_null, mostly
from app.ingest.plan import Plan
from app.ingest.report import Rejected
from app.ingest.table import Cells, Table
from app.ingest.times.columns import holds_dates

_ROWS_KEPT = 100_000  # in a larger file only a sample of the ids is tracked, and the counts are estimates
_MAX_CANDIDATES = 4
_MANY_REPEATS, _MANY_OF_ONE = 0.1, 10  # warn at this share of all rows, or this many rows for one incident
MANY_UNNUMBERED = 0.25  # a share of all rows; higher, because nothing shows that these repeats are one incident
_NUMBER = re.compile(r"(?![-+]?\d+[.,]\d+$)(?=.*\d)([A-Za-z]{1,5} )?[\w#{}/:.-]+")
_NAMED = re.compile(
    r"(^|-)(id|no|nr|nbr|num|key|bo|folio)(-|$)|id$|numb|numero|case|complaint|report|incident|event|cad"
)


class _Row(NamedTuple):
    time: str
    place: tuple[str, ...]
    type: str
    updated: str


def incident_columns(table: Table, plan: Plan) -> list[int]:
    """Return the columns that may hold incident numbers, most likely first, judged on the table's sample."""
    used = {plan.type, *plan.id_columns, *plan.place.columns, *plan.time.columns.date, *plan.time.columns.clock}
    used.update(index for x, y, _ in column_names.axis_pairs(table.header) for index in (x, y))
    found = []
    for index, name in enumerate(table.header):
        values = filled(table.column(index))
        if index in used or not mostly(values, _NUMBER.fullmatch) or holds_dates(table, index):
            continue
        times = {(row[index], plan.time.columns.text(row)) for row in table.sample if not is_null(row[index])}
        named = bool(_NAMED.search(slug(name[:200])))
        if len(times) <= 1.1 * len(set(values)) and (named or len(set(values)) >= _MANY_OF_ONE):
            found.append((not named, len(set(values)), index))
    return [index for *_, index in sorted(found)[:_MAX_CANDIDATES]]


def repeated_incidents(table: Table, plan: Plan, candidates: list[int]) -> list[str]:
    """Warn if the export seems to have a row for each victim, vehicle or unit. A few repeats are normal."""
    for index in candidates:
        groups, scale = _groups(table, plan, (index,))
        repeats = [len(rows) - len({row[:3] for row in rows}) for rows in groups]
        is_incident = sum(len({row[:2] for row in rows}) for rows in groups) <= 1.1 * len(groups)
        many = (
            sum(repeats) * scale >= max(2, _MANY_REPEATS * table.count) or max(repeats, default=0) >= _MANY_OF_ONE - 1
        )
        if is_incident and many:
            mixed = any(len({row.type for row in rows}) > 1 for rows in groups)
            columns = (index, plan.type) if mixed and plan.type is not None else (index,)
            return [
                f"{_counted(sum(repeats), scale)} rows repeat the time, place, type and {quoted(table.header[index])} "
                f"of another, and each counts as an event. If they are one incident, give {_id_flag(table, columns)}, "
                "after `beatcast source erase` if they are stored already."
            ]
    return []


def repeated_rows(table: Table, plan: Plan) -> list[str]:
    """Warn if many rows share their time, place and type, in a table that has no incident number."""
    kind = () if plan.type is None else (plan.type,)
    columns = (*plan.time.columns.date, *plan.time.columns.clock, *plan.place.columns, *kind)
    groups, scale = _groups(table, plan, columns)
    repeats = sum(len(rows) - 1 for rows in groups)
    if repeats * scale < max(_MANY_OF_ONE, MANY_UNNUMBERED * table.count):
        return []
    return [
        f"{_counted(repeats, scale)} rows repeat the time, place and type of another, and each counts as an event. "
        f"If the export has a row for each victim, vehicle or unit, give {_id_flag(table, columns)}, "
        "after `beatcast source erase` if they are stored already."
    ]


def overwritten_rows(table: Table, plan: Plan) -> list[str]:
    """Warn if rows that share an id look like different events, since only the last of them is kept."""
    groups, scale = _groups(table, plan, plan.id_columns)
    other_types: Counter[str] = Counter()
    other_events = 0
    for rows in groups:
        *rivals, kept = (row for row in rows if row.updated == rows[-1].updated)
        alike = [row for row in rivals if row.time == kept.time or row.place == kept.place]
        other_events += len(rivals) - len(alike)
        other_types.update(row.type for row in alike if row.type != kept.type)
    name, warnings = quoted(",".join(table.header[index] for index in plan.id_columns)), []
    if other_types and plan.type is not None:
        commonest = ", ".join(f"{count * scale:,} {quoted(kind)}" for kind, count in other_types.most_common(8))
        warnings.append(
            f"{_counted(other_types.total(), scale)} rows are lost, because a row of another type has the same {name}: "
            f"{commonest}{' and others' if len(other_types) > 8 else ''}. If they are offences of one incident and not "
            f"versions of it, give {_id_flag(table, (*plan.id_columns, plan.type))}."
        )
    if other_events:
        warnings.append(
            f"{_counted(other_events, scale)} rows are lost, because a row with another time and place has the same "
            f"{name}. If they are not versions of one event, give --id none, or more columns as in --id COL,COL."
        )
    return warnings


def _groups(table: Table, plan: Plan, columns: tuple[int, ...]) -> tuple[list[list[_Row]], int]:
    """Group the rows by their values in these columns. Also returns n, where one group in n was sampled."""
    scale = table.count // _ROWS_KEPT + 1
    groups: dict[str, list[_Row]] = defaultdict(list)
    for chunk in table.chunks():
        for row in chunk:
            if isinstance(row, list):
                value = "|".join([row[index].strip() for index in columns])
                sampled = not zlib.crc32(value.encode(errors="replace")) % scale
                if sampled and not any(is_null(row[index]) for index in columns) and not _withdraws(plan, row):
                    groups[value].append(_key_fields(plan, row))
    return list(groups.values()), scale


def _withdraws(plan: Plan, row: Cells) -> bool:
    with suppress(Rejected):
        return plan.reversal is not None and plan.reversal.read(row)
    return False


def _key_fields(plan: Plan, row: Cells) -> _Row:
    return _Row(
        plan.time.columns.text(row),
        tuple(row[index].strip() for index in plan.place.columns),
        "" if plan.type is None else row[plan.type].strip(),
        plan.updated.columns.text(row) if plan.updated else "",
    )


def _counted(count: int, scale: int) -> str:
    return f"{count:,}" if scale == 1 else f"About {count * scale:,}"


def _id_flag(table: Table, columns: tuple[int, ...]) -> str:
    return column_names.flag("id", ",".join(table.header[index] for index in columns))
