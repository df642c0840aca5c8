"""Excel workbooks: one sheet's cells, laid out as a text table's are."""

import contextlib
import re
import zipfile
from dataclasses import replace
from typing import Any

from beckmann._base.errors import InputError, require
from beckmann._read.request import Request
from beckmann._read.source import CHUNK, ZIP, Format, Source, refused
from beckmann._read.stored import Stored
from beckmann._read.tables import table
from beckmann._read.tables.text import Row, Text, too_long

_BYTES_PER_CELL = 256
"""Generous for the XML of a cell with a formula."""


def load(source: Source, request: Request) -> Stored:
    """The sheet that `variable` names, as "sheet" or "sheet/column", or the only one in use."""
    openpyxl = require("openpyxl", "xlsx", "reading xlsx")
    request.pick_frame(1)
    with zipfile.ZipFile(source.stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > _BYTES_PER_CELL * request.max_cells + CHUNK:
            raise too_long(request)
        # Libraries that calculate nothing store 0 for a formula, and ask Excel to calculate.
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))

    def workbook(*, results: bool) -> Any:
        book = openpyxl.load_workbook(source.stream, read_only=True, data_only=results)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers state a wrong extent.
        return contextlib.closing(book)

    with workbook(results=False) as book:
        name, column = _pick_sheet(book, request)
        cells, formulas = _cells(book[name], request)
    if formulas:
        with workbook(results=True) as book:
            found = {
                (i, j): cell
                for i, row in enumerate(book[name].iter_rows())
                for j, cell in enumerate(row)
                if (i, j) in formulas
            }
        unset = stale and not any(cell.value for cell in found.values())
        for (i, j), cell in found.items():
            if unset or (cell.value is None and cell.data_type != "str"):
                raise InputError(
                    "cell {formula} of sheet {name} has a formula without its result; open the "
                    "file in a spreadsheet program, recalculate and save it",
                    formula=formulas[i, j],
                    name=name,
                )
            cells[i][j] = cell.value
    width = max(map(len, cells))
    rows = [
        Row(n, [_field(value, request) for value in row] + [""] * (width - len(row)), quoted=False)
        for n, row in enumerate(cells, 1)
    ]
    request = replace(request, variable=column)
    return table.from_text(Text(rows, ",", []), source, request)


def _pick_sheet(book: Any, request: Request) -> tuple[str, str | None]:
    """The sheet's name, and what is left of `variable` to name a column."""
    names = [
        sheet.title
        for sheet in book.worksheets
        if any(value is not None for row in sheet.values for value in row)
    ]
    if not names:
        raise InputError("its sheets are empty; save it again with data")
    name, _, column = (request.variable or "").partition("/")  # No sheet's name has a slash.
    if name in names:
        return name, column or None
    if len(names) == 1 and name not in book.sheetnames:
        return names[0], request.variable
    problem = f"no sheet {name!r} with data" if name else "several sheets"
    raise request.choice_among(f"it has {problem}", names)


def _cells(sheet: Any, request: Request) -> tuple[list[list[Any]], dict[tuple[int, int], str]]:
    """The rows up to the last value, and the address of each formula."""
    rows: list[list[Any]] = []
    formulas: dict[tuple[int, int], str] = {}
    width = 0
    for i, row in enumerate(sheet.iter_rows()):
        values = [cell.value for cell in row]
        while values and values[-1] is None:
            values.pop()
        formulas |= {(i, j): c.coordinate for j, c in enumerate(row) if c.data_type == "f"}
        rows.append(values)
        width = max(width, len(values))
        if values and len(rows) * width > request.max_cells + CHUNK:
            raise too_long(request)
    while not rows[-1]:
        rows.pop()
    return rows, formulas


def _field(value: object, request: Request) -> str:
    """A cell as text. A number gets an exponent where its point could pass for grouping."""
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    field = re.sub(r"(\.\d{3})$", r"\1e0", repr(value))
    return field.replace(".", request.decimal or ".")


def _is_workbook(source: Source) -> bool:
    named = source.suffix == ".xlsx" and source.starts_with(ZIP)
    return "xl/workbook.xml" in source.members if source.members else named


def _is_document(source: Source) -> bool:
    return "content.xml" in source.members or "[Content_Types].xml" in source.members


FORMATS = [
    Format("xlsx", load, _is_workbook),
    refused(_is_document, "the file is an office document; save the sheet as .xlsx or CSV"),
]
