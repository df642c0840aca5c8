"""Large tables at the speed of `numpy.loadtxt`: only their first lines are split into fields."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beckmann._read.request import Request
from beckmann._read.source import CHUNK, Source
from beckmann._read.tables import text
from beckmann._read.tables.margins import MARGIN
from beckmann._read.tables.numerals import floats, is_word

SMALL = 2**17
"""Up to this many bytes, splitting every line takes no time to speak of."""
_FEWEST_LINES, _MOST_LINES = 16, 256
_PROVES_MARK = re.compile(r"[-+]?(?:0([.,])\d+|\d+([.,])(?:\d\d?|\d{4,}))(?:[eE][-+]?\d+)?")


def split(source: Source, request: Request) -> text.Text | None:
    """The first rows and all the numbers, or None if the table is small or in any way irregular."""
    start = source.stream.read(CHUNK)
    source.stream.seek(0)
    if len(start) <= SMALL:
        return None
    lines = text.decode(start, source, final=False).split("\n", _MOST_LINES)[:-1]
    count = max(_FEWEST_LINES, sum(n <= SMALL for n in itertools.accumulate(map(len, lines))))
    lines = lines[:count]
    if sum(line.lstrip()[:1] not in "#%" for line in lines) < _FEWEST_LINES // 2:
        return None
    head = text.split_lines("\n".join(lines), source, request)
    last = head.rows[-1].fields
    words = [i for i, field in enumerate(last) if is_word(field)]

    def is_regular(row: text.Row) -> bool:
        return (
            len(row.fields) == len(last)
            and all(row.fields)
            and words == [i for i, field in enumerate(row.fields) if floats(field) is None]
        )

    # Titles and headers come first, so the rows in the middle need no look.
    first = next((i for i, row in enumerate(head.rows) if is_regular(row)), len(head.rows))
    if 2 * first > len(head.rows) or len(words) == len(last):
        return None
    rows = head.rows[first:]
    if not all(is_word(row.fields[i]) for row in rows for i in words if i < len(row.fields)):
        return None
    mark = request.decimal
    if mark is None and head.separator != ",":
        fields = (field for row in rows for field in row.fields if not field.isdigit())
        proof = next(filter(None, map(_PROVES_MARK.fullmatch, fields)), None)
        mark = (proof[1] or proof[2]) if proof else None
    if mark == "," == head.separator:
        return None

    text.require_within_limit(source, request)
    encoding = text.encoding_of(start) or "utf-8-sig"
    skipped = rows[0].line - 1
    labels: list[str] = []

    def keep(label: str) -> int:
        labels.append(label.strip())
        return 0

    with _lines(source, encoding) as stream:
        body: Iterable[str] = stream
        if mark == "," or (mark is None and head.separator == ";"):
            # A point may then group thousands, which is for the careful parser to judge.
            comma = "." if mark else "?"
            body = (line.replace(".", "?").replace(",", comma) for line in stream)
        converters: Any = {i: len if i else keep for i in words} or None
        try:
            numbers = np.loadtxt(
                body,
                delimiter=head.separator.strip(" ") or None,
                comments=None,
                quotechar='"',
                skiprows=skipped,
                converters=converters,
                ndmin=2,
            )
        except ValueError:
            return None
    if any(map(MARGIN.fullmatch, labels)):
        return None

    def line(row: int) -> int:
        with _lines(source, encoding) as stream:
            filled = (n for n, found in enumerate(stream, 1) if n > skipped and found.strip())
            return next(itertools.islice(filled, row, None))

    return head._replace(bulk=text.Bulk(numbers, len(rows), line, labels))


@contextlib.contextmanager
def _lines(source: Source, encoding: str) -> Iterator[io.TextIOWrapper]:
    """The file as text, left open and rewound afterwards."""
    source.stream.seek(0)
    stream = io.TextIOWrapper(source.stream, encoding, errors="replace")
    try:
        yield stream
    finally:
        stream.detach().seek(0)
