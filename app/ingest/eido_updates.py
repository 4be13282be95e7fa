"""Applies Emergency Incident Data Object (EIDO) documents as changes to events.

A document may leave out what has not changed, and may cancel other incidents that were merged into its own.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from app.errors import quoted
from app.event import DERIVED, NOWHERE, Amendment, Event, Reopening, Retirement
from app.ingest.cells import is_null
from app.ingest.formats import eido
from app.ingest.mapping import Mapping
from app.ingest.pipeline import Batch, Checker, checked_id
from app.ingest.report import Rejected, Rejection
from app.ingest.table import Cells, Row, Table

Identity = tuple[str, str]  # source and id
_CLASSES = {eido.UNCHANGED: Amendment, eido.CANCELLED: Amendment, eido.REOPENED: Reopening, eido.RETIRED: Retirement}
_NO_INCIDENT = "The EIDO document has no incidentComponent with a type, and no earlier one gave its incident."
_NO_LOCATION = "The EIDO document has no CurrentIncident or InitialIncident location by value, and no earlier one had."


def holds_eido(table: Table) -> bool:
    return eido.STATUS in table.header and eido.RETIRES in table.header


def eido_mapping(mapping: Mapping) -> Mapping:
    """Return the fixed mapping for EIDO documents. Only the time zone settings are taken from the source's mapping."""
    zone = mapping.model_dump(include={"timezone", "ignore_offsets"})
    return Mapping(time="occurred_at", type="type", x="lon", y="lat", id="id", precision="time", **zone)


@dataclass
class EidoChecker(Checker):
    find_stored: Callable[[Sequence[Event]], Collection[Identity]] = field(kw_only=True)
    _known: set[Identity] = field(default_factory=set, init=False)

    def check(self, header: list[str], rows: list[Row], first: int) -> Batch:
        """Validate documents and turn them into amendments.

        A missing type or position gets a temporary value so that the usual checks pass, and is then marked as unknown.
        """
        records = [dict(zip(header, row, strict=True)) if isinstance(row, list) else {} for row in rows]
        point = self.territory.outline.representative_point()
        temporary = {"type": "unknown", "lon": str(point.x), "lat": str(point.y)}
        filled: list[Row] = [
            [temporary.get(name, text) if is_null(text) else text for name, text in record.items()]
            if record.get(eido.STATUS)
            else row
            for row, record in zip(rows, records, strict=True)
        ]
        checked = super().check(header, filled, first)
        failed = {rejection.row: rejection for rejection, _ in checked.rejections}
        changes: dict[int, list[Event]] = {}
        numbers = (number for number in range(first, first + len(rows)) if number not in failed)
        for number, event in zip(numbers, checked.events, strict=True):
            try:
                changes[number] = _changes(event, records[number - first])
            except Rejected as problem:
                failed[number] = Rejection(number, problem.reason, problem.message)

        everything = [event for events in changes.values() for event in events]
        self._known.update(own[0][:2] for own in changes.values() if _can_be_first(own[0]))
        if unknown := [event for event in everything if event[:2] not in self._known and not _can_be_first(event)]:
            self._known.update(self.find_stored(unknown))
        events, retirements = [], []
        for number, own in changes.items():
            if applicable := [event for event in own if event[:2] in self._known or _can_be_first(event)]:
                events.append(applicable[0])
                retirements += applicable[1:]
            elif own[0].type:
                failed[number] = Rejection(number, "no_location", _NO_LOCATION)
            else:
                failed[number] = Rejection(number, "no_incident", _NO_INCIDENT)
        # A new event is inserted from its first version in the batch, so complete versions must come first.
        events.sort(key=lambda event: not _can_be_first(event))
        rejections = [(failed[number], _cells(rows[number - first])) for number in sorted(failed)]
        return Batch(events, rejections, retirements)


def _changes(event: Event, record: dict[str, str]) -> list[Event]:
    """Return the change to the document's own incident, followed by a cancellation of each one merged into it."""
    if not (status := record[eido.STATUS]):  # a plain event among the documents
        return [event]
    if status not in _CLASSES:
        raise Rejected("bad_field", f"{eido.STATUS} {quoted(status)} is not known.")
    if is_null(record["type"]):
        event = event._replace(type="", crime_type="")
    if is_null(record["lon"]) or is_null(record["lat"]):
        event = event._replace(lon=NOWHERE[0], lat=NOWHERE[1])
    retired = [checked_id(other) for other in record[eido.RETIRES].splitlines()]
    merged = [Retirement(*event._replace(id=other, cancelled=True)) for other in retired if other]
    if not event.type and (event.lon, event.lat) == NOWHERE and status == eido.UNCHANGED:
        event = event._replace(updated_at=None)  # so that an older, fuller document that arrives late still wins
    if event.id.startswith(DERIVED) and not event.type:
        raise Rejected("no_incident", _NO_INCIDENT)
    return [_CLASSES[status](*event._replace(cancelled=status in (eido.CANCELLED, eido.RETIRED))), *merged]


def _can_be_first(event: Event) -> bool:
    """Return whether this version is complete enough to store when the event is not yet known.

    A cancellation needs no position, so that it still applies if the original document arrives after it.
    """
    return bool(event.type) and (event.cancelled or (event.lon, event.lat) != NOWHERE)


def _cells(row: Row) -> Cells:
    return row if isinstance(row, list) else row[1]
