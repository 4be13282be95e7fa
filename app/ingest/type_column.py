"""Chooses the event type's column. Names give the candidates, and values rule out codes, ids and free text."""

import re
from collections import Counter
from collections.abc import Iterator

from app.errors import InvalidInput, quoted
from app.event import slug
from app.ingest import column_names
from app.ingest.cells import NO, YES, filled, is_null, is_number, mostly
from app.ingest.column_names import BARE_TYPE_WORDS, KIND_WORDS, SUBJECT_WORDS, bare_key, key
from app.ingest.table import Table
from app.ingest.times.columns import holds_dates
from app.ingest.times.inference import History, no_history

_DETAIL = r"description|descripcion|descricao|descript|descr|desc|name|text|literal|subcategory|subtype|general"
_WHICH = r"(?:primary|final|main|major|highest|parent)?"
_LINK = r"(?:of|de|del|do|da|di|d)?"
_SUBJECT = f"(?:{SUBJECT_WORDS}|{BARE_TYPE_WORDS})"
_KIND = f"{_WHICH}{_SUBJECT}{{0,2}}{_WHICH}(?:{KIND_WORDS}|{BARE_TYPE_WORDS})"
_CODE_OF = f"{_WHICH}{_SUBJECT}{{1,2}}{_WHICH}(?:code|cd)?"
_RANKS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:primary)?(?:{KIND_WORDS}|{BARE_TYPE_WORDS})|{_SUBJECT}(?:{KIND_WORDS}|nature)|"
        rf"(?:{KIND_WORDS}|nature){_LINK}{_SUBJECT}",
        rf"{_KIND}(?:{KIND_WORDS}|groups?|final|id)?|{_CODE_OF}(?:{KIND_WORDS}|groups?)",
        rf"{_KIND}(?:{_DETAIL})",
        rf"{_CODE_OF}(?:{_DETAIL})|incident|event|charge|textgeneralcode",
        r"description|descripcion|descricao|descript|descr|desc|beschreibung",
        rf"(?:signal|statute)(?:{_DETAIL})",
    )
]
# Short words count only as whole words of the name: `art` is in `apartment`, and `cat` in `indicator`.
_MAY_BE_TYPE = re.compile(rf"(^|-)({KIND_WORDS})(\d|-|$)|typ|categ|class|{BARE_TYPE_WORDS}|desc|group|literal")
_NOT_TYPE = re.compile(
    "locat|premis|weapon|victim|suspect|outcome|dispos|status|flag|^rejected|^loc(?!al)|^prem|^perp|^vic(?!e)|^susp|"
    "streettype|(block|^age)group"
)
_SHAPEFILE_NAME = 10  # shapefiles truncate field names to this many characters
_CUT_WORDS = ("type", "category", "classification", "description", "group", "literal", "name")
_CODE = re.compile(r"(?i)[a-z]{0,2}\d[\da-z.]{0,5}|(?:part|group) \w{1,3}|[a-z]")  # such as 23F or Group A
_SHORT = re.compile(r"[A-Z\d/&.-]{1,7}")
_IDENTIFIER = re.compile(r"[A-Za-z]{0,5}[-_ #]?\d[\w./:-]*|[\da-fA-F{}-]{16,}")
_ID_NAME = re.compile(r"(id|no|nr|nbr|num|number|numero|key)$")
_ENOUGH_ROWS = 10


def choose_type(table: Table, taken: set[int], *, has_default: bool, history: History = no_history) -> int | None:
    """Return the type column's index, or None if the default type applies. Raises InvalidInput if it is ambiguous.

    A broad category is preferred to a detailed one, and words to codes. `taken` are the columns already in use.
    """
    ranks: dict[int, int] = {}
    coded, likely = set(), []
    for index, name in enumerate(table.header):
        rank, is_guess = _rank(name)
        may_be = rank is not None or _MAY_BE_TYPE.search(slug(name[:200]))
        if not may_be or index in taken or _NOT_TYPE.search(key(name)):
            continue
        values = filled(table.column(index))
        if (not values and rank != 0) or _is_free_text(values) or holds_ids(name, values) or holds_dates(table, index):
            continue
        if mostly(values, lambda v: is_number(v) or _CODE.fullmatch(v)) or {v.lower() for v in values} <= YES | NO:
            coded.add(index)
        else:
            likely.append(index)
        if rank is not None and not (is_guess and index in coded):
            ranks[index] = rank
    candidates = _matching_stored(table, list(ranks), history)
    words = [index for index in candidates if index not in coded]
    scores = {
        index: (
            column_names.is_in_list(table.header[index]),
            _is_outranked_code(table, index, index in coded, words),
            ranks[index],
        )
        for index in candidates
    }
    found = _broadest(table, [index for index in candidates if scores[index] == min(scores.values())])
    if found and all(table.column(index) == table.column(found[0]) for index in found):
        return found[0]
    if has_default and not found:
        return None
    if choices := found or likely:
        flags = [column_names.flag("type", table.header[index]) for index in choices]
        hint = "".join(_examples(table, index) for index in choices[:6])
        hint += "" if found else " If none does, give every event one type with --default-type NAME."
        raise column_names.unclear("event type", "type", flags, hint)
    raise InvalidInput(
        "No column is named as an event type. Name it with --type COLUMN, or give every event one type with "
        f"--default-type NAME. The columns: {column_names.listed(table.header)}.",
        field="type",
    )


