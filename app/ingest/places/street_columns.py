"""Which fields of a street file hold each line's name, and which say what kind of way it is."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from app.errors import InvalidInput, quoted
from app.ingest.cells import is_null

Fields = Mapping[str, Sequence[Any]]

_SAMPLE = 2000
_SUFFIX = re.compile(
    r"(?i)(st|street|ave?|avenue|blvd|boulevard|rd|road|dr|drive|ln|lane|ct|court|pl|place|way|wy|ter|terr|terrace|"
    r"pkwy|parkway|cir|circle|hwy|highway|cres|crescent|close|sq|square|trl|loop|aly|expy|fwy)\.?"
)
_DIRECTION = re.compile(r"(?i)([nsew]|[ns][ew]|(north|south)(east|west)?|east|west)\.?")
_STREET = "(st|str|street|rd|road|feat|feature)"
# Field names are compared in lower case and without punctuation. Earlier patterns are better.
_NAME_FIELDS = [
    re.compile(r"full|complete|wholest"),
    re.compile(f"^l?{_STREET}(name?|nm)1?$|^(name1?|nom|nombre|nome|naam|fename)$"),
    re.compile(f"^({_STREET}|strasse|calle|rue|via|voie|label)$"),
    re.compile(r"nam|label|street|strasse|calle|voie|straat"),
]
_OF_SOMETHING_ELSE = re.compile(
    r"^(f|t|fr|from|to|x|l|r)(st|street|name|dir|type)$|^from|^to[^w]|cross|left|right|alias|alt|old|city|county|"
    r"state|muni|town|zip|owner|user|edit|maint|oneway|flow|travel"
)
_CLASS_FIELD = re.compile(r"mtfcc|cfcc|highway|class|type|typ$|categ|layer|func|hierarch|kind|subtype")
_NO_NAME = re.compile(
    r"(?i)(un-?named|unknown|no name|private|alley|driveway|ramp)( (st|street|rd|road|dr|drive|\d+))*"
)
# The first pattern that matches a class decides. They cover TIGER's codes, OpenStreetMap's tags and plain words.
_CLASSES = {
    "ramps": r"^s1630$|^a63$|_link$|ramp",
    "motorways": r"^s1100$|^a1\d$|motorway|freeway|interstate|expressway",
    "footways and paths": r"^s1(500|710|720|820|830)$|^a7[12]$|foot|path|steps|stair|cycle|bike|bridle|trail|^track|"
    r"walk|pedestrian|corridor|platform|elevator",
    "alleys and service roads": r"^s17[3458]0$|^a7[34]$|^service$|alley|driveway|parking|busway|raceway",
    "not built, or not roads": r"proposed|construction|planned|paper|unbuilt|vacated|abandoned|ferry|rail|"
    r"^[hlpr]\d{4}$",
    "main": r"^s1200$|^a[23]\d$|trunk|primary|secondary|arterial|major|highway",
}


def street_names(fields: Fields, chosen: str | None, count: int) -> tuple[list[str], list[str]]:
    """The fields that were used, and the name of each of `count` lines; empty for a line that has none.

    `chosen` lists fields with commas between. Without it they are found by their names and their values.
    """
    used = [_field(fields, name) for name in chosen.split(",")] if chosen else _name_fields(fields)
    columns = [[_text(value) for value in fields[name]] for name in used]
    names = [" ".join(filter(None, parts))[:200] for parts in zip(*columns, strict=True)]
    return used, ["" if _NO_NAME.fullmatch(name) else name for name in names] or [""] * count


def street_classes(fields: Fields, name_fields: list[str], names: list[str]) -> list[str]:
    """For each line: `main`, `local`, `motorways`, or the reason why it is left out."""
    classes = ["ramps" if re.search(r"(?i)\bramp\b", name) else "local" for name in names]
    for field, values in fields.items():
        if field not in name_fields and _CLASS_FIELD.search(_key(field)) and not _mostly(values, _SUFFIX.fullmatch):
            texts = [_text(value).lower() for value in values]
            meanings = {text: _class_of(text) for text in set(texts)}
            if field == "highway":  # in OpenStreetMap a line without this tag is a river, a railway or a fence
                meanings[""] = "not built, or not roads"
            classes = [
                meanings[text] or old if old in ("local", "main") else old
                for old, text in zip(classes, texts, strict=True)
            ]
    return classes


def _class_of(text: str) -> str | None:
    return next((name for name, pattern in _CLASSES.items() if re.search(pattern, text)), None)


def _name_fields(fields: Fields) -> list[str]:
    """The field with the name, and around it those with its direction and its suffix if it lacks them."""
    own = {name: values for name, values in fields.items() if not _OF_SOMETHING_ELSE.search(_key(name))}
    suffixes = [name for name, values in own.items() if _mostly(values, _SUFFIX.fullmatch)]
    directions = [name for name, values in own.items() if _mostly(values, _DIRECTION.fullmatch, 0.9)]
    worded = [name for name, values in own.items() if name not in suffixes + directions and _mostly(values, _has_word)]

    def has_suffix(name: str) -> bool:
        return _mostly(own[name], lambda text: any(map(_SUFFIX.fullmatch, text.split()[1:])))

    def preference(name: str) -> tuple[bool, bool, int]:
        rank = next((i for i, pattern in enumerate(_NAME_FIELDS) if pattern.search(_key(name))), len(_NAME_FIELDS))
        return rank == len(_NAME_FIELDS), not has_suffix(name), rank

    best = min(worded, key=preference, default=None)
    if best is None or preference(best)[:2] == (True, True):
        raise InvalidInput(
            f"No field of the street file seems to hold street names. Name it with --name-field. {_listed(fields)}",
            field="name_field",
        )

    def is_missing(part: str) -> bool:
        pairs = [
            (_text(a).lower(), _text(b).lower()) for a, b in _sampled(list(zip(own[part], own[best], strict=True)))
        ]
        return _mostly([a in b.split() for a, b in pairs if a], lambda text: text == "False")

    order = list(fields)
    parts = [name for name in directions + suffixes * (not has_suffix(best)) if is_missing(name)]
    before = [
        name
        for name in parts
        if "pre" in _key(name)
        or (name in directions and not re.search("suf|pos|quad", _key(name)) and order.index(name) < order.index(best))
    ]
    after = [name for name in parts if name not in before]
    # A direction field that is not marked as a suffix is a prefix, unless another field is the prefix already.
    if not any(name in directions for name in before):
        before = [name for name in after if name in directions and not re.search("suf|pos|quad", _key(name))][
            :1
        ] + before
    return [*before, best, *sorted((name for name in after if name not in before), key=directions.__contains__)]


def _field(fields: Fields, name: str) -> str:
    for known in sorted(fields, key=lambda known: known != name.strip()):
        if known.strip().lower() == name.strip().lower():
            return known
    raise InvalidInput(f"The street file has no field {quoted(name)}. {_listed(fields)}", field="name_field")


def _listed(fields: Fields) -> str:
    return f"Its fields: {', '.join(list(fields)[:60]) or 'none. A shapefile keeps them in its .dbf file'}."


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None or value != value else "".join(c if c.isprintable() else " " for c in str(value))
    return "" if is_null(text.strip()) else " ".join(text.split())


def _has_word(text: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", text)) and not re.match(r"\W?[0-9A-Fa-f]{8}-", text)


def _sampled(values: Sequence[Any]) -> Sequence[Any]:
    return values[:: len(values) // _SAMPLE + 1]


def _mostly(values: Sequence[Any], test: Callable[[str], object], share: float = 0.5) -> bool:
    """Whether the test holds for more than that share of the values that are not empty."""
    texts = [text for text in map(_text, _sampled(values)) if text]
    return sum(bool(test(text)) for text in texts) > share * len(texts)
