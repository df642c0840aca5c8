"""From a table's fields to numbers: decimal marks, thousands and missing values."""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError
from beckmann._read.request import Request
from beckmann._read.tables.text import Row

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
_GROUPING = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_NUMERAL = re.compile(rf"[-+]?([.,]?\d[\d.,{_GROUPING}]*(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)


def is_number(field: str) -> bool:
    """Whether a field is a number under some convention."""
    return bool(_NUMERAL.fullmatch(field))


def is_word(field: str) -> bool:
    """Whether a field is neither a number nor a missing one."""
    return not is_number(field) and field.lower() not in MISSING


def floats(*fields: str) -> list[float] | None:
    """The fields as numbers, if all are plain ones, with a point or a comma for decimals."""
    try:
        return [float(field.replace(",", ".")) for field in fields]
    except ValueError:
        return None


def gaps_are_nodata(request: Request) -> bool:
    """Whether the caller declared that empty cells hold no mass."""
    return any(map(math.isnan, request.nodata))


def parse(rows: Sequence[Row], separator: str, request: Request) -> NDArray[np.float64]:
    """Rows of equal length as a matrix."""
    if request.decimal == "." or (request.decimal is None and separator != ";"):
        with contextlib.suppress(ValueError):
            return np.array([row.fields for row in rows], np.float64)
    mark = request.decimal or _decimal_mark(rows, separator)
    other = "," if mark == "." else "."
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+([{mark}]\d*)?")

    def number(field: str, line: int) -> float:
        try:
            if other not in field:
                return float(field.replace(",", "."))
        except ValueError:
            pass
        if grouped.fullmatch(field):
            return float(re.sub(f"[{other}{_GROUPING}]", "", field).replace(",", "."))
        if not field and not gaps_are_nodata(request):
            raise InputError(
                "line {line} has an empty cell; fill it, or pass `nodata=nan` if empty cells hold "
                "no mass",
                line=line,
            )
        if field.lower() in MISSING:
            return math.nan
        if is_number(field):
            raise InputError(
                "line {line} has {field!r}, which is not a number with the decimal mark {mark!r}; "
                "write all numbers alike, or pass `decimal=`",
                line=line,
                field=field[:40],
                mark=mark,
            )
        raise InputError(
            "line {line} has {field!r}, which is not a number; correct or remove it",
            line=line,
            field=field[:40],
        )

    return np.array([[number(field, row.line) for field in row.fields] for row in rows])


def _decimal_mark(rows: Sequence[Row], separator: str) -> str:
    """The mark that some field proves, or else the one that goes with the separator."""
    doubt, whole = None, False
    for row in rows:
        for field in row.fields:
            marks = [c for c in field if c in ".,"] if is_number(field) else None
            if not marks:
                whole |= marks is not None
            elif len(marks) > 1 and len(set(marks)) == 1:
                return "," if marks[0] == "." else "."
            elif re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", field):
                doubt = doubt or (row.line, field, marks[0])
            else:
                return marks[-1]
    if doubt is None:
        return "."
    line, field, mark = doubt
    if (mark == ",") == (separator == ";") or (mark == "." and not whole):
        return mark
    raise InputError(
        "line {line} has {field!r}, where {mark!r} may mark decimals or thousands; pass `decimal=` "
        "with '.' or ','",
        line=line,
        field=field,
        mark=mark,
    )
