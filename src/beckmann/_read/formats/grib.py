"""What must be known of a GRIB file before GDAL opens it, which decodes its first message."""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path

from beckmann._read.request import Refusal, Request

# The numbers of sections and templates in WMO's FM 92 GRIB, edition 2.
_GRID, _PACKING, _DATA = 3, 5, 7
_GAUSSIAN, _JPEG_2000 = 40, (40, 40000)
_CODE_STREAMS = (b"\xff\x4f\xff\x51\0", b"\0\0\0\x0cjP  ")


def check_grib(path: Path, request: Request) -> None:
    """Refuse grids above the limit, and packed data that are not what they claim to be."""
    packing, gaussian = None, False
    for number, start in _sections(path):
        if number == _GRID:
            request.allow((int.from_bytes(start[6:10]),))
            gaussian |= int.from_bytes(start[12:14]) == _GAUSSIAN
        elif number == _PACKING:
            packing = int.from_bytes(start[9:11])
        elif number == _DATA and packing in _JPEG_2000 and start[5:]:
            # GDAL offers these bytes to all of its drivers, those that follow references too.
            is_picture = start[5:].startswith(_CODE_STREAMS)
            if not is_picture:
                raise Refusal.damaged("GRIB", "its packed data are not JPEG 2000")
    if gaussian:
        request.warn(
            "its Gaussian latitudes are taken as evenly spaced; resample it to a regular grid"
        )


def _sections(path: Path) -> Iterator[tuple[int, bytes]]:
    """The number and first bytes of each section of each message."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for at in [match.start() + 16 for match in re.finditer(rb"(?s)GRIB...\x02", data)]:
            while len(start := data[at : at + 16]) > 4 and not start.startswith(b"7777"):
                size = int.from_bytes(start[:4])
                if size < 5 or at + size > len(data):
                    raise Refusal.damaged("GRIB", "a message ends early")
                yield start[4], start[:size]
                at += size
