"""CSV, TSV and text: which form a table has, and which of its rows and columns are labels."""

import re
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError, SpacingWarning
from beckmann._raster.lattice import CONVINCING, counts
from beckmann._raster.units import METRES, unit_name
from beckmann._read.request import Request
from beckmann._read.source import Evidence, Format, Source
from beckmann._read.stored import Stored
from beckmann._read.tables import bulk, long_table, margins, roles
from beckmann._read.tables.labels import Labels, from_words, placed
from beckmann._read.tables.numerals import floats, gaps_are_nodata, is_number, is_word, parse
from beckmann._read.tables.text import Row, Text, split, unrecognised

_INDEX_NAMES = roles.INDEX_NAMES | {"row"}
_PRINTED = 0.02
"""By how much of a step rounding may make the gaps between labels differ."""


def load(source: Source, request: Request) -> Stored:
    """A matrix, or a long table as the grid that it lists."""
    request.pick_frame(1)
    return from_text(bulk.split(source, request) or split(source, request), source, request)


def from_text(text: Text, source: Source, request: Request) -> Stored:
    """As `load`, for a table that is split already."""
    if not any(is_number(field) for row in text.rows for field in row.fields):
        raise unrecognised(source, "it holds no table of numbers")
    text, listed = margins.without_margins(text, request), request.table in roles.LISTS
    if (listed or request.table is None) and (named := _below_coordinates(text)):
        return _long(*named, text, request)

    header, rows = _below_titles(text, source, request)
    width = len(rows[0].fields)
    names = [""] * (width - len(header.fields)) + header.fields if header else []
    if not header and len(text.comment) == width and all(map(is_word, text.comment)):
        names = text.comment
    if listed or (request.table is None and _may_be_long(names, rows, request)):
        return _long(names or [str(i) for i in range(width)], rows, text, request)

    header, rows, indexed = _labels(header, rows, text, request)
    if not rows or len(rows[0].fields) == indexed:
        raise InputError("it holds labels but no values; save it again with data")
    columns = list(range(indexed, len(rows[0].fields)))
    request.allow((len(rows) + text.unsplit, len(columns)))
    values = _numbers(rows, columns, text, request)
    if request.table is None and roles.resembled_by(values):
        raise InputError(
            "its first columns look like coordinates, but no header names them; pass `table= with "
            "'long'|--table long` if they are, 'points' if all are, or `'matrix'|--table matrix` "
            "if they are mass"
        )
    if (
        request.table is None
        and not (names or header or indexed)
        and roles.may_be_scattered(values)
    ):
        request.warn(
            "it is read as a picture {width} cells wide; pass `table='points'` if each row is a "
            "point, or `table='matrix'` if all numbers are mass",
            SpacingWarning,
            width=len(columns),
        )
    down = None
    if indexed and all(is_number(row.fields[0]) for row in rows):
        down = Labels(_numbers(rows, [0], text, request)[:, 0])
    elif indexed:
        further = text.bulk.words[text.bulk.overlap :] if text.bulk else []
        down = from_words([row.fields[0] for row in rows] + further)
    names = (header.fields if header else names)[-len(columns) :]
    return _matrix(values, down, names, header, text, request)


def _matrix(
    values: NDArray[Any],
    down: Labels | None,
    names: list[str],
    header: Row | None,
    text: Text,
    request: Request,
) -> Stored:
    """A matrix or a line, with the labels of its rows and the names of its columns."""
    height, width = values.shape
    counted = down is None or counts(down.keys)
    if request.table != "matrix":
        margins.warn_of_totals(values, names, request)
    if width == 1 and names and counted:
        roles.warn_of_samples(names[0], request)
    across = None
    if header and names == [f"V{i}" for i in range(1, width + 1)]:  # R had no labels to write.
        down = None if counted else down
    elif header and width > 1 and all(map(is_number, names)):
        across = Labels(parse([header._replace(fields=names)], text.separator, request)[0])
    elif header:
        across = from_words(names)
    axes = [down] if width == 1 else [across] if height == 1 else [down, across]
    corner = header.fields[0] if header and len(header.fields) > width else ""
    return placed(values.ravel() if len(axes) == 1 else values, axes, corner, request)


