"""Decides how to read one table, from the user's mapping and from the table's header and sample rows."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from app.errors import quoted
from app.ingest import column_names
from app.ingest.cells import filled
from app.ingest.columns import Mark, choose_mark, id_columns, optional_column, passed_over_marks
from app.ingest.mapping import NO_COLUMN, DateOrder, Mapping
from app.ingest.places.columns import choose_place
from app.ingest.places.reader import PlaceReader
from app.ingest.table import Table
from app.ingest.times import columns as time_columns
from app.ingest.times.inference import History, clock_format, no_history
from app.ingest.times.reader import PrecisionRule, TimeColumns, TimeReader
from app.ingest.type_column import choose_type
from app.spatial.territory import Territory

_UPDATED = r"(date|time)?(last)?(updated?|modified|edited)(at|on|date|time|datetime|timestamp|dt)?(utc)?"


@dataclass(frozen=True)
class Plan:
    """The reader or column index for each field of an event."""

    time: TimeReader
    place: PlaceReader
    type: int | None
    default_type: str | None
    id: int | None
    source: int | None
    until: TimeReader | None
    until_is_guessed: bool  # now or when the source was saved; a bad end is then dropped and its event kept
    updated: TimeReader | None
    cancelled: Mark | None
    officer_initiated: Mark | None
    reversal: Mark | None
    more_id_columns: tuple[int, ...] = ()  # the other parts of an id that is made of several columns
    reads_ranges: bool = True  # whether a range such as "21:00-23:00" in the time's own cell gives an end
    unused: tuple[str, ...] = ()  # fields to save as `none`, so that later files do not pick a column for them

    @cached_property
    def id_columns(self) -> tuple[int, ...]:
        return () if self.id is None else (self.id, *self.more_id_columns)

    @property
    def time_readers(self) -> list[TimeReader]:
        return [reader for reader in (self.time, self.until, self.updated) if reader]

    def with_order(self, order: DateOrder | None) -> "Plan":
        until, updated = (reader and replace(reader, order=order) for reader in (self.until, self.updated))
        return replace(self, time=replace(self.time, order=order), until=until, updated=updated)

    def as_mapping(self, header: list[str], stated: Mapping, encoding: str | None = None) -> dict[str, Any]:
        """Return every choice as mapping options, so that a source saved with them is read the same way."""
        place = dict(zip(("x", "y") if self.place.columns[1:] else ("location",), self.place.columns, strict=True))
        marks = {"cancelled": self.cancelled, "officer_initiated": self.officer_initiated, "reversal": self.reversal}
        chosen: dict[str, Any] = {"time": self.time.label}
        chosen |= {role: header[index] for role, index in {"type": self.type, **place}.items() if index is not None}
        chosen["id"] = ",".join(header[index] for index in self.id_columns)
        chosen |= {role: reader.label for role, reader in (("until", self.until), ("updated", self.updated)) if reader}
        chosen |= {role: mark.stated for role, mark in marks.items() if mark}
        if self.place.crs and len(self.place.crs) < 60:
            chosen["crs"] = self.place.crs
        if {reader.zone for reader in self.time_readers} == {self.time.zone} != {self.time.region_zone}:
            chosen["timezone"] = self.time.zone.key
        if self.time.order:
            chosen[self.time.order.replace("-", "_")] = True
        chosen |= dict.fromkeys(self.unused, NO_COLUMN)
        chosen["clock_format"] = _listed(
            [r and r.columns.clock and r.columns.unit for r in (self.time, self.until, self.updated)]
        )
        chosen["precision"] = self.time.rule and _listed([r and r.rule for r in (self.time, self.until)])
        chosen["drop_bad_ends"] = self.until_is_guessed and self.until is not None
        if self.place.decimal_comma is not None and (self.place.projected or self.place.scale):
            chosen["decimal_mark"] = "comma" if self.place.decimal_comma else "point"
        chosen["encoding"] = encoding
        chosen = {name: value for name, value in chosen.items() if value}
        return chosen | {name: value for name, value in stated.stated().items() if name not in chosen}


def make_plan(
    table: Table, mapping: Mapping, territory: Territory, zone: ZoneInfo, history: History = no_history
) -> Plan:
    """Choose the columns and formats. Raises InvalidInput, naming the flag to give, if a choice is ambiguous."""
    header = table.header

    def reader(columns: TimeColumns, position: int) -> TimeReader:
        label = time_columns.label(header, columns)
        own_zone = mapping.timezone or time_columns.zone_named(table, label)
        made = TimeReader(
            columns, label, zone, ZoneInfo(own_zone or zone.key), mapping.date_order, mapping.ignore_offsets
        )
        stated_format: Any = _nth(mapping.clock_format, position)
        stated_rule = _nth(mapping.precision, position) if position < 2 else "time"
        return replace(
            made,
            zone_column=None if own_zone else time_columns.zone_column(header),
            columns=replace(columns, unit=stated_format or clock_format(table, made, history)),
            rule=PrecisionRule.parse(stated_rule) if stated_rule else None,
        )

    def optional_time(stated: str | None, field: str, own_name: str) -> TimeColumns | None:
        if stated is None:
            return None if (index := column_names.find(header, own_name)) is None else TimeColumns((index,))
        return None if stated == NO_COLUMN else time_columns.named_time(table, stated, field)

    tidy = column_names.find(header, "occurred_at") is not None  # Beatcast's own column names need no guessing
    if mapping.time or tidy:
        time = time_columns.named_time(table, mapping.time or "occurred_at", "time")
    else:
        time = time_columns.choose_time(table, zone)
    place = choose_place(table, mapping, territory)
    if mapping.type or (tidy and column_names.find(header, "type") is not None):
        kind: int | None = column_names.require(header, mapping.type or "type", "type")
    else:
        taken = {*time.date, *time.clock, *place.columns}
        kind = choose_type(table, taken, has_default=bool(mapping.default_type), history=history)
    event_id = id_columns(header, mapping.id)
    # Save "no id": if a later file brought an id column, rows already stored by content would be stored again.
    unused = [*passed_over_marks(table, mapping), *([] if event_id or tidy else ["id"])]

    until = optional_time(mapping.until, "until", "occurred_until")
    guessed = None if until or mapping.until else time_columns.range_end(table, time)
    if guessed and re.search("call|dispatch|unit", column_names.key(time_columns.label(header, guessed))):
        guessed = None  # this is when the call was closed, not the end of the time of occurrence
    until = None if until == time else until or guessed
    updated = optional_time(mapping.updated, "updated", "updated_at")
    index = optional_column(header, None, "updated", _UPDATED)
    if not updated and not mapping.updated and event_id and index is not None:
        if time_columns.holds_dates(table, index):
            updated = TimeColumns((index,))
        elif filled(table.column(index)):
            unused.append("updated")

    return Plan(
        time=reader(time, 0),
        place=place,
        type=kind,
        default_type=mapping.default_type,
        id=event_id[0] if event_id else None,
        more_id_columns=event_id[1:],
        source=column_names.find(header, "source") if tidy else None,
        until=reader(until, 1) if until else None,
        reads_ranges=mapping.until != NO_COLUMN,
        until_is_guessed=mapping.drop_bad_ends or guessed is not None,
        updated=reader(updated, 2) if updated else None,
        cancelled=choose_mark(table, mapping.cancelled, "cancelled"),
        officer_initiated=choose_mark(table, mapping.officer_initiated, "officer_initiated"),
        reversal=choose_mark(table, mapping.reversal, "reversal"),
        unused=tuple(unused),
    )


def add_absent_columns(table: Table, saved: Mapping) -> None:
    """Add blank columns for the saved source's optional fields that no record of this batch has.

    JSON usually omits a member that has no value, so its absence is not an error.
    """
    header = table.header

    def split(text: str | None) -> list[str]:
        return [] if not text or text in header else [name.strip() for name in text.split(",")]

    marks = [text.partition("=")[0] for text in (saved.cancelled, saved.officer_initiated, saved.reversal) if text]
    kind = [saved.type] if saved.type and saved.default_type else []
    date, *clock = split(saved.time) or [""]
    clock = clock if column_names.find(header, date) is not None else []
    for name in (*clock, *kind, *split(saved.until), *split(saved.updated), *split(saved.id), *marks):
        if name != NO_COLUMN and column_names.find(header, name) is None:
            table.add_column(name)
            if name in (*clock, *kind):
                table.warnings.append(f"No record has {quoted(name)}, so it is taken as blank.")


def _nth(listed: str | None, position: int) -> str | None:
    """Return the item at this position of a comma-separated list, or its last item if it is shorter."""
    return listed.split(",")[: position + 1][-1] if listed else None


def _listed(values: list[Any]) -> str | None:
    """Join values into the shortest comma-separated list from which `_nth` recovers each that is set."""
    known = [str(value) for value in values if value]
    if len(set(known)) < 2:
        return known[0] if known else None
    return ",".join(str(value or known[0]) for value in values[: 3 if values[-1] else 2])
