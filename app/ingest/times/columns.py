"""Chooses the time's columns. Values show which hold times, and names show which is the time of occurrence."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from app.errors import InvalidInput, quoted
from app.ingest import column_names
from app.ingest.cells import filled, is_number, mostly
from app.ingest.column_names import CLOCK_WORDS, DATE_WORDS, OCCURRENCE_WORDS, TIME_NAME, key
from app.ingest.table import Table
from app.ingest.times.dates import date_readings, split_clock, split_stamp
from app.ingest.times.inference import ENOUGH_TIMES, Survey, likely_clock_format
from app.ingest.times.reader import TimeColumns, TimeReader, clock_of, to_local, zone_called

OCCURRED, STARTED, PLAIN, REPORTED, OTHER, AFTERWARDS, NEVER = range(7)
_RANKS = (
    (NEVER, r"updat|modif|edit|birth|dob|nacim|load|export|extract|refresh|publi|actualiz|expir|until|coded|asof"),
    (AFTERWARDS, r"clear|clos|arriv|scene|enroute|dispos|complet|arrest|approv|cierre|resol|court|status|outcome"),
    (REPORTED, r"rep(ort|t)|rpt|rprt|denunc|regist|entry|entered|filed|meld|anzeige|comunica|signal"),
    (OTHER, r"dispatch|(date|time)2(?!\d)"),
    (PLAIN, r"creat"),  # when the record was created, even if the name also says "incident"
    (OCCURRED, OCCURRENCE_WORDS),
    (STARTED, r"start|begin|from|fr(dt|tm|date|time)|inicio|debut|first|earliest|last(seen|secure|known)"),
    (PLAIN, r"call|receiv|rec(v|d)|creat|event|queued|llamada|open"),
)
_RANGE_WORDS = (
    *(("from", end) for end in ("to", "thru", "through", "until")),
    *(("start", "end"), ("begin", "end"), ("began", "end"), ("first", "last"), ("earliest", "latest"), ("fr", "to")),
    ("occurredon", "occurredto"),
    *(("inicio", "fin"), ("debut", "fin"), ("anfang", "ende"), ("von", "bis"), ("desde", "hasta")),
)
# Names for the latest time that it could have happened.
_LATEST = re.compile(r"poss(ible|date|time|$)|(?<!un)found|discover")
_NUMBERED = (("date1", "date2"), ("time1", "time2"))  # a range only if both names refer to the occurrence
_PARTS = (
    r"year|yr|yyyy|anio|ano|annee|jahr|jaar|anno",
    r"month|mon|mo|mes|mois|monat|maand|mese",
    r"day(?:ofmonth)?|dia|jour|tag|dag|giorno",
    r"hour(?:ofday)?|hr|hora|heure|stunde|uur|ora",
    r"minutes?|min|minuto|minuut",
    r"seconds?|sec|segundo|sekunde",
)
_PLAIN_STEMS = ("", "1", "at", "on", "when", "ts", "month", "mes", "year", "yearmonth")
_ENDS = re.compile(r"(?i:(?<![a-z])(end|thru|through|to$)(?![a-z]))|(?<=[a-z])(End|Thru|Through|To$)(?![a-z])")
_TIME_WORDS = re.compile(f"{DATE_WORDS}|{CLOCK_WORDS}|ofday|of|del?|local|utc|gmt|24h?|military")
_LIKE_A_DATE = re.compile(r"\d[^\d:]+\d+\D+\d")
_Value = tuple[dict[str, date], timedelta | None]  # a date's readings, and its clock time


@dataclass(frozen=True)
class _Candidate:
    columns: TimeColumns
    rank: int
    fineness: int  # 0 for months, 1 for days, 2 for times
    share: float  # the share of rows that have a readable value


def label(header: list[str], columns: TimeColumns) -> str:
    """Return the columns' names as `--time` takes them."""
    return ",".join(header[index] for index in columns.date + columns.clock)


