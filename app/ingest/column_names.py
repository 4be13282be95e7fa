"""Matches column names, ignoring case, accents, spaces and punctuation."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from app.errors import InvalidInput, quoted
from app.event import slug

DATE_WORDS = r"timestamp|datetime|date|fecha|datum|data|dttm|дата|日期|日付|日時|dt"
CLOCK_WORDS = r"uhrzeit|time|hours?|horari[oa]|franja|hora|heure|zeit|tijd|godzina|время|时间|時刻|tm$|^ora|hhmm|hr$"
OCCURRENCE_WORDS = r"occ|ocurr|ocorr|offen[cs]|incident|crime|hecho|delito|fato|^tat|faits?$|commis|committed|pleeg"
SUBJECT_WORDS = (
    r"offen[cs]es?|ofns|crimes?|crm|incidente?|calls?|events?|evento|ucr|nibrs|cfs|delitos?|delit|delikt|delict|reato|"
    r"infraction|straftat|misdrijf|ocorrencia|hecho|charge|violation|complaint|case|cad|mci"
)
KIND_WORDS = r"type|typ|tipo|category|categoria|categorie|kategorie|cat|classification|class|clase|art|soort"
BARE_TYPE_WORDS = (
    r"offen[cs]e|crime|nature|natureza|naturaleza|problem|delito|delit|delikt|delict|reato|infraction|straftat|"
    r"modalidad|conducta|rubrica|тип|类型|種別"
)
_AXES = (
    ("longitud", "latitud"),
    ("long", "lat"),
    ("lon", "lat"),
    ("lng", "lat"),
    ("langengrad", "breitengrad"),
    ("laengengrad", "breitengrad"),
    ("lengtegraad", "breedtegraad"),
    ("долгота", "широта"),
    ("经度", "纬度"),
    ("経度", "緯度"),
    ("east", "north"),
    ("este", "norte"),
    ("rechts", "hoch"),
    ("ost", "nord"),
    ("x", "y"),
)
TIME_NAME = re.compile(
    f"{DATE_WORDS}|{CLOCK_WORDS}|month|year|occurred|reported|received|created|epoch|when|^ts$|^mes$"
)
TYPE_NAME = re.compile(f"{KIND_WORDS}|{BARE_TYPE_WORDS}|desc")
_PLACE_NAME = re.compile("location|geom|point|wkt|coord|shape|latlon|position")


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return slug(name).replace("-", "")


def key(name: str) -> str:
    """Return the name as it is compared: `Call Type` becomes `calltype`."""
    return _key(name[:200])


def bare_key(name: str) -> str:
    """Return the name's key without a bracketed unit or remark, and without the path to a nested member."""
    return key(re.sub(r"[(\[\uff08].*", "", name[:200]).rpartition(".")[2]) or key(name)


def is_in_list(name: str) -> bool:
    """Return whether the column comes from a nested list, as `Units.0.Type` does.

    Such a column describes one of the record's units or callers, and seldom the record itself.
    """
    return bool(re.search(r"\.\d\.", name[:200]))


def axis_pairs(header: Sequence[str]) -> list[tuple[int, int, str]]:
    """Find coordinate pairs such as `GeoX` and `GeoY`. Returns their two indices and the rest of the name (`geo`)."""
    keys = {key(name): index for index, name in reversed(list(enumerate(header)))}
    pairs: dict[tuple[int, int], str] = {}
    for first, second in _AXES:
        for name, index in keys.items():
            for found in re.finditer(first, name) if first in name else ():
                before, after = name[: found.start()], name[found.end() :]
                if (other := keys.get(before + second + after)) is not None:
                    pairs.setdefault((index, other), before + after)
    return [(x, y, stem) for (x, y), stem in sorted(pairs.items())]


def roles_named(cells: Sequence[str]) -> int:
    """Count how many of time, type and place (0 to 3) the cells would name if they were a header."""
    names = [cell for cell in cells if len(cell.strip()) <= 60 and not cell.strip()[:1].isdigit()]
    keys = [key(name) for name in names]
    place = bool(axis_pairs(names)) or any(map(_PLACE_NAME.search, keys))
    return min(len(names), place + any(map(TIME_NAME.search, keys)) + any(map(TYPE_NAME.search, keys)))


def find(header: Sequence[str], name: str) -> int | None:
    if name in header:
        return header.index(name)
    return next((index for index, column in enumerate(header) if key(name) and key(column) == key(name)), None)


def require(header: Sequence[str], name: str, field: str) -> int:
    if (index := find(header, name)) is None:
        raise InvalidInput(f"There is no column {quoted(name)}. The columns: {listed(header)}.", field=field)
    return index


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in names if name]
    return ", ".join(shown[:60]) + (", ..." if len(shown) > 60 else "") or "none"


def flag(name: str, value: str) -> str:
    """Format a flag and its value as they would be typed in a shell."""
    return f"--{name} {value}" if re.fullmatch(r"[\w.,:/@-]{1,200}", value) else f"--{name} {value[:200]!r}"


def unclear(what: str, field: str, flags: Sequence[str], hint: str = "") -> InvalidInput:
    """Build the error that asks the user to choose among several columns."""
    choices = " or ".join(flags[:20])
    return InvalidInput(f"It is not clear which column holds the {what}. Choose with {choices}.{hint}", field=field)
