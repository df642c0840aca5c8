"""Totals and footnotes, which stand in a table and are no mass."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError
from beckmann._read.request import Request
from beckmann._read.tables.numerals import is_number, is_word, parse
from beckmann._read.tables.roles import names_coordinates
from beckmann._read.tables.text import Row, Text

_TOTAL = re.compile(r"(grand |sub-?|row |column )?totals?:?", re.IGNORECASE)
MARGIN = re.compile(rf"{_TOTAL.pattern}|sum|all", re.IGNORECASE)
"""With the names that R and pandas give, which may also be those of a category."""
_NOTE = re.compile(r"(sources?|notes?)\s*:|[*\N{DAGGER}]+(\s|$)", re.IGNORECASE)
_PROSE = re.compile(r"[^\W\d](:|\W*\s\W*[^\W\d])")
ROUNDED_SUM = 0.01
"""The share by which rounded terms may miss their sum."""
_DISTINCT_SUMS = 3
"""So many different sums do not come out right by chance."""


def without_margins(text: Text, request: Request) -> Text:
    """The table without the notes below it, and the rows and the column named as totals."""
    rows = text.rows
    if text.bulk is None:  # With such rows, a table is not read in bulk.
        rows = _without_total_rows(_without_notes(rows), text, request)
    for i, row in enumerate(rows):
        named = [k for k, field in enumerate(row.fields) if k and MARGIN.fullmatch(field)]
        if named and request.table in (None, "header", "labelled"):
            # A column of that name may hold the values, so it must be the sum of others.
            k, width = named[-1], len(row.fields)
            spare = row.fields[k] != request.variable and not names_coordinates(row.fields)
            body = [r.fields for r in rows[i + 1 :] if len(r.fields) == width]
            if spare and body and _is_sum(list(zip(*body, strict=True)), k, text, request):
                cut = [r._replace(fields=r.fields[:k] + r.fields[k + 1 :]) for r in rows[i:]]
                bulk = text.bulk and text.bulk._replace(numbers=np.delete(text.bulk.numbers, k, 1))
                return text._replace(rows=rows[:i] + cut, bulk=bulk)
        if named or (i and _has_numbers(rows[i - 1]) and _has_numbers(row)):
            break
    return text._replace(rows=rows)


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.fields))


def _first(row: Row) -> str:
    return next(filter(None, row.fields), "")


def _without_notes(rows: list[Row]) -> list[Row]:
    """Up to the first line of prose that no numbers follow, and the empty rows above it."""
    end = len(rows)
    for i in range(len(rows) - 1, 0, -1):
        filled = [field for field in rows[i].fields if field]
        if _NOTE.match(_first(rows[i])):
            end = i
        elif not all(map(is_word, filled)):
            break
        elif _PROSE.search(" ".join(filled)) or end == i + 1 < len(rows):
            end = i  # A note, or the gap or the heading above one.
    return rows[:end]


def _without_total_rows(rows: list[Row], text: Text, request: Request) -> list[Row]:
    """Without those called a total, and a last one that may be so called and sums the others."""
    start = next((i for i, row in enumerate(rows) if _has_numbers(row)), len(rows))
    # The labels' column. In a header, an empty corner stands there.
    left = next((k for k, field in enumerate(rows[-1].fields) if field), 0)
    kept = [
        row
        for row in rows[start:]
        if not (_TOTAL.fullmatch("".join(row.fields[: left + 1])) and _has_numbers(row))
    ]
    body = [row for row in kept if _has_numbers(row)]
    if not body:
        return rows
    last = body[-1]
    fields = [row.fields for row in body if len(row.fields) == len(last.fields)]
    if MARGIN.fullmatch(_first(last)) and _is_sum(fields, -1, text, request):
        request.warn(
            "line {line} sums the others, and is left out as their total; rename {first!r} if it "
            "is mass",
            line=last.line,
            first=_first(last),
        )
        kept.remove(last)
    return rows[:start] + kept


def _is_sum(lines: Iterable[Iterable[str]], k: int, text: Text, request: Request) -> bool:
    """Whether row or column k is the sum of two or more others, of which one may be labels."""
    cells = [Row(0, [f if is_number(f) else "nan" for f in line], False) for line in lines]
    try:
        numbers = parse(cells, text.separator, request)
    except InputError:
        return False
    known = ~np.isnan(numbers[k])
    total, terms = numbers[k, known], np.delete(numbers, k, 0)[:, known]
    return bool(known.any()) and any(
        np.isfinite(some).any(axis=1).sum() > 1
        and np.allclose(np.nansum(some, axis=0), total, ROUNDED_SUM, 0)
        for some in (terms, terms[1:])
    )


def warn_of_totals(values: NDArray[Any], header: list[str], request: Request) -> None:
    """Of those that are left in a matrix, since only their name or only their sum shows them."""
    found = [f"column {name}" for name in header if len(header) > 1 and _TOTAL.fullmatch(name)]
    for name, lines in (("last row", values), ("last column", values.T)):
        telling = len(lines) > 2 and len(set(lines[-1].tolist()) - {0}) >= _DISTINCT_SUMS
        if telling and np.allclose(lines[:-1].sum(axis=0), lines[-1], 1e-9, 0):
            found.append(name)
    if found:
        request.warn(
            "its {found} may be a total, but counts as mass; remove it if it is one", found=found[0]
        )