def rank_of(name: str) -> int:
    """Rank a column's name by how close it is to the time of occurrence, from OCCURRED (best) to NEVER."""
    for rank, words in _RANKS:
        if re.search(words, key(name)) or (rank == AFTERWARDS and _ENDS.search(name[:200])):
            return rank
    return PLAIN if _stem(name) in _PLAIN_STEMS else OTHER


def named_time(table: Table, text: str, field: str) -> TimeColumns:
    """Resolve the user's comma-separated names: a date and its clock time, or year, month, day, hour and minute."""
    header = table.header
    parts = [text] if text in header or "," not in text else text.split(",")
    indices = [column_names.require(header, part.strip(), field) for part in parts]
    if len(indices) == 1:
        return TimeColumns((indices[0],))
    # One date is enough, so that the bad records of a small request do not change how its good ones are read.
    dated = [index for index in indices if any(_is_date(text, named=True) for text in table.column(index)[:200])]
    if dated or not filled(table.column(indices[0])):
        first = (dated or indices)[0]
        return _with_unit(table, TimeColumns((first,), tuple(index for index in indices if index != first)))
    levels = [
        next((n for n, part in enumerate(_PARTS) if re.search(f"({part})$", key(header[i]))), -1) for i in indices
    ]
    if -1 not in levels:
        indices = [index for _, index in sorted(zip(levels, indices, strict=True))]
    return _with_unit(table, TimeColumns(tuple(indices[:3]), tuple(indices[3:])))


def choose_time(table: Table, zone: ZoneInfo) -> TimeColumns:
    """Return the columns most likely to hold the time of occurrence. Raises InvalidInput if none or several do."""
    header = table.header
    found = [c for c in _candidates(table, zone) if c.rank != NEVER]
    ends = {end.date for c in found if (end := range_end(table, c.columns)) and end.date != c.columns.date}
    found = [c for c in found if c.columns.date not in ends]
    found = [c for c in found if c.fineness] or found
    if not found:
        examples = [f"{n!r} has {v[0][:40]!r}. " for n, v in _filled_columns(table) if TIME_NAME.search(key(n)) and v]
        raise InvalidInput(
            f"No column holds dates that can be read. {''.join(examples[:3])}Name the time's columns with "
            f"--time COLUMN, or write times as 2024-03-01 21:15. The columns: {column_names.listed(header)}.",
            field="time",
        )
    found.sort(key=lambda c: (c.rank, -round(c.share, 1), -c.fineness))
    best = found[0]
    rivals = [
        other
        for other in found[1:]
        if (other.rank == best.rank and 2 * other.share > best.share and not _agree(table, best, other, zone))
        or other.share > 2 * best.share
    ]
    if rivals:
        raise column_names.unclear(
            "time", "time", [column_names.flag("time", label(header, c.columns)) for c in (best, *rivals)]
        )
    return best.columns


def zone_column(header: list[str]) -> int | None:
    return next((index for index, name in enumerate(header) if key(name) in ("timezone", "tz")), None)


def zone_named(table: Table, label: str) -> str | None:
    """Return the zone given by the time column's name, or by a zone column that has one value throughout."""
    if re.search(r"(utc|gmt|zulu)$|^utc", key(label)):
        return "UTC"
    zones = set() if (index := zone_column(table.header)) is None else set(filled(table.column(index)))
    return zone.key if len(zones) == 1 and (zone := zone_called(zones.pop())) else None


