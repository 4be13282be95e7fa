"""Chooses the id columns and the yes/no columns (cancelled, officer-initiated and reversal)."""

import re
from dataclasses import dataclass

from app.errors import quoted
from app.ingest import column_names
from app.ingest.cells import NO, YES, filled, is_null, is_number, mostly, number
from app.ingest.column_names import key
from app.ingest.mapping import NO_COLUMN, Mapping
from app.ingest.report import Rejected
from app.ingest.table import Cells, Table

_MARK_NAMES = {
    "cancelled": re.compile(r"(is|flag)?(cancell?ed|cancelad[oa]|anulad[oa]|void(ed)?)(flag|ind)?"),
    "officer_initiated": re.compile(r"(is|flag)?((officer|self)initiated|onview)(flag|ind)?"),
    "reversal": re.compile(r"count|(is|flag)?revers(al|ed)(flag|ind)?"),
}


def id_columns(header: list[str], stated: str | None) -> tuple[int, ...]:
    if stated and "," in stated and column_names.find(header, stated) is None:
        return tuple(column_names.require(header, part.strip(), "id") for part in stated.split(","))
    return () if (index := optional_column(header, stated, "id", "id")) is None else (index,)


def optional_column(header: list[str], stated: str | None, field: str, usual: str) -> int | None:
    """Return the index of the column that the user stated, or else of one whose key matches the pattern `usual`."""
    if stated is not None:
        return None if stated == NO_COLUMN else column_names.require(header, stated, field)
    # `_id` and `:id` are a portal's row numbers, which the next export gives to other rows.
    return next((i for i, name in enumerate(header) if name[:1] not in "_:" and re.fullmatch(usual, key(name))), None)


@dataclass(frozen=True)
class Mark:
    """A column that gives a yes or no for each row."""

    column: int
    name: str
    values: frozenset[str] | None = None  # the values that mean yes, if the user lists them
    signed: bool = False  # the column holds counts, and a negative count means yes

    def read(self, row: Cells) -> bool:
        text = row[self.column].strip().lower()
        if self.values is not None:
            return text in self.values
        if self.signed and is_number(text):
            return number(text) < 0
        if text in YES or text in NO or is_null(text):
            return text in YES
        raise Rejected("bad_field", f"{self.name} {quoted(row[self.column])} is neither yes nor no.")

    @property
    def stated(self) -> str:
        return self.name if self.values is None else f"{self.name}={','.join(sorted(self.values))}"


def choose_mark(table: Table, stated: str | None, field: str) -> Mark | None:
    """Find the yes/no column for a mapping field. `stated` is COLUMN, COLUMN=VALUE,VALUE, "none" or None."""
    name, values = stated, None
    if stated and "=" in stated and stated not in table.header:
        name, _, listed = stated.partition("=")
        values = frozenset(value.strip().lower() for value in listed.split(","))
    index = optional_column(table.header, name, field, _MARK_NAMES[field].pattern)
    if index is None:
        return None
    signed = field == "reversal" and "revers" not in key(table.header[index])
    if signed and not stated and not mostly(filled(table.column(index)), is_number):
        return None
    return Mark(index, table.header[index], values, signed)


def passed_over_marks(table: Table, mapping: Mapping) -> list[str]:
    """List the yes/no fields whose usual column is present but was ruled out by its values."""
    index = optional_column(table.header, None, "reversal", _MARK_NAMES["reversal"].pattern)
    has_values = index is not None and filled(table.column(index))
    return ["reversal"] if has_values and not choose_mark(table, mapping.reversal, "reversal") else []
