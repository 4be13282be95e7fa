"""Reads workbooks. Each visible sheet is a table."""

from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from app.errors import InvalidInput, quoted
from app.ingest.cells import as_text
from app.ingest.formats.header import read_grid
from app.ingest.formats.native import refusing_damage
from app.ingest.table import Cells, Reading


def read_workbook(path: Path, name: str, wanted: str | None, *, midnights: bool = False) -> Iterator[Reading]:
    """Yield a table for each visible sheet, or for the `wanted` one.

    With `midnights`, dates are written as times at 00:00, for a caller whose mapping states the precision.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with refusing_damage("workbook", path), path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [s.name for s in sheets if (s.name == wanted if wanted else s.visible == SheetVisibleEnum.Visible)]
    if wanted and not names:
        known = ", ".join(sheet.name for sheet in sheets)
        raise InvalidInput(f"The workbook has no sheet {quoted(wanted)}. Its sheets: {known}.", field="layer")
    for sheet_name in names:
        with refusing_damage("workbook", path):
            sheet = workbook.get_sheet_by_name(sheet_name)
        several = len(names) > 1
        reading = Reading(f"{name}/{sheet_name}" if several else name, optional=several)
        yield read_grid(reading, _rows(sheet, path, midnights) if sheet.start else ())


def _rows(sheet: Any, path: Path, midnights: bool) -> Iterator[Cells]:
    with refusing_damage("workbook", path):
        # calamine returns a midnight as a date. In a column that has times, it must stay a time.
        kinds = (datetime, date) if midnights else (datetime,)
        timed = {column for row in sheet.iter_rows() for column, value in enumerate(row) if type(value) in kinds}
        for row in sheet.iter_rows():
            for column in timed:
                if type(row[column]) is date:
                    row[column] = datetime.combine(row[column], time())
            yield [as_text(value) for value in row]