def range_end(table: Table, start: TimeColumns) -> TimeColumns | None:
    """Find the columns that end the time range beginning at `start`.

    They have the start's names with `to` for `from` (or a similar pair), or a name such as `Possible Date`.
    """
    header = table.header
    keys, rank = [key(name) for name in header], rank_of(header[start.date[0]])
    pairs = [*_RANGE_WORDS, *(_NUMBERED if rank == OCCURRED else ())]

    def counterpart(index: int) -> int | None:
        spellings = (keys[index].replace(first, last) for first, last in pairs if first in keys[index])
        return next((keys.index(spelling) for spelling in spellings if spelling in keys), None)

    dates, clocks = ([i for i in map(counterpart, part) if i is not None] for part in (start.date, start.clock))
    if len(dates) == len(start.date) or (clocks and not dates):
        return _with_unit(table, TimeColumns(tuple(dates) or start.date, tuple(clocks)))
    if rank > PLAIN or _LATEST.search(keys[start.date[0]]):
        return None
    named = [
        index
        for index, name in enumerate(header)
        if index not in start.date + start.clock
        and (_LATEST.search(keys[index]) or (_ENDS.search(name[:200]) and re.search(OCCURRENCE_WORDS, keys[index])))
    ]
    # A column may be blank in one file and filled in the next, so its name is enough.
    blank = [index for index in named if not filled(table.column(index))]
    dates = [i for i in named if holds_dates(table, i) or (i in blank and re.search(DATE_WORDS, keys[i]))]
    clocks = [
        i for i in named if i not in dates and re.search(CLOCK_WORDS, keys[i]) and (i in blank or _hours(table, i))
    ]
    return _with_unit(table, TimeColumns((dates[0],), tuple(clocks[:1]))) if len(dates) == 1 else None


def holds_dates(table: Table, index: int, *, named: bool = False) -> bool:
    named = named or bool(TIME_NAME.search(key(table.header[index])))
    return mostly(filled(table.column(index)), lambda text: _is_date(text, named=named))


def clock_hours(table: Table, index: int) -> dict[int, int]:
    """Map sample row numbers to hours, if the column's name or colons show clock times. Otherwise return {}."""
    name, values = table.header[index], filled(table.column(index))
    if not (re.search(CLOCK_WORDS, key(name)) or _is_time_of_day(name, values)) or holds_dates(table, index):
        return {}
    return _hours(table, index)


def _with_unit(table: Table, columns: TimeColumns) -> TimeColumns:
    return replace(columns, unit=likely_clock_format(table, columns)) if columns.clock else columns


def _is_date(text: str, *, named: bool) -> bool:
    """Return whether the text is a date. Bare digits may be a case number, so they need a time-like column name."""
    with suppress(ValueError):
        readings = date_readings(split_stamp(text)[0])
        real = any(day.year > 1900 and day != date(1970, 1, 1) for day in readings.values())
        return real and (named or not (is_number(text) or "month" in readings))
    return False


def _hours(table: Table, index: int) -> dict[int, int]:
    """Map sample row numbers to hours, if most of the column's values are clock times. Otherwise return {}."""
    clock_format, hours = likely_clock_format(table, TimeColumns((), (index,))), {}
    for row, text in enumerate(table.column(index)):
        with suppress(ValueError):
            hours[row] = split_clock(text, clock_format)[0] // timedelta(hours=1)
    return hours if 2 * len(hours) > len(filled(table.column(index))) else {}


def _holds_hours(table: Table, index: int) -> bool:
    return mostly(filled(table.column(index)), lambda text: re.fullmatch(r"([01]?\d|2[0-4])(\.0)?", text))


def _has_time_of_day(table: Table, columns: TimeColumns, zone: ZoneInfo) -> bool:
    survey = Survey(TimeReader(columns, "", zone, zone))
    survey.see(table.sample)
    return survey.has_clock or (0 < survey.timed < ENOUGH_TIMES and not survey.at_midnight)


def _filled_columns(table: Table) -> list[tuple[str, list[str]]]:
    return [(name, filled(table.column(index))) for index, name in enumerate(table.header)]


def _stem(name: str) -> str:
    """Return the name without its date and time words: `Occur Date` and `Occur Time` share the stem `occur`."""
    return _TIME_WORDS.sub("", column_names.key(re.sub(r"[(\[].*", "", name)))