def holds_ids(name: str, values: list[str]) -> bool:
    """Return whether the values identify single records, as opposed to codes that many records share."""
    if not mostly(values, _IDENTIFIER.fullmatch):
        return False
    digits = sorted(sum(map(str.isdigit, value)) for value in values)[len(values) // 2]
    named_as_kind = bool(re.search(f"{KIND_WORDS}|code", key(name)))
    unique = len(values) >= _ENOUGH_ROWS and len(set(values)) >= 0.9 * len(values)
    if named_as_kind:
        return unique and digits > 4
    return unique or digits > 6 or bool(_ID_NAME.search(bare_key(name)))


def _rank(name: str) -> tuple[int | None, bool]:
    """Return the name's rank (lowest is most likely, None is no match), and whether it matched only as truncated."""
    for is_guess, spellings in ((False, [bare_key(name)]), (True, list(_completions(name)))):
        for rank, pattern in enumerate(_RANKS):
            if any(map(pattern.fullmatch, spellings)):
                return rank, is_guess
    return None, False


def _completions(name: str) -> Iterator[str]:
    """Yield the names that a shapefile may have truncated to this one: `offense_ca` from `offense_category`."""
    for word in _CUT_WORDS if len(name) == _SHAPEFILE_NAME else ():
        yield from (key(name) + word[cut:] for cut in range(1, len(word)) if key(name).endswith(word[:cut]))


def _is_free_text(values: list[str]) -> bool:
    return (len(values) >= 50 and len(set(values)) > 0.8 * len(values)) or mostly(values, lambda v: len(v) > 80)


def _matching_stored(table: Table, candidates: list[int], history: History) -> list[int]:
    """Narrow the candidates to those whose values match the source's stored types, if any do."""
    stored = {event.crime_type for event in history()} if len(candidates) > 1 else set()
    known = [i for i in candidates if stored and mostly(filled(table.column(i)), lambda v: slug(v[:200]) in stored)]
    return known or candidates


def _is_outranked_code(table: Table, index: int, coded: bool, words: list[int]) -> bool:
    """Return whether the column holds codes, and so ranks below the columns in `words`."""
    name = bare_key(table.header[index])
    if coded and not name.endswith("type"):
        return True
    for other in (other for other in words if other != index):
        pairs = _pairs(table, index, other)
        is_own_text = re.fullmatch(f"{re.escape(name)}({_DETAIL})", bare_key(table.header[other]))
        if is_own_text and (coded or key(table.header[other]).endswith("text")):
            return True
        short = all(_SHORT.fullmatch(code) for code, _ in pairs)
        abbreviated = short and 3 * sum(_abbreviates(*pair) for pair in pairs) > len(pairs)
        # Next to a column named as the type, a description may be free text, so it must follow the codes closely.
        proven = is_own_text or not re.search("(type|nature|problem)$", name) or _determines(pairs)
        if (coded or abbreviated) and proven:
            return True
    return False


def _abbreviates(code: str, text: str) -> bool:
    """Return whether the code is short for the text, as ASLT is for ASSAULT. One with a digit or no vowel always is."""
    if re.search(r"\d", code) or not re.search("[AEIOUY]", code):
        return True
    letters = iter(text := text.upper())
    return code not in re.split(r"\W+", text) and text.startswith(code[0]) and all(c in letters for c in code)


def _pairs(table: Table, first: int, second: int) -> list[tuple[str, str]]:
    rows = (row for row in table.sample if not is_null(row[first]) and not is_null(row[second]))
    return [(row[first].strip(), row[second].strip()) for row in rows]


def _determines(pairs: list[tuple[str, str]]) -> bool:
    """Return whether the first of each pair determines the second, with enough repeats to show it."""
    firsts = len({first for first, _ in pairs})
    return len(pairs) >= max(_ENOUGH_ROWS, firsts + 3) and len(set(pairs)) <= 1.05 * firsts


def _broadest(table: Table, rivals: list[int]) -> list[int]:
    """Narrow the rivals to the one whose categories all the others subdivide, if there is one."""
    sizes = {index: len(set(filled(table.column(index)))) for index in rivals}
    for index in rivals:
        others = [other for other in rivals if other != index]
        if all(1 < sizes[index] < sizes[other] and _determines(_pairs(table, other, index)) for other in others):
            return [index]
    return rivals


def _examples(table: Table, index: int) -> str:
    common = [value for value, _ in Counter(filled(table.column(index))).most_common(3)]
    return f" {quoted(table.header[index])} has {column_names.listed(common)}."
