"""Extracts an event from a NENA Emergency Incident Data Object (EIDO). People and notes are dropped."""

import re
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from app.ingest.report import Rejected

# Two extra columns: the incident's status, and the ids merged into it (one on each line).
STATUS, RETIRES = "eido_status", "eido_retires"
UNCHANGED, CANCELLED, REOPENED, RETIRED = "unchanged", "cancelled", "reopened", "retired"

_MEMBERS = frozenset(
    [
        *("eidoVersion", "issuingElementIdentification", "incidentComponent", "callComponent", "mergeComponent"),
        *("locationComponent", "agencyComponent", "dispatchComponent", "notesComponent", "emergencyResourceComponent"),
    ]
)
_STATUSES = {"cancelled": CANCELLED, "canceled": CANCELLED, "reopened": REOPENED}
_PLACE_RANKS = {"currentincident": 0, "initialincident": 1, "initial": 1, "incident": 2}


def is_eido(record: dict[str, Any]) -> bool:
    return not _MEMBERS.isdisjoint(record) or ("$id" in record and "lastUpdateTimeStamp" in record)


def eido_record(document: dict[str, Any]) -> dict[str, Any]:
    """Flatten a document into an event's fields. A field that the document leaves out is blank."""
    incident = next(iter(_objects(document.get("incidentComponent"))), {})
    merges = _objects(document.get("mergeComponent"))
    calls = _objects(document.get("callComponent"))
    updated = next(filter(None, (part.get("lastUpdateTimeStamp") for part in (document, incident, *merges))), None)
    starts = [start for call in calls if (start := call.get("callStartTimestamp"))]
    lat, lon = _position(document, incident)
    others: dict[str, list[str]] = {"replaced": [], "replacing": []}
    for merge in merges:
        if isinstance(other := merge.get("incidentTrackingIdentifier"), str) and other != document.get("$id"):
            others.get(_word(merge.get("incidentMergeDirectionCode")), []).append(other)
    return {
        "id": document.get("$id"),
        "occurred_at": min(starts, key=_instant, default=updated),
        "updated_at": updated,
        "type": incident.get("incidentTypeCommonRegistryText"),
        "lon": lon,
        "lat": lat,
        STATUS: RETIRED if others["replacing"] else _status(incident),
        RETIRES: "\n".join(others["replaced"]),
    }


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in _listed(value) if isinstance(item, dict)]


def _word(value: Any) -> str:
    return re.sub("[^a-z]", "", value[:100].lower()) if isinstance(value, str) else ""


def _instant(stamp: Any, otherwise: float = float("inf")) -> float:
    try:
        return datetime.fromisoformat(stamp).timestamp()
    except (TypeError, ValueError, OverflowError):
        return otherwise


def _status(incident: dict[str, Any]) -> str:
    """Return the incident's status. If both `Cancelled` and `ReOpened` are listed, the last one wins."""
    words = [_word(status) for status in _listed(incident.get("incidentStatusCommonRegistryText"))]
    known = [_STATUSES[word] for word in words if word in _STATUSES]
    return known[-1] if known else REOPENED if "active" in words else UNCHANGED


def _position(document: dict[str, Any], incident: dict[str, Any]) -> tuple[str, str]:
    """Return the incident's latitude and longitude, never a caller's or a unit's.

    A location with no type is used only if the incident refers to it.
    """
    named = {str(reference.get("$ref")).lstrip("#") for reference in _objects(incident.get("locationReference"))}
    ranked = []
    for number, location in enumerate(_objects(document.get("locationComponent"))):
        kind = _word(_listed(location.get("locationTypeDescriptionRegistryText") or "")[0])
        is_named = str(location.get("$id")).lstrip("#") in named
        if isinstance(xml := location.get("locationByValue"), str) and (kind in _PLACE_RANKS if kind else is_named):
            age = -_instant(location.get("lastUpdateTimeStamp"), 0)
            ranked.append((_PLACE_RANKS.get(kind, len(_PLACE_RANKS)), not is_named, age, number, xml))
    return next(filter(None, (_gml_position(xml) for *_, xml in sorted(ranked))), ("", ""))


def _gml_position(xml: str) -> tuple[str, str] | None:
    # Refusing a DOCTYPE rules out XML entity attacks. PIDF-LO, the location format, never has one.
    if "<!DOCTYPE" in xml:
        raise Rejected("bad_record", "locationByValue has a DOCTYPE, which is not accepted.")
    try:
        root = ElementTree.fromstring(xml.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise Rejected("bad_record", f"locationByValue is not XML ({error}).") from None
    for shape in root.iter():
        if shape.tag.rpartition("}")[2] in ("Point", "Circle", "Ellipse", "Sphere", "Ellipsoid"):
            numbers = (shape.findtext("{*}pos") or "").split()
            if len(numbers) >= 2:
                return numbers[0], numbers[1]
    return None