def _candidates(table: Table, zone: ZoneInfo) -> list[_Candidate]:
    header = table.header
    dated = [index for index in range(len(header)) if holds_dates(table, index)]
    layouts = [TimeColumns((index,)) for index in dated] + _in_parts(table)
    found = []
    for columns in layouts:
        if not columns.clock and not _has_time_of_day(table, columns, zone):
            columns = _with_clock(table, columns, dated)
        columns = _with_unit(table, columns)
        values = _values(table, columns, zone)
        if read := [value for value in values if value]:
            fineness = 2 if any(clock for _, clock in read) else int(any("month" not in days for days, _ in read))
            name = header[columns.date[0]]
            if fineness == 1 and "month" in key(name) and all(1 in {d.day for d in days.values()} for days, _ in read):
                fineness = 0  # a month, written as its first day
            rank = rank_of(name if len(columns.date) == 1 else re.sub(_PARTS[0], "", key(name)))
            rank = max(rank, OTHER) if column_names.is_in_list(name) else rank
            found.append(_Candidate(columns, rank, fineness, len(read) / len(values)))
    return found


def _values(table: Table, columns: TimeColumns, zone: ZoneInfo, *, local: bool = False) -> list[_Value | None]:
    values: list[_Value | None] = []
    for row in table.sample:
        try:
            text, clock, offset = columns.stamp(row, zone)
            readings = date_readings(text)
            if local and offset and clock is not None and "day" in readings:
                at = to_local(readings["day"], clock, offset, zone, zone)
                readings, clock = {"day": at.date()}, clock_of(at)
            values.append((readings, clock) if readings else None)
        except ValueError:
            values.append(None)
    return values


def _agree(table: Table, best: _Candidate, other: _Candidate, zone: ZoneInfo) -> bool:
    """Return whether the other candidate gives the same times, perhaps less precisely or in UTC."""
    first, second = (key(label(table.header, c.columns)) for c in (best, other))
    if first != second and len({re.sub("utc|gmt|local", "", name) for name in (first, second)}) == 1:
        return True
    # Compare both as written and in local time, since one of the two may be in UTC.
    return any(
        _same_values(*(_values(table, c.columns, zone, local=local) for c in (best, other))) for local in (False, True)
    )


def _same_values(best: list[_Value | None], other: list[_Value | None]) -> bool:
    both = [(a, b) for a, b in zip(best, other, strict=True) if a and b]
    same = sum(
        not set(days.values()).isdisjoint(other_days.values())
        and (not other_clock or (clock is not None and abs(clock - other_clock) < timedelta(hours=1)))
        for (days, clock), (other_days, other_clock) in both
    )
    return same >= 0.95 * len(both)


def _in_parts(table: Table) -> list[TimeColumns]:
    """Find times that are split over year, month, day, hour and minute columns."""
    by_stem: dict[str, dict[int, int]] = {}
    for index, name in enumerate(table.header):
        for level, words in enumerate(_PARTS):
            if found := re.fullmatch(f"(.*?)(?:{words})", key(name)) or re.fullmatch(f"(?:{words})(.*)", key(name)):
                values = filled(table.column(index))
                if level == 1 or mostly(values, lambda text: text.removesuffix(".0").isdigit()):
                    by_stem.setdefault(found[1], {}).setdefault(level, index)
    layouts = []
    for levels in by_stem.values():
        depth = next(level for level in range(len(_PARTS) + 1) if level not in levels)
        indices = tuple(levels[level] for level in range(depth))
        if depth >= 2 and not holds_dates(table, indices[1]):
            layouts.append(TimeColumns(indices[:3], _with_am_pm(table, indices[3:])))
    return layouts