def _numbers(rows: list[Row], columns: list[int], text: Text, request: Request) -> NDArray[Any]:
    """Some columns, in order, of the rows that end the split text and of those that follow."""

    def parsed(some: list[Row]) -> NDArray[Any]:
        cut = [Row(row.line, [row.fields[i] for i in columns], row.quoted) for row in some]
        return parse(cut, text.separator, request)

    if text.bulk is None:
        return parsed(rows)
    parsed(rows[-1:])  # Refuses a column of words.
    span = slice(columns[0], columns[-1] + 1)  # A view, not a copy.
    part = span if len(columns) == span.stop - span.start else columns
    before = len(rows) - text.bulk.overlap
    numbers = text.bulk.numbers[max(0, -before) :, part]
    return np.concatenate([parsed(rows[:before]), numbers]) if before > 0 else numbers


def _unsplit_column(text: Text) -> list[str]:
    """The first column below the split rows, as far as it can tell labels from mass."""
    if text.bulk is None or is_word(text.rows[-1].fields[0]):
        return []
    column = text.bulk.numbers[text.bulk.overlap - 1 :, 0]
    signs = np.sign(np.diff(column))
    turns = np.flatnonzero((signs != signs[:1]) | (signs == 0))
    end = turns[0] + 2 if turns.size else len(column)
    return [f"{number:.15g}" for number in column[1:end].tolist()]


def _below_coordinates(text: Text) -> tuple[list[str], list[Row]] | None:
    """The header that names coordinates and the rows below it, if there is such a header."""
    for i, row in enumerate(text.rows[:100]):
        if roles.names_coordinates(row.fields) or roles.hints_at_positions(row.fields):
            return row.fields, text.rows[i + 1 :]
        if any(row.fields) and not any(map(is_word, row.fields)):
            break
    if len(text.comment) == len(text.rows[0].fields) and roles.names_coordinates(text.comment):
        return text.comment, text.rows
    return None


def _holds_numbers(rows: list[Row], column: int) -> bool:
    return any(row.fields[column] and not is_word(row.fields[column]) for row in rows)


def _may_be_long(names: list[str], rows: list[Row], request: Request) -> bool:
    """Whether so few columns of numbers have names that they may be coordinates and a value."""
    if sum(map(is_word, names)) > 4 * roles.MOST_NAMED:
        return False
    named = [
        name
        for i, name in enumerate(names)
        if is_word(name) and name.lower() not in roles.INDEX_NAMES and _holds_numbers(rows, i)
    ]
    if not 2 <= len(named) <= roles.MOST_NAMED:
        return False
    if named != [f"V{i}" for i in range(1, len(named) + 1)]:
        return True
    request.warn(
        "it is read as a picture {count} cells wide; pass `table= with 'long'|--table long` if its "
        "columns are coordinates and a value",
        count=len(named),
    )
    return False


def _long(header: list[str], rows: list[Row], text: Text, request: Request) -> Stored:
    rows = [row for row in rows if any(row.fields) and row.fields != header]
    while (
        rows[1:] and not any(map(is_number, rows[0].fields)) and any(map(is_word, rows[0].fields))
    ):
        header = _with_units(header, rows.pop(0).fields)
    if not rows:
        raise InputError("it holds a header but no values; save it again with data")
    if len(rows[0].fields) == len(header) + 1 and rows[0].fields[-1]:
        header = ["", *header]  # R gives its row names no column name.
    while not header[-1]:
        header = header[:-1]
    for row in rows:
        if len(row.fields) < len(header) or any(row.fields[len(header) :]):
            raise InputError(
                "line {line} has {count} fields but the header has {usual}, so the table is "
                "ragged or truncated; complete or remove the line",
                line=row.line,
                count=len(row.fields),
                usual=len(header),
            )
    named = roles.names_coordinates(header)
    picked = [
        i
        for i, name in enumerate(header)
        if name == request.variable or (named and roles.axis_named(name)) or _holds_numbers(rows, i)
    ]
    if not picked:
        raise InputError("it has no column of numbers; add coordinates and values")
    try:
        numbers = _numbers(rows, picked, text, request)
    except InputError:
        # A flaw does not matter in a column that is not used.
        spare = [
            i
            for i in picked
            if not roles.axis_named(header[i])
            and header[i] != request.variable
            and (header[i].lower() in roles.INDEX_NAMES or (named and request.variable))
        ]
        picked = [i for i in picked if i not in spare] or picked
        numbers = _numbers(rows, picked, text, request)

    def line(row: int) -> int:
        if text.bulk is None or row < len(rows):
            return rows[row].line
        return text.bulk.line(row - len(rows) + text.bulk.overlap)

    columns = zip([header[i] for i in picked], numbers.T, strict=True)
    return long_table.from_columns(columns, request, line, header)


