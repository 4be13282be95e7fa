"""Writes rejected rows to a CSV file that can be corrected and loaded again."""

import csv
from collections.abc import Iterable
from typing import IO

from app.csv_text import escape_formula
from app.ingest.report import Rejection
from app.ingest.table import Cells, Table

_OWN = ["rejected_file", "rejected_row", "rejected_reason", "rejected_message"]


class RejectsWriter:
    def __init__(self, file: IO[str], tables: Iterable[Table]) -> None:
        self._columns = list(dict.fromkeys(name for table in tables for name in table.header if name not in _OWN))
        self._writer = csv.writer(file)
        self._writer.writerow(map(escape_formula, [*self._columns, *_OWN]))

    def write(self, table: Table, rejection: Rejection, cells: Cells) -> None:
        values = dict(zip(table.header, cells, strict=False))
        own = [table.name, rejection.row, rejection.reason, rejection.message]
        surplus = cells[len(table.header) :]
        self._writer.writerow(map(escape_formula, [*(values.get(name, "") for name in self._columns), *own, *surplus]))