def _with_clock(table: Table, columns: TimeColumns, dated: list[int]) -> TimeColumns:
    """Add the column of clock times whose name goes with the date's, if there is one."""
    header = table.header
    name = header[columns.date[0]]
    stem = _stem(name) if len(columns.date) == 1 else re.sub(_PARTS[0], "", key(name))
    other_stems = {_stem(header[index]) for index in dated if index != columns.date[0]}
    found = []
    for index, column in enumerate(header):
        own = _stem(column)
        alike = rank_of(column) == rank_of(name) != OTHER or not own or (not stem and rank_of(column) <= REPORTED)
        if index in columns.date or not (own == stem or (alike and own not in other_stems)):
            continue
        values = filled(table.column(index))
        named = re.search(CLOCK_WORDS, key(column)) and (
            index not in dated or (own == stem and not _has_offsets(values))
        )
        if named and _hours(table, index):
            found.append(((own != stem, _holds_hours(table, index), rank_of(column)), index))
    if not found and len(dated) == 1:  # the name may be in an unknown language, so look for colons
        colons = [i for i, (n, v) in enumerate(_filled_columns(table)) if _is_time_of_day(n, v)]
        first = [i for i in colons if rank_of(header[i]) == min(rank_of(header[i]) for i in colons)]
        found = [((True, False, OTHER), first[0])] if len(first) == 1 else []
    if not found or len(columns.date) == 2:
        return columns
    clock: tuple[int, ...] = (min(found)[1],)
    if _holds_hours(table, clock[0]):
        minutes = {re.sub(_PARTS[3], word, key(header[clock[0]])) for word in ("minute", "minutes", "min", "minuto")}
        clock += tuple(i for i, column in enumerate(header) if key(column) in minutes and i != clock[0])[:1]
    return replace(columns, clock=_with_am_pm(table, clock))


def _is_time_of_day(name: str, values: list[str]) -> bool:
    if re.search("dur|resp|elaps|delay|wait|travel", key(name)) or rank_of(name) not in (OCCURRED, PLAIN, OTHER):
        return False
    return mostly(values, lambda text: re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?", text))


def _has_offsets(values: list[str]) -> bool:
    """Return whether the values have UTC offsets, in which case they do not go with a local date beside them."""
    return mostly(values, lambda text: re.search(r"(?i):\d\d(\.\d+)? ?(z|utc|[+-]\d\d(:?\d\d)?)$", text))


def _with_am_pm(table: Table, clock: tuple[int, ...]) -> tuple[int, ...]:
    """Add the column of AM and PM, if there is one and the clock times are 12-hour."""
    if not clock or any(
        re.search(r"^(1[3-9]|2\d)(\D|$)|[ap]", text.lower()) for text in filled(table.column(clock[0]))
    ):
        return clock
    halves = (i for i, (_, v) in enumerate(_filled_columns(table)) if v and {t.lower() for t in v} <= {"am", "pm"})
    return clock + tuple(halves)[:1]


def time_warnings(table: Table, reader: TimeReader, *, dates_only: bool) -> list[str]:
    """Warn if the time was chosen only because a better column was missing, unreadable or not clearly related."""
    label, rank, warnings = reader.label, rank_of(table.header[reader.columns.date[0]]), []
    for index, name in enumerate(table.header):
        values = filled(table.column(index))
        if dates_only and not reader.columns.clock and len(set(clock_hours(table, index).values())) > 2:
            # Its name does not tie it to the date, so joining the two is left to the user.
            advice = column_names.flag("time", f"{label},{name}")
            warnings.append(f"The events have no time of day. If {quoted(name)} holds it, give {advice}.")
        is_better = rank_of(name) <= STARTED < rank and TIME_NAME.search(key(name))
        if is_better and mostly(values, _LIKE_A_DATE.search) and not holds_dates(table, index):
            warnings.append(
                f"{quoted(name)} has {quoted(values[0])}, which is not read as a date, so {label!r} stands in for it."
            )
    if rank == AFTERWARDS:
        warnings.append(f"There is no time of occurrence or of the call, so {label!r} stands in for it.")
    return warnings[:3]
