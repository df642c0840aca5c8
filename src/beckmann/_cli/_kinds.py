"""Telling our own earlier outputs, of any version, from files that must not be replaced."""

import csv
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from beckmann._base.arrays import Host
from beckmann._plot import CURVES_INCHES
from beckmann._plot.images import PANEL_INCHES

DPI = 110
"""That of `--plot`. With the width, it is the only mark that a PNG or JPEG of ours bears."""
_WIDTHS = {DPI * inches for inches in (CURVES_INCHES, 2 * PANEL_INCHES, 3 * PANEL_INCHES)}
_METRES_AN_INCH = 0.0254
_HEAD, _MOST = 2**12, 2**26
"""Bytes: enough for any header of ours, and for any drawing."""
CENTRE_MAKER = "beckmann barycenter"
"""The software that a barycenter's PNG or TIFF names."""
_NPY_START = b"\x93NUMPY\1\0" + struct.pack("<H", _NPY_HEADER := 7 * 64 - 10)
"""A .npy has no field for its maker. The mark of ours is a header with far more padding than any
writer needs, which the format allows."""


@dataclass(frozen=True)
class Kind:
    """One kind of output."""

    name: str
    matches: Callable[[BinaryIO], bool]

    def describes(self, path: Path) -> bool:
        """Whether the file is one."""
        try:
            with path.open("rb") as file:
                return self.matches(file)
        except (OSError, ValueError, csv.Error, zipfile.BadZipFile, zlib.error, struct.error):
            return False


def _is_matrix(file: BinaryIO) -> bool:
    """Quoted labels, the same down as across, and zeros on the diagonal."""
    if not file.read(_HEAD).removeprefix(b"\xef\xbb\xbf").startswith(b'"","'):
        return False
    file.seek(0)
    with io.TextIOWrapper(file, "utf-8-sig", errors="replace", newline="") as text:
        rows = csv.reader(text)
        header = next(rows)
        return all(
            len(row) == len(header) and (row[0], row[k]) == (label, "0.0")
            for k, (label, row) in enumerate(zip(header[1:], rows, strict=True), 1)
        )


def _is_record(file: BinaryIO) -> bool:
    return bool(re.match(rb'\{"format_version": \d+, "fingerprint": ', file.read(_HEAD)))


def _is_solution(file: BinaryIO) -> bool:
    with zipfile.ZipFile(file) as archive:
        names = set(archive.namelist())
    return names >= {"format_version.npy", "flux.npy", "potential.npy", "report.npy"}


def _is_plot(file: BinaryIO) -> bool:
    head = file.read(_HEAD)
    if head.startswith(b"\x89PNG"):
        density = b"pHYs" + struct.pack(">I", round(DPI / _METRES_AN_INCH))
        (width,) = struct.unpack_from(">I", head, 16)
        return b"Software\0Matplotlib" in head and density in head and width in _WIDTHS
    if head.startswith(b"\xff\xd8"):  # The JFIF segment has the density, the frame the width.
        (width,) = struct.unpack_from(">H", head, head.index(b"\xff\xc0\0\x11") + 7)
        return head[13:18] == struct.pack(">BHH", 1, DPI, DPI) and width in _WIDTHS
    if not head.startswith((b"%PDF", b"<?xml")):
        return False
    text = drawing = head + file.read(_MOST)
    if head.startswith(b"%PDF"):  # The page comes first, with its words cut up for kerning.
        page = drawing.partition(b"stream\n")[2]
        if page.startswith(b"x"):  # zlib's first byte.
            page = zlib.decompressobj().decompress(page, _MOST)
        text = b"".join(re.findall(rb"\(([^()]*)\)", page)).replace(b"\0", b"")
    return b"Matplotlib" in drawing and all(x in text for x in (b"a - b", b" distance "))


def marked_npy_header(values: Host) -> bytes:
    """That of a C-contiguous barycenter."""
    fields = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
    return _NPY_START + f"{fields!r:{_NPY_HEADER - 1}}\n".encode()


def _is_centre(file: BinaryIO) -> bool:
    head = file.read(_HEAD)
    if head.startswith((b"\x89PNG", b"II", b"MM")):
        return CENTRE_MAKER.encode() in head
    return head.startswith(_NPY_START + b"{'descr': '") and b"}" + b" " * 256 in head


CENTRE = Kind("a barycenter", _is_centre)
MATRIX = Kind("a distance matrix", _is_matrix)
RECORD = Kind("a record of an unfinished matrix", _is_record)
SOLUTION = Kind("a saved solution", _is_solution)
PLOT = Kind("a plot", _is_plot)
