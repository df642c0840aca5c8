"""CSV, TSV and text: which form a table has, and which of its rows and columns are labels."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from beckmann._read import long_table
from beckmann._read.numerals import gaps_are_nodata, is_number, is_word, parse
from beckmann._read.request import Refusal, Request
from beckmann._read.source import Source
from beckmann._read.stored import Stored
from beckmann._read.text import Row, Text, split, unrecognised

_INDEX_NAMES = {"", "index", "id", "row", "unnamed: 0", "#"}
_CONVINCING = 8
"""From this length on, masses are unlikely to count upwards by chance."""


def load(source: Source, request: Request) -> Stored:
    """A matrix, or a long table as the grid that it lists."""
    request.pick_frame(1)
    text = split(source, request)
    if not any(is_number(field) for row in text.rows for field in row.fields):
        raise unrecognised(source, "it holds no table of numbers")
    if request.table in (None, "long") and (named := long_table.find(text)):
        return long_table.load(*named, text.separator, request)

    header, rows = _below_titles(text, source, request)
    if request.table == "long":
        return long_table.load(long_table.names(header, rows), rows, text.separator, request)
    rows = _without_labels(header, rows, request)
    if not rows or not rows[0].fields:
        raise Refusal("it holds labels but no values; save it again with data")
    request.allow((len(rows), len(rows[0].fields)))
    values = parse(rows, text.separator, request)
    if request.table is None and long_table.resembled_by(values):
        raise Refusal(
            "its first two columns look like coordinates, but no header names them x and y; pass "
            "table= (--table) with 'long' if they are, or 'matrix' if they are mass"
        )
    return Stored(values.ravel() if 1 in values.shape else values)


def _below_titles(text: Text, source: Source, request: Request) -> tuple[Row | None, list[Row]]:
    """The header of words, if there is one, and the rows from the first with numbers on."""
    rows = text.rows if gaps_are_nodata(request) else _trimmed(text.rows)
    width = Counter(len(row.fields) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]

    def is_data(row: Row) -> bool:
        if not any(map(is_word, row.fields)):
            return any(row.fields) or len(row.fields) == width
        numbers = sum(map(is_number, row.fields))
        if is_word(row.fields[0]) and (len(row.fields) != width or not row.fields[-1]):
            return not any(map(is_word, row.fields[1:])) and numbers > 1 and 2 * numbers >= width
        return numbers > 0 and 2 * numbers >= len(row.fields) - 1

    start = next((i for i, row in enumerate(rows) if any(row.fields) and is_data(row)), None)
    if start is None:
        raise unrecognised(source, "it holds no table of numbers")
    titles = [row for row in rows[:start] if any(row.fields)]
    if gaps_are_nodata(request) and not titles:
        start = 0
    header = next((r for r in titles[-1:] if width - len(r.fields) in (0, 1)), None)
    if header and width > 1 and not any(header.fields[1:]) and len(header.fields) == width:
        header = None  # A title, padded by a spreadsheet.
    rows = rows[start:]
    if header and len(header.fields) < width:
        # R writes no name above its index. Where there is no index, this is a title.
        index = [row.fields[0] for row in rows if any(row.fields)]
        named = all(map(is_word, index)) or (header.quoted and _are_labels(index))
        header = header if named or (len(index) > 2 and _ruled(index) is not None) else None
    if len(rows) > 1 and len(rows[0].fields) == width - 1:
        # Labels without one for the index: R quotes them, and pandas aligns them with blanks.
        counted = rows[0].fields == [str(i) for i in range(width - 1)] and text.separator == " "
        if rows[0].quoted or (counted and _are_labels([row.fields[0] for row in rows[1:]])):
            header, rows = rows[0], rows[1:]
    for row in rows:
        if len(row.fields) != len(rows[0].fields):
            odd = row if len(row.fields) != width else rows[0]
            usual = rows[0] if odd is row else row
            raise Refusal(
                f"line {odd.line} has {len(odd.fields)} fields but line {usual.line} has "
                f"{len(usual.fields)}, so the table is ragged or truncated; complete or remove it"
            )
    return header, rows


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the empty rows and columns that spreadsheets leave around a table."""
    filled = [i for i, row in enumerate(rows) if any(row.fields)]
    rows = rows[filled[0] : filled[-1] + 1]
    wide = [row.fields for row in rows if len(row.fields) > 1]
    for end in (-1, 0):
        while wide and not any(fields[end] for fields in wide if len(fields) > 1):
            for fields in wide:
                fields.pop(end)
            wide = [fields for fields in wide if len(fields) > 1]
    return rows