def _with_units(header: list[str], below: list[str]) -> list[str]:
    """The names of the columns, with the units that a row below them gives the coordinates."""
    header, units = list(header), [unit_name(field.strip("()[]")) for field in below]
    for i in roles.hinted(header[: len(units)]):
        if units[i] in (*METRES, "degree") and not roles.axis_within(header[i])[1]:
            header[i] += f" [{units[i]}]"
    return header


def _below_titles(text: Text, source: Source, request: Request) -> tuple[Row | None, list[Row]]:
    """The header of words, if there is one, and the rows from the first with numbers on."""
    rows = text.rows if gaps_are_nodata(request) else _trimmed(text.rows)
    width = Counter(len(row.fields) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]

    def is_data(row: Row) -> bool:
        if not any(map(is_word, row.fields)):
            return any(row.fields) or len(row.fields) == width
        label, *rest = row.fields
        if len(row.fields) == width > 1 and is_word(label) and is_word(rows[-1].fields[0]):
            missing = any(rest) and not any(map(is_word, rest))
            if missing or from_words([label]).keys.dtype.kind == "f":  # No title, but a flawed row.
                return True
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
        header = header if named or (len(index) > 2 and _counts_from(index) is not None) else None
    if len(rows) > 1 and len(rows[0].fields) == width - 1:
        # Labels without one for the index: R quotes them, and pandas aligns them with blanks.
        counted = rows[0].fields == [str(i) for i in range(width - 1)] and text.separator == " "
        if rows[0].quoted or (counted and _are_labels([row.fields[0] for row in rows[1:]])):
            header, rows = rows[0], rows[1:]
    for row in rows:
        if len(row.fields) != len(rows[0].fields):
            odd, usual = (row, rows[0]) if len(row.fields) != width else (rows[0], row)
            raise InputError(
                "line {line} has {count} fields but line {model} has {usual}, so the "
                "table is ragged or truncated; complete or remove it",
                line=odd.line,
                count=len(odd.fields),
                model=usual.line,
                usual=len(usual.fields),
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


def _labels(
    header: Row | None, rows: list[Row], text: Text, request: Request
) -> tuple[Row | None, list[Row], bool]:
    """The header, the rows below it, and whether they start with an index."""
    first = rows[0]
    if request.table is not None:
        if header is None and request.table in ("header", "labelled"):
            header, rows = first, rows[1:]
        indexed = request.table in ("index", "labelled")
    else:
        further = _unsplit_column(text)
        cornered = header is None and len(rows) > 1 and _has_corner(rows, further)
        if cornered:
            header, rows = first, rows[1:]
        elif header is None and len(rows) > 1:
            others = len(rows) + text.unsplit - 1
            if (first.quoted and not rows[1].quoted) or _counts_cells(
                first.fields, rows[1].fields, others, f"line {first.line}", "header"
            ):
                header, rows = first, rows[1:]
        indexed = cornered or _has_index(header, [r for r in rows if any(r.fields)], further)
        if header or indexed:  # Below labels, rows of nothing may stand before the values.
            rows = rows[next((i for i, row in enumerate(rows) if any(row.fields)), 0) :]
    if indexed:
        return header, [row for row in rows if any(row.fields)], True
    for row in rows:
        if not any(row.fields) and not gaps_are_nodata(request):
            raise InputError(
                "line {line} has only empty cells; remove it, or pass `nodata=nan` if it is a row "
                "of the grid without mass",
                line=row.line,
            )
    return header, rows, False


def _has_corner(rows: list[Row], further: list[str]) -> bool:
    """Whether the first field is the corner between numeric column labels and an index."""
    corner, *across = rows[0].fields
    below = [row.fields for row in rows[1:] if any(row.fields)]
    down = [fields[0] for fields in below] + further
    if not across or not below:
        return False
    if is_word(corner):
        if _counts_from(across) == 0 and len(across) > 2:
            return True
        # If every row has a name, this is the first.
        ordered = len(across) > 1 and _are_labels(across) and _are_labels(down)
        return ordered and not all(map(is_word, down))
    if not corner and (_counts_from(across) == 0 or all(map(is_word, down))):
        return True
    if len(across) < 2 or not (_are_labels(across) and _are_labels(down)):
        return False
    # The edges of a smooth field are ordered too, but they run as their neighbours do.
    ruled = _even(across, _PRINTED) and _even(down, _PRINTED)
    apart = ruled and not _even(below[0][1:], _PRINTED) and len(across) > 2
    if not corner and (apart or (ruled and _counts_from(down) == 0)):
        return True
    if corner and not (apart and len(down) > 2 and not _even(rows[0].fields)):
        return False
    raise InputError(
        "its first cell is {corner}, and the rest of the first row and column may be labels or "
        "mass; pass `table= with 'labelled'|--table labelled` for labels, or `'matrix'|--table "
        "matrix` for mass",
        corner=corner or "empty",
    )


def _has_index(header: Row | None, rows: list[Row], further: list[str]) -> bool:
    width = len(rows[0].fields)
    if width < 2:
        return False
    column = [row.fields[0] for row in rows] + further
    if all(map(is_word, column)) and (header or len(rows) > 1):
        return True
    if header and len(header.fields) == width and header.fields[0].lower() in _INDEX_NAMES:
        return True
    if header and len(header.fields) < width:
        return True
    second, table = [row.fields[1] for row in rows], "labelled" if header else "index"
    return len(rows) > 1 and _counts_cells(column, second, width - 1, "the first column", table)


def _counts_cells(edge: list[str], beside: list[str], others: int, where: str, table: str) -> bool:
    """Whether a first row or column of numbers counts the cells, rather than holding mass.

    `beside` is the next row or column, one of `others`.
    """
    start, length = _counts_from(edge), len(edge)
    if start is None:
        if length < CONVINCING or not _even(edge) or _even(beside):
            return False
    else:
        # Whole numbers stand out beside values that are all written as fractions.
        stands_out = any(beside) and all(re.search(r"[.,e]", field) for field in beside if field)
        if length >= CONVINCING:
            if stands_out or (others == length and not _even(beside)):
                return True
        elif start == 1 or not (stands_out or length > 2 or (length == 2 and others > 1)):
            return False
        elif stands_out and length > 2:
            return True
    raise InputError(
        "{where} runs {first}, which may be labels or mass; pass `table= with {table!r}|--table "
        "{table}` for labels, or `{plain!r}|--table {plain}` for mass",
        where=where,
        first=", ".join(edge[:3] + ["..."] * (length > 3)),
        table=table,
        plain="header" if table == "labelled" else "matrix",
    )


def _counts_from(fields: list[str]) -> int | None:
    """0 or 1 if the fields count up from that."""
    return next((s for s in (0, 1) if all(f == str(i) for i, f in enumerate(fields, s))), None)


def _even(fields: list[str], tolerance: float = 1e-6) -> bool:
    """Whether the fields rise or fall in equal steps."""
    steps = [b - a for a, b in pairwise(floats(*fields) or [])]
    return bool(steps and steps[0] and np.allclose(steps, steps[0], tolerance, 0))


def _are_labels(fields: list[str]) -> bool:
    """Whether the fields are words, or numbers in strict order."""
    if (numbers := floats(*fields)) is None:
        return all(map(is_word, fields))
    return all(a < b for a, b in pairwise(numbers)) or all(a > b for a, b in pairwise(numbers))


FORMATS = [Format("text", load, lambda source: not source.is_folder, Evidence.NONE)]
