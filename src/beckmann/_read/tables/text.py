"""From the bytes of a table to rows of fields: encoding, comments, separator and quotes."""

import codecs
import csv
import gzip
import os
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError
from beckmann._read.request import RAISE_LIMIT, Request
from beckmann._read.source import CHUNK, Source

_BINARY = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".pgm", ".npy", ".npz", ".mat", ".nc", ".nii"}
_COMMA_NUMBER = r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?"
_REMARK = re.compile(r"^([-+.,;|\s\deE]*[\d.])\s*#(?![\da-fA-F]{6}\b|N/A|[A-Z/0]+[!?]).*")
"""A comment after a row of numbers. It is no colour, and no error value of a spreadsheet."""


class Row(NamedTuple):
    """One line of a table."""

    line: int
    fields: list[str]
    quoted: bool
    """Whether its fields stood in quotes, and not just to keep their commas."""


class Bulk(NamedTuple):
    """The numbers of a large table, of which only the first rows were split."""

    numbers: NDArray[np.float64]
    """With anything in columns of words."""
    overlap: int
    """How many of its first rows are also the last of the split ones."""
    line: Callable[[int], int]
    """The line of the file that a row stands on."""
    words: list[str]
    """The first column, if it holds words."""


class Text(NamedTuple):
    """A table, split."""

    rows: list[Row]
    separator: str
    """A blank stands for any run of white space."""
    comment: list[str]
    """The fields of the last comment above the rows, where `numpy.savetxt` puts a header."""
    bulk: Bulk | None = None

    @property
    def unsplit(self) -> int:
        """How many rows follow `rows`."""
        return len(self.bulk.numbers) - self.bulk.overlap if self.bulk else 0


def unrecognised(source: Source, cause: str) -> InputError:
    """For a file without a signature that is no table either."""
    if source.suffix in _BINARY:
        return InputError(
            "its content is not that of a {suffix} file; copy or save it again",
            suffix=source.suffix,
        )
    return InputError("{cause}; save it as CSV, PNG, TIFF, .npy, NetCDF or NIfTI", cause=cause)


def split(source: Source, request: Request) -> Text:
    """The rows that are neither blank nor comments."""
    require_within_limit(source, request, quickly=False)
    return split_lines(decode(source.stream.read(), source), source, request)


def split_lines(text: str, source: Source, request: Request) -> Text:
    """As `split`, for decoded text."""
    lines: list[tuple[int, str]] = []
    comment, declared = "", None
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip()
        if bare.startswith(("#", "%")) and not re.match(r"#(N/A|[A-Z/0]+[!?]|[,;\t])", bare):
            comment = comment if lines else bare.lstrip("#% ")
        elif not lines and (hint := re.fullmatch(r'"?sep=(.)"?', line, re.IGNORECASE)):
            declared = hint[1]
        elif bare:
            lines.append((number, _REMARK.sub(r"\1", line) if "#" in line else line))
    if not lines:
        raise unrecognised(source, "it holds no numbers")
    separator = declared or _separator([line for _, line in lines], request)
    if separator != " " and text.count(separator) > request.max_cells + CHUNK:
        raise too_long(request)
    rows = [_row(number, line, separator) for number, line in lines]
    if separator != " " and separator in comment:
        return Text(rows, separator, _fields(comment, separator))
    return Text(rows, separator, _with_units(re.split(r"[\s,;|]+", comment)))


def too_long(request: Request) -> InputError:
    """For a table with more fields than the limit allows."""
    return InputError(
        "the table is larger than the limit of {max_cells} cells; {raise_limit}",
        max_cells=request.max_cells,
        raise_limit=RAISE_LIMIT,
    )


def require_within_limit(source: Source, request: Request, *, quickly: bool = True) -> None:
    """Count the fields in a pass that keeps nothing, or `quickly` bound them by the file's size."""
    # A long table spends several fields on a cell.
    most = min(8 * request.max_cells, request.max_cells + 8 * CHUNK)
    sized = quickly and not isinstance(source.stream, gzip.GzipFile)
    small = sized and source.stream.seek(0, os.SEEK_END) <= 2 * most
    source.stream.seek(0)
    chunk = b"" if small else source.stream.read(CHUNK)
    if len(chunk) < CHUNK:
        chunk = b""
    decode(chunk[:4096], source, final=False)
    size = fields = 0
    while chunk:
        codes = np.frombuffer(chunk.replace(b"\0", b""), np.uint8)
        gap = (codes <= ord(" ")) | (codes == ord(",")) | (codes == ord(";")) | (codes == ord("|"))
        fields += int(np.count_nonzero(gap[1:] & ~gap[:-1]))
        size += len(chunk)
        if fields > most:
            raise too_long(request)
        if size > 256 * fields + CHUNK:
            raise unrecognised(source, "it is large and holds hardly any fields")
        chunk = source.stream.read(CHUNK)
    source.stream.seek(0)


def encoding_of(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if data[:200].count(0) > len(data[:200]) // 3:
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return None


def decode(data: bytes, source: Source, final: bool = True) -> str:
    """Text with plain line ends and minus signs."""
    encoding = encoding_of(data)
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, final)
    except UnicodeDecodeError:
        if encoding:
            raise unrecognised(source, "it is truncated text or of an unknown format") from None
        text = data.decode("cp1252", "replace")  # Code pages differ in labels, not in digits.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text[:4096]):
        raise unrecognised(source, "it is neither text nor of a supported format")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")


def _separator(lines: list[str], request: Request) -> str:
    """The separator of most of some lines, taken from below any title."""

    def of(line: str) -> str:
        line = re.sub(r'"[^"]*"', "0", line[:4096])
        if ";" in line.strip().rstrip(";") or re.fullmatch(r"\s*\S*;\s*", line):
            return ";"
        if "|" in line:
            return "|"
        if "\t" in line.strip() and not re.search(r",\s*\t|\t\s*,", line):
            return "\t"
        words = line.split()
        spaced = len(words) > 1 and all(re.fullmatch(_COMMA_NUMBER, word) for word in words[:-1])
        return "," if "," in line and not spaced and request.decimal != "," else " "

    sample = lines[len(lines) // 2 :]
    return Counter(map(of, sample[:: -max(1, len(sample) // 8)])).most_common(1)[0][0]


def _row(number: int, line: str, separator: str) -> Row:
    fields = _fields(line, separator)
    if separator == " " and ("[" in line or "(" in line):
        fields = _with_units(fields)
    quoted = line.rstrip()[-1] == '"' and line.count('"') >= 2 * sum(map(bool, fields))
    needed = quoted and separator != ";" and all("," in f or " " in f for f in fields)
    return Row(number, fields, quoted and not needed)


def _with_units(words: list[str]) -> list[str]:
    """Fields that blanks parted, with each unit joined to its name again, as in "x [m]"."""
    return re.sub(r"(?<=[^\W\d])\n(?=[(\[]\S*[)\]](\n|$))", " ", "\n".join(words)).split("\n")


def _fields(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.strip().replace("\t", " ") if separator == " " else line
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    elif separator == " ":
        return line.split()
    else:
        fields = line.split(separator)
        if line.isascii() and " " not in line and (separator == "\t" or "\t" not in line):
            return fields
    return [field.strip() for field in fields]