def _without_labels(header: Row | None, rows: list[Row], request: Request) -> list[Row]:
    """The rows without a numeric header and without an index."""
    first = rows[0]
    if request.table is not None:
        if header is None and request.table in ("header", "labelled"):
            rows = rows[1:]
        indexed = request.table in ("index", "labelled")
    else:
        if header is None and len(rows) > 1:
            if _has_corner(rows):
                header, rows = first._replace(fields=["", *first.fields[1:]]), rows[1:]
            elif (first.quoted and not rows[1].quoted) or _is_ruler(
                first.fields, rows[1].fields, len(rows) - 1, f"line {first.line}", "header"
            ):
                header, rows = first, rows[1:]
        indexed = _has_index(header, [row for row in rows if any(row.fields)])
        if header or indexed:  # Below labels, rows of nothing may stand before the values.
            rows = rows[next((i for i, row in enumerate(rows) if any(row.fields)), 0) :]
    if indexed:
        return [row._replace(fields=row.fields[1:]) for row in rows if any(row.fields)]
    for row in rows:
        if not any(row.fields) and not gaps_are_nodata(request):
            raise Refusal(
                f"line {row.line} has only empty cells; remove it, or pass nodata=nan "
                "(--nodata nan) if it is a row of the grid without mass"
            )
    return rows


def _has_corner(rows: list[Row]) -> bool:
    """Whether the first field is the corner between numeric column labels and an index."""
    corner, *across = rows[0].fields
    down = [row.fields[0] for row in rows[1:] if any(row.fields)]
    if not across or (corner and not is_word(corner)):
        return False
    if _ruled(across) == 0 and (not corner or len(across) > 2):
        return True
    if corner and all(map(is_word, down)):  # Every row has a name, and this is the first.
        return False
    return len(across) > 1 and _are_labels(across) and _are_labels(down)


def _has_index(header: Row | None, rows: list[Row]) -> bool:
    width = len(rows[0].fields)
    if width < 2:
        return False
    column = [row.fields[0] for row in rows]
    if all(map(is_word, column)) and (header or len(rows) > 1):
        return True
    if header and len(header.fields) == width and header.fields[0].lower() in _INDEX_NAMES:
        return True
    if header and len(header.fields) < width:
        return True
    second, table = [row.fields[1] for row in rows], "labelled" if header else "index"
    return len(rows) > 1 and _is_ruler(column, second, width - 1, "the first column", table)


def _is_ruler(edge: list[str], beside: list[str], others: int, where: str, table: str) -> bool:
    """Whether a first row or column of numbers counts the cells, rather than holding mass.

    `beside` is the next row or column, one of `others`.
    """
    start, length = _ruled(edge), len(edge)
    if start is None:
        if length < _CONVINCING or not _even(edge) or _even(beside):
            return False
    else:
        # Whole numbers stand out beside values that are all written as fractions.
        stands_out = any(beside) and all(re.search(r"[.,e]", field) for field in beside if field)
        if length >= _CONVINCING:
            if stands_out or (others == length and not _even(beside)):
                return True
        elif start == 1 or not (stands_out or length > 2 or (length == 2 and others > 1)):
            return False
        elif stands_out and length > 2:
            return True
    raise Refusal(
        f"{where} runs {', '.join(edge[:3])}{', ...' if length > 3 else ''}, which may be labels "
        f"or mass; pass table= (--table) with {table!r} for labels, or "
        f"{'header' if table == 'labelled' else 'matrix'!r} for mass"
    )


def _ruled(fields: list[str]) -> int | None:
    """0 or 1 if the fields count up from that."""
    return next((s for s in (0, 1) if all(f == str(i) for i, f in enumerate(fields, s))), None)


def _steps(fields: list[str]) -> list[float] | None:
    try:
        return [b - a for a, b in pairwise([float(f.replace(",", ".")) for f in fields])]
    except ValueError:
        return None


def _even(fields: list[str]) -> bool:
    """Whether the fields rise or fall in equal steps."""
    steps = _steps(fields)
    return bool(steps and steps[0] and np.allclose(steps, steps[0], 1e-6, 0))


def _are_labels(fields: list[str]) -> bool:
    """Whether the fields are words, or numbers in strict order."""
    steps = _steps(fields)
    if steps is None:
        return all(map(is_word, fields))
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)
